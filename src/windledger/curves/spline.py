"""The default curve: a monotone penalized cubic B-spline (P-spline), in NumPy alone.

The unknowns are the steps between neighbouring coefficients, so "never falls" is non-negative least
squares. The constants are judgements, made with WT1, WT5 and La Haute Borne in view.
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.curves.binning import Cells, summarize
from windledger.curves.method import Method
from windledger.curves.outliers import find_inliers

_FEWEST_SEGMENTS, _MOST_SEGMENTS = 10, 200
_WIDEST_MS = 35.0  # from the median wind; beyond it a speed is a sentinel and gets no knots
_SMOOTHINGS = np.logspace(-4, 3, 22)
# The four uniform cubic B-splines on one segment, with a row for each power of the position in it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(eq=False, repr=False)
class Spline(Method):
    """Least squares on B-splines whose coefficients rise, after dropping gross outliers.

    knot_spacing_ms: distance between knots.
    smoothing: weight of the roughness penalty; None chooses it by generalized cross-validation.
    robust: drop gross outliers first.
    falls_above: wind speed beyond which the curve may fall, or "peak" for stall regulation.
    """

    name = "monotone_spline"
    knot_spacing_ms: float = 0.5
    smoothing: float | None = None
    robust: bool = True
    falls_above: float | str | None = None

    def check_options(self) -> None:
        self._require_positive("knot_spacing_ms")
        self._require_positive("smoothing", None)
        self._require_choice("robust", (True, False))
        self._require_positive("falls_above", "peak", None)

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        if np.ptp(self.wind_range_) > _WIDEST_MS:
            middle = np.partition(wind, len(wind) // 2)[len(wind) // 2]
            possible = np.abs(wind - middle) <= _WIDEST_MS
            wind, power = wind[possible], power[possible]
        turn = self._turning_point(wind, power)
        if self.robust:
            kept = find_inliers(wind, power, turn)
            wind, power = wind[kept], power[kept]
        low, high = self.wind_range_ = np.array([wind.min(), wind.max()])
        wanted = np.ceil((high - low) / self.knot_spacing_ms)
        segments = int(np.clip(wanted, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
        cells = summarize(wind, power, 5 * segments + 20)
        design = self._ramps(np.append(cells.wind, high), segments)
        within = float(power @ power - cells.weight @ cells.power**2)
        gram, moment, freedom = self._normal_equations(design[:-1], cells, within)
        places = low + (np.arange(segments + 3) - 1.5) * (high - low) / segments
        rises = places <= turn
        rises[0] = power.mean() >= 0  # the first step is the curve's level, not a rise
        if np.isinf(turn):
            rough = design[:-1] @ np.linalg.solve(gram, moment)
            variance = max(within + float(cells.weight @ (cells.power - rough) ** 2), 0) / len(wind)
            gram += np.diag(_plateau_penalty(places, cells.wind, rough, variance))
        steps = _solve_nonnegative(gram, moment, rises)
        if rises[1:].all() and design[-1] @ steps > (ceiling := max(power.max(), 0)):
            weight = 1e4 * len(wind)
            gram += weight * np.outer(design[-1], design[-1])
            steps = _solve_nonnegative(gram, moment + weight * ceiling * design[-1], rises)
        self.coefficients_ = np.cumsum(steps)
        return freedom

    def _turning_point(self, wind: FloatArray, power: FloatArray) -> float:
        if self.falls_above != "peak":
            return np.inf if self.falls_above is None else float(self.falls_above)
        cells = summarize(wind, power, 40)
        # A stall curve rounds off before its peak, so the constraint may end a little early.
        level = cells.power[cells.weight >= min(5, cells.weight.max())].max()
        return float(cells.wind[np.argmax(cells.power >= level - 0.15 * abs(level))])

    def _normal_equations(
        self, design: FloatArray, cells: Cells, within: float
    ) -> tuple[FloatArray, FloatArray, float]:
        """Return the penalized equations and their degrees of freedom, at the best smoothing."""
        size, count = design.shape[1], cells.weight.sum()
        weighted = design.T * cells.weight
        gram, moment = weighted @ design, weighted @ cells.power
        steps = np.eye(size)[1:]
        bends = np.diff(steps, axis=0)
        # A small penalty on the steps themselves keeps the curve flat where there are no records.
        penalty = bends.T @ bends + 1e-3 * steps.T @ steps
        root = np.linalg.inv(np.linalg.cholesky(gram + penalty))
        share, axes = np.linalg.eigh(root @ gram @ root.T)
        share = np.clip(share, 0, 1)
        along = (axes.T @ root @ moment) ** 2
        tried = _SMOOTHINGS if self.smoothing is None else np.array([self.smoothing])
        shrink = 1 / (share + np.outer(tried, 1 - share))
        freedom = shrink @ share
        explained = (2 * shrink - share * shrink**2) @ along
        error = np.maximum(within + cells.weight @ cells.power**2 - explained, 0)
        # The factor 1.4 is the usual guard against this criterion's habit of undersmoothing.
        best = np.argmin((error + 1e-12) / np.maximum(count - 1.4 * freedom, 1e-6) ** 2)
        return gram + tried[best] * penalty, moment, float(freedom[best])

    def _locate(self, wind: FloatArray, segments: int) -> tuple[IntArray, FloatArray]:
        place = np.clip((self._unit(wind) + 1) * (segments / 2), 0, segments)
        segment = np.minimum(place.astype(np.int64), segments - 1)
        return segment, place - segment

    def _ramps(self, wind: FloatArray, segments: int) -> FloatArray:
        """Return the basis whose weights are the steps between B-spline coefficients."""
        segment, within = self._locate(wind, segments)
        basis = np.zeros((len(wind), segments + 3))
        values = np.vander(within, 4, increasing=True) @ _CUBIC
        np.put_along_axis(basis, segment[:, None] + np.arange(4), values, axis=1)
        return np.ascontiguousarray(np.cumsum(basis[:, ::-1], axis=1)[:, ::-1])

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        segments = len(self.coefficients_) - 3
        segment, within = self._locate(wind, segments)
        pieces = self.coefficients_[np.arange(4)[:, None] + np.arange(segments)]
        # Working from each piece's first coefficient makes a flat piece exactly flat.
        a, b, c, d = _CUBIC @ (pieces - pieces[0])
        a += pieces[0]
        power: FloatArray = a[segment] + within * (
            b[segment] + within * (c[segment] + within * d[segment])
        )
        return power


def _plateau_penalty(
    places: FloatArray, wind: FloatArray, rough: FloatArray, variance: float
) -> FloatArray:
    """Return the penalty on each step, from a prior that a curve stays level once past its knee.

    Without it, noise in the last few records can only push a monotone curve up.
    """
    top = rough.max()
    knee = wind[np.argmax(rough >= 0.9 * top)]
    if top <= 0 or knee <= 0:
        return np.zeros(len(places))
    past = places / knee - 1.1
    usual_step = top * np.maximum(0.02 * np.exp(-np.maximum(past, 0) / 0.12), 0.0005)
    penalty = np.where(past > 0, variance / usual_step**2, 0)
    penalty[0] = 0
    return penalty


def _solve_nonnegative(gram: FloatArray, moment: FloatArray, bounded: BoolArray) -> FloatArray:
    """Minimize a convex quadratic with some unknowns at or above zero, by block pivoting.

    SciPy's solver would do, but importing it takes longer than fitting a hundred turbines.
    """
    size = len(moment)
    free = np.ones(size, dtype=bool)
    slack = 1e-13 * np.abs(moment).max()
    fewest, chances = size + 1, 0
    for _ in range(50 * size):
        found = np.zeros(size)
        found[free] = np.linalg.solve(gram[free][:, free], moment[free])
        wrong = bounded & np.where(free, found < 0, gram @ found - moment < -slack)
        if not (count := int(wrong.sum())):
            break
        fewest, chances = (count, 3) if count < fewest else (fewest, chances - 1)
        if chances < 0:  # swapping one at a time cannot cycle
            wrong[: np.flatnonzero(wrong)[-1]] = False
        free ^= wrong
    return np.where(bounded, np.maximum(found, 0), found)
