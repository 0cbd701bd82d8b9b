"""Read each new file into the staging area, and keep a copy of it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter

from windledger.errors import UnreadableFile
from windledger.readers.batch import Origin
from windledger.readers.sources import read_source
from windledger.schemas.config.plant import Source
from windledger.schemas.tables.ingest import FILE_CHECKS, LEDGER, UNREAD_ROWS
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.ingest.changed_files import Arrivals, Reading
from windledger.tasks.ingest.inbox import Inbox, signature_of
from windledger.tasks.ingest.results import Receipt, register
from windledger.tasks.ingest.validation import Profiler
from windledger.tasks.step import DOWNLOADS, Job, Outcome, Step
from windledger.warehouse.ingest import originals, staging
from windledger.warehouse.ingest.ledger import Version, read_ledger
from windledger.warehouse.ingest.staging import Stage
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.store import DamagedRecords


def plan(context: Context) -> list[Job]:
    """List the files to read."""
    staging.clear(context.lake)
    inbox = Inbox(context)
    offers, notes = inbox.scan()
    readings = Arrivals(context, inbox, read_ledger(context.lake)).readings(offers)
    context.notes.extend(notes)
    return list(readings)


def build(context: Context, job: Job) -> Outcome | None:
    """Stage one file's records, and leave a receipt for `register`."""
    assert isinstance(job, Reading)
    stage = Stage(context.lake, job.version.version_id)
    stage.start()
    if job.version.status == "duplicate":
        Receipt(job.version).save(stage)
        return None
    try:
        with _opened(context, job, stage) as path:
            receipt = _stage_records(context, job.version, path, stage)
            if job.offer:
                originals.keep(context.lake, job.offer.file, job.version.sha256)
    except (UnreadableFile, PermissionError, FileNotFoundError) as error:
        reason = f"It cannot be opened: {error.strerror}." if isinstance(error, OSError) else error
        receipt = Receipt(job.version, {"readable": 0}, str(reason))
    if job.offer and signature_of(job.offer.file) != job.offer.signature:
        return _changed_meanwhile(context, job, stage)
    if job.restage and not receipt.profile["readable"]:
        raise DamagedRecords(
            f"{job.version.path} is needed again but can no longer be read: {receipt.detail} "
            "Restore the config that it was read with, or withdraw it with `windledger withdraw`."
        )
    if not job.restage:
        receipt.save(stage)
    return None


def _changed_meanwhile(context: Context, job: Reading, stage: Stage) -> Outcome | None:
    """Drop a reading whose file moved under it. A copy made just now may be of mixed content."""
    if any(version.sha256 == job.version.sha256 for version in read_ledger(context.lake)) and (
        originals.copy_path(context.lake, job.version.sha256).exists()
    ):
        return build(context, replace(job, offer=None))
    originals.copy_path(context.lake, job.version.sha256).unlink(missing_ok=True)
    stage.start()
    return Outcome((f"{job.version.path} changed while it was read, and waits for the next run.",))


def _opened(context: Context, job: Reading, stage: Stage) -> AbstractContextManager[Path]:
    # A file's name may decide its turbine, so equal content under another name will not do.
    if job.offer and job.offer.place[1] == job.version.path:
        return nullcontext(job.offer.file)
    if job.offer:
        originals.keep(context.lake, job.offer.file, job.version.sha256)
    return originals.unpacked(context.lake, job.version.sha256, job.version.path, stage.folder)


def _stage_records(context: Context, version: Version, path: Path, stage: Stage) -> Receipt:
    source: Source = _SOURCE.validate_json(version.source)
    profiler = Profiler(context.turbines)
    rows = last_line = 0
    stamps: list[datetime] = []
    for batch in read_source(Origin(path, context.plant, context.turbines), source):
        profiler.add(batch)
        rows += batch.rows_read
        if len(batch.rejected):
            stage.add("rejected", batch.rejected)
        if len(batch.records):
            records = _with_lineage(batch.records, version)
            stage.add_by_month(records)
            stamps += pc.min_max(records["ts"]).as_py().values()
            last_line = max(last_line, pc.max(records["line"]).as_py())
    read = replace(
        version,
        rows_read=rows,
        last_line=last_line,
        first_ts=min(stamps, default=None),
        last_ts=max(stamps, default=None),
        months=stage.month_digests(),
    )
    return Receipt(read, profiler.profile(), profiler.commonest_rejection)


def _with_lineage(records: pa.Table, version: Version) -> pa.Table:
    """Return records in the table's types, with their order of arrival."""
    records = conform(BY_KIND[version.kind], records).select(records.column_names)
    first_lines, arrivals = np.array(version.arrivals).T
    segment = np.searchsorted(first_lines, records["line"].to_numpy(), "right") - 1
    return records.append_column("arrival", pa.array(arrivals[segment]))


_SOURCE: TypeAdapter[Source] = TypeAdapter(Source, config={"defer_build": True})

STEP = Step(
    "ingest",
    plan,
    build,
    finish=register,
    consults=(
        DOWNLOADS,
        *BY_KIND.values(),
    ),
    writes=(
        LEDGER,
        UNREAD_ROWS,
        FILE_CHECKS,
    ),
    finish_name="validate",
)
