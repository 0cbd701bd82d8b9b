"""A quantile forest (Meinshausen 2006) of extremely randomized trees, held as plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.learners.network import Float32Array
from windledger.forecast.storage import storable

_STEPS = 200  # power is kept to half a percent of capacity, one byte a sample
_MOST_ROWS_A_TREE = 14_000  # bounds the time of a fit, and keeps node counts within 16 bits
_FEATURE_SHARE = 0.12  # tried at each split; chosen with the ensemble's settings


@storable
@dataclass(frozen=True)
class Forest:
    """The nodes of all trees in depth-first order, so a left child follows its parent."""

    roots: IntArray
    feature: NDArray[np.int16]  # negative at a leaf
    threshold: Float32Array
    to_right: NDArray[np.uint16]  # how far on the right child is
    leaf_size: NDArray[np.uint16]
    samples: NDArray[np.uint8]  # the power of the training rows, leaf by leaf

    @classmethod
    def grow(
        cls, x: Float32Array, y: FloatArray, n_trees: int, leaf_size: int, rng: np.random.Generator
    ) -> "Forest":
        from sklearn.tree import ExtraTreeRegressor

        trees, samples = [], []
        for seed in rng.integers(2**31, size=n_trees):
            rows = np.sort(rng.permutation(len(y))[:_MOST_ROWS_A_TREE])
            grown = ExtraTreeRegressor(
                min_samples_leaf=max(2, round(leaf_size * len(rows) / len(y))),
                max_features=max(4, round(_FEATURE_SHARE * x.shape[1])),
                random_state=int(seed),
            ).fit(x[rows], y[rows])
            codes = np.rint(y[rows] * _STEPS).astype(np.uint8)
            trees.append(grown.tree_)
            samples.append(codes[np.lexsort((codes, grown.tree_.apply(x[rows])))])
        inner = np.concatenate([tree.children_left >= 0 for tree in trees])
        right = [tree.children_right - np.arange(tree.node_count) for tree in trees]
        sizes = np.concatenate([tree.n_node_samples for tree in trees])
        return cls(
            roots=np.cumsum([0] + [tree.node_count for tree in trees[:-1]]),
            feature=np.concatenate([tree.feature for tree in trees]).astype(np.int16),
            threshold=np.concatenate([tree.threshold for tree in trees]).astype(np.float32),
            to_right=(np.concatenate(right) * inner).astype(np.uint16),
            leaf_size=(sizes * ~inner).astype(np.uint16),
            samples=np.concatenate(samples),
        )

    def histograms(self, x: Float32Array) -> FloatArray:
        """Return each row's distribution of power over equal steps: the mean of its leaves'."""
        from scipy.sparse import csr_array

        sizes = self.leaf_size.astype(np.int64)
        shares = np.repeat(1.0 / np.maximum(sizes, 1), sizes)
        by_leaf = csr_array(
            (shares, self.samples, np.append(0, np.cumsum(sizes))), shape=(len(sizes), _STEPS + 1)
        )
        leaves, count = self._leaves(x), len(self.roots)
        reached = csr_array(
            (np.full(len(leaves), 1.0 / count), leaves, np.arange(len(x) + 1) * count),
            shape=(len(x), len(sizes)),
        )
        histograms: FloatArray = (reached @ by_leaf).toarray()
        return histograms

    def _leaves(self, x: Float32Array) -> IntArray:
        """Walk every row down every tree at once."""
        nodes = np.tile(self.roots, len(x))
        walking = np.flatnonzero(self.feature[nodes] >= 0)
        while len(walking):
            at = nodes[walking]
            left = x[walking // len(self.roots), self.feature[at]] <= self.threshold[at]
            nodes[walking] = at = at + np.where(left, 1, self.to_right[at])
            walking = walking[self.feature[at] >= 0]
        return nodes
