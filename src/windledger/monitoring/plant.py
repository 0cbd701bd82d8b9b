"""A plant as monitoring sees it: its calendar, comparators and schedule of baselines.

A *comparator* is what a turbine is measured against: the weather alone, or one neighbour. A
*baseline* is the model of a turbine against one comparator, fitted on the reference period.
Throughout residuals and alerts, a day is a local day, numbered as by `timegrid.to_day_number`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from windledger import timegrid
from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import label_codes
from windledger.quality.substitutes import NEIGHBOURS, Successor
from windledger.schemas.fleet import Turbine
from windledger.timegrid import INTERVAL, from_day_number, local_day, to_day_number

COMPARATORS = 1 + NEIGHBOURS
WEATHER = 0
"""The comparator that is the weather alone. The neighbours follow it, nearest first."""

EARLIEST_DAY, _LATEST_DAY = to_day_number(date.min), to_day_number(date.max)


class ReferenceDays(NamedTuple):
    """A turbine's reference period, both ends included, and the first day that it applies to."""

    start: int
    end: int
    serves_from: int


class ScheduledBaseline(NamedTuple):
    """When one baseline is trained and when it is applied. Pairs of days include both ends."""

    turbine_id: str
    comparator: int
    serves_from: int
    training: tuple[int, int]
    applied: tuple[tuple[int, int], ...]
    batch: str
    """Baselines of one batch are fitted in one job, since they read about the same records."""
    other: str
    """The turbine that is the comparator. For the weather, it is the turbine itself."""

    def applied_in(self, days: range) -> list[tuple[int, int]]:
        """Return the parts of `applied` that fall within some days."""
        cut = [(max(first, days[0]), min(last, days[-1])) for first, last in self.applied]
        return [(first, last) for first, last in cut if first <= last]


@dataclass(frozen=True)
class MonitoredPlant:
    """What residuals and alerts need to know of a plant, besides its records."""

    timezone: str
    rated_kw: Mapping[str, float]
    """By turbine id, as its first type. Arrays hold the turbines in this order."""
    neighbours: Mapping[str, list[str]]
    references: Mapping[str, list[ReferenceDays]]
    """Oldest first, for each turbine that has records."""
    spans: Mapping[str, tuple[datetime, datetime]]
    """The timestamps of the first and the last record of each turbine that has any."""
    as_of: datetime | None
    dated: Mapping[str, Turbine] = field(default_factory=dict)
    """The turbines that change type or retire."""
    successors: Mapping[str, list[Successor]] = field(default_factory=dict)
    """The turbines that take the places of a turbine's retired `neighbours`."""

    def comparators(self, name: str) -> list[tuple[int, str, int]]:
        """Return each comparator's number, its turbine, and the first day that it is that one."""
        first = enumerate([name, *self.neighbours[name]], WEATHER)
        later = [(1 + s.place, s.id, to_day_number(s.since)) for s in self.successors.get(name, ())]
        return [*((number, other, EARLIEST_DAY) for number, other in first), *later]

    def last_day(self, name: str) -> int:
        """Return a turbine's last day in service, which is the last of all unless it retires."""
        retired = self.dated[name].retired if name in self.dated else None
        return to_day_number(retired or date.max)

    def ratings(self, names: list[str], times_us: IntArray) -> FloatArray:
        """Return rated power in kW as turbines by instants, in microseconds since 1970."""
        rated = np.empty((len(names), len(times_us)))
        for row, name in enumerate(names):
            dated = self.dated.get(name)
            rated[row] = (
                dated.rated_kw_at(times_us, self.timezone) if dated else self.rated_kw[name]
            )
        return rated

    @cached_property
    def first_days(self) -> dict[str, int]:
        """The day of each turbine's first record."""
        return {name: self._day(first) for name, (first, _) in self.spans.items()}

    @cached_property
    def last_complete_day(self) -> int:
        """The last day that is over. When every turbine is silent, only `as_of` advances it."""
        latest = max(last for _, last in self.spans.values())
        return self._day(max(latest + INTERVAL, self.as_of or latest)) - 1

    def months(self) -> dict[str, range]:
        """Return the days of each month, up to the later of the last record and complete day."""
        if not self.spans:
            return {}
        last = max(self.last_complete_day, self._day(max(end for _, end in self.spans.values())))
        months = months_of(min(self.first_days.values()), last)
        return {m: range(days_of(m).start, min(days_of(m).stop, last + 1)) for m in months}

    def midnights(self, days: range) -> list[datetime]:
        """Return the first instant of each day, and the first instant after the last."""
        return [timegrid.day_start(from_day_number(d), self.timezone) for d in (*days, days.stop)]

    def schedule(self, groups: Mapping[str, tuple[str, ...]]) -> list[ScheduledBaseline]:
        """Return every baseline of the plant. No batch spans two of the named turbine `groups`."""
        return [
            baseline
            for group, names in groups.items()
            for name in names
            for comparator, other, since in self.comparators(name)
            if name in self.references and other in self.references
            for baseline in self._schedule_pair(name, comparator, other, since, group)
        ]

    def daily_keys(self, days: range) -> dict[str, pa.Array]:
        """Return the key columns of an array of turbines by days, once it is flattened."""
        turbine, day = np.divmod(np.arange(len(self.rated_kw) * len(days)), len(days))
        dates = pa.array((days[0] + day).astype(np.int32), pa.date32())
        return {"turbine_id": pa.array(list(self.rated_kw)).take(turbine), "day": dates}

    def daily_cells(self, table: pa.Table, days: range) -> tuple[BoolArray, IntArray]:
        """Return which rows of a daily table belong in such an array, and their flat indices."""
        turbine = turbine_rows(table["turbine_id"], list(self.rated_kw))
        day = table["day"].cast(pa.int32()).to_numpy() - days[0]
        inside = (turbine >= 0) & (day >= 0) & (day < len(days))
        return inside, turbine[inside] * len(days) + day[inside]

    def _day(self, instant: datetime) -> int:
        return to_day_number(local_day(instant, self.timezone))

    def _schedule_pair(
        self, name: str, comparator: int, other: str, since: int, group: str
    ) -> Iterator[ScheduledBaseline]:
        """Yield a pair's baselines: a new one whenever either turbine restarts its reference."""
        pair = self.references[name], self.references[other]
        firsts = sorted({period.serves_from for periods in pair for period in periods})
        for first, last in zip(firsts, [*(d - 1 for d in firsts[1:]), _LATEST_DAY], strict=True):
            if (last := min(last, self.last_day(name), self.last_day(other))) < first:
                return
            if last < since:
                continue
            own, theirs = ([p for p in periods if p.serves_from <= first][-1] for periods in pair)
            later = max(own, theirs, key=lambda period: (period.end, period.start))
            start, end = max(later.start, first), min(later.end, last)
            # Until the neighbour's reference is over, its curve depends on later days. A turbine
            # that is already monitored must do without it, or its alerts would change in hindsight.
            applied = ((first, min(own.end, last)), *([(end + 1, last)] if end < last else []))
            batch = f"restart-{from_day_number(first)}-{group}"
            if first == EARLIEST_DAY:
                batch = f"first-{from_day_number(start).year}-{group}"
            if since > EARLIEST_DAY:  # it learns on the reference period too, but serves later
                applied = tuple((max(a, since), b) for a, b in applied if b >= since)
                first, batch = max(first, since), f"{batch}-from-{from_day_number(since)}"
            yield ScheduledBaseline(name, comparator, first, (start, end), applied, batch, other)


def days_of(month: str) -> range:
    """Return the days of a `YYYY-MM` month."""
    first, last = timegrid.first_day(month), timegrid.last_day(month)
    return range(to_day_number(first), to_day_number(last) + 1)


def months_of(first: int, last: int) -> list[str]:
    """Return every month from that of one day to that of another."""
    return timegrid.months_between(from_day_number(first), from_day_number(last))


def turbine_rows(labels: pa.ChunkedArray, turbine_ids: list[str]) -> IntArray:
    """Return the position of each row's turbine among `turbine_ids`, or -1."""
    positions = {name: row for row, name in enumerate(turbine_ids)}
    codes, names = label_codes(labels)
    return np.array([positions.get(name, -1) for name in names], np.int64)[codes]
