"""Read NetCDF with xarray, interpolated to a few places. Only the nodes around them are loaded.

Variables are recognized by the short names of ERA5 and MERRA-2, or by CF standard names.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.physics import wind_components, wind_direction
from windledger.readers.table.cells import parse_number
from windledger.readers.weather.grids import TURN, Stencil, grid_library, locate, turn_of
from windledger.readers.weather.rows import UTC_TIME, Variable, WeatherRows, convert_unit
from windledger.schemas.config.base import suggest
from windledger.schemas.config.weather import Position, WeatherSource, parse_variable

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_MAX_STEPS = 5_000_000  # a judgement, to bound memory: over 500 years of hours
_SHORT_NAME = re.compile(r"(u|v|t|r|rh|ws|wd)_?([1-9]\d{0,2})m?(?:_ms)?")
_BY_SHORT_NAME = {"t": "temperature", "r": "humidity", "rh": "humidity"}
_BY_SHORT_NAME |= {"u": "u", "v": "v", "ws": "wind_speed", "wd": "wind_direction"}
_ALONG_GRID = ("x_wind", "y_wind", "grid_")
_BY_STANDARD_NAME = {
    "eastward_wind": "u",
    "northward_wind": "v",
    "x_wind": "u",
    "y_wind": "v",
    "grid_eastward_wind": "u",
    "grid_northward_wind": "v",
    "wind_speed": "wind_speed",
    "wind_from_direction": "wind_direction",
    "air_temperature": "temperature",
    "relative_humidity": "humidity",
}


def read_netcdf(path: Path, places: Mapping[str, Position], source: WeatherSource) -> WeatherRows:
    """Return the variables that the source maps, or else those that the file's names reveal."""
    with path.open("rb") as file:
        # The netCDF library reads zeros past the end of a cut classic file. SciPy refuses it.
        engine = "scipy" if file.read(4) in _CLASSIC else "netcdf4"
    with grid_library("netCDF4"), grid_library("xarray") as xarray:
        try:
            with xarray.open_dataset(path, engine=engine, decode_timedelta=True) as data:
                return _rows(data, places, source)
        except (OSError, ValueError, TypeError, IndexError, RuntimeError) as error:
            detail = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
            raise UnreadableFile(f"it is a cut or damaged NetCDF file ({detail})") from error


def _rows(data: Any, places: Mapping[str, Position], source: WeatherSource) -> WeatherRows:
    data, latitude, longitude = _on_grid(data)
    columns = {key: str(name) for key, name in source.columns.items()}
    issued, valid = _times(data, columns)
    space = list(dict.fromkeys([*latitude.dims, *longitude.dims]))
    axes = [axis.to_numpy().astype(float) for axis in (latitude, longitude)]
    stencils = [locate(axes[0], axes[1], name, place) for name, place in places.items()]
    fields = _mapped(data, columns) or _recognized(data)
    sentinels = [n for text in source.missing if (n := parse_number(text, ".")) is not None]
    values = {}
    for variable, field in fields.items():
        corners = np.array([_corners(field, valid, space, stencil) for stencil in stencils])
        corners[np.isin(corners, sentinels)] = np.nan
        stated = field.attrs.get("units")
        corners = convert_unit(corners, variable[0], field.name, stated, source.units)
        interpolate = (
            _interpolate_direction if variable[0] == "wind_direction" else Stencil.interpolate
        )
        values[variable] = np.array([*map(interpolate, stencils, corners)])
    for (quantity, height), field in fields.items():
        if quantity in ("u", "v") and _is_along_grid(field):
            values[TURN, height] = turn_of(stencils, valid.size)
    issued_at, valid_at = [
        pa.array(np.tile(time.to_numpy().ravel().astype("M8[us]"), len(places))).cast(UTC_TIME)
        for time in (issued, valid)
    ]
    point = pa.array(np.repeat(list(places), valid.size), pa.string())
    flat = {key: grid.ravel() for key, grid in values.items()}
    return WeatherRows(issued_at, valid_at, point, flat)


def _is_along_grid(field: Any) -> bool:
    """cfgrib names such wind `eastward_wind` too, and only keeps GRIB's own mark."""
    name = str(field.attrs.get("standard_name"))
    return str(field.attrs.get("GRIB_uvRelativeToGrid")) == "1" or name.startswith(_ALONG_GRID)


def _on_grid(data: Any) -> tuple[Any, Any, Any]:
    """Return the data with its latitudes and longitudes, a single place being a grid of one."""
    names = _axis(data, "lat", "north"), _axis(data, "lon", "east")
    latitude, longitude = (data[name] for name in names)
    if latitude.ndim == 1 and latitude.dims == longitude.dims:
        if latitude.size > 1:
            raise UnreadableFile("it holds a list of stations and not a grid. Keep one station")
        data = data.squeeze(latitude.dims)
    data = data.set_coords(names)
    data = data.expand_dims([name for name in names if not data[name].ndim])
    return data, data[names[0]], data[names[1]]


def _times(data: Any, columns: Mapping[str, str]) -> tuple[Any, Any]:
    """Return the issue time and the valid time, on the same dimensions."""
    times = {name: data[name] for name in data.variables if data[name].dtype.kind == "M"}
    leads = [data[name] for name in data.coords if data[name].dtype.kind == "m"]
    runs = [name for name, time in times.items() if _is_run_start(name, time)]
    issued = _named(data, columns["issued_at"]) if "issued_at" in columns else None
    if issued is None and (runs or (leads and "time" in times and "valid_time" in times)):
        issued = times[runs[0] if runs else "time"]
    others = [time for name, time in times.items() if issued is None or name != issued.name]
    others = sorted(others, key=lambda time: (time.name != "valid_time", time.name != "time"))
    if "valid_at" in columns:
        valid = _named(data, columns["valid_at"])
    elif issued is None and leads and others and leads[0].ndim:
        issued, valid = others[0], others[0] + leads[0]
    else:
        valid = others[0] if others else issued + leads[0] if issued is not None and leads else None
    if valid is None or any(time.dtype.kind != "M" for time in (valid, issued) if time is not None):
        raise UnreadableFile("it has no time with units such as 'hours since 2020-01-01'")
    issued = valid.where(False) if issued is None else issued
    if valid.size > _MAX_STEPS:
        raise UnreadableFile(f"it has {valid.size:,} times, and the limit is {_MAX_STEPS:,}")
    # Many times that are each their own run's start are analyses, and no forecast.
    if valid.size > 1 and (issued == valid).all():
        issued = issued.where(False)
    valid = valid.broadcast_like(issued)
    return issued.broadcast_like(valid).transpose(*valid.dims), valid


def _is_run_start(name: str, time: Any) -> bool:
    names = ("forecast_reference_time", "reftime", "init_time", "issued_at")
    return name in names or time.attrs.get("standard_name") == names[0]


def _axis(data: Any, short: str, towards: str) -> str:
    for name, variable in data.variables.items():
        named = name.casefold() in (short, {"lat": "latitude", "lon": "longitude"}[short])
        if (named or variable.attrs.get("units") == f"degrees_{towards}") and variable.ndim <= 2:
            return str(name)
    raise UnreadableFile("it has no latitude and longitude")


def _named(data: Any, name: str) -> Any:
    if name not in data.variables:
        raise UnreadableFile(f"it has no variable '{name}'. {suggest(name, data.variables)}")
    return data[name]


def _mapped(data: Any, columns: Mapping[str, str]) -> dict[Variable, Any]:
    fields = {}
    held = [name for name in columns.values() if name in data.data_vars]
    # Some services publish one variable in each file.
    is_single = len(held) == 1 == sum(own.ndim >= data[held[0]].ndim for own in data.values())
    for key, name in columns.items():
        if (variable := parse_variable(key)) and (name in held or not is_single):
            field = _named(data, name)
            levels = _levels(field)
            if len(levels) > 1 and variable[1] not in levels:
                raise UnreadableFile(
                    f"'{name}' has the heights {list(levels)}, and not that of {key}"
                )
            fields[variable] = levels[variable[1]] if len(levels) > 1 else field
    return fields


def _recognized(data: Any) -> dict[Variable, Any]:
    fields: dict[Variable, Any] = {}
    for name, field in data.data_vars.items():
        standard, short = field.attrs.get("standard_name"), name.casefold()
        if standard == "surface_air_pressure" or short in ("sp", "ps", "psfc"):
            fields["pressure", 0] = field
        elif match := _SHORT_NAME.fullmatch(short):
            # U850 and U250 are named for a pressure level.
            if int(match[2]) <= 300 and "hpa" not in str(field.attrs.get("long_name")).casefold():
                fields[_BY_SHORT_NAME[match[1]], int(match[2])] = field
        elif quantity := _BY_STANDARD_NAME.get(standard):
            fields |= {(quantity, height): level for height, level in _levels(field).items()}
    return fields


def _levels(field: Any) -> dict[int, Any]:
    """Split a field by height above the ground. A file's scalar heights apply only where listed."""
    listed = str(field.encoding.get("coordinates", "")).split()
    for name, heights in field.coords.items():
        is_height = "height" in f"{name} {heights.attrs.get('standard_name')}".casefold()
        if is_height and heights.attrs.get("units", "m") in ("m", "metres", "meters"):
            if heights.ndim == 1:
                pairs = enumerate(heights.to_numpy())
                return {round(h): field.isel({heights.dims[0]: at}) for at, h in pairs if h >= 1}
            if heights.ndim == 0 and name in listed:
                return {round(float(heights)): field}
    return {}


def _interpolate_direction(stencil: Stencil, degrees: FloatArray) -> FloatArray:
    return wind_direction(*map(stencil.interpolate, wind_components(1.0, degrees)))


def _corners(field: Any, valid: Any, space: list[str], stencil: Stencil) -> FloatArray:
    """Return a field at the four nodes of a stencil, as (time, 2, 2)."""
    corners = field.isel(dict(zip(space, (stencil.rows, stencil.columns), strict=False)))
    for name in set(corners.dims) - {*space, *valid.dims}:
        # ERA5 splits its final and its preliminary data along `expver`, each blank in the other.
        if corners.sizes[name] > 1 and name != "expver":
            raise UnreadableFile(f"'{field.name}' also varies along '{name}'. Keep one of those")
        corners = corners.mean(name)
    grid = corners.broadcast_like(valid).transpose(*valid.dims, *space).to_numpy()
    return np.array(grid, float).reshape(valid.size, 2, 2)
