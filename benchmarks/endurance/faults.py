"""Make a process's Nth file operation fail, as SQLite's tests of I/O errors and crashes do.

A write is cut off by the kernel after a few bytes, through the limit on a file's size, so it fails
in the same way in Python, Arrow and DuckDB. All the writes to one opened file count as one.
"""

import errno
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from windledger.warehouse.publish import database

_TORN_AT = 5  # bytes
_EVENTS = {"os.rename": "rename", "os.link": "link", "os.symlink": "link"}


@dataclass
class Fault:
    """Called in a new process, it arms itself. Operations are counted from 1."""

    number: int
    how: Literal["error", "kill", "hang"]
    log: Path | None = None
    """Gets a line for each operation."""

    def __call__(self) -> None:
        self._count = 0
        self._log = os.open(self.log, os.O_WRONLY | os.O_CREAT) if self.log else None
        self._limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if self.how == "kill":
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        sys.addaudithook(self._audit)
        os.fsync = self._before(os.fsync, "sync", lambda descriptor: True)
        pa.OSFile = self._before(pa.OSFile, "write", lambda path, mode="r": "w" in mode)
        pa.CompressedOutputStream = self._before(pa.CompressedOutputStream, "write")
        pq.write_table = self._before(pq.write_table, "write")
        connect = database._connect
        database._connect = lambda *given, **settings: _Watched(self, connect(*given, **settings))

    def _audit(self, event: str, given: tuple[Any, ...]) -> None:
        if event in _EVENTS:
            self.operation(_EVENTS[event], given[1])
        elif event == "open" and {*"wax"} & {*(given[1] or "")} and not isinstance(given[0], int):
            self.operation("write", given[0])

    def _before(
        self, call: Any, kind: str, counts: Callable[..., bool] = lambda *_: True
    ) -> Callable[..., Any]:
        def watched(*given: object, **options: object) -> object:
            if counts(*given):
                self.operation(kind, next((g for g in given if isinstance(g, str | Path)), ""))
            return call(*given, **options)

        return watched

    def operation(self, kind: str, target: object) -> None:
        """Count an operation that is about to be made, and spoil it if it is the one."""
        resource.setrlimit(resource.RLIMIT_FSIZE, self._limits)
        self._count += 1
        if self._log:
            os.write(self._log, f"{kind} {target}\n".encode())
        if self._count != self.number:
            return
        if self.how == "hang":
            time.sleep(3600)
        elif kind == "write":
            resource.setrlimit(resource.RLIMIT_FSIZE, (_TORN_AT, self._limits[1]))
        elif self.how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        else:
            raise OSError(errno.EIO, os.strerror(errno.EIO))


class _Watched:
    """A DuckDB connection whose statements that write files are counted."""

    def __init__(self, fault: Fault, connection: Any) -> None:
        self._fault, self._connection = fault, connection

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def __enter__(self) -> "_Watched":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def execute(self, sql: str, *given: object) -> Any:
        if sql.startswith(("COMMIT", "COPY")):
            self._fault.operation("write", sql.partition(" TO ")[0])
        return self._connection.execute(sql, *given)
