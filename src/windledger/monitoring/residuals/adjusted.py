"""Deviation once the weather and the neighbours are accounted for, with its interval."""

from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.residuals.evidence import WEATHER, Evidence
from windledger.monitoring.residuals.panel import Estimate, Panel
from windledger.stats import nan_median, ratio

_Z_95 = 1.96
_RECENT_DAYS = np.array([7, 28])
_STANDING_DAYS = 180
_CLEAR = 2.5


class Deviation(NamedTuple):
    """Log ratios of energy to the energy due, with days on the last axis."""

    value: FloatArray
    variance: FloatArray
    """A day's variance times `persistence`: what it adds to a mean of many days."""
    persistence: FloatArray
    wander: FloatArray
    energy_kwh: FloatArray

    def daily(self) -> FloatArray:
        """Return the deviation and the ends of its interval, in %, on a new first axis."""
        return _interval(self.value, self.variance / self.persistence)

    def total(self) -> FloatArray:
        """Return the same for the summed energy of all the days."""
        energy, share = self.shares(axis=-1)
        concentration = np.sum(share**2, axis=-1, keepdims=True)
        # A period that one day dominates is as uncertain as that day, and no more.
        relief = concentration / self.persistence + 1 - concentration
        variance = np.nansum(share**2 * self.variance * relief + share * self.wander, axis=-1)
        return _interval(np.log(energy), variance)

    def shares(self, axis: int) -> tuple[FloatArray, FloatArray]:
        """Return summed energy over the summed energy due, and each part's share of the latter."""
        due = np.nan_to_num(self.energy_kwh * np.exp(-self.value))
        total = due.sum(axis=axis, keepdims=True)
        energy = np.where(due > 0, self.energy_kwh, 0).sum(axis=axis)
        return ratio(energy, total.squeeze(axis)), ratio(due, total)


def against_neighbours(
    panel: Panel, evidence: Evidence, day: int, sound_until: IntArray
) -> Deviation:
    """Return each turbine's deviation on one day.

    Each neighbour's standing offset is taken out, so that its absence moves nothing, and the
    median offset is put back. `sound_until` is the day on which a turbine's own open fault began.
    """
    units = np.arange(len(sound_until))
    end = np.minimum(sound_until, day + 1 - _RECENT_DAYS[0])
    offsets, centre = _standing(panel.mean(units, end - _STANDING_DAYS, end))
    recent = panel.mean(units[:, None], day + 1 - _RECENT_DAYS, day + 1)
    recent = Estimate(recent.value - offsets[:, None], recent.variance + panel.wander[:, day, None])
    today = panel.daily.at(slice(None), day)
    today = Estimate(today.value - offsets + centre[:, None], today.variance)
    verdict = panel.agree(today.where(_credible(panel, recent)))
    used = np.column_stack([~verdict.trusted.any(axis=1), verdict.trusted])
    persistence, wander, variance = (
        nan_median(np.where(used, values[:, day], np.nan))
        for values in (evidence["energy_persistence"], panel.wander, panel.daily.variance)
    )
    averaging = np.minimum(verdict.change.variance / variance, 1)
    energy = evidence["free_energy_kwh"][:, day, WEATHER]
    return Deviation(
        verdict.change.value, verdict.change.variance, persistence, wander * averaging, energy
    )


def against_weather(evidence: Evidence, days: slice) -> Deviation:
    """Return the plant's deviation: its turbines' summed energy, against the weather alone."""
    names = [f"energy_{part}" for part in ("log_ratio", "variance", "persistence", "wander")]
    turbines = Deviation(
        *(evidence[name][:, days, WEATHER] for name in (*names, "free_energy_kwh"))
    )
    energy, share = turbines.shares(axis=0)
    # What two turbines share cancels in their difference, which tells how much that is.
    apart = nan_median(evidence["energy_wander"][:, days, WEATHER + 1 :]) / 2
    shared = np.nan_to_num(np.clip(1 - apart / turbines.wander, 0, 1), nan=1.0)

    def summed(variance: FloatArray) -> FloatArray:
        together = np.nansum(share * np.sqrt(shared * variance), axis=0) ** 2
        return np.asarray(together + np.nansum(share**2 * (1 - shared) * variance, axis=0))

    return Deviation(
        np.log(energy),
        summed(turbines.variance),
        nan_median(turbines.persistence.T),
        summed(turbines.wander),
        np.where(share > 0, turbines.energy_kwh, 0).sum(axis=0),
    )


def _standing(level: Estimate) -> tuple[FloatArray, FloatArray]:
    """Return each witness's standing offset, and the median of the well-known ones."""
    value, variance = (part[:, WEATHER + 1 :] for part in level)
    known = np.where(variance <= 9 * np.fmin.reduce(variance, axis=1, keepdims=True), value, np.nan)
    centre = np.nan_to_num(nan_median(known))
    offsets = np.column_stack([np.full(len(known), np.nan), known])
    return np.where(np.isnan(offsets), centre[:, None], offsets), centre


def _credible(panel: Panel, recent: Estimate) -> BoolArray:
    """Mark the witnesses that have not themselves moved in the last days or weeks."""
    verdict = panel.agree(recent)
    present = np.isfinite(recent.variance[..., WEATHER + 1 :])
    # No majority can contradict a lone neighbour, so the weather says which of the two has moved.
    theirs = np.abs(verdict.change.score) > _CLEAR
    theirs &= np.abs(verdict.weather.value) < np.abs(verdict.weather.value - verdict.change.value)
    theirs &= present.sum(axis=-1) == 1
    credible = np.ones(recent.value[:, 0].shape, bool)
    credible[:, WEATHER + 1 :] = (verdict.trusted & ~theirs[..., None]).all(axis=1)
    return credible


def _interval(value: FloatArray, variance: FloatArray) -> FloatArray:
    margin = _Z_95 * np.sqrt(variance)
    return np.asarray(100 * np.expm1([value, value - margin, value + margin]))
