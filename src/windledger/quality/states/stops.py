"""Why a turbine gives no power: too little wind, too much, or a stop."""

from dataclasses import dataclass

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import after, streak
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import Band

_SURE_START = 0.025  # of rated; in less wind a healthy turbine may still be waiting
_GUST_CUT_OUT = 0.88  # of cut-out: gusts trip a turbine before its 10-minute mean gets there
_RESTART = 0.78  # of cut-out
_RESTART_SLOTS = 3


@dataclass(frozen=True)
class Standstill:
    """Masks of the records without output."""

    low_wind: BoolArray
    high_wind: BoolArray
    stopped: BoolArray
    hysteresis: BoolArray
    """Among the stopped: waiting for a storm to ease enough for a restart."""
    storm: BoolArray
    """All records of a storm shutdown, on either side of cut-out."""


def standstill(records: TurbineRecords, wind_ms: FloatArray, band: Band) -> Standstill:
    """Sort the records without output by their wind."""
    spec, days, still = records.spec, records.days, records.still
    weak = (band.centre < _SURE_START) | ((band.centre < 2 * band.sigma) & (band.centre < 0.1))
    low_wind = still & weak
    if spec.cut_in_ms is not None:
        low_wind |= (wind_ms < spec.cut_in_ms) & (records.power < _SURE_START)
    high_wind = (wind_ms > spec.cut_out_ms) & (still | records.producing)
    stopped = still & (wind_ms <= spec.cut_out_ms) & ~low_wind

    storm = days.nowhere()
    if (gusty := wind_ms >= _GUST_CUT_OUT * spec.cut_out_ms).any():
        tripped = still & ~after(stopped) & (gusty | after(gusty))
        eased = streak(wind_ms < _RESTART * spec.cut_out_ms, _RESTART_SLOTS + 1)
        storm = days.since(tripped, records.producing | eased)
    return Standstill(low_wind, high_wind, stopped, stopped & storm, storm)


def calm_within_stop(records: TurbineRecords, down: BoolArray, calm: BoolArray) -> BoolArray:
    """Mark the calms that follow an hour's stop, unless the turbine next produces that day."""
    days = records.days
    if not (settled := streak(down, 6)).any():
        return settled
    return calm & days.since(settled, records.producing) & ~days.until(records.producing, down)
