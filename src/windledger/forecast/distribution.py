"""Distributions of power as quantile functions. A `grid` has shape (rows, len(LEVELS))."""

import numpy as np

from windledger.arrays import FloatArray

# Denser in the tails, where a quantile function bends most. Stored models depend on these.
LEVELS: FloatArray = np.concatenate(
    [[0.001, 0.005, 0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99, 0.995, 0.999]]
)


def at_levels(grid: FloatArray, levels: FloatArray) -> FloatArray:
    """Interpolate each row of quantiles at `levels`: one set for all rows, or a set for each."""
    position = np.interp(levels, LEVELS, np.arange(len(LEVELS), dtype=np.float64))
    position = np.broadcast_to(position, (len(grid), position.shape[-1]))
    below = np.minimum(position.astype(np.int64), len(LEVELS) - 2)
    lower = np.take_along_axis(grid, below, axis=1)
    upper = np.take_along_axis(grid, below + 1, axis=1)
    return lower + (position - below) * (upper - lower)


def mean_of(grid: FloatArray) -> FloatArray:
    """Return each row's mean, the integral of its quantile function."""
    edges = np.concatenate([[0.0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1.0]])
    return np.clip(grid, 0.0, 1.0) @ np.diff(edges)


def between_rows(table: FloatArray, knots: FloatArray, x: FloatArray) -> FloatArray:
    """Interpolate between the rows of `table`, which stand at `knots`; held beyond the ends."""
    return np.column_stack([np.interp(x, knots, column) for column in table.T])


def level_of(grid: FloatArray, y: FloatArray, tie: float = 0.5) -> FloatArray:
    """Return the probability integral transform: the level at which each row reaches `y`.

    Where several quantiles equal `y`, as at zero power, `tie` says how far along them to go.
    """
    rows, edges = np.arange(len(grid)), np.concatenate([[0.0], LEVELS, [1.0]])
    padded = np.column_stack([np.full(len(grid), -1e-6), grid, np.full(len(grid), 1 + 1e-6)])
    ends = []
    for nudged in (y - 1e-9, y + 1e-9):
        cell = (grid < nudged[:, None]).sum(axis=1)
        lower, upper = padded[rows, cell], padded[rows, cell + 1]
        ends.append(edges[cell] + (nudged - lower) / (upper - lower) * np.diff(edges)[cell])
    level: FloatArray = ends[0] + tie * (ends[1] - ends[0])
    return level


def histogram_quantiles(histograms: FloatArray) -> FloatArray:
    """Return a grid from histograms (rows × bins) whose bin centres run evenly from 0 to 1."""
    top = histograms.shape[1] - 1
    cumulative, rows = np.cumsum(histograms, axis=1), np.arange(len(histograms))[:, None]
    steps = np.column_stack([np.argmax(cumulative >= level, axis=1) for level in LEVELS])
    inside = 0.5 - (cumulative[rows, steps] - LEVELS) / histograms[rows, steps]
    # No power and full power are exact values that a plant sits on, not ranges.
    quantiles: FloatArray = (steps + inside * ((steps > 0) & (steps < top))) / top
    return quantiles


def binned_quantiles(x: FloatArray, y: FloatArray, most_bins: int) -> tuple[FloatArray, FloatArray]:
    """Return the mean `x` of equally filled bins, and the quantiles of `y` in each."""
    bins = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 40, 2, most_bins)))
    centres = np.array([x[rows].mean() for rows in bins])
    return centres, np.array([np.quantile(y[rows], LEVELS) for rows in bins])
