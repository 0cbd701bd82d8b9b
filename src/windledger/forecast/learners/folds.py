"""Blocked k-fold cross-validation over valid time, in seconds since 1970."""

import numpy as np

from windledger.arrays import IntArray
from windledger.timegrid import HOUR_S

N_FOLDS = 5
_LONGEST_BLOCK_H = 7 * 24  # a judgement: longer than a weather system lasts


def assign_folds(valid: IntArray) -> IntArray:
    """Return each row's fold. Blocks of valid time go to the folds in turn.

    Neighbouring hours share their errors and overlapping runs share their measurements, so
    rows assigned one by one would flatter a model. Blocks count hours with data, not gaps.
    """
    hours, position = np.unique(valid // HOUR_S, return_inverse=True)
    block = int(np.clip(len(hours) // (3 * N_FOLDS), 1, _LONGEST_BLOCK_H))
    return position // block % N_FOLDS


def count_hours(valid: IntArray) -> int:
    """Return how many different hours the rows cover, which is their effective number."""
    return len(np.unique(valid // HOUR_S))
