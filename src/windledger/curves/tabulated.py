"""A curve as a table of power at `WINDS`: the form in which it is stored, audited and used.

Tables are at the turbine type's reference air density, with IEC-style density normalization.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from windledger import curves
from windledger.arrays import FloatArray
from windledger.curves.method import Method
from windledger.curves.storm import EARLIEST_RAMP_MS, StormRamp
from windledger.curves.turbulence import TurbulenceModel
from windledger.physics import SEA_LEVEL_DENSITY, normalize_power, normalize_wind_speed
from windledger.schemas.config.plant import TurbineType

STEPS_PER_MS = 10
WINDS = np.arange(40 * STEPS_PER_MS + 1) / STEPS_PER_MS  # 0 to 40 m/s
TABLE_DTYPE = "<f8"  # of the stored column table_kw
# Judgements of what is typical of a modern turbine, for use where the config does not say.
USUAL_CUT_IN_MS = 3.0
_USUAL_WATTS_PER_M2 = 330.0
_USUAL_POWER_COEFFICIENT = 0.43
_STILL_RISING = 0.03  # gain over the last 1.5 m/s of data, as a share of power; a judgement


def look_up(table: FloatArray, wind: FloatArray) -> FloatArray:
    """Interpolate a table at winds in m/s, holding its ends. NaN gives NaN."""
    place = np.clip(wind * STEPS_PER_MS, 0, len(table) - 1)
    index = np.fmin(place, len(table) - 2).astype(np.int64)
    power: FloatArray = table.take(index) + (place - index) * (table[1:] - table[:-1]).take(index)
    return power


def normalize(
    wind: FloatArray, density: FloatArray | float, regulation: str, reference: float
) -> tuple[FloatArray, FloatArray]:
    """Return the wind at the reference density, and the factor that takes power there.

    Wind is in m/s and densities in kg/m³. An unknown density counts as the reference.
    """
    known = np.where(np.asarray(density) > 0, density, reference)
    if regulation == "stall":
        return wind, normalize_power(np.ones_like(wind), known, reference)
    return normalize_wind_speed(wind, known, reference), np.ones_like(wind)


def typical_table(spec: TurbineType) -> FloatArray:
    """Return a generic curve in kW from the nameplate alone: a cube that levels off at rated."""
    watts = 1000 * spec.rated_power_kw
    area = np.pi * (spec.rotor_diameter_m or 0) ** 2 / 4 or watts / _USUAL_WATTS_PER_M2
    share = SEA_LEVEL_DENSITY / 2 * area * _USUAL_POWER_COEFFICIENT * WINDS**3 / watts
    table: FloatArray = spec.rated_power_kw * share / (1 + share**5) ** (1 / 5)
    return table


def continue_table(table: FloatArray, last_ms: float, shape: FloatArray) -> FloatArray:
    """Extend a table beyond its last measured wind along the table `shape`: up its rise, if the
    table still rises, and down its storm ramp."""
    if last_ms <= EARLIEST_RAMP_MS:
        table = _continue_rise(table, last_ms, shape)
    if (ramp := StormRamp.of_curve(WINDS, shape)) is None:
        return table
    return table * np.minimum(ramp.at(WINDS) / ramp.at(np.array([last_ms])), 1)


def _continue_rise(table: FloatArray, last_ms: float, shape: FloatArray) -> FloatArray:
    level, before = look_up(table, np.array([last_ms, last_ms - 1.5]))
    rising = np.maximum.accumulate(shape)
    if level >= rising[-1] or (level > rising[-1] / 2 and level - before < _STILL_RISING * level):
        return table
    # Join at equal power, not at equal wind, so that an offset anemometer leaves no step.
    joint = last_ms if level < rising[-1] / 100 else float(np.interp(level, rising, WINDS))
    onward = np.maximum(look_up(rising, WINDS + (joint - last_ms)), level)
    return np.where(last_ms < WINDS, onward, table)


def table_from_points(
    points: Mapping[float, tuple[FloatArray, FloatArray]], spec: TurbineType, site_density: float
) -> FloatArray:
    """Return a manufacturer curve as one table at the type's reference density.

    Given several densities, it takes the curve for the site's air and normalizes it, as the
    records are. `points` maps each density in kg/m³ to wind speeds in m/s and power in kW.
    """
    densities = sorted(points)
    table = np.zeros(len(WINDS))
    for density, pick in zip(densities, np.eye(len(densities)), strict=True):
        wind, power = _with_foot(*points[density], spec)
        wind, factor = normalize(wind, density, spec.regulation, spec.reference_density_kgm3)
        weight = np.interp(site_density, densities, pick)
        table += weight * np.interp(WINDS, wind, power * factor)
    return np.maximum(table, 0)


def _with_foot(
    wind: FloatArray, power: FloatArray, spec: TurbineType
) -> tuple[FloatArray, FloatArray]:
    """Begin the points at zero power, and leave the drop at cut-out to the measured wind."""
    running = np.flatnonzero(power > 0)
    if len(running) and wind[min(running[-1] + 1, len(wind) - 1)] >= spec.cut_out_ms:
        wind, power = wind[: running[-1] + 1], power[: running[-1] + 1]
    if power[0] <= 0:
        return wind, power
    start = min(wind[0] - 0.5, spec.cut_in_ms or USUAL_CUT_IN_MS)
    return np.append(start, wind), np.append(0, power)


@dataclass(frozen=True, eq=False)
class TabulatedCurve:
    """An accepted curve of one turbine, which gives expected power from the day `serves_from`."""

    fit_id: str
    source: str
    serves_from: date
    spec: TurbineType
    table: FloatArray
    model_json: str | None = None
    """The model, where it reads more than the wind speed."""
    turbulence: TurbulenceModel | None = None
    """Present where the table holds at a reference turbulence."""

    @classmethod
    def from_row(cls, row: Mapping[str, Any], spec: TurbineType) -> Self:
        """Return the curve in a row of the lake's `reference_curves` or `current_curves`."""
        table, start = np.frombuffer(row["table_kw"], TABLE_DTYPE), row["valid_from"] or date.min
        stored = row.get("turbulence_json")
        turbulence = TurbulenceModel.from_json(stored) if stored else None
        return cls(row["fit_id"], row["source"], start, spec, table, row["model_json"], turbulence)

    def expected_kw(
        self,
        wind_speed_ms: FloatArray,
        air_density_kgm3: FloatArray | float,
        cut_out_ms: FloatArray | None = None,
        **extras: FloatArray | None,
    ) -> FloatArray:
        """Return the power expected at measured winds: zero above cut-out, NaN only for NaN wind.

        `cut_out_ms` replaces the type's, for each record.
        `extras` are wind_direction_deg, turbulence_intensity and shear_exponent.
        """
        measured, spec = np.asarray(wind_speed_ms, dtype=float), self.spec
        wind, factor = normalize(
            measured, air_density_kgm3, spec.regulation, spec.reference_density_kgm3
        )
        inputs = {name: values for name, values in extras.items() if values is not None}
        inputs["air_density_kgm3"] = np.broadcast_to(air_density_kgm3, wind.shape)
        power = self.normalized_kw(wind, inputs)
        if self.turbulence:
            change = self.turbulence.change_kw(wind, inputs.get("turbulence_intensity"))
            power = np.clip(power + change, 0, np.maximum(power, self.table.max()))
        return np.where(
            measured > (spec.cut_out_ms if cut_out_ms is None else cut_out_ms), 0, power / factor
        )

    def normalized_kw(self, wind: FloatArray, extras: Mapping[str, FloatArray]) -> FloatArray:
        """Return power at the reference density and turbulence, for normalized wind."""
        power = look_up(self.table, wind)
        if self.model_json is not None and (known := np.isfinite(wind)).any():
            given = {name: values[known] for name, values in extras.items()}
            model, speeds = self._model, wind[known]
            power[known] += model.power_with(speeds, given) - model.power_at(speeds)
        return np.maximum(power, 0)

    @cached_property
    def _model(self) -> Method:
        return curves.load(self.model_json or "")
