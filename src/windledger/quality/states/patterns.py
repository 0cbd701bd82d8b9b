"""Curtailment that repeats by the clock or by wind direction: noise modes and sector management.

Weather also moves the curve with the hour and the direction, and so does ice, but gradually. A
controller switches. So this is edge detection: a pattern is a fall of power at one time of day or
one direction, and a recovery at another, each seen on several occasions. Each occasion gives the
step a standard score, bounded so that no single stop counts for much, and the scores are combined
by Stouffer's method. Patterns come from the whole reference period and from the last days, and one
holds only while the records show it.

The method is this project's own, and its thresholds are judgements, checked on La Haute Borne.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.records import PLACES
from windledger.quality.states.envelope import MEMORY_DAYS, EnvelopeComparison, Pattern
from windledger.stats import last_marked, ratio
from windledger.timegrid import INTERVALS_PER_DAY

_BLOCKS = 4  # in a day. Each is judged alone, and is one occasion to see a sector's edge
_LEAST_POWER = 0.06  # of rated; in less wind a share of power is mostly noise
_LEAST_SCATTER = 0.03  # of a record's available power
_STEP_SCATTER = 0.025  # what no number of records averages out of a step
_STOP_SCATTER = 0.3  # makes a step between running and standing reach the bound
# Standard scores.
_BOUND = 3.0
_EDGE = 3.5
_BOTH_EDGES = 9.0
_OCCASIONS = 3  # for each edge
_OUTSIDE = 3  # records beyond a pattern that show a stop or a cap to be something else
_STOPPED_SHARE = 0.2  # of a pattern's recent records, while it still stops the turbine
_LINGERS = 3 * INTERVALS_PER_DAY  # for which a pattern that was seen is taken to be in force


@dataclass(frozen=True)
class _Axis:
    """A circle of places: the day's intervals, or sectors of 5°. Lengths count places."""

    places: int
    occasions_per_day: int
    reach: int
    """How far to each side of an edge the levels are taken."""
    widest: int
    blur: int
    """How far outside a pattern its records may lie. A vane is not the controller's direction."""
    least_step: float
    """As a share of power. Wakes and terrain make some steps between sectors."""


_AXES = {
    "hour": _Axis(PLACES["hour"], 1, 3, 102, 1, 0.025),
    "sector": _Axis(PLACES["sector"], _BLOCKS, 3, 36, 2, 0.11),
}


@dataclass(frozen=True)
class PatternMarks:
    """The records that a pattern held back, by axis, and the others for which one was in force."""

    hour: BoolArray
    sector: BoolArray
    near: BoolArray


class PatternSearch:
    """One turbine's records, laid out for finding patterns and for marking their records."""

    def __init__(self, seen: EnvelopeComparison, running: BoolArray, stopped: BoolArray) -> None:
        self._seen, self._days, self._stopped = seen, seen.records.days, stopped
        self._running = running & (seen.available > 0.01) & ~np.isnan(seen.records.wind_ms)
        available = np.maximum(seen.available, 0.01)
        self._loss = np.where(self._running, 1 - seen.records.power / available, 0).clip(-0.5, 1)
        self._scatter = np.maximum(seen.band.sigma / available, _LEAST_SCATTER)
        self._weight = np.where(self._running, self._scatter**-2, 0)
        self._day = np.repeat(np.arange(len(self._days.lengths)), self._days.lengths)

    def throughout(self) -> list[Pattern]:
        """Return the patterns that the records show as a whole."""
        return [pattern for _, pattern in self._search(rolling=False)]

    def marks(self, curtailed: BoolArray, partial: BoolArray) -> PatternMarks:
        """Mark the records of the envelope's patterns, and of those that each day's week shows.

        `curtailed` has the records that other evidence has already shown to be held back, and
        `partial` those that hold a part of a stop.
        """
        days, stored = self._days, self._seen.envelope.patterns
        found = [(slice(None), pattern) for pattern in stored]
        found += [(slice(days.starts[d], days.ends[d]), p) for d, p in self._search(rolling=True)]
        held, near = {axis: days.nowhere() for axis in _AXES}, days.nowhere()
        for axis, stops in sorted({(pattern.axis, pattern.stops) for _, pattern in found}):
            if (place := self._seen.records.places.get(axis)) is None:
                continue
            depth, fringe = np.zeros(days.size), days.nowhere()
            for span, pattern in found:
                if (pattern.axis, pattern.stops) == (axis, stops):
                    depth[span] = np.maximum(depth[span], pattern.depth * pattern.has(place[span]))
                    fringe[span] |= pattern.has(place[span], _AXES[axis].blur)
            if stops:
                held[axis] |= self._stops(depth > 0, fringe)
                continue
            lowered = self._lowered(depth, fringe, curtailed) & ~partial
            held[axis] |= lowered
            near |= fringe & days.since(lowered, days.slots - last_marked(lowered) > _LINGERS)
        return PatternMarks(**held, near=near & self._running & ~held["hour"] & ~held["sector"])

    def _lowered(self, depth: FloatArray, fringe: BoolArray, curtailed: BoolArray) -> BoolArray:
        """Mark the records that are about as low as the pattern makes them, block by block."""
        loss, scatter, inside = self._loss, self._scatter, depth > 0
        # A loss far beyond the pattern's has another cause.
        free = self._running & ~curtailed & (loss < 1.5 * depth.clip(0.1) + 2 * scatter) & inside
        weight = self._weight * free
        mean = ratio(*(np.bincount(self._block, values) for values in (weight * loss, weight)))
        spared = (loss < depth / 2) & (depth - loss > 3 * scatter)
        lowered = free & ~spared & (mean[self._block] > np.maximum(depth / 3, _STEP_SCATTER))
        lowered |= fringe & ~inside & ~curtailed & (loss > 2 * scatter) & self._days.beside(lowered)
        elsewhere = self._days.run_length(curtailed, ~fringe) >= _OUTSIDE
        return lowered | (curtailed & fringe & ~elsewhere)

    def _stops(self, inside: BoolArray, fringe: BoolArray) -> BoolArray:
        """Mark the stops that keep to the pattern, while it is what the turbine usually does."""
        days, stopped = self._days, self._stopped
        kept = stopped & fringe
        kept &= days.run_length(self._seen.records.at_rest, stopped & ~fringe) < _OUTSIDE
        stood, ran = (
            _trailing(np.bincount(self._day, marked), MEMORY_DAYS + 1)
            for marked in (kept, inside & self._running)
        )
        kept &= (stood >= _STOPPED_SHARE * (stood + ran))[self._day]
        return kept | (days.beside(kept) & (self._loss > 2 * self._scatter))

    @cached_property
    def _block(self) -> IntArray:
        clock = self._seen.records.places["hour"]
        return self._day * _BLOCKS + clock // (INTERVALS_PER_DAY // _BLOCKS)

    def _search(self, *, rolling: bool) -> list[tuple[int, Pattern]]:
        """Return the patterns of each day and the days before it, or under day 0 those of all."""
        records, found = self._seen.records, []
        telling = self._weight * (self._seen.available > _LEAST_POWER)
        either = (self._running | self._stopped) / _STOP_SCATTER**2
        for name, place in records.places.items():
            axis = _AXES[name]
            row = self._day if axis.occasions_per_day == 1 else self._block
            shape = len(self._days.lengths) * axis.occasions_per_day, axis.places
            cell, known = row * axis.places + place.clip(0), place >= 0
            for stops, loss, weight in (
                (False, self._loss, telling),
                (True, self._stopped, either),
            ):
                # Against a mast, a sector in which the turbine stands in a wake looks the same.
                if name == "sector" and not stops and records.wind_source == "mast":
                    continue
                if stops and np.count_nonzero(np.diff(self._stopped)) < 2 * _OCCASIONS:
                    continue
                sums = (
                    np.bincount(cell, v * known, np.prod(shape)) for v in (weight * loss, weight)
                )
                edges = _Edges(*(table.reshape(shape) for table in sums), axis, rolling=rolling)
                found += [
                    (day, Pattern(name, first, last, depth, stops))
                    for day in edges.likely()
                    for first, last, depth in edges.pairs(day, _OCCASIONS + stops)
                ]
        return found


class _Edges:
    """The step in loss at the start of each place, on each occasion and summed over occasions."""

    def __init__(self, loss: FloatArray, weight: FloatArray, axis: _Axis, *, rolling: bool) -> None:
        """Take the weighted sums of loss, and the weights, as (occasions, places)."""
        (before, after), (left, right) = (_sides(table, axis) for table in (loss, weight))
        known = (left > 1e-6) & (right > 1e-6)
        left, right = np.where(known, left, 1), np.where(known, right, 1)
        self._step = (after / right - before / left) * known
        self._precision = known / (1 / left + 1 / right + _STEP_SCATTER**2)
        self._score = (self._step * np.sqrt(self._precision)).clip(-_BOUND, _BOUND)
        self._axis, self._rolling = axis, rolling
        self._combined = self._summed(self._score) / np.sqrt(self._summed(known).clip(1))

    def likely(self) -> list[int]:
        """Return the days that have both a fall and a recovery."""
        fall, recovery = self._combined.max(axis=1), -self._combined.min(axis=1)
        enough = (np.minimum(fall, recovery) >= _EDGE) & (fall + recovery >= _BOTH_EDGES)
        return [int(day) for day in np.flatnonzero(enough)]

    def pairs(self, day: int, occasions: int) -> list[tuple[int, int, float]]:
        """Return the first and last place and the depth of each of a day's patterns."""
        axis, combined = self._axis, self._combined[day]
        first, end = np.array([max(day - MEMORY_DAYS, 0), day + 1]) * axis.occasions_per_day
        rows = slice(first, end) if self._rolling else slice(None)
        step, score, precision = self._step[rows], self._score[rows], self._precision[rows]
        mean = (step * precision).sum(axis=0) / precision.sum(axis=0).clip(1e-9)
        shown = score * np.sign(combined) > 1
        size = np.abs(mean) * (np.abs(combined) >= _EDGE) * (shown.sum(axis=0) >= occasions)
        edges: list[int] = []
        while size.max() >= 0.7 * axis.least_step:
            edges.append(at := int(size.argmax()))
            around = np.arange(at - axis.reach, at + axis.reach + 1) % axis.places
            size[around[mean[around] * mean[at] > 0]] = 0
        falls, rises = ([at for at in edges if sign * mean[at] > 0] for sign in (1, -1))
        if not (falls and rises):
            return []

        def width(fall: int, rise: int) -> int:
            return (rise - fall) % axis.places

        # A mode may deepen or ease in stages, so an edge can belong to several pairs.
        pairs = {(fall, min(rises, key=lambda rise: width(fall, rise))) for fall in falls}
        pairs |= {(min(falls, key=lambda fall: width(fall, rise)), rise) for rise in rises}
        found = []
        for pair in sorted(pairs):
            both = list(pair)
            if (
                width(*pair) <= axis.widest
                and np.abs(combined[both]).sum() >= _BOTH_EDGES
                and np.abs(mean[both]).mean() >= axis.least_step
            ):
                weights = (precision * shown)[:, both]
                depth = float(np.average(np.abs(step[:, both]), weights=weights))
                found.append((pair[0], (pair[1] - 1) % axis.places, round(depth, 3)))
        return found

    def _summed(self, values: FloatArray | BoolArray) -> FloatArray:
        daily = values.reshape(-1, self._axis.occasions_per_day, self._axis.places).sum(axis=1)
        return _trailing(daily, MEMORY_DAYS + 1) if self._rolling else daily.sum(axis=0)[None]


def _sides(table: FloatArray, axis: _Axis) -> tuple[FloatArray, FloatArray]:
    """Sum the places within reach before each place, and those from it on, round the circle."""
    reach = axis.reach
    padded = np.concatenate([table[:, -reach:], table, table[:, :reach]], axis=1)
    sums = padded[:, :-reach].copy()
    for shift in range(1, reach):
        sums += padded[:, shift : shift - reach]
    return sums[:, :-reach], sums[:, reach:]


def _trailing(daily: FloatArray, days: int) -> FloatArray:
    """Sum each day's values with those of the days before it, to so many days in all."""
    total = np.cumsum(daily, axis=0, dtype=float)
    total[days:] -= total[:-days].copy()
    return total
