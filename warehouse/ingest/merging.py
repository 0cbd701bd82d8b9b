"""Put one month's rows from several files in order, and find which of them stand."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, IntArray
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.ingest import SUPERSEDED_ROWS
from windledger.schemas.tables.measurements import value_columns
from windledger.warehouse.lake.measurements import standing_rows
from windledger.warehouse.lake.rows import (
    last_of_group,
    row_hashes,
    sort_keys,
    sorted_labels,
    stable_order,
)


@dataclass(frozen=True)
class Merged:
    """A month's rows in key and arrival order."""

    rows: pa.Table
    covered: set[tuple[int, int]]
    """Pairs of files where rows of the first were left out, as the second repeats them exactly."""


def with_lineage(table: Table, records: pa.Table, file_id: int) -> pa.Table:
    """Return staged records in the full shape of their table."""
    mapped = records.column_names
    signals = sum(1 << bit for bit, name in enumerate(value_columns(table)) if name in mapped)
    constants = {"file_id": file_id, "signals": signals, "is_current": True}
    return pa.table(
        [
            records[field.name]
            if field.name in mapped
            else pa.repeat(constants[field.name], len(records))
            if field.name in constants
            else pa.nulls(len(records), field.type)
            for field in table.schema
        ],
        schema=table.schema,
    )


def merge_rows(table: Table, data: pa.Table) -> Merged:
    """Order rows so that the later arrival of each key wins."""
    empty = [name for name in value_columns(table) if data[name].null_count == len(data)]
    data = data.drop_columns(empty)
    for index, field in enumerate(data.schema):
        if pa.types.is_dictionary(field.type):
            data = data.set_column(index, field, sorted_labels(data[index]))
    keys = sort_keys(data, table.key)
    order = stable_order(keys)
    current = last_of_group([key[order] for key in keys])
    if not current.all():
        order = _by_arrival(data, order, current)
    data = data.take(order)
    data = data.set_column(data.column_names.index("is_current"), "is_current", pa.array(current))
    return Merged(data, set()) if current.all() else _without_repeats(table, data, current)


def _by_arrival(data: pa.Table, order: IntArray, current: BoolArray) -> IntArray:
    contested = np.flatnonzero(~current | np.concatenate([[False], ~current[:-1]]))
    rows = order[contested]
    group: IntArray = (np.cumsum(current) - current)[contested]
    arrival, line = (key[rows] for key in sort_keys(data, ("arrival", "line")))
    order[contested] = rows[np.lexsort((line, arrival, group))]
    return order


def _without_repeats(table: Table, data: pa.Table, current: BoolArray) -> Merged:
    """Leave out rows that the next one repeats, or overlapping exports would multiply the lake."""
    compared = [name for name in (*value_columns(table), "signals") if name in data.column_names]
    earlier = np.flatnonzero(~current)
    this, following = (row_hashes(data.select(compared).take(earlier + n)) for n in (0, 1))
    repeated = earlier[this == following]
    files = data["file_id"].to_numpy()
    pairs = np.unique(files[repeated] << 32 | files[repeated + 1])
    keep = np.ones(len(data), bool)
    keep[repeated] = False
    covered = {divmod(int(pair), 2**32) for pair in pairs}
    return Merged(data.filter(keep), {(a, b) for a, b in covered if a != b})


def superseded_rows(table: Table, data: pa.Table) -> pa.Table:
    """Return the merged rows that gave a value other than the one that stands."""
    current = data["is_current"].to_numpy()
    if current.all():
        return SUPERSEDED_ROWS.schema.empty_table()
    old = data.filter(~current)
    new = standing_rows(table, data).take((np.cumsum(current) - current)[~current])
    signals = old["signals"].to_numpy()
    differs = np.zeros(len(old), bool)
    values = []
    for bit, name in enumerate(value_columns(table)):
        if name in data.column_names:
            values.append(name)
            changed = row_hashes(old.select([name])) != row_hashes(new.select([name]))
            differs |= changed & (signals >> bit & 1).astype(bool)
    old, new = old.filter(differs), new.filter(differs)
    cells = [
        pc.binary_join_element_wise(f"{name}=", old[name].cast(pa.string()), "")
        for name in (*table.key, *values)
    ]
    return pa.table(
        {
            "file_id": old["file_id"],
            "line": old["line"],
            "content": pc.binary_join_element_wise(*cells, ", ", null_handling="skip"),
            "by_file_id": new["file_id"],
            "by_line": new["line"],
        }
    )
