"""Flatline, step and scale tests of weather inputs. Each returns a mask like `runs.values`.

Storms and seasons must pass: a storm builds over hours, ends within days and shows at every height
and point (its comparators), and a fault does not. The thresholds were chosen on La Haute Borne.
"""

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.guard.training_statistics import (
    TrainingStats,
    segment_means,
    stretches,
    wind_activity,
    with_polar,
)
from windledger.forecast.inputs import Runs
from windledger.schemas.limits import FASTEST_MODEL_WIND_MS
from windledger.timegrid import HOUR_S

_LEAST_FROZEN_H = 6.0
# In units of an input's spread: a level that is examined, a step, and a level that is a fault
# when it lasts or however brief it is.
_UNUSUAL, _LEAP, _LASTING, _BRIEF = 4.0, 6.0, 7.0, 9.0
# Ratios of wind to its comparators or to training. Knots are 1.94 times m/s, and km/h 3.6 times.
_MISMATCH, _MISMATCH_OF_POINTS = 1.7, 2.5
_NEW_UNIT_OF_LONG_RUN, _NEW_UNIT, _NEW_UNIT_OF_SHORT_RUN = 2.6, 2.9, 5.0
_PLAINLY_NORMAL = 1.4
_SEGMENT_H, _LONG_RUN_H = 48, 110


def frozen(runs: Runs, stats: TrainingStats) -> BoolArray:
    """Mark an input that keeps exactly one value for far longer than it did in training."""
    series, layout = with_polar(runs), runs.layout
    still = np.zeros(series.shape, dtype=bool)
    for column, limit_h in enumerate(np.maximum(4 * stats.longest_still_h, _LEAST_FROZEN_H)):
        first, last = stretches(runs, series[:, column])
        hours = (runs.valid[last] - runs.valid[first]) / HOUR_S
        still[:, column] = np.repeat((hours >= limit_h) & (last - first >= 3), last - first + 1)
    mask, polar = np.split(still, [len(layout.points)], axis=1)
    for number, wind in enumerate(layout.winds):
        both = polar[:, 2 * number : 2 * number + 2].any(axis=1)
        mask[:, [wind.u, wind.v]] |= (both & ~mask[:, wind.u] & ~mask[:, wind.v])[:, None]
    # Rain rests at 0 and cloud at 100 for days on end.
    may_rest = ~layout.is_wind & [not name.endswith(("_c", "_hpa")) for name in layout.variables]
    resting: BoolArray = may_rest & np.isin(runs.values, (0.0, 1.0, 100.0))
    return np.where(resting, False, mask)


def jumped(runs: Runs, stats: TrainingStats) -> BoolArray:
    """Mark an input far from its mean that stepped there, stays there, or is there alone."""
    scores = (runs.values - stats.mean) / stats.spread
    sides = np.sign(scores) * (np.abs(scores) > _UNUSUAL)
    mask = runs.layout.is_wind & (np.abs(runs.values) > FASTEST_MODEL_WIND_MS)
    for column in np.flatnonzero(np.nan_to_num(sides).any(axis=0)).tolist():
        first, last = stretches(runs, sides[:, column])
        unusual = np.abs(sides[first, column]) == 1
        for start, end in zip(first[unusual], last[unusual] + 1, strict=True):
            mask[start:end, column] |= _is_jump(runs, stats, scores, column, slice(start, end))
    return mask


def _is_jump(
    runs: Runs, stats: TrainingStats, scores: FloatArray, column: int, rows: slice
) -> bool:
    run = runs.run[rows.start]
    edges = [i for i in (rows.start, rows.stop) if runs.starts[run] < i < runs.ends[run]]
    leap = max(_LEAP * stats.spread[column], 3 * stats.largest_change[column])
    if any(
        abs(runs.values[i, column] - runs.values[i - 1, column]) > leap
        and runs.valid[i] - runs.valid[i - 1] <= 3 * HOUR_S
        for i in edges
    ):
        return True
    level = float(np.median(scores[rows, column]))
    others = scores[rows][:, stats.comparators[stats.comparators[:, 0] == column, 1]] / level
    support = segment_means(others, np.array([0]))[0]
    if len(support := support[np.isfinite(support)]):
        # Most comparators show under about a third of the excursion.
        return bool(abs(level) > _LEAP and np.mean(support < 0.35) > 0.5)
    hours = (runs.valid[rows.stop - 1] - runs.valid[rows.start]) / HOUR_S
    # Where the input's way up or down is hidden by a gap, it may have leapt.
    unbroken = not any(np.isfinite(runs.values[i - 1 : i + 1, column]).all() for i in edges)
    return bool((unbroken or hours >= 72) and abs(level) > (_LASTING if hours >= 18 else _BRIEF))


def rescaled(runs: Runs, stats: TrainingStats) -> BoolArray:
    """Mark wind in another unit: out of proportion with its comparators, or with any real storm."""
    starts = _segments(runs)
    hours, owner = _hours(runs, starts), runs.run[starts]
    long_run = (_hours(runs, runs.starts) >= _LONG_RUN_H)[owner, None]
    (whole, single), over_runs = _factors(runs, stats, starts), _factors(runs, stats, runs.starts)
    both, one = (
        _excessive(factors, hours, long_run & (overall[owner] > _NEW_UNIT_OF_LONG_RUN))
        for factors, overall in zip((whole, single), over_runs, strict=True)
    )
    mask = (_mismatched(runs, stats, starts, whole) | one) & (hours >= 5)[:, None]
    for wind in runs.layout.winds:
        # One component's fault inflates the speed, but the other stays usable.
        pair = [wind.u, wind.v]
        mask[:, pair] |= both[:, pair] & ~mask[:, pair].any(axis=1, keepdims=True)
    return np.repeat(mask, np.diff(starts, append=len(runs)), axis=0)


def _hours(runs: Runs, starts: IntArray) -> FloatArray:
    ends = np.append(starts[1:], len(runs))
    hours: FloatArray = (runs.valid[ends - 1] - runs.valid[starts]) / HOUR_S
    return hours


def _segments(runs: Runs) -> IntArray:
    """Cut each run into equal parts of about two days, and return their first rows."""
    elapsed = runs.valid - runs.valid[runs.starts][runs.run]
    length = elapsed[runs.ends - 1][runs.run] + 1
    parts = np.maximum(np.rint(length / (_SEGMENT_H * HOUR_S)), 1)
    return stretches(runs, elapsed * parts // length)[0]


def _factors(runs: Runs, stats: TrainingStats, starts: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return, by segment and column, the factor that a new unit would explain.

    First for the wind as a whole, which must be both stronger and more changeable than usual;
    then for one component alone, which must be more changeable than usual and than its partner.
    """
    whole, single = np.zeros((2, len(starts), len(stats.mean)))
    for wind, usual in zip(runs.layout.winds, stats.pace, strict=True):
        pair = [wind.u, wind.v]
        ratios = segment_means(wind_activity(runs, wind), starts) / (usual + 1e-9)
        speed, parts = ratios[:, 0], ratios[:, 2:]
        change = np.where(np.isfinite(ratios[:, 1]), ratios[:, 1], speed)
        whole[:, pair] = np.fmin(np.sqrt(speed * change), 1.4 * np.fmin(speed, change))[:, None]
        if usual[2:].min() > 0:
            single[:, pair] = np.minimum(1.4 * parts, parts / (parts[:, ::-1] + 1e-9))
    return whole, single


def _excessive(factors: FloatArray, hours: FloatArray, known: BoolArray) -> BoolArray:
    """Mark, by segment, the columns that exceed what storms bring."""
    limits = np.interp(hours, (0, 36), (_NEW_UNIT_OF_SHORT_RUN, _NEW_UNIT))
    excessive = known | (factors > limits[:, None])
    # A calm day in km/h looks like a windy one in m/s. So a finding spreads to the other winds,
    # and stands in the next segment, unless they are plainly normal.
    for segment in range(int(np.argmax(excessive.any(axis=1))), len(factors)):
        if excessive[segment].any():
            excessive[segment] |= factors[segment] > _MISMATCH
            excessive[segment + 1 : segment + 2] |= excessive[segment] & (
                factors[segment + 1 : segment + 2] > _PLAINLY_NORMAL
            )
    return excessive


def _mismatched(
    runs: Runs, stats: TrainingStats, starts: IntArray, factors: FloatArray
) -> BoolArray:
    """Mark, by segment, the columns that are out of proportion with most of their comparators."""
    count, points = len(stats.mean), runs.layout.points
    disagree = np.zeros((len(starts), len(stats.comparators)))
    for number, (column, comparator) in enumerate(stats.comparators):
        pair = [column, comparator]
        scaled = runs.values[:, pair] / np.hypot(stats.mean, stats.std)[pair]
        difference = scaled[:, :1] - scaled[:, 1:]
        squares = np.hstack([scaled + 0 * difference, difference]) ** 2
        own, other, apart = np.sqrt(segment_means(squares, starts)).T
        usual = np.sqrt(2 * (1 - stats.correlation[column, comparator]))
        # Two points can have a different day's weather; two heights of one point cannot.
        limit = _MISMATCH if points[column] == points[comparator] else _MISMATCH_OF_POINTS
        lopsided = np.maximum(own, other) > limit * np.minimum(own, other)
        disagree[:, number] = lopsided & (apart > max(4.5 * usual, 0.5))
    owner = np.eye(count)[stats.comparators[:, 0]]
    share = disagree @ owner / np.maximum(owner.sum(axis=0), 1)
    # Of two that only have each other, the stronger is at fault, since other units give larger
    # numbers than m/s; unless the weaker is further below half its usual strength.
    fault_score = share + 1e-3 * np.nan_to_num(np.abs(np.log(2 * factors + 1e-9)))
    worse = fault_score[:, stats.comparators[:, 0]] > fault_score[:, stats.comparators[:, 1]]
    faulty: BoolArray = ((disagree * worse) @ owner > 0) & (share >= 0.5)
    return faulty
