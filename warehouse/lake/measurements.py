"""Read the measurements that stand: one row for each key, and nothing later than `as_of`.

Partitions hold UTC months, so they outlive a change of the plant's time zone. Each one's stamp
carries a digest of every hour, which lets a step depend on exactly the period that it reads.
"""

import base64
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.measurements import EVENTS, WEATHER, value_columns
from windledger.timegrid import INTERVAL, month_bounds, month_of, months_between
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.rows import (
    last_of_group,
    row_hashes,
    sort_keys,
    sorted_labels,
    stable_order,
)
from windledger.warehouse.lake.store import PlantLake

Span = tuple[datetime, datetime]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NEVER = datetime(9000, 1, 1, tzinfo=UTC)
_HOUR = timedelta(hours=1)
_SHORT = timedelta(days=100)
_TICK = timedelta(microseconds=1)


class Measurements:
    """A plant's measurements. Periods run from `start` up to, but not including, `end`."""

    def __init__(self, lake: PlantLake, as_of: datetime | None = None) -> None:
        self._lake = lake
        self._as_of = as_of

    def read(
        self,
        table: Table,
        start: datetime | None = None,
        end: datetime | None = None,
        columns: Sequence[str] | None = None,
        turbines: Collection[str] | None = None,
    ) -> pa.Table:
        """Return the key and value columns, ordered by key, with label dictionaries sorted."""
        start, end = start or _EPOCH, min(end or _NEVER, self._horizon(table))
        values = [name for name in value_columns(table) if columns is None or name in columns]
        names = [*table.key, *values]
        pieces = [
            self._read_month(table, month, names, (start, end), turbines)
            for month in self._months(table, start, end)
        ]
        data = pa.concat_tables(pieces or [table.schema.empty_table().select(names)])
        if table is WEATHER and self._as_of:
            issued = pc.field("issued_at")
            data = data.filter(issued.is_null() | (issued <= self._as_of))
        for index, field in enumerate(data.schema):
            if pa.types.is_dictionary(field.type):
                data = data.set_column(index, field, sorted_labels(data[index]))
        if len(pieces) > 1:
            data = data.take(stable_order(sort_keys(data, table.key[:-1])))
        return data.combine_chunks()

    def digest(
        self, table: Table, start: datetime | None = None, end: datetime | None = None
    ) -> str:
        """Return a digest of what `read` gives for a period, widened to whole hours."""
        start, end = start or _EPOCH, end or _NEVER
        total, cut = 0, None
        for month in self._months(table, start, min(end, self._horizon(table))):
            origin = month_bounds(month, "UTC")[0]
            notes = self._notes(table, month)
            hours = np.frombuffer(base64.b64decode(notes["hours"]), "<u8")
            first = max((start - origin) // _HOUR, 0)
            last = -((origin - min(end, self._horizon(table))) // _HOUR)
            total += int(hours[first:last].sum())
            unseen_runs = table is WEATHER and self._as_of and notes["issued"] > _us(self._as_of)
            if unseen_runs or (self._horizon(table) < end and hours[last - 1 : last].any()):
                cut = self._as_of
        return digest_of(total % 2**64, cut)

    def spans(self, table: Table) -> dict[str, Span]:
        """Return the first and last stamp of each turbine, mast or weather source."""
        found: dict[str, tuple[int, int]] = {}
        for month in self._months(table, _EPOCH, self._horizon(table)):
            start, end = month_bounds(month, "UTC")
            if end > self._horizon(table):
                held = _spans(table, self.read(table, start, end, columns=()))
            else:
                held = self._notes(table, month)["spans"]
            for name, (first, last) in held.items():
                found[name] = (found[name][0] if name in found else first, last)
        return {name: (_EPOCH + a * _TICK, _EPOCH + b * _TICK) for name, (a, b) in found.items()}

    def span(self, table: Table) -> Span | None:
        """Return the first and last stamp of a table, or None if it is empty."""
        spans = self.spans(table).values()
        return (min(a for a, _ in spans), max(b for _, b in spans)) if spans else None

    def _horizon(self, table: Table) -> datetime:
        """Return the first stamp that `as_of` hides. A mean is known when its interval ends."""
        if self._as_of is None or table is WEATHER:
            return _NEVER
        return self._as_of + _TICK - (timedelta() if table is EVENTS else INTERVAL)

    def _months(self, table: Table, start: datetime, end: datetime) -> list[str]:
        first, last = (instant.astimezone(UTC) for instant in (start, end - _TICK))
        # Plans ask about every month in turn, and listing them all each time would be quadratic.
        if end - start < _SHORT:
            months = months_between(first, last)
        else:
            low, high = month_of(first), month_of(last)
            months = [month for month in self._lake.months(table) if low <= month <= high]
        return [month for month in months if start < end and self._lake.metadata(table, month)]

    def _notes(self, table: Table, month: str) -> Mapping[str, Any]:
        stamp = self._lake.metadata(table, month)
        return stamp.notes if stamp else {}

    def _read_month(
        self,
        table: Table,
        month: str,
        names: list[str],
        period: Span,
        turbines: Collection[str] | None,
    ) -> pa.Table:
        notes = self._notes(table, month)
        lineage = ["is_current", "signals"] if notes["superseded"] else []
        filled = [name for name in names if name not in notes["empty"]]
        data = self._lake.read(table, [month], [*filled, *lineage], turbines)
        start, end = month_bounds(month, "UTC")
        if period[0] > start or period[1] < end:
            stamps = data["ts"].cast(pa.int64()).to_numpy()
            data = data.filter((stamps >= _us(period[0])) & (stamps < _us(period[1])))
        if lineage:
            data = standing_rows(table, data)
        nulls = {n: pa.nulls(len(data), table.schema.field(n).type) for n in notes["empty"]}
        return pa.table({name: nulls[name] if name in nulls else data[name] for name in names})


def standing_rows(table: Table, data: pa.Table) -> pa.Table:
    """Reduce rows in key and arrival order to one for each key.

    Each value comes from the last row whose file maps that signal, so files of different signals
    complete each other.
    """
    current: BoolArray = data["is_current"].to_numpy()
    standing = data.filter(current)
    signals = data["signals"].to_numpy()
    if not len(data) or signals.min() == signals.max():
        return standing
    ends = np.flatnonzero(current)
    starts = np.concatenate([[0], ends[:-1] + 1])
    for bit, name in enumerate(value_columns(table)):
        if name in data.column_names:
            mapped = np.where(signals >> bit & 1, np.arange(len(data)), -1)
            source = np.maximum.accumulate(mapped)[ends]
            values = data[name].take(pa.array(source, mask=source < starts))
            standing = standing.set_column(standing.column_names.index(name), name, values)
    return standing


def describe_month(table: Table, data: pa.Table, month: str) -> dict[str, Any]:
    """Return the notes that `Measurements` needs in the stamp of a month's partition."""
    superseded = not pc.all(data["is_current"]).as_py()
    empty = [name for name in value_columns(table) if data[name].null_count == len(data)]
    data = data.drop_columns(empty)
    standing = standing_rows(table, data) if superseded else data
    names = [name for name in (*table.key, *value_columns(table)) if name not in empty]
    start, end = month_bounds(month, "UTC")
    hour = (standing["ts"].cast(pa.int64()).to_numpy() - _us(start)) // (_HOUR // _TICK)
    hours = np.zeros((end - start) // _HOUR, "<u8")
    np.add.at(hours, hour, row_hashes(standing.select(names)))
    notes = {
        "superseded": superseded,
        "empty": empty,
        "hours": base64.b64encode(hours.tobytes()).decode(),
        "spans": _spans(table, standing),
    }
    if table is WEATHER:
        notes["issued"] = pc.max(data["issued_at"].cast(pa.int64())).as_py() or 0
    return notes


def _spans(table: Table, data: pa.Table) -> dict[str, tuple[int, int]]:
    if not len(data):
        return {}
    owner, stamps = sort_keys(data, (table.key[0], "ts"))
    ends = np.flatnonzero(last_of_group([owner]))
    starts = np.concatenate([[0], ends[:-1] + 1])
    firsts, lasts = np.minimum.reduceat(stamps, starts), np.maximum.reduceat(stamps, starts)
    names = data[table.key[0]].take(ends).to_pylist()
    return {name: (int(a), int(b)) for name, a, b in zip(names, firsts, lasts, strict=True)}


def _us(instant: datetime) -> int:
    return (instant - _EPOCH) // _TICK
