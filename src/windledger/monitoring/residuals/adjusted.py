"""Adjusted deviation: measured over predicted energy, given the weather and the neighbours.

It is a ratio estimator. Its 95 % interval is normal in the logarithm, and propagates the daily
variances with their autocorrelation and low-frequency noise (the delta method).
"""

from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.plant import WEATHER
from windledger.monitoring.residuals.baselines import Residuals
from windledger.monitoring.residuals.pooling import Estimate, ResidualSeries, precise_values
from windledger.stats import nan_median, ratio

_Z_95 = 1.96  # the standard normal's 97.5 % quantile

# Judgements, checked on La Haute Borne.
_RECENT_DAYS = np.array([7, 28])  # the windows in which a neighbour must have been stable
_OFFSET_DAYS = 180  # the window of a neighbour's long-term offset
_CHANGED_Z = 2.5  # standard deviations by which a pair of turbines has clearly moved apart


class AdjustedDeviation(NamedTuple):
    """Log ratios of measured to predicted energy, with days on the last axis."""

    value: FloatArray
    variance: FloatArray
    """A day's variance times `inflation`: what it adds to a mean of many days."""
    inflation: FloatArray
    slow_variance: FloatArray
    energy_kwh: FloatArray

    def daily(self) -> FloatArray:
        """Return the deviation and the ends of its interval, in %, on a new first axis."""
        return _interval(self.value, self.variance / self.inflation)

    def total(self) -> FloatArray:
        """Return the same for the summed energy of all the days."""
        energy, share = self.shares(axis=-1)
        concentration = np.sum(share**2, axis=-1, keepdims=True)
        # A period that one day dominates is as uncertain as that day, and no more.
        deflation = concentration / self.inflation + 1 - concentration
        parts = share**2 * self.variance * deflation + share * self.slow_variance
        return _interval(np.log(energy), np.nansum(parts, axis=-1))

    def shares(self, axis: int) -> tuple[FloatArray, FloatArray]:
        """Return summed measured over summed predicted energy, and each share of the latter."""
        predicted = np.nan_to_num(self.energy_kwh * np.exp(-self.value))
        total = predicted.sum(axis=axis, keepdims=True)
        energy = np.where(predicted > 0, self.energy_kwh, 0).sum(axis=axis)
        return ratio(energy, total.squeeze(axis)), ratio(predicted, total)


def turbine_deviation(
    series: ResidualSeries, residuals: Residuals, day: int, healthy_until: IntArray
) -> AdjustedDeviation:
    """Return each turbine's deviation on one day, from the energy metric. Days are indices.

    Each neighbour's long-term offset is taken out, so that its absence moves nothing, and the
    median offset is put back. `healthy_until` is the day on which a turbine's open fault began.
    """
    units = np.arange(len(healthy_until))
    end = np.minimum(healthy_until, day + 1 - _RECENT_DAYS[0])
    offsets, centre = _long_term_offsets(series.mean(units, end - _OFFSET_DAYS, end))
    recent = series.mean(units[:, None], day + 1 - _RECENT_DAYS, day + 1)
    recent = recent.minus(Estimate(offsets[:, None], series.slow_variance[:, day, None]))
    today = series.daily.at(slice(None), day)
    today = Estimate(today.value - offsets + centre[:, None], today.variance)
    change, _, neighbours = series.pool(today.where(_stable_comparators(series, recent)))
    used = np.column_stack([~neighbours.any(axis=1), neighbours])
    inflation, slow_variance, single_variance = (
        nan_median(np.where(used, values[:, day], np.nan))
        for values in (residuals["energy_inflation"], series.slow_variance, series.daily.variance)
    )
    slow_variance *= np.minimum(change.variance / single_variance, 1)  # pooling reduces it too
    energy = residuals["unconstrained_kwh"][:, day, WEATHER]
    return AdjustedDeviation(change.value, change.variance, inflation, slow_variance, energy)


def plant_deviation(residuals: Residuals, days: slice) -> AdjustedDeviation:
    """Return the plant's daily deviation: its turbines' summed energy against the weather alone."""
    names = [f"energy_{part}" for part in ("residual", "variance", "inflation", "slow_variance")]
    fields = (residuals[name][:, days, WEATHER] for name in (*names, "unconstrained_kwh"))
    turbines = AdjustedDeviation(*fields)
    energy, share = turbines.shares(axis=0)
    # The error that two turbines share cancels in their difference, which gives their correlation.
    independent = nan_median(residuals["energy_slow_variance"][:, days, WEATHER + 1 :]) / 2
    correlation = np.nan_to_num(np.clip(1 - independent / turbines.slow_variance, 0, 1), nan=1.0)

    def of_sum(variance: FloatArray) -> FloatArray:
        common = np.nansum(share * np.sqrt(correlation * variance), axis=0) ** 2
        return np.asarray(common + np.nansum(share**2 * (1 - correlation) * variance, axis=0))

    return AdjustedDeviation(
        np.log(energy),
        of_sum(turbines.variance),
        nan_median(turbines.inflation, axis=0),
        of_sum(turbines.slow_variance),
        np.where(share > 0, turbines.energy_kwh, 0).sum(axis=0),
    )


def _long_term_offsets(level: Estimate) -> tuple[FloatArray, FloatArray]:
    """Return each comparator's offset, and the median that stands in for the imprecise ones."""
    known = precise_values(*(part[:, WEATHER + 1 :] for part in level))
    centre = np.nan_to_num(nan_median(known))
    offsets = np.column_stack([np.full(len(known), np.nan), known])
    return np.where(np.isnan(offsets), centre[:, None], offsets), centre


def _stable_comparators(series: ResidualSeries, recent: Estimate) -> BoolArray:
    """Mark the comparators that have not themselves changed in any of the recent windows."""
    change, weather, used = series.pool(recent)
    # A lone neighbour cannot be an outlier, so the weather tells which of the two has changed.
    changed = np.isfinite(recent.variance[..., WEATHER + 1 :]).sum(axis=-1) == 1
    changed &= np.abs(change.z_score) > _CHANGED_Z
    changed &= np.abs(weather.value) < np.abs(weather.value - change.value)
    stable = np.ones(recent.value[:, 0].shape, bool)
    stable[:, WEATHER + 1 :] = (used & ~changed[..., None]).all(axis=1)
    return stable


def _interval(value: FloatArray, variance: FloatArray) -> FloatArray:
    margin = _Z_95 * np.sqrt(variance)
    return np.asarray(100 * np.expm1([value, value - margin, value + margin]))
