"""Polynomials by least squares, or by an M-estimator after Maya and Barreto (§3.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.least_squares import TUNING, bic, solve, solve_robustly

HIGHEST_DEGREE = 20  # a judgement: far beyond any useful curve


@dataclass(eq=False, repr=False)
class Polynomial(Curve):
    """A polynomial by least squares, on a Chebyshev basis since raw powers are ill-conditioned.

    degree: its order; None takes the order of lowest BIC.
    max_degree: the highest order tried.
    """

    name = "polynomial"
    degree: int | None = None
    max_degree: int = 8

    def check_options(self) -> None:
        if self.degree is not None:
            self._require_whole("degree", 0, HIGHEST_DEGREE)
        self._require_whole("max_degree", 1, HIGHEST_DEGREE)

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        highest = min(self.max_degree, max(len(wind) // 3, 1))
        degrees = range(1, highest + 1) if self.degree is None else [self.degree]
        design = chebyshev.chebvander(self._unit(wind), max(degrees)).astype(float)

        def criterion(coefficients: FloatArray) -> float:
            residual = power - design[:, : len(coefficients)] @ coefficients
            return bic(float(residual @ residual), len(wind), len(coefficients))

        fits = [self._solve(design[:, : degree + 1], power) for degree in degrees]
        self.coefficients_ = min(fits, key=criterion)
        self.degree_ = len(self.coefficients_) - 1
        return len(self.coefficients_)

    def _solve(self, design: FloatArray, power: FloatArray) -> FloatArray:
        return solve(design, power)

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        return np.asarray(chebyshev.chebval(self._unit(wind), self.coefficients_), dtype=float)


@dataclass(eq=False, repr=False)
class RobustPolynomial(Polynomial):
    """A polynomial by iteratively reweighted least squares.

    degree, max_degree: as for `polynomial`.
    loss: "huber" or "bisquare".
    tuning: the threshold in robust standard deviations; by default 1.345 or 4.685.
    """

    name = "robust_polynomial"
    loss: str = "huber"
    tuning: float | None = None

    def check_options(self) -> None:
        super().check_options()
        self._require_choice("loss", TUNING)
        self._require_positive("tuning", None)

    def _solve(self, design: FloatArray, power: FloatArray) -> FloatArray:
        return solve_robustly(design, power, self.loss, self.tuning)
