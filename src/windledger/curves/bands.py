"""A curve's records by wind bin: counts, means, and the P10, P50 and P90 bands."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.curves.grid import BIN_WIDTH_MS, RECORDS_PER_BIN, bin_index, group_quantiles
from windledger.curves.records import CurveRecords
from windledger.curves.tabulated import look_up

LEVELS = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class Binned:
    """Records in 0.5 m/s bins from calm to cut-out. An empty bin's means are NaN."""

    centre: FloatArray
    count: IntArray
    wind: FloatArray
    power: FloatArray

    @property
    def complete(self) -> BoolArray:
        """Which bins have enough records."""
        return self.count >= RECORDS_PER_BIN

    @property
    def reach(self) -> tuple[float, float] | None:
        """The centres of the lowest and the highest complete bin."""
        held = self.centre[self.complete]
        return (float(held[0]), float(held[-1])) if len(held) else None


def bin_records(records: CurveRecords, cut_out_ms: float) -> Binned:
    """Return the count and the means of each bin."""
    size = int(cut_out_ms / BIN_WIDTH_MS) + 1
    index = np.clip(bin_index(records.wind), 0, size)
    count = np.bincount(index, minlength=size)[:size]
    wind, power = (
        np.bincount(index, values, size)[:size] / np.where(count > 0, count, np.nan)
        for values in (records.wind, records.power)
    )
    return Binned(np.arange(size, dtype=float) * BIN_WIDTH_MS, count, wind, power)


def bands(table: FloatArray, records: CurveRecords, binned: Binned) -> FloatArray:
    """Return P10, P50 and P90 at the bins' centres, as (level, bin); NaN beyond the complete bins.

    They are quantiles of the distance from the curve, so the curve's slope within a bin does not
    widen them. Quantiles of one sample are in order, and every later step keeps that order.
    """
    complete, centre = np.flatnonzero(binned.complete), binned.centre
    if not len(complete):
        return np.full((len(LEVELS), len(centre)), np.nan)
    index = np.clip(bin_index(records.wind), 0, len(centre))
    spread = group_quantiles(index, records.power - look_up(table, records.wind), LEVELS)
    offsets = [np.interp(centre, centre[complete], row[complete], np.nan, np.nan) for row in spread]
    found = np.clip(look_up(table, centre) + offsets, records.power.min(), records.power.max())
    return np.sort(found, axis=0)
