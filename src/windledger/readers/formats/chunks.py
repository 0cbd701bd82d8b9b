"""What the readers of each file format give to the table reader."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

from windledger.arrays import IntArray


@dataclass(frozen=True)
class Request:
    """The columns to read, by position."""

    columns: Sequence[int]
    numbers: Collection[int] = ()
    """Those that may be given as numbers instead of text."""
    labels: Collection[int] = ()
    """Those that may be given as dictionaries."""
    decimal: str = "."
    records_per_row: int = 1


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


class Format(Protocol):
    """A table in one file format."""

    names: list[str]
    units: list[str]
    preamble: list[str]
    separator: str | None

    @property
    def sample(self) -> list[list[str]]:
        """The first rows, as text."""

    def notes(self) -> dict[str, str]:
        """Return how the file was understood so far."""

    def holds_text(self, place: int) -> bool:
        """Tell whether a column's cells are text."""

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the rows in bounded chunks, at least one."""

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and its cells as text, however many it has."""

    def is_heading(self, content: str) -> bool:
        """Tell whether a line repeats one of those at the top, as in files joined end to end."""
