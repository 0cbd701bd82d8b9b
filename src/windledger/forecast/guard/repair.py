"""Repairs weather inputs by interpolation, regression imputation and removal of step offsets."""

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.guard.training_statistics import TrainingStats
from windledger.forecast.inputs import Runs
from windledger.timegrid import HOUR_S

# All judgements.
_LONGEST_GAP_H, _HELD_AT_EDGE_H = 6, 3  # a weather model's longest step, and half of it
_RIDGE = 2e-3  # keeps the regression stable among inputs that are near copies
_MEMORY_H = 48  # weather decorrelates in about this long, so a mean over it is one observation


def bridge_gaps(runs: Runs, hold_h: float = _HELD_AT_EDGE_H) -> FloatArray:
    """Return the values with short gaps interpolated within their run, and held at edges."""
    values = runs.values.copy()
    for series in values.T:
        known = np.isfinite(series)
        if known.all() or not known.any():
            continue
        have, want = runs.clock[known], runs.clock[~known]
        place = np.searchsorted(have, want)
        since, until = want - np.append(-np.inf, have)[place], np.append(have, np.inf)[place] - want
        nearest = np.append(series[known], np.nan)[np.where(since < until, place - 1, place)]
        held = np.where(np.minimum(since, until) <= hold_h * HOUR_S, nearest, np.nan)
        inside = since + until <= _LONGEST_GAP_H * HOUR_S
        series[~known] = np.where(inside, np.interp(want, have, series[known]), held)
    return values


def impute(runs: Runs, stats: TrainingStats) -> tuple[FloatArray, FloatArray]:
    """Fill NaN by regression on the row's other values; also return each cell's error variance."""
    missing = ~np.isfinite(runs.values)
    values, variance = runs.values.copy(), np.zeros(missing.shape)
    scores = (values - stats.mean) / stats.std
    # Another season's temperature says nothing about the wind.
    scores = np.where(runs.layout.is_wind, scores, np.clip(scores, -3.0, 3.0))
    incomplete = np.flatnonzero(missing.any(axis=1))
    patterns, which = np.unique(missing[incomplete], axis=0, return_inverse=True)
    for number, lost in enumerate(patterns):
        rows, kept = incomplete[which == number], ~lost
        cross = stats.correlation[np.ix_(kept, lost)]
        among = stats.correlation[np.ix_(kept, kept)] + _RIDGE * np.eye(kept.sum())
        slopes = np.linalg.solve(among, cross)
        expected = scores[np.ix_(rows, kept)] @ slopes
        values[np.ix_(rows, lost)] = stats.mean[lost] + stats.std[lost] * expected
        variance[np.ix_(rows, lost)] = stats.std[lost] ** 2 * (1 - (slopes * cross).sum(axis=0))
    return values, variance


def undo_steps(
    runs: Runs,
    stats: TrainingStats,
    jumps: BoolArray,
    values: FloatArray,
    variance: FloatArray,
) -> None:
    """Where an input still varies as it should about a wrong level, shift it back, in place.

    That keeps its detail, which imputed `values` lack. A run's shift is judged from that run and
    the faulty ones just before it, never from later ones.
    """
    for column in np.flatnonzero(jumps.any(axis=0)):
        given = runs.values[:, column]
        excess, sound = given - values[:, column], variance[:, column] == 0
        for rows, so_far in _episodes(runs, jumps[:, column]):
            noise = float(variance[rows, column].mean())
            varies = np.ptp(given[rows]) > 0 and len(rows) >= 6
            if not varies or excess[so_far].std() > 2.0 * np.sqrt(noise) + 0.1 * stats.std[column]:
                continue
            hours = len(np.unique(runs.valid[so_far] // HOUR_S))
            shifts, weights = [excess[so_far].mean()], [(1 + hours / _MEMORY_H) / (noise + 1e-9)]
            before = _level_before(runs, stats, sound, int(so_far[0]), int(column))
            if np.isfinite(before):
                shifts.append(given[so_far[0]] - before)
                weights.append(0.5 / (stats.usual_change[column] ** 2 + 1e-9))
            values[rows, column] = given[rows] - np.average(shifts, weights=weights)
            variance[rows, column] = 1.0 / sum(weights)


def _episodes(runs: Runs, faulty: BoolArray) -> list[tuple[IntArray, IntArray]]:
    """Return each run's faulty rows, with those of the unbroken series of runs up to it."""
    rows = np.flatnonzero(faulty)
    numbers, first = np.unique(runs.run[rows], return_index=True)
    onset = np.maximum.accumulate(np.where(np.diff(numbers, prepend=-2) > 1, first, 0))
    ends = np.append(first[1:], len(rows))
    return [(rows[a:b], rows[start:b]) for start, a, b in zip(onset, first, ends, strict=True)]


def _level_before(
    runs: Runs, stats: TrainingStats, sound: BoolArray, row: int, column: int
) -> float:
    """Return the last sound value within an hour of `row`, from training or the runs, or NaN."""
    earlier = np.arange(runs.starts[max(runs.run[row] - 1, 0)], row)
    earlier = earlier[sound[earlier]]
    times = np.append(stats.last_times, runs.valid[earlier])
    values = np.append(stats.last_values[:, column], runs.values[earlier, column])
    near = values[(times <= runs.valid[row]) & (times >= runs.valid[row] - HOUR_S)]
    return float(near[-1]) if len(near) else np.nan
