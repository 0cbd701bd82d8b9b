"""Which quarantined files are no longer a problem: those that are gone, and those dismissed."""

import os
from typing import Any

import pyarrow as pa

from windledger import clock
from windledger.schemas.tables.ingest import DISMISSALS, GONE_FILES, LEDGER
from windledger.tasks.context import Context
from windledger.tasks.ingest.inbox import Inbox
from windledger.tasks.ingest.withdraw import is_named
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.fingerprints import fingerprint


def update_gone_files(context: Context) -> None:
    """Store the quarantined files that were deleted, or that no source names any more."""
    lake, inbox = context.lake, Inbox(context)
    files = lake.read(LEDGER, columns=("version_id", "kind", "path", "slot", "status"))
    statuses = files["status"].cast(pa.string()).to_pylist()
    refused = [at for at, status in enumerate(statuses) if status == "quarantined"]
    gone = [
        file["version_id"]
        for file in (files.slice(at, 1).to_pylist()[0] for at in refused)
        if not inbox.source_of((file["kind"], file["path"], file["slot"]))
        or not os.path.lexists(inbox.path_of(file["path"]))
    ]
    if not gone:
        lake.prune(GONE_FILES, [])
    elif not lake.is_fresh(GONE_FILES, wanted := fingerprint(gone)):
        lake.write(GONE_FILES, {"version_id": gone}, wanted)


def quarantined_as(context: Context, name: str) -> set[tuple[str, str]]:
    """Return the path and hash of each quarantined version that a path or a hash's start names."""
    return {
        (version.path, version.sha256)
        for version in read_ledger(context.lake)
        if version.status == "quarantined" and is_named(context, version, name)
    }


def dismiss_file(context: Context, name: str, author: str, *, undo: bool) -> list[str]:
    """Mark a quarantined file's content as seen, and return its paths. Hold the plant's lock."""
    lake, named = context.lake, quarantined_as(context, name)
    if named:
        rows: list[dict[str, Any]] = lake.read(DISMISSALS).to_pylist()
        rows = [row for row in rows if (row["path"], row["sha256"]) not in named]
        mark = {"dismissed_by": author, "dismissed_at": clock.now()}
        rows += [] if undo else [{"path": p, "sha256": sha} | mark for p, sha in sorted(named)]
        lake.write(DISMISSALS, pa.Table.from_pylist(rows, DISMISSALS.schema), "")
    return sorted({path for path, _ in named})
