"""The ingest ledger: every version of every file, with its status and the months that it feeds.

Writing the ledger commits an ingest. The merge step then brings the measurements in line with it.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from windledger.schemas.tables.base import Table
from windledger.schemas.tables.ingest import FILE_CHECKS, LEDGER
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


def read_ledger(lake: PlantLake) -> list[FileVersion]:
    """Return every version in order of arrival."""
    if lake.metadata(LEDGER) is None:
        # Without this, the next merge would take every stored record for withdrawn.
        if any(lake.months(table) for table in BY_KIND.values()):
            raise DamagedRecords(f"{lake.path(LEDGER)} is missing. Restore it from a backup.")
        return []
    return [
        FileVersion(**row | {name: json.loads(row[name]) for name in ("arrivals", "months")})
        for row in lake.read(LEDGER).to_pylist()
    ]


def write_ledger(lake: PlantLake, versions: Iterable[FileVersion]) -> None:
    """Replace the ledger atomically."""
    rows = [
        vars(version)
        | {"arrivals": json.dumps(version.arrivals), "months": json.dumps(version.months)}
        for version in sorted(versions, key=lambda version: version.version_id)
    ]
    lake.write(LEDGER, pa.Table.from_pylist(rows, LEDGER.schema), fingerprint="")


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
    lake: PlantLake, table: Table, rows: Mapping[int, Iterable[pa.Table]], ledger: list[FileVersion]
) -> None:
    """Add checks or unread rows by version id, and drop those of versions no longer listed."""
    listed = {v.version_id for v in ledger if table is FILE_CHECKS or v.status == "ingested"}
    parts = defaultdict(list)
    for version_id in rows:
        parts[f"versions-{version_id // _VERSIONS_IN_A_PART:06d}"].append(version_id)
    for part, version_ids in parts.items():
        stored = lake.read(table, part=part)
        others = pa.array(listed - set(version_ids), pa.int64())
        pieces = [stored.filter(pc.is_in(stored["version_id"], others))]
        pieces += [
            conform(table, piece.append_column("version_id", pa.repeat(version_id, len(piece))))
            for version_id in version_ids
            for piece in rows[version_id]
            if len(piece)
        ]
        if len(stored) or len(pieces) > 1:
            lake.write(table, pa.concat_tables(pieces), fingerprint="", part=part)


def files_by_month(versions: Iterable[FileVersion]) -> dict[tuple[str, str], dict[str, str]]:
    """Return, for each kind and month, the digest of each file's records there, by file id."""
    wanted: dict[tuple[str, str], dict[str, str]] = {}
    for version in versions:
        if version.status == "ingested":
            for month, digest in version.months.items():
                wanted.setdefault((version.kind, month), {})[str(version.file_id)] = digest
    return wanted
