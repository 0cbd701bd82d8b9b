"""The network of the multivariate curve: a monotone, piecewise linear warp of the wind speed.

From the other inputs it gives a shift, and a positive slope for each segment between knots, so more
wind never means less equivalent wind. The constants are judgements, tuned on the turbine WT1.
"""

from collections.abc import Callable

import numpy as np

from windledger.adam import Adam, Vector
from windledger.arrays import FloatArray
from windledger.curves.tabulated import STEPS_PER_MS, WINDS

Weights = list[Vector]
KNOT_QUANTILES = (0.1, 0.35, 0.65, 0.9)
_SLOPE_GAIN = 0.2  # log slope for each unit of output, so that slopes move less than the shift
_BATCH = 256
_RATE = 0.01
_WEIGHT_DECAY = 0.05
_MOST_EPOCHS = 100
_CURVE_REFITS = 4
_LARGEST_ERROR = 0.3  # of full power; a record farther off pulls no harder


def segment_lengths(wind: FloatArray, knots: FloatArray) -> FloatArray:
    """Split each wind's distance from the knots' median among the segments, as (n, knots + 1)."""
    low, high = np.append(-np.inf, knots), np.append(knots, np.inf)
    parts: FloatArray = np.clip(wind[:, None], low, high) - np.clip(np.median(knots), low, high)
    return parts


def _forward(weights: Weights, features: Vector, parts: Vector) -> tuple[Vector, Vector, Vector]:
    hidden = np.tanh(features @ weights[0] + weights[1])
    output = hidden @ weights[2] + weights[3]
    scaled = parts * np.exp(_SLOPE_GAIN * output[:, 1:])
    return hidden, scaled, output[:, 0] + (scaled - parts).sum(axis=1)


def correction(weights: Weights, features: Vector, parts: Vector) -> FloatArray:
    """Return the m/s to add to each wind, from (n, k) features and its `segment_lengths`."""
    return _forward(weights, features, parts)[2].astype(float)


def train(
    features: Vector,
    parts: Vector,
    wind: FloatArray,
    power: FloatArray,
    fit_table: Callable[[FloatArray, FloatArray], FloatArray],
    *,
    n_hidden: int,
    steps: int,
    random: np.random.Generator,
) -> Weights:
    """Return weights trained by AdamW, in turns with the curve that `fit_table` gives."""
    outputs, batch = parts.shape[1] + 1, min(_BATCH, max(len(wind) // 8, 1))
    shapes = [(features.shape[1], n_hidden), (n_hidden,), (n_hidden, outputs), (outputs,)]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    # The layers are views of one vector, which Adam updates at once. It starts as no correction.
    optimizer = Adam(flat := np.zeros(ends[-1], dtype=np.float32))
    flat[: ends[1]] = random.normal(0, 0.4, ends[1])
    pieces = np.split(flat, ends[:-1])
    weights: Weights = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    features, parts = features.astype(np.float32), parts.astype(np.float32)
    steps = max(min(steps, _MOST_EPOCHS * len(wind) // batch), _CURVE_REFITS)
    for turn in np.array_split(np.arange(1, steps + 1), _CURVE_REFITS):
        table = fit_table(wind + correction(weights, features, parts), power)
        slopes = np.gradient(table, WINDS)
        batches = random.integers(0, len(wind), (len(turn), batch))
        for step, rows in zip(turn.tolist(), batches, strict=True):
            hidden, scaled, change = _forward(weights, inputs := features[rows], parts[rows])
            seen = wind[rows] + change
            near = np.rint(seen * STEPS_PER_MS).clip(0, len(table) - 1).astype(np.int64)
            error = table[near] + slopes[near] * (seen - WINDS[near]) - power[rows]
            pull = error.clip(-_LARGEST_ERROR, _LARGEST_ERROR) * slopes[near]
            outer = np.column_stack([pull, _SLOPE_GAIN * scaled * pull[:, None]]).astype(np.float32)
            inner = (outer @ weights[2].T) * (1 - hidden * hidden)
            layers = (inputs.T @ inner, inner.sum(axis=0), hidden.T @ outer, outer.sum(axis=0))
            rate = _RATE * (1 - step / steps)
            flat *= 1 - rate * _WEIGHT_DECAY
            optimizer.step(np.concatenate(layers, axis=None), rate)
    return weights
