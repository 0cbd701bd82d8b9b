"""Records grouped by wind speed: IEC-style bins, and the finer cells that make fits fast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.curves.tabulated import look_up
from windledger.stats import ratio

BIN_WIDTH_MS = 0.5  # after IEC 61400-12-1
RECORDS_PER_BIN = 3  # likewise: a bin is complete with 30 minutes of records
_BAND_LEVELS = (0.1, 0.5, 0.9)


class Cells(NamedTuple):
    """The count, mean wind and mean power of each group that holds a record."""

    weight: FloatArray
    wind: FloatArray
    power: FloatArray


def bin_index(wind: FloatArray, width: float = BIN_WIDTH_MS) -> IntArray:
    """Return the bin of each speed. Bins are centred on multiples of their width; halves go up."""
    return np.floor(wind / width + (0.5 + 1e-9)).astype(np.int64)


def group_means(group: IntArray, wind: FloatArray, power: FloatArray) -> Cells:
    """Return the cells of records, given the number of each record's group."""
    count = np.bincount(group)
    held = count > 0
    weight = count[held].astype(float)
    return Cells(
        weight, np.bincount(group, wind)[held] / weight, np.bincount(group, power)[held] / weight
    )


def summarize(wind: FloatArray, power: FloatArray, n_cells: int = 400) -> Cells:
    """Return means on a fine grid of wind, where weighted least squares has nearly the same fit."""
    low = wind.min()
    step = (wind.max() - low) / n_cells or 1.0
    return group_means(((wind - low) / step).astype(np.int64), wind, power)


def group_quantiles(group: IntArray, values: FloatArray, levels: Sequence[float]) -> FloatArray:
    """Return quantiles of each group from 0 to the highest, as (level, group); NaN where empty."""
    count = np.bincount(group)
    low = values.min()
    span = 2 * (values.max() - low) or 1.0
    # One plain sort of a combined key is several times faster than a sort by two keys.
    ordered = np.sort(group + (values - low) / span)
    place = np.cumsum(count) - count + np.outer(levels, np.maximum(count - 1, 0))
    below = np.floor(place).astype(np.int64)
    first, second = ordered[below], ordered[np.ceil(place).astype(np.int64)]
    found = first + (place - below) * (second - first) - np.arange(len(count))
    return np.where(count > 0, low + span * found, np.nan)


class WindBins:
    """The count, mean wind (m/s) and mean power of each bin from calm to cut-out; NaN if empty."""

    def __init__(self, wind: FloatArray, power: FloatArray, cut_out_ms: float) -> None:
        size = int(cut_out_ms / BIN_WIDTH_MS) + 1
        index = np.clip(bin_index(wind), 0, size)
        self._records = index, wind, power
        self.centre = np.arange(size, dtype=float) * BIN_WIDTH_MS
        self.count = np.bincount(index, minlength=size)[:size]
        self.wind, self.power = (
            ratio(np.bincount(index, values, size)[:size].astype(float), self.count.astype(float))
            for values in (wind, power)
        )
        self.complete: BoolArray = self.count >= RECORDS_PER_BIN
        centres = self.centre[self.complete].tolist()
        self.complete_range = (centres[0], centres[-1]) if centres else (None, None)

    def quantile_bands(self, table: FloatArray) -> FloatArray:
        """Return P10, P50 and P90 about a tabulated curve, as (3, bins); NaN past complete bins.

        They are quantiles of the residuals, so the curve's slope within a bin does not widen them.
        """
        (index, wind, power), centre = self._records, self.centre
        if not len(full := np.flatnonzero(self.complete)):
            return np.full((len(_BAND_LEVELS), len(centre)), np.nan)
        spread = group_quantiles(index, power - look_up(table, wind), _BAND_LEVELS)
        offsets = [np.interp(centre, centre[full], row[full], np.nan, np.nan) for row in spread]
        return np.sort(np.clip(look_up(table, centre) + offsets, power.min(), power.max()), axis=0)
