"""Polynomials with few terms: the LASSO, and the genetic search PRISMA.

After Maya and Barreto, "A GA-Based Approach for Building Regularized Sparse Polynomial Models for
Wind Turbine Power Curves", §3.5 and §4.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from windledger.arrays import FloatArray, IntArray
from windledger.curves.base import Curve
from windledger.curves.least_squares import bic, solve

_HIGHEST_DEGREE = 12  # beyond it, powers of the wind are dependent to machine precision


class _Monomials(Curve):
    """A sum of powers of the wind, which is scaled but not shifted, as a shift mixes the terms."""

    max_degree: int
    coefficients_: FloatArray

    def _scaled(self, wind: FloatArray) -> FloatArray:
        return wind / (float(np.abs(self.wind_range_).max()) or 1.0)

    def _design(self, wind: FloatArray) -> FloatArray:
        return np.vander(self._scaled(wind), self.max_degree + 1, increasing=True)

    def _keep(self, coefficients: FloatArray) -> int:
        self.coefficients_ = coefficients
        self.terms_ = np.flatnonzero(coefficients).tolist()
        return len(self.terms_)

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        return np.asarray(polynomial.polyval(self._scaled(wind), self.coefficients_), dtype=float)


@dataclass(eq=False, repr=False)
class Lasso(_Monomials):
    """A polynomial with an L1 penalty on its standardized terms. The constant is not penalized.

    max_degree: the highest term.
    alpha: the penalty, for standardized power; None takes the one of lowest BIC on the exact path.
    """

    name = "lasso"
    max_degree: int = 10
    alpha: float | None = None

    def check_options(self) -> None:
        self._require_whole("max_degree", 1, _HIGHEST_DEGREE)
        self._require_positive("alpha", None)

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lars_path_gram

        terms = self._design(wind)[:, 1:]
        mean, size = terms.mean(axis=0), terms.std(axis=0)
        size[size < 1e-12] = np.inf
        spread = power.std() or 1.0
        design, target = (terms - mean) / size, (power - power.mean()) / spread
        gram, moment = design.T @ design, design.T @ target
        # LARS ends its path at a fixed small penalty, too early for terms so alike. Magnifying the
        # target moves that end out of the way.
        gain = 1e4
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            *_, path = lars_path_gram(
                gain * moment,
                gram,
                n_samples=len(wind),
                method="lasso",
                alpha_min=gain * (self.alpha or 0),
            )

        def criterion(slopes: FloatArray) -> float:
            residual = target - design @ slopes
            return bic(float(residual @ residual), len(wind), int(np.count_nonzero(slopes)) + 1)

        steps = list(np.where(np.abs(path.T) > 1e-9, path.T, 0) / gain)
        slopes = (steps[-1] if self.alpha else min(steps, key=criterion)) * spread / size
        return self._keep(np.append(power.mean() - slopes @ mean, slopes))


@dataclass(eq=False, repr=False)
class Prisma(_Monomials):
    """The set of terms of lowest BIC, found by a genetic algorithm.

    max_degree: the highest term.
    population, generations: the size and length of the search.
    crossover: the chance that a pair of parents swaps tails at one point.
    mutation: the chance that a term is switched.
    """

    name = "prisma"
    max_degree: int = 10
    population: int = 100
    generations: int = 100
    crossover: float = 0.8
    mutation: float = 0.2
    random_state: int | None = 0

    def check_options(self) -> None:
        self._require_whole("max_degree", 1, _HIGHEST_DEGREE)
        self._require_whole("population", 2)
        self._require_whole("generations")
        self._require_positive("crossover", 0)
        self._require_positive("mutation", 0)
        self._require_seed()

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        # One QR factor holds all that any set of terms needs to know about the records.
        factor = np.asarray(np.linalg.qr(np.column_stack([self._design(wind), power]), mode="r"))
        orders = np.arange(self.max_degree + 1)

        def fit(genes: int) -> FloatArray:
            coefficients, active = np.zeros(len(orders)), orders[(genes >> orders) & 1 == 1]
            coefficients[active] = solve(factor[:, active], factor[:, -1])
            return coefficients

        @cache
        def fitness(genes: int) -> float:
            if not 0 < genes.bit_count() <= max(len(wind) // 3, 1):
                return np.inf
            residual = factor @ np.append(fit(genes), -1)
            return bic(residual @ residual, len(wind), genes.bit_count())

        return self._keep(fit(self._evolve(fitness)))

    def _evolve(self, fitness: Callable[[int], float]) -> int:
        """Return the fittest individual ever seen. Each is a number whose bits are its terms."""
        random, length = np.random.default_rng(self.random_state), self.max_degree + 1
        genomes: IntArray = random.integers(0, 2**length, self.population)
        best = 1
        for _ in range(self.generations):
            scores = np.array([fitness(genes) for genes in genomes.tolist()])
            best = min(best, int(genomes[np.argmin(scores)]), key=fitness)
            first, second = random.integers(0, self.population, (2, 2, self.population))
            mother, father = genomes[np.where(scores[first] <= scores[second], first, second)]
            tail = (1 << random.integers(1, length, self.population)) - 1
            tail *= random.random(self.population) < self.crossover
            switched = random.random((self.population, length)) < self.mutation
            genomes = ((mother & ~tail) | (father & tail)) ^ (switched @ (1 << np.arange(length)))
        return best
