"""The default forecaster: stacked generalization, quantile calibration and a nowcast.

Its features, blend weights and learner settings were chosen on the 2012 data of GEFCom2014 and on
synthetic runs.
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.base import Forecaster, TrainingData
from windledger.forecast.distribution import at_levels
from windledger.forecast.inputs import History, Runs
from windledger.forecast.learners.calibration import Calibration
from windledger.forecast.learners.features import Features
from windledger.forecast.learners.network import Float32Array, Scaler
from windledger.forecast.learners.nowcast import Nowcast
from windledger.forecast.learners.stack import FirstLayer, FoldedRows, SecondLayer

_MOST_ROWS = 40_000  # bounds the time of a fit
_ROWS_AT_ONCE = 20_000  # bounds the memory of a prediction
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(eq=False, kw_only=True)
class Ensemble(Forecaster):
    """A network, boosted trees and a kernel regression, stacked by a network and a forest."""

    n_trees: int = 80
    calibration_half_life_days: int = 120

    name = "ensemble"
    _least_hours = 48

    def check_options(self) -> None:
        super().check_options()
        self._require_whole("n_trees", 1)
        self._require_whole("calibration_half_life_days", 1)

    def _fit(self, training: TrainingData) -> None:
        rng = np.random.default_rng(self.seed)
        keep = _affordable_rows(training.runs, np.isfinite(training.target))
        runs, target = training.runs.rows(keep), training.target[keep]
        folded = FoldedRows.of(runs, target)
        self.features_ = Features.learn(runs.rows(folded.known))
        raw, kinds = self.features_(runs)
        self.scaler_ = Scaler.learn(raw[folded.known])
        x = self.scaler_(raw)
        self.first_ = FirstLayer.learn(x, kinds, folded, rng)
        first, summary = self._first_layer(runs, x, folded.folds)
        self.second_ = SecondLayer.learn(summary, x, folded, self.n_trees, rng)
        grid = self._blend(first, summary, x, folded.folds)
        self.calibration_ = Calibration.learn(
            grid[folded.known],
            folded.y,
            runs.valid[folded.known],
            self._lead_h(runs)[folded.known],
            self.calibration_half_life_days,
            rng,
        )
        grid = self.calibration_(grid, self._lead_h(runs))
        self.nowcast_ = Nowcast.learn(runs, grid, target, training.power)

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        # Whole runs, a batch at a time, keep memory flat over a long backtest.
        batch = runs.starts[runs.run] // _ROWS_AT_ONCE
        grids = [self._grid(runs.rows(batch == number), recent) for number in np.unique(batch)]
        return at_levels(np.concatenate(grids), levels)

    def _grid(self, runs: Runs, recent: History) -> FloatArray:
        x = self.scaler_(self.features_(runs)[0])
        grid = self._blend(*self._first_layer(runs, x, None), x, None)
        return self.nowcast_(runs, self.calibration_(grid, self._lead_h(runs)), recent)

    def _first_layer(
        self, runs: Runs, x: Float32Array, folds: IntArray | None
    ) -> tuple[FloatArray, FloatArray]:
        grid, summary = self.first_(runs, x, folds)
        # Lead sets how far the first layer can be trusted, which is what the second one learns.
        return grid, np.column_stack([summary, runs.lead_h]) if self.features_.lead else summary

    def _blend(
        self, first: FloatArray, summary: FloatArray, x: Float32Array, folds: IntArray | None
    ) -> FloatArray:
        network, forest = self.second_(summary, x, folds)
        return 0.15 * first + 0.35 * network + 0.5 * forest

    def _lead_h(self, runs: Runs) -> FloatArray:
        return runs.lead_h * self.features_.lead


def _affordable_rows(runs: Runs, known: BoolArray) -> BoolArray:
    """Choose whole runs spread over the history, since overlapping runs mostly repeat each other.

    Steps of the golden ratio, unlike a fixed stride, favour no hour of issue.
    """
    useful = np.flatnonzero(np.add.reduceat(known.astype(np.int64), runs.starts))[::-1]
    order = useful[np.argsort(np.arange(len(useful)) * _GOLDEN_RATIO % 1.0)]
    sizes = (runs.ends - runs.starts)[order]
    chosen = np.isin(runs.run, order[np.cumsum(sizes) - sizes < _MOST_ROWS])
    # One enormous run, such as years of reanalysis, is cut to its latest measured rows.
    later = np.cumsum((chosen & known)[::-1])[::-1]
    return chosen & (later <= 1.1 * _MOST_ROWS)
