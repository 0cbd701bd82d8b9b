"""Scores issued forecasts against what the plant delivered, and raises alerts on their decay."""

from bisect import bisect_left
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from windledger.forecast.evaluation.decay import DailySums, daily_sums, decay_alerts
from windledger.forecast.evaluation.scores import score_issues
from windledger.forecast.operation.targets import PlantHistory
from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.forecast import FORECAST_OUTCOMES, FORECAST_TARGETS, ISSUED_FORECASTS
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.context import Context
from windledger.tasks.forecast.inputs import products
from windledger.tasks.forecast.registry import issued_digests
from windledger.tasks.step import Job, Step
from windledger.timegrid import INTERVAL, local_day, months_between
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import conform

# The longest horizon, from the midnight after its issue.
_REACH = timedelta(days=18)


def _issues_by_month(context: Context) -> dict[str, list[str]]:
    """Return, for each local month with records, digests of the forecasts that may reach it."""
    issues = sorted(pair for each in issued_digests(context).values() for pair in each.items())
    found = {}
    for month in context.months() if issues else ():
        start, end = context.month_bounds(month)
        if near := issues[bisect_left(issues, (start - _REACH,)) : bisect_left(issues, (end,))]:
            found[month] = [digest for _, digest in near]
    return found


def _plan(context: Context) -> list[Job]:
    jobs = []
    for month, issues in _issues_by_month(context).items():
        measured = context.lake.digest(FORECAST_TARGETS, [month])
        wanted = fingerprint(issues, measured, context.plant.timezone)
        if not context.lake.is_fresh(FORECAST_OUTCOMES, wanted, month):
            jobs.append(Job(month, wanted, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    assert job.month
    lake, month, (start, end) = context.lake, job.month, context.month_bounds(job.month)
    history = PlantHistory.between(lake.read(FORECAST_TARGETS, [month]), start, end)
    pieces = [FORECAST_OUTCOMES.schema.empty_table()]
    for issued_in, name in lake.partitions(ISSUED_FORECASTS, months_between(start - _REACH, end)):
        issued = lake.read(ISSUED_FORECASTS, [str(issued_in)], part=name)
        issued = issued.filter((pc.field("valid_at") >= start) & (pc.field("valid_at") < end))
        for columns in score_issues(issued, history, month, context.plant.timezone):
            pieces.append(conform(FORECAST_OUTCOMES, columns))
    outcomes = pa.concat_tables(pieces).filter(pc.field("measured_kw").is_valid()).combine_chunks()
    notes = {"daily": daily_sums(outcomes)}
    lake.write(FORECAST_OUTCOMES, outcomes, job.fingerprint, month, notes=notes)


def _finish(context: Context) -> None:
    lake, settings = context.lake, context.plant.forecast.alerts
    months = list(_issues_by_month(context))
    lake.prune_months(FORECAST_OUTCOMES, months)
    if not months or not settings.enabled:
        lake.prune(FORECAST_ALERTS, [])
        return
    end = max(last for _, last in context.scada_spans().values())
    wanted = fingerprint(lake.digest(FORECAST_OUTCOMES), settings, list(products(context)), end)
    if not lake.is_fresh(FORECAST_ALERTS, wanted):
        lake.write(FORECAST_ALERTS, _alerts(context, end), wanted)


def _alerts(context: Context, last_record: datetime) -> pa.Table:
    sums: dict[str, DailySums] = {}
    for month in context.lake.months(FORECAST_OUTCOMES):
        meta = context.lake.metadata(FORECAST_OUTCOMES, month)
        for product, days in meta.notes["daily"].items() if meta else ():
            sums.setdefault(product, {}).update(days)
    today = local_day(last_record + INTERVAL, context.plant.timezone)
    settings, issued = context.plant.forecast.alerts, products(context)
    found = [decay_alerts(p, sums[p], today, settings, p in issued) for p in sorted(sums)]
    return pa.Table.from_pylist([row for rows in found for row in rows], FORECAST_ALERTS.schema)


STEP = Step(
    "score-forecasts",
    _plan,
    _build,
    _finish,
    reads=(SCADA, FORECAST_TARGETS),
    consults=(ISSUED_FORECASTS,),
    writes=(FORECAST_OUTCOMES, FORECAST_ALERTS),
)
