"""Robust regression of an hourly log ratio on the weather, by a generalized additive model.

Each term is a piecewise-linear spline or a tensor product of two, under a ridge and a first-order
difference penalty (P-splines). A log-linear model of the residuals' scale gives the weights, with
one step of Huber's reweighting. Residuals come from blocked cross-validation.

Without a thermometer, one annual harmonic stands in for temperature. Higher harmonics would learn
the reference year's own cold spells and faults, and expect them again.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.monitoring.residuals.aggregation import HourlyMeans
from windledger.stats import nan_median, robust_scale

# Each term's inputs with their numbers of knots. These and the constants below are judgements,
# checked on La Haute Borne. Knots 10° apart resolve a wake.
_TERMS: tuple[tuple[tuple[str, int], ...], ...] = (
    (("load", 7),),
    (("direction", 36),),
    (("time_of_day", 6),),
    (("temperature", 10),),
    (("turbulence", 4),),
    (("shear", 4),),
    (("direction", 12), ("load", 3)),
    (("temperature", 4), ("time_of_day", 3)),
    (("season", 2), ("load", 5)),  # the harmonic's cosine and sine
)
_CIRCULAR = ("direction", "time_of_day")
_SIZES = [int(np.prod([knots for _, knots in term])) for term in _TERMS]
_WIDTH = 1 + sum(_SIZES)
SCALE_WIDTH = 1 + sum(_SIZES[:3])
"""The scale model uses only the intercept and the first three terms."""
SEASON_COLUMNS = slice(_WIDTH - _SIZES[-1], _WIDTH)
"""They are zero in hours with a temperature."""

_DAYS_A_YEAR = 365.25

_WEATHER_EFFECT = ((0.7, 1.0), (1.0, 0.02))  # by load: the weather terms fade out at rated power
_RIDGE, _SMOOTHING = 1.0, 3.0  # the penalties, in hours of data
_SCALE_PENALTY = 5  # times those, for the scale model
_HUBER = 2.0  # standard deviations beyond which an hour loses weight
_MIN_SCALE = 0.003  # keeps the weights of noiseless data finite
_FOLDS, _BLOCK_DAYS = 4, 14  # blocks outlast a weather system, so that folds are independent
_WINSOR = 2.5  # standard deviations
_WINSORIZED_VARIANCE = 0.9776  # arithmetic: of a standard normal clipped at ±2.5


def design_matrix(hours: HourlyMeans, row: int, neighbours: Sequence[int]) -> FloatArray:
    """Return the design of the turbine in `row`, as hours by columns. An unknown input gives 0."""

    def local(signal: FloatArray) -> FloatArray:
        # Nacelle positions jump and thermometers fail, but seldom on most turbines at once.
        nearby = signal[[row, *neighbours]]
        return nan_median(nearby, axis=0) if np.isfinite(nearby).any() else nearby[0]

    # Each input's usual range, such as -25 to 42.5 °C, is mapped to the range from 0 to 1.
    inputs = {
        "load": np.sqrt(np.maximum(hours.expected[row], 0)),
        "direction": np.arctan2(local(hours.direction_sin), local(hours.direction_cos)) / 2 / np.pi,
        "time_of_day": hours.time_of_day,
        "temperature": (local(hours.temperature_c) + 25) / 67.5,
        "turbulence": local(hours.turbulence) / 0.3,
        "shear": (local(hours.shear) + 0.1) / 0.6,
    }
    angle = 2 * np.pi * hours.day / _DAYS_A_YEAR
    harmonic = np.stack([np.cos(angle), np.sin(angle)]) * np.isnan(inputs["temperature"])
    effect = np.interp(np.nan_to_num(hours.expected[row]), *_WEATHER_EFFECT)
    design = np.zeros((len(hours.day), _WIDTH))
    design[:, 0] = 1
    cells = np.arange(len(design)) * _WIDTH + 1
    for term, size in zip(_TERMS, _SIZES, strict=True):
        name, knots = term[0]
        if name == "season":
            index, weight = np.indices(harmonic.shape)[0], harmonic
        else:
            index, weight = _linear_basis(inputs[name], knots, name in _CIRCULAR)
        # The season does not fade: under stall regulation, density also moves the highest power.
        fading = 1 if name in ("load", "season") else effect
        for name, knots in term[1:]:
            near, share = _linear_basis(inputs[name], knots, name in _CIRCULAR)
            index = (index[:, None] * knots + near).reshape(2 * len(index), -1)
            weight = (weight[:, None] * share).reshape(2 * len(weight), -1)
        design.ravel()[cells + index] = weight * fading
        cells = cells + size
    return design


def has_direction(design: FloatArray) -> FloatArray:
    """Return 1 for each hour of a design whose wind direction is known, and else 0."""
    return np.asarray(design[:, 1 + _SIZES[0] : 1 + sum(_SIZES[:2])].any(axis=1), float)


def has_season(design: FloatArray) -> FloatArray:
    """Return 1 for each hour of a design in which the season stands in for temperature."""
    return np.asarray(design[:, SEASON_COLUMNS].any(axis=1), float)


def fit_additive(
    design: FloatArray, target: FloatArray, importance: FloatArray, day: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the coefficients of the mean and of the log scale, and out-of-sample residuals.

    `target`, its extra weight `importance` and the ascending `day` have a value for each hour.
    """
    leading: FloatArray = np.ascontiguousarray(design[:, :SCALE_WIDTH])
    penalty = _SCALE_PENALTY * _penalty()[:SCALE_WIDTH, :SCALE_WIDTH]
    inverse = np.linalg.inv(leading.T @ leading + penalty).astype(np.float64)
    residual = target - leading @ (inverse @ (target @ leading))
    scale = np.exp(leading @ _fit_log_scale(leading, inverse, residual))
    weight = scale**-2 * np.minimum(1, _HUBER * scale / (np.abs(residual) + 1e-12)) * importance
    mean, residual = _cross_validate(design, target, weight / weight.mean(), day)
    return mean, _fit_log_scale(leading, inverse, residual), residual


def winsorized_variance(values: FloatArray) -> float:
    """Return the variance about zero of values that are normal but for some outliers."""
    limit = _WINSOR * robust_scale(values)
    return float(np.mean(np.minimum(np.abs(values), limit) ** 2) / _WINSORIZED_VARIANCE)


def _fit_log_scale(design: FloatArray, inverse: FloatArray, residual: FloatArray) -> FloatArray:
    """Regress log |residual|, kept off zero, and set the intercept for unit variance."""
    size = np.abs(residual) + 0.2 * np.median(np.abs(residual)) + _MIN_SCALE
    coefficients: FloatArray = inverse @ (np.log(size) @ design)
    standardized = (np.abs(residual) + _MIN_SCALE) / np.exp(design @ coefficients)
    coefficients[0] += np.log(winsorized_variance(standardized)) / 2
    return coefficients


def _cross_validate(
    design: FloatArray, target: FloatArray, weight: FloatArray, day: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the fit to all hours, and each hour's residual from the fit without its fold."""
    _, rank = np.unique(day, return_inverse=True)
    fold = rank // min(_BLOCK_DAYS, max(1, (rank[-1] + 1) // _FOLDS)) % _FOLDS
    folds = [fold == index for index in range(_FOLDS)]
    root = np.sqrt(weight)
    blocks = [design[held] for held in folds]
    for held, block in zip(folds, blocks, strict=True):
        block *= root[held, None]
    grams = [block.T @ block for block in blocks]
    moments = [(target * root)[held] @ block for held, block in zip(folds, blocks, strict=True)]
    gram, moment = _penalty() + sum(grams), np.sum(moments, axis=0)
    residual = target.copy()
    for held, block, own_gram, own_moment in zip(folds, blocks, grams, moments, strict=True):
        residual[held] -= block @ np.linalg.solve(gram - own_gram, moment - own_moment) / root[held]
    return np.asarray(np.linalg.solve(gram, moment), float), residual


@cache
def _penalty() -> FloatArray:
    """Return the penalty matrix, which keeps terms small, and flat beyond the training data."""
    matrix = _RIDGE * np.eye(_WIDTH)
    matrix[0, 0] = 1e-9  # the intercept is free
    first = 1
    for term, size in zip(_TERMS, _SIZES, strict=True):
        grid = first + np.arange(size).reshape([knots for _, knots in term])
        for axis, (name, _) in enumerate(term):
            if name == "season":
                continue
            line = np.moveaxis(grid, axis, 0)
            ahead = np.roll(line, -1, axis=0)
            pairs = slice(None) if name in _CIRCULAR else slice(-1)
            steps = np.eye(_WIDTH)[line[pairs].ravel()] - np.eye(_WIDTH)[ahead[pairs].ravel()]
            matrix += _SMOOTHING * steps.T @ steps
        first += size
    return matrix


def _linear_basis(position: FloatArray, knots: int, circular: bool) -> tuple[IntArray, FloatArray]:
    """Return the two knots around each position from 0 to 1, and their interpolation weights."""
    known = np.isfinite(position)
    position = np.where(known, position, 0)
    scaled = position % 1 * knots if circular else np.clip(position, 0, 1) * (knots - 1)
    below = np.minimum(scaled.astype(np.int64), knots - 1 if circular else knots - 2)
    share = scaled - below
    return np.stack([below, (below + 1) % knots]), np.stack([1 - share, share]) * known
