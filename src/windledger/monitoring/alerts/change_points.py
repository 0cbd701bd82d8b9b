"""Find a change in a turbine's evidence, date it, and tell whose it is and of what kind."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.residuals.panel import Estimate, Panel, Verdict


class _Test(NamedTuple):
    recent: int
    gap: int
    earlier: int
    wander: float
    least: float = 1.0


# Recent days against earlier ones: those just before for a step, months before for a slow decline,
# and the frozen reference alone for a decline too slow for either.
_TESTS = (
    *(_Test(days, 0, 150, 1.0) for days in (4, 6, 8, 11, 15, 21, 30, 45)),
    _Test(30, 60, 90, 2.0),
    _Test(45, 105, 120, 2.5),
    _Test(45, 0, 0, 0.0, least=2.0),
)
_RECENT, _GAP, _EARLIER = (np.array(part) for part in list(zip(*_TESTS, strict=True))[:3])
_WANDER = np.array([test.wander for test in _TESTS])[:, None]
_LEAST = np.array([test.least for test in _TESTS])

LOOKBACK_DAYS = int((_RECENT + _GAP + _EARLIER).max())
BASELINE_DAYS = _TESTS[0].earlier
MIN_DAYS = _TESTS[0].recent

_REFERENCE_WANDER = 5.0
_TAILS = 6.0
_LOSS_ODDS = ((0.05, 0.09), (2.5, 0.0))
_GAIN_ODDS = -1.0
_MAJORITY_ODDS = 3.0


@dataclass(frozen=True)
class Suspicion:
    """A significant change in one unit's curve view."""

    unit: int
    score: float
    sign: float
    recent: int
    """The first day of the window that shows it."""
    earlier: tuple[int, int]
    """The window that it is a change from: its first day and the day after its last."""


def reference_prior(wander: FloatArray) -> FloatArray:
    """Return the precision with which a healthy turbine stays at its reference."""
    return 1 / (_REFERENCE_WANDER * wander)


def caution(days: IntArray | int) -> FloatArray:
    """Return the factor by which a window's threshold is raised.

    A year holds many more short windows than long ones, and one odd wind can fill a short one.
    """
    return np.asarray(np.interp(days, (4, 11, 21), (1.5, 1.2, 1.0)))


def screen(
    curve: Panel, day: int, since: IntArray, healthy: BoolArray, limit: float, least: float
) -> list[Suspicion]:
    """Return each unit's clearest change in windows that end with `day`.

    Days before a unit's `since` are not used, nor is the reference unless the unit is `healthy`.
    The clearest come first.
    """
    units = np.arange(len(since))[:, None]
    first = day + 1 - _RECENT
    end = first - _GAP
    begin = np.maximum(end - _EARLIER, since[:, None])
    wander = curve.wander[:, day, None]
    earlier = curve.mean(units, begin, end, reference_prior(wander) * healthy[:, None, None])
    change = curve.agree(curve.mean(units, first, day + 1).minus(earlier, _WANDER * wander)).change
    strength = np.where(np.abs(change.value) >= least * _LEAST, np.abs(change.score), 0)
    strength = strength / caution(_RECENT)
    found = []
    for unit in np.flatnonzero(strength.max(axis=1) >= limit):
        best = int(np.argmax(strength[unit]))
        window = (int(begin[unit, best]), int(end[best]))
        sign = float(np.sign(change.value[unit, best]))
        found.append(Suspicion(int(unit), strength[unit, best], sign, int(first[best]), window))
    return sorted(found, key=lambda suspicion: -suspicion.score)


def onset(daily: Estimate, sign: float) -> tuple[int, bool]:
    """Return the day on which a change most likely began, and whether it came gradually."""
    weight = np.nan_to_num(1 / daily.variance)
    elapsed = np.arange(len(weight)) - np.arange(len(weight))[:, None] + 1.0
    shapes = np.stack([elapsed > 0, np.maximum(elapsed, 0)])
    signal = sign * (shapes @ (weight * np.nan_to_num(daily.value)))
    fit = np.maximum(signal, 0) ** 2 / (shapes**2 @ weight + 1e-9)
    fit[1, -30:] = 0  # a ramp of a few days is a step
    gradual = bool(fit[1].max() > fit[0].max() + 2)
    best = fit[int(gradual)]
    # Days without evidence fit equally well, and the change began on any of them.
    tied = np.flatnonzero(best >= best.max() * (1 - 1e-9))
    return int(tied[len(tied) // 2]), gradual


def clearest_step(daily: Estimate) -> tuple[float, Estimate, int] | None:
    """Return the means before and after the clearest step, and the days of evidence since."""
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


def is_sustained(daily: Estimate, sign: float, least: float) -> bool:
    """Tell whether most of the days show a change, rather than one or two wild ones."""
    known = np.isfinite(daily.value)
    value, weight = sign * daily.value[known], 1 / daily.variance[known]
    if len(value) < MIN_DAYS:
        return False
    showing = value > max(least, np.average(value, weights=weight)) / 2
    latest = np.average(value[-2:], weights=weight[-2:]) > least / 2
    return bool(latest and showing.sum() >= 3 and weight[showing].sum() > 0.6 * weight.sum())


def explain(curve: Verdict, power: Estimate) -> tuple[str, float]:
    """Return the likeliest cause of a change, and its log odds against the next likeliest.

    The causes are this turbine's `power` or its `anemometer`, or its `neighbours`. Only a change of
    power shows in the power view, and only the turbine's own shows against the weather alone.
    """
    size = float(curve.change.value)
    witnesses = int(curve.trusted.sum())
    if not witnesses:
        return ("power" if size < 0 else "anemometer"), np.inf
    in_power, in_weather = _support(power, size), _support(curve.weather, size)
    outvoted = _MAJORITY_ODDS * (witnesses > 1)
    odds = {
        "power": _power_odds(size) + in_power + in_weather,
        "anemometer": in_weather,
        "neighbours": max(0.0, _power_odds(-size) + in_power) - outvoted,
    }
    best, second = sorted(odds, key=odds.__getitem__, reverse=True)[:2]
    return best, odds[best] - odds[second]


def _power_odds(size: float) -> float:
    """Return the prior log odds of power over anemometer.

    A small drop is taken for a loss until shown otherwise, since missing a loss costs more.
    """
    return float(np.interp(-size, *_LOSS_ODDS)) if size < 0 else _GAIN_ODDS


def _support(seen: Estimate, size: float) -> float:
    """Return the log likelihood ratio of `size` to no change, with Student's heavy tails."""
    misses = np.array([seen.value, seen.value - size]) ** 2 / seen.variance
    unchanged, changed = (_TAILS + 1) / 2 * np.log1p(misses / _TAILS)
    return float(np.nan_to_num(unchanged - changed))
