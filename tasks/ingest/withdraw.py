"""Take a file's records out of the lake, or let them back in."""

from dataclasses import replace
from pathlib import Path

from windledger.tasks.context import Context
from windledger.warehouse.files import locked
from windledger.warehouse.ingest.ledger import FileVersion, Status, read_ledger, write_ledger


def withdraw_file(context: Context, name: str, *, latest: bool, undo: bool) -> list[FileVersion]:
    """Mark the versions of a file in the ledger, and return them. The next merge applies it.

    `name` is a path, or at least 8 leading characters of a version's hash.
    """
    before: Status = "withdrawn" if undo else "ingested"
    after: Status = "ingested" if undo else "withdrawn"
    reason = None if undo else "It was withdrawn with `windledger withdraw`."
    with locked(context.lock):
        ledger = {version.version_id: version for version in read_ledger(context.lake)}
        named = [v for v in ledger.values() if v.status == before and is_named(context, v, name)]
        if latest:
            named = list({version.location: version for version in named}.values())
        if named:
            ledger |= {v.version_id: replace(v, status=after, reason=reason) for v in named}
            write_ledger(context.lake, ledger.values())
    return named


def is_named(context: Context, version: FileVersion, name: str) -> bool:
    """Tell whether a path, or the start of a hash, names a version."""
    if len(name) >= 8 and version.sha256.startswith(name):
        return True
    file = context.project.resolve(version.path).resolve()
    return file in (Path(name).resolve(), context.project.resolve(name).resolve())
