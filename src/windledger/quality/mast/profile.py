"""Conditions at hub height, from the sound sensors of a mast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.physics import pressure_aloft, standard_temperature
from windledger.quality.mast.levels import (
    DIRECTION,
    HUMIDITY,
    PRESSURE,
    SPEED,
    TEMPERATURE,
    Series,
    levels,
    mean_of,
)

_MIN_SHEAR_WIND_MS = 3.0
_MIN_SHEAR_SPAN = 1.2  # of top to bottom height; over less, calibration outweighs shear
_SHEAR_LIMITS = (-0.5, 1.0)
_NEUTRAL_SHEAR = 1 / 7
_NEAR_HUB = 0.25  # share of the hub height over which an assumed shear errs by a few percent


@dataclass(frozen=True)
class Conditions:
    """What a mast gives at one height, for each slot. NaN is unknown."""

    wind_speed_ms: FloatArray
    wind_direction_deg: FloatArray
    turbulence_intensity: FloatArray
    shear_exponent: FloatArray
    temperature_c: FloatArray
    pressure_hpa: FloatArray
    humidity_pct: FloatArray


def hub_conditions(sensors: Sequence[Series], hub_height_m: float) -> Conditions:
    """Return the conditions at a height, from one mast's flagged sensors."""
    slots = len(sensors[0].value)
    by_distance = sorted(levels(sensors), key=lambda level: abs(level.height_m - hub_height_m))

    def nearest(signal: str) -> tuple[FloatArray, FloatArray]:
        chosen = [level for level in by_distance if level.signal == signal]
        return _first_known([(level.sound, level.height_m) for level in chosen], slots)

    cups = [level for level in by_distance if level.signal == SPEED]
    temperature, thermometer_m = nearest(TEMPERATURE)
    pressure, barometer_m = nearest(PRESSURE)
    temperature += standard_temperature(hub_height_m) - standard_temperature(thermometer_m)
    column_c = np.where(np.isnan(temperature), standard_temperature(hub_height_m), temperature)
    return Conditions(
        _hub_speed(cups, hub_height_m, slots),
        nearest(DIRECTION)[0],
        _first_known([(cup.turbulence, cup.height_m) for cup in cups], slots)[0],
        shear_exponent(cups, _MIN_SHEAR_WIND_MS, slots),
        temperature,
        pressure_aloft(pressure, column_c, hub_height_m - barometer_m),
        nearest(HUMIDITY)[0],
    )


def shear_exponent(cups: Sequence[Series], min_wind_ms: float, slots: int) -> FloatArray:
    """Return the least-squares slope of log wind speed on log height, over the sound heights."""
    if len(cups) < 2:
        return np.full(slots, np.nan)
    speeds = np.array([cup.sound for cup in cups])
    used = speeds >= min_wind_ms
    x = np.where(used, np.log([[cup.height_m] for cup in cups]), np.nan)
    y = np.log(np.where(used, speeds, np.nan))
    wide = np.fmax.reduce(x) - np.fmin.reduce(x) >= np.log(_MIN_SHEAR_SPAN)
    x -= mean_of(x, used)
    return mean_of(x * y, used) / np.where(wide, mean_of(x * x, used), np.nan)


def _hub_speed(cups: Sequence[Series], hub_height_m: float, slots: int) -> FloatArray:
    """Interpolate between the cups around the hub, or else extrapolate from the nearest."""
    sound = [(cup.sound, cup.height_m) for cup in cups]
    below, below_m = _first_known([cup for cup in sound if cup[1] < hub_height_m], slots)
    above, above_m = _first_known([cup for cup in sound if cup[1] >= hub_height_m], slots)
    share = np.log(hub_height_m / below_m) / np.log(above_m / below_m)
    between = below ** (1 - share) * above**share

    speed, height_m = _first_known(sound, slots)
    shear = np.clip(shear_exponent(cups, 0.5, slots), *_SHEAR_LIMITS)
    assumed = (np.abs(height_m / hub_height_m - 1) <= _NEAR_HUB) | (speed < _MIN_SHEAR_WIND_MS / 2)
    shear = np.where(np.isnan(shear) & assumed, _NEUTRAL_SHEAR, shear)
    return np.where(np.isnan(share), speed * (hub_height_m / height_m) ** shear, between)


def _first_known(
    choices: Sequence[tuple[FloatArray, float]], slots: int
) -> tuple[FloatArray, FloatArray]:
    """Return, for each slot, the first value that is known and the height that it is from."""
    value, height = np.full(slots, np.nan), np.full(slots, np.nan)
    for values, height_m in reversed(choices):
        known = ~np.isnan(values)
        value[known], height[known] = values[known], height_m
    return value, height
