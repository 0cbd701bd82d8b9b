"""Air density for each record, from the best readings there are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.physics import (
    DEFAULT_HUMIDITY_PCT,
    air_density,
    standard_pressure,
    standard_temperature,
)
from windledger.quality.states.flags import Codes

_PRESSURE_SOURCES = ("turbine", "mast", "weather", "elevation")
_TEMPERATURE_SOURCES = ("turbine", "neighbours", "mast", "weather", "standard")
DENSITY_SOURCES = tuple(f"{p}/{t}" for p in _PRESSURE_SOURCES for t in _TEMPERATURE_SOURCES)

Readings = Mapping[str, Callable[[], FloatArray | None]]
"""A signal at hub height, by source. A source is asked only if better ones leave gaps."""


@dataclass(frozen=True)
class HubAir:
    """The air at one hub."""

    density_kgm3: FloatArray
    source: Codes
    """Positions in `DENSITY_SOURCES`."""
    temperature_c: FloatArray
    """NaN where the density rests on the standard atmosphere's."""


def hub_air(
    temperature_c: Readings,
    pressure_hpa: Readings,
    humidity_pct: Readings,
    altitude_m: float,
    size: int,
) -> HubAir:
    """Return the density, with the standard atmosphere at the hub's altitude as the last resort."""
    temperature, by_temperature = _best(temperature_c, _TEMPERATURE_SOURCES, size)
    pressure, by_pressure = _best(pressure_hpa, _PRESSURE_SOURCES, size)
    humidity, _ = _best(humidity_pct, _PRESSURE_SOURCES, size)
    density = air_density(
        _filled(temperature, float(standard_temperature(altitude_m))),
        _filled(pressure, float(standard_pressure(altitude_m))),
        _filled(humidity, DEFAULT_HUMIDITY_PCT),
    )
    source = by_pressure * np.int8(len(_TEMPERATURE_SOURCES)) + by_temperature
    return HubAir(density, source, temperature)


def _best(readings: Readings, order: tuple[str, ...], size: int) -> tuple[FloatArray, Codes]:
    best, source = np.full(size, np.nan), np.zeros(size, np.int8)
    gaps = np.ones(size, bool)
    for name in order[:-1]:
        if name in readings and (values := readings[name]()) is not None:
            np.copyto(best, values, where=gaps)
            gaps = np.isnan(best)
            if not gaps.any():
                break
        source += gaps
    return best, source


def _filled(values: FloatArray, default: float) -> FloatArray:
    return np.where(np.isnan(values), default, values)
