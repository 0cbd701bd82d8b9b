"""File operations that stay safe through a crash, a full disk or a second run."""

import errno
import hashlib
import json
import math
import os
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import xxhash
from filelock import FileLock, Timeout

from windledger.errors import WindledgerError
from windledger.text import duration

_UNFINISHED = ".unfinished"
_MAX_NAME = 120  # leaves room for prefixes and suffixes in the usual limit of 255 bytes

_REPLACE_WAITS = (0.1, 0.4, 1.5, 3)  # in seconds

_lock_seconds = 3600.0  # until a config has been read


class LockTimeout(WindledgerError):
    """Another process held a lock for too long."""


def safe_name(text: str) -> str:
    """Return users' text as one harmless path component, distinct for distinct text."""
    name = quote(text, safe="").replace(".", "%2E").replace("~", "%7E")
    if len(name) > _MAX_NAME:
        return f"{name[:80]}~{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return name


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path, and put it in place of `path` once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{_UNFINISHED}")
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses while any program has the file open, which a virus scanner has briefly."""
    for seconds in _REPLACE_WAITS:
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(seconds)
    try:
        scratch.replace(path)
    except PermissionError as error:
        raise PermissionError(
            f"{path} cannot be replaced, and is as it was. On Windows that means that a program "
            "such as a BI tool has it open. Close that, or let it read from PostgreSQL "
            "(publish.postgres). The next run tries again."
        ) from error


def write_text(path: Path, text: str | bytes, *, durable: bool = True) -> None:
    """Replace a text file atomically, leaving it untouched if it already says this."""
    content = text.encode() if isinstance(text, str) else text
    if not path.is_file() or path.read_bytes() != content:
        with replacing(path, durable=durable) as scratch:
            scratch.write_bytes(content)


def sync_folder(folder: Path) -> None:
    """Make a folder's new names outlast a power cut, before another copy is deleted."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some network file systems have no such call
                raise
        finally:
            os.close(descriptor)


def digest_file(path: Path, size: int = sys.maxsize, *, sha256: bool = False) -> str:
    """Return the fast XXH3 digest, or the SHA-256, of a file or of its first `size` bytes."""
    digest = hashlib.sha256() if sha256 else xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(min(2**18, size - file.tell())):
            digest.update(block)
    return digest.hexdigest()


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, or a copy where the file system has no hard links."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy2(source, target)


def remove_unfinished(folder: Path, *, recursive: bool = True) -> None:
    """Delete what killed writers left. Call it only while holding the folder's lock."""
    for parent, folders, names in os.walk(folder):
        if not recursive:
            folders.clear()
        for name in names:
            if name.startswith(".") and _UNFINISHED in name:
                Path(parent, name).unlink(missing_ok=True)


def limit_lock_waits(seconds: float) -> None:
    """Set how long this process waits for any lock."""
    global _lock_seconds
    _lock_seconds = seconds


@contextmanager
def locked(
    path: Path, on_wait: Callable[[str], None] | None = None, seconds: float = math.inf
) -> Iterator[None]:
    """Hold a lock that the operating system releases if this process dies.

    `on_wait` is told who holds it. After `seconds` or this process's limit, LockTimeout is raised.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    lock, note = FileLock(path, thread_local=False), path.with_name(f"{path.name}.holder")
    seconds = min(seconds, _lock_seconds)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if on_wait:
            on_wait(_holder(note))
        try:
            lock.acquire(timeout=seconds)
        except Timeout:
            raise LockTimeout(
                f"The wait for the lock {path} timed out after {duration(seconds)}. It is held by "
                f"{_holder(note)}. End that process if it is stuck."
            ) from None
    try:
        with suppress(OSError):  # a full disk must not keep anyone from a lock
            note.write_text(json.dumps([os.getpid(), socket.gethostname(), time.time()]))
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        lock.release()


def _holder(note: Path) -> str:
    try:
        pid, host, since = json.loads(note.read_text())
        return f"process {pid} on {host}, which has had it for {duration(time.time() - since)}"
    except (OSError, ValueError, TypeError):
        return "a process that has not named itself"
