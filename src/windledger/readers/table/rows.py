"""A chunk of a table's rows, parsed, from which a reader builds its records."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import REJECTED, Batch
from windledger.readers.table.names import match_id
from windledger.readers.table.rejections import rejected_table
from windledger.readers.table.units import check_unit, to_standard
from windledger.readers.time import zones
from windledger.readers.time.timestamps import NO_TIME, UNREADABLE, Timestamps
from windledger.schemas.config.sources import FileSource, TimeColumns
from windledger.schemas.config.units import Quantity
from windledger.timegrid import DAY_US, SECOND_US

# Clocks that were reset start again in 1970 or, with GPS, in 1980.
EARLIEST = int(np.datetime64("1981-01-01", "us").astype(np.int64))
_FUTURE = 366 * DAY_US


class Owner(Protocol):
    """What rows need from their table."""

    settings: FileSource
    notes: dict[str, str]

    def unit_of(self, name: str, quantity: Quantity, stated: str | None = None) -> str:
        """Return a column's unit."""

    def is_heading(self, content: str) -> bool:
        """Tell whether a line repeats one of those at the top."""


@dataclass
class Rows:
    """Consecutive rows. Every array has one entry for each, rejected or not."""

    table: Owner
    lines: IntArray
    numbers: dict[str, FloatArray]
    texts: dict[str, pa.DictionaryArray]
    stamps: dict[TimeColumns, Timestamps]
    content: Callable[[IntArray], pa.Array]
    kept: BoolArray
    reasons: dict[int, str] = field(default_factory=dict)
    """Why each rejected line was rejected."""

    def __len__(self) -> int:
        return len(self.lines)

    def reject(self, mask: BoolArray, reason: str) -> None:
        """Reject rows. A row keeps the first reason that it is given."""
        if mask.any():
            self.reasons |= dict.fromkeys(self.lines[mask & self.kept].tolist(), reason)
            self.kept &= ~mask

    def number(self, name: str) -> FloatArray:
        """Return a column's numbers as written, with NaN where there is none."""
        return self.numbers[name]

    def measure(self, name: str, quantity: Quantity, unit: str | None = None) -> FloatArray:
        """Return a column in standard units, from `unit` or else the one that its header states."""
        unit = self.table.unit_of(name, quantity, unit)
        check_unit(self.numbers[name], quantity, unit, name)
        return to_standard(self.numbers[name], quantity, unit)

    def text(self, name: str) -> pa.DictionaryArray:
        """Return a column's trimmed text, with null where there is none."""
        return self.texts[name]

    def codes(self, name: str | None) -> IntArray:
        """Return a number for each distinct text of a column, and -1 where there is none."""
        if name is None:
            return np.zeros(len(self), np.int64)
        indices = self.texts[name].indices
        codes: IntArray = (indices.fill_null(-1) if indices.null_count else indices).to_numpy()
        return codes

    def turbines(
        self, name: str, ids: Collection[str], allow_empty: bool = False
    ) -> pa.DictionaryArray:
        """Return a column as the config's turbine ids, and reject rows of other turbines."""
        codes, texts = self.codes(name), self.texts[name].dictionary.to_pylist()
        matches = [match_id(text, ids) for text in texts]
        if not allow_empty:
            self.reject(codes < 0, f"no turbine in column '{name}'")
        if None in matches:
            unknown = np.array([match is None for match in matches] + [False])[codes] & self.kept
            reasons = [_unknown_turbine(text) for text in texts]
            lines = self.lines[unknown].tolist()
            self.reasons |= zip(lines, (reasons[code] for code in codes[unknown]), strict=True)
            self.kept &= ~unknown
        self.texts[name] = relabel(self.texts[name], matches)
        return self.texts[name]

    def time(
        self,
        columns: TimeColumns,
        series: str | None = None,
        required: bool = True,
        repeated: Literal["reject", "first", "last"] = "reject",
    ) -> IntArray:
        """Return stamps in microseconds UTC, and reject the rows whose stamp cannot be used.

        Row order within each `series` tells the two passes through the repeated autumn hour
        apart. `repeated` says what to do where it cannot.
        """
        stamps, name = self.stamps[columns], column_label(columns)
        result = stamps.time
        latest = latest_stamp()
        if len(self) and not EARLIEST <= result.min() <= result.max() <= latest:
            self.reject(result == UNREADABLE, f"unreadable stamp in {name}")
            self.reject((result == NO_TIME) & required, f"no stamp in {name}")
            absurd = (result != NO_TIME) & ((result < EARLIEST) | (result > latest))
            self.reject(absurd, f"the stamp in {name} is before 1981 or far in the future")
            result = np.where(absurd, NO_TIME, result)
        local = ~stamps.is_utc & (result != NO_TIME)
        if not local.any():
            if len(self):
                self.table.notes.setdefault("time zone", "as the stamps' offsets say")
            return result
        zone = self.table.settings.timezone
        if zone is None:
            return self._without_zone(result, local, name)
        self.table.notes["time zone"] = zone
        result = result.copy()
        result[local] = self._to_utc(result[local], local, zone, series, repeated)
        return result

    def _without_zone(self, result: IntArray, local: BoolArray, name: str) -> IntArray:
        if np.count_nonzero(local) * 2 >= np.count_nonzero(result != NO_TIME):
            raise UnreadableFile(
                f"the stamps in {name} carry no UTC offset. Give the source a `timezone`: UTC, "
                "a zone such as Europe/Lisbon, or Etc/GMT-1 for a clock fixed at UTC+1."
            )
        self.reject(local, f"the stamp in {name} has no offset, and the source no `timezone`")
        return np.where(local, NO_TIME, result)

    def _to_utc(
        self, wall: IntArray, local: BoolArray, zone: str, series: str | None, repeated: str
    ) -> IntArray:
        marks_end = self.table.settings.stamp == "end"
        found = zones.readings(wall, zone, marks_end)
        self.reject(
            _spread(found.is_skipped, local),
            f"this local time does not exist in {zone}: the clocks went forward",
        )
        repeats = found.early != found.late
        if not repeats.any():
            return found.early
        passes = zones.passes(wall, repeats, self.codes(series)[local])
        if marks_end:
            # The stamp that closes the hour is an ordinary one, unless it comes in the first pass.
            after = zones.readings(wall, zone)
            passes[(after.early == after.late) & (passes == zones.UNTOLD)] = zones.SECOND_PASS
        if repeated == "reject":
            self.reject(
                _spread(repeats & (passes == zones.UNTOLD), local),
                f"this local time occurs twice in {zone}, and the rows' order does not tell which",
            )
        is_late = passes != zones.FIRST if repeated == "last" else passes == zones.SECOND_PASS
        return np.where(is_late, found.late, found.early)

    def batch(self, columns: Mapping[str, NDArray[Any] | pa.Array]) -> Batch:
        """Return one record for each row that was kept."""
        arrays = {
            name: floats(cells) if _is_float_array(cells) else cells
            for name, cells in columns.items()
        }
        records = pa.table({**arrays, "line": self.lines})
        return self.batch_of(records if self.kept.all() else records.filter(self.kept))

    def batch_of(self, records: pa.Table) -> Batch:
        """Return the records that the kept rows gave, with the account of all the rows."""
        count = int(np.count_nonzero(self.kept))
        rejected = REJECTED.empty_table()
        if self.reasons:
            is_data = self.kept.copy()
            for stamps in self.stamps.values():
                is_data |= stamps.time > UNREADABLE
            data_lines, is_heading = self.lines[is_data], self.table.is_heading
            rejected = rejected_table(self.reasons, self.content, data_lines, is_heading)
        return Batch(records, count + len(rejected), rejected, dict(self.table.notes))

    def split(self, count: int) -> tuple["Rows", "Rows"]:
        """Return the first `count` rows, and the rest."""
        line = int(self.lines[count])
        front, back = self._slice(slice(None, count)), self._slice(slice(count, None))
        front.reasons = {at: reason for at, reason in self.reasons.items() if at < line}
        back.reasons = {at: reason for at, reason in self.reasons.items() if at >= line}
        return front, back

    def followed_by(self, other: "Rows") -> "Rows":
        """Return these rows and the next ones together."""
        lines = np.union1d(self.lines, np.array(list(self.reasons), np.int64))
        texts, theirs = self.content(lines), other.content

        def content(wanted: IntArray) -> pa.Array:
            is_own = wanted <= lines[-1]
            own = texts.take(np.searchsorted(lines, wanted[is_own]))
            return pa.concat_arrays([own, theirs(wanted[~is_own])])

        return Rows(
            self.table,
            np.append(self.lines, other.lines),
            {name: np.append(own, other.numbers[name]) for name, own in self.numbers.items()},
            {
                name: pa.chunked_array([own, other.texts[name]]).combine_chunks()
                for name, own in self.texts.items()
            },
            {
                name: Timestamps(
                    np.append(own.time, other.stamps[name].time),
                    np.append(own.is_utc, other.stamps[name].is_utc),
                )
                for name, own in self.stamps.items()
            },
            content,
            np.append(self.kept, other.kept),
            self.reasons | other.reasons,
        )

    def _slice(self, part: slice) -> "Rows":
        return replace(
            self,
            lines=self.lines[part],
            numbers={name: values[part] for name, values in self.numbers.items()},
            texts={name: cells[part] for name, cells in self.texts.items()},
            stamps={n: Timestamps(s.time[part], s.is_utc[part]) for n, s in self.stamps.items()},
            kept=self.kept[part].copy(),
        )


def latest_stamp() -> int:
    """Return the latest stamp that is believed. The margin allows for a wrong system clock."""
    return int(time.time()) * SECOND_US + _FUTURE


def column_names(columns: TimeColumns) -> list[str]:
    """Return the name or names of a stamp's columns."""
    return [columns] if isinstance(columns, str) else list(columns)


def column_label(columns: TimeColumns) -> str:
    """Return the words that name the column or columns of a stamp."""
    if isinstance(columns, str):
        return f"column '{columns}'"
    return f"columns '{columns[0]}' and '{columns[1]}'"


def timestamps(microseconds: IntArray) -> pa.Array:
    """Return instants as Arrow holds them, with NULL for NO_TIME."""
    return _with_nulls(microseconds, microseconds != NO_TIME, pa.timestamp("us", "UTC"))


def floats(values: FloatArray) -> pa.Array:
    """Return numbers as Arrow holds them, with NULL for NaN."""
    return _with_nulls(values.astype(np.float64, copy=False), values == values, pa.float64())


def repeat_label(text: str, count: int) -> pa.DictionaryArray:
    """Return a column that holds one text throughout."""
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])


def relabel(column: pa.DictionaryArray, texts: Sequence[str | None]) -> pa.DictionaryArray:
    """Return a column with a new text, or null, in place of each in its dictionary."""
    if column.type.index_type == pa.int32() and texts == column.dictionary.to_pylist():
        return column
    new = pa.array(texts, pa.string()).dictionary_encode()
    return pa.DictionaryArray.from_arrays(new.indices.take(column.indices), new.dictionary)


def _with_nulls(values: NDArray[Any], is_valid: BoolArray, kind: pa.DataType) -> pa.Array:
    bitmap = None if is_valid.all() else pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind, len(values), [bitmap, data])


def _is_float_array(cells: object) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind == "f"


def _spread(mask: BoolArray, among: BoolArray) -> BoolArray:
    whole = np.zeros(len(among), bool)
    whole[among] = mask
    return whole


def _unknown_turbine(text: str) -> str:
    remedy = "" if text.isascii() else " (if it is garbled, set the source's `encoding`)"
    return f"unknown turbine '{text[:100]}': it is not in the plant's `turbines`{remedy}"
