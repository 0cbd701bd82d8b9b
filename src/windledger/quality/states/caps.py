"""Power caps, found from wind and power alone.

A cap shows as a plateau: power that holds still while the wind moves, below what the wind could
give. A long or very even plateau proves a cap by itself. A short or noisy one is believed of a
turbine that has lately had a proven cap, and so is a lone low record at that cap's level. Each cap
is then taken to hold, before and after, until power exceeds it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days, after, steps
from windledger.quality.states.level import MEMORY_DAYS

_PAIRS = (1, 2, 4, 8)  # steps in the stretches that are tried
# Shares of rated power.
_WIDEST_STEP = 0.08
_RESOLUTION = 0.0002
_LEAST_SCATTER = 0.03  # keeps the few kW that are missing in a light wind from looking deep
_TOLERANCE = (0.002, 0.045)
_USUAL_STEP = 0.04  # between two free-running records, as a share of their power
_LARGEST_GUST = 0.22  # likewise
# Evidence, as stillness plus depth.
_PROOF = 10.0
_PROOF_DEPTH = 4.0  # the most that depth adds to a proof
_HINT = 4.2
_PROOFS_FOR_HABIT = 3
# Standard deviations.
_NEAR = 2.5
# Slots over which a cap is assumed to hold unseen, and over which it surely does.
_REACH = 24
_SURE_REACH = 4


@dataclass(frozen=True)
class Caps:
    """Where caps were in force."""

    binding: BoolArray
    near: BoolArray
    """Under a cap, in a wind that could have reached it. Only the weaker of such records escape
    the cap, so they are no fair sample of the curve."""


class _Plateaus(NamedTuple):
    """Stretches of even power, each under its last slot."""

    slot: IntArray
    level: FloatArray
    tolerance: FloatArray
    stillness: FloatArray
    """The log of how much less power moved than it does when free, summed over the steps."""
    depth: FloatArray
    """The mean shortfall from the curve, in standard deviations."""

    def where(self, chosen: BoolArray | IntArray) -> "_Plateaus":
        return _Plateaus(*(column[chosen] for column in self))  # type: ignore[arg-type]


def find_caps(
    power: FloatArray,
    free: FloatArray,
    sigma: FloatArray,
    possible: BoolArray,
    cold: BoolArray,
    resolution: float,
    days: Days,
) -> Caps:
    """Find caps among the `possible` records, given the power of free running and its scatter.

    In the `cold`, where ice lowers power too, depth proves nothing, and an unproven plateau must be
    at a proven level.
    """
    depth = (free - power) / np.maximum(sigma, _LEAST_SCATTER)
    possible = possible & (depth > -_NEAR)
    if (found := _plateaus(power, free, depth, possible, cold, resolution)) is None:
        return Caps(days.nowhere(), days.nowhere())
    support = np.minimum(found.depth, _PROOF_DEPTH) * ~cold[found.slot]
    proven = (found.stillness + support > _PROOF) & (found.depth > 0)
    if not proven.any():
        return Caps(days.nowhere(), days.nowhere())
    proofs = found.where(proven)
    # One stretch says little about a cap's noise, and proofs are the quietest ones.
    sums, count = _cumulative(proofs.tolerance), np.arange(1, len(proofs.slot) + 1)
    usual = (sums[count] - sums[(count - 20).clip(0)]) / count.clip(max=20)
    proofs = proofs._replace(tolerance=usual)

    level, tolerance = _lone_touches(power, depth, possible, proofs, days)
    noise = proofs.tolerance[_recent(proofs.slot, found.slot, days)[0]]
    habit = _recent(proofs.slot, found.slot, days, _PROOFS_FOR_HABIT)[0] >= 0
    habit &= (found.tolerance <= 3 * noise) & ~cold[found.slot]
    hinted = (found.stillness + 1.5 * found.depth > _HINT) & (found.depth > 0.7)
    believed = proven | (hinted & habit & np.isnan(level[found.slot]))
    level[found.slot[believed]] = found.level[believed]
    tolerance[found.slot[believed]] = np.maximum(found.tolerance, noise)[believed]
    return _extend(level, tolerance, power, free, sigma, days)


def _plateaus(
    power: FloatArray,
    free: FloatArray,
    depth: FloatArray,
    possible: BoolArray,
    cold: BoolArray,
    resolution: float,
) -> _Plateaus | None:
    """Return the most even stretch that ends at each slot, or None if none could be a proof."""
    step = steps(power)
    slots = np.flatnonzero(possible & after(possible) & (step < _WIDEST_STEP))
    step, level = step[slots], power[slots]
    # A distant mast sees gusts that the rotor never felt, so a large one counts only in part.
    gust = np.minimum(np.abs(free[slots] - free[slots - 1]), _LARGEST_GUST * free[slots])
    # Iced blades follow the wind too, in proportion to the power that they still give.
    gust *= np.where(cold[slots], level / np.maximum(free[slots], level), 1)
    usual = np.sqrt(gust**2 + (_USUAL_STEP * level) ** 2)
    stillness = (
        np.log(usual / (step + max(_RESOLUTION, resolution / 2))) - 0.5
    )  # free running then averages zero
    total = _cumulative(stillness)
    pairs = np.ones(len(slots), np.int64)
    for count in (count for count in _PAIRS[1:] if count <= len(slots)):
        unbroken = slots[count - 1 :] - slots[: len(slots) - count + 1] == count - 1
        longer = total[count:] - total[:-count]
        better = np.flatnonzero(unbroken & (longer > stillness[count - 1 :]))
        stillness[better + count - 1], pairs[better + count - 1] = longer[better], count

    last = np.flatnonzero(stillness > 0)
    if stillness.max(initial=0) <= _PROOF - _PROOF_DEPTH:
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
    found = _Plateaus(slots[last], mean_level, tolerance, stillness[last], mean_depth)
    # The last record must itself be on the plateau, or a plateau would outlast its cap.
    return found.where(np.abs(level[last] - mean_level) <= tolerance * (2 / 3))


def _lone_touches(
    power: FloatArray, depth: FloatArray, possible: BoolArray, proofs: _Plateaus, days: Days
) -> tuple[FloatArray, FloatArray]:
    """Return a proven cap's level and tolerance at records just on it, or low and near it."""
    level, tolerance = np.full((2, days.size), np.nan)
    slots = np.flatnonzero(possible)
    # Free records are rare at high power, so there fewer lie near a level by chance.
    low = depth[slots] > _NEAR * (1 - power[slots])
    for index in _recent(proofs.slot, slots, days):
        reach = np.where(low, proofs.tolerance[index], _RESOLUTION / 4)
        same = (index >= 0) & (np.abs(power[slots] - proofs.level[index]) <= reach)
        level[slots[same]] = proofs.level[index[same]]
        tolerance[slots[same]] = proofs.tolerance[index[same]]
    return level, tolerance


def _cumulative(values: FloatArray) -> FloatArray:
    return np.concatenate([[0], np.cumsum(values)])


def _recent(proofs: IntArray, slots: IntArray, days: Days, back: int = 1) -> list[IntArray]:
    """Return a proof that is known by each slot's midnight, and one known before it, or -1.

    `back` counts from the latest.
    """
    found = []
    for limit in (days.end_of[slots], slots):
        index = np.searchsorted(proofs, limit) - back
        remembered = proofs[index.clip(0)] > slots - (MEMORY_DAYS - 1) * 144
        found.append(np.where(remembered & (index >= 0), index, -1))
    return found


def _extend(
    level: FloatArray,
    tolerance: FloatArray,
    power: FloatArray,
    free: FloatArray,
    sigma: FloatArray,
    days: Days,
) -> Caps:
    """Follow each known level forwards, and backwards within its day, until it is exceeded."""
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
        headroom = (free[slots] - level[seed]) / sigma[slots]
        # A record that merely lies near a noisy level must not be well above the curve.
        touches = (excess >= -tolerance[seed]) & (
            (headroom > -1) | (np.abs(excess) < _TOLERANCE[0])
        )
        # Where the wind could give more than the cap, the gusts within the interval were capped.
        touches |= (headroom > 0) & (np.abs(slots - seed) <= _SURE_REACH)
        binding[slots[holds & touches & (headroom > -_NEAR)]] = True
        near[slots[holds & (headroom > -_NEAR)]] = True
    return Caps(binding, near & ~binding)
