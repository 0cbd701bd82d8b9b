"""When a curve has enough behind it, and when it may replace the one in service."""

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.bands import Binned
from windledger.curves.grid import BIN_WIDTH_MS
from windledger.curves.records import CurveRecords
from windledger.curves.selection import Candidate, errors_of, tabulate
from windledger.curves.served import ServedCurve
from windledger.curves.tabulated import look_up

RECENT_DAYS = 30
_DAY_S = 86_400
_FEWEST_RECENT_HOURS = 6
_WIDEST_GAP_MS = 1.5
# The records must span the curve's rise. Either power or wind can show that they do, so that
# neither a derated turbine nor an anemometer that reads low is shut out.
_FOOT_SHARE, _FOOT_MS = 0.1, 5.0
_KNEE_SHARE, _KNEE_MS = 0.8, 12.0


def shortfall(records: CurveRecords, binned: Binned, rated: float, min_hours: float) -> str | None:
    """Say why these records cannot carry a curve, or return None if they can."""
    if records.production_h < min_hours:
        return f"too little data: {records.production_h:.1f} h of production, {min_hours:g} needed"
    wind, share = binned.centre[binned.complete], binned.power[binned.complete] / rated
    if not len(wind):
        return "too little data: no wind bin has 3 records"
    foot = (share <= _FOOT_SHARE) | (wind <= _FOOT_MS)
    knee = (share >= _KNEE_SHARE) | (wind >= _KNEE_MS)
    if not foot.any() or not knee.any():
        return f"too narrow a wind range: complete bins from {wind[0]:g} to {wind[-1]:g} m/s"
    rise = wind[np.flatnonzero(foot)[-1] : np.argmax(knee) + 1]
    if (wide := np.diff(rise) > _WIDEST_GAP_MS + BIN_WIDTH_MS).any():
        gap = np.argmax(wide)
        return (
            f"a gap in the wind range: no complete bin from {rise[gap]:g} to {rise[gap + 1]:g} m/s"
        )
    return None


def recent_errors(
    candidate: Candidate, records: CurveRecords, end_s: int, old: ServedCurve, shape: FloatArray
) -> tuple[float, float] | None:
    """Return the RMSE of a new and of the old curve on recent days, or None if they are too few.

    A curve always does well on its own records, so the new one is fitted again without every
    third recent day, and both are scored on those days.
    """
    age = (end_s - 1 - records.seconds) // _DAY_S
    held = (age < RECENT_DAYS) & (age % 3 == 0)
    recent = records[held]
    if recent.production_h < _FEWEST_RECENT_HOURS or held.all():
        return None
    method = candidate.fit(records[~held])
    power = look_up(tabulate(method, shape), recent.wind)
    if method.reads_extras:
        power += method.power_with(recent.wind, recent.extras) - method.power_at(recent.wind)
    new = errors_of(recent.power - np.maximum(power, 0), recent.power)
    previous = errors_of(recent.power - old.normalized_kw(recent.wind, recent.extras), recent.power)
    return new.rmse, previous.rmse
