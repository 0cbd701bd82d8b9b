"""The ensemble's inputs. Each is read from the row's own run, so runs never affect each other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.inputs import DAY, SITE, Runs, Wind
from windledger.forecast.storage import storable

_YEAR = 365.25 * DAY
# No weather model reaches further; a longer run is several runs joined, and its lead means nothing.
_LONGEST_REAL_LEAD_H = 16 * 24
_CALM_MS = 0.1


class Group(IntEnum):
    """Kinds of feature, which the learners trust to different degrees."""

    SPEED = 0  # many near copies of the site's wind speed
    SETTING = 1  # direction, hour and lead: few, and each of its own
    CONTEXT = 2  # other points and variables: weak evidence, easily overfitted


_Feature = tuple[Group, FloatArray]


@storable
@dataclass(frozen=True)
class Features:
    """Which of the optional inputs the training data can support."""

    lead: bool
    season: bool
    availability: bool

    @classmethod
    def learn(cls, runs: Runs) -> "Features":
        return cls(
            lead=has_real_leads(runs),
            season=len(np.unique(runs.valid // DAY)) >= 330,
            availability=bool(np.mean(runs.availability < 1.0) > 0.02),
        )

    def __call__(self, runs: Runs) -> tuple[FloatArray, IntArray]:
        """Return the feature matrix and each column's group."""
        found = [*self._timing(runs), *_hub_wind(runs), *_other_heights(runs), *_context(runs)]
        if self.availability:
            found.append((Group.CONTEXT, runs.availability))
        return np.column_stack([x for _, x in found]), np.array([group for group, _ in found])

    def _timing(self, runs: Runs) -> Iterator[_Feature]:
        cycles = [(Group.SETTING, DAY), (Group.SETTING, DAY / 2)]
        for group, period in cycles + [(Group.CONTEXT, _YEAR)] * self.season:
            angle = 2 * np.pi * (runs.valid % period) / period
            yield from ((group, np.sin(angle)), (group, np.cos(angle)))
        if self.lead:
            yield Group.SETTING, runs.lead_h


def has_real_leads(runs: Runs) -> bool:
    """Tell whether these are single runs of a weather model, whose error grows with lead."""
    return bool(np.abs(runs.lead_h).max() <= _LONGEST_REAL_LEAD_H)


def around(runs: Runs, series: FloatArray, hours: Iterable[int]) -> FloatArray:
    """Return a series at each of `hours` from the row, one row of the result for each."""
    return np.array([runs.shifted(series, offset) for offset in hours])


def _vector(runs: Runs, wind: Wind) -> Iterator[_Feature]:
    speed = runs.speed(wind)
    yield Group.SPEED, speed
    for component in runs.values[:, [wind.u, wind.v]].T:
        yield from ((Group.SETTING, component), (Group.SETTING, component / (speed + _CALM_MS)))


def _hub_wind(runs: Runs) -> Iterator[_Feature]:
    """The wind and its course: a weather model is often right about a change but not its hour."""
    wind = runs.layout.winds[0]
    yield from _vector(runs, wind)
    course = around(runs, runs.speed(wind), range(-12, 13))
    for offset in (-6, -4, -3, -2, -1, 1, 2, 3, 4, 6):
        yield Group.SPEED, course[12 + offset]
    for first, last in ((-1, 1), (-2, 2), (-4, 4), (-12, 12), (-12, -6), (6, 12)):
        yield Group.SPEED, course[12 + first : 13 + last].mean(axis=0)
    yield Group.SPEED, course[9:16].std(axis=0)
    u, v = runs.site_wind.T
    # Twice the angle: wakes along a row of turbines are alike from both ends.
    for product in (u * u - v * v, 2 * u * v):
        yield Group.SETTING, product / (u * u + v * v + _CALM_MS)
    for shifted in (*around(runs, u, (-3, 3)), *around(runs, v, (-3, 3))):
        yield Group.SPEED, shifted


def _other_heights(runs: Runs) -> Iterator[_Feature]:
    """Shear and veer, which tell how stable the air is."""
    hub_u, hub_v = runs.site_wind.T
    hub = np.hypot(hub_u, hub_v)
    for wind in runs.layout.winds[1:]:
        if wind.point == SITE:
            speed = runs.speed(wind)
            turn = runs.values[:, wind.u] * hub_v - runs.values[:, wind.v] * hub_u
            yield from _vector(runs, wind)
            yield from ((Group.SPEED, shifted) for shifted in around(runs, speed, (-1, 1)))
            yield from ((Group.SPEED, speed / (hub + 0.5)), (Group.SPEED, turn / (speed * hub + 1)))


def _context(runs: Runs) -> Iterator[_Feature]:
    layout, seen = runs.layout, {SITE}
    for wind in layout.winds:
        if wind.point not in seen:
            seen.add(wind.point)
            yield Group.CONTEXT, around(runs, runs.speed(wind), (-1, 0, 1)).mean(axis=0)
            yield from ((Group.CONTEXT, runs.values[:, column]) for column in (wind.u, wind.v))
    for column, point in enumerate(layout.points):
        if point == SITE and not layout.is_wind[column]:
            before, now, after = around(runs, runs.values[:, column], (-3, 0, 3))
            yield from ((Group.CONTEXT, now), (Group.CONTEXT, after - before))
