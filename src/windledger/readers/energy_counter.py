"""Turn the readings of a cumulative energy counter into each interval's mean power.

An interval needs a reading at both its ends. Where a file has only one, as at its own two ends, the
record carries that reading, and the lake finds the power once another file has given the other.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.counters import energy_between
from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, InputFile, bad_cells, floats
from windledger.readers.samples import (
    KEYS_PER_TURBINE,
    Samples,
    key_columns,
    repeated,
    turbine_numbers,
)
from windledger.schemas.config.sources import ScadaSource
from windledger.schemas.tables.measurements import COUNTER_COLUMNS, SCADA, signal_bits
from windledger.stats import run_bounds
from windledger.timegrid import INTERVAL_US, INTERVALS_PER_HOUR

_FEWEST_RISES = 6  # a judgement: fewer say nothing about the counter's unit


def with_counter_power(
    batch: Batch, readings: Samples, file: InputFile, source: ScadaSource
) -> Batch:
    """Return a batch with the power that readings in kWh give. Those that give none are bad cells.

    Intervals that have a reading but no record are added.
    """
    records = batch.records
    marks, kwh, lines = _readings_on_grid(readings, file, source)
    turbines = turbine_numbers(records["turbine_id"].combine_chunks(), file)
    own = turbines * KEYS_PER_TURBINE + records["ts"].cast(pa.int64()).to_numpy() // INTERVAL_US
    added = np.setdiff1d(np.union1d(marks - 1, marks), own)
    keys = np.append(own, added)
    starts, ends = (_positions(marks, keys + offset) for offset in (0, 1))
    first, second = (np.append(kwh, np.nan)[at] for at in (starts, ends))
    line = np.append(lines, 0)[np.where(ends < 0, starts, ends)]
    rated_kwh = _rated_kwh(keys, file)
    energy = energy_between(first, second, rated_kwh)
    is_whole = (starts >= 0) & (ends >= 0)
    is_lost, name = is_whole & np.isnan(energy), source.signals["energy_counter"]
    _refuse_wrong_unit(second > first, is_lost, name)

    if "signals" not in records.column_names:
        bits = signal_bits(SCADA, records.column_names)
        records = records.append_column("signals", pa.array(np.full(len(records), bits)))
    new = {"line": line[len(own) :], "signals": np.zeros(len(added), np.int64)}
    tables = [records, pa.table(key_columns(added, file) | new)]
    records = pa.concat_tables(tables, promote_options="default")
    signals = records["signals"].to_numpy() | is_whole * signal_bits(SCADA, ["power_kw"])
    records = records.append_column("power_kw", floats(energy * INTERVALS_PER_HOUR))
    is_open = (starts >= 0) != (ends >= 0)
    for column, values in zip(COUNTER_COLUMNS, (first, second, rated_kwh), strict=True):
        given = is_open & ~np.isnan(values)
        signals |= given * signal_bits(SCADA, [column])
        records = records.append_column(column, floats(np.where(given, values, np.nan)))
    records = records.set_column(records.column_names.index("signals"), "signals", [signals])
    reason = "the counter was reset, or rose by more than the turbine can make"
    lost = bad_cells(line[is_lost], name, pa.array(second[is_lost]), reason)
    return replace(
        batch,
        records=records.unify_dictionaries().combine_chunks(),
        bad_cells=pa.concat_tables([batch.bad_cells, lost]),
        numbers_read={**batch.numbers_read, name: int(np.count_nonzero(~np.isnan(readings.value)))},
    )


def _readings_on_grid(
    readings: Samples, file: InputFile, source: ScadaSource
) -> tuple[IntArray, FloatArray, IntArray]:
    """Return the sorted keys of the 10-minute marks that have a reading, its kWh and its line.

    A mark between two readings gets one by linear interpolation, unless they are far apart.
    """
    steps_later = ((source.counter_read_at or source.stamp) == "end") - (source.stamp == "end")
    time = readings.time + steps_later * readings.step
    rows = np.flatnonzero(~np.isnan(readings.value))
    rows = rows[np.lexsort((time[rows], readings.turbine[rows]))]
    first, counts = run_bounds(readings.turbine[rows], time[rows])
    rows = rows[first + counts - 1]
    turbine, time, kwh = readings.turbine[rows], time[rows], readings.value[rows]
    keys, gaps = turbine * KEYS_PER_TURBINE + time // INTERVAL_US, np.diff(time)
    longest = max(INTERVAL_US, (source.hold_minutes or 0) * INTERVAL_US // 10)
    passed = (time[1:] - 1) // INTERVAL_US - time[:-1] // INTERVAL_US
    before, nth = repeated(np.where((np.diff(turbine) == 0) & (gaps <= longest), passed, 0))
    rated_kwh = _rated_kwh(keys[before], file) * np.maximum(gaps[before] / INTERVAL_US, 1)
    share = ((nth + 1) * INTERVAL_US - time[before] % INTERVAL_US) / gaps[before]
    between = kwh[before] + share * energy_between(kwh[before], kwh[before + 1], rated_kwh)
    exact = np.flatnonzero(time % INTERVAL_US == 0)
    marks, kwh = np.append(keys[exact], keys[before] + nth + 1), np.append(kwh[exact], between)
    order = np.argsort(marks)
    order = order[~np.isnan(kwh[order])]
    return marks[order], kwh[order], readings.line[rows[np.append(exact, before + 1)[order]]]


def _positions(marks: IntArray, keys: IntArray) -> IntArray:
    """Return where each key is among the sorted marks, or -1."""
    at = np.searchsorted(marks, keys)
    return np.where(np.append(marks, -1)[at] == keys, at, -1)


def _rated_kwh(keys: IntArray, file: InputFile) -> FloatArray:
    ids, time = key_columns(keys, file)["turbine_id"], keys % KEYS_PER_TURBINE * INTERVAL_US
    return file.rated_kw(ids, time) / INTERVALS_PER_HOUR


def _refuse_wrong_unit(has_risen: BoolArray, is_lost: BoolArray, name: str) -> None:
    if (rises := has_risen.sum()) >= _FEWEST_RISES and (has_risen & is_lost).sum() * 2 > rises:
        raise UnreadableFile(
            f"the counter '{name}' mostly rises by more than its turbine can make in 10 minutes. "
            "If it counts Wh, set `units: {energy_counter: Wh}`; if its steps are that coarse, "
            "export more decimals."
        )
