"""The ensemble's features. Each is read from the row's own run, so runs never affect each other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.inputs import Runs, Wind
from windledger.forecast.storage import storable
from windledger.schemas.names import SITE
from windledger.timegrid import DAY_S

_YEAR = 365.25 * DAY_S
# No weather model reaches further; a longer run is several runs joined, and its lead means nothing.
_LONGEST_REAL_LEAD_H = 16 * 24
_CALM_MS = 0.1  # keeps a direction's sine and cosine finite in a calm

# Kinds of feature, each with its own input noise and kernel weight in `stack`.
_SPEED = 0  # many near copies of the site's wind speed
_SETTING = 1  # direction, hour and lead: few, and independent of each other
_CONTEXT = 2  # other points and variables: weak evidence, easily overfitted

_Feature = tuple[int, FloatArray]  # its kind, and a value for each row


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
            season=len(np.unique(runs.valid // DAY_S)) >= 330,
            availability=bool(np.mean(runs.availability < 1.0) > 0.02),
        )

    def __call__(self, runs: Runs) -> tuple[FloatArray, IntArray]:
        """Return the features (rows × n) and each column's kind."""
        found = [*self._timing(runs), *_hub_wind(runs), *_other_heights(runs), *_context(runs)]
        if self.availability:
            found.append((_CONTEXT, runs.availability))
        return np.column_stack([x for _, x in found]), np.array([kind for kind, _ in found])

    def _timing(self, runs: Runs) -> Iterator[_Feature]:
        cycles = [(_SETTING, DAY_S), (_SETTING, DAY_S / 2)]
        for kind, period in cycles + [(_CONTEXT, _YEAR)] * self.season:
            angle = 2 * np.pi * (runs.valid % period) / period
            yield from ((kind, np.sin(angle)), (kind, np.cos(angle)))
        if self.lead:
            yield _SETTING, runs.lead_h


def has_real_leads(runs: Runs) -> bool:
    """Tell whether these are single runs of a weather model, whose error grows with lead."""
    return bool(np.abs(runs.lead_h).max() <= _LONGEST_REAL_LEAD_H)


def around(runs: Runs, series: FloatArray, hours: Iterable[int]) -> FloatArray:
    """Return a series at each of `hours` from the row, one row of the result for each."""
    return np.array([runs.shifted(series, offset) for offset in hours])


def _vector(runs: Runs, wind: Wind) -> Iterator[_Feature]:
    speed = runs.speed(wind)
    yield _SPEED, speed
    for component in runs.values[:, [wind.u, wind.v]].T:
        yield from ((_SETTING, component), (_SETTING, component / (speed + _CALM_MS)))


def _hub_wind(runs: Runs) -> Iterator[_Feature]:
    """Yield the wind with lags and leads, as a weather model often mistimes a change."""
    wind = runs.layout.winds[0]
    yield from _vector(runs, wind)
    lagged = around(runs, runs.speed(wind), range(-12, 13))
    for offset in (-6, -4, -3, -2, -1, 1, 2, 3, 4, 6):
        yield _SPEED, lagged[12 + offset]
    for first, last in ((-1, 1), (-2, 2), (-4, 4), (-12, 12), (-12, -6), (6, 12)):
        yield _SPEED, lagged[12 + first : 13 + last].mean(axis=0)
    yield _SPEED, lagged[9:16].std(axis=0)
    u, v = runs.site_wind.T
    # Twice the angle: wakes along a row of turbines are alike from both ends.
    for product in (u * u - v * v, 2 * u * v):
        yield _SETTING, product / (u * u + v * v + _CALM_MS)
    for shifted in (*around(runs, u, (-3, 3)), *around(runs, v, (-3, 3))):
        yield _SPEED, shifted


def _other_heights(runs: Runs) -> Iterator[_Feature]:
    """Yield shear and veer, which tell how stable the air is."""
    hub_u, hub_v = runs.site_wind.T
    hub = np.hypot(hub_u, hub_v)
    for wind in runs.layout.winds[1:]:
        if wind.point == SITE:
            speed = runs.speed(wind)
            turn = runs.values[:, wind.u] * hub_v - runs.values[:, wind.v] * hub_u
            yield from _vector(runs, wind)
            yield from ((_SPEED, shifted) for shifted in around(runs, speed, (-1, 1)))
            yield from ((_SPEED, speed / (hub + 0.5)), (_SPEED, turn / (speed * hub + 1)))


def _context(runs: Runs) -> Iterator[_Feature]:
    layout, seen = runs.layout, {SITE}
    for wind in layout.winds:
        if wind.point not in seen:
            seen.add(wind.point)
            yield _CONTEXT, around(runs, runs.speed(wind), (-1, 0, 1)).mean(axis=0)
            yield from ((_CONTEXT, runs.values[:, column]) for column in (wind.u, wind.v))
    for column, point in enumerate(layout.points):
        if point == SITE and not layout.is_wind[column]:
            before, now, after = around(runs, runs.values[:, column], (-3, 0, 3))
            yield from ((_CONTEXT, now), (_CONTEXT, after - before))
