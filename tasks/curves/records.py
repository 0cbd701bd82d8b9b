"""The lake's rows as each turbine's records at the reference density."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray
from windledger.curves.records import EXTRAS, CurveRecords
from windledger.curves.tabulated import normalize
from windledger.schemas.fleet import Turbine

DENSITY = "air_density_kgm3"


def extras_for(turbines: Collection[Turbine]) -> list[str]:
    """Return the columns beyond wind and power that these turbines' models read."""
    for settings in (turbine.spec.curve for turbine in turbines):
        if "multivariate" in (settings.model, *(each.model for each in settings.candidates)):
            return list(EXTRAS)
    return [DENSITY]


def turbine_rows(
    rows: pa.Table, turbines: Mapping[str, Turbine]
) -> Iterator[tuple[Turbine, slice]]:
    """Yield where each wanted turbine's rows are, in a table in which they lie together."""
    if not len(rows):
        return
    labels = rows["turbine_id"].unify_dictionaries().combine_chunks()
    codes = labels.indices.to_numpy()
    starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    for start, end in zip(starts, np.append(starts[1:], len(codes)), strict=True):
        if turbine := turbines.get(labels[start].as_py()):
            yield turbine, slice(int(start), int(end))


def to_records(
    rows: pa.Table, turbine: Turbine, wind_column: str, wanted: BoolArray, idle: BoolArray
) -> CurveRecords:
    """Return the wanted rows that have wind and power, normalized for density."""
    spec = turbine.spec
    wind, power = rows[wind_column].to_numpy(), rows["power_kw"].to_numpy()
    used = np.flatnonzero(wanted & np.isfinite(power) & (wind <= spec.cut_out_ms))
    extras = {name: rows[name].to_numpy()[used] for name in EXTRAS if name in rows.column_names}
    normalized, factor = normalize(
        wind[used], extras[DENSITY], spec.regulation, spec.reference_density_kgm3
    )
    seconds = rows["ts"].cast(pa.int64()).to_numpy()[used] // 10**6
    return CurveRecords(normalized, power[used] * factor, seconds, idle[used], extras)
