"""Precision-weighted means of daily evidence over any window, and what witnesses agree on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windledger.arrays import BoolArray, FloatArray
from windledger.monitoring.residuals.evidence import WEATHER
from windledger.stats import nan_median, ratio

_DISSENT = 2.0
_NEGLIGIBLE = 1e-3  # of a precision: what rounding leaves of an empty window
_LAST_RESORT = 4.0


class Estimate(NamedTuple):
    """Log ratios with their variances, NaN where unknown."""

    value: FloatArray
    variance: FloatArray

    def minus(self, other: "Estimate", wander: FloatArray | float = 0.0) -> "Estimate":
        """Return the change from an independent estimate, allowing for slow swings."""
        return Estimate(self.value - other.value, self.variance + other.variance + wander)

    def at(self, *index: int | slice) -> "Estimate":
        """Return a part, indexed from the first axis."""
        return Estimate(self.value[index], self.variance[index])

    def where(self, kept: BoolArray) -> "Estimate":
        """Return the marked estimates, and NaN for the others."""
        return Estimate(np.where(kept, self.value, np.nan), np.where(kept, self.variance, np.nan))

    @property
    def score(self) -> FloatArray:
        """The value in standard deviations."""
        return self.value / np.sqrt(self.variance)


class Verdict(NamedTuple):
    """What the witnesses of a change say together."""

    change: Estimate
    weather: Estimate
    trusted: BoolArray
    """The neighbours that it rests on. With none, it rests on the weather alone."""


class Panel:
    """One view as units by days by witnesses. A unit is a turbine, or the whole plant."""

    def __init__(self, daily: Estimate, wander: FloatArray, shared: float) -> None:
        self.daily = daily
        self.wander = wander
        self._shared = shared
        units, days, witnesses = daily.value.shape
        self._totals = np.zeros((2, units, days + 1, witnesses))
        weight, weighted = self._totals[:, :, 1:]
        known = np.isfinite(daily.value) & (daily.variance > 0)
        np.divide(1, daily.variance, out=weight, where=known)
        np.multiply(weight, daily.value, out=weighted, where=known)
        np.cumsum(self._totals, axis=2, out=self._totals)

    def mean(
        self, units: ArrayLike, first: ArrayLike, end: ArrayLike, prior: FloatArray | float = 0.0
    ) -> Estimate:
        """Return each witness's mean from day `first` up to `end`. The three broadcast.

        `prior` is the precision of a belief that the mean is zero, as in the reference period.
        """
        rows, start, stop = np.broadcast_arrays(units, np.maximum(first, 0), np.maximum(end, 0))
        weight, total = self._totals[:, rows, stop] - self._totals[:, rows, np.minimum(start, stop)]
        weight = weight + prior
        variance = 1 / np.where(weight > _NEGLIGIBLE, weight, np.nan)
        return Estimate(total * variance, variance)

    def agree(self, changes: Estimate) -> Verdict:
        """Combine the witnesses on the last axis, without those that the majority contradicts."""
        value, variance = (part[..., WEATHER + 1 :] for part in changes)
        value = np.where(np.isfinite(variance), value, np.nan)
        # A witness with next to no data has no vote, though it may still add its mite.
        voters = variance <= 9 * np.fmin.reduce(variance, axis=-1, keepdims=True)
        centre = nan_median(np.where(voters, value, np.nan), toward_zero=True)[..., None]
        distance = np.abs(value - centre)
        tolerance = _DISSENT * np.sqrt(2 * (1 - self._shared) * variance) + np.abs(centre) / 4
        trusted = distance <= np.fmax(tolerance, np.fmin.reduce(distance, axis=-1, keepdims=True))
        weight = np.where(trusted, 1 / variance, 0)
        total = weight.sum(axis=-1)
        mean = ratio(np.where(trusted, weight * value, 0).sum(axis=-1), total)
        together = ratio(np.sqrt(weight).sum(axis=-1) ** 2, total)
        spread = ratio(self._shared * together + 1 - self._shared, total)
        weather = Estimate(*(part[..., WEATHER] for part in changes))
        alone = np.isnan(spread) | (_LAST_RESORT * weather.variance < spread)
        change = Estimate(
            np.where(alone, weather.value, mean), np.where(alone, weather.variance, spread)
        )
        return Verdict(change, weather, trusted & ~alone[..., None])
