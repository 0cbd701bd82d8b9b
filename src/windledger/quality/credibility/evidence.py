"""What the checks share: the state of a review, and the CUSUM that weighs and dates evidence.

A check scores each record: above zero where it speaks for a fault, below where it speaks against.
The cumulative sum of the scores (Page's CUSUM) opens a period once it passes a threshold, and the
same sum with its sign turned closes it. The thresholds that open one are those of the expectation
suite, `schemas/suites.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.quality.credibility.grids import SignalGrid
from windledger.quality.credibility.periods import OPEN, Channel, Check, Misreading, SuspectPeriod
from windledger.schemas.fleet import Turbine
from windledger.schemas.suites import PERIOD_SUITE
from windledger.stats import last_marked
from windledger.timegrid import DAY_US, INTERVAL_US, INTERVALS_PER_DAY

WINDOW_DAYS = 3
"""How long evidence adds up, today included. A judgement: it spans most calms."""

_FIRST_YEAR = 365 * DAY_US  # the default length of a reference period
_REMEMBERED = 7 * INTERVALS_PER_DAY  # records; a judgement of how much of the past sets a level


@dataclass
class Past:
    """All that one day's review hands to the next. Its keys are a channel's fields, joined."""

    periods: list[SuspectPeriod] = field(default_factory=list)
    first_seen: dict[str, int] = field(default_factory=dict)
    doubted: list[str] = field(default_factory=list)
    """The channels that have ever had a period."""
    levels: dict[str, list[list[float]]] = field(default_factory=dict)
    """The running means that a check has learned from credible records, and their weights."""
    strongest: dict[str, float] = field(default_factory=dict)
    """The largest value of each of the suite's metrics, on the days of the latest review."""


def bound(metric: str) -> float:
    """Return the most evidence that the suite lets pass."""
    return next(check.at_most or 0.0 for check in PERIOD_SUITE if check.metric == metric)


class RunningMeans:
    """Means of the latest credible records of some channels, in a matrix of (channel, column)."""

    def __init__(self, past: Past, channels: Sequence[Channel], columns: int = 1) -> None:
        self._past, self._keys = past, ["/".join(channel) for channel in channels]
        stored = [past.levels.get(key, [[0.0] * columns] * 2) for key in self._keys]
        self.mean, self.weight = np.array(stored).reshape(-1, 2, columns).transpose(1, 0, 2)

    def add(self, total: FloatArray, count: IntArray) -> None:
        """Take in a day's sums. A mean fades only as new records come, and not with time."""
        self.mean += (total - count * self.mean) / np.maximum(self.weight + count, 1)
        self.weight = np.minimum(self.weight + count, _REMEMBERED)

    def save(self) -> None:
        """Store the means in the past that they came from."""
        for key, mean, weight in zip(self._keys, self.mean, self.weight, strict=True):
            if weight.any():
                self._past.levels[key] = [mean.tolist(), weight.tolist()]


class Review:
    """A plant's channels, their suspect periods so far, and the day that is being judged."""

    def __init__(
        self,
        grids: Mapping[str, SignalGrid],
        origin: int,
        turbines: Mapping[str, Turbine],
        misreadings: Mapping[tuple[str, str], Sequence[Misreading]],
        past: Past,
    ) -> None:
        self.grids, self.turbines, self.misreadings, self.past = grids, turbines, misreadings, past
        self.today = slice(0, 0)
        self._origin, past.strongest = origin, {}
        self._rows = {c: row for grid in grids.values() for row, c in enumerate(grid.channels)}
        self._periods: dict[Channel, list[SuspectPeriod]] = {}
        for channel in self._rows:
            first = int(np.argmax(~np.isnan(self.values(channel))))
            past.first_seen.setdefault("/".join(channel), self.time(first))
        for period in past.periods:
            if period.check != "fill":
                self._periods.setdefault(period.channel, []).append(period)
                self._mark(period)

    def erase_fills(self) -> None:
        """Blank the filled values, which unlike misread ones hold no evidence at all."""
        for period in self.past.periods:
            if period.check == "fill" and period.channel in self:
                self.values(period.channel)[self.slot(period.found) : self.slot(period.end)] = (
                    np.nan
                )

    def __contains__(self, channel: Channel) -> bool:
        return channel in self._rows

    def time(self, slot: int) -> int:
        """Return a slot's start in microseconds since 1970."""
        return self._origin + int(slot) * INTERVAL_US

    def slot(self, time: int) -> int:
        """Return the slot of an instant, or 0 for an earlier one."""
        return max((time - self._origin) // INTERVAL_US, 0)

    def values(self, channel: Channel) -> FloatArray:
        """Return a channel's values, credible or not."""
        values: FloatArray = self.grids[channel.signal].values[self._rows[channel]]
        return values

    def usable(self, channel: Channel, slots: slice) -> FloatArray:
        """Return a channel's credible values in some slots."""
        credible = self.grids[channel.signal].credible[self._rows[channel], slots]
        return np.where(credible, self.values(channel)[slots], np.nan)

    def matrix(self, channels: Sequence[Channel], slots: slice) -> FloatArray:
        """Return the credible values of channels of one signal. One that is not held is NaN."""
        if not channels or not (grid := self.grids.get(channels[0].signal)):
            return np.full((len(channels), slots.stop - slots.start), np.nan)
        rows = np.array([self._rows.get(channel, -1) for channel in channels])
        return np.where(rows[:, None] >= 0, grid.usable(slots)[rows], np.nan)

    def window(self, channel: Channel | None = None, days: int = WINDOW_DAYS) -> slice:
        """Return the latest days, from the end of the channel's last period."""
        ends = [p.end for p in (self._periods.get(channel, ()) if channel else ()) if p.end < OPEN]
        start = max([self.today.start - (days - 1) * INTERVALS_PER_DAY, 0, *map(self.slot, ends)])
        return slice(min(start, self.today.stop), self.today.stop)

    def since(self, period: SuspectPeriod, days: int = WINDOW_DAYS) -> slice:
        """Return the latest days, from the last record that confirmed a period."""
        start = max(self.window(period.channel, days).start, self.slot(period.confirmed) - 1)
        return slice(start, self.today.stop)

    def first_slot(self, channel: Channel) -> int | None:
        """Return the slot of a channel's first record ever, if the grid reaches back to it."""
        first = self.past.first_seen["/".join(channel)]
        return self.slot(first) if first >= self._origin else None

    def is_open(self, channel: Channel) -> bool:
        """Tell whether a channel is in a period that has not ended."""
        return any(period.end == OPEN for period in self._periods.get(channel, ()))

    def ongoing(self, check: Check) -> list[SuspectPeriod]:
        """Return a check's open periods, on channels that the grid holds."""
        return [
            p for p in self.past.periods if (p.check, p.end) == (check, OPEN) and p.channel in self
        ]

    def fails(self, metric: str, value: float) -> bool:
        """Note some evidence, and tell whether it exceeds the suite's bound.

        The next check must know at once what to distrust, so it cannot await the suite's own run.
        """
        self.past.strongest[metric] = max(self.past.strongest.get(metric, 0.0), float(value))
        return bool(value > bound(metric))

    def open(
        self, channel: Channel, check: Check, changed: int, confirmed: int, **facts: Any
    ) -> SuspectPeriod:
        """Begin a period. `changed` and `confirmed` are slots."""
        found = self.time(max(changed, self.today.start))
        period = SuspectPeriod(
            channel, check, self.time(changed), found, self.time(confirmed), **facts
        )
        period.from_first_record = int(changed) == self.first_slot(channel)
        self.past.periods.append(period)
        self.past.doubted = sorted({*self.past.doubted, "/".join(channel)})
        self._periods.setdefault(channel, []).append(period)
        self._mark(period)
        return period

    def is_new(self, channel: Channel) -> bool:
        """Tell whether a channel is in its first year, and has had no period so far."""
        key = "/".join(channel)
        age = self.time(self.today.stop) - self.past.first_seen[key]
        return age < _FIRST_YEAR and key not in self.past.doubted

    def add_first_period(self, channel: Channel, end: int, **facts: Any) -> None:
        """Add a period of another unit, from a channel's first record up to a slot."""
        period = self.open(channel, "unit", 0, end, **facts)
        period.changed = period.found = self.past.first_seen["/".join(channel)]
        period.from_first_record = True
        self.close(period, end)

    def close(self, period: SuspectPeriod, slot: int) -> None:
        """End a period at a slot, or at the start of today if that is later."""
        slot = max(slot, self.slot(period.changed) + 1)
        end = self.time(max(slot, self.today.start, self.slot(period.found) + 1))
        grid = self.grids[period.channel.signal]
        grid.credible[self._rows[period.channel], self.slot(end) :] = True
        period.end, period.changed_back = end, self.time(slot)
        for each in self._periods[period.channel]:
            self._mark(each)

    def _mark(self, period: SuspectPeriod) -> None:
        """Keep the checks from trusting a period's values, back to the change itself."""
        if period.channel in self:
            grid, row = self.grids[period.channel.signal], self._rows[period.channel]
            slots = slice(self.slot(period.changed), self.slot(period.end))
            grid.credible[row, slots] = False


def strongest_runs(scores: FloatArray, today: int) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the start, stop and sum of each row's highest-scoring run that ends from `today` on.

    `scores` is (hypothesis, slot). A run neither starts nor ends with scores of zero.
    """
    sums = np.concatenate([np.zeros((len(scores), 1)), np.cumsum(scores, axis=1)], axis=1)
    gains = sums - np.minimum.accumulate(sums, axis=1)
    first = max(today, 0) + 1
    rising = np.where(scores[:, first - 1 :] > 0, gains[:, first:], 0)
    stops = first + np.argmax(rising, axis=1)
    at_floor = (gains == 0) & (np.arange(sums.shape[1]) <= stops[:, None])
    starts = sums.shape[1] - 1 - np.argmax(at_floor[:, ::-1], axis=1)
    return starts, stops, rising.max(axis=1)


def previous(values: FloatArray) -> FloatArray:
    """Return for each slot the last known value before it."""
    last = np.append(-1, last_marked(~np.isnan(values))[:-1])
    return np.where(last >= 0, values[last], np.nan)


def change_point(scores: FloatArray, steps: FloatArray, stop: int) -> int:
    """Return the slot from which the scores up to `stop` sum highest, with `steps` as a bonus.

    Records that fit either way leave a range of dates. `steps` settles it: it is high where the
    series jumps as the fault would make it, and NaN where there is no record.
    """
    sums = np.cumsum(scores[:stop][::-1])[::-1]
    return int(np.argmax(sums + np.nan_to_num(steps[:stop], nan=-np.inf)))


def correlation(a: FloatArray, b: FloatArray) -> float:
    """Return Pearson's correlation over the slots that both have, or 0 where it is undefined."""
    both = ~np.isnan(a + b)
    if both.sum() < 3:
        return 0.0
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    return float(a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-12))
