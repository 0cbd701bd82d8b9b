"""The lake's compressed copies of ingested files.

They let a file be read again under corrected settings after it has left the inbox.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from windledger.warehouse.files import digest_file, replacing
from windledger.warehouse.lake.store import DamagedRecords, PlantLake

_BLOCK = 2**22  # bytes copied at a time


def copy_path(lake: PlantLake, sha256: str) -> Path:
    """Return where the copy of a file with this hash is kept."""
    return lake.folder("_originals") / f"{sha256}.zst"


def keep(lake: PlantLake, path: Path, sha256: str) -> None:
    """Store a copy of a file."""
    if (target := copy_path(lake, sha256)).exists():
        return
    with (
        replacing(target) as scratch,
        path.open("rb") as source,
        pa.CompressedOutputStream(str(scratch), "zstd") as sink,
    ):
        shutil.copyfileobj(source, sink, _BLOCK)


@contextmanager
def unpacked(lake: PlantLake, sha256: str, name: str, scratch: Path) -> Iterator[Path]:
    """Yield a stored file under its own name, in a temporary folder within `scratch`."""
    copy = copy_path(lake, sha256)
    damaged = DamagedRecords(
        f"{copy}, the lake's copy of {name}, is missing or damaged. Restore it from a backup, "
        "put the file back in its inbox, or withdraw it with `windledger withdraw`."
    )
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        path = Path(folder, Path(name).name)
        try:
            with pa.input_stream(str(copy), "zstd") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink, _BLOCK)
        except OSError as error:
            if error.errno and not isinstance(error, FileNotFoundError):
                raise
            raise damaged from error
        if digest_file(path, sha256=True) != sha256:
            raise damaged
        yield path


def keep_only(lake: PlantLake, hashes: set[str]) -> None:
    """Delete the copies of all other files."""
    for copy in lake.folder("_originals").glob("*.zst"):
        if copy.stem not in hashes:
            copy.unlink()
