"""The reference forecasts that skill is measured against: climatology, persistence, power curve."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.forecast.base import Forecaster, TrainingData
from windledger.forecast.distribution import at_levels, between_rows, binned_quantiles
from windledger.forecast.inputs import History, Runs
from windledger.timegrid import DAY_S, HOUR_S

_AGES_H = (0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72, 120)  # a grid up to the five-day horizon


@dataclass(eq=False, kw_only=True)
class Climatology(Forecaster):
    """The distribution of all past power, whatever the weather."""

    name = "climatology"
    _reads_weather = False
    _least_hours = 1

    def _fit(self, training: TrainingData) -> None:
        self.quantiles_ = np.quantile(training.power.values, self._levels)
        self.mean_ = float(training.power.values.mean())

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        return np.tile(self.quantiles_, (len(runs), 1))

    def _mean(self, runs: Runs, recent: History) -> FloatArray:
        return np.full(len(runs), self.mean_)


@dataclass(eq=False, kw_only=True)
class Persistence(Climatology):
    """The last measured power, spread by how far power has moved over as many hours.

    A run with no measurement in the two days before its issue gets climatology.
    """

    name = "persistence"

    def _fit(self, training: TrainingData) -> None:
        super()._fit(training)
        power = training.power
        ages, spreads = [0.0], [np.zeros(len(self._levels))]
        for age_h in _AGES_H:
            change = power.at(power.times + int(age_h * HOUR_S)) - power.values
            change = change[np.isfinite(change)]
            if len(change):
                ages.append(age_h)
                # Both signs of every change, so that the median stays on the last value.
                spreads.append(np.quantile(np.append(change, -change), self._levels))
        self.ages_h_, self.spreads_ = np.array(ages), np.array(spreads)

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        age_h, last = _last_power(runs, recent)
        values = last[:, None] + between_rows(self.spreads_, self.ages_h_, age_h)
        return np.where(np.isfinite(values), values, self.quantiles_)

    def _mean(self, runs: Runs, recent: History) -> FloatArray:
        return np.nan_to_num(_last_power(runs, recent)[1], nan=self.mean_)


def _last_power(runs: Runs, recent: History) -> tuple[FloatArray, FloatArray]:
    """Return each row's hours since the last measurement, and that measurement if it is fresh."""
    times, values = recent.before(runs.issued)
    fresh = runs.issued - times <= 2 * DAY_S
    return np.abs(runs.valid - times) / HOUR_S, np.where(fresh, values, np.nan)


@dataclass(eq=False, kw_only=True)
class PowerCurve(Forecaster):
    """Past power in equally filled bins of the forecast wind speed, interpolated between bins."""

    n_bins: int = 25

    name = "power_curve"

    def check_options(self) -> None:
        super().check_options()
        self._require_whole("n_bins", 2)

    def _fit(self, training: TrainingData) -> None:
        known = np.isfinite(training.target)
        speed, power = np.hypot(*training.runs.site_wind[known].T), training.target[known]
        self.speeds_ms_, self.table_ = binned_quantiles(speed, power, self.n_bins)

    def _quantiles(self, runs: Runs, recent: History, levels: FloatArray) -> FloatArray:
        speed = np.hypot(*runs.site_wind.T)
        return at_levels(between_rows(self.table_, self.speeds_ms_, speed), levels)
