"""Run a step's parts as Prefect tasks.

A step with nothing to do is no task at all, and one with many jobs is a few tasks of several jobs
each, so that the UI shows what happened and the bookkeeping stays cheap.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, cast

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.futures import PrefectWrappedFuture
from prefect.states import Failed
from prefect.task_runners import ThreadPoolTaskRunner

from windledger.errors import TransientError
from windledger.flows.channels import prefect_channels
from windledger.flows.order import T
from windledger.flows.runners.direct import Progress, ThreadRunner
from windledger.flows.runners.processes import Build, builder
from windledger.tasks.context import Context
from windledger.tasks.notify.channels import Channel
from windledger.tasks.step import Job, Outcome, Step
from windledger.warehouse.lake.store import DiscardedPartition

RETRY_DELAYS_SECONDS = [3.0, 15.0]

Outcomes = list[Outcome | None]
Future = PrefectWrappedFuture[Any, Any]
Submit = Callable[[str, str, Callable[[], Outcomes]], Future]

_BATCHES_PER_WORKER = 4


class Work(Generic[T]):
    """A call that Prefect hands on as it is, instead of searching its arguments for futures."""

    def __init__(self, call: Callable[[], T]) -> None:
        self.call = call


def _can_pass(_task: Task[..., Any], _run: TaskRun, state: State[Any]) -> bool:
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
        retry_condition_fn=_can_pass,
    )


def in_batches(jobs: Sequence[Job], most: int) -> list[Sequence[Job]]:
    """Split jobs, in order, into at most so many batches of nearly equal size."""
    count = min(len(jobs), most)
    return [jobs[len(jobs) * i // count : len(jobs) * (i + 1) // count] for i in range(count)]


def _label(batch: Sequence[Job]) -> str:
    return batch[0].label if len(batch) == 1 else f"{batch[0].label} to {batch[-1].label}"


def _build_each(build: Build, jobs: Sequence[Job]) -> Outcomes:
    return [build(job) for job in jobs]


class PrefectRunner(ThreadRunner):
    """Does a step's jobs as tasks, in this machine's threads."""

    plants_at_once = 1

    def __init__(self, progress: Progress) -> None:
        super().__init__(progress)
        self._built: set[tuple[str, str]] = set()

    def build(self, step: Step, context: Context, jobs: Sequence[Job]) -> Iterable[Outcome | None]:
        what = f"{context.plant_id}: {step.name}"
        self._progress(what, 0, len(jobs))
        self._built.add((context.plant_id, step.name))
        workers = 1 if step.in_order else self._workers(context)
        batches = in_batches(jobs, workers * _BATCHES_PER_WORKER)
        build = self._builder(step, context, jobs)
        outcomes: Outcomes = []
        with self._executor(context) as submit:
            futures = (
                submit(step.name, _label(batch), partial(_build_each, build, batch))
                for batch in batches
            )
            # Left lazy, each batch is submitted only when the one before it has succeeded.
            for future in futures if step.in_order else list(futures):
                outcomes += self._result(future)
                self._progress(what, len(outcomes), len(jobs))
        return outcomes

    def finish(self, step: Step, context: Context) -> Outcome | None:
        if not step.finish or (context.plant_id, step.name) not in self._built:
            return super().finish(step, context)
        if step.name != "ingest":
            return step.finish(context)
        # Ingest's finish judges the files. It is worth a task, which a quarantine turns red.
        outcomes: Outcomes = []

        def validate() -> State[Any] | None:
            outcomes.append(outcome := ThreadRunner.finish(self, step, context))
            problems = outcome.problems if outcome else ()
            return Failed(message=problems[0]) if problems else None

        state = step_task("validate").with_options(retries=0)(Work(validate), return_state=True)
        if not outcomes:
            state.result()
        return outcomes[0]

    def waiting(self, context: Context) -> None:
        get_run_logger().info("Waiting for another run of this plant to end.")
        super().waiting(context)

    def conclude(self, name: str, work: Callable[[], T]) -> T:
        kind, _, label = name.partition(" ")
        as_task = cast("Callable[[Work[T]], T]", step_task(kind, label))
        return super().conclude(name, partial(as_task, Work(work)))

    def channels(self, context: Context) -> Mapping[str, Channel]:
        return prefect_channels(context.project.config.notifications)

    def _builder(self, step: Step, context: Context, jobs: Sequence[Job]) -> Build:
        return builder(step, context, jobs)

    def _workers(self, context: Context) -> int:
        return context.project.config.execution.workers

    @contextmanager
    def _executor(self, context: Context) -> Iterator[Submit]:
        """Yield a way to submit batches. None is still running afterwards."""
        with ThreadPoolTaskRunner[Any](self._workers(context)) as threads:
            yield lambda name, label, call: threads.submit(
                step_task(name, label), {"work": Work(call)}
            )

    def _result(self, future: Future) -> Outcomes:
        return list(future.result())
