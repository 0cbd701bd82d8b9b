"""The band of power that a turbine shows at each wind speed when nothing holds it back."""

import json
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from windledger.arrays import FloatArray
from windledger.quality.substitutes import Donor

BIN_MS = 0.25
WINDS: FloatArray = np.arange(0, 30 + BIN_MS, BIN_MS)
"""Normalized wind speeds at which an envelope is tabulated. Beyond them it stays level."""
PITCH_BINS = 20
"""Pitch is tabulated in this many bins of power up to rated."""

# The faults that must stay `normal`, so that they show as performance and raise alerts.
TOLERATED_LOSS = 0.10
_TOLERATED_DRIFT = 1.05

_FINE_PER_MS = 40
_FINE = np.arange(WINDS[-1] * _FINE_PER_MS + 1) / _FINE_PER_MS


@dataclass(frozen=True)
class Band:
    """An envelope at each record's wind and density, as shares of rated. NaN without wind."""

    centre: FloatArray
    sigma: FloatArray
    allowance: FloatArray
    """The most that a tolerated fault takes from the centre."""
    under: FloatArray
    over: FloatArray


@dataclass(frozen=True)
class Envelope:
    """Tables over `WINDS`, at the reference density and as shares of rated power."""

    centre: FloatArray
    """Median power."""
    sigma: FloatArray
    """Robust standard deviation of power."""
    under: FloatArray
    """Distance from the median down to the 10th percentile, in air too warm for ice."""
    over: FloatArray
    """Distance up to the 90th."""
    pitch_limit_deg: FloatArray
    """The highest usual pitch in each bin of power. Empty where pitch is unknown."""
    resolution: float = 0.0
    """The step in which power is recorded."""
    donors: tuple[Donor, ...] = ()

    @cached_property
    def top(self) -> float:
        """The power of the plateau, which is seldom exactly the nameplate's."""
        return float(self.centre.max())

    def at(self, normalized_ms: FloatArray, power_factor: FloatArray | float = 1.0) -> Band:
        """Return the band at each record."""
        drifted = np.interp(WINDS / _TOLERATED_DRIFT, WINDS, self.centre)
        allowance = np.maximum(self.centre - drifted, TOLERATED_LOSS * self.centre.clip(0.01))
        position = np.minimum(normalized_ms * _FINE_PER_MS + 0.5, len(_FINE) - 1)
        index = np.fmin(position, len(_FINE)).astype(np.intp)  # NaN lands on the appended NaN
        tables = (self.centre, self.sigma, allowance, self.under, self.over)
        columns = [np.append(np.interp(_FINE, WINDS, t), np.nan).take(index) for t in tables]
        if isinstance(power_factor, np.ndarray):
            columns = [column * power_factor for column in columns]
        return Band(*columns)

    def to_json(self) -> str:
        """Return the envelope as text."""
        tables = {f.name: getattr(self, f.name).round(5).tolist() for f in fields(self)[:-2]}
        donors = [astuple(donor) for donor in self.donors]
        return json.dumps(tables | {"resolution": self.resolution, "donors": donors})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return the envelope that `to_json` wrote."""
        stored = json.loads(text)
        donors = tuple(Donor(*donor) for donor in stored.pop("donors"))
        resolution = stored.pop("resolution")
        tables = {name: np.array(table) for name, table in stored.items()}
        return cls(**tables, resolution=resolution, donors=donors)
