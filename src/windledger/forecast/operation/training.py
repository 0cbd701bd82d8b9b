"""Trains a product's forecaster, and promotes it by a champion-challenger test on a holdout.

Training replays past issue times, so a model learns from weather as it was known at each lead time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil, gcd
from typing import Any

import numpy as np
import pandas as pd

from windledger.arrays import FloatArray
from windledger.forecast import ForecastError, make
from windledger.forecast.base import Forecaster
from windledger.forecast.evaluation.scores import pinball
from windledger.forecast.operation.point_in_time import IssueInputs, PointInTimeData
from windledger.forecast.operation.prediction import predict, utc_index, weather_frame
from windledger.forecast.operation.schedule import issue_times, training_start
from windledger.forecast.operation.weather_runs import CLIMATOLOGY
from windledger.schemas.config.forecast import Product, Target
from windledger.schemas.tables.forecast import BASELINES
from windledger.timegrid import (
    DAY_S,
    HOUR_S,
    INTERVAL_S,
    day_start,
    from_seconds,
    local_day,
    to_seconds,
)

CRASHED = "The fit broke with"  # starts the reason of a training that raised an unexpected error

# About two years of hours. Overlapping issues repeat the same power, so more rows add only cost.
_TRAINING_ROWS = 18_000
# Judgements: the least new data that is split for a holdout, and the least that a holdout scores.
_LEAST_UNSEEN, _LEAST_HOLDOUT_H = timedelta(days=2), 12

Models = dict[str, Forecaster]  # `forecaster`, and its baselines by name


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


class TrainingSet:
    """The issue times from `start`, replayed, with the power that followed up to `until`."""

    def __init__(self, data: PointInTimeData, start: datetime, until: datetime) -> None:
        self._data, self._history, self._until = data, data.history(start, until), to_seconds(until)
        period = data.product, data.timezone, start, until - timedelta(seconds=1)
        weather = data.weather(times := training_issues(*period))
        # Short runs and holes in the archive leave room for more issues.
        covered = np.mean([(each.basis != CLIMATOLOGY).mean() for each in weather] or [1.0])
        if len(more := training_issues(*period, float(covered))) > 1.5 * len(times):
            weather = data.weather(more)
        # Only the intervals that had weather and are over are kept, at most one an hour.
        weather = [
            each.rows(
                (each.basis != CLIMATOLOGY)
                & (each.valid + data.step_s <= self._until)
                & ((each.valid - each.valid[0]) % _training_step(data.product) == 0)
            )
            for each in weather
        ]
        self._weather = [each for each in weather if len(each.valid)]
        self._valid = np.concatenate([np.empty(0, np.int64), *(each.valid for each in weather)])

    def fit(self, name: str, target: Target, options: dict[str, Any] | None = None) -> Forecaster:
        """Return a fitted forecaster."""
        step_s, history, valid = self._data.step_s, self._history, self._valid
        if not len(valid) or not len(history.times):
            raise ForecastError("no period has both power and weather that was available in time.")
        # Issues on both sides of a clock change may lie on different grids.
        origins = np.unique(valid.min() + (valid - valid.min()) % step_s)
        grids = [np.arange(origin, self._until - step_s + 1, step_s) for origin in origins]
        times = np.unique(np.concatenate(grids))
        power, availability = history.equivalent_turbine(times, step_s), None
        if target == "plant_sum":
            availability = history.availability(valid, step_s, self._data.capacity_kw(valid))
            # Forecasters take a time that no run covers as fully available.
            rows = np.searchsorted(times, valid)
            power[rows] = power[rows] * availability
        u, v = history.wind(times, step_s)
        wind = pd.DataFrame({"u_ms": u, "v_ms": v}, utc_index(times)).dropna()
        model = make(name, self._data.product.quantiles, **(options or {}))
        series = pd.Series(power, utc_index(times)).dropna()
        frame = weather_frame(self._weather, availability)
        return model.fit(frame, series, wind if len(wind) else None)

    def paired_days(self) -> float:
        """Return the length of the history that has both power and weather."""
        power = self._history.equivalent_turbine(np.unique(self._valid), self._data.step_s)
        return float(np.isfinite(power).sum() * _training_step(self._data.product) / DAY_S)


@dataclass(frozen=True)
class Champion:
    """The model in service."""

    model_id: str
    trained_until: datetime
    load: Callable[[], Models]


def train(
    data: PointInTimeData, time: datetime, champion: Champion | None, refit: bool, reason: str
) -> dict[str, Any]:
    """Return the columns of `trained_models` that hold the result of a training at `time`.

    With no champion, the model is promoted for the given `reason`. With `refit`, too little new
    data for a holdout does not stop the comparison.
    """
    start = training_start(data.settings, data.timezone, data.history_from, time)
    history = data.history(start, time)
    running = history.times[history.columns["running_kw"] > 0]
    if not len(running):
        return {"status": "failed", "reason": "The history has no running turbine."}
    end = from_seconds(int(running[-1]) + INTERVAL_S)
    try:
        if champion:
            return _challenge(data, start, end, champion, refit) | {"rival_id": champion.model_id}
        row = {"trained_from": start, "trained_until": end, "reason": reason}
        return row | _promoted(_fit_models(data, start, end))
    except ForecastError as error:
        return {"status": "failed", "reason": f"The fit failed: {error}"}
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        # Recorded, so that the model in service goes on issuing.
        return {"status": "failed", "reason": f"{CRASHED} {type(error).__name__}: {error}"}


def _challenge(
    data: PointInTimeData, start: datetime, end: datetime, champion: Champion, refit: bool
) -> dict[str, Any]:
    unseen, longest = end - champion.trained_until, timedelta(days=data.settings.validation_days)
    is_held_out, zone = unseen >= _LEAST_UNSEEN, data.timezone
    # Half of the new data at most, so that the challenger has something new to learn from.
    length = min(longest, unseen / 2, (end - start) / 3) if is_held_out else longest
    split = max(day_start(local_day(end - length, zone), zone), start)
    holdout = _holdout(data, split, end) if is_held_out or refit else None
    if holdout is None:
        reason = "There is too little new data with both power and weather to judge a new model."
        return {"status": "rejected", "reason": reason}
    models = _fit_models(data, start, until := split if is_held_out else end)
    new, old = (_pinball_pct(data, each, *holdout) for each in (models, champion.load()))
    reason = (
        f"From {local_day(split, zone)}, on days that {'neither' if is_held_out else 'each'} had "
        f"seen, pinball loss is {new:.2f} % of capacity for the new model, {old:.2f} % for the old."
    )
    row = {"trained_from": start, "trained_until": until, "status": "rejected", "reason": reason}
    row |= {"pinball_pct": new, "rival_pinball_pct": old}
    return row | _promoted(models) if new <= old else row


def _fit_models(data: PointInTimeData, start: datetime, until: datetime) -> Models:
    settings, product, training = data.settings, data.product, TrainingSet(data, start, until)
    # A short product sees only part of each day, and no history is free of gaps.
    seen = min(product.horizon_h * len(product.issue_times) / 24, 1.0)
    if (days := training.paired_days()) < (least := settings.min_training_days * seen / 2):
        raise ForecastError(
            f"only {days:.1f} days have both running turbines and weather that was available in "
            f"time, and {least:g} are needed."
        )
    models = {name: training.fit(name, "equivalent_turbine") for name in BASELINES}
    models["forecaster"] = training.fit(settings.model, settings.target, settings.options)
    return models


def _holdout(
    data: PointInTimeData, start: datetime, end: datetime
) -> tuple[list[IssueInputs], FloatArray] | None:
    """Return recent issues and the equivalent turbine's power, so outages favour neither model."""
    if not (times := issue_times(data.product, data.timezone, start, end)):
        return None
    issues = data.issues(times, None)
    valid = np.concatenate([each.weather.valid for each in issues])
    measured = data.history(start, end).equivalent_turbine(valid, data.step_s)
    measured[np.concatenate([each.weather.basis for each in issues]) == CLIMATOLOGY] = np.nan
    hours = len(np.unique(valid[np.isfinite(measured)])) * data.step_s / HOUR_S
    return (issues, measured) if hours >= min(_LEAST_HOLDOUT_H, data.product.horizon_h) else None


def _pinball_pct(
    data: PointInTimeData, models: Models, issues: Sequence[IssueInputs], measured: FloatArray
) -> float:
    forecasts = predict(models["forecaster"], models["climatology"], issues, data.settings.target)
    capacity = np.concatenate([each.capacity.total_kw for each in issues])
    power = np.concatenate([each.quantiles_kw for each in forecasts])
    fractions = power / np.where(capacity, capacity, np.nan)[:, None]
    losses = pinball(fractions, np.asarray(data.product.quantiles), measured)
    return round(100 * float(np.nanmean(losses)), 6)


def _promoted(models: Models) -> dict[str, Any]:
    return {"status": "promoted", **{name: model.to_bytes() for name, model in models.items()}}
