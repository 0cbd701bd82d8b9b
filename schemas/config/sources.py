"""What every source shares, and the SCADA source."""

import codecs
import hashlib
import re
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from windledger.schemas.config.base import ONE_OR_LIST, Name, Section, TimeZone, one_of
from windledger.schemas.config.connections import S3_KEYS, SFTP_KEYS, Connection, Database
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
"""Stands for each turbine's id in the name of a column or a tag."""
COLUMN_MARK = "{column}"
"""Stands for each signal's column in the name of its quality column."""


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


def _iso_time(given: object) -> object:
    try:
        return datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise ValueError(f"write '{given}' as 2025-05-22 or as 2025-05-22 14:30") from None


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Return settings with others laid over them, key by key. None removes a key."""
    merged = old | new
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            merged[key] = _merged(old[key], value)
    return {key: value for key, value in merged.items() if value is not None}


def _energy_unit(unit: str) -> str:
    if not unit.endswith("Wh"):
        raise ValueError(f"'{unit}' is not a unit of energy. Choose from: kWh, Wh, MWh.")
    return unit


ColumnName = Annotated[str, Field(min_length=1), BeforeValidator(_require_quotes)]
TimeColumns = str | tuple[str, str]
"""A column of timestamps, or a column of dates and one of times."""

Words = Annotated[list[str], ONE_OR_LIST]

GOOD_QUALITY = ["Good", "OK", "192"]
"""The usual marks of a good value. 192 is that of OPC Data Access."""


class SourceChange(Section):
    """Settings that differ from a time on. What a change leaves out stays as it was."""

    start: Annotated[datetime, BeforeValidator(_iso_time)]
    """The first day, or a time such as `2025-05-22 14:30`. It is in the plant's time zone, unless
    it has an offset."""
    units: dict[str, str | None] | None = None
    """The units that change."""
    columns: dict[str, Any] | None = None
    """The columns that change. `null` ends one."""
    timezone: TimeZone | None = None
    """The new zone of the timestamps."""
    stamp: Literal["start", "end"] | None = None
    """The end of its interval that a timestamp now marks."""
    missing: Words | None = None
    """The new list of values that mean "no value"."""
    decimal: Literal[".", ","] | None = None
    """The new decimal mark."""
    tags: dict[str, str | None] | None = None
    """SCADA: the tags that change."""
    counter_read_at: Literal["start", "end"] | None = None
    """SCADA and meters: when an energy counter is now read."""
    interval: str | None = None
    """Meters: the time that a row now covers."""
    scale: float | None = None
    """Meters: the new constant."""
    good_quality: Words | None = None
    """SCADA, masts and meters: the new list of good qualities."""
    sensors: dict[str, dict[str, Any] | None] | None = None
    """Masts: the keys that change for each sensor, such as its `column` or `height_m`."""


class FileSource(Section):
    """Keys that every kind of source has."""

    path: str = ""
    """A file or a pattern, such as `inbox/scada/*.csv`, `s3://bucket/scada/*.csv` or
    `sftp://user@host/scada/*.csv`. `**` descends into folders. Required without `database`."""
    connection: Connection = Field(default_factory=Connection)
    """How to reach a bucket or an SFTP server."""
    database: Database | None = None
    """A SQL table or query, in place of `path`."""
    timezone: TimeZone | None = None
    """The zone of timestamps that carry no offset. Such timestamps are refused without it."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a timestamp marks."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year. Needed only where the file cannot tell."""
    missing: Words = Field(default_factory=list)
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
    changes: list[SourceChange] = Field(default_factory=list)
    """Settings that differ from a date on, oldest first. Each record's time decides."""

    @property
    def location(self) -> str:
        """The `path`, or else the folder-like URL under which a database's rows are listed."""
        if not (database := self.database):
            return self.path
        query = hashlib.sha256(" ".join((database.query or "").split()).encode()).hexdigest()
        return f"database://{database.url_env}/{database.table or f'query-{query[:8]}'}/"

    @property
    def is_remote(self) -> bool:
        """Whether its data have to be fetched."""
        return self.location.startswith(("s3://", "sftp://", "database://"))

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.path) == bool(self.database):
            raise ValueError("path: give this key or `database`, and not both")
        scheme, server = re.findall(r"^(?:([\w+]{2,})://([^/]*))?", self.path)[0]
        if scheme not in ("", "s3", "sftp"):
            raise ValueError(
                f"path: '{scheme}://' is not known. Use s3://, sftp:// or a local path"
            )
        if scheme and re.search(r"^[^@]*:.*@", self.path.partition("://")[2]):
            raise ValueError("path: take the password out, and name it in connection.password_env")
        if scheme and not re.fullmatch(r"([^@]+@)?([\w.-]+|\[[\w:]+\])(:\d{1,5})?", server):
            raise ValueError(f"path: name a bucket or a host after {scheme}://")
        own = {"s3": S3_KEYS, "sftp": SFTP_KEYS}.get(scheme, frozenset())
        given = self.connection.model_dump(exclude_defaults=True).keys()
        if wrong := sorted(given & (S3_KEYS | SFTP_KEYS) - own if scheme else given):
            raise ValueError(f"connection.{wrong[0]}: it is no setting of this kind of path")
        return self

    def periods(self) -> list[Self]:
        """Return the source as it is before any change, and then after each."""
        periods = [self.model_copy(update={"changes": []})]
        for change in self.changes:
            new = {key: value for key, value in change if value is not None and key != "start"}
            periods.append(self.model_validate(_merged(periods[-1].model_dump(), new)))
        return periods

    @model_validator(mode="after")
    def _changes_are_sound(self) -> Self:
        starts = [change.start.replace(tzinfo=None) for change in self.changes]
        if starts != sorted(set(starts)):
            raise ValueError("changes: list them oldest first, each with a start of its own")
        try:
            if self.changes:
                self.periods()
        except ValidationError as error:
            first = error.errors()[0]
            key = "".join(f"{step}: " for step in first["loc"][:2])
            raise ValueError(
                f"changes: {key}{first['msg'].removeprefix('Value error, ')}"
            ) from None
        return self

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings that affect the records read from a file of this name.

        Their digest is stored: a file is read again when it changes, and files of equal content
        and settings are duplicates.
        """
        return self.model_dump(
            mode="json", exclude={"path", "connection", "database"}, exclude_defaults=True
        )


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
    energy_counter: ColumnName | None = None
    """A cumulative count of energy, in place of `power`. Its rise gives each interval's power."""
    tag: ColumnName | None = None
    """The tag's name, in a file with one row for each tag and time. `tags` maps the signals."""
    value: ColumnName | None = None
    """The tag's value."""
    quality: ColumnName | dict[str, ColumnName] | None = None
    """The quality of a row's values, or a column for each signal, as in `{power: P_Q}`. `{column}`
    stands for each signal's column. Of columns of one name, a signal has the next on its right."""

    @property
    def signals(self) -> dict[str, str]:
        """The column of each signal that has one."""
        return self.model_dump(include=set(_SIGNALS), exclude_none=True)

    @property
    def is_wide(self) -> bool:
        """Whether the file has a column for each turbine."""
        return any(TURBINE_MARK in name for name in self.signals.values())

    @model_validator(mode="after")
    def _has_a_signal(self) -> Self:
        if self.tag or self.value:
            if not (self.tag and self.value) or self.signals or isinstance(self.quality, dict):
                raise ValueError(
                    "name one column each for tag and value, and the signals in `tags`"
                )
        elif not self.signals:
            raise ValueError("name at least one signal, such as power or wind_speed")
        for signal in self.quality if isinstance(self.quality, dict) else ():
            if signal not in self.signals:
                raise ValueError(f"quality: '{signal}' is not one of the signals named here")
        return self


_SIGNALS = [
    name
    for name in ScadaColumns.model_fields
    if name not in ("timestamp", "turbine", "tag", "value", "quality")
]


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
    energy_counter: Annotated[PowerUnit, AfterValidator(_energy_unit)] | None = None
    """`kWh`, `Wh` or `MWh`."""


class ScadaSource(TurbineSource):
    """10-minute records of the turbines."""

    kind: Literal["scada"]
    """The kind of source."""
    columns: ScadaColumns
    """The file's column for each signal. A source may carry only some of the signals."""
    units: ScadaUnits = Field(default_factory=ScadaUnits)
    """The file's units."""
    tags: dict[Annotated[str, one_of(_SIGNALS, "signal")], ColumnName] = Field(default_factory=dict)
    """The tag of each signal, such as `power: "N1/{turbine}/P"`, where `columns` has `tag`."""
    good_quality: Words = GOOD_QUALITY
    """The qualities whose values are used. Case is ignored, and `*` stands for any text."""
    hold_minutes: int | None = Field(None, ge=1, le=1440)
    """How long a tag's value stands without a new one, for tags that are logged only on change. By
    default the tag's own step, and at most 10 minutes."""
    counter_read_at: Literal["start", "end"] | None = None
    """The end of a row's interval at which the counter was read. Needed unless `stamp: end`."""

    @property
    def signals(self) -> dict[str, str]:
        """The column or the tag of each signal that has one."""
        return self.tags or self.columns.signals

    @model_validator(mode="after")
    def _signals_are_sound(self) -> Self:
        if bool(self.tags) != bool(self.columns.tag):
            raise ValueError("`tags` and `columns.tag` go together: give both or neither")
        if self.hold_minutes and not self.tags:
            raise ValueError("hold_minutes: only a source with `tags` has this key")
        if "energy_counter" in self.signals:
            if "power" in self.signals:
                raise ValueError("name power or energy_counter, not both")
            if self.stamp == "start" and not self.counter_read_at:
                raise ValueError(
                    "set `counter_read_at: start` if the counter was read at the row's timestamp, "
                    "or `end` if it includes the energy of the interval that starts then"
                )
        return self

    @model_validator(mode="after")
    def _one_way_to_the_turbine(self) -> Self:
        ways = {
            "columns.turbine": self.columns.turbine,
            "turbine": self.turbine,
            "turbine_pattern": self.turbine_pattern,
            f"{TURBINE_MARK} in a column's name": self.columns.is_wide,
            f"{TURBINE_MARK} in a tag": any(TURBINE_MARK in tag for tag in self.tags.values()),
        }
        if len(given := [way for way, used in ways.items() if used]) > 1:
            raise ValueError(f"the turbine is given by {' and by '.join(given)}: keep one")
        return self
