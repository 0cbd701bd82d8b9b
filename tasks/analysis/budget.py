"""The step that leads from each month's budget to the energy delivered."""

from datetime import datetime

import pyarrow as pa

from windledger.analysis.budget import MonthRecords, budget_steps
from windledger.errors import UnreadableFile, UsageError
from windledger.quality.days import GridPeriod
from windledger.schemas.budget import Budget, BudgetMonth
from windledger.schemas.fleet import most_capacity_kw
from windledger.schemas.tables.budget import BUDGET_MONTH_STEPS, BUDGET_MONTHS
from windledger.schemas.tables.losses import CAUSES_DAILY, GAPS_DAILY
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.meter import METER_DAILY, METER_MONTHS
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.schemas.tables.windiness import WINDINESS_MONTHLY
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import INTERVAL, first_day, last_day, month_of
from windledger.warehouse.lake.fingerprints import fingerprint

_DAILY = (ACCOUNT_DAILY, CAUSES_DAILY, GAPS_DAILY, METER_DAILY)
_OUTPUTS = (BUDGET_MONTHS, BUDGET_MONTH_STEPS)


def read_budget_file(context: Context) -> Budget:
    """Return the budget that the config names. Any fault raises `UsageError`."""
    from windledger.readers.budget import read_budget

    name = str(context.plant.budget)
    try:
        return read_budget(
            context.project.resolve(name), most_capacity_kw(context.turbines.values())
        )
    except UnreadableFile as error:
        raise UsageError(f"budget: {name}: {error}") from error


def _budgeted(context: Context) -> tuple[dict[str, BudgetMonth], tuple[str, ...]]:
    """Return the months that have a budget, and the fault of a file that gives none."""
    if not context.plant.budget:
        return {}, ()
    try:
        budget = read_budget_file(context)
    except UsageError as error:
        return {}, (f"{error} The budget's tables are empty until it is mended.",)
    return {month: entry for month in context.months() if (entry := budget.of(month))}, ()


def _plan(context: Context) -> list[Job]:
    lake, jobs, plant = context.lake, [], context.plant
    if not (months := _budgeted(context)[0]):
        return []
    settings = plant.budget, plant.tariff, plant.timezone, context.rated_kw, context.turbine_history
    (losses, indices), (firsts, end) = _rates(context), _records_span(context)
    for month, entry in months.items():
        digests = [lake.digest(table, [month]) for table in _DAILY]
        rates = losses.get(month), indices.get(month)
        until = min(end, context.month_bounds(month)[1])
        wanted = fingerprint(settings, entry, digests, rates, firsts, until)
        if not all(lake.is_fresh(table, wanted, month) for table in _OUTPUTS):
            jobs.append(Job(month, wanted, month))
    return jobs


def _records_span(context: Context) -> tuple[dict[str, datetime], datetime]:
    """Return each turbine's first timestamp, and the end of the plant's last record."""
    spans = context.scada_spans()
    end = max(last for _, last in spans.values()) + INTERVAL
    return {name: first for name, (first, _) in spans.items()}, end


def _rates(context: Context) -> tuple[dict[str, float | None], ...]:
    """Return each month's electrical loss, and its energy index, both in %."""
    read = (
        context.lake.read(METER_MONTHS, columns=("month_start", "applied_loss_pct")),
        context.lake.read(WINDINESS_MONTHLY, columns=("month", "energy_index_pct")),
    )
    return tuple(
        dict(zip(map(month_of, rows[0].to_pylist()), rows[1].to_pylist(), strict=True))
        for rows in read
    )


def _build(context: Context, job: Job) -> None:
    lake, month, days = context.lake, str(job.month), context.days()
    if not (entry := _budgeted(context)[0].get(month)):
        return  # the file has changed since the plan, and `_finish` drops the month
    assert days
    firsts, end = _records_span(context)
    first, last = max(first_day(month), days[0]), min(last_day(month), days[1])
    account, causes, gaps, meter = (lake.read(table, [month]) for table in _DAILY)
    records = MonthRecords(
        GridPeriod(first, last, context.plant.timezone),
        end,
        context.turbines.values(),
        firsts,
        account,
        causes,
        gaps,
        meter,
        *(rates.get(month) for rates in _rates(context)),
    )
    total, steps = budget_steps(entry, records, context.plant.tariff)
    total["budget_file"] = context.plant.budget
    for table, rows in zip(_OUTPUTS, ([total], steps), strict=True):
        lake.write(table, pa.Table.from_pylist(rows, table.schema), job.fingerprint, month)


def _finish(context: Context) -> Outcome:
    """Drop the months without a budget. A faulty file fails the run, but holds nothing back."""
    months, problems = _budgeted(context)
    for table in _OUTPUTS:
        context.lake.prune_months(table, months)
    return Outcome(problems=problems)


STEP = Step(
    "compare-budget",
    _plan,
    _build,
    _finish,
    reads=(SCADA, *_DAILY, METER_MONTHS, WINDINESS_MONTHLY),
    writes=_OUTPUTS,
)
