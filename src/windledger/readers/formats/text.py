"""Turn a text file of any encoding and line ending into blocks of whole UTF-8 lines.

UTF-16 and UTF-32 are told by a byte-order mark or by zero bytes. A legacy code page is told by the
config's names that it spells, or else by charset-normalizer. The thresholds are judgements.
"""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.formats.archives import FilePart
from windledger.readers.table.names import fold

WESTERN = "cp1252"

_BYTE_ORDER_MARKS = {  # UTF-32 goes first, as its little-endian mark starts with UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("gb18030", "cp932", "cp949", "cp950"),
)
_WESTERN_BYTES = {0xDC00 + n: bytes([n]).decode(WESTERN, "replace") for n in range(128, 256)}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]|\0+")
_QUOTED_LINES = 100  # how far back a line end outside quotes is sought


@dataclass(frozen=True)
class LineBlock:
    """Whole lines of UTF-8. Only a file's last line can lack its line end."""

    data: bytes
    first_line: int
    line_count: int
    is_last: bool = False

    def halves(self) -> tuple["LineBlock", "LineBlock"] | None:
        """Return the block in two, unless no line ends in its first half."""
        cut = _record_end(self.data, len(self.data) // 2)
        if not cut:
            return None
        front, count = self.data[:cut], count_lines(self.data[:cut])
        back = LineBlock(
            self.data[cut:], self.first_line + count, self.line_count - count, self.is_last
        )
        return LineBlock(front, self.first_line, count), back


class TextFile:
    """A text file. Lines that are not valid UTF-8 are read in a code page."""

    def __init__(self, part: FilePart, encoding: str | None, known_words: Sequence[str]) -> None:
        self._part = part
        start = part.start(2**16)
        self._wide = _wide_encoding(start)
        if not self._wide and len(_CONTROL.findall(start[:512])) > 2 + len(start[:512]) / 50:
            raise UnreadableFile("this is not text, Parquet or a workbook. Export the data as CSV.")
        is_page = encoding and not encoding.startswith(("utf", "ascii"))
        self._stated = encoding if is_page and not start.startswith(codecs.BOM_UTF8) else None
        self._known_words = [word for word in known_words if not word.isascii()]
        self._code_page: str | None = None
        if self._wide:
            start = start.decode(self._wide, "replace").encode()
        self._ends_in_returns = start.count(b"\r") > 3 * start.count(b"\n")

    @property
    def encoding(self) -> str:
        """The encoding of what has been read so far."""
        if self._code_page and not self._stated:
            return f"{self._code_page} (the file does not say: set `encoding` if text looks wrong)"
        return self._wide or self._code_page or "utf-8"

    def blocks(self, size: int) -> Iterator[LineBlock]:
        """Yield the file in blocks of about `size` bytes, at least one."""
        pieces = self._pieces(size)
        data, line = next(pieces, b"").removeprefix(codecs.BOM_UTF8), 1
        for piece in pieces:
            size_limits.check_line_lengths(data, line)
            cut = _record_end(data, len(data))
            if cut:
                count = count_lines(memoryview(data)[:cut])
                yield LineBlock(self._as_utf8(data[:cut]), line, count)
                line += count
            data = data[cut:] + piece
        data = data.rstrip(b"\x1a\0")  # left by DOS, or by a writer that lost power
        size_limits.check_line_lengths(data, line)
        yield LineBlock(self._as_utf8(data), line, count_lines(data), is_last=True)

    def _pieces(self, size: int) -> Iterator[bytes]:
        pieces: Iterable[bytes] = self._part.read(size)
        if self._wide:
            pieces = (text.encode() for text in codecs.iterdecode(pieces, self._wide, "replace"))
        for piece in pieces:
            if self._ends_in_returns:
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield piece

    def _as_utf8(self, data: bytes) -> bytes:
        if data.isascii() or _is_utf8(data):
            return data
        if self._stated:
            self._code_page = self._stated
            return data.decode(self._stated, "replace").encode()
        # Files that two programs have appended to mix encodings, so each line is tried.
        lines = data.split(b"\n")
        foreign = {line for line in lines if not line.isascii() and not _is_utf8(line)}
        page = self._code_page = self._code_page or _code_page(foreign, self._known_words)
        return b"\n".join(_recoded(line, page) if line in foreign else line for line in lines)


def count_lines(data: bytes | memoryview) -> int:
    """Return the number of lines, counting a last one that has no line end."""
    codes = np.frombuffer(data, np.uint8)
    step = 2**18  # small enough to stay in the processor's cache
    ends = sum(np.count_nonzero(codes[at : at + step] == 10) for at in range(0, len(codes), step))
    return int(ends) + int(len(codes) > 0 and codes[-1] != 10)


def _record_end(data: bytes, before: int) -> int:
    """Return the offset just after the last line end below `before`, outside quotes if possible."""
    last = cut = data.rfind(b"\n", 0, before) + 1
    if data.find(b'"', max(0, cut - 2**16), cut) < 0:
        return cut
    quotes = int(np.count_nonzero(np.frombuffer(data, np.uint8, cut) == ord('"')))
    for _ in range(_QUOTED_LINES):
        if quotes % 2 == 0:
            return cut
        end, cut = cut, data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', cut, end)
    return last


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _wide_encoding(start: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[0:512:2], start[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 20:
            return encoding
    return None


def _recoded(line: bytes, page: str) -> bytes:
    if page != WESTERN:
        return line.decode(page, "replace").encode()
    # Western text is never valid UTF-8 by chance, so what is valid was written as UTF-8.
    return line.decode(errors="surrogateescape").translate(_WESTERN_BYTES).encode()


def _code_page(lines: Collection[bytes], known_words: Sequence[str]) -> str:
    """Return the code page that spells most of the config's names, or else the likeliest."""
    cells = {cell for line in lines for cell in re.split(rb"[,;\t]", line) if not cell.isascii()}
    sample = b"\n".join(sorted(cells)[:2000])

    def spelled(page: str) -> tuple[int, int]:
        text = sample.decode(page, "replace")
        folded = fold(text[: 2**14])
        exact = sum(word in text for word in known_words)
        return exact, sum(fold(word) in folded for word in known_words)

    best = max(_CODE_PAGES, key=spelled) if known_words else WESTERN
    if any(spelled(best)) or not re.search(rb"[\x80-\xff]{4}", sample):
        return best
    # Western words have no long runs of accented letters, so this is another script.
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else WESTERN
