"""Worker processes for the steps whose Python work threads cannot share between cores."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

import pyarrow as pa

from windledger.tasks.context import Context
from windledger.tasks.step import Job, Outcome, Step

Build = Callable[[Job], Outcome | None]

_TURBINE_MONTHS_WORTH_A_PROCESS = 400  # some seconds of work, against a second to start one
_IDLE_SECONDS = 10  # a judgement: a worker lasts from one step to the next, then frees its memory


def builder(step: Step, context: Context, jobs: Sequence[Job]) -> Build:
    """Return a function that does one job: in the calling thread, or in a worker process."""
    workers = context.project.config.execution.workers
    if min(workers, len(jobs)) < 2 or not step.cpu_bound or _is_small(context, jobs):
        return partial(step.build, context)
    from loky import get_reusable_executor

    pa.default_memory_pool().release_unused()
    pool = get_reusable_executor(
        workers, timeout=_IDLE_SECONDS, initializer=_end_with_parent, initargs=(os.getpid(),)
    )

    def build(job: Job) -> Outcome | None:
        outcome: Outcome | None = pool.submit(step.build, context, job).result()
        return outcome

    return build


def _is_small(context: Context, jobs: Sequence[Job]) -> bool:
    months = len(context.months())
    size = sum(len(job.turbines or context.turbines) * (1 if job.month else months) for job in jobs)
    return size < _TURBINE_MONTHS_WORTH_A_PROCESS


def _end_with_parent(parent: int) -> None:
    """Keep a worker from writing on once a kill has released its run's lock."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
