"""The input and output of every reader, and builders of the Arrow columns of its records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine, ids_by_name, row_ratings

REJECTED = pa.schema([("line", pa.int64()), ("reason", pa.string()), ("content", pa.string())])
NO_TIME = int(np.iinfo(np.int64).min)
"""Stands for NULL in an array of microseconds since 1970."""
FIRST_AHEAD = "first time ahead of the clock"
"""The key in a batch's notes for the earliest time, in ISO form, that is rejected as to come."""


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
    """A bounded part of a file. Batches come in the order of the file's lines."""

    records: pa.Table
    """The key of the kind's measurement table, the value columns that the file maps, and `line`."""
    rows_read: int
    """Data rows consumed. Each gave records, or is in `rejected`."""
    rejected: pa.Table = field(default_factory=REJECTED.empty_table)
    notes: Mapping[str, str] = field(default_factory=dict)
    """How the file was understood, such as `{"separator": "tab"}`, for `windledger check`."""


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
