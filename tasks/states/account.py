"""The step that gives each month's records a state and an expected power, and sums the account."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

from windledger.monitoring.account import Columns, account_tables
from windledger.monitoring.losses.gaps import GapInputs
from windledger.monitoring.month_parts import join_parts, split_month
from windledger.quality.days import GridPeriod
from windledger.quality.states.envelope import MEMORY_DAYS
from windledger.schemas.tables.curves import REFERENCE
from windledger.schemas.tables.losses import CAUSES_DAILY, GAPS_DAILY
from windledger.schemas.tables.monitoring import (
    ACCOUNT_BY_BIN,
    ACCOUNT_DAILY,
    ENVELOPES,
    SCADA_10MIN,
)
from windledger.schemas.tables.stops import ACCOUNT_INTERVALS
from windledger.tasks.context import Context
from windledger.tasks.curves.reference import reference_curves, reference_digest
from windledger.tasks.states.inputs import (
    INPUT_TABLES,
    read_signals,
    read_site_winds,
    settings_digest,
    signals_digest,
)
from windledger.tasks.states.neighbours import read_transfers, transfers_digest
from windledger.tasks.states.reference_records import envelopes_digest, read_envelopes
from windledger.tasks.step import Job, Step
from windledger.timegrid import INTERVAL, first_day, last_day
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import conform

_OUTPUTS = (SCADA_10MIN, ACCOUNT_DAILY, ACCOUNT_BY_BIN, CAUSES_DAILY, GAPS_DAILY, ACCOUNT_INTERVALS)


def _plan(context: Context) -> list[Job]:
    if (days := context.days()) is None:
        return []
    settings, firsts, tariff = settings_digest(context), context.first_days(), context.plant.tariff
    jobs, latest = [], _latest_record(context)
    for month in context.months():
        shown, read = _periods(context, month, days[1])
        wanted = fingerprint(
            settings,
            signals_digest(context, read),
            envelopes_digest(context, shown.last),
            reference_digest(context, month),
            transfers_digest(context, shown.last),
            min(latest + INTERVAL, shown.bounds[1]),
            {name: str(max(day, shown.first)) for name, day in firsts.items() if day <= shown.last},
            tariff and ([tariff.price_on(day) for day in shown.dates], tariff.currency),
        )
        if not all(context.lake.is_fresh(table, wanted, month) for table in _OUTPUTS):
            jobs.append(Job(month, wanted, month))
    return jobs


def _latest_record(context: Context) -> datetime:
    return max(last for _, last in context.scada_spans().values())


def _periods(context: Context, month: str, latest: date) -> tuple[GridPeriod, GridPeriod]:
    """Return the month's days so far, without and with the earlier days that states depend on."""
    shown = GridPeriod(first_day(month), min(last_day(month), latest), context.plant.timezone)
    return shown, replace(shown, first=shown.first - timedelta(MEMORY_DAYS))


def _build(context: Context, job: Job) -> None:
    days = context.days()
    assert job.month and days
    month, _ = _periods(context, job.month, days[1])
    parts = [_account(context, shown) for shown in split_month(month, context.turbines.values())]
    for table, pieces in zip(_OUTPUTS, zip(*parts, strict=True), strict=True):
        rows = (
            pieces[0]
            if len(pieces) == 1
            else join_parts(table, [conform(table, p) for p in pieces])
        )
        context.lake.write(table, rows, job.fingerprint, job.month)


def _account(context: Context, shown: GridPeriod) -> Sequence[Columns]:
    """Return the columns of each output for days in which no turbine changes or retires."""
    firsts = {
        name: day
        for name, day in context.first_days().items()
        if day <= shown.last and context.turbines[name].serves_on(shown.last)
    }
    read = replace(shown, first=shown.first - timedelta(MEMORY_DAYS))
    signals = read_signals(context, read, list(firsts))
    envelopes, curves = read_envelopes(context), reference_curves(context)
    gaps = GapInputs(
        read_site_winds(context, read), read_transfers(context), _latest_record(context)
    )
    return account_tables(signals, shown, firsts, envelopes, curves, gaps, context.plant)


def _finish(context: Context) -> None:
    months = context.months()
    for table in _OUTPUTS:
        context.lake.prune_months(table, months)


STEP = Step(
    "account-energy",
    _plan,
    _build,
    _finish,
    reads=(*INPUT_TABLES, ENVELOPES, REFERENCE.served),
    writes=_OUTPUTS,
    cpu_bound=True,
)
