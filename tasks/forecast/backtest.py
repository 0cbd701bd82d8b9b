"""Replays a plant's own history through the code that trains and issues, and scores the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from windledger.errors import UsageError
from windledger.forecast import ForecastError, make
from windledger.forecast.base import Forecaster
from windledger.forecast.evaluation.backtest import (
    Cases,
    Fold,
    Trial,
    fold_table,
    reliability_table,
    spread_evenly,
    summary_table,
    walk_forward,
)
from windledger.forecast.operation.outages import Capacity, Outage
from windledger.forecast.operation.products import Situation, predict
from windledger.forecast.operation.schedule import issue_times
from windledger.forecast.operation.targets import PlantHistory
from windledger.forecast.operation.weather_runs import CLIMATOLOGY
from windledger.schemas.config.base import suggest
from windledger.schemas.config.forecast import Product, Target
from windledger.schemas.tables.forecast import BASELINES, FORECAST_TARGETS
from windledger.tasks.context import Context
from windledger.tasks.forecast.columns import read_history
from windledger.tasks.forecast.inputs import read_situations, training_set
from windledger.tasks.forecast.outages import read_outages
from windledger.tasks.forecast.setup import Setup, find_setup, training_start
from windledger.timegrid import INTERVAL, day_start, from_seconds, local_day
from windledger.warehouse.files import replacing, safe_name, write_text


@dataclass(frozen=True)
class Request:
    """What to compare, and over which folds. `most_folds` of 0 means all."""

    product: str
    models: Sequence[str]
    targets: Sequence[Target]
    initial_days: int = 30
    step_days: int = 5
    most_folds: int = 0
    first: date | None = None
    last: date | None = None
    known_availability: bool = False


@dataclass
class Backtest:
    """The trials of the folds that every remaining model could forecast."""

    is_reanalysis: bool
    possible_folds: int
    trials: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def run_backtest(
    context: Context, request: Request, progress: Callable[[int, int], None] | None = None
) -> Backtest:
    """Train and forecast fold by fold. It reads the lake and changes nothing in it."""
    setup, product = _check(context, request)
    folds = _folds(context, setup, request)
    result = Backtest(setup.is_reanalysis, len(folds))
    folds = spread_evenly(folds, request.most_folds or len(folds))
    setup = replace(setup, history_from=max(setup.history_from, request.first or date.min))
    planned, failures = read_outages(context), dict[str, str]()
    for done, fold in enumerate(folds):
        if progress:
            progress(done, len(folds))
        result.trials += _run_fold(context, setup, product, request, fold, planned, failures)
    result.notes = [f"{name} could not always be fitted: {why}" for name, why in failures.items()]
    # Means over different folds could not be compared.
    entrants = {(trial.model, trial.target) for trial in result.trials}
    whole = [f for f in folds if sum(t.fold == f for t in result.trials) == len(entrants) > 0]
    result.trials = [trial for trial in result.trials if trial.fold in whole]
    if not whole:
        raise UsageError(" ".join(["No fold has weather and power to score.", *result.notes]))
    if lost := len(folds) - len(whole):
        result.notes.append(f"{lost} of {len(folds)} folds are left out for want of data.")
    return result


def _check(context: Context, request: Request) -> tuple[Setup, Product]:
    settings = context.plant.forecast
    if request.product not in settings.products:
        hint = suggest(request.product, settings.products)
        raise UsageError(f"The plant has no product '{request.product}'. {hint}")
    for name in request.models:
        make(name, **(settings.options if name == settings.model else {}))
    if (setup := find_setup(context)) is None or not context.lake.months(FORECAST_TARGETS):
        raise UsageError(
            f"Plant '{context.plant_id}' has nothing to backtest on. It needs a weather source "
            "with forecast runs, or with reanalysis_as_forecast: true, and then `windledger run`."
        )
    return setup, settings.products[request.product]


def _folds(context: Context, setup: Setup, request: Request) -> list[Fold]:
    zone = context.plant.timezone
    first = max(setup.history_from, request.first or date.min)
    end = min(
        local_day(max(last for _, last in context.scada_spans().values()) + INTERVAL, zone),
        min(local_day(setup.feeds[0].last, zone), request.last or date.max) + timedelta(days=1),
    )
    if not (folds := walk_forward(first, end, request.initial_days, request.step_days)):
        raise UsageError(
            f"A fold needs {request.initial_days} + {request.step_days} days of power and weather, "
            f"and there are {max((end - first).days, 0)}. Lower --initial-days or --step-days."
        )
    return folds


def _run_fold(
    context: Context,
    setup: Setup,
    product: Product,
    request: Request,
    fold: Fold,
    planned: Sequence[Outage],
    failures: dict[str, str],
) -> list[Trial]:
    settings, zone, step_s = (
        context.plant.forecast,
        context.plant.timezone,
        product.step_minutes * 60,
    )
    start, end = day_start(fold.start, zone), day_start(fold.end, zone)
    issues: list[datetime] = issue_times(product, zone, start, end - timedelta(seconds=1))
    situations = read_situations(context, setup, product, issues, planned)
    valid = np.concatenate([each.weather.valid for each in situations])
    lead_h = (
        np.concatenate([each.weather.valid - each.weather.issued for each in situations]) / 3600
    )
    history = read_history(context, start, from_seconds(int(valid.max()) + step_s))
    capacity_kw = situations[0].capacity.total_kw
    measured = history.delivered_kw(valid, step_s, capacity_kw)
    # Without weather every model gives climatology, which tells none of them apart.
    measured[np.concatenate([each.weather.basis for each in situations]) == CLIMATOLOGY] = np.nan
    if not np.isfinite(measured).any():
        return []
    if request.known_availability:
        situations = [_as_it_ran(each, history, step_s) for each in situations]
    training = training_set(context, setup, product, training_start(context, setup, start), start)
    try:
        climatology = training.fit("climatology", "equivalent_turbine")
    except ForecastError:
        return []

    def cases(model: Forecaster, target: Target) -> Cases:
        forecasts = predict(model, climatology, situations, target)
        return Cases.of(forecasts, product.quantiles, measured, lead_h, capacity_kw)

    trials, baseline = [], cases(climatology, "equivalent_turbine")
    for name in request.models:
        # A baseline has no use for availability as an input, so both targets give it the same.
        for target in request.targets[:1] if name in BASELINES else request.targets:
            try:
                model = training.fit(
                    name, target, settings.options if name == settings.model else {}
                )
            except ForecastError as error:
                failures[name] = str(error)
            else:
                trials.append(Trial(name, target, fold, cases(model, target), baseline))
    return trials


def _as_it_ran(situation: Situation, history: PlantHistory, step_s: int) -> Situation:
    valid, total_kw = situation.weather.valid, situation.capacity.total_kw
    share = history.not_stopped(valid, step_s)
    stops = [
        Outage("plant", int(start), int(start) + round((1 - part) * step_s))
        for start, part in zip(valid, share, strict=True)
        if part < 1
    ]
    return replace(situation, capacity=Capacity({"plant": total_kw}, stops, valid, step_s))


def write_backtest(context: Context, request: Request, result: Backtest, root: Path) -> Path:
    """Write the tables and the reliability plot, and return their folder."""
    from windledger.forecast.evaluation.backtest_plot import reliability_png

    folder = root / safe_name(context.plant_id) / request.product
    reliability = reliability_table(result.trials)
    tables = {
        "summary": summary_table(result.trials),
        "folds": fold_table(result.trials),
        "reliability": reliability,
    }
    for name, table in tables.items():
        labelled = table.round(4).assign(
            is_reanalysis=str(result.is_reanalysis).lower(),
            known_availability=str(request.known_availability).lower(),
        )
        write_text(folder / f"{name}.csv", labelled.to_csv(index=False, lineterminator="\n"))
    title = f"{context.plant_id}, {request.product}: reliability"
    if result.is_reanalysis:
        title += "\nA reanalysis stands in for the weather forecast"
    with replacing(folder / "reliability.png") as scratch:
        scratch.write_bytes(reliability_png(reliability, title))
    return folder
