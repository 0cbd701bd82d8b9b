"""Compute each turbine's daily residuals, stop lengths and shortfalls, month by month."""

from windledger.monitoring.plant import days_of
from windledger.monitoring.residuals.baselines import Baseline, daily_residuals
from windledger.monitoring.residuals.history import residual_table
from windledger.schemas.tables.alerts import (
    BASELINES,
    RESIDUALS_DAILY,
    SHORTFALLS_DAILY,
    STOPS_DAILY,
)
from windledger.schemas.tables.losses import WIND_TRANSFERS
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.monitoring.baselines import (
    batches,
    config_digest,
    monitored_plant,
    read_month,
)
from windledger.tasks.step import Job, Step
from windledger.timegrid import from_day_number, month_of
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_OUTPUTS = (RESIDUALS_DAILY, STOPS_DAILY, SHORTFALLS_DAILY)


def _plan(context: Context) -> list[Job]:
    lake, plant = context.lake, monitored_plant(context)
    schedule = [entry for batch in batches(context, plant).values() for entry in batch]
    boundaries = {day for entry in schedule for span in entry.applied for day in span}
    changing = {month_of(from_day_number(day)) for day in boundaries}
    jobs, config, models, steady = [], config_digest(plant), "", False
    for month in context.months():
        # Most months have the baselines of the month before, which keeps planning cheap.
        if month in changing or not steady:
            days = days_of(month)
            applied = {entry: spans for entry in schedule if (spans := entry.applied_in(days))}
            stored = [lake.metadata(BASELINES, part=p) for p in sorted({e.batch for e in applied})]
            keys = [(entry.turbine_id, entry.comparator, entry.serves_from) for entry in applied]
            when = month in changing and list(applied.values())
            models = digest_of([metadata and metadata.digest for metadata in stored], keys, when)
        steady = month not in changing
        inputs = fingerprint(lake.digest(SCADA_10MIN, [month]), models, config)
        if not all(lake.is_fresh(table, inputs, month) for table in _OUTPUTS):
            jobs.append(Job(month, inputs, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    lake, plant, month = context.lake, monitored_plant(context), str(job.month)
    days, baselines = days_of(month), {}
    for part, batch in batches(context, plant).items():
        if applied := {(e.turbine_id, e.comparator): e for e in batch if e.applied_in(days)}:
            for row in lake.read(BASELINES, part=part).to_pylist():
                if entry := applied.get((row["turbine_id"], row["comparator"])):
                    baselines[entry] = Baseline.from_json(row["model"])
    records = read_month(context, plant, month, list(context.turbines))
    residuals = daily_residuals(plant, records.hourly_means(), baselines)
    lake.write(RESIDUALS_DAILY, residual_table(plant, residuals, days), job.fingerprint, month)
    keys = plant.daily_keys(days)
    lake.write(STOPS_DAILY, keys | records.daily_stops(), job.fingerprint, month)
    lake.write(SHORTFALLS_DAILY, keys | records.daily_shortfalls(), job.fingerprint, month)


def _finish(context: Context) -> None:
    for table in _OUTPUTS:
        context.lake.prune_months(table, context.months())


STEP = Step(
    "compute-residuals",
    _plan,
    _build,
    _finish,
    reads=(SCADA, WIND_TRANSFERS, SCADA_10MIN, BASELINES),
    writes=_OUTPUTS,
    cpu_bound=True,
)
