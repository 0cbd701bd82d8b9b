"""Read a short table that the config names: an asset table, a power curve or outages.

It is read whole, and one bad row refuses it.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.formats import size_limits
from windledger.readers.table.cells import DecimalVote, parse_number, tidy
from windledger.readers.table.reader import open_table
from windledger.readers.table.rows import is_decoration

_UNIT_IN_CELL = re.compile(r"(?<=\d) ?(m|m/s|kW|°)$")  # standard units only


@contextmanager
def as_config_fault(what: str, path: Path) -> Iterator[None]:
    """Report an unreadable file as a fault of the config, which stops the run."""
    try:
        yield
    except UnreadableFile as error:
        raise UsageError(f"The {what} {path}: {error}") from error


class ConfigTable:
    """A table in memory. `rows` has each row's line and cells, without comments and footers."""

    def __init__(
        self, path: Path, expect: Sequence[str] = (), allow_short_rows: bool = False
    ) -> None:
        self.table = table = open_table(path, None, expect)
        width, limit = len(table.columns), size_limits.CONFIG_TABLE_ROWS
        rows = list(islice(table.format.records(), limit + 1))
        if len(rows) > limit:
            raise UnreadableFile(f"it has more than the limit of {limit:,} rows")
        table.note_encoding()
        while len(rows) > 1 and _is_footer(rows[-1][1], width):
            rows.pop()
        self.rows: list[tuple[int, list[str]]] = []
        for line, cells in rows:
            is_full = sum(map(bool, cells)) > 1 and not cells[0].startswith("# ")
            if (not is_full and is_decoration("\t".join(cells), False)) or cells == table.columns:
                continue
            cells = cells + [""] * (width - len(cells)) * allow_short_rows
            if any(cells[width:]) or len(cells) < width:
                raise UnreadableFile(
                    f"line {line} has {len(cells)} fields where the header has {width}"
                )
            self.rows.append((line, list(map(tidy, cells))))

    def decimal_mark(self, places: Sequence[int]) -> str | None:
        """Return the decimal mark of some columns, or None if their numbers read both ways."""
        vote = DecimalVote()
        vote.add(cells[at] for _, cells in self.rows for at in places)
        if vote.mark or not vote.two_way_cell:
            return vote.mark or "."
        if self.table.format.separator == "," and "." in vote.two_way_cell:
            return "."
        vote.add([*self.table.columns, *(cell for _, cells in self.rows for cell in cells)])
        return vote.mark

    def number(self, row: int, at: int, decimal: str) -> float:
        """Return the number in a row and a column, both counted from 0, or NaN for none."""
        (line, cells), column = self.rows[row], self.table.columns[at]
        if (value := parse_number(_UNIT_IN_CELL.sub("", cells[at]), decimal)) is None:
            raise UnreadableFile(f"line {line}: '{cells[at]}' in '{column}' is not a number")
        return value


def _is_footer(cells: list[str], width: int) -> bool:
    return is_decoration("\t".join(cells), True) and (width > 1 or not any(cells))
