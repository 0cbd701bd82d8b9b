"""The records that a curve is fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.timegrid import INTERVALS_PER_HOUR

EXTRAS = ("wind_direction_deg", "air_density_kgm3", "turbulence_intensity", "shear_exponent")


@dataclass(frozen=True)
class CurveRecords:
    """Finite wind and power at the reference density, in order of time."""

    wind: FloatArray
    power: FloatArray
    seconds: IntArray
    """Since 1970, UTC."""
    idle: BoolArray
    extras: Mapping[str, FloatArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.wind)

    def __getitem__(self, rows: BoolArray | IntArray | slice) -> "CurveRecords":
        extras = {name: values[rows] for name, values in self.extras.items()}
        return CurveRecords(
            self.wind[rows], self.power[rows], self.seconds[rows], self.idle[rows], extras
        )

    @property
    def production_h(self) -> float:
        """Hours in which the turbine ran."""
        return float(len(self) - np.count_nonzero(self.idle)) / INTERVALS_PER_HOUR

    @property
    def mean_density(self) -> float | None:
        """The mean air density, if any is known."""
        density = self.extras.get("air_density_kgm3", np.empty(0))
        known = density[np.isfinite(density)]
        return float(known.mean()) if len(known) else None


def join(pieces: Sequence[CurveRecords]) -> CurveRecords:
    """Return the records of one or more pieces, one piece after another."""
    return CurveRecords(
        np.concatenate([piece.wind for piece in pieces]),
        np.concatenate([piece.power for piece in pieces]),
        np.concatenate([piece.seconds for piece in pieces]),
        np.concatenate([piece.idle for piece in pieces]),
        {name: np.concatenate([p.extras[name] for p in pieces]) for name in pieces[0].extras},
    )


NO_RECORDS = CurveRecords(np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0, bool))
