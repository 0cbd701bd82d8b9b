"""How `serve` looks after the processes of its runs: none outlives it, and none stays stuck.

A run stops its own plants at their deadlines. This is for a run that is itself frozen or killed.
"""

import asyncio
import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.states import Crashed, Failed

from windledger.errors import UsageError
from windledger.flows.channels import prefect_channels
from windledger.flows.lifetime import kill_family
from windledger.flows.server.forks import CAN_FORK, ForkedRun, start_fork_server
from windledger.flows.watch import (
    GRACE_SECONDS,
    ActiveRun,
    report_crashes,
    report_lost_run,
    running_file,
)
from windledger.tasks.project import Project
from windledger.text import duration

UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}

_FROZEN_GRACE_SECONDS = 5  # a judgement: a stopped process is not merely slow

if sys.platform == "win32":
    _Loop = asyncio.ProactorEventLoop
else:
    _Loop = asyncio.SelectorEventLoop


@dataclass(frozen=True)
class _Child:
    run_id: str
    process: asyncio.SubprocessTransport
    started: float


class RunLoop(_Loop):
    """The event loop of Prefect's runner, which has no other hook for the processes it starts."""

    def __init__(self) -> None:
        super().__init__()
        self.children: list[_Child] = []

    async def subprocess_exec(
        self, protocol_factory: Any, program: Any, *args: Any, **options: Any
    ) -> Any:
        process: asyncio.SubprocessTransport
        if args == ("-m", "prefect.engine") and CAN_FORK:
            start_fork_server(options["env"])  # if it has died
            process = ForkedRun(protocol := protocol_factory(), options["env"])
            await process.start()
        else:
            if args == ("-m", "prefect.engine"):
                args = ("-m", f"{__package__}.engine", str(os.getpid()))
            process, protocol = await super().subprocess_exec(
                protocol_factory, program, *args, **options
            )
        if run_id := (options.get("env") or {}).get("PREFECT__FLOW_RUN_ID"):
            self.children.append(_Child(run_id, process, time.time()))
        return process, protocol


class Watchdog:
    """Ends and reports the runs that cannot do so themselves."""

    def __init__(self, project: Project, children: list[_Child]) -> None:
        self._project, self._children = project, children
        self._reported: set[str] = set()
        """Runs that have kept a file, so that their crash is found by that, or that were ended."""

    def look(self) -> list[str]:
        """Look at every run once, and return notes on what was found."""
        notes = []
        if self._children:
            with suppress(UsageError):
                self._project = Project.load(self._project.config_path, tolerant=True)
        for child in list(self._children):
            try:
                if child.process.get_returncode() is not None:
                    self._children.remove(child)
                    notes += self._after_exit(child)
                elif self._is_stuck(child):
                    notes += self._end(child)
            except psutil.NoSuchProcess:
                continue
            except Exception as error:
                notes.append(f"Could not close the run {child.run_id}: {type(error).__name__}.")
        return notes + report_crashes(self._project, prefect_channels)

    def _is_stuck(self, child: _Child) -> bool:
        due = child.started + self._project.timeout_seconds
        with suppress(OSError):
            due = running_file(self._project, child.run_id).stat().st_mtime
            self._reported.add(child.run_id)
        is_frozen = psutil.Process(child.process.get_pid()).status() == psutil.STATUS_STOPPED
        return time.time() > due + (_FROZEN_GRACE_SECONDS if is_frozen else GRACE_SECONDS)

    def _end(self, child: _Child) -> list[str]:
        pid, path = child.process.get_pid(), running_file(self._project, child.run_id)
        problem = (
            f"The run in process {pid} was stuck and timed out after "
            f"{duration(time.time() - child.started)}, so windledger serve ended it."
        )
        run = self._unknown(child)
        with suppress(OSError, ValueError):
            run = ActiveRun.model_validate_json(path.read_bytes())
            path.unlink()  # or it would count as a crash too
        try:
            # First, or the runner would call it Crashed.
            end_runs([child.run_id], Failed(message=problem))
        finally:
            kill_family(pid)
            self._reported.add(child.run_id)
            notes = report_lost_run(self._project, run, "timed_out", problem, prefect_channels)
        return notes

    def _after_exit(self, child: _Child) -> list[str]:
        """Close a dead run's subflows. One that died before it kept a file is reported here."""
        code, has_file = child.process.get_returncode(), child.run_id in self._reported
        self._reported.discard(child.run_id)
        if not code or _read(child.run_id).state_name not in ("Crashed", "Running", "Submitting"):
            return []
        problem = f"The process of a run ended with code {code} before the run did."
        end_runs([child.run_id], Crashed(message=problem))
        if has_file or running_file(self._project, child.run_id).exists():
            return []
        run = self._unknown(child)
        return report_lost_run(self._project, run, "crashed", problem, prefect_channels)

    def _unknown(self, child: _Child) -> ActiveRun:
        return ActiveRun(stage="run", run_id=child.run_id, plants=self._project.plant_ids)


def _read(run_id: Any) -> FlowRun:
    with get_client(sync_client=True) as client:
        return client.read_flow_run(run_id)


def end_runs(run_ids: list[Any], state: State[Any]) -> None:
    """Put those of these runs, and of their subflows, that still look alive in a final state."""
    with get_client(sync_client=True) as client:
        for key in ("parent_flow_run_id", "id"):
            alive = FlowRunFilter.model_validate(UNFINISHED | {key: {"any_": run_ids}})
            for run in client.read_flow_runs(flow_run_filter=alive):
                client.set_flow_run_state(run.id, state.fresh_copy(), force=True)
