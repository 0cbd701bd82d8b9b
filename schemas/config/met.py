"""The `met` source."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from windledger.schemas.config.base import Name, Section
from windledger.schemas.config.sources import GOOD_QUALITY, FileSource, TimeColumns, Words
from windledger.schemas.config.weather import AirUnits

SIGNAL_NAMES = {
    "wind_speed": "wind_speed_ms",
    "wind_direction": "wind_direction_deg",
    "temperature": "temperature_c",
    "pressure": "pressure_hpa",
    "humidity": "humidity_pct",
}


class Sensor(Section):
    """One instrument on a mast, or one range gate of a lidar."""

    signal: Literal["wind_speed", "wind_direction", "temperature", "pressure", "humidity"]
    """What it measures."""
    height_m: float = Field(ge=0, le=1000)
    """Its height above the ground."""
    column: str | None = None
    """The column of its mean, where that is not the sensor's name."""
    std: str | None = None
    """The column of its standard deviation. It gives turbulence, and shows a frozen vane."""
    quality: str | None = None
    """The column of its quality, where that is not the one in `columns`."""
    heated: bool = False
    """A heated cup or vane is not presumed iced when another sensor of the mast is."""

    @model_validator(mode="after")
    def _anemometer_is_above_ground(self) -> Self:
        if self.signal == "wind_speed" and self.height_m < 1:
            raise ValueError("height_m: an anemometer must be at least 1 m above the ground")
        return self


class MetColumns(Section):
    """The columns that belong to no sensor."""

    timestamp: TimeColumns
    """The timestamp, or `[date column, time column]`."""
    quality: str | None = None
    """The quality of a row's values. `{column}` stands for each sensor's column. Of columns of one
    name, a sensor has the next on its right."""


class MetSource(FileSource):
    """Records of one met mast or lidar."""

    kind: Literal["met"]
    """The kind of source."""
    mast: Name
    """The mast's id, as `mast_id` in the tables and as `mast` of a turbine that uses its wind."""
    columns: MetColumns
    """The file's time column."""
    sensors: dict[Name, Sensor] = Field(min_length=1)
    """The sensors, each under the name of its column."""
    units: AirUnits = Field(default_factory=AirUnits)
    """The file's units."""
    good_quality: Words = GOOD_QUALITY
    """The qualities whose values are used. Case is ignored, and `*` stands for any text."""

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings without `heated`, which applies to stored rows."""
        settings = super().ingest_settings(file_name)
        for sensor in settings["sensors"].values():
            sensor.pop("heated", None)
        return settings
