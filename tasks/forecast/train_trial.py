"""One training: fit a candidate, and judge it against the model in service."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from windledger.arrays import FloatArray
from windledger.forecast import ForecastError
from windledger.forecast.base import Forecaster
from windledger.forecast.evaluation.scores import pinball
from windledger.forecast.operation.products import Situation, predict
from windledger.forecast.operation.schedule import issue_times
from windledger.forecast.operation.weather_runs import CLIMATOLOGY
from windledger.schemas.config.forecast import Product, Target
from windledger.schemas.tables.forecast import BASELINES
from windledger.tasks.context import Context
from windledger.tasks.forecast.columns import read_history
from windledger.tasks.forecast.inputs import read_models, read_situations, training_set
from windledger.tasks.forecast.registry import Trained
from windledger.tasks.forecast.setup import Setup, training_start
from windledger.timegrid import INTERVAL_S, day_start, from_seconds, local_day

BROKE = "The fit broke with"

_LEAST_UNSEEN = timedelta(days=2)
_LEAST_JUDGED_H = 12


@dataclass(frozen=True)
class _Exam:
    """Recent issues with the power of a running turbine, so that outages favour neither model."""

    situations: Sequence[Situation]
    measured: FloatArray

    def pinball_pct(self, model: Forecaster, climatology: Forecaster, target: Target) -> float:
        forecasts = predict(model, climatology, self.situations, target)
        fractions = np.concatenate([forecast.quantiles_kw for forecast in forecasts])
        fractions /= self.situations[0].capacity.total_kw
        losses = pinball(fractions, np.asarray(model.quantiles), self.measured)
        return round(100 * float(np.nanmean(losses)), 6)


def run_trial(
    context: Context,
    setup: Setup,
    product: Product,
    time: datetime,
    rival: Trained | None,
    first_reason: str,
) -> dict[str, Any]:
    """Return the columns of `trained_models` that say what came of a training at `time`."""
    start = training_start(context, setup, time)
    history = read_history(context, start, time)
    running = history.times[history.columns["running_kw"] > 0]
    if not len(running):
        return {"status": "failed", "reason": "The history has no running turbine."}
    end = from_seconds(int(running[-1]) + INTERVAL_S)
    try:
        if rival is None:
            row, models = _fit(context, setup, product, start, end)
            return row | _promoted(models, first_reason)
        return _challenge(context, setup, product, start, end, rival)
    except ForecastError as error:
        return {"status": "failed", "reason": f"The fit failed: {error}"}
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        # Recorded, so that the model in service goes on issuing.
        return {"status": "failed", "reason": f"{BROKE} {type(error).__name__}: {error}"}


def _challenge(
    context: Context, setup: Setup, product: Product, start: datetime, end: datetime, rival: Trained
) -> dict[str, Any]:
    settings, zone = context.plant.forecast, context.plant.timezone
    unseen, longest = end - rival.trained_until, timedelta(days=settings.validation_days)
    is_held_out = unseen >= _LEAST_UNSEEN
    # Half of the new data at most, so that the candidate has something new to learn from.
    length = min(longest, unseen / 2, (end - start) / 3) if is_held_out else longest
    split = max(day_start(local_day(end - length, zone), zone), start)
    exam = _exam(context, setup, product, split, end) if is_held_out or context.refit else None
    if exam is None:
        reason = "There is too little new data with both power and weather to judge a new model."
        return {"status": "rejected", "reason": reason, "rival_id": rival.model_id}
    row, models = _fit(context, setup, product, start, split if is_held_out else end)
    new, old = (
        exam.pinball_pct(each["forecaster"], each["climatology"], settings.target)
        for each in (models, read_models(context, rival))
    )
    row |= {"pinball_pct": new, "rival_id": rival.model_id, "rival_pinball_pct": old}
    reason = (
        f"From {local_day(split, zone)}, on days that {'neither' if is_held_out else 'each'} had "
        f"seen, pinball loss is {new:.2f} % of capacity for the new model, {old:.2f} % for the old."
    )
    if new <= old:
        return row | _promoted(models, reason)
    return row | {"status": "rejected", "reason": reason}


def _fit(
    context: Context, setup: Setup, product: Product, start: datetime, until: datetime
) -> tuple[dict[str, Any], dict[str, Forecaster]]:
    settings = context.plant.forecast
    training = training_set(context, setup, product, start, until)
    # A short product sees only part of each day, and no history is free of gaps.
    seen = min(product.horizon_h * len(product.issue_times) / 24, 1.0)
    if (days := training.paired_days()) < (least := settings.min_training_days * seen / 2):
        raise ForecastError(
            f"only {days:.1f} days have both running turbines and weather that was available in "
            f"time, and {least:g} are needed."
        )
    models = {name: training.fit(name, "equivalent_turbine") for name in BASELINES}
    models["forecaster"] = training.fit(settings.model, settings.target, settings.options)
    return {"trained_from": start, "trained_until": until}, models


def _exam(
    context: Context, setup: Setup, product: Product, start: datetime, end: datetime
) -> _Exam | None:
    issues = issue_times(product, context.plant.timezone, start, end)
    if not issues:
        return None
    situations = read_situations(context, setup, product, issues, None)
    valid = np.concatenate([each.weather.valid for each in situations])
    basis = np.concatenate([each.weather.basis for each in situations])
    measured = read_history(context, start, end).equivalent_turbine(
        valid, product.step_minutes * 60
    )
    measured[basis == CLIMATOLOGY] = np.nan
    hours = len(np.unique(valid[np.isfinite(measured)])) * product.step_minutes / 60
    return _Exam(situations, measured) if hours >= min(_LEAST_JUDGED_H, product.horizon_h) else None


def _promoted(models: dict[str, Forecaster], reason: str) -> dict[str, Any]:
    stored = {name: model.to_bytes() for name, model in models.items()}
    return {"status": "promoted", "reason": reason, **stored}
