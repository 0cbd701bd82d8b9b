"""Read a weather file: a table, Open-Meteo JSON, GRIB or NetCDF, told apart by content."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from windledger.errors import UnreadableFile
from windledger.readers.batch import REJECTED, Batch, InputFile
from windledger.readers.changes import SourceReader, period_at, read_by_period
from windledger.readers.formats.archives import FilePart, parts_of
from windledger.readers.formats.size_limits import MIB
from windledger.readers.table.rows import column_names
from windledger.readers.time.timestamps import EARLIEST_US, latest_plausible_us
from windledger.readers.weather.open_meteo import hourly_rows, json_locations, point_names
from windledger.readers.weather.rows import NO_VARIABLES, UTC_TIME, WeatherRows, places
from windledger.readers.weather.table import dating_columns, read_weather_table
from windledger.schemas.config.weather import WeatherSource

_MAX_JSON_MIB = 64  # a judgement: JSON is parsed whole, in memory
_FORMATS = {
    "NetCDF": re.compile(rb"CDF[\x01\x02\x05]|\x89HDF"),
    # A bulletin's heading may come before the first message.
    "GRIB": re.compile(rb".{0,200}GRIB...[\x01\x02]", re.DOTALL),
    "JSON": re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*(\[[\s\0]*)?\{[\s\0]*["}]'),
}
_TIME_CODES = {"%Y": "year", "%m": "month", "%d": "day", "%H": "hour", "%M": "minute"}


def read_weather(file: InputFile, source: WeatherSource) -> Iterator[Batch]:
    """Yield a record for each run, valid time, point and variable, with wind as components."""
    issued = _issued_in_name(file.path.name, source.issued_from_name)
    if issued:
        source = period_at(source, issued, file.plant.timezone)
    parts = [(part, detect_format(part)) for part in parts_of(file.path, source.member)]
    if not any(kind for _, kind in parts):
        reader = SourceReader[WeatherSource](
            lambda period: [n for own in period.columns.values() for n in column_names(own)],
            dating_columns,
            lambda table, period: read_weather_table(table, file.plant, period, issued),
            usual_columns=("time", "valid_at"),
        )
        yield from read_by_period(file, source, reader)
        return
    if source.changes:
        raise UnreadableFile(
            "`changes` apply to GRIB, NetCDF and JSON only with `issued_from_name`. Otherwise give "
            "the later files a source of their own, with the same `name`."
        )
    lines, is_empty = 0, True
    for part, kind in parts:
        for rows, notes in _read_part(part, kind, file, source, issued) if kind else ():
            if issued:
                issued_at = pa.repeat(pa.scalar(issued, UTC_TIME), len(rows.point))
                rows = replace(rows, issued_at=issued_at)
            if rows.values:
                yield _batch(rows, source, lines, {"format": kind or "", **notes})
                lines, is_empty = lines + len(rows.point), False
    if is_empty:
        raise UnreadableFile(NO_VARIABLES.format("no wind, temperature or pressure by known names"))


def detect_format(part: FilePart) -> str | None:
    """Return `NetCDF`, `GRIB` or `JSON` from the first bytes, or None for what may be a table."""
    start = part.start(512)
    return next((kind for kind, mark in _FORMATS.items() if mark.match(start)), None)


def _read_part(
    part: FilePart, kind: str, file: InputFile, source: WeatherSource, issued: datetime | None
) -> Iterator[tuple[WeatherRows, dict[str, str]]]:
    if kind == "JSON":
        if len(content := part.start(_MAX_JSON_MIB * MIB + 1)) > _MAX_JSON_MIB * MIB:
            raise UnreadableFile(f"JSON may have {_MAX_JSON_MIB} MiB. Split it, or use CSV")
        locations = json_locations(content)
        names, notes = point_names(locations, file.plant, source)
        for location, name in zip(locations, names, strict=True):
            yield hourly_rows(location, name, issued, source), notes
        return
    from windledger.readers.weather.grib import read_grib
    from windledger.readers.weather.netcdf import read_netcdf

    points = places(file.plant, source)
    with tempfile.TemporaryDirectory(prefix="windledger-") as folder:
        path = Path(folder, "unpacked") if part.packing else file.path
        if part.packing:
            with path.open("wb") as copy:
                copy.writelines(part.read(MIB))
        rows = read_grib(path, points) if kind == "GRIB" else read_netcdf(path, points, source)
    yield rows, {}


def _batch(rows: WeatherRows, source: WeatherSource, before: int, notes: dict[str, str]) -> Batch:
    """Count each time and point as one row, after `before` others: these formats have no lines."""
    valid = rows.valid_at.cast(pa.int64()).to_numpy(zero_copy_only=False)
    absurd = ~((valid >= EARLIEST_US) & (valid <= latest_plausible_us()))
    lines = before + 1 + np.arange(len(valid))
    at, reason = np.flatnonzero(absurd), "the time is before 1981 or far in the future"
    times = np.datetime_as_string(rows.valid_at.take(at).to_numpy(zero_copy_only=False), "m")
    contents = [f"{p} at {t}" for p, t in zip(rows.point.take(at).to_pylist(), times, strict=True)]
    rejected = pa.table([lines[at], [reason] * len(at), contents], schema=REJECTED)
    names = {(quantity, height): f"{quantity}_{height}m" for quantity, height in rows.values}
    kept, cells = rows.filter(~absurd).without_impossible(lines[~absurd], names)
    records, notes = kept.records(source.name, lines[~absurd]), notes | rows.notes()
    return Batch(records, len(lines), rejected, notes, pa.concat_tables(cells), kept.counts(names))


def _issued_in_name(name: str, form: str | None) -> datetime | None:
    """Return the run's start from a file's name. Unlike `strptime`, this finds it anywhere."""
    if form is None:
        return None
    pattern = "".join(
        rf"(?P<{_TIME_CODES[piece]}>\d{{{4 if piece == '%Y' else 2}}})"
        if piece in _TIME_CODES
        else re.escape(piece)
        for piece in re.split("(%.)", form)
    )
    found = list(re.finditer(rf"(?<!\d){pattern}(?!\d)", name))
    try:
        (only,) = found
        parts = {unit: int(digits) for unit, digits in only.groupdict().items()}
        return datetime(**parts, tzinfo=UTC)  # type: ignore[arg-type,unused-ignore]
    except ValueError:
        raise UnreadableFile(
            f"its name does not hold exactly one time like `issued_from_name: {form}`"
        ) from None
