"""Read a met mast's records: a row for each interval, and columns for each sensor."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from windledger.readers.batch import Batch, InputFile, floats, repeat_label, timestamps
from windledger.readers.changes import SourceReader, read_by_period
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import to_standard
from windledger.readers.time.intervals import Resampler, RowGrouping
from windledger.schemas.config.met import SIGNAL_NAMES, MetSource
from windledger.schemas.config.sources import COLUMN_MARK


def read_met(file: InputFile, source: MetSource) -> Iterator[Batch]:
    """Yield a record for each sensor and interval, in standard units and UTC."""
    reader = SourceReader[MetSource](
        lambda period: [*column_names(period.columns.timestamp), *_qualities(period)],
        lambda _, period: (period.columns.timestamp, []),
        _read_table,
    )
    return read_by_period(file, source, reader)


def _qualities(source: MetSource) -> dict[str, str | None]:
    """Return each sensor's columns, with the quality column of those that have one."""
    columns = {}
    for name, sensor in source.sensors.items():
        quality = sensor.quality or source.columns.quality
        columns[mean := sensor.column or name] = quality
        if sensor.std:  # a deviation is as good as its mean
            columns[sensor.std] = quality and quality.replace(COLUMN_MARK, mean)
    return columns


def _read_table(table: InputTable, source: MetSource) -> Iterator[Batch]:
    timestamp, columns = source.columns.timestamp, _qualities(source)
    qualities = {name: quality for name, quality in columns.items() if quality}
    resampler = Resampler(timestamp)
    for rows in table.rows(list(columns), (), [timestamp], len(source.sensors), qualities):
        grid = resampler.group(rows)
        parts = [_records(rows, grid, source, name) for name in source.sensors]
        yield rows.batch_of(pa.concat_tables(parts).unify_dictionaries().combine_chunks())


def _records(rows: ParsedRows, grid: RowGrouping, source: MetSource, name: str) -> pa.Table:
    sensor, count = source.sensors[name], len(grid.ts)
    column = sensor.column or name
    quantity, stated = source.units.of(sensor.signal)
    unit = rows.table.unit_of(column, quantity, stated)
    values, std = rows.measure(column, quantity, unit), np.full(len(rows), np.nan)
    if sensor.std:
        # A standard deviation takes the unit's scale, but not its offset.
        scale = np.diff(to_standard(np.array([0.0, 1.0]), quantity, unit))
        std = rows.number(sensor.std) * scale
    if sensor.signal == "wind_direction":
        mean, std = grid.direction(values), grid.direction_std(std, values)
    else:
        mean, std = grid.mean(values), grid.std(std, grid.variance(values))
    columns = {
        "mast_id": repeat_label(source.mast, count),
        "sensor": repeat_label(name, count),
        "ts": timestamps(grid.ts),
        "signal": repeat_label(SIGNAL_NAMES[sensor.signal], count),
        "height_m": np.full(count, sensor.height_m),
        "value": floats(mean),
        "std": floats(std),
        "line": grid.lines,
    }
    return pa.table(columns)
