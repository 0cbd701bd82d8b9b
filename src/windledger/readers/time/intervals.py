"""Resample rows to the 10-minute grid: snap those just off it, and average finer data.

The sampling step is inferred as the median difference between a turbine's timestamps. Times are
microseconds since 1970. Every threshold here is a judgement.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.table.rows import ParsedRows
from windledger.readers.time import zones
from windledger.readers.time.timestamps import EARLIEST_US, Timestamps, latest_plausible_us
from windledger.schemas.config.sources import TimeColumns
from windledger.stats import run_bounds
from windledger.timegrid import DAY_US, HOUR_US, INTERVAL_US, INTERVALS_PER_DAY, SECOND_US

TOLERANCE_US = 30 * SECOND_US
"""Timestamps this near the grid are moved onto it."""
REPEATED = "a later row has the same stamp"
THIN = "the rows of this 10-minute interval cover less than half of it"

_INTERVAL_H = INTERVAL_US / HOUR_US
_USUAL_STEPS = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 150, 200, 300]) * SECOND_US
_ISOLATING_GAP = 3 * 366 * DAY_US
_MOST_UNFINISHED = 1_000_000  # rows held back for the next chunk


@dataclass(frozen=True)
class RowGrouping:
    """Groups a chunk's rows into records. Methods map shape (rows,) to shape (records,)."""

    ts: IntArray
    """Start of each record's interval, in microseconds UTC."""
    lines: IntArray
    hours: FloatArray | float
    """The time that each row covers, which turns its energy into power."""
    time: IntArray
    """Each row's timestamp, in microseconds UTC."""
    _last_rows: IntArray | None
    """Each record's last row, or None where every row is a record."""
    _records: IntArray | None = None
    """Each row's record where rows are averaged, counted from 1, with 0 for none."""
    _shares: FloatArray | None = None
    """The share of its interval that each row covers, where rows are weighted by time."""

    def last(self, cells: pa.Array) -> pa.Array:
        """Return the cell of each record's last row."""
        return cells if self._last_rows is None else cells.take(self._last_rows)

    def mean(self, values: FloatArray) -> FloatArray:
        """Return each record's mean of the values that it has."""
        if self._records is None:
            return values if self._last_rows is None else values[self._last_rows]
        known = ~np.isnan(values)
        weights = np.ones(known.sum()) if self._shares is None else self._shares[known]
        sums = np.bincount(self._records[known], values[known] * weights, len(self.ts) + 1)[1:]
        totals = np.bincount(self._records[known], weights, len(self.ts) + 1)[1:]
        return sums / np.where(totals > 0.499, totals, np.nan)  # a row, or half the interval

    def variance(self, values: FloatArray) -> FloatArray:
        """Return the variance between each record's rows."""
        if self._records is None:
            return np.zeros(len(self.ts))
        return np.maximum(self.mean(values**2) - self.mean(values) ** 2, 0)

    def direction(self, degrees: FloatArray) -> FloatArray:
        """Return each record's circular mean, or NaN where its directions cancel."""
        if self._records is None:
            return self.mean(degrees)
        east, north = self._mean_vector(degrees)
        angle = np.round(np.degrees(np.arctan2(east, north)), 9) % 360
        # A steady value stays as written, so that a code such as -999 does not become a direction.
        angle = np.where(self.variance(degrees) < 1e-6, self.mean(degrees), angle)
        return np.where(np.hypot(east, north) > 1e-9, angle, np.nan)

    def direction_std(self, std: FloatArray, degrees: FloatArray) -> FloatArray:
        """Return each record's pooled deviation, with the circular one, √(−2 ln R), of its rows."""
        if self._records is None:
            return self.mean(std)
        length = np.clip(np.hypot(*self._mean_vector(degrees)), 1e-9, 1)
        between: FloatArray = np.degrees(np.sqrt(-2 * np.log(length)))
        return self.std(std, between**2)

    def std(self, std: FloatArray, between: FloatArray | float) -> FloatArray:
        """Return each record's pooled standard deviation, given the variance between its rows."""
        if self._records is None:
            return self.mean(std)
        return np.sqrt(self.mean(std**2) + between)

    def _mean_vector(self, degrees: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.mean(np.sin(np.radians(degrees))), self.mean(np.cos(np.radians(degrees)))


def _interval_numbers(time: IntArray, marks_end: bool) -> IntArray:
    """Return the interval in which each row lies, counted from 1970."""
    return (time - 1) // INTERVAL_US if marks_end else time // INTERVAL_US


def unfinished_rows(rows: ParsedRows, columns: TimeColumns) -> int:
    """Count the last rows whose repeated hour or 10-minute mean the next chunk may continue."""
    parsed, settings = rows.timestamps[columns], rows.table.settings
    zone = settings.timezone if len(rows) and not parsed.is_utc[-1] else None
    if not zone and not (parsed.time[-5000:] % INTERVAL_US).any():
        return 0
    for length in (5000, _MOST_UNFINISHED):
        tail = parsed.time[-length:]
        sound = np.flatnonzero(_is_plausible(tail))
        if not len(sound):
            return 0
        numbers = _interval_numbers(tail[sound], settings.stamp == "end")
        is_open = numbers == numbers[-1]
        if settings.stamp == "end":  # a day's last rows tell what the 00:00 after them means
            is_open |= (numbers + 3) % INTERVALS_PER_DAY <= 2
        for edge in (numbers, numbers + 1) if zone else ():
            # Both edges, to keep rows that are a few seconds early or late with their hour.
            is_open |= zones.localize(edge * INTERVAL_US, str(zone)).is_ambiguous
        if not is_open.all():
            return len(tail) - int(sound[~is_open][-1]) - 1
    return len(rows) if len(rows) < _MOST_UNFINISHED else 0


def _is_plausible(time: IntArray) -> BoolArray:
    return (time >= EARLIEST_US) & (time <= latest_plausible_us())


def _is_on_grid(time: IntArray) -> BoolArray:
    return np.equal(time // INTERVAL_US * INTERVAL_US, time)  # NumPy divides faster than it does %


class Resampler:
    """Resamples one table, chunk by chunk. `series` names the column of turbines, if any."""

    def __init__(self, columns: TimeColumns, series: str | None = None) -> None:
        self._columns, self._series = columns, series
        self._step, self._is_known = INTERVAL_US, False

    def group(self, rows: ParsedRows) -> RowGrouping:
        """Group the rows into 10-minute records, and reject the rows that fit none."""
        marks_end = rows.table.settings.stamp == "end"
        parsed = rows.timestamps[self._columns]
        if not self._is_known:
            _refuse_twelve_hour_clock(parsed.time[:50_000][parsed.is_local[:50_000]])
        if marks_end and not parsed.is_utc.any():
            wall = _with_closing_midnights(parsed.time, rows.codes(self._series))
            rows.timestamps[self._columns] = Timestamps(wall, parsed.is_utc)
        self._snap(rows)
        time = rows.measured_time(self._columns, self._series)
        reject_isolated(rows, time)
        notes = rows.table.notes
        notes["timestamps mark"] = "the interval's end" if marks_end else "the interval's start"
        if self._step < INTERVAL_US:
            notes["step"] = f"{_in_words(self._step)}, averaged to 10 minutes"
            return self._average(rows, time, marks_end)
        notes.setdefault("step", "10 minutes")
        rows.reject(~_is_on_grid(time), "the stamp is off the 10-minute grid")
        starts = time - INTERVAL_US if marks_end else time
        if rows.kept.all():
            return RowGrouping(starts, rows.lines, _INTERVAL_H, time, None)
        kept = np.flatnonzero(rows.kept)
        return RowGrouping(starts[kept], rows.lines[kept], _INTERVAL_H, time, kept)

    def _snap(self, rows: ParsedRows) -> None:
        """Find the step, and snap timestamps to the grid. This must precede conversion to UTC."""
        parsed = rows.timestamps[self._columns]
        is_on_grid = parsed.is_utc.all() and _is_on_grid(parsed.time).all()
        if is_on_grid and self._is_known and self._step == INTERVAL_US:
            return
        # Rejected rows are moved too, as their order still tells about the repeated hour.
        usable = _is_plausible(parsed.time)
        time = parsed.time[usable]
        if not is_on_grid and (zone := rows.table.settings.timezone):
            time = np.where(parsed.is_utc[usable], time, zones.localize(time, zone).early)
        error = (time + INTERVAL_US // 2) % INTERVAL_US - INTERVAL_US // 2
        kept, is_off = rows.kept[usable], np.abs(error) > TOLERANCE_US
        self._find_step(time[kept], rows.codes(self._series)[usable][kept], is_off[kept])
        if error.any():
            snapped = parsed.time.copy()
            snapped[usable] -= np.where(
                np.abs(error) <= min(TOLERANCE_US, self._step // 4), error, 0
            )
            rows.timestamps[self._columns] = Timestamps(snapped, parsed.is_utc)

    def _find_step(self, time: IntArray, series: IntArray, is_off: BoolArray) -> None:
        """Infer the sampling step from the rows off the grid. Refuse coarse or shifted data."""
        if not is_off.any():
            if len(time) >= 1000:
                self._step = INTERVAL_US
            if self._is_known:
                return
            time, series, is_off = time[:50_000], series[:50_000], is_off[:50_000]
        order = np.lexsort((time, series))
        steps, is_off = np.diff(time[order]), is_off[order]
        is_step = (np.diff(series[order]) == 0) & (steps > 0)
        beside_off = steps[is_step & (is_off[1:] | is_off[:-1])]
        is_mostly_off = np.count_nonzero(is_off) >= max(len(time) / 4, 2)
        if len(beside_off) and np.median(beside_off) < 0.9 * INTERVAL_US:
            usual = float(np.median(beside_off))
            nearest = int(_USUAL_STEPS[np.argmin(np.abs(np.log(_USUAL_STEPS / usual)))])
            regular = np.count_nonzero(np.abs(beside_off / usual - 1) < 0.2)
            if is_mostly_off or regular >= max(20, 0.8 * len(beside_off)):
                self._step = nearest if abs(nearest / usual - 1) < 0.1 else max(int(usual), 1)
                self._is_known = True
                return
        if not self._is_known:
            refuse_coarse(steps[is_step & (steps > 2 * TOLERANCE_US)])
            if is_off.all() and len(time) > 2:
                raise UnreadableFile(
                    f"the timestamps are {_in_words(int(time[0] % INTERVAL_US))} past the "
                    "10-minute marks of UTC. Export intervals that start at :00, :10 and so on."
                )
            self._is_known = int(np.count_nonzero(is_step)) >= 3

    def _average(self, rows: ParsedRows, time: IntArray, marks_end: bool) -> RowGrouping:
        """Group finer rows by turbine and interval, in the order of each group's last row."""
        series = rows.codes(self._series)
        order = np.flatnonzero(rows.kept)
        order = order[np.lexsort((time[order], series[order]))]
        is_repeat = np.zeros(len(rows), bool)
        is_repeat[order[:-1]] = (np.diff(time[order]) == 0) & (np.diff(series[order]) == 0)
        rows.reject(is_repeat, REPEATED)
        order = order[~is_repeat[order]]
        numbers = _interval_numbers(time[order], marks_end)
        starts, counts = run_bounds(series[order], numbers)
        groups = np.repeat(np.arange(len(starts)), counts)
        # A file may change its step: a lone row 10 minutes from its neighbour is a whole record.
        is_apart = (np.diff(series[order]) == 0) & (np.diff(time[order]) == INTERVAL_US)
        is_whole = (np.append(is_apart, False) | np.append(False, is_apart))[: len(order)]
        is_whole &= (counts[groups] == 1) & (time[order] % INTERVAL_US == 0)
        is_covered = (counts * self._step * 2 >= INTERVAL_US) | is_whole[starts]
        is_thin = np.zeros(len(rows), bool)
        is_thin[order] = ~is_covered[groups]
        rows.reject(is_thin, THIN)
        last_rows = np.maximum.reduceat(order, starts) if len(order) else order
        chosen = np.flatnonzero(is_covered)
        chosen = chosen[np.argsort(last_rows[chosen])]
        ranks = np.zeros(len(starts), np.int64)
        ranks[chosen] = np.arange(1, len(chosen) + 1)
        records, hours = np.zeros(len(rows), np.int64), np.full(len(rows), self._step / HOUR_US)
        records[order], hours[order[is_whole]] = ranks[groups], _INTERVAL_H
        last_rows = last_rows[chosen]
        ts = numbers[starts[chosen]] * INTERVAL_US
        return RowGrouping(ts, rows.lines[last_rows], hours, time, last_rows, records)


def _with_closing_midnights(wall: IntArray, series: IntArray) -> IntArray:
    """Return interval ends in which a 00:00 that follows the same date's 23:50 means 24:00."""
    if not (np.diff(wall) == INTERVAL_US - DAY_US).any():
        return wall
    order = np.argsort(series, kind="stable")
    steps = np.where(np.diff(series[order]) == 0, np.diff(wall[order]), 0)
    # A day that is listed twice steps back too, but then goes on to the same date's 00:10.
    closes = order[1:][(steps == INTERVAL_US - DAY_US) & (np.append(steps[1:], 0) != INTERVAL_US)]
    result = wall.copy()
    result[closes[wall[closes] % DAY_US == 0]] += DAY_US
    return result


def _refuse_twelve_hour_clock(wall: IntArray) -> None:
    """Refuse timestamps that go from 12:50 back to 01:00, and so put two records on each."""
    hours = wall % DAY_US // HOUR_US
    if not len(wall) or hours.min() < 1 or hours.max() > 12:
        return
    is_same_day = np.diff(wall // DAY_US) == 0
    if np.count_nonzero((hours[:-1] == 12) & (hours[1:] == 1) & is_same_day) > 1:
        raise UnreadableFile(
            "the timestamps use a 12-hour clock with no AM or PM. Export them in 24-hour time."
        )


def refuse_coarse(steps: IntArray) -> None:
    """Refuse regular steps above 10 minutes. Irregular ones are 10-minute data with gaps."""
    minutes = np.round(steps / (60 * SECOND_US)).astype(np.int64)
    if len(minutes) < 2 or np.count_nonzero(minutes <= 11) * 20 > len(minutes):
        return
    values, counts = np.unique(minutes, return_counts=True)
    usual = int(values[counts.argmax()])
    if counts.max() * 2 > len(minutes) and (counts.max() > 2 or usual % 10):
        raise UnreadableFile(
            f"the rows are {_in_words(usual * 60 * SECOND_US)} apart, which is coarser than the "
            "10-minute means that power curves need. Export 10-minute or finer data."
        )


def reject_isolated(rows: ParsedRows, time: IntArray) -> None:
    """Reject a few timestamps years from all the others, as a logger writes after a reset."""
    kept = time if rows.kept.all() else time[rows.kept]
    if len(kept) < 10 or kept.max() - kept.min() < _ISOLATING_GAP:
        return
    ordered = np.sort(kept)
    for group in np.split(ordered, np.flatnonzero(np.diff(ordered) > _ISOLATING_GAP) + 1):
        if len(group) * 10 <= len(kept) and group[-1] - group[0] < 7 * DAY_US:
            is_stray = (time >= group[0]) & (time <= group[-1])
            rows.reject(is_stray, "the stamp is more than three years from the file's others")


def _in_words(duration: int) -> str:
    for unit, length in (("day", DAY_US), ("hour", HOUR_US), ("minute", 60 * SECOND_US)):
        if duration and duration % length == 0:
            return f"{duration // length} {unit}{'s' * (duration > length)}"
    return f"{duration / SECOND_US:g} second{'s' * (duration != SECOND_US)}"
