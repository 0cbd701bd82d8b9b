"""Inverse-variance means of daily residuals, over windows of days and across comparators.

Pooling comparators is a fixed-effect meta-analysis with equally correlated errors, after outliers
from the median are dropped. A *unit* is what is monitored: a turbine, or the whole plant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windledger.arrays import BoolArray, FloatArray
from windledger.monitoring.plant import WEATHER
from windledger.stats import nan_median, ratio

# Judgements, checked on La Haute Borne.
_OUTLIER_Z = 2.0  # standard deviations from the neighbours' median, beyond a quarter of that median
_IMPRECISE = 3.0**2  # times the variance of the most precise neighbour
_WEATHER_ADVANTAGE = 2.0**2  # the weather replaces neighbours whose variance is this much larger
_MIN_PRECISION = 1e-3  # above what rounding leaves of an empty window


class Estimate(NamedTuple):
    """Log ratios with their variances, NaN where unknown."""

    value: FloatArray
    variance: FloatArray

    def minus(self, other: "Estimate", slow_variance: FloatArray | float = 0.0) -> "Estimate":
        """Return the difference from an independent estimate, with low-frequency noise added."""
        return Estimate(self.value - other.value, self.variance + other.variance + slow_variance)

    def at(self, *index: int | slice) -> "Estimate":
        """Return a part, indexed from the first axis."""
        return Estimate(self.value[index], self.variance[index])

    def where(self, kept: BoolArray) -> "Estimate":
        """Return the marked estimates, and NaN for the others."""
        return Estimate(np.where(kept, self.value, np.nan), np.where(kept, self.variance, np.nan))

    @property
    def z_score(self) -> FloatArray:
        """The value in standard deviations."""
        return self.value / np.sqrt(self.variance)


class PooledChange(NamedTuple):
    """A change as all comparators together measure it, and as the weather alone does."""

    change: Estimate
    weather: Estimate
    used: BoolArray
    """The neighbours in `change`, on the last axis. With none, `change` is `weather`."""


class ResidualSeries:
    """One metric as units by days by comparators. Cumulative sums give any window's mean."""

    def __init__(self, daily: Estimate, slow_variance: FloatArray, correlation: float) -> None:
        """`correlation` is that between the errors of two neighbours."""
        self.daily = daily
        self.slow_variance = slow_variance
        self._correlation = correlation
        units, days, comparators = daily.value.shape
        self._totals = np.zeros((2, units, days + 1, comparators))
        weight, weighted = self._totals[:, :, 1:]
        known = np.isfinite(daily.value) & (daily.variance > 0)
        np.divide(1, daily.variance, out=weight, where=known)
        np.multiply(weight, daily.value, out=weighted, where=known)
        np.cumsum(self._totals, axis=2, out=self._totals)

    def mean(
        self, units: ArrayLike, first: ArrayLike, end: ArrayLike, prior: FloatArray | float = 0.0
    ) -> Estimate:
        """Return each comparator's mean over day indices `first` to before `end`, which broadcast.

        `prior` is the precision of a normal prior at zero, the level of the reference period.
        """
        rows, start, stop = np.broadcast_arrays(units, np.maximum(first, 0), np.maximum(end, 0))
        weight, total = self._totals[:, rows, stop] - self._totals[:, rows, np.minimum(start, stop)]
        weight = weight + prior
        variance = 1 / np.where(weight > _MIN_PRECISION, weight, np.nan)
        return Estimate(total * variance, variance)

    def pool(self, changes: Estimate) -> PooledChange:
        """Combine the comparators on the last axis, without neighbours far from the median."""
        value, variance = (part[..., WEATHER + 1 :] for part in changes)
        value = np.where(np.isfinite(variance), value, np.nan)
        centre = nan_median(precise_values(value, variance), toward_zero=True)[..., None]
        distance = np.abs(value - centre)
        limit = _OUTLIER_Z * np.sqrt(2 * (1 - self._correlation) * variance) + np.abs(centre) / 4
        used = distance <= np.fmax(limit, np.fmin.reduce(distance, axis=-1, keepdims=True))
        weight = np.where(used, 1 / variance, 0)
        total = weight.sum(axis=-1)
        mean = ratio(np.where(used, weight * value, 0).sum(axis=-1), total)
        effective_count = ratio(np.sqrt(weight).sum(axis=-1) ** 2, total)
        pooled = ratio(self._correlation * effective_count + 1 - self._correlation, total)
        weather = Estimate(*(part[..., WEATHER] for part in changes))
        alone = np.isnan(pooled) | (_WEATHER_ADVANTAGE * weather.variance < pooled)
        change = np.where(alone, weather.value, mean), np.where(alone, weather.variance, pooled)
        return PooledChange(Estimate(*change), weather, used & ~alone[..., None])


def precise_values(value: FloatArray, variance: FloatArray) -> FloatArray:
    """Return NaN for the neighbours, on the last axis, with too little data to enter a median."""
    best = np.fmin.reduce(variance, axis=-1, keepdims=True)
    return np.where(variance <= _IMPRECISE * best, value, np.nan)
