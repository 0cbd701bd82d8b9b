"""The `meter` source."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from windledger.schemas.config.base import Name, Section
from windledger.schemas.config.sources import GOOD_QUALITY, FileSource, TimeColumns, Words
from windledger.schemas.config.units import EnergyUnit

DAY, WEEK, MONTH = 1440, 7 * 1440, 30 * 1440
"""The nominal minutes of the intervals that follow the calendar."""
_CALENDAR = {DAY: "day", WEEK: "week", MONTH: "month"}
_UNITS = {
    "min|mins|minutes?": 1,
    "h|hours?|hourly": 60,
    "d|days?|daily": DAY,
    "w|weeks?|weekly": WEEK,
    "months?|monthly": MONTH,
}


def interval_minutes(text: str) -> int:
    """Return the nominal minutes of an interval such as `15 min`, `1h`, `day` or `month`."""
    for spellings, size in _UNITS.items():
        if found := re.fullmatch(rf"(\d{{0,4}}) ?(?:{spellings})", text.casefold()):
            minutes = int(found[1] or 1) * size
            if minutes and (DAY % minutes == 0 or minutes in (WEEK, size)):
                return minutes
    raise ValueError(f"'{text}' is not an interval. Write 15 min, 1 h, day, week or month")


def interval_name(minutes: int) -> str:
    """Return the standard spelling of an interval."""
    return _CALENDAR.get(minutes, f"{minutes} min")


class MeterColumns(Section):
    """The file's columns. Name `energy` or `energy_counter`."""

    timestamp: TimeColumns
    """The timestamp, or `[date column, time column]`. It may be a month, such as `2025-03`."""
    energy: str | None = None
    """The energy delivered in each interval, or its mean power."""
    energy_counter: str | None = None
    """A cumulative count of the energy delivered."""
    imported: str | None = None
    """Energy drawn from the grid, where it has a column of its own. It is subtracted, and is a
    counter if the other is."""
    quality: str | None = None
    """The quality of a row's values."""


class MeterUnits(Section):
    """The file's units. The default is the unit in the header, or else `kWh`."""

    energy: EnergyUnit | None = None
    """`kWh`, `Wh`, `MWh`, `GWh`, `MJ` or `GJ`; or `kW`, `W` or `MW` for a mean power."""
    energy_counter: EnergyUnit | None = None
    """As `energy`, but not a power."""
    imported: EnergyUnit | None = None
    """As the energy delivered, whose unit it follows if neither this nor its header gives one."""


class MeterSource(FileSource):
    """Readings of the meter at the grid connection."""

    kind: Literal["meter"]
    """The kind of source."""
    name: Name = "meter"
    """Sources of one name are one meter. Meters of different names are added up."""
    columns: MeterColumns
    """The file's columns."""
    units: MeterUnits = Field(default_factory=MeterUnits)
    """The file's units."""
    interval: (
        Annotated[str, AfterValidator(lambda text: interval_name(interval_minutes(text)))] | None
    ) = None
    """The time that a row covers, such as `15 min`, `1 h`, `day`, `week` or `month`. Needed only
    for files of too few rows to tell."""
    scale: float = 1.0
    """Multiplies every value: the meter's constant, or `-1` where delivery is negative."""
    counter_read_at: Literal["start", "end"] | None = None
    """The end of a row's interval at which the counter was read. By default, at its timestamp."""
    good_quality: Words = GOOD_QUALITY
    """The qualities whose values are used. Case is ignored, and `*` stands for any text."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if bool(self.columns.energy) == bool(self.columns.energy_counter):
            raise ValueError("columns: name energy or energy_counter, and not both")
        if self.counter_read_at and not self.columns.energy_counter:
            raise ValueError("counter_read_at: only a source with energy_counter has this key")
        if not self.scale:
            raise ValueError("scale: it cannot be 0")
        return self
