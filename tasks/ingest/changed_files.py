"""Change detection: compare the inbox and the config with the ledger, and list the files to read.

A file is known by its SHA-256 and a digest of the settings that it is read with.
"""

import itertools
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from windledger import clock
from windledger.schemas.config.plant import Source
from windledger.tasks.context import Context
from windledger.tasks.ingest.inbox import Inbox, InboxFile, ends_a_line
from windledger.tasks.step import Job
from windledger.warehouse.files import digest_file, write_text
from windledger.warehouse.ingest.ledger import FileVersion, Ledger, Location, open_ledger
from windledger.warehouse.ingest.merging import files_to_restage
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_MOST_UNCACHED = 100  # versions whose settings a run checks before it stores the answer


@dataclass(frozen=True, kw_only=True)
class IngestJob(Job):
    """A file to read, from the inbox if `file` is given and else from the lake's copy."""

    version: FileVersion
    file: InboxFile | None = None
    restage: bool = False
    """True where the ledger already has this version, and only its records are needed again."""


def quarantine_digest(context: Context) -> str:
    """Return a digest of the plant's config and the code. A change retries quarantined files."""
    return fingerprint(context.plant, context.rated_kw, context.turbine_history)


def settings_digest(context: Context, source: Source, path: str) -> str:
    """Return a digest of all that decides which records a file gives. Ledgers store it."""
    of_plant: object = None
    if source.kind in ("scada", "events"):
        of_plant = context.rated_kw
        # Without a history, the digest must stay as ledgers hold it, or every file is read again.
        # Days in service matter only to a limit that is a share of the whole plant's rating.
        history = context.turbine_history
        if source.kind == "scada":
            history = {key: found for key, found in history.items() if key != "service"}
        of_plant = (of_plant, history) if history else of_plant
    elif source.kind == "meter":
        of_plant = context.rated_kw, context.turbine_history.get("ratings"), context.plant.timezone
    elif source.kind in ("weather", "reanalysis"):
        of_plant = context.plant.latitude, context.plant.longitude
    if source.changes:  # their dates are the plant's
        of_plant = of_plant, context.plant.timezone
    return digest_of(source.ingest_settings(Path(path).name), of_plant)


def without_reverted(context: Context, ledger: list[FileVersion]) -> list[FileVersion]:
    """Return the ledger without quarantines under new settings that have since been taken back."""
    ingested = {(v.file_id, v.sha256): v for v in ledger if v.status == "ingested"}

    def is_reverted(version: FileVersion) -> bool:
        if not (kept := ingested.get((version.file_id, version.sha256))) or _is_due(kept):
            return False
        source = Inbox(context).source_of(kept.location)
        return source is not None and settings_digest(context, source, kept.path) == kept.settings

    return [v for v in ledger if v.status != "quarantined" or not is_reverted(v)]


def ingest_jobs(context: Context) -> list[IngestJob]:
    """Scan the inbox, and list the files to read.

    Only the files that differ from the ledger, and the versions that bear on them, are examined.
    """
    inbox, ledger = Inbox(context), open_ledger(context.lake)
    found, notes = inbox.scan()
    context.notes.extend(notes)
    latest = latest_rows(ledger) if found else {}
    status, sha256 = ledger.column("status"), ledger.column("sha256") if found else []
    files = inbox.files(
        location
        for location in found
        if (row := latest.get(location)) is None
        or status[row] != "ingested"
        or sha256[row] != inbox.hashes[location[1]][1]
    )
    now = clock.now()
    due = [number for number, at in ledger.rows("version_id", "retry_at") if at and at <= now]
    examined = ledger.having(
        version_id=[*due, *_read_with_other_settings(context, inbox, ledger)],
        path={file.location[1] for file in files},
        sha256={file.sha256 for file in files},
        status={"quarantined"},
    )
    jobs = ChangedFiles(context, inbox, ledger, examined).jobs(files)
    if needed := {job.version.sha256 for job in jobs if not job.file}:
        there = inbox.files(at for at in found if inbox.hashes[at[1]][1] in needed)
        by_hash = {file.sha256: file for file in there}
        jobs = [replace(job, file=job.file or by_hash.get(job.version.sha256)) for job in jobs]
    return jobs


def latest_rows(ledger: Ledger) -> dict[Location, int]:
    """Return the position in the ledger of the version that arrived last at each location."""
    locations: list[Any] = list(ledger.rows("kind", "path", "slot"))
    latest = dict(zip(locations, itertools.count()))
    if len(latest) < len(locations):
        arrivals = ledger.column("arrivals")
        repeated = {at for row, at in enumerate(locations) if latest[at] != row}
        rows = [row for row, at in enumerate(locations) if at in repeated]
        rows.sort(key=lambda row: json.loads(arrivals[row])[-1][1])
        latest |= {locations[row]: row for row in rows}
    return latest


def _read_with_other_settings(context: Context, inbox: Inbox, ledger: Ledger) -> list[int]:
    """Return the versions whose source has changed since they were read.

    The answer is cached with a digest of the config and of the rows that it holds for, so that a
    run checks only the rows that were added.
    """
    cache = context.lake.folder("_state") / "settings.json"
    config = quarantine_digest(context), [pattern.parts for _, pattern in inbox.patterns]
    ids, settings = ledger.column("version_id"), ledger.column("settings")

    def digest(rows: int) -> str:
        return digest_of(config, ids[:rows], "".join(settings[:rows]))

    checked, found = 0, list[int]()
    with suppress(OSError, ValueError, TypeError):
        rows, known, listed = json.loads(cache.read_bytes())
        checked, found = (rows, listed) if known == digest(rows) else (0, [])
    for v in ledger.having(version_id=ids[checked:]):
        if v.status in ("ingested", "withdrawn") and (source := inbox.source_of(v.location)):
            found += [v.version_id] * (settings_digest(context, source, v.path) != v.settings)
    if len(ids) - checked >= _MOST_UNCACHED:
        write_text(cache, json.dumps([len(ids), digest(len(ids)), found]))
    return found


class ChangedFiles:
    """Plans one run's ingest jobs, and numbers the new versions.

    `ledger` is the part of the `whole` that bears on the files, or that may be out of date.
    """

    def __init__(
        self, context: Context, inbox: Inbox, whole: Ledger, ledger: list[FileVersion]
    ) -> None:
        self._context, self._inbox, self._whole, self._ledger = context, inbox, whole, ledger
        self._ids = itertools.count(max(whole.column("version_id"), default=0) + 1)
        self._quarantine = quarantine_digest(context)
        self._active = [version for version in ledger if version.status == "ingested"]
        self._active_at = {version.location: version for version in self._active}
        self._latest_at = {v.location: v for v in sorted(ledger, key=_last_arrival)}
        known = [version for version in ledger if version.status in ("ingested", "withdrawn")]
        self._settings_now = {
            version.version_id: settings_digest(context, source, version.path)
            for version in known
            if (source := inbox.source_of(version.location))
        }
        self._by_content = {
            (v.kind, v.sha256, self._settings_now.get(v.version_id, v.settings)): v for v in known
        }
        # Files that no source names any more. The same content elsewhere means that they moved.
        self._orphans = {
            (v.kind, v.sha256): v for v in self._active if v.version_id not in self._settings_now
        }

    def jobs(self, files: list[InboxFile]) -> list[IngestJob]:
        """List new and changed files, those with changed settings, and those that a month lacks."""
        jobs = [IngestJob(v.path, version=v, file=f) for f in files if (v := self._new_version(f))]
        jobs += [
            IngestJob(v.path, version=v)
            for v in self._under_new_settings(skip={job.version.file_id for job in jobs})
        ]
        changing = {str(job.version.file_id) for job in jobs}
        needed = files_to_restage(self._context.lake, self._whole, changing)
        return jobs + [
            IngestJob(v.path, version=v, restage=True)
            for v in self._whole.having(file_id=set(map(int, needed)))
            if v.status == "ingested"
        ]

    def _new_version(self, file: InboxFile) -> FileVersion | None:
        """Return a version for a file that is new, changed, or due for another attempt."""
        latest = self._latest_at.get(file.location)
        settings = settings_digest(self._context, file.source, file.location[1])
        arrival = None
        if latest and latest.sha256 == file.sha256:
            retry = latest.status in ("quarantined", "duplicate")
            is_tried = latest.settings in (settings, self._quarantine) and not _is_due(latest)
            if not retry or is_tried:
                return None
            if (active := self._active_at.get(file.location)) and active.sha256 == file.sha256:
                return None
            arrival = _last_arrival(latest)
        number = next(self._ids)
        version = FileVersion(
            number,
            number,
            *file.location,
            sha256=file.sha256,
            size_bytes=file.stat.size_bytes,
            settings=settings,
            source=file.source.model_dump_json(),
            arrivals=[[0, arrival or number]],
        )
        return self._related(version, file)

    def _related(self, version: FileVersion, file: InboxFile) -> FileVersion:
        """Recognize a file that moved, a copy of another, or one that only grew."""
        content = (version.kind, version.sha256, version.settings)
        if moved := self._orphans.pop(content[:2], None):
            version = replace(version, file_id=moved.file_id, arrivals=moved.arrivals)
            self._by_content[content] = version
            return version
        same = self._by_content.setdefault(content, version)
        # Old content that returns to its own path is a correction being undone, not a copy.
        if version.sha256 and (same.location != version.location or same.status == "withdrawn"):
            return replace(version, status="duplicate", reason=f"It is a copy of {same.path}.")
        before = self._active_at.get(version.location)
        if before and _was_appended_to(file, before):
            # Lines that were there before did not arrive again, so corrections of them still hold.
            first_new = before.last_line + ends_a_line(file.path, before.size_bytes)
            arrivals = [*before.arrivals, [first_new, _last_arrival(version)]]
            return replace(version, file_id=before.file_id, arrivals=arrivals)
        return version

    def _under_new_settings(self, skip: set[int]) -> Iterator[FileVersion]:
        failed = {(v.location, v.sha256) for v in self._ledger if v.settings == self._quarantine}
        for old in self._active:
            settings = self._settings_now.get(old.version_id, old.settings)
            is_read = settings == old.settings and not _is_due(old)
            if is_read or (old.location, old.sha256) in failed:
                continue
            if old.file_id not in skip and (source := self._inbox.source_of(old.location)):
                as_json = source.model_dump_json()
                yield replace(old, version_id=next(self._ids), settings=settings, source=as_json)


def _is_due(version: FileVersion) -> bool:
    """Tell whether the time has come of a row that was rejected as dated in the future."""
    return version.retry_at is not None and version.retry_at <= clock.now()


def _last_arrival(version: FileVersion) -> int:
    return version.arrivals[-1][1]


def _was_appended_to(file: InboxFile, before: FileVersion) -> bool:
    if not file.sha256 or not 0 < before.size_bytes < file.stat.size_bytes:
        return False
    try:
        return digest_file(file.path, before.size_bytes, sha256=True) == before.sha256
    except OSError:
        return False
