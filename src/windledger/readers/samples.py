"""One signal's values at their own times, and the integer keys of the records that they go to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.readers.batch import InputFile, timestamps
from windledger.timegrid import INTERVAL_US

KEYS_PER_TURBINE = 2**32
"""A record's key is its turbine's number times this, plus its interval's number since 1970."""


@dataclass(frozen=True)
class Samples:
    """Values of one signal. Every array has shape (samples,)."""

    turbine: IntArray
    """A position in the plant's turbines."""
    time: IntArray
    """The row's timestamp, in microseconds UTC."""
    value: FloatArray
    line: IntArray
    step: IntArray
    """The usual microseconds between the series' values, or 0 where it has no regular step."""

    def __getitem__(self, rows: IntArray) -> "Samples":
        return Samples(*(column[rows] for column in vars(self).values()))

    @staticmethod
    def joined(pieces: Iterable["Samples"]) -> "Samples":
        """Return pieces one after the other."""
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return Samples(*map(np.concatenate, columns))


def turbine_numbers(ids: pa.DictionaryArray, file: InputFile) -> IntArray:
    """Return each id's position in the plant's turbines, and -1 for null."""
    positions = pc.index_in(ids.dictionary, pa.array(list(file.turbines), pa.string()))
    numbers: IntArray = positions.take(ids.indices).fill_null(-1).to_numpy().astype(np.int64)
    return numbers


def key_columns(keys: IntArray, file: InputFile) -> dict[str, pa.Array]:
    """Return the `turbine_id` and `ts` of records' keys."""
    turbine, interval = np.divmod(keys, KEYS_PER_TURBINE)
    ids = pa.DictionaryArray.from_arrays(turbine.astype(np.int32), list(file.turbines))
    return {"turbine_id": ids, "ts": timestamps(interval * INTERVAL_US)}


def repeated(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Return each position as often as its count says, and the number of each repeat, from 0."""
    positions = np.repeat(np.arange(len(counts)), counts)
    return positions, np.arange(len(positions)) - (np.cumsum(counts) - counts)[positions]
