"""The `events` source: status, alarm and curtailment logs."""

from typing import Any, Literal, NamedTuple, Self, get_args

from pydantic import Field, field_validator, model_validator

from windledger.schemas.config.availability import IecCategory
from windledger.schemas.config.base import Name, Section, suggest
from windledger.schemas.config.sources import TimeColumns, TurbineSource
from windledger.schemas.config.units import PowerUnit

Category = Literal[
    "stopped",
    "fault",
    "maintenance",
    "grid",
    "environment",
    "curtailed",
    "icing",
    "info",
    "ignored",
]
CATEGORIES: tuple[str, ...] = get_args(Category)
_RULES = ("categories", "iec_categories", "components")
_INTERPRETING = (*_RULES, "code_table", "default_category", "longest_days")


class CodeEntry(NamedTuple):
    """A row of a log's `code_table`."""

    code: str
    """A code, a range or a pattern, as in `EventMatch.codes`."""
    message: str | None = None
    category: str | None = None
    """One of `CATEGORIES`, or the vendor's own word, which then serves as the row's label."""
    iec_category: str | None = None
    component: str | None = None


class EventColumns(Section):
    """The file's column for each part of an event."""

    start: TimeColumns
    """When the event began, or `[date column, time column]`. Without `end` or `duration`, it lasts
    until the turbine's next event."""
    end: TimeColumns | None = None
    """When it ended. An empty cell means that it is still open."""
    duration: str | None = None
    """How long it lasted, as `26:05:00` or as a number in `units.duration`."""
    turbine: str | None = None
    """The turbine's id."""
    code: str | None = None
    """The status or alarm code."""
    label: str | None = None
    """The file's own category, such as `Stop` or `Warning`."""
    message: str | None = None
    """The event's text."""
    limit: str | None = None
    """The power limit of a curtailment order. One at or above the rating curtails nothing."""
    iec_category: str | None = None
    """The file's own category after IEC 61400-26-1, such as `Forced outage`."""
    component: str | None = None
    """The part of the turbine that the event is about."""

    @model_validator(mode="after")
    def _ends_one_way(self) -> Self:
        if self.end and self.duration:
            raise ValueError("name end or duration, not both")
        return self


class EventUnits(Section):
    """The units of an event log."""

    duration: Literal["s", "min", "h"] | None = None
    """The unit of durations that are plain numbers."""
    limit: PowerUnit | None = None
    """`kW`, `W`, `MW`, or `fraction` or `percent` of the turbine's rating or the plant's."""


class EventMatch(Section):
    """The rows of one category. Case is ignored and `*` stands for any text."""

    codes: list[str] = Field(default_factory=list)
    """Codes, or ranges such as `100..199`. A plain list in place of this mapping means codes."""
    messages: list[str] = Field(default_factory=list)
    """Messages, for rows that no code decides."""
    labels: list[str] = Field(default_factory=list)
    """The file's own categories, for rows that neither a code nor a message decides."""

    @model_validator(mode="before")
    @classmethod
    def _from_codes(cls, given: object) -> object:
        return {"codes": given} if isinstance(given, list) else given


class EventsSource(TurbineSource):
    """A status, alarm or curtailment log."""

    kind: Literal["events"]
    """The kind of source."""
    name: Name = "events"
    """Names the log. Sources of one name are one log, and must agree on what its rows mean."""
    columns: EventColumns
    """The file's column for each part of an event."""
    units: EventUnits = Field(default_factory=EventUnits)
    """The file's units."""
    limit_minutes: float | None = Field(None, gt=0)
    """The period that a limit in `kWh` or `MWh` is for. 10 minutes, with a warning, if left out."""
    whole_plant: bool = False
    """Every row is about the whole plant, as in a grid operator's list of orders."""
    plant_names: list[str] = Field(default_factory=list)
    """Values of the turbine column that mean the whole plant."""
    categories: dict[Category, EventMatch] = Field(default_factory=dict)
    """The rows of each category. `fault`, `maintenance` and `grid` count as `stopped`, and
    `environment` as a stop that is not downtime. `info` covers no record, and `ignored` does not
    even end the event before it."""
    iec_categories: dict[IecCategory, EventMatch] = Field(default_factory=dict)
    """The rows of each category of time, where the log's own column names none. By default it
    follows from the row's category."""
    components: dict[Name, EventMatch] = Field(default_factory=dict)
    """The rows of each component, such as `pitch: [600..699]`, for reliability."""
    code_table: str | None = None
    """Path of a vendor's list of codes, with the column `code` and any of `message`, `category`,
    `iec_category` and `component`. Codes and messages listed in the config win over it."""
    default_category: Category | None = None
    """The category of other rows. By default `curtailed` for a row with a limit, else `info`."""
    longest_days: float | None = Field(None, gt=0, le=36500)
    """How long an event can last where the log states no end. By default there is no limit."""

    @property
    def starts_only(self) -> bool:
        """True where the log states no ends, so that each event ends the one before."""
        return not (self.columns.end or self.columns.duration)

    def interpretation_settings(self) -> dict[str, Any]:
        """Return the settings that interpret stored rows. Changing them reads no file again."""
        settings = self.model_dump(mode="json", include=set(_INTERPRETING))
        order = [name for rules in _RULES for name in getattr(self, rules)]
        return settings | {"order": order, "starts_only": self.starts_only}

    def ingest_settings(self, file_name: str) -> dict[str, Any]:
        """Return the settings that affect reading a file, and none that only interpret it."""
        settings = super().ingest_settings(file_name)
        return {key: value for key, value in settings.items() if key not in _INTERPRETING}

    @field_validator("categories", mode="before")
    @classmethod
    def _name_unknown_categories(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if name not in CATEGORIES:
                raise ValueError(f"unknown category '{name}'. {suggest(str(name), CATEGORIES)}")
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stamp == "end":
            raise ValueError("stamp: an event has its own start and end, so leave this key out")
        if self.changes and any(p.starts_only != self.starts_only for p in self.periods()):
            raise ValueError(
                "changes: a log that gains or loses its ends needs a source of its own"
            )
        turbine_keys = (self.columns.turbine, self.turbine, self.turbine_pattern, self.whole_plant)
        if sum(map(bool, turbine_keys)) != 1:
            raise ValueError(
                "say whose events these are with exactly one of columns.turbine, turbine, "
                "turbine_pattern and whole_plant"
            )
        if self.code_table:  # which can supply messages and labels
            if not self.columns.code:
                raise ValueError("code_table lists codes, so name columns.code")
            return self
        for key in _RULES:
            for name, rule in getattr(self, key).items():
                for part in ("code", "message", "label"):
                    if getattr(rule, f"{part}s") and not getattr(self.columns, part):
                        raise ValueError(f"{key}.{name} lists {part}s, so name columns.{part}")
        return self
