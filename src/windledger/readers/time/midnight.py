"""Two ways in which exports lose track of the day, both told by the order of their rows."""

import numpy as np

from windledger.arrays import IntArray
from windledger.errors import UnreadableFile
from windledger.timegrid import DAY_US, SECOND_US

_HOUR = 3600 * SECOND_US


def with_closing_midnights(wall: IntArray, series: IntArray, step: int) -> IntArray:
    """Return end stamps in which a 00:00 that follows the same date's 23:50 means 24:00."""
    if not (np.diff(wall) == step - DAY_US).any():
        return wall
    order = np.argsort(series, kind="stable")
    steps = np.where(np.diff(series[order]) == 0, np.diff(wall[order]), 0)
    # A day that is listed twice steps back too, but then goes on to the same date's 00:10.
    closes = order[1:][(steps == step - DAY_US) & (np.append(steps[1:], 0) != step)]
    result = wall.copy()
    result[closes[wall[closes] % DAY_US == 0]] += DAY_US
    return result


def refuse_twelve_hour_clock(wall: IntArray) -> None:
    """Refuse stamps that go from 12:50 back to 01:00, and so put two records on each."""
    hours = wall % DAY_US // _HOUR
    if not len(wall) or hours.min() < 1 or hours.max() > 12:
        return
    is_same_day = np.diff(wall // DAY_US) == 0
    if np.count_nonzero((hours[:-1] == 12) & (hours[1:] == 1) & is_same_day) > 1:
        raise UnreadableFile(
            "the stamps use a 12-hour clock with no AM or PM. Export them with a 24-hour clock."
        )
