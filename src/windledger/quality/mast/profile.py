"""A mast's valid readings, carried to hub height.

Wind follows the power law, temperature the standard lapse rate, and pressure the barometric
formula. The limits are judgements.
"""

from collections.abc import Sequence

import numpy as np

from windledger.arrays import FloatArray
from windledger.physics import pressure_aloft, standard_temperature
from windledger.quality.mast.series import (
    DIRECTION,
    HUMIDITY,
    PRESSURE,
    SPEED,
    TEMPERATURE,
    MastSeries,
    by_height,
    mean_of,
)
from windledger.quality.substitutes import first_known
from windledger.schemas.config.met import MetSource

_MIN_SHEAR_WIND_MS = 3.0
_MIN_SHEAR_SPAN = 1.2  # of top to bottom height; over less, calibration outweighs shear
_SHEAR_LIMITS = (-0.5, 1.0)
_NEUTRAL_SHEAR = 1 / 7  # the customary exponent for neutral air over open land
_NEAR_HUB = 0.25  # share of the hub height over which an assumed shear errs by a few percent


def top_height(sources: Sequence[MetSource], mast: str, sensors: Sequence[MastSeries]) -> float:
    """Return the height in m of a mast's top anemometer, whether or not it works just now."""
    configured = [s for source in sources if source.mast == mast for s in source.sensors.values()]
    heights = [sensor.height_m for sensor in configured if sensor.signal == "wind_speed"]
    return max(heights or [max(sensor.height_m, 1.0) for sensor in sensors])


def hub_conditions(sensors: Sequence[MastSeries], hub_height_m: float) -> dict[str, FloatArray]:
    """Return one mast's signals at a height, named as in `met_hub_10min`. NaN is unknown."""
    slots = len(sensors[0].value)
    levels = sorted(by_height(sensors), key=lambda level: abs(level.height_m - hub_height_m))

    def nearest(signal: str) -> tuple[FloatArray, FloatArray]:
        return _first_valid([level for level in levels if level.signal == signal], slots)

    cups = [level for level in levels if level.signal == SPEED]
    temperature, thermometer_m = nearest(TEMPERATURE)
    pressure, barometer_m = nearest(PRESSURE)
    temperature += standard_temperature(hub_height_m) - standard_temperature(thermometer_m)
    column_c = np.where(np.isnan(temperature), standard_temperature(hub_height_m), temperature)
    return {
        SPEED: _hub_speed(cups, hub_height_m, slots),
        DIRECTION: nearest(DIRECTION)[0],
        "turbulence_intensity": first_known([cup.turbulence for cup in cups], slots)[0],
        "shear_exponent": _shear_exponent(cups, _MIN_SHEAR_WIND_MS, slots),
        TEMPERATURE: temperature,
        PRESSURE: pressure_aloft(pressure, column_c, hub_height_m - barometer_m),
        HUMIDITY: nearest(HUMIDITY)[0],
    }


def _shear_exponent(cups: Sequence[MastSeries], min_wind_ms: float, slots: int) -> FloatArray:
    """Return the least-squares slope of log wind speed on log height, over the valid heights."""
    if len(cups) < 2:
        return np.full(slots, np.nan)
    speeds = np.array([cup.valid for cup in cups])
    used = speeds >= min_wind_ms
    x = np.where(used, np.log([[cup.height_m] for cup in cups]), np.nan)
    y = np.log(np.where(used, speeds, np.nan))
    wide = np.fmax.reduce(x) - np.fmin.reduce(x) >= np.log(_MIN_SHEAR_SPAN)
    x -= mean_of(x, used)
    return mean_of(x * y, used) / np.where(wide, mean_of(x * x, used), np.nan)


def _hub_speed(cups: Sequence[MastSeries], hub_height_m: float, slots: int) -> FloatArray:
    """Interpolate between the cups around the hub, or else extrapolate from the nearest."""
    below, below_m = _first_valid([cup for cup in cups if cup.height_m < hub_height_m], slots)
    above, above_m = _first_valid([cup for cup in cups if cup.height_m >= hub_height_m], slots)
    share = np.log(hub_height_m / below_m) / np.log(above_m / below_m)
    between = below ** (1 - share) * above**share

    speed, height_m = _first_valid(cups, slots)
    shear = np.clip(_shear_exponent(cups, 0.5, slots), *_SHEAR_LIMITS)
    assumed = (np.abs(height_m / hub_height_m - 1) <= _NEAR_HUB) | (speed < _MIN_SHEAR_WIND_MS / 2)
    shear = np.where(np.isnan(shear) & assumed, _NEUTRAL_SHEAR, shear)
    return np.where(np.isnan(share), speed * (hub_height_m / height_m) ** shear, between)


def _first_valid(levels: Sequence[MastSeries], slots: int) -> tuple[FloatArray, FloatArray]:
    """Return each slot's first valid value, and the height that it is from."""
    value, index = first_known([level.valid for level in levels], slots)
    return value, np.array([*(level.height_m for level in levels), np.nan])[index]
