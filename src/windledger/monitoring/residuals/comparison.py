"""A frozen model of how a turbine compares with one witness: a neighbour, or the weather alone.

There are two views, both logarithms of ratios. The *curve* view is measured over expected power,
less the neighbour's. The *power* view is the turbine's power over the neighbour's, and uses no
anemometer. A real loss lowers both. An anemometer that reads high lowers only the first.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.residuals.conditions import SCATTER_WIDTH, has_direction, penalty
from windledger.monitoring.residuals.hours import Hours
from windledger.monitoring.residuals.noise import MIN_DAYS, Noise, measure_noise
from windledger.monitoring.robust import mean_square
from windledger.stats import ratio

_LEAST_LOAD = 0.02
_KNEE = (0.8, 0.95)  # over these loads a turbine's power stops telling how well it works
_MIN_HOURS = 48
_LOAD_BINS = 10
_FOLDS = 4
_FOLD_DAYS = 14
_HUBER = 2.0
_CLIP = 3.0
_PRIOR_HOURS = 6.0
_LEAST_SCATTER = 0.003
_USUAL_ELASTICITY = 2.8

_Arrays = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class Daily:
    """One view's residual on consecutive days, NaN where there is none."""

    value: FloatArray
    variance: FloatArray
    noise: Noise


@dataclass(frozen=True)
class View:
    """The usual value of a log ratio, and the logarithm of its hourly scatter."""

    mean: FloatArray
    scatter: FloatArray
    noise: Noise


@dataclass(frozen=True)
class Comparison:
    """All that the reference period taught about a turbine and one witness."""

    curve: View
    power: View | None
    energy_offset: float
    energy_noise: Noise
    directed: bool
    """Whether the wind direction was known, so that hours without one say little about wakes."""
    elasticity: float
    """The % by which the curve view falls when the wind reads 1 % higher."""

    def to_json(self) -> str:
        """Return the model as text."""
        return json.dumps(asdict(self), default=lambda values: values.round(6).tolist())

    @classmethod
    def from_json(cls, text: str) -> "Comparison":
        """Return a stored model."""
        held = json.loads(text)
        for name in ("curve", "power"):
            if view := held[name]:
                mean, scatter = np.array(view["mean"]), np.array(view["scatter"])
                held[name] = View(mean, scatter, Noise(**view["noise"]))
        return cls(**held | {"energy_noise": Noise(**held["energy_noise"])})


class Pairing:
    """The usable hours of a turbine beside each of some witnesses, one witness after another."""

    def __init__(
        self, hours: Hours, columns: FloatArray, row: int, others: Sequence[int | None]
    ) -> None:
        """`others` are the rows of neighbours, or None for the weather alone."""
        rows = [row if other is None else other for other in others]
        power, expected = hours.power[[row, *rows]], hours.expected[[row, *rows]]
        usable = (expected > _LEAST_LOAD) & (power > _LEAST_LOAD / 4)
        log_power, log_load = np.log(np.where(usable, [power, expected], 1))
        both = usable[0] & usable[1:]
        self._witness, self._hour = np.nonzero(both)
        self._paired = np.array([other is not None for other in others])
        self._columns = columns
        self._length = int(hours.day[-1] - hours.day[0] + 1)
        self._days = self._length * len(rows)
        self._day = self._witness * self._length + hours.day[self._hour] - hours.day[0]
        deviation = log_power - log_load
        self._curve = (deviation[0] - deviation[1:] * self._paired[:, None])[both]
        self._power = (log_power[0] - log_power[1:])[both]
        self._output, self._load = power[0, self._hour], expected[0, self._hour]
        self._wind_ms = hours.wind_ms[row, self._hour]
        self._partial = np.interp(np.maximum(expected[0], expected[1:])[both], _KNEE, (1, 0))

    def fit(self) -> Comparison | None:
        """Learn the comparison with a single witness from these hours, if they are enough."""
        if len(self._day) < _MIN_HOURS or len(np.unique(self._day)) < MIN_DAYS:
            return None
        columns = self._columns[self._hour]
        curve, residual, scatter = self._fit_view(columns, self._curve)
        shortfall, nominal = self._energy_means(residual, scatter)
        offset = float(np.log(self._output.sum() / (self._output @ np.exp(-residual))))
        energy_noise = measure_noise(shortfall - offset, nominal)
        if curve is None or energy_noise is None:
            return None
        power = self._fit_view(columns, self._power)[0] if self._paired.all() else None
        directed = bool(has_direction(columns).mean() > 0.5)
        return Comparison(curve, power, offset, energy_noise, directed, self._elasticity(scatter))

    def judge(self, models: Sequence[Comparison]) -> list[dict[str, Daily]]:
        """Return each witness's daily residuals in the curve and power views, and in energy."""
        residual, scatter = self._residuals(self._curve, [model.curve for model in models])
        curve, energy = (
            self._precise_means(residual, scatter),
            self._energy_means(residual, scatter),
        )
        residual, scatter = self._residuals(self._power, [m.power or m.curve for m in models])
        directed = np.array([model.directed for model in models])[self._witness]
        scatter *= 1 + 2 * directed * (1 - has_direction(self._columns)[self._hour])
        power = self._precise_means(residual, scatter)

        def daily(means: _Arrays, witness: int, noise: Noise, offset: float = 0.0) -> Daily:
            value, nominal = (part.reshape(-1, self._length)[witness] for part in means)
            return Daily(value - offset, noise.variance(nominal), noise)

        return [
            {
                "curve": daily(curve, witness, model.curve.noise),
                "energy": daily(energy, witness, model.energy_noise, model.energy_offset),
                **({"power": daily(power, witness, model.power.noise)} if model.power else {}),
            }
            for witness, model in enumerate(models)
        ]

    def _residuals(self, ratios: FloatArray, views: Sequence[View]) -> _Arrays:
        """Return each hour's residual and its usual size."""
        usual = np.array([view.mean for view in views]) @ self._columns.T
        size = np.array([view.scatter for view in views]) @ self._columns[:, :SCATTER_WIDTH].T
        return ratios - usual[self._witness, self._hour], np.exp(size[self._witness, self._hour])

    def _elasticity(self, scatter: FloatArray) -> float:
        """Return the curve's slope in logarithms, weighted as the curve view weights the hours."""
        load, wind = np.log(self._load), np.log(np.maximum(self._wind_ms, 0.1))
        bins = (_LOAD_BINS * self._load).astype(int)
        counts = np.bincount(bins)
        filled = counts >= 3
        loads, winds = (np.bincount(bins, log)[filled] / counts[filled] for log in (load, wind))
        if len(loads) < 2:
            return _USUAL_ELASTICITY
        slopes = np.clip(np.diff(loads) / np.maximum(np.diff(winds), 1e-3), 0.3, 6)
        local = np.interp(load, (loads[1:] + loads[:-1]) / 2, slopes)
        return float(np.average(local, weights=self._partial / scatter**2 + 1e-9))

    def _fit_view(
        self, columns: FloatArray, ratios: FloatArray
    ) -> tuple[View | None, FloatArray, FloatArray]:
        """Return a view, with each hour's out-of-sample residual and its usual size."""
        leading: FloatArray = np.ascontiguousarray(columns[:, :SCATTER_WIDTH])
        prior = penalty()[:SCATTER_WIDTH, :SCATTER_WIDTH]
        solver = np.linalg.inv(leading.T @ leading + 5 * prior).astype(np.float64)
        residual = ratios - leading @ (solver @ (ratios @ leading))
        scatter = np.exp(leading @ _log_scatter(leading, solver, residual))
        weight = scatter**-2 * np.minimum(1, _HUBER * scatter / (np.abs(residual) + 1e-12))
        # Hours at rated power scatter so little that they would otherwise decide the whole fit.
        weight *= np.maximum(self._partial, 0.05)
        mean, residual = _cross_fit(columns, ratios, weight / weight.mean(), self._day)
        log_scatter = _log_scatter(leading, solver, residual)
        scatter = np.exp(leading @ log_scatter)
        noise = measure_noise(*self._precise_means(residual, scatter))
        return View(mean, log_scatter, noise) if noise else None, residual, scatter

    def _sums(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._day, values, self._days).astype(float)

    def _precise_means(
        self, residual: FloatArray, scatter: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each day's precision-weighted mean at partial load, and its nominal variance."""
        weight = self._partial / scatter**2
        nominal = ratio(np.ones(self._days), self._sums(weight))
        mean = self._sums(weight * residual) * nominal
        # Clipping around the day's own mean tames wild hours and keeps a large fault's full size.
        for _ in range(2):
            centre = np.nan_to_num(mean)[self._day]
            tamed = np.clip(residual, centre - _CLIP * scatter, centre + _CLIP * scatter)
            mean = self._sums(weight * tamed) * nominal
        # A day whose hours disagree had unusual flow, so its mean deserves less trust too.
        unrest = self._sums(weight * (tamed - centre) ** 2) + _PRIOR_HOURS
        return mean, nominal * unrest / (self._sums(self._partial) + _PRIOR_HOURS)

    def _energy_means(
        self, residual: FloatArray, scatter: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the log of each day's energy over the energy due, and its nominal variance."""
        due = self._output * np.exp(-residual)
        total = self._sums(due)
        nominal = ratio(self._sums((due * scatter) ** 2), total**2)
        return np.log(ratio(self._sums(self._output), total)), nominal


def _log_scatter(columns: FloatArray, solver: FloatArray, residual: FloatArray) -> FloatArray:
    size = np.abs(residual) + 0.2 * np.median(np.abs(residual)) + _LEAST_SCATTER
    coefficients: FloatArray = solver @ (np.log(size) @ columns)
    standardized = (np.abs(residual) + _LEAST_SCATTER) / np.exp(columns @ coefficients)
    coefficients[0] += np.log(mean_square(standardized)) / 2
    return coefficients


def _cross_fit(
    columns: FloatArray, ratios: FloatArray, weight: FloatArray, day: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the penalized fit, and residuals of fits that did not see the hour's fortnight."""
    _, rank = np.unique(day, return_inverse=True)
    fold = rank // min(_FOLD_DAYS, max(1, (rank[-1] + 1) // _FOLDS)) % _FOLDS
    folds: list[BoolArray] = [fold == index for index in range(_FOLDS)]
    root = np.sqrt(weight)
    blocks = [columns[held] for held in folds]
    for held, block in zip(folds, blocks, strict=True):
        block *= root[held, None]
    grams = [block.T @ block for block in blocks]
    moments = [(ratios * root)[held] @ block for held, block in zip(folds, blocks, strict=True)]
    gram, moment = penalty() + sum(grams), np.sum(moments, axis=0)
    residual = ratios.copy()
    for held, block, own_gram, own_moment in zip(folds, blocks, grams, moments, strict=True):
        fitted = block @ np.linalg.solve(gram - own_gram, moment - own_moment)
        residual[held] -= fitted / root[held]
    return np.asarray(np.linalg.solve(gram, moment), float), residual
