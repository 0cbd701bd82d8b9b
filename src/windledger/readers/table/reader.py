"""Open the tables in a file, and read them in chunks of parsed rows.

Every kind of source reads through this module. A zip archive or a workbook may hold several tables.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import BAD_QUALITY, Batch, InputFile
from windledger.readers.formats.archives import (
    PARQUET,
    XLS,
    ZIP,
    FilePart,
    parts_of,
    refuse_foreign,
)
from windledger.readers.formats.base import Chunk, ColumnSelection, TableFormat
from windledger.readers.formats.delimited import DelimitedFormat
from windledger.readers.formats.layout import stated_fact
from windledger.readers.formats.text import TextFile
from windledger.readers.table.cells import as_labels, as_numbers, find_decimal_mark, tidy
from windledger.readers.table.names import Header, match_id, match_turbine, split_unit
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.time.intervals import unfinished_rows
from windledger.readers.time.timestamps import (
    DateOrder,
    dates_in,
    parse_timestamps,
    with_time_of_day,
)
from windledger.schemas.config.base import suggest
from windledger.schemas.config.sources import (
    COLUMN_MARK,
    TURBINE_MARK,
    FileSource,
    TimeColumns,
    TurbineSource,
)
from windledger.schemas.config.units import Quantity, unit_named, units_of

_UNIT_SUFFIX = re.compile(r"[_ ]([kM]Wh?|km/?h|m/s|mph|knots|[hk]Pa|deg[CF]|°[CF])$", re.I)


class InputTable:
    """A table whose header has been found. Columns are asked for by the config's names."""

    def __init__(self, name: str, content: TableFormat, settings: FileSource) -> None:
        self.name = name
        """The name of the file, the archive's member or the sheet."""
        self.settings, self.format = settings, content
        self.columns, self.preamble = content.names, content.preamble
        self.notes = content.notes()
        """What was detected, for `windledger check`. Reading adds to it."""
        self.warnings: list[str] = []
        self._header = Header(content.names)
        self._owns: BoolArray | None = None
        self._undecided: IntArray | None = None

    def part(
        self, settings: FileSource, owns: BoolArray | None = None, undecided: IntArray | None = None
    ) -> "InputTable":
        """Return the table under other settings, with only the lines that `owns` marks.

        Lines past its end count as its last. Those in `undecided` are rejected.
        """
        part = copy(self)
        part.settings, part.notes = settings, dict(self.notes)
        part._owns, part._undecided = owns, undecided
        return part

    @property
    def sample(self) -> list[list[str]]:
        """The first rows, as text."""
        return self.format.sample

    def has(self, name: str) -> bool:
        """Tell whether a name fits a column."""
        return bool(self._header.matches(name))

    def find(self, name: str) -> str:
        """Return the file's spelling of a column's name."""
        return self.columns[self._header.position(name)]

    def stated_unit(self, name: str) -> str | None:
        """Return the unit that a column's name or the unit row gives, as written."""
        at = self._header.position(name)
        in_row = "".join(self.format.units[at : at + 1])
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
        """Tell whether a line repeats one of those at the top, as in files joined end to end."""
        return self.format.is_heading(content)

    def rows(
        self,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        times: Sequence[TimeColumns] = (),
        records_per_row: int = 1,
        qualities: Mapping[str, str] | None = None,
    ) -> Iterator[ParsedRows]:
        """Yield the rows in bounded chunks, at least one, with the named columns parsed.

        Each of `times` is a column of timestamps, or a date column and a time column.
        `qualities` names the quality column of those that have one.
        """
        clocks = [name for columns in times for name in column_names(columns)]
        at = {name: self._header.position(name) for name in (*clocks, *texts, *numbers)}
        time_at, text_at, number_at = ({at[n] for n in names} for names in (clocks, texts, numbers))
        quality_at = {n: self._quality_place(n, own) for n, own in (qualities or {}).items()}
        text_at |= {*quality_at.values()}
        decimal = find_decimal_mark(self.format, sorted(number_at), self.settings.decimal)
        if numbers and self.notes["format"] == "text":
            self.notes["decimal mark"] = decimal
        only_numbers, only_texts = number_at - time_at - text_at, text_at - time_at - number_at
        selection = ColumnSelection(
            sorted({*at.values(), *text_at}), only_numbers, only_texts, decimal, records_per_row
        )
        dates = [at[column_names(columns)[0]] for columns in times]
        order = DateOrder(self.settings.date_order, partial(self._dates, dates))
        missing, held = self.settings.missing, None
        for chunk in map(self._own_rows, self.format.chunks(selection)):
            cells = {name: chunk.cells[place] for name, place in at.items()}
            kept = np.ones(len(chunk.lines), bool)
            rows = ParsedRows(self, chunk.lines, chunk.content, kept, dict(chunk.malformed))
            for columns in times:
                first, *others = column_names(columns)
                rows.timestamps[columns] = parse_timestamps(cells[first], order, missing)
                for name in others:
                    rows.timestamps[columns] = with_time_of_day(
                        rows.timestamps[columns], cells[name]
                    )
            rows.texts = {name: as_labels(cells[name], missing) for name in texts}
            for name in numbers:
                rows.numbers[name], unreadable = as_numbers(cells[name], decimal, missing)
                rows.reject_cells(name, unreadable, cells[name], "it is not a number")
            for name, place in quality_at.items():
                self._apply_quality(rows, name, cells[name], chunk.cells[place])
            if self._undecided is not None:
                reason = "this time occurs twice at a change of clock, and no order tells which"
                rows.reject(np.isin(rows.lines, self._undecided), reason)
            self.note_encoding()
            self.notes |= {"date order": order.order} if order.order else {}
            # Rows of an interval or a repeated hour that the next chunk may continue wait for it.
            rows, held = held.followed_by(rows) if held else rows, None
            if times and not chunk.is_last and (count := unfinished_rows(rows, times[0])):
                rows, held = rows.split(len(rows) - count)
            yield rows

    def _own_rows(self, chunk: Chunk) -> Chunk:
        if (owns := self._owns) is None:
            return chunk
        own = owns.take(chunk.lines, mode="clip")
        cells = {at: column.filter(own) for at, column in chunk.cells.items()}
        malformed = {n: why for n, why in chunk.malformed.items() if owns[min(n, len(owns) - 1)]}
        return replace(chunk, cells=cells, lines=chunk.lines[own], malformed=malformed)

    def _quality_place(self, column: str, quality: str) -> int:
        at = self._header.position(column)
        names = [quality.replace(COLUMN_MARK, form) for form in (column, split_unit(column)[0])]
        return self._header.position_after(next(filter(self.has, names), names[0]), at)

    def _apply_quality(self, rows: ParsedRows, name: str, cells: pa.Array, marks: pa.Array) -> None:
        """Take out a column's values whose quality is not a good one. No quality is not good."""
        good: list[str] = getattr(self.settings, "good_quality", [])
        labels = marks.cast(pa.string()).fill_null("").dictionary_encode()
        texts = [tidy(text) for text in labels.dictionary.to_pylist()]
        passes = [
            any(fnmatchcase(t.casefold(), g.casefold()) or match_id(t, [g]) for g in good)
            for t in texts
        ]
        if (is_bad := ~np.array(passes, bool)[labels.indices.to_numpy()]).any():
            if name in rows.texts:
                rows.texts[name] = rows.texts[name].take(
                    pa.array(np.arange(len(rows)), mask=is_bad)
                )
            if name in rows.numbers:
                pieces = cells.cast(pa.string()), " (", labels.dictionary_decode(), ")"
                written = pc.binary_join_element_wise(*pieces, "")
                rows.reject_cells(
                    name, is_bad & ~np.isnan(rows.numbers[name]), written, BAD_QUALITY
                )

    def note_encoding(self) -> None:
        """Renew the note of the encoding, which a line far down a text file can change."""
        if "encoding" in self.notes:
            self.notes["encoding"] = self.format.notes()["encoding"]

    def _dates(self, places: list[int]) -> Iterator[set[str]]:
        for chunk in self.format.chunks(ColumnSelection(sorted(set(places)))):
            yield set().union(*map(dates_in, chunk.cells.values()))


def open_table(
    path: Path, source: FileSource | None = None, expect: Sequence[str] = ()
) -> InputTable:
    """Return the one table in a file. `expect` names columns that mark its header."""
    tables = open_tables(path, source, expect)
    if len(tables) > 1:
        key = "sheet" if "sheet" in tables[0].notes else "member"
        raise UnreadableFile(_ambiguity_message(tables, key))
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
            if part.name.lower().endswith(
                (".csv", ".tsv", ".dat", ".parquet", ".xlsx", ".xls", ".ods")
            ):
                raise faults[-1] from fault
    if not tables:
        raise faults[0]
    return _of_one_kind(tables, expect, others=len(faults))


def _tables_in(
    part: FilePart, settings: FileSource, expect: Sequence[str], known_words: Sequence[str]
) -> list[InputTable]:
    start = part.start(512)
    refuse_foreign(start)
    if start.startswith((ZIP, XLS)):
        return _sheets(part, settings, expect)
    content: TableFormat
    if start.startswith(PARQUET):
        from windledger.readers.formats.parquet import ParquetFormat

        content = ParquetFormat(part)
    else:
        text = TextFile(part, settings.encoding, [*expect, *known_words])
        content = DelimitedFormat(text, expect, settings.separator)
    table = InputTable(part.name, content, settings)
    table.notes |= {"packing": part.packing} if part.packing else {}
    return [table]


def _sheets(part: FilePart, settings: FileSource, expect: Sequence[str]) -> list[InputTable]:
    from windledger.readers.formats.workbook import sheets_of

    tables = []
    for sheet in sheets_of(part, settings.sheet):
        if sheet.start(2**20).strip():
            content = DelimitedFormat(TextFile(sheet, None, ()), expect, "tab")
            table = InputTable(sheet.name, content, settings)
            header = table.notes["header"].replace("line", "row")
            table.notes = {"format": "workbook", "sheet": sheet.name, "header": header}
            tables.append(table)
    if not tables:
        raise UnreadableFile("the workbook is empty")
    tables = _of_one_kind(tables, expect)
    if len(tables) > 1 and not settings.sheet:
        raise UnreadableFile(_ambiguity_message(tables, "sheet"))
    return tables


def _of_one_kind(
    tables: list[InputTable], expect: Sequence[str], others: int = 0
) -> list[InputTable]:
    """Leave out the tables of another kind. One that lacks just a column stays, to be refused."""
    if len(tables) == 1 and not others:
        return tables
    scores = [
        sum(map(table.has, expect)) if expect else len(table.columns) > 1 and bool(table.sample)
        for table in tables
    ]
    least = max(scores) if max(scores) < 3 else max(scores) - 1
    chosen = [table for table, score in zip(tables, scores, strict=True) if score >= least]
    if left := len(tables) + others - len(chosen):
        chosen[0].notes["passed over"] = f"{left} other sheets or members, without the columns"
    return chosen if max(scores) else chosen[:1]


def _ambiguity_message(tables: list[InputTable], key: str) -> str:
    names = ", ".join(f"'{table.name}'" for table in tables[:10])
    return f"several tables in the file fit: {names}. Keep one, or choose with `{key}`."


def read_tables(
    tables: Sequence[InputTable], read: Callable[[InputTable], Iterator[Batch]]
) -> Iterator[Batch]:
    """Yield the batches that `read` gives for each table of a file in turn."""
    if len(tables) == 1:
        yield from read(tables[0])
        return
    # Lines count on from one sheet or member to the next, so that each names one row.
    lines_before = last_line = 0
    for table in tables:
        table.notes["tables"] = ", ".join(other.name for other in tables)
        try:
            for batch in read(table):
                batch = _renumbered(batch, lines_before, table.name)
                ends = (pc.max(part["line"]).as_py() for part in (batch.records, batch.rejected))
                last_line = max([last_line, *filter(None, ends)])
                yield batch
        except UnreadableFile as error:
            raise UnreadableFile(f"{table.name}: {error}") from error
        lines_before = last_line


def _renumbered(batch: Batch, lines_before: int, name: str) -> Batch:
    def shifted(part: pa.Table) -> pa.Table:
        lines = pc.add(part["line"], lines_before)
        return part.set_column(part.column_names.index("line"), "line", lines)

    own_lines = batch.rejected["line"].cast(pa.string())
    content = pc.binary_join_element_wise(
        f"{name}, line ", own_lines, ": ", batch.rejected["content"], ""
    )
    rejected = shifted(batch.rejected).set_column(2, "content", content)
    records, cells = shifted(batch.records), shifted(batch.bad_cells)
    return replace(batch, records=records, rejected=rejected, bad_cells=cells)


def turbine_of_table(table: InputTable, file: InputFile, source: TurbineSource) -> str:
    """Return the turbine of a table that has no turbine column, from the config or its name."""
    name = source.turbine_of(PurePosixPath(table.name).name) or source.turbine_of(file.path.name)
    if name is None and source.turbine_pattern:
        raise UnreadableFile(
            f"`turbine_pattern: {source.turbine_pattern}` finds no turbine in the file's name"
        )
    if name is None and len(file.turbines) > 1:
        raise UnreadableFile(
            "nothing says which turbine the rows belong to. Give the source `columns.turbine`, "
            f"`turbine` or `turbine_pattern`, or put {TURBINE_MARK} in its columns' names."
        )
    name = name or next(iter(file.turbines))
    if turbine := match_turbine(name, file.turbine_names):
        stated = match_turbine(stated_fact(table.preamble) or "", file.turbine_names)
        if stated not in (None, turbine):
            raise UnreadableFile(
                f"the file says that it is of turbine '{stated}', but the source takes it for "
                f"'{turbine}'. Correct `turbine` or `turbine_pattern`."
            )
        return turbine
    hint = suggest(name, file.turbines)
    raise UnreadableFile(f"turbine '{name}' is not in the plant's `turbines`. {hint}")
