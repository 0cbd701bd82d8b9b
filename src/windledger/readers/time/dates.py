"""Read one date or one time of day as it is written."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from windledger.readers.table.names import unaccented
from windledger.timegrid import DAY_US, SECOND_US

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
# English, Portuguese, Spanish, French and German.
_MONTHS = (
    "january janeiro enero janvier januar",
    "february fevereiro febrero fevrier februar",
    "march marco marzo mars marz mrz",
    "april abril avril",
    "may maio mayo mai",
    "june junho junio juin juni",
    "july julho julio juillet juli",
    "august agosto aout",
    "september setembro septiembre septembre",
    "october outubro octubre octobre oktober",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember",
)
_FILLERS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\b(?:de|of|at|as)\b"
)
# Only abbreviations that mean one offset the world over: IST, CST and BST do not.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "brt": -3, "brst": -2}
_CLOCK = re.compile(
    r"(?:(\d{1,2})[:.h](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?|(\d\d)(\d\d)(\d\d)?"
    r"|(\d{1,2})(?= ?[ap]\.?m))"
    r"\s*(?:([ap])\.? ?m\.?)?\s*\(?([a-z]{1,4})?\s*(?:([-+])(\d{1,2})(?::?(\d\d))?)?\)?"
    r"(?: ?[a-z]{3,4}|\[[\w/+-]+\])?",
    re.ASCII,
)
_SPLITS = (
    re.compile(r"(?P<date>\w{3} \w{3} +\d\d?) (?P<clock>[\d:]{8}(?: \w+)?)(?P<year> \d{4})"),
    re.compile(
        r"(?P<date>.*?\d\.?)(?:[\s,T_]+| - | at |:(?=\d\d:\d\d:))(?P<clock>\d\d?[:h]\d\d.*)"
    ),
    re.compile(r"(?P<date>\S{6,})(?:\s+|T|_)(?P<clock>\d\S*(?: ?[AaPp][Mm])?)"),
    re.compile(r"(?P<clock>\d\d?:\d\d\S*?(?: [AaPp][Mm])?),? (?P<date>.+)"),
    re.compile(r"(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)(?P<clock>\d{4}(?:\d\d)?Z?)"),
)


@dataclass(frozen=True)
class Clock:
    """A time of day and its offset from UTC, if it has one, both in microseconds."""

    time: int
    offset: int | None = None


def split_stamp(text: str) -> tuple[str, str]:
    """Return the date and the time of a stamp. A date alone is its midnight."""
    text = " ".join(text.split()).strip("'")
    for pattern in _SPLITS if len(text) < 80 else ():
        if found := pattern.fullmatch(text):
            return found["date"] + found.groupdict().get("year", ""), found["clock"]
    return text, "00:00"


@lru_cache(maxsize=2**15)
def date_readings(text: str) -> dict[str, int]:
    """Return a date's days since 1970 under each order that it can be read in."""
    text = _FILLERS.sub(" ", unaccented(text[:80]).casefold()).strip(" ,.")
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        fields = list(compact.groups())
    elif re.fullmatch(r"[a-z0-9\s,./年月日-]+", text):
        fields = re.findall(r"[0-9]+|[a-z]+", text)
    else:
        return {}
    if len(fields) != 3:
        return {}
    found = {order: _day(dict(zip(order, fields, strict=True))) for order in ORDERS}
    days = {order: day for order, day in found.items() if day is not None}
    if any(field.isalpha() for field in fields) and len(fields[0]) < 4 and "dmy" in days:
        return {"dmy": days["dmy"], "mdy": days["dmy"], "ymd": days.get("ymd", days["dmy"])}
    if days and (len(fields[0]) == 4 or fields[0].isalpha()):
        return dict.fromkeys(ORDERS, *days.values())
    return days


def _day(fields: dict[str, str]) -> int | None:
    year, month, day = fields["y"], fields["m"], fields["d"]
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), _month(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text) if len(text) <= 2 else 0
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {text}" in f" {names}"]
    return found[0] if len(found) == 1 and len(text) >= 3 else 0


@lru_cache(maxsize=2**15)
def parse_clock(text: str) -> Clock | None:
    """Return a time of day. 24:00 is the end of the day."""
    text = " ".join(text.casefold().replace("−", "-").split())
    found = _CLOCK.fullmatch(re.sub(r"^(\d\d)-(\d\d)-(\d\d)$", r"\1:\2:\3", text))
    if not found:
        return None
    hour = int(found[1] or found[5] or found[8])
    minute, second = int(found[2] or found[6] or 0), int(found[3] or found[7] or 0)
    half, zone, sign, zone_hours, zone_minutes = found.groups()[8:]
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    time = ((hour * 60 + minute) * 60 + second) * SECOND_US + int(f"{found[4] or ''}000000"[:6])
    if minute > 59 or second > 60 or time > DAY_US + 59 * SECOND_US:
        return None
    if sign:
        minutes = int(zone_hours) * 60 + int(zone_minutes or 0)
        is_sound = minutes <= 14 * 60 and minutes % 15 == 0 and _ZONE_HOURS.get(zone or "z") == 0
        return Clock(time, int(f"{sign}{minutes}") * 60 * SECOND_US) if is_sound else None
    if not found[0].rstrip(")").endswith(zone or "") or found[0].endswith("]"):
        return None
    if zone:
        return Clock(time, _ZONE_HOURS[zone] * 3600 * SECOND_US) if zone in _ZONE_HOURS else None
    return None if re.search("[a-z]{3}$", found[0]) else Clock(time)


def parse_serial(text: str) -> Clock | None:
    """Return the instant in an Excel serial (wall time) or a Unix time (UTC), from 1970."""
    if not re.fullmatch(r"[0-9]{1,19}([.,][0-9]*)?", text):
        return None
    value = float(text.replace(",", "."))
    if 10_000 <= value < 100_000:
        return Clock(round((value + _EXCEL_EPOCH) * 86_400) * SECOND_US)
    for per_second in (1, 10**3, 10**6, 10**9):
        if value == 0 or 1e8 <= value / per_second < 5e9:
            return Clock(round(value / per_second * 1000) * 1000, offset=0)
    return None


def possible_orders(dates: Collection[str]) -> list[str]:
    """Return the orders that read the most of these dates, but one of any that read them alike."""
    found = [days for days in map(date_readings, dates) if days]
    counts = {order: sum(order in days for days in found) for order in ORDERS}
    best = [order for order in ORDERS if counts[order] == max(counts.values())]
    read = {order: tuple(days.get(order) for days in found) for order in best}
    if all(any(c.isalpha() for c in text) for text in dates if date_readings(text)):
        best = best[:1]  # 05-Jan-24 is day first unless the config says otherwise
    # 13/01/24 and 14/01/24 are two days, not the same day of two years.
    best = [order for order in best if not _is_yearly(read[order])] or best
    latest = date.today().toordinal() - _EPOCH + 366
    best = [order for order in best if all((day or 0) <= latest for day in read[order])] or best
    return list({read[order]: order for order in best[::-1]}.values())[::-1]


def _is_yearly(days: tuple[int | None, ...]) -> bool:
    dates = {date.fromordinal(day + _EPOCH) for day in days if day is not None}
    years = {day.year for day in dates}
    return len(years) > 1 and len(years) > len({day.day for day in dates})
