"""A small feed-forward network trained by Adam, for the mean or for many quantiles at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from windledger.adam import Adam
from windledger.arrays import FloatArray
from windledger.forecast.storage import storable

# Single precision doubles the speed, and the noise of training dwarfs its rounding.
Float32Array = NDArray[np.float32]

_NOISE_ROWS = 4096  # of input noise, drawn once and reused
_WARM_UP = 0.1  # the share of steps over which the learning rate rises, before it falls to zero


@storable
@dataclass(frozen=True)
class Scaler:
    """Standardizes inputs, and holds them within the range that training saw."""

    mean: FloatArray
    scale: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def learn(cls, x: FloatArray) -> "Scaler":
        spread = x.std(axis=0)
        return cls(x.mean(axis=0), np.where(spread > 1e-9, spread, 1.0), x.min(0), x.max(0))

    def __call__(self, x: FloatArray) -> Float32Array:
        return ((np.clip(x, self.low, self.high) - self.mean) / self.scale).astype(np.float32)


@dataclass(frozen=True)
class NetworkSettings:
    """The shape of a network and how to train it."""

    hidden: tuple[int, ...]
    steps: int
    batch_size: int = 128
    learning_rate: float = 4e-3
    weight_decay: float = 0.0
    input_noise: FloatArray | float = 0.0  # standard deviation, for each input or for all
    logistic_first: bool = False


@storable
@dataclass(frozen=True)
class Network:
    """ReLU layers, the first optionally logistic, and a linear output."""

    weights: list[Float32Array]
    biases: list[Float32Array]
    logistic_first: bool

    def __call__(self, x: Float32Array) -> FloatArray:
        return self.activations(x)[-1].astype(np.float64)

    def activations(self, x: Float32Array) -> list[Float32Array]:
        layers = [x]
        for depth, (weights, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            total = layers[-1] @ weights + bias
            if depth == 0 and self.logistic_first:
                total = 0.5 + 0.5 * np.tanh(0.5 * total)
            elif depth < len(self.weights) - 1:
                total = np.maximum(total, 0)
            layers.append(total)
        return layers


def train_network(
    x: Float32Array,
    y: FloatArray,
    settings: NetworkSettings,
    rng: np.random.Generator,
    levels: FloatArray | None = None,
) -> Network:
    """Minimize the pinball loss at `levels`, or the squared error if there are none."""
    sizes = [x.shape[1], *settings.hidden, 1 if levels is None else len(levels)]
    # Layers are views of one vector, so that Adam's update is a handful of array operations.
    parameters = np.zeros(sum((a + 1) * b for a, b in pairwise(sizes)), dtype=np.float32)
    gradient, optimizer = np.zeros_like(parameters), Adam(parameters)
    network, slopes = (_views(v, sizes, settings.logistic_first) for v in (parameters, gradient))
    for weights in network.weights[:-1]:
        weights[:] = rng.normal(0.0, 0.7 / np.sqrt(len(weights)), weights.shape)
    network.biases[-1][:] = y.mean() if levels is None else np.quantile(y, levels)
    shares = None if levels is None else levels.astype(np.float32)
    for step, (inputs, wanted) in enumerate(_batches(x, y, settings, rng), start=1):
        layers = network.activations(inputs)
        _backpropagate(network, layers, _loss_slope(layers[-1], wanted, shares), slopes)
        progress = step / (settings.steps + 1)
        rate = settings.learning_rate * min(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP))
        for weights in network.weights:
            weights *= 1.0 - rate * settings.weight_decay
        optimizer.step(gradient, rate)
    return network


def _views(vector: Float32Array, sizes: list[int], logistic_first: bool) -> Network:
    shapes = [(a + 1, b) for a, b in pairwise(sizes)]
    parts = np.split(vector, np.cumsum([a * b for a, b in shapes])[:-1])
    blocks = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    return Network([b[:-1] for b in blocks], [b[-1] for b in blocks], logistic_first)


def _batches(
    x: Float32Array, y: FloatArray, settings: NetworkSettings, rng: np.random.Generator
) -> Iterator[tuple[Float32Array, Float32Array]]:
    size, wanted = settings.batch_size, y.astype(np.float32)[:, None]
    epochs = -(-settings.steps * size // len(y))
    order = np.concatenate([rng.permutation(len(y)) for _ in range(epochs)])
    # Slices of one block of noise cost far less than fresh draws.
    noise = rng.standard_normal((_NOISE_ROWS + size, x.shape[1]), dtype=np.float32)
    noise *= np.asarray(settings.input_noise, dtype=np.float32)
    for step, offset in enumerate(rng.integers(_NOISE_ROWS, size=settings.steps)):
        rows = order[step * size : (step + 1) * size]
        yield x[rows] + noise[offset : offset + size], wanted[rows]


def _loss_slope(
    output: Float32Array, wanted: Float32Array, levels: Float32Array | None
) -> Float32Array:
    if levels is None:
        return output - wanted
    # Quantiles are clipped to 0-1 in use, so passing a bound that the power sits on costs nothing.
    free = ((output < 0) & (wanted <= 0)) | ((output > 1) & (wanted >= 1))
    slope: Float32Array = ((output > wanted) - levels) * ~free
    return slope


def _backpropagate(
    network: Network, layers: list[Float32Array], slope: Float32Array, out: Network
) -> None:
    for depth in reversed(range(len(network.weights))):
        below = layers[depth]
        np.matmul(below.T, slope, out=out.weights[depth])
        slope.sum(axis=0, out=out.biases[depth])
        if depth:
            logistic = depth == 1 and network.logistic_first
            slope = slope @ network.weights[depth].T
            slope *= below * (1 - below) if logistic else below > 0
