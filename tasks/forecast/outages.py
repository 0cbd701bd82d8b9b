"""Reads the plant's table of planned outages."""

import csv
import io
import math
from datetime import date, datetime
from zoneinfo import ZoneInfo

from windledger.errors import UsageError
from windledger.forecast.operation.outages import Outage
from windledger.schemas.config.base import suggest
from windledger.tasks.context import Context
from windledger.timegrid import day_end, day_start, to_seconds

_NEEDED = ("turbine", "start", "end")
_OPTIONAL = ("limit_kw", "announced_at")


def read_outages(context: Context) -> list[Outage]:
    """Return the planned outages. Anything doubtful raises `UsageError` naming its line."""
    if not (name := context.plant.forecast.outages):
        return []
    try:
        content = context.project.resolve(name).read_bytes()
    except OSError as error:
        raise UsageError(f"forecast.outages: cannot read {name}: {error.strerror}.") from error
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        header = _header(next(reader, []))
        return [_outage(context, header, cells) for cells in reader if "".join(cells).strip()]
    except (ValueError, OverflowError, csv.Error) as error:
        raise UsageError(f"{name}, line {max(reader.line_num, 1)}: {error}") from error


def _header(cells: list[str]) -> list[str]:
    header = [cell.strip().lower() for cell in cells]
    if not set(_NEEDED) <= set(header):
        raise ValueError("the header needs the columns turbine, start and end.")
    for name in header:
        # A misspelt limit would turn a derating into a stop.
        if name not in _OPTIONAL and name.startswith(("lim", "announ")):
            raise ValueError(f"unknown column '{name}'. {suggest(name, _OPTIONAL)}")
    return header


def _outage(context: Context, header: list[str], cells: list[str]) -> Outage:
    if "".join(cells[len(header) :]).strip():
        raise ValueError("it has more cells than the header. Quote text that holds a separator.")
    row = dict.fromkeys((*_NEEDED, *_OPTIONAL), "") | dict(
        zip(header, map(str.strip, cells), strict=False)
    )
    turbine, zone = row["turbine"] or None, context.plant.timezone
    if turbine and turbine not in context.turbines:
        hint = suggest(turbine, context.turbines)
        raise ValueError(f"unknown turbine '{turbine}'. {hint} Leave it empty for the whole plant.")
    start, end = _time(row["start"], "start", zone), _time(row["end"], "end", zone)
    if end <= start:
        raise ValueError(f"end ({row['end']}) is not after start ({row['start']}).")
    announced = _time(row["announced_at"], "announced_at", zone) if row["announced_at"] else None
    return Outage(turbine, start, end, _limit(row["limit_kw"]), announced)


def _time(text: str, column: str, zone: str) -> int:
    """Read a time. A doubt about it is settled for the longer outage, announced later."""
    is_start = column == "start"
    try:
        if len(text) <= len("2025-06-01"):
            return to_seconds((day_start if is_start else day_end)(date.fromisoformat(text), zone))
        stamp = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{column} is '{text}'. Write it as 2025-06-01 08:00.") from None
    readings = [
        to_seconds(stamp.replace(tzinfo=stamp.tzinfo or ZoneInfo(zone), fold=n)) for n in (0, 1)
    ]
    return min(readings) if is_start else max(readings)


def _limit(text: str) -> float:
    try:
        limit = float(text or 0)
    except ValueError:
        limit = math.nan
    if not 0 <= limit < math.inf:
        raise ValueError(
            f"limit_kw is '{text}'. Write a number such as 1500, or nothing for a stop."
        )
    return limit
