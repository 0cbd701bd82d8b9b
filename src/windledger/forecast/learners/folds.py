"""Splitting training rows so that a model can be judged on weather that it has not seen."""

import numpy as np

from windledger.arrays import IntArray
from windledger.timegrid import HOUR_S

N_FOLDS = 5
_LONGEST_BLOCK_H = 7 * 24


def assign_folds(valid: IntArray) -> IntArray:
    """Deal blocks of valid time out to the folds.

    Neighbouring hours share their errors and overlapping runs share their measurements, so
    rows dealt one by one would flatter a model. Blocks count hours with data, not gaps.
    """
    hours, position = np.unique(valid // HOUR_S, return_inverse=True)
    block = int(np.clip(len(hours) // (3 * N_FOLDS), 1, _LONGEST_BLOCK_H))
    return position // block % N_FOLDS


def count_hours(valid: IntArray) -> int:
    """Return how many different hours the rows cover: the measure of what they can teach."""
    return len(np.unique(valid // HOUR_S))
