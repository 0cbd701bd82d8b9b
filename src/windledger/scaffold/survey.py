"""What the drafts of all kinds of source share: sample files, and a survey of their rows.

The survey finds the time zone, date order, decimal mark, missing-value codes and units.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.errors import AmbiguousFile
from windledger.readers.formats.layout import cell_kind, stated_fact
from windledger.readers.scada import SIGNALS
from windledger.readers.table.cells import is_missing, parse_number
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import likely_unit
from windledger.readers.time import zones
from windledger.readers.time.timestamps import (
    EARLIEST_US,
    latest_plausible_us,
    parse_clock,
    parse_date,
    parse_serial,
    split_timestamp,
)
from windledger.scaffold.vocabulary import words_of
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TimeColumns
from windledger.schemas.config.units import units_of
from windledger.schemas.limits import MISSING_CODES
from windledger.timegrid import DAY_US, INTERVAL_US, SECOND_US

_T = TypeVar("_T")
_TIME_WORD = re.compile(
    "time|timestamp|datetime|date|stamp|ts|data|hora|dia|hour|datum|zeit|zeitstempel|zeitpunkt|"
    "uhrzeit|fecha|heure|horodatage|ora|unix|unixtime|epoch"
)
_UNIX_TIME = re.compile(r"(1\d{9})(000){0,3}(\.0*)?")  # whole seconds, from 2001 to 2033
_MOST_WORDS = 20  # proposed for `missing`; the reader refuses a column that has more
_KEPT_VALUES = 500_000  # of each chunk; a judgement, to bound memory
_END_WORDS = frozenset({"end", "ending", "fim", "fin", "ende", "fine"})
_START_WORDS = frozenset({"start", "inicio", "beginn", "debut", "inizio"})
_GUESSES = {"date_order": "dmy", "decimal": "."}  # to read on with, where a sample is ambiguous


@dataclass
class SampleFiles:
    """Sample files of one kind with the same columns, which become one source."""

    kind: str
    zone: str | None
    """The time zone that the user names, which the timestamps are checked against."""
    files: list[Path] = field(default_factory=list)
    tables: list[InputTable] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    """The name of the file, member or sheet that each table is in."""
    path: str = ""
    """How the config names the files."""


@dataclass
class SourceDraft:
    """A source's keys, and what it tells about the plant."""

    kind: str
    keys: list[YamlKey]
    turbines: list[str] = field(default_factory=list)
    power_kw: list[tuple[str, FloatArray]] = field(default_factory=list)
    """Samples of power, each with its turbine."""
    is_share_of_rated: bool = False
    doubt: str = ""
    """Why the files may be of another kind."""


def cells_of(table: InputTable, name: str) -> list[str]:
    """Return a column's first cells that hold something."""
    at = table.columns.index(name if name in table.columns else table.find(name))
    return [row[at] for row in table.sample if not is_missing(row[at])]


def is_numeric(table: InputTable, name: str) -> bool:
    """Tell whether a column starts with numbers, or with nothing at all."""
    cells = cells_of(table, name)
    return not cells or any(parse_number(cell, ".") is not None for cell in cells)


def time_columns(table: InputTable) -> list[TimeColumns]:
    """Return the columns that hold timestamps. A date and the time beside it count as one."""
    kinds = [_time_kind(name, cells_of(table, name)[:30]) for name in table.columns]
    found: list[TimeColumns] = []
    for at, name in enumerate(table.columns):
        clocks = [n for n in (at + 1, at - 1) if 0 <= n < len(kinds) and kinds[n] == "clock"]
        if kinds[at] == "date" and clocks:
            found.append((name, table.columns[clocks[0]]))
        elif kinds[at] in ("date", "timestamp"):
            found.append(name)
    return found


def _time_kind(name: str, cells: list[str]) -> str | None:
    """Return whether a column holds a `timestamp`, a `date` or a `clock` time, or else None."""
    is_named = any(map(_TIME_WORD.fullmatch, words_of(name)))
    halves = [split_timestamp(cell) for cell in cells]
    clocks = [parse_clock(clock) for day, clock in halves if parse_date(day)]
    if len(clocks) * 2 > len(cells) and (is_named or cell_kind(cells[0]) != "number"):
        return "timestamp" if any(clock and clock.time for clock in clocks) else "date"
    seconds = {int(found[1]) for cell in cells if (found := _UNIX_TIME.fullmatch(cell))}
    is_regular = not any((second - min(seconds)) % 60 for second in seconds)  # unlike a counter
    if len(seconds) > 1 and is_regular and all(map(_UNIX_TIME.fullmatch, cells)):
        return "timestamp"
    if not cells:
        return "timestamp" if is_named else None
    if is_named and all(map(parse_serial, cells)) and any(cell != "0" for cell in cells):
        return "date" if all(re.fullmatch(r"\d{5}", cell) for cell in cells) else "timestamp"
    is_clock = all(":" in cell and parse_clock(cell) for cell in cells)
    return "clock" if is_clock or (is_named and cell_kind(cells[0]) == "number") else None


def with_guesses(table: InputTable, read: Callable[[InputTable], _T]) -> tuple[_T, dict[str, str]]:
    """Read a table, setting what it leaves open to a guess. Return why each key was guessed too."""
    reasons: dict[str, str] = {}
    while True:
        try:
            return read(table), reasons
        except AmbiguousFile as error:
            if getattr(table.settings, error.key):
                raise
            reasons[error.key] = str(error)
            table.settings = table.settings.model_copy(update={error.key: _GUESSES[error.key]})


def first_rows(table: InputTable, numbers: Sequence[str], texts: Sequence[str]) -> ParsedRows:
    """Return the first chunk of a table in the file's order, leaving the table as it is."""
    return with_guesses(table.part(table.settings), lambda t: next(t.rows(numbers, texts)))[0]


def best_timestamp(table: InputTable) -> TimeColumns:
    """Return the column that dates most rows: one with a zone, and then not an interval's end."""
    found = time_columns(table)
    if len(found) == 1:
        return found[0]
    rows = first_rows(table, [], [name for columns in found for name in column_names(columns)])

    def dated(columns: TimeColumns) -> tuple[int, int]:
        codes = np.column_stack([rows.codes(name) for name in column_names(columns)])
        codes = codes[(codes >= 0).all(axis=1)]
        return len(codes), len(np.unique(codes, axis=0))

    def rank(columns: TimeColumns) -> tuple[bool, bool, int, bool, bool]:
        name = column_names(columns)[-1]
        cell = next(iter(cells_of(table, name)), "")
        clock = parse_serial(cell) or parse_clock(split_timestamp(cell)[1])
        has_zone = bool(clock and clock.offset is not None) or bool(_stated_zone(table, columns))
        filled, distinct = counts[columns]
        is_fine = distinct * 2 > max(count for _, count in counts.values())  # unlike a day's date
        is_regular = not is_irregular(table, columns)  # unlike the time of storing
        return is_fine, is_regular, filled, has_zone, not _END_WORDS & {*words_of(name)}

    counts = {columns: dated(columns) for columns in found}
    return max(found, key=rank)


def _minutes_apart(table: InputTable, timestamp: TimeColumns) -> Counter[float]:
    """Count the steps between the times of day that the first rows have."""
    cells = cells_of(table, column_names(timestamp)[-1])
    clocks = (parse_clock(cell) or parse_clock(split_timestamp(cell)[1]) for cell in cells)
    times = np.unique([clock.time for clock in clocks if clock])
    return Counter(np.round(np.diff(times) / (60 * SECOND_US), 2).tolist())


def is_irregular(table: InputTable, timestamp: TimeColumns) -> bool:
    """Tell whether the first rows come at odd times, as events do and measurements do not."""
    steps = _minutes_apart(table, timestamp)
    return steps.total() > 3 and max(steps.values()) * 2 < steps.total()


def is_hourly(table: InputTable, timestamp: TimeColumns) -> bool:
    """Tell whether the first rows are whole hours apart, which no SCADA or mast source may be."""
    steps = _minutes_apart(table, timestamp)
    return steps.total() > 2 and all(step and not step % 60 for step in steps)


def separating_column(table: InputTable, timestamp: TimeColumns) -> str | None:
    """Return the column of fewest values that tells apart the rows of one time, if times repeat."""
    times = column_names(timestamp)
    names = [
        name
        for name in table.columns
        if name not in times and table.columns.count(name) == 1
        if (cells := cells_of(table, name)) and len(set(cells)) * 2 <= len(cells)
        if not any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells)
    ][:20]
    if not names:
        return None
    rows = first_rows(table, [], [*times, *names])
    when = np.unique(np.column_stack([rows.codes(n) for n in times]), axis=0, return_inverse=True)
    moments, count = when[1].ravel(), len(when[1])
    if len(when[0]) > 0.75 * count:  # a judgement, as is the share of repeated rows below
        return None
    names = [n for n in names if len(np.unique(moments + 1j * rows.codes(n))) > 0.95 * count]
    return min(names, key=lambda name: len(rows.text(name).dictionary), default=None)


@dataclass(frozen=True)
class RowSample:
    """Some of a chunk's rows."""

    numbers: dict[str, FloatArray]
    texts: dict[str, pa.DictionaryArray]


class SampleSurvey:
    """What the rows of sample files show. Making one reads the given columns of every table."""

    def __init__(
        self,
        samples: SampleFiles,
        timestamp: TimeColumns,
        numbers: Sequence[str],
        texts: Sequence[str] = (),
        other_times: Sequence[TimeColumns] = (),
    ) -> None:
        self._other_times, self._words = other_times, Counter[str]()
        self._zone, self._first, self._timestamp = samples.zone, samples.tables[0], timestamp
        self._numbers, self._has_local_times, self._skipped_times = numbers, False, 0
        self._detected: dict[str, str] = {}  # the date order and the decimal mark
        self._ambiguous: dict[str, str] = {}  # or why either could not be detected
        self.texts = {name: Counter[str]() for name in texts}
        self.spans: list[tuple[int, int] | None] = []
        """Each table's first and last timestamp as written, in microseconds since 1970."""
        self.rows = [self._read_with_guesses(table) for table in samples.tables]
        """A random sample of each chunk of each table."""

    def _read_with_guesses(self, table: InputTable) -> list[RowSample]:
        sample, reasons = with_guesses(table, self._read)
        self._ambiguous = reasons | self._ambiguous
        for key, note in (("date_order", "date order"), ("decimal", "decimal mark")):
            if note in table.notes and not getattr(table.settings, key):
                self._detected.setdefault(key, table.notes[note])
        return sample

    def _read(self, table: InputTable) -> list[RowSample]:
        sample, edges = list[RowSample](), list[int]()
        for rows in table.rows(
            self._numbers, list(self.texts), [self._timestamp, *self._other_times]
        ):
            for cells in rows.bad:
                self._words.update(cells["value"].to_pylist())
            self._has_local_times |= any(
                (other.is_local & (other.time >= EARLIEST_US)).any()
                for other in rows.timestamps.values()
            )
            written = rows.timestamps[self._timestamp]
            is_row = (written.time >= EARLIEST_US) & (written.time <= latest_plausible_us())
            if is_row.any():
                edges += [int(written.time[is_row].min()), int(written.time[is_row].max())]
            local = written.time[is_row & written.is_local]
            if self._zone:
                self._skipped_times += int(zones.localize(local, self._zone, True).is_skipped.sum())
            for name, seen in self.texts.items():
                words = rows.text(name).dictionary.to_pylist()
                counts = np.bincount(rows.codes(name)[is_row] + 1, minlength=len(words) + 1)[1:]
                seen.update({word: int(n) for word, n in zip(words, counts, strict=True) if n})
            shuffled = np.random.default_rng(0).permutation(np.flatnonzero(is_row))
            chosen = shuffled[: _KEPT_VALUES // (len(self._numbers) + 1)]
            numbers = {name: values[chosen] for name, values in rows.numbers.items()}
            sample.append(RowSample(numbers, {n: c.take(chosen) for n, c in rows.texts.items()}))
        self.spans.append((min(edges), max(edges)) if edges else None)
        return sample

    def sentinels(self) -> list[float]:
        """Return the missing-value codes that recur, and outnumber the values within 20 %."""
        found = []
        for sentinel in MISSING_CODES:
            for values in map(self.values, self._numbers):
                distance = np.abs(values / sentinel - 1)
                if (distance < 1e-6).sum() > max(((distance > 1e-6) & (distance < 0.2)).sum(), 1):
                    found.append(sentinel)
                    break
        return found

    def values(self, name: str) -> FloatArray:
        """Return a sample of a column's numbers."""
        return np.concatenate([chunk.numbers[name] for table in self.rows for chunk in table])

    def keys(self, has_intervals: bool = True) -> list[YamlKey]:
        """Return the keys on time and numbers that every kind of source has."""
        keys = [self._timezone_key()] if self._has_local_times or not self._first.sample else []
        keys += [self._stamp_key()] if has_intervals else []
        for key, guess in _GUESSES.items():
            if key in self._detected and self._detected[key] != ".":
                note = "as the sample shows; a short file may not"
                keys.append(YamlKey(key, self._detected[key], note))
            elif key in self._ambiguous and key not in self._detected:
                keys.append(YamlKey(key, guess, check=self._ambiguous[key], commented=True))
        missing: list[float | str] = [*self.sentinels(), *self._missing_words()]
        if missing:
            keys.append(YamlKey("missing", missing, "found in place of numbers"))
        return keys

    def units(self, signals: Mapping[str, str]) -> list[YamlKey]:
        """Return the key `units`, if one is needed, given the signal of each column."""
        firsts = {signal: name for name, signal in reversed(list(signals.items()))}
        keys = (unit_key(self._first, s, name, self.values(name)) for s, name in firsts.items())
        stated = [key for key in keys if key]
        return [YamlKey("units", keys=stated)] if stated else []

    def _missing_words(self) -> list[str]:
        words = (word.strip() for word, _ in self._words.most_common() if word)
        # What starts with a digit is a damaged number, which should stay listed as a bad cell.
        return [*dict.fromkeys(w for w in words if not re.match(r"\W*\d", w))][:_MOST_WORDS]

    def _timezone_key(self) -> YamlKey:
        if zone := _stated_zone(self._first, self._timestamp):
            return YamlKey("timezone", zone, "as the file says")
        if not self._zone:
            check = (
                "the timestamps carry no UTC offset, and the file is refused until you name their "
                "zone: UTC, one such as Europe/Lisbon, or Etc/GMT-1 for a clock fixed at UTC+1."
            )
            return YamlKey("timezone", "UTC", check=check, commented=True)
        check = (
            f"{self._skipped_times} timestamps fall in the hour that {self._zone} skips in spring, "
            "so this clock seems to ignore summer time. If so, write UTC, or Etc/GMT-1 for UTC+1."
        )
        note = "of the timestamps; many systems log in UTC instead"
        return YamlKey("timezone", self._zone, note, check if self._skipped_times else "")

    def _stamp_key(self) -> YamlKey:
        """Return whether a timestamp marks the start or the end of its interval."""
        above = " ".join(self._first.preamble).casefold()
        words = {word for name in column_names(self._timestamp) for word in words_of(name)}
        if said := re.search(r"stamps? [a-z ]*\b(end|beginning|start)\b", above):
            return YamlKey("stamp", "end" if said[1] == "end" else "start", "as the file says")
        if words & (_END_WORDS | _START_WORDS):
            end = "start" if words & _START_WORDS else "end"
            return YamlKey("stamp", end, "as the column's name says")
        if "toa5" in above[:8]:
            return YamlKey("stamp", "end", check="Campbell loggers mark the end of each interval.")
        times_of_day = {(span[0] % DAY_US, span[1] % DAY_US) for span in self.spans if span}
        if times_of_day == {(INTERVAL_US, 0)}:
            check = "the sample runs from 00:10 to 00:00, as timestamps at the interval's end do."
            return YamlKey("stamp", "end", check=check)
        check = "write `end` if a timestamp marks the end of its interval."
        return YamlKey("stamp", "start", check=check)


def unit_key(table: InputTable, signal: str, column: str, values: FloatArray) -> YamlKey | None:
    """Return the key that states a column's unit, unless that is the standard one."""
    quantity = SIGNALS[signal][1]
    unit = table.unit_of(column, quantity)
    likely = likely_unit(values, quantity, unit)
    if likely != unit:
        return YamlKey(signal, likely, f"the values are impossible in {unit}")
    return None if unit == units_of(quantity)[0] else YamlKey(signal, unit, "as the header says")


def _stated_zone(table: InputTable, timestamp: TimeColumns) -> str | None:
    """Return the zone that a line above the header, or the timestamp column's name, states."""
    said = stated_fact(table.preamble, "time ?zone|fuso hor.rio") or ""
    if said and said in available_timezones() and "/" in said:
        return said
    for text in (said, *column_names(timestamp)):
        found = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?([-+]\d\d?)(:?\d\d)?|(?![a-z]))", text)
        if found and not int((found[2] or "0").lstrip(":")) and abs(int(found[1] or 0)) <= 12:
            return f"Etc/GMT{-int(found[1]):+d}" if int(found[1] or 0) else "UTC"
    return None
