"""Turbulence normalization by the Power Curve Working Group's (PCWG) method, after IEC 61400-12-1.

A 10-minute mean of power is a zero-turbulence curve averaged over a normal distribution of wind
with mean v and standard deviation v·I. Call that S(v, I). A curve that holds at the turbulence
intensity I_ref then gives P(v) + S(v, I) − S(v, I_ref) at another.
"""

import json
import math
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Self

import numpy as np

from windledger.arrays import FloatArray

NODES_MS = np.arange(41.0)
"""The winds at which curves are given here. PCWG's benchmark curve has the same spacing."""

# PCWG's limits: the iteration ends once cut-in, power coefficient and rated power are this close.
_CUT_IN_TOLERANCE_MS, _CP_TOLERANCE, _RATED_TOLERANCE = 0.5, 0.01, 0.001
_CUT_IN_SHARE = 0.001  # of rated power; PCWG's too
# Judgements.
_USUAL_BEST_CP = 0.45  # stands in for the rotor's area, which only scales the tolerance above
_LEAST_CP_SHARE = 0.1  # of rated power; lower down, a small error in wind is a large one in Cp
_MOST_ITERATIONS = 20
_MOST_RATED_SHIFT = 0.1  # more means that the curve ends before its plateau
_STEP_MS, _INTENSITY_STEP = 0.1, 0.01  # of the table of S, which then errs by under 0.02 % of rated
_WINDS = np.arange(0, NODES_MS[-1] + _STEP_MS / 2, _STEP_MS)
_INTENSITIES = np.arange(51) * _INTENSITY_STEP  # above 50 % the wind is far from normal


@dataclass(frozen=True, eq=False)
class TurbulenceModel:
    """How one curve's power depends on turbulence. Each field has a value at each of `NODES_MS`."""

    zero_turbulence_kw: FloatArray
    reference: FloatArray
    """The turbulence intensity at which the curve holds."""
    usual: FloatArray
    """The site's turbulence intensity, which stands in for an unknown one."""

    def change_kw(self, wind_ms: FloatArray, intensity: FloatArray | None) -> FloatArray:
        """Return S(v, I) − S(v, I_ref) for records of shape (n,). It is 0 for an unknown wind."""
        wind = np.nan_to_num(wind_ms).clip(0, NODES_MS[-1])
        actual = np.interp(wind, NODES_MS, self.usual)
        if intensity is not None:
            actual = np.where(intensity > 0, intensity, actual)  # loggers write 0 for unknown
        reference = np.interp(wind, NODES_MS, self.reference)
        return self._mean_kw(wind, actual) - self._mean_kw(wind, reference)

    def to_json(self) -> str:
        """Return the model as text that `from_json` reads."""
        return json.dumps({f.name: getattr(self, f.name).tolist() for f in fields(self)})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return a stored model."""
        return cls(**{name: np.array(values) for name, values in json.loads(text).items()})

    @cached_property
    def _table(self) -> FloatArray:
        # A piecewise linear curve is a sum of ramps, one for each change of slope.
        bends = np.diff(np.diff(self.zero_turbulence_kw), prepend=0, append=0)
        table: FloatArray = self.zero_turbulence_kw[0] + _smoothed_ramps() @ bends
        return table

    def _mean_kw(self, wind: FloatArray, intensity: FloatArray) -> FloatArray:
        """Interpolate S bilinearly."""
        x, y = wind / _STEP_MS, np.minimum(intensity, _INTENSITIES[-1]) / _INTENSITY_STEP
        row = np.minimum(x.astype(np.int64), len(_WINDS) - 2)
        column = np.minimum(y.astype(np.int64), len(_INTENSITIES) - 2)
        low, high = (
            self._table[at, column] * (column + 1 - y) + self._table[at, column + 1] * (y - column)
            for at in (row, row + 1)
        )
        power: FloatArray = low + (x - row) * (high - low)
        return power


def zero_turbulence_curve(power_kw: FloatArray, intensity: FloatArray) -> FloatArray:
    """Return the curve in steady wind, from one at a turbulence intensity; all at `NODES_MS`.

    The curve is held level past its top, so that neither cut-out nor a storm ramp leaks into the
    winds below. If the iteration does not converge, as on a sparse curve, its best step is taken.
    """
    power = np.maximum.accumulate(np.maximum(power_kw, 0))
    if power[-1] <= 0:
        return power
    winds = np.arange(0, 100, _STEP_MS)  # PCWG's range of integration
    spread = np.maximum(NODES_MS * intensity, _STEP_MS / 10)[:, None]
    weights = np.exp(-0.5 * ((winds - NODES_MS[:, None]) / spread) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)

    wanted = guess = _parameters(power)
    tolerance = wanted * [0, _CP_TOLERANCE / _USUAL_BEST_CP, _RATED_TOLERANCE]
    tolerance[0] = _CUT_IN_TOLERANCE_MS
    lowest = wanted * [0, 0.5, 1 - _MOST_RATED_SHIFT]
    highest = wanted * [2, 2, 1 + _MOST_RATED_SHIFT]
    tried = []
    for _ in range(_MOST_ITERATIONS):
        smoothed = weights @ _ideal(winds, guess)
        miss = _parameters(smoothed) - wanted
        tried.append((np.abs(miss / tolerance).max(), _ideal(NODES_MS, guess) - smoothed))
        if not (off := np.abs(miss) > tolerance).any():
            break
        guess = (guess - miss * off).clip(lowest, highest)
    curve: FloatArray = power + min(tried, key=lambda step: step[0])[1]
    return curve


def _parameters(power: FloatArray) -> FloatArray:
    """Return a curve's cut-in wind, its highest power over wind cubed, and its rated power."""
    rated = power.max()
    cubic = power[1:] / NODES_MS[1:] ** 3 * (power[1:] >= _LEAST_CP_SHARE * rated)
    return np.array([NODES_MS[np.argmax(power >= _CUT_IN_SHARE * rated)], cubic.max(), rated])


def _ideal(wind: FloatArray, parameters: FloatArray) -> FloatArray:
    """Return nothing up to cut-in, then a constant power coefficient, then rated power."""
    cut_in, cubic, rated = parameters
    return np.where(wind > cut_in, np.minimum(cubic * wind**3, rated), 0)


@cache
def _smoothed_ramps() -> FloatArray:
    """Return the mean of max(wind − node, 0) in normal wind, as (wind, intensity, node)."""
    z = np.linspace(0, 6, 1201)
    tail = np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])
    excess = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * tail
    spread = np.maximum(np.outer(_WINDS, _INTENSITIES), 1e-9)[..., None]
    above = _WINDS[:, None, None] - NODES_MS
    ramps: FloatArray = np.maximum(above, 0) + spread * np.interp(np.abs(above) / spread, z, excess)
    return ramps
