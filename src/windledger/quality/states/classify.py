"""Give each record of one turbine its operating state, by rules that run in a fixed order.

`classify` is the whole order. Each rule is a function in `stops`, `caps`, `curtailment` or `icing`
that takes the records that earlier rules have left to it, and returns a mask. Two tables at the end
turn the masks into flags and states. docs/losses.md describes the rules for users.
"""

from dataclasses import dataclass, replace

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import repeats, streak
from windledger.quality.records import TurbineRecords
from windledger.quality.states import caps, curtailment, icing, stops
from windledger.quality.states.envelope import Envelope, EnvelopeComparison, recent_deficit
from windledger.quality.states.flags import Bits, Codes, Flag, State, flagged, raise_flag
from windledger.quality.substitutes import WIND_SOURCES, substitute_wind
from windledger.schemas.config.monitoring import MonitoringSettings

# Judgements.
_SUBSTITUTE_SCATTER = 2.5  # times the scatter of power against the turbine's own anemometer
_STUCK_REPEATS = 5  # an hour of equal power


@dataclass(frozen=True)
class Classification:
    """The classifier's result, with one value for each slot."""

    state: Codes
    flags: Bits
    wind_ms: FloatArray
    """The wind to expect power from."""
    wind_source: Codes
    """Its index in `WIND_SOURCES`, or -1."""
    substituted: BoolArray
    """Where it is from another anemometer than the turbine's own."""
    deficit: FloatArray
    """See `recent_deficit`."""
    downtime: FloatArray
    """The share of the interval for which the turbine was unavailable."""


def classify(
    records: TurbineRecords, envelope: Envelope, settings: MonitoringSettings
) -> Classification:
    """Classify a turbine's records. No record's state depends on a later local day."""
    # 1. Compare power with the envelope at the turbine's own wind, to find faulty sensors.
    cold = records.temperature_c <= settings.icing.reference_temperature_c
    band = envelope.at(records, records.wind_ms)
    deficit = recent_deficit(records, band, cold)
    own = EnvelopeComparison(records, envelope, records.wind_ms, band, deficit, cold)
    if (stuck := _stuck_power(own)).any():
        records = replace(records, power=np.where(stuck, np.nan, records.power))
        own = replace(own, records=records)
    iced_anemometer = icing.iced_anemometer(own, settings.icing)

    # 2. Substitute the wind where it is unusable. All later rules use this comparison.
    own_wind = ~(iced_anemometer | np.isnan(records.wind_ms))
    seen, wind_source = _with_substitute_wind(own, ~own_wind)
    far_below, far_above = seen.outside(settings.outlier_sigmas)

    # 3. No output: for want of wind, in a storm, or in a stop that the wind or a log shows.
    rest = stops.standstill(seen)
    idle = rest.low_wind | rest.high_wind
    logged_stop = stops.logged_stop(seen)
    running = records.producing & ~idle & ~logged_stop

    # 4. Curtailment that a log, the setpoint or a plateau of power shows.
    at_setpoint = curtailment.at_setpoint(seen) & ~idle
    capped, near_cap = caps.find_caps(seen, running)
    curtailed = curtailment.under_order(seen) | at_setpoint | capped

    # 5. Stops for a part of the interval.
    partial = stops.partial_stop(seen, rest, running & ~curtailed)
    stopped = rest.stopped | (logged_stop & ~records.producing)
    hysteresis = (rest.stopped & rest.storm) | (partial & records.days.beside(rest.storm))
    running &= ~partial

    # 6. Curtailment that the pitch shows.
    pitched = curtailment.pitched(seen, running)
    curtailed |= pitched

    # 7. Ice on the blades, where nothing above explains the loss.
    unexplained = ~(curtailed | idle | logged_stop)
    iced_blades = icing.iced_blades(seen, running, unexplained, own_wind, settings.icing)
    iced = iced_blades | icing.logged_icing(seen)

    # 8. What is still far below the envelope is derating if it lasts, and otherwise an outlier.
    derated = curtailment.derated(seen, running & ~iced, running & curtailed, far_below)
    below, above = far_below & running & own_wind, far_above & running & own_wind

    flags = records.flags.copy()
    for flag, where in {
        Flag.POWER_STUCK: stuck,
        Flag.ICED_ANEMOMETER: iced_anemometer,
        Flag.LOW_WIND: rest.low_wind,
        Flag.HIGH_WIND: rest.high_wind,
        Flag.NO_OUTPUT: records.at_rest & np.isnan(seen.wind_ms) & ~logged_stop,
        Flag.SETPOINT: at_setpoint,
        Flag.CAPPED: capped,
        Flag.NEAR_CAP: near_cap,
        Flag.STOPPED: stopped,
        Flag.PARTIAL_STOP: partial | (logged_stop & records.producing),
        Flag.CUT_OUT_HYSTERESIS: hysteresis,
        Flag.PITCHED: pitched,
        Flag.ICED_BLADES: iced_blades,
        Flag.DERATED: derated,
        Flag.BELOW_CURVE: below,
        Flag.ABOVE_CURVE: above,
    }.items():
        raise_flag(flags, flag, where)

    missing = flagged(flags, Flag.POWER_MISSING)
    precedence = (  # the first line that holds gives the state
        (State.STOPPED, logged_stop & missing),
        (State.NO_DATA, missing),
        (State.SENSOR_FAULT, np.isnan(records.power)),
        (State.ICING, iced),
        (State.STOPPED, logged_stop),
        (State.CURTAILED, (curtailed | derated) & ~idle),
        (State.STOPPED, stopped | partial),
        (State.ICING, iced_anemometer),
        (State.SENSOR_FAULT, np.isnan(records.wind_ms)),
        (State.IDLE, idle),
        (State.OUTLIER, below | above),
    )
    state = np.full(records.days.size, State.NORMAL, np.int8)
    for found, where in reversed(precedence):
        state[where] = found
    downtime = stops.downtime(seen, state, logged_stop, hysteresis)
    substituted = ~own_wind & (wind_source >= 0)
    return Classification(state, flags, seen.wind_ms, wind_source, substituted, deficit, downtime)


def _stuck_power(own: EnvelopeComparison) -> BoolArray:
    """Mark constant power that the wind could not give. Where it could give more, it is a cap."""
    records, envelope, power, days = own.records, own.envelope, own.records.power, own.records.days
    same = repeats(power) & records.producing
    if not streak(same, _STUCK_REPEATS).any():
        return days.nowhere()

    def too_high(wind_ms: FloatArray) -> BoolArray:
        band = own.band if wind_ms is own.wind_ms else envelope.at(records, wind_ms)
        at_rated = (power > 0.95 * envelope.top) & (band.centre > 0.6)
        iced = own.cold & (band.centre > 0.02)  # in a frost all anemometers may read low
        most = band.centre + band.allowance * (0.5 - own.deficit) + 3 * band.sigma
        return same & ~at_rated & ~iced & (power > most)

    if not len(slots := np.flatnonzero(too_high(own.wind_ms))):
        return days.nowhere()
    # An anemometer that reads low looks the same, so take the substitute wind if that is higher.
    other, _ = substitute_wind(envelope.substitutes, records.other_winds, slots)
    wind = np.full(days.size, np.nan)
    wind[slots] = np.fmax(own.wind_ms[slots], other)
    length, impossible = days.run_length(same), days.run_length(same, too_high(wind))
    return (length >= _STUCK_REPEATS) & (impossible >= 3 + length // 20)


def _with_substitute_wind(
    own: EnvelopeComparison, unusable: BoolArray
) -> tuple[EnvelopeComparison, Codes]:
    records, envelope, wind = own.records, own.envelope, own.wind_ms.copy()
    source = np.full(len(wind), WIND_SOURCES.index(records.wind_source), np.int8)
    if not len(slots := np.flatnonzero(unusable)):
        return own, source
    wind[slots], source[slots] = substitute_wind(envelope.substitutes, records.other_winds, slots)
    band = envelope.at(records, wind)
    band.sigma[slots] *= _SUBSTITUTE_SCATTER
    return replace(own, wind_ms=wind, band=band), source
