"""One refit of some turbines: fit the window, then decide whether the new curve takes over."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.aep import Weibull
from windledger.curves.policy import RECENT_DAYS, recent_errors, shortfall
from windledger.curves.records import CurveRecords, join
from windledger.curves.selection import Trial, choose, run_trial
from windledger.curves.tabulated import typical_table
from windledger.quality.states.flags import has_label
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.curves import CURRENT, REFERENCE
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.curves.records import extras_for, to_records, turbine_rows
from windledger.tasks.curves.rows import FitRows, Row, Subject
from windledger.tasks.curves.served import service_curve
from windledger.tasks.curves.setup import StatedFiles, candidates_of, limits_of
from windledger.timegrid import add_months, day_start, first_day, month_of, months_between

_TURBINE_MONTHS_AT_ONCE = 400
_ONE_DAY = timedelta(days=1)


@dataclass(frozen=True)
class _Window:
    turbine: Turbine
    start: date
    records: CurveRecords


def refit_turbines(
    context: Context, names: Sequence[str], day: date, previous: tuple[str, str] | None
) -> FitRows:
    """Return the fits dated `day`, and each turbine's current curve from then on.

    `previous` is the month and part of the refit before.
    """
    lake, rows, files = context.lake, FitRows(), StatedFiles(context)
    serving: dict[str, Row] = {}
    if previous is not None:
        before = lake.read(CURRENT.served, [previous[0]], part=previous[1])
        serving = {row["turbine_id"]: row for row in before.to_pylist()}
    references = {
        row["turbine_id"]: row
        for row in lake.read(REFERENCE.served, turbines=names).to_pylist()
        if (row["valid_from"] or date.min) < day
    }
    end_s = int(day_start(day, context.plant.timezone).timestamp())
    for window in _windows(context, names, day):
        turbine, name = window.turbine, window.turbine.id
        subject, shape = _subject(window, references.get(name), files)
        head = {
            "fit_id": f"{context.plant_id}/{name}/current-{day}",
            "role": "current",
            "source": "own",
            "trigger": "monthly" if day.day == 1 else "on_demand",
            "valid_from": day,
            "window_start": window.start,
            "window_end": day - _ONE_DAY,
        }
        spec = turbine.spec
        lack = shortfall(window.records, subject.binned, spec.rated_power_kw, spec.curve.min_hours)
        if lack is not None:
            rows.add_unfitted(head, subject, lack)
        elif served := _challenge(rows, head, subject, shape, serving.get(name), end_s):
            serving[name] = served
    rows.served = [serving[name] for name in names if name in serving]
    return rows


def _subject(
    window: _Window, reference: Row | None, files: StatedFiles
) -> tuple[Subject, FloatArray]:
    """Return what is fitted, and the shape that continues a curve past its highest wind.

    The site's air and wind are the reference period's, so that AEP compares from month to month.
    """
    spec, site = window.turbine.spec, reference or {}
    stated = weibull = None
    if spec.power_curve:
        stated = files.table(spec.power_curve, spec, site.get("site_density_kgm3"))
    if site.get("weibull_shape"):
        weibull = Weibull(site["weibull_shape"], site["weibull_scale_ms"])
    shape = typical_table(spec) if reference is None else service_curve(reference, spec).table
    return Subject(window.turbine, window.records, stated, weibull), shape


def _challenge(
    rows: FitRows, head: Row, subject: Subject, shape: FloatArray, old: Row | None, end_s: int
) -> Row | None:
    """Add a turbine's trials, and return the row of the one that takes over, if any does."""
    turbine, records = subject.turbine, subject.records
    settings, limits = turbine.spec.curve, limits_of(turbine.spec, records)
    candidates = candidates_of(turbine, limits)
    folds = settings.folds if len(candidates) > 1 else None
    trials = [run_trial(candidate, records, limits, folds, shape) for candidate in candidates]
    chosen, refusal = choose(trials), None
    if chosen is not None and old is not None:
        scores, refusal = _against_old(chosen, subject, shape, old, end_s)
        head = head | scores
    pin = settings.pins.get(turbine.id)
    if pin is not None and pin.current is not None and pin.current < head["valid_from"]:
        refusal = f"the current curve is pinned as of {pin.current}"
    return rows.add_trials(head, subject, trials, chosen, refusal)


def _against_old(
    trial: Trial, subject: Subject, shape: FloatArray, old: Row, end_s: int
) -> tuple[Row, str | None]:
    spec = subject.turbine.spec
    found = recent_errors(trial.candidate, subject.records, end_s, service_curve(old, spec), shape)
    if found is None:
        return {}, f"too little data in the last {RECENT_DAYS} days to compare with the old curve"
    new, previous = found
    scores = {"recent_rmse_kw": new, "previous_rmse_kw": previous}
    if new <= previous * (1 + spec.curve.worse_tolerance_pct / 100) + 1e-6 * spec.rated_power_kw:
        return scores, None
    return scores, f"worse on recent data: RMSE {new:.1f} kW against {previous:.1f} kW"


def _window_start(context: Context, turbine: Turbine, day: date) -> date:
    """Go back whole months, but not past a restart: earlier records describe another machine."""
    month = add_months(month_of(day), -turbine.spec.curve.window_months)
    start = min(first_day(month) + (day - day.replace(day=1)), first_day(add_months(month, 1)))
    restarts = context.plant.reference.restarts
    return max([start, *(r.start for r in restarts if r.turbine == turbine.id and r.start < day)])


def _windows(context: Context, names: Sequence[str], day: date) -> Iterator[_Window]:
    """Yield the window of each turbine that has any row in it, reading a few turbines at a time."""
    zone, turbines = context.plant.timezone, [context.turbines[name] for name in names]
    starts = {turbine.id: _window_start(context, turbine, day) for turbine in turbines}
    months = months_between(min(starts.values()), day - _ONE_DAY)
    size = max(1, _TURBINE_MONTHS_AT_ONCE // len(months))
    end_s = day_start(day, zone).timestamp()
    for first in range(0, len(turbines), size):
        group = {turbine.id: turbine for turbine in turbines[first : first + size]}
        pieces = _normal_records(
            context, months, group, everyone=len(group) == len(context.turbines)
        )
        for name, turbine in group.items():
            if name in pieces:
                records = join(pieces.pop(name))
                bounds = (day_start(starts[name], zone).timestamp(), end_s)
                low, high = np.searchsorted(records.seconds, np.array(bounds, dtype=np.int64))
                yield _Window(turbine, starts[name], records[low:high])


def _normal_records(
    context: Context, months: list[str], turbines: Mapping[str, Turbine], *, everyone: bool
) -> dict[str, list[CurveRecords]]:
    columns = ["turbine_id", "ts", "power_kw", "wind_used_ms", "state", "flags"]
    columns += extras_for(turbines.values())
    pieces: dict[str, list[CurveRecords]] = {}
    for month in months:
        rows = context.lake.read(SCADA_10MIN, [month], columns, None if everyone else turbines)
        idle = has_label(rows["state"], "idle") & has_label(rows["flags"], "low_wind")
        # Under a cap only the weak records stay normal, and they would pull the curve down.
        normal = has_label(rows["state"], "normal") & ~has_label(rows["flags"], "near_cap")
        for turbine, own in turbine_rows(rows, turbines):
            records = to_records(
                rows[own], turbine, "wind_used_ms", normal[own] | idle[own], idle[own]
            )
            pieces.setdefault(turbine.id, []).append(records)
    return pieces
