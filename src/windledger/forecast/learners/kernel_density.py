"""The density of power given measured wind (u, v), by Gaussian kernels (VENTOS, equation 15).

Records are counted on a fine grid first. The kernel sums are then three small matrix products,
whose cost does not depend on the number of records.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.storage import storable

_CELLS, _POWER_STEPS = 101, 101  # along each of u and v; and steps of 1 % of capacity
# Where no record is near, as in a direction that training never saw, equation 15 is 0/0 or rests
# on one distant record. This fraction of a record, taken from winds of the same speed, decides.
_PRIOR_RECORDS = 0.1
# The candidates for cross-validation. Power's are fractions of capacity.
_WIND_BANDWIDTHS_MS = (0.15, 0.22, 0.33, 0.5, 0.75, 1.1, 1.7, 2.5)
_POWER_BANDWIDTHS = (0.003, 0.006, 0.01, 0.02, 0.03, 0.05, 0.08)


@storable
@dataclass(frozen=True)
class ConditionalDensity:
    """Binned records and the two bandwidths."""

    reach_ms: float
    cells: NDArray[np.uint16]
    steps: NDArray[np.uint8]
    wind_bandwidth_ms: float
    power_bandwidth: float

    @classmethod
    def learn(cls, wind: FloatArray, power: FloatArray, half: BoolArray) -> "ConditionalDensity":
        """Choose bandwidths by predicting each `half` of the records from the other.

        The wind's is judged by CRPS; power's by likelihood, which is more sensitive to it.
        """
        reach = float(np.quantile(np.abs(wind), 0.9995)) + 1.0
        steps = np.rint(power * (_POWER_STEPS - 1)).astype(np.uint8)
        density = cls(reach, _cells_of(wind, reach).astype(np.uint16), steps, 0.0, 0.0)
        passed = np.arange(_POWER_STEPS) >= steps[:, None]
        errors = [
            np.mean((density._held_out(half, width).cumsum(axis=1) - passed) ** 2)
            for width in _WIND_BANDWIDTHS_MS
        ]
        wind_width = _WIND_BANDWIDTHS_MS[int(np.argmin(errors))]
        shares = density._held_out(half, wind_width)
        likelihoods = [
            np.log((shares * _power_kernel(width).T[steps]).sum(axis=1) + 1e-3).sum()
            for width in _POWER_BANDWIDTHS
        ]
        power_width = _POWER_BANDWIDTHS[int(np.argmax(likelihoods))]
        return replace(density, wind_bandwidth_ms=wind_width, power_bandwidth=power_width)

    def mixture(self, wind: FloatArray) -> FloatArray:
        """Return the mean distribution of power (rows × steps) over `wind` (rows × draws × 2)."""
        from scipy.sparse import csr_array

        rows, count = wind.shape[:2]
        cells = _cells_of(wind, self.reach_ms).ravel()
        visits = csr_array(
            (np.full(len(cells), 1.0 / count), cells, np.arange(rows + 1) * count),
            shape=(rows, _CELLS**2),
        )
        mixture: FloatArray = visits @ self._table
        return mixture

    @cached_property
    def _table(self) -> FloatArray:
        everything = np.ones(len(self.cells), dtype=bool)
        shares = self._smooth(everything, self.wind_bandwidth_ms)
        return shares @ _power_kernel(self.power_bandwidth)

    def _held_out(self, half: BoolArray, width_ms: float) -> FloatArray:
        shares = np.empty((len(half), _POWER_STEPS))
        for rows in (half, ~half):
            shares[rows] = self._smooth(~rows, width_ms)[self.cells[rows]]
        return shares

    def _smooth(self, rows: BoolArray, width_ms: float) -> FloatArray:
        """Return each cell's distribution of power, from the given records."""
        codes = self.cells[rows].astype(np.int64) * _POWER_STEPS + self.steps[rows]
        counts = np.bincount(codes, minlength=_CELLS**2 * _POWER_STEPS).astype(np.float64)
        centres = np.linspace(-self.reach_ms, self.reach_ms, _CELLS)
        distance = np.abs(centres[:, None] - centres)
        kernel = np.exp(-0.5 * np.minimum(distance / width_ms, 15.0) ** 2)
        along_u = kernel @ counts.reshape(_CELLS, -1)
        sums = (kernel @ along_u.reshape(_CELLS, _CELLS, -1)).reshape(_CELLS**2, -1)
        sums += _PRIOR_RECORDS * _by_speed(counts.reshape(_CELLS**2, -1))
        shares: FloatArray = sums / sums.sum(axis=1, keepdims=True)
        return shares


def _by_speed(counts: FloatArray) -> FloatArray:
    """Return for each cell the shares of power at the nearest speed seen, in any direction."""
    offsets = np.arange(_CELLS) - _CELLS // 2
    rings = np.rint(np.hypot(offsets[:, None], offsets)).astype(np.int64).ravel()
    visited = counts.any(axis=1)
    seen, ring_of = np.unique(rings[visited], return_inverse=True)
    totals = np.zeros((len(seen), _POWER_STEPS))
    np.add.at(totals, ring_of, counts[visited])
    nearest = np.abs(rings[:, None] - seen).argmin(axis=1)
    shares: FloatArray = (totals / totals.sum(axis=1, keepdims=True))[nearest]
    return shares


def _cells_of(wind: FloatArray, reach_ms: float) -> IntArray:
    position = (np.clip(wind / reach_ms, -1.0, 1.0) + 1.0) * (_CELLS - 1) / 2
    cells: IntArray = np.rint(position).astype(np.int64) @ np.array([_CELLS, 1])
    return cells


def _power_kernel(width: float) -> FloatArray:
    """Return how each step's share spreads over the steps; what passes a bound stays on it."""
    from scipy.special import ndtr

    centres = np.linspace(0.0, 1.0, _POWER_STEPS)
    edges = np.concatenate([[-np.inf], (centres[1:] + centres[:-1]) / 2, [np.inf]])
    shares: FloatArray = np.diff(ndtr((edges - centres[:, None]) / width), axis=1)
    return shares
