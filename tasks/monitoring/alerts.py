"""Review each month's evidence in turn: adjusted deviation, and the alerts raised and cleared.

A month starts from the memory that the one before left, so a new day costs one month's review.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.monitoring.alerts.review import Memory, Review, review
from windledger.schemas.tables import alerts as tables
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.tasks.context import Context
from windledger.tasks.monitoring.alerts_inputs import Inputs
from windledger.tasks.monitoring.residuals import daily_keys
from windledger.tasks.step import Job, Step
from windledger.timegrid import add_months, first_day, to_day_number
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_READ = (tables.EVIDENCE_DAILY, tables.STOPS_DAILY, ACCOUNT_DAILY)
_MONTHLY = (
    tables.ADJUSTED_DAILY,
    tables.ADJUSTED_MONTHLY,
    tables.ADJUSTED_PLANT_DAILY,
    tables.ADJUSTED_PLANT_MONTHLY,
    tables.MONTH_ALERTS,
    tables.ALERT_MEMORY,
)


def _days(inputs: Inputs, month: str) -> range:
    end = min(to_day_number(first_day(add_months(month, 1))), to_day_number(inputs.last_day) + 1)
    return range(to_day_number(first_day(month)), end)


def _fingerprints(context: Context, inputs: Inputs) -> dict[str, str]:
    """Return each month's fingerprint, which takes in those of all months before."""
    lake, plant = context.lake, context.plant
    stamp = digest_of(plant.alerts, plant.timezone, inputs.near, context.plant_id)
    periods = [
        (name, to_day_number(period.serves_from), to_day_number(period.end))
        for name, held in inputs.periods.items()
        for period in held
    ]
    firsts = {name: to_day_number(day) for name, day in inputs.first_days.items()}
    stamps: dict[str, str] = {}
    for month in inputs.months:
        days = _days(inputs, month)
        # Only what has happened by this month counts, so that later events leave it fresh.
        begun = [(name, day) for name, day in firsts.items() if day in days]
        turns = [
            (name, day)
            for name, *ends in periods
            for day in ends
            if day in days or (day < days[0] and not stamps)
        ]
        complete = min(days.stop, to_day_number(inputs.complete_day) + 1)
        read = [lake.digest(table, [month]) for table in _READ]
        stamps[month] = stamp = fingerprint(stamp, read, begun, turns, days.stop, complete)
    return stamps


def _stale(context: Context, stamps: dict[str, str]) -> list[str]:
    return [
        month
        for month, stamp in stamps.items()
        if not all(context.lake.is_fresh(table, stamp, month) for table in _MONTHLY)
    ]


def _plan(context: Context) -> list[Job]:
    stamps = _fingerprints(context, Inputs(context))
    whole = fingerprint(list(stamps.values()))
    if context.lake.is_fresh(tables.TURBINE_ALERTS, whole) and not _stale(context, stamps):
        return []
    return [Job("episodes", whole)]


def _build(context: Context, job: Job) -> None:
    lake, inputs = context.lake, Inputs(context)
    stamps = _fingerprints(context, inputs)
    for month in _stale(context, stamps):
        memory = Memory()
        if month != inputs.months[0]:
            held = lake.read(tables.ALERT_MEMORY, [add_months(month, -1)])
            memory = Memory.from_json(held["memory"][0].as_py())
        days, names = _days(inputs, month), inputs.turbine_ids
        record, accounts = inputs.record(days), inputs.accounts(days)
        found = review(
            context.plant_id, names, record, days, accounts, memory, context.plant.alerts
        )
        for table, rows in zip(_MONTHLY, _rows(found, names, days), strict=True):
            lake.write(table, rows, stamps[month], month)
    earlier = lake.read(tables.MONTH_ALERTS, inputs.months[:-1])
    earlier = earlier.filter(earlier["cleared_on"].is_valid())
    alerts = pa.concat_tables([earlier, lake.read(tables.MONTH_ALERTS, inputs.months[-1:])])
    lake.write(tables.TURBINE_ALERTS, alerts, job.fingerprint)


def _rows(found: Review, names: Sequence[str], days: range) -> list[Any]:
    """Return the rows of each table in `_MONTHLY`."""
    keys = daily_keys(names, days)
    dates = keys["day"][: len(days)]
    month = dates.take(np.zeros(len(names), int))
    alerts = [asdict(alert) for alert in found.alerts]
    return [
        _known(found.turbines.daily(), **keys),
        _known(found.turbines.total(), turbine_id=pa.array(names), month_start=month),
        _known(found.plant.daily(), day=dates),
        _known(found.plant.total(), month_start=dates[:1]),
        pa.Table.from_pylist(alerts, tables.MONTH_ALERTS.schema),
        {"month_start": dates[:1], "memory": [found.memory.to_json()]},
    ]


def _known(interval: FloatArray, **keys: pa.Array) -> pa.Table:
    values = interval.reshape(len(interval), -1)
    names = [column.name for column in tables.ADJUSTED_COLUMNS]
    table = pa.table(keys | dict(zip(names, values, strict=True)))
    return table.filter(np.isfinite(values).all(axis=0))


def _finish(context: Context) -> None:
    months = Inputs(context).months
    for table in _MONTHLY:
        context.lake.prune_months(table, months)


STEP = Step(
    "detect-alerts",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        *_READ,
    ),
    writes=(
        *_MONTHLY,
        tables.TURBINE_ALERTS,
    ),
)
