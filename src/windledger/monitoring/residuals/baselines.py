"""Normal-behaviour models of a turbine against each comparator, and daily residuals from them.

There are three metrics, all natural logarithms of ratios. *curve* is measured over expected power,
less the neighbour's. *power* is the turbine's power over the neighbour's, and uses no anemometer.
A real loss lowers both; an anemometer that reads high lowers only the first. Both are averaged into
days by inverse variance, below rated power. *energy* is curve weighted by energy, at all loads.
A day's variance is calibrated on out-of-sample residuals, and inflated for autocorrelation.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.monitoring.plant import COMPARATORS, MonitoredPlant, ScheduledBaseline
from windledger.monitoring.residuals import regression
from windledger.monitoring.residuals.aggregation import HourlyMeans
from windledger.monitoring.residuals.regression import SCALE_WIDTH, winsorized_variance
from windledger.stats import ratio

METRICS = ("curve", "power", "energy")
FIELDS = (
    *(f"{name}_{part}" for name in METRICS for part in ("residual", "variance", "slow_variance")),
    *("energy_inflation", "unconstrained_kwh", "elasticity", "serves_from_days"),
    *("reference_level", "weather_effect"),
)
Residuals = dict[str, FloatArray]
"""The `FIELDS` of the table residuals_daily as turbines by days by comparators, NaN if unknown."""

WEEK = 7

# Judgements, checked on La Haute Borne. Load is expected power as a share of rated power.
_MIN_LOAD = 0.02  # below it, ratios are mostly noise
_PARTIAL_LOAD = ((0.8, 0.95), (1, 0))  # weight by load: at rated power, a loss no longer shows
_MIN_HOURS, _MIN_DAYS = 48, 7  # of training data
_CLIP = 3.0  # standard deviations from the day's mean at which an hour is winsorized
_PRIOR_HOURS = 6.0  # the weight of the modelled hourly variance against a day's own
_LOAD_BINS = 10
_DEFAULT_ELASTICITY = 2.8  # a little under the cube law
_WEEKS_OF_A_YEAR = 48  # some are always lost
_UNSEEN_SEASONS_VARIANCE = 0.012**2  # the slow variance that training on no season would add
# Without a temperature, air density moves power below rated by about 1 % for every 3 K.
_SEASONS_FROM = 0.75  # the share of a year from which the annual harmonic is fitted
_DENSITY_VARIANCE = 0.025**2  # that of the seasons' density, where no harmonic allows for it
_ANOMALY_VARIANCE = 0.018**2  # what is left with it, since no two summers are alike
_SEASON_DAYS = 30  # days that share one such error
_DAY_EFFECT = 0.5  # the variance that a day's hours share, over a median day's nominal variance
_MIN_DAILY_SD = 0.002
_PRIOR_INFLATION, _PRIOR_WEEKS = 1.5, 3  # what the inflation is shrunk toward, and with what weight
_SLOW_SD = 0.45  # of the standard deviation of a week's mean

_Pair = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class DailyNoise:
    """Variance components of daily residuals. A *nominal* variance takes hours as independent."""

    factor: float
    floor: float
    """The variance that a day keeps however many hours it has."""
    inflation: float
    """The factor by which autocorrelation between days raises the variance of their mean."""
    slow_variance: float
    """The variance of low-frequency noise, which no amount of averaging removes."""

    def variance(self, nominal: FloatArray) -> FloatArray:
        """Return the variance of single days from their nominal variance."""
        return self.factor * nominal + self.floor


@dataclass(frozen=True)
class MetricModel:
    """The regression coefficients of one metric's hourly mean and log scale, and its noise."""

    mean: FloatArray
    log_scale: FloatArray
    noise: DailyNoise


@dataclass(frozen=True)
class Baseline:
    """The frozen model of a turbine against one comparator."""

    curve: MetricModel
    power: MetricModel | None
    """None against the weather alone."""
    energy_offset: float
    energy_noise: DailyNoise
    uses_direction: bool
    """Whether most training hours had a wind direction, so that the model holds the wakes."""
    elasticity: float
    """The % by which the curve metric falls when the wind reads 1 % higher."""
    year_share: float
    """The share of a year that the training data cover."""
    uses_season: bool
    """Whether the season stands in for temperature."""
    standard_air: bool
    """Whether most training hours had no air density, from any source."""
    load_profile: list[float]
    """Predicted over expected energy in each bin of load, in the training data's own weather."""

    def to_json(self) -> str:
        """Return the model as text."""
        return json.dumps(asdict(self), default=lambda values: values.round(6).tolist())

    @classmethod
    def from_json(cls, text: str) -> "Baseline":
        """Return a stored model."""
        stored = json.loads(text)
        for metric in ("curve", "power"):
            if model := stored[metric]:
                mean, log_scale = np.array(model["mean"]), np.array(model["log_scale"])
                stored[metric] = MetricModel(mean, log_scale, DailyNoise(**model["noise"]))
        return cls(**stored | {"energy_noise": DailyNoise(**stored["energy_noise"])})


def fit_baselines(
    plant: MonitoredPlant,
    turbine_ids: Sequence[str],
    hours: HourlyMeans,
    schedule: Sequence[ScheduledBaseline],
) -> dict[ScheduledBaseline, Baseline]:
    """Fit the scheduled baselines that have enough data. `turbine_ids` name the rows of `hours`."""
    sharing_a_design, fitted = defaultdict(list), {}
    for entry in schedule:
        sharing_a_design[entry.turbine_id, entry.training].append(entry)
    for (name, days), entries in sharing_a_design.items():
        if not len((training := hours.between(*days)).day):
            continue
        deep = training.deep_shortfall | training.deep_day
        training = replace(training, power=np.where(deep, np.nan, training.power))
        rows = [turbine_ids.index(other) for other in (name, *plant.neighbours[name])]
        design = regression.design_matrix(training, rows[0], rows[1:])
        weeks = len(np.unique(training.day[np.isfinite(training.power[rows[0]])] // WEEK))
        for entry in entries:
            pair = _PairedHours(training, design, rows[0], [turbine_ids.index(entry.other)])
            if baseline := pair.fit(min(1.0, weeks / _WEEKS_OF_A_YEAR)):
                fitted[entry] = baseline
    return fitted


def unknown_residuals(turbines: int, days: int) -> Residuals:
    """Return residuals that are all NaN."""
    return {name: np.full((turbines, days, COMPARATORS), np.nan) for name in FIELDS}


def daily_residuals(
    plant: MonitoredPlant, hours: HourlyMeans, baselines: Mapping[ScheduledBaseline, Baseline]
) -> Residuals:
    """Return the residuals of the whole plant's `hours`, on the days that each baseline applies."""
    days = np.arange(hours.day[0], hours.day[-1] + 1)
    row_of = {name: row for row, name in enumerate(plant.rated_kw)}
    residuals, by_turbine = unknown_residuals(len(row_of), len(days)), defaultdict(list)
    for entry in baselines:
        by_turbine[entry.turbine_id].append(entry)
    for name, entries in by_turbine.items():
        rows = [row_of[other] for other in (name, *plant.neighbours[name])]
        design = regression.design_matrix(hours, rows[0], rows[1:])
        pairs = _PairedHours(hours, design, rows[0], [row_of[e.other] for e in entries])
        energy = np.bincount(hours.day - days[0], hours.energy_kwh[rows[0]]).astype(float)
        for entry, found in zip(entries, pairs.apply([baselines[e] for e in entries]), strict=True):
            found |= {"unconstrained_kwh": energy, "serves_from_days": entry.serves_from}
            applied = np.any([(days >= a) & (days <= b) for a, b in entry.applied], axis=0)
            for field, values in found.items():
                np.copyto(residuals[field][rows[0], :, entry.comparator], values, where=applied)
    return residuals


def fit_daily_noise(daily: FloatArray, nominal: FloatArray) -> DailyNoise | None:
    """Fit the noise of out-of-sample residuals of consecutive days, or return None if too few."""
    known = np.isfinite(daily)
    if (count := int(known.sum())) < _MIN_DAYS:
        return None
    shared = _DAY_EFFECT * float(np.median(nominal[known]))
    factor = winsorized_variance(daily[known] / np.sqrt(nominal[known] + shared))
    factor *= 1 + WEEK / count  # a variance estimated from few days may well be too small
    floor = factor * shared + _MIN_DAILY_SD**2
    variance = factor * nominal + floor
    inflation = _variance_inflation(daily, variance)
    weekly_variance = inflation / (WEEK * float(np.mean(1 / variance[known])))
    return DailyNoise(factor, floor, inflation, _SLOW_SD**2 * weekly_variance)


def _variance_inflation(daily: FloatArray, variance: FloatArray) -> float:
    """Use differences of successive weekly means (Allan variance), which one step hardly moves."""
    weight = np.where(np.isfinite(daily), 1 / variance, 0)
    weights = np.convolve(weight, np.ones(WEEK), "valid")
    means = ratio(np.convolve(np.nan_to_num(daily) * weight, np.ones(WEEK), "valid"), weights)
    variances = ratio(np.ones_like(weights), weights)
    steps = (means[WEEK:] - means[:-WEEK]) / np.sqrt(variances[WEEK:] + variances[:-WEEK])
    steps = steps[np.isfinite(steps)]
    weeks = len(steps) / WEEK
    observed = weeks * winsorized_variance(steps) if weeks else 0.0
    return max(1.0, (observed + _PRIOR_WEEKS * _PRIOR_INFLATION) / (weeks + _PRIOR_WEEKS))


def _seasonal_variances(baseline: Baseline, standard_air: FloatArray) -> _Pair:
    """Return what unknown seasons add to the slow and to the daily variance against the weather.

    `standard_air` is the share of each day's hours without a density. Days on which a thermometer
    has failed or been added are off by the season, so they get little weight in any later mean.
    """
    unseen = 1 - baseline.year_share
    slow = _UNSEEN_SEASONS_VARIANCE * unseen
    if baseline.standard_air:
        slow += _ANOMALY_VARIANCE if baseline.uses_season else _DENSITY_VARIANCE
    changed = _DENSITY_VARIANCE * (standard_air - baseline.standard_air) ** 2
    return slow + changed, _SEASON_DAYS * changed


class _PairedHours:
    """The hours in which a turbine and a comparator both ran, for one comparator after another.

    `others` are the comparators' rows. The turbine's own `row` stands for the weather alone.
    """

    def __init__(self, hours: HourlyMeans, design: FloatArray, row: int, others: list[int]) -> None:
        power, expected = hours.power[[row, *others]], hours.expected[[row, *others]]
        usable = (expected > _MIN_LOAD) & (power > _MIN_LOAD / 4)
        log_power, log_load = np.log(np.where(usable, [power, expected], 1))
        both = usable[0] & usable[1:]
        self._is_neighbour = np.array(others) != row
        deep = hours.deep_shortfall[others] | hours.deep_day[others]
        both &= ~(deep & self._is_neighbour[:, None])
        self._pair, self._hour = np.nonzero(both)
        self._standard_air = hours.standard_air[row, self._hour].astype(float)
        self._design = design
        self._length = int(hours.day[-1] - hours.day[0] + 1)
        self._days = self._length * len(others)
        self._day = self._pair * self._length + hours.day[self._hour] - hours.day[0]
        deviation = log_power - log_load
        self._curve = (deviation[0] - deviation[1:] * self._is_neighbour[:, None])[both]
        self._power = (log_power[0] - log_power[1:])[both]
        self._output, self._load = power[0, self._hour], expected[0, self._hour]
        self._wind_ms = hours.wind_ms[row, self._hour]
        self._partial = np.interp(np.maximum(expected[0], expected[1:])[both], *_PARTIAL_LOAD)
        # A deep shortfall has an alert of its own, and counts only in the energy metric. Once it
        # has lasted, sound neighbours can still tell a loss from an anemometer; the weather cannot.
        self._partial *= ~(hours.deep_shortfall[row] | deep)[both]

    def fit(self, year_share: float) -> Baseline | None:
        """Fit the baseline against a single comparator, or return None if the hours are too few."""
        if len(self._day) < _MIN_HOURS or len(np.unique(self._day)) < _MIN_DAYS:
            return None
        design = self._design[self._hour]
        # Neighbours share the seasons, and a part of a year cannot tell them from a trend.
        seasonal = year_share >= _SEASONS_FROM and not self._is_neighbour.any()
        seasonal = seasonal and bool(regression.has_season(design).mean() > 0.5)
        design[:, regression.SEASON_COLUMNS] *= seasonal
        curve, residual, scale = self._fit_metric(design, self._curve)
        energy, nominal = self._energy_means(residual, scale)
        offset = float(np.log(self._output.sum() / (self._output @ np.exp(-residual))))
        noise = fit_daily_noise(energy - offset, nominal)
        if curve is None or noise is None:
            return None
        power = self._fit_metric(design, self._power)[0] if self._is_neighbour.all() else None
        directed = bool(regression.has_direction(design).mean() > 0.5)
        elasticity = self._elasticity(scale)
        profile = self._load_profile(self._output * np.exp(offset - residual))
        air = year_share, seasonal, bool(self._standard_air.mean() > 0.5)
        return Baseline(curve, power, offset, noise, directed, elasticity, *air, profile)

    def apply(self, baselines: Sequence[Baseline]) -> list[dict[str, FloatArray | float]]:
        """Return, for each comparator's baseline, the `FIELDS` that it determines, by day."""
        residual, scale = self._residuals(self._curve, [b.curve for b in baselines])
        curve, energy = self._weighted_means(residual, scale), self._energy_means(residual, scale)
        level, effect = self._weather_effects(residual, baselines)
        residual, scale = self._residuals(self._power, [b.power or b.curve for b in baselines])
        # Without a direction the wakes cannot be predicted, so such hours get thrice the scale.
        directed = np.array([baseline.uses_direction for baseline in baselines])[self._pair]
        scale *= 1 + 2 * directed * (1 - regression.has_direction(self._design)[self._hour])
        power = self._weighted_means(residual, scale)
        standard_air = np.nan_to_num(ratio(self._sums(self._standard_air), self._sums(None)))
        results = []
        for pair, baseline in enumerate(baselines):
            days = slice(pair * self._length, (pair + 1) * self._length)
            # Neighbours share the seasons, but the weather model knows only those that it saw.
            unseen, changed = np.zeros((2, self._length))
            if not self._is_neighbour[pair]:
                unseen, changed = _seasonal_variances(baseline, standard_air[days])
            found: dict[str, FloatArray | float] = {
                "energy_inflation": baseline.energy_noise.inflation,
                "elasticity": baseline.elasticity,
                "reference_level": level[days],
                "weather_effect": effect[days] + baseline.energy_offset,
            }
            for metric, (mean, nominal), noise, offset in (
                ("curve", curve, baseline.curve.noise, 0.0),
                ("power", power, baseline.power.noise if baseline.power else None, 0.0),
                ("energy", energy, baseline.energy_noise, baseline.energy_offset),
            ):
                if noise:
                    found[f"{metric}_residual"] = mean[days] - offset
                    variance = noise.variance(nominal[days]) * noise.inflation
                    found[f"{metric}_variance"] = variance + changed
                    found[f"{metric}_slow_variance"] = noise.slow_variance + unseen
            results.append(found)
        return results

    def _fit_metric(
        self, design: FloatArray, target: FloatArray
    ) -> tuple[MetricModel | None, FloatArray, FloatArray]:
        """Return a metric's model, and each hour's out-of-sample residual and its scale."""
        # Hours at rated power scatter so little that they would otherwise decide the whole fit.
        importance = np.maximum(self._partial, 0.05)
        mean, log_scale, residual = regression.fit_additive(design, target, importance, self._day)
        scale = np.exp(design[:, :SCALE_WIDTH] @ log_scale)
        noise = fit_daily_noise(*self._weighted_means(residual, scale))
        return MetricModel(mean, log_scale, noise) if noise else None, residual, scale

    def _residuals(self, target: FloatArray, models: Sequence[MetricModel]) -> _Pair:
        """Return each hour's residual and its scale."""
        mean = np.array([model.mean for model in models]) @ self._design.T
        log_scale = np.array([m.log_scale for m in models]) @ self._design[:, :SCALE_WIDTH].T
        return target - mean[self._pair, self._hour], np.exp(log_scale[self._pair, self._hour])

    def _elasticity(self, scale: FloatArray) -> float:
        """Return the power curve's log-log slope, weighted as the curve metric weights hours."""
        load, wind = np.log(self._load), np.log(np.maximum(self._wind_ms, 0.1))
        bins = (_LOAD_BINS * self._load).astype(int)
        counts = np.bincount(bins)
        filled = counts >= 3
        loads, winds = (np.bincount(bins, log)[filled] / counts[filled] for log in (load, wind))
        if len(loads) < 2:
            return _DEFAULT_ELASTICITY
        slopes = np.clip(np.diff(loads) / np.maximum(np.diff(winds), 1e-3), 0.3, 6)
        local = np.interp(load, (loads[1:] + loads[:-1]) / 2, slopes)
        return float(np.average(local, weights=self._partial / scale**2 + 1e-9))

    def _load_profile(self, predicted: FloatArray) -> list[float]:
        """Return the ratio in each bin of load. An empty bin takes that of the bins beside it."""
        bins, every = self._load_bins(), np.arange(_LOAD_BINS)
        ratios = ratio(*(np.bincount(bins, v).astype(float) for v in (predicted, self._load)))
        filled = np.flatnonzero(np.isfinite(ratios))
        return [round(float(value), 6) for value in np.interp(every, filled, ratios[filled])]

    def _weather_effects(self, residual: FloatArray, baselines: Sequence[Baseline]) -> _Pair:
        """Return each day's log of usual over expected energy, and of predicted over usual."""
        profiles = np.array([baseline.load_profile for baseline in baselines])
        usual = self._sums(self._load * profiles[self._pair, self._load_bins()])
        predicted = self._sums(self._output * np.exp(-residual))
        return np.log(ratio(usual, self._sums(self._load))), np.log(ratio(predicted, usual))

    def _load_bins(self) -> IntArray:
        return np.asarray(np.minimum(_LOAD_BINS * self._load, _LOAD_BINS - 1), np.int64)

    def _sums(self, values: FloatArray | None) -> FloatArray:
        return np.bincount(self._day, values, self._days).astype(float)

    def _weighted_means(self, residual: FloatArray, scale: FloatArray) -> _Pair:
        """Return each day's inverse-variance mean at partial load, and its nominal variance."""
        weight = self._partial / scale**2
        nominal = ratio(np.ones(self._days), self._sums(weight))
        mean = self._sums(weight * residual) * nominal
        # Clipping around the day's own mean limits outliers and keeps a large fault's full size.
        for _ in range(2):
            centre = np.nan_to_num(mean)[self._day]
            clipped = np.clip(residual, centre - _CLIP * scale, centre + _CLIP * scale)
            mean = self._sums(weight * clipped) * nominal
        # A day whose hours disagree had unusual flow, so its mean is less certain too.
        chi_square = self._sums(weight * (clipped - centre) ** 2) + _PRIOR_HOURS
        return mean, nominal * chi_square / (self._sums(self._partial) + _PRIOR_HOURS)

    def _energy_means(self, residual: FloatArray, scale: FloatArray) -> _Pair:
        """Return the log of each day's measured over predicted energy, and its nominal variance."""
        predicted = self._output * np.exp(-residual)
        total = self._sums(predicted)
        nominal = ratio(self._sums((predicted * scale) ** 2), total**2)
        return np.log(ratio(self._sums(self._output), total)), nominal
