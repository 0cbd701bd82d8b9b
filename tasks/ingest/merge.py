"""Bring each month of measurements in line with the ledger."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from windledger.errors import TransientError
from windledger.schemas.tables.ingest import LEDGER, SUPERSEDED_ROWS
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.warehouse.ingest import staging
from windledger.warehouse.ingest.ledger import months_wanted, read_ledger
from windledger.warehouse.ingest.merging import merge_rows, superseded_rows, with_lineage
from windledger.warehouse.ingest.staging import Stage
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.measurements import describe_month
from windledger.warehouse.lake.partition import conform


@dataclass(frozen=True, kw_only=True)
class Month(Job):
    """One month of one kind of measurement, which `part` names."""

    month: str
    files: dict[str, str]
    """The digest of each file's records that belong in it."""
    staged: dict[str, int]
    """The version whose staged records to take, for the files that were read in this run."""


def plan(context: Context) -> list[Job]:
    """List the months whose files changed."""
    lake = context.lake
    ledger = read_ledger(lake)
    versions = {str(v.file_id): v.version_id for v in ledger if v.status == "ingested"}
    jobs: list[Job] = []
    for (kind, month), files in sorted(months_wanted(ledger).items()):
        # Not `fingerprint`: measurements do not change with the version of windledger.
        digest = digest_of(files)
        stamp = lake.metadata(BY_KIND[kind], month)
        if stamp and stamp.fingerprint == digest:
            listed = lake.is_fresh(SUPERSEDED_ROWS, digest, month, kind)
            if listed or not stamp.notes["superseded"]:
                continue
        staged = {f: versions[f] for f in files if Stage(lake, versions[f]).has(month)}
        jobs.append(
            Month(f"{kind} {month}", digest, part=kind, month=month, files=files, staged=staged)
        )
    return jobs


def build(context: Context, job: Job) -> None:
    """Rewrite one month from the rows that it keeps and those that were staged."""
    assert isinstance(job, Month)
    lake, table = context.lake, BY_KIND[job.part]
    stamp = lake.metadata(table, job.month)
    held = stamp.notes["files"] if stamp else {}
    kept = job.files.keys() - job.staged.keys()
    if any(held.get(file) != job.files[file] for file in kept):
        raise TransientError(f"Records for {job.label} went missing during the run. Run it again.")
    stored = lake.read(table, [job.month] if kept else [])
    pieces = [stored.filter(pc.is_in(stored["file_id"], pa.array(map(int, kept), pa.int64())))]
    pieces += [
        with_lineage(table, piece, int(file))
        for file, version_id in job.staged.items()
        for piece in Stage(lake, version_id).pieces(job.month)
    ]
    merged = merge_rows(table, pa.concat_tables(pieces))
    rows = conform(table, merged.rows)
    covered = {
        f: set(by) for f, by in (stamp.notes["covered"] if stamp else {}).items() if f in kept
    }
    for file, by in merged.covered:
        covered.setdefault(str(file), set()).add(str(by))
    notes = describe_month(table, rows, job.month)
    notes |= {"files": job.files, "covered": {f: sorted(by) for f, by in sorted(covered.items())}}
    # The list comes first: a month whose own stamp is stale is merged again, list and all.
    if notes["superseded"]:
        superseded = superseded_rows(table, merged.rows)
        lake.write(SUPERSEDED_ROWS, superseded, job.fingerprint, job.month, job.part)
    else:
        lake.path(SUPERSEDED_ROWS, job.month, job.part).unlink(missing_ok=True)
    lake.write(table, rows, job.fingerprint, job.month, notes=notes)


def finish(context: Context) -> None:
    """Drop the months that no file belongs to any more."""
    lake = context.lake
    wanted = months_wanted(read_ledger(lake))
    for kind, table in BY_KIND.items():
        lake.prune_months(table, [month for of_kind, month in wanted if of_kind == kind])
    listed = lake.partitions(SUPERSEDED_ROWS)
    lake.prune(SUPERSEDED_ROWS, [(m, kind) for m, kind in listed if (kind, m) in wanted])
    staging.clear(lake)


STEP = Step(
    "merge",
    plan,
    build,
    finish,
    reads=(LEDGER,),
    writes=(
        *BY_KIND.values(),
        SUPERSEDED_ROWS,
    ),
)
