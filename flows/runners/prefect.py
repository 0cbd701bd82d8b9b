"""Run a step's parts as Prefect tasks.

A step with nothing to do is no task at all, and one with many jobs is a few tasks of several jobs
each, so that the UI shows what happened and the bookkeeping stays cheap.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from typing import Any, Generic
from uuid import UUID

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRunResult, RunInput, State, TaskRun, TaskRunResult
from prefect.futures import PrefectWrappedFuture
from prefect.states import Failed
from prefect.task_runners import ThreadPoolTaskRunner

from windledger.errors import TransientError
from windledger.flows.channels import prefect_channels
from windledger.flows.logs import log, log_jobs
from windledger.flows.order import PLANT_STEPS, predecessors
from windledger.flows.run import T
from windledger.flows.runners.direct import Build, Progress, ThreadRunner
from windledger.flows.runners.supervisor import Supervisor
from windledger.flows.watch import Announce
from windledger.schemas.config.operations import Notifications
from windledger.tasks.context import Context
from windledger.tasks.notify.channels import Channel
from windledger.tasks.step import Job, Outcome, Step
from windledger.text import counted
from windledger.warehouse.lake.store import DiscardedPartition

RETRY_DELAYS_SECONDS = [3.0, 15.0]  # a longer outage is left to the next scheduled run

Outcomes = list[Outcome | None]
Future = PrefectWrappedFuture[Any, Any]
Edges = dict[str, set[RunInput]]
Submit = Callable[[Task[..., Any], Callable[[], Outcomes], Edges], Future]

_BATCHES_PER_WORKER = 4  # enough to even out slow batches, at 20 ms to 0.4 s for each task
# Each step that follows the plants: its task's name, and its log if it wrote something and if not.
_CONCLUDING = {
    "publish": ("publish-tables", "Published the tables.", "No table has changed."),
    "notify": ("send-notices", "", ""),
    "report": ("draw-report", "Drew the report.", "The report is up to date."),
    "postgres": ("copy-to-postgres", "Copied the tables.", "The copy is up to date."),
    "summarize": ("show-summaries", "Renewed the summaries.", "The summaries are up to date."),
}


class Work(Generic[T]):
    """A call that Prefect hands on as it is, instead of searching its arguments for futures."""

    def __init__(self, call: Callable[[], T]) -> None:
        self.call = call


def _is_transient(_task: Task[..., Any], _run: TaskRun, state: State[Any]) -> bool:
    error = state.data
    # A discarded partition is mended by going back to the step that writes it, not by waiting.
    return isinstance(error, TransientError | ConnectionError | TimeoutError) and not isinstance(
        error, DiscardedPartition
    )


def _do(work: Work[Any]) -> Any:
    return work.call()


def step_task(name: str, label: str = "") -> Task[..., Any]:
    """Return the task of a step. Its runs are named by the step and the label."""
    return Task(
        _do,
        name=name,
        # A function, since Prefect would read braces in a text as a template.
        task_run_name=lambda: f"{name} {label}".strip(),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_SECONDS),
        retry_delay_seconds=RETRY_DELAYS_SECONDS,
        retry_condition_fn=_is_transient,
    )


def in_batches(jobs: Sequence[Job], most: int) -> list[Sequence[Job]]:
    """Split jobs, in order, into at most so many batches of nearly equal size."""
    count = min(len(jobs), most)
    return [jobs[len(jobs) * i // count : len(jobs) * (i + 1) // count] for i in range(count)]


def _label(batch: Sequence[Job]) -> str:
    return batch[0].label if len(batch) == 1 else f"{batch[0].label} to {batch[-1].label}"


def _build_each(step_name: str, build: Build, jobs: Sequence[Job]) -> Outcomes:
    started = time.perf_counter()
    outcomes = [build(job) for job in jobs]
    log_jobs(step_name, [job.label for job in jobs], time.perf_counter() - started)
    return outcomes


@cache
def _ancestors(step: Step) -> frozenset[Step]:
    direct = predecessors(step, PLANT_STEPS)
    return frozenset(direct).union(*map(_ancestors, direct))


def _edges(task_runs: Iterable[UUID]) -> Edges:
    """Return task runs as the origin of a task's one argument, which Prefect draws as edges."""
    return {"work": {TaskRunResult(id=task_run) for task_run in task_runs}}


class PrefectRunner(ThreadRunner):
    """Does a step's jobs as tasks, in this machine's threads."""

    plants_at_once = 1

    def __init__(
        self, progress: Progress, supervisor: Supervisor | None, announce: Announce
    ) -> None:
        super().__init__(progress, supervisor, announce)
        self.subflows: list[UUID] = []
        """The plants' runs that have ended since the last publishing."""
        self._published: list[UUID] = []
        self._task_runs: dict[tuple[str, Step], list[UUID]] = {}
        """The task runs that ended each step of each plant, for the edges of Prefect's graph."""

    def build(self, step: Step, context: Context, jobs: Sequence[Job]) -> Iterable[Outcome | None]:
        what = f"{context.plant_id}: {step.name}"
        self._progress(what, 0, len(jobs))
        edges = _edges(self._upstream(step, context))
        task_runs = self._task_runs[context.plant_id, step] = []
        workers = 1 if step.in_order else self._workers(context)
        batches = in_batches(jobs, workers * _BATCHES_PER_WORKER)
        build = self.builder(step, context, jobs)
        outcomes: Outcomes = []
        with self._executor(step, context) as submit:
            futures = (
                submit(
                    step_task(step.name, _label(batch)),
                    partial(_build_each, step.name, build, batch),
                    edges,
                )
                for batch in batches
            )
            # Left lazy, each batch is submitted only when the one before it has succeeded.
            for future in futures if step.in_order else list(futures):
                outcomes += self._result(future, context)
                task_runs.append(future.task_run_id)
                self._progress(what, len(outcomes), len(jobs))
        return outcomes

    def finish(self, step: Step, context: Context) -> Outcome | None:
        if not step.finish_name or (context.plant_id, step) not in self._task_runs:
            return super().finish(step, context)
        outcomes: Outcomes = []

        def finish() -> Any:
            outcomes.append(outcome := ThreadRunner.finish(self, step, context))
            problems = len(outcome.problems) if outcome else 0
            log([f"Validated the new files, and found {counted(problems, 'problem')}."])
            # A problem, such as a quarantined file, turns the task red.
            return Failed(message=outcome.problems[0]) if outcome and outcome.problems else None

        task = step_task(step.finish_name).with_options(retries=0)
        with self._threads(context) as submit:
            future = submit(task, finish, _edges(self._task_runs[context.plant_id, step]))
            future.wait()
        if not outcomes:
            future.result()
        self._task_runs[context.plant_id, step] = [future.task_run_id]
        return outcomes[0]

    def _upstream(self, step: Step, context: Context) -> set[UUID]:
        """Return the nearest task runs before a step. A step that had no jobs is looked through."""
        before = _ancestors(step)
        ran = {each for each in before if (context.plant_id, each) in self._task_runs}
        nearest = ran.difference(*map(_ancestors, ran))
        return {run for each in nearest for run in self._task_runs[context.plant_id, each]}

    def waiting(self, context: Context, holder: str) -> None:
        log([f"Waiting for the plant's lock. It is held by {holder}."])
        super().waiting(context, holder)

    def conclude(self, name: str, work: Callable[[], T]) -> T:
        kind, _, label = name.partition(" ")
        task_name, changed, unchanged = _CONCLUDING[kind]

        def logged() -> T:
            result, about = work(), f"{label}: " * bool(label)
            if isinstance(result, Outcome):
                log(result.notes or ["Nothing new to send."], prefix=about)
            else:
                log([changed if result else unchanged], prefix=about)
            return result

        def as_task() -> T:
            edges = _edges(self._published)
            if kind == "publish":
                edges = {"work": {FlowRunResult(id=subflow) for subflow in self.subflows}}
            with ThreadPoolTaskRunner[Any](1) as thread, self.interruptible():
                task = step_task(task_name, label)
                if kind == "postgres":  # which retries as its settings say
                    task = task.with_options(retries=0)
                future = thread.submit(task, {"work": Work(logged)}, None, edges)
                if kind == "publish":
                    self.subflows, self._published = [], [future.task_run_id]
                result: T = future.result()
            return result

        return super().conclude(task_name, as_task)

    def channels(self, settings: Notifications) -> Mapping[str, Channel]:
        return prefect_channels(settings)

    def _workers(self, context: Context) -> int:
        return context.project.config.execution.workers

    def _executor(self, step: Step, context: Context) -> AbstractContextManager[Submit]:
        """Return a way to submit batches. None is still running once it is left."""
        return self._threads(context)

    @contextmanager
    def _threads(self, context: Context) -> Iterator[Submit]:
        with ThreadPoolTaskRunner[Any](self._workers(context)) as threads, self.interruptible():
            yield lambda task, call, edges: threads.submit(task, {"work": Work(call)}, None, edges)

    def _result(self, future: Future, context: Context) -> Outcomes:
        return list(future.result())
