"""Table definitions, from which Arrow schemas, SQL types and the data dictionary derive."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import pyarrow as pa


class Kind(Enum):
    """A column's type."""

    TEXT = "text"
    LABEL = "label"  # text with few distinct values, held in memory as a dictionary
    FLOAT = "float"
    INT = "int"
    BOOL = "bool"
    TIME = "time"
    DATE = "date"
    BLOB = "blob"

    @property
    def arrow(self) -> pa.DataType:
        """The type in memory."""
        return _TYPES[self][0]

    @property
    def sql(self) -> str:
        """The type in DuckDB."""
        return _TYPES[self][1]


_TYPES: dict[Kind, tuple[pa.DataType, str]] = {
    Kind.TEXT: (pa.string(), "VARCHAR"),
    Kind.LABEL: (pa.dictionary(pa.int32(), pa.string()), "VARCHAR"),
    Kind.FLOAT: (pa.float64(), "DOUBLE"),
    Kind.INT: (pa.int64(), "BIGINT"),
    Kind.BOOL: (pa.bool_(), "BOOLEAN"),
    Kind.TIME: (pa.timestamp("us", "UTC"), "TIMESTAMPTZ"),
    Kind.DATE: (pa.date32(), "DATE"),
    Kind.BLOB: (pa.large_binary(), "BLOB"),
}


@dataclass(frozen=True)
class Column:
    """A column. Its name ends in its unit, if it has one."""

    name: str
    kind: Kind
    comment: str


@dataclass(frozen=True)
class Table:
    """A table of the lake, of the published database, or of both.

    `plant_id` leads every table's columns and key without being listed.
    """

    name: str
    grain: str
    """What one row stands for, such as "turbine and local day"."""
    comment: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    permanent: bool = False
    """True where a run cannot rebuild it, so that damage stops the run instead of being mended."""
    view: bool = False
    """True where it is published as a view over Parquet, being too large to copy."""

    @property
    def all_columns(self) -> tuple[Column, ...]:
        """The columns as stored and published."""
        return (PLANT_ID, *self.columns)

    @cached_property
    def schema(self) -> pa.Schema:
        """The Arrow schema, without `plant_id`."""
        return pa.schema([(column.name, column.kind.arrow) for column in self.columns])


PLANT_ID = Column("plant_id", Kind.LABEL, "The plant's id in the config.")
TURBINE_ID = Column("turbine_id", Kind.LABEL, "The turbine's id in the config.")
TS = Column("ts", Kind.TIME, "Start of the 10-minute interval, UTC.")
DAY = Column("day", Kind.DATE, "The plant's local day.")
MONTH = Column("month", Kind.DATE, "First day of the plant's local month.")
