"""Turn columns of cells, as text or in a file's own types, into numbers and labels."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray
from windledger.errors import UnreadableFile
from windledger.readers.formats.chunks import Format, Request
from windledger.readers.table.numbers import (
    DecimalEvidence,
    parse_number,
    parse_numbers,
    without_sentinels,
)
from windledger.readers.table.rows import relabel

_ENOUGH_CELLS = 3  # to overrule the config, whose mark would make 5.582 a thousand times too large
_NO_TEXT = ("", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "<NA>")


def as_labels(cells: pa.Array, missing: Sequence[str]) -> pa.DictionaryArray:
    """Return a column as trimmed text, with null where there is none."""
    if not pa.types.is_dictionary(cells.type) or cells.type.value_type != pa.string():
        cells = _as_strings(cells).dictionary_encode()
    absent = {*_NO_TEXT, *missing}
    texts = [tidy(text or "") for text in cells.dictionary.to_pylist()]
    return relabel(cells, [None if text in absent else text for text in texts])


def tidy(text: str) -> str:
    """Return text without padding, and with each accented letter in its one usual form."""
    text = text.replace("\0", "").strip("\ufeff\u200b").strip()
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel from making 007 a 7
        text = text[2:-1]
    return unicodedata.normalize("NFC", text)


def as_numbers(
    cells: pa.Array, decimal: str, missing: Sequence[str]
) -> tuple[FloatArray, BoolArray]:
    """Return a column's numbers with NaN where there is none, and which cells are unreadable."""
    kind = cells.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        unreadable = np.zeros(len(cells), bool)
    else:
        cells = _as_strings(cells)
        values, unreadable = parse_numbers(cells, decimal)
        if missing:
            listed = pa.array([text.lower() for text in missing])
            is_listed = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), listed)
            absent = is_listed.to_numpy(zero_copy_only=False)
            values[absent], unreadable[absent] = np.nan, False
    sentinels = (parse_number(text, ".") for text in missing)
    return without_sentinels(values, [s for s in sentinels if s is not None]), unreadable


def find_decimal_mark(content: Format, places: Sequence[int], stated: str | None) -> str:
    """Return the decimal mark of some columns: the one that their top shows, or the stated one.

    Failing both, all of the file is read.
    """
    places = [at for at in places if content.holds_text(at)]
    if not places:
        return "."
    evidence = DecimalEvidence()
    evidence.add(row[at] for row in content.sample[:40] for at in places[:100])
    if stated and evidence.points + evidence.commas < _ENOUGH_CELLS:
        return stated
    if mark := evidence.mark or stated:
        return mark
    evidence = DecimalEvidence()
    for chunk in content.chunks(Request(places)):
        for cells in map(_as_strings, chunk.cells.values()):
            evidence.add(cells.filter(pc.match_substring_regex(cells, "[.,]")).unique().to_pylist())
        if evidence.mark:
            return evidence.mark
    cell = evidence.two_way_cell
    if cell is None or (content.separator == "," and "." in cell and not evidence.commas):
        return "."
    others = [at for at in range(len(content.names)) if content.holds_text(at)]
    evidence.add(row[at] for row in content.sample for at in others)
    if evidence.mark:
        return evidence.mark
    raise UnreadableFile(
        f"'{cell}' can be a decimal or have a thousands separator, and the file's other "
        """numbers do not tell. Set `decimal: "."` or `decimal: ","`."""
    )


def _as_strings(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowException as error:
        raise UnreadableFile(f"a column of type {cells.type} holds no text or numbers") from error
