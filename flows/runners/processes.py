"""A pool of processes for the steps whose Python work threads cannot share between cores."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from windledger.flows.lifetime import watch_parent
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Outcome, Step

_TURBINE_MONTHS_WORTH_A_PROCESS = 400  # some seconds of work, against a second to start one
_IDLE_SECONDS = 30  # a judgement: a worker lasts from one step to the next, then frees its memory
# loky replaces a worker that has grown by this much. Libraries alone pass its own 300 MB.
_GROWTH_BYTES = "8e8"

_pools: set[Any] = set()


def is_worth_a_pool(context: Context, jobs: Sequence[Job]) -> bool:
    """Tell whether the jobs of a `cpu_bound` step are enough work to start processes for."""
    if min(context.project.config.execution.workers, len(jobs)) < 2:
        return False
    months = len(context.months())
    size = sum(len(job.turbines or context.turbines) * (1 if job.month else months) for job in jobs)
    return size >= _TURBINE_MONTHS_WORTH_A_PROCESS


def build_in_pool(context: Context, step: Step, job: Job) -> Outcome | None:
    """Do one job in a process of the pool."""
    from loky import get_reusable_executor

    pa.default_memory_pool().release_unused()
    pool = get_reusable_executor(
        context.project.config.execution.workers,
        timeout=_IDLE_SECONDS,
        initializer=watch_parent,
        initargs=(os.getpid(),),
        env={"LOKY_MAX_MEMORY_LEAK_SIZE": _GROWTH_BYTES},
    )
    _pools.add(pool)
    outcome: Outcome | None = pool.submit(step.build, context, job).result()
    return outcome


def stop_pool() -> None:
    """End the pool, for a process that leaves without running its exit handlers."""
    while _pools:
        _pools.pop().shutdown(kill_workers=True)
    # Frees the pool's semaphores, which loky would otherwise warn the user about.
    if util := sys.modules.get("multiprocessing.util"):
        util._run_finalizers()
