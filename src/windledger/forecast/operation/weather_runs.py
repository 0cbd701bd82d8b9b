"""Selects the weather runs that were available at an issue time, and interpolates them.

Times in arrays are seconds since 1970 UTC.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_seconds, label_codes
from windledger.quality.states.flags import has_label
from windledger.schemas.names import SITE
from windledger.timegrid import DAY_S, HOUR_S

BASES = ("latest_run", "previous_run", "reanalysis", "climatology")
LATEST_RUN, PREVIOUS_RUN, REANALYSIS, CLIMATOLOGY = range(len(BASES))
NO_RUN = -1  # what `epoch_seconds` gives for the NULL issue time of a reanalysis

# Judgements, to suit weather models that run every 3 to 24 hours in steps of up to 6.
LOOK_BACK_S = 7 * DAY_S  # runs are counted this far back, to learn how often they come
LONGEST_GAP_S = 6 * HOUR_S  # values further apart are not interpolated between
_HELD_S = HOUR_S  # beside a longer gap, a value stands for under this long
_SHORTEST_CYCLE_S = 3 * HOUR_S


@dataclass(frozen=True)
class WeatherFeed:
    """A weather source to forecast from. `first` and `last` are run times, or a reanalysis' own."""

    name: str
    delay: timedelta  # from a run's start until it is available
    is_reanalysis: bool
    has_wind: bool
    first: datetime
    last: datetime


def source_spans(weather: pa.Table) -> dict[str, dict[str, Any]]:
    """Return, by source, `has_wind` and the first and last time of its `runs` and `reanalysis`."""
    codes, names = label_codes(weather["source"])
    issued, valid = epoch_seconds(weather["issued_at"]), epoch_seconds(weather["ts"])
    winds = [name for name in label_codes(weather["variable"])[1] if name.startswith("u_")]
    is_wind = has_label(weather["point"], SITE) & has_label(weather["variable"], *winds)
    found = {}
    for code in np.unique(codes):
        own = codes == code
        kinds = {"runs": issued[own & (issued >= 0)], "reanalysis": valid[own & (issued < 0)]}
        spans = {kind: [int(t.min()), int(t.max())] for kind, t in kinds.items() if len(t)}
        found[names[code]] = {**spans, "has_wind": bool(is_wind[own].any())}
    return found


@dataclass(frozen=True)
class KnownWeather:
    """The weather available at one issue time. Each array has one entry for each interval."""

    issued: int
    valid: IntArray
    values: dict[tuple[str, str], FloatArray]  # by point and variable
    run: IntArray  # the start of the run used, or NO_RUN
    basis: IntArray  # an index into BASES
    is_late: bool = False  # a newer run was overdue

    def rows(self, keep: BoolArray) -> "KnownWeather":
        """Return some of the intervals."""
        values = {key: column[keep] for key, column in self.values.items()}
        valid, run, basis = self.valid[keep], self.run[keep], self.basis[keep]
        return replace(self, valid=valid, values=values, run=run, basis=basis)

    def joined(self, source: str, other: "KnownWeather") -> "KnownWeather":
        """Return this weather with another source's as extra points."""
        extra = {(f"{source}/{point}", name): v for (point, name), v in other.values.items()}
        return replace(self, values=self.values | extra)


class WeatherArchive:
    """One source's rows of the weather table, grouped by run."""

    def __init__(self, rows: pa.Table, delay: timedelta) -> None:
        (point, points), (variable, names) = (label_codes(rows[c]) for c in ("point", "variable"))
        issued, valid = epoch_seconds(rows["issued_at"]), epoch_seconds(rows["ts"])
        self._inputs = [(place, name) for place in points for name in names]
        self._delay = int(delay.total_seconds())
        order = np.argsort(issued, kind="stable")
        self._runs, starts = np.unique(issued[order], return_index=True)
        self._rows = dict(zip(self._runs.tolist(), np.split(order, starts)[1:], strict=True))
        self._column = point * len(names) + variable
        self._valid, self._value = valid, rows["value"].to_numpy()
        self._ends = np.maximum.reduceat(valid[order], starts)
        self._tables: dict[int, tuple[IntArray, FloatArray]] = {}
        place = {key: number for number, key in enumerate(self._inputs)}
        self._site_winds = [
            [number, place[point, f"v{name[1:]}"]]
            for (point, name), number in place.items()
            if point == SITE and name.startswith("u_") and (point, f"v{name[1:]}") in place
        ]

    def known_at(
        self,
        issued: int,
        valid: IntArray,
        step_s: int,
        stand_in: bool,
        faulty: Collection[int] = (),
    ) -> KnownWeather:
        """Return the weather at the middle of each interval, since power is an interval's mean.

        Each interval takes the newest run that was available and has the site's wind for it.
        `faulty` runs are passed over. With `stand_in`, the reanalysis serves instead.
        """
        middle = valid + step_s // 2
        usable = (self._runs != NO_RUN) & (self._runs + self._delay <= issued)
        chosen = self._runs == NO_RUN if stand_in else usable & ~np.isin(self._runs, [*faulty])
        values = np.full((len(valid), len(self._inputs)), np.nan)
        run, lacking = np.full(len(valid), NO_RUN), np.ones(len(valid), bool)
        for number in np.flatnonzero(chosen & (self._ends + _HELD_S > middle[0]))[::-1]:
            rows = np.flatnonzero(lacking & (middle < self._ends[number] + _HELD_S))
            if len(rows):
                found = _interpolate(*self._table(int(self._runs[number])), middle[rows])
                whole = self._has_wind(found)
                rows = rows[whole]
                values[rows], run[rows], lacking[rows] = found[whole], self._runs[number], False
        late = not stand_in and self._is_late(self._runs[usable], issued)
        latest = (run == self._runs[usable].max(initial=NO_RUN)) & (not late)
        served = REANALYSIS if stand_in else np.where(latest, LATEST_RUN, PREVIOUS_RUN)
        basis = np.where(lacking, CLIMATOLOGY, served)
        known = np.flatnonzero(np.isfinite(values).any(axis=0))
        columns = {self._inputs[column]: values[:, column] for column in known}
        return KnownWeather(issued, valid, columns, run, basis, late)

    def _is_late(self, runs: IntArray, issued: int) -> bool:
        """Tell whether, at the source's usual cycle, a newer run should have been available."""
        recent = runs[runs >= issued - LOOK_BACK_S]
        if not len(recent):
            return True
        cycle = float(np.median(np.diff(recent))) if len(recent) > 1 else DAY_S
        return bool(issued >= recent[-1] + max(cycle, _SHORTEST_CYCLE_S) + self._delay)

    def _has_wind(self, values: FloatArray) -> BoolArray:
        found = np.zeros(len(values), bool)
        for pair in self._site_winds:
            found |= np.isfinite(values[:, pair]).all(axis=1)
        return found

    def _table(self, run: int) -> tuple[IntArray, FloatArray]:
        if run not in self._tables:
            rows = self._rows[run]
            times, place = np.unique(self._valid[rows], return_inverse=True)
            table = np.full((len(times), len(self._inputs)), np.nan)
            table[place, self._column[rows]] = self._value[rows]
            self._tables[run] = times, table
        return self._tables[run]


def _interpolate(times: IntArray, table: FloatArray, at: IntArray) -> FloatArray:
    """Interpolate each column over short gaps, and hold a value for under an hour beside others."""
    known = np.isfinite(table)
    values = _interpolate_rows(times, table, at)
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        rows = known[:, column]
        values[:, column] = _interpolate_rows(times[rows], table[rows, column, None], at)[:, 0]
    return values


def _interpolate_rows(times: IntArray, table: FloatArray, at: IntArray) -> FloatArray:
    after = np.searchsorted(times, at)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)
    since, until, gap = at - times[before], times[after] - at, times[after] - times[before]
    bridged = (gap > 0) & (gap <= LONGEST_GAP_S)
    weight = np.where(bridged, since / np.maximum(gap, 1), np.abs(until) < np.abs(since))[:, None]
    values: FloatArray = (1 - weight) * table[before] + weight * table[after]
    values[~bridged & (np.minimum(np.abs(since), np.abs(until)) >= _HELD_S)] = np.nan
    return values
