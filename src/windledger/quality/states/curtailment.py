"""Rules for curtailment: by a logged order, a setpoint or the pitch. And what is left without any.

The thresholds are judgements. Power is a share of rated, and shortfall is in standard deviations.
"""

import numpy as np

from windledger.arrays import BoolArray
from windledger.quality.days import step_sizes, streak
from windledger.quality.states.envelope import PITCHED_DEG, EnvelopeComparison
from windledger.schemas.limits import PRODUCING

_AT_SETPOINT = 0.03  # how closely a controller holds its setpoint
_SUSTAINED = 3  # records
_LONG = 12  # records, over which a smaller shortfall is no chance either
_LEAST_EVIDENCE = 0.3  # share of a run of low records


def under_order(seen: EnvelopeComparison) -> BoolArray:
    """Mark the records of a logged curtailment, except those that it plainly left free.

    A standing order would otherwise leave no normal record. Its limit is no lower than the day's
    highest power under it, so a record on the curve in far less wind was not held back.
    """
    records, days, sigma = seen.records, seen.records.days, seen.band.sigma
    if not (ordered := records.logged_as("curtailed")).any():
        return ordered
    highest = np.fmax.reduceat(np.where(ordered, records.power, np.nan), days.starts)
    out_of_reach = seen.available + 2.5 * sigma < np.repeat(highest, days.lengths)
    on_curve = records.producing & (records.power > seen.available - 2 * sigma)
    return ordered & ~(out_of_reach & on_curve)


def at_setpoint(seen: EnvelopeComparison) -> BoolArray:
    """Mark the records whose power sits at a setpoint below the turbine's full power."""
    setpoint, days = seen.records.setpoint, seen.records.days
    if setpoint is None:
        return days.nowhere()
    excess = seen.records.power - setpoint
    reached = (np.abs(excess) <= _AT_SETPOINT) & (setpoint < 0.98 * min(seen.envelope.top, 1.0))
    # Some controllers report the power they aim for, which follows the wind and limits nothing.
    fixed = days.lasting(step_sizes(setpoint) < 0.001, _SUSTAINED - 1)
    reached &= ((fixed | days.before(fixed)) & (seen.shortfall > -2.5)) | (seen.shortfall > 2.5)
    # A column that is not in use reads zero, also while the turbine runs.
    unused = (setpoint <= PRODUCING) & (excess > _AT_SETPOINT)
    return reached & ~days.since(days.lasting(unused, _SUSTAINED), setpoint > PRODUCING)


def pitched(seen: EnvelopeComparison, running: BoolArray) -> BoolArray:
    """Mark the low records with blades pitched out. At its own full power any turbine pitches."""
    if (pitch := seen.excess_pitch_deg) is None:
        return seen.records.days.nowhere()
    low = running & seen.below_full_power & (seen.shortfall > 1.5)
    low &= (pitch > PITCHED_DEG) & (seen.band.centre > 0.05)
    # One record alone may as well hold a moment's stop.
    return low & seen.records.days.beside(running & (pitch > PITCHED_DEG))


def derated(seen: EnvelopeComparison, candidates: BoolArray, curtailed: BoolArray) -> BoolArray:
    """Mark the low candidates amid curtailed records, as where a limit moves between plateaus."""
    days = seen.records.days
    if np.count_nonzero(curtailed) < _SUSTAINED:
        return days.nowhere()
    run = (candidates & _low(seen)) | curtailed
    needed = np.maximum(_LEAST_EVIDENCE * days.run_length(run), _SUSTAINED)
    amid: BoolArray = days.run_length(run, curtailed) >= needed
    return amid & ~curtailed


def sustained_shortfall(
    seen: EnvelopeComparison, candidates: BoolArray, far_below: BoolArray
) -> BoolArray:
    """Mark the runs of low candidates with half an hour far below the curve, or two hours below
    any fault that the envelope tolerates."""
    days, band, low = seen.records.days, seen.band, candidates & _low(seen)
    if not streak(low, _SUSTAINED).any():
        return days.nowhere()
    beyond = seen.records.power < band.centre - band.allowance - band.sigma
    far, long = (days.run_length(low, counted) for counted in (far_below, beyond))
    return (far >= _SUSTAINED) | (long >= _LONG)


def _low(seen: EnvelopeComparison) -> BoolArray:
    return (seen.shortfall > 2) & (seen.available - seen.records.power > 0.02)
