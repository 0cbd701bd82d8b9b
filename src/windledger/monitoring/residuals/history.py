"""Daily residuals as a time series: to and from their table, and with variances recalibrated."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.plant import COMPARATORS, EARLIEST_DAY, WEATHER, MonitoredPlant
from windledger.monitoring.residuals import baselines
from windledger.monitoring.residuals.baselines import METRICS, WEEK, Residuals
from windledger.monitoring.residuals.pooling import Estimate, ResidualSeries
from windledger.stats import nan_median

# The correlation between the errors of two comparators.
_BETWEEN_PAIRS = 0.5  # arithmetic: two pairs of like turbines have one turbine in common
_BETWEEN_TURBINES = 0.75  # a judgement: turbines share most of the weather model's error

_WEEK_ENDS = np.arange(0, 180, 3)  # a judgement: the days back at which variances are checked
_MIN_WEEKS = 20  # a third of those
_CHI_SQUARE_MEDIAN = 0.455  # arithmetic: with one degree of freedom


@dataclass(frozen=True)
class ResidualHistory:
    """The residuals of some units on consecutive days from `first_day`."""

    residuals: Residuals
    first_day: int
    comparators: IntArray
    """Units by comparators: the unit that each comparator is, or -1."""
    monitored: BoolArray
    """Units by days: true once the reference period that applies is over."""
    serves_from: IntArray
    """Units by days: the first day of the reference that applies."""
    is_plant: bool = False
    successors: tuple[tuple[int, int, int, int], ...] = ()
    """A unit, one of its comparators, the unit that this becomes, and from which day."""

    @classmethod
    def from_table(cls, plant: MonitoredPlant, table: pa.Table, days: range) -> "ResidualHistory":
        """Return the turbines' history on some days, from rows of residuals_daily."""
        rows = {name: row for row, name in enumerate(plant.rated_kw)}
        shape, calendar = (len(rows), len(days)), np.array(days)
        inside, cells = plant.daily_cells(table, days)
        cells = cells * COMPARATORS + table["comparator"].to_numpy()[inside]
        residuals = baselines.unknown_residuals(*shape)
        for field, values in residuals.items():
            values.ravel()[cells] = table[field].to_numpy()[inside]
        comparators = np.full((len(rows), COMPARATORS), -1)
        monitored, serves_from = np.zeros(shape, bool), np.full(shape, EARLIEST_DAY)
        for name, row in rows.items():
            neighbours = [rows[other] for other in plant.neighbours[name]]
            comparators[row, 1 : 1 + len(neighbours)] = neighbours
            for period in plant.references.get(name, ()):
                served = calendar >= period.serves_from
                monitored[row, served] = calendar[served] > period.end
                serves_from[row, served] = period.serves_from
            # Retirement ends a turbine's episodes as a restart does.
            gone = calendar > plant.last_day(name)
            monitored[row, gone], serves_from[row, gone] = False, plant.last_day(name) + 1
        successors = tuple(
            (rows[name], number, rows[other], since)
            for name in plant.successors
            for number, other, since in plant.comparators(name)
            if since > EARLIEST_DAY
        )
        return cls(residuals, days[0], comparators, monitored, serves_from, successors=successors)

    def series(self, metric: str, kept: BoolArray | None = None) -> ResidualSeries:
        """Return one metric, with all its residuals or only the marked ones."""
        daily = Estimate(self.residuals[f"{metric}_residual"], self.residuals[f"{metric}_variance"])
        return ResidualSeries(
            daily if kept is None else daily.where(kept),
            self.residuals[f"{metric}_slow_variance"],
            _BETWEEN_TURBINES if self.is_plant else _BETWEEN_PAIRS,
        )

    def recalibrated(self, day: int) -> "ResidualHistory":
        """Raise the variances of comparators that were noisier before `day` than in training.

        The median squared step from week to week is used, so that a fault does not count as noise.
        """
        residuals = dict(self.residuals)
        units, ends = np.arange(len(self.monitored))[:, None], day - self.first_day - _WEEK_ENDS
        for metric in METRICS:
            series = self.series(metric)
            week, before = (series.mean(units, end - WEEK, end) for end in (ends, ends - WEEK))
            squares = week.minus(before).z_score ** 2
            known = np.isfinite(squares).sum(axis=1) >= _MIN_WEEKS
            factor = np.maximum(nan_median(squares, axis=1) / _CHI_SQUARE_MEDIAN, 1)
            for name in (f"{metric}_variance", f"{metric}_slow_variance"):
                residuals[name] = residuals[name] * np.where(known, factor, 1)[:, None]
        return replace(self, residuals=residuals)

    def of_plant(self) -> "ResidualHistory":
        """Return the plant as one unit. Each turbine against the weather is one comparator."""

        def as_comparators(values: FloatArray) -> FloatArray:
            return np.pad(values[..., WEATHER].T, ((0, 0), (1, 0)), constant_values=np.nan)[None]

        residuals = {name: as_comparators(values) for name, values in self.residuals.items()}
        # A turbine that is still in its reference period has a model that depends on later days.
        residuals["curve_slow_variance"][0, :, 1:][~self.monitored.T] = np.nan
        energy = residuals["unconstrained_kwh"]
        energy[..., WEATHER] = np.nansum(energy, axis=-1)
        modelled = np.isfinite(self.residuals["curve_slow_variance"][..., WEATHER])
        count = (self.monitored & modelled).sum(axis=0)
        monitored = (count >= 2) & (2 * count >= modelled.sum(axis=0))
        # The plant's reference counts as restarted once that of most turbines is.
        serves_from = np.sort(self.serves_from, axis=0)[None, (len(modelled) - 1) // 2]
        no_units = np.full((1, len(modelled) + 1), -1)
        return ResidualHistory(
            residuals, self.first_day, no_units, monitored[None], serves_from, is_plant=True
        )


def residual_table(plant: MonitoredPlant, residuals: Residuals, days: range) -> pa.Table:
    """Return the rows of residuals_daily: one wherever a baseline applies."""
    applies = np.isfinite(residuals["serves_from_days"])
    cell, comparator = np.divmod(np.flatnonzero(applies), COMPARATORS)
    keys = {name: values.take(cell) for name, values in plant.daily_keys(days).items()}
    fields = {name: values[applies] for name, values in residuals.items()}
    return pa.table(keys | {"comparator": comparator} | fields)
