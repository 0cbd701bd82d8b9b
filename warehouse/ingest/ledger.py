"""The ingest ledger: every version of every file, with its status and the months that it feeds.

Writing the ledger commits an ingest. The merge step then brings the measurements in line with it.
"""

import json
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, lru_cache
from itertools import compress, count
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from windledger.schemas.tables.base import Table
from windledger.schemas.tables.ingest import LEDGER
from windledger.schemas.tables.measurements import BY_KIND
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.store import DamagedRecords, PlantLake

Status = Literal["ingested", "quarantined", "duplicate", "replaced", "withdrawn"]
Location = tuple[str, str, int]

_VERSIONS_IN_A_PART = 200  # bounds what an ingest rewrites; stored partitions are named by it


@dataclass(frozen=True)
class FileVersion:
    """One version of a file, as one source reads it. The table `LEDGER` describes the fields."""

    version_id: int
    file_id: int
    kind: str
    path: str
    slot: int
    sha256: str
    size_bytes: int
    settings: str
    source: str
    arrivals: Sequence[Sequence[int]]
    status: Status = "ingested"
    reason: str | None = None
    ingested_at: datetime | None = None
    first_ts: datetime | None = None
    last_ts: datetime | None = None
    rows_read: int = 0
    last_line: int = 0
    months: dict[str, str] = field(default_factory=dict)
    retry_at: datetime | None = None

    @property
    def location(self) -> Location:
        """The kind, path and slot, which the versions of one file share."""
        return self.kind, self.path, self.slot


class Ledger:
    """The stored ledger, column by column.

    Years of 10-minute files make it long, so a run turns only the rows that it needs into objects.
    What is returned is shared between callers, and must not be changed.
    """

    def __init__(self, lake: PlantLake) -> None:
        self._lake, self._stored = lake, lake.read(LEDGER)
        self._columns: dict[str, list[Any]] = {}

    def column(self, name: str) -> list[Any]:
        """Return a column of `LEDGER`, in order of version."""
        if name not in self._columns:
            values = self._stored[name]
            if values.null_count == len(values):
                self._columns[name] = [None] * len(values)
            else:
                is_label = pa.types.is_dictionary(values.type)
                self._columns[name] = (values.cast(pa.string()) if is_label else values).to_pylist()
        return self._columns[name]

    def rows(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """Yield some columns of every version."""
        return zip(*map(self.column, names), strict=True)

    def versions(self) -> list[FileVersion]:
        """Return every version."""
        return _versions(self._stored)

    def having(self, **wanted: Collection[object]) -> list[FileVersion]:
        """Return the versions that have one of the given values in any of the given columns."""
        found: set[int] = set()
        for name, values in wanted.items():
            if values:
                found.update(compress(count(), map(set(values).__contains__, self.column(name))))
        if not found:
            return []
        # Not `pa.array`, which imports pandas.
        buffers = [None, pa.py_buffer(array("q", sorted(found)))]
        positions = pa.Array.from_buffers(pa.int64(), len(found), buffers)
        return _versions(self._stored.take(positions))

    @cached_property
    def files_by_month(self) -> dict[tuple[str, str], dict[str, str]]:
        """For each kind and month, the digest of each file's records there, by file id."""
        wanted = defaultdict[tuple[str, str], dict[str, str]](dict)
        months = json.loads(f"[{','.join(self.column('months'))}]")
        rows = zip(self.rows("status", "kind", "file_id"), months, strict=True)
        for (status, kind, file_id), digests in rows:
            if status == "ingested":
                for month, digest in digests.items():
                    wanted[kind, month][str(file_id)] = digest
        return dict(wanted)

    def replace(self, old: Iterable[FileVersion], new: Iterable[FileVersion]) -> None:
        """Store the ledger with some versions in place of others, atomically."""
        stored, added = self._stored, _table(new)
        leaving = pa.array([version.version_id for version in old], pa.int64())
        kept = stored.filter(pc.invert(pc.is_in(stored["version_id"], leaving)))
        self._lake.write(LEDGER, pa.concat_tables([kept, added]).sort_by("version_id"), "")


def open_ledger(lake: PlantLake) -> Ledger:
    """Return the ledger as it stands."""
    metadata = lake.metadata(LEDGER)
    # Without this, the next merge would take every stored record for withdrawn.
    if metadata is None and any(lake.months(table) for table in BY_KIND.values()):
        raise DamagedRecords(f"{lake.path(LEDGER)} is missing. Restore it from a backup.")
    return _opened(lake.root, lake.plant_id, metadata.digest) if metadata else Ledger(lake)


@lru_cache(maxsize=2)
def _opened(root: Path, plant_id: str, _digest: str) -> Ledger:
    return Ledger(PlantLake(root, plant_id))


def read_ledger(lake: PlantLake) -> list[FileVersion]:
    """Return every version in order of arrival."""
    return open_ledger(lake).versions()


def write_ledger(lake: PlantLake, versions: Iterable[FileVersion]) -> None:
    """Replace the whole ledger atomically."""
    lake.write(LEDGER, _table(versions).sort_by("version_id"), fingerprint="")


def _versions(rows: pa.Table) -> list[FileVersion]:
    return [
        FileVersion(**row | {name: json.loads(row[name]) for name in ("arrivals", "months")})
        for row in rows.to_pylist()
    ]


def _table(versions: Iterable[FileVersion]) -> pa.Table:
    rows = [
        vars(version)
        | {"arrivals": json.dumps(version.arrivals), "months": json.dumps(version.months)}
        for version in versions
    ]
    return pa.Table.from_pylist(rows, LEDGER.schema)


def with_versions(ledger: list[FileVersion], new: Iterable[FileVersion]) -> list[FileVersion]:
    """Return the ledger with new versions, each replacing its file's earlier version or attempt."""
    versions = {v.version_id: v for v in ledger}
    ingested = {v.file_id: v for v in ledger if v.status == "ingested"}
    tried = {(v.location, v.sha256): v for v in ledger if v.status in ("quarantined", "duplicate")}
    for version in new:
        versions[version.version_id] = version
        if attempt := tried.pop((version.location, version.sha256), None):
            del versions[attempt.version_id]
        if version.status != "ingested" or not (old := ingested.get(version.file_id)):
            continue
        if (old.sha256, old.months) == (version.sha256, version.months):
            del versions[old.version_id]
        else:
            change = "It grew." if old.sha256 != version.sha256 else "Its settings changed."
            if (old.sha256, old.settings) == (version.sha256, version.settings):
                change = "The time of its future rows came."
            reason = f"{change} Version {version.version_id} took its place."
            versions[old.version_id] = replace(
                old, status="replaced", reason=reason, arrivals=old.arrivals[-1:], months={}
            )
    return sorted(versions.values(), key=lambda version: version.version_id)


def write_details(
    lake: PlantLake, table: Table, rows: Mapping[int, Iterable[pa.Table]], listed: set[int]
) -> None:
    """Add checks or unread rows by version id, and drop those of versions no longer listed."""
    parts = defaultdict(list)
    for version_id in rows:
        parts[f"versions-{version_id // _VERSIONS_IN_A_PART:06d}"].append(version_id)
    for part, version_ids in parts.items():
        stored = lake.read(table, part=part)
        held = listed.intersection(stored["version_id"].to_pylist())
        others = pa.array(held - set(version_ids), pa.int64())
        pieces = [stored.filter(pc.is_in(stored["version_id"], others))]
        pieces += [
            conform(table, piece.append_column("version_id", pa.repeat(version_id, len(piece))))
            for version_id in version_ids
            for piece in rows[version_id]
            if len(piece)
        ]
        if len(stored) or len(pieces) > 1:
            lake.write(table, pa.concat_tables(pieces), fingerprint="", part=part)
