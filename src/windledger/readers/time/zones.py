"""Convert wall-clock times to UTC through daylight saving changes, by the IANA zone database.

Times are microseconds since 1970. A time in the repeated autumn hour is ambiguous, and its "fold"
(as in `datetime`) says which pass it is in. pandas can infer folds only for one sorted series.
"""

from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import BoolArray, IntArray
from windledger.stats import run_bounds
from windledger.timegrid import DAY_US, MICROSECOND, SECOND_US, from_microseconds

FIRST, SECOND, UNKNOWN = 0, 1, -1  # folds
_YEAR = 365 * DAY_US


@dataclass(frozen=True)
class LocalizedTimes:
    """The earlier and the later instant that each wall-clock time can mean."""

    early: IntArray
    late: IntArray
    is_skipped: BoolArray

    @property
    def is_ambiguous(self) -> BoolArray:
        """Which times are in a repeated hour."""
        return np.not_equal(self.early, self.late)


def localize(wall: IntArray, zone: str, marks_end: bool = False) -> LocalizedTimes:
    """Return the instants of wall-clock times in a zone.

    An interval that ends as the clocks change may carry the old clock's time or the new one's.
    """
    if not len(wall):
        return LocalizedTimes(wall, wall, np.zeros(0, bool))
    years = range((int(wall.min()) - DAY_US) // _YEAR, (int(wall.max()) + DAY_US) // _YEAR + 1)
    changes = [change for year in years for change in _changes(zone, year)]
    instants = np.array([instant for instant, _ in changes], np.int64)
    offsets = np.array([_offset(zone, years[0] * _YEAR), *(new for _, new in changes)], np.int64)
    old_ends, new_starts = instants + offsets[:-1], instants + offsets[1:]
    # Each counts the changes that have passed: by the clock that stops, and by the one that starts.
    by_old = np.searchsorted(old_ends, wall, "left" if marks_end else "right")
    by_new = np.searchsorted(new_starts, wall, "right")
    early, late = offsets[np.minimum(by_old, by_new)], offsets[by_new]
    return LocalizedTimes(wall - early, wall - late, by_old > by_new)


def infer_folds(wall: IntArray, ambiguous: BoolArray, series: IntArray) -> NDArray[np.int8]:
    """Return each row's fold as far as row order tells. `series` numbers each row's turbine."""
    result = np.full(len(wall), UNKNOWN, np.int8)
    order = np.argsort(series, kind="stable")
    same = series[order][1:] == series[order][:-1]
    steps = np.diff(wall[order])[same & ~(ambiguous[order][1:] & ambiguous[order][:-1])]
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if min(forward, backward) * 5 > max(forward, backward):
        return result  # a judgement: with so many steps against its direction, a file is unsorted
    direction = -1 if backward > forward else 1
    order, rows = order[::direction], np.arange(len(wall))[::direction]
    # In a file sorted by time, one step back divides the hour even for turbines with gaps.
    for run in _runs(rows, ambiguous, np.zeros_like(series), wall):
        back = np.flatnonzero(np.diff(wall[run]) < 0) + 1
        is_interleaved = np.count_nonzero(np.diff(series[run])) >= len(np.unique(series[run]))
        if len(back) == 1 and is_interleaved:
            result[run[: back[0]]], result[run[back[0] :]] = FIRST, SECOND
    for run in _runs(order, ambiguous, series, wall):
        if (result[run] == UNKNOWN).all():
            result[run] = folds_of_series(wall[run])
    return result


def _runs(
    order: IntArray, ambiguous: BoolArray, series: IntArray, wall: IntArray
) -> list[IntArray]:
    """Return each unbroken stretch of one series' rows in one repeated hour."""
    places = np.flatnonzero(ambiguous[order])
    rows = order[places]
    hour = np.cumsum(np.abs(np.diff(wall[rows], prepend=0)) > DAY_US)
    first, _ = run_bounds(places - np.arange(len(places)), series[rows], hour)
    return np.split(rows, first[1:])


def folds_of_series(wall: IntArray) -> IntArray:
    """Return the folds of one series' times, in the order of its rows, within a repeated span."""
    steps = np.diff(wall)
    back = np.flatnonzero(steps < 0)
    if len(back) == 1:
        return np.where(np.arange(len(wall)) <= back[0], FIRST, SECOND)
    result = np.full(len(wall), UNKNOWN)
    _, starts, counts = np.unique(wall, return_index=True, return_counts=True)
    if not len(back) and np.count_nonzero(counts == 2) * 2 > len(counts):
        # Sorted by wall time: each timestamp comes twice, in the order in which they were logged.
        result[starts[counts == 2]], result[starts[counts == 2] + 1] = FIRST, SECOND
    return result


def _offset(zone: str, instant: int) -> int:
    offset = from_microseconds(instant).astimezone(ZoneInfo(zone)).utcoffset()
    return (offset or timedelta()) // MICROSECOND


@lru_cache(maxsize=1024)
def _changes(zone: str, year: int) -> list[tuple[int, int]]:
    """Return the instant and the new offset of each clock change in the n-th 365 days from 1970."""
    changes = []  # found by bisection, as `zoneinfo` does not list them
    for low in range(year * _YEAR, (year + 1) * _YEAR, 5 * DAY_US):
        high, old = low + 5 * DAY_US, _offset(zone, low)
        if _offset(zone, high) != old:
            while high - low > SECOND_US:
                middle = (low + high) // (2 * SECOND_US) * SECOND_US
                low, high = (middle, high) if _offset(zone, middle) == old else (low, middle)
            changes.append((high, _offset(zone, high)))
    return changes
