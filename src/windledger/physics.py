"""Air density, its effect on a power curve, and wind as a vector.

Density and its normalization are after IEC 61400-12-1. Constants of the atmosphere are those of the
International Standard Atmosphere.
"""

import numpy as np

from windledger.arrays import FloatArray

SEA_LEVEL_DENSITY = 1.225  # kg/m³
SEA_LEVEL_PRESSURE_HPA = 1013.25
SEA_LEVEL_TEMPERATURE_C = 15.0
ZERO_CELSIUS = 273.15
DEFAULT_HUMIDITY_PCT = 50.0  # mid-range, which errs by under 1 % of density up to 30 °C

_DRY_AIR = 287.05  # gas constants, J/(kg K)
_WATER_VAPOUR = 461.5
_GRAVITY = 9.80665  # m/s²
_LAPSE_RATE = 0.0065  # K/m in the standard atmosphere

Values = FloatArray | float


def air_density(
    temperature_c: Values, pressure_hpa: Values, humidity_pct: Values = DEFAULT_HUMIDITY_PCT
) -> FloatArray:
    """Return the density of moist air in kg/m³, by the IEC-style formula."""
    kelvin = np.asarray(temperature_c, dtype=float) + ZERO_CELSIUS
    vapour_pa = 2.05e-5 * np.exp(0.0631846 * kelvin) * humidity_pct / 100
    lighter = vapour_pa * (1 / _DRY_AIR - 1 / _WATER_VAPOUR)
    return np.asarray((100 * pressure_hpa / _DRY_AIR - lighter) / kelvin)


def standard_temperature(altitude_m: Values) -> FloatArray:
    """Return the standard atmosphere's temperature in °C at a height above sea level."""
    return np.asarray(SEA_LEVEL_TEMPERATURE_C - _LAPSE_RATE * altitude_m)


def standard_pressure(altitude_m: Values) -> FloatArray:
    """Return the standard atmosphere's pressure in hPa at a height above sea level."""
    cooling = (standard_temperature(altitude_m) + ZERO_CELSIUS) / (
        SEA_LEVEL_TEMPERATURE_C + ZERO_CELSIUS
    )
    return SEA_LEVEL_PRESSURE_HPA * np.power(cooling, _GRAVITY / (_DRY_AIR * _LAPSE_RATE))


def pressure_aloft(pressure_hpa: Values, temperature_c: Values, rise_m: Values) -> FloatArray:
    """Return the pressure in hPa `rise_m` above a barometer, by the barometric formula."""
    kelvin = np.asarray(temperature_c, dtype=float) + ZERO_CELSIUS
    return np.asarray(pressure_hpa * np.exp(-_GRAVITY * rise_m / (_DRY_AIR * kelvin)))


def normalize_wind_speed(
    wind_speed_ms: FloatArray, density_kgm3: Values, reference_kgm3: float = SEA_LEVEL_DENSITY
) -> FloatArray:
    """Return the wind speed of equal power at the reference density, for pitch regulation."""
    return wind_speed_ms * np.cbrt(density_kgm3 / reference_kgm3)


def normalize_power(
    power: FloatArray, density_kgm3: Values, reference_kgm3: float = SEA_LEVEL_DENSITY
) -> FloatArray:
    """Return the power that the same wind gives at the reference density, for stall regulation."""
    return power * (reference_kgm3 / density_kgm3)


def wind_components(speed_ms: Values, direction_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return eastward and northward wind in m/s. The direction is where the wind comes from."""
    angle = np.radians(direction_deg)
    return -speed_ms * np.sin(angle), -speed_ms * np.cos(angle)


def wind_direction(u_ms: FloatArray, v_ms: FloatArray) -> FloatArray:
    """Return where the wind comes from, in degrees clockwise from north."""
    return np.asarray((np.degrees(np.arctan2(u_ms, v_ms)) + 180) % 360)
