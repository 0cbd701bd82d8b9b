"""A curve in service: measured wind and air in, expected power out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from windledger import curves
from windledger.arrays import FloatArray
from windledger.curves.method import Method
from windledger.curves.tabulated import look_up, normalize
from windledger.schemas.config.plant import TurbineType


@dataclass(frozen=True, eq=False)
class ServedCurve:
    """One turbine's curve, from the day that it serves."""

    fit_id: str
    source: str
    serves_from: date
    spec: TurbineType
    table: FloatArray
    model_json: str | None = None
    """The model, where it reads more than the wind speed."""

    def expected_kw(
        self,
        wind_speed_ms: FloatArray,
        air_density_kgm3: FloatArray | float,
        **extras: FloatArray | None,
    ) -> FloatArray:
        """Return the power expected at measured winds: zero above cut-out, NaN only for NaN wind.

        `extras` are wind_direction_deg, turbulence_intensity and shear_exponent.
        """
        measured, spec = np.asarray(wind_speed_ms, dtype=float), self.spec
        wind, factor = normalize(
            measured, air_density_kgm3, spec.regulation, spec.reference_density_kgm3
        )
        inputs = {name: values for name, values in extras.items() if values is not None}
        inputs["air_density_kgm3"] = np.broadcast_to(air_density_kgm3, wind.shape)
        return np.where(measured > spec.cut_out_ms, 0, self.normalized_kw(wind, inputs) / factor)

    def normalized_kw(self, wind: FloatArray, extras: Mapping[str, FloatArray]) -> FloatArray:
        """Return power at the reference density, for wind that is already normalized."""
        power = look_up(self.table, wind)
        if self.model_json is not None and (known := np.isfinite(wind)).any():
            given = {name: values[known] for name, values in extras.items()}
            model, speeds = self._model, wind[known]
            power[known] += model.power_with(speeds, given) - model.power_at(speeds)
        return np.maximum(power, 0)

    @cached_property
    def _model(self) -> Method:
        return curves.load(self.model_json or "")
