"""The weather that was known at an issue time, laid onto a product's intervals.

Times are seconds since 1970 UTC.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.inputs import DAY, SITE
from windledger.timegrid import HOUR_S

BASES = ("latest_run", "previous_run", "reanalysis", "climatology")
LATEST_RUN, PREVIOUS_RUN, REANALYSIS, CLIMATOLOGY = range(len(BASES))

NO_RUN = -1
LOOK_BACK = 7 * DAY
"""How far before an issue time runs are counted, to learn how often they come."""
LONGEST_GAP = 6 * HOUR_S
"""Values further apart are not interpolated between."""

_HELD = HOUR_S
_SHORTEST_CYCLE = 3 * HOUR_S

Input = tuple[str, str]  # point and variable


@dataclass(frozen=True)
class KnownWeather:
    """The weather of one issue. `run`, `basis` and each of `values` have one entry an interval."""

    issued: int
    valid: IntArray
    values: dict[Input, FloatArray]
    run: IntArray
    basis: IntArray
    is_late: bool = False

    def rows(self, keep: BoolArray) -> "KnownWeather":
        """Return some of the intervals."""
        values = {key: column[keep] for key, column in self.values.items()}
        valid, run, basis = self.valid[keep], self.run[keep], self.basis[keep]
        return replace(self, valid=valid, values=values, run=run, basis=basis)

    def joined(self, source: str, other: "KnownWeather") -> "KnownWeather":
        """Return this weather with another source's as extra points."""
        extra = {(f"{source}/{point}", name): v for (point, name), v in other.values.items()}
        return replace(self, values=self.values | extra)


class Archive:
    """One source's values. `issued` is `NO_RUN` for a reanalysis, and `column` indexes `inputs`."""

    def __init__(
        self,
        inputs: Sequence[Input],
        column: IntArray,
        issued: IntArray,
        valid: IntArray,
        value: FloatArray,
        delay_s: int = 0,
    ) -> None:
        self._inputs, self._delay = list(inputs), delay_s
        order = np.argsort(issued, kind="stable")
        self._runs, starts = np.unique(issued[order], return_index=True)
        self._rows = dict(zip(self._runs.tolist(), np.split(order, starts)[1:], strict=True))
        self._column, self._valid, self._value = column, valid, value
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
        for number in np.flatnonzero(chosen & (self._ends + _HELD > middle[0]))[::-1]:
            rows = np.flatnonzero(lacking & (middle < self._ends[number] + _HELD))
            if len(rows):
                found = _interpolate(*self._table(int(self._runs[number])), middle[rows])
                whole = self._has_wind(found)
                rows = rows[whole]
                values[rows], run[rows], lacking[rows] = found[whole], self._runs[number], False
        late = not stand_in and self._is_late(self._runs[usable], issued)
        latest = (run == self._runs[usable].max(initial=NO_RUN)) & (not late)
        basis = REANALYSIS if stand_in else np.where(latest, LATEST_RUN, PREVIOUS_RUN)
        columns = {key: v for key, v in zip(self._inputs, values.T, strict=True) if _any_known(v)}
        return KnownWeather(
            issued, valid, columns, run, np.where(lacking, CLIMATOLOGY, basis), late
        )

    def _is_late(self, runs: IntArray, issued: int) -> bool:
        """Tell whether, at the source's usual pace, a newer run should have been available."""
        recent = runs[runs >= issued - LOOK_BACK]
        if not len(recent):
            return True
        cycle = float(np.median(np.diff(recent))) if len(recent) > 1 else DAY
        return bool(issued >= recent[-1] + max(cycle, _SHORTEST_CYCLE) + self._delay)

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


def _any_known(values: FloatArray) -> bool:
    return bool(np.isfinite(values).any())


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
    bridged = (gap > 0) & (gap <= LONGEST_GAP)
    weight = np.where(bridged, since / np.maximum(gap, 1), np.abs(until) < np.abs(since))[:, None]
    values: FloatArray = (1 - weight) * table[before] + weight * table[after]
    values[~bridged & (np.minimum(np.abs(since), np.abs(until)) >= _HELD)] = np.nan
    return values


def stamps(epoch_s: IntArray) -> pd.DatetimeIndex:
    """Return seconds since 1970 as UTC stamps."""
    return pd.DatetimeIndex(epoch_s.astype("datetime64[s]"), tz="UTC")


def weather_frame(
    issues: Sequence[KnownWeather], availability: FloatArray | None = None
) -> pd.DataFrame:
    """Return issues as the long frame that forecasters read, each issue as one run."""
    valid = np.concatenate([issue.valid for issue in issues])
    issued = np.concatenate([np.full(len(issue.valid), issue.issued) for issue in issues])
    inputs = {key for issue in issues for key in issue.values}
    points = sorted({SITE} | {point for point, _ in inputs})
    columns: dict[str, object] = {
        "issued_at": stamps(np.tile(issued, len(points))),
        "valid_at": stamps(np.tile(valid, len(points))),
        "point": pd.Categorical.from_codes(
            np.repeat(np.arange(len(points)), len(valid)), pd.Index(points)
        ),
    }
    blanks = [np.full(len(issue.valid), np.nan) for issue in issues]
    for name in sorted({name for _, name in inputs}):
        columns[name] = np.concatenate(
            [
                issue.values.get((point, name), blank)
                for point in points
                for issue, blank in zip(issues, blanks, strict=True)
            ]
        )
    if availability is not None:
        columns["availability"] = np.tile(availability, len(points))
    return pd.DataFrame(columns)
