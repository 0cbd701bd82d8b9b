"""Refits of the current curve: a champion–challenger test on a holdout of recent days."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.aep import Weibull
from windledger.curves.operation.fits import CurveReader, FitData, FitRows, Row
from windledger.curves.operation.normalization import Normalization
from windledger.curves.operation.settings import candidates_of, pin_of, window_start
from windledger.curves.records import CurveRecords
from windledger.curves.selection import Candidate, choose, errors_of, fit_and_score, tabulate
from windledger.curves.tabulated import TabulatedCurve, look_up
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine
from windledger.timegrid import DAY_S, day_start, to_seconds

_RECENT_DAYS = 30  # the time between two refits
_FEWEST_HOLDOUT_HOURS = 6  # of production; a judgement


def refit_turbines(
    plant: Plant,
    day: date,
    normal_records: Iterable[tuple[Turbine, CurveRecords]],
    references: list[Row],
    champions: list[Row],
    read_curve: CurveReader,
) -> FitRows:
    """Return the fits dated `day`, and in `served` each turbine's current curve from then on.

    The records cover at least each turbine's window. `references` are the rows of the reference
    curves, oldest first, and `champions` those of the current curves before this refit.
    """
    rows, current = FitRows(), {row["turbine_id"]: row for row in champions}
    latest = {row["turbine_id"]: row for row in references if (row["valid_from"] or date.min) < day}
    for turbine, records in normal_records:
        name, spec, start = turbine.id, turbine.spec, window_start(plant, turbine, day)
        start_s, end_s = (to_seconds(day_start(each, plant.timezone)) for each in (start, day))
        records = records[slice(*np.searchsorted(records.seconds, [start_s, end_s]))]
        if name in current and current[name]["valid_from"] <= turbine.since:
            del current[name]  # it is the curve of another type
        data = _fit_data(turbine, records, latest.get(name, {}), read_curve)
        labels = {
            "fit_id": f"{plant.id}/{name}/current-{day}",
            "role": "current",
            "source": "own",
            "trigger": "monthly" if day.day == 1 else "on_demand",
            "valid_from": day,
            "window_start": start,
            "window_end": day - timedelta(days=1),
        }
        if shortage := data.shortage():
            rows.add_unfitted(labels, data, shortage)
            continue
        candidates = candidates_of(turbine, limits := data.limits())
        folds = spec.curve.folds if len(candidates) > 1 else None
        fits = [fit_and_score(each, data.records, limits, folds, data.shape) for each in candidates]
        best, refusal = choose(fits), None
        if best is not None and name in current:
            champion = TabulatedCurve.from_row(current[name], spec)
            scores, refusal = _challenge(best.candidate, champion, data.records, data.shape, end_s)
            labels |= scores
        if (pin := pin_of(turbine)) and pin.current and pin.current < day:
            refusal = f"the current curve is pinned as of {pin.current}"
        if accepted := rows.add_fits(labels, data, fits, best, refusal):
            current[name] = accepted
    rows.served = [current[name] for name in sorted(current)]
    return rows


def _fit_data(
    turbine: Turbine, records: CurveRecords, reference: Row, read_curve: CurveReader
) -> FitData:
    """Return the data to fit, with the reference curve to follow past their highest wind.

    The site's air, wind and turbulence are the reference's, so that AEP compares between months.
    """
    spec, manufacturer, weibull = turbine.spec, None, None
    if spec.power_curve:
        manufacturer = read_curve(spec.power_curve, spec, reference.get("site_density_kgm3"))
    if reference.get("weibull_shape"):
        weibull = Weibull(reference["weibull_shape"], reference["weibull_scale_ms"])
    data = FitData(turbine, records, manufacturer, weibull)
    if not reference:
        return data
    curve = TabulatedCurve.from_row(reference, spec)
    return replace(data, earlier=curve.table).normalized(Normalization(curve.turbulence))


def _challenge(
    challenger: Candidate,
    champion: TabulatedCurve,
    records: CurveRecords,
    shape: FloatArray,
    end_s: int,
) -> tuple[Row, str | None]:
    """Return both curves' RMSE on the holdout, and why the champion stays, if it does.

    A curve always does well on its own records, so the challenger is fitted again without every
    third recent day, and both are scored on those days.
    """
    age, spec = (end_s - 1 - records.seconds) // DAY_S, champion.spec
    held = (age < _RECENT_DAYS) & (age % 3 == 0)
    holdout = records[held]
    if holdout.production_h < _FEWEST_HOLDOUT_HOURS or held.all():
        return {}, f"too little data in the last {_RECENT_DAYS} days to compare with the old curve"
    method, wind, extras = challenger.fit(records[~held]), holdout.wind, holdout.extras
    power = look_up(tabulate(method, shape), wind)
    if method.reads_extras:
        power += method.power_with(wind, extras) - method.power_at(wind)
    new = errors_of(holdout.power - np.maximum(power, 0), holdout.power).rmse
    old = errors_of(holdout.power - champion.normalized_kw(wind, extras), holdout.power).rmse
    scores = {"recent_rmse_kw": new, "previous_rmse_kw": old}
    if new <= old * (1 + spec.curve.worse_tolerance_pct / 100) + 1e-6 * spec.rated_power_kw:
        return scores, None
    return scores, f"worse on recent data: RMSE {new:.1f} kW against {old:.1f} kW"
