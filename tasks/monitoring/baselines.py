"""Learn from the reference period how each turbine compares with the weather and its neighbours."""

from collections import defaultdict
from collections.abc import Sequence

from windledger.monitoring.residuals.evidence import learn
from windledger.monitoring.residuals.hours import join
from windledger.schemas.tables.alerts import BASELINES
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.monitoring.baseline_terms import (
    Term,
    neighbours,
    plant_shape,
    read_month,
    terms,
)
from windledger.tasks.step import Job, Step
from windledger.timegrid import month_of, to_day_number
from windledger.warehouse.lake.fingerprints import fingerprint


def _parts(context: Context, near: dict[str, list[str]]) -> dict[str, list[Term]]:
    parts = defaultdict(list)
    for term in terms(context, near):
        parts[term.part].append(term)
    return parts


def _months(context: Context, held: Sequence[Term]) -> list[str]:
    first, last = min(t.learnt[0] for t in held), max(t.learnt[1] for t in held)
    return [month for month in context.months() if month_of(first) <= month <= month_of(last)]


def _plan(context: Context) -> list[Job]:
    near, jobs = neighbours(context), []
    for part, held in _parts(context, near).items():
        learnt = [(term.turbine_id, term.witness, term.learnt) for term in held]
        records = context.lake.digest(SCADA_10MIN, _months(context, held))
        stamp = fingerprint(records, learnt, plant_shape(context, near))
        if not context.lake.is_fresh(BASELINES, stamp, part=part):
            jobs.append(Job(part, stamp, part=part))
    return jobs


def _build(context: Context, job: Job) -> None:
    near = neighbours(context)
    held = _parts(context, near)[job.part]
    wanted = defaultdict(list)
    for term in held:
        wanted[term.turbine_id, term.learnt].append(term.witness)
    names = sorted({name for turbine, _ in wanted for name in (turbine, *near[turbine])})
    rows = {name: row for row, name in enumerate(names)}
    found = []
    if months := _months(context, held):
        hours = join([read_month(context, month, names).hours() for month in months])
        for (turbine, (first, last)), witnesses in wanted.items():
            period = hours.between(to_day_number(first), to_day_number(last))
            fits = learn(period, rows[turbine], [rows[name] for name in near[turbine]], witnesses)
            found += [(turbine, witness, fit) for witness, fit in fits.items()]
    columns = {
        "turbine_id": [turbine for turbine, _, _ in found],
        "witness": [witness for _, witness, _ in found],
        "serves_from": [held[0].serves_from] * len(found),
        "seasons_seen": [fit.seasons_seen for *_, fit in found],
        "comparison": [fit.comparison.to_json() for *_, fit in found],
    }
    context.lake.write(BASELINES, columns, job.fingerprint, part=job.part)


def _finish(context: Context) -> None:
    context.lake.prune(BASELINES, [(None, part) for part in _parts(context, neighbours(context))])


STEP = Step(
    "fit-baselines",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        SCADA_10MIN,
    ),
    writes=(BASELINES,),
    cpu_bound=True,
)
