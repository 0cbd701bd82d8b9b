"""Read GRIB 1 and 2 with ecCodes, interpolated to a few places, one field at a time."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.physics import ZERO_CELSIUS
from windledger.readers.weather.grids import TURN, Stencil, grid_library, locate, turn_of
from windledger.readers.weather.rows import UTC_TIME, Variable, WeatherRows
from windledger.schemas.config.weather import Position

_QUANTITIES = {"u": "u", "v": "v", "t": "temperature", "r": "humidity"}
_REANALYSES = ("ea", "e5", "ei", "l5", "rr")  # ECMWF's classes: ERA5, ERA-Interim, Land, regional
_REGULAR = ("regular_ll", "regular_gg")  # grids with one latitude a row and one longitude a column
_MISSING = 1e30  # what ecCodes is told to write for no value, as its default of 9999 can be real
_MAX_NODES = 50_000_000  # a judgement: 400 MB for each decoded field

_Times = tuple[datetime | None, datetime]  # issue time and valid time


def read_grib(path: Path, places: Mapping[str, Position]) -> WeatherRows:
    """Return wind, temperature and humidity above the ground, and surface pressure."""
    with grid_library("cfgrib") as cfgrib, grid_library("eccodes") as eccodes:
        try:
            # Reading message by message builds no index, so nothing is written beside the file.
            fields = cfgrib.FileStream(str(path), errors="raise").items()
            steps = _steps((field for _, field in fields), places)
        except (eccodes.GribInternalError, EOFError, KeyError, ValueError) as error:
            raise UnreadableFile(f"it is a cut or damaged GRIB file ({error})") from error
    variables = dict.fromkeys(variable for fields in steps.values() for variable in fields)
    absent = np.full(len(places), np.nan)
    return WeatherRows(
        pa.array([issued for issued, _ in steps for _ in places], UTC_TIME),
        pa.array([valid for _, valid in steps for _ in places], UTC_TIME),
        pa.array(list(places) * len(steps), pa.string()),
        {v: np.concatenate([s.get(v, absent) for s in steps.values()]) for v in variables},
    )


def _steps(fields: Any, places: Mapping[str, Position]) -> dict[_Times, dict[Variable, FloatArray]]:
    steps: dict[_Times, dict[Variable, FloatArray]] = defaultdict(dict)
    grids: dict[str, list[Stencil]] = {}
    members = set()
    for field in fields:
        if not (variable := _variable(field)):
            continue
        members.add(field.get("number", 0) if field.get("totalNumber") else None)
        if len(members - {None}) > 1:
            raise UnreadableFile("it holds several ensemble members. Keep one, or their mean")
        if (grid := field["md5GridSection"]) not in grids:
            grids[grid] = _stencils(field, places)
        issued = None if field.get("marsClass") in _REANALYSES else _time(field, "data")
        step = issued, _time(field, "validity")
        steps[step][variable] = _standard(variable, _interpolated(field, grids[grid]))
        if variable[0] in ("u", "v") and field.get("uvRelativeToGrid"):
            steps[step][TURN, variable[1]] = turn_of(grids[grid], 1)
    return steps


def _variable(field: Any) -> Variable | None:
    name, level_type = field["shortName"], field["typeOfLevel"]
    if name == "sp" and level_type == "surface":
        return "pressure", 0
    if not (match := re.fullmatch(r"(\d*)([uvtr])", name)) or field["stepType"] != "instant":
        return None
    if level_type == "heightAboveGround" and field["level"] >= 1:
        return _QUANTITIES[match[2]], round(field["level"])
    # ECMWF files 10 m wind and 2 m temperature under the surface, with the height in the name.
    return (_QUANTITIES[match[2]], int(match[1])) if match[1] and level_type == "surface" else None


def _time(field: Any, kind: str) -> datetime:
    text = f"{field[f'{kind}Date']:08d}{field[f'{kind}Time']:04d}"
    return datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC)


def _stencils(field: Any, places: Mapping[str, Position]) -> list[Stencil]:
    kind, nodes = field["gridType"], field["numberOfPoints"]
    if nodes > _MAX_NODES:
        raise UnreadableFile(f"its grid has {nodes:,} nodes, and the limit is {_MAX_NODES:,}")
    if field.get("Ni", 0) * field.get("Nj", 0) != nodes or field.get("alternativeRowScanning"):
        raise UnreadableFile(f"its grid ({kind}) is not in rows and columns. Ask for a regular one")
    latitudes, longitudes = _as_grid(field, "latitudes"), _as_grid(field, "longitudes")
    if kind in _REGULAR:
        latitudes, longitudes = latitudes[:, 0], longitudes[0]
    return [locate(latitudes, longitudes, name, place) for name, place in places.items()]


def _as_grid(field: Any, key: str) -> FloatArray:
    """Return values by row and column, with columns running along the grid's x axis."""
    order: Any = "F" if field.get("jPointsAreConsecutive") else "C"
    grid = np.reshape(field[key], (field["Nj"], field["Ni"]), order=order).astype(float, copy=False)
    return grid[:, ::-1] if field.get("iScansNegatively") else grid


def _interpolated(field: Any, stencils: list[Stencil]) -> FloatArray:
    field["missingValue"] = _MISSING
    grid = _as_grid(field, "values")
    corners = [grid[np.ix_(stencil.rows, stencil.columns)] for stencil in stencils]
    known = [np.where(values < _MISSING / 2, values, np.nan) for values in corners]
    return np.array([*map(Stencil.interpolate, stencils, known)])


def _standard(variable: Variable, values: FloatArray) -> FloatArray:
    """Convert GRIB's kelvin and pascals to °C and hPa."""
    if variable[0] == "temperature":
        return values - ZERO_CELSIUS
    return values / 100 if variable[0] == "pressure" else values
