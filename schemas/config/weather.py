"""The `weather` source, and its downloaders."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from windledger.schemas.config.base import Latitude, Longitude, Name, Section, suggest
from windledger.schemas.config.sources import FileSource, TimeColumns
from windledger.schemas.config.units import (
    AngleUnit,
    HumidityUnit,
    PressureUnit,
    Quantity,
    SpeedUnit,
    TemperatureUnit,
)
from windledger.schemas.names import SITE

_MODEL_DELAY_MINUTES = 420  # a judgement: global models reach Open-Meteo in 4 to 8 hours
_GFS_DELAY_MINUTES = 300  # a judgement of how long NOAA takes to publish a whole run
_GFS_HEIGHTS = (10, 20, 30, 40, 50, 80, 100)  # metres at which GFS gives wind
_OTHER_COLUMNS = ("valid_at", "issued_at", "lead_hours", "point")
_AT_HEIGHT = re.compile(r"(u|v|wind_speed|wind_direction|temperature|humidity)_([1-9]\d{0,2})m")
_AT_GROUND = {"temperature": 2, "humidity": 2, "pressure": 0}  # standard heights, in metres
_QUANTITIES: dict[str, Quantity] = {
    "wind_speed": "speed",
    "wind_direction": "angle",
    "temperature": "temperature",
    "pressure": "pressure",
    "humidity": "humidity",
}
_PARTNERS = {"u": "v", "v": "u", "wind_speed": "wind_direction", "wind_direction": "wind_speed"}


def parse_variable(key: str) -> tuple[str, int] | None:
    """Return the quantity and the height that a key of `columns` names, if it is a variable."""
    if match := _AT_HEIGHT.fullmatch(key):
        return match[1], int(match[2])
    return (key, _AT_GROUND[key]) if key in _AT_GROUND else None


def variable_name(quantity: str, height_m: int) -> str:
    """Return the stored name of a wind, or of `temperature`, `humidity` or `pressure`."""
    if quantity == "pressure":
        return "pressure_surface_hpa"
    unit = {"temperature": "c", "humidity": "pct"}.get(quantity, "ms")
    return f"{quantity}_{height_m}m_{unit}"


class AirUnits(Section):
    """The file's units. The default is the unit that the file states, or else the first listed."""

    wind_speed: SpeedUnit | None = None
    """`m/s`, `km/h`, `knots` or `mph`. Also of wind components and standard deviations."""
    wind_direction: AngleUnit | None = None
    """`deg` or `rad`."""
    temperature: TemperatureUnit | None = None
    """`degC`, `K` or `degF`."""
    pressure: PressureUnit | None = None
    """`hPa`, `Pa`, `kPa`, `bar`, `inHg` or `mmHg`."""
    humidity: HumidityUnit | None = None
    """`percent` or `fraction`."""

    def of(self, signal: str) -> tuple[Quantity, str | None]:
        """Return the quantity of a signal or a wind component, and its unit if one is given."""
        signal = "wind_speed" if signal in ("u", "v") else signal
        return _QUANTITIES[signal], getattr(self, signal)


class Position(Section):
    """A place other than the plant's."""

    latitude: Latitude
    """Degrees north."""
    longitude: Longitude
    """Degrees east; west is negative."""


class Download(Section):
    """Where weather is fetched from, at the start of each run and by `weather backfill`."""

    service: Literal["gfs", "open_meteo", "open_meteo_archive"]
    """`gfs` is NOAA's 0.25° model, read by byte range. `open_meteo` is Open-Meteo's forecast, and
    `open_meteo_archive` its copy of the reanalysis ERA5."""
    base_url: str | None = Field(None, pattern=r"^https?://[^\s?#@/]+[^\s?#]*$")
    """The address of a mirror, a paid tier or your own server. By default, the public service."""
    every_hours: int = 6
    """Hours between the runs that are fetched: 6, 12 or 24 from 00 UTC, or also 1, 2 or 3 with
    Open-Meteo."""
    horizon_hours: int = Field(156, ge=1, le=384)
    """How far ahead each run is fetched."""
    heights_m: list[Annotated[int, Field(ge=1, le=999)]] = Field([10, 100], min_length=1)
    """Heights of the wind that is fetched."""
    step_hours: int = Field(3, ge=1, le=6)
    """GFS: hours between the steps that are fetched, 1, 3 or 6. Past 120 hours, at least 3."""
    catch_up_hours: int = Field(12, ge=0, le=24 * 366)
    """GFS: how far before the newest run missed runs are still fetched."""
    model: str | None = None
    """Open-Meteo: a model such as `ecmwf_ifs025`. By default, the service chooses. Past runs
    need one."""
    api_key_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """Open-Meteo: the environment variable that holds the key of a paid tier."""
    timeout_seconds: float = Field(30.0, gt=0, le=600)
    """How long to wait for the service to answer."""
    retries: int = Field(3, ge=0, le=10)
    """Further tries after a time-out, a broken reply, HTTP 429 or a server error."""
    backoff_seconds: float = Field(2.0, ge=0, le=60)
    """The wait before the first retry. It doubles each time."""
    backfill_per_minute: float = Field(80, gt=0, le=60_000)
    """The most runs, or months of reanalysis, that `weather backfill` asks for in a minute."""

    @property
    def is_reanalysis(self) -> bool:
        """Whether it gives past weather, and no forecast."""
        return self.service == "open_meteo_archive"

    def check_path(self, path: str) -> None:
        """Refuse a source's path under which the downloaded files cannot be named."""
        name = PurePath(path).name
        is_plain = not re.search(r"[*?\[]|://", path.removesuffix(name) + name.replace("*", "", 1))
        if not is_plain or not name.endswith(("*", "*.csv")):
            raise ValueError("path: a download needs a pattern such as inbox/gfs/*.csv")

    @model_validator(mode="after")
    def _suits_the_service(self) -> Self:
        gfs = self.service == "gfs"
        spacings = (6, 12, 24) if gfs else (1, 2, 3, 6, 12, 24)
        if self.every_hours not in spacings:
            raise ValueError(f"every_hours: choose from {', '.join(map(str, spacings))}")
        if self.step_hours not in (1, 3, 6):
            raise ValueError("step_hours: choose from 1, 3, 6")
        if gfs and not set(self.heights_m) <= set(_GFS_HEIGHTS):
            raise ValueError(f"heights_m: GFS has {', '.join(map(str, _GFS_HEIGHTS))}")
        for key in ("model", "api_key_env") if gfs else ("step_hours", "catch_up_hours"):
            if getattr(self, key) != Download.model_fields[key].default:
                raise ValueError(f"{key}: not a setting of the service '{self.service}'")
        return self


class WeatherSource(FileSource):
    """Weather forecasts or a reanalysis: tables, Open-Meteo files, GRIB or NetCDF."""

    kind: Literal["weather"]
    """The kind of source."""
    name: Name = "weather"
    """Names the weather model. Sources of one name are one series."""
    columns: dict[str, TimeColumns] = Field(default_factory=dict)
    """The file's column, or NetCDF variable, for each of `valid_at`, `issued_at`, `lead_hours`,
    `point`, `temperature`, `pressure` (at the surface) and `humidity`, and for wind: `u_100m` with
    `v_100m`, or `wind_speed_100m` with `wind_direction_100m`, at any heights. Open-Meteo, GRIB and
    most NetCDF files need none."""
    units: AirUnits = Field(default_factory=AirUnits)
    """The file's units."""
    issued_from_name: str | None = None
    """Where the file's name holds the run's start in UTC, its form, such as `%Y%m%d%H`."""
    point: Name = SITE
    """The point of a file that has only one. `site` is the plant's own."""
    site: Name = SITE
    """The value of the `point` column that means the plant's own point."""
    points: dict[Name, Position] = Field(default_factory=dict)
    """Further places to take from grids and downloads, as extra inputs to forecasts."""
    delay_minutes: int = Field(0, ge=0, le=7 * 24 * 60)
    """How long after its start a run is available. By default 300 where GFS is downloaded,
    and 420 for a `model` of Open-Meteo."""
    reanalysis_as_forecast: bool = False
    """Let values without an issue time stand in for forecasts. Scores are then too good."""
    download: Download | None = None
    """Fetch weather into the folder of `path`. Nothing is downloaded without it."""

    def interpretation_settings(self) -> dict[str, Any]:
        """Return the settings that interpret stored rows. Changing them reads no file again."""
        return self.model_dump(include={"delay_minutes", "reanalysis_as_forecast"})

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings that affect reading a file, and none that only interpret it."""
        unrelated = (*self.interpretation_settings(), "download")
        settings = super().ingest_settings(file_name)
        named = {"file_name": file_name} if self.issued_from_name else {}
        return {key: value for key, value in settings.items() if key not in unrelated} | named

    @model_validator(mode="before")
    @classmethod
    def _delay_of_downloads(cls, given: Any) -> Any:
        download = given.get("download") if isinstance(given, dict) else None
        if isinstance(download, dict) and download.get("service") == "gfs":
            return {"delay_minutes": _GFS_DELAY_MINUTES} | given
        if isinstance(download, dict) and download.get("service") == "open_meteo":
            return {"delay_minutes": _MODEL_DELAY_MINUTES if download.get("model") else 0} | given
        return given

    @field_validator("columns")
    @classmethod
    def _variables_are_complete(cls, columns: dict[str, TimeColumns]) -> dict[str, TimeColumns]:
        stored: dict[str, str] = {}
        for key, column in columns.items():
            if not isinstance(column, str) and not key.endswith("_at"):
                raise ValueError(f"{key}: name one column")
            if key in _OTHER_COLUMNS:
                continue
            if not (variable := parse_variable(key)):
                examples = (*_OTHER_COLUMNS, *_AT_GROUND, *(f"{name}_100m" for name in _PARTNERS))
                raise ValueError(f"unknown key '{key}'. {suggest(key, examples)}")
            quantity, height = variable
            if quantity in _PARTNERS and f"{_PARTNERS[quantity]}_{height}m" not in columns:
                raise ValueError(f"{key} needs {_PARTNERS[quantity]}_{height}m beside it")
            name = variable_name({"wind_speed": "u"}.get(quantity, quantity), height)
            if stored.setdefault(name, key) != key:
                raise ValueError(f"{stored[name]} and {key} give the same thing; keep one")
        return columns

    @field_validator("issued_from_name")
    @classmethod
    def _is_a_time_pattern(cls, pattern: str | None) -> str | None:
        codes = re.findall("%.?", pattern or "")
        needed, known = {"%Y", "%m", "%d"}, {"%Y", "%m", "%d", "%H", "%M"}
        if pattern is not None and (not needed <= {*codes} <= known or len({*codes}) < len(codes)):
            raise ValueError("use %Y, %m and %d once each, and %H and %M if needed")
        return pattern

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stamp == "end":
            raise ValueError("stamp: weather values are for an instant, so leave this key out")
        if SITE in self.points:
            raise ValueError(f"points: '{SITE}' is the plant's own position; choose another name")
        if self.issued_from_name and "issued_at" in self.columns:
            raise ValueError("give columns.issued_at or issued_from_name, not both")
        if {"valid_at", "issued_at", "lead_hours"} <= self.columns.keys():
            raise ValueError("columns: any two of valid_at, issued_at and lead_hours are enough")
        if self.download:
            self.download.check_path(self.path)
            describes_file = self.columns or self.issued_from_name or self.site != SITE
            if describes_file or self.units != AirUnits():
                raise ValueError("a download needs no columns, units, site or issued_from_name")
        return self
