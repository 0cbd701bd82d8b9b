"""The step that sets the meter beside the turbines, for metered energy and electrical loss."""

import numpy as np
import pyarrow as pa

from windledger.analysis import meter
from windledger.analysis.meter_alerts import meter_alerts
from windledger.quality.days import GridPeriod
from windledger.schemas.fleet import most_capacity_kw
from windledger.schemas.tables.alerts import METER_ALERTS
from windledger.schemas.tables.losses import GAPS_DAILY
from windledger.schemas.tables.measurements import METER, SCADA
from windledger.schemas.tables.meter import METER_DAILY, METER_MONTHS
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.timegrid import (
    INTERVAL,
    add_months,
    first_day,
    from_microseconds,
    last_day,
    local_day,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint

_REACH = meter.LONGEST_READING_MONTHS


def _meters(context: Context) -> list[str]:
    return sorted({source.name for source in context.plant.sources if source.kind == "meter"})


def _months(context: Context) -> list[str]:
    return context.months() if _meters(context) else []


def _plan(context: Context) -> list[Job]:
    if not (months := _months(context)):
        return []
    lake, jobs = context.lake, []
    settings = _meters(context), context.rated_kw, context.turbine_history, context.as_of
    inputs = [
        (
            context.measurements.digest(METER, *context.month_bounds(month)),
            [lake.digest(table, [month]) for table in (SCADA_10MIN, GAPS_DAILY)],
        )
        for month in (add_months(months[0], n) for n in range(-_REACH, len(months) + _REACH))
    ]
    for at, month in enumerate(months):
        wanted = fingerprint(settings, context.plant.timezone, inputs[at : at + 2 * _REACH + 1])
        if not lake.is_fresh(METER_DAILY, wanted, month):
            jobs.append(Job(month, wanted, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    lake, zone, month, days = context.lake, context.plant.timezone, str(job.month), context.days()
    assert days
    shown = GridPeriod(max(first_day(month), days[0]), min(last_day(month), days[1]), zone)
    start, end = (context.month_bounds(add_months(month, n))[n > 0] for n in (-_REACH, _REACH))
    stored = meter.meter_readings(
        context.measurements.read(METER, start, end), most_capacity_kw(context.turbines.values())
    )
    readings = meter.overlapping(stored, shown.bounds, context.as_of)
    # The turbines' records are read as far as those readings reach.
    times = [t for own in readings for t in (own.start.min(), own.end.max() - 1)]
    reach = [shown.first, shown.last, *(local_day(from_microseconds(t), zone) for t in times)]
    read = GridPeriod(max(min(reach), days[0]), min(max(reach), days[1]), zone)
    months = months_between(read.first, read.last)
    output = meter.plant_output(
        lake.read(SCADA_10MIN, months, meter.RECORD_COLUMNS),
        lake.read(GAPS_DAILY, months),
        context.turbines.values(),
        read,
        to_microseconds(max(last for _, last in context.scada_spans().values()) + INTERVAL),
    )
    rows = meter.daily_comparison(readings, _meters(context), output, shown)
    lake.write(METER_DAILY, rows, job.fingerprint, month)


def _finish(context: Context) -> None:
    lake, capacity_kw = context.lake, most_capacity_kw(context.turbines.values())
    lake.prune_months(METER_DAILY, _months(context))
    least_pct = context.plant.alerts.meter_mismatch_pct
    wanted = fingerprint(lake.digest(METER_DAILY), capacity_kw, least_pct, _meters(context))
    if all(lake.is_fresh(table, wanted) for table in (METER_MONTHS, METER_ALERTS)):
        return
    daily = lake.read(METER_DAILY)
    months = dict(meter.monthly_comparison(daily, capacity_kw)) if len(daily) else {}
    if months:
        months["meters"] = np.full(len(months["month_start"]), ", ".join(_meters(context)))
    lake.write(METER_MONTHS, months, wanted)
    alerts = [vars(a) for a in meter_alerts(context.plant_id, daily, capacity_kw, least_pct)]
    lake.write(METER_ALERTS, pa.Table.from_pylist(alerts, METER_ALERTS.schema), wanted)


STEP = Step(
    "compare-meter",
    _plan,
    _build,
    _finish,
    reads=(SCADA, METER, SCADA_10MIN, GAPS_DAILY),
    writes=(METER_DAILY, METER_MONTHS, METER_ALERTS),
)
