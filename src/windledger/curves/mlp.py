"""A multilayer perceptron trained by Levenberg–Marquardt, after Brasil (2018) and Silva (2022)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.binning import Cells, summarize

_DECAY = 1e-4  # weight decay, a judgement: just enough to keep pairs of neurons from cancelling


@dataclass(eq=False, repr=False)
class MLP(Curve):
    """A 1-q-1 network of tanh neurons.

    n_hidden: q.
    output: "linear", or "logistic", which cannot leave the range of the records' power.
    restarts: how many random starts are trained; the best is kept.
    iterations: the most steps of each.
    """

    name = "mlp"
    n_hidden: int = 5
    output: str = "linear"
    restarts: int = 4
    iterations: int = 200
    random_state: int | None = 0

    def check_options(self) -> None:
        self._require_whole("n_hidden", 1, 100)
        self._require_choice("output", ("linear", "logistic"))
        self._require_whole("restarts")
        self._require_whole("iterations")
        self._require_seed()

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        self.power_range_ = np.array([power.min(), np.ptp(power)])
        share = (power - self.power_range_[0]) / (self.power_range_[1] or 1.0)
        cells = summarize(self._unit(wind), share)
        random = np.random.default_rng(self.random_state)
        trained = [self._train(self._start(cells, random), cells) for _ in range(self.restarts)]
        _, self.weights_ = min(trained, key=lambda result: result[0])
        return len(self.weights_)

    def _start(self, cells: Cells, random: np.random.Generator) -> FloatArray:
        """Spread the neurons over the winds that the records have."""
        slope = random.uniform(2, 6, self.n_hidden)
        place = random.choice(cells.wind, self.n_hidden, p=cells.weight / cells.weight.sum())
        return np.concatenate([slope, -slope * place, random.normal(0, 0.1, self.n_hidden + 1)])

    def _forward(self, weights: FloatArray, unit: FloatArray) -> tuple[FloatArray, FloatArray]:
        slope, offset, outer = weights[:-1].reshape(3, -1)
        hidden = np.tanh(np.outer(unit, slope) + offset)
        total = hidden @ outer + weights[-1]
        return hidden, expit(total) if self.output == "logistic" else total

    def _cost(self, weights: FloatArray, cells: Cells) -> float:
        error = cells.power - self._forward(weights, cells.wind)[1]
        return float(cells.weight @ error**2 + _DECAY * weights @ weights)

    def _train(self, weights: FloatArray, cells: Cells) -> tuple[float, FloatArray]:
        cost, damping, identity = self._cost(weights, cells), 1.0, np.eye(len(weights))
        for _ in range(self.iterations):
            hidden, output = self._forward(weights, cells.wind)
            inner = (1 - hidden**2) * weights[2 * self.n_hidden : -1]
            ones = np.ones(len(output))
            jacobian = np.column_stack([inner * cells.wind[:, None], inner, hidden, ones]).T
            if self.output == "logistic":
                jacobian *= output * (1 - output)
            weighted = jacobian * cells.weight
            curvature = weighted @ jacobian.T + _DECAY * identity
            descent = weighted @ (cells.power - output) - _DECAY * weights
            while True:
                moved = weights + np.linalg.solve(curvature + damping * identity, descent)
                if (moved_cost := self._cost(moved, cells)) < cost:
                    break
                if (damping := damping * 4) > 1e12:
                    return cost, weights
            settled = cost - moved_cost < 1e-7 * cost
            weights, cost, damping = moved, moved_cost, max(damping / 3, 1e-9)
            if settled:
                break
        return cost, weights

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        low, span = self.power_range_
        power: FloatArray = low + span * self._forward(self.weights_, self._unit(wind))[1]
        return power
