"""The score step: issued forecasts against what the plant delivered, and alerts on their decay."""

from bisect import bisect_left
from datetime import timedelta

from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.forecast import FORECAST_OUTCOMES, FORECAST_TARGETS, ISSUED_FORECASTS
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.context import Context
from windledger.tasks.forecast.setup import issued_digests, products
from windledger.tasks.step import Job, Step
from windledger.warehouse.lake.fingerprints import fingerprint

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
        mark = fingerprint(issues, measured, context.plant.timezone)
        if not context.lake.is_fresh(FORECAST_OUTCOMES, mark, month):
            jobs.append(Job(month, mark, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    from windledger.tasks.forecast.score_outcomes import score_month

    assert job.month
    score_month(context, job.month, _REACH, job.fingerprint)


def _finish(context: Context) -> None:
    lake, settings = context.lake, context.plant.forecast.alerts
    months = list(_issues_by_month(context))
    lake.prune_months(FORECAST_OUTCOMES, months)
    if not months or not settings.enabled:
        lake.prune(FORECAST_ALERTS, [])
        return
    end = max(last for _, last in context.scada_spans().values())
    mark = fingerprint(lake.digest(FORECAST_OUTCOMES), settings, list(products(context)), end)
    if not lake.is_fresh(FORECAST_ALERTS, mark):
        from windledger.tasks.forecast.score_alerts import find_alerts

        lake.write(FORECAST_ALERTS, find_alerts(context, end), mark)


STEP = Step(
    "score-forecasts",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        FORECAST_TARGETS,
    ),
    consults=(ISSUED_FORECASTS,),
    writes=(
        FORECAST_OUTCOMES,
        FORECAST_ALERTS,
    ),
)
