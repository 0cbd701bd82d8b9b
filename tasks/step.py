"""What a step is. The flows and `--direct` run the same steps through this one shape."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from windledger.schemas.tables.base import Table
from windledger.tasks.context import Context
from windledger.warehouse.lake.store import ONLY_PART

Dataset = Table | str
"""A table of the lake, or the name of some files outside it."""

DOWNLOADS = "downloaded weather files"
FETCHED = "files from buckets, servers and databases"
SNAPSHOT = "snapshot for publishing"


@dataclass(frozen=True)
class Job:
    """One stale piece of a step. It is small and picklable, since it may travel to a worker."""

    label: str
    """Names the piece in progress output and the Prefect UI, such as `2015-03`."""
    fingerprint: str = ""
    month: str | None = None
    part: str = ONLY_PART
    turbines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """What a job has to tell the user, in plain sentences."""

    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    """Each makes the run end as failed, after everything else has finished."""


@dataclass(frozen=True, eq=False)
class Step:
    """A step of one plant's run.

    `plan` lists the stale jobs from partition metadata alone, and imports nothing heavy. `build`
    does one job. It may run in a thread or on another machine, beside the step's other jobs, and
    twice if a worker dies. `finish` runs once after them, also when there were none.

    `flows/order.py` derives the order of the steps from the tables that they declare.
    """

    name: str
    plan: Callable[[Context], list[Job]]
    build: Callable[[Context, Job], Outcome | None]
    finish: Callable[[Context], Outcome | None] | None = None
    _: KW_ONLY
    reads: tuple[Dataset, ...] = ()
    """Inputs that must be up to date. If their step fails or is left out, this one does not run."""
    consults: tuple[Dataset, ...] = ()
    """Inputs that are taken as they stand, whatever became of their step."""
    writes: tuple[Dataset, ...] = ()
    in_order: bool = False
    """True where each job needs the ones before it."""
    cpu_bound: bool = False
    """True where jobs hold Python's interpreter lock, so that only processes can share them."""
    finish_name: str | None = None
    """Where `finish` is work worth showing, the name of its own task in the Prefect UI."""
