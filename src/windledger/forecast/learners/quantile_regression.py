"""Linear quantile regression, solved as a linear programme.

This is the Frisch-Newton interior-point method of Portnoy and Koenker (1997). It reaches the
optimum of a general solver in a fraction of the time, because each step is one small weighted
least-squares problem.
"""

import numpy as np

from windledger.arrays import FloatArray

_FEW_ROWS = 2000  # a judgement: below this, shrinking the problem saves no time
_MAX_STEPS, _GAP_PER_ROW = 100, 1e-10  # the search ends at either; the second is the duality gap
_STEP_BACK = 0.9995  # the share of the way to a bound that a step may go


def regress_quantiles(design: FloatArray, y: FloatArray, levels: FloatArray) -> FloatArray:
    """Return the coefficients of least pinball loss, one column for each level."""
    # An orthonormal basis keeps the steps well conditioned and removes dependent columns.
    basis, singular, rotation = np.linalg.svd(design, full_matrices=False)
    rank = int(np.sum(singular > 1e-9 * singular[0]))
    rows = np.ascontiguousarray(basis[:, :rank].T)
    solutions, previous = np.empty((rank, len(levels))), None
    for column in np.argsort(levels):
        level = float(levels[column])
        near = None if previous is None else _solve_near(rows, y, level, previous)
        solutions[:, column] = previous = _solve(rows, y, level) if near is None else near
    coefficients: FloatArray = rotation[:rank].T @ (solutions / singular[:rank, None])
    return coefficients


def _solve_near(
    rows: FloatArray, y: FloatArray, level: float, guess: FloatArray
) -> FloatArray | None:
    """Solve a smaller problem with the same optimum, or return None if `guess` is too far off.

    Rows well above a neighbouring quantile are summed into one, and likewise those well below.
    The result is exact if every one of them stays on its side.
    """
    if len(y) < _FEW_ROWS:
        return None
    residual = y - guess @ rows
    distance = np.abs(residual) / (np.sqrt((rows * rows).sum(axis=0)) + 1e-12)
    moved = abs(level - np.mean(residual < 0))
    side = np.sign(residual) * (distance > np.quantile(distance, min(0.08 + 3 * moved, 1.0)))
    table = np.vstack([rows, y])
    for _ in range(4):
        if np.mean(side == 0) > 0.5:
            break
        small = np.column_stack([table[:, side == 0], table @ (side > 0), table @ (side < 0)])
        beta = _solve(small[:-1], small[-1], level, guess)
        crossed = side * (y - beta @ rows) < -1e-9
        if not crossed.any():
            return beta
        side[crossed] = 0
    return None


def _solve(
    rows: FloatArray, y: FloatArray, level: float, start: FloatArray | None = None
) -> FloatArray:
    """Solve the dual problem: maximize y'a with rows·a = (1 − level)·rows·1 and 0 ≤ a ≤ 1."""
    a, slack = np.full(len(y), 1.0 - level), np.full(len(y), level)
    beta: FloatArray = rows @ y if start is None else start
    residual = y - beta @ rows
    above, below = np.maximum(residual, 0.0) + 1e-2, np.maximum(-residual, 0.0) + 1e-2
    for _ in range(_MAX_STEPS):
        gap = a @ below + slack @ above
        if gap < _GAP_PER_ROW * len(y):
            break
        low, high = below / a, above / slack
        weight = 1.0 / (low + high)
        scaled = rows * np.sqrt(weight)
        normal = scaled @ scaled.T
        normal[np.diag_indices_from(normal)] *= 1.0 + 1e-13
        push_below = push_above = np.zeros(len(y))
        # Mehrotra's pair: the first pass predicts the step and the second corrects it.
        for predicting in (True, False):
            right = above - below + push_below - push_above
            d_beta = np.linalg.solve(normal, rows @ (weight * right))
            d_a = weight * (right - d_beta @ rows)
            d_below = push_below - below - low * d_a
            d_above = push_above - above + high * d_a
            primal = min(_longest_step(a, d_a), _longest_step(slack, -d_a))
            dual = min(_longest_step(below, d_below), _longest_step(above, d_above))
            if predicting:
                reached = (a + primal * d_a) @ (below + dual * d_below)
                reached += (slack - primal * d_a) @ (above + dual * d_above)
                centre = (reached / gap) ** 3 * gap / (2 * len(y))
                push_below = (centre - d_a * d_below) / a
                push_above = (centre + d_a * d_above) / slack
        a, slack = a + primal * d_a, slack - primal * d_a
        beta, below, above = beta + dual * d_beta, below + dual * d_below, above + dual * d_above
    return beta


def _longest_step(value: FloatArray, change: FloatArray) -> float:
    """Return the longest step up to 1 that keeps every value positive."""
    return _STEP_BACK / max(_STEP_BACK, -float(np.min(change / value)))
