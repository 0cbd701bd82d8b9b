"""The lake's compressed copies of ingested files.

They let a file be read again under corrected settings after it has left the inbox. A copy is
first a file of its own, `<sha256>.zst`. Small ones are then gathered into packs, as in Git: Parquet
files in `packs/` with the columns `sha256` and `content`.
"""

import hashlib
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from windledger.warehouse.files import digest_file, replacing, sync_folder
from windledger.warehouse.lake.store import DamagedRecords, PlantLake

# All are judgements.
_BLOCK = 2**22  # bytes copied at a time
_SMALL = 2**15  # compressed bytes: above this, a file of its own wastes little of its disk blocks
MOST_LOOSE = 32  # small copies that are worth a pack
_PACK_FILES, _PACK_BYTES = 1024, 2**23  # either fills a pack, and bounds what packing rewrites


def copy_path(lake: PlantLake, sha256: str) -> Path:
    """Return where the copy of a file with this hash is kept."""
    return lake.folder("_originals") / f"{sha256}.zst"


def is_kept(lake: PlantLake, sha256: str) -> bool:
    """Tell whether there is a copy, without reading it."""
    return copy_path(lake, sha256).exists() or _pack_of(lake, sha256) is not None


def is_intact(lake: PlantLake, sha256: str) -> bool:
    """Tell whether the copy can be read back, and has its hash."""
    digest = hashlib.sha256()
    with suppress(OSError, pa.ArrowException), _opened(lake, sha256) as source:
        while block := source.read(_BLOCK):
            digest.update(block)
        return digest.hexdigest() == sha256
    return False


def keep(lake: PlantLake, path: Path, sha256: str, *, anew: bool = False) -> None:
    """Store a copy of a file. With `anew` it takes the place of any other."""
    if not anew and is_kept(lake, sha256):
        return
    with (
        replacing(copy_path(lake, sha256)) as scratch,
        path.open("rb") as source,
        pa.CompressedOutputStream(str(scratch), "zstd") as sink,
    ):
        shutil.copyfileobj(source, sink, _BLOCK)


@contextmanager
def unpacked(lake: PlantLake, sha256: str, name: str, scratch: Path) -> Iterator[Path]:
    """Yield a stored file under its own name, in a temporary folder within `scratch`."""
    copy = copy_path(lake, sha256)
    copy = copy if copy.exists() else _pack_of(lake, sha256) or copy
    damaged = DamagedRecords(
        f"{copy}, the lake's copy of {name}, is missing or damaged. Restore it from a backup, "
        "put the file back in its inbox, or withdraw it with `windledger withdraw`."
    )
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        path = Path(folder, Path(name).name)
        try:
            with _opened(lake, sha256) as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink, _BLOCK)
        except OSError as error:
            if error.errno and not isinstance(error, FileNotFoundError):
                raise
            raise damaged from error
        if digest_file(path, sha256=True) != sha256:
            raise damaged
        yield path


def compact(lake: PlantLake, needed: set[str]) -> None:
    """Delete the copies of all other files, and pack the small ones once there are enough."""
    folder, loose = lake.folder("_originals"), []
    for copy in sorted(folder.glob("*.zst")):
        if copy.stem not in needed:
            copy.unlink()
        elif copy.stat().st_size <= _SMALL:
            loose.append(copy)
    if len(loose) < MOST_LOOSE:
        return
    packs, unseen, reopened = _packs(lake), needed - {copy.stem for copy in loose}, {}
    for pack, held in packs.items():
        live = unseen & held
        unseen -= live
        # The newest pack is filled up, and one that is mostly out of use is dissolved.
        if held and (not pack.stem.endswith("-full") or 2 * len(live) < len(held)):
            reopened[pack] = live
    number = max((int(pack.stem.partition("-")[0]) for pack in packs), default=0)
    batch, size, done = dict[str, bytes](), 0, list[Path]()

    def write(suffix: str) -> None:
        nonlocal number, size
        number, size = number + 1, 0
        rows = pa.table({"sha256": list(batch), "content": pa.array(batch.values(), pa.binary())})
        with replacing(folder / "packs" / f"{number:06d}{suffix}.parquet") as scratch:
            pq.write_table(
                rows,
                scratch,
                compression="zstd",
                use_dictionary=False,
                write_statistics=False,
                write_page_checksum=True,
            )
        batch.clear()

    for path in (*reopened, *loose):
        # What is damaged stays where it is, for whoever restores it.
        if (contents := _verified(path, reopened.get(path, {path.stem}))) is not None:
            done.append(path)
            for sha256, content in contents.items():
                batch[sha256], size = content, size + len(content)
                if len(batch) >= _PACK_FILES or size >= _PACK_BYTES:
                    write("-full")
    if batch:
        write("")
    if done:
        sync_folder(folder / "packs")
        sync_folder(folder)
    for path in done:
        path.unlink()


def _verified(path: Path, hashes: set[str]) -> dict[str, bytes] | None:
    """Return some files of a pack, or a single copy, unless one of them is damaged."""
    with suppress(OSError, KeyError, pa.ArrowException):
        if path.suffix == ".zst":
            with pa.input_stream(str(path), "zstd") as source:
                contents = {path.stem: source.read()}
        else:
            held = _contents(path, path.stat().st_ctime_ns)
            contents = {sha256: held[sha256] for sha256 in sorted(hashes)}
        if all(hashlib.sha256(content).hexdigest() == sha for sha, content in contents.items()):
            return contents
    return None


def _opened(lake: PlantLake, sha256: str) -> IO[bytes]:
    copy = copy_path(lake, sha256)
    if not copy.exists() and (pack := _pack_of(lake, sha256)):
        return io.BytesIO(_contents(pack, pack.stat().st_ctime_ns).get(sha256, b""))
    stream: IO[bytes] = pa.input_stream(str(copy), "zstd")
    return stream


def _pack_of(lake: PlantLake, sha256: str) -> Path | None:
    return next((pack for pack, held in _packs(lake).items() if sha256 in held), None)


def _packs(lake: PlantLake) -> dict[Path, frozenset[str]]:
    """Return the hashes in each pack, the newest pack first."""
    packs = sorted(lake.folder("_originals").glob("packs/[0-9]*.parquet"), reverse=True)
    return {pack: _hashes(pack, pack.stat().st_ctime_ns) for pack in packs}


@lru_cache(maxsize=2**12)
def _hashes(pack: Path, _changed_ns: int) -> frozenset[str]:
    return frozenset(_read(pack, ["sha256"])[0])


@lru_cache(maxsize=4)
def _contents(pack: Path, _changed_ns: int) -> dict[str, bytes]:
    return dict(zip(*_read(pack, ["sha256", "content"]), strict=True))


def _read(pack: Path, columns: list[str]) -> list[list[Any]]:
    """Return columns of a pack, which are empty if it is damaged."""
    try:
        with pq.ParquetFile(pack, page_checksum_verification=True) as file:
            return [column.to_pylist() for column in file.read(columns, use_threads=False).columns]
    except (OSError, ValueError, pa.ArrowException) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        return [[] for _ in columns]
