"""File operations that stay safe through a crash, a full disk or a second run."""

import hashlib
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import xxhash
from filelock import FileLock, Timeout

_UNFINISHED = ".unfinished"
_MAX_NAME = 120  # leaves room for prefixes and suffixes in the usual limit of 255 bytes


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
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str | bytes, *, durable: bool = True) -> None:
    """Replace a text file atomically, leaving it untouched if it already says this."""
    content = text.encode() if isinstance(text, str) else text
    if not path.is_file() or path.read_bytes() != content:
        with replacing(path, durable=durable) as scratch:
            scratch.write_bytes(content)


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


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold a lock that the operating system releases if this process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if on_wait:
            on_wait()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
