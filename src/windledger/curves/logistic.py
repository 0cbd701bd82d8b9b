"""Logistic curves by differential evolution and a local polish, after Maya and Barreto (§3.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution, least_squares
from scipy.special import expit

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.binning import Cells, summarize

Bounds = list[tuple[float, float]]


@dataclass(eq=False, repr=False)
class _Logistic(Curve):
    """A floor plus a multiple of an S-shaped rise.

    Those two are linear, so they are solved exactly for each shape that the search proposes.
    """

    population: int = 45
    generations: int = 200
    random_state: int | None = 0

    def check_options(self) -> None:
        self._require_whole("population", 5)
        self._require_whole("generations")
        self._require_seed()

    def _regions(self) -> list[Bounds]:
        """Return the boxes of shape parameters to search."""
        raise NotImplementedError

    def _rise(self, wind: FloatArray, shape: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        cells = summarize(wind, power)
        random = np.random.default_rng(self.random_state)
        found = [self._search(cells, bounds, random) for bounds in self._regions()]
        self.shape_ = min(found, key=lambda shape: np.sum(self._residuals(shape, cells) ** 2))
        self.levels_ = np.ravel(_line(self._rise(cells.wind, self.shape_), cells))
        return len(self.shape_) + 2

    def _search(self, cells: Cells, bounds: Bounds, random: np.random.Generator) -> FloatArray:
        rough = differential_evolution(
            lambda shapes: np.sum(self._residuals(shapes[..., None], cells) ** 2, axis=-1),
            bounds,
            strategy="best1bin",
            maxiter=self.generations,
            popsize=max(self.population // len(bounds), 2),
            tol=1e-2,
            atol=1e-12,
            recombination=0.8,
            seed=random,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        box = tuple(np.transpose(bounds))
        start = np.clip(rough.x, *box)
        polished = least_squares(
            self._residuals, start, bounds=box, args=(cells,), ftol=1e-10, max_nfev=50
        )
        return np.asarray(polished.x, dtype=float)

    def _residuals(self, shape: FloatArray, cells: Cells) -> FloatArray:
        rise = self._rise(cells.wind, shape)
        floor, gain = _line(rise, cells)
        residuals: FloatArray = (floor + gain * rise - cells.power) * np.sqrt(cells.weight)
        return residuals

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        power: FloatArray = self.levels_[0] + self.levels_[1] * self._rise(wind, self.shape_)
        return power


def _line(rise: FloatArray, cells: Cells) -> tuple[FloatArray, FloatArray]:
    """Return the intercept and slope of power on each row of `rise`."""
    share = cells.weight / cells.weight.sum()
    mean = (rise @ share)[..., None]
    centred = rise - mean
    gain = ((centred * cells.power) @ share / (centred**2 @ share + 1e-14))[..., None]
    return cells.power @ share - gain * mean, gain


class Logistic4(_Logistic):
    """P = a·(1 + m·exp(−v/τ)) / (1 + n·exp(−v/τ)), held as a midpoint and a width.

    population, generations: the size and the greatest length of the search.
    """

    name = "logistic4"

    def _regions(self) -> list[Bounds]:
        return [[(-2, 3), (-5, 1)]]

    def _rise(self, wind: FloatArray, shape: FloatArray) -> FloatArray:
        midpoint, log_width = shape
        return np.asarray(expit((self._unit(wind) - midpoint) / np.exp(log_width)), dtype=float)


class Logistic5(_Logistic):
    """P = d + (a − d) / (1 + (v/c)^b)^g, with c and g positive.

    population, generations: the size and the greatest length of the search.
    """

    name = "logistic5"

    def _regions(self) -> list[Bounds]:
        # The two signs of b lean the curve opposite ways, and are separate valleys.
        return [[(-3, 1), slopes, (-4, 7)] for slopes in ((0.5, 60), (-60, -0.5))]

    def _rise(self, wind: FloatArray, shape: FloatArray) -> FloatArray:
        # Searching over c/g^(1/b) in place of c straightens a long, bent valley.
        log_middle, b, log_g = shape
        log_wind = np.log(np.maximum(wind / (abs(self.wind_range_[1]) or 1.0), 1e-9))
        inner = np.logaddexp(0, b * (log_wind - log_middle) - log_g)
        rise: FloatArray = np.exp(-np.exp(log_g) * inner)
        return rise
