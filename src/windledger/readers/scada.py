"""Read SCADA exports: in long format, in wide format, or as one file for each turbine."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, InputFile, floats, repeat_label, timestamps
from windledger.readers.table.names import split_unit
from windledger.readers.table.reader import InputTable, open_tables, read_tables, turbine_of_table
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import ENERGY_KWH, SHARE_OF_RATED, to_kilowatts
from windledger.readers.time.intervals import Resampler, RowGrouping
from windledger.schemas.config.base import suggest
from windledger.schemas.config.sources import TURBINE_MARK, ScadaSource
from windledger.schemas.config.units import Quantity, unit_named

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

_FOLLOWS = {"wind_speed_std": "wind_speed", "power_setpoint": "power"}  # in their unit

Columns = Mapping[str, str]


def read_scada(file: InputFile, source: ScadaSource) -> Iterator[Batch]:
    """Yield a file's records in standard units, with their interval's start in UTC as `ts`."""
    names = [*column_names(source.columns.timestamp), source.columns.turbine]
    names += source.columns.signals.values()
    expect = [name for name in names if name and TURBINE_MARK not in name]
    tables = open_tables(file.path, source, expect, list(file.turbine_names))
    yield from read_tables(tables, lambda table: _read_table(table, file, source))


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
    units = {
        s: _unit(table, source, own, s) for own in groups.values() for s in own if s in SIGNALS
    }
    table.notes["units"] = ", ".join(f"{signal}: {unit}" for signal, unit in units.items())
    resampler = Resampler(timestamp, id_column)
    for rows in table.rows(numbers, texts, [timestamp], records_per_row=len(groups)):
        ids = rows.turbines(id_column, file.turbine_names) if id_column else None
        for signal, name, other in renamed:
            _fill_from(rows, name, other, is_text=signal == "status")
        grid = resampler.group(rows)
        parts = []
        for turbine, columns in groups.items():
            own = ids if turbine is None else repeat_label(turbine, len(rows))
            keys = {"turbine_id": grid.last(own), "ts": timestamps(grid.ts)}
            rated = partial(file.rated_kw, keys["turbine_id"], grid.ts)
            values = _values(rows, grid, source, columns, rated)
            parts.append(pa.table({**keys, **values, "line": grid.lines}))
        yield rows.batch_of(_in_line_order(parts))


def _values(
    rows: ParsedRows,
    grid: RowGrouping,
    source: ScadaSource,
    columns: Columns,
    rated: Callable[[], FloatArray],
) -> dict[str, pa.Array]:
    """Return a column of 10-minute values for each of the source's signals, in standard units."""
    measured: dict[str, FloatArray] = {}
    shares = set()
    for signal in filter(SIGNALS.__contains__, columns):
        name, quantity = columns[signal], SIGNALS[signal][1]
        unit = _unit(rows.table, source, columns, signal)
        if quantity == "power":
            # A share is scaled once its interval, and so the rating in force, is known.
            shares |= {signal} if unit in SHARE_OF_RATED else set()
            measured[signal] = to_kilowatts(rows.number(name), unit, 1.0, grid.hours)
        else:
            measured[signal] = rows.measure(name, quantity, unit)
    values = {}
    for signal in source.columns.signals:
        if signal == "status":
            absent = pa.nulls(len(rows), pa.dictionary(pa.int32(), pa.string()))
            values[signal] = grid.last(rows.text(columns[signal]) if signal in columns else absent)
            continue
        if signal not in measured:
            means = np.full(len(grid.ts), np.nan)
        elif signal == "wind_speed_std":
            means = grid.std(measured[signal], measured.get("wind_speed"))
        elif signal.endswith("direction"):
            means = grid.direction(measured[signal])
        else:
            means = grid.mean(measured[signal])
        values[SIGNALS[signal][0]] = floats(means * rated() if signal in shares else means)
    return values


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
