"""The input and output of every reader, and builders of the Arrow columns of its records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine, ids_by_name, row_ratings

REJECTED = pa.schema([("line", pa.int64()), ("reason", pa.string()), ("content", pa.string())])
BAD_CELLS = pa.schema(
    [
        ("line", pa.int64()),
        *((name, pa.string()) for name in ("column_name", "value", "reason")),
        ("cell_count", pa.int64()),
    ]
)
BAD_QUALITY = "its quality is not in `good_quality`"
"""The reason of a cell that the file itself marks as bad."""
NO_TIME = int(np.iinfo(np.int64).min)
"""Stands for NULL in an array of microseconds since 1970."""
FIRST_AHEAD = "first time ahead of the clock"
"""The key in a batch's notes for the earliest time, in ISO form, that is rejected as to come."""

_CELL_CHARACTERS = 200  # kept of a bad cell; a judgement


@dataclass(frozen=True)
class InputFile:
    """A file to read, and the plant that it is read for."""

    path: Path
    """Where its bytes are. The last component is the file's own name."""
    plant: Plant
    turbines: Mapping[str, Turbine]

    @property
    def turbine_names(self) -> dict[str, str]:
        """The turbine's id for each id and alias."""
        return ids_by_name(self.turbines)

    def rated_kw(self, ids: pa.DictionaryArray, times_us: IntArray) -> FloatArray:
        """Return each row's rated power at its time: the plant's for "", and NaN for null."""
        codes: IntArray = ids.indices.fill_null(-1).to_numpy()
        names, zone = ids.dictionary.to_pylist(), self.plant.timezone
        return row_ratings(self.turbines, codes, names, times_us, zone)


@dataclass(frozen=True)
class Batch:
    """A bounded part of a file. Its records may have other value columns than the next batch's."""

    records: pa.Table
    """The key of the kind's measurement table, the value columns that the file maps, and `line`.

    Where records differ in what they map, `signals` says so for each, as in the lake.
    """
    rows_read: int
    """Data rows consumed. Each gave records, or is in `rejected`."""
    rejected: pa.Table = field(default_factory=REJECTED.empty_table)
    notes: Mapping[str, str] = field(default_factory=dict)
    """How the file was understood, such as `{"separator": "tab"}`, for `windledger check`."""
    bad_cells: pa.Table = field(default_factory=BAD_CELLS.empty_table)
    """Cells of kept rows that were read as NULL."""
    numbers_read: Mapping[str, int] = field(default_factory=dict)
    """The count of good numbers in each column."""
    warnings: Sequence[str] = ()
    """Sentences that the run and `windledger check` show."""


def bad_cells(lines: IntArray, column: str, values: pa.Array, reason: str) -> pa.Table:
    """Return rows of `BAD_CELLS` for cells of one column."""
    texts = pc.utf8_slice_codeunits(values.cast(pa.string()), 0, _CELL_CHARACTERS)
    names, reasons, ones = (pa.repeat(same, len(lines)) for same in (column, reason, 1))
    return pa.table([lines, names, texts, reasons, ones], schema=BAD_CELLS)


def timestamps(microseconds: IntArray) -> pa.Array:
    """Return microseconds since 1970 as UTC timestamps, with NULL for `NO_TIME`."""
    return _with_nulls(microseconds, microseconds != NO_TIME, pa.timestamp("us", "UTC"))


def floats(values: FloatArray) -> pa.Array:
    """Return numbers as an Arrow column, with NULL for NaN."""
    return _with_nulls(values.astype(np.float64, copy=False), values == values, pa.float64())


def repeat_label(text: str, count: int) -> pa.DictionaryArray:
    """Return a column that holds one text throughout."""
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])


def relabel(column: pa.DictionaryArray, texts: Sequence[str | None]) -> pa.DictionaryArray:
    """Return a column with a new text, or null, in place of each in its dictionary."""
    if column.type.index_type == pa.int32() and texts == column.dictionary.to_pylist():
        return column
    new = pa.array(texts, pa.string()).dictionary_encode()
    return pa.DictionaryArray.from_arrays(new.indices.take(column.indices), new.dictionary)


def _with_nulls(values: NDArray[Any], is_valid: BoolArray, kind: pa.DataType) -> pa.Array:
    """Wrap an array without copying it, which is faster than `pa.array` with a mask."""
    bitmap = None if is_valid.all() else pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind, len(values), [bitmap, data])
