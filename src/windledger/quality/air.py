"""Air density at a turbine's hub, from the best source of each signal, down to a weather model."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.columns import epoch_microseconds
from windledger.physics import (
    DEFAULT_HUMIDITY_PCT,
    air_density,
    standard_pressure,
    standard_temperature,
)
from windledger.quality.states.flags import Codes
from windledger.quality.substitutes import first_known
from windledger.schemas.names import SITE
from windledger.timegrid import INTERVAL_US, MICROSECOND, to_microseconds

Signals = Mapping[str, FloatArray]
"""One value for each slot, under a name with its unit, such as `temperature_c`. NaN is unknown."""

_PRESSURE_SOURCES = ("turbine", "mast", "weather", "elevation")
_TEMPERATURE_SOURCES = ("turbine", "neighbours", "mast", "weather", "standard")
DENSITY_SOURCES = tuple(f"{p}/{t}" for p in _PRESSURE_SOURCES for t in _TEMPERATURE_SOURCES)

LONGEST_WEATHER_STEP = timedelta(hours=6)
"""The longest gap in a weather model's series that is bridged: the step of a coarse reanalysis."""
_WEATHER_VARIABLES = {
    "temperature_c": r"temperature_(\d+)m_c",
    "pressure_hpa": r"pressure_surface_hpa()",
    "humidity_pct": r"humidity_(\d+)m_pct",
}
_DIRECTION_HEIGHT_M = 100.0  # about a hub's
_WEATHER_WIND = r"u_([\d.]+)m_ms"


def hub_air(
    sources: Mapping[str, Signals], altitude_m: float, size: int
) -> tuple[FloatArray, Codes, FloatArray]:
    """Return the density in kg/m³, its index in `DENSITY_SOURCES`, and the temperature in °C.

    `sources` are turbine, neighbours, mast and weather, all at hub height. Where none has a value,
    the density rests on the standard atmosphere at `altitude_m`, and the temperature is NaN.
    """

    def best(signal: str, order: Sequence[str]) -> tuple[FloatArray, Codes]:
        return first_known([sources[name].get(signal) for name in order[:-1]], size)

    temperature, by_temperature = best("temperature_c", _TEMPERATURE_SOURCES)
    pressure, by_pressure = best("pressure_hpa", _PRESSURE_SOURCES)
    humidity, _ = best("humidity_pct", _PRESSURE_SOURCES)
    density = air_density(
        np.where(np.isnan(temperature), standard_temperature(altitude_m), temperature),
        np.where(np.isnan(pressure), standard_pressure(altitude_m), pressure),
        np.where(np.isnan(humidity), DEFAULT_HUMIDITY_PCT, humidity),
    )
    return density, by_pressure * np.int8(len(_TEMPERATURE_SOURCES)) + by_temperature, temperature


class SiteWeather:
    """The weather sources' rows for the site, in the slots that start at `times_us`.

    `delays` gives each source's time from issue to availability, best source first. A value is from
    the latest run available by the end of the slot's day.
    """

    def __init__(
        self,
        rows: pa.Table,
        delays: Mapping[str, timedelta],
        times_us: IntArray,
        day_ends: Sequence[datetime],
        as_of: datetime | None,
    ) -> None:
        rows = _where(rows.filter(rows["value"].is_valid()), "point", SITE)
        self._rows = {source: _where(rows, "source", source) for source in delays}
        self._delays, self._times_us = delays, times_us
        self._ends = [to_microseconds(end) for end in day_ends]
        self._now = to_microseconds(as_of or day_ends[-1])

    def air(self) -> Signals:
        """Return the air near the ground. Within a source the lowest level comes first."""
        air = {signal: np.full(len(self._times_us), np.nan) for signal in _WEATHER_VARIABLES}
        for signal, pattern in _WEATHER_VARIABLES.items():
            for source in self._rows:
                for match in sorted(self._variables(source, pattern), key=lambda m: int(m[1] or 0)):
                    if (gaps := np.isnan(air[signal])).any():
                        air[signal][gaps] = self._series(source, match[0])[gaps]
        return air

    def wind_speeds(self) -> Signals:
        """Return wind speeds in m/s by source and level, such as `era5/100m`."""
        return {
            f"{source}/{match[1]}m": np.hypot(*self._wind(source, match[1]).values())
            for source in self._rows
            for match in self._variables(source, _WEATHER_WIND)
        }

    def wind_vector(self) -> Signals:
        """Return `u_ms` and `v_ms` of one level of the best source with wind.

        Levels and sources differ in direction, so none fills another's gaps.
        """
        for source in self._rows:
            if levels := [match[1] for match in self._variables(source, _WEATHER_WIND)]:
                level = min(levels, key=lambda height: abs(float(height) - _DIRECTION_HEIGHT_M))
                return self._wind(source, level)
        return {}

    def _variables(self, source: str, pattern: str) -> list[re.Match[str]]:
        names = sorted(pc.unique(self._rows[source]["variable"]).to_pylist())
        return [match for name in names if (match := re.fullmatch(pattern, name))]

    def _wind(self, source: str, level: str) -> Signals:
        return {f"{axis}_ms": self._series(source, f"{axis}_{level}m_ms") for axis in "uv"}

    def _series(self, source: str, variable: str) -> FloatArray:
        rows = _where(self._rows[source], "variable", variable)
        return _interpolate(rows, self._delays[source], self._times_us, self._ends, self._now)


def _where(rows: pa.Table, column: str, label: str) -> pa.Table:
    return rows.filter(pc.is_in(rows[column], value_set=pa.array([label])))


def _interpolate(
    rows: pa.Table, delay: timedelta, times_us: IntArray, day_ends: Sequence[int], now: int
) -> FloatArray:
    """Interpolate one variable to mid-interval, day by day, from what was known by midnight."""
    valid, value = epoch_microseconds(rows["ts"]), rows["value"].to_numpy()
    issued = epoch_microseconds(rows["issued_at"].cast(pa.int64()).fill_null(-1))
    known_at = np.where(issued < 0, valid, issued + delay // MICROSECOND)
    order = np.lexsort((known_at, issued < 0, valid))
    valid, value, known_at = valid[order], value[order], known_at[order]
    reach, middles = LONGEST_WEATHER_STEP // MICROSECOND, times_us + INTERVAL_US // 2
    result, edges = np.full(len(middles), np.nan), np.append(0, np.searchsorted(times_us, day_ends))
    for first, last, day_end in zip(edges, edges[1:], day_ends, strict=False):
        near = np.arange(*np.searchsorted(valid, [middles[first] - reach, day_end]))
        if len(near := near[known_at[near] <= min(day_end - 1, now)]):
            latest = near[np.append(np.diff(valid[near]) > 0, True)]
            result[first:last] = _bridge(valid[latest], value[latest], middles[first:last], reach)
    return result


def _bridge(times: IntArray, values: FloatArray, wanted: IntArray, reach: int) -> FloatArray:
    """Interpolate over steps up to `reach`, and hold a value that long where none follows."""
    before = np.searchsorted(times, wanted, side="right") - 1
    bridged = np.append(np.diff(times), reach + 1)[before] <= reach
    result = np.where(bridged, np.interp(wanted, times, values), values[before])
    return np.where((before >= 0) & (wanted - times[before] <= reach), result, np.nan)
