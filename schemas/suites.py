"""The expectation suite: what a new file must look like as a whole.

Each check bounds one metric of the file's profile, which `quality/validation.py` computes. The
bounds are judgements, set wide so that a few bad values, which get row flags, never cost a file.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class FileCheck:
    """An expectation on one metric. A file that lacks the metric is not checked on it."""

    metric: str
    message: str
    """What a failure means and how to mend it. `{value}` is the metric."""
    at_least: float | None = None
    at_most: float | None = None
    quarantines: bool = True
    """False where a failure only warns."""


def _range_warning(signal: str) -> FileCheck:
    message = f"{{value:.0f}} % of its {signal} values are impossible, and will be flagged."
    return FileCheck(f"{signal}_impossible_pct", message, at_most=5, quarantines=False)


SUITE = (
    FileCheck("readable", "It cannot be read.", at_least=1),
    FileCheck("records", "None of its rows can be used.", at_least=1),
    FileCheck("unreadable_rows_pct", "{value:.0f} % of its rows cannot be read.", at_most=50),
    FileCheck(
        "power_beyond_rating_pct",
        "{value:.0f} % of its power values are far outside the turbines' rating. If the file is in "
        "watts, set `units: {{power: W}}`; otherwise check `rated_power_kw` and `columns.power`.",
        at_most=50,
    ),
    FileCheck(
        "peak_of_tracking_power_pct",
        "Its power follows the wind but peaks at {value:.2g} % of the rating. If the file is in "
        "megawatts or a fraction of rated, set `units: {{power: MW}}` or `{{power: fraction}}`; "
        "otherwise check `rated_power_kw`.",
        at_least=0.2,  # megawatts, read as kilowatts, peak at 0.1 % of rated
    ),
    FileCheck(
        "wind_beyond_range_pct",
        "{value:.0f} % of its wind speeds are impossible. Check `columns.wind_speed` and its unit.",
        at_most=50,
    ),
    FileCheck(
        "power_in_strong_wind_pct",
        "In strong wind its turbines run at no more than {value:.0f} % of their rating. Unless "
        "they were curtailed, check the units of power (kWh, %) and wind speed (km/h, knots).",
        at_least=30,  # kWh in 10 minutes, read as kW, peak at a sixth of rated
        quarantines=False,
    ),
    FileCheck("power_missing_pct", "{value:.0f} % of its records lack power.", None, 50, False),
    FileCheck("wind_speed_missing_pct", "{value:.0f} % of its records lack wind.", None, 50, False),
    _range_warning("power"),
    _range_warning("wind_speed"),
    _range_warning("temperature"),
)
