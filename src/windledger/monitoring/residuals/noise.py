"""How far daily evidence strays on a healthy turbine, and for how long at a time."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.monitoring.robust import mean_square
from windledger.stats import ratio

MIN_DAYS = 7

_WEEK = 7
_USUAL_PERSISTENCE = 1.5
_PRIOR_WEEKS = 3
_SHARED = 0.5
_WANDER = 0.45
_LEAST_SD = 0.002


@dataclass(frozen=True)
class Noise:
    """Turns the nominal variance of a day's mean, as if hours were independent, into a real one."""

    scale: float
    floor: float
    """The variance that a day keeps however many hours it has."""
    persistence: float
    """The factor by which autocorrelation between days raises the variance of their mean."""
    wander: float
    """The variance of slow swings, which no amount of averaging removes."""

    def variance(self, nominal: FloatArray) -> FloatArray:
        """Return the variance of single days."""
        return self.scale * nominal + self.floor


def measure_noise(daily: FloatArray, nominal: FloatArray) -> Noise | None:
    """Describe out-of-sample residuals of consecutive days, NaN where missing, if enough."""
    known = np.isfinite(daily)
    count = int(known.sum())
    if count < MIN_DAYS:
        return None
    shared = _SHARED * float(np.median(nominal[known]))
    scale = mean_square(daily[known] / np.sqrt(nominal[known] + shared))
    scale *= 1 + _WEEK / count  # a scatter taken from few days may well be too small
    floor = scale * shared + _LEAST_SD**2
    variance = scale * nominal + floor
    persistence = _persistence(daily, variance)
    week = persistence / (_WEEK * float(np.mean(1 / variance[known])))
    return Noise(scale, floor, persistence, _WANDER**2 * week)


def _persistence(daily: FloatArray, variance: FloatArray) -> float:
    """Compare each week with the next, which a single step in the level hardly affects."""
    weight = np.where(np.isfinite(daily), 1 / variance, 0)
    weights = np.convolve(weight, np.ones(_WEEK), "valid")
    means = ratio(np.convolve(np.nan_to_num(daily) * weight, np.ones(_WEEK), "valid"), weights)
    spread = ratio(np.ones_like(weights), weights)
    steps = (means[_WEEK:] - means[:-_WEEK]) / np.sqrt(spread[_WEEK:] + spread[:-_WEEK])
    steps = steps[np.isfinite(steps)]
    weeks = len(steps) / _WEEK
    seen = weeks * mean_square(steps) if weeks else 0.0
    return max(1.0, (seen + _PRIOR_WEEKS * _USUAL_PERSISTENCE) / (weeks + _PRIOR_WEEKS))
