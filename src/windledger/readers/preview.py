"""Summarize the batches of a file for `windledger check`, without storing them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from windledger.readers.batch import Batch
from windledger.schemas.tables.measurements import COUNTER_COLUMNS

_FIRST_ROWS = 3
_INTERNAL = ("sequence", "signals", "scale", *COUNTER_COLUMNS)
_SERIES = ("turbine_id", "sensor", "point", "variable")


@dataclass
class SignalSummary:
    """The count, sum and range of one signal's values, and the count of its NULLs."""

    count: int = 0
    empty: int = 0
    total: float = 0.0
    low: float = float("inf")
    high: float = float("-inf")


@dataclass
class Preview:
    """Running totals of a file's batches. `period` is its first and last timestamp."""

    rows: int = 0
    records: int = 0
    notes: dict[str, str] = field(default_factory=dict)
    period: list[datetime] = field(default_factory=list)
    series: dict[str, set[str]] = field(default_factory=dict)
    """The turbines, sensors, points or variables that have records."""
    figures: dict[str, SignalSummary] = field(default_factory=dict)
    first_records: list[dict[str, Any]] = field(default_factory=list)
    rejections: Counter[str] = field(default_factory=Counter)
    first_rejected: dict[str, tuple[int, str]] = field(default_factory=dict)
    """The line and content of the first row that each reason rejected."""
    bad_cells: Counter[str] = field(default_factory=Counter)
    first_bad_cell: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The first bad cell of each column."""
    warnings: dict[str, None] = field(default_factory=dict)

    def watch(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Yield the batches unchanged, and add each to the totals."""
        for batch in batches:
            self.rows += batch.rows_read
            self.notes |= batch.notes
            self.warnings |= dict.fromkeys(batch.warnings)
            for cell in batch.bad_cells.to_pylist():
                self.bad_cells[cell["column_name"]] += cell["cell_count"]
                self.first_bad_cell.setdefault(cell["column_name"], cell)
            if len(batch.records):
                self._add_records(batch.records)
            if len(batch.rejected):
                self._add_rejected(batch.rejected)
            yield batch

    def _add_records(self, records: pa.Table) -> None:
        self.records += len(records)
        records = records.select([name for name in records.column_names if name not in _INTERNAL])
        self.first_records = self.first_records or records.slice(0, _FIRST_ROWS).to_pylist()
        edges = [*self.period, *pc.min_max(records["ts"]).as_py().values()]
        self.period = [min(edges), max(edges)]
        for name in set(_SERIES) & set(records.column_names):
            found = pc.unique(records[name]).drop_null().to_pylist()
            self.series.setdefault(name, set()).update(found)
        # Masts and weather have one column of values for all their sensors or variables.
        if by := [name for name in ("sensor", "variable") if name in records.column_names]:
            labels = records[by[0]].cast(pa.string())
            for label in pc.unique(labels).to_pylist():
                self._add_values(label, records["value"].filter(pc.equal(labels, label)))
            return
        for name, column in zip(records.column_names, records.columns, strict=True):
            if pa.types.is_floating(column.type):
                self._add_values(name, column)

    def _add_values(self, name: str, values: pa.ChunkedArray) -> None:
        figures = self.figures.setdefault(name, SignalSummary())
        figures.empty += values.null_count
        if count := len(values) - values.null_count:
            low, high = pc.min_max(values).as_py().values()
            figures.count += count
            figures.total += pc.sum(values).as_py()
            figures.low, figures.high = min(figures.low, low), max(figures.high, high)

    def _add_rejected(self, rejected: pa.Table) -> None:
        groups = rejected.group_by("reason", use_threads=False).aggregate(
            [("line", "count"), ("line", "first"), ("content", "first")]
        )
        for group in groups.to_pylist():
            self.rejections[group["reason"]] += group["line_count"]
            first = group["line_first"], group["content_first"]
            self.first_rejected.setdefault(group["reason"], first)
