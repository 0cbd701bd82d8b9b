"""The ingest ledger: which version of which file the measurements come from."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import pyarrow as pa

from windledger.schemas.tables.ingest import LEDGER
from windledger.schemas.tables.measurements import BY_KIND
from windledger.warehouse.lake.store import DamagedRecords, PlantLake

Status = Literal["ingested", "quarantined", "duplicate", "replaced", "withdrawn"]
Place = tuple[str, str, int]


@dataclass(frozen=True)
class Version:
    """One version of one file, as one source reads it. The ledger's columns say what each is."""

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

    @property
    def place(self) -> Place:
        """What the versions of one file share."""
        return self.kind, self.path, self.slot


def read_ledger(lake: PlantLake) -> list[Version]:
    """Return every version in order of arrival."""
    if lake.metadata(LEDGER) is None:
        # Without this, the next merge would take every stored record for withdrawn.
        if any(lake.months(table) for table in BY_KIND.values()):
            raise DamagedRecords(f"{lake.path(LEDGER)} is missing. Restore it from a backup.")
        return []
    return [
        Version(**row | {name: json.loads(row[name]) for name in ("arrivals", "months")})
        for row in lake.read(LEDGER).to_pylist()
    ]


def write_ledger(lake: PlantLake, versions: Iterable[Version]) -> None:
    """Replace the ledger atomically."""
    names = [column.name for column in dataclasses.fields(Version)]
    rows = [
        {name: getattr(version, name) for name in names}
        | {"arrivals": json.dumps(version.arrivals), "months": json.dumps(version.months)}
        for version in sorted(versions, key=lambda version: version.version_id)
    ]
    lake.write(LEDGER, pa.Table.from_pylist(rows, LEDGER.schema), fingerprint="")


def months_wanted(versions: Iterable[Version]) -> dict[tuple[str, str], dict[str, str]]:
    """Return, for each kind and month, the digest of each file's records that belong in it."""
    wanted: dict[tuple[str, str], dict[str, str]] = {}
    for version in versions:
        if version.status == "ingested":
            for month, digest in version.months.items():
                wanted.setdefault((version.kind, month), {})[str(version.file_id)] = digest
    return wanted
