"""Issues the forecasts that are due, to the lake and as CSV files. None is ever changed."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from windledger import clock
from windledger.errors import UsageError
from windledger.forecast.operation.schedule import latest_issue
from windledger.schemas.tables.credibility import SUSPECT_PERIODS
from windledger.schemas.tables.forecast import (
    FORECAST_STOPS,
    FORECAST_TARGETS,
    FORECASTS,
    ISSUED_FORECASTS,
    TRAINED_MODELS,
    WEATHER_RUNS,
)
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.tasks.context import Context
from windledger.tasks.feeds import silent_turbines
from windledger.tasks.forecast.inputs import (
    ForecastSetup,
    open_data,
    products,
    read_outages,
    read_setup,
)
from windledger.tasks.forecast.registry import (
    ModelRegistry,
    TrainingRun,
    due_issues,
    issued_digests,
    read_models,
)
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import local_day, month_of, to_seconds
from windledger.warehouse.files import remove_unfinished, safe_name, write_text
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.rows import row_hashes


def _ready(context: Context, setup: ForecastSetup, name: str) -> dict[datetime, TrainingRun]:
    registry = ModelRegistry(context, setup, name)
    serving = {time: registry.serving(time) for time in due_issues(context, setup, name)}
    return {time: trained for time, trained in serving.items() if trained}


def _plan(context: Context) -> list[Job]:
    stale = set(_missing_files(context))
    if products(context) and (setup := read_setup(context)):
        for name in products(context):
            stale |= {(month_of(time), name) for time in _ready(context, setup, name)}
    return [Job(f"{name} {month}", month=month, part=name) for month, name in sorted(stale)]


def _build(context: Context, job: Job) -> Outcome | None:
    assert job.month
    outcome = None
    if job.part in products(context) and (setup := read_setup(context)):
        ready = _ready(context, setup, job.part)
        if due := {time: model for time, model in ready.items() if month_of(time) == job.month}:
            outcome = _issue(context, setup, job.part, due)
    _write_files(context, job.month, job.part)
    return outcome


def _issue(
    context: Context, setup: ForecastSetup, name: str, due: dict[datetime, TrainingRun]
) -> Outcome:
    from windledger.forecast.operation.issuing import issue_forecasts

    try:
        planned = read_outages(context)
    except UsageError as error:
        # A forecast without its outages would be wrong for good.
        return Outcome(problems=(f"{name} was not issued. {error}",))
    data, tables, notes = open_data(context, setup, name), {}, []
    latest = latest_issue(data.product, data.timezone, setup.now)
    # An earlier `as_of` makes an old issue time the latest, but not a live forecast.
    live = max([latest, *issued_digests(context).get(name, {})])
    silent = silent_turbines(context, list(due))
    for trained, times in groupby(due, key=due.__getitem__):
        models = read_models(context, trained)
        for time, columns, remarks in issue_forecasts(data, models, list(times), planned, silent):
            labels = {"product": name, "model": data.settings.model, "model_id": trained.model_id}
            flags = {"is_reanalysis": data.is_reanalysis, "is_hindsight": time != live}
            for key, value in (labels | flags | {"written_at": clock.now()}).items():
                columns[key] = pa.repeat(value, len(columns["quantile"]))
            tables[time] = conform(ISSUED_FORECASTS, columns)
            if time == latest:
                end = ", where the plant's data end." if setup.is_dormant else "."
                notes = [f"Issued {name} for {latest:%Y-%m-%d %H:%M} UTC{end}", *remarks]
    _append(context, name, tables)
    return Outcome(notes=(" ".join(notes),) if notes else ())


def _append(context: Context, name: str, tables: Mapping[datetime, pa.Table]) -> None:
    """Replace the month's partition by its rows plus those of the issues that it lacks."""
    lake, month = context.lake, month_of(next(iter(tables)))
    meta = lake.metadata(ISSUED_FORECASTS, month, name)
    issues = dict(meta.notes["issues"]) if meta else {}
    pieces = [lake.read(ISSUED_FORECASTS, [month], part=name)]
    for time, table in tables.items():
        if (key := str(to_seconds(time))) not in issues:
            issues[key] = f"{int(row_hashes(table.drop_columns('written_at')).sum()):016x}"
            pieces.append(table)
    data = pa.concat_tables(pieces).combine_chunks().sort_by("issued_at")
    lake.write(ISSUED_FORECASTS, data, digest_of(issues), month, name, {"issues": issues})


def _folder(context: Context, product: str, month: str) -> Path:
    return context.project.outputs.joinpath(
        "forecasts", safe_name(context.plant_id), product, month
    )


def _file_name(issued_at: datetime) -> str:
    return f"{issued_at:%Y%m%dT%H%MZ}.csv"


def _missing_files(context: Context) -> dict[tuple[str, str], list[datetime]]:
    """Return the issue times that have no file, by UTC month and product."""
    missing: dict[tuple[str, str], list[datetime]] = {}
    present: dict[tuple[str, str], set[str]] = {}
    for product, issues in issued_digests(context).items():
        for time in issues:
            if (key := (month_of(time), product)) not in present:
                present[key] = {path.name for path in _folder(context, product, key[0]).glob("*")}
            if _file_name(time) not in present[key]:
                missing.setdefault(key, []).append(time)
    return missing


def _write_files(context: Context, month: str, product: str) -> None:
    """Write the CSV files that one product's month lacks, so that a lost one comes back."""
    if not (missing := _missing_files(context).get((month, product))):
        return
    from windledger.forecast.operation.issuing import forecast_csv

    folder = _folder(context, product, month)
    remove_unfinished(folder)
    data = context.lake.read(ISSUED_FORECASTS, [month], FORECASTS.schema.names, part=product)
    for time in missing:
        rows = data.filter(pc.equal(data["issued_at"], time))
        text = forecast_csv(rows, context.plant_id, context.plant.timezone)
        write_text(folder / _file_name(time), text)


def _finish(context: Context) -> Outcome | None:
    """Say why a plant that should have a forecast has none."""
    settings = context.plant.forecast
    if not products(context):
        return None
    if (setup := read_setup(context)) is None:
        if not settings.weather or not context.days():
            return None
        hint = "A reanalysis needs reanalysis_as_forecast: true."
        return Outcome(notes=(f"No forecast: '{settings.weather[0]}' has no runs yet. {hint}",))
    notes: dict[str, list[str]] = {}
    problems = []
    for name, product in products(context).items():
        registry = ModelRegistry(context, setup, name)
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


def _too_young(context: Context, setup: ForecastSetup) -> str:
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
        SUSPECT_PERIODS,
        WEATHER_RUNS,
        FORECAST_TARGETS,
        FORECAST_STOPS,
        TRAINED_MODELS,
    ),
    writes=(ISSUED_FORECASTS,),
)
