"""Ending processes: with their parent, or with their descendants."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

_PR_SET_PDEATHSIG = 1  # from linux/prctl.h
_POLL_SECONDS = 0.05
_DYING_SECONDS = 5  # a judgement: a killed process that lingers is stuck in the kernel


def watch_parent(parent: int) -> None:
    """Exit soon after the parent does, so that nothing writes on once its locks are released."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def end_with_parent(parent: int) -> None:
    """Like `watch_parent`, but on Linux at once, and also when frozen or inside a C call.

    Linux goes by the thread that started this process, so that thread must last.
    """
    if sys.platform != "linux":
        return watch_parent(parent)
    import ctypes

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def kill_family(pid: int) -> None:
    """Kill a process and its descendants. None of them runs another instruction afterwards."""
    import psutil

    def is_alive(process: psutil.Process) -> bool:
        with suppress(psutil.NoSuchProcess):
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return False

    family = []
    with suppress(psutil.NoSuchProcess):
        family.append(head := psutil.Process(pid))
        head.suspend()  # so that it starts no other meanwhile
        family += head.children(recursive=True)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    # Not `psutil.wait_procs`, which would take the exit status from whoever started the process.
    give_up = time.monotonic() + _DYING_SECONDS
    while any(map(is_alive, family)) and time.monotonic() < give_up:
        time.sleep(_POLL_SECONDS)
