"""Read a weather file: a table, Open-Meteo JSON, GRIB or NetCDF, told apart by content."""

import re
import tempfile
from collections.abc import Iterator, Sequence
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
from windledger.readers.weather.open_meteo import (
    columns_by_age,
    hourly_rows,
    json_locations,
    of_earlier_run,
    point_names,
    without_current_block,
)
from windledger.readers.weather.rows import NO_VARIABLES, WeatherRows, paired, places
from windledger.readers.weather.table import dating_columns, read_weather_table
from windledger.schemas.config.weather import WeatherSource, parse_variable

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
        with tempfile.TemporaryDirectory(prefix="windledger-") as folder:
            if len(parts) == 1 and (text := without_current_block(parts[0][0])):
                file = replace(file, path=Path(folder, file.path.name))
                file.path.write_bytes(text)
            yield from read_by_period(file, source, reader)
        return
    if source.changes:
        raise UnreadableFile(
            "`changes` apply to GRIB, NetCDF and JSON only with `issued_from_name`. Otherwise give "
            "the later files a source of their own, with the same `name`."
        )
    lines, is_empty = 0, True
    for rows, notes in _read_parts(parts, file, source):
        if rows.values:
            yield _batch(rows.issued(issued) if issued else rows, source, lines, notes)
            lines, is_empty = lines + len(rows.point), False
    if is_empty:
        raise UnreadableFile(NO_VARIABLES.format("no wind, temperature or pressure by known names"))


def detect_format(part: FilePart) -> str | None:
    """Return `NetCDF`, `GRIB` or `JSON` from the first bytes, or None for what may be a table."""
    start = part.start(512)
    return next((kind for kind, mark in _FORMATS.items() if mark.match(start)), None)


def _read_parts(
    parts: Sequence[tuple[FilePart, str | None]], file: InputFile, source: WeatherSource
) -> Iterator[tuple[WeatherRows, dict[str, str]]]:
    for part in (part for part, kind in parts if kind == "JSON"):
        if len(content := part.start(_MAX_JSON_MIB * MIB + 1)) > _MAX_JSON_MIB * MIB:
            raise UnreadableFile(f"JSON may have {_MAX_JSON_MIB} MiB. Split it, or use CSV")
        locations = json_locations(content)
        names, notes = point_names(locations, file.plant, source)
        for location, name in zip(locations, names, strict=True):
            for days, columns in columns_by_age(location.hourly or {}, source.columns).items():
                rows = hourly_rows(location, name, columns, source.units)
                yield of_earlier_run(rows, days), {"format": "JSON"} | notes
    if grids := [(part, kind) for part, kind in parts if kind in ("GRIB", "NetCDF")]:
        from windledger.readers.weather.grids import join_grids

        found = [_read_grid(part, kind, file, source) for part, kind in grids]
        rows = join_grids(found, keeps_all=any(map(parse_variable, source.columns)))
        notes = {"format": grids[0][1]}
        if lone := [
            f"{q} at {h} m" for q, h in rows.values.keys() - paired(rows.values).keys() if q in "uv"
        ]:
            notes["wind"] = f"only {', '.join(sorted(lone))}. Its partner must come in another file"
        yield rows, notes


def _read_grid(part: FilePart, kind: str, file: InputFile, source: WeatherSource) -> WeatherRows:
    from windledger.readers.weather.grib import read_grib
    from windledger.readers.weather.netcdf import read_netcdf

    points = places(file.plant, source)
    with tempfile.TemporaryDirectory(prefix="windledger-") as folder:
        path = Path(folder, "unpacked") if part.packing else file.path
        if part.packing:
            with path.open("wb") as copy:
                copy.writelines(part.read(MIB))
        return read_grib(path, points) if kind == "GRIB" else read_netcdf(path, points, source)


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
