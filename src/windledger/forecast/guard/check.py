"""The input guard: finds faulty weather inputs and replaces them before a model sees them.

A step in one variable of the weather model ruined five days of forecasts at Aura Mirim (section
3.4 of that paper). Here such an input is set aside and rebuilt from the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.forecast.errors import ForecastError
from windledger.forecast.guard import faults
from windledger.forecast.guard.repair import bridge_gaps, impute, undo_steps
from windledger.forecast.guard.training_statistics import TrainingStats, without_gross_faults
from windledger.forecast.inputs import ColumnLayout, Runs
from windledger.forecast.storage import storable
from windledger.schemas.names import SITE

_MOST_NAMED = 4  # inputs that the findings name, for each kind of fault


@dataclass(frozen=True)
class CheckedRuns:
    """Weather runs with every fault and gap filled, and a sentence for each fault."""

    runs: Runs
    trust: FloatArray  # for each row, from 1 (the site's wind is known) to 0 (climatology)
    findings: list[str]


@storable
@dataclass(frozen=True)
class Guard:
    """The inputs that a model was trained on, and how they behaved."""

    layout: ColumnLayout
    statistics: TrainingStats

    @classmethod
    def learn(cls, runs: Runs) -> "Guard":
        runs = runs.arranged(_usable_columns(runs))
        runs = replace(runs, values=bridge_gaps(runs))
        clean = replace(runs, values=without_gross_faults(runs))
        return cls(runs.layout, TrainingStats.learn(clean))

    def check(self, runs: Runs) -> CheckedRuns:
        given = runs.arranged(self.layout)
        runs, found = given, {}
        for words, test in (
            ("froze", faults.frozen),
            ("jumped or changed unit", faults.jumped),
            ("changed unit", faults.rescaled),
        ):
            found[words] = test(runs, self.statistics) & np.isfinite(runs.values)
            runs = replace(runs, values=np.where(found[words], np.nan, runs.values))
        # A lone bad value is bridged like a gap, but a lasting fault is rebuilt from its first row.
        bridged = np.where(np.isnan(given.values), bridge_gaps(runs), bridge_gaps(runs, hold_h=0))
        runs = replace(runs, values=bridged)
        found["vanished"] = np.isnan(runs.values) & np.isnan(given.values)
        values, variance = impute(runs, self.statistics)
        steps = found["jumped or changed unit"] & np.isnan(runs.values)
        undo_steps(given, self.statistics, steps, values, variance)
        trust = self._trust(variance)
        findings = [text for item in found.items() for text in self._describe(*item)]
        if (trust == 0).any():
            extent = _extent(trust == 0)
            findings.append(f"No usable wind remains{extent}, so the forecast is climatology.")
        return CheckedRuns(replace(runs, values=values), trust, findings)

    def _trust(self, variance: FloatArray) -> FloatArray:
        """Return the share of the site wind's variance that is known, or 0 where that is low."""
        wind = self.layout.winds[0]
        pair = [wind.u, wind.v]
        unknown = (variance[:, pair] / self.statistics.std[pair] ** 2).max(axis=1)
        return np.where(unknown < 0.6, 1.0 - unknown, 0.0)

    def _describe(self, words: str, mask: BoolArray) -> Iterator[str]:
        columns = np.flatnonzero(mask.any(axis=0))
        named = sorted(columns, key=lambda column: self.layout.points[column] != SITE)
        for column in named[:_MOST_NAMED]:
            name = f"{self.layout.variables[column]} at {self.layout.points[column]}"
            yield f"{name} {words}{_extent(mask[:, column])}."
        if len(columns) > _MOST_NAMED:
            yield f"{len(columns) - _MOST_NAMED} more of the inputs {words}."


def _extent(mask: BoolArray) -> str:
    return "" if mask.all() else f" in {mask.sum()} of {len(mask)} steps"


def _usable_columns(runs: Runs) -> ColumnLayout:
    """Keep the inputs that are there for at least half as long as the site's wind."""
    layout, known = runs.layout, np.isfinite(runs.values)
    counts = np.isfinite(bridge_gaps(runs)).sum(axis=0)
    for wind in layout.winds:
        counts[[wind.u, wind.v]] = counts[[wind.u, wind.v]].min()
    at_site = max((counts[wind.u] for wind in layout.winds if wind.point == SITE), default=0)
    if at_site == 0:
        raise ForecastError(
            f"weather has no wind at the point {SITE!r}. Give u_<height>m_ms and v_<height>m_ms, "
            f"or speed_<height>m_ms and direction_<height>m_deg. It has the points "
            f"{sorted(set(layout.points))} and the variables {sorted(set(layout.variables))}."
        )
    varies = [len(x) and np.ptp(x) > 0 for x in map(np.extract, known.T, runs.values.T)]
    return layout.subset((counts >= at_site / 2) & (layout.is_wind | np.array(varies, dtype=bool)))
