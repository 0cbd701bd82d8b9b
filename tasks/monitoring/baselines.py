"""Fit each turbine's baselines, against the weather and its neighbours, on the reference period."""

from collections import defaultdict
from collections.abc import Sequence

from windledger.monitoring.plant import (
    MonitoredPlant,
    ReferenceDays,
    ScheduledBaseline,
    days_of,
)
from windledger.monitoring.residuals.aggregation import SCADA_COLUMNS, HourlyMeans, RecordAggregator
from windledger.monitoring.residuals.baselines import fit_baselines
from windledger.schemas.tables.alerts import BASELINES
from windledger.schemas.tables.losses import WIND_TRANSFERS
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.periods import reference_periods, turbine_groups
from windledger.tasks.states.neighbours import later_neighbours, neighbours
from windledger.tasks.step import Job, Step
from windledger.timegrid import from_day_number, month_of, to_day_number
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_GROUP_SIZE = 25  # a judgement: bounds a job's memory, and lets a large plant use several cores


def monitored_plant(context: Context) -> MonitoredPlant:
    """Describe the plant from its config and the metadata of its records."""
    return MonitoredPlant(
        context.plant.timezone,
        context.rated_kw,
        neighbours(context, context.turbines),
        {
            name: [ReferenceDays(*map(to_day_number, (p.start, p.end, p.serves_from))) for p in own]
            for name, own in reference_periods(context).items()
        },
        context.scada_spans(),
        context.as_of,
        {name: t for name, t in context.turbines.items() if t.changes or t.retired},
        later_neighbours(context),
    )


def config_digest(plant: MonitoredPlant) -> str:
    """Return a digest of the settings that hourly means and comparators depend on."""
    return digest_of(
        plant.timezone, plant.rated_kw, plant.neighbours, plant.dated, plant.successors
    )


def batches(context: Context, plant: MonitoredPlant) -> dict[str, list[ScheduledBaseline]]:
    """Return the plant's baselines by the name of their partition."""
    found = defaultdict(list)
    for entry in plant.schedule(turbine_groups(context, _GROUP_SIZE)):
        found[entry.batch].append(entry)
    return found


def read_month(
    context: Context, plant: MonitoredPlant, month: str, turbine_ids: list[str]
) -> RecordAggregator:
    """Return a local month of some turbines' records, with the turbines in the order given."""
    some = turbine_ids if len(turbine_ids) < len(context.turbines) else None
    records = context.lake.read(SCADA_10MIN, [month], SCADA_COLUMNS, some)
    return RecordAggregator(records, plant, turbine_ids, days_of(month))


def _training_months(context: Context, batch: Sequence[ScheduledBaseline]) -> list[str]:
    first = month_of(from_day_number(min(entry.training[0] for entry in batch)))
    last = month_of(from_day_number(max(entry.training[1] for entry in batch)))
    return [month for month in context.months() if first <= month <= last]


def _plan(context: Context) -> list[Job]:
    plant, jobs = monitored_plant(context), []
    for part, batch in batches(context, plant).items():
        training = [(entry.turbine_id, entry.comparator, entry.training) for entry in batch]
        records = context.lake.digest(SCADA_10MIN, _training_months(context, batch))
        inputs = fingerprint(records, training, config_digest(plant))
        if not context.lake.is_fresh(BASELINES, inputs, part=part):
            turbines = f"{batch[0].turbine_id} to {batch[-1].turbine_id}"
            last_day = from_day_number(max(entry.training[1] for entry in batch))
            jobs.append(Job(f"{turbines} up to {last_day}", inputs, part=part))
    return jobs


def _build(context: Context, job: Job) -> None:
    plant, fitted = monitored_plant(context), {}
    batch = batches(context, plant)[job.part]
    names = sorted(
        {n for e in batch for n in (e.turbine_id, e.other, *plant.neighbours[e.turbine_id])}
    )
    if months := _training_months(context, batch):
        means = (read_month(context, plant, month, names).hourly_means() for month in months)
        fitted = fit_baselines(plant, names, HourlyMeans.concatenate(list(means)), batch)
    columns = {
        "turbine_id": [entry.turbine_id for entry in fitted],
        "comparator": [entry.comparator for entry in fitted],
        "serves_from": [from_day_number(entry.serves_from) for entry in fitted],
        "model": [baseline.to_json() for baseline in fitted.values()],
    }
    context.lake.write(BASELINES, columns, job.fingerprint, part=job.part)


def _finish(context: Context) -> None:
    parts = batches(context, monitored_plant(context))
    context.lake.prune(BASELINES, [(None, part) for part in parts])


STEP = Step(
    "fit-baselines",
    _plan,
    _build,
    _finish,
    reads=(SCADA, WIND_TRANSFERS, SCADA_10MIN),
    writes=(BASELINES,),
    cpu_bound=True,
)
