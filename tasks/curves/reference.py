"""The step that fits reference curves, and how later steps read them."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

from windledger.curves.operation.fits import Row
from windledger.curves.operation.reference import ReferenceFitter
from windledger.curves.operation.settings import check_pins
from windledger.curves.records import CurveRecords, extra_columns, split_by_period
from windledger.curves.tabulated import TabulatedCurve
from windledger.schemas.tables.curves import CURVE_ENDINGS, PLANT_CURVE, REFERENCE
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import REFERENCE_RECORDS
from windledger.tasks.context import Context
from windledger.tasks.curves.config import curve_reader, settings_digests
from windledger.tasks.periods import reference_periods, turbine_groups, turbines_as_first_seen
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import first_day, last_day
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_FALLBACKS = {
    "pooled": "the type's pooled curve",
    "manufacturer": "the manufacturer's curve",
    "provisional": "a provisional curve",
}


def reference_curves(context: Context) -> dict[str, list[TabulatedCurve]]:
    """Return each turbine's reference curves, oldest first. The first is valid from `date.min`."""
    found: dict[str, list[TabulatedCurve]] = {name: [] for name in context.turbines}
    turbines = turbines_as_first_seen(context)
    for row in context.lake.read(REFERENCE.served).to_pylist():
        if turbine := turbines.get(row["turbine_id"]):
            spec = turbine.on(row["valid_from"] or date.min).spec
            found[turbine.id].append(TabulatedCurve.from_row(row, spec))
    return found


def reference_digest(context: Context, month: str) -> str:
    """Return a digest of the reference curves valid on any day of a month, from metadata alone."""
    lake, first, last = context.lake, str(first_day(month)), str(last_day(month))
    stored = [lake.metadata(REFERENCE.served, None, part) for part in lake.parts(REFERENCE.served)]
    spans = [span for metadata in stored if metadata for span in metadata.notes["spans"]]
    return digest_of([digest for start, after, digest in spans if start <= last and after > first])


def _validity_spans(curves: list[Row]) -> Iterator[tuple[str, str, str]]:
    """Yield the first day that each curve is valid, the first that it is not, and its digest."""
    for row, later in pairwise([*curves, {"turbine_id": None}]):
        after = later["valid_from"] if later["turbine_id"] == row["turbine_id"] else date.max
        content = [row.get(name) for name in REFERENCE.served.schema.names if name != "table_kw"]
        digest = digest_of(content, row["table_kw"].hex())
        yield str(row["valid_from"] or date.min), str(after), digest


def _fingerprints(context: Context) -> tuple[dict[str, str], str]:
    """Return each group's fingerprint from its own inputs, and one from the whole plant's."""
    by_turbine = settings_digests(context), reference_periods(context), context.first_days()
    own = {}
    for part, names in turbine_groups(context).items():
        records = context.lake.metadata(REFERENCE_RECORDS, None, part)
        inputs = {name: [each.get(name) for each in by_turbine] for name in names}
        own[part] = fingerprint(records and records.digest, context.plant.timezone, inputs)
    return own, fingerprint(own)


def _plan(context: Context) -> list[Job]:
    check_pins(context.plant, context.turbines.values())
    lake, (own, whole) = context.lake, _fingerprints(context)
    jobs = [
        Job(f"{names[0]} to {names[-1]}", own[part], part=part, turbines=names)
        for part, names in turbine_groups(context).items()
        # A group that pooled records with the others carries the whole plant's fingerprint.
        if not any(
            all(lake.is_fresh(table, wanted, None, part) for table in REFERENCE)
            for wanted in (own[part], whole)
        )
    ]
    return jobs if lake.is_fresh(PLANT_CURVE, whole) else [*jobs, Job("plant", whole)]


def _read_records(
    context: Context, names: Collection[str]
) -> Iterator[tuple[str, date, CurveRecords]]:
    columns = ["turbine_id", "serves_from", "ts", "power_kw", "wind_speed_ms", "idle"]
    fleet = turbines_as_first_seen(context)
    for part, group in turbine_groups(context).items():
        if turbines := {name: fleet[name] for name in group if name in names}:
            extras = extra_columns([each for t in turbines.values() for each in t.versions])
            rows = context.lake.read(REFERENCE_RECORDS, columns=columns + extras, part=part)
            yield from split_by_period(rows, turbines)


def _build(context: Context, job: Job) -> Outcome:
    lake, readers = context.lake, (partial(_read_records, context), curve_reader(context))
    turbines, periods = turbines_as_first_seen(context), reference_periods(context)
    fitter = ReferenceFitter(context.plant, turbines, periods, context.first_days(), *readers)
    if not job.turbines:
        columns = fitter.plant_curve(*days) if (days := context.days()) else None
        lake.write(PLANT_CURVE, columns or PLANT_CURVE.schema.empty_table(), job.fingerprint)
        return Outcome()
    fitter.fit_turbines(job.turbines)
    built_from = _fingerprints(context)[1] if fitter.pools else job.fingerprint
    sources = {row["turbine_id"]: row["source"] for row in fitter.rows.served}
    notes = {"spans": [*_validity_spans(fitter.rows.served)], "sources": Counter(sources.values())}
    for table, content in zip(REFERENCE, fitter.rows.contents(REFERENCE), strict=True):
        own_notes = notes if table is REFERENCE.served else None
        lake.write(table, content, built_from, None, job.part, own_notes)
    return Outcome(notes=tuple(fitter.notes))


def _write_endings(context: Context) -> None:
    """Store the changes of type and the retirements that the plant's data have reached."""
    last, rows = (context.days() or [date.min])[-1], []
    for name, turbine in context.turbines.items():
        rows += [(name, change.start) for change in turbine.changes if change.start <= last]
        if turbine.retired and turbine.retired < last:
            rows.append((name, turbine.retired + timedelta(1)))
    if not context.lake.is_fresh(CURVE_ENDINGS, wanted := fingerprint(rows)):
        columns = {"turbine_id": [name for name, _ in rows], "day": [day for _, day in rows]}
        context.lake.write(CURVE_ENDINGS, columns, wanted)


def _finish(context: Context) -> Outcome:
    _write_endings(context)
    parts = [(None, part) for part in turbine_groups(context)]
    for table in REFERENCE:
        context.lake.prune(table, parts)
    stored = [context.lake.metadata(REFERENCE.served, *key) for key in parts]
    sources = sum((Counter(each.notes["sources"]) for each in stored if each), Counter[str]())
    notes = [
        f"Expected power of {sources[source]} of {len(context.turbines)} turbines comes from "
        f"{words}, for want of records. See curve_fits.reason."
        for source, words in _FALLBACKS.items()
        if sources[source]
    ]
    return Outcome(notes=tuple(notes))


STEP = Step(
    "fit-reference-curves",
    _plan,
    _build,
    _finish,
    reads=(SCADA, REFERENCE_RECORDS),
    writes=(*REFERENCE, CURVE_ENDINGS, PLANT_CURVE),
    cpu_bound=True,
)
