"""Show a person's action in the tables and the report at once, without a run."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from windledger.schemas.tables.base import Table
from windledger.schemas.tables.catalog import STORED
from windledger.tasks.context import Context
from windledger.tasks.publish import publish_tables
from windledger.tasks.report import write_report
from windledger.warehouse.files import locked
from windledger.warehouse.lake.store import ONLY_PART, PlantLake, check_format
from windledger.warehouse.publish.snapshots import Snapshots, table_files


class _AmendedLake(PlantLake):
    """A snapshot's partitions, with some tables taken from the lake instead."""

    def __init__(self, lake: PlantLake, snapshot: Path, tables: Collection[Table]) -> None:
        super().__init__(lake.root, lake.plant_id)
        self._kept: dict[str, dict[tuple[str | None, str], Path]] = {}
        for table in set(STORED) - set(tables):
            kept = self._kept[table.name] = {}
            for file in table_files(snapshot, table):
                month, _, part = file.stem.partition(".")
                kept[None if month == "all" else month, part] = file

    def partitions(
        self, table: Table, months: Iterable[str] | None = None
    ) -> list[tuple[str | None, str]]:
        kept = self._kept.get(table.name)
        return super().partitions(table, months) if kept is None else list(kept)

    def path(self, table: Table, month: str | None = None, part: str = ONLY_PART) -> Path:
        kept = self._kept.get(table.name)
        return super().path(table, month, part) if kept is None else kept[month, part]


@contextmanager
def amending(
    context: Context, tables: Collection[Table], on_wait: Callable[[str], None]
) -> Iterator[None]:
    """Hold the plant's lock while some tables are changed, then publish those tables alone.

    The rest of the lake may hold half the work of a run that failed.
    """
    check_format(context.project.lake_root)
    with locked(context.lock, on_wait):
        yield
        snapshots = Snapshots(context.project.published, context.plant_id)
        if current := snapshots.current():
            snapshots.take(_AmendedLake(context.lake, current, tables))
    publish_tables(context.project)
    write_report(context.project)
