"""The step that learns each turbine's envelope, and keeps its reference period's normal records."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from windledger.columns import TurbineRows
from windledger.curves.operation.settings import ReferencePeriod
from windledger.quality.days import GridPeriod
from windledger.quality.states.envelope import Envelope
from windledger.quality.states.reference import first_guess, pool_of, select_reference
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.tables.monitoring import ENVELOPES, REFERENCE_RECORDS
from windledger.tasks.context import Context
from windledger.tasks.periods import reference_periods, turbine_groups
from windledger.tasks.states.inputs import (
    INPUT_TABLES,
    read_signals,
    settings_digest,
    signals_digest,
)
from windledger.tasks.step import Job, Step
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_OUTPUTS = (ENVELOPES, REFERENCE_RECORDS)


def envelopes_digest(context: Context, last_day: date) -> str:
    """Return a digest of the envelopes that have come into service by a day."""
    lake = context.lake
    parts = [lake.metadata(ENVELOPES, None, part) for part in lake.parts(ENVELOPES)]
    listed = [entry for metadata in parts if metadata for entry in metadata.notes["serving"]]
    return digest_of([digest for first, digest in listed if first <= last_day.isoformat()])


def read_envelopes(context: Context) -> dict[str, dict[date, Envelope]]:
    """Return each turbine's envelopes by the day from which they serve, oldest first."""
    found: dict[str, dict[date, Envelope]] = defaultdict(dict)
    for row in context.lake.read(ENVELOPES).to_pylist():
        found[row["turbine_id"]][row["serves_from"]] = Envelope.from_json(row["envelope"])
    return found


def _plan(context: Context) -> list[Job]:
    periods, days = reference_periods(context), context.days()
    files = {spec.power_curve for spec in context.plant.turbine_types.values() if spec.power_curve}
    paths = [context.project.resolve(name) for name in sorted(files)]
    curves = [digest_of(path.read_bytes().hex()) for path in paths if path.is_file()]
    named = {name: spec.power_curve for name, spec in context.plant.turbine_types.items()}
    settings = digest_of(settings_digest(context), curves, named)
    digests: dict[GridPeriod, str] = {}
    jobs = []
    for part, turbines in turbine_groups(context).items():
        own = [period for name in turbines for period in periods.get(name, ())]
        spans = [_recorded_days(context, period, days) for period in own]
        digests |= {s: signals_digest(context, s) for s in set(spans) - digests.keys()}
        wanted = fingerprint(settings, own, [digests[span] for span in spans])
        if not all(context.lake.is_fresh(table, wanted, None, part) for table in _OUTPUTS):
            label = turbines[0] if len(turbines) == 1 else f"{turbines[0]} to {turbines[-1]}"
            jobs.append(Job(label, wanted, part=part, turbines=turbines))
    return jobs


def _recorded_days(
    context: Context, period: ReferencePeriod, days: tuple[date, date] | None
) -> GridPeriod:
    """Return the part of a period that can hold records, or one day of it if none can."""
    first_day, last_day = days or (period.start, period.end)
    first = min(max(period.start, first_day), period.end)
    return GridPeriod(first, max(min(period.end, last_day), first), context.plant.timezone)


def _build(context: Context, job: Job) -> None:
    periods, days = reference_periods(context), context.days()
    alike: dict[tuple[GridPeriod, date, str, float], list[ReferencePeriod]] = defaultdict(list)
    for name in job.turbines:
        for period in periods.get(name, ()):
            within = _recorded_days(context, period, days)
            turbine = context.turbines[name].on(period.start)
            day = max(within.first, turbine.since)
            alike[within, day, turbine.type_name, turbine.spec.rated_power_kw].append(period)
    found: dict[tuple[str, date], tuple[Envelope, dict[str, Any]]] = {}
    for (within, day, _, _), group in alike.items():
        names = [period.turbine_id for period in group]
        # A peer must be in service, and of the one type, in these days.
        peers = {
            name: t
            for name, t in context.turbines_on(day).items()
            if name in names
            or (
                t.on(within.last).since == t.since
                and (t.serves_on(day) or t.serves_on(within.last))
            )
        }
        pool = read_signals(context, within, pool_of(peers, names, len(within.dates)), day)
        guess = _first_guess(context, peers[names[0]].spec)
        selected = select_reference(pool, names, guess, context.plant.monitoring)
        found |= {(p.turbine_id, p.serves_from): selected[p.turbine_id] for p in group}

    rows, keys = TurbineRows(), sorted(found)
    for name, day in keys:
        columns = found[name, day][1]
        rows.add(name, columns | {"serves_from": np.full(len(columns["ts"]), np.datetime64(day))})
    context.lake.write(REFERENCE_RECORDS, rows.columns(), job.fingerprint, part=job.part)
    starts, texts = [day for _, day in keys], [found[key][0].to_json() for key in keys]
    serving = [(day.isoformat(), digest_of(text)) for day, text in zip(starts, texts, strict=True)]
    stored = {"turbine_id": [name for name, _ in keys], "serves_from": starts, "envelope": texts}
    context.lake.write(ENVELOPES, stored, job.fingerprint, None, job.part, {"serving": serving})


def _first_guess(context: Context, spec: TurbineType) -> Envelope:
    if spec.power_curve is None:
        return first_guess(spec, {})
    from windledger.readers.power_curve import read_power_curve

    return first_guess(spec, read_power_curve(context.project.resolve(spec.power_curve), spec))


def _finish(context: Context) -> None:
    for table in _OUTPUTS:
        context.lake.prune(table, [(None, part) for part in turbine_groups(context)])


STEP = Step(
    "select-reference-records",
    _plan,
    _build,
    _finish,
    reads=INPUT_TABLES,
    writes=_OUTPUTS,
    cpu_bound=True,
)
