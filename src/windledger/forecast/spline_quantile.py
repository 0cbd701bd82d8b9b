"""Additive quantile regression on B-splines of the forecast wind (VENTOS manual, section 2.2)."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.forecast.base import Forecaster, TrainingData
from windledger.forecast.inputs import History, Runs
from windledger.forecast.learners.quantile_regression import regress_quantiles

_DEGREE = 3
_MOST_ROWS = 100_000  # bounds the time of a fit


@dataclass(eq=False, kw_only=True)
class SplineQuantile(Forecaster):
    """Each quantile is a constant plus a cubic spline in u plus one in v (equation 24).

    `coefficients_` has a column for each quantile: the constant, then u's splines, then v's.
    """

    n_splines: int = 10

    name = "spline_quantile"

    def check_options(self) -> None:
        super().check_options()
        self._require_whole("n_splines", _DEGREE)

    def _fit(self, training: TrainingData) -> None:
        rows = np.flatnonzero(np.isfinite(training.target))
        if len(rows) > _MOST_ROWS:
            rows = np.random.default_rng(self.seed).choice(rows, _MOST_ROWS, replace=False)
        wind, power = training.runs.site_wind[rows], training.target[rows]
        self.knots_ms_ = np.quantile(wind, np.linspace(0, 1, self.n_splines - 1), axis=0).T
        design = self._design(wind)
        self.coefficients_ = regress_quantiles(design, power, self._levels)
        self.mean_coefficients_ = np.linalg.lstsq(design, power, rcond=1e-9)[0]

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        return self._design(runs.site_wind) @ self.coefficients_

    def _mean(self, runs: Runs, recent: History) -> FloatArray:
        mean: FloatArray = self._design(runs.site_wind) @ self.mean_coefficients_
        return mean

    def _design(self, wind: FloatArray) -> FloatArray:
        splines = [_splines(x, knots) for x, knots in zip(wind.T, self.knots_ms_, strict=True)]
        return np.column_stack([np.ones(len(wind)), *splines])


def _splines(x: FloatArray, knots: FloatArray) -> FloatArray:
    """Return the B-splines but the first, which the constant replaces; flat beyond the knots."""
    from scipy.interpolate import BSpline

    # Rounded or constant wind repeats a knot, and a spline needs them apart.
    knots = knots + 1e-9 * np.arange(len(knots))
    padded = np.pad(knots, _DEGREE, mode="edge")
    matrix = BSpline.design_matrix(np.clip(x, knots[0], knots[-1]), padded, _DEGREE)
    splines: FloatArray = matrix.toarray()[:, 1:]
    return splines
