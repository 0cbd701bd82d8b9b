"""The issue step: add the forecasts that are due. What was issued is never changed."""

from datetime import datetime, timedelta

from windledger.errors import UsageError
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
from windledger.tasks.forecast.issue_csv import missing_files, write_files
from windledger.tasks.forecast.registry import Registry, Trained
from windledger.tasks.forecast.setup import Setup, due_issues, find_setup, issued_digests, products
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import local_day, month_of


def _ready(context: Context, setup: Setup, name: str) -> dict[datetime, Trained]:
    registry = Registry(context, setup, name)
    serving = {time: registry.serving(time) for time in due_issues(context, setup, name)}
    return {time: trained for time, trained in serving.items() if trained}


def _plan(context: Context) -> list[Job]:
    stale = set(missing_files(context))
    if products(context) and (setup := find_setup(context)):
        for name in products(context):
            stale |= {(month_of(time), name) for time in _ready(context, setup, name)}
    return [Job(f"{name} {month}", month=month, part=name) for month, name in sorted(stale)]


def _build(context: Context, job: Job) -> Outcome | None:
    assert job.month
    outcome = None
    if job.part in products(context) and (setup := find_setup(context)):
        ready = _ready(context, setup, job.part)
        if due := {time: model for time, model in ready.items() if month_of(time) == job.month}:
            outcome = _issue(context, setup, job.part, due)
    write_files(context, job.month, job.part)
    return outcome


def _issue(context: Context, setup: Setup, name: str, due: dict[datetime, Trained]) -> Outcome:
    from windledger.tasks.forecast.issue_rows import add_forecasts
    from windledger.tasks.forecast.outages import read_outages

    try:
        planned = read_outages(context)
    except UsageError as error:
        # A forecast without its outages would be wrong for good.
        return Outcome(problems=(f"{name} was not issued. {error}",))
    remarks = add_forecasts(context, setup, name, due, planned)
    zone = context.plant.timezone
    latest = latest_issue(context.plant.forecast.products[name], zone, setup.now)
    if latest not in due:
        return Outcome()
    sentences = [f"Issued {name} for {latest:%Y-%m-%d %H:%M} UTC"]
    sentences[0] += ", where the plant's data end." if setup.is_dormant else "."
    return Outcome(notes=(" ".join([*sentences, *remarks[latest]]),))


def _finish(context: Context) -> Outcome | None:
    """Say why a plant that should have a forecast has none."""
    settings = context.plant.forecast
    if not products(context):
        return None
    if (setup := find_setup(context)) is None:
        if not settings.weather or not context.days():
            return None
        hint = "A reanalysis needs reanalysis_as_forecast: true."
        return Outcome(notes=(f"No forecast: '{settings.weather[0]}' has no runs yet. {hint}",))
    notes: dict[str, list[str]] = {}
    problems = []
    for name, product in products(context).items():
        registry = Registry(context, setup, name)
        latest = latest_issue(product, context.plant.timezone, setup.now)
        issued = issued_digests(context).get(name, {})
        if latest in issued or registry.in_service(latest):
            continue
        if (time := registry.training_for(latest)) is None:
            notes.setdefault(_too_young(context, setup), []).append(name)
        elif last := registry.last_at(time):
            reason = f"Training on {local_day(time, context.plant.timezone)}: {last.reason}"
            if any(each < latest for each in issued):
                problems.append(f"{name} is no longer issued with these settings. {reason}")
            else:
                notes.setdefault(reason, []).append(name)
    sentences = [f"No {' or '.join(names)} forecast yet. {why}" for why, names in notes.items()]
    return Outcome(tuple(sentences), tuple(problems))


def _too_young(context: Context, setup: Setup) -> str:
    days, main = context.plant.forecast.min_training_days, setup.feeds[0]
    needs = f"The first needs {days} days of both power and weather"
    if (last := local_day(main.last, context.plant.timezone)) < setup.history_from:
        return f"{needs}, but '{main.name}' ends on {last}, before the records begin."
    return f"{needs}, which takes until {setup.history_from + timedelta(days=days)}."


STEP = Step(
    "issue-forecasts",
    _plan,
    _build,
    _finish,
    in_order=True,
    reads=(
        SCADA,
        WEATHER,
        WEATHER_RUNS,
        FORECAST_TARGETS,
        FORECAST_STOPS,
        TRAINED_MODELS,
    ),
    writes=(ISSUED_FORECASTS,),
)
