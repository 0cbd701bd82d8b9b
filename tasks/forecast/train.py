"""The train step: fit each product's model on its calendar, and promote it if it is no worse."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from windledger.forecast.operation.schedule import latest_issue
from windledger.schemas.tables.forecast import (
    FORECAST_STOPS,
    FORECAST_TARGETS,
    ISSUED_FORECASTS,
    TRAINED_MODELS,
    WEATHER_RUNS,
)
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.tasks.context import Context
from windledger.tasks.forecast.registry import Registry, Trained
from windledger.tasks.forecast.setup import Setup, due_issues, find_setup, products, training_start
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import (
    first_day,
    from_seconds,
    local_day,
    month_of,
    months_between,
    to_seconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint

_RECORDS_A_DAY = 144
_MUCH_MORE = 1.5


@dataclass(frozen=True, kw_only=True)
class _Trainings(Job):
    """One product's trainings. Each is judged against the one before, so they go in order."""

    each: tuple[Job, ...]


def _plan(context: Context) -> list[Job]:
    setup = find_setup(context) if products(context) else None
    if setup is None:
        return []
    jobs: list[Job] = []
    for name, product in products(context).items():
        due = []
        registry = Registry(context, setup, name)
        latest = latest_issue(product, context.plant.timezone, setup.now)
        times = {registry.training_for(t) for t in (*due_issues(context, setup, name), latest)}
        asked = from_seconds(to_seconds(setup.now) // 60 * 60) if context.refit else None
        for time in sorted(filter(None, times | {asked})):
            last = registry.last_at(time)
            settled = last and time != asked and last.status != "failed"
            if last and settled and not _has_grown(context, setup, last):
                continue
            inputs = _inputs(context, setup, time)
            if not last or last.inputs != inputs:
                label = f"{name} {local_day(time, context.plant.timezone)}"
                due.append(Job(label, inputs, part=f"{name}-{to_seconds(time)}"))
        if due:
            jobs.append(_Trainings(due[-1].label, each=tuple(due)))
    return jobs


def _months(context: Context, setup: Setup, time: datetime) -> list[str]:
    edges = (training_start(context, setup, time), time - timedelta(seconds=1))
    return months_between(*(local_day(edge, context.plant.timezone) for edge in edges))


def _inputs(context: Context, setup: Setup, time: datetime) -> str:
    return fingerprint(
        context.lake.digest(FORECAST_TARGETS, _months(context, setup, time)),
        context.measurements.digest(WEATHER, training_start(context, setup, time), time),
        context.plant.forecast.min_training_days,
    )


def _history_days(context: Context, setup: Setup, time: datetime) -> float:
    """Return the days' worth of records with running turbines that a training could learn from."""
    zone = context.plant.timezone
    first, today = local_day(training_start(context, setup, time), zone), local_day(time, zone)
    records = 0
    for month in _months(context, setup, time):
        if stamp := context.lake.metadata(FORECAST_TARGETS, month):
            start, end = ((day - first_day(month)).days for day in (first, today))
            records += sum(stamp.notes["running_records"][max(start, 0) : end])
    return records / _RECORDS_A_DAY


def _has_grown(context: Context, setup: Setup, earlier: Trained) -> bool:
    """Tell whether much history has arrived late, which is worth a training off the calendar."""
    return _history_days(context, setup, earlier.serves_from) > _MUCH_MORE * earlier.history_days


def _build(context: Context, job: Job) -> Outcome:
    assert isinstance(job, _Trainings)
    outcomes = [outcome for each in job.each if (outcome := _train(context, each))]
    return Outcome(
        tuple(note for outcome in outcomes for note in outcome.notes),
        tuple(problem for outcome in outcomes for problem in outcome.problems),
    )


def _train(context: Context, job: Job) -> Outcome | None:
    from windledger.forecast import ForecastError, make
    from windledger.tasks.forecast.train_trial import BROKE, run_trial

    settings, setup = context.plant.forecast, find_setup(context)
    assert setup
    name, epoch_s = job.part.split("-")
    time, registry = from_seconds(int(epoch_s)), Registry(context, setup, name)
    last, rival = registry.last_at(time), registry.in_service(time)
    if last and last.inputs == job.fingerprint:
        return None
    try:
        make(settings.model, **settings.options)
    except ForecastError as error:
        return Outcome(problems=(f"forecast.options: {error}",))
    first_reason = "It is the first model with these settings."
    if rival and _has_grown(context, setup, rival):
        rival, first_reason = None, "Much history has arrived that the model in service lacks."
    row = run_trial(context, setup, settings.products[name], time, rival, first_reason)

    # A failed training served nothing, so the next try takes its place.
    number = 1 if not last else last.number + (last.status != "failed")
    model_id = f"{name}-{time:%Y%m%dT%H%MZ}-{registry.signature}-{number}"
    row |= {
        "product": name,
        "serves_from": time,
        "model_id": model_id,
        "model": settings.model,
        "target": settings.target,
        "weather_source": ", ".join(feed.name for feed in setup.feeds),
        "is_reanalysis": setup.is_reanalysis,
    }
    notes = {
        "signature": registry.signature,
        "serves_from": to_seconds(time),
        "number": number,
        "status": row["status"],
        "reason": row["reason"],
        "trained_until": to_seconds(row.get("trained_until", time)),
        "history_days": _history_days(context, setup, time),
    }
    columns = {column: [value] for column, value in row.items()}
    context.lake.write(TRAINED_MODELS, columns, job.fingerprint, month_of(time), model_id, notes)
    if row["reason"].startswith(BROKE):
        return Outcome(problems=(f"Training {job.label}: {row['reason']}",))
    if rival and row["status"] != "promoted":
        return Outcome(notes=(f"Kept the model in service for {job.label}: {row['reason']}",))
    return None


STEP = Step(
    "train-forecasters",
    _plan,
    _build,
    reads=(
        SCADA,
        WEATHER,
        WEATHER_RUNS,
        FORECAST_TARGETS,
        FORECAST_STOPS,
    ),
    consults=(ISSUED_FORECASTS,),
    writes=(TRAINED_MODELS,),
)
