"""Give each record of one turbine its state, and the flags that led to it."""

from dataclasses import dataclass, replace

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import repeats, streak
from windledger.quality.records import TurbineRecords
from windledger.quality.states.caps import find_caps
from windledger.quality.states.curtailment import (
    at_setpoint,
    derated,
    excess_pitch,
    highest_cap,
    under_order,
)
from windledger.quality.states.envelope import Band, Envelope
from windledger.quality.states.flags import Bits, Codes, Flag, State, flagged, raise_flag
from windledger.quality.states.icing import iced_anemometer, iced_blades
from windledger.quality.states.level import daily_level
from windledger.quality.states.stops import Standstill, calm_within_stop, standstill
from windledger.quality.substitutes import WIND_SOURCES, borrow_wind
from windledger.schemas.config.monitoring import MonitoringSettings

_BORROWED_SCATTER = 2.5
_PITCHED_DEG = 3.0
_FEATHERED_DEG = 10.0  # a mean that takes a minute or more with the blades at 90°
_STUCK_POWER = 6


@dataclass(frozen=True)
class Verdict:
    """What was found about each slot."""

    state: Codes
    flags: Bits
    wind_ms: FloatArray
    """The wind to expect power from."""
    wind_source: Codes
    """Its position in `WIND_SOURCES`, or -1."""
    borrowed: BoolArray
    """Where it is from another anemometer than the turbine's own."""
    level: FloatArray
    """The day's shortfall from the envelope, in allowances."""
    downtime: FloatArray
    """The share of the interval for which the turbine was unavailable."""


def classify(records: TurbineRecords, envelope: Envelope, settings: MonitoringSettings) -> Verdict:
    """Judge a turbine's records. None is judged by anything later than its own local day."""
    return _Trial(records, envelope, settings).verdict()


class _Trial:
    """The evidence that the rules share. They run in order, each on what the others leave."""

    def __init__(
        self, records: TurbineRecords, envelope: Envelope, settings: MonitoringSettings
    ) -> None:
        self.records, self.envelope, self.settings = records, envelope, settings
        self.days, self.flags = records.days, records.flags.copy()
        self.band = self._band(records.wind_ms)
        level = daily_level(records, self.band, settings.icing.reference_temperature_c)
        self.level = np.repeat(level, self.days.lengths)
        self._discard_stuck_power()
        self._choose_wind()
        # A turbine that runs high at partial load still stops at its plateau.
        self.free = np.minimum(
            self.band.centre - self.level * self.band.allowance,
            np.maximum(self.band.centre, envelope.top),
        )
        self.shortfall = (self.free - self.records.power) / self.band.sigma
        self.ceiling = highest_cap(records, envelope, self.band, self.level)
        self.far_below, self.far_above = self._outside()

    def verdict(self) -> Verdict:
        records = self.records
        rest = standstill(records, self.wind_ms, self.band)
        idle = self._flag(Flag.LOW_WIND, rest.low_wind) | self._flag(Flag.HIGH_WIND, rest.high_wind)
        pitch = excess_pitch(records, self.envelope)
        reported = self._reported_stop()
        ordered = under_order(records, self.free, self.band.sigma) | self._flag(
            Flag.SETPOINT, at_setpoint(records, self.shortfall, self.envelope.top) & ~idle
        )
        self._flag(Flag.NO_OUTPUT, records.still & np.isnan(self.wind_ms) & ~reported)
        running = records.producing & ~idle & ~reported
        capped = self._capped(running)
        partial = self._partial_stop(rest, running & ~ordered & ~capped, pitch)
        stopped = self._flag(Flag.STOPPED, rest.stopped | (reported & ~records.producing)) | partial
        self._flag(Flag.PARTIAL_STOP, partial | (reported & records.producing))
        held = ordered | capped | self._pitched(running & ~partial, pitch)
        iced = self._iced(running & ~held & ~partial, ~(held | idle | reported))
        held |= self._derated(running & ~(held | partial | iced), held & running)

        missing = flagged(self.flags, Flag.POWER_MISSING)
        state = np.zeros(self.days.size, np.int8)
        for found, where in (  # later lines win
            (State.OUTLIER, self._outliers(running & ~partial)),
            (State.IDLE, idle),
            (State.SENSOR_FAULT, np.isnan(records.wind_ms)),
            (State.ICING, self.iced_anemometer),
            (State.STOPPED, stopped),
            (State.CURTAILED, held & ~idle),
            (State.STOPPED, reported),
            (State.ICING, iced),
            (State.SENSOR_FAULT, np.isnan(records.power)),
            (State.NO_DATA, missing),
            (State.STOPPED, reported & missing),
        ):
            state[where] = found
        downtime = self._downtime(state, rest, reported)
        borrowed = self.borrowed & (self.source >= 0)
        return Verdict(state, self.flags, self.wind_ms, self.source, borrowed, self.level, downtime)

    def _flag(self, flag: Flag, where: BoolArray) -> BoolArray:
        raise_flag(self.flags, flag, where)
        return where

    def _discard_stuck_power(self) -> None:
        """Constant power is a cap while the wind could give more, and stuck where it could not."""
        records, power = self.records, self.records.power
        same = repeats(power) & records.producing
        if not streak(same, _STUCK_POWER - 1).any():
            return
        frosty = records.temperature_c <= self.settings.icing.reference_temperature_c

        def beyond(band: Band) -> BoolArray:
            steady = (power > 0.95 * self.envelope.top) & (band.centre > 0.6)
            iced = frosty & (band.centre > 0.02)  # in a frost all anemometers may read low
            most = band.centre + band.allowance * (0.5 - self.level) + 3 * band.sigma
            return same & ~steady & ~iced & (power > most)

        if not len(slots := np.flatnonzero(beyond(self.band))):
            return
        # An anemometer that reads low looks the same, so the others must not gainsay it.
        wind = np.full(self.days.size, np.nan)
        wind[slots] = np.fmax(records.wind_ms[slots], self._borrow(slots)[0])
        length, denied = self.days.tally(same), self.days.tally(same, beyond(self._band(wind)))
        stuck = (length >= _STUCK_POWER - 1) & (denied >= 3 + length // 20)
        if self._flag(Flag.POWER_STUCK, stuck).any():
            self.records = replace(self.records, power=np.where(stuck, np.nan, power))

    def _choose_wind(self) -> None:
        records = self.records
        iced = iced_anemometer(records, self.band, self.level, self.settings.icing)
        self.iced_anemometer = self._flag(Flag.ICED_ANEMOMETER, iced)
        self.wind_ms = np.where(iced, np.nan, records.wind_ms)
        self.borrowed = np.isnan(self.wind_ms)
        self.source = np.full(self.days.size, WIND_SOURCES.index(records.wind_source), np.int8)
        if len(slots := np.flatnonzero(self.borrowed)):
            self.wind_ms[slots], self.source[slots] = self._borrow(slots)
            self.band = self._band(self.wind_ms)
            self.band.sigma[slots] *= _BORROWED_SCATTER

    def _borrow(self, slots: IntArray) -> tuple[FloatArray, Codes]:
        return borrow_wind(self.envelope.donors, self.records.other_winds, slots)

    def _band(self, wind_ms: FloatArray) -> Band:
        return self.envelope.at(wind_ms * self.records.wind_factor, self.records.power_factor)

    def _outside(self) -> tuple[BoolArray, BoolArray]:
        """Mark records beyond both the scatter and whatever a tolerated fault could explain."""
        band, sigmas = self.band, self.settings.outlier_sigmas
        residual = self.records.power - band.centre
        reach = sigmas * band.sigma
        tolerated = band.allowance + reach * (2 / 3)
        far = (np.abs(residual) > np.maximum(reach, tolerated)) & (np.abs(self.shortfall) > sigmas)
        return far & (residual < 0), far & (residual > 0)

    def _reported_stop(self) -> BoolArray:
        """Believe a logged stop, unless the turbine made its full power all through it."""
        if (cover := self.records.stop_cover) is None:
            return self.days.nowhere()
        short = self.shortfall > np.where(cover < 1, 0, 2)
        # A turbine that is switched off sends nothing. Some wind shows that the plant was heard.
        silent = flagged(self.flags, Flag.POWER_MISSING) & (cover >= 1) & ~np.isnan(self.wind_ms)
        return (cover > 0) & (self.records.still | short | silent)

    def _capped(self, running: BoolArray) -> BoolArray:
        power = self.records.power
        possible = running & (power < self.ceiling)
        cold = self.records.temperature_c <= self.settings.icing.reference_temperature_c
        caps = find_caps(
            power, self.free, self.band.sigma, possible, cold, self.envelope.resolution, self.days
        )
        self._flag(Flag.NEAR_CAP, caps.near & running)
        return self._flag(Flag.CAPPED, caps.binding & running)

    def _partial_stop(
        self, rest: Standstill, running: BoolArray, pitch: FloatArray | None
    ) -> BoolArray:
        """Mark short records beside a stop, and lone ones with the blades feathered for a while."""
        short = running & (self.shortfall > 2) & (self.records.power < 0.9 * self.free)
        partial = short & self.days.beside(rest.stopped | (rest.high_wind & self.records.still))
        if pitch is not None:
            feathered = short & (pitch > _FEATHERED_DEG) & (self.band.centre > 0.05)
            partial |= feathered & ~self.days.lasting(short & (pitch > _PITCHED_DEG), 3)
        storm = rest.hysteresis | (partial & self.days.beside(rest.storm))
        self.hysteresis = self._flag(Flag.CUT_OUT_HYSTERESIS, storm)
        return partial

    def _pitched(self, running: BoolArray, pitch: FloatArray | None) -> BoolArray:
        if pitch is None:
            return self.days.nowhere()
        # A turbine at its own, lower plateau pitches too.
        lower = self.records.power < self.ceiling
        spilling = running & lower & (pitch > _PITCHED_DEG) & (self.shortfall > 1.5)
        return self._flag(Flag.PITCHED, spilling & (self.band.centre > 0.05))

    def _derated(self, left: BoolArray, held: BoolArray) -> BoolArray:
        below = left & (self.shortfall > 2) & (self.free - self.records.power > 0.02)
        return self._flag(Flag.DERATED, derated(self.days, left & self.far_below, below, held))

    def _iced(self, judged: BoolArray, open_to_ice: BoolArray) -> BoolArray:
        records = self.records
        # Without a status that rules a fault out, only ice seen before a stop can explain it.
        judged = (judged | (records.says("normal") & records.still & open_to_ice)) & ~self.borrowed
        event = iced_blades(records, self.band, self.level, judged, self.settings.icing)
        inferred = self._flag(Flag.ICED_BLADES, event & open_to_ice & ~np.isnan(records.power))
        return inferred | (records.says("icing") & ~(records.still & (self.band.centre < 0.025)))

    def _outliers(self, running: BoolArray) -> BoolArray:
        own = running & ~self.borrowed
        below = self._flag(Flag.BELOW_CURVE, self.far_below & own)
        return below | self._flag(Flag.ABOVE_CURVE, self.far_above & own)

    def _downtime(self, state: Codes, rest: Standstill, reported: BoolArray) -> FloatArray:
        records = self.records
        down = (state == State.STOPPED) & (
            reported | ~(self.hysteresis | records.says("environment"))
        )
        share: FloatArray = (down | calm_within_stop(records, down, state == State.IDLE)).astype(
            float
        )
        if len(slots := np.flatnonzero(down & records.producing)):
            share[slots] = 1 - (records.power / np.maximum(self.free, 1e-3))[slots].clip(0, 0.99)
            if (cover := records.stop_cover) is not None:
                timed = slots[(cover[slots] > 0) & (cover[slots] < 1)]
                share[timed] = cover[timed]
        return share
