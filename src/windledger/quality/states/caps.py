"""Detect power caps from wind and power alone, as plateaus in the time series of power.

A plateau is power that stays flat while the wind moves, below the available power. It is scored by
its flatness and depth. A high score confirms a cap. A lower one counts for a turbine that has
lately had confirmed caps, and so does a lone low record at such a cap's level. Each cap is then
taken to hold, before and after, until power exceeds it.

The method is this project's own. Its thresholds were chosen on caps seeded into La Haute Borne
(benchmarks/curtailment.py).
"""

from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days, after, step_sizes
from windledger.quality.states.envelope import MEMORY_DAYS, EnvelopeComparison
from windledger.timegrid import INTERVALS_PER_DAY

_LONGER_PLATEAUS = (2, 4, 8)  # the numbers of steps that are tried, beyond one
# Shares of rated power.
_WIDEST_STEP = 0.08
_RESOLUTION = 0.0002
_LEAST_SCATTER = 0.03  # keeps the few kW that are missing in a light wind from looking deep
_TOLERANCE = (0.002, 0.045)
_USUAL_STEP = 0.04  # between two free-running records, as a share of their power
_LARGEST_GUST = 0.22  # likewise
# Scores, as flatness plus depth.
_CONFIRMED = 10.0
_DEPTH_LIMIT = 4.0  # the most that depth adds to a confirmation
_LIKELY = 4.2
_RECURRENT = 3  # recent confirmed plateaus, after which a likely one counts
_NEAR = 2.5  # standard deviations
# Slots over which a cap is assumed to hold unseen, and over which it surely does.
_REACH = 24
_SURE_REACH = 4


class _Plateaus(NamedTuple):
    """Stretches of flat power, each under its last slot."""

    slot: IntArray
    level: FloatArray
    tolerance: FloatArray
    flatness: FloatArray
    """The log of how much less power moved than it does when free, summed over the steps."""
    depth: FloatArray
    """The mean shortfall from the curve, in standard deviations."""

    def where(self, chosen: BoolArray | IntArray) -> "_Plateaus":
        return _Plateaus(*(column[chosen] for column in self))  # type: ignore[arg-type]


def find_caps(seen: EnvelopeComparison, running: BoolArray) -> tuple[BoolArray, BoolArray]:
    """Mark the running records that a cap held back, and those that were near a cap.

    A near record stayed under a cap that its wind could have reached. Only the weaker records do
    that, so they are a biased sample of the curve. In the cold, where ice lowers power too, depth
    adds nothing to a score, and an unconfirmed plateau must be at a confirmed level.
    """
    power, cold, days = seen.records.power, seen.cold, seen.records.days
    depth = (seen.available - power) / np.maximum(seen.band.sigma, _LEAST_SCATTER)
    possible = running & seen.below_full_power & (depth > -_NEAR)
    if (found := _plateaus(seen, depth, possible)) is None:
        return days.nowhere(), days.nowhere()
    support = np.minimum(found.depth, _DEPTH_LIMIT) * ~cold[found.slot]
    confirmed = (found.flatness + support > _CONFIRMED) & (found.depth > 0)
    if not confirmed.any():
        return days.nowhere(), days.nowhere()
    caps = found.where(confirmed)
    # One stretch says little about a cap's noise, and confirmed ones are the quietest.
    sums, count = _cumulative(caps.tolerance), np.arange(1, len(caps.slot) + 1)
    usual = (sums[count] - sums[(count - 20).clip(0)]) / count.clip(max=20)
    caps = caps._replace(tolerance=usual)

    level, tolerance = _single_records(power, depth, possible, caps, days)
    noise = caps.tolerance[_recent(caps.slot, found.slot, days)[0]]
    recurrent = _recent(caps.slot, found.slot, days, _RECURRENT)[0] >= 0
    recurrent &= (found.tolerance <= 3 * noise) & ~cold[found.slot]
    likely = (found.flatness + 1.5 * found.depth > _LIKELY) & (found.depth > 0.7)
    accepted = confirmed | (likely & recurrent & np.isnan(level[found.slot]))
    level[found.slot[accepted]] = found.level[accepted]
    tolerance[found.slot[accepted]] = np.maximum(found.tolerance, noise)[accepted]
    binding, near = _extend(seen, level, tolerance)
    return binding & running, near & running


def _plateaus(seen: EnvelopeComparison, depth: FloatArray, possible: BoolArray) -> _Plateaus | None:
    """Return the flattest stretch that ends at each slot, or None if none can confirm a cap."""
    power, free, step = seen.records.power, seen.available, step_sizes(seen.records.power)
    slots = np.flatnonzero(possible & after(possible) & (step < _WIDEST_STEP))
    step, level = step[slots], power[slots]
    # A distant mast sees gusts that the rotor never felt, so a large one counts only in part.
    gust = np.minimum(np.abs(free[slots] - free[slots - 1]), _LARGEST_GUST * free[slots])
    # Iced blades follow the wind too, in proportion to the power that they still give.
    maybe_iced = seen.cold[slots] | np.isnan(seen.records.temperature_c[slots])
    gust *= np.where(maybe_iced, level / np.maximum(free[slots], level), 1)
    # Far under the curve in strong wind, a rotor that is not held back is still on its flank.
    wind_ms = seen.wind_ms[slots]
    swing = np.minimum(2 * np.abs(1 - seen.wind_ms[slots - 1] / wind_ms.clip(1)), _LARGEST_GUST)
    gust = np.where((depth[slots] > _DEPTH_LIMIT) & (free[slots] > 0.9), swing * level, gust)
    usual = np.sqrt(gust**2 + (_USUAL_STEP * level) ** 2)
    least = max(_RESOLUTION, seen.envelope.resolution / 2)
    flatness = np.log(usual / (step + least)) - 0.5  # free running then averages zero
    total = _cumulative(flatness)
    pairs = np.ones(len(slots), np.int64)
    for count in (count for count in _LONGER_PLATEAUS if count <= len(slots)):
        unbroken = slots[count - 1 :] - slots[: len(slots) - count + 1] == count - 1
        longer = total[count:] - total[:-count]
        better = np.flatnonzero(unbroken & (longer > flatness[count - 1 :]))
        flatness[better + count - 1], pairs[better + count - 1] = longer[better], count

    last = np.flatnonzero(flatness > 0)
    if flatness.max(initial=0) <= _CONFIRMED - _DEPTH_LIMIT:
        return None
    first = last + 1 - pairs[last]

    def mean(values: FloatArray) -> FloatArray:
        sums = _cumulative(values)
        return np.asarray((sums[last + 1] - sums[first]) / pairs[last])

    # The smallest steps count most, so that the approach to a sharp cap does not blur it.
    weight = 1 / (step + 10 * _RESOLUTION)
    mean_level = mean(weight * (level + power[slots - 1]) / 2) / mean(weight)
    tolerance = np.clip(4.5 * np.exp(mean(np.log(step + _RESOLUTION))), *_TOLERANCE)
    mean_depth = mean(np.minimum(depth[slots] + depth[slots - 1], 12) / 2)
    found = _Plateaus(slots[last], mean_level, tolerance, flatness[last], mean_depth)
    # The last record must itself be on the plateau, or a plateau would outlast its cap.
    return found.where(np.abs(level[last] - mean_level) <= tolerance * (2 / 3))


def _single_records(
    power: FloatArray, depth: FloatArray, possible: BoolArray, caps: _Plateaus, days: Days
) -> tuple[FloatArray, FloatArray]:
    """Return a confirmed cap's level and tolerance at records just on it, or low and near it."""
    level, tolerance = np.full((2, days.size), np.nan)
    slots = np.flatnonzero(possible)
    # Free records are rare at high power, so there fewer lie near a level by chance.
    low = depth[slots] > _NEAR * (1 - power[slots])
    for index in _recent(caps.slot, slots, days):
        reach = np.where(low, caps.tolerance[index], _RESOLUTION / 4)
        same = (index >= 0) & (np.abs(power[slots] - caps.level[index]) <= reach)
        level[slots[same]] = caps.level[index[same]]
        tolerance[slots[same]] = caps.tolerance[index[same]]
    return level, tolerance


def _cumulative(values: FloatArray) -> FloatArray:
    return np.concatenate([[0], np.cumsum(values)])


def _recent(caps: IntArray, slots: IntArray, days: Days, back: int = 1) -> list[IntArray]:
    """Index the `back`-th latest plateau by each slot's midnight, and by the slot, or give -1."""
    found = []
    for limit in (days.end_of[slots], slots):
        index = np.searchsorted(caps, limit) - back
        remembered = caps[index.clip(0)] > slots - (MEMORY_DAYS - 1) * INTERVALS_PER_DAY
        found.append(np.where(remembered & (index >= 0), index, -1))
    return found


def _extend(
    seen: EnvelopeComparison, level: FloatArray, tolerance: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Follow each known level forwards, and backwards within its day, until it is exceeded."""
    power, days = seen.records.power, seen.records.days
    seeds = np.flatnonzero(~np.isnan(level))
    midnight = days.starts[np.searchsorted(days.ends, seeds, side="right")]
    rooms = {
        1: np.append(seeds[1:], days.size) - seeds,
        -1: seeds - np.maximum(np.append(-1, seeds[:-1]), midnight - 1),
    }
    binding, near = days.nowhere(), days.nowhere()
    for direction, room in rooms.items():
        length = np.minimum(room, _REACH)
        seed, origin = np.repeat(seeds, length), np.repeat(np.cumsum(length) - length, length)
        slots = seed + direction * (np.arange(len(seed)) - origin)
        excess = power[slots] - level[seed]
        breaches = np.cumsum(excess > tolerance[seed])
        holds = breaches == breaches[origin]
        headroom = (seen.available[slots] - level[seed]) / seen.band.sigma[slots]
        # A record that merely lies near a noisy level must not be well above the curve.
        plausible = (headroom > -1) | (np.abs(excess) < _TOLERANCE[0])
        touches = (excess >= -tolerance[seed]) & plausible
        # Where the wind could give more than the cap, the gusts within the interval were capped.
        touches |= (headroom > 0) & (np.abs(slots - seed) <= _SURE_REACH)
        binding[slots[holds & touches & (headroom > -_NEAR)]] = True
        near[slots[holds & (headroom > -_NEAR)]] = True
    return binding, near & ~binding
