"""Find the files that a plant's sources match, and hash those that are completely written."""

import json
import os
import signal
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from windledger.readers.sources import FilePattern, RemotePattern
from windledger.schemas.config.plant import Source
from windledger.schemas.tables.measurements import BY_KIND
from windledger.tasks.context import Context
from windledger.warehouse.files import digest_file, write_text
from windledger.warehouse.ingest.fetched import Fetched
from windledger.warehouse.ingest.ledger import Location

# A logger may hold its file open for good. After this pause (a judgement), whole lines are taken.
_QUIET_WRITER_SECONDS = 60

Hashes = dict[str, tuple[list[int], str]]
"""By a file's name, the fields of its `FileStat` and its SHA-256."""


class FileStat(NamedTuple):
    """What changes whenever a file's content does."""

    size_bytes: int
    modified_ns: int
    changed_ns: int


class Unsettled(Exception):
    """Some files are younger than `settle_seconds`. Wait without the lock, and look again."""

    def __init__(self, seconds: float, files: dict[str, FileStat]) -> None:
        super().__init__(seconds, files)
        self.seconds, self.files = seconds, files


@dataclass(frozen=True)
class InboxFile:
    """A complete file, as one source names it."""

    location: Location
    source: Source
    path: Path
    stat: FileStat
    sha256: str
    """Empty where the file cannot be opened."""


class Inbox:
    """The files that a plant's sources match."""

    def __init__(self, context: Context) -> None:
        self._context = context
        folder = context.project.folder
        self.patterns = [
            (s, RemotePattern(s.location) if s.is_remote else FilePattern(folder, s.path))
            for s in context.plant.sources
        ]
        self._fetched = Fetched(context.lake)
        self.hashes = Hashes()
        self._named: dict[Location, tuple[Source, str]] = {}

    def source_of(self, location: Location) -> Source | None:
        """Return the source that names a file today, if any does."""
        kind, path, slot = location
        sources = [s for s, pattern in self.patterns if s.kind == kind and pattern.matches(path)]
        return sources[slot] if slot < len(sources) else None

    def path_of(self, name: str) -> Path:
        """Return where a file of the ledger is, or was."""
        return self._fetched.path(name) if "://" in name else self._context.project.resolve(name)

    def scan(self) -> tuple[list[Location], list[str]]:
        """Find and hash the complete files. Return them, and notes on what was not taken."""
        context, notes = self._context, []
        is_cleared = context.project.config.retention.ingested_files != "keep"
        for source, pattern in self.patterns:
            kind, is_remote = source.kind, isinstance(pattern, RemotePattern)
            if isinstance(pattern, RemotePattern):
                names = list(filter(pattern.matches, self._fetched.urls()))
            elif not (names := pattern.find()):
                is_expected = is_cleared and context.lake.months(BY_KIND[kind])
                notes += [] if is_expected else [f"No file matches {source.path}."]
            for name in names:
                location = (kind, name if name.isascii() else _printable(name), 0)
                while location in self._named:
                    location = (*location[:2], location[2] + 1)
                self._named[location] = source, str(self.path_of(name)) if is_remote else name
        files = {location[1]: name for location, (_, name) in self._named.items()}
        self.hashes = self._hash_files(files)
        waiting = sorted(files.keys() - self.hashes.keys())
        notes += [f"{name} is still being written, and waits for the next run." for name in waiting]
        return [location for location in self._named if location[1] in self.hashes], notes

    def files(self, locations: Iterable[Location]) -> list[InboxFile]:
        """Return some of the files that `scan` found, oldest first."""
        files = []
        for location in locations:
            (source, name), (stat, sha256) = self._named[location], self.hashes[location[1]]
            path = self._context.project.folder / name
            files.append(InboxFile(location, source, path, FileStat(*stat), sha256))
        return sorted(files, key=lambda file: (file.stat.modified_ns, file.location))

    def _hash_files(self, files: dict[str, str]) -> Hashes:
        """Hash the complete files, reusing a cached hash if size and times are equal."""
        folder, seen = self._context.project.folder, cached_hashes(self._context)
        prefix, known, stats = f"{folder}{os.sep}", Hashes(), {}
        # Plain strings and lists, since this loop is all that an old file in the inbox costs.
        for name, file in files.items():
            try:
                status = os.stat(file if os.path.isabs(file) else prefix + file)  # noqa: PTH116, PTH117
            except OSError:
                continue
            stat = [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
            if (entry := seen.get(name)) and entry[0] == stat:
                known[name] = entry
            else:
                stats[name] = FileStat(*stat)
        fresh = self._settled(stats)
        with ThreadPoolExecutor(self._context.project.config.execution.workers) as pool:
            hashes = pool.map(lambda n: _hash_if_complete(folder / files[n], stats[n]), fresh)
            for name, sha256 in zip(fresh, hashes, strict=True):
                if sha256 is not None:
                    known[name] = list(stats[name]), sha256
        if stats or len(known) != len(seen):
            write_text(_cache(self._context), json.dumps({n: v for n, v in known.items() if v[1]}))
        return known

    def _settled(self, stats: dict[str, FileStat]) -> list[str]:
        """Return the files that are old enough, or that stayed unchanged while the run waited."""
        settle, now = self._context.plant.settle_seconds, time.time()
        waits = {name: min(settle, s.modified_ns / 1e9 + settle - now) for name, s in stats.items()}
        young = {name: stats[name] for name, wait in waits.items() if wait > 0}
        if young and not self._context.waited_for:
            raise Unsettled(max(waits.values()), young)
        return [n for n in stats if n not in young or self._context.waited_for.get(n) == stats[n]]


def cached_hashes(context: Context) -> Hashes:
    """Return what the last scan found."""
    try:
        cached = json.loads(_cache(context).read_bytes())
        return {name: (stat, sha256) for name, (stat, sha256) in cached.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _cache(context: Context) -> Path:
    return context.lake.folder("_state") / "inbox.json"


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


def file_stat(file: Path) -> FileStat | None:
    """Return a file's size and times, or None if it is gone."""
    try:
        status = file.stat()
    except OSError:
        return None
    return FileStat(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _hash_if_complete(file: Path, stat: FileStat) -> str | None:
    try:
        if has_writer(file):
            quiet = time.time() - stat.modified_ns / 1e9 > _QUIET_WRITER_SECONDS
            if not (quiet and ends_a_line(file, stat.size_bytes)):
                return None
        sha256 = digest_file(file, sha256=True)
    except OSError:
        sha256 = ""
    return sha256 if file_stat(file) == stat else None


def ends_a_line(file: Path, size: int) -> bool:
    """Tell whether a file's first `size` bytes end with a line end, in UTF-16 too."""
    with file.open("rb") as opened:
        opened.seek(max(size - 2, 0))
        return opened.read(2).rstrip(b"\0").endswith((b"\n", b"\r"))


def has_writer(file: Path) -> bool:
    """Tell whether a process has the file open for writing, by asking Linux for a read lease."""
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
