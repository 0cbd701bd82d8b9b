"""Detect a text table's dialect: its separator, header and unit row.

Each cell of the first lines is typed as a date, a number or a word. The data are the rows of the
commonest width and types, and the header is the line above them that has most of the expected
names. The thresholds are judgements.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import mode

from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.table.cells import is_missing
from windledger.readers.table.names import Header
from windledger.schemas.config.units import is_unit

WIDE_GAP, GAP = "  ", " "
SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "aligned": WIDE_GAP, "space": GAP}

TURBINE_LABEL = "turbine|aerogerador"

DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/.]\d{1,2}[-/.]\d|\d:\d\d|\d{8}T\d{4}"
    r"|\d[-/ ][^\W\d]{3,9}\.?[-/ ]\d\d"
)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\xa0\u202f]*(?: \d{3}[\d.,]*)*(?:[eE][-+]?\d+)?")
_NOT_IN_A_DATE = re.compile(r"[\t;|]|,\S.*,")
_SETTING = re.compile(r"[^\W\d][^,;|\t]{0,60}(=|: )[^,;|\t]*")  # such as `Scale = 0.7`
_TYPED_CELLS = 40  # of each line, which bounds the cost of a wide table


@dataclass(frozen=True)
class TextLayout:
    """A text table's dialect. Lines count from 1, and `preamble` is those above the header."""

    separator: str
    names: list[str]
    """One for each column up to the last that has a name. Others are called `column N`."""
    width: int
    """Fields in a usual row, which may end in empty ones."""
    units: list[str]
    preamble: list[str]
    header_line: int | None
    data_line: int
    """The first line below the header and its unit rows."""


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if separator in (GAP, WIDE_GAP):
        line, separator = gaps_to_tabs(line, separator), "\t"
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [cell.strip().strip('"') for cell in cells]
    return [cell.strip() for cell in cells]


def gaps_to_tabs(text: str, gap: str) -> str:
    """Return lines whose columns are set apart by spaces, with tabs instead."""
    text = re.sub(r"(?m)^ +|(?<! ) +\r?$", "", text)
    return re.sub(rf'("[^"\n]*")|{gap}+', lambda found: found[1] or "\t", text)


def stated_fact(preamble: Sequence[str], label: str = TURBINE_LABEL) -> str | None:
    """Return the value in a line above the header such as `# Turbine: Kelmarsh 1`."""
    pattern = re.compile(rf"""[#\s"]*(?:{label})"?\s*[:=,;\t][\s",;]*([^,;\t"]+)""", re.IGNORECASE)
    return next((found[1].strip() for line in preamble if (found := pattern.match(line))), None)


def cell_kind(cell: str) -> str:
    """Return `missing`, `date`, `number` or `word`."""
    if len(cell) > 60:
        return "word"
    if is_missing(cell):
        return "missing"
    if DATE.search(cell) and not _NOT_IN_A_DATE.search(cell):
        return "date" if sum(map(str.isalpha, cell)) <= 24 else "word"
    return "number" if _NUMBER.fullmatch(cell) else "word"


def find_layout(lines: Sequence[str], expect: Sequence[str], separator: str | None) -> TextLayout:
    """Return the layout of a table that starts with these lines."""
    if not any(line.strip() for line in lines):
        raise UnreadableFile("the file is empty")
    separator = SEPARATORS[separator] if separator else _find_separator(lines, expect)
    size_limits.check_column_count(max(line.count(separator) for line in lines[:3]) + 1)
    rows = [split_line(line, separator) for line in lines]
    kinds = [[cell_kind(cell) for cell in row[:_TYPED_CELLS]] for row in rows]
    width, first_data = _find_data(rows, kinds)
    header = _find_header(rows, kinds, width, first_data, expect)
    if header is None:
        start = first_data or 0
        names = [f"column {index + 1}" for index in range(_filled_width(rows[start:]))]
        return TextLayout(separator, names, width, [], list(lines[:start]), None, start + 1)
    start, units = _below_header(rows, kinds, header, first_data)
    if width == 1 and len(rows[header]) == 1 and re.search("[,;].*[,;]", rows[header][0]):
        raise UnreadableFile(
            "each line is one quoted cell, as when a spreadsheet saves a CSV file that it did not "
            "divide into columns. Use the original export."
        )
    names = [re.sub(r"^(#+|//) *(?=[^\d\s])", "", rows[header][0]), *rows[header][1:]]
    if names[0] == "#" and len(names) == width + 1:
        names = names[1:]
    names = names[: max(_filled_width([names]), min(len(names), _filled_width(rows[start:])))]
    if first_data:
        names = _joined_header(names, rows[max(header - 2, 0) : start], kinds[first_data])
    size_limits.check_column_count(len(names))
    names = [name or f"column {index + 1}" for index, name in enumerate(names)]
    width = max(width, len(names))
    return TextLayout(separator, names, width, units, list(lines[:header]), header + 1, start + 1)


def _below_header(
    rows: list[list[str]], kinds: list[list[str]], header: int, first_data: int | None
) -> tuple[int, list[str]]:
    """Return the index of the first row of data, good or bad, and the unit row above it."""
    start = header + 1
    if first_data is None:
        has_units = start < len(rows) and _is_unit_row(rows[start])
        return (start + 1, rows[start]) if has_units else (start, [])
    # A row that shares a cell, such as a turbine's id, with the data is data without values.
    data = {pair for row in rows[first_data:] for pair in enumerate(row[:_TYPED_CELLS]) if pair[1]}
    units: list[str] = []
    while start < first_data and not {"date", "number"} & {*kinds[start]}:
        if _is_unit_row(rows[start]):
            units = units or rows[start]
        elif data & {*enumerate(rows[start])}:
            break
        start += 1
    return start, units


def _joined_header(names: list[str], nearby: list[list[str]], data_kinds: list[str]) -> list[str]:
    """Join a header of several rows, such as turbines above signals, where names repeat."""
    counts = Counter(names)
    clashes = [not name or counts[name] > 1 for name in names]
    levels = [row for row in nearby if len(row) >= len(names) and sum(map(bool, row)) > 1]
    levels = [row[: len(names)] for row in levels if not _is_unit_row(row)]
    if sum(clashes) < 2 or len(levels) < 2:
        return names
    # A label above a group of columns is often written over the first only.
    filled = [list(accumulate(row, _own_or_left)) for row in levels[:-1]]
    joined = [" ".join(filter(None, cells)) for cells in zip(*filled, levels[-1], strict=True)]
    renamed = list(names)
    for at in range(len(names)):
        leads_group = names[at + 1 : at + 2] == [""] and data_kinds[at : at + 1] != ["date"]
        renamed[at] = joined[at] if clashes[at] or leads_group else names[at]
    return renamed if len(set(renamed)) == len(renamed) else names


def _own_or_left(left: str, cell: str) -> str:
    return cell or left


def _filled_width(rows: Sequence[Sequence[str]]) -> int:
    """Return the usual number of cells up to the last that is not empty."""
    widths = [next((n for n in range(len(row), 0, -1) if row[n - 1]), 0) for row in rows[:50]]
    widths = sorted(width for width in widths if width)
    return widths[len(widths) * 3 // 4] if widths else 0


def _find_separator(lines: Sequence[str], expect: Sequence[str]) -> str:
    """Return the separator that sets the expected names apart, or else numbers and dates."""
    marks = ["\t", ";", "|", ","]
    named = [line for line in lines[20:] if sum(name in line for name in expect[:20]) > 1]
    for line in [*lines[:20], *named[:20]] if len(expect) > 1 else ():
        for mark in (mark for mark in marks if 0 < line.count(mark) < size_limits.COLUMNS):
            header = Header(split_line(line, mark))
            if sum(bool(header.matches(name)) for name in expect) > 1:
                return mark
    body = [line[:2000] for line in lines if line.strip() and not line.startswith("# ")][-30:]
    body = [line for line in body if not _SETTING.fullmatch(line)] or body

    def with_values(separator: str) -> int:
        rows = (split_line(line, separator) for line in body if separator in line)
        return sum(
            len(row) > 1 and any(cell_kind(cell) in ("date", "number") for cell in row[:8])
            for row in rows
        )

    def present(separator: str) -> int:
        return sum(separator in line for line in body or lines)

    def is_in_a_heading(separator: str) -> bool:
        rows = (split_line(line[:2000], separator) for line in lines if separator in line)
        return any(
            len(row) > 1 and {*map(cell_kind, row[:8])} <= {"word", "missing"} for row in rows
        )

    # A mark that only the rows hold is part of their text.
    marks = [m for m in marks if with_values(m) > len(body) / 2 and is_in_a_heading(m)] or marks
    # Decimal commas and the space in a timestamp also divide lines, so earlier marks go first.
    for choices, count in ((marks, with_values), (marks, present), ([WIDE_GAP, GAP], with_values)):
        counts = [count(choice) for choice in choices]
        if max(counts) > len(body) / 8:
            return next(c for c, n in zip(choices, counts, strict=True) if n >= 0.7 * max(counts))
    return max(marks[::-1], key=present)


def _find_data(rows: list[list[str]], kinds: list[list[str]]) -> tuple[int, int | None]:
    """Return the usual width of a data row, and the index of the first, if any has values."""
    valued = [at for at, row in enumerate(kinds) if "date" in row or "number" in row]
    valued = [at for at in valued if not rows[at][0].startswith("# ")]
    # Above a wider table, a word and one value are a setting, even if the value is a date.
    is_setting = {
        at: len(rows[at]) == 1 or (kinds[at][0] == "word" and not any(rows[at][2:]))
        for at in valued
    }
    if wider := [at for at in valued if not is_setting[at] and "date" in kinds[at]]:
        valued = [at for at in valued if at > wider[0] or not is_setting[at]]
    dated = [at for at in valued if "date" in kinds[at] and len(rows[at]) > 1]
    body = dated if len(dated) * 4 > len(valued) else valued
    widths = Counter(len(rows[at]) for at in body[::-1]) or Counter(len(r) for r in rows if any(r))
    width = max(widths, key=lambda n: (widths[n] * min(n, 2), n), default=1)
    usual = [kinds[at] for at in body if len(rows[at]) == width][-40:]
    column_kinds = [mode(column[::-1]) for column in zip(*usual, strict=True)]
    sign = "date" if "date" in column_kinds else "number"
    places = [place for place, kind in enumerate(column_kinds) if kind == sign]

    def is_data(at: int) -> bool:
        found = [kinds[at][place] for place in places if place < len(kinds[at])]
        if len(rows[at]) < width - 1 or sum(map(bool, rows[at])) < min(width, 2):
            return False
        return found[:1] == ["date"] if sign == "date" else sign in found and "word" not in found

    return width, next((at for at in valued if is_data(at)), None)


def _find_header(
    rows: list[list[str]],
    kinds: list[list[str]],
    width: int,
    first_data: int | None,
    expect: Sequence[str],
) -> int | None:
    """Return the index of the line that names the columns, or None if no line does."""

    def hits(at: int) -> int:
        header = Header(rows[at])
        return sum(bool(header.matches(name)) for name in expect)

    def rank(at: int) -> tuple[bool, int, int, int]:
        filled = len({cell for cell in rows[at] if cell})
        fitting = filled if filled <= width + 1 else 0
        order = -at if first_data is None else at
        words = 0 if first_data is None else kinds[at].count("word")
        return not _is_unit_row(rows[at]), min(fitting, width), words, order

    wordy = [at for at, row in enumerate(kinds) if "word" in row]
    above = [at for at in wordy if first_data is None or at < first_data]
    # A line of metadata can pass for the first data, so the names are sought below it too.
    named = {at: hits(at) for at in above}
    if max(named.values(), default=0) < len(expect):
        named |= {at: hits(at) for at in wordy if not {"date", "number"} & {*kinds[at]}}
    full = [at for at, count in named.items() if count and (len(rows[at]) > 1 or width == 1)]
    if full:
        return max(
            full, key=lambda at: (named[at], len(rows[at]) >= width - 1, at in above, rank(at))
        )
    fitting = [at for at in above if rank(at)[1] >= min(width, 2)]
    if first_data is None:
        fitting = fitting or above
    return max(fitting, key=rank, default=None)


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row[:_TYPED_CELLS] if cell]
    units = sum(map(is_unit, cells))
    # Columns called W, K or F are names, not units.
    spelled = any(is_unit(cell) and (len(cell) > 1 or not cell.isalpha()) for cell in cells)
    return spelled and units * 3 >= len(cells) - 1
