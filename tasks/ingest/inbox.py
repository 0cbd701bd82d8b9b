"""Which files the sources offer now, and which of them are complete."""

import json
import os
import signal
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from windledger.readers.sources import FilePattern
from windledger.schemas.config.plant import Source
from windledger.tasks.context import Context
from windledger.warehouse.files import write_text
from windledger.warehouse.ingest.ledger import Place
from windledger.warehouse.ingest.originals import sha256_of

Signature = tuple[int, int, int]

# A logger may hold its file open for good. After this long without a write, whole lines are taken.
_QUIET_WRITER_SECONDS = 60


@dataclass(frozen=True)
class Offer:
    """A complete file, as one source names it."""

    place: Place
    source: Source
    file: Path
    signature: Signature
    sha256: str
    """Empty where the file cannot be opened."""


class Inbox:
    """A plant's sources."""

    def __init__(self, context: Context) -> None:
        self._context = context
        folder = context.project.folder
        self._patterns = [(s, FilePattern(folder, s.path)) for s in context.plant.sources]

    def source_of(self, place: Place) -> Source | None:
        """Return the source that names a file today, if any does."""
        kind, path, slot = place
        sources = [s for s, pattern in self._patterns if s.kind == kind and pattern.matches(path)]
        return sources[slot] if slot < len(sources) else None

    def scan(self) -> tuple[list[Offer], list[str]]:
        """Return the complete files, oldest first, and notes on what was not taken."""
        named: dict[Place, tuple[Source, Path]] = {}
        notes = []
        for source, pattern in self._patterns:
            if not (names := pattern.find()):
                notes.append(f"No file matches {source.path}.")
            for name in names:
                place = (source.kind, _printable(name), 0)
                while place in named:
                    place = (*place[:2], place[2] + 1)
                named[place] = source, self._context.project.folder / name
        known = self._identify({place[1]: file for place, (_, file) in named.items()})
        waiting = sorted({place[1] for place in named} - known.keys())
        notes += [f"{name} is still being written, and waits for the next run." for name in waiting]
        offers = [
            Offer(place, source, file, *known[place[1]])
            for place, (source, file) in named.items()
            if place[1] in known
        ]
        return sorted(offers, key=lambda offer: (offer.signature[1], offer.place)), notes

    def _identify(self, files: dict[str, Path]) -> dict[str, tuple[Signature, str]]:
        """Hash the files that are complete, sparing those whose size and times are as last seen."""
        memory = self._context.lake.folder("_state") / "inbox.json"
        try:
            seen = {n: (tuple(s), sha) for n, (s, sha) in json.loads(memory.read_text()).items()}
        except (OSError, ValueError, TypeError, AttributeError):
            seen = {}
        signatures = {name: found for name, file in files.items() if (found := signature_of(file))}
        known = {n: (s, seen[n][1]) for n, s in signatures.items() if seen.get(n, [None])[0] == s}
        fresh = [name for name in signatures if name not in known]
        _settle((signatures[name] for name in fresh), self._context.plant.settle_seconds)
        with ThreadPoolExecutor(self._context.project.config.execution.workers) as pool:
            hashes = pool.map(lambda name: _hash_if_complete(files[name], signatures[name]), fresh)
            for name, sha256 in zip(fresh, hashes, strict=True):
                if sha256 is not None:
                    known[name] = signatures[name], sha256
        write_text(memory, json.dumps({n: v for n, v in known.items() if v[1]}, sort_keys=True))
        return known


def signature_of(file: Path) -> Signature | None:
    """Return what changes whenever a file's content does, or None if it is gone."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


def _settle(signatures: Iterable[Signature], seconds: float) -> None:
    newest = max((signature[1] for signature in signatures), default=0) / 1e9
    time.sleep(min(seconds, max(0, newest + seconds - time.time())))


def _hash_if_complete(file: Path, signature: Signature) -> str | None:
    try:
        if _has_writer(file):
            quiet = time.time() - signature[1] / 1e9 > _QUIET_WRITER_SECONDS
            if not (quiet and ends_a_line(file, signature[0])):
                return None
        sha256 = sha256_of(file)
    except OSError:
        sha256 = ""
    return sha256 if signature_of(file) == signature else None


def ends_a_line(file: Path, size: int) -> bool:
    """Tell whether a file's first `size` bytes end with a line end, in UTF-16 too."""
    with file.open("rb") as opened:
        opened.seek(max(size - 2, 0))
        return opened.read(2).rstrip(b"\0").endswith((b"\n", b"\r"))


def _has_writer(file: Path) -> bool:
    """Tell whether a process has the file open for writing, where the system can say."""
    if sys.platform != "linux":
        return False
    import fcntl

    with file.open("rb") as opened:
        try:
            # A writer that arrives during the lease signals us; this signal is ignored by default.
            fcntl.fcntl(opened, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError) and _grants_leases(file.parent)
    return False


def _grants_leases(folder: Path) -> bool:
    """Tell a local file system from a network one, which refuses a lease without any writer."""
    device = folder.stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
        if line.split()[2] == number:
            return not line.partition(" - ")[2].startswith(("nfs", "cifs", "smb", "ceph", "9p"))
    return True
