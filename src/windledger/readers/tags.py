"""Read a historian's export, which has one row for each tag and time, in any order.

A tag's value stands until its next one (zero-order hold), and an interval gets the time-weighted
mean. Times are microseconds since 1970. The thresholds are judgements.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray, IntArray
from windledger.readers.batch import REJECTED, Batch, InputFile, timestamps
from windledger.readers.formats import size_limits
from windledger.readers.samples import KEYS_PER_TURBINE, Samples, repeated, turbine_numbers
from windledger.readers.table.reader import InputTable, turbine_of_table
from windledger.readers.table.rows import ParsedRows
from windledger.readers.time.intervals import (
    REPEATED,
    THIN,
    TOLERANCE_US,
    RowGrouping,
    refuse_coarse,
    reject_isolated,
)
from windledger.schemas.config.sources import TURBINE_MARK, ScadaSource
from windledger.stats import run_bounds
from windledger.timegrid import HOUR_US, INTERVAL_US

_EVERY_TURBINE = -1  # stands for the turbine of a tag that serves them all
_SERIES = "\0series"  # names a column of our own, which no file can have
_REGULAR_SHARE = 0.8  # of a tag's steps that must be within a fifth of their median


class TagReader:
    """Gathers a table's samples, as any of its rows may belong to any record."""

    def __init__(self, table: InputTable, file: InputFile, source: ScadaSource) -> None:
        self._table, self._file, self._source = table, file, source
        self._signals = list(source.tags)
        self._pieces: dict[str, list[Samples]] = {}
        self._unknown: set[str] = set()
        self._rejected = [REJECTED.empty_table()]
        self.statuses: dict[str, int] = {}
        """The number that stands for each status in its samples."""
        self._meanings = self._tag_meanings()

    def _tag_meanings(self) -> dict[str, tuple[int, int]]:
        """Return the signal's and the turbine's number for each tag, in lower case."""
        tags, ids = self._source.tags.values(), list(self._file.turbines)
        owner = _EVERY_TURBINE
        if not self._source.columns.turbine and not any(TURBINE_MARK in tag for tag in tags):
            owner = ids.index(turbine_of_table(self._table, self._file, self._source))
        names = {name: ids.index(turbine) for name, turbine in self._file.turbine_names.items()}
        return {
            tag.replace(TURBINE_MARK, name).casefold(): (
                signal,
                n if TURBINE_MARK in tag else owner,
            )
            for signal, tag in enumerate(tags)
            for name, n in names.items()
        }

    def gather(self) -> Iterator[Batch]:
        """Read the table. The batches count and reject rows, and hold no records."""
        columns, count = self._source.columns, 0
        tag, value = str(columns.tag), str(columns.value)
        texts = [tag, *filter(None, [columns.turbine, value if "status" in self._signals else ""])]
        qualities = {value: columns.quality} if isinstance(columns.quality, str) else {}
        for rows in self._table.rows([value], texts, [columns.timestamp], qualities=qualities):
            size_limits.check_tag_rows(count := count + len(rows))
            yield self._gather(rows, tag, value)
        if self._unknown and (absent := [s for s in self._signals if s not in self._pieces]):
            self._table.warnings.append(
                f"No row has the tag '{self._source.tags[absent[0]]}', and `tags` names none such "
                f"as '{min(self._unknown)}'. Check `tags.{absent[0]}`."
            )

    def _gather(self, rows: ParsedRows, tag: str, value: str) -> Batch:
        names, codes = rows.text(tag).dictionary.to_pylist(), rows.codes(tag)
        meanings = [self._meanings.get(name.casefold(), (-1, 0)) for name in names]
        signal, turbine = np.array([*meanings, (-1, 0)], np.int64)[codes].T
        rows.reject(codes < 0, f"no tag in column '{tag}'")
        self._unknown.update(names[at] for at in codes[rows.kept & (signal < 0)][:1])
        rows.reject(signal < 0, "unknown turbine or signal: the tag is not in the source's `tags`")
        series = codes.astype(np.int64)
        if column := self._source.columns.turbine:
            turbine = turbine_numbers(rows.turbines(column, self._file.turbine_names), self._file)
            series = series * (len(self._file.turbines) + 1) + turbine
        rows.texts[_SERIES] = pa.array(series).dictionary_encode()
        time = rows.measured_time(self._source.columns.timestamp, _SERIES)
        reject_isolated(rows, time)
        values, is_good = rows.number(value), np.zeros(len(rows), bool)
        for number, name in enumerate(self._signals):
            if len(own := np.flatnonzero(rows.kept & (signal == number))):
                found = self._status_numbers(rows, value, own) if name == "status" else values[own]
                piece = Samples(turbine[own], time[own], found, rows.lines[own], np.zeros_like(own))
                self._pieces.setdefault(name, []).append(piece)
                is_good[own] = ~np.isnan(found)
        counts = dict(
            zip(names, np.bincount(codes[is_good], minlength=len(names)).tolist(), strict=True)
        )
        batch = rows.batch_of(pa.table({"line": rows.lines[:0]}))
        # A bad cell is named after its tag, and a status need not be a number.
        at = np.searchsorted(rows.lines, batch.bad_cells["line"].to_numpy())
        named = rows.text(tag).take(at).cast(pa.string())
        is_number = np.array([name != "status" for name in self._signals])[signal[at]]
        cells = batch.bad_cells.set_column(1, "column_name", named).filter(is_number)
        return replace(batch, bad_cells=cells, numbers_read=counts)

    def _status_numbers(self, rows: ParsedRows, column: str, own: IntArray) -> FloatArray:
        texts = rows.text(column).take(own).cast(pa.string()).dictionary_encode()
        known = self.statuses
        numbers = [known.setdefault(text, len(known)) for text in texts.dictionary.to_pylist()]
        found: FloatArray = np.array([*numbers, np.nan])[texts.indices.fill_null(-1).to_numpy()]
        return found

    def samples(self) -> dict[str, Samples]:
        """Return each signal's samples, ordered by turbine and time, and with their step."""
        found = {}
        for signal in [signal for signal in self._signals if signal in self._pieces]:
            found[signal] = self._ordered(signal, Samples.joined(self._pieces.pop(signal)))
        if not self._source.hold_minutes:
            # Slow signals, such as a status, may be sparse beside those that are not.
            leading = [found[s] for s in ("power", "energy_counter", "wind_speed") if s in found]
            for samples in leading:
                steps = np.diff(samples.time)[np.diff(samples.turbine) == 0]
                refuse_coarse(steps)
        owners = np.unique(np.concatenate([[_EVERY_TURBINE], *(s.turbine for s in found.values())]))
        served = owners[1:] if len(owners) > 1 else np.arange(len(self._file.turbines))
        for signal, samples in found.items():
            if (count := len(samples.time)) and samples.turbine[0] == _EVERY_TURBINE:
                copies = samples[np.tile(np.arange(count), len(served))]
                found[signal] = replace(copies, turbine=np.repeat(served, count))
        return found

    def _ordered(self, signal: str, samples: Samples) -> Samples:
        samples = samples[np.lexsort((samples.time, samples.turbine))]
        time, step = samples.time, samples.step
        for first, count in zip(*run_bounds(samples.turbine), strict=True):
            own = slice(first, first + count)
            step[own] = _usual_step(time[own])
            error = (time[own] + INTERVAL_US // 2) % INTERVAL_US - INTERVAL_US // 2
            time[own] -= np.where(np.abs(error) <= min(TOLERANCE_US, step[first] // 4), error, 0)
        is_repeat = np.append((np.diff(time) == 0) & (np.diff(samples.turbine) == 0), False)
        self._reject(signal, samples[np.flatnonzero(is_repeat)], REPEATED)
        return samples[np.flatnonzero(~is_repeat)]

    def group(self, found: Mapping[str, Samples]) -> tuple[IntArray, dict[str, "HeldValues"]]:
        """Return the records' sorted keys, and how each signal's samples make up their values."""
        sign = -1 if self._source.stamp == "end" else 1
        # No value stands past the file's last interval, which the next file may describe.
        last = max(((sign * samples.time).max() for samples in found.values()), default=0)
        horizon = (int(last) // INTERVAL_US + 1) * INTERVAL_US
        spans = {signal: self._spans(signal, own, sign, horizon) for signal, own in found.items()}
        keys = np.unique(np.concatenate([np.zeros(0, np.int64), *(s[1] for s in spans.values())]))
        held = {}
        for signal, (rows, own_keys, weights) in spans.items():
            samples, records = found[signal][rows], np.searchsorted(keys, own_keys)
            last_rows, lines = np.full(len(keys), -1), np.zeros(len(keys), np.int64)
            last_rows[records] = np.arange(len(rows))
            np.maximum.at(lines, records, samples.line)
            hours, shares = samples.step / HOUR_US, weights / INTERVAL_US
            ts = keys % KEYS_PER_TURBINE * INTERVAL_US
            grid = RowGrouping(ts, lines, hours, samples.time, last_rows, records + 1, shares)
            held[signal] = HeldValues(samples, grid, last_rows)
        return keys, held

    def _spans(
        self, signal: str, samples: Samples, sign: int, horizon: int
    ) -> tuple[IntArray, IntArray, IntArray]:
        """Return the sample, the record's key and the length of each stay of a value in a record.

        A value that is stamped at its end stands back to the one before: `sign` mirrors the time.
        """
        turbine, hold = samples.turbine, np.where(samples.step > 0, samples.step, INTERVAL_US)
        if self._source.hold_minutes:
            hold = np.full(len(hold), self._source.hold_minutes * INTERVAL_US // 10)
        order = np.arange(len(turbine))[::sign]
        begin, turbine, hold = sign * samples.time[order], turbine[order], hold[order]
        is_last = np.append(np.diff(turbine) != 0, True)
        gaps = np.append(np.diff(begin), 0)
        end = np.minimum(begin + np.where(~is_last & (gaps < 1.2 * hold), gaps, hold), horizon)
        at, nth = repeated((end - 1) // INTERVAL_US - begin // INTERVAL_US + 1)
        edge = (begin[at] // INTERVAL_US + nth) * INTERVAL_US
        lengths = np.minimum(end[at], edge + INTERVAL_US) - np.maximum(begin[at], edge)
        interval = edge // INTERVAL_US if sign > 0 else -edge // INTERVAL_US - 1
        keys = turbine[at] * KEYS_PER_TURBINE + interval
        rows, keys, lengths = order[at][::sign], keys[::sign], lengths[::sign]
        first, counts = run_bounds(keys)
        is_covered = np.repeat(np.add.reduceat(lengths, first) * 2 >= INTERVAL_US, counts)
        is_used = np.zeros(len(order), bool)
        is_used[rows[is_covered]] = True
        self._reject(signal, samples[np.flatnonzero(~is_used)], THIN)
        return rows[is_covered], keys[is_covered], lengths[is_covered]

    def _reject(self, signal: str, samples: Samples, reason: str) -> None:
        """Reject rows whose text is gone, and describe them in its place."""
        _, once = np.unique(samples.line, return_index=True)
        samples, ids = samples[once], [*self._file.turbines, "every turbine"]
        rows = zip(
            samples.turbine, timestamps(samples.time).to_pylist(), samples.value, strict=True
        )
        texts = [f"{signal} of {ids[n]} at {at:%Y-%m-%d %H:%M:%S} UTC: {x}" for n, at, x in rows]
        columns = [samples.line, pa.repeat(reason, len(once)), pa.array(texts, pa.string())]
        self._rejected.append(pa.table(columns, schema=REJECTED))

    @property
    def rejected(self) -> pa.Table:
        """The rows that `gather` kept and that then gave no record."""
        return pa.concat_tables(self._rejected)


@dataclass(frozen=True)
class HeldValues:
    """A signal's samples, each once for every record that it stands in."""

    samples: Samples
    grid: RowGrouping
    last_rows: IntArray
    """Each record's last sample, or -1 where the file says nothing of the signal."""


def _usual_step(time: IntArray) -> int:
    """Return the step of a regular series, at most 10 minutes, and 0 for an irregular one."""
    steps = np.diff(time)
    steps = np.minimum(steps[steps > 0], INTERVAL_US)
    if not len(steps):
        return INTERVAL_US
    usual = float(np.median(steps))
    if np.mean(np.abs(steps / usual - 1) < 0.2) < _REGULAR_SHARE:
        return 0
    return INTERVAL_US if usual > 0.9 * INTERVAL_US else int(usual)
