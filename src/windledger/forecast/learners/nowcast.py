"""Sharpens the first hours of a forecast with the last measured power.

A plant that now runs above its forecast tends to stay above it for some hours. With both errors
expressed as normal scores of their place in the forecast distribution, the later one is a linear
regression on the earlier (a Gaussian copula), which keeps the bounds and the skew of power.
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.distribution import LEVELS, at_levels, between_rows, level_of
from windledger.forecast.inputs import History, Runs
from windledger.forecast.storage import storable
from windledger.timegrid import HOUR_S

# Grids of hours: from the measurement to the anchor, the run's row nearest to it, and onwards.
_GAPS_H = (0, 0.5, 1, 2, 3, 4, 6, 9, 12)
_AHEAD_H = (0, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24)
_FORGOTTEN_GAP_H, _FORGOTTEN_AHEAD_H = 18, 48  # judgements: the correlation is zero from here
_LEAST_PAIRS, _MOST_ANCHORS = 48, 6000  # for a usable correlation, and to bound the time of a fit


@storable
@dataclass(frozen=True)
class Nowcast:
    """The correlation of the two normal scores, for each gap (rows) and time ahead (columns)."""

    gaps_h: FloatArray
    ahead_h: FloatArray
    correlations: FloatArray

    @classmethod
    def learn(cls, runs: Runs, grid: FloatArray, target: FloatArray, power: History) -> "Nowcast":
        """Learn from out-of-sample quantiles, as if a forecast began at each early row of a run."""
        scores = History(runs.clock, _normal_score(grid, target))
        anchors = np.argsort(runs.valid - runs.valid[runs.starts][runs.run], kind="stable")
        anchors = anchors[: min(_MOST_ANCHORS, max(len(runs) // 4, 2000))]
        measured = {gap: power.at(runs.valid[anchors] - int(gap * HOUR_S)) for gap in _GAPS_H}
        earlier = _enough({gap: _normal_score(grid[anchors], p) for gap, p in measured.items()})
        later = _enough({h: scores.at(runs.clock[anchors] + int(h * HOUR_S)) for h in _AHEAD_H})
        table = np.zeros((len(earlier) + 1, len(later) + 1))
        for row, first in enumerate(earlier.values()):
            table[row, :-1] = [_correlation(first, second) for second in later.values()]
        # Correlation cannot grow with time; where it seems to, that is chance or the daily cycle.
        table = np.minimum.accumulate(np.minimum.accumulate(table, axis=0), axis=1)
        gaps, ahead = [*earlier, _FORGOTTEN_GAP_H], [*later, _FORGOTTEN_AHEAD_H]
        return cls(np.array(gaps, dtype=np.float64), np.array(ahead, dtype=np.float64), table)

    def __call__(self, runs: Runs, grid: FloatArray, recent: History) -> FloatArray:
        from scipy.special import ndtr, ndtri

        measured_at, last = recent.before(runs.issued[runs.starts])
        anchors = _anchors(runs, measured_at)
        score = _normal_score(grid[anchors], last)[runs.run]
        gap_h = np.abs(runs.valid[anchors] - measured_at) / HOUR_S
        by_ahead = between_rows(self.correlations, self.gaps_h, gap_h)[runs.run]
        ahead_h = np.abs(runs.valid - runs.valid[anchors][runs.run]) / HOUR_S
        weights = between_rows(np.eye(len(self.ahead_h)), self.ahead_h, ahead_h)
        correlation = np.where(np.isfinite(score), (by_ahead * weights).sum(axis=1), 0.0)[:, None]
        centre = correlation * np.nan_to_num(score)[:, None]
        return at_levels(grid, ndtr(centre + np.sqrt(1.0 - correlation**2) * ndtri(LEVELS)))


def _anchors(runs: Runs, measured_at: IntArray) -> IntArray:
    """Return each run's first row at or after its measurement, or else its last row."""
    wanted = runs.clock[runs.starts] + np.maximum(measured_at - runs.valid[runs.starts], 0)
    rows: IntArray = np.minimum(np.searchsorted(runs.clock, wanted), runs.ends - 1)
    return rows


def _normal_score(grid: FloatArray, y: FloatArray) -> FloatArray:
    from scipy.special import ndtri

    level = np.clip(level_of(grid, np.nan_to_num(y)), 0.002, 0.998)
    return np.where(np.isfinite(y), ndtri(level), np.nan)


def _enough(series: dict[float, FloatArray]) -> dict[float, FloatArray]:
    return {key: x for key, x in series.items() if np.isfinite(x).sum() >= _LEAST_PAIRS}


def _correlation(first: FloatArray, second: FloatArray) -> float:
    """Return the correlation less its standard error, so that chance moves no forecast."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < _LEAST_PAIRS or min(first[both].std(), second[both].std()) < 1e-6:
        return 0.0
    r = float(np.corrcoef(first[both], second[both])[0, 1])
    return float(np.clip(r - (1 - r * r) / np.sqrt(both.sum()), 0.0, 0.99))
