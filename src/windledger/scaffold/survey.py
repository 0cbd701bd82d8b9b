"""What the drafts of all kinds of source share: sample files, and a survey of their rows.

The survey finds the time zone, date order, decimal mark, missing-value codes and units.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.readers.formats.layout import cell_kind, stated_fact
from windledger.readers.scada import SIGNALS
from windledger.readers.table.cells import is_missing, parse_number
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import column_names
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
from windledger.timegrid import DAY_US, INTERVAL_US

# Codes that loggers commonly write for no value.
_TIME_WORD = re.compile("time|timestamp|datetime|date|stamp|ts|data|hora|dia|hour|datum|zeit")
_KEPT_VALUES = 500_000  # of each chunk; a judgement, to bound memory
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


def cells_of(table: InputTable, name: str) -> list[str]:
    """Return a column's first cells that hold something."""
    at = table.columns.index(name)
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
    if not cells:
        return "timestamp" if is_named else None
    if is_named and all(map(parse_serial, cells)) and any(cell != "0" for cell in cells):
        return "date" if all(re.fullmatch(r"\d{5}", cell) for cell in cells) else "timestamp"
    is_clock = all(":" in cell and parse_clock(cell) for cell in cells)
    return "clock" if is_clock or (is_named and cell_kind(cells[0]) == "number") else None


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
    ) -> None:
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
        for _ in range(len(_GUESSES) + 1):
            try:
                sample = self._read(table)
                break
            except UnreadableFile as error:
                key = next((key for key in _GUESSES if f"`{key}" in str(error)), None)
                if key is None or getattr(table.settings, key):
                    raise
                self._ambiguous.setdefault(key, str(error))
                table.settings = table.settings.model_copy(update={key: _GUESSES[key]})
        for key, note in (("date_order", "date order"), ("decimal", "decimal mark")):
            if note in table.notes and not getattr(table.settings, key):
                self._detected.setdefault(key, table.notes[note])
        return sample

    def _read(self, table: InputTable) -> list[RowSample]:
        sample, edges = list[RowSample](), list[int]()
        for rows in table.rows(self._numbers, list(self.texts), [self._timestamp]):
            written = rows.timestamps[self._timestamp]
            is_row = (written.time >= EARLIEST_US) & (written.time <= latest_plausible_us())
            if is_row.any():
                edges += [int(written.time[is_row].min()), int(written.time[is_row].max())]
            local = written.time[is_row & written.is_local]
            self._has_local_times |= bool(len(local))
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
        cells = (cell for name in self._numbers for cell in cells_of(self._first, name))
        words = Counter(cell for cell in cells if not re.search(r"\d", cell))
        return [word for word, count in words.most_common(5) if count > 1]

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
        if words & {"end", "ending", "fim", "start", "inicio"}:
            end = "start" if words & {"start", "inicio"} else "end"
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
