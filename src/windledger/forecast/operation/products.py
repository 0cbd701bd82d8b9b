"""Train a forecaster for a product, and turn what was known at an issue time into a forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import ceil, gcd
from typing import Any

import numpy as np
import pandas as pd

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast import ForecastError, make
from windledger.forecast.base import Forecaster
from windledger.forecast.inputs import DAY, read_weather
from windledger.forecast.operation.outages import Capacity
from windledger.forecast.operation.schedule import first_interval, issue_times
from windledger.forecast.operation.targets import PlantHistory
from windledger.forecast.operation.weather_runs import (
    CLIMATOLOGY,
    KnownWeather,
    stamps,
    weather_frame,
)
from windledger.schemas.config.forecast import Product, Target
from windledger.timegrid import HOUR_S, to_seconds

# About two years of hours. Overlapping issues repeat the same power, so more rows add only cost.
_TRAINING_ROWS = 18_000


def intervals(product: Product, timezone: str, issued_at: datetime) -> IntArray:
    """Return the start of each interval of a forecast, in seconds since 1970."""
    first = to_seconds(first_interval(product, timezone, issued_at))
    return np.arange(first, first + product.horizon_h * HOUR_S, product.step_minutes * 60)


def training_issues(
    product: Product, timezone: str, start: datetime, end: datetime, covered: float = 1.0
) -> list[datetime]:
    """Return the past issue times that training replays, thinned evenly to bound its cost.

    `covered` is the share of their intervals that have weather.
    """
    times = issue_times(product, timezone, start, end)
    rows = covered * len(times) * product.horizon_h * HOUR_S / _training_step(product)
    stride = max(ceil(rows / _TRAINING_ROWS), 1)
    # Every time of day gets its turn, or lead time could not be told from the hour.
    while gcd(stride, len(product.issue_times)) > 1:
        stride += 1
    return times[::-stride][::-1]


def _training_step(product: Product) -> int:
    step_s = product.step_minutes * 60
    return step_s * max(HOUR_S // step_s, 1)


@dataclass(frozen=True)
class TrainingSet:
    """Past issues with the power that followed, up to `until` and no further."""

    product: Product
    issues: Sequence[KnownWeather]
    history: PlantHistory
    capacity_kw: float
    until: int

    def fit(
        self, name: str, target: Target, options: Mapping[str, Any] | None = None
    ) -> Forecaster:
        """Return a fitted forecaster."""
        step_s, history = self.product.step_minutes * 60, self.history.before(self.until)
        issues = self._covered()
        if not issues or not len(history.times):
            raise ForecastError("no period has both power and weather that was available in time.")
        valid = np.concatenate([issue.valid for issue in issues])
        # Issues on both sides of a clock change may lie on different grids.
        grids = [np.arange(t, self.until - step_s + 1, step_s) for t in _origins(valid, step_s)]
        times = np.unique(np.concatenate(grids))
        power, availability = history.equivalent_turbine(times, step_s), None
        if target == "plant_sum":
            availability = history.availability(valid, step_s, self.capacity_kw)
            # Forecasters take a time that no run covers as fully available.
            rows = np.searchsorted(times, valid)
            power[rows] = power[rows] * availability
        u, v = history.wind(times, step_s)
        wind = pd.DataFrame({"u_ms": u, "v_ms": v}, stamps(times)).dropna()
        model = make(name, self.product.quantiles, **(options or {}))
        series = pd.Series(power, stamps(times)).dropna()
        return model.fit(weather_frame(issues, availability), series, wind if len(wind) else None)

    def paired_days(self) -> float:
        """Return the length of the history that has both power and weather."""
        valid = np.unique([time for issue in self._covered() for time in issue.valid.tolist()])
        step_s, history = self.product.step_minutes * 60, self.history.before(self.until)
        known = np.isfinite(history.equivalent_turbine(valid.astype(np.int64), step_s))
        return float(known.sum() * _training_step(self.product) / DAY)

    def _covered(self) -> list[KnownWeather]:
        """Return the intervals that had weather and are over, at most one an hour."""
        step_s, every = self.product.step_minutes * 60, _training_step(self.product)
        issues = [
            issue.rows(
                (issue.basis != CLIMATOLOGY)
                & (issue.valid + step_s <= self.until)
                & ((issue.valid - issue.valid[0]) % every == 0)
            )
            for issue in self.issues
        ]
        return [issue for issue in issues if len(issue.valid)]


def _origins(valid: IntArray, step_s: int) -> IntArray:
    first = int(valid.min())
    return np.unique(first + (valid - first) % step_s)


@dataclass(frozen=True)
class Situation:
    """All that was known at one issue time."""

    weather: KnownWeather
    capacity: Capacity
    last_power: tuple[int, float] | None
    stopped: Sequence[str] = ()


@dataclass(frozen=True)
class Forecast:
    """One issue's forecast, with a row for each interval."""

    quantiles_kw: FloatArray
    mean_kw: FloatArray
    basis: IntArray


def predict(
    model: Forecaster, climatology: Forecaster, situations: Sequence[Situation], target: Target
) -> list[Forecast]:
    """Forecast issues in time order. Intervals without weather get climatology."""
    if len(situations) > 1 and not _are_independent(model, situations, target):
        return [predict(model, climatology, [each], target)[0] for each in situations]
    whole = [replace(each.weather, values={}) for each in situations]
    basis = np.concatenate([weather.basis for weather in whole])
    fractions = _fractions(climatology, weather_frame(whole), _recent(situations, 1.0))
    covered = basis != CLIMATOLOGY if model.guard_ else np.ones(len(basis), bool)
    if covered.any():
        fractions[covered] = _by_model(model, situations, covered, target)
    levels = np.asarray(model.quantiles, np.float64)
    ends = np.cumsum([len(weather.valid) for weather in whole])[:-1]
    return [
        Forecast(
            each.capacity.power_kw(part[:, :-1]),
            each.capacity.mean_kw(part[:, -1], part[:, :-1], levels),
            each.weather.basis,
        )
        for each, part in zip(situations, np.split(fractions, ends), strict=True)
    ]


def _are_independent(model: Forecaster, situations: Sequence[Situation], target: Target) -> bool:
    """Tell whether issues give the same in one call, which is several times faster, as alone.

    They would share one series of recent power, which `plant_sum` scales for each issue, and the
    guard carries a fault over from one run to the next.
    """
    if target == "plant_sum" or not all(each.last_power for each in situations):
        return False
    covered = [each.weather.rows(each.weather.basis != CLIMATOLOGY) for each in situations]
    return not (model.guard_ and model.screen(weather_frame(covered)))


def screen(model: Forecaster, weather: KnownWeather) -> tuple[KnownWeather, list[str]]:
    """Return an issue's weather with climatology where the guard trusts none of it, and why."""
    covered = weather.basis != CLIMATOLOGY
    if not model.guard_ or not covered.any():
        return weather, []
    checked = model.guard_.check(read_weather(weather_frame([weather.rows(covered)]))[0])
    basis = weather.basis.copy()
    basis[covered] = np.where(checked.trust > 0, basis[covered], CLIMATOLOGY)
    return replace(weather, basis=basis), checked.findings


def _by_model(
    model: Forecaster, situations: Sequence[Situation], covered: BoolArray, target: Target
) -> FloatArray:
    ends = np.cumsum([len(each.weather.valid) for each in situations])[:-1]
    parts = zip(situations, np.split(covered, ends), strict=True)
    issues = [each.weather.rows(rows) for each, rows in parts]
    if target == "equivalent_turbine":
        return _fractions(model, weather_frame(issues), _recent(situations, 1.0))
    share = np.minimum(situations[0].capacity.running_share[covered], 1.0)
    plant = _fractions(model, weather_frame(issues, share), _recent(situations, share[0]))
    # `Capacity` applies the outages again, together with limits that availability cannot express.
    return np.minimum(plant / np.where(share > 0, share, 1.0)[:, None], 1.0)


def _fractions(model: Forecaster, frame: pd.DataFrame, recent: "pd.Series[float]") -> FloatArray:
    """Return the quantiles, and the mean as a last column."""
    return np.column_stack([model.predict(frame, recent), model.predict_mean(frame, recent)])


def _recent(situations: Sequence[Situation], share: float) -> "pd.Series[float]":
    last = dict(each.last_power for each in situations if each.last_power)
    return pd.Series(
        np.array(list(last.values()), np.float64) * share, stamps(np.array(list(last), np.int64))
    )
