"""Run the jobs on a Dask cluster. Downloads, planning, validation and publishing stay here.

A Dask worker does each job in a supervised process, and kills that once the run's marker file is
gone. It holds a lock meanwhile, so no later run can work beside a job that was abandoned.
"""

import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from prefect import Task
from prefect_dask.task_runners import DaskTaskRunner

import windledger
from windledger.errors import TransientError, WindledgerError
from windledger.flows.run import T, await_remote_jobs, remote_jobs
from windledger.flows.runners.direct import Build, Progress
from windledger.flows.runners.prefect import (
    Edges,
    Future,
    Outcomes,
    PrefectRunner,
    Submit,
    Work,
)
from windledger.flows.runners.supervisor import Deadline, Supervisor, TimedOut, WorkerDied
from windledger.flows.watch import Announce
from windledger.tasks.context import Context
from windledger.tasks.step import DOWNLOADS, Job, Outcome, Step
from windledger.warehouse.files import LockTimeout, locked
from windledger.warehouse.lake.fingerprints import code_digest

_POLL_SECONDS = 1
_ANSWER_SECONDS = 60  # a judgement: a scheduler that takes longer is frozen
_STOP_SECONDS = 10  # a judgement: for workers to kill the jobs of a run that has timed out
# Long enough for a cluster to scale up from nothing.
_WAIT_FOR_WORKER_SECONDS = 600


class DaskRunner(PrefectRunner):
    """Does a step's jobs as tasks on Dask workers, for several plants at a time."""

    plants_at_once = 8

    def __init__(
        self,
        progress: Progress,
        supervisor: Supervisor | None,
        announce: Announce,
        cluster: DaskTaskRunner,
    ) -> None:
        super().__init__(progress, supervisor, announce)
        self._cluster = cluster
        self._markers: dict[str, Path] = {}
        self._queued_seconds: dict[str, float] = defaultdict(float)

    def _cluster_threads(self) -> int:
        client: Any = self._cluster.client
        try:
            return int(sum(client.nthreads(callback_timeout=_ANSWER_SECONDS).values()))
        except TimeoutError:
            address = self._cluster.address
            raise _NoWorkers(f"The Dask scheduler at {address} does not answer.") from None

    def builder(self, step: Step, context: Context, jobs: Sequence[Job]) -> Build:
        if DOWNLOADS in step.writes:
            return super().builder(step, context, jobs)
        # Shows that a worker shares this disk. If the run is killed, the next one removes it.
        marker = context.lock.with_name(f".{uuid.uuid4().hex}.unfinished")
        self._markers[context.plant_id] = marker
        return partial(_build_on_worker, step, context, marker, _build_name())

    def _workers(self, context: Context) -> int:
        return max(self._cluster_threads(), 2)

    def _executor(self, step: Step, context: Context) -> AbstractContextManager[Submit]:
        return self._threads(context) if DOWNLOADS in step.writes else self._on_cluster(context)

    @contextmanager
    def _on_cluster(self, context: Context) -> Iterator[Submit]:
        futures: list[Future] = []

        def submit(task: Task[..., Any], call: Callable[[], Outcomes], edges: Edges) -> Future:
            futures.append(self._cluster.submit(task, {"work": Work(call)}, None, edges))
            return futures[-1]

        (marker := self._markers[context.plant_id]).touch()
        try:
            yield submit
        except Exception as error:
            if not isinstance(error, _NoWorkers):
                with suppress(_NoWorkers, TimedOut):
                    for future in futures:
                        self._await(future, context)
            raise
        finally:
            del self._markers[context.plant_id]
            marker.unlink(missing_ok=True)
            for future in futures:
                future.wrapped_future.release()
            with suppress(LockTimeout):
                await_remote_jobs(context, _STOP_SECONDS)

    def _result(self, future: Future, context: Context) -> Outcomes:
        if context.plant_id in self._markers:
            self._await(future, context)
        return super()._result(future, context)

    def _await(self, future: Future, context: Context) -> None:
        worker_seen_at, deadline = time.monotonic(), self._deadlines[context.plant_id]
        while not future.wrapped_future.done():
            future.wait(min(_POLL_SECONDS, deadline.left()))
            if self._cluster_threads():
                worker_seen_at = time.monotonic()
            elif time.monotonic() - worker_seen_at > _WAIT_FOR_WORKER_SECONDS:
                raise _NoWorkers(
                    f"The Dask scheduler at {self._cluster.address} has had no worker for "
                    f"{_WAIT_FOR_WORKER_SECONDS / 60:.0f} minutes. Start one, and run again."
                )
            # Queueing behind another plant, which may hang, is forgiven up to one time-out.
            is_queued = not any(remote_jobs(context).glob("*.holder"))
            has_credit = self._queued_seconds[context.plant_id] < deadline.seconds
            if is_queued and has_credit and not future.wrapped_future.done():
                self._queued_seconds[context.plant_id] += _POLL_SECONDS
                deadline.extend(_POLL_SECONDS)


class _NoWorkers(WindledgerError):
    pass


def _build_name() -> str:
    return f"{windledger.__version__} (code {code_digest()[:8]})"


class _Lease(Deadline):
    """A job's deadline, which also falls when its run no longer wants it."""

    def __init__(self, seconds: float, marker: Path) -> None:
        super().__init__(seconds)
        self._marker = marker

    def left(self) -> float:
        if not self._marker.exists():
            raise TimedOut("The run has ended, so its job was stopped.")
        return super().left()


@cache
def _supervisor() -> Supervisor:
    """Return the supervisor of this Dask worker, whose processes last from run to run."""
    return Supervisor(patience=0)


def _build_on_worker(
    step: Step, context: Context, marker: Path, version: str, job: Job
) -> Outcome | None:
    def build() -> Outcome | None:
        # The marker is looked at under the lock, so a run that finds no lock has no job to fear.
        with locked(lock := remote_jobs(context) / f"{uuid.uuid4().hex}.lock"):
            lease = _Lease(context.project.timeout_seconds, marker)
            try:
                return _supervisor().call(lock, lease, partial(step.build, context, job))
            except WorkerDied as death:
                raise TransientError(str(death)) from None

    return _on_worker(build, marker, version)


def _on_worker(call: Callable[[], T], marker: Path, version: str) -> T:
    """Refuse to work where the results would be lost, or would differ without a trace."""
    if version != _build_name():
        raise WindledgerError(
            f"A Dask worker has windledger {_build_name()}, and this run {version}. "
            "Install the same version on both."
        )
    if not marker.exists():
        raise WindledgerError(
            f"A Dask worker cannot see this run's files in {marker.parent}. Mount the project "
            "folder at the same path on every worker."
        )
    return call()


@contextmanager
def dask_runner(
    address: str, progress: Progress, supervisor: Supervisor | None, announce: Announce
) -> Iterator[DaskRunner]:
    """Connect to a scheduler for the length of a run."""
    with DaskTaskRunner(address=address) as cluster:
        try:
            _ = cluster.client
        except (OSError, ValueError) as error:
            raise WindledgerError(
                f"Cannot reach the Dask scheduler at {address}. Start it, or remove "
                "execution.dask from the config to run on this machine."
            ) from error
        yield DaskRunner(progress, supervisor, announce, cluster)
