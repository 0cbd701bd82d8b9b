"""The `fetch` step: bring new and changed data from buckets, servers and databases to ingest.

A file is noted as fetched only once it is on disk, and deleted only once the lake has its own copy.
So a kill costs at most a second download, and no record is doubled.
"""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

from windledger import clock
from windledger.errors import TransientError, WindledgerError
from windledger.readers.sources import RemotePattern
from windledger.schemas.config.plant import Source
from windledger.tasks.context import Context
from windledger.tasks.ingest.changed_files import latest_rows
from windledger.tasks.ingest.inbox import cached_hashes, file_stat
from windledger.tasks.step import FETCHED, Job, Outcome, Step
from windledger.text import counted
from windledger.warehouse.ingest import originals
from windledger.warehouse.ingest.fetched import Fetched
from windledger.warehouse.ingest.ledger import open_ledger
from windledger.warehouse.lake.fingerprints import digest_of

if TYPE_CHECKING:
    from windledger.readers.remote.database import Block
    from windledger.readers.remote.objects import RemoteFile, RemoteStore

_SAVE_SECONDS = 10  # between notes of progress, which a kill then does not lose
_DATABASE_TRIES = 3
_SAMPLE_FILES = 3


@dataclass(frozen=True, kw_only=True)
class FetchJob(Job):
    """One source to look at. Its `fingerprint` names the note of its progress."""

    source: Source


class _Changed(Exception):
    """A file changed while it was copied."""


def plan(context: Context) -> list[Job]:
    """List the remote sources."""
    sources = [source for source in context.plant.sources if source.is_remote]
    places = [(source.kind, source.location) for source in sources]
    return [
        FetchJob(source.location, digest_of(place, places[:at].count(place)), source=source)
        for at, (source, place) in enumerate(zip(sources, places, strict=True))
    ]


def drop_ingested(context: Context) -> None:
    """Delete the fetched files of which the lake has the records and a copy."""
    if not (urls := (fetched := Fetched(context.lake)).urls()):
        return
    ledger, hashes = open_ledger(context.lake), cached_hashes(context)
    status, sha256 = ledger.column("status"), ledger.column("sha256")
    rows = [(location[1], row) for location, row in latest_rows(ledger).items()]
    taken = {(url, sha256[row]) for url, row in rows if status[row] == "ingested"}
    held = {url for url, row in rows if status[row] != "ingested"}
    for url in hashes.keys() & urls:
        stat, digest = hashes[url]
        is_taken = (url, digest) in taken and url not in held
        is_same = file_stat(fetched.path(url)) == tuple(stat)
        if is_taken and is_same and originals.is_intact(context.lake, digest):
            fetched.remove(url)


def build(context: Context, job: Job) -> Outcome:
    """Fetch one source. Whatever goes wrong, the other sources and the rest of the run go on."""
    assert isinstance(job, FetchJob)
    try:
        return (_fetch_rows if job.source.database else _fetch_files)(context, job)
    except (WindledgerError, OSError) as error:
        return Outcome(problems=(f"{job.label} was not fetched: {error}.",))


def _store(context: Context, source: Source) -> "RemoteStore":
    from windledger.readers.remote.objects import RemoteStore

    return RemoteStore(RemotePattern(source.location), source.connection, context.project.folder)


def _fetch_files(context: Context, job: FetchJob) -> Outcome:
    from windledger.readers.remote.objects import Refused

    fetched, notes, problems = Fetched(context.lake), [], []
    known, saved, count = fetched.progress(job.fingerprint), time.monotonic(), 0
    with _store(context, job.source) as store:
        files = store.files()
        if not files and not known:
            notes.append(f"No file matches {job.label}.")
        # As in a local inbox, a deleted file keeps its records, and ends its quarantine.
        for url in (known.keys() - {file.url for file in files}) & set(fetched.urls()):
            if url in cached_hashes(context):
                fetched.remove(url)
        known = {file.url: known[file.url] for file in files if file.url in known}
        new = [file for file in files if known.get(file.url) != file.version]
        settle = context.plant.settle_seconds
        if not store.is_s3 and any(time.time() - file.modified_s < settle + 1 for file in new):
            time.sleep(settle)  # an upload that is under way shows by growing
        try:
            for file in new:
                try:
                    _copy(context, store, file, fetched)
                    known[file.url], count = file.version, count + 1
                except _Changed:
                    notes.append(f"{file.url} is still being written, and waits for the next run.")
                except Refused as error:
                    problems.append(f"{file.url} was not fetched: {error}.")
                if time.monotonic() - saved > _SAVE_SECONDS:
                    fetched.save_progress(job.fingerprint, known)
                    saved = time.monotonic()
        finally:
            fetched.save_progress(job.fingerprint, known)
    notes += [f"Fetched {counted(count, 'file')} from {job.label}."] if count else []
    return Outcome(tuple(notes), tuple(problems))


def _copy(context: Context, store: "RemoteStore", file: "RemoteFile", fetched: Fetched) -> None:
    with fetched.adding(file.url) as scratch:
        if not store.copy(file, scratch):
            raise _Changed
        # Files arrive in the order of these times. This one is whole, so it need not settle.
        settled = min(file.modified_s, time.time() - context.plant.settle_seconds)
        os.utime(scratch, (settled, settled))


def _fetch_rows(context: Context, job: FetchJob) -> Outcome:
    from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

    attempts, transient = (
        stop_after_attempt(_DATABASE_TRIES),
        retry_if_exception_type(TransientError),
    )
    retrying = Retrying(stop=attempts, wait=wait_exponential(), retry=transient, reraise=True)
    count = retrying(_fetch_days, context, job, None)
    if context.backfill:
        count += retrying(_fetch_days, context, job, context.backfill)
    return Outcome((f"Fetched {counted(count, 'row')} from {job.label}.",) if count else ())


def _fetch_days(context: Context, job: FetchJob, days: tuple[date, date] | None) -> int:
    """Store the blocks that are new or changed, in some days or since the look-back began."""
    from windledger.readers.remote.database import read_blocks

    assert job.source.database
    fetched, settings = Fetched(context.lake), job.source.database
    # By each block's key, its digest. Old ones are kept, so that withdrawn rows do not return.
    known: dict[str, str] = fetched.progress(job.fingerprint)
    # A row that is dated in the future must not move the look-back.
    horizon = (clock.now() + timedelta(days=1)).replace(tzinfo=None).isoformat()
    newest = max((key for key in known if key < horizon), default=None)
    first, last, count = None, None, 0
    if days:  # the database's days need not be the plant's
        first, last = days[0] - timedelta(1), days[1] + timedelta(1)
    elif newest:
        first = date.fromisoformat(newest[:10]) - timedelta(settings.look_back_days)

    def is_changed(block: "Block") -> bool:
        return known.get(block.key) != block.digest

    with closing(read_blocks(job.source, context.project.folder, first, last)) as blocks:
        wanted = blocks if _needs_neighbours(job.source) else filter(is_changed, blocks)
        for batch in _batches(wanted, settings.batch_rows):
            if any(map(is_changed, batch)):
                _write_rows(context, job.source, batch, fetched)
                count += sum(len(block.rows) for block in batch)
                known |= {block.key: block.digest for block in batch}
                fetched.save_progress(job.fingerprint, known)
    return count


def _needs_neighbours(source: Source) -> bool:
    """Tell whether the time that a row covers is found from the rows around it."""
    if source.kind != "meter" or source.interval:
        return False
    return bool(source.columns.energy) or source.counter_read_at not in (None, source.stamp)


def _batches(blocks: Iterable["Block"], most_rows: int) -> Iterator[list["Block"]]:
    batch, count = list["Block"](), 0
    for block in blocks:
        batch.append(block)
        if (count := count + len(block.rows)) >= most_rows:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


def _write_rows(context: Context, source: Source, batch: list["Block"], fetched: Fetched) -> str:
    import pyarrow.parquet as pq

    from windledger.readers.remote.database import as_table

    # Only a file of the same hours may replace one that still waits for ingest.
    name, keys = batch[0].key, [block.key for block in batch]
    if len(batch) > 1:
        name += f"_to_{keys[-1]}_{digest_of(keys)[:6]}"
    url = f"{source.location}{name}.parquet"
    # Rows that return to an earlier state are news, so their file must not pass for a known one.
    table = as_table(batch).replace_schema_metadata({"fetched_ns": str(time.time_ns())})
    with fetched.adding(url) as scratch:
        pq.write_table(table, scratch, compression="zstd")
        settled = time.time() - context.plant.settle_seconds
        os.utime(scratch, (settled, settled))
    return url


def fetch_sample(context: Context, source: Source, fetched: Fetched) -> tuple[str, list[str]]:
    """Fetch a source's newest files or rows for `check`. Return words for them, and their URLs."""
    if source.database:
        from windledger.readers.remote.database import read_blocks

        with closing(read_blocks(source, context.project.folder, date.max)) as blocks:
            batch = next(_batches(blocks, source.database.batch_rows), None)
        return "its newest day", [_write_rows(context, source, batch, fetched)] if batch else []
    with _store(context, source) as store:
        files = store.files()
        for file in files[-_SAMPLE_FILES:]:
            with suppress(_Changed):
                _copy(context, store, file, fetched)
    urls = [file.url for file in files[-_SAMPLE_FILES:] if fetched.path(file.url).exists()]
    return f"the newest {len(urls)} of {counted(len(files), 'file')}", urls


STEP = Step("fetch", plan, build, writes=(FETCHED,), in_order=True)
