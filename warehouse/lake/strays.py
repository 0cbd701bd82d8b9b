"""Tell a feed's real beginning and end from stray timestamps, such as those of a reset clock.

This is clustering in one dimension: timestamps are split into *bursts* at long gaps, and small
bursts before the first large one or after the last are stray. Times are microseconds since 1970.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from windledger.arrays import IntArray
from windledger.timegrid import DAY_US, HOUR_US

# All are judgements.
GAP_US = 3 * DAY_US  # a few records before a weekend's outage are still the beginning
SPARSE_GAP_US = 180 * DAY_US  # for event logs, which may well be empty for months
_MOST_STRAY = 48  # timestamps: a third of a day, so that one daily file is always real
_MOST_STRAY_HOURS = 6  # at the end, where a feed that resumes has to wait until it has more
_GAP_AHEAD_US = 2 * HOUR_US  # a feed in the wrong time zone runs into the future without a gap


class Burst(NamedTuple):
    """Timestamps with no long gap between them."""

    first: int
    last: int
    size: int

    @property
    def is_large(self) -> bool:
        """Whether it is too large to be stray."""
        return self.size > _MOST_STRAY


def bursts_of(times: IntArray) -> list[Burst]:
    """Split distinct timestamps in rising order at gaps of over `GAP_US`."""
    parts = np.split(times, np.flatnonzero(np.diff(times) > GAP_US) + 1)
    return [Burst(int(part[0]), int(part[-1]), len(part)) for part in parts]


def joined(bursts: Iterable[Burst], gap_us: int = GAP_US) -> list[Burst]:
    """Return bursts in order, with those that are within a gap of each other as one."""
    found: list[Burst] = []
    for burst in sorted(bursts):
        if found and burst.first - found[-1].last <= gap_us:
            before = found.pop()
            burst = Burst(before.first, max(before.last, burst.last), before.size + burst.size)
        found.append(burst)
    return found


def beginnings(bursts: Mapping[str, Sequence[Burst]]) -> dict[str, int]:
    """Return the first real timestamp of each turbine or mast that has one, given its bursts.

    One with no large burst yet is judged by the others' beginning, or else as a sparse log is.
    """
    large = {name: [b.first for b in own if b.is_large] for name, own in bursts.items()}
    found = {name: firsts[0] for name, firsts in large.items() if firsts}
    every = [burst for own in bursts.values() for burst in own]
    earliest = min(found.values()) - GAP_US if found else sparse_beginning(every, None)
    for name in bursts.keys() - found.keys():
        if firsts := [burst.first for burst in bursts[name] if burst.last >= earliest]:
            found[name] = firsts[0]
    return found


def sparse_beginning(bursts: Sequence[Burst], anchor: int | None) -> int:
    """Return where a sparse log begins: with its first large burst, or one that reaches `anchor`.

    That is a time known to be real, by default the log's last.
    """
    anchor = max((burst.last for burst in bursts), default=0) if anchor is None else anchor
    merged = joined([*bursts, Burst(anchor, anchor, 0)], SPARSE_GAP_US)
    return next(burst.first for burst in merged if burst.is_large or burst.last >= anchor)


def stray_end(hours: IntArray, now: int) -> int | None:
    """Return the first of the stray hours that end a feed, given its last hours with records."""
    longest = np.where(hours[1:] > now, _GAP_AHEAD_US, GAP_US)
    starts = np.flatnonzero(np.diff(hours) > longest) + 1
    large = np.flatnonzero(np.diff([0, *starts, len(hours)]) > _MOST_STRAY_HOURS)
    return int(hours[starts[large[-1]]]) if len(large) and large[-1] < len(starts) else None
