"""The weather around a turbine, as the columns of an additive model.

Each term is piecewise linear, so a model is a short list of values at fixed nodes.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.monitoring.residuals.hours import Hours
from windledger.stats import nan_median

_Axis = tuple[str, int]
_CIRCULAR = ("direction", "clock")
_TERMS: tuple[tuple[_Axis, ...], ...] = (
    (("load", 7),),
    (("direction", 36),),
    (("clock", 6),),
    (("temperature", 10),),
    (("turbulence", 4),),
    (("shear", 4),),
    (("direction", 12), ("load", 3)),
    (("temperature", 4), ("clock", 3)),
)
_SIZES = [int(np.prod([nodes for _, nodes in term])) for term in _TERMS]
WIDTH = 1 + sum(_SIZES)
SCATTER_WIDTH = 1 + sum(_SIZES[:3])
"""The leading columns, which are enough to describe how scatter varies."""

_EXPOSURE = ((0.7, 1.0), (1.0, 0.02))
_RIDGE = 1.0
_SMOOTHING = 3.0


def design(hours: Hours, row: int, neighbours: Sequence[int]) -> FloatArray:
    """Return hours by `WIDTH` columns. A term whose input is unknown is left at zero."""

    def around(signal: FloatArray) -> FloatArray:
        # Nacelle positions jump and thermometers fail, but seldom on most turbines at once.
        held = signal[[row, *neighbours]]
        return nan_median(held.T) if np.isfinite(held).any() else held[0]

    direction = np.arctan2(around(hours.east), around(hours.north)) / (2 * np.pi)
    inputs = {
        "load": np.sqrt(np.maximum(hours.expected[row], 0)),
        "direction": direction,
        "clock": hours.clock,
        "temperature": (around(hours.temperature_c) + 25) / 67.5,
        "turbulence": around(hours.turbulence) / 0.3,
        "shear": (around(hours.shear) + 0.1) / 0.6,
    }
    # At rated power the weather no longer matters.
    exposure = np.interp(np.nan_to_num(hours.expected[row]), *_EXPOSURE)
    columns = np.zeros((len(hours.day), WIDTH))
    columns[:, 0] = 1
    cells = np.arange(len(columns)) * WIDTH + 1
    for term, size in zip(_TERMS, _SIZES, strict=True):
        name, nodes = term[0]
        index, weight = _nodes(inputs[name], nodes, name in _CIRCULAR)
        for name, nodes in term[1:]:
            near, share = _nodes(inputs[name], nodes, name in _CIRCULAR)
            index = (index[:, None] * nodes + near).reshape(2 * len(index), -1)
            weight = (weight[:, None] * share).reshape(2 * len(weight), -1)
        columns.ravel()[cells + index] = weight if term is _TERMS[0] else weight * exposure
        cells = cells + size
    return columns


def has_direction(columns: FloatArray) -> FloatArray:
    """Return 1 for each hour of a design whose wind direction is known, and else 0."""
    return np.asarray(columns[:, 1 + _SIZES[0] : 1 + sum(_SIZES[:2])].any(axis=1), float)


@cache
def penalty() -> FloatArray:
    """Return the prior, in hours of data: terms are small, and flat beyond what was seen."""
    matrix = _RIDGE * np.eye(WIDTH)
    matrix[0, 0] = 1e-9
    first = 1
    for term, size in zip(_TERMS, _SIZES, strict=True):
        grid = first + np.arange(size).reshape([nodes for _, nodes in term])
        for axis, (name, _) in enumerate(term):
            line = np.moveaxis(grid, axis, 0)
            ahead = np.roll(line, -1, axis=0)
            pairs = slice(None) if name in _CIRCULAR else slice(-1)
            steps = np.eye(WIDTH)[line[pairs].ravel()] - np.eye(WIDTH)[ahead[pairs].ravel()]
            matrix += _SMOOTHING * steps.T @ steps
        first += size
    return matrix


def _nodes(position: FloatArray, nodes: int, circular: bool) -> tuple[IntArray, FloatArray]:
    """Return the two nodes around each position from 0 to 1, and their shares."""
    known = np.isfinite(position)
    position = np.where(known, position, 0)
    scaled = position % 1 * nodes if circular else np.clip(position, 0, 1) * (nodes - 1)
    below = np.minimum(scaled.astype(np.int64), nodes - 1 if circular else nodes - 2)
    share = scaled - below
    return np.stack([below, (below + 1) % nodes]), np.stack([1 - share, share]) * known
