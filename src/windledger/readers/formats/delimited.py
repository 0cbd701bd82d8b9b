"""Read CSV and other delimited text, in blocks of lines.

Arrow parses each block. One that it refuses is bisected, so that only the lines near a damaged row
go through Python's `csv` module. The constants are judgements.
"""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from windledger.arrays import IntArray
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.formats.base import Chunk, ColumnSelection, TableFormat
from windledger.readers.formats.layout import (
    GAP,
    SEPARATORS,
    WIDE_GAP,
    TextLayout,
    find_layout,
    gaps_to_tabs,
    split_line,
    stated_fact,
)
from windledger.readers.formats.text import LineBlock, TextFile, count_lines
from windledger.readers.table.cells import NAN_SPELLINGS
from windledger.readers.table.names import Header, fold, split_unit

_HEAD_LINES = (120, 1000, 10_000)  # searched for the header, at each try
_SLOW_BYTES = 2**15  # bisection stops at this size
_LINES_IN_A_CELL = 50  # a quote that stays open for longer is taken as never closed
_NULLS = sorted({form for s in NAN_SPELLINGS for form in (s, s.lower(), s.upper())})
_LABEL = pa.dictionary(pa.int32(), pa.string())

Piece = tuple[pa.Table, IntArray]


class DelimitedFormat(TableFormat):
    """A table in a text file."""

    def __init__(self, text: TextFile, expect: Sequence[str], separator: str | None) -> None:
        self._text = text
        for count in _HEAD_LINES:
            lines = _first_lines(text, count)
            layout = find_layout(lines, expect, separator)
            if len(lines) < count or (layout.data_line < count - 20 and _is_table(layout, expect)):
                break
        self._layout = layout
        self.names, self.units, self.preamble = layout.names, layout.units, layout.preamble
        self.separator = layout.separator
        self._delimiter = "\t" if layout.separator in (GAP, WIDE_GAP) else layout.separator
        self._headings = {_without_spacing(line) for line in lines[: layout.data_line - 1]}
        body = [line for line in lines[layout.data_line - 1 :] if line.strip()]
        self._line_bytes = sum(map(len, body)) / max(len(body), 1) + 1
        rows = [split_line(line, layout.separator) for line in body]
        self.sample = [row[: len(self.names)] for row in rows if self._fits(row) and any(row)]
        if len(rows) > 2 and all(any(row[len(self.names) :]) for row in rows):
            raise UnreadableFile(
                f"the header on line {layout.header_line} has {len(self.names)} names, but rows "
                f"have {len(rows[0])} fields. Is the separator also used inside numbers or dates?"
            )

    def notes(self) -> dict[str, str]:
        layout = self._layout
        return {
            "format": "text",
            "encoding": self._text.encoding,
            "separator": next(n for n, mark in SEPARATORS.items() if mark == layout.separator),
            "header": f"line {layout.header_line}" if layout.header_line else "none",
        }

    def is_heading(self, content: str) -> bool:
        """Also refuse the file at a heading that contradicts the first: rows would be misread."""
        if _without_spacing(content) in self._headings:
            return True
        turbines = stated_fact(self.preamble), stated_fact([content])
        cells = split_line(content.lstrip("\ufeff# "), self._delimiter)
        own, known = ([fold(split_unit(n)[0]) for n in names] for names in (cells, self.names))
        shared = [at for at, name in enumerate(own) if name and name in known]
        is_header = len(shared) > 1
        is_same = all(fold(cells[at]) == fold("".join(self.names[at : at + 1])) for at in shared)
        if (all(turbines) and turbines[0] != turbines[1]) or (is_header and not is_same):
            raise UnreadableFile(
                f"another table starts within the file, at '{content[:80]}'. "
                "Put each table in a file of its own."
            )
        return False

    def records(self) -> Iterator[tuple[int, list[str]]]:
        for block in self._blocks(size_limits.MIB):
            for line, cells in _split_records(block, self._delimiter, len(self.names)):
                if cells is None:
                    raise UnreadableFile(f"line {line}: a quote is not closed")
                yield line, [cell.strip() for cell in cells]

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        wanted = size_limits.BATCH_RECORDS / selection.records_per_row * self._line_bytes
        for block in self._blocks(int(min(max(wanted, 256), size_limits.BLOCK_BYTES))):
            malformed: dict[int, str] = {}
            content = partial(_content, block)
            if block.is_last and self._last_cell_is_cut(block, selection):
                last_line = block.first_line + block.line_count - 1
                malformed[last_line] = "the file ends in the middle of this row"
                data = block.data[: block.data.rfind(b"\n") + 1]
                block = replace(block, data=data, line_count=block.line_count - 1)
            typed = self._parse(block, selection)
            pieces = (
                [typed]
                if typed
                else self._pieces(block, ColumnSelection(selection.columns), malformed)
            )
            tables, lines = zip(*pieces, strict=True)
            table = pa.concat_tables(tables)
            cells = {at: _joined(table[str(at)]) for at in selection.columns}
            yield Chunk(cells, np.concatenate(lines), content, block.is_last, malformed)

    def _blocks(self, size: int) -> Iterator[LineBlock]:
        for block in self._text.blocks(size):
            data, skip = block.data, self._layout.data_line - block.first_line
            if skip >= block.line_count and not block.is_last:
                continue
            if skip > 0:
                data = b"".join(data.split(b"\n", skip)[skip:])
                block = LineBlock(data, self._layout.data_line, count_lines(data), block.is_last)
            if self.separator in (GAP, WIDE_GAP):
                data = gaps_to_tabs(data.decode(), self.separator).encode()
                block = replace(block, data=data, line_count=count_lines(data))
            yield from _bounded(block)

    def _pieces(
        self, block: LineBlock, selection: ColumnSelection, malformed: dict[int, str]
    ) -> list[Piece]:
        """Parse a block as text, bisecting it until what Arrow refuses is small."""
        if piece := self._parse(block, selection):
            return [piece]
        if len(block.data) > _SLOW_BYTES and (halves := block.halves()):
            return [piece for half in halves for piece in self._pieces(half, selection, malformed)]
        lines, rows = [], []
        for line, cells in _split_records(block, self._delimiter, len(self.names)):
            if cells is None:
                malformed[line] = "a quote is not closed"
            elif self._fits(cells):
                lines.append(line)
                rows.append(cells)
            else:
                malformed[line] = f"the header has {len(self.names)} fields, this row {len(cells)}"
        columns = {
            str(at): pa.array([row[at] for row in rows], pa.string()) for at in selection.columns
        }
        return [(pa.table(columns), np.array(lines, np.int64))]

    def _parse(self, block: LineBlock, selection: ColumnSelection) -> Piece | None:
        """Return a block as Arrow parses it, unless a row is irregular or spans lines."""
        if self._delimiter.encode() + b' "' in block.data[:4096]:
            return None  # Arrow takes a quote after a space for text
        spare = range(len(self.names), self._layout.width)
        types = dict.fromkeys([*selection.columns, *spare], pa.string())
        types |= dict.fromkeys(selection.labels, _LABEL)
        types |= dict.fromkeys(selection.numbers, pa.float64())
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block.data),
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=2 * size_limits.LINE_BYTES,
                    column_names=[str(at) for at in range(self._layout.width)],
                ),
                arrow_csv.ParseOptions(delimiter=self._delimiter),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types={str(at): kind for at, kind in types.items()},
                    include_columns=[str(at) for at in types],
                    null_values=_NULLS,
                    decimal_point=selection.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(pc.max(pc.binary_length(table[str(at)])).as_py() for at in spare):
            return None
        if block.is_last and block.data[block.data.rfind(b"\n") + 1 :].count(b'"') % 2:
            return None
        lines = np.arange(block.first_line, block.first_line + block.line_count)
        if len(table) != len(lines):
            starts, ends = _line_bounds(block.data)
            is_return = np.frombuffer(block.data, np.uint8)[ends - 1] == ord("\r")
            lines = lines[(ends - starts - is_return > 0)[: len(lines)]]
        table = table.select([str(at) for at in selection.columns])
        return (table, lines) if len(table) == len(lines) else None

    def _fits(self, cells: Sequence[str]) -> bool:
        count = len(self.names)
        return len(cells) >= count and not any(cell.strip() for cell in cells[count:])

    def _last_cell_is_cut(self, block: LineBlock, selection: ColumnSelection) -> bool:
        """Tell whether a last line with no line end stops short of its column's fixed format."""
        if block.data.endswith((b"\n", b"\r")) or self._layout.width - 1 not in selection.columns:
            return False
        tail = block.data[-(2**16) :].decode(errors="replace").split("\n")[1:][-100:]
        rows = [split_line(line, self._delimiter) for line in tail]
        if len(rows) < 6 or len(rows[-1]) != self._layout.width:
            return False
        last = rows[-1][-1]
        earlier = [row[-1] for row in rows[:-1] if len(row) == self._layout.width]
        if self._layout.width - 1 not in selection.numbers:
            lengths = {len(cell) for cell in earlier}
            is_timestamp = all(":" in cell for cell in earlier)
            return is_timestamp and len(lengths) == 1 and len(last) < min(lengths)
        decimals = {len(cell.partition(selection.decimal)[2]) for cell in earlier}
        is_short = len(last.partition(selection.decimal)[2]) < min(decimals, default=0)
        # Many writers give 7.0 as 7, so one decimal throughout is a format only if it shows a .0.
        is_fixed = len(decimals) == 1 and any(cell.endswith("0") for cell in earlier)
        return is_fixed and is_short and last[-1:] in tuple("0123456789.,")


def _is_table(layout: TextLayout, expect: Sequence[str]) -> bool:
    """Tell whether a layout is surely the table's, and not that of settings written above it."""
    if not expect:
        return len(layout.names) > 2 and "=" not in layout.names and bool(layout.header_line)
    header = Header(layout.names)
    return sum(bool(header.matches(name)) for name in expect) >= min(len(expect), 2)


def _first_lines(text: TextFile, count: int) -> list[str]:
    lines: list[str] = []
    for block in islice(text.blocks(2**15), 128):
        lines += block.data.decode().split("\n")[: block.line_count]
        if len(lines) >= count:
            break
    return [line.rstrip("\r") for line in lines[:count]]


def _bounded(block: LineBlock) -> Iterator[LineBlock]:
    if block.line_count > 2 * size_limits.BATCH_RECORDS and (halves := block.halves()):
        for half in halves:
            yield from _bounded(half)
    elif block.is_last or not block.data.isspace():
        yield block


def _split_records(
    block: LineBlock, delimiter: str, width: int
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield the line and cells of each record that is not blank; None where a quote is open."""
    lines = block.data.decode().split("\n")
    at = 0
    while at < len(lines):
        line, span = lines[at].rstrip("\r"), 1
        cells: list[str] | None = line.split(delimiter)
        if '"' in line:
            cells, span = _quoted_record(lines[at : at + _LINES_IN_A_CELL], delimiter, width)
        if line.strip():
            yield block.first_line + at, cells
        at += span


def _quoted_record(lines: list[str], delimiter: str, width: int) -> tuple[list[str] | None, int]:
    # A last line of its own shows whether the reader ran on in search of a closing quote.
    reader = csv.reader(
        (line.replace("\r", "") + "\n" for line in [*lines, ""]),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        cells = next(reader)
    except csv.Error:
        return None, 1
    span = reader.line_num
    if span == 1:
        return cells, 1
    swallows_rows = any(line.count(delimiter) >= width - 1 for line in lines[1:span]) and (
        lines[0].count(delimiter) >= width - 1
    )
    if span > len(lines) or len(cells) < width or swallows_rows:
        return None, 1
    return cells, span


def _line_bounds(data: bytes) -> tuple[IntArray, IntArray]:
    ends = np.append(np.flatnonzero(np.frombuffer(data, np.uint8) == 10), len(data))
    return np.append(0, ends[:-1] + 1), ends


def _content(block: LineBlock, lines: IntArray) -> pa.Array:
    starts, _ = _line_bounds(block.data)
    offsets = pa.py_buffer(np.append(starts, len(block.data)).astype(np.int32))
    texts = pa.StringArray.from_buffers(len(starts), offsets, pa.py_buffer(block.data))
    return pc.ascii_rtrim(texts.take(lines - block.first_line), "\r\n")


def _joined(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _without_spacing(line: str) -> str:
    return "".join(line.replace("\ufeff", "").casefold().split())
