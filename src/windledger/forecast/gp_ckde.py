"""Gaussian processes and conditional kernel density estimation (VENTOS manual, section 2.1)."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.forecast.base import Forecaster, TrainingData
from windledger.forecast.distribution import at_levels, between_rows, histogram_quantiles
from windledger.forecast.errors import ForecastError
from windledger.forecast.inputs import History, Runs
from windledger.forecast.learners.features import has_real_leads
from windledger.forecast.learners.folds import assign_folds, count_hours
from windledger.forecast.learners.gaussian_process import GaussianProcess
from windledger.forecast.learners.kernel_density import ConditionalDensity
from windledger.schemas.limits import FASTEST_MODEL_WIND_MS

_MOST_ROWS, _SAMPLES_AT_ONCE = 40_000, 1_000_000  # bound the time of a fit, and memory
# Hours between independent errors: a judgement, prime to 24 so that samples meet every hour.
_ERROR_MEMORY_H = 11


@dataclass(eq=False, kw_only=True)
class GpCkde(Forecaster):
    """Gaussian processes turn forecast wind into a distribution of measured wind, a conditional
    kernel density turns measured wind into one of power, and Monte Carlo joins the two."""

    n_samples: int = 1000

    name = "gp_ckde"

    def check_options(self) -> None:
        super().check_options()
        self._require_whole("n_samples", 1)

    def _fit(self, training: TrainingData) -> None:
        rng = np.random.default_rng(self.seed)
        measured = (np.abs(training.runs.observed) < FASTEST_MODEL_WIND_MS).all(axis=1)
        rows = np.flatnonzero(measured & np.isfinite(training.target))
        runs, power = training.runs.rows(rows), training.target[rows]
        if count_hours(runs.valid) < self._least_hours:
            raise ForecastError(
                f"gp_ckde needs at least {self._least_hours} hours of measured wind with power, "
                f"and has {count_hours(runs.valid)}. Pass observed_wind with u_ms and v_ms "
                "(a plant needs wind_direction in its SCADA), or choose another model."
            )
        times, once = np.unique(runs.valid, return_index=True)
        half = assign_folds(times) % 2 == 0
        self.density_ = ConditionalDensity.learn(runs.observed[once], power[once], half)
        runs = runs.rows(np.sort(rng.permutation(len(runs))[:_MOST_ROWS]))
        order = np.argsort(runs.valid, kind="stable")
        independent = max(count_hours(runs.valid) // _ERROR_MEMORY_H, self._least_hours // 2)
        # The processes model what a straight line leaves, so an unseen wind follows that line.
        wind = runs.site_wind[order]
        self.trend_ = np.linalg.lstsq(wind, runs.observed[order], rcond=1e-6)[0]
        rest = runs.observed[order] - wind @ self.trend_
        self.processes_ = [GaussianProcess.learn(wind, y, independent) for y in rest.T]
        # A weather model's error grows with lead, so each day ahead has its own noise.
        squares = (runs.observed - self._corrected(runs)[0]) ** 2
        day = np.maximum(np.ceil(runs.lead_h / 24), 1) * has_real_leads(runs)
        days = [day == number for number in np.unique(day)]
        days = [rows for rows in days if rows.mean() > 0.02]
        self.leads_h_ = np.array([runs.lead_h[rows].mean() for rows in days])
        self.noise_ = np.array([squares[rows].mean(axis=0) for rows in days])

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        mean, std = self.wind_distribution(runs)
        # Every row uses the same draws, so its forecast does not depend on the rows beside it.
        draws = np.random.default_rng(self.seed).standard_normal((-(-self.n_samples // 2), 2))
        draws = np.concatenate([draws, -draws])[: self.n_samples]
        batches = min(len(runs), 1 + len(runs) * self.n_samples // _SAMPLES_AT_ONCE)
        grids = [
            histogram_quantiles(self.density_.mixture(mean[rows, None] + std[rows, None] * draws))
            for rows in np.array_split(np.arange(len(runs)), batches)
        ]
        return at_levels(np.concatenate(grids), levels)

    def wind_distribution(self, runs: Runs) -> tuple[FloatArray, FloatArray]:
        """Return the first stage: the mean and standard deviation of the measured (u, v), m/s."""
        mean, variance = self._corrected(runs)
        return mean, np.sqrt(variance + between_rows(self.noise_, self.leads_h_, runs.lead_h))

    def _corrected(self, runs: Runs) -> tuple[FloatArray, FloatArray]:
        """Return the mean of the measured (u, v), and the variance of that mean."""
        wind = runs.site_wind
        means, variances = zip(*(process(wind) for process in self.processes_), strict=True)
        return wind @ self.trend_ + np.column_stack(means), np.column_stack(variances)
