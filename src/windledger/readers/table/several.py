"""Read a file that may hold several tables: the members of an archive, or a workbook's sheets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc

from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, Origin
from windledger.readers.formats.layout import TURBINE_LABEL, stated_fact
from windledger.readers.table.names import match_id
from windledger.readers.table.reader import InputTable
from windledger.schemas.config.base import suggest
from windledger.schemas.config.sources import TURBINE_MARK, TurbineSource


def read_tables(
    tables: Sequence[InputTable], read: Callable[[InputTable], Iterator[Batch]]
) -> Iterator[Batch]:
    """Yield the batches of one table after another."""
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


def own_turbine(table: InputTable, origin: Origin, source: TurbineSource) -> str:
    """Return the turbine of a table that has no column for it."""
    name = source.turbine_of(PurePosixPath(table.name).name) or source.turbine_of(origin.path.name)
    if name is None and source.turbine_pattern:
        raise UnreadableFile(
            f"`turbine_pattern: {source.turbine_pattern}` finds no turbine in the file's name"
        )
    if name is None and len(origin.turbines) > 1:
        raise UnreadableFile(
            "nothing says which turbine the rows belong to. Give the source `columns.turbine`, "
            f"`turbine` or `turbine_pattern`, or put {TURBINE_MARK} in its columns' names."
        )
    name = name or next(iter(origin.turbines))
    if turbine := match_id(name, origin.turbines):
        stated = match_id(stated_fact(table.preamble, TURBINE_LABEL) or "", origin.turbines)
        if stated not in (None, turbine):
            raise UnreadableFile(
                f"the file says that it is of turbine '{stated}', but the source takes it for "
                f"'{turbine}'. Correct `turbine` or `turbine_pattern`."
            )
        return turbine
    hint = suggest(name, origin.turbines)
    raise UnreadableFile(f"turbine '{name}' is not in the plant's `turbines`. {hint}")


def _renumbered(batch: Batch, lines_before: int, name: str) -> Batch:
    def shifted(part: pa.Table) -> pa.Table:
        lines = pc.add(part["line"], lines_before)
        return part.set_column(part.column_names.index("line"), "line", lines)

    own_lines = batch.rejected["line"].cast(pa.string())
    content = pc.binary_join_element_wise(
        f"{name}, line ", own_lines, ": ", batch.rejected["content"], ""
    )
    rejected = shifted(batch.rejected).set_column(2, "content", content)
    return replace(batch, records=shifted(batch.records), rejected=rejected)
