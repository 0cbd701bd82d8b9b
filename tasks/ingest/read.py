"""The `ingest` step: stage each changed file, validate them together, and commit the ledger."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pyarrow.compute as pc
from pydantic import BaseModel, TypeAdapter

from windledger import clock
from windledger.errors import UnreadableFile
from windledger.quality import validation
from windledger.readers.batch import FIRST_AHEAD, InputFile
from windledger.readers.sources import read_source
from windledger.schemas.config.plant import Source
from windledger.schemas.tables.ingest import DISMISSALS, FILE_CHECKS, LEDGER
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.ingest import changed_files
from windledger.tasks.ingest.changed_files import IngestJob, ingest_jobs
from windledger.tasks.ingest.inbox import file_stat
from windledger.tasks.step import DOWNLOADS, FETCHED, Job, Outcome, Step
from windledger.text import counted
from windledger.timegrid import local_day
from windledger.warehouse.ingest import ledger, originals, staging
from windledger.warehouse.ingest.ledger import FileVersion, open_ledger
from windledger.warehouse.ingest.staging import StagedFile
from windledger.warehouse.lake.store import DamagedRecords

_SOURCE: TypeAdapter[Source] = TypeAdapter(Source, config={"defer_build": True})
_RESULT = "result.json"
_WITH_A_COPY = ("ingested", "withdrawn")


class IngestResult(BaseModel, defer_build=True):
    """What a job found in its file. It waits for `finish` beside the staged records."""

    version: FileVersion
    profile: validation.Profile = {}
    detail: str = ""
    """Why the file, or most of its rejected rows, could not be read."""
    warnings: list[str] = []


def plan(context: Context) -> list[Job]:
    """List the files to read."""
    staging.clear(context.lake)
    return list(ingest_jobs(context))


def build(context: Context, job: Job) -> Outcome | None:
    """Stage and profile one file's records, and keep a copy of the file."""
    assert isinstance(job, IngestJob)
    staged = StagedFile(context.lake, job.version.version_id)
    staged.start()
    result = IngestResult(version=job.version)
    if job.version.status != "duplicate":
        try:
            with _opened(context, job, staged) as path:
                result = _stage(context, job.version, path, staged)
                if job.file:
                    originals.keep(context.lake, job.file.path, job.version.sha256)
        except (UnreadableFile, PermissionError, FileNotFoundError) as error:
            why = f"It cannot be opened: {error.strerror}." if isinstance(error, OSError) else error
            result = IngestResult(version=job.version, profile={"readable": 0}, detail=str(why))
        if job.file and file_stat(job.file.path) != job.file.stat:
            return _changed_meanwhile(context, job, staged)
    if not job.restage:
        (staged.folder / _RESULT).write_bytes(result.model_dump_json().encode())
    elif not result.profile["readable"]:
        raise DamagedRecords(
            f"{job.version.path} is needed again but can no longer be read: {result.detail} "
            "Restore the config that it was read with, or withdraw it with `windledger withdraw`."
        )
    return None


def _changed_meanwhile(context: Context, job: IngestJob, staged: StagedFile) -> Outcome | None:
    """Fall back on an earlier run's copy, or drop the job. A new copy may be of mixed content."""
    lake, sha256 = context.lake, job.version.sha256
    if originals.is_kept(lake, sha256) and open_ledger(lake).having(sha256={sha256}):
        return build(context, replace(job, file=None))
    originals.copy_path(lake, sha256).unlink(missing_ok=True)
    staged.start()
    return Outcome((f"{job.version.path} changed while it was read, and waits for the next run.",))


def _opened(context: Context, job: IngestJob, staged: StagedFile) -> AbstractContextManager[Path]:
    # A file's name may decide its turbine, so equal content under another name will not do.
    if job.file and job.file.location[1] == job.version.path:
        return nullcontext(job.file.path)
    if job.file:
        originals.keep(context.lake, job.file.path, job.version.sha256)
    return originals.unpacked(context.lake, job.version.sha256, job.version.path, staged.folder)


def _stage(context: Context, version: FileVersion, path: Path, staged: StagedFile) -> IngestResult:
    source: Source = _SOURCE.validate_json(version.source)
    profiler = validation.FileProfiler(context.turbines)
    rows = last_line = 0
    times: list[datetime] = []
    ahead: set[str] = set()
    warnings: dict[str, None] = {}
    for batch in read_source(InputFile(path, context.plant, context.turbines), source):
        profiler.add(batch)
        rows += batch.rows_read
        ahead |= {batch.notes[FIRST_AHEAD]} if FIRST_AHEAD in batch.notes else set()
        if len(batch.rejected):
            staged.add("rejected", batch.rejected)
        if len(batch.bad_cells):
            staged.add("cells", batch.bad_cells)
        warnings |= dict.fromkeys(batch.warnings)
        if len(records := batch.records):
            staged.add_records(records, version)
            times += pc.min_max(records["ts"]).as_py().values()
            last_line = max(last_line, pc.max(records["line"]).as_py())
    version = replace(
        version,
        rows_read=rows,
        last_line=last_line,
        first_ts=min(times, default=None),
        last_ts=max(times, default=None),
        months=staged.month_digests(),
        retry_at=min(map(datetime.fromisoformat, ahead), default=None),
    )
    profile, detail = profiler.profile(), profiler.commonest_rejection
    return IngestResult(version=version, profile=profile, detail=detail, warnings=list(warnings))


def finish(context: Context) -> Outcome:
    """Validate the staged files, quarantine those that fail, and enter all in the ledger."""
    lake, now = context.lake, clock.now()
    paths = sorted(staging.area(lake).glob(f"*/{_RESULT}"), key=lambda path: int(path.parent.name))
    results = [IngestResult.model_validate_json(path.read_bytes()) for path in paths]
    stored = open_ledger(lake)
    changing = [*(result.version for result in results), *stored.having(status={"quarantined"})]
    before = stored.having(
        file_id={v.file_id for v in changing}, sha256={v.sha256 for v in changing}
    )
    has_records = {version.file_id for version in before if version.status == "ingested"}
    new, check_rows, notes, problems = [], {}, list[str](), list[str]()
    validated = validation.validate([result.profile for result in results])
    for result, checks in zip(results, validated, strict=True):
        version = replace(result.version, ingested_at=now)
        if reason := validation.quarantine_reason(checks, result.detail):
            if version.file_id in has_records:
                reason += " The records that were read from it before are kept."
            # New settings have it read again, which must not undo a dismissal.
            seen = {"path": version.path, "sha256": version.sha256}
            is_dismissed = seen in lake.read(DISMISSALS, columns=tuple(seen)).to_pylist()
            (notes if is_dismissed else problems).append(f"{version.path} is quarantined: {reason}")
            digest = changed_files.quarantine_digest(context)
            version = replace(
                version, status="quarantined", reason=reason, settings=digest, months={}
            )
        elif version.status == "duplicate":
            notes.append(f"{version.path} was skipped. {version.reason}")
        else:
            notes += [f"{version.path}: {check.message}" for check in checks if not check.success]
            notes += [f"{version.path}: {warning}" for warning in result.warnings]
        new.append(version)
        check_rows[version.version_id] = [validation.result_rows(checks, result.detail)]
    after = ledger.with_versions(changed_files.without_reverted(context, before), new)
    taken = {v.version_id: StagedFile(lake, v.version_id) for v in new if v.status == "ingested"}
    if after != before:
        statuses = dict(stored.rows("version_id", "status"))
        for version in before:
            del statuses[version.version_id]
        statuses |= {version.version_id: version.status for version in after}
        ledger.write_details(lake, FILE_CHECKS, check_rows, set(statuses))
        in_use = {number for number, status in statuses.items() if status == "ingested"}
        for group, table in staging.UNREAD_GROUPS.items():
            unread = {number: staged.pieces(group) for number, staged in taken.items()}
            ledger.write_details(lake, table, unread, in_use)
        stored.replace(before, after)
    if new:
        rows_now = open_ledger(lake).rows("sha256", "status")
        originals.compact(lake, {sha for sha, status in rows_now if status in _WITH_A_COPY})
    if taken:
        rows = counted(sum(v.rows_read for v in new if v.version_id in taken), "row")
        remark = "".join(
            f" See {table} for {counted(count, 'file')}."
            for group, table in (("rejected", "rejected_rows"), ("cells", "rejected_cells"))
            if (count := sum(staged.has(group) for staged in taken.values()))
        )
        notes.insert(0, f"Read {rows} from {counted(len(taken), 'file')}.{remark}")
    return Outcome(tuple(notes), tuple(problems))


def ingested_period(context: Context, since: datetime) -> str:
    """Name a run by the local days of the SCADA ingested since a time, or by the last day held."""
    stored, since = open_ledger(context.lake), since.replace(microsecond=0)
    recent = [
        number for number, at in stored.rows("version_id", "ingested_at") if at and at >= since
    ]
    days = [
        local_day(instant, context.plant.timezone)
        for version in stored.having(version_id=recent)
        if (version.kind, version.status) == ("scada", "ingested")
        for instant in (version.first_ts, version.last_ts)
        if instant
    ]
    if days:
        return str(days[0]) if min(days) == max(days) else f"{min(days)} to {max(days)}"
    return f"up to {held[1]}" if (held := context.days()) else "with no records yet"


STEP = Step(
    "ingest",
    plan,
    build,
    finish,
    consults=(DOWNLOADS, FETCHED, DISMISSALS, *BY_KIND.values()),
    writes=(LEDGER, *staging.UNREAD_GROUPS.values(), FILE_CHECKS),
    finish_name="validate",
)
