"""Follow a plant's headings day by day: accept steps, date them and keep their sizes up to date.

This is sequential change-point detection. Each day is judged once it is over, on the data up to
then, so a step corrects the day on which it is found and later ones, but never an earlier one.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Self

import numpy as np

from windledger.arrays import FloatArray, IntArray
from windledger.physics import wind_direction
from windledger.quality.air import Signals
from windledger.quality.days import GridPeriod, slot_times
from windledger.quality.direction import evidence
from windledger.quality.direction.evidence import Candidate
from windledger.quality.direction.headings import circular_median, heading, offsets_at, wrap
from windledger.quality.sensors import check_sensors
from windledger.schemas.config.plant import TurbineType
from windledger.timegrid import INTERVALS_PER_HOUR, to_day_number

LOOKBACK_DAYS = 21
"""How long after a step it can still be found. This and the limits below are judgements."""
HEADING_SIGNALS = ("power_kw", "wind_direction_deg", "nacelle_direction_deg")

_LEAST_POWER = 0.05  # of rated, as in wind-up: below it a nacelle may not follow the wind
_LEAST_WIND_MS = 3.0  # for a mast's or the weather's direction
_FEWEST_RECORDS = 3 * INTERVALS_PER_HOUR  # for a day's difference
_HISTORY_DAYS = 75  # with data, so that a level outlasts a long stop
_REFINING_DAYS = 14  # with data, after which a step's size is final
# One comparator's vote cannot say which of the two has stepped. The second limit needs more.
_ONE_VOTE, _CLEAR_VOTE = 0.75, 1.35
_PATIENCE_DAYS = 6  # for which a tie waits for the weather to settle it
_TIE_VOTE = 0.25  # for the heading that would be returning, or else that jumped the farther
_JUMP_RECORDS = 3


@dataclass
class HeadingStep:
    """A lasting change in a turbine's heading. Days count from 1970, and clockwise is positive."""

    at_us: int
    """The first record of production at the new level."""
    day: int
    found_on: int
    first_size_deg: float
    """As estimated on the day of finding."""
    size_deg: float
    basis: str
    """What showed it: neighbours, mast, weather, or pair if one comparator could not settle it."""

    def is_undone_by(self, size_deg: float) -> bool:
        """Tell whether a later step of this size takes most of this one back."""
        left = float(wrap(np.array(self.first_size_deg + size_deg)))
        return abs(left) < abs(self.first_size_deg) / 2


@dataclass
class HeadingRecord:
    """All that is known of one turbine's heading."""

    steps: list[HeadingStep] = field(default_factory=list)
    corrections: list[tuple[int, float]] = field(default_factory=list)
    """The offset that is subtracted from each time on, as it was known at the end of that day."""
    north_deg: float | None = None
    """The corrected heading less a mast's or else the weather's, over the latest days with data."""

    def levels(self) -> list[tuple[int, float]]:
        """Return the time of each step and the offset after it, in hindsight."""
        offsets = wrap(np.cumsum([step.size_deg for step in self.steps])).tolist()
        return [(step.at_us, offset) for step, offset in zip(self.steps, offsets, strict=True)]


@dataclass
class HeadingState:
    """What the next day starts from."""

    records: list[HeadingRecord]
    history: FloatArray
    """Corrected heading less each comparator's, as (turbine, comparator, day with data)."""
    days: IntArray
    """The day of each of those, as (turbine, day with data); 0 before the first."""
    headings: FloatArray
    """The median corrected heading of each of those days."""

    def compared(self, names: Sequence[str]) -> dict[str, HeadingRecord]:
        """Return the record of each turbine that has been compared, given all their names."""
        found = zip(names, self.records, self.days[:, -1], strict=True)
        return {name: record for name, record, day in found if day}

    def to_json(self) -> str:
        """Return the state as text that `from_json` reads."""
        records = [asdict(record) for record in self.records]
        arrays = self.history.round(2), self.days, self.headings.round(1)
        return json.dumps([records, *(array.tolist() for array in arrays)])

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return a stored state."""
        stored, history, days, headings = json.loads(text)
        records = [
            HeadingRecord(
                [HeadingStep(**step) for step in each["steps"]],
                [(time, offset) for time, offset in each["corrections"]],
                each["north_deg"],
            )
            for each in stored
        ]
        return cls(records, np.array(history, float), np.array(days, np.int64), np.array(headings))


def producing_heading(signals: Signals, spec: TurbineType, period: GridPeriod) -> FloatArray:
    """Return a turbine's heading where it produces, from its unchecked `HEADING_SIGNALS`."""
    valid, _ = check_sensors(signals, spec.rated_power_kw, period.days)
    found = heading(signals, valid, period.days)
    return np.where(valid["power"] > _LEAST_POWER, np.nan if found is None else found, np.nan)


def site_directions(
    mast_ids: Sequence[str], masts: Mapping[str, Signals], weather: Signals, size: int
) -> list[FloatArray]:
    """Return the direction at each mast and last the weather's, unknown in light wind."""
    unknown, signals = np.full(size, np.nan), ("wind_speed_ms", "wind_direction_deg")
    u, v = (weather.get(name, unknown) for name in ("u_ms", "v_ms"))
    winds = [tuple(masts.get(mast, {}).get(name, unknown) for name in signals) for mast in mast_ids]
    winds.append((np.hypot(u, v), wind_direction(u, v)))
    return [np.where(speed < _LEAST_WIND_MS, np.nan, direction) for speed, direction in winds]


class HeadingTracker:
    """Advances a `HeadingState` over days of a period that starts `LOOKBACK_DAYS` before them.

    `headings` has each turbine's `producing_heading`, `neighbours` the indices of each one's
    neighbours, and `site` what `site_directions` gives.
    """

    def __init__(
        self,
        period: GridPeriod,
        headings: Sequence[FloatArray],
        neighbours: Sequence[Sequence[int]],
        site: Sequence[FloatArray],
        state: HeadingState | None = None,
    ) -> None:
        self._period, self._times = period, slot_times(*period.bounds)
        self._count = count = len(headings)
        # The last row stands for the neighbours that a turbine lacks.
        self._series = np.array([*headings, *site, np.full(period.days.size, np.nan)])
        width = max(1, *map(len, neighbours))
        self._comparators = np.array(
            [
                [*own, *[-1] * (width - len(own)), *range(count, count + len(site))]
                for own in neighbours
            ]
        )
        self.state = state or HeadingState(
            [HeadingRecord() for _ in headings],
            np.full((*self._comparators.shape, _HISTORY_DAYS), np.nan),
            np.zeros((count, _HISTORY_DAYS), np.int64),
            np.full((count, _HISTORY_DAYS), np.nan),
        )
        self._first_mast, self._day, self._slots = width, 0, slice(0)

    def advance(self, days: Sequence[date]) -> HeadingState:
        """Judge days that are over and follow those before, and return the state after them."""
        for day in days:
            self._judge(day)
        for record, history in zip(self.state.records, self.state.history, strict=True):
            site = history[self._first_mast :]
            if (enough := np.count_nonzero(~np.isnan(site), axis=1) >= _REFINING_DAYS).any():
                record.north_deg = float(circular_median(site[np.argmax(enough)]))
        return self.state

    def _judge(self, day: date) -> None:
        self._day, state = to_day_number(day), self.state
        index = (day - self._period.first).days
        self._slots = slice(self._period.days.starts[index], self._period.days.ends[index])
        if not len(seen := self._append_day()):
            return
        self._accept_weather_steps(seen)
        waiting = set(self._suspects(seen, slice(-1), evidence.LEAST_STEP_DEG / 2))
        # A step shows in its neighbours' histories too, so the clearest is taken out first.
        while found := [(i, step) for i in sorted(waiting) if (step := self._test(i))]:
            turbine, step = max(found, key=lambda pair: float(np.nansum(pair[1].votes)))
            self._decide(turbine, step)
            waiting = {i for i, _ in found} - {turbine}
        for turbine in seen.tolist():
            if state.records[turbine].steps:
                self._refine(turbine)
                self._note_correction(state.records[turbine])

    def _corrected(self, rows: IntArray, slots: slice) -> FloatArray:
        values = self._series[rows, slots]
        for place, row in enumerate(rows.tolist()):
            if 0 <= row < self._count and (record := self.state.records[row]).steps:
                values[place] -= offsets_at(record.levels(), self._times[slots])
        return values

    def _append_day(self) -> IntArray:
        """Add the day's differences to the history, and return the turbines that have any."""
        state, today = self.state, self._corrected(np.arange(len(self._series)), self._slots)
        differences = today[: self._count, None] - today[self._comparators]
        enough = np.count_nonzero(~np.isnan(differences), axis=2) >= _FEWEST_RECORDS
        medians = np.where(enough, circular_median(differences), np.nan)
        seen = np.flatnonzero(enough.any(axis=1))
        state.history[seen] = np.dstack([state.history[seen, :, 1:], medians[seen]])
        state.days[seen, :-1], state.days[seen, -1] = state.days[seen, 1:], self._day
        state.headings[seen] = np.c_[state.headings[seen, 1:], circular_median(today[seen])]
        return seen

    def _suspects(self, turbines: IntArray, comparators: slice, least_deg: float) -> list[int]:
        """Return those whose latest day departs from their level, which spares testing the rest."""
        history = self.state.history[turbines, comparators]
        departure = np.abs(wrap(history[..., -1] - circular_median(history[..., :-1])))
        far = np.count_nonzero(departure > least_deg, axis=1)
        chosen = (far > 0) & (2 * far >= np.count_nonzero(~np.isnan(departure), axis=1))
        return [int(turbine) for turbine in turbines[chosen]]

    def _longest(self, turbine: int) -> int:
        """Return how many of a turbine's last days with data could lie after a new step."""
        steps = self.state.records[turbine].steps
        since = max(self._day - LOOKBACK_DAYS, steps[-1].day if steps else 0)
        return int(np.count_nonzero(self.state.days[turbine] > since))

    def _evidence(self, turbine: int) -> tuple[FloatArray, FloatArray, int]:
        return self.state.history[turbine], self.state.headings[turbine], self._longest(turbine)

    def _test(self, turbine: int) -> Candidate | None:
        step = evidence.nearby_step(*self._evidence(turbine))
        return step if step and np.nansum(step.votes) >= _ONE_VOTE else None

    def _decide(self, turbine: int, step: Candidate) -> None:
        """Accept a step if it is this turbine's, and not its comparator's."""
        votes, history = np.nan_to_num(step.votes), self.state.history[turbine]
        agreeing = np.flatnonzero(votes[:-1] > 0)
        if (dated := self._date(turbine, step, agreeing)) is None:
            return
        slot, size_deg = dated
        if votes.sum() >= _CLEAR_VOTE:
            basis = "neighbours" if agreeing[0] < self._first_mast else "mast"
            self._accept(turbine, slot, size_deg, basis)
            return
        absent = np.isnan(step.votes) & ~np.isnan(history[:, -LOOKBACK_DAYS:]).all(axis=1)
        if step.days < _PATIENCE_DAYS and (absent.any() or not np.isnan(step.votes[-1])):
            return
        rival = int(self._comparators[turbine, best := np.argmax(votes[:-1])])
        own = self._undoes(turbine, step.size_deg), self._jump(turbine, slot)
        likelier = own >= (self._undoes(rival, -step.size_deg), self._jump(rival, slot))
        if votes[-1] + (_TIE_VOTE if likelier else -_TIE_VOTE) > 0:
            self._accept(turbine, slot, size_deg, "pair")
        elif rival >= self._count:  # the mast's vane has turned, so its old level is void
            history[best, : -step.days] = np.nan

    def _accept_weather_steps(self, seen: IntArray) -> None:
        """Accept what only the weather can show: a lone turbine's step, or most of the plant's."""
        history, weather = self.state.history, np.array([-1])
        suspects = self._suspects(seen, slice(-1, None), evidence.LEAST_WEATHER_STEP_DEG / 2)
        alone = [i for i in suspects if np.isnan(history[i, :-1, -LOOKBACK_DAYS:]).all()]
        tested = suspects if 2 * len(suspects) > len(seen) else alone
        found = {i: step for i in tested if (step := evidence.weather_step(*self._evidence(i)))}
        if len(seen) > 1 and 2 * len(found) > len(seen):
            # Any that fell just short would otherwise seem to have stepped against the rest.
            model = next(iter(found.values()))
            for i in set(suspects) - set(found):
                if days := min(model.days, self._longest(i)):
                    size = float(evidence.step_sizes(history[i], days)[0][-1])
                    if abs(size) >= evidence.LEAST_STEP_DEG:
                        found[i] = Candidate(days, size, model.votes)
        else:
            found = {i: step for i, step in found.items() if i in alone}
        for turbine, step in sorted(found.items()):
            if dated := self._date(turbine, step, weather):
                self._accept(turbine, *dated, "weather")

    def _date(
        self, turbine: int, step: Candidate, comparators: IntArray
    ) -> tuple[int, float] | None:
        """Return a step's first slot and its size, from the records since the day before it."""
        state, period = self.state, self._period
        days = state.days[turbine, -step.days - 1], self._day - LOOKBACK_DAYS
        start = int(period.days.starts[max(days) - to_day_number(period.first)])
        if steps := state.records[turbine].steps:
            start = max(start, int(np.searchsorted(self._times, steps[-1].at_us, side="right")))
        rows = np.append(turbine, self._comparators[turbine, comparators])
        series = self._corrected(rows, slice(start, self._slots.stop))
        level = circular_median(state.history[turbine, comparators, : -step.days])
        residuals = circular_median((series[0] - series[1:] - level[:, None]).T)
        if (found := evidence.change_point(residuals, step.size_deg)) is None:
            return None
        # A single day's median may hold records from before the step.
        size = float(circular_median(residuals[found:])) if step.days == 1 else step.size_deg
        return start + found, size

    def _undoes(self, row: int, size_deg: float) -> bool:
        steps = self.state.records[row].steps if row < self._count else []
        return bool(steps) and steps[-1].is_undone_by(size_deg)

    def _jump(self, row: int, slot: int) -> float:
        """Return how far a heading turned between its last records before a slot and its next."""
        series = self._series[row, : self._slots.stop]
        before, after = (part[~np.isnan(part)] for part in (series[:slot], series[slot:]))
        turn = circular_median(after[:_JUMP_RECORDS]) - circular_median(before[-_JUMP_RECORDS:])
        return float(np.nan_to_num(np.abs(wrap(turn)), nan=180))

    def _accept(self, turbine: int, slot: int, size_deg: float, basis: str) -> None:
        index = int(np.searchsorted(self._period.days.ends, slot, side="right"))
        day, at_us = to_day_number(self._period.first) + index, int(self._times[slot])
        step = HeadingStep(at_us, day, self._day, size_deg, 0.0, basis)
        self.state.records[turbine].steps.append(step)
        self._resize(turbine, size_deg)

    def _resize(self, turbine: int, change_deg: float) -> None:
        """Add to the size of a turbine's last step, and take that out of every history."""
        state, step = self.state, self.state.records[turbine].steps[-1]
        step.size_deg = float(wrap(np.array(step.size_deg + change_deg)))
        # The day of the step holds both levels, and says nothing.
        shift = np.where(state.days == step.day, np.nan, change_deg * (state.days > step.day))
        state.history[turbine] -= shift[turbine]
        state.headings[turbine] -= shift[turbine]
        others, places = np.nonzero(self._comparators == turbine)
        state.history[others, places] += shift[others]

    def _refine(self, turbine: int) -> None:
        """Correct the size of a recent step by what the days since have left over."""
        step = self.state.records[turbine].steps[-1]
        days = int(np.count_nonzero(self.state.days[turbine] > step.day))
        if 0 < days <= _REFINING_DAYS:
            left, _ = evidence.step_sizes(self.state.history[turbine], days)
            change = float(circular_median(left[:-1] if np.isfinite(left[:-1]).any() else left))
            # A change as large as a step is one, and is left to be found and dated.
            if abs(change) < evidence.LEAST_STEP_DEG:
                self._resize(turbine, change)

    def _note_correction(self, record: HeadingRecord) -> None:
        at_us, level = record.levels()[-1]
        offset = float(round(level))  # whole degrees, so that it seldom changes
        if offset != (record.corrections[-1][1] if record.corrections else 0):
            record.corrections.append((max(at_us, int(self._times[self._slots.start])), offset))
