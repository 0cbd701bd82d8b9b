"""One turbine's records on a regular 10-minute grid, as the rules for states take them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.physics import normalize_wind_speed
from windledger.quality.days import Days
from windledger.quality.states.flags import Bits
from windledger.quality.substitutes import Anemometer
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.limits import PRODUCING

"""Power up to this share of rated is none: meters err, and idling rotors give a little."""


@dataclass(frozen=True)
class TurbineRecords:
    """Values that passed the sensor checks. All others are NaN, and `flags` says why."""

    spec: TurbineType
    days: Days
    flags: Bits
    power: FloatArray
    """As a share of rated power, like every power in the rules."""
    wind_ms: FloatArray
    """The turbine's own wind: its nacelle's, or that of the mast assigned to it."""
    density_kgm3: FloatArray
    temperature_c: FloatArray
    """From the best thermometer or weather data there is."""
    pitch_deg: FloatArray | None = None
    setpoint: FloatArray | None = None
    logged: Mapping[str, FloatArray] = field(default_factory=dict)
    """The share of each interval that status or events put in each category: normal, stopped,
    environment, curtailed or icing."""
    wind_source: str = "nacelle"
    other_winds: Mapping[Anemometer, FloatArray] = field(default_factory=dict)
    """The anemometers that can stand in for its own."""

    @cached_property
    def producing(self) -> BoolArray:
        """Marks the records with output."""
        return self.power > PRODUCING

    @cached_property
    def still(self) -> BoolArray:
        """Marks the records known to have no output."""
        return self.power <= PRODUCING

    @cached_property
    def wind_factor(self) -> FloatArray | float:
        """What wind is multiplied by to reach the reference density."""
        if self.spec.regulation == "stall":
            return 1.0
        return normalize_wind_speed(np.ones(1), self.density_kgm3, self.spec.reference_density_kgm3)

    @cached_property
    def power_factor(self) -> FloatArray | float:
        """What power at the reference density is multiplied by to reach the record's."""
        if self.spec.regulation == "pitch":
            return 1.0
        return self.density_kgm3 / self.spec.reference_density_kgm3

    @cached_property
    def stop_cover(self) -> FloatArray | None:
        """The share of each interval in a logged stop. Alarms are often never closed, so one is
        void from when the turbine has produced for an hour under it."""
        if (cover := self.logged.get("stopped")) is None:
            return None
        belied = self.days.lasting(self.producing & (cover >= 1), 6)
        return np.where(self.days.since(belied, cover < 1), 0, cover)

    def says(self, category: str) -> BoolArray:
        """Mark the records that status or events put in a category, for any of the interval."""
        cover = self.stop_cover if category == "stopped" else self.logged.get(category)
        return self.days.nowhere() if cover is None else cover > 0

    @cached_property
    def unexplained(self) -> BoolArray:
        """Marks the records that status and events give no reason to be low."""
        return ~(self.says("stopped") | self.says("curtailed") | self.says("icing"))
