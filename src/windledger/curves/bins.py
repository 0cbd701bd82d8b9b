"""The method of bins of IEC 61400-12-1, after Brasil (2018, §2.4.2)."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.binning import BIN_WIDTH_MS, RECORDS_PER_BIN, bin_index, group_means


@dataclass(eq=False, repr=False)
class Bins(Curve):
    """Straight lines between the mean wind and mean power of each bin.

    width_ms: bins are this wide, and centred on its multiples.
    min_records: a bin with fewer is left out, so the line passes over it.
    """

    name = "bins"
    width_ms: float = BIN_WIDTH_MS
    min_records: int = RECORDS_PER_BIN

    def check_options(self) -> None:
        self._require_positive("width_ms")
        self._require_whole("min_records")

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        _, group = np.unique(bin_index(wind, self.width_ms), return_inverse=True)
        cells = group_means(group, wind, power)
        complete = cells.weight >= self.min_records
        if not complete.any():
            complete[:] = True
        self.bin_wind_ms_ = cells.wind[complete]
        self.bin_power_ = cells.power[complete] * self.power_scale_
        self.bin_records_ = cells.weight[complete].astype(np.int64)
        return int(complete.sum())

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        return np.interp(wind, self.bin_wind_ms_, self.bin_power_) / self.power_scale_
