"""Weighted least squares, M-estimators (after Maya and Barreto, §3.2), and the BIC."""

import numpy as np

from windledger.arrays import FloatArray
from windledger.stats import NORMAL_QUARTILE

TUNING = {"huber": 1.345, "bisquare": 4.685}
"""The thresholds at which each M-estimator is 95 % efficient for normal errors."""
_MOST_ITERATIONS = 200  # only a guard against cycling


def solve(
    design: FloatArray, target: FloatArray, weight: FloatArray | None = None, ridge: float = 0.0
) -> FloatArray:
    """Return the (k,) coefficients of an (n, k) design. `ridge` is a penalty per unit of weight."""
    root = np.ones(len(target)) if weight is None else np.sqrt(weight)
    design, target = design * root[:, None], target * root
    if ridge:
        size = design.shape[1]
        design = np.vstack([design, np.sqrt(ridge * (root @ root)) * np.eye(size)])
        target = np.append(target, np.zeros(size))
    return np.asarray(np.linalg.lstsq(design, target, rcond=1e-12)[0], dtype=float)


def solve_robustly(
    design: FloatArray, target: FloatArray, loss: str, tuning: float | None = None
) -> FloatArray:
    """Return an M-estimate by iteratively reweighted least squares, with scale 1.4826·MAD."""
    # In an orthonormal basis the normal equations are well conditioned, and far cheaper than QR.
    basis, sizes, axes = np.linalg.svd(design, full_matrices=False)
    rank = max(int((sizes > 1e-10 * sizes[0]).sum()), 1)
    basis = np.ascontiguousarray(basis[:, :rank].T)
    found = basis @ target
    for _ in range(_MOST_ITERATIONS):
        distance = np.abs(target - found @ basis)
        # `stats.robust_scale` sorts, which takes several times as long on one long array.
        limit = (tuning or TUNING[loss]) * np.median(distance) / NORMAL_QUARTILE
        if limit < 1e-12:
            break
        if loss == "huber":
            weight = limit / np.maximum(distance, limit)
        else:
            weight = np.maximum(1 - (distance / limit) ** 2, 0) ** 2
        weighted = basis * weight
        step = solve(weighted @ basis.T, weighted @ (target - found @ basis))
        found += step
        if np.linalg.norm(step) <= 1e-8 * np.linalg.norm(found):
            break
    coefficients: FloatArray = axes[:rank].T @ (found / sizes[:rank])
    return coefficients


def bic(sse: float, n_records: int, n_parameters: float) -> float:
    """Return the Bayesian information criterion, in Maya and Barreto's form."""
    # Below the floor an error is rounding, which must not decide between two exact fits.
    error = max(sse, 1e-20 * n_records)
    return float(n_records * np.log(error) + (n_parameters + 1) * np.log(n_records))
