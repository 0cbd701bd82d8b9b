"""Reference curves: fitted on the reference period, and frozen when it ends."""

from collections import Counter
from datetime import date
from itertools import pairwise

import xxhash

from windledger.schemas.tables.curves import PLANT_CURVE, REFERENCE
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import REFERENCE_RECORDS
from windledger.tasks.context import Context
from windledger.tasks.curves.rows import Row, is_fresh
from windledger.tasks.curves.setup import StatedFiles, check_pins, curve_files
from windledger.tasks.periods import reference_periods, turbine_groups
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import local_day
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint
from windledger.warehouse.lake.store import ONLY_PART

_STAND_INS = {
    "pooled": "the type's pooled curve",
    "manufacturer": "the manufacturer's curve",
    "provisional": "a provisional curve",
}


def _fingerprints(context: Context) -> tuple[dict[str, str], str]:
    """Return each group's fingerprint from its own inputs, and one from the whole plant's."""
    periods, spans, files = reference_periods(context), context.scada_spans(), StatedFiles(context)
    specs: dict[int, str] = {}  # turbines of a type mostly share one object
    own = {}
    for part, names in turbine_groups(context).items():
        stamp = context.lake.metadata(REFERENCE_RECORDS, None, part)
        inputs: list[object] = [stamp and stamp.digest, context.plant.timezone]
        for turbine in (context.turbines[name] for name in names):
            if id(turbine.spec) not in specs:
                specs[id(turbine.spec)] = digest_of(turbine.spec)
            span = spans.get(turbine.id)
            inputs += [turbine.id, turbine.type_name, turbine.mast, specs[id(turbine.spec)]]
            inputs += [periods.get(turbine.id), span and local_day(span[0], context.plant.timezone)]
            inputs += map(files.digest, curve_files(turbine))
        own[part] = fingerprint(inputs)
    return own, fingerprint(own)


def _plan(context: Context) -> list[Job]:
    check_pins(context)
    own, whole = _fingerprints(context)
    # A group that borrowed from the others carries the whole plant's fingerprint.
    jobs = [
        Job(part, own[part], part=part, turbines=names)
        for part, names in turbine_groups(context).items()
        if not any(is_fresh(context.lake, REFERENCE, fp, None, part) for fp in (own[part], whole))
    ]
    if not context.lake.is_fresh(PLANT_CURVE, whole):
        jobs.append(Job("plant", whole))
    return jobs


def _build(context: Context, job: Job) -> Outcome | None:
    from windledger.tasks.curves.reference_fit import GroupFitter
    from windledger.tasks.curves.reference_plant import plant_curve

    if job.part == ONLY_PART:
        columns = plant_curve(context) or PLANT_CURVE.schema.empty_table()
        context.lake.write(PLANT_CURVE, columns, job.fingerprint)
        return None
    fitter = GroupFitter(context)
    fitter.fit_group(job.part, job.turbines)
    rows = fitter.rows
    built_from = _fingerprints(context)[1] if fitter.borrowed else job.fingerprint
    latest = {row["turbine_id"]: row["source"] for row in rows.served}
    notes = {"spans": _spans(rows.served), "sources": Counter(latest.values())}
    rows.write(context.lake, REFERENCE, built_from, None, job.part, notes)
    return Outcome(notes=tuple(fitter.notes))


def _spans(served: list[Row]) -> list[tuple[str, str, str]]:
    """Return the first day that each curve serves, the first that it does not, and its digest."""
    spans = []
    for row, later in pairwise([*served, {"turbine_id": None}]):
        after = later["valid_from"] if later["turbine_id"] == row["turbine_id"] else date.max
        content = [row.get(name) for name in REFERENCE.served.schema.names if name != "table_kw"]
        digest = digest_of(content, xxhash.xxh3_128_hexdigest(row["table_kw"]))
        spans.append((str(row["valid_from"] or date.min), str(after), digest))
    return spans


def _finish(context: Context) -> Outcome:
    parts = [(None, part) for part in turbine_groups(context)]
    for table in REFERENCE:
        context.lake.prune(table, parts)
    stamps = [context.lake.metadata(REFERENCE.served, *key) for key in parts]
    sources = sum((Counter(stamp.notes["sources"]) for stamp in stamps if stamp), Counter[str]())
    notes = [
        f"Expected power of {sources[source]} of {len(context.turbines)} turbines comes from "
        f"{words}, for want of records. See curve_fits.reason."
        for source, words in _STAND_INS.items()
        if sources[source]
    ]
    return Outcome(notes=tuple(notes))


STEP = Step(
    "fit-reference-curves",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        REFERENCE_RECORDS,
    ),
    writes=(
        *REFERENCE,
        PLANT_CURVE,
    ),
    cpu_bound=True,
)
