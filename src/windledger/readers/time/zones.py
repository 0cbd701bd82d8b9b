"""Turn wall times into UTC, through both clock changes."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import BoolArray, IntArray
from windledger.timegrid import DAY_US, SECOND_US

FIRST, UNTOLD, SECOND_PASS = 0, -1, 1

_YEAR = 365 * DAY_US


@dataclass(frozen=True)
class Readings:
    """The instants that wall times can mean. They differ only in a repeated hour."""

    early: IntArray
    late: IntArray
    is_skipped: BoolArray


def readings(wall: IntArray, zone: str, marks_end: bool = False) -> Readings:
    """Return what wall times mean in a zone.

    An interval that ends as the clocks change may be stamped by the old clock or by the new one.
    """
    if not len(wall):
        return Readings(wall, wall, np.zeros(0, bool))
    years = range((int(wall.min()) - DAY_US) // _YEAR, (int(wall.max()) + DAY_US) // _YEAR + 1)
    changes = [change for year in years for change in _changes(zone, year)]
    instants = np.array([instant for instant, _ in changes], np.int64)
    offsets = np.array([_offset(zone, years[0] * _YEAR), *(new for _, new in changes)], np.int64)
    old_ends, new_starts = instants + offsets[:-1], instants + offsets[1:]
    # Each counts the changes that have passed: by the clock that stops, and by the one that starts.
    by_old = np.searchsorted(old_ends, wall, "left" if marks_end else "right")
    by_new = np.searchsorted(new_starts, wall, "right")
    early, late = offsets[np.minimum(by_old, by_new)], offsets[by_new]
    return Readings(wall - early, wall - late, by_old > by_new)


def passes(wall: IntArray, repeats: BoolArray, series: IntArray) -> NDArray[np.int8]:
    """Return in which pass through a repeated hour each row lies, as far as row order tells."""
    result = np.full(len(wall), UNTOLD, np.int8)
    order = np.argsort(series, kind="stable")
    same = series[order][1:] == series[order][:-1]
    steps = np.diff(wall[order])[same & ~(repeats[order][1:] & repeats[order][:-1])]
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if min(forward, backward) * 5 > max(forward, backward):
        return result
    if backward > forward:
        order = order[::-1]
    rows = np.arange(len(wall))[:: -1 if backward > forward else 1]
    # In a file sorted by time, one step back divides the hour even for turbines with gaps.
    for run in _runs(rows, repeats, np.zeros_like(series), wall):
        back = np.flatnonzero(np.diff(wall[run]) < 0) + 1
        if len(back) == 1 and _is_interleaved(series[run]):
            result[run[: back[0]]], result[run[back[0] :]] = FIRST, SECOND_PASS
    for run in _runs(order, repeats, series, wall):
        if (result[run] == UNTOLD).all():
            result[run] = _passes_of_one(wall[run])
    return result


def _is_interleaved(series: IntArray) -> bool:
    return bool(np.count_nonzero(np.diff(series)) >= len(np.unique(series)))


def _runs(order: IntArray, repeats: BoolArray, series: IntArray, wall: IntArray) -> list[IntArray]:
    """Return each unbroken stretch of one series' rows in one repeated hour."""
    places = np.flatnonzero(repeats[order])
    rows = order[places]
    breaks = (
        (np.diff(places) > 1) | (np.diff(series[rows]) != 0) | (abs(np.diff(wall[rows])) > DAY_US)
    )
    return np.split(rows, np.flatnonzero(breaks) + 1)


def _passes_of_one(wall: IntArray) -> IntArray:
    steps = np.diff(wall)
    back = np.flatnonzero(steps < 0)
    if len(back) == 1:
        return np.where(np.arange(len(wall)) <= back[0], FIRST, SECOND_PASS)
    result = np.full(len(wall), UNTOLD)
    _, starts, counts = np.unique(wall, return_index=True, return_counts=True)
    if not len(back) and np.count_nonzero(counts == 2) * 2 > len(counts):
        # Sorted by wall time: each stamp comes twice, in the order in which they were logged.
        result[starts[counts == 2]], result[starts[counts == 2] + 1] = FIRST, SECOND_PASS
    return result


def _offset(zone: str, instant: int) -> int:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=instant)
    offset = moment.astimezone(ZoneInfo(zone)).utcoffset() or timedelta()
    return int(offset.total_seconds()) * SECOND_US


@lru_cache(maxsize=1024)
def _changes(zone: str, year: int) -> list[tuple[int, int]]:
    """Return the instant and the new offset of each clock change in the n-th 365 days from 1970."""
    changes = []
    for low in range(year * _YEAR, (year + 1) * _YEAR, 5 * DAY_US):
        high, old = low + 5 * DAY_US, _offset(zone, low)
        if _offset(zone, high) != old:
            while high - low > SECOND_US:
                middle = (low + high) // (2 * SECOND_US) * SECOND_US
                low, high = (middle, high) if _offset(zone, middle) == old else (low, middle)
            changes.append((high, _offset(zone, high)))
    return changes
