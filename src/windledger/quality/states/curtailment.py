"""Records in which a turbine is held back, by every sign there is of it."""

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import Days, steps
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import PITCH_BINS, TOLERATED_LOSS, Band, Envelope
from windledger.quality.states.level import TYPICAL_ALLOWANCE
from windledger.schemas.limits import PRODUCING

_AT_SETPOINT = 0.03  # of rated
_SUSTAINED = 3  # records


def at_setpoint(records: TurbineRecords, shortfall: FloatArray, top: float) -> BoolArray:
    """Mark the records whose power sits at a setpoint below the plateau.

    `shortfall` is in standard deviations under the curve.
    """
    setpoint, days = records.setpoint, records.days
    if setpoint is None:
        return days.nowhere()
    excess = records.power - setpoint
    reached = (np.abs(excess) <= _AT_SETPOINT) & (setpoint < 0.98 * min(top, 1.0))
    # Some controllers report the power they aim for, which follows the wind and limits nothing.
    fixed = days.lasting(steps(setpoint) < 0.001, _SUSTAINED - 1)
    reached &= ((fixed | days.before(fixed)) & (shortfall > -2.5)) | (shortfall > 2.5)
    # A column that is not in use reads zero, also while the turbine runs.
    unused = (setpoint <= PRODUCING) & (excess > _AT_SETPOINT)
    return reached & ~days.since(days.lasting(unused, _SUSTAINED), setpoint > PRODUCING)


def under_order(records: TurbineRecords, free: FloatArray, sigma: FloatArray) -> BoolArray:
    """Mark the records of a logged curtailment, except those that it plainly left free.

    A standing order would otherwise leave no normal record. Its limit is no lower than the day's
    highest power under it, so a record on the curve in far less wind was not held back.
    """
    if not (ordered := records.says("curtailed")).any():
        return ordered
    days = records.days
    highest = np.fmax.reduceat(np.where(ordered, records.power, np.nan), days.starts)
    out_of_reach = free + 2.5 * sigma < np.repeat(highest, days.lengths)
    return ordered & ~(out_of_reach & records.producing & (records.power > free - 2 * sigma))


def excess_pitch(records: TurbineRecords, envelope: Envelope) -> FloatArray | None:
    """Return how many degrees further than usual at that power the blades are turned out."""
    if records.pitch_deg is None or not len(envelope.pitch_limit_deg):
        return None
    index = np.fmin(np.fmax(records.power * PITCH_BINS, 0), PITCH_BINS - 1).astype(np.intp)
    return records.pitch_deg - envelope.pitch_limit_deg[index]


def highest_cap(
    records: TurbineRecords, envelope: Envelope, band: Band, level: FloatArray
) -> FloatArray:
    """Return the power above which a plateau is the turbine's own, given its level.

    A turbine that is 8 % low at every wind also levels off 8 % low. For such a plateau to be
    excused, a third of the loss must show at partial load, since the weather can hide the rest, and
    the turbine must not have risen clear of it that day.
    """
    days = records.days
    top: FloatArray | float = envelope.top
    if records.spec.regulation == "stall":  # its plateau moves with wind and density
        top = np.where(band.centre > 0.6 * top, band.centre, top)
    excused = np.clip(3 * TYPICAL_ALLOWANCE * level, 0, TOLERATED_LOSS + 0.01)
    peak = (
        np.fmax.reduceat(records.power, days.starts) - 4 * envelope.sigma[envelope.centre.argmax()]
    )
    shown = np.fmin(np.repeat(peak, days.lengths), top)
    plateau: FloatArray = np.maximum(top * (1 - excused), shown)
    return plateau - 0.02


def derated(days: Days, far_below: BoolArray, below: BoolArray, held: BoolArray) -> BoolArray:
    """Mark the stretches under the curve with half an hour far under it or known to be held."""
    evidence = far_below | held
    if np.count_nonzero(evidence) < _SUSTAINED:
        return days.nowhere()
    return ~held & (days.tally(below | evidence, evidence) >= _SUSTAINED)
