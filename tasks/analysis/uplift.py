"""Estimate uplift from the lake: on request, and as a step for each change in the config."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from windledger.physics import wind_direction
from windledger.quality.air import Signals
from windledger.quality.days import GridPeriod, slot_times
from windledger.quality.direction.headings import offsets_at
from windledger.quality.states.overrides import override_cover
from windledger.quality.substitutes import first_known, nearest
from windledger.schemas.fleet import ids_by_name
from windledger.schemas.tables.directions import DIRECTION_CORRECTIONS
from windledger.schemas.tables.overrides import OVERRIDES
from windledger.schemas.tables.uplift import UPLIFT
from windledger.tasks.context import Context
from windledger.tasks.states import inputs
from windledger.tasks.states.overrides import overrides_within
from windledger.tasks.step import Job, Step
from windledger.timegrid import INTERVAL, local_day
from windledger.warehouse.files import safe_name
from windledger.warehouse.lake.fingerprints import fingerprint

if TYPE_CHECKING:
    from windledger.analysis.uplift import Uplift

_DAY, _YEAR = timedelta(1), timedelta(365)
_SAME_WORK = timedelta(21)  # changes this near are one, since the days between could tell nothing
_CANDIDATES, _WAKING = 8, 12  # how many of the nearest may be comparators, and may cast a wake


@dataclass(frozen=True)
class Study:
    """One turbine's change, and the days and turbines that it is judged on."""

    turbine_id: str
    changed_on: date
    period: GridPeriod
    work: tuple[date, date]
    """The last day before, plus one, and the first day after. Days between them are left out."""
    neighbours: tuple[str, ...]
    unchanged: dict[str, tuple[date, date]]
    """The first and last day on which each candidate comparator is as it is at the change."""
    notes: tuple[str, ...]


def _known_changes(context: Context) -> dict[str, set[date]]:
    """Return the days on which the config says that each turbine changed."""
    found = {name: {each.start for each in t.changes} for name, t in context.turbines.items()}
    ids = ids_by_name(context.turbines)
    for restart in context.plant.reference.restarts:
        found[ids[restart.turbine]].add(restart.start)
    return found


def plan_study(
    context: Context,
    name: str,
    day: date,
    days: tuple[date, date],
    also_changed: Collection[str] = (),
) -> Study:
    """Choose up to a year on each side within `days`, short of the turbine's other changes."""
    known = _known_changes(context)
    changes = [each for each in known[name] if each <= days[1]]
    near = [day, *(each for each in changes if abs(each - day) < _SAME_WORK)]
    begun, done = min(near), max(near)
    allowed = max(days[0], begun - _YEAR), min(days[1], done + _YEAR - _DAY)
    first, last = _between(changes, begun - _DAY, allowed)[0], _between(changes, done, allowed)[1]
    notes = [
        f"Its other change on {other} {verb} the period."
        for other, verb in ((first, "starts"), (last + _DAY, "ends"))
        if other in changes and other not in near
    ]
    others = nearest(list(context.turbines.values()), [name], {}, day, most=None)[name]
    unchanged: dict[str, tuple[date, date]] = {}
    for other in others:
        since, until = _between(known[other], done, (date.min, last))
        too = since > begun - _SAME_WORK or until < min(done + _SAME_WORK, last)
        serves = all(map(context.turbines[other].serves_on, (begun, done)))
        if serves and not too and other not in also_changed and len(unchanged) < _CANDIDATES:
            unchanged[other] = since, until
    neighbours = tuple(dict.fromkeys([*others[:_WAKING], *unchanged]))
    period = GridPeriod(first, last, context.plant.timezone)
    return Study(name, day, period, (begun, done), neighbours, unchanged, tuple(notes))


def _between(changes: Collection[date], day: date, bounds: tuple[date, date]) -> tuple[date, date]:
    """Return the first and last day, within bounds, that no change parts from a day."""
    first = max([bounds[0], *(each for each in changes if each <= day)])
    return first, min([bounds[1], *(each - _DAY for each in changes if each > day)])


def run_study(context: Context, study: Study) -> "Uplift | str":
    """Return the estimate, or why there is none. It reads the lake and changes nothing in it."""
    from windledger.analysis.side_by_side import SIGNALS, turbine_series
    from windledger.analysis.uplift import CannotTell, estimate_uplift

    period, name = study.period, study.turbine_id
    if period.first >= study.work[0] or period.last < study.work[1]:
        return f"There are no records {'before' if period.first >= study.work[0] else 'after'} it."
    names, times, slots = [name, *study.neighbours], slot_times(*period.bounds), period.days.slots
    begun, done = map(period.slot_of, study.work)
    events = inputs.read_event_cover(context, *period.bounds, names)
    overrides = overrides_within(context, *period.bounds)
    offsets = inputs.read_direction_offsets(context, names)
    scada = inputs.read_scada(context, period, names, SIGNALS)
    scada[name] = scada[name].without({"power_kw": (slots >= begun) & (slots < done)})
    fleet = {
        key: turbine_series(
            scada.pop(key),
            context.turbines[key].rated_kw_at(times, period.timezone),
            period.days,
            begun,
            {effect: cover[row] for effect, cover in events.items()},
            override_cover(overrides.get(key, ()), period),
            offsets_at(offsets[key], times),
        )
        for row, key in enumerate(names)
    }
    unchanged = {
        key: (slots >= period.slot_of(since)) & (slots < period.slot_of(until + _DAY))
        for key, (since, until) in study.unchanged.items()
    }
    try:
        return estimate_uplift(name, fleet, begun, unchanged, _site(context, period))
    except CannotTell as reason:
        return str(reason)


def _site(context: Context, period: GridPeriod) -> Signals:
    """Return the direction and the temperature at a mast, or else by the weather."""
    sources = [*inputs.read_masts(context, *period.bounds, None).values()]
    weather = dict(inputs.read_weather_air(context, *period.bounds))
    if wind := inputs.read_weather_vector(context, period):
        weather["wind_direction_deg"] = wind_direction(wind["u_ms"], wind["v_ms"])
    site = {}
    for signal in ("wind_direction_deg", "temperature_c"):
        choices = [source.get(signal) for source in (*sources, weather)]
        if not np.isnan(values := first_known(choices, period.days.size)[0]).all():
            site[signal] = values
    return site


def uplift_row(study: Study, found: "Uplift | str") -> dict[str, Any]:
    """Return a row of the table `uplift`."""
    row = dict.fromkeys(UPLIFT.schema.names)
    row |= {"turbine_id": study.turbine_id, "changed_on": study.changed_on}
    if isinstance(found, str):
        return row | {"message": " ".join([found, *study.notes])}
    placebos = [test.uplift_pct for key, test in found.placebos.items() if key in found.comparators]
    return row | {
        **found.change._asdict(),
        "annual_uplift_pct": found.annual_pct,
        "gain_kwh": found.gain_kwh,
        "first_day": study.period.first,
        "last_day": study.period.last,
        "compared_before_h": found.hours_before,
        "compared_after_h": found.hours_after,
        "comparators": ", ".join(found.comparators),
        "placebo_pct": max(placebos, key=abs, default=None),
        "placebo_passed": found.placebo_passed,
        "message": " ".join([*found.notes, *study.notes]) or None,
    }


def _studies(context: Context) -> dict[str, Study]:
    """Return each change in the config by its part, to be judged on the months that are over."""
    changes = [(name, day) for name, own in _known_changes(context).items() for day in own]
    if not changes or not (days := context.days()):
        return {}
    latest = max(last for _, last in context.scada_spans().values())
    last = local_day(latest + INTERVAL, context.plant.timezone).replace(day=1) - _DAY
    return {
        f"{safe_name(name)}-{day}": plan_study(context, name, day, (days[0], last))
        for name, day in changes
    }


def _plan(context: Context) -> list[Job]:
    if not (studies := _studies(context)):
        return []
    periods = {study.period for study in studies.values() if study.period.dates}
    digests = {period: inputs.signals_digest(context, period) for period in periods}
    jobs, settings = [], inputs.config_digest(context)
    for part, study in studies.items():
        wanted = fingerprint(settings, study, digests.get(study.period))
        if not context.lake.is_fresh(UPLIFT, wanted, part=part):
            jobs.append(Job(f"{study.turbine_id} {study.changed_on}", wanted, part=part))
    return jobs


def _build(context: Context, job: Job) -> None:
    study = _studies(context)[job.part]
    found: Uplift | str = "No month of records has ended since the change."
    if study.period.last >= study.work[1]:
        found = run_study(context, study)
    rows = pa.Table.from_pylist([uplift_row(study, found)], UPLIFT.schema)
    context.lake.write(UPLIFT, rows, job.fingerprint, part=job.part)


def _finish(context: Context) -> None:
    context.lake.prune(UPLIFT, [(None, part) for part in _studies(context)])


STEP = Step(
    "estimate-uplift",
    _plan,
    _build,
    _finish,
    reads=(*inputs.SIGNAL_TABLES, DIRECTION_CORRECTIONS, OVERRIDES),
    writes=(UPLIFT,),
    cpu_bound=True,
)
