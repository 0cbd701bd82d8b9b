"""Run the jobs on a Dask cluster. Planning, validation and publishing stay in this process."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from prefect import Task
from prefect_dask.task_runners import DaskTaskRunner

import windledger
from windledger.errors import WindledgerError
from windledger.flows.runners.direct import Progress
from windledger.flows.runners.prefect import (
    Edges,
    Future,
    Outcomes,
    PrefectRunner,
    Submit,
    Work,
)
from windledger.flows.runners.processes import Build
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Step
from windledger.warehouse.lake.fingerprints import code_digest

_POLL_SECONDS = 5
# Long enough for a cluster to scale up from nothing.
_WAIT_FOR_WORKER_SECONDS = 600


class DaskRunner(PrefectRunner):
    """Does a step's jobs as tasks on Dask workers, for several plants at a time."""

    plants_at_once = 8

    def __init__(self, progress: Progress, cluster: DaskTaskRunner) -> None:
        super().__init__(progress)
        self._cluster = cluster

    def _threads(self) -> int:
        client: Any = self._cluster.client
        return int(sum(client.nthreads().values()))

    def _builder(self, step: Step, context: Context, jobs: Sequence[Job]) -> Build:
        return partial(step.build, context)

    def _workers(self, context: Context) -> int:
        return max(self._threads(), 2)

    @contextmanager
    def _executor(self, context: Context) -> Iterator[Submit]:
        # Shows that a worker shares this disk. If the run is killed, the next one removes it.
        marker = context.lock.with_name(f".{uuid.uuid4().hex}.unfinished")
        marker.touch()
        futures: list[Future] = []

        def submit(task: Task[..., Any], call: Callable[[], Outcomes], edges: Edges) -> Future:
            work = Work(partial(_on_worker, call, marker, _build_name()))
            futures.append(self._cluster.submit(task, {"work": work}, None, edges))
            return futures[-1]

        try:
            yield submit
        except Exception as error:
            if not isinstance(error, _NoWorkers):
                with suppress(_NoWorkers):
                    for future in futures:
                        self._await(future)
            raise
        finally:
            marker.unlink(missing_ok=True)
            for future in futures:
                future.wrapped_future.release()

    def _result(self, future: Future) -> Outcomes:
        self._await(future)
        return super()._result(future)

    def _await(self, future: Future) -> None:
        worker_seen_at = time.monotonic()
        while True:
            future.wait(_POLL_SECONDS)
            if future.wrapped_future.done():
                return
            if self._threads():
                worker_seen_at = time.monotonic()
            elif time.monotonic() - worker_seen_at > _WAIT_FOR_WORKER_SECONDS:
                raise _NoWorkers(
                    f"The Dask scheduler at {self._cluster.address} has had no worker for "
                    f"{_WAIT_FOR_WORKER_SECONDS / 60:.0f} minutes. Start one, and run again."
                )


class _NoWorkers(WindledgerError):
    pass


def _build_name() -> str:
    return f"{windledger.__version__} (code {code_digest()[:8]})"


def _on_worker(call: Callable[[], Outcomes], marker: Path, version: str) -> Outcomes:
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
def dask_runner(address: str, progress: Progress) -> Iterator[DaskRunner]:
    """Connect to a scheduler for the length of a run."""
    with DaskTaskRunner(address=address) as cluster:
        try:
            _ = cluster.client
        except (OSError, ValueError) as error:
            raise WindledgerError(
                f"Cannot reach the Dask scheduler at {address}. Start it, or remove "
                "execution.dask from the config to run on this machine."
            ) from error
        yield DaskRunner(progress, cluster)
