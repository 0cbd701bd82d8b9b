"""Run the flows from the command line, which prints its own progress in place of Prefect's log."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context

from windledger.flows import pipeline
from windledger.flows.channels import prefect_channels
from windledger.flows.run import RunResult
from windledger.flows.runners.direct import Progress, no_progress
from windledger.flows.runners.supervisor import AHEAD, Supervisor
from windledger.flows.server.connection import any_server, configured_url
from windledger.flows.stage import CALLER, Caller
from windledger.flows.watch import active_run, report_no_start
from windledger.tasks.context import Context
from windledger.tasks.notify.trouble import report_trouble
from windledger.tasks.project import Project, ProjectFolder


def run_flows(
    project: Project,
    contexts: Sequence[Context],
    progress: Progress = no_progress,
    supervisor: Supervisor | None = None,
) -> RunResult:
    """Run plants that share their options, on the user's Prefect server or a temporary one."""
    if not configured_url():
        progress("starting a temporary Prefect server (--direct needs none)", 0, 1)
    caller = Caller(progress)
    AHEAD[:] = [supervisor] if supervisor else []
    try:
        with _quiet_console(), any_server():
            return copy_context().run(_run, project, contexts, caller)
    except Exception as error:
        if not caller.has_begun:
            report_no_start(project, active_run(contexts, "run", ()), error, "prefect", None)
        raise


def send_waiting_trouble(folder: ProjectFolder) -> None:
    """Send the notices of trouble that need a Prefect server, where no flow can be run."""
    with _quiet_console(), any_server():
        report_trouble(folder, (), channels=prefect_channels)


def _run(project: Project, contexts: Sequence[Context], caller: Caller) -> RunResult:
    CALLER.set(caller)
    first = contexts[0]
    state = pipeline.run(
        str(project.config_path),
        [context.plant_id for context in contexts],
        first.as_of,
        first.backfill,
        first.refit,
        return_state=True,
    )
    if caller.result is None:
        state.result()
    assert caller.result is not None
    return caller.result


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's log off the terminal unless `--debug` is given. The UI still gets it."""
    levels = {each: each.level for each in logging.root.handlers if each.name == "console"}
    if "--debug" not in sys.argv:
        for handler in levels:
            handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)
