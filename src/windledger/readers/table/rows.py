"""A chunk of parsed rows, from which a reader builds its records.

Every row gives records or is rejected with a reason, and a bad cell of a kept row is NULL and is
listed. Reasons are stored and published in `rejected_rows` and `rejected_cells`, where users group
by them, so their wording stays the same between releases.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger import clock
from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import (
    BAD_CELLS,
    FIRST_AHEAD,
    NO_TIME,
    REJECTED,
    Batch,
    bad_cells,
    relabel,
)
from windledger.readers.formats.layout import DATE
from windledger.readers.table.names import match_turbine
from windledger.readers.table.units import check_unit, to_standard
from windledger.readers.time import zones
from windledger.readers.time.timestamps import (
    EARLIEST_US,
    UNREADABLE,
    Timestamps,
    latest_plausible_us,
)
from windledger.schemas.config.sources import TimeColumns
from windledger.schemas.config.units import Quantity
from windledger.timegrid import from_microseconds, to_microseconds

if TYPE_CHECKING:
    from windledger.readers.table.reader import InputTable

_CONTENT_CHARACTERS = 2000  # kept of a rejected row; a judgement
_NEVER_US = 2**57  # in the year 6536, which a `datetime` can hold
_NOTHING = re.compile(r"""[\s,;|"'\ufffd\ufeff=*_`-]*""")
_SUMMARY = re.compile(
    r"""[\s,;|"'*=(-]*(grand |sub-?)?(totals?|totais|sum|soma|summe|average|avg|mean|m[eé]dia"""
    r"|min(imum)?|max(imum)?|count|end|eof|fim|notes?|source|generated|exported|created|printed"
    r"|report|page|rows|records)\b",
    re.IGNORECASE,
)
_PROSE = re.compile(r"""["']?[^,;|\t]*[^\W\d]{2} [^,;|\t]+[\s,;|"']*""")


@dataclass
class ParsedRows:
    """Consecutive rows, by column name. Every array has one entry for each row, kept or not."""

    table: "InputTable"
    lines: IntArray
    content: Callable[[IntArray], pa.Array]
    """Gives the text of some lines, which are in rising order."""
    kept: BoolArray
    reasons: dict[int, str]
    """Why each rejected line was rejected."""
    numbers: dict[str, FloatArray] = field(default_factory=dict)
    texts: dict[str, pa.DictionaryArray] = field(default_factory=dict)
    timestamps: dict[TimeColumns, Timestamps] = field(default_factory=dict)
    bad: list[pa.Table] = field(default_factory=list)
    """The cells that were read as NULL, as pieces of `BAD_CELLS`."""

    def __len__(self) -> int:
        return len(self.lines)

    def reject(self, mask: BoolArray, reason: str) -> None:
        """Reject rows. A row keeps the first reason that it is given."""
        if mask.any():
            self.reasons |= dict.fromkeys(self.lines[mask & self.kept].tolist(), reason)
            self.kept &= ~mask

    def reject_cells(self, name: str, mask: BoolArray, written: pa.Array, reason: str) -> None:
        """Take numbers out of a column, and list them. `written` is the whole column's text."""
        if mask.any():
            self.numbers[name] = np.where(mask, np.nan, self.numbers[name])
            self.bad.append(bad_cells(self.lines[mask], name, written.filter(mask), reason))

    def require_readable(self, name: str) -> None:
        """Reject the rows with a bad cell in a column, where NULL would mean something else."""
        for cells in self.bad:
            lines = cells["line"].filter(pc.equal(cells["column_name"], name)).to_numpy()
            remedy = "list words for none under `missing`"
            self.reject(
                np.isin(self.lines, lines), f"unreadable number in column '{name}' ({remedy})"
            )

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
        self, name: str, ids: Mapping[str, str], allow_empty: bool = False
    ) -> pa.DictionaryArray:
        """Return a column as turbine ids, given by name, and reject rows of other turbines."""
        codes, texts = self.codes(name), self.texts[name].dictionary.to_pylist()
        matches = [match_turbine(text, ids) for text in texts]
        if not allow_empty:
            self.reject(codes < 0, f"no turbine in column '{name}'")
        if None in matches:
            unknown = np.array([match is None for match in matches] + [False])[codes] & self.kept
            reasons = list(map(_unknown_turbine, texts))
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
        """Return microseconds since 1970 in UTC, and reject rows with no usable timestamp.

        Row order within each value of the column `series` tells the two passes through the
        repeated autumn hour apart. `repeated` says what to do where it cannot.
        """
        parsed, names = self.timestamps[columns], "' and '".join(column_names(columns))
        name = f"column '{names}'" if isinstance(columns, str) else f"columns '{names}'"
        result, latest = parsed.time, latest_plausible_us()
        if len(self) and not EARLIEST_US <= result.min() <= result.max() <= latest:
            self.reject(result == UNREADABLE, f"unreadable stamp in {name}")
            self.reject((result == NO_TIME) & required, f"no stamp in {name}")
            absurd = (result != NO_TIME) & ((result < EARLIEST_US) | (result > latest))
            self.reject(absurd, f"the stamp in {name} is before 1981 or far in the future")
            result = np.where(absurd, NO_TIME, result)
        local = ~parsed.is_utc & (result != NO_TIME)
        if not local.any():
            if len(self):
                self.table.notes.setdefault("time zone", "as the timestamps' offsets say")
            return result
        if zone := self.table.settings.timezone:
            self.table.notes["time zone"] = zone
            result = result.copy()
            result[local] = self._to_utc(result[local], local, zone, series, repeated)
            return result
        if np.count_nonzero(local) * 2 >= np.count_nonzero(result != NO_TIME):
            raise UnreadableFile(
                f"the timestamps in {name} carry no UTC offset. Give the source a `timezone`: UTC, "
                "a zone such as Europe/Lisbon, or Etc/GMT-1 for a clock fixed at UTC+1."
            )
        self.reject(local, f"the stamp in {name} has no offset, and the source no `timezone`")
        return np.where(local, NO_TIME, result)

    def measured_time(
        self,
        columns: TimeColumns,
        series: str | None = None,
        repeated: Literal["reject", "first", "last"] = "reject",
    ) -> IntArray:
        """Return `time` of what has happened, and reject the rows that are dated in the future."""
        stated, horizon = self.timestamps[columns].time, to_microseconds(clock.horizon())
        time = self.time(columns, series, repeated=repeated)
        ahead = (time >= horizon) & self.kept
        # `time` rejects what is years ahead. That too may be right, and the computer's clock wrong.
        far = stated[(time == NO_TIME) & (stated >= horizon) & (stated < _NEVER_US)]
        if len(waiting := np.append(time[ahead], far)):
            first, notes = from_microseconds(waiting.min()).isoformat(), self.table.notes
            notes[FIRST_AHEAD] = min(notes.get(FIRST_AHEAD, first), first)
        self.reject(ahead, "the timestamp is in the future; it is read again when its time comes")
        return np.where(ahead, NO_TIME, time) if len(waiting) else time

    def _to_utc(
        self, wall: IntArray, local: BoolArray, zone: str, series: str | None, repeated: str
    ) -> IntArray:
        """Convert the wall-clock times of the `local` rows, and reject those of no one instant."""

        def reject(among_local: BoolArray, reason: str) -> None:
            mask = np.zeros(len(local), bool)
            mask[local] = among_local
            self.reject(mask, f"this local time {reason}")

        marks_end = self.table.settings.stamp == "end"
        found = zones.localize(wall, zone, marks_end)
        reject(found.is_skipped, f"does not exist in {zone}: the clocks went forward")
        if not (ambiguous := found.is_ambiguous).any():
            return found.early
        folds = zones.infer_folds(wall, ambiguous, self.codes(series)[local])
        if marks_end:
            # The timestamp that closes the hour is an ordinary one, unless it is in the first pass.
            is_closing = ~zones.localize(wall, zone).is_ambiguous
            folds[is_closing & (folds == zones.UNKNOWN)] = zones.SECOND
        if repeated == "reject":
            reason = f"occurs twice in {zone}, and the rows' order does not tell which"
            reject(ambiguous & (folds == zones.UNKNOWN), reason)
        is_late = folds != zones.FIRST if repeated == "last" else folds == zones.SECOND
        return np.where(is_late, found.late, found.early)

    def batch_of(self, records: pa.Table) -> Batch:
        """Return a batch of the records that the kept rows gave, and of the rejected rows."""
        rejected = self._rejected() if self.reasons else REJECTED.empty_table()
        rows_read = int(np.count_nonzero(self.kept)) + len(rejected)
        cells = BAD_CELLS.empty_table()
        if self.bad:
            cells = self._bad_cells_on(self.lines[self.kept]).sort_by("line")
        counts = {
            name: int(np.count_nonzero((values == values) & self.kept))
            for name, values in self.numbers.items()
        }
        notes, warnings = dict(self.table.notes), tuple(self.table.warnings)
        return Batch(records, rows_read, rejected, notes, cells, counts, warnings)

    def _bad_cells_on(self, lines: IntArray) -> pa.Table:
        cells = pa.concat_tables(self.bad)
        return cells.filter(np.isin(cells["line"].to_numpy(), lines))

    def _rejected(self) -> pa.Table:
        """Return the rejected rows, without blank lines, comments, headings and footers."""
        lines = np.fromiter(self.reasons, np.int64, len(self.reasons))
        order = np.argsort(lines)
        lines = lines[order]
        texts = self.content(lines)
        if pc.any(pc.match_substring(texts, "\0")).as_py():
            texts = pc.replace_substring_regex(texts, r"\x00+", "\N{REPLACEMENT CHARACTER}")
        is_dated = [parsed.time > UNREADABLE for parsed in self.timestamps.values()]
        data_lines = self.lines[np.logical_or.reduce([self.kept, *is_dated])]
        is_row = np.isin(lines, data_lines)
        last = int(data_lines[-1]) if len(data_lines) else np.inf
        # A spreadsheet may end in a million rows of bare separators.
        is_blank = pc.match_substring_regex(texts, r"^[\s,;|]*$").to_numpy(zero_copy_only=False)
        doubtful = np.flatnonzero(~is_row & ~is_blank)
        pairs = zip(lines[doubtful].tolist(), texts.take(doubtful).to_pylist(), strict=True)
        is_row[doubtful] = [
            not self.table.is_heading(text) and not is_decoration(text, line > last)
            for line, text in pairs
        ]
        reasons = pa.array(list(self.reasons.values()), pa.string()).take(order)
        texts = pc.utf8_slice_codeunits(texts, 0, _CONTENT_CHARACTERS)
        return pa.table([lines, reasons, texts], schema=REJECTED).filter(is_row)

    def split(self, count: int) -> tuple["ParsedRows", "ParsedRows"]:
        """Return the first `count` rows, and the rest."""
        line = int(self.lines[count])
        front = {at: reason for at, reason in self.reasons.items() if at < line}
        back = {at: reason for at, reason in self.reasons.items() if at >= line}
        return self._slice(slice(count), front), self._slice(slice(count, None), back)

    def followed_by(self, other: "ParsedRows") -> "ParsedRows":
        """Return these rows and the next ones together."""
        lines = np.union1d(self.lines, np.array(list(self.reasons), np.int64))
        texts, theirs = self.content(lines), other.content

        def content(wanted: IntArray) -> pa.Array:
            is_own = wanted <= lines[-1]
            own = texts.take(np.searchsorted(lines, wanted[is_own]))
            return pa.concat_arrays([own, theirs(wanted[~is_own])])

        return ParsedRows(
            self.table,
            np.append(self.lines, other.lines),
            content,
            np.append(self.kept, other.kept),
            self.reasons | other.reasons,
            {name: np.append(own, other.numbers[name]) for name, own in self.numbers.items()},
            {name: pa.concat_arrays([own, other.texts[name]]) for name, own in self.texts.items()},
            {
                name: own.followed_by(other.timestamps[name])
                for name, own in self.timestamps.items()
            },
            self.bad + other.bad,
        )

    def _slice(self, part: slice, reasons: dict[int, str]) -> "ParsedRows":
        return replace(
            self,
            lines=self.lines[part],
            numbers={name: values[part] for name, values in self.numbers.items()},
            texts={name: cells[part] for name, cells in self.texts.items()},
            timestamps={name: parsed[part] for name, parsed in self.timestamps.items()},
            kept=self.kept[part].copy(),
            reasons=reasons,
            bad=[self._bad_cells_on(self.lines[part])] if self.bad else [],
        )


def column_names(columns: TimeColumns) -> list[str]:
    """Return the name or names of a timestamp's columns."""
    return [columns] if isinstance(columns, str) else list(columns)


def is_decoration(content: str, is_below_data: bool) -> bool:
    """Tell whether a line is blank, a rule, a comment or a footer, and so not a row of data."""
    if _NOTHING.fullmatch(content):
        return True
    if len(content) > _CONTENT_CHARACTERS:
        return False
    if content.lstrip('"').startswith(("#", "//")):
        return bool(re.match(r'"?(#+|//) ?[^\W\d]+[ :]', content)) or not DATE.search(content)
    if not is_below_data:
        return False
    if DATE.search(content):
        is_one_remark = len([cell for cell in re.split(r"[,;|\t]", content) if cell.strip()]) <= 2
        return is_one_remark and bool(_SUMMARY.match(content))
    return bool(_SUMMARY.match(content) or _PROSE.fullmatch(content))


def _unknown_turbine(text: str) -> str:
    remedy = "" if text.isascii() else " (if it is garbled, set the source's `encoding`)"
    return f"unknown turbine '{text[:100]}': it is not in the plant's `turbines`{remedy}"
