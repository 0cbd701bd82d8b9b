"""Statistics of each weather input in training, which the fault tests compare new runs with."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.inputs import ColumnLayout, Runs, Wind
from windledger.forecast.storage import storable
from windledger.stats import nan_median, ratio, robust_scale, run_bounds
from windledger.timegrid import HOUR_S

# The constants are judgements, checked on La Haute Borne. A month of training shows little
# of a year, so these inputs (°C, hPa, %) get at least this standard deviation.
_SEASONAL_SPREAD = {"temperature_": 5.5, "pressure_": 7.5, "humidity_": 14.0}
# A steady trade wind can still turn round, so a component's spread is at least this share of speed.
_WIND_SPREAD = 0.4
_CORE, _GROSS = 3.5, 6.0  # robust z-scores: the values that set the scale, and gross faults
_ENDING_H = 48  # of training, kept to measure a step in the next run
_COMPARATOR_CORRELATION, _MOST_COMPARATORS = 0.9, 4


@storable
@dataclass(frozen=True)
class TrainingStats:
    """Statistics of each column of the layout, in that input's unit."""

    mean: FloatArray
    std: FloatArray
    correlation: FloatArray
    spread: FloatArray  # the standard deviation, widened to what other seasons may bring
    usual_change: FloatArray  # root mean square, over an hour
    largest_change: FloatArray  # between rows
    longest_still_h: FloatArray  # for the columns of `with_polar`
    pace: FloatArray  # for each wind, the means of `wind_activity`
    comparators: IntArray  # (n, 2): pairs of wind columns that move together
    last_times: IntArray  # the end of training, from which a step in the next run is measured
    last_values: FloatArray

    @classmethod
    def learn(cls, runs: Runs) -> "TrainingStats":
        """Learn from runs whose gross faults are already NaN."""
        mean, std = np.nanmean(runs.values, axis=0), np.nanstd(runs.values, axis=0) + 1e-9
        correlation = _correlation((runs.values - mean) / std)
        changes = np.abs(np.column_stack([hourly_change(runs, x) for x in runs.values.T]))
        seen = [x[np.isfinite(x)] for x in changes.T]
        seen = [x if len(x) else np.array([scale]) for x, scale in zip(seen, std, strict=True)]
        activities = [wind_activity(runs, wind) for wind in runs.layout.winds]
        times, latest = np.unique(runs.valid[::-1], return_index=True)
        ending = times > times[-1] - _ENDING_H * HOUR_S
        return cls(
            mean=mean,
            std=std,
            correlation=correlation,
            spread=np.maximum(std, _least_spread(runs.layout, np.hypot(mean, std))),
            usual_change=np.array([np.sqrt(np.mean(x * x)) for x in seen]),
            largest_change=np.array([np.quantile(x, 0.999) for x in seen]),
            longest_still_h=np.array([_longest_still_h(runs, x) for x in with_polar(runs).T]),
            pace=np.array([segment_means(each, np.array([0]))[0] for each in activities]),
            comparators=_comparators(runs.layout, correlation),
            last_times=times[ending],
            last_values=runs.values[::-1][latest[ending]],
        )


def without_gross_faults(runs: Runs) -> FloatArray:
    """Return the values with NaN for outliers by median and MAD, so old faults do not count."""
    core = runs.values
    # A long fault inflates even the median's spread, so the estimate is narrowed in rounds.
    for _ in range(3):
        centre = nan_median(core, axis=0)
        least = _least_spread(runs.layout, robust_scale(core, axis=0))
        spread = np.maximum(robust_scale(core - centre, axis=0), least)
        # An unknown variable, such as rain, may be mostly zero and then enormous.
        scores = np.abs(runs.values - centre) / np.where(least > 0, spread, np.inf)
        core = np.where(scores > _CORE, np.nan, runs.values)
    return np.where(scores > _GROSS, np.nan, runs.values)


def hourly_change(runs: Runs, series: FloatArray) -> FloatArray:
    """Return the change over the past hour of the same run, NaN in its first hour."""
    first_hour = runs.valid - runs.valid[runs.starts][runs.run] < HOUR_S
    return np.where(first_hour, np.nan, series - runs.shifted(series, -1))


def wind_activity(runs: Runs, wind: Wind) -> FloatArray:
    """Return a wind's speed, then the size of the hourly change in the vector, in u and in v."""
    changes = [hourly_change(runs, runs.values[:, column]) for column in (wind.u, wind.v)]
    return np.column_stack([runs.speed(wind), np.hypot(*changes), *np.abs(changes)])


def segment_means(values: FloatArray, starts: IntArray) -> FloatArray:
    """Return the mean of the known rows from each start to the next, NaN if there are none."""
    known = np.isfinite(values)
    counts = np.add.reduceat(known.astype(np.float64), starts)
    totals = np.add.reduceat(np.where(known, values, 0.0), starts)
    return ratio(totals, counts)


def with_polar(runs: Runs) -> FloatArray:
    """Return the columns, then each wind's speed and direction, which can freeze on their own."""
    vectors = [runs.values[:, [wind.u, wind.v]].T for wind in runs.layout.winds]
    polar = [convert(*vector).round(9) for vector in vectors for convert in (np.hypot, np.arctan2)]
    return np.column_stack([runs.values, *polar])


def stretches(runs: Runs, labels: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the first and last row of each stretch of equal labels within a run."""
    first, length = run_bounds(labels, runs.run)
    return first, first + length - 1


def _longest_still_h(runs: Runs, series: FloatArray) -> float:
    first, last = stretches(runs, series)
    hours, known = (runs.valid[last] - runs.valid[first]) / HOUR_S, np.isfinite(series[first])
    if not known.any() or np.nanmin(series) == np.nanmax(series):
        return float("inf")
    # Not the very longest, which may have been a fault. But a value that keeps sticking and
    # recovering inside runs, such as a calm given as exactly zero, is normal for the source.
    inside = known & ~np.isin(first, runs.starts) & ~np.isin(last + 1, runs.ends)
    third_longest = np.sort(np.append(hours[inside], [0.0] * 3))[-3]
    return float(max(np.quantile(hours[known], 0.99), third_longest))


def _least_spread(layout: ColumnLayout, size: FloatArray) -> FloatArray:
    least = np.zeros(len(size))
    for column, name in enumerate(layout.variables):
        if name.endswith(("_c", "_hpa", "_pct")):
            least[column] = sum(v for kind, v in _SEASONAL_SPREAD.items() if name.startswith(kind))
    for wind in layout.winds:
        least[[wind.u, wind.v]] = _WIND_SPREAD * np.hypot(size[wind.u], size[wind.v])
    return least


def _correlation(scores: FloatArray) -> FloatArray:
    complete = np.isfinite(scores).all(axis=1)
    rows = scores[complete] if complete.mean() > 0.25 else np.nan_to_num(scores)
    moments = rows.T @ rows / len(rows) + 1e-9 * np.eye(scores.shape[1])
    scale = np.sqrt(np.diag(moments))
    correlation: FloatArray = moments / np.outer(scale, scale)
    return correlation


def _comparators(layout: ColumnLayout, correlation: FloatArray) -> IntArray:
    """Pair each wind component with the most similar ones at other heights and points."""
    names = np.array([name[0] for name in layout.variables])
    alike = np.outer(layout.is_wind, layout.is_wind) & (names[:, None] == names)
    strength = np.where(alike & ~np.eye(len(names), dtype=bool), correlation, 0.0)
    rank = np.argsort(np.argsort(-strength))
    linked = (strength >= _COMPARATOR_CORRELATION) & (rank < _MOST_COMPARATORS)
    return np.argwhere(linked | linked.T)
