"""Read the current measurements: one row for each key, and nothing later than `as_of`.

Partitions hold UTC months, so they outlive a change of the plant's time zone. Each one's metadata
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
from windledger.columns import epoch_microseconds
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.measurements import EVENTS, WEATHER, value_columns
from windledger.stats import last_marked, run_bounds
from windledger.timegrid import (
    HOUR_US,
    INTERVAL,
    MICROSECOND,
    from_microseconds,
    month_bounds,
    month_of,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.partition import select_or_null
from windledger.warehouse.lake.rows import row_hashes, sort_keys, sort_labels, stable_order
from windledger.warehouse.lake.store import PlantLake

Span = tuple[datetime, datetime]

_EARLIEST, _NEVER = from_microseconds(0), datetime(9000, 1, 1, tzinfo=UTC)
_HOUR = timedelta(hours=1)
_SHORT = timedelta(days=100)  # up to this, trying each month is cheaper than listing the folder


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
        start, end = start or _EARLIEST, min(end or _NEVER, self._cutoff(table))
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
        data = sort_labels(data)
        if len(pieces) > 1:
            data = data.take(stable_order(sort_keys(data, table.key[:-1])))
        return data.combine_chunks()

    def digest(
        self, table: Table, start: datetime | None = None, end: datetime | None = None
    ) -> str:
        """Return a digest of what `read` gives for a period, widened to whole hours."""
        start, end = start or _EARLIEST, end or _NEVER
        total, cut = 0, None
        for month in self._months(table, start, min(end, self._cutoff(table))):
            origin = month_bounds(month, "UTC")[0]
            notes = self._notes(table, month)
            hours = np.frombuffer(base64.b64decode(notes["hours"]), "<u8")
            first = max((start - origin) // _HOUR, 0)
            last = -((origin - min(end, self._cutoff(table))) // _HOUR)
            total += int(hours[first:last].sum())
            as_of = self._as_of
            hides_runs = table is WEATHER and as_of and notes["issued"] > to_microseconds(as_of)
            if hides_runs or (self._cutoff(table) < end and hours[last - 1 : last].any()):
                cut = as_of
        return digest_of(total % 2**64, cut)

    def spans(self, table: Table) -> dict[str, Span]:
        """Return the first and last timestamp of each turbine, mast or weather source."""
        found: dict[str, Span] = {}
        for month in self._months(table, _EARLIEST, self._cutoff(table)):
            start, end = month_bounds(month, "UTC")
            if end > self._cutoff(table):
                held = _spans(table, self.read(table, start, end, columns=()))
            else:
                held = self._notes(table, month)["spans"]
            for name, ends in held.items():
                first, last = map(from_microseconds, ends)
                found[name] = (found[name][0] if name in found else first, last)
        return found

    def span(self, table: Table) -> Span | None:
        """Return the first and last timestamp of a table, or None if it is empty."""
        spans = self.spans(table).values()
        return (min(a for a, _ in spans), max(b for _, b in spans)) if spans else None

    def _cutoff(self, table: Table) -> datetime:
        """Return the first timestamp that `as_of` hides. A mean is known when its period ends."""
        if self._as_of is None or table is WEATHER:
            return _NEVER
        return self._as_of + MICROSECOND - (timedelta() if table is EVENTS else INTERVAL)

    def _months(self, table: Table, start: datetime, end: datetime) -> list[str]:
        first, last = (instant.astimezone(UTC) for instant in (start, end - MICROSECOND))
        # Plans ask about every month in turn, and listing them all each time would be quadratic.
        if end - start < _SHORT:
            months = months_between(first, last)
        else:
            low, high = month_of(first), month_of(last)
            months = [month for month in self._lake.months(table) if low <= month <= high]
        return [month for month in months if start < end and self._lake.metadata(table, month)]

    def _notes(self, table: Table, month: str) -> Mapping[str, Any]:
        metadata = self._lake.metadata(table, month)
        return metadata.notes if metadata else {}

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
            times = epoch_microseconds(data["ts"])
            first, after = map(to_microseconds, period)
            data = data.filter((times >= first) & (times < after))
        return select_or_null(table, current_rows(table, data) if lineage else data, names)


def current_rows(table: Table, data: pa.Table) -> pa.Table:
    """Reduce rows in key and arrival order to one for each key.

    Each value comes from the last row whose file maps that signal, so files of different signals
    complete each other.
    """
    current: BoolArray = data["is_current"].to_numpy()
    latest = data.filter(current)
    signals = data["signals"].to_numpy()
    if not len(data) or signals.min() == signals.max():
        return latest
    ends = np.flatnonzero(current)
    starts = np.concatenate([[0], ends[:-1] + 1])
    for bit, name in enumerate(value_columns(table)):
        if name in data.column_names:
            source = last_marked((signals >> bit & 1).astype(bool))[ends]
            values = data[name].take(pa.array(source, mask=source < starts))
            latest = latest.set_column(latest.column_names.index(name), name, values)
    return latest


def describe_month(table: Table, data: pa.Table, month: str) -> dict[str, Any]:
    """Return the partition metadata that `Measurements` needs. Its keys are stored for good.

    `hours` sums the row hashes of each hour. `spans` and `issued` are microseconds since 1970.
    """
    superseded = not pc.all(data["is_current"]).as_py()
    empty = [name for name in value_columns(table) if data[name].null_count == len(data)]
    data = data.drop_columns(empty)
    latest = current_rows(table, data) if superseded else data
    names = [name for name in (*table.key, *value_columns(table)) if name not in empty]
    start, end = month_bounds(month, "UTC")
    hour = (epoch_microseconds(latest["ts"]) - to_microseconds(start)) // HOUR_US
    hours = np.zeros((end - start) // _HOUR, "<u8")
    np.add.at(hours, hour, row_hashes(latest.select(names)))
    notes = {
        "superseded": superseded,
        "empty": empty,
        "hours": base64.b64encode(hours.tobytes()).decode(),
        "spans": _spans(table, latest),
    }
    if table is WEATHER:
        notes["issued"] = pc.max(data["issued_at"].cast(pa.int64())).as_py() or 0
    return notes


def _spans(table: Table, data: pa.Table) -> dict[str, tuple[int, int]]:
    if not len(data):
        return {}
    owner, times = sort_keys(data, (table.key[0], "ts"))
    starts, _ = run_bounds(owner)
    firsts, lasts = np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)
    names = data[table.key[0]].take(starts).to_pylist()
    return {name: (int(a), int(b)) for name, a, b in zip(names, firsts, lasts, strict=True)}
