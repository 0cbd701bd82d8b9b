"""One reader for every table: text, Parquet or xlsx, plain or packed."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from windledger.errors import UnreadableFile
from windledger.readers.formats.archives import PARQUET, ZIP, Part, parts_of, refuse_foreign
from windledger.readers.formats.chunks import Chunk, Format, Request
from windledger.readers.formats.delimited import Delimited
from windledger.readers.formats.text import Text
from windledger.readers.table.cells import as_labels, as_numbers, find_decimal_mark
from windledger.readers.table.names import Header, split_unit
from windledger.readers.table.rows import Rows, column_names
from windledger.readers.time.intervals import unfinished_rows
from windledger.readers.time.timestamps import DateOrder, dates_in, parse_stamps, with_time_of_day
from windledger.schemas.config.sources import FileSource, TimeColumns
from windledger.schemas.config.units import Quantity, unit_named, units_of

_UNIT_SUFFIX = re.compile(r"[_ ]([kM]Wh?|km/?h|m/s|mph|knots|[hk]Pa|deg[CF]|°[CF])$", re.I)


@dataclass(frozen=True)
class _Wanted:
    numbers: Sequence[str]
    texts: Sequence[str]
    times: Sequence[TimeColumns]
    places: Mapping[str, int]
    decimal: str


class InputTable:
    """A table whose header has been found. Columns are asked for by the config's names."""

    def __init__(self, name: str, content: Format, settings: FileSource) -> None:
        self.name = name
        """The name of the file, the archive's member or the sheet."""
        self.settings = settings
        self.columns = content.names
        self.preamble = content.preamble
        self.notes = content.notes()
        """How the table was understood. Reading adds to it."""
        self._content = content
        self._header = Header(content.names)

    @property
    def sample(self) -> list[list[str]]:
        """The first rows, as text."""
        return self._content.sample

    def has(self, name: str) -> bool:
        """Tell whether a name fits a column."""
        return bool(self._header.matches(name))

    def find(self, name: str) -> str:
        """Return the file's spelling of a column's name."""
        return self.columns[self._header.position(name)]

    def stated_unit(self, name: str) -> str | None:
        """Return the unit that a column's name or the unit row gives, as written."""
        at = self._header.position(name)
        in_row = "".join(self._content.units[at : at + 1])
        in_name = _UNIT_SUFFIX.search(self.columns[at])
        return split_unit(self.columns[at])[1] or in_row or (in_name[1] if in_name else None)

    def unit_of(self, name: str, quantity: Quantity, stated: str | None = None) -> str:
        """Return the unit in the config, or else the header's, or else the standard one."""
        own = unit_named(self.stated_unit(name) or "", quantity)
        if stated and own and own != stated:
            self.notes[f"unit of {name}"] = f"{stated} by the config, though the file says {own}"
        elif own and own != units_of(quantity)[0]:
            self.notes[f"unit of {name}"] = f"{own}, as the file says"
        return stated or own or units_of(quantity)[0]

    def is_heading(self, content: str) -> bool:
        """Tell whether a line repeats one of those at the top."""
        return self._content.is_heading(content)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and its cells as text. This suits small tables."""
        yield from self._content.records()
        self._note_encoding()

    def rows(
        self,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        times: Sequence[TimeColumns] = (),
        records_per_row: int = 1,
    ) -> Iterator[Rows]:
        """Yield the rows in bounded chunks, at least one, with the named columns parsed."""
        stamps = [name for columns in times for name in column_names(columns)]
        at = {name: self._header.position(name) for name in (*stamps, *texts, *numbers)}
        decimal = self._decimal_mark({at[name] for name in numbers})
        request = Request(
            columns=sorted(set(at.values())),
            numbers={at[name] for name in numbers} - {at[name] for name in (*stamps, *texts)},
            labels={at[name] for name in texts} - {at[name] for name in (*stamps, *numbers)},
            decimal=decimal,
            records_per_row=records_per_row,
        )
        dates = [at[column_names(columns)[0]] for columns in times]
        order = DateOrder(self.settings.date_order, partial(self._dates, dates))
        wanted, held = _Wanted(numbers, texts, times, at, decimal), None
        for chunk in self._content.chunks(request):
            rows = self._parsed(chunk, wanted, order)
            rows, held = held.followed_by(rows) if held else rows, None
            if times and not chunk.is_last and (count := unfinished_rows(rows, times[0])):
                rows, held = rows.split(len(rows) - count)
            yield rows

    def _decimal_mark(self, places: Collection[int]) -> str:
        mark = find_decimal_mark(self._content, sorted(places), self.settings.decimal)
        if places and self.notes["format"] == "text":
            self.notes["decimal mark"] = mark
        return mark

    def _parsed(self, chunk: Chunk, wanted: _Wanted, order: DateOrder) -> Rows:
        def cells(name: str) -> pa.Array:
            return chunk.cells[wanted.places[name]]

        kept, missing = np.ones(len(chunk.lines), bool), self.settings.missing
        rows = Rows(self, chunk.lines, {}, {}, {}, chunk.content, kept, dict(chunk.malformed))
        for columns in wanted.times:
            first, *others = column_names(columns)
            rows.stamps[columns] = parse_stamps(cells(first), order, missing)
            for name in others:
                rows.stamps[columns] = with_time_of_day(rows.stamps[columns], cells(name))
        rows.texts = {name: as_labels(cells(name), missing) for name in wanted.texts}
        for name in wanted.numbers:
            rows.numbers[name], unreadable = as_numbers(cells(name), wanted.decimal, missing)
            reason = f"unreadable number in column '{name}' (list words for none under `missing`)"
            rows.reject(unreadable, reason)
        self._note_encoding()
        self.notes |= {"date order": order.order} if order.order else {}
        return rows

    def _note_encoding(self) -> None:
        if "encoding" in self.notes:
            self.notes["encoding"] = self._content.notes()["encoding"]

    def _dates(self, places: list[int]) -> Iterator[set[str]]:
        for chunk in self._content.chunks(Request(sorted(set(places)))):
            yield set().union(*map(dates_in, chunk.cells.values()))


def open_table(
    path: Path, source: FileSource | None = None, expect: Sequence[str] = ()
) -> InputTable:
    """Return the one table in a file. `expect` names columns that mark its header."""
    tables = open_tables(path, source, expect)
    if len(tables) > 1:
        key = "sheet" if tables[0].notes["format"] == "xlsx" else "member"
        raise UnreadableFile(_several(tables, key))
    return tables[0]


def open_tables(
    path: Path,
    source: FileSource | None = None,
    expect: Sequence[str] = (),
    known_words: Sequence[str] = (),
) -> list[InputTable]:
    """Return the tables in a file that have the expected columns: members or sheets.

    `known_words`, such as turbine ids, help to tell the code page.
    """
    settings = source or FileSource(path=path.name)
    parts = parts_of(path, settings.member)
    tables, faults = list[InputTable](), list[UnreadableFile]()
    for part in parts:
        try:
            tables += _tables_in(part, settings, expect, known_words)
        except UnreadableFile as fault:
            if part.packing != "zip":
                raise
            faults.append(UnreadableFile(f"{part.name}: {fault}"))
            if part.name.lower().endswith((".csv", ".tsv", ".dat", ".parquet", ".xlsx")):
                raise faults[-1] from fault
    if not tables:
        raise faults[0]
    return _fitting(tables, expect, others=len(faults))


def _tables_in(
    part: Part, settings: FileSource, expect: Sequence[str], known_words: Sequence[str]
) -> list[InputTable]:
    start = part.start(512)
    refuse_foreign(start)
    if start.startswith(ZIP):
        return _sheets(part, settings, expect)
    content: Format
    if start.startswith(PARQUET):
        from windledger.readers.formats.parquet import Parquet

        content = Parquet(part)
    else:
        text = Text(part, settings.encoding, [*expect, *known_words])
        content = Delimited(text, expect, settings.separator)
    table = InputTable(part.name, content, settings)
    table.notes |= {"packing": part.packing} if part.packing else {}
    return [table]


def _sheets(part: Part, settings: FileSource, expect: Sequence[str]) -> list[InputTable]:
    from windledger.readers.formats.workbook import sheets_of

    tables = []
    for sheet in sheets_of(part, settings.sheet):
        if sheet.start(2**20).strip():
            table = InputTable(
                sheet.name, Delimited(Text(sheet, None, ()), expect, "tab"), settings
            )
            header = table.notes["header"].replace("line", "row")
            table.notes = {"format": "xlsx", "sheet": sheet.name, "header": header}
            tables.append(table)
    if not tables:
        raise UnreadableFile("the workbook is empty")
    tables = _fitting(tables, expect)
    if len(tables) > 1 and not settings.sheet:
        raise UnreadableFile(_several(tables, "sheet"))
    return tables


def _fitting(tables: list[InputTable], expect: Sequence[str], others: int = 0) -> list[InputTable]:
    """Leave out the tables of another kind. One that lacks just a column stays, to be refused."""
    if len(tables) == 1 and not others:
        return tables
    scores = [
        sum(map(table.has, expect))
        if expect
        else int(len(table.columns) > 1 and bool(table.sample))
        for table in tables
    ]
    least = max(scores) if max(scores) < 3 else max(scores) - 1
    chosen = [table for table, score in zip(tables, scores, strict=True) if score >= least]
    if left := len(tables) + others - len(chosen):
        chosen[0].notes["passed over"] = f"{left} other sheets or members, without the columns"
    return chosen if max(scores) else chosen[:1]


def _several(tables: list[InputTable], key: str) -> str:
    names = ", ".join(f"'{table.name}'" for table in tables[:10])
    return f"several tables in the file fit: {names}. Keep one, or choose with `{key}`."
