"""Range, flat-line and plausibility checks of one turbine's own SCADA signals.

The ranges are those of `schemas/limits.py`. The other thresholds are judgements of what a working
sensor can do.
"""

from collections.abc import Mapping

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days, repeats, streak
from windledger.quality.states.flags import Bits, Flag, raise_flag
from windledger.schemas.limits import POSSIBLE, POSSIBLE_POWER, PRODUCING
from windledger.stats import last_marked
from windledger.timegrid import INTERVALS_PER_DAY as DAY
from windledger.timegrid import INTERVALS_PER_HOUR as HOUR

_RANGE_FLAGS = {
    "power": Flag.POWER_OUT_OF_RANGE,
    "wind_speed_ms": Flag.WIND_SPEED_OUT_OF_RANGE,
    "temperature_c": Flag.TEMPERATURE_OUT_OF_RANGE,
    "wind_direction_deg": Flag.WIND_DIRECTION_OUT_OF_RANGE,
    "pitch_deg": Flag.PITCH_OUT_OF_RANGE,
    "pressure_hpa": Flag.PRESSURE_OUT_OF_RANGE,
    "humidity_pct": Flag.HUMIDITY_OUT_OF_RANGE,
    "wind_speed_std_ms": Flag.WIND_SPEED_STD_OUT_OF_RANGE,
}
# Equal records in a row that make a sensor stuck: if it is read finely, and if in coarse steps,
# so that it repeats for hours in good health.
_STUCK_WIND = (HOUR, 12 * HOUR)
_STUCK_TEMPERATURE = (6 * HOUR, 2 * DAY)
_STUCK_DIRECTION = (2 * HOUR, 12 * HOUR)
_HABIT_RECORDS = 3 * DAY  # before a run of equal values, that show the sensor's resolution
_COARSE_SHARE = 1 / 3  # of them; a sensor read in tenths has a fifth on whole and half units
_LOGGER_COPIES = (3, 2 * HOUR)  # repeats of both wind and power that show a frozen logger, likewise
_LONGEST_CALM = 3 * DAY
_CALM_MS = 3.0


def check_sensors(
    signals: Mapping[str, FloatArray], rated_kw: float, days: Days
) -> tuple[dict[str, FloatArray], Bits]:
    """Return the signals with NaN for each value that fails a check, and each slot's flags.

    Signals are named as the measurement columns, and any may be absent. `power_kw` comes back as
    `power`, a share of rated.
    """
    flags = np.zeros(days.size, np.uint64)
    absent = np.full(days.size, np.nan)
    valid = {"wind_speed_ms": absent, **signals}
    valid["power"] = valid.pop("power_kw", absent) / rated_kw

    def discard(name: str, flag: Flag, bad: BoolArray) -> None:
        if bad.any():
            raise_flag(flags, flag, bad)
            valid[name] = np.where(bad, np.nan, valid[name])

    raise_flag(flags, Flag.POWER_MISSING, np.isnan(valid["power"]))
    raise_flag(flags, Flag.WIND_SPEED_MISSING, np.isnan(valid["wind_speed_ms"]))
    for name, (low, high) in (POSSIBLE | {"power": POSSIBLE_POWER}).items():
        if name in valid:
            discard(
                name, _RANGE_FLAGS.get(name, Flag(0)), (valid[name] < low) | (valid[name] > high)
            )

    wind, power = valid["wind_speed_ms"], valid["power"]
    frozen = _frozen_logger(wind, power, days)
    discard("power", Flag.POWER_STUCK, frozen)
    discard("wind_speed_ms", Flag.WIND_SPEED_STUCK, frozen | _stuck_wind(wind, power, days))
    # No rotor makes a tenth of its rating in a calm.
    too_calm = (valid["wind_speed_ms"] < 2.0) & (valid["power"] > 0.1)
    discard("wind_speed_ms", Flag.WIND_SPEED_IMPLAUSIBLE, too_calm)
    if (temperature := valid.get("temperature_c")) is not None:
        stuck = _stuck(temperature, _STUCK_TEMPERATURE, days)
        discard("temperature_c", Flag.TEMPERATURE_STUCK, stuck)
    if (direction := valid.get("wind_direction_deg")) is not None:
        stuck = _stuck(direction, _STUCK_DIRECTION, days)
        if stuck.any():  # a vane rests in a calm, and a parked nacelle does not turn
            stuck &= days.run_length(stuck, power > PRODUCING) >= HOUR
        discard("wind_direction_deg", Flag.WIND_DIRECTION_STUCK, stuck)
    return valid, flags


def _stuck(values: FloatArray, limits: tuple[int, int], days: Days) -> BoolArray:
    same = repeats(values)
    if not streak(same, limits[0] - 1).any():
        return days.nowhere()
    length = days.run_length(same) + 1
    slots = np.flatnonzero(length >= limits[0])
    coarse = _coarse(values, same, limits[0], last_marked(~same)[slots])
    stuck = days.nowhere()
    stuck[slots] = ~coarse | (length[slots] >= limits[1])
    return stuck | days.before(stuck)


def _coarse(values: FloatArray, same: BoolArray, longest: int, slots: IntArray) -> BoolArray:
    """Tell whether a sensor was read in coarse steps before some slots.

    Means of such readings fall between the steps now and then. So it is enough that many are whole
    or half units or, whatever the unit, that short runs of equal values are the sensor's habit.
    """
    # Leave out a calm, and a sensor that was stuck before.
    counted = ~np.isnan(values) & (values != 0) & ~streak(same, longest)
    whole = values % 0.5 == 0

    def count(marks: BoolArray) -> IntArray:
        total = np.append(0, np.cumsum(marks & counted))
        return np.asarray(total[slots] - total[(slots - _HABIT_RECORDS).clip(0)])

    enough = _COARSE_SHARE * count(counted)
    habitual: BoolArray = count(streak(same, 2)) > enough
    on_steps: BoolArray = whole[slots] & (count(whole) >= enough)
    return on_steps | habitual


def _stuck_wind(wind: FloatArray, power: FloatArray, days: Days) -> BoolArray:
    """An anemometer rests in a calm, so there it is stuck only if the turbine produces."""
    stuck = _stuck(wind, _STUCK_WIND, days)
    if not stuck.any():
        return stuck
    producing = days.run_length(stuck, power > 0.03) >= 3
    return stuck & ((wind > _CALM_MS) | producing | days.lasting(stuck, _LONGEST_CALM))


def _frozen_logger(wind: FloatArray, power: FloatArray, days: Days) -> BoolArray:
    """Mark copies of one record. Power alone may repeat: at rest, at rated and under a cap."""
    copied = repeats(wind) & repeats(power) & (power > PRODUCING)
    if not streak(copied, _LOGGER_COPIES[0]).any():
        return days.nowhere()
    # A steady turbine and a rounded wind can coincide for a while, but not from the same moment.
    together = days.run_length(copied) >= days.run_length(repeats(power)) - 1
    copies = np.where(wind % 0.5 == 0, _LOGGER_COPIES[1], _LOGGER_COPIES[0])
    frozen = (days.run_length(copied) >= copies) & together & (power <= 0.95)
    return frozen | days.lasting(copied, 12 * HOUR)
