"""Change-point detection in daily residuals.

A multiscale scan of two-sample z-tests detects a change in the mean, as a window-limited
generalized likelihood ratio test does. Weighted least squares then dates it, as a step or a ramp.
Days are indices here. Thresholds were chosen on faults seeded into La Haute Borne's records.
"""

from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.residuals.pooling import Estimate, ResidualSeries

MIN_DAYS = 4
"""The fewest days that can show a change."""
BEFORE_DAYS = 150
"""The days before a step that give the level it is measured from."""

# Each test compares recent days with earlier ones. Its columns are the recent days, the days
# skipped, the earlier days, and factors on the slow variance and on the smallest change.
_TESTS = (
    *((days, 0, BEFORE_DAYS, 1.0, 1.0) for days in (MIN_DAYS, 6, 8, 11, 15, 21, 30, 45)),  # a step
    (30, 60, 90, 2.0, 1.0),  # a slow decline
    (45, 105, 120, 2.5, 1.0),
    (45, 0, 0, 0.0, 2.0),  # a decline so slow that only the reference period shows it
)
_RECENT, _GAP, _EARLIER, _SLOW_FACTOR, _SIZE_FACTOR = map(np.array, zip(*_TESTS, strict=True))
LOOKBACK_DAYS = int((_RECENT + _GAP + _EARLIER).max())

_PRIOR_VARIANCE = 5.0  # of a healthy turbine's level about its reference, in slow variances
_MIN_RAMP_DAYS = 30  # a shorter ramp counts as a step
_RAMP_PENALTY = 2  # the chi-square by which a ramp must fit better than a step


class DetectedChange(NamedTuple):
    """A significant change in one unit's curve metric, not yet dated or diagnosed."""

    unit: int
    z_score: float
    sign: float
    recent: int
    """The first day of the window that shows it."""
    earlier: tuple[int, int]
    """The window that it is a change from: its first day and the day after its last."""


def reference_prior(slow_variance: FloatArray) -> FloatArray:
    """Return the precision of the prior that a healthy turbine's mean residual is zero."""
    return 1 / (_PRIOR_VARIANCE * slow_variance)


def threshold_factor(days: IntArray | int) -> FloatArray:
    """Return the correction for multiple testing, by which a short window's threshold is raised.

    A year holds many more short windows than long ones, and one odd wind can fill a short one.
    """
    return np.asarray(np.interp(days, (4, 11, 21), (1.5, 1.2, 1.0)))


def scan(
    curve: ResidualSeries, day: int, since: IntArray, healthy: BoolArray, z: float, min_size: float
) -> list[DetectedChange]:
    """Return each unit's most significant change in windows that end with `day`, highest first.

    A change must reach `z` standard deviations and the log ratio `min_size`. Days before a unit's
    `since` are not used, nor is the reference period unless the unit is `healthy`.
    """
    units = np.arange(len(since))[:, None]
    first = day + 1 - _RECENT
    end = first - _GAP
    begin = np.maximum(end - _EARLIER, since[:, None])
    slow = curve.slow_variance[:, day, None]
    earlier = curve.mean(units, begin, end, reference_prior(slow) * healthy[:, None, None])
    recent = curve.mean(units, first, day + 1)
    change = curve.pool(recent.minus(earlier, _SLOW_FACTOR[:, None] * slow)).change
    score = np.where(np.abs(change.value) >= min_size * _SIZE_FACTOR, np.abs(change.z_score), 0)
    score = score / threshold_factor(_RECENT)
    found = []
    for unit in np.flatnonzero(score.max(axis=1) >= z).tolist():
        best = int(np.argmax(score[unit]))
        window = (int(begin[unit, best]), int(end[best]))
        sign = float(np.sign(change.value[unit, best]))
        found.append(DetectedChange(unit, score[unit, best], sign, int(first[best]), window))
    return sorted(found, key=lambda detected: -detected.z_score)


def fit_onset(daily: Estimate, sign: float) -> tuple[int, bool]:
    """Return the likeliest day on which a series left zero, and whether it did so as a ramp."""
    weight = np.nan_to_num(1 / daily.variance)
    elapsed = np.arange(len(weight)) - np.arange(len(weight))[:, None] + 1.0
    shapes = np.stack([elapsed > 0, np.maximum(elapsed, 0)])
    signal = sign * (shapes @ (weight * np.nan_to_num(daily.value)))
    step, ramp = np.maximum(signal, 0) ** 2 / (shapes**2 @ weight + 1e-9)
    ramp[-_MIN_RAMP_DAYS:] = 0
    gradual = bool(ramp.max() > step.max() + _RAMP_PENALTY)
    fit = ramp if gradual else step
    # Days without data fit equally well, so take the middle one.
    tied = np.flatnonzero(fit >= fit.max() * (1 - 1e-9))
    return int(tied[len(tied) // 2]), gradual


def fit_step(daily: Estimate) -> tuple[float, Estimate, int] | None:
    """Return the means before and after the best single change point, and the days of data since.

    This is one split of binary segmentation. It is None with under `MIN_DAYS` on either side.
    """
    known = np.isfinite(daily.value)
    value, weight = daily.value[known], 1 / daily.variance[known]
    if len(value) < 2 * MIN_DAYS:
        return None
    head, total = np.cumsum(weight)[:-1], np.cumsum(weight * value)[:-1]
    tail = np.cumsum(weight[::-1])[-2::-1]
    before, after = total / head, (weight @ value - total) / tail
    best = int(np.argmax((after - before) ** 2 * head * tail))
    days = len(value) - 1 - best
    if min(days, best + 1) < MIN_DAYS:
        return None
    return float(before[best]), Estimate(after[best], 1 / tail[best]), days


def is_sustained(daily: Estimate, sign: float, min_size: float) -> bool:
    """Tell whether most days, and the last two, show a change, rather than a few outliers."""
    known = np.isfinite(daily.value)
    value, weight = sign * daily.value[known], 1 / daily.variance[known]
    if len(value) < MIN_DAYS:
        return False
    showing = value > max(min_size, np.average(value, weights=weight)) / 2
    latest = np.average(value[-2:], weights=weight[-2:]) > min_size / 2
    return bool(latest and showing.sum() >= 3 and weight[showing].sum() > 0.6 * weight.sum())
