"""Settings for classifying records into states, for alerts, and for the price of energy."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from windledger.schemas.config.base import Name, Section


class StatusMeanings(Section):
    """What the values of the SCADA `status` column mean.

    Case is ignored, `1` also matches `1.0`, and `*` stands for any text. A value that is not
    listed is read by its words (such as `fault`, `curtailed` or `ice`), if it has any.
    """

    normal: list[str] = Field(default_factory=list)
    """Values of a turbine that is free to run. If any is given, every value that is listed nowhere
    means stopped."""
    stopped: list[str] = Field(default_factory=list)
    """Values of a turbine that is stopped by a fault, by maintenance or by the grid."""
    curtailed: list[str] = Field(default_factory=list)
    """Values of a turbine that is held back by an order, a noise mode or a derating."""
    icing: list[str] = Field(default_factory=list)
    """Values of a turbine that has detected ice."""

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        seen: dict[str, str] = {}
        for meaning, values in self:
            for value in values:
                if seen.setdefault(value.casefold(), meaning) != meaning:
                    raise ValueError(f"'{value}' is under {seen[value.casefold()]} and {meaning}")
        return self


class IcingSettings(Section):
    """The limits of the IEA Wind Task 19 rules."""

    enabled: bool = True
    """Infer icing from temperature and power. Status and events that name ice count regardless."""
    max_temperature_c: float = Field(default=1.0, ge=-20, le=10)
    """Icing can start at or below this temperature."""
    reference_temperature_c: float = Field(default=3.0, ge=-20, le=15)
    """Records above this temperature are taken to be free of ice."""
    minutes: int = Field(default=30, ge=10, le=360, multiple_of=10)
    """How long power must stay under the limit to start an event, and over it to end one."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.reference_temperature_c < self.max_temperature_c:
            raise ValueError("reference_temperature_c must not be below max_temperature_c")
        return self


class MonitoringSettings(Section):
    """How records are classified into states."""

    status: StatusMeanings = Field(default_factory=StatusMeanings)
    """What the values of the SCADA `status` column mean."""
    icing: IcingSettings = Field(default_factory=IcingSettings)
    """When low power in the cold is attributed to icing."""
    outlier_sigmas: float = Field(default=4.5, ge=2, le=20)
    """How far from the curve a record is an outlier, in robust standard deviations of its bin."""


class AlertSettings(Section):
    """The thresholds at which alerts are raised."""

    sensitivity: Literal["low", "medium", "high"] = "medium"
    """How much evidence `underperformance` and `anemometer_drift` need. `high` finds smaller
    faults sooner, and raises more false alarms."""
    min_loss_pct: float = Field(2.0, ge=0.5, le=50)
    """The smallest loss of power that is worth an `underperformance` alert."""
    min_drift_pct: float = Field(2.0, ge=0.2, le=50)
    """The smallest error in wind speed that is worth an `anemometer_drift` alert."""
    long_stop_hours: float = Field(12.0, gt=0)
    """Hours of one stop, not counting calms, that raise `long_stop`."""
    icing_hours: float = Field(6.0, gt=0)
    """Iced hours in one episode that raise `icing`."""
    unexplained_loss_hours: float = Field(6.0, gt=0)
    """Hours of sustained shortfall with no known cause that raise `unexplained_loss`."""
    sensor_fault_hours: float = Field(12.0, gt=0)
    """Hours of stuck or impossible readings in one episode that raise `sensor_fault`."""
    data_gap_hours: float = Field(12.0, gt=0)
    """Hours without power data in one episode that raise `data_gap`."""
    meter_mismatch_pct: float = Field(1.0, ge=0.1, le=50)
    """The smallest change in electrical loss, in percentage points, that raises
    `meter_mismatch`."""
    group_from: int = Field(5, ge=2)
    """When this many turbines stop, ice, or lose a sensor or their data together, the plant gets
    one alert instead of one for each."""


class Tariff(Section):
    """The price of energy."""

    price_per_mwh: float = Field(ge=0)
    """The price of one MWh."""
    currency: Name = "EUR"
    """The price's currency, copied into the tables."""
    changes: dict[date, float] = Field(default_factory=dict)
    """Later prices, each under the local day from which it holds."""

    def price_on(self, day: date) -> float:
        """Return the price of one MWh on a local day."""
        since = [start for start in self.changes if start <= day]
        return self.changes[max(since)] if since else self.price_per_mwh
