"""Put rows on the 10-minute grid: snap those just off it, and average finer data."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.table.rows import EARLIEST, Rows, latest_stamp
from windledger.readers.time import zones
from windledger.readers.time.midnight import refuse_twelve_hour_clock, with_closing_midnights
from windledger.readers.time.timestamps import Timestamps
from windledger.schemas.config.sources import TimeColumns
from windledger.timegrid import DAY_US, INTERVAL_US, SECOND_US

TOLERANCE = 30 * SECOND_US

_USUAL_STEPS = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 150, 200, 300]) * SECOND_US
_STRAY_GAP = 3 * 366 * DAY_US
_MOST_UNFINISHED = 1_000_000


@dataclass(frozen=True)
class Slots:
    """The records that a chunk's kept rows make, and how to get a record's value from rows."""

    ts: IntArray
    """Start of each record's interval, in microseconds UTC."""
    lines: IntArray
    hours: FloatArray | float
    """The time that each row stands for."""
    _last_rows: IntArray | None
    """Each record's last row, or None where every row is a record."""
    _records: IntArray | None = None
    """Each row's record where rows are averaged, counted from 1, with 0 for none."""

    @property
    def is_averaged(self) -> bool:
        """Whether records are means of several rows."""
        return self._records is not None

    def last(self, cells: pa.Array) -> pa.Array:
        """Return the cell of each record's last row."""
        return cells if self._last_rows is None else cells.take(self._last_rows)

    def mean(self, values: FloatArray) -> FloatArray:
        """Return each record's mean of the values that it has."""
        if self._records is None:
            return values if self._last_rows is None else values[self._last_rows]
        known = ~np.isnan(values)
        sums = np.bincount(self._records[known], values[known], len(self.ts) + 1)[1:]
        counts = np.bincount(self._records[known], minlength=len(self.ts) + 1)[1:]
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def direction(self, degrees: FloatArray) -> FloatArray:
        """Return each record's mean direction, as that of the sum of unit vectors."""
        if self._records is None:
            return self.mean(degrees)
        east, north = self.mean(np.sin(np.radians(degrees))), self.mean(np.cos(np.radians(degrees)))
        angle = np.round(np.degrees(np.arctan2(east, north)), 9) % 360
        return np.where(np.hypot(east, north) > 1e-9, angle, np.nan)

    def std(self, std: FloatArray, mean: FloatArray | None) -> FloatArray:
        """Return each record's standard deviation, within its rows and between their means."""
        if self._records is None:
            return self.mean(std)
        between = 0.0 if mean is None else np.maximum(self.mean(mean**2) - self.mean(mean) ** 2, 0)
        return np.sqrt(self.mean(std**2) + between)


def interval_numbers(time: IntArray, marks_end: bool) -> IntArray:
    """Return the number of the interval in which each row lies."""
    return (time - 1) // INTERVAL_US if marks_end else time // INTERVAL_US


def unfinished_rows(rows: Rows, columns: TimeColumns) -> int:
    """Count the last rows whose repeated hour or 10-minute mean the next chunk may continue."""
    stamps, settings = rows.stamps[columns], rows.table.settings
    zone = settings.timezone if len(rows) and not stamps.is_utc[-1] else None
    if not zone and not (stamps.time[-5000:] % INTERVAL_US).any():
        return 0
    for length in (5000, _MOST_UNFINISHED):
        tail = stamps.time[-length:]
        sound = np.flatnonzero(_is_sound(tail))
        if not len(sound):
            return 0
        numbers = interval_numbers(tail[sound], settings.stamp == "end")
        is_open = numbers == numbers[-1]
        if settings.stamp == "end":  # a day's last rows tell what the 00:00 after them means
            is_open |= (numbers + 3) % (DAY_US // INTERVAL_US) <= 2
        for edge in (numbers, numbers + 1) if zone else ():
            # Both edges, to keep stamps that are a few seconds early or late with their hour.
            found = zones.readings(edge * INTERVAL_US, str(zone))
            is_open |= found.early != found.late
        if not is_open.all():
            return len(tail) - int(sound[~is_open][-1]) - 1
    return len(rows) if len(rows) < _MOST_UNFINISHED else 0


def _is_sound(time: IntArray) -> BoolArray:
    return (time >= EARLIEST) & (time <= latest_stamp())


class Intervals:
    """Places the rows of one file, chunk by chunk."""

    def __init__(self, columns: TimeColumns, series: str | None = None) -> None:
        self._columns, self._series = columns, series
        self._step = INTERVAL_US
        self._is_known = False

    def place(self, rows: Rows) -> Slots:
        """Return the records that the rows make, and reject the rows that make none."""
        marks_end = rows.table.settings.stamp == "end"
        self._mend_days(rows, marks_end)
        self._snap(rows)
        time = rows.time(self._columns, self._series)
        _reject_strays(rows, time)
        notes = rows.table.notes
        notes["stamps mark"] = "the interval's end" if marks_end else "the interval's start"
        if self._step < INTERVAL_US:
            notes["step"] = f"{_spell(self._step)}, averaged to 10 minutes"
            return self._average(rows, time, marks_end)
        notes.setdefault("step", "10 minutes")
        rows.reject(
            time // INTERVAL_US * INTERVAL_US != time, "the stamp is off the 10-minute grid"
        )
        starts = time - INTERVAL_US if marks_end else time
        if rows.kept.all():
            return Slots(starts, rows.lines, 1 / 6, None)
        kept = np.flatnonzero(rows.kept)
        return Slots(starts[kept], rows.lines[kept], 1 / 6, kept)

    def _mend_days(self, rows: Rows, marks_end: bool) -> None:
        stamps = rows.stamps[self._columns]
        if not self._is_known:
            refuse_twelve_hour_clock(stamps.time[:50_000][stamps.is_local[:50_000]])
        if marks_end and not stamps.is_utc.any():
            time = with_closing_midnights(stamps.time, rows.codes(self._series), INTERVAL_US)
            rows.stamps[self._columns] = Timestamps(time, stamps.is_utc)

    def _snap(self, rows: Rows) -> None:
        """Find the step, and move stamps onto the grid while the clock change is still ahead."""
        stamps = rows.stamps[self._columns]
        is_on_grid = (
            stamps.is_utc.all() and (stamps.time // INTERVAL_US * INTERVAL_US == stamps.time).all()
        )
        if is_on_grid and self._is_known and self._step == INTERVAL_US:
            return
        # Rejected rows are moved too, as their order still tells about the repeated hour.
        usable = _is_sound(stamps.time)
        time = stamps.time[usable]
        if not is_on_grid and (zone := rows.table.settings.timezone):
            time = np.where(stamps.is_utc[usable], time, zones.readings(time, zone).early)
        error = (time + INTERVAL_US // 2) % INTERVAL_US - INTERVAL_US // 2
        kept, is_off = rows.kept[usable], np.abs(error) > TOLERANCE
        self._find_step(time[kept], rows.codes(self._series)[usable][kept], is_off[kept])
        if error.any():
            snapped = stamps.time.copy()
            snapped[usable] -= np.where(np.abs(error) <= min(TOLERANCE, self._step // 4), error, 0)
            rows.stamps[self._columns] = Timestamps(snapped, stamps.is_utc)

    def _find_step(self, time: IntArray, series: IntArray, is_off: BoolArray) -> None:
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
            is_regular = np.count_nonzero(np.abs(beside_off / usual - 1) < 0.2) >= max(
                20, 0.8 * len(beside_off)
            )
            if is_mostly_off or is_regular:
                self._step = nearest if abs(nearest / usual - 1) < 0.1 else max(int(usual), 1)
                self._is_known = True
                return
        if not self._is_known:
            _refuse_coarse(steps[is_step & (steps > 2 * TOLERANCE)])
            if is_off.all() and len(time) > 2:
                raise UnreadableFile(
                    f"the stamps are {_spell(int(time[0] % INTERVAL_US))} past the 10-minute "
                    "marks of UTC. Export intervals that start at :00, :10, :20 and so on."
                )
            self._is_known = int(np.count_nonzero(is_step)) >= 3

    def _average(self, rows: Rows, time: IntArray, marks_end: bool) -> Slots:
        series = rows.codes(self._series)
        order = np.flatnonzero(rows.kept)
        order = order[np.lexsort((time[order], series[order]))]
        is_repeat = np.zeros(len(rows), bool)
        is_repeat[order[:-1]] = (np.diff(time[order]) == 0) & (np.diff(series[order]) == 0)
        rows.reject(is_repeat, "a later row has the same stamp")
        order = order[~is_repeat[order]]
        numbers = interval_numbers(time[order], marks_end)
        is_same_series = np.diff(series[order]) == 0
        is_first = np.append(True, ~is_same_series | (np.diff(numbers) != 0))[: len(order)]
        starts, groups = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        counts = np.bincount(groups, minlength=len(starts))
        # A file may change its step: a lone row 10 minutes from its neighbour is a whole record.
        is_apart = is_same_series & (np.diff(time[order]) == INTERVAL_US)
        is_whole = (np.append(is_apart, False) | np.append(False, is_apart))[: len(order)]
        is_whole &= (counts[groups] == 1) & (time[order] % INTERVAL_US == 0)
        is_covered = (counts * self._step * 2 >= INTERVAL_US) | is_whole[starts]
        is_thin = np.zeros(len(rows), bool)
        is_thin[order] = ~is_covered[groups]
        rows.reject(is_thin, "the rows of this 10-minute interval cover less than half of it")
        last_rows = np.maximum.reduceat(order, starts) if len(order) else order
        chosen = np.flatnonzero(is_covered)
        chosen = chosen[np.argsort(last_rows[chosen])]
        ranks = np.zeros(len(starts), np.int64)
        ranks[chosen] = np.arange(1, len(chosen) + 1)
        records, hours = np.zeros(len(rows), np.int64), np.full(len(rows), self._step / 3.6e9)
        records[order], hours[order[is_whole]] = ranks[groups], 1 / 6
        last_rows = last_rows[chosen]
        ts = numbers[starts[chosen]] * INTERVAL_US
        return Slots(ts, rows.lines[last_rows], hours, last_rows, records)


def _refuse_coarse(steps: IntArray) -> None:
    """Refuse regular steps above 10 minutes. Irregular ones are 10-minute data with gaps."""
    minutes = np.round(steps / (60 * SECOND_US)).astype(np.int64)
    if len(minutes) < 2 or np.count_nonzero(minutes <= 11) * 20 > len(minutes):
        return
    values, counts = np.unique(minutes, return_counts=True)
    if counts.max() * 2 > len(minutes) and (counts.max() > 2 or values[counts.argmax()] % 10):
        raise UnreadableFile(
            f"the rows are {_spell(int(values[counts.argmax()]) * 60 * SECOND_US)} apart, which is "
            "coarser than the 10-minute means that power curves need. "
            "Export 10-minute or finer data."
        )


def _reject_strays(rows: Rows, time: IntArray) -> None:
    """Reject a few stamps years from all the others, as a logger writes after a reset."""
    kept = time if rows.kept.all() else time[rows.kept]
    if len(kept) < 10 or kept.max() - kept.min() < _STRAY_GAP:
        return
    ordered = np.sort(kept)
    for group in np.split(ordered, np.flatnonzero(np.diff(ordered) > _STRAY_GAP) + 1):
        if len(group) * 10 <= len(kept) and group[-1] - group[0] < 7 * DAY_US:
            is_stray = (time >= group[0]) & (time <= group[-1])
            rows.reject(is_stray, "the stamp is more than three years from the file's others")


def _spell(duration: int) -> str:
    for unit, length in (("day", DAY_US), ("hour", 3600 * SECOND_US), ("minute", 60 * SECOND_US)):
        if duration and duration % length == 0:
            return f"{duration // length} {unit}{'s' * (duration > length)}"
    return f"{duration / SECOND_US:g} second{'s' * (duration != SECOND_US)}"
