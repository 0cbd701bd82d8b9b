"""Read a short table whole, as asset tables and power curves are. One bad row refuses it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.formats import size_limits as limits
from windledger.readers.table.cells import tidy
from windledger.readers.table.numbers import DecimalEvidence, parse_number
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rejections import is_decoration

_UNIT_IN_CELL = re.compile(r"(?<=\d) ?(m|m/s|kW|°)$")  # standard units only

Record = tuple[int, list[str]]


@contextmanager
def as_config_fault(what: str, path: Path) -> Iterator[None]:
    """Report a fault in a file that the config relies on as one of the config, with its name."""
    try:
        yield
    except UnreadableFile as error:
        raise UsageError(f"The {what} {path}: {error}") from error


def all_records(table: InputTable) -> list[Record]:
    """Return the line and cells of each row, without comments and footers."""
    records = list(islice(table.records(), limits.SMALL_TABLE_ROWS + 1))
    if len(records) > limits.SMALL_TABLE_ROWS:
        raise UnreadableFile(f"it has more than the limit of {limits.SMALL_TABLE_ROWS:,} rows")
    while len(records) > 1 and _is_footer(records[-1][1], len(table.columns)):
        records.pop()
    width, rows = len(table.columns), []
    for line, cells in records:
        is_full = sum(map(bool, cells)) > 1 and not cells[0].startswith("# ")
        if (not is_full and is_decoration("\t".join(cells), False)) or cells == table.columns:
            continue
        if any(cells[width:]) or len(cells) < width:
            raise UnreadableFile(
                f"line {line} has {len(cells)} fields where the header has {width}"
            )
        rows.append((line, list(map(tidy, cells))))
    return rows


def _is_footer(cells: list[str], width: int) -> bool:
    return is_decoration("\t".join(cells), True) and (width > 1 or not any(cells))


def decimal_mark(table: InputTable, records: Sequence[Record], places: Sequence[int]) -> str | None:
    """Return the decimal mark of some columns, or None if numbers in them can be read both ways."""
    evidence = DecimalEvidence()
    evidence.add(cells[at] for _, cells in records for at in places)
    if evidence.mark or not evidence.two_way_cell:
        return evidence.mark or "."
    if table.notes.get("separator") == "," and "." in evidence.two_way_cell:
        return "."
    evidence.add([*table.columns, *(cell for _, cells in records for cell in cells)])
    return evidence.mark


def number_in(table: InputTable, record: Record, at: int, decimal: str) -> float:
    """Return a cell's number, or NaN if it is empty."""
    line, cells = record
    value = parse_number(_UNIT_IN_CELL.sub("", cells[at]), decimal)
    if value is None:
        raise UnreadableFile(f"line {line}: '{cells[at]}' in '{table.columns[at]}' is not a number")
    return value
