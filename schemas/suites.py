"""The expectation suites: what a new file must look like as a whole, and a month of measurements.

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


def _range_warning(signal: str, remedy: str = "") -> FileCheck:
    message = f"{{value:.0f}} % of its {signal} values are impossible, and will be flagged.{remedy}"
    return FileCheck(f"{signal}_impossible_pct", message, at_most=5, quarantines=False)


_DATED = " If earlier files were right, put the new unit under `changes`, with its `start`."

SUITE = (
    FileCheck("readable", "It cannot be read.", at_least=1),
    FileCheck("records", "None of its rows can be used.", at_least=1),
    FileCheck("unreadable_rows_pct", "{value:.0f} % of its rows cannot be read.", at_most=50),
    FileCheck(
        "conflicting_records_pct",
        "{value:.0f} % of its records repeat the time of another with other values, so most would "
        "be lost. If each row holds one signal, name the columns `tag` and `value`, and list each "
        "signal's tag under `tags`. If it holds several turbines or places, name that column.",
        at_most=40,  # two rows for each time give 50; the hour that autumn repeats gives 4 in a day
    ),
    FileCheck(
        "impossible_power_rising_pct",
        "Its power is far outside the turbines' rating and only rises, so it seems to be an energy "
        "counter. If so, name its column as `energy_counter` in place of `power`.",
        at_most=90,  # power falls about as often as it rises
    ),
    FileCheck(
        "power_beyond_rating_pct",
        "{value:.0f} % of its power values are far outside the turbines' rating. If the file is in "
        "watts, set `units: {{power: W}}`; otherwise check `rated_power_kw` and `columns.power`."
        + _DATED,
        at_most=50,
    ),
    FileCheck(
        "peak_of_tracking_power_pct",
        "Its power follows the wind but peaks at {value:.2g} % of the rating. If the file is in "
        "megawatts or a fraction of rated, set `units: {{power: MW}}` or `{{power: fraction}}`; "
        "otherwise check `rated_power_kw`." + _DATED,
        at_least=0.2,  # megawatts, read as kilowatts, peak at 0.1 % of rated
    ),
    FileCheck(
        "wind_beyond_range_pct",
        "{value:.0f} % of its wind speeds are impossible. Check `columns.wind_speed` and its unit."
        + _DATED,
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
    _range_warning("power", " If a turbine was uprated, give its new type under `changes`."),
    _range_warning("wind_speed"),
    _range_warning("temperature"),
)


def _evidence(metric: str, at_most: float, what: str) -> FileCheck:
    return FileCheck(metric, f"{what} See suspect_periods.", at_most=at_most, quarantines=False)


PERIOD_SUITE = (
    _evidence(
        "power_curve_unit_hours",
        2,  # at partial load; they count less where ice or dispatch could look the same
        "For {value:.1f} hours a turbine fits its power curve only in another unit or scale.",
    ),
    _evidence(
        "unit_hours",
        12,  # an impossible value, or a jump that the other unit undoes, counts more
        "For {value:.1f} hours a signal fits its past and the other sources only in another unit "
        "or scale.",
    ),
    _evidence("counter_hours", 6, "For {value:.1f} hours a power only rises, like a counter."),
    _evidence(
        "fill_hours",
        2,  # of power or wind; a slow or coarse signal counts less
        "For {value:.1f} hours a signal lies on a straight line.",
    ),
    _evidence(
        "clock_z_score",
        5,
        "Two sources' gusts agree at a lag by {value:.1f} standard errors, and far less without.",
    ),
)
"""How much evidence of each fault the measurements may hold, beside the plant's past and its other
sources. `quality/credibility/` measures the evidence. A run of records that fails is not used."""
