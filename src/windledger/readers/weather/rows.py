"""The common form that every weather format is read into, with its units and range checks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeVar

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.physics import wind_components
from windledger.readers.batch import bad_cells, floats, repeat_label
from windledger.readers.table.units import check_unit, to_standard
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.units import unit_named, units_of
from windledger.schemas.config.weather import AirUnits, Position, WeatherSource, variable_name
from windledger.schemas.limits import FASTEST_MODEL_WIND_MS, POSSIBLE
from windledger.schemas.names import SITE

_T = TypeVar("_T")
Variable = tuple[str, int]
"""A quantity and its height in metres."""

UTC_TIME = pa.timestamp("us", "UTC")

NO_VARIABLES = (
    "no weather variable was recognized. Name them under `columns`, as in "
    "{{u_100m: U100, v_100m: V100}}. The file has: {}"
)

_POSSIBLE = {
    **dict.fromkeys("uv", (-FASTEST_MODEL_WIND_MS, FASTEST_MODEL_WIND_MS)),
    "wind_speed": (0, FASTEST_MODEL_WIND_MS),
    "pressure": POSSIBLE["pressure_hpa"],
    # These are wider than a sensor's range, as models cover the world.
    "wind_direction": (-180, 360.001),  # rounding can carry north past 360
    "temperature": (-90, 60),  # the world's records
    "humidity": (0, 120),  # models supersaturate
}
_CF_UNITS = {"1": "fraction", "degree_Celsius": "degC", "degrees_true": "deg", "Degree true": "deg"}


@dataclass(frozen=True)
class WeatherRows:
    """One row for each run, valid time and point, in m/s, degrees, °C, hPa and percent."""

    issued_at: pa.Array
    valid_at: pa.Array
    point: pa.Array
    values: Mapping[Variable, FloatArray]

    def stored_values(self) -> dict[str, FloatArray]:
        """Return the values under their stored names, with wind as components where it can be."""
        stored = {}
        for (quantity, height), values in self.values.items():
            if quantity == "wind_speed" and ("wind_direction", height) in self.values:
                u, v = wind_components(values, self.values["wind_direction", height])
                # A calm has no direction, and needs none.
                for name, component in (("u", u), ("v", v)):
                    stored[variable_name(name, height)] = np.where(values == 0, 0.0, component)
            elif quantity != "wind_direction":
                stored[variable_name(quantity, height)] = values
        return stored

    def without_impossible(
        self, lines: IntArray, columns: Mapping[Variable, str]
    ) -> tuple["WeatherRows", list[pa.Table]]:
        """Return the rows with NaN for impossible values, and those values as bad cells."""
        possible, cells = {}, []
        for (quantity, height), values in self.values.items():
            low, high = _POSSIBLE[quantity]
            is_bad, reason = (values < low) | (values > high), f"it is an impossible {quantity}"
            possible[quantity, height] = np.where(is_bad, np.nan, values)
            name = columns[quantity, height]
            cells.append(bad_cells(lines[is_bad], name, pa.array(values[is_bad]), reason))
        return replace(self, values=possible), cells

    def counts(self, columns: Mapping[Variable, str]) -> dict[str, int]:
        """Return the count of values under each variable's column."""
        return {columns[key]: int(np.sum(own == own)) for key, own in self.values.items()}

    def records(self, source: str, lines: IntArray) -> pa.Table:
        """Return a record for each row and variable."""
        count, point = len(lines), self.point.dictionary_encode()
        same = {"source": repeat_label(source, count), "point": point, "line": lines}
        same |= {"issued_at": self.issued_at, "ts": self.valid_at}
        parts = [
            pa.table(same | {"variable": repeat_label(name, count), "value": floats(values)})
            for name, values in self.stored_values().items()
        ]
        return pa.concat_tables(parts).unify_dictionaries().combine_chunks()

    def notes(self) -> dict[str, str]:
        """Return what `windledger check` says of these rows."""
        points = self.point.unique().drop_null().to_pylist()
        hint = "" if SITE in points else f" (none is '{SITE}': is the key `site` right?)"
        is_forecast = self.issued_at.null_count < len(self.issued_at)
        return {
            "variables": ", ".join(self.stored_values()),
            "points": ", ".join(points[:20]) + hint,
            "read as": "forecast runs" if is_forecast else "a reanalysis, having no issue time",
        }

    def filter(self, kept: BoolArray) -> "WeatherRows":
        """Return some of the rows."""
        issued, valid, point = (
            column.filter(kept) for column in (self.issued_at, self.valid_at, self.point)
        )
        return WeatherRows(
            issued, valid, point, {name: column[kept] for name, column in self.values.items()}
        )

    def issued(self, run: datetime) -> "WeatherRows":
        """Return the rows as those of one run."""
        return replace(self, issued_at=pa.repeat(pa.scalar(run, UTC_TIME), len(self.point)))

    def without_empty(self) -> "WeatherRows":
        """Return the variables that have any value."""
        return replace(self, values={k: v for k, v in self.values.items() if not np.isnan(v).all()})

    def to_table(self) -> pa.Table:
        """Return a table whose column names let a weather source read it with no `columns`."""
        seconds = pa.timestamp("s", "UTC")
        keys = {"issued_at": self.issued_at.cast(seconds), "valid_at": self.valid_at.cast(seconds)}
        values = {
            name: pa.array(np.round(column, 4), from_pandas=True)
            for name, column in self.stored_values().items()
        }
        return pa.table(keys | {"point": self.point} | values)


def places(plant: Plant, source: WeatherSource) -> dict[str, Position]:
    """Return the points that a source takes from a grid or a service, the plant's first."""
    if plant.latitude is None or plant.longitude is None:
        raise UnreadableFile("the plant needs `latitude` and `longitude` in the config for this")
    return {SITE: Position(latitude=plant.latitude, longitude=plant.longitude), **source.points}


def convert_unit(
    values: FloatArray, signal: str, name: str, stated: object, units: AirUnits
) -> FloatArray:
    """Return values in standard units, from the config's unit or else the one the file states."""
    quantity, unit = units.of(signal)
    if stated and not unit and not np.isnan(values).all():  # Open-Meteo's is then "undefined"
        spelled = _CF_UNITS.get(str(stated), str(stated))
        if not (unit := unit_named(spelled, quantity)):
            raise UnreadableFile(f"'{name}' is in the unknown unit '{stated}'. Set `units`")
    unit = unit or units_of(quantity)[0]
    check_unit(values.ravel(), quantity, unit, name)
    return to_standard(values, quantity, unit)


def paired(values: Mapping[Variable, _T], *, lone_components: bool = False) -> dict[Variable, _T]:
    """Keep wind only as a whole pair: `u` with `v`, or failing that, speed with direction.

    With `lone_components`, `u` or `v` is kept for the partner that another file may bring.
    """

    def is_kept(quantity: str, height: int) -> bool:
        vector = ("u", height) in values and ("v", height) in values
        polar = ("wind_speed", height) in values and ("wind_direction", height) in values
        if quantity in ("u", "v"):
            return vector or (lone_components and not polar)
        return polar and not vector if quantity.startswith("wind_") else True

    return {variable: column for variable, column in values.items() if is_kept(*variable)}
