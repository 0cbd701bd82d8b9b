"""Read a met mast's records: a row for each interval, and columns for each sensor."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.readers.batch import Batch, Origin
from windledger.readers.table.reader import InputTable, open_tables
from windledger.readers.table.rows import Rows, floats, repeat_label, timestamps
from windledger.readers.table.several import read_tables
from windledger.readers.table.units import to_standard
from windledger.readers.time.intervals import Intervals, Slots
from windledger.schemas.config.met import SIGNAL_NAMES, MetSource


def read_met(origin: Origin, source: MetSource) -> Iterator[Batch]:
    """Yield a record for each sensor and interval, in standard units and UTC."""
    stamp = source.columns.timestamp
    names = [
        column
        for name, sensor in source.sensors.items()
        for column in (sensor.column or name, sensor.std)
        if column
    ]

    def read(table: InputTable) -> Iterator[Batch]:
        intervals = Intervals(stamp)
        for rows in table.rows(names, times=[stamp], records_per_row=len(source.sensors)):
            slots = intervals.place(rows)
            parts = [_records(rows, slots, source, name) for name in source.sensors]
            yield rows.batch_of(pa.concat_tables(parts).unify_dictionaries().combine_chunks())

    expect = [*([stamp] if isinstance(stamp, str) else stamp), *names]
    return read_tables(open_tables(origin.path, source, expect), read)


def _records(rows: Rows, slots: Slots, source: MetSource, name: str) -> pa.Table:
    sensor, count = source.sensors[name], len(slots.ts)
    column = sensor.column or name
    quantity, stated = source.units.of(sensor.signal)
    unit = rows.table.unit_of(column, quantity, stated)
    values, std = rows.measure(column, quantity, unit), np.full(len(rows), np.nan)
    if sensor.std:
        # A spread takes the unit's scale and not its zero.
        scale = np.diff(to_standard(np.array([0.0, 1.0]), quantity, unit))
        std = rows.number(sensor.std) * scale
    if sensor.signal == "wind_direction":
        mean, std = slots.direction(values), _direction_std(slots, values, std)
    else:
        mean, std = slots.mean(values), slots.std(std, values)
    columns = {
        "mast_id": repeat_label(source.mast, count),
        "sensor": repeat_label(name, count),
        "ts": timestamps(slots.ts),
        "signal": repeat_label(SIGNAL_NAMES[sensor.signal], count),
        "height_m": np.full(count, sensor.height_m),
        "value": floats(mean),
        "std": floats(std),
        "line": slots.lines,
    }
    return pa.table(columns)


def _direction_std(slots: Slots, degrees: FloatArray, std: FloatArray) -> FloatArray:
    """Return the spread within rows and, as a circular deviation, between their means."""
    east, north = slots.mean(np.sin(np.radians(degrees))), slots.mean(np.cos(np.radians(degrees)))
    between = np.degrees(np.sqrt(-2 * np.log(np.clip(np.hypot(east, north), 1e-9, 1))))
    return np.hypot(slots.std(std, None), between) if slots.is_averaged else slots.mean(std)
