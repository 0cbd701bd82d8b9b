"""Missing, impossible and stuck values, found from one turbine's own signals."""

from collections.abc import Mapping

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import Days, repeats, streak
from windledger.quality.states.flags import Bits, Flag, raise_flag
from windledger.schemas.limits import PRODUCING

_POWER_RANGE = (-0.1, 1.3)  # of rated; a stall-regulated rotor overshoots in dense air
_RANGES = {
    "wind_speed_ms": (0.0, 60.0, Flag.WIND_SPEED_OUT_OF_RANGE),
    "temperature_c": (-60.0, 60.0, Flag.TEMPERATURE_OUT_OF_RANGE),
    "wind_direction_deg": (-180.0, 360.0, Flag.WIND_DIRECTION_OUT_OF_RANGE),
    "pitch_deg": (-15.0, 105.0, Flag.PITCH_OUT_OF_RANGE),
    "pressure_hpa": (450.0, 1100.0, Flag.PRESSURE_OUT_OF_RANGE),
    "humidity_pct": (0.0, 105.0, Flag(0)),
    "wind_speed_std_ms": (0.0, 15.0, Flag(0)),
}
# Equal records in a row that make a sensor stuck: if it is read finely, and if in whole or half
# units, where it repeats for hours in good health.
_STUCK_WIND = (6, 72)
_STUCK_TEMPERATURE = (36, 288)
_STUCK_DIRECTION = (12, 72)
_FROZEN_LOGGER = 4
_LONGEST_CALM = 3 * 144
_CALM_MS = 3.0


def check_sensors(
    signals: Mapping[str, FloatArray], rated_kw: float, days: Days
) -> tuple[dict[str, FloatArray], Bits]:
    """Return the signals with NaN for each value that cannot be trusted, and the flags.

    Signals are named as the measurement columns, and any may be absent. `power_kw` comes back as
    `power`, a share of rated.
    """
    flags = np.zeros(days.size, np.uint32)
    absent = np.full(days.size, np.nan)
    good = {"wind_speed_ms": absent, **signals}
    good["power"] = good.pop("power_kw", absent) / rated_kw

    def discard(name: str, flag: Flag, bad: BoolArray) -> None:
        if bad.any():
            raise_flag(flags, flag, bad)
            good[name] = np.where(bad, np.nan, good[name])

    raise_flag(flags, Flag.POWER_MISSING, np.isnan(good["power"]))
    raise_flag(flags, Flag.WIND_SPEED_MISSING, np.isnan(good["wind_speed_ms"]))
    for name, (low, high, flag) in (
        _RANGES | {"power": (*_POWER_RANGE, Flag.POWER_OUT_OF_RANGE)}
    ).items():
        if name in good:
            discard(name, flag, (good[name] < low) | (good[name] > high))

    wind, power = good["wind_speed_ms"], good["power"]
    frozen = _frozen_logger(wind, power, days)
    discard("power", Flag.POWER_STUCK, frozen)
    discard("wind_speed_ms", Flag.WIND_SPEED_STUCK, frozen | _stuck_wind(wind, power, days))
    # No rotor makes a tenth of its rating in a calm.
    too_calm = (good["wind_speed_ms"] < 2.0) & (good["power"] > 0.1)
    discard("wind_speed_ms", Flag.WIND_SPEED_IMPLAUSIBLE, too_calm)
    if (temperature := good.get("temperature_c")) is not None:
        stuck = _stuck(temperature, _STUCK_TEMPERATURE, days)
        discard("temperature_c", Flag.TEMPERATURE_STUCK, stuck)
    if (direction := good.get("wind_direction_deg")) is not None:
        stuck = _stuck(direction, _STUCK_DIRECTION, days)
        if stuck.any():  # a vane rests in a calm, and a parked nacelle does not turn
            stuck &= days.tally(stuck, power > PRODUCING) >= _STUCK_DIRECTION[0] // 2
        discard("wind_direction_deg", Flag.WIND_DIRECTION_STUCK, stuck)
    return good, flags


def _stuck(values: FloatArray, limits: tuple[int, int], days: Days) -> BoolArray:
    same = repeats(values)
    if not streak(same, limits[0] - 1).any():
        return days.nowhere()
    length = days.tally(same) + 1
    slots = np.flatnonzero(length >= limits[0])
    # The resolution shows in the last few readings that differed.
    changes = np.flatnonzero(~same & ~np.isnan(values))
    recent = np.searchsorted(changes, slots)[:, None] - np.arange(1, 6)
    coarse = (values[changes[recent.clip(0)]] % 0.5 == 0).all(axis=1)
    stuck = days.nowhere()
    stuck[slots] = ~coarse | (length[slots] >= limits[1])
    return stuck | days.before(stuck)


def _stuck_wind(wind: FloatArray, power: FloatArray, days: Days) -> BoolArray:
    """An anemometer rests in a calm, so there it is stuck only if the turbine produces."""
    stuck = _stuck(wind, _STUCK_WIND, days)
    if not stuck.any():
        return stuck
    contradicted = days.tally(stuck, power > 0.03) >= 3
    return stuck & ((wind > _CALM_MS) | contradicted | days.lasting(stuck, _LONGEST_CALM))


def _frozen_logger(wind: FloatArray, power: FloatArray, days: Days) -> BoolArray:
    """Mark copies of one record. Power alone may repeat: at rest, at rated and under a cap."""
    copied = repeats(wind) & repeats(power) & (power > PRODUCING)
    if not streak(copied, _FROZEN_LOGGER - 1).any():
        return days.nowhere()
    # A steady turbine and a rounded wind can coincide for a while, but not from the same moment.
    together = days.tally(copied) >= days.tally(repeats(power)) - 1
    steady = power > 0.95
    return days.lasting(copied, _FROZEN_LOGGER - 1) & together & ~steady | days.lasting(copied, 72)
