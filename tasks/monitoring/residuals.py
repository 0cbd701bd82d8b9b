"""Compare each turbine's days with its baselines, one local month at a time."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from windledger.monitoring.residuals.comparison import Comparison
from windledger.monitoring.residuals.evidence import Baseline, Service, gather
from windledger.schemas.tables.alerts import BASELINES, EVIDENCE_DAILY, STOPS_DAILY
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.monitoring.baseline_terms import (
    Term,
    days_of,
    neighbours,
    plant_shape,
    read_month,
    terms,
)
from windledger.tasks.step import Job, Step
from windledger.timegrid import month_of, to_day_number
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_OUTPUTS = (EVIDENCE_DAILY, STOPS_DAILY)
_Serving = list[tuple[Term, date, date]]


def _serving(all_terms: Sequence[Term], month: str) -> _Serving:
    """Return the baselines that serve in a month, with the first and last day that they do."""
    start, *_, end, _ = days_of(month)
    return [
        (term, max(first, start), min(last, end))
        for term in all_terms
        for first, last in term.spans
        if first <= end and last >= start and first <= last
    ]


def _plan(context: Context) -> list[Job]:
    lake, near = context.lake, neighbours(context)
    all_terms, shape = terms(context, near), digest_of(plant_shape(context, near))
    turning = {month_of(day) for term in all_terms for span in term.spans for day in span}
    jobs, models, steady = [], "", False
    for month in context.months():
        # Most months are served as the one before was, which keeps planning cheap.
        if month in turning or not steady:
            serving = _serving(all_terms, month)
            stamps = [
                lake.metadata(BASELINES, part=p) for p in sorted({s[0].part for s in serving})
            ]
            cuts = month in turning and [(first, last) for _, first, last in serving]
            who = [(term.turbine_id, term.witness, term.serves_from) for term, _, _ in serving]
            models = digest_of([stamp and stamp.digest for stamp in stamps], who, cuts)
        steady = month not in turning
        stamp = fingerprint(lake.digest(SCADA_10MIN, [month]), models, shape)
        if not all(lake.is_fresh(table, stamp, month) for table in _OUTPUTS):
            jobs.append(Job(month, stamp, month))
    return jobs


def _services(context: Context, serving: _Serving) -> dict[str, list[Service]]:
    stored = {
        (row["turbine_id"], row["witness"], part): row
        for part in {term.part for term, _, _ in serving}
        for row in context.lake.read(BASELINES, part=part).to_pylist()
    }
    services: dict[str, list[Service]] = {name: [] for name in context.turbines}
    for term, first, last in serving:
        if row := stored.get((term.turbine_id, term.witness, term.part)):
            comparison = Comparison.from_json(row["comparison"])
            baseline = Baseline(comparison, row["seasons_seen"])
            days = (to_day_number(first), to_day_number(last))
            service = Service(baseline, term.witness, to_day_number(term.serves_from), days)
            services[term.turbine_id].append(service)
    return services


def daily_keys(turbine_ids: Sequence[str], days: range) -> dict[str, pa.Array]:
    """Return the key columns of every day of one turbine after another."""
    turbine, day = np.divmod(np.arange(len(turbine_ids) * len(days)), len(days))
    dates = pa.array((days[0] + day).astype(np.int32), pa.date32())
    return {"turbine_id": pa.array(turbine_ids).take(turbine), "day": dates}


def _build(context: Context, job: Job) -> None:
    month, near, names = str(job.month), neighbours(context), list(context.turbines)
    services = _services(context, _serving(terms(context, near), month))
    rows = {name: row for row, name in enumerate(names)}
    grid = read_month(context, month, names)
    hours = grid.hours()
    witnesses = [[rows[other] for other in near[name]] for name in names]
    evidence = gather(hours, witnesses, list(services.values()))
    served = np.isfinite(evidence["serves_from_days"])
    turbine, day, witness = np.nonzero(served)
    days = range(hours.day[0], hours.day[-1] + 1)
    keys = daily_keys(names, days)
    found = {name: values.take(turbine * len(days) + day) for name, values in keys.items()}
    found |= {"witness": witness} | {name: values[served] for name, values in evidence.items()}
    context.lake.write(EVIDENCE_DAILY, found, job.fingerprint, month)
    context.lake.write(STOPS_DAILY, keys | grid.stops(), job.fingerprint, month)


def _finish(context: Context) -> None:
    for table in _OUTPUTS:
        context.lake.prune_months(table, context.months())


STEP = Step(
    "compute-residuals",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        SCADA_10MIN,
        BASELINES,
    ),
    writes=_OUTPUTS,
    cpu_bound=True,
)
