"""Test whether a turbine's heading has stepped, from daily differences to its comparators.

A comparator is a neighbour, a mast or the weather. As in wind-up, a level is the circular median of
the wrapped difference. As in FLASC, a step belongs to the turbine whose comparators share it.
"""

from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.quality.direction.headings import circular_median, wrap
from windledger.stats import nan_median, robust_scale

# All are judgements, checked on La Haute Borne, where sound headings wander by up to 8°.
LEAST_STEP_DEG = 10.0
_LEAST_DEGREE_DAYS = 36.0  # size times duration, so that only a large step is taken from one day
_LEAST_SIGMAS = 4.0
_FEWEST_DAYS_BEFORE = 3
_SETTLED_DAYS = 20  # until a comparator has this many, its scatter is drawn towards the usual one
_USUAL_SCATTER_DEG, _LEAST_SCATTER_DEG = 3.0, 1.5  # of daily differences to a neighbour or a mast
_USUAL_WEATHER_SCATTER_DEG = 10.0
_SLOW_VARIANCE = (
    0.15  # the share of the daily variance that lasts for weeks, and never averages out
)
_AGREEING_DAYS = 0.75
# Terrain and wakes turn the wind by sector, so a day is also held against days of like direction.
_LIKE_DEG, _LIKE_DAYS, _FEWEST_LIKE_DAYS = 30.0, 5, 2
_LEAST_SHARE_BY_SECTOR = 0.75  # of the step
_MOST_TERRAIN_DEG, _MOST_WEATHER_TERRAIN_DEG = 35.0, 70.0
# A weather model errs in one way for days on end, so alone it needs more.
LEAST_WEATHER_STEP_DEG, _FEWEST_WEATHER_DAYS, _LEAST_WEATHER_SIGMAS = 20.0, 4, 5.0


@dataclass(frozen=True)
class Candidate:
    """A step that the latest days of a turbine's history show."""

    days: int
    """How many of them lie after it."""
    size_deg: float
    votes: FloatArray
    """Each comparator's, from −1 for no step to 1 for this step; NaN if it has no data."""


def nearby_step(history: FloatArray, headings: FloatArray, longest: int) -> Candidate | None:
    """Return the step that neighbours and masts show in up to `longest` days, if there is one.

    `history` is (comparator, day), with the weather last, and `headings` has each day's own. A vote
    is a log-likelihood ratio in which both terms are capped, so a comparator that itself has
    stepped counts once or abstains.
    """
    if not (days := _likeliest_length(history[:-1], longest)):
        return None
    steps, errors = step_sizes(history, days)
    if not len(known := np.flatnonzero(~np.isnan(steps[:-1]))):
        return None
    # The comparator that is nearest to all others stands for them. Of two, the weather picks one.
    apart = np.abs(wrap(steps[known, None] - steps[known])).sum(axis=1)
    apart += np.nan_to_num(np.abs(wrap(steps[known] - steps[-1]))) / 1000
    typical = steps[known[np.argmin(apart)]]
    agreeing = known[np.abs(wrap(steps[known] - typical)) < abs(typical) / 2]
    if not len(agreeing):
        return None
    size, error = float(circular_median(steps[agreeing])), float(nan_median(errors[agreeing]))
    if abs(size) < max(LEAST_STEP_DEG, _LEAST_DEGREE_DAYS / days, _LEAST_SIGMAS * error):
        return None
    if not _persists(history[agreeing], days, size):
        return None
    if abs(size) < _MOST_TERRAIN_DEG and not _holds_by_sector(
        history[agreeing], headings, days, size
    ):
        return None
    # A large step is never matched to the degree, least of all on the day that it happens.
    without, given = np.minimum(
        np.array([steps / errors, wrap(steps - size) / np.maximum(errors, abs(size) / 10)]) ** 2,
        _LEAST_SIGMAS**2,
    )
    return Candidate(days, size, (without - given) / _LEAST_SIGMAS**2)


def weather_step(history: FloatArray, headings: FloatArray, longest: int) -> Candidate | None:
    """Return the step that the weather alone shows beyond doubt, if there is one."""
    if (days := _likeliest_length(history[-1:], longest)) < _FEWEST_WEATHER_DAYS:
        return None
    size, error = (float(values[-1]) for values in step_sizes(history, days))
    enough = np.count_nonzero(~np.isnan(history[-1, -days:])) >= _FEWEST_WEATHER_DAYS
    clear = abs(size) >= max(LEAST_WEATHER_STEP_DEG, _LEAST_WEATHER_SIGMAS * error)
    if not (enough and clear and _persists(history[-1:], days, size)):
        return None
    if abs(size) < _MOST_WEATHER_TERRAIN_DEG and not _holds_by_sector(
        history[-1:], headings, days, size
    ):
        return None
    return Candidate(days, size, np.append(np.full(len(history) - 1, np.nan), 1))


def step_sizes(history: FloatArray, days: int) -> tuple[FloatArray, FloatArray]:
    """Return each comparator's change of level in the last days, and its standard error."""
    before, after = history[:, :-days], history[:, -days:]
    level = circular_median(before)
    n_before, n_after = (np.count_nonzero(~np.isnan(part), axis=1) for part in (before, after))
    usual = np.append(np.full(len(history) - 1, _USUAL_SCATTER_DEG), _USUAL_WEATHER_SCATTER_DEG)
    seen = np.maximum(robust_scale(wrap(before - level[:, None])), _LEAST_SCATTER_DEG)
    scatter = np.maximum(seen, seen + (usual - seen) * (1 - n_before / _SETTLED_DAYS).clip(0))
    share = 1 / n_before.clip(1) + 1 / n_after.clip(1) + _SLOW_VARIANCE
    steps = np.where(n_before >= _FEWEST_DAYS_BEFORE, wrap(circular_median(after) - level), np.nan)
    return steps, scatter * np.sqrt(share)


def change_point(residuals: FloatArray, size_deg: float) -> int | None:
    """Return the index of the first residual that is at `size_deg` and no longer at zero.

    It minimizes the absolute error, to which no record adds more than the step's size.
    """
    known: IntArray = np.flatnonzero(~np.isnan(residuals))
    gain = np.abs(wrap(residuals[known])) - np.abs(wrap(residuals[known] - size_deg))
    return int(known[np.argmax(np.cumsum(gain[::-1])[::-1])]) if len(known) else None


def _residuals(history: FloatArray, days: int) -> FloatArray:
    """Return the last days' departure from the level before them, as most comparators have it."""
    level = circular_median(history[:, :-days])
    return circular_median((history[:, -days:] - level[:, None]).T)


def _likeliest_length(history: FloatArray, longest: int) -> int:
    """Return the number of last days that a new level fits best, or 0 if none can be judged."""
    seen = np.flatnonzero(~np.isnan(history).all(axis=0))
    if len(seen) <= _FEWEST_DAYS_BEFORE or seen[-1] < history.shape[1] - 1:
        return 0
    longest = min(longest, history.shape[1] - 1 - int(seen[_FEWEST_DAYS_BEFORE - 1]))
    if longest < 1:
        return 0
    latest_first = _residuals(history, longest)[::-1]
    windows = np.where(np.tri(longest, dtype=bool), latest_first, np.nan)
    gains = np.abs(windows) - np.abs(wrap(windows - circular_median(windows)[:, None]))
    return int(np.argmax(np.nansum(gains, axis=1))) + 1


def _holds_by_sector(history: FloatArray, headings: FloatArray, days: int, size_deg: float) -> bool:
    """Tell whether the last days also depart from the earlier days of most like direction."""
    level = circular_median(history[:, :-days])
    departures = circular_median((history - level[:, None]).T)
    apart = np.abs(wrap(headings[-days:, None] - headings[:-days]))
    apart[:, np.isnan(departures[:-days])] = np.nan
    like = np.argsort(apart, axis=1)[:, :_LIKE_DAYS]
    earlier = np.where(np.take_along_axis(apart, like, 1) <= _LIKE_DEG, departures[like], np.nan)
    matched = np.count_nonzero(~np.isnan(earlier), axis=1) >= _FEWEST_LIKE_DAYS
    shares = (wrap(departures[-days:] - nan_median(earlier)) / size_deg)[matched]
    shares = shares[~np.isnan(shares)]
    if len(shares) * abs(size_deg) < _LEAST_DEGREE_DAYS:
        return False
    least = max(_LEAST_SHARE_BY_SECTOR, LEAST_STEP_DEG / abs(size_deg))
    return bool(np.median(shares) >= least and np.mean(shares > 0.5) >= _AGREEING_DAYS)


def _persists(history: FloatArray, days: int, size_deg: float) -> bool:
    """Tell whether the last day and most of the others are nearer the new level than the old."""
    residuals = _residuals(history, days)
    residuals = residuals[~np.isnan(residuals)]
    nearer = np.abs(wrap(residuals - size_deg)) < np.abs(residuals)
    return bool(nearer[-1] and nearer.mean() >= _AGREEING_DAYS)
