"""Conversions between Arrow columns and the NumPy arrays that the library works on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windledger.arrays import IntArray
from windledger.schemas.tables.base import Kind
from windledger.timegrid import SECOND_US


def epoch_microseconds(column: pa.ChunkedArray) -> IntArray:
    """Return timestamps without NULLs as microseconds since 1970."""
    values: IntArray = column.cast(pa.int64()).to_numpy()
    return values


def epoch_seconds(column: pa.ChunkedArray) -> IntArray:
    """Return timestamps as whole seconds since 1970, with -1 for NULL."""
    return epoch_microseconds(column.cast(pa.int64()).fill_null(-1)) // SECOND_US


def seconds_column(epoch_s: IntArray) -> pa.Array:
    """Return seconds since 1970 as timestamps, with NULL for -1."""
    return pa.array(epoch_s * SECOND_US, Kind.TIME.arrow, mask=epoch_s < 0)


def label_codes(column: pa.ChunkedArray) -> tuple[IntArray, list[str]]:
    """Return a label column without NULLs as codes, and the text of each code."""
    joined = column.combine_chunks()
    return joined.indices.to_numpy().astype("int64"), joined.dictionary.to_pylist()


class TurbineRows:
    """Rows in the order in which turbines are added. A float column that one lacks is NULL."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._pieces: list[Mapping[str, NDArray[Any]]] = []

    def add(self, turbine_id: str, columns: Mapping[str, NDArray[Any]]) -> None:
        """Append rows of one turbine."""
        self._names.append(turbine_id)
        self._pieces.append(columns)

    def columns(self) -> dict[str, Any]:
        """Return `turbine_id` as a label column, and the others as NumPy arrays."""
        sizes = [len(next(iter(piece.values()))) for piece in self._pieces]
        names = pa.array(self._names, pa.string()).dictionary_encode()
        owners = pa.array(np.repeat(names.indices.to_numpy(), sizes))
        joined: dict[str, Any] = {
            "turbine_id": pa.DictionaryArray.from_arrays(owners, names.dictionary)
        }
        for name in dict.fromkeys(name for piece in self._pieces for name in piece):
            pieces = zip(self._pieces, sizes, strict=True)
            joined[name] = np.concatenate(
                [piece[name] if name in piece else np.full(size, np.nan) for piece, size in pieces]
            )
        return joined
