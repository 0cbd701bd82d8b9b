"""How the pages and the cards name, order and total the causes of `losses_daily`."""

from collections.abc import Iterable, Mapping

CAUSE_NAMES = {
    "weather": "Weather",
    "stopped": "Stopped",
    "high_wind": "High wind",
    "environment": "Environmental stops",
    "curtailed": "Curtailed",
    "curtailed_by_hour": "Curtailed by hour",
    "curtailed_by_sector": "Curtailed by sector",
    "icing": "Icing",
    "own_change": "Turbine's own change",
    "standstill_consumption": "Standstill consumption",
    "unexplained": "Unexplained",
}
"""In the waterfall's order. The weather leads, since it corrects what could be expected."""

CAUSE_COLOURS = {
    # Okabe and Ito's palette, with a paler or darker shade for each variant of a cause.
    "weather": "#c9ced4",
    "stopped": "#d55e00",
    "high_wind": "#8a3700",
    "environment": "#009e73",
    "curtailed": "#e69f00",
    "curtailed_by_hour": "#f0d442",
    "curtailed_by_sector": "#a67300",
    "icing": "#56b4e9",
    "own_change": "#cc79a7",
    "standstill_consumption": "#1c2733",
    "unexplained": "#6b7684",
}

_LEAST_MWH = 0.05  # less shows as 0.0


def counted_causes(mwh: Mapping[str, float]) -> list[str]:
    """Return the causes that make up the energy lost, largest first.

    The weather is no loss of the plant's, and a gain under one cause offsets no loss under another.
    """
    lost = [cause for cause, value in mwh.items() if value > 0 and cause != "weather"]
    return sorted(lost, key=lambda cause: (-mwh[cause], cause))


def lost_mwh(mwh: Mapping[str, float]) -> float:
    """Return the sum of the `counted_causes`."""
    return sum((mwh[cause] for cause in counted_causes(mwh)), 0.0)


def visible_causes(accounts: Iterable[Mapping[str, float]]) -> list[str]:
    """Return the causes that are large enough to show in any of some accounts, the weather last."""
    found = {cause for mwh in accounts for cause, value in mwh.items() if abs(value) >= _LEAST_MWH}
    return sorted((cause for cause in CAUSE_NAMES if cause in found), key="weather".__eq__)
