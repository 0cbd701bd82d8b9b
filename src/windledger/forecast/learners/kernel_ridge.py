"""Kernel ridge regression (Nyström approximation) with AR(1) errors."""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.learners.folds import N_FOLDS
from windledger.forecast.learners.network import Float32Array
from windledger.forecast.storage import storable
from windledger.timegrid import HOUR_S

# Chosen with the ensemble's settings. The length scale is in standard deviations of the features.
_CENTRES, _LENGTH_SCALE, _PENALTY = 500, 2.0, 0.06
_HOURLY_CORRELATION = 0.6  # of errors an hour apart


@storable
@dataclass(frozen=True)
class KernelRidge:
    """One set of coefficients for each fold that was left out."""

    stretch: FloatArray
    centres: Float32Array
    coefficients: FloatArray
    mean: float

    @classmethod
    def learn(
        cls,
        x: Float32Array,
        y: FloatArray,
        *,
        relevance: FloatArray,
        clock: IntArray,
        folds: IntArray,
        repeats: float,
        rng: np.random.Generator,
    ) -> "KernelRidge":
        """Fit by generalized least squares; `repeats` is the number of rows for an hour of data."""
        stretch = relevance / (_LENGTH_SCALE * np.linalg.norm(relevance))
        centres = x[rng.choice(len(x), min(_CENTRES, len(x) // 2), replace=False)]
        prior = _matern(centres * stretch, centres * stretch) + 1e-6 * np.eye(len(centres))
        # Subtracting part of the previous row leaves nearly independent errors, so that one long
        # outage or missed front does not count as dozens of observations.
        carried = _HOURLY_CORRELATION ** (np.abs(np.diff(clock)) / HOUR_S) * (np.diff(folds) == 0)
        table = np.column_stack([_matern(x * stretch, centres * stretch), y - y.mean()])
        table[1:] -= carried[:, None] * table[:-1]
        parts = [(rows := table[folds == fold]).T @ rows for fold in range(N_FOLDS)]
        total, penalty = np.sum(parts, axis=0), _PENALTY * repeats * prior
        coefficients = [
            np.linalg.solve((total - part)[:-1, :-1] + penalty, (total - part)[:-1, -1])
            for part in parts
        ]
        return cls(stretch, centres, np.column_stack(coefficients), float(y.mean()))

    def __call__(self, x: Float32Array) -> FloatArray:
        """Return one column for each fold's model."""
        kernel = _matern(x * self.stretch, self.centres * self.stretch)
        return kernel @ self.coefficients + self.mean


def _matern(a: FloatArray, b: FloatArray) -> FloatArray:
    """The Matérn 3/2 kernel of unit length, computed in place because the matrix is large."""
    distance = a @ (-6.0 * b.T)
    distance += 3.0 * (a * a).sum(axis=1)[:, None]
    distance += 3.0 * (b * b).sum(axis=1)
    np.sqrt(np.maximum(distance, 0.0, out=distance), out=distance)
    kernel = np.negative(distance)
    np.exp(kernel, out=kernel)
    distance += 1.0
    kernel *= distance
    return kernel
