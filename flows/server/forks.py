"""Start each of `serve`'s runs as a fork of a process that has loaded the libraries.

Loading them takes longer than a run with one new file. The fork server does no work itself, so
every run begins in the same state, and ends with its own process.
"""

import asyncio
import atexit
import multiprocessing
import os
import signal
import sys
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing import forkserver, resource_tracker
from typing import Any

from windledger.flows.lifetime import end_with_parent
from windledger.flows.server.engine import run_engine

CAN_FORK = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork


def start_fork_server(environment: Mapping[str, str]) -> None:
    """Begin to load the libraries. Prefect reads its settings from the environment as it loads."""
    before = dict(os.environ)
    forkserver.set_forkserver_preload([f"{__package__}.preload"])
    os.environ.update(environment, PYTHONPATH=os.pathsep.join(filter(None, sys.path)))
    try:
        forkserver.ensure_running()
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def stop_fork_server() -> None:
    """End the fork server, and the helper that `multiprocessing` starts beside it."""
    server: Any = vars(forkserver)["_forkserver"]
    tracker: Any = vars(resource_tracker)["_resource_tracker"]
    # Left to itself, each would wait for every run, even one that is stuck on a dead mount.
    for pid, helper in ((server._forkserver_pid, server), (tracker._pid, tracker)):
        if pid:
            os.kill(pid, signal.SIGKILL)
            helper._stop()


def _run(environment: Mapping[str, str]) -> None:
    end_with_parent(os.getppid())
    os.environ.clear()
    os.environ.update(environment)
    try:
        run_engine()
    finally:
        atexit._run_exitfuncs()  # which send Prefect's last logs, and which a fork would skip


class ForkedRun(asyncio.SubprocessTransport):
    """A run's process, as the event loop shows a subprocess. It writes to our own output."""

    def __init__(self, protocol: Any, environment: Mapping[str, str]) -> None:
        super().__init__()
        self._protocol, self._ended = protocol, asyncio.Event()
        context = multiprocessing.get_context("forkserver")
        self._process = context.Process(target=_run, args=(dict(environment),))
        self._code: int | None = None

    async def start(self) -> None:
        """Fork, which may have to wait until the libraries are loaded."""
        loop = asyncio.get_running_loop()
        await asyncio.to_thread(self._process.start)
        self._protocol.connection_made(self)

        def ended() -> None:
            loop.remove_reader(self._process.sentinel)
            self._code = self._process.exitcode
            self._ended.set()
            self._protocol.process_exited()

        loop.add_reader(self._process.sentinel, ended)

    def get_pid(self) -> int:
        return int(self._process.pid or 0)

    def get_returncode(self) -> int | None:
        return self._code

    def get_pipe_transport(self, fd: int) -> None:
        return None

    def send_signal(self, signal: int) -> None:
        if self._code is None:
            with suppress(ProcessLookupError):
                os.kill(self.get_pid(), signal)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)

    def close(self) -> None:
        self.kill()

    async def _wait(self) -> int | None:
        await self._ended.wait()
        return self._code
