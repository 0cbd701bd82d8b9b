"""Hold each whole month's wind against its long-term normal."""

from dataclasses import asdict

import pyarrow as pa

from windledger.analysis import gross_energy
from windledger.analysis.gross_energy import UnitMonths
from windledger.analysis.windiness import month_number, windiness
from windledger.schemas.tables.losses import GAPS_DAILY
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.schemas.tables.windiness import REANALYSIS_MONTHLY, WINDINESS_MONTHLY
from windledger.tasks.analysis.reanalysis import monthly_winds, whole_months
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.timegrid import first_day
from windledger.warehouse.lake.fingerprints import fingerprint

INPUTS = (REANALYSIS_MONTHLY, ACCOUNT_DAILY, GAPS_DAILY)


def input_digests(context: Context, months: list[str]) -> list[object]:
    """Return the digests of the monthly wind and of some months' account."""
    account = (context.lake.digest(table, months) for table in (ACCOUNT_DAILY, GAPS_DAILY))
    return [months, context.lake.digest(REANALYSIS_MONTHLY), *account]


def read_unit_months(context: Context, months: list[str]) -> UnitMonths:
    """Return the account's sums by month and turbine."""
    lake, columns = context.lake, gross_energy.ACCOUNT_COLUMNS
    return gross_energy.unit_months(
        (month_number(m), lake.read(ACCOUNT_DAILY, [m], columns), lake.read(GAPS_DAILY, [m]))
        for m in months
    )


def _plan(context: Context) -> list[Job]:
    if not context.lake.metadata(REANALYSIS_MONTHLY):
        context.lake.prune(WINDINESS_MONTHLY, [])
        return []
    wanted = fingerprint(input_digests(context, whole_months(context)))
    return [] if context.lake.is_fresh(WINDINESS_MONTHLY, wanted) else [Job("months", wanted)]


def _build(context: Context, job: Job) -> None:
    months, winds, rows = whole_months(context), monthly_winds(context), []
    sums = read_unit_months(context, months)
    for month in months:
        # As with the reference curves, the first year is judged by the whole of that year.
        last = max(month_number(month), month_number(months[0]) + 11)
        fleet = gross_energy.fleet_months(sums, [("", 1.0)], last)  # an index needs no scale
        if found := windiness(month_number(month), winds, fleet):
            rows.append({"month": first_day(month), **asdict(found)})
    table = pa.Table.from_pylist(rows, WINDINESS_MONTHLY.schema)
    context.lake.write(WINDINESS_MONTHLY, table, job.fingerprint)


STEP = Step("index-windiness", _plan, _build, reads=(SCADA, *INPUTS), writes=(WINDINESS_MONTHLY,))
