"""Learn each turbine's envelope from its reference period, and keep its normal records."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import FloatArray
from windledger.columns import TurbineRows
from windledger.quality.states.classify import classify
from windledger.quality.states.envelope import Envelope
from windledger.quality.states.envelope_fit import first_guess
from windledger.quality.states.flags import State
from windledger.quality.states.reference import fit_for_reference, learn_envelopes
from windledger.quality.substitutes import calibrate
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.schemas.tables.met import EVENT_MONTHS, MET_SENSORS
from windledger.schemas.tables.monitoring import ENVELOPES, REFERENCE_RECORDS
from windledger.tasks.context import Context
from windledger.tasks.periods import ReferencePeriod, reference_periods, turbine_groups
from windledger.tasks.states.grids import Window
from windledger.tasks.states.records import Fleet, fleet_digest, window_digest
from windledger.tasks.step import Job, Step
from windledger.timegrid import INTERVAL_US, to_microseconds
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_OUTPUTS = (ENVELOPES, REFERENCE_RECORDS)
_POOL_TURBINE_DAYS = 400
_POOL_TURBINES = (3, 80)

_Result = tuple[ReferencePeriod, Envelope, dict[str, NDArray[Any]]]


def envelopes_digest(context: Context, last_day: date) -> str:
    """Return a digest of the envelopes that have come into service by a day."""
    lake = context.lake
    stamps = [lake.metadata(ENVELOPES, None, part) for part in lake.parts(ENVELOPES)]
    listed = [entry for stamp in stamps if stamp for entry in stamp.notes["serving"]]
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
    settings = digest_of(fleet_digest(context), curves, named)
    digests: dict[Window, str] = {}
    jobs = []
    for part, turbines in turbine_groups(context).items():
        own = [period for name in turbines for period in periods.get(name, ())]
        windows = [_window(context, period, days) for period in own]
        digests |= {w: window_digest(context, w) for w in set(windows) - digests.keys()}
        mark = fingerprint(settings, own, [digests[window] for window in windows])
        if not all(context.lake.is_fresh(table, mark, None, part) for table in _OUTPUTS):
            label = turbines[0] if len(turbines) == 1 else f"{turbines[0]} to {turbines[-1]}"
            jobs.append(Job(label, mark, part=part, turbines=turbines))
    return jobs


def _window(context: Context, period: ReferencePeriod, days: tuple[date, date] | None) -> Window:
    """Return the part of a period that can hold records, or one day of it if none can."""
    first_day, last_day = days or (period.start, period.end)
    first = min(max(period.start, first_day), period.end)
    return Window(first, max(min(period.end, last_day), first), context.plant.timezone)


def _build(context: Context, job: Job) -> None:
    periods, days = reference_periods(context), context.days()
    alike: dict[tuple[Window, str, float], list[ReferencePeriod]] = defaultdict(list)
    for name in job.turbines:
        turbine = context.turbines[name]
        for period in periods.get(name, ()):
            window = _window(context, period, days)
            alike[window, turbine.type_name, turbine.spec.rated_power_kw].append(period)
    results = [found for key, some in alike.items() for found in _screen(context, key[0], some)]
    results.sort(key=lambda result: (result[0].turbine_id, result[0].serves_from))

    rows = TurbineRows()
    for period, _, columns in results:
        rows.add(period.turbine_id, columns)
    context.lake.write(REFERENCE_RECORDS, rows.columns(), job.fingerprint, part=job.part)
    texts = [envelope.to_json() for _, envelope, _ in results]
    starts = [period.serves_from for period, _, _ in results]
    names = [period.turbine_id for period, _, _ in results]
    serving = [(day.isoformat(), digest_of(text)) for day, text in zip(starts, texts, strict=True)]
    stored = {"turbine_id": names, "serves_from": starts, "envelope": texts}
    context.lake.write(ENVELOPES, stored, job.fingerprint, None, job.part, {"serving": serving})


def _screen(
    context: Context, window: Window, periods: Sequence[ReferencePeriod]
) -> Iterator[_Result]:
    """Screen turbines of one type whose periods cover the same days."""
    settings = context.plant.monitoring
    pool = _pool(context, [period.turbine_id for period in periods], len(window.dates))
    fleet = Fleet(context, window, pool)
    prepared = {name: fleet.prepare(name) for name in pool}
    spec = context.turbines[pool[0]].spec
    guess = first_guess(spec, _manufacturer_curve(context, spec))
    envelopes = learn_envelopes({name: p.records for name, p in prepared.items()}, guess, settings)
    for period in periods:
        turbine = prepared[period.turbine_id]
        records = turbine.records
        donors = calibrate(records.wind_ms, records.other_winds)
        envelope = replace(envelopes[period.turbine_id], donors=donors)
        verdict = classify(records, envelope, settings)
        slots = np.flatnonzero(fit_for_reference(records, verdict, settings))
        columns: dict[str, NDArray[Any]] = {
            "ts": to_microseconds(window.start) + slots * INTERVAL_US,
            "serves_from": np.full(len(slots), np.datetime64(period.serves_from)),
            "power_kw": turbine.measured.signals.get("power_kw", records.power)[slots],
            "wind_speed_ms": records.wind_ms[slots],
            "air_density_kgm3": records.density_kgm3[slots],
            "idle": verdict.state[slots] == State.IDLE,
        }
        yield period, envelope, columns | {k: v[slots] for k, v in turbine.inflow.items()}


def _pool(context: Context, names: list[str], days: int) -> list[str]:
    """Add turbines of the same type, the more the shorter the period, for their pooled envelope."""
    wanted = int(np.clip(_POOL_TURBINE_DAYS // days, *_POOL_TURBINES))
    first = context.turbines[names[0]]
    peers = [
        turbine.id
        for turbine in context.turbines.values()
        if turbine.type_name == first.type_name
        and turbine.spec.rated_power_kw == first.spec.rated_power_kw
    ]
    start = peers.index(first.id)
    return list(dict.fromkeys([*names, *peers[start:], *peers[:start]]))[: max(wanted, len(names))]


def _manufacturer_curve(
    context: Context, spec: TurbineType
) -> tuple[FloatArray, FloatArray] | None:
    if spec.power_curve is None:
        return None
    from windledger.readers.power_curve import read_power_curve

    curves = read_power_curve(context.project.resolve(spec.power_curve), spec)
    return curves[min(curves, key=lambda density: abs(density - spec.reference_density_kgm3))]


def _finish(context: Context) -> None:
    for table in _OUTPUTS:
        context.lake.prune(table, [(None, part) for part in turbine_groups(context)])


STEP = Step(
    "select-reference-records",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        WEATHER,
        MET_SENSORS,
        EVENT_MONTHS,
    ),
    writes=_OUTPUTS,
    cpu_bound=True,
)
