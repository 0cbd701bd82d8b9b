"""The Adam optimizer (Kingma and Ba 2015), which trains the project's small networks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.floating[Any]]


class Adam:
    """Updates one flat vector of parameters in place.

    The decay rates are 0.9, as in the paper, and 0.99, which suits runs of a few thousand steps.
    """

    def __init__(self, parameters: Vector) -> None:
        self._parameters = parameters
        self._mean, self._square = np.zeros_like(parameters), np.zeros_like(parameters)
        self._steps = 0

    def step(self, gradient: Vector, rate: float) -> None:
        """Move the parameters against a gradient of their shape, at this learning rate."""
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient * gradient - self._square)
        unbiased = rate * (1 - 0.99**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        self._parameters -= unbiased * self._mean / (np.sqrt(self._square) + 1e-6)
        if self._steps % 64 == 0:
            # Dead units decay into subnormal numbers, on which some processors crawl.
            for vector in (self._parameters, self._mean, self._square):
                vector[np.abs(vector) < 1e-15] = 0.0
