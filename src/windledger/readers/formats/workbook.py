"""Read Excel and OpenDocument workbooks with calamine: each sheet as text, with one line a row."""

import tempfile
import weakref
import zipfile
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import IO, Any

import python_calamine as calamine

from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.formats.archives import ZIP, FilePart, name_fits
from windledger.readers.table.cells import unmistakable

_BLANKS = str.maketrans("\t\r\n\0", "    ")
_HALF_SECOND = timedelta(milliseconds=500)
_FIRST_DAY = datetime(1900, 1, 1)  # day 1 of Excel's calendar, and how a cell stores 24:00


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
    try:
        with part.seekable() as file:
            size = packed = file.seek(0, 2)
            if part.start(len(ZIP)) == ZIP:  # as all but xls are
                size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            size_limits.check_unpacked_size(size, packed, size_limits.WORKBOOK_BYTES)
            file.seek(0)
            book = calamine.CalamineWorkbook.from_filelike(file)
        return [_as_text(book.get_sheet_by_name(name)) for name in _chosen(book, pattern)]
    except BaseException as error:
        # A panic in calamine's Rust arrives as an exception that cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, calamine.CalamineError | zipfile.BadZipFile):
            raise
        raise UnreadableFile(
            f"this is not a sound Excel or OpenDocument workbook ({error}). Save it again as xlsx "
            "or CSV, with no password and no cell far from the table."
        ) from error


def _chosen(book: calamine.CalamineWorkbook, pattern: str | None) -> list[str]:
    visible = calamine.SheetVisibleEnum.Visible
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        if (name_fits(sheet.name, pattern) if pattern else sheet.visible == visible)
    ]
    if not names:
        listed = ", ".join(book.sheet_names)
        raise UnreadableFile(f"there is no sheet '{pattern}'. The sheets are: {listed}.")
    return names


def _as_text(sheet: calamine.CalamineSheet) -> FilePart:
    """Return a sheet, from its first row and column, as lines with equally many tabs."""
    text = _TemporaryFile()
    if sheet.start is None:
        return FilePart(sheet.name, text.open)
    size_limits.check_column_count(sheet.start[1] + sheet.width)
    left, right, size = "\t" * sheet.start[1], "\t" * (sheet.width == 1), 0
    with text.path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for cells in sheet.iter_rows():
            line = "\t".join([_WRITERS[type(cell)](cell) for cell in cells])
            size += file.write("\n" if len(line) < len(cells) else f"{left}{line}{right}\n")
            size_limits.check_unpacked_size(size, size, size_limits.WORKBOOK_BYTES)
    return FilePart(sheet.name, text.open)


def _number(value: float) -> str:
    return (
        str(int(value)) if value.is_integer() and abs(value) < 1e15 else unmistakable(repr(value))
    )


def _text(value: str) -> str:
    text = value if value.isprintable() else value.translate(_BLANKS)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _duration(value: timedelta) -> str:
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"


def _instant(value: datetime) -> str:
    if value.year <= 1900 and value.timetuple().tm_yday == 1:
        return _duration(value.replace(year=1900) - _FIRST_DAY + timedelta(days=1))
    return (value + _HALF_SECOND if value.microsecond else value).isoformat(" ", "seconds")


_WRITERS: dict[type, Callable[[Any], str]] = {
    float: _number,
    int: str,
    bool: str,
    str: _text,
    datetime: _instant,
    date: lambda day: _instant(datetime.combine(day, time())),
    time: lambda clock: _duration(datetime.combine(_FIRST_DAY, clock) - _FIRST_DAY),
    timedelta: _duration,
}
