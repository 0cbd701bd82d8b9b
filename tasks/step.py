"""What a step is. The flows and `--direct` run the same steps through this one shape."""

from collections.abc import Callable
from dataclasses import dataclass

from windledger.tasks.context import Context
from windledger.warehouse.lake.store import ONLY_PART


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


@dataclass(frozen=True)
class Step:
    """A step of one plant's run.

    `plan` lists the stale jobs from stamps alone, and imports nothing heavy. `build` does one job.
    It may run in a thread or on another machine, beside the step's other jobs, and twice if a
    worker dies. `finish` runs once after them, also when there were none.
    """

    name: str
    plan: Callable[[Context], list[Job]]
    build: Callable[[Context, Job], Outcome | None]
    finish: Callable[[Context], Outcome | None] | None = None
    in_order: bool = False
    """True where each job needs the ones before it."""
