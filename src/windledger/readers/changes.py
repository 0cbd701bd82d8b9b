"""Read each row of a file with the settings of its time, for a source that has `changes`.

A first pass over the timestamps gives every line to one period, so that none is lost or doubled.
The table is then read once for each period that has lines. Times are microseconds since 1970.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from windledger.arrays import BoolArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import NO_TIME, Batch, InputFile
from windledger.readers.table.reader import InputTable, open_tables, read_tables
from windledger.readers.time import zones
from windledger.readers.time.intervals import TOLERANCE_US
from windledger.readers.time.timestamps import EARLIEST_US, Timestamps, latest_plausible_us
from windledger.schemas.config.sources import TURBINE_MARK, FileSource, TimeColumns
from windledger.stats import last_marked, run_bounds
from windledger.timegrid import DAY_US, INTERVAL_US, to_microseconds

_S = TypeVar("_S", bound=FileSource)
_NAMING_KEYS = {"columns", "sensors", "tags"}


@dataclass(frozen=True)
class SourceReader(Generic[_S]):
    """How one kind of source reads a table, given the settings of one period."""

    columns: Callable[[_S], list[str]]
    """The columns that the table must have."""
    dating: Callable[[InputTable, _S], tuple[TimeColumns, list[str | None]]]
    """The column that dates a row, and those that tell the rows of one time apart."""
    read: Callable[[InputTable, _S], Iterator[Batch]]
    usual_columns: Sequence[str] = ()
    """Names that mark the header, where the config names no column."""


def read_by_period(file: InputFile, source: _S, reader: SourceReader[_S]) -> Iterator[Batch]:
    """Yield the batches of each table in a file, and within it of each period."""
    periods = source.periods()
    names = [name for period in periods for name in reader.columns(period)]
    expect = [name for name in dict.fromkeys(names) if TURBINE_MARK not in name]
    tables = open_tables(
        file.path, source, expect or reader.usual_columns, list(file.turbine_names)
    )
    if not source.changes:
        return read_tables(tables, lambda table: reader.read(table, source))
    return read_tables(tables, lambda table: _read_table(table, file, source, reader))


def period_at(source: _S, instant: datetime, plant_zone: str) -> _S:
    """Return the source's settings at an instant."""
    starts = _starts(source, plant_zone)
    return source.periods()[sum(start <= to_microseconds(instant) for start in starts)]


def _starts(source: FileSource, plant_zone: str) -> list[int]:
    written = (change.start for change in source.changes)
    return [to_microseconds(t.replace(tzinfo=t.tzinfo or ZoneInfo(plant_zone))) for t in written]


def _read_table(
    table: InputTable, file: InputFile, source: _S, reader: SourceReader[_S]
) -> Iterator[Batch]:
    periods, starts = source.periods(), _starts(source, file.plant.timezone)
    absent = [_absent(table, reader.columns(period), file) for period in periods]
    fitting = [at for at, names in enumerate(absent) if not names]
    if not fitting:  # the reader of the nearest fit says what is missing
        nearest = periods[min(range(len(periods)), key=lambda at: (len(absent[at]), -at))]
        yield from reader.read(table.part(nearest), nearest)
        return
    # A period whose columns the table lacks has the nearest one that fits as its stand-in.
    used = [fitting[np.abs(np.array(fitting) - at).argmin()] for at in range(len(periods))]
    clocks = _Clocks(table, [periods[at] for at in used], reader)
    owner, undecided = clocks.owners(source, starts)
    present = np.unique(owner[clocks.is_dated]).tolist() or [fitting[-1]]
    for at in (at for at in present if absent[at]):
        stand_in = used[at]
        is_brief = clocks.instants(at)[owner == at].max() < starts[at - 1] + DAY_US
        is_across = stand_in in present and (stand_in > at or is_brief)
        lack = f"the rows {_in_words(source, at)} have no column '{absent[at][0]}'"
        old, new = (periods[n].model_dump(exclude=_NAMING_KEYS) for n in (at, stand_in))
        if old != new and not is_across:
            raise UnreadableFile(f"{lack}. Check the names and the `start` under `changes`.")
        table.warnings.append(f"As {lack}, they are read as those {_in_words(source, stand_in)}.")
    owner = np.array(used)[owner] if clocks.is_dated.any() else np.full(len(owner), fitting[-1])
    for at in sorted({used[at] for at in present}):
        part = table.part(periods[at], owner == at, undecided)
        part.notes["settings"] = f"those {_in_words(source, at)}"
        try:
            yield from reader.read(part, periods[at])
        except UnreadableFile as error:
            raise UnreadableFile(f"in the rows {_in_words(source, at)}, {error}") from error


def _absent(table: InputTable, names: Sequence[str], file: InputFile) -> list[str]:
    return [
        name
        for name in names
        if not any(table.has(name.replace(TURBINE_MARK, own)) for own in file.turbine_names)
    ]


def _in_words(source: FileSource, period: int) -> str:
    start = f"{source.changes[max(period - 1, 0)].start:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"from {start}" if period else f"before {start}"


class _Clocks(Generic[_S]):
    """The time of every line by each period's settings. Arrays are indexed by line."""

    def __init__(self, table: InputTable, periods: list[_S], reader: SourceReader[_S]) -> None:
        self._periods = periods
        datings = [reader.dating(table, period) for period in periods]
        scans: dict[TimeColumns, tuple[IntArray, Timestamps, IntArray]] = {}
        for period, (columns, names) in zip(periods, datings, strict=True):
            if columns not in scans:
                scans[columns] = _scan(table.part(period), columns, [*filter(None, names)])
        size = max(int(lines.max(initial=0)) for lines, _, _ in scans.values()) + 1
        written, self._series = {}, np.zeros(size, np.int64)
        for columns, (lines, parsed, series) in scans.items():
            written[columns] = Timestamps(np.full(size, NO_TIME), np.zeros(size, bool))
            written[columns].time[lines], written[columns].is_utc[lines] = (
                parsed.time,
                parsed.is_utc,
            )
            self._series[lines] = series
        self._written = [written[columns] for columns, _ in datings]
        self.is_dated: BoolArray = np.logical_or.reduce(
            [w.time != NO_TIME for w in written.values()]
        )

    def instants(self, period: int) -> IntArray:
        """Return an instant within each line's record, in UTC, or `NO_TIME`."""
        settings, written = self._periods[period], self._written[period]
        time, marks_end = written.time.copy(), settings.stamp == "end"
        if settings.timezone:
            local = written.is_local
            time[local] = zones.localize(time[local], settings.timezone, marks_end).early
        return np.where(time == NO_TIME, NO_TIME, time - marks_end)

    def owners(self, source: FileSource, starts: list[int]) -> tuple[IntArray, IntArray]:
        """Return each line's period, and the lines whose period nothing tells."""
        owner, undecided = np.zeros(len(self._series), np.int64), [np.zeros(0, np.int64)]
        for period, (change, start) in enumerate(zip(source.changes, starts, strict=True), 1):
            by_old, by_new = self.instants(period - 1), self.instants(period)
            is_old, is_new = (by_old != NO_TIME) & (by_old < start), by_new >= start
            # Where a clock jumps, rows fit neither period or both. Failing all else, the date
            # as written decides.
            wall = self._written[period].time
            day_start = to_microseconds(change.start.replace(tzinfo=ZoneInfo("UTC")))
            later = np.where(is_old == is_new, (wall >= day_start) | (by_old == NO_TIME), is_new)
            if len(both := np.flatnonzero(is_old & is_new)):
                has_old, has_new = (is_old & ~is_new).any(), (is_new & ~is_old).any()
                if has_old != has_new:
                    later[both] = has_new
                undecided += self._by_row_order(both, wall, later)
            owner[later] = period
        # A line without a time goes with the line above it, or else with the first that has one.
        above = np.maximum(last_marked(self.is_dated), self.is_dated.argmax())
        return owner[above], np.concatenate(undecided)

    def _by_row_order(self, lines: IntArray, wall: IntArray, later: BoolArray) -> list[IntArray]:
        """Set `later` for times that a clock passed twice. Return the lines in no order."""
        steps = np.diff(wall[wall != NO_TIME])
        lines = lines[::-1] if (steps < 0).sum() > (steps > 0).sum() else lines
        lines = lines[np.argsort(self._series[lines], kind="stable")]
        undecided = []
        for own in np.split(lines, run_bounds(self._series[lines])[0][1:]):
            folds = zones.folds_of_series(wall[own])
            later[own] = np.where(folds == zones.UNKNOWN, later[own], folds == zones.SECOND)
            if (np.diff(wall[own]) < 0).sum() > 1:
                undecided.append(own)
        return undecided


def _scan(
    table: InputTable, columns: TimeColumns, series: list[str]
) -> tuple[IntArray, Timestamps, IntArray]:
    """Return the dated lines, their timestamps as written, and a number for each one's series."""
    pieces, numbers = [], dict[str, int]()
    for rows in table.rows(texts=series, times=[columns]):
        parsed, own = rows.timestamps[columns], np.zeros(len(rows), np.int64)
        for name in series:
            texts = rows.text(name).dictionary.to_pylist()
            found = np.array([*(numbers.setdefault(text, len(numbers)) for text in texts), -1])
            own = own * 2**24 + found[rows.codes(name)]
        dated = (parsed.time >= EARLIEST_US) & (parsed.time <= latest_plausible_us())
        pieces.append([part[dated] for part in (rows.lines, parsed.time, parsed.is_utc, own)])
    lines, time, is_utc, own = map(np.concatenate, zip(*pieces, strict=True))
    # A 10-minute record that is stamped a little early belongs to the mark that it will move to.
    error = (time + INTERVAL_US // 2) % INTERVAL_US - INTERVAL_US // 2
    if (is_near := np.abs(error) <= TOLERANCE_US).sum() * 2 > len(time):
        time = time - error * is_near
    return lines, Timestamps(time, is_utc), own
