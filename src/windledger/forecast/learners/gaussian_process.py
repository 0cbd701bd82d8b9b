"""Gaussian-process regression with the kernel of the VENTOS manual (equations 17 to 23).

Exact inference grows with the cube of the rows. So the likelihood is maximized on a sample, and
the posterior then uses every row through a few inducing points (Rasmussen and Williams, 8.3.4).
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.forecast.storage import storable

_LIKELIHOOD_ROWS, _INDUCING_POINTS = 400, 120  # judgements that bound the time of a fit


@storable
@dataclass(frozen=True)
class GaussianProcess:
    """A fitted process. The manual's v, ω and σ² are `variance`, `weights` and `noise`."""

    variance: float
    weights: FloatArray
    noise: float
    log_likelihoods: FloatArray  # at the start and after each step of the search
    offset: float
    inducing: FloatArray
    whitening: FloatArray
    coefficients: FloatArray
    covariance: FloatArray

    @classmethod
    def learn(cls, x: FloatArray, y: FloatArray, independent: int) -> "GaussianProcess":
        """Fit to rows in time order that are worth `independent` separate observations.

        The likelihood assumes independent noise. Given every hour, it would take an error that
        lasted a day for a fine detail of the function.
        """
        count, offset = min(independent, _LIKELIHOOD_ROWS), float(y.mean())
        sample = np.arange(count) * len(y) // count
        best, history = _maximize_likelihood(x[sample], y[sample] - offset)
        variance, weights, noise = float(best[0]), best[1:-1], float(best[-1])
        inducing = _spread_out(x * np.sqrt(weights), x)
        values, vectors = np.linalg.eigh(variance * _kernel(inducing, inducing, weights))
        keep = values > 1e-10 * values[-1]
        whitening = variance * vectors[:, keep] / np.sqrt(values[keep])
        basis = _kernel(x, inducing, weights) @ whitening
        precision = independent / len(y) / noise
        covariance = np.linalg.inv(precision * basis.T @ basis + np.eye(keep.sum()))
        coefficients = precision * covariance @ (basis.T @ (y - offset))
        return cls(
            variance, weights, noise, history, offset, inducing, whitening, coefficients, covariance
        )

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and its variance, to which a measurement adds the noise."""
        basis = _kernel(x, self.inducing, self.weights) @ self.whitening
        unexplained = np.maximum(self.variance - (basis * basis).sum(axis=1), 0.0)
        variance = unexplained + ((basis @ self.covariance) * basis).sum(axis=1)
        return self.offset + basis @ self.coefficients, variance


def _kernel(a: FloatArray, b: FloatArray, weights: FloatArray) -> FloatArray:
    squares = ((a * a) @ weights)[:, None] + (b * b) @ weights - 2 * (a * weights) @ b.T
    kernel: FloatArray = np.exp(-0.5 * np.maximum(squares, 0.0))
    return kernel


def _spread_out(scaled: FloatArray, x: FloatArray) -> FloatArray:
    """Choose inducing points by farthest-point sampling, so that rare winds are covered."""
    chosen, distance = [0], np.full(len(x), np.inf)
    while len(chosen) < min(_INDUCING_POINTS, len(x)):
        distance = np.minimum(distance, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return x[chosen]


def _maximize_likelihood(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return (v, ω…, σ²) at the maximum, and the log likelihood at each step towards it."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    squares = (x.T[:, :, None] - x.T[:, None, :]) ** 2
    identity = np.eye(len(y))

    def cost(logs: FloatArray) -> tuple[float, FloatArray]:
        values = np.exp(logs)
        signal = values[0] * np.exp(-0.5 * np.tensordot(values[1:-1], squares, 1))
        factor = cho_factor(signal + values[-1] * identity, check_finite=False)
        inverse = cho_solve(factor, identity, check_finite=False)
        alpha = inverse @ y
        half_log_det = np.log(np.diag(factor[0])).sum()
        likelihood = -half_log_det - (y @ alpha + len(y) * np.log(2 * np.pi)) / 2
        inner = 0.5 * (np.outer(alpha, alpha) - inverse)
        by_weight = -0.5 * values[1:-1] * np.tensordot(squares, inner * signal, 2)
        slopes = [(inner * signal).sum(), *by_weight, values[-1] * np.trace(inner)]
        return -float(likelihood), -np.array(slopes)

    scale = y.var() + 1e-6
    start = np.log([scale, *(0.25 / (x.var(axis=0) + 1e-6)), 0.2 * scale])
    history = [-cost(start)[0]]
    result = minimize(
        cost,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(value - 9, value + 6) for value in start],
        callback=lambda intermediate_result: history.append(-intermediate_result.fun),
        options={"ftol": 1e-7, "maxiter": 100},
    )
    return np.exp(result.x), np.array(history)
