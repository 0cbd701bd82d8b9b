"""The records that a curve is fitted on, and their extraction from Arrow tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.curves.tabulated import normalize
from windledger.schemas.fleet import Turbine
from windledger.stats import run_bounds
from windledger.timegrid import INTERVALS_PER_HOUR, SECOND_US

EXTRAS = ("wind_direction_deg", "air_density_kgm3", "turbulence_intensity", "shear_exponent")
_DENSITY = "air_density_kgm3"
_CALM_MS = 10.0  # above any start-up wind, and below any cut-out


@dataclass(frozen=True)
class CurveRecords:
    """Finite wind (m/s) and power at the reference density, in order of time; each shape (n,)."""

    wind: FloatArray
    power: FloatArray
    seconds: IntArray
    """Since 1970, UTC."""
    idle: BoolArray
    """True where the turbine waited in a calm. Such records give the curve its foot."""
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
        """The mean air density in kg/m³, if any is known."""
        density = self.extras.get(_DENSITY, np.empty(0))
        known = density[np.isfinite(density)]
        return float(known.mean()) if len(known) else None


NO_RECORDS = CurveRecords(np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0, bool))


def join(pieces: Sequence[CurveRecords]) -> CurveRecords:
    """Return the records of one or more pieces, one piece after another."""
    return CurveRecords(
        np.concatenate([piece.wind for piece in pieces]),
        np.concatenate([piece.power for piece in pieces]),
        np.concatenate([piece.seconds for piece in pieces]),
        np.concatenate([piece.idle for piece in pieces]),
        {name: np.concatenate([p.extras[name] for p in pieces]) for name in pieces[0].extras},
    )


def extra_columns(turbines: Collection[Turbine]) -> list[str]:
    """Return the columns beyond wind and power that these turbines' models read."""
    settings = [turbine.spec.curve for turbine in turbines]
    models = [s.model for s in settings] + [each.model for s in settings for each in s.candidates]
    return list(EXTRAS) if "multivariate" in models else [_DENSITY, "turbulence_intensity"]


def split_by_turbine(
    rows: pa.Table, turbines: Mapping[str, Turbine], normal: BoolArray, idle: BoolArray
) -> Iterator[tuple[str, CurveRecords]]:
    """Yield the normal and idle records of each of these turbines, from rows of `scada_10min`."""
    for turbine, own in _runs(rows, turbines):
        wanted = normal[own] | idle[own]
        yield turbine.id, _normalized(rows[own], turbine, "wind_used_ms", wanted, idle[own])


def split_by_period(
    rows: pa.Table, turbines: Mapping[str, Turbine]
) -> Iterator[tuple[str, date, CurveRecords]]:
    """Yield the turbine, `serves_from` and records of each period in `reference_records`."""
    for turbine, place in _runs(rows, turbines):
        own = rows[place]
        days, idle = own["serves_from"].to_numpy(), own["idle"].fill_null(False).to_numpy()
        for day in days[run_bounds(days.view(np.int64))[0]]:
            records = _normalized(own, turbine.on(day.item()), "wind_speed_ms", days == day, idle)
            yield turbine.id, day.item(), records


def _runs(rows: pa.Table, turbines: Mapping[str, Turbine]) -> Iterator[tuple[Turbine, slice]]:
    """Yield where each of these turbines' rows are, in a table that is grouped by turbine."""
    if len(rows):
        codes, names = label_codes(rows["turbine_id"].unify_dictionaries())
        for first, length in zip(*run_bounds(codes), strict=True):
            if turbine := turbines.get(names[codes[first]]):
                yield turbine, slice(int(first), int(first + length))


def _normalized(
    rows: pa.Table, turbine: Turbine, wind_column: str, wanted: BoolArray, idle: BoolArray
) -> CurveRecords:
    """Return the wanted rows that have power and wind, but for shutdowns in a storm, normalized."""
    spec, wind, power = turbine.spec, rows[wind_column].to_numpy(), rows["power_kw"].to_numpy()
    used = np.flatnonzero(wanted & np.isfinite(power + wind) & ~(idle & (wind > _CALM_MS)))
    extras = {name: rows[name].to_numpy()[used] for name in EXTRAS if name in rows.column_names}
    wind, gain = normalize(
        wind[used], extras[_DENSITY], spec.regulation, spec.reference_density_kgm3
    )
    seconds = epoch_microseconds(rows["ts"])[used] // SECOND_US
    return CurveRecords(wind, power[used] * gain, seconds, idle[used], extras)
