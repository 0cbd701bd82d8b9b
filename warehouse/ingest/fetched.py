"""Where files from buckets, servers and databases wait for ingest, and what has been fetched.

It is a part of the lake, so that a backup or a deletion takes both the records and this memory.
Each file has a folder of its own, since a remote name may be no safe path.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from windledger.warehouse.files import replacing, write_text
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.store import PlantLake

_URL = ".url"


class Fetched:
    """One plant's fetched files, by their URL."""

    def __init__(self, lake: PlantLake) -> None:
        self._folder = lake.folder("_fetched")

    def path(self, url: str) -> Path:
        """Return a file's place. It keeps its name, which may tell its turbine or its run."""
        name = url.rpartition("/")[2].replace("\\", "_").replace(":", "_").lstrip(".")
        return self._folder / digest_of(url)[:24] / (name or "_")

    def urls(self) -> list[str]:
        """Return the files that are waiting."""
        named = (file.read_text("utf-8") for file in self._folder.glob(f"*/{_URL}"))
        return sorted(url for url in named if self.path(url).is_file())

    @contextmanager
    def adding(self, url: str) -> Iterator[Path]:
        """Yield a scratch path, which becomes the file unless an error is raised."""
        write_text(self.path(url).with_name(_URL), url)
        with replacing(self.path(url)) as scratch:
            yield scratch

    def remove(self, url: str) -> None:
        """Delete a file, if it is there."""
        shutil.rmtree(self.path(url).parent, ignore_errors=True)

    def progress(self, key: str) -> dict[str, Any]:
        """Return what a source has stored with `save_progress`."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self._folder / f"{key}.json").read_bytes()))
        return {}

    def save_progress(self, key: str, progress: dict[str, Any]) -> None:
        """Store it, after the files that it speaks of."""
        write_text(self._folder / f"{key}.json", json.dumps(progress))
