"""Read xlsx, by turning each sheet into tab-separated text with one line a row."""

import io
import tempfile
import warnings
import weakref
import zipfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any

from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.formats.archives import FilePart, name_fits
from windledger.readers.table.cells import unmistakable

_BLANKS = str.maketrans("\t\r\n\0", "    ")


class _TemporaryFile:
    """A temporary file that lasts as long as anything can still open it."""

    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="windledger-", delete=False) as file:
            self.path = Path(file.name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)

    def open(self) -> IO[bytes]:
        return self.path.open("rb")


def sheets_of(part: FilePart, pattern: str | None) -> list[FilePart]:
    """Return the text of each sheet that fits the pattern, or of each visible sheet."""
    import openpyxl

    try:
        with part.seekable() as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            entries = zipfile.ZipFile(file).infolist()
            size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
            size_limits.check_unpacked_size(size, packed, size_limits.WORKBOOK_BYTES)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = [
                sheet
                for sheet in book.worksheets
                if (name_fits(sheet.title, pattern) if pattern else sheet.sheet_state == "visible")
            ]
            if not sheets:
                raise UnreadableFile(
                    f"there is no sheet '{pattern}'. The sheets are: {', '.join(book.sheetnames)}."
                )
            return [_as_text(sheet) for sheet in sheets]
    except UnreadableFile:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise UnreadableFile(
            f"this is not a sound xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _as_text(sheet: Any) -> FilePart:
    """Return a sheet as lines that all have the same number of tabs."""
    sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
    ragged, padded, tabs = _TemporaryFile(), _TemporaryFile(), 1
    with ragged.path.open("wb") as file:
        for cells in sheet.iter_rows(values_only=True):
            line = "\t".join(map(_cell, cells)).rstrip("\t").encode(errors="replace")
            tabs = max(tabs, line.count(b"\t"))
            file.write(line + b"\n")
            size_limits.check_unpacked_size(file.tell(), file.tell(), size_limits.WORKBOOK_BYTES)
    if not ragged.path.stat().st_size:
        return FilePart(sheet.title, partial(io.BytesIO, b"\n"))
    # A sheet leaves out the empty cells at the end of a row.
    with ragged.open() as rows, padded.path.open("wb") as file:
        for row in rows:
            file.write(row[:-1] + b"\t" * (tabs - row.count(b"\t")) * (len(row) > 1) + b"\n")
            size_limits.check_unpacked_size(file.tell(), file.tell(), size_limits.WORKBOOK_BYTES)
    return FilePart(sheet.title, padded.open)


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        case float():
            return unmistakable(repr(value))
        case datetime() if value.year <= 1900 and value.timetuple().tm_yday == 1:
            return f"{24 + value.hour}:{value:%M:%S}"  # how a cell stores the time 24:00
        case datetime():
            return f"{value + timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}"
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    text = str(value).translate(_BLANKS)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
