"""What every source shares, and the SCADA source."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from windledger.schemas.config.base import ONE_OR_LIST, Name, Section, TimeZone
from windledger.schemas.config.units import (
    AngleUnit,
    HumidityUnit,
    PowerUnit,
    PressureUnit,
    RotationUnit,
    SpeedUnit,
    TemperatureUnit,
)

TURBINE_MARK = "{turbine}"
"""Stands for each turbine's id in the name of a column."""


def _known_encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding '{name}'. Use a name such as cp1250.") from None
    return codecs.lookup(name).name


def _valid_pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None
    if groups > 1:
        raise ValueError("put one pair of brackets around the id, and write others as (?:...)")
    return pattern


def _require_quotes(given: object) -> object:
    if given == {"turbine": None}:
        raise ValueError(f'put the name in quotes, as "{TURBINE_MARK}"')
    return given


ColumnName = Annotated[str, Field(min_length=1), BeforeValidator(_require_quotes)]
TimeColumns = str | tuple[str, str]
"""A column of timestamps, or a column of dates and one of times."""


class FileSource(Section):
    """Keys that every kind of source has."""

    path: str
    """A file or a pattern, such as `inbox/scada/*.csv`. `**` descends into folders."""
    timezone: TimeZone | None = None
    """The zone of timestamps that carry no offset. Such timestamps are refused without it."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a timestamp marks."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year. Needed only where the file cannot tell."""
    missing: Annotated[list[str], ONE_OR_LIST] = Field(default_factory=list)
    """Values that mean "no value", beyond the usual spellings of NaN."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where every number could be read both ways, as 1,234 can."""
    separator: Literal[",", ";", "|", "tab", "space"] | None = None
    """What divides the columns of a text file. Detected if left out."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of text that is not Unicode, such as `cp1250`. Detected if left out."""
    sheet: str | None = None
    """The sheet of a workbook, or a pattern such as `WTG*`. Needed where several sheets fit."""
    member: str | None = None
    """The files to read in a zip archive, such as `Turbine_Data_*.csv`. By default, all that
    have the columns."""

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings that affect the records read from a file of this name.

        Their digest is stored: a file is read again when it changes, and files of equal content
        and settings are duplicates.
        """
        return self.model_dump(mode="json", exclude={"path"}, exclude_defaults=True)


class TurbineSource(FileSource):
    """A source whose files may each belong to one turbine."""

    turbine: Name | None = None
    """The turbine, for a file with no turbine column."""
    turbine_pattern: Annotated[str, AfterValidator(_valid_pattern)] | None = None
    """A regular expression that finds the turbine's id in a file's name, such as
    `'scada_(.+)_2024'`. The id is the part in brackets, or else the whole match."""

    def turbine_of(self, file_name: str) -> str | None:
        """Return the turbine that the config or the name gives to a file."""
        if self.turbine_pattern and (found := re.search(self.turbine_pattern, file_name)):
            return found[found.re.groups]
        return self.turbine

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings with the file's turbine: two turbines' files may have equal bytes."""
        settings = super().ingest_settings(file_name)
        if self.turbine_pattern:
            settings["turbine"] = self.turbine_of(file_name)
        return settings


class ScadaColumns(Section):
    """The file's column for each signal. `{turbine}` in a name reads one column per turbine."""

    timestamp: TimeColumns
    """The timestamp, or `[date column, time column]`."""
    turbine: ColumnName | None = None
    """The turbine's id."""
    power: ColumnName | None = None
    """Mean active power, or the interval's energy."""
    wind_speed: ColumnName | None = None
    """Mean nacelle wind speed."""
    wind_speed_std: ColumnName | None = None
    """Standard deviation of wind speed in the interval."""
    wind_direction: ColumnName | None = None
    """Where the wind comes from, clockwise from north. Not the vane's angle to the nacelle."""
    temperature: ColumnName | None = None
    """Outside air temperature."""
    pressure: ColumnName | None = None
    """Air pressure."""
    humidity: ColumnName | None = None
    """Relative humidity."""
    pitch: ColumnName | None = None
    """Blade pitch angle."""
    nacelle_direction: ColumnName | None = None
    """Where the nacelle points, clockwise from north."""
    rotor_speed: ColumnName | None = None
    """Rotor speed."""
    power_setpoint: ColumnName | None = None
    """The power limit in force."""
    status: ColumnName | None = None
    """The turbine's status, as a code or as text."""

    @property
    def signals(self) -> dict[str, str]:
        """The column of each signal that has one."""
        return self.model_dump(exclude={"timestamp", "turbine"}, exclude_none=True)

    @property
    def is_wide(self) -> bool:
        """Whether the file has a column for each turbine."""
        return any(TURBINE_MARK in name for name in self.signals.values())

    @model_validator(mode="after")
    def _has_a_signal(self) -> Self:
        if not self.signals:
            raise ValueError("name at least one signal, such as power or wind_speed")
        return self


class ScadaUnits(Section):
    """The file's units. The default is the unit in the header, or else the first one listed."""

    power: PowerUnit | None = None
    """`kW`, `W`, `MW`; `kWh`, `Wh` or `MWh` per interval; `fraction` or `percent` of rated."""
    wind_speed: SpeedUnit | None = None
    """`m/s`, `km/h`, `knots` or `mph`."""
    wind_speed_std: SpeedUnit | None = None
    """As `wind_speed`, whose unit it follows if left out."""
    wind_direction: AngleUnit | None = None
    """`deg` or `rad`."""
    temperature: TemperatureUnit | None = None
    """`degC`, `K` or `degF`."""
    pressure: PressureUnit | None = None
    """`hPa`, `Pa`, `kPa`, `bar`, `inHg` or `mmHg`."""
    humidity: HumidityUnit | None = None
    """`percent` or `fraction`."""
    pitch: AngleUnit | None = None
    """`deg` or `rad`."""
    nacelle_direction: AngleUnit | None = None
    """`deg` or `rad`."""
    rotor_speed: RotationUnit | None = None
    """`rpm` or `rad/s`."""
    power_setpoint: PowerUnit | None = None
    """As `power`, whose unit it follows if left out, unless that is an energy."""


class ScadaSource(TurbineSource):
    """10-minute records of the turbines."""

    kind: Literal["scada"]
    """The kind of source."""
    columns: ScadaColumns
    """The file's column for each signal. A source may carry only some of the signals."""
    units: ScadaUnits = Field(default_factory=ScadaUnits)
    """The file's units."""

    @model_validator(mode="after")
    def _one_way_to_the_turbine(self) -> Self:
        ways = {
            "columns.turbine": self.columns.turbine,
            "turbine": self.turbine,
            "turbine_pattern": self.turbine_pattern,
            f"{TURBINE_MARK} in a column's name": self.columns.is_wide,
        }
        if len(given := [way for way, used in ways.items() if used]) > 1:
            raise ValueError(f"the turbine is given by {' and by '.join(given)}: keep one")
        return self
