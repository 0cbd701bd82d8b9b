"""Availability by time and by production, from the categories of time after IEC 61400-26-1.

By time it is A / (A + U), of available and unavailable hours. By production it is
actual / (actual + lost), of the energy lost in the unavailable hours.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from windledger.schemas.config.availability import IEC_CATEGORIES, AvailabilityDefinition
from windledger.stats import ratio

_ENVIRONMENT, _NO_DATA = "out_of_environmental_specification", "information_unavailable"
_COUNTS = ("available", "unavailable", "excluded")
# The operator's and the manufacturer's view, as in the standard's annex on availability.
_STANDARD = {
    "operational": dict.fromkeys(IEC_CATEGORIES, "unavailable")
    | dict.fromkeys(("full_performance", "partial_performance", "ready_standby"), "available")
    | {_NO_DATA: "excluded"},
    "technical": dict.fromkeys(IEC_CATEGORIES, "available")
    | dict.fromkeys(("planned_corrective_action", "forced_outage"), "unavailable")
    | dict.fromkeys(("scheduled_maintenance", "suspended", "force_majeure", _NO_DATA), "excluded"),
}


def counting(name: str, definition: AvailabilityDefinition) -> dict[str, str]:
    """Return how a definition counts each category: available, unavailable or excluded."""
    base = _STANDARD[definition.based_on or (name if name in _STANDARD else "technical")]
    own = {category: count for count in _COUNTS for category in getattr(definition, count)}
    return base | {"calm": own.get(_ENVIRONMENT, base["calm"])} | own


def availability(
    times: Mapping[str, Any], configured: Mapping[str, AvailabilityDefinition]
) -> dict[str, Any]:
    """Return one turbine's rows of `availability_monthly`, from its columns of time by category."""
    definitions = {**dict.fromkeys(_STANDARD, AvailabilityDefinition()), **configured}
    rules = [counting(name, definition) for name, definition in definitions.items()]
    counts = np.array([[rule[name] for name in times["iec_category"]] for rule in rules], str)
    hours = {f"{count}_hours": (counts == count) @ times["hours"] for count in _COUNTS}
    made = (counts != "excluded") @ times["energy_kwh"]
    lost = ((counts == "unavailable") @ times["lost_energy_kwh"]).clip(0)
    up, down = hours["available_hours"], hours["unavailable_hours"]
    return {
        "definition": np.array(list(definitions)),
        "time_pct": 100 * ratio(up, up + down),
        "production_pct": 100 * ratio(made.clip(0), made.clip(0) + lost),
        "target_pct": np.array([each.target_pct for each in definitions.values()], float),
        "target_by": np.array([d.target_pct and d.target_by for d in definitions.values()], object),
        **hours,
        "no_data_hours": np.full(len(rules), (times["iec_category"] == _NO_DATA) @ times["hours"]),
        "energy_kwh": made,
        "lost_energy_kwh": lost,
    }
