"""The `clear-inbox` step: archive or remove the files that the lake can do without.

A file is deleted last, after its copies have been read back and are on disk. So a kill at any
moment leaves it in the inbox, or safely out of it.
"""

import os
import shutil
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from windledger import clock
from windledger.errors import UsageError
from windledger.readers.sources import FilePattern
from windledger.schemas.config.plant import Plant, Source
from windledger.schemas.tables.ingest import LEDGER
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.ingest.changed_files import latest_rows
from windledger.tasks.ingest.download import due_files
from windledger.tasks.ingest.fetch import drop_ingested
from windledger.tasks.ingest.inbox import cached_hashes, file_stat, has_writer
from windledger.tasks.step import Job, Outcome, Step
from windledger.text import counted
from windledger.warehouse.files import (
    digest_file,
    remove_unfinished,
    replacing,
    safe_name,
    sync_folder,
)
from windledger.warehouse.ingest import originals
from windledger.warehouse.ingest.ledger import open_ledger
from windledger.warehouse.lake.runs import last_run_timed_out

_MOST_FILES = 5000  # in one run; a judgement, so that years of them do not time a plant out


@dataclass(frozen=True, kw_only=True)
class ClearJob(Job):
    """Files that may leave the inbox."""

    files: dict[Path, str]
    """The SHA-256 that each was ingested with."""


def plan(context: Context) -> list[Job]:
    """List the files that every plant which reads them is done with."""
    project = context.project
    if project.config.retention.ingested_files == "keep" or context.as_of:
        return []
    # The live lake may lack what a copy has taken, and a broken config may name any file.
    if project.into or project.faults:
        return []
    files = _done_with(context)
    for plant in project.config.plants if files else ():
        if plant.id != context.plant_id:
            other = Context(project, plant.id)
            if last_run_timed_out(other.lake):  # a look at its dead mount would hang this plant too
                return []
            if shared := files.keys() & _matched(other):
                done = _done_with(other)
                for path in shared:
                    sha256 = files[path]
                    if done.get(path) != sha256 or not originals.is_intact(other.lake, sha256):
                        del files[path]
    files = dict(list(files.items())[:_MOST_FILES])
    return [ClearJob(counted(len(files), "file"), files=files)] if files else []


def _real(context: Context, name: str | Path) -> Path:
    """Return one path for a file, through whichever links a source reaches its folder."""
    path = context.project.folder / name
    return Path(os.path.realpath(path.parent), path.name)


def _local(plant: Plant) -> list[Source]:
    return [source for source in plant.sources if not source.is_remote]


def _matched(context: Context) -> set[Path]:
    folder = context.project.folder
    names = [name for s in _local(context.plant) for name in FilePattern(folder, s.path).find()]
    return {(folder / name).resolve() for name in names}


def _done_with(context: Context) -> dict[Path, str]:
    """Return the inbox files that each source took long enough ago, as they are now."""
    if not (hashes := cached_hashes(context)):
        return {}
    ledger, retention = open_ledger(context.lake), context.project.config.retention
    ids, newest = ledger.column("version_id"), clock.now() - timedelta(hours=retention.after_hours)
    latest = [ids[row] for at, row in latest_rows(ledger).items() if at[1] in hashes]
    # A duplicate of a file that was refused, or has since grown, has no copy that the lake keeps.
    stored = {sha256 for sha256, status in ledger.rows("sha256", "status") if status == "ingested"}
    done, held = {}, set()
    for version in ledger.having(version_id=latest):
        if (
            version.status in ("ingested", "duplicate")
            and version.sha256 in stored
            and version.sha256 == hashes[version.path][1]
            and (version.ingested_at or newest) <= newest
        ):
            done[version.path] = version.sha256
        else:
            held.add(version.path)
    # A source that names one file expects it to stay, and a download would be fetched again.
    patterns = [FilePattern(context.project.folder, s.path).parts for s in _local(context.plant)]
    staying: list[str | Path]
    staying = [*(Path(*fixed) for fixed, wild in patterns if not wild), *due_files(context), *held]
    kept = {_real(context, name) for name in staying}
    found = {_real(context, name): sha256 for name, sha256 in done.items()}
    return {
        path: sha256
        for path, sha256 in found.items()
        if path not in kept and path.is_file() and not path.is_symlink()
    }


def build(context: Context, job: Job) -> Outcome:
    """Archive or remove the files that are unchanged, and that no program is writing."""
    assert isinstance(job, ClearJob)
    lake, retention = context.lake, context.project.config.retention
    archive = _archive(context) if retention.ingested_files == "archive" else None
    ready, refused = {}, []
    for path, sha256 in job.files.items():
        try:
            stat = file_stat(path)
            if not stat or has_writer(path) or digest_file(path, sha256=True) != sha256:
                continue
            if not originals.is_intact(lake, sha256):
                originals.keep(lake, path, sha256, anew=True)
                if not originals.is_intact(lake, sha256):
                    continue
            if archive:
                _copy_to(archive, context, path, sha256)
            ready[path] = stat
        except FileNotFoundError:  # another plant's run has cleared it
            continue
    if ready:
        for folder in filter(None, (lake.folder("_originals"), lake.path(LEDGER).parent, archive)):
            sync_folder(folder)
    cleared = 0
    for path, stat in ready.items():
        try:
            if not has_writer(path) and file_stat(path) == stat:
                path.unlink()
                cleared += 1
        except FileNotFoundError:
            continue
        except OSError as error:
            refused.append(f"{path} cannot be taken out of the inbox: {error.strerror}.")
    note = f"{'Archived' if archive else 'Removed'} {counted(cleared, 'ingested file')}."
    return Outcome((note,) if cleared else (), tuple(refused[:1]))


def _archive(context: Context) -> Path:
    """Return this month's folder, so that none grows without end."""
    root = context.project.resolve(context.project.config.retention.archive)
    folder = root / safe_name(context.plant_id) / f"{clock.now():%Y-%m}"
    remove_unfinished(folder, recursive=False)
    return folder


def _copy_to(archive: Path, context: Context, path: Path, sha256: str) -> None:
    target = archive / path.name
    if target.exists() and digest_file(target, sha256=True) != sha256:
        target = target.with_stem(f"{path.stem}.{sha256[:12]}")
    project = context.project
    for source in (source for plant in project.config.plants for source in _local(plant)):
        fixed, wild = (pattern := FilePattern(project.folder, source.path)).parts
        base, real = project.folder.joinpath(*fixed).resolve(), target.resolve()
        is_within = wild and real.is_relative_to(base)
        if is_within and pattern.matches(str(Path(*fixed, real.relative_to(base)))):
            raise UsageError(
                f"retention.archive: the source {source.path} would read {target} again. "
                "Choose a folder that no source matches."
            )
    if not (target.exists() and digest_file(target, sha256=True) == sha256):
        with replacing(target) as scratch:
            shutil.copy2(path, scratch)


STEP = Step("clear-inbox", plan, build, drop_ingested, reads=(LEDGER, *BY_KIND.values()))
