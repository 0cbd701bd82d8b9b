"""Read SCADA exports: in long or wide format, as one file for each turbine, or as rows of tags."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, InputFile, floats, repeat_label, timestamps
from windledger.readers.changes import SourceReader, read_by_period
from windledger.readers.energy_counter import with_counter_power
from windledger.readers.samples import KEYS_PER_TURBINE, Samples, key_columns, turbine_numbers
from windledger.readers.table.names import split_unit
from windledger.readers.table.reader import InputTable, turbine_of_table
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import (
    ENERGY_KWH,
    SHARE_OF_RATED,
    check_unit,
    to_kilowatts,
    to_standard,
)
from windledger.readers.tags import TagReader
from windledger.readers.time.intervals import Resampler, RowGrouping
from windledger.schemas.config.base import suggest
from windledger.schemas.config.sources import TURBINE_MARK, ScadaSource, TimeColumns
from windledger.schemas.config.units import Quantity, unit_named
from windledger.schemas.tables.measurements import SCADA, signal_bits
from windledger.timegrid import HOUR_US, INTERVAL_US

SIGNALS: dict[str, tuple[str, Quantity]] = {
    "power": ("power_kw", "power"),
    "wind_speed": ("wind_speed_ms", "speed"),
    "wind_speed_std": ("wind_speed_std_ms", "speed"),
    "wind_direction": ("wind_direction_deg", "angle"),
    "temperature": ("temperature_c", "temperature"),
    "pressure": ("pressure_hpa", "pressure"),
    "humidity": ("humidity_pct", "humidity"),
    "pitch": ("pitch_deg", "angle"),
    "nacelle_direction": ("nacelle_direction_deg", "angle"),
    "rotor_speed": ("rotor_speed_rpm", "rotation"),
    "power_setpoint": ("power_setpoint_kw", "power"),
}
"""Each numeric signal's column in the measurements, and its quantity."""

_COUNTER = "energy_counter"
_FOLLOWS = {"wind_speed_std": "wind_speed", "power_setpoint": "power"}  # in their unit

Columns = Mapping[str, str]


def read_scada(file: InputFile, source: ScadaSource) -> Iterator[Batch]:
    """Yield a file's records in standard units, with their interval's start in UTC as `ts`."""

    def columns(period: ScadaSource) -> list[str]:
        own = period.columns
        names = [*column_names(own.timestamp), own.turbine, own.tag, own.value]
        return [*filter(None, names), *own.signals.values()]

    def dating(_: InputTable, period: ScadaSource) -> tuple[TimeColumns, list[str | None]]:
        return period.columns.timestamp, [period.columns.turbine, period.columns.tag]

    def read(table: InputTable, period: ScadaSource) -> Iterator[Batch]:
        return (_read_tags if period.tags else _read_table)(table, file, period)

    return read_by_period(file, source, SourceReader(columns, dating, read))


def _read_table(table: InputTable, file: InputFile, source: ScadaSource) -> Iterator[Batch]:
    timestamp, id_column = source.columns.timestamp, source.columns.turbine
    groups: Mapping[str | None, Columns]
    renamed: list[tuple[str, str, str]] = []
    if source.columns.is_wide:
        by_turbine, renamed = _columns_by_turbine(table, file, source.columns.signals)
        groups = dict(by_turbine.items())
    else:
        groups = {
            None if id_column else turbine_of_table(table, file, source): source.columns.signals
        }
    mapped = [pair for columns in groups.values() for pair in columns.items()]
    mapped += [(signal, other) for signal, _, other in renamed]
    numbers = list(dict.fromkeys(name for signal, name in mapped if signal != "status"))
    texts = [name for signal, name in mapped if signal == "status"] + [*filter(None, [id_column])]
    units = {turbine: _units(table, source, columns) for turbine, columns in groups.items()}
    resampler, qualities = Resampler(timestamp, id_column), _qualities(table, file, source)
    for rows in table.rows(numbers, texts, [timestamp], len(groups), qualities):
        ids = rows.turbines(id_column, file.turbine_names) if id_column else None
        for signal, name, other in renamed:
            _fill_from(rows, name, other, is_text=signal == "status")
        grid = resampler.group(rows)
        parts, readings = [], []
        for turbine, columns in groups.items():
            own = ids if turbine is None else repeat_label(turbine, len(rows))
            keys = {"turbine_id": grid.last(own), "ts": timestamps(grid.ts)}
            written = {s: (rows.number(name), grid) for s, name in columns.items() if s in SIGNALS}
            rated = partial(file.rated_kw, keys["turbine_id"], grid.ts)
            means = _means(written, columns, units[turbine], rated)
            values = {
                SIGNALS[signal][0]: floats(means.get(signal, np.full(len(grid.ts), np.nan)))
                for signal in source.signals
                if signal in SIGNALS
            }
            if "status" in source.signals:
                absent = pa.nulls(len(rows), pa.dictionary(pa.int32(), pa.string()))
                status = rows.text(columns["status"]) if "status" in columns else absent
                values["status"] = grid.last(status)
            parts.append(pa.table({**keys, **values, "line": grid.lines}))
            if _COUNTER in columns:
                kwh = rows.number(columns[_COUNTER]) * ENERGY_KWH[units[turbine][_COUNTER]]
                step = np.round(np.broadcast_to(grid.hours, len(rows)) * HOUR_US).astype(np.int64)
                found = turbine_numbers(own, file), grid.time, kwh, rows.lines, step
                readings.append(Samples(*found)[np.flatnonzero(rows.kept)])
        batch = rows.batch_of(_in_line_order(parts))
        if readings:
            batch = with_counter_power(batch, Samples.joined(readings), file, source)
        yield batch


def _read_tags(table: InputTable, file: InputFile, source: ScadaSource) -> Iterator[Batch]:
    """Read rows of tags. A record maps only the signals that the file has for it."""
    reader = TagReader(table, file, source)
    units = _units(table, source, dict.fromkeys(source.tags, str(source.columns.value)))
    yield from reader.gather()
    samples = reader.samples()
    counter = samples.pop(_COUNTER, None)
    if any(units.get(s) in ENERGY_KWH and not own.step.all() for s, own in samples.items()):
        raise UnreadableFile("energy per row needs a regular step. Export power, or a counter.")
    keys, held = reader.group(samples)
    values, ts = key_columns(keys, file), keys % KEYS_PER_TURBINE * INTERVAL_US
    written = {s: (own.samples.value, own.grid) for s, own in held.items() if s in SIGNALS}
    rated = partial(file.rated_kw, values["turbine_id"], ts)
    for signal, means in _means(written, source.tags, units, rated).items():
        values[SIGNALS[signal][0]] = floats(means)
    lines, signals = np.zeros((2, len(keys)), np.int64)
    for signal, own in held.items():
        column = SIGNALS[signal][0] if signal in SIGNALS else signal
        signals |= (own.last_rows >= 0) * signal_bits(SCADA, [column])
        lines = np.maximum(lines, own.grid.lines)
        if signal == "status":
            last = floats(np.append(own.samples.value, np.nan)[own.last_rows]).cast(pa.int32())
            texts = pa.array(list(reader.statuses), pa.string())
            values[column] = pa.DictionaryArray.from_arrays(last, texts)
    records = pa.table(values | {"line": lines, "signals": signals})
    batch = Batch(records, 0, reader.rejected, dict(table.notes), warnings=tuple(table.warnings))
    if counter:
        readings = replace(counter, value=counter.value * ENERGY_KWH[units[_COUNTER]])
        batch = with_counter_power(batch, readings, file, source)
    yield batch


def _means(
    written: Mapping[str, tuple[FloatArray, RowGrouping]],
    names: Columns,
    units: Mapping[str, str],
    rated: Callable[[], FloatArray],
) -> dict[str, FloatArray]:
    """Return each signal's 10-minute values in standard units, from its values as written."""
    means, between = {}, np.zeros(1)
    for signal in filter(written.__contains__, SIGNALS):  # wind speed precedes its deviation
        (values, grid), quantity, unit = written[signal], SIGNALS[signal][1], units[signal]
        if quantity == "power":
            # A share is scaled once its interval, and so the rating in force, is known.
            mean = grid.mean(to_kilowatts(values, unit, 1.0, grid.hours))
            means[signal] = mean * rated() if unit in SHARE_OF_RATED else mean
            continue
        check_unit(values, quantity, unit, names[signal])
        values = to_standard(values, quantity, unit)
        if signal == "wind_speed" and "wind_speed_std" in written:
            between = np.nan_to_num(grid.variance(values))
        if signal == "wind_speed_std":
            means[signal] = grid.std(values, between)
        else:
            means[signal] = (grid.direction if signal.endswith("direction") else grid.mean)(values)
    return means


def _qualities(table: InputTable, file: InputFile, source: ScadaSource) -> dict[str, str]:
    """Return the quality column of each of the table's columns that has one."""
    given, found = source.columns.quality, dict[str, str]()
    for signal, column in source.columns.signals.items() if given else ():
        if not (quality := given.get(signal) if isinstance(given, dict) else given):
            continue
        if TURBINE_MARK not in column:
            found |= {} if TURBINE_MARK in quality else {column: quality}
            continue
        for name in file.turbine_names:
            if table.has(own := column.replace(TURBINE_MARK, name)):
                found[table.find(own)] = quality.replace(TURBINE_MARK, name)
    return found


def _units(table: InputTable, source: ScadaSource, columns: Columns) -> dict[str, str]:
    """Return the unit of each signal in some columns, and note them for `windledger check`."""
    units = {s: _unit(table, source, columns, s) for s in columns if s in SIGNALS}
    if _COUNTER in columns:
        # A header that says kW over a counter means kWh.
        in_header = unit_named(table.stated_unit(columns[_COUNTER]) or "", "power") or "kWh"
        unit = source.units.energy_counter or f"{in_header.removesuffix('h')}h"
        units[_COUNTER] = unit if unit in ENERGY_KWH else "kWh"
    table.notes["units"] = ", ".join(f"{signal}: {unit}" for signal, unit in units.items())
    return units


def _unit(table: InputTable, source: ScadaSource, columns: Columns, signal: str) -> str:
    """Return a signal's unit: the config's, the header's, its leading signal's or the standard."""
    name, quantity = columns[signal], SIGNALS[signal][1]
    stated = getattr(source.units, signal)
    leader = _FOLLOWS.get(signal)
    if leader and not stated and not unit_named(table.stated_unit(name) or "", quantity):
        stated = getattr(source.units, leader)
        if leader in columns:
            stated = _unit(table, source, columns, leader)
        stated = None if stated in ENERGY_KWH else stated
    return table.unit_of(name, quantity, stated)


def _fill_from(rows: ParsedRows, name: str, other: str, is_text: bool) -> None:
    """Fill a column's empty cells from the column that has another of its turbine's names."""
    if is_text:
        texts = (rows.text(column).cast(pa.string()) for column in (name, other))
        rows.texts[name] = pc.coalesce(*texts).dictionary_encode()
    else:
        own = rows.number(name)
        rows.numbers[name] = np.where(np.isnan(own), rows.number(other), own)


def _columns_by_turbine(
    table: InputTable, file: InputFile, signals: Columns
) -> tuple[dict[str, Columns], list[tuple[str, str, str]]]:
    """Return each turbine's columns. One without `{turbine}` serves all the turbines.

    Where a turbine has a signal under two names, also return the signal and both columns.
    """
    ids, renamed = file.turbine_names, []
    shared = {signal: name for signal, name in signals.items() if TURBINE_MARK not in name}
    groups: dict[str, dict[str, str]] = {}
    for signal, template in signals.items():
        if signal in shared:
            continue
        names = {turbine: template.replace(TURBINE_MARK, turbine) for turbine in ids}
        found = {turbine: table.find(name) for turbine, name in names.items() if table.has(name)}
        if not found:
            example = next(iter(names.values()))
            raise UnreadableFile(
                f"no column fits '{template}' for any turbine, as '{example}' would. "
                f"{suggest(example, table.columns)}"
            )
        owned = list(dict.fromkeys((ids[turbine], name) for turbine, name in found.items()))
        if len(set(found.values())) < len(owned):
            raise UnreadableFile(f"two turbines' ids fit the same column as '{template}'")
        for turbine, name in owned:
            first = groups.setdefault(turbine, dict(shared)).setdefault(signal, name)
            if first == name:
                continue
            if table.stated_unit(first) != table.stated_unit(name):
                raise UnreadableFile(f"'{first}' and '{name}' are of one turbine, in two units")
            renamed.append((signal, first, name))
        _note_other_turbines(table, template, set(found.values()))
    return dict(groups), renamed


def _note_other_turbines(table: InputTable, template: str, used: set[str]) -> None:
    pattern = ".+".join(map(re.escape, template.split(TURBINE_MARK)))
    others = [
        name
        for name in table.columns
        if name not in used
        and any(re.fullmatch(pattern, form, re.I) for form in (name, split_unit(name)[0]))
    ]
    if others and template != TURBINE_MARK:
        table.notes[f"not read as {template}"] = ", ".join(others[:20])


def _in_line_order(parts: list[pa.Table]) -> pa.Table:
    if len(parts) == 1:
        return parts[0]
    order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
    return pa.concat_tables(parts).unify_dictionaries().combine_chunks().take(order)
