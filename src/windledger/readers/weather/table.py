"""Read weather from a table: a forecast vendor's, a reanalysis, or Open-Meteo's CSV."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from windledger.arrays import IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import NO_TIME, Batch, relabel, repeat_label, timestamps
from windledger.readers.table.months import month_starts, names_months
from windledger.readers.table.names import match_id
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows
from windledger.readers.time.timestamps import UNREADABLE, Timestamps
from windledger.readers.weather import open_meteo
from windledger.readers.weather.places import PLACE, choose_places
from windledger.readers.weather.rows import NO_VARIABLES, WeatherRows
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.sources import TimeColumns
from windledger.schemas.config.weather import WeatherSource
from windledger.schemas.names import SITE
from windledger.timegrid import HOUR_S, SECOND_US, to_microseconds

_DEFAULT_NAMES = {
    "issued_at": ("issued_at",),
    "lead_hours": ("lead_hours",),
    "valid_at": ("valid_at", "valid_time", "time"),
    "point": ("point", "location_id"),
}
_LONGEST_LEAD_HOURS = 24 * 366
_BLOCK_HEADER = re.compile(r"\W*(location_id\W+)?time\W", re.IGNORECASE)


def read_weather_table(
    table: InputTable, plant: Plant, source: WeatherSource, issued: datetime | None
) -> Iterator[Batch]:
    """Yield a record for each row and variable. `issued` is the run that the file's name gives."""
    keys = _key_columns(table, source, issued)
    by_age = open_meteo.columns_by_age(table.columns, source.columns)
    if not (variables := [name for own in by_age.values() for name in own.values()]):
        raise UnreadableFile(NO_VARIABLES.format(", ".join(table.columns[:20])))
    point, lead = (str(keys[key]) if key in keys else None for key in ("point", "lead_hours"))
    times = [keys[key] for key in ("valid_at", "issued_at") if key in keys]
    numbers = [*variables, *filter(None, [lead])]
    locations, names = open_meteo.csv_locations(table.preamble), {}
    if locations:
        named, notes = open_meteo.point_names(list(locations.values()), plant, source)
        names, table.notes = dict(zip(locations, named, strict=True)), table.notes | notes
    places = None if locations else choose_places(table, plant, source, numbers, times, point)
    if places and point:
        source, places = source.model_copy(update={"site": places.site or SITE}), None
    elif places:
        numbers, keys = [*numbers, *places.columns], keys | {"point": PLACE}
    block_end = np.inf
    texts, month = [point] if point else [], _month_column(table, keys)
    if month:
        texts, times = [*texts, month], []
    for rows in table.rows(numbers, texts, times, len(variables)):
        if month:  # a month is no instant, so no zone applies
            rows.timestamps[month] = Timestamps(month_starts(rows, month), np.ones(len(rows), bool))
        elif locations:
            block_end = min(block_end, _next_block(table, rows))
            is_past = rows.lines > block_end
            rows.reject(is_past, "the row is in a further block, such as daily values")
            offsets_s = {key: at.utc_offset_seconds for key, at in locations.items()}
            _to_utc(rows, times[0], point, offsets_s)
        points = places.points(rows) if places else _points(rows, point, source, names)
        values = {
            days: {key: rows.measure(name, *source.units.of(key[0])) for key, name in own.items()}
            for days, own in by_age.items()
        }
        issued_at, valid_at = map(timestamps, _times(rows, keys, issued))
        lines, records, counts = rows.lines[rows.kept], [], dict[str, int]()
        for days, columns in by_age.items():
            found = WeatherRows(issued_at, valid_at, points, values[days]).filter(rows.kept)
            found, impossible = open_meteo.of_earlier_run(found, days).without_impossible(
                lines, columns
            )
            rows.bad += impossible
            table.notes |= found.notes()
            records.append(found.records(source.name, lines))
            counts |= found.counts(columns)
        batch = rows.batch_of(pa.concat_tables(records).unify_dictionaries().combine_chunks())
        yield replace(batch, numbers_read=counts)


def dating_columns(
    table: InputTable, source: WeatherSource
) -> tuple[TimeColumns, list[str | None]]:
    """Return the column that dates a row, which is its run's if it has one, and its point's."""
    keys = _key_columns(table, source, None)
    return keys.get("issued_at") or keys["valid_at"], [str(keys.get("point", "")) or None]


def _key_columns(
    table: InputTable, source: WeatherSource, issued: datetime | None
) -> dict[str, TimeColumns]:
    """Return the columns of times and point. One named like its key needs no mapping."""
    keys = {key: source.columns[key] for key in _DEFAULT_NAMES if key in source.columns}
    for key, spellings in _DEFAULT_NAMES.items():
        known = len(keys.keys() - {"point"}) + bool(issued)
        free = [name for name in spellings if table.has(name) and name not in keys.values()]
        if key not in keys and free and (key == "point" or known < 2):
            keys[key] = free[0]
    if issued:
        keys.pop("issued_at", None)
    if "valid_at" not in keys and not ("lead_hours" in keys and (issued or "issued_at" in keys)):
        raise UnreadableFile(
            "nothing says what time the values are for. Name `valid_at` under `columns`, or "
            f"`issued_at` and `lead_hours`. The file has: {', '.join(table.columns[:20])}"
        )
    return keys


def _month_column(table: InputTable, keys: Mapping[str, TimeColumns]) -> str | None:
    """Return the column that dates monthly means by their month, such as `2025-03`."""
    column = keys.get("valid_at")
    is_past = keys.keys() <= {"valid_at", "point"}
    return column if is_past and isinstance(column, str) and names_months(table, column) else None


def _times(
    rows: ParsedRows, keys: Mapping[str, TimeColumns], named: datetime | None
) -> tuple[IntArray, IntArray]:
    """Return the issue time and the valid time of each row, in microseconds since 1970."""
    issued = np.full(len(rows), to_microseconds(named) if named else NO_TIME)
    if "issued_at" in keys:
        # In a repeated autumn hour take the later time, so that no run is known too early.
        issued = rows.time(keys["issued_at"], repeated="last")
    lead = None
    if "lead_hours" in keys:
        hours = rows.number(str(keys["lead_hours"]))
        rows.reject(~(np.abs(hours) <= _LONGEST_LEAD_HOURS), "the lead is missing or over a year")
        lead = np.where(rows.kept, hours * HOUR_S, 0).round().astype(np.int64) * SECOND_US
    if "valid_at" not in keys:
        return issued, issued + (0 if lead is None else lead)
    valid = rows.time(keys["valid_at"], str(keys["point"]) if "point" in keys else None)
    return (issued if lead is None or named else valid - lead), valid


def _points(
    rows: ParsedRows, column: str | None, source: WeatherSource, places: Mapping[str | None, str]
) -> pa.Array:
    if column is None:
        return repeat_label(source.point, len(rows)).cast(pa.string())
    texts = rows.text(column).dictionary.to_pylist()
    if places:
        names = [places.get(text) for text in texts]
    else:
        other = {SITE: None}  # another point cannot take the plant's own name
        names = [SITE if match_id(text, [source.site]) else other.get(text, text) for text in texts]
    points = relabel(rows.text(column), names).cast(pa.string())
    rows.reject(points.is_null().to_numpy(zero_copy_only=False), f"no known point in '{column}'")
    return points


def _to_utc(
    rows: ParsedRows, column: TimeColumns, point: str | None, offsets_s: Mapping[str | None, int]
) -> None:
    """Apply the UTC offset that Open-Meteo states for each location."""
    ids = rows.text(point).dictionary.to_pylist() if point else [next(iter(offsets_s))]
    ahead = np.array([*(offsets_s.get(key, 0) * SECOND_US for key in ids), 0])[rows.codes(point)]
    written = rows.timestamps[column]
    time = np.where(written.is_local, written.time - ahead, written.time)
    rows.timestamps[column] = Timestamps(time, np.ones(len(rows), bool))
    rows.table.notes["time zone"] = "as the file's utc_offset_seconds says"


def _next_block(table: InputTable, rows: ParsedRows) -> float:
    """Return the line of a second header. Daily values could pass for those of midnight."""
    undated = [rows.lines[parsed.time == UNREADABLE] for parsed in rows.timestamps.values()]
    lines = np.unique(np.concatenate([np.array(list(rows.reasons), np.int64), *undated]))
    for line, content in zip(lines, rows.content(lines).to_pylist(), strict=True):
        if _BLOCK_HEADER.match(content) and not table.is_heading(content):
            return float(line)
    return np.inf
