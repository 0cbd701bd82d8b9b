"""Estimates that a few wild values cannot move."""

import numpy as np

from windledger.arrays import FloatArray

_MAD_TO_SD = 1.4826
_CLIP = 2.5
_CLIPPED_VARIANCE = 0.9776  # of a standard normal, clipped at ±2.5


def mean_square(values: FloatArray) -> float:
    """Return the variance about zero of values that are normal but for some outliers."""
    limit = _CLIP * _MAD_TO_SD * np.median(np.abs(values))
    return float(np.mean(np.minimum(np.abs(values), limit) ** 2) / _CLIPPED_VARIANCE)
