"""Rules for a turbine without output: calms, storm shutdowns, stops, and the downtime they make.

The thresholds are judgements. Power is a share of rated, and shortfall is in standard deviations.
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import after, streak
from windledger.quality.states.envelope import PITCHED_DEG, SURE_START, EnvelopeComparison
from windledger.quality.states.flags import Codes, Flag, State, flagged
from windledger.timegrid import INTERVALS_PER_HOUR

_GUST_CUT_OUT = 0.88  # of cut-out: gusts trip a turbine before its 10-minute mean gets there
_RESTART = 0.72  # of cut-out: the least wind in which it may still wait to start again
_RESTART_SLOTS = 3  # how long that may take
_START_SLOTS = 3  # in its start-up wind, of which a waiting turbine may let all but the last pass
_LONG_OVERDUE = 0.3  # of rated: a wind that gives more would have started it at once
_FEATHERED_DEG = 10.0  # a mean that takes a minute or more with the blades at 90°


@dataclass(frozen=True)
class Standstill:
    """Masks of the records that the wind leaves idle, and of the others without output."""

    low_wind: BoolArray
    starting: BoolArray
    """The low records with which a wait for wind ends or begins."""
    high_wind: BoolArray
    stopped: BoolArray
    storm: BoolArray
    """All records of a storm shutdown, including the wait for a restart below cut-out."""


def standstill(seen: EnvelopeComparison) -> Standstill:
    """Sort the records without output by their wind."""
    records, wind_ms, band = seen.records, seen.wind_ms, seen.band
    spec, at_rest, days, winds = records.spec, records.at_rest, records.days, seen.envelope.winds
    sure = (band.centre >= SURE_START) & ((band.centre >= 2 * band.sigma) | (band.centre >= 0.1))
    weak = (~sure & ~np.isnan(wind_ms)) | (wind_ms < winds.start_ms)
    overdue = streak(~weak, _START_SLOTS) | (band.centre > _LONG_OVERDUE)
    waiting = days.since(at_rest & weak, ~at_rest | overdue) & ~np.isnan(wind_ms) & ~seen.stormy
    high_wind = at_rest & (wind_ms > winds.cut_out_ms)
    stopped = at_rest & (wind_ms <= winds.cut_out_ms) & ~waiting
    if stopped.any():  # a lull does not end a stop, unless the turbine starts as the wind returns
        resumed = days.until(records.producing, stopped)
        stopped |= waiting & sure & days.since(stopped, records.producing) & ~resumed
    low_wind = waiting & ~stopped
    starting = records.producing & days.beside(low_wind) & (seen.shortfall > 2)
    starting &= band.centre <= _LONG_OVERDUE
    if spec.cut_in_ms is not None:
        low_wind |= (wind_ms < spec.cut_in_ms) & (records.power < SURE_START) & ~stopped

    storm, cut_out_ms = days.nowhere(), min(spec.cut_out_ms, winds.cut_out_ms)
    if (gusty := wind_ms >= _GUST_CUT_OUT * cut_out_ms).any():
        tripped = at_rest & ~after(stopped) & (gusty | after(gusty))
        restart_ms = np.clip(winds.restart_ms / cut_out_ms, _RESTART, _GUST_CUT_OUT) * cut_out_ms
        eased = streak(wind_ms < restart_ms, _RESTART_SLOTS + 1)
        storm = days.since(tripped, records.producing | eased)
        # A storm does not excuse a stop that it found under way, unless the turbine then starts.
        down = stopped & ~storm
        storm &= ~days.since(down, ~at_rest) | days.until(records.producing, down)
    return Standstill(low_wind, starting, high_wind, stopped, storm)


def logged_stop(seen: EnvelopeComparison) -> BoolArray:
    """Mark the records in a logged stop, unless the turbine made its full power."""
    records = seen.records
    if (cover := records.stop_cover) is None:
        return records.days.nowhere()
    short = seen.shortfall > np.where(cover < 1, 0, 2)
    # A turbine that is switched off sends nothing. A wind speed shows that the feed was working.
    silent = flagged(records.flags, Flag.POWER_MISSING) & (cover >= 1) & ~np.isnan(seen.wind_ms)
    return (cover > 0) & (records.at_rest | short | silent)


def partial_stop(seen: EnvelopeComparison, rest: Standstill, running: BoolArray) -> BoolArray:
    """Mark low records beside a stop, and lone ones with the blades feathered for a while."""
    records, days = seen.records, seen.records.days
    short = running & (seen.shortfall > 2) & (records.power < 0.9 * seen.available)
    partial = short & days.beside(rest.stopped | rest.high_wind)
    if (pitch := seen.excess_pitch_deg) is not None:
        feathered = short & (pitch > _FEATHERED_DEG) & (seen.band.centre > 0.05)
        partial |= feathered & ~days.lasting(short & (pitch > PITCHED_DEG), 3)
    return partial


def downtime(
    seen: EnvelopeComparison, state: Codes, logged: BoolArray, hysteresis: BoolArray
) -> FloatArray:
    """Return the share of each interval in a stop that the weather does not excuse.

    A calm after an hour's stop counts too, unless the log has ended the stop or the turbine next
    produces that day. A partial stop counts by its logged share of the interval, or else by the
    share of power that it lost.
    """
    records, days = seen.records, seen.records.days
    down = (state == State.STOPPED) & (logged | ~(hysteresis | records.logged_as("environment")))
    share: FloatArray = down.astype(float)
    if (long_stop := streak(down, INTERVALS_PER_HOUR)).any():
        ended = records.producing | (after(logged) & ~down)
        within = days.since(long_stop, ended) & ~days.until(records.producing, down)
        share[within & (state == State.IDLE)] = 1
    if len(slots := np.flatnonzero(down & records.producing)):
        share[slots] = 1 - (records.power / np.maximum(seen.available, 1e-3))[slots].clip(0, 0.99)
        if (cover := records.stop_cover) is not None:
            timed = slots[(cover[slots] > 0) & (cover[slots] < 1)]
            share[timed] = cover[timed]
    return share
