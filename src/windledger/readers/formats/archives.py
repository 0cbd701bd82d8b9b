"""Unpack gzip, bzip2, xz and zip files. A format is told by its magic bytes, not by its name."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits

ZIP = b"PK\x03\x04"
PARQUET = b"PAR1"
XLS = b"\xd0\xcf\x11\xe0"

_COMPRESSORS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ": ("xz", lzma.open),
}
_UNSUPPORTED = {
    b"%PDF": "a PDF, not a table. Export the data as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, or pack it as zip",
    b"Rar!": "a RAR archive. Unpack it, or pack it as zip",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it, or pack it with gzip",
    b"GRIB": "a GRIB file, which only a `weather` source reads",
    b"\x89HDF": "a NetCDF or HDF file, which only a `weather` source reads",
    b"CDF\x01": "a NetCDF file, which only a `weather` source reads",
    b"CDF\x02": "a NetCDF file, which only a `weather` source reads",
    b"PK\x05\x06": "an empty zip archive",
}
_HIDDEN = re.compile(r"^__MACOSX/|(^|/)\.[^/]*$")
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError)


@dataclass(frozen=True)
class FilePart:
    """The unpacked bytes of a file or of an archive's member, which can be read many times."""

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    packing: str | None = None
    packed_size: int = 0

    def read(self, size: int) -> Generator[bytes]:
        """Yield the bytes in pieces of `size`."""
        total = 0
        with _as_unreadable_file(), self.open() as file:
            while piece := file.read(size):
                total += len(piece)
                if self.packing:
                    size_limits.check_unpacked_size(total, self.packed_size)
                yield piece

    def start(self, size: int) -> bytes:
        """Return the first bytes."""
        with _as_unreadable_file(), self.open() as file:
            return file.read(size)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Open the bytes for a format that is read out of order."""
        if not self.packing:
            with self.open() as file:
                yield file
            return
        with tempfile.TemporaryFile() as copy:
            copy.writelines(self.read(size_limits.MIB))
            copy.seek(0)
            yield copy


def parts_of(path: Path, member: str | None) -> list[FilePart]:
    """Return the file itself, unpacked, or the members of a zip archive in order of name."""
    with _as_unreadable_file():
        size = path.stat().st_size
        size_limits.check_file_size(size)
        whole = FilePart(path.name, lambda: path.open("rb"))
        start = whole.start(8)
        for mark, (packing, unpack) in _COMPRESSORS.items():
            if start.startswith(mark):
                _refuse_bomb(path, unpack)
                return [FilePart(path.name, partial(unpack, path), packing, size)]
        if not start.startswith(ZIP):
            return [whole]
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    if any(entry.filename.startswith(("xl/workbook", "content.xml")) for entry in entries):
        return [whole]  # an Excel or an OpenDocument workbook
    size_limits.check_unpacked_size(sum(entry.file_size for entry in entries), size)
    names = sorted({e.filename for e in entries if e.file_size and not _HIDDEN.search(e.filename)})
    chosen = [n for n in names if name_fits(n, member) or name_fits(PurePosixPath(n).name, member)]
    if not chosen:
        wanted = f" that fits `member: {member}`" if member else ""
        raise UnreadableFile(f"the archive has no file{wanted}. It holds: {names[:20]}")
    return [FilePart(name, partial(_member, path, name), "zip", size) for name in chosen]


def name_fits(name: str, pattern: str | None) -> bool:
    """Tell whether a member's or a sheet's name matches a glob pattern. None matches all."""
    return pattern in (None, name) or fnmatchcase(name.casefold(), str(pattern).casefold())


def refuse_foreign(start: bytes) -> None:
    """Refuse a file whose first bytes are those of an unsupported format, and name the format."""
    for mark, what in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise UnreadableFile(f"this is {what}.")
    if start[257:262] == b"ustar":
        raise UnreadableFile("this is a tar archive. Unpack it, or pack it as zip.")
    if start.startswith(tuple(_COMPRESSORS)):
        raise UnreadableFile("this is an archive inside an archive. Unpack the outer one.")
    if start.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        raise UnreadableFile("this is HTML or XML, not a table. Export the data as CSV or xlsx.")


def _refuse_bomb(path: Path, unpack: Callable[[Any], Any]) -> None:
    """Refuse a decompression bomb before parsing: unpack for as long as the ratio is unusual."""
    total = 0
    with path.open("rb") as packed, unpack(packed) as file:
        while total <= size_limits.FREELY_UNPACKED_BYTES and (
            piece := file.read(8 * size_limits.MIB)
        ):
            total += len(piece)
            size_limits.check_unpacked_size(total, packed.tell())
            if total * 5 < size_limits.PACKING_RATIO * packed.tell():
                return


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(name)
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise UnreadableFile(f"cannot unpack '{name}': {error}. Unpack it first.") from error
        with file:
            yield file


@contextmanager
def _as_unreadable_file() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UnreadableFile(
            f"the packed file is cut short or damaged ({error}). Copy or export it again."
        ) from error
    except OSError as error:
        raise UnreadableFile(f"cannot read the file: {error.strerror or error}") from error
