"""Read the turbine, start and end that a person types in a row of outages or of overrides.

Times are seconds since 1970. A cell that cannot be read in just one way raises `ValueError`.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from windledger.readers.table.names import match_turbine
from windledger.readers.time.timestamps import parse_clock, parse_date, split_timestamp
from windledger.schemas.config.base import suggest
from windledger.timegrid import day_end, day_start, from_day_number, to_seconds


def read_turbine(text: str, ids: Mapping[str, str]) -> str | None:
    """Return the id of the turbine that a cell names, or None for the whole plant."""
    if (turbine := match_turbine(text, ids)) or not text:
        return turbine
    hint = suggest(text, ids)
    raise ValueError(f"unknown turbine '{text}'. {hint} Leave it empty for the whole plant.")


def date_orders(texts: Iterable[str]) -> set[str]:
    """Return the orders of day, month and year in which all dates can be read."""
    dates = filter(None, (parse_date(split_timestamp(text)[0]) for text in texts))
    return {"dmy", "mdy", "ymd"}.intersection(*dates)


def read_period(start: str, end: str, zone: str, orders: set[str]) -> tuple[int, int]:
    """Return a period's first second and the first after it. A date alone is the whole day."""
    first, after = read_time(start, "start", zone, orders), read_time(end, "end", zone, orders)
    if after <= first:
        raise ValueError(f"end ({end}) is not after start ({start}).")
    return first, after


def read_time(text: str, column: str, zone: str, orders: set[str]) -> int:
    """Read a time. An ambiguous one is resolved towards the longer period, or else later."""
    is_start, written = column == "start", _as_written(text, orders)
    if written is None:
        found = f"'{text}'" if text else "empty"
        raise ValueError(f"{column} is {found}. Write it as 2025-06-01 08:00.")
    if not isinstance(written, datetime):
        return to_seconds((day_start if is_start else day_end)(written, zone))
    local = written.replace(tzinfo=written.tzinfo or ZoneInfo(zone))
    return (min if is_start else max)(to_seconds(local.replace(fold=fold)) for fold in (0, 1))


def _as_written(text: str, orders: set[str]) -> date | None:
    """Return a date, or a date and time, or None unless the text can be read in just one way."""
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    day_text, clock_text = split_timestamp(text)
    days = {day for order, day in parse_date(day_text).items() if order in orders}
    if len(days) != 1 or not (clock := parse_clock(clock_text)):
        return None
    day = from_day_number(days.pop())
    if clock_text not in text:
        return day
    offset = None if clock.offset is None else timezone(timedelta(microseconds=clock.offset))
    return datetime.combine(day, time(), offset) + timedelta(microseconds=clock.time)
