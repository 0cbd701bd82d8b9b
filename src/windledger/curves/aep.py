"""Annual energy production (AEP) from a binned curve and Weibull winds, after IEC 61400-12-1."""

import math
from typing import NamedTuple

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.binning import BIN_WIDTH_MS

HOURS_PER_YEAR = 8760


class Weibull(NamedTuple):
    """A Weibull distribution of wind speed."""

    shape: float
    scale_ms: float

    @property
    def mean_ms(self) -> float:
        """The mean wind speed."""
        return self.scale_ms * math.gamma(1 + 1 / self.shape)

    def cdf(self, wind: FloatArray) -> FloatArray:
        """Return the share of time with less wind than each of these, in m/s."""
        return -np.expm1(-((np.maximum(wind, 0) / self.scale_ms) ** self.shape))


def rayleigh(mean_ms: float) -> Weibull:
    """Return the Rayleigh distribution of this mean."""
    return Weibull(2.0, mean_ms / math.gamma(1.5))


def fit_weibull(wind: FloatArray) -> Weibull | None:
    """Return the Weibull distribution with the same mean and mean cube, so the same energy.

    Unlike maximum likelihood, this is not swayed by the zeros that a cup anemometer gives in calms.
    """
    if not len(wind) or (mean := float(wind.mean())) <= 0:
        return None
    wanted = float((wind * wind) @ wind) / len(wind) / mean**3
    low, high = 0.5, 20.0
    for _ in range(40):  # bisection, as the ratio falls steadily with the shape
        shape = (low + high) / 2
        peaked = math.gamma(1 + 3 / shape) / math.gamma(1 + 1 / shape) ** 3 > wanted
        low, high = (shape, high) if peaked else (low, shape)
    return Weibull(shape, mean / math.gamma(1 + 1 / shape))


def annual_energy(
    wind: FloatArray, power: FloatArray, winds: list[Weibull], cut_out_ms: float
) -> tuple[FloatArray, FloatArray]:
    """Return the measured and the extrapolated energy in kWh, one value for each of `winds`.

    The points are in m/s and kW, and start from zero power one bin below the first. Measured energy
    has no power past the last point; extrapolated energy holds that point's power up to cut-out.
    """
    edges = np.concatenate([wind[:1] - BIN_WIDTH_MS, wind, [max(cut_out_ms, wind[-1])]])
    hours = HOURS_PER_YEAR * np.diff([distribution.cdf(edges) for distribution in winds])
    measured = hours[:, :-1] @ ((np.append(0, power[:-1]) + power) / 2)
    return measured, measured + hours[:, -1] * power[-1]
