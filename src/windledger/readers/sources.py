"""Find a source's files, and hand each to the reader of its kind."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase, translate
from itertools import takewhile
from pathlib import Path

from windledger.readers.batch import Batch, InputFile
from windledger.schemas.config.plant import Source

_WILDCARDS = frozenset("*?[")
# Names that copy tools, browsers and office programs give to files that are not data yet.
_UNFINISHED_STARTS = (".", "~$")
_UNFINISHED_ENDS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".idx")


def read_source(file: InputFile, source: Source) -> Iterator[Batch]:
    """Read one file of a source. Raises `UnreadableFile` where it is wrong as a whole."""
    from windledger.readers.bad_cells import with_bad_cells_checked

    return with_bad_cells_checked(_batches(file, source), needs_numbers=source.kind != "events")


def _batches(file: InputFile, source: Source) -> Iterator[Batch]:
    match source.kind:
        case "scada":
            from windledger.readers.scada import read_scada

            return read_scada(file, source)
        case "met":
            from windledger.readers.met import read_met

            return read_met(file, source)
        case "meter":
            from windledger.readers.meter import read_meter

            return read_meter(file, source)
        case "events":
            from windledger.readers.events import read_events

            return read_events(file, source)
        case "weather":
            from windledger.readers.weather.files import read_weather

            return read_weather(file, source)
        case "reanalysis":
            from windledger.readers.weather.reanalysis import read_reanalysis

            return read_reanalysis(file, source)


def find_files(folder: Path, source: Source) -> list[Path]:
    """Return the files that a source's path names, in order. A folder names the files in it."""
    return [folder / name for name in FilePattern(folder, source.path).find()]


class FilePattern:
    """A source's glob pattern. It ignores case, and names are relative if the pattern is."""

    def __init__(self, folder: Path, pattern: str) -> None:
        self._folder = folder
        parts = Path(os.path.normpath(Path(pattern).expanduser())).parts
        if (folder / Path(*parts)).is_dir():
            parts = (*parts, "*")
        fixed = 0
        while fixed < len(parts) and (
            _WILDCARDS.isdisjoint(parts[fixed]) or folder.joinpath(*parts[: fixed + 1]).exists()
        ):
            fixed += 1
        self._fixed = parts[:fixed]
        self._wild = [part.casefold() for part in parts[fixed:]]
        if self._wild[-1:] == ["**"]:
            self._wild.append("*")

    @property
    def parts(self) -> tuple[Sequence[str], Sequence[str]]:
        """The leading components that are taken literally, and those that are wildcards."""
        return self._fixed, self._wild

    def matches(self, name: str) -> bool:
        """Tell whether a file of this name belongs to the source, even if it is gone."""
        parts = Path(name).parts
        fixed = len(self._fixed)
        return parts[:fixed] == self._fixed and _matches(parts[fixed:], self._wild)

    def find(self) -> list[str]:
        """Return the names of the files that are there now, in order."""
        base = self._folder.joinpath(*self._fixed)
        if not self._wild:
            return [Path(*self._fixed).as_posix()] if base.is_file() else []
        found = []
        for parent, folders, names in os.walk(base, followlinks="**" not in self._wild):
            within = Path(parent).relative_to(base).parts
            deeper = "**" in self._wild or len(within) + 1 < len(self._wild)
            folders[:] = [f for f in folders if deeper and not _is_excluded(Path(parent, f))]
            # The folder is matched once, as it may hold years of files.
            if not _matches(within, self._wild[:-1]):
                continue
            is_named = re.compile(translate(self._wild[-1])).match
            prefix = Path(*self._fixed, *within, "_").as_posix()[:-1]
            found += [
                prefix + name
                for name in names
                if not _is_unfinished(name) and is_named(name.casefold())
            ]
        return sorted(found)


class RemotePattern:
    """The same for a URL. A folder has to end with a slash or a wildcard, or have no dot."""

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        host, *parts = rest.split("/")
        if not parts or ("." not in parts[-1] and _WILDCARDS.isdisjoint(parts[-1])):
            parts.append("*")
        parts = [part for part in parts if part] + ["*"] * (parts[-1] == "**")
        plain = list(takewhile(_WILDCARDS.isdisjoint, parts[:-1]))
        self.server, self.base = f"{scheme}://{host}", "".join(f"/{part}" for part in plain)
        self._wild = [part.casefold() for part in parts[len(plain) :]]

    @property
    def parts(self) -> tuple[Sequence[str], Sequence[str]]:
        """The leading components that are taken literally, and those that are wildcards."""
        return [self.server, self.base], self._wild

    def matches(self, url: str) -> bool:
        """Tell whether a file of this URL belongs to the source, even if it is gone."""
        return url.startswith(f"{self.server}{self.base}/") and _matches(
            self._rest(url), self._wild
        )

    def takes(self, url: str) -> bool:
        """Tell whether a listed file is to be fetched."""
        return self.matches(url) and not _is_unfinished(self._rest(url)[-1])

    def reaches_into(self, url: str) -> bool:
        """Tell whether a listed folder can hold files that match."""
        rest, fixed = self._rest(url), list(takewhile("**".__ne__, self._wild))
        is_near = len(rest) < len(self._wild) or "**" in self._wild
        fits = all(map(fnmatchcase, map(str.casefold, rest), fixed))
        return is_near and fits and not rest[-1].startswith(".")

    def _rest(self, url: str) -> list[str]:
        return url.removeprefix(f"{self.server}{self.base}/").split("/")


def _is_unfinished(name: str) -> bool:
    return name.startswith(_UNFINISHED_STARTS) or name.casefold().endswith(_UNFINISHED_ENDS)


def _is_excluded(folder: Path) -> bool:
    """Tell whether a folder is hidden or a project's output, which no pattern may read."""
    outputs = ("lake", "published", "report", "forecasts", "backtest")
    return folder.name.startswith(".") or (
        folder.name in outputs and (folder.parent / "lake" / "_format.json").exists()
    )


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if pattern and pattern[0] == "**":
        return any(_matches(parts[skip:], pattern[1:]) for skip in range(len(parts) + 1))
    if not pattern or not parts:
        return not pattern and not parts
    return fnmatchcase(parts[0].casefold(), pattern[0]) and _matches(parts[1:], pattern[1:])
