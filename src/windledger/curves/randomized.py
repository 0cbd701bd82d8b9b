"""Networks with a random hidden layer, whose output layer alone is learned: ELM, RVFL and NoProp.

After Silva (2022), "Redes neurais randomizadas para determinação da curva de potência de
aerogeradores", §3. Learning is by least squares, or per sample by least mean squares (LMS).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from windledger.arrays import FloatArray
from windledger.curves.base import Curve
from windledger.curves.binning import summarize
from windledger.curves.least_squares import solve

Epoch = Callable[[FloatArray, FloatArray, FloatArray, float, int], None]
RULES = ("lms", "nlms", "logistic")
_NLMS, _LOGISTIC = RULES.index("nlms"), RULES.index("logistic")
# Judgements, with which the networks reach Silva's errors on the turbine WT1.
_RATES = {"lms": 0.02, "nlms": 0.1, "logistic": 0.5}
_EPOCHS, _MOST_EPOCHS, _FEWEST_UPDATES = 20, 2000, 400_000
_BIP_SAMPLES = 500
_DIVERGED = 1e9  # no sound weight is this large, as the target lies between 0 and 1


@dataclass(eq=False, repr=False)
class ELM(Curve):
    """An extreme learning machine: logistic hidden neurons with random weights.

    n_hidden: their number.
    rule: "least_squares"; or per sample "lms", "nlms", or "logistic" for LMS through a logistic
        output neuron.
    bip: tune each neuron's slope and offset by batch intrinsic plasticity.
    epochs: passes of a per-sample rule; None gives 20, or more to fewer than 20,000 records.
    learning_rate: that of the first epoch, from which it falls towards zero; None suits the rule.
    ridge: the penalty of least squares.
    """

    name = "elm"
    _direct_link: ClassVar[bool] = False
    n_hidden: int = 10
    rule: str = "least_squares"
    bip: bool = False
    epochs: int | None = None
    learning_rate: float | None = None
    ridge: float = 1e-9
    random_state: int | None = 0

    def check_options(self) -> None:
        self._require_whole("n_hidden", 1, 1000)
        self._require_choice("rule", ("least_squares", *RULES))
        self._require_choice("bip", (True, False))
        if self.epochs is not None:
            self._require_whole("epochs")
        self._require_positive("learning_rate", None)
        if self.ridge != 0:
            self._require_positive("ridge")
        self._require_seed()

    def _learn(self, wind: FloatArray, power: FloatArray) -> float:
        random = np.random.default_rng(self.random_state)
        self.slopes_ = random.uniform(3, 10, self.n_hidden) * random.choice([-1, 1], self.n_hidden)
        # One neuron turns in each stretch of the wind range; none is saturated throughout.
        places = (np.arange(self.n_hidden) + random.random(self.n_hidden)) / self.n_hidden
        self.offsets_ = -self.slopes_ * (2 * places - 1)
        if self.bip:
            self._adapt_neurons(self._unit(wind), random)
        self.power_range_ = np.array([power.min(), np.ptp(power)])
        share = (power - self.power_range_[0]) / (self.power_range_[1] or 1.0)
        if self.rule == "least_squares":
            cells = summarize(wind, share)
            self.weights_ = solve(self._features(cells.wind), cells.power, cells.weight, self.ridge)
        else:
            # Records in order of time are alike for hours, which would drag the weights about.
            order = random.permutation(len(wind))
            self.weights_ = self._train(self._features(wind[order]), share[order])
        return len(self.weights_)

    def _adapt_neurons(self, unit: FloatArray, random: np.random.Generator) -> None:
        """Make each neuron's output follow a truncated exponential distribution of random mean."""
        inputs = np.quantile(unit, (np.arange(_BIP_SAMPLES) + 0.5) / _BIP_SAMPLES)
        for j, mean in enumerate(random.uniform(0.05, 1, self.n_hidden)):
            chance = np.sort(random.uniform(1e-3, 1 - 1e-3, _BIP_SAMPLES))
            targets = -mean * np.log1p(chance * np.expm1(-1 / mean))
            stimuli = np.column_stack([np.sort(self.slopes_[j] * inputs), np.ones(_BIP_SAMPLES)])
            gain, self.offsets_[j] = solve(stimuli, logit(targets), ridge=1e-6)
            self.slopes_[j] *= gain

    def _features(self, wind: FloatArray) -> FloatArray:
        unit = self._unit(wind)[:, None]
        # The logistic less a half. Centred, it draws the same curves and LMS converges far sooner.
        hidden = np.tanh(unit * (self.slopes_ / 2) + self.offsets_ / 2) / 2
        return np.hstack([hidden, np.ones_like(unit), *([unit] if self._direct_link else [])])

    def _train(self, features: FloatArray, target: FloatArray) -> FloatArray:
        count, size = features.shape
        epochs = self.epochs or int(np.clip(_FEWEST_UPDATES // count, _EPOCHS, _MOST_EPOCHS))
        rate = self.learning_rate or _RATES[self.rule]
        if self.learning_rate is None and self.rule != "nlms":
            rate *= min(1, 12 / size)  # a step's effect grows with the number of neurons
        weights, update = np.zeros(size), compiled_epoch()
        for epoch in range(epochs):
            # At a constant rate the weights would end wherever the last few records pushed them.
            now = rate * (1 - epoch / epochs) ** 2
            update(weights, features, target, now, RULES.index(self.rule))
        return np.where(np.abs(weights) < _DIVERGED, weights, np.nan)

    def _evaluate(self, wind: FloatArray) -> FloatArray:
        output = self._features(wind) @ self.weights_
        low, span = self.power_range_
        power: FloatArray = low + span * (expit(output) if self.rule == "logistic" else output)
        return power


class RVFL(ELM):
    """A random vector functional link: an ELM whose input also reaches the output directly."""

    name = "rvfl"
    _direct_link = True


@dataclass(eq=False, repr=False)
class NoProp(ELM):
    """A no-propagation network: an ELM trained per sample, by default with logistic output."""

    name = "noprop"
    rule: str = "logistic"


def run_epoch(
    weights: FloatArray, features: FloatArray, target: FloatArray, rate: float, rule: int
) -> None:
    """Update the weights after each sample in turn. `rule` is a position in `RULES`."""
    size = len(weights)
    for row in range(len(target)):
        output = 0.0
        for j in range(size):
            output += weights[j] * features[row, j]
        gain = rate
        if rule == _LOGISTIC:
            output = 1 / (1 + math.exp(min(-output, 700.0)))
            gain *= output * (1 - output)
        elif rule == _NLMS:
            energy = 1e-12
            for j in range(size):
                energy += features[row, j] ** 2
            gain /= energy
        gain *= target[row] - output
        for j in range(size):
            weights[j] += gain * features[row, j]


@cache
def compiled_epoch() -> Epoch:
    """Return `run_epoch` as machine code, which numba compiles on first use."""
    from numba import njit

    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    compiled: Epoch
    try:
        compiled = njit(cache=True, **options)(run_epoch)
    except RuntimeError:  # there is no writable folder for the cache
        compiled = njit(**options)(run_epoch)
    return compiled
