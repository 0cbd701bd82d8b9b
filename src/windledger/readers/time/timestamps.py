"""Parse timestamps into microseconds since 1970, as UTC or as wall-clock time.

Typed and ISO 8601 columns are cast by Arrow. Any other text is split into a date and a time of day,
and each distinct one is parsed once. The order of day, month and year is inferred from all of a
file's dates, and a file that does not show it is refused. The thresholds are judgements.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger import clock
from windledger.arrays import BoolArray, IntArray
from windledger.errors import AmbiguousFile, UnreadableFile
from windledger.readers.batch import NO_TIME
from windledger.readers.table.cells import is_missing, parse_number
from windledger.readers.table.names import unaccented
from windledger.timegrid import (
    DAY_S,
    DAY_US,
    HOUR_S,
    HOUR_US,
    SECOND_US,
    from_day_number,
    to_day_number,
    to_microseconds,
)

UNREADABLE = NO_TIME + 1
EARLIEST_US = to_microseconds(datetime(1981, 1, 1, tzinfo=UTC))
"""Clocks that were reset start again in 1970 or, with GPS, in 1980."""

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_BARE_NUMBER = re.compile(r"[0-9]{1,6}([.,][0-9]+)?")
_EXCEL_EPOCH = to_day_number(date(1899, 12, 30))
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
class Timestamps:
    """A column of timestamps."""

    time: IntArray
    """Microseconds since 1970, in UTC or else by the wall clock; or NO_TIME, or UNREADABLE."""
    is_utc: BoolArray

    @property
    def is_local(self) -> BoolArray:
        """Which are times that still need a zone."""
        return ~self.is_utc & (self.time > UNREADABLE)

    def __getitem__(self, rows: slice | IntArray) -> "Timestamps":
        return Timestamps(self.time[rows], self.is_utc[rows])

    def followed_by(self, other: "Timestamps") -> "Timestamps":
        """Return this column with another below it."""
        return Timestamps(np.append(self.time, other.time), np.append(self.is_utc, other.is_utc))


def latest_plausible_us() -> int:
    """Return a year from now, in microseconds since 1970, to allow for a wrong system clock."""
    return to_microseconds(clock.now()) + 366 * DAY_US


@dataclass(frozen=True)
class ClockTime:
    """A time of day and its offset from UTC, if it has one, both in microseconds."""

    time: int
    offset: int | None = None


def split_timestamp(text: str) -> tuple[str, str]:
    """Return the date and the time of a timestamp. A date alone is its midnight."""
    text = " ".join(text.split()).strip("'")
    for pattern in _SPLITS if len(text) < 80 else ():
        if found := pattern.fullmatch(text):
            return found["date"] + found.groupdict().get("year", ""), found["clock"]
    return text, "00:00"


@lru_cache(maxsize=2**15)
def parse_date(text: str) -> dict[str, int]:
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
    found = {order: _day(dict(zip(order, fields, strict=True))) for order in _ORDERS}
    days = {order: day for order, day in found.items() if day is not None}
    if any(field.isalpha() for field in fields) and len(fields[0]) < 4 and "dmy" in days:
        return {"dmy": days["dmy"], "mdy": days["dmy"], "ymd": days.get("ymd", days["dmy"])}
    if days and (len(fields[0]) == 4 or fields[0].isalpha()):
        return dict.fromkeys(_ORDERS, *days.values())
    return days


def _day(fields: dict[str, str]) -> int | None:
    year, month, day = fields["y"], fields["m"], fields["d"]
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return to_day_number(date(century + int(year), _month(month), int(day)))
    except ValueError:
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text) if len(text) <= 2 else 0
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {text}" in f" {names}"]
    return found[0] if len(found) == 1 and len(text) >= 3 else 0


@lru_cache(maxsize=2**15)
def parse_clock(text: str) -> ClockTime | None:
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
        return ClockTime(time, int(f"{sign}{minutes}") * 60 * SECOND_US) if is_sound else None
    if not found[0].rstrip(")").endswith(zone or "") or found[0].endswith("]"):
        return None
    if zone:
        return ClockTime(time, _ZONE_HOURS[zone] * HOUR_US) if zone in _ZONE_HOURS else None
    return None if re.search("[a-z]{3}$", found[0]) else ClockTime(time)


def parse_serial(text: str) -> ClockTime | None:
    """Return an Excel serial date (wall clock) or a Unix time (UTC) as a time since 1970."""
    if not re.fullmatch(r"[0-9]{1,19}([.,][0-9]*)?", text):
        return None
    value = float(text.replace(",", "."))
    if 10_000 <= value < 100_000:  # days, from 1927 to 2173
        return ClockTime(round((value + _EXCEL_EPOCH) * DAY_S) * SECOND_US)
    for per_second in (1, 10**3, 10**6, 10**9):  # seconds to nanoseconds, from 1973 to 2128
        if value == 0 or 1e8 <= value / per_second < 5e9:
            return ClockTime(round(value / per_second * 1000) * 1000, offset=0)
    return None


class DateOrder:
    """The order of day, month and year in a file, inferred from the first dates that can tell."""

    def __init__(self, stated: str | None, all_dates: Callable[[], Iterator[set[str]]]) -> None:
        self.order = stated
        self._is_stated = stated is not None
        self._all_dates = all_dates

    def infer(self, dates: Collection[str]) -> str:
        """Return the order in which to read these dates, looking through the file if need be."""
        sensitive = {text for text in dates if _depends_on_order(text)}
        if sensitive and self.order is None:
            orders = _possible_orders(sensitive)
            if len(orders) > 1 or _are_symmetric(sensitive):
                orders = self._search(sensitive)
            if len(orders) > 1:
                raise AmbiguousFile(_ambiguity_message(sensitive, orders), "date_order")
            self.order = orders[0]
        order = self.order or "dmy"
        _refuse_half_converted(dates, sensitive)
        contrary = sorted(text for text in sensitive if order not in parse_date(text))
        if contrary and self._is_stated:
            if len(contrary) * 10 > len(sensitive):
                raise UnreadableFile(
                    f"the date '{contrary[0]}' is not {_ORDERS[order]}, as "
                    f"`date_order: {order}` says. Correct `date_order`."
                )
        elif contrary and len(contrary) * 10 > sum(len(parse_date(t)) < 3 for t in sensitive):
            raise AmbiguousFile(
                f"the file mixes date orders: '{contrary[0]}' is not {_ORDERS[order]}, as "
                "others are. Export it again with one format, or set `date_order`.",
                "date_order",
            )
        return order

    def _search(self, seen: set[str]) -> list[str]:
        for dates in self._all_dates():
            seen |= {text for text in dates if _depends_on_order(text)}
            if len(_possible_orders(seen)) == 1 and not _are_symmetric(seen):
                break
        return _possible_orders(seen)


def _possible_orders(dates: Collection[str]) -> list[str]:
    """Return the date orders that parse the most dates. Orders of equal results count as one."""
    found = [days for days in map(parse_date, dates) if days]
    counts = {order: sum(order in days for days in found) for order in _ORDERS}
    best = [order for order in _ORDERS if counts[order] == max(counts.values())]
    read = {order: tuple(days.get(order) for days in found) for order in best}
    if all(any(c.isalpha() for c in text) for text in dates if parse_date(text)):
        best = best[:1]  # 05-Jan-24 is day first unless the config says otherwise
    # 13/01/24 and 14/01/24 are two days, not the same day of two years.
    best = [order for order in best if not _is_yearly(read[order])] or best
    latest = to_day_number(date.today()) + 366
    best = [order for order in best if all((day or 0) <= latest for day in read[order])] or best
    return list({read[order]: order for order in best[::-1]}.values())[::-1]


def _is_yearly(days: tuple[int | None, ...]) -> bool:
    dates = {from_day_number(day) for day in days if day is not None}
    years = {day.year for day in dates}
    return len(years) > 1 and len(years) > len({day.day for day in dates})


def _refuse_half_converted(dates: Collection[str], sensitive: Collection[str]) -> None:
    """Refuse what a spreadsheet in another locale leaves: days up to 12 turned into months."""
    converted = [text for text in dates if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    left = [days for days in map(parse_date, sensitive) if not {"dmy", "mdy"} <= days.keys()]
    is_split = 0 < len(left) == len(sensitive) and all(int(text[8:]) <= 12 for text in converted)
    if is_split and len({text[5:7] for text in converted}) > 2:
        raise UnreadableFile(
            f"dates up to the 12th, such as '{converted[0]}', are in another format than later "
            f"ones, such as '{min(sensitive)}'. A spreadsheet has probably swapped their day and "
            "month. Use the original export."
        )


def _depends_on_order(text: str) -> bool:
    found = parse_date(text)
    return bool(found) and (len(found) < len(_ORDERS) or len(set(found.values())) > 1)


def _are_symmetric(dates: Collection[str]) -> bool:
    """Tell whether day and month can change places with no effect, as in 01/01/2024."""
    return all(days.get("dmy") == days.get("mdy", 0) for days in map(parse_date, dates))


def _ambiguity_message(dates: Collection[str], orders: list[str]) -> str:
    def read(text: str, order: str) -> date:
        return from_day_number(parse_date(text).get(order, 0))

    example = max(sorted(dates), key=lambda text: len({read(text, order) for order in orders}))
    ways = " or ".join(f"{read(example, order)} (`date_order: {order}`)" for order in orders)
    return f"the date '{example}' can be {ways}, and no date in the file tells. Set `date_order`."


def parse_timestamps(
    cells: pa.Array, order: DateOrder, missing: Collection[str] = ()
) -> Timestamps:
    """Return the timestamps in a column of any type."""
    if (quick := _cast_by_arrow(cells)) is not None:
        return quick
    encoded = _texts(cells).dictionary_encode()
    dates, clocks = _split_column(encoded.dictionary)
    date_texts = dates.dictionary.to_pylist()
    chosen = order.infer(date_texts)
    days = np.array([parse_date(text).get(chosen, NO_TIME) for text in date_texts], np.int64)
    days = days[dates.indices.to_numpy()]
    parsed = _from_clocks([parse_clock(text) for text in clocks.dictionary.to_pylist()])
    parsed = parsed[clocks.indices.to_numpy()]
    is_sound = (days != NO_TIME) & (parsed.time != UNREADABLE)
    time, is_utc = np.where(is_sound, days * DAY_US + parsed.time, UNREADABLE), parsed.is_utc
    if len(odd := np.flatnonzero(~is_sound)):
        texts = encoded.dictionary.take(odd).to_pylist()
        serials = _from_clocks([parse_serial(text) for text in texts])
        is_empty = [is_missing(text) or text in missing for text in texts]
        time[odd], is_utc[odd] = np.where(is_empty, NO_TIME, serials.time), serials.is_utc
    return Timestamps(time, is_utc)[encoded.indices.to_numpy()]


def with_time_of_day(dates: Timestamps, cells: pa.Array) -> Timestamps:
    """Return the timestamps that a column of dates and a column of times make together."""
    if pa.types.is_duration(cells.type):
        since = cells.cast(pa.duration("us"), safe=False).view(pa.int64()).fill_null(-1).to_numpy()
        is_sound = (dates.time > UNREADABLE) & (since >= 0) & (since <= DAY_US)
        return Timestamps(np.where(is_sound, dates.time + since, UNREADABLE), dates.is_utc)
    encoded = _texts(cells).dictionary_encode()
    clocks = _from_clocks(_times_of_day(encoded.dictionary.to_pylist()))[encoded.indices.to_numpy()]
    is_date = (dates.time > UNREADABLE) & (dates.time % DAY_US == 0)
    time = np.where(is_date & (clocks.time != UNREADABLE), dates.time + clocks.time, UNREADABLE)
    return Timestamps(np.where(dates.time == NO_TIME, NO_TIME, time), clocks.is_utc | dates.is_utc)


def dates_in(cells: pa.Array) -> set[str]:
    """Return the distinct dates in a column of timestamps, as written."""
    if _cast_by_arrow(cells) is not None:
        return set()
    return set(_split_column(_texts(cells).unique())[0].dictionary.to_pylist())


def _times_of_day(texts: list[str]) -> list[ClockTime | None]:
    """Read a column of times. All of it decides what a bare number is."""
    numbers = {text: parse_number(text, ".") for text in texts if _BARE_NUMBER.fullmatch(text)}
    largest = max(filter(None, numbers.values()), default=0)
    is_whole = all(text.isdecimal() for text in numbers)
    if is_whole and (largest > 24 or any(len(text) > 2 for text in numbers)):
        digits = 4 if largest <= 2400 and max(map(len, numbers)) <= 4 else 6
        return [parse_clock(text.zfill(digits) if text else "") for text in texts]  # 10 is 00:10
    seconds = HOUR_S if is_whole else DAY_S if largest <= 1 else None  # hours, or a share of a day
    if not is_whole and all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in numbers):
        seconds = None  # 0.10 is 00:10

    def read(text: str) -> ClockTime | None:
        if seconds and text in numbers:
            return ClockTime(round((numbers[text] or 0) * seconds) * SECOND_US)
        day, clock = split_timestamp(text)
        return parse_clock(text) or (parse_clock(clock) if day != text else None)

    return list(map(read, texts))


def _cast_by_arrow(cells: pa.Array) -> Timestamps | None:
    """Return the timestamps in a column that has a time type, or that is all ISO 8601."""
    first = cells[0].as_py() if pa.types.is_string(cells.type) and len(cells) else None
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        is_utc = bool(getattr(cells.type, "tz", None))
    elif first and first[4:5] == "-" and (clock := parse_clock(first[11:])):
        is_utc = clock.offset is not None
    else:
        return None
    kind = pa.timestamp("us", "UTC" if is_utc else None)
    try:
        cells.slice(0, 20).cast(kind, safe=False)  # a cast that fails is slow, so try a few first
        time = cells.cast(kind, safe=False).view(pa.int64())
    except pa.ArrowInvalid:
        return None
    time = time.fill_null(NO_TIME) if time.null_count else time
    return Timestamps(time.to_numpy(), np.full(len(time), is_utc))


def _texts(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):  # Arrow would write large numbers with an exponent
        texts = ("" if value is None else f"{value:.9f}" for value in cells.to_pylist())
        return pa.array([text.removesuffix(".000000000") for text in texts], pa.string())
    return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))


def _split_column(texts: pa.Array) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """Return the date and the time of each timestamp. Few of either are distinct."""
    spaced = pc.replace_substring(texts, "T", " ", max_replacements=1)
    pairs = pc.split_pattern(pc.binary_join_element_wise(spaced, "", " "), " ", max_splits=1)
    dates, clocks = (pc.list_element(pairs, at).dictionary_encode() for at in (0, 1))
    is_date = np.array([bool(parse_date(text)) for text in dates.dictionary.to_pylist()], bool)
    odd = ~is_date[dates.indices.to_numpy()]
    if not odd.all():
        is_clock = [parse_clock(text) is not None for text in clocks.dictionary.to_pylist()]
        odd |= ~np.array(is_clock, bool)[clocks.indices.to_numpy()]
    if not odd.any():
        return dates, clocks
    mask = pa.array(odd)
    split = zip(*map(split_timestamp, texts.filter(mask).to_pylist()), strict=True)
    dates, clocks = (
        pc.replace_with_mask(half.dictionary_decode(), mask, pa.array(new)).dictionary_encode()
        for half, new in zip((dates, clocks), split, strict=True)
    )
    return dates, clocks


def _from_clocks(clocks: list[ClockTime | None]) -> Timestamps:
    time = [clock.time - (clock.offset or 0) if clock else UNREADABLE for clock in clocks]
    is_utc = [clock is not None and clock.offset is not None for clock in clocks]
    return Timestamps(np.array(time, np.int64), np.array(is_utc, bool))
