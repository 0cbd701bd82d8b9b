"""Divide each day's performance loss into the weather's part and the turbine's own change."""

from windledger.monitoring.losses.performance import ACCOUNT_COLUMNS, performance_table
from windledger.monitoring.plant import days_of
from windledger.schemas.tables.alerts import ADJUSTED_DAILY, MONTH_ALERTS, RESIDUALS_DAILY
from windledger.schemas.tables.losses import PERFORMANCE_DAILY, WIND_TRANSFERS
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.tasks.context import Context
from windledger.tasks.monitoring.baselines import monitored_plant
from windledger.tasks.step import Job, Step
from windledger.timegrid import add_months
from windledger.warehouse.lake.fingerprints import fingerprint

_INPUTS = (ACCOUNT_DAILY, RESIDUALS_DAILY, ADJUSTED_DAILY, MONTH_ALERTS)


def _plan(context: Context) -> list[Job]:
    jobs, before = [], None
    for month in context.months():
        digests = [context.lake.digest(table, [month]) for table in _INPUTS]
        wanted, before = fingerprint(before, digests), digests
        if not context.lake.is_fresh(PERFORMANCE_DAILY, wanted, month):
            jobs.append(Job(month, wanted, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    lake, month = context.lake, str(job.month)
    months = [add_months(month, -1), month]
    rows = performance_table(
        monitored_plant(context),
        days_of(month),
        lake.read(ACCOUNT_DAILY, months, ["turbine_id", "day", *ACCOUNT_COLUMNS]),
        lake.read(RESIDUALS_DAILY, months),
        lake.read(ADJUSTED_DAILY, months),
        lake.read(MONTH_ALERTS, [month]),
    )
    lake.write(PERFORMANCE_DAILY, rows, job.fingerprint, month)


def _finish(context: Context) -> None:
    context.lake.prune_months(PERFORMANCE_DAILY, context.months())


STEP = Step(
    "split-performance",
    _plan,
    _build,
    _finish,
    reads=(SCADA, WIND_TRANSFERS, *_INPUTS),
    writes=(PERFORMANCE_DAILY,),
)
