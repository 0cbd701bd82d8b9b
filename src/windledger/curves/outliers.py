"""An outlier filter for stops, curtailment, spikes and dead anemometers, by binned medians.

A record is kept if it lies within some robust standard deviations of the median curve, in power or
in wind. Averaging what is kept gives the conditional mean, whereas an M-estimator would lean to the
median and misstate energy. The constants are judgements, made with WT1, WT5 and La Haute Borne in
view. "Top" is the median curve's highest power.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.curves.binning import BIN_WIDTH_MS, group_quantiles
from windledger.schemas.limits import PRODUCING
from windledger.stats import NORMAL_QUARTILE

_FEWEST_RECORDS = 30
_GROUP_SIZE = 15  # records for one median
_CELLS = 1000  # of the grid of wind on which the bounds are tabulated
_STRETCH = 25  # cells that are sampled, and searched for stops, together
_SAMPLED_PER_STRETCH = 200
_PASSES = 4
_SETTLED = 0.01  # the passes end when the count of inliers changes by less than this share
_SIGMAS = 4.5
# Wakes and lulls give the wind's error long tails, the longer one towards reading low.
_WIND_SIGMAS_BELOW = 5.0
_WIND_SIGMAS_ABOVE = 9.0
_LEAST_SIGMA = 0.004  # as a share of the top
_SURELY_RUNNING = 0.12  # expected share of the top above which zero power is a stop, not a lull


class _InlierBounds(NamedTuple):
    """The range of credible power at each wind of a grid, and the median curve within it."""

    least: FloatArray
    most: FloatArray
    expected: FloatArray
    clearly_low: FloatArray  # below this, a record at a set point is curtailed
    top: float


def find_inliers(wind: FloatArray, power: FloatArray, falls_above: float = np.inf) -> BoolArray:
    """Return which of (n,) records lie near the curve. It may fall beyond `falls_above` m/s."""
    everything = np.ones(len(wind), dtype=bool)
    if len(wind) < _FEWEST_RECORDS:
        return everything
    low = wind.min()
    step = (wind.max() - low) / (_CELLS - 1) or 1.0
    grid, cell = low + step * np.arange(_CELLS), ((wind - (low - step / 2)) / step).astype(np.int64)
    count = np.bincount(cell, minlength=_CELLS)
    middle = grid[np.searchsorted(np.cumsum(count), len(wind) / 2)]
    sample = _sample(cell, count)
    inliers, bounds, caps = sample, None, None
    for _ in range(_PASSES):  # a pass measures a scatter that the outliers still in it inflate
        found = _inlier_bounds(wind[inliers], power[inliers], grid, middle, falls_above)
        if found is None:
            break
        caps = _set_points(power, found.top) if caps is None else caps
        near = sample[_within(found, caps, cell[sample], power[sample])]
        if len(near) < len(sample) / 4:
            break
        settled = abs(len(near) - len(inliers)) < _SETTLED * len(sample)
        inliers, bounds = near, found
        if settled:
            break
    if bounds is None or caps is None:
        return everything
    kept = _within(bounds, caps, cell, power)
    kept[_stops_near_cut_in(bounds, cell, count, power, kept)] = False
    return kept


def _sample(cell: IntArray, count: IntArray) -> IntArray:
    """Return all the records of rare winds, and enough of the others, evenly spread in time."""
    in_stretch = count.reshape(-1, _STRETCH).sum(axis=1).repeat(_STRETCH)
    chance = np.minimum(_SAMPLED_PER_STRETCH / np.maximum(in_stretch, 1), 1)
    # Multiples of the golden ratio, modulo one, are evenly spread and need no seed.
    golden = np.arange(len(cell), dtype=np.uint32) * np.uint32(0x9E3779B9)
    return np.flatnonzero(golden <= (chance * (2**32 - 1)).astype(np.uint32)[cell])


def _within(bounds: _InlierBounds, caps: IntArray, cell: IntArray, power: FloatArray) -> BoolArray:
    kept = (power >= bounds.least[cell]) & (power <= bounds.most[cell])
    if len(caps):
        capped = np.flatnonzero(np.isin(_percent(power, bounds.top), caps))
        kept[capped] &= power[capped] > bounds.clearly_low[cell[capped]]
    return kept


def _percent(power: FloatArray, top: float) -> IntArray:
    return np.clip(power * (100 / top), 0, 100).astype(np.int64)


def _set_points(power: FloatArray, top: float) -> IntArray:
    """Return the levels, in percent, that far too many records have: a set point held them."""
    count = np.bincount(_percent(power, top), minlength=101)
    usual = np.median(sliding_window_view(np.pad(count, 7, mode="edge"), 15), axis=1)
    crowded = (usual > 0) & (count > 1.5 * usual + 5 * np.sqrt(usual))
    crowded[:10] = crowded[93:] = False  # records gather at both ends of any curve
    return np.flatnonzero(crowded)


def _stops_near_cut_in(
    bounds: _InlierBounds, cell: IntArray, count: IntArray, power: FloatArray, kept: BoolArray
) -> IntArray:
    """Return the records to drop as stops near cut-in, where a stop looks like a lull.

    Stops are taken to be as common there as in slightly stronger wind, where they are obvious.
    """
    share, still = bounds.expected / bounds.top, np.flatnonzero(power <= PRODUCING * bounds.top)
    obvious = (share > 2 * _SURELY_RUNNING) & (share < 0.7)
    if count[obvious].sum() < _FEWEST_RECORDS:
        return still[:0]
    rate = obvious[cell[still]].sum() / count[obvious].sum()
    stretch, lull = cell[still] // _STRETCH, kept[still]
    due = rate * count.reshape(-1, _STRETCH).sum(axis=1)
    due -= np.bincount(stretch[~lull], minlength=len(due))
    rows, stretch = still[lull], stretch[lull]
    # Every so many records of a stretch, in order of wind, so that its mean wind stays in place.
    order = np.argsort(cell[rows].astype(np.int16), kind="stable")
    part = np.clip(due[stretch] / np.bincount(stretch)[stretch], 0, 1)[order]
    stops: IntArray = rows[order][np.diff(np.floor(np.cumsum(part) + 0.25), prepend=0) > 0]
    return stops


def _inlier_bounds(
    wind: FloatArray, power: FloatArray, grid: FloatArray, middle_ms: float, falls_above: float
) -> _InlierBounds | None:
    """Return the least and the most power that is credible at each wind of a grid."""
    group = _groups(wind)
    centre = np.bincount(group, wind) / np.bincount(group)
    if len(centre) < 3:
        return None
    anchor = int(np.argmin(np.abs(centre - middle_ms)))
    median = _rising(group_quantiles(group, power, [0.5])[0], anchor, centre <= falls_above)
    if (top := median.max()) <= 0:
        return None
    line = _line_through(centre, median)
    low, middle, high = group_quantiles(group, power - np.interp(wind, *line), [0.25, 0.5, 0.75])
    under, over = (middle - low) / NORMAL_QUARTILE, (high - middle) / NORMAL_QUARTILE
    # Outliers may fill one side of the scatter, so the narrower side caps the estimate.
    sigma = np.minimum((under + over) / 2, 1.5 * np.minimum(under, over))
    sigma = np.maximum(_median_of_three(sigma), _LEAST_SIGMA * top)
    # Most scatter is error in the wind, which moves a record sideways. So a record is also credible
    # if it fits the curve at a wind near its own; that keeps the long tails at both bends.
    sideways = _wind_error(centre, median / top, sigma / top, grid)
    expected, spread = np.interp(grid, *line), np.interp(grid, centre, sigma)
    slack = _SIGMAS * _LEAST_SIGMA * top
    least = np.interp(grid - _WIND_SIGMAS_BELOW * sideways, *line) - slack
    most = np.interp(grid + _WIND_SIGMAS_ABOVE * sideways, *line) + slack
    least = np.minimum(least, expected - _SIGMAS * spread)
    running = (expected > _SURELY_RUNNING * top) | (expected > 2.5 * spread + PRODUCING * top)
    least = np.where(running, np.maximum(least, PRODUCING * top), least)
    most = np.maximum(most, expected + _SIGMAS * spread)
    clearly_low = np.where(grid <= falls_above, expected - spread / 2 - slack, -np.inf)
    return _InlierBounds(least, most, expected, clearly_low, top)


def _rising(median: FloatArray, middle: int, must_rise: BoolArray) -> FloatArray:
    """Make the medians rise, outwards from the group that holds the median wind.

    At the ends most of a group can be wrong: stops in a storm, or a dead anemometer's calms.
    """
    # One stray median must not bound all beyond it, so it counts only as far as the next agrees.
    after, before = np.append(median[1:], np.inf), np.append(-np.inf, median[:-1])
    floor = np.maximum.accumulate(np.minimum(median, after)[middle:])
    ceiling = np.minimum.accumulate(np.maximum(median, before)[middle::-1])[:0:-1]
    rising = np.append(np.minimum(median[:middle], ceiling), np.maximum(median[middle:], floor))
    rising[0] = min(rising[:2])
    return np.where(must_rise | (median <= PRODUCING * median.max()), rising, median)


def _wind_error(
    centre: FloatArray, share: FloatArray, sigma: FloatArray, grid: FloatArray
) -> FloatArray:
    """Return the error in wind that would explain the scatter where the curve is steep."""
    slope = np.gradient(share, centre)
    steep = (share > 0.15) & (share < 0.85) & (slope > 0)
    if not steep.any():
        return np.zeros(len(grid))
    error, typical = np.median(sigma[steep] / slope[steep]), np.median(centre[steep])
    growing: FloatArray = error * np.maximum(grid / typical if typical > 0 else 0 * grid, 1) ** 0.5
    return growing


def _groups(wind: FloatArray) -> IntArray:
    """Number the records by wind bin, joining neighbouring bins until each has enough."""
    low = wind.min()
    width = min(BIN_WIDTH_MS, (wind.max() - low) / 16) or 1.0
    index = ((wind - low) / width).astype(np.int64)
    least = min(_GROUP_SIZE, max(5, len(wind) // 20))
    numbers, number, held = [], 0, 0
    for count in np.bincount(index).tolist():
        numbers.append(number)
        held += count
        if held >= least:
            number, held = number + 1, 0
    group: IntArray = np.minimum(numbers, number - 1)[index]
    return group


def _median_of_three(sigma: FloatArray) -> FloatArray:
    """Steady the scatter of small groups: take the median of each and its two neighbours."""
    padded = np.concatenate([sigma[1:2], sigma, sigma[-2:-1]])
    return np.asarray(np.median([padded[:-2], sigma, padded[2:]], axis=0), dtype=float)


def _line_through(centre: FloatArray, median: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the medians, continued past the ends for data that stop on the curve's slope."""
    ends = np.array([2 * centre[0] - centre[1], 2 * centre[-1] - centre[-2]])
    first = max(2 * median[0] - median[1], min(median[0], 0))
    last = max(2 * median[-1] - median[-2], median[-1])
    return np.r_[ends[0], centre, ends[1]], np.r_[first, median, last]
