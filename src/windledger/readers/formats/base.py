"""The interface between a file format and the table reader, which asks for chunks of columns."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import pyarrow as pa

from windledger.arrays import IntArray


@dataclass(frozen=True)
class ColumnSelection:
    """The columns to read, by position, and hints that let a format parse them faster."""

    columns: Sequence[int]
    numbers: Collection[int] = ()
    """Those that may be given as numbers instead of text."""
    labels: Collection[int] = ()
    """Those that may be dictionary-encoded."""
    decimal: str = "."
    records_per_row: int = 1
    """Where a row gives several records, chunks are shorter in proportion."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a file, with cells as text or in the file's own types."""

    cells: Mapping[int, pa.Array]
    lines: IntArray
    content: Callable[[IntArray], pa.Array]
    """Gives the text of the rows on some lines, which are in rising order."""
    is_last: bool
    malformed: Mapping[int, str] = field(default_factory=dict)
    """The lines that could not be divided into cells, each with the reason."""


class TableFormat(Protocol):
    """A table in one file format. `units` is its unit row, `preamble` the lines above it."""

    names: list[str]
    units: list[str]
    preamble: list[str]
    separator: str | None = None

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows, as text."""
        return []

    def notes(self) -> dict[str, str]:
        """Return what has been detected so far, such as the encoding."""

    def holds_text(self, place: int) -> bool:
        """Tell whether a column's cells are text."""
        return True

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        """Yield the rows in bounded chunks, at least one."""

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and its cells as text, however many it has."""

    def is_heading(self, content: str) -> bool:
        """Tell whether a line repeats one of those at the top, as in files joined end to end."""
        return False
