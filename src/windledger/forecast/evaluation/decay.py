"""Episodes in which forecasts lost their skill or their calibration.

A decision on a day uses only the scores up to that day.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from windledger.arrays import FloatArray
from windledger.schemas.config.forecast import ForecastAlerts

SUMS = ("count", "pinball", "climatology_pinball", "interval_count", "within")
NOMINAL_PCT = 80

_USUAL_DAYS = 90
_LEAST_USUAL_DAYS = 14
_LEAST_SCORED = 0.7  # of the window's days
_RECOVERED_SKILL_PCT = 10.0


@dataclass(frozen=True)
class Decay:
    """An episode. Days are row numbers of the daily sums."""

    kind: Literal["forecast_skill", "forecast_calibration"]
    started: int
    raised: int
    cleared: int | None
    found_pct: float
    usual_pct: float


def find_decay(daily: FloatArray, settings: ForecastAlerts) -> list[Decay]:
    """Return the episodes in consecutive days' sums, which have the columns of `SUMS`."""
    width = settings.window_days
    daily = np.column_stack([daily[:, 0] > 0, daily[:, 1:]])
    window = _trailing(daily, width)
    earlier = _trailing(daily, width + _USUAL_DAYS) - window
    window[window[:, 0] < _LEAST_SCORED * width] = np.nan
    earlier[earlier[:, 0] < _LEAST_USUAL_DAYS] = np.nan
    skill, usual = (100 - _percent(sums[:, 1], sums[:, 2]) for sums in (window, earlier))
    least_skill = np.fmax(usual * (1 - settings.skill_drop_pct / 100), 0.0)
    coverage, nominal = _percent(window[:, 4], window[:, 3]), np.full(len(daily), 1.0 * NOMINAL_PCT)
    drop = settings.coverage_drop_pct
    return [
        *(
            Decay("forecast_skill", max(day - width + 1, 0), day, end, skill[day], usual[day])
            for day, end in _episodes(skill, least_skill, _RECOVERED_SKILL_PCT)
        ),
        *(
            Decay(
                "forecast_calibration",
                max(day - width + 1, 0),
                day,
                end,
                coverage[day],
                NOMINAL_PCT,
            )
            for day, end in _episodes(coverage, nominal - drop, drop / 2)
        ),
    ]


def _episodes(value: FloatArray, least: FloatArray, margin: float) -> list[tuple[int, int | None]]:
    """Return the days on which a value fell below its limit, and rose clear of that same limit."""
    found: list[tuple[int, int | None]] = []
    raised = None
    for day in range(len(value)):
        if raised is None and value[day] < least[day]:
            raised = day
        elif raised is not None and value[day] >= least[raised] + margin:
            found.append((raised, day))
            raised = None
    return found if raised is None else [*found, (raised, None)]


def _trailing(daily: FloatArray, days: int) -> FloatArray:
    total = np.cumsum(np.vstack([np.zeros((days, daily.shape[1])), daily]), axis=0)
    sums: FloatArray = total[days:] - total[:-days]
    return sums


def _percent(part: FloatArray, whole: FloatArray) -> FloatArray:
    share: FloatArray = np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 1e-9)
    return 100 * share
