"""The step that flags the masts' sensors, and gives logged events their category and end."""

import pyarrow as pa

from windledger.quality.credibility.periods import flag_mast_rows
from windledger.quality.days import GridPeriod
from windledger.quality.events import EventCategories, month_events
from windledger.quality.mast.flags import LOOKBACK
from windledger.quality.mast.tables import mast_tables
from windledger.schemas.config.events import CodeEntry, EventsSource
from windledger.schemas.tables.credibility import SUSPECT_PERIODS
from windledger.schemas.tables.measurements import EVENTS, MET, SCADA
from windledger.schemas.tables.met import EVENT_MONTHS, MET_10MIN, MET_HUB, MET_SENSORS
from windledger.tasks.context import Context
from windledger.tasks.exclusions import exclusions
from windledger.tasks.states.inputs import mast_sources
from windledger.tasks.step import Job, Step
from windledger.timegrid import add_months, first_day, last_day, local_day, months_between
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.rows import sort_keys, stable_order

_MAST_TABLES = (MET_SENSORS, MET_10MIN, MET_HUB)


def _plan(context: Context) -> list[Job]:
    """List the masts' stale months, and one job for the event logs if any of their months is."""
    lake, jobs = context.lake, []
    sensors = [(source.mast, source.sensors) for source in mast_sources(context)]
    for month in _mast_months(context):
        start, end = _days(context, month).bounds
        measured = context.measurements.digest(MET, start - LOOKBACK, end)
        suspect = exclusions(context, start - LOOKBACK, end, "met")
        heights = _hub_heights(context), context.plant.elevation_m
        wanted = fingerprint(measured, suspect, start, end, sensors, heights)
        if not all(lake.is_fresh(table, wanted, month) for table in _MAST_TABLES):
            jobs.append(Job(f"masts {month}", wanted, month))
    months = _event_months(context)
    if not all(lake.is_fresh(EVENT_MONTHS, wanted, month) for month, wanted in months.items()):
        jobs.append(Job("events"))
    return jobs


def _build(context: Context, job: Job) -> None:
    if job.month is None:
        _build_events(context)
        return
    period, heights = _days(context, job.month), _hub_heights(context)
    read = period.bounds[0] - LOOKBACK, period.bounds[1]
    rows = flag_mast_rows(exclusions(context, *read, "met"), context.measurements.read(MET, *read))
    found = list(
        mast_tables(rows, period, mast_sources(context), heights, context.plant.elevation_m)
    )
    for table in _MAST_TABLES:
        pieces = [conform(table, piece) for owner, piece in found if owner is table]
        data = pa.concat_tables(pieces or [table.schema.empty_table()])
        context.lake.write(table, data, job.fingerprint, job.month)


def _build_events(context: Context) -> None:
    """Write the stale months, oldest first, since each takes over events from the one before."""
    lake, logs, zone = context.lake, _logs(context), context.plant.timezone
    rules = {name: EventCategories(log, code_table(context, log)) for name, log in logs.items()}
    for index, (month, wanted) in enumerate(_event_months(context).items()):
        if lake.is_fresh(EVENT_MONTHS, wanted, month):
            continue
        start, end = context.month_bounds(month)
        before = lake.read(EVENT_MONTHS, [add_months(month, -1)] if index else [])
        new = context.measurements.read(EVENTS, start, end)
        carried = before.filter(before["runs_on"])
        events = month_events(carried, new, logs, rules, context.turbines, zone, end)
        events = events.append_column("month_start", pa.repeat(first_day(month), len(events)))
        order = stable_order(sort_keys(events, ("turbine_id", "started_at", "log", "code")))
        lake.write(EVENT_MONTHS, events.take(order), wanted, month)


def _finish(context: Context) -> None:
    months = _mast_months(context)
    for table in _MAST_TABLES:
        context.lake.prune_months(table, months)
    context.lake.prune_months(EVENT_MONTHS, _event_months(context))


def _mast_months(context: Context) -> list[str]:
    if not mast_sources(context) or not (span := context.measurements.span(MET)):
        return []
    return months_between(*(local_day(instant, context.plant.timezone) for instant in span))


def _event_months(context: Context) -> dict[str, str]:
    """Return the fingerprint of each month from the first event to the last event or record."""
    if not (logs := _logs(context)) or not (span := context.measurements.span(EVENTS)):
        return {}
    zone = context.plant.timezone
    first, last = (local_day(instant, zone) for instant in span)
    rules = [(log.interpretation_settings(), code_table(context, log)) for log in logs.values()]
    ratings = context.rated_kw, context.turbine_history
    chain, months = fingerprint(list(logs), rules, ratings, zone), {}
    for month in months_between(first, max([last, *(context.days() or ())])):
        logged = context.measurements.digest(EVENTS, *context.month_bounds(month))
        months[month] = chain = fingerprint(chain, logged)
    return months


def code_table(context: Context, log: EventsSource) -> list[CodeEntry]:
    """Return the rows of a log's table of codes. Any fault in it raises `UsageError`."""
    if not log.code_table:
        return []
    from windledger.readers.code_table import read_code_table

    return read_code_table(context.project.resolve(log.code_table), log)


def _days(context: Context, month: str) -> GridPeriod:
    return GridPeriod(first_day(month), last_day(month), context.plant.timezone)


def _hub_heights(context: Context) -> list[float]:
    heights = {each.spec.hub_height_m for t in context.turbines.values() for each in t.versions}
    return sorted(height for height in heights if height)


def _logs(context: Context) -> dict[str, EventsSource]:
    return {source.name: source for source in context.plant.sources if source.kind == "events"}


STEP = Step(
    "masts-and-events",
    _plan,
    _build,
    _finish,
    reads=(SCADA, MET, EVENTS, SUSPECT_PERIODS),
    writes=(*_MAST_TABLES, EVENT_MONTHS),
)
