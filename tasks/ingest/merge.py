"""The `merge` step: bring each month of measurements in line with the ingest ledger."""

from dataclasses import dataclass

from windledger.schemas.tables.ingest import LEDGER, SUPERSEDED_ROWS
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.warehouse.ingest import staging
from windledger.warehouse.ingest.ledger import open_ledger
from windledger.warehouse.ingest.merging import is_merged, merge_month
from windledger.warehouse.ingest.staging import StagedFile


@dataclass(frozen=True, kw_only=True)
class MergeJob(Job):
    """One month of one kind of measurement, which `part` names."""

    month: str
    files: dict[str, str]
    """By file id, the digest of the records that belong in the month."""
    staged: dict[str, int]
    """By file id, the staged version of each file that was read in this run."""


def plan(context: Context) -> list[Job]:
    """List the months whose files changed."""
    lake, ledger = context.lake, open_ledger(context.lake)
    read = ledger.having(version_id=staging.version_ids(lake))
    ids = {str(v.file_id): v.version_id for v in read if v.status == "ingested"}
    jobs: list[Job] = []
    for (kind, month), files in sorted(ledger.files_by_month.items()):
        if not is_merged(lake, kind, month, files):
            staged = {f: ids[f] for f in files if f in ids and StagedFile(lake, ids[f]).has(month)}
            label = f"{kind} {month}"
            jobs.append(MergeJob(label, part=kind, month=month, files=files, staged=staged))
    return jobs


def build(context: Context, job: Job) -> None:
    """Rewrite one month from the rows that it keeps and those that were staged."""
    assert isinstance(job, MergeJob)
    merge_month(context.lake, job.part, job.month, job.files, job.staged)


def finish(context: Context) -> None:
    """Drop the months that no file belongs to any more."""
    lake = context.lake
    wanted = open_ledger(lake).files_by_month
    for kind, table in BY_KIND.items():
        lake.prune_months(table, [month for of_kind, month in wanted if of_kind == kind])
    listed = lake.partitions(SUPERSEDED_ROWS)
    lake.prune(SUPERSEDED_ROWS, [(m, kind) for m, kind in listed if (kind, m) in wanted])
    staging.clear(lake)


STEP = Step(
    "merge", plan, build, finish, reads=(LEDGER,), writes=(*BY_KIND.values(), SUPERSEDED_ROWS)
)
