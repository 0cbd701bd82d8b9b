"""Takagi–Sugeno–Kang (TSK) fuzzy models: each rule is a line over a fuzzy set of wind speed.

After Brasil (2018), "Estimação de curvas de potência de aerogeradores usando o modelo fuzzy de
Takagi-Sugeno-Kang", §4, and §3.4 for the ANFIS of Jang (1993).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.binning import Cells, summarize
from windledger.curves.least_squares import TUNING, solve, solve_robustly

HEURISTICS = {"H1": 2.0, "H2": 1 / 2, "H3": 1 / 3, "H4": 1 / 4, "H5": 1 / 5}
"""Brasil's heuristics: a set's width as a multiple of the distance to its farther neighbour."""
_COMMON_WIDTHS = np.linspace(0.5, 3, 11)  # in standard deviations of the wind
_RIDGE = 1e-10  # keeps the nearly dependent lines of wide sets solvable


def k_means(cells: Cells, count: int) -> FloatArray:
    """Return the centres of wind clusters by Lloyd's algorithm. It starts from quantiles."""
    share = (np.cumsum(cells.weight) - cells.weight / 2) / cells.weight.sum()
    centres = np.interp((np.arange(count) + 0.5) / count, share, cells.wind)
    for _ in range(300):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, cells.wind)
        weight = np.bincount(nearest, cells.weight, count)
        total = np.bincount(nearest, cells.weight * cells.wind, count)
        moved = np.sort(np.where(weight > 0, total / np.maximum(weight, 1), centres))
        if np.array_equal(moved, centres):
            break
        centres = moved
    return np.asarray(centres, dtype=float)


class _Rules(Curve):
    """Rules whose lines are blended by their normalized memberships."""

    n_rules: int
    membership: str
    centres_: FloatArray
    widths_: FloatArray
    consequents_: FloatArray

    def _strengths(self, wind: FloatArray) -> FloatArray:
        distance = (wind[:, None] - self.centres_) / self.widths_
        if self.membership == "gaussian":
            return np.asarray(softmax(-(distance**2) / 2, axis=1), dtype=float)
        # The outer sets are trapezoids, which stay full out to the ends.
        distance[:, 0] = np.maximum(distance[:, 0], 0)
        distance[:, -1] = np.minimum(distance[:, -1], 0)
        degree = np.maximum(1 - np.abs(distance), 0)
        # Narrow triangles leave gaps, which the nearest rule fills.
        gaps = np.flatnonzero(degree.sum(axis=1) == 0)
        degree[gaps, np.abs(distance[gaps]).argmin(axis=1)] = 1
        strengths: FloatArray = degree / degree.sum(axis=1, keepdims=True)
        return strengths

    def _design(self, wind: FloatArray) -> FloatArray:
        strengths = self._strengths(wind)
        return np.hstack([strengths, strengths * self._unit(wind)[:, None]])

    def _fit_lines(self, cells: Cells) -> float:
        """Solve for the consequents with the sets as they are, and return the squared error."""
        design = self._design(cells.wind)
        self.consequents_ = solve(design, cells.power, cells.weight, _RIDGE)
        return float(cells.weight @ (cells.power - design @ self.consequents_) ** 2)

    def _neighbour_distance(self, spread: float) -> FloatArray:
        """Return each centre's distance from the farther of its neighbours."""
        gaps = np.diff(self.centres_)
        farther = np.maximum(np.append(gaps, 0), np.append(0, gaps))
        return np.where(farther > 0, farther, spread)

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        return self._design(wind) @ self.consequents_


@dataclass(eq=False, repr=False)
class TSK(_Rules):
    """Fixed sets centred by k-means, and lines by least squares or an M-estimator.

    n_rules: the number of sets.
    membership: "gaussian", or "triangular" with trapezoids at both ends.
    width: in m/s, a Gaussian's standard deviation or a triangle's half-base; or a heuristic "H1"
        to "H5"; or None for the best common width from 0.5 to 3 standard deviations of the wind.
    loss: "squared", "huber" or "bisquare".
    """

    name = "tsk"
    n_rules: int = 5
    membership: str = "gaussian"
    width: float | str | None = None
    loss: str = "squared"

    def check_options(self) -> None:
        self._require_whole("n_rules", 1, 50)
        self._require_choice("membership", ("gaussian", "triangular"))
        self._require_positive("width", *HEURISTICS, None)
        self._require_choice("loss", ("squared", *TUNING))

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        cells, spread = summarize(wind, power, 1000), float(wind.std()) or 1.0
        self.centres_ = k_means(cells, self.n_rules)
        if isinstance(self.width, str):
            choices = [HEURISTICS[self.width] * self._neighbour_distance(spread)]
        else:
            common = spread * _COMMON_WIDTHS if self.width is None else [self.width]
            choices = [np.full(self.n_rules, float(width)) for width in common]

        def error(widths: FloatArray) -> float:
            self.widths_ = widths
            return self._fit_lines(cells)

        error(min(choices, key=error))
        if self.loss != "squared":
            self.consequents_ = solve_robustly(self._design(wind), power, self.loss)
        return 2 * self.n_rules


@dataclass(eq=False, repr=False)
class ANFIS(_Rules):
    """Jang's hybrid learning of Gaussian sets: least squares for lines, gradient descent for sets.

    n_rules: the number of sets.
    epochs: how many times the two alternate.
    step: the first length of a gradient step, which then grows with success and shrinks without.
    """

    name = "anfis"
    membership = "gaussian"
    n_rules: int = 5
    epochs: int = 100
    step: float = 0.05

    def check_options(self) -> None:
        self._require_whole("n_rules", 1, 50)
        self._require_whole("epochs", 0)
        self._require_positive("step")

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        cells, spread = summarize(wind, power), float(wind.std()) or 1.0
        self.centres_ = k_means(cells, self.n_rules)
        self.widths_ = self._neighbour_distance(spread) / 2
        error, step = self._fit_lines(cells), self.step
        for _ in range(self.epochs):
            before = self.centres_, self.widths_, self.consequents_
            descent = self._descent(cells)
            by_centre, by_width = step * descent / (np.linalg.norm(descent) or 1.0)
            self.centres_ = self.centres_ + by_centre * self.widths_
            self.widths_ = self.widths_ * np.exp(by_width)
            if (moved := self._fit_lines(cells)) < error:
                error, step = moved, min(1.1 * step, 1.0)
            else:
                (self.centres_, self.widths_, self.consequents_), step = before, step / 2
        return 4 * self.n_rules

    def _descent(self, cells: Cells) -> FloatArray:
        """Return the error's downhill direction in each centre, in widths, and each log width."""
        level, slope = self.consequents_.reshape(2, -1)
        lines = level + np.outer(self._unit(cells.wind), slope)
        strengths = self._strengths(cells.wind)
        output = (strengths * lines).sum(axis=1)
        distance = (cells.wind[:, None] - self.centres_) / self.widths_
        pull = strengths * (lines - output[:, None]) * distance
        error = cells.weight * (cells.power - output)
        return np.array([error @ pull, error @ (pull * distance)])
