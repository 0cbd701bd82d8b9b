"""Runs of consecutive records, as far as they are known by the end of each local day.

Every rule that looks ahead does so through this module. It never looks past midnight, so a day's
states do not change when the next day arrives.
"""

from collections.abc import Sequence

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray


class Days:
    """The local days of a regular 10-minute grid, given by their numbers of slots."""

    def __init__(self, lengths: Sequence[int] | IntArray) -> None:
        self.lengths: IntArray = np.asarray(lengths, np.int64)
        self.ends: IntArray = np.cumsum(self.lengths)
        self.starts: IntArray = self.ends - self.lengths
        self.size = int(self.lengths.sum())
        self.slots: IntArray = np.arange(self.size)
        self.end_of: IntArray = np.repeat(self.ends, self.lengths)
        self._goes_on: BoolArray = self.end_of > self.slots + 1

    def nowhere(self) -> BoolArray:
        """Return a mask that marks no slot."""
        return np.zeros(self.size, bool)

    def before(self, mask: BoolArray) -> BoolArray:
        """Mark the slots whose next slot is marked and on the same day."""
        marked: BoolArray = np.append(mask[1:], False)
        return marked & self._goes_on

    def beside(self, mask: BoolArray) -> BoolArray:
        """Mark the slots that are next to a marked one."""
        return self.before(mask) | after(mask)

    def latest(self, mask: BoolArray) -> IntArray:
        """Return the last marked slot up to each slot, or -1."""
        return np.maximum.accumulate((self.slots + 1) * mask) - 1

    def since(self, on: BoolArray, off: BoolArray) -> BoolArray:
        """Mark the slots from each `on` up to the next `off`. A slot that is both is off."""
        return self.latest(on) > self.latest(off) if on.any() else self.nowhere()

    def until(self, on: BoolArray, off: BoolArray) -> BoolArray:
        """Mark the slots from which an `on` comes that day, and sooner than any `off`."""
        return self.since((on & ~off)[::-1], (off | (~self._goes_on & ~on))[::-1])[::-1]

    def tally(self, run: BoolArray, counted: BoolArray | None = None) -> IntArray:
        """Give each slot of a run the run's length, or its number of `counted` slots."""
        tallies = np.zeros(self.size, np.int64)
        slots = np.flatnonzero(run)
        if not len(slots):
            return tallies
        edges = np.concatenate([[0], np.flatnonzero(slots[1:] - slots[:-1] > 1) + 1, [len(slots)]])
        sizes = edges[1:] - edges[:-1]
        first = np.repeat(edges[:-1], sizes)
        midnight = self.slots[: len(slots)] + self.end_of[slots] - slots
        last = np.minimum(np.repeat(edges[1:], sizes), midnight)
        if counted is None:
            tallies[slots] = last - first
        else:
            total = np.concatenate([[0], np.cumsum(counted[slots])])
            tallies[slots] = total[last] - total[first]
        return tallies

    def lasting(self, run: BoolArray, length: int) -> BoolArray:
        """Mark the slots of runs that reach a length."""
        if not streak(run, min(length, 4)).any():
            return self.nowhere()
        return self.tally(run) >= length


def after(mask: BoolArray) -> BoolArray:
    """Mark the slots whose previous slot is marked."""
    return np.concatenate([[False], mask[:-1]])


def streak(mask: BoolArray, length: int) -> BoolArray:
    """Mark the slots that end `length` marked slots in a row."""
    held, covered = mask.copy(), 1
    while covered < length:
        step = min(covered, length - covered)
        held[step:] &= held[:-step].copy()
        held[:step] = False
        covered += step
    return held


def steps(values: FloatArray) -> FloatArray:
    """Return how far each value is from the one before it. The first has NaN."""
    distance = np.full(len(values), np.nan)
    np.subtract(values[1:], values[:-1], out=distance[1:])
    np.abs(distance, out=distance)
    return distance


def repeats(values: FloatArray) -> BoolArray:
    """Mark the values that equal the one before them."""
    return np.concatenate([[False], values[1:] == values[:-1]])
