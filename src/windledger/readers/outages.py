"""Read the table of planned outages, whose format docs/forecasts.md gives."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from windledger.errors import UnreadableFile
from windledger.readers.table.cells import DecimalVote, parse_number
from windledger.readers.table.config_table import ConfigTable
from windledger.readers.table.names import fold, match_turbine, split_unit
from windledger.readers.table.reader import InputTable
from windledger.readers.time.timestamps import parse_clock, parse_date, split_timestamp
from windledger.schemas.config.base import suggest
from windledger.schemas.config.units import unit_named
from windledger.timegrid import day_end, day_start, from_day_number, to_seconds

_NEEDED, _TIMES = ("turbine", "start", "end"), ("start", "end", "announced_at")
_KW_PER_UNIT = {"kW": 1.0, "MW": 1000.0, "W": 0.001}
# Names that can only mean the power allowed. "Derating" or "capacity" may be the power lost.
_LIMIT = re.compile(
    r"((active)?(power|export|output)?(limit|cap|setpoint)|(max|maximum|allowed|available)"
    r"(power|output|capacity)?|limite(de)?(potencia|puissance)?|leistungs(grenze|limit))([km]w)?"
)
_LIKE_A_LIMIT = re.compile(
    r"lim|^cap|cap$|capac|derat|max|power|pwr|output|setp|avail|allow|curtail|reduc|restri|poten"
    r"|puiss|leistung|grenz|[km]w(?!h)|%|pct|percent"
)


class OutageRow(NamedTuple):
    """One row of the table. Times are seconds since 1970, and no turbine is the whole plant."""

    turbine: str | None
    start: int
    end: int
    limit_kw: float
    announced: int | None


def read_outage_table(path: Path, ids: Mapping[str, str], zone: str) -> list[OutageRow]:
    """Return the rows, given each turbine's id by its names. Anything doubtful refuses the file."""
    if not path.stat().st_size:
        raise UnreadableFile("line 1: the header needs the columns turbine, start and end.")
    outages = ConfigTable(path, _NEEDED, allow_short_rows=True)
    places, kw_per_unit = _find_columns(outages)
    rows = {line: {key: cells[at] for key, at in places.items()} for line, cells in outages.rows}
    orders = _date_orders(row.get(key, "") for row in rows.values() for key in _TIMES)
    decimal = _decimal_mark(outages.table, (row.get("limit", "") for row in rows.values()))
    found = []
    for line, row in rows.items():
        try:
            start, end = (_time(row[key], key, zone, orders) for key in ("start", "end"))
            if end <= start:
                raise ValueError(f"end ({row['end']}) is not after start ({row['start']}).")
            told = row.get("announced_at")
            announced = _time(told, "announced_at", zone, orders) if told else None
            limit = 0.0
            if text := row.get("limit"):
                limit = _limit(text, outages.table.columns[places["limit"]], decimal) * kw_per_unit
            found.append(OutageRow(_turbine(row["turbine"], ids), start, end, limit, announced))
        except (ValueError, OverflowError) as error:
            raise UnreadableFile(f"line {line}: {error}") from error
    return found


def _find_columns(outages: ConfigTable) -> tuple[dict[str, int], float]:
    """Return the position of each field, and the kW in one unit of the limit."""
    table = outages.table
    if not all(map(table.has, _NEEDED)):
        line = len(table.preamble) + 1
        raise UnreadableFile(f"line {line}: the header needs the columns turbine, start and end.")
    known = filter(table.has, ("turbine", *_TIMES))
    places = {key: table.columns.index(table.find(key)) for key in known}
    limits, doubtful = {}, []
    for at, name in enumerate(table.columns):
        key = fold(split_unit(name)[0])
        if at in places.values():
            continue
        if key.startswith("announ") and "announced_at" not in places:
            raise UnreadableFile(f"unknown column '{name}'. Did you mean 'announced_at'?")
        has_numbers = any(re.match(r"[-+.,]?\d", cells[at]) for _, cells in outages.rows)
        if not has_numbers and not key.startswith("lim"):
            continue
        unit = unit_named(table.stated_unit(name) or key[-2:], "power") or ""
        if _LIMIT.fullmatch(key) and unit in _KW_PER_UNIT:
            limits[at] = _KW_PER_UNIT[unit]
        elif unit in _KW_PER_UNIT or (_LIKE_A_LIMIT.search(fold(name)) and "Wh" not in unit):
            doubtful.append(name)
    if len(limits) > 1:
        raise UnreadableFile(f"{[table.columns[at] for at in limits]} are all limits. Keep one.")
    if doubtful and not limits:  # to ignore it would turn a derating into a stop
        raise UnreadableFile(
            f"unknown column '{doubtful[0]}'. Did you mean 'limit_kw', the power allowed? "
            "If it is something else, add an empty column 'limit_kw'."
        )
    for at, kw_per_unit in limits.items():
        return places | {"limit": at}, kw_per_unit
    return places, 1.0


def _turbine(text: str, ids: Mapping[str, str]) -> str | None:
    if (turbine := match_turbine(text, ids)) or not text:
        return turbine
    hint = suggest(text, ids)
    raise ValueError(f"unknown turbine '{text}'. {hint} Leave it empty for the whole plant.")


def _date_orders(texts: Iterable[str]) -> set[str]:
    """Return the orders of day, month and year in which all dates can be read."""
    dates = filter(None, (parse_date(split_timestamp(text)[0]) for text in texts))
    return {"dmy", "mdy", "ymd"}.intersection(*dates)


def _time(text: str, column: str, zone: str, orders: set[str]) -> int:
    """Read a time. An ambiguous one is resolved towards the longer outage, announced later."""
    is_start, written = column == "start", _as_written(text, orders)
    if written is None:
        raise ValueError(f"{column} is '{text}'. Write it as 2025-06-01 08:00.")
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


def _decimal_mark(table: InputTable, limits: Iterable[str]) -> str | None:
    """Return the limits' decimal mark. Other columns, such as a work order's, are no evidence."""
    vote = DecimalVote()
    vote.add(limits)
    is_plain = table.format.separator == "," and "," not in (vote.two_way_cell or "")
    return vote.mark or ("." if is_plain else None)


def _limit(text: str, column: str, decimal: str | None) -> float:
    readings = {parse_number(text, mark) for mark in decimal or ".,"}
    limit = readings.pop()
    if limit is None or not 0 <= limit < float("inf"):
        raise ValueError(
            f"{column} is '{text}'. Write a number such as 1500, or nothing for a stop."
        )
    if readings:
        raise ValueError(
            f"{column} is '{text}', which can be a decimal or have a thousands separator. "
            "Write it as 3000 or as 3.0."
        )
    return limit
