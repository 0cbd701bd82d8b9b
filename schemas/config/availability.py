"""Categories of time after IEC 61400-26-1, and the definitions of availability that sum them."""

import re
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from windledger.schemas.config.base import Section

IecCategory = Literal[
    "full_performance",
    "partial_performance",
    "ready_standby",
    "technical_standby",
    "calm",
    "out_of_environmental_specification",
    "requested_shutdown",
    "out_of_electrical_specification",
    "scheduled_maintenance",
    "planned_corrective_action",
    "forced_outage",
    "suspended",
    "force_majeure",
    "information_unavailable",
]
IEC_CATEGORIES: tuple[str, ...] = get_args(IecCategory)
"""In rising priority. `calm` is a part of the next, kept apart since contracts differ on it."""

# How exports spell them, without case or spaces: in words, or by the standard's abbreviation.
_SPELLINGS = {
    "full_performance": "fullperf.*|iaogfp",
    "partial_performance": "partialperf.*|iaogpp",
    "ready_standby": "readystandby.*|iaogrs",
    "technical_standby": "techn?(ical)?standby.*|iaongts",
    "calm": "(outofenv.*)?calm(winds?)?|iaongenc",
    "out_of_environmental_specification": "outofenv.*|iaongeno?",
    "requested_shutdown": "requestedshutdown.*|iaongrs",
    "out_of_electrical_specification": "outofelec.*|iaongel",
    "scheduled_maintenance": "scheduledmaint.*|ianosm",
    "planned_corrective_action": "plannedcorrective.*|ianopca",
    "forced_outage": "forcedoutage.*|ianofo",
    "suspended": "suspended.*|ianos",
    "force_majeure": "forcemajeure.*|iafm",
    "information_unavailable": "informationunavailable|iu",
}


def iec_category_named(text: str | None) -> str | None:
    """Return the category that a text such as "Forced outage (11)" names, if any."""
    letters = re.sub("[^a-z]", "", (text or "").casefold())
    return next((name for name, known in _SPELLINGS.items() if re.fullmatch(known, letters)), None)


class AvailabilityDefinition(Section):
    """How a contract counts each category of time. `calm` follows
    `out_of_environmental_specification` unless it is listed itself."""

    based_on: Literal["operational", "technical"] | None = None
    """The definition that decides the categories not listed here. By default `technical`."""
    available: list[IecCategory] = Field(default_factory=list)
    """Categories that count as available."""
    unavailable: list[IecCategory] = Field(default_factory=list)
    """Categories that count against availability."""
    excluded: list[IecCategory] = Field(default_factory=list)
    """Categories that are left out of the period."""
    target_pct: float | None = Field(None, gt=0, le=100)
    """The availability that the contract warrants."""
    target_by: Literal["time", "production"] = "time"
    """Which availability the target is for."""

    @model_validator(mode="after")
    def _counts_each_once(self) -> Self:
        listed = [*self.available, *self.unavailable, *self.excluded]
        if twice := [name for name in listed if listed.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is listed twice")
        return self
