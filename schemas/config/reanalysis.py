"""The `reanalysis` source."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from windledger.schemas.config.base import Name, TimeZone, suggest
from windledger.schemas.config.sources import FileSource, TimeColumns
from windledger.schemas.config.weather import AirUnits, Download, WeatherSource, parse_variable

_EXAMPLES = ("valid_at", "wind_speed_100m", "u_100m", "v_100m", "temperature", "pressure")


class ReanalysisSource(FileSource):
    """Many years of past weather, from hours to monthly means, for windiness and long-term yield.

    Nothing else reads it. It may be in any format of a `weather` source.
    """

    kind: Literal["reanalysis"]
    """The kind of source."""
    name: Name = "reanalysis"
    """Names the reanalysis, such as `era5`. Sources of one name are one series."""
    timezone: TimeZone | None = "UTC"
    """The zone of timestamps that carry no offset."""
    columns: dict[str, TimeColumns] = Field(default_factory=dict)
    """The file's column, or NetCDF variable, for `valid_at`, and for `wind_speed_100m` or `u_100m`
    with `v_100m`, at any height. Monthly means need the speed, and their month or a date in it.
    `temperature` and `pressure` (at the surface) correct the wind for air density."""
    units: AirUnits = Field(default_factory=AirUnits)
    """The file's units."""
    download: Download | None = None
    """Fetch it into the folder of `path`, with `service: open_meteo_archive`."""

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings that affect reading a file."""
        return {k: v for k, v in super().ingest_settings(file_name).items() if k != "download"}

    def as_weather(self) -> WeatherSource:
        """Return the settings for the weather readers, in which a speed needs no direction."""
        columns = {k: v for k, v in self.columns.items() if not k.startswith("wind_direction_")}
        keys: dict[str, Any] = dict(self) | {"kind": "weather", "columns": columns}
        return WeatherSource.model_construct(**keys)

    @field_validator("columns")
    @classmethod
    def _name_a_wind(cls, columns: dict[str, TimeColumns]) -> dict[str, TimeColumns]:
        variables = set()
        for key in columns.keys() - {"valid_at"}:
            if not (variable := parse_variable(key)):
                raise ValueError(f"unknown key '{key}'. {suggest(key, _EXAMPLES)}")
            if not isinstance(columns[key], str):
                raise ValueError(f"{key}: name one column")
            variables.add(variable)
        if variables and not any(
            quantity == "wind_speed" or (quantity == "u" and ("v", height) in variables)
            for quantity, height in variables
        ):
            raise ValueError("name a wind, as wind_speed_100m or as u_100m with v_100m")
        return columns

    @model_validator(mode="after")
    def _is_one_steady_series(self) -> Self:
        if self.stamp == "end":
            raise ValueError("stamp: date each mean within its day or month, and leave this out")
        if self.download:
            self.download.check_path(self.path)
            if not self.download.is_reanalysis or self.columns or self.units != AirUnits():
                raise ValueError(
                    "download: use service open_meteo_archive, and no columns or units"
                )
        if self.changes:
            raise ValueError("changes: give the later files a source of their own, of this `name`")
        return self
