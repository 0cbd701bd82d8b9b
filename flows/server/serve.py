"""Keep a project's deployments running until a signal says stop."""

import asyncio
import os
import signal
import subprocess
import sys
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from typing import cast
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.states import Crashed

from windledger.errors import UsageError, WindledgerError
from windledger.flows.deployments import deployments_of
from windledger.flows.server.connection import (
    check_configured_server,
    configured_url,
    own_server,
    shown,
)
from windledger.flows.server.forks import CAN_FORK, start_fork_server, stop_fork_server
from windledger.flows.server.pruning import pruning_settings
from windledger.flows.server.watchdog import UNFINISHED, RunLoop, Watchdog, end_runs
from windledger.flows.watch import ActiveRun, report_no_start, under_way
from windledger.tasks.notify.trouble import report_trouble
from windledger.tasks.project import Project

Tell = Callable[[str, bool], None]
"""Called with a line about a run, and whether all went well."""

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_POLL_SECONDS = 5


def serve(project: Project, name: str, port: int, ready: Callable[[str], None], tell: Tell) -> None:
    """Run the schedules on the user's server or on our own.

    `ready` is called with the UI's address, and `tell` with how each run ended.
    """
    itself = ActiveRun(stage="serve")
    report_trouble(project, (), settings=project.config.notifications, deliver=False)
    try:
        with under_way(project, itself):
            _serve(project, name, port, ready, tell)
    except Exception as error:
        # A port that is taken is most often taken by this very service.
        if not isinstance(error, UsageError):
            report_no_start(project, itself, error, "prefect", None)
        raise


def _serve(
    project: Project, name: str, port: int, ready: Callable[[str], None], tell: Tell
) -> None:
    if attached := bool(configured_url()):
        check_configured_server()
    pruning, why_not = ({}, "") if attached else pruning_settings(project.config.retention)
    if why_not:
        tell(why_not, False)
    with (
        _exit_on_signal() as signals,
        nullcontext() if attached else own_server(port, pruning) as server,
    ):
        if "--debug" not in sys.argv:
            # For the runs' processes, whose logs are in the UI. This one's logging is set up.
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        runner = Runner(
            f"windledger-{name}", query_seconds=_POLL_SECONDS, limit=None, pause_on_shutdown=False
        )
        ids: list[UUID] = []
        try:
            if CAN_FORK:
                start_fork_server(
                    get_current_settings().to_environment_variables(exclude_unset=True)
                )
            for deployment in deployments_of(project, name):
                ids.append(cast(UUID, runner.add_deployment(deployment)))
            ours = DeploymentFilter.model_validate({"id": {"any_": ids}})
            if server:
                _close_abandoned_runs(ours)
            address = get_current_settings().ui_url if attached else None
            ready(shown(address or (configured_url() or "").removesuffix("/api")))
            loop = RunLoop()
            watchdog = Watchdog(project, loop.children)
            with asyncio.Runner(loop_factory=lambda: loop) as running:
                duties = [_narrate(ours, tell), _watch(watchdog, tell)]
                running.run(_run(runner, server, duties, signals))
        finally:
            if CAN_FORK:
                stop_fork_server()
            if not server or server.poll() is None:
                _pause(ids)


@contextmanager
def _exit_on_signal() -> Iterator[list[int]]:
    """Until the runner listens for itself, a signal unwinds the stack, which stops the server.

    Python drops what is raised inside a finalizer, so the signals are also kept, to be sent again.
    """
    signals: list[int] = []

    def leave(number: int, _: object) -> None:
        signals.append(number)
        raise SystemExit(0)

    before = {number: signal.signal(number, leave) for number in _SIGNALS}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def _run(
    runner: Runner,
    server: "subprocess.Popen[bytes] | None",
    duties: Sequence[Awaitable[None]],
    signals: list[int],
) -> None:
    # On SIGTERM Prefect cancels its runs and stops. Ctrl-C should do the same.
    signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
    running, beside = asyncio.ensure_future(runner.start()), asyncio.gather(*duties)
    while not (await asyncio.wait([running], timeout=1))[0]:
        if server and server.poll() is not None:
            raise WindledgerError(f"The Prefect server ended with code {server.returncode}.")
        if signals:
            signal.raise_signal(signals.pop())
        if beside.done():
            beside.result()
    beside.cancel()
    with suppress(asyncio.CancelledError):
        await beside
    await running


async def _watch(watchdog: Watchdog, tell: Tell) -> None:
    while True:
        for note in await asyncio.to_thread(watchdog.look):
            tell(note, False)
        await asyncio.sleep(_POLL_SECONDS)


async def _narrate(deployments: DeploymentFilter, tell: Tell) -> None:
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
    started = datetime.now(UTC)
    told: set[UUID] = set()
    async with get_client() as client:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            # The runner reports a server that is away.
            with suppress(httpx.HTTPError):
                runs = await client.read_flow_runs(
                    deployment_filter=deployments,
                    flow_run_filter=FlowRunFilter.model_validate(ended),
                    sort=FlowRunSort.END_TIME_DESC,
                    limit=10,
                )
                for run in reversed(runs):
                    if run.id not in told and run.state and run.state.timestamp >= started:
                        line = f"{run.name}: {run.state.name}. {run.state.message or ''}"
                        tell(line, run.state.name == "Completed")
                told = {run.id for run in runs}


def _close_abandoned_runs(deployments: DeploymentFilter) -> None:
    """After a crash, end the runs that still look alive: each would block its schedule."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=deployments, flow_run_filter=FlowRunFilter.model_validate(UNFINISHED)
        )
    if runs:
        message = "windledger serve ended before this run did."
        end_runs([run.id for run in runs], Crashed(message=message))


def _pause(deployment_ids: list[UUID]) -> None:
    """Keep late runs from collecting. The runner would too, but only once it has fully started."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        for deployment_id in deployment_ids:
            client.pause_deployment(deployment_id)
