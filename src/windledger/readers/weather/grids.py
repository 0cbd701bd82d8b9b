"""What the GRIB and NetCDF readers share: their optional libraries, and bilinear interpolation.

A projected grid, such as a Lambert one, is taken as flat around the node nearest to the place.
"""

import importlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.weather.rows import Variable, WeatherRows, paired
from windledger.schemas.config.weather import Position

TURN = "turn"
"""A quantity beside wind that is along the grid's axes, until `join_grids` has turned it."""

_LEAST_TURN_RAD = 0.002
_LONE_NODE_REACH_DEG = 0.5  # a judgement: a file of one node stands for a cell of 1°
# Neither ecCodes nor the netCDF library may be entered from two threads at once.
_LOCK = threading.RLock()


@contextmanager
def grid_library(name: str) -> Iterator[Any]:
    """Import a library of the `grids` extra, and yield it for this thread's use alone."""
    with _LOCK:
        try:
            library = importlib.import_module(name)
        except (ImportError, RuntimeError) as error:
            raise UnreadableFile(
                "GRIB and NetCDF need the install extra `grids`: pip install '.[grids]' in a clone"
                + (". ecCodes' own library is missing: install it, as with `brew install eccodes`")
                * isinstance(error, RuntimeError)
            ) from error
        yield library


@dataclass(frozen=True)
class Stencil:
    """The two rows and two columns of a grid around a place, and its (2, 2) bilinear weights."""

    rows: IntArray
    columns: IntArray
    weights: FloatArray
    x_axis_rad: float = 0.0
    """How far the grid's x axis is turned anticlockwise from east."""

    def interpolate(self, corners: FloatArray) -> FloatArray:
        """Reduce (..., 2, 2) corner values to (...), leaving out the corners that are NaN."""
        total = np.where(np.isnan(corners), 0, self.weights).sum(axis=(-2, -1))
        weighted = np.nansum(corners * self.weights, axis=(-2, -1))
        return np.asarray(weighted / np.where(total > 1e-6, total, np.nan))


def locate(latitudes: FloatArray, longitudes: FloatArray, name: str, place: Position) -> Stencil:
    """Return a place's stencil, from degrees along the grid's two axes or at each (row, column)."""
    north = latitudes - place.latitude
    # Measuring from the place makes 0 to 360 and -180 to 180 the same, and closes a global grid.
    east = (longitudes - place.longitude + 180) % 360 - 180
    if north.ndim == 1:
        row, column, angle = _bracket(north), _bracket(east), 0.0
    else:
        row, column, angle = _on_projection(north, east * np.cos(np.radians(place.latitude)))
    if row is None or column is None:
        raise UnreadableFile(
            f"its grid spans latitudes {latitudes.min():g} to {latitudes.max():g} and longitudes "
            f"{longitudes.min():g} to {longitudes.max():g}, which leaves out '{name}' at "
            f"{place.latitude:g}, {place.longitude:g}. Check latitude and longitude in the config"
        )
    return Stencil(row[0], column[0], np.outer(row[1], column[1]), angle)


def _bracket(offsets: FloatArray) -> tuple[IntArray, FloatArray] | None:
    """Return the nodes on either side of zero with their weights, or an edge node close enough."""
    ordered, order = np.unique(offsets, return_index=True)
    steps = np.diff(ordered)
    step = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 2 * _LONE_NODE_REACH_DEG
    above = int(np.searchsorted(ordered, 0))
    # A much wider gap than the usual step is the outside of a regional grid.
    if 0 < above < len(ordered) and steps[above - 1] <= 3 * step:
        share = -ordered[above - 1] / steps[above - 1]
        return order[[above - 1, above]], np.array([1 - share, share])
    nearest = np.argmin(np.abs(ordered))
    if abs(ordered[nearest]) <= step / 2:
        return order[[nearest, nearest]], np.array([1.0, 0.0])
    return None


def _on_projection(
    north: FloatArray, east: FloatArray
) -> tuple[tuple[IntArray, FloatArray] | None, tuple[IntArray, FloatArray] | None, float]:
    """Treat the grid as flat around the nearest node, and solve for the place's row and column."""
    if min(north.shape) < 2:
        raise UnreadableFile("its projected grid needs at least two rows and two columns")
    row, column = np.unravel_index(np.nanargmin(np.hypot(north, east)), north.shape)
    j, i = min(row, north.shape[0] - 2), min(column, north.shape[1] - 2)
    along_x = [axis[row, i + 1] - axis[row, i] for axis in (east, north)]
    along_y = [axis[j + 1, column] - axis[j, column] for axis in (east, north)]
    to_place = [-east[row, column], -north[row, column]]
    across, up = np.linalg.solve(np.transpose([along_x, along_y]), to_place)
    return (
        _bracket(np.arange(north.shape[0]) - row - up),
        _bracket(np.arange(north.shape[1]) - column - across),
        float(np.arctan2(along_x[1], along_x[0])),
    )


def turn_of(stencils: Sequence[Stencil], times: int) -> FloatArray:
    """Return the angle of the grid's x axis for each place and time, as the variable `TURN`."""
    return np.repeat([stencil.x_axis_rad for stencil in stencils], times)


def join_grids(parts: Sequence[WeatherRows], *, keeps_all: bool) -> WeatherRows:
    """Join the files of an archive by time and place, and turn their wind to east and north.

    Unless it `keeps_all`, wind without its partner is left out, but for the lone components of
    a file that has no other wind.
    """
    rows = parts[0] if len(parts) == 1 else _joined(parts)
    values = dict(rows.values)
    for height in [height for quantity, height in values if quantity == TURN]:
        angle = np.nan_to_num(values.pop((TURN, height)))
        if (is_turned := np.abs(angle) > _LEAST_TURN_RAD).any():
            if ("u", height) not in values or ("v", height) not in values:
                raise UnreadableFile(
                    "its wind is along a projected grid's axes, and turning it to east and north "
                    "takes both u and v. Put their files in one zip archive"
                )
            u, v = values["u", height], values["v", height]
            turned = (u + 1j * v) * np.exp(1j * angle)
            values["u", height] = np.where(is_turned, turned.real, u)
            values["v", height] = np.where(is_turned, turned.imag, v)
    has_wind = any(quantity in ("u", "wind_speed") for quantity, _ in paired(values))
    return replace(
        rows, values=values if keeps_all else paired(values, lone_components=not has_wind)
    )


def _joined(parts: Sequence[WeatherRows]) -> WeatherRows:
    """Return one row for each run, valid time and point. Of two values the later counts."""
    issued, valid, point = (
        pa.concat_arrays([getattr(part, name) for part in parts])
        for name in ("issued_at", "valid_at", "point")
    )
    times = [column.cast(pa.int64()).fill_null(0).to_numpy() for column in (issued, valid)]
    keys = np.column_stack([*times, point.dictionary_encode().indices.to_numpy()])
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    values: dict[Variable, FloatArray] = {}
    for part, at in zip(
        parts, np.split(place, np.cumsum([len(p.point) for p in parts])), strict=False
    ):
        for variable, own in part.values.items():
            known = ~np.isnan(own)
            values.setdefault(variable, np.full(len(first), np.nan))[at[known]] = own[known]
    return WeatherRows(issued.take(first), valid.take(first), point.take(first), values)
