"""Look through sample files for what a config must say about them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.formats.layout import cell_kind, stated_fact
from windledger.readers.table.numbers import is_missing, parse_number
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import EARLIEST, Rows, column_names, latest_stamp
from windledger.readers.time import zones
from windledger.readers.time.dates import date_readings, parse_clock, parse_serial, split_stamp
from windledger.scaffold.outline import Key
from windledger.scaffold.vocabulary import words_of
from windledger.schemas.config.sources import TimeColumns
from windledger.timegrid import DAY_US, INTERVAL_US

_SENTINELS = (-99.99, -99.9, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768, 9999, 99999)
_TIME_WORDS = frozenset(
    [
        "time",
        "timestamp",
        "datetime",
        "date",
        "stamp",
        "ts",
        "data",
        "hora",
        "dia",
        "hour",
        "datum",
        "zeit",
    ]
)
_KEPT_VALUES = 500_000
_GUESSES = {"date_order": "dmy", "decimal": "."}


def cells_of(table: InputTable, name: str) -> list[str]:
    """Return a column's first cells that hold something."""
    at = table.columns.index(name)
    return [row[at] for row in table.sample if not is_missing(row[at])]


def is_numeric(table: InputTable, name: str) -> bool:
    """Tell whether a column starts with numbers, or with nothing at all."""
    cells = cells_of(table, name)
    return not cells or any(parse_number(cell, ".") is not None for cell in cells)


def time_columns(table: InputTable) -> list[TimeColumns]:
    """Return the columns that hold stamps. A date and the time beside it count as one."""
    kinds = [_time_kind(name, cells_of(table, name)[:30]) for name in table.columns]
    found: list[TimeColumns] = []
    for at, name in enumerate(table.columns):
        clocks = [n for n in (at + 1, at - 1) if 0 <= n < len(kinds) and kinds[n] == "clock"]
        if kinds[at] == "date" and clocks:
            found.append((name, table.columns[clocks[0]]))
        elif kinds[at] in ("date", "stamp"):
            found.append(name)
    return found


def _time_kind(name: str, cells: list[str]) -> str | None:
    is_named = bool(_TIME_WORDS & {*words_of(name)})
    halves = [split_stamp(cell) for cell in cells]
    clocks = [parse_clock(clock) for day, clock in halves if date_readings(day)]
    if len(clocks) * 2 > len(cells) and (is_named or cell_kind(cells[0]) != "number"):
        return "stamp" if any(clock and clock.time for clock in clocks) else "date"
    if not cells:
        return "stamp" if is_named else None
    if is_named and all(map(parse_serial, cells)) and any(cell != "0" for cell in cells):
        return "date" if all(re.fullmatch(r"\d{5}", cell) for cell in cells) else "stamp"
    is_clock = all(":" in cell and parse_clock(cell) for cell in cells)
    return "clock" if is_clock or (is_named and cell_kind(cells[0]) == "number") else None


@dataclass(frozen=True)
class Excerpt:
    """Some of a chunk's rows."""

    numbers: dict[str, FloatArray]
    texts: dict[str, pa.DictionaryArray]

    @classmethod
    def of(cls, rows: Rows, chosen: IntArray) -> "Excerpt":
        return cls(
            {name: values[chosen] for name, values in rows.numbers.items()},
            {name: cells.take(chosen) for name, cells in rows.texts.items()},
        )


@dataclass
class Survey:
    """What the rows of some tables of one layout show."""

    stamp: TimeColumns
    zone: str | None
    """The zone that the user names, which the stamps are checked against."""
    numbers: dict[str, list[FloatArray]] = field(default_factory=dict)
    texts: dict[str, Counter[str]] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    """The date order and decimal mark that were found."""
    undecided: dict[str, str] = field(default_factory=dict)
    """Why the date order or the decimal mark could not be."""
    has_local_stamps: bool = False
    skipped_stamps: int = 0
    spans: list[tuple[int, int] | None] = field(default_factory=list)
    """Each table's first and last stamp, as written."""

    def read(
        self, table: InputTable, numbers: Sequence[str], texts: Sequence[str] = ()
    ) -> list[Excerpt]:
        """Take in a table, and return an even sample of its rows."""
        for _ in range(len(_GUESSES) + 1):
            try:
                sample = self._read(table, numbers, texts)
                break
            except UnreadableFile as error:
                key = next((key for key in _GUESSES if f"`{key}" in str(error)), None)
                if key is None or getattr(table.settings, key):
                    raise
                self.undecided.setdefault(key, str(error))
                table.settings = table.settings.model_copy(update={key: _GUESSES[key]})
        for key, note in (("date_order", "date order"), ("decimal", "decimal mark")):
            if note in table.notes and not getattr(table.settings, key):
                self.settings.setdefault(key, table.notes[note])
        return sample

    def _read(
        self, table: InputTable, numbers: Sequence[str], texts: Sequence[str]
    ) -> list[Excerpt]:
        sample, edges = list[Excerpt](), list[int]()
        for rows in table.rows(numbers, texts, [self.stamp]):
            stamps = rows.stamps[self.stamp]
            is_row = (stamps.time >= EARLIEST) & (stamps.time <= latest_stamp())
            if is_row.any():
                edges += [int(stamps.time[is_row].min()), int(stamps.time[is_row].max())]
            self._note_local(stamps.time[is_row & stamps.is_local])
            for name in texts:
                words = rows.text(name).dictionary.to_pylist()
                counts = np.bincount(rows.codes(name)[is_row] + 1, minlength=len(words) + 1)[1:]
                seen = {word: int(n) for word, n in zip(words, counts, strict=True) if n}
                self.texts.setdefault(name, Counter()).update(seen)
            chosen = np.random.default_rng(0).permutation(np.flatnonzero(is_row))
            sample.append(Excerpt.of(rows, chosen[: _KEPT_VALUES // (len(numbers) + 1)]))
        for name in numbers:
            self.numbers.setdefault(name, []).extend(kept.numbers[name] for kept in sample)
        self.spans.append((min(edges), max(edges)) if edges else None)
        return sample

    def _note_local(self, wall: IntArray) -> None:
        self.has_local_stamps |= bool(len(wall))
        if self.zone:
            self.skipped_stamps += int(zones.readings(wall, self.zone, True).is_skipped.sum())

    def sentinels(self) -> list[float]:
        """Return the usual stand-ins for no value that occur, far from the real values."""
        found = []
        for sentinel in _SENTINELS:
            for values in (np.concatenate(parts) for parts in self.numbers.values()):
                distance = np.abs(values / sentinel - 1)
                if (distance < 1e-6).sum() > max(((distance > 1e-6) & (distance < 0.2)).sum(), 1):
                    found.append(sentinel)
                    break
        return found

    def values(self, name: str) -> FloatArray:
        """Return a sample of a column's numbers."""
        return np.concatenate(self.numbers[name])

    def keys(self, table: InputTable, has_intervals: bool = True) -> list[Key]:
        """Return the keys on time and numbers that every kind of source has."""
        keys = self._zone(table) if self.has_local_stamps or not table.sample else []
        keys += [self._stamp(table)] if has_intervals else []
        for key, guess in _GUESSES.items():
            if key in self.settings and self.settings[key] != ".":
                note = "as the sample shows; a short file may not"
                keys.append(Key(key, self.settings[key], note))
            elif key in self.undecided and key not in self.settings:
                keys.append(Key(key, guess, doubt=self.undecided[key], is_off=True))
        missing: list[float | str] = [*self.sentinels(), *self._words(table)]
        if missing:
            keys.append(Key("missing", missing, "found in place of numbers"))
        return keys

    def _words(self, table: InputTable) -> list[str]:
        cells = (cell for name in self.numbers for cell in cells_of(table, name))
        words = Counter(cell for cell in cells if not re.search(r"\d", cell))
        return [word for word, count in words.most_common(5) if count > 1]

    def _zone(self, table: InputTable) -> list[Key]:
        if zone := stated_zone(table, self.stamp):
            return [Key("timezone", zone, "as the file says")]
        if not self.zone:
            doubt = (
                "the stamps carry no UTC offset, and the file is refused until you name their "
                "zone: UTC, one such as Europe/Lisbon, or Etc/GMT-1 for a clock fixed at UTC+1."
            )
            return [Key("timezone", "UTC", doubt=doubt, is_off=True)]
        doubt = (
            f"{self.skipped_stamps} stamps fall in the hour that {self.zone} skips in spring, so "
            "this clock seems to ignore summer time. If so, write UTC, or Etc/GMT-1 for UTC+1."
        )
        return [
            Key(
                "timezone",
                self.zone,
                "of the stamps; many systems log in UTC instead",
                doubt if self.skipped_stamps else "",
            )
        ]

    def _stamp(self, table: InputTable) -> Key:
        above = " ".join(table.preamble).casefold()
        words = {word for name in column_names(self.stamp) for word in words_of(name)}
        if said := re.search(r"stamps? [a-z ]*\b(end|beginning|start)\b", above):
            return Key("stamp", "end" if said[1] == "end" else "start", "as the file says")
        if words & {"end", "ending", "fim", "start", "inicio"}:
            end = "start" if words & {"start", "inicio"} else "end"
            return Key("stamp", end, "as the column's name says")
        if "toa5" in above[:8]:
            return Key("stamp", "end", doubt="Campbell loggers stamp the end of each interval.")
        if {(span[0] % DAY_US, span[1] % DAY_US) for span in self.spans if span} == {
            (INTERVAL_US, 0)
        }:
            doubt = "the sample runs from 00:10 to 00:00, as stamps at the interval's end do."
            return Key("stamp", "end", doubt=doubt)
        return Key("stamp", "start", doubt="write `end` if a stamp marks the end of its interval.")


def stated_zone(table: InputTable, stamp: TimeColumns) -> str | None:
    """Return the zone that a line above the header, or the name of the stamps' column, states."""
    said = stated_fact(table.preamble, "time ?zone|fuso hor.rio") or ""
    if said and said in available_timezones() and "/" in said:
        return said
    for text in (said, *column_names(stamp)):
        found = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?([-+]\d\d?)(:?\d\d)?|(?![a-z]))", text)
        if found and not int((found[2] or "0").lstrip(":")) and abs(int(found[1] or 0)) <= 12:
            return f"Etc/GMT{-int(found[1]):+d}" if int(found[1] or 0) else "UTC"
    return None
