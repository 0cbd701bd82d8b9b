"""Parse cells into numbers and labels.

Numbers may have either decimal mark and any grouping of thousands. The mark is decided by a vote
of the cells that only one mark can read. The thresholds of the vote are judgements.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray
from windledger.errors import AmbiguousFile, UnreadableFile
from windledger.readers.batch import relabel
from windledger.readers.formats.base import ColumnSelection, TableFormat

NAN_SPELLINGS = (
    *("", "NaN", "-NaN", "NA", "N/A", "N.A.", "n/d", "NULL", "(null)", "None", "nil", "<NA>"),
    *("\\N", "NaT", "-", "--", "---", "–", "—", "?", "missing", "No Data", "Inf", "-Inf", "+Inf"),
    *("Infinity", "-Infinity", "1.#QNAN", "-1.#IND", "1.#INF", "-1.#INF", "#N/A", "#NA", "#N/D"),
    *("#NV", "#VALUE!", "#VALOR!", "#DIV/0!", "#NUM!", "#REF!", "#NULL!"),
)
_NAN_KEYS = frozenset(spelling.casefold() for spelling in NAN_SPELLINGS)
# Fewer spellings apply to labels, as "NA" or "None" may be a real status.
_NO_TEXT = ("", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "<NA>")
_ENOUGH_CELLS = 3  # to overrule the config, whose mark would make 5.582 a thousand times too large
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-.,"}
_TIDY = str.maketrans("−–\xa0\u202f\u2009\0’", "--    '") | _FULL_WIDTH
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")  # as accountants and SAP write them
_AMBIGUOUS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (group, " ", "'"))
    fraction = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?{fraction}(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(text: str) -> bool:
    """Tell whether a cell is one of the usual spellings of "no value"."""
    return text.strip().casefold() in _NAN_KEYS


def _values_by_mark(text: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark that can read it."""
    if len(text) > 400:
        return {}
    text = text.translate(_TIDY).strip().removeprefix("'")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {
        mark: float(re.sub(f"[^-+0-9eE{mark}]", "", text).replace(",", "."))
        for mark, grammar in _GRAMMARS.items()
        if grammar.fullmatch(text)
    }


def unmistakable(number: str) -> str:
    """Return a number's text with a fourth decimal where 1.234 could pass for a thousand."""
    return f"{number}0" if number[-4:-3] == "." and "e" not in number else number


def parse_number(text: str, decimal: str) -> float | None:
    """Return a cell's number, NaN if it says that there is none, or None if it is unreadable."""
    if is_missing(text):
        return math.nan
    found = _values_by_mark(text)
    return found.get(decimal, next(iter(found.values()), None))


@dataclass
class DecimalVote:
    """Counts of the cells that only a point, or only a comma, reads, and a cell that both do."""

    points: int = 0
    commas: int = 0
    two_way_cell: str | None = None

    def add(self, cells: Iterable[str]) -> None:
        """Count more cells."""
        for cell in cells:
            if "." in cell or "," in cell:
                found = _values_by_mark(cell)
                self.points += list(found) == ["."]
                self.commas += list(found) == [","]
                if len(set(found.values())) > 1:
                    self.two_way_cell = self.two_way_cell or cell.strip()

    @property
    def mark(self) -> str | None:
        """The mark, if nearly all the cells that can tell agree."""
        if self.points > 10 * self.commas:
            return "."
        return "," if self.commas > 10 * self.points else None


def _parse_numbers(cells: pa.Array, decimal: str) -> tuple[FloatArray, BoolArray]:
    """Return the numbers in a column of text, and which of its cells are unreadable."""
    cells = pc.utf8_trim_whitespace(cells.fill_null(""))
    is_plain = pc.match_substring_regex(cells, rf"^-?[0-9]+([{decimal}][0-9]+)?$")
    plain = is_plain.to_numpy(zero_copy_only=False)
    values, unreadable = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    simple = cells.filter(is_plain)
    if decimal == ",":
        simple = pc.replace_substring(simple, ",", ".")
    values[plain] = simple.cast(pa.float64()).to_numpy()
    if plain.all():
        return values, unreadable
    rest = cells.filter(pc.invert(is_plain)).dictionary_encode()
    texts = rest.dictionary.to_pylist()
    parsed = [parse_number(text, decimal) for text in texts]
    other = "," if decimal == "." else "."
    marked = (text for text in texts if other in text and decimal not in text)
    if (np.abs(values) >= 1000).any() or any(
        list(_values_by_mark(text)) == [other] for text in marked
    ):
        # The column has ungrouped thousands or the other decimal mark, so 1,234 may be a decimal.
        parsed = [
            None if re.fullmatch(_AMBIGUOUS, text) and other in text else value
            for text, value in zip(texts, parsed, strict=True)
        ]
    codes = rest.indices.to_numpy()
    values[~plain] = np.array(parsed, float)[codes]
    unreadable[~plain] = np.array([value is None for value in parsed])[codes]
    return values, unreadable


def without_sentinels(values: FloatArray, sentinels: Iterable[float]) -> FloatArray:
    """Return values with NaN for infinities and sentinels, even those stored in 32 bits."""
    absent = np.isinf(values)
    for sentinel in sentinels:
        absent |= np.abs(values - sentinel) <= 1e-7 * abs(sentinel)
    return np.where(absent, np.nan, values) if absent.any() else values


def as_labels(cells: pa.Array, missing: Sequence[str]) -> pa.DictionaryArray:
    """Return a column as trimmed text, with null where there is none."""
    if not pa.types.is_dictionary(cells.type) or cells.type.value_type != pa.string():
        cells = _as_strings(cells).dictionary_encode()
    absent = {*_NO_TEXT, *missing}
    texts = [tidy(text or "") for text in cells.dictionary.to_pylist()]
    return relabel(cells, [None if text in absent else text for text in texts])


def tidy(text: str) -> str:
    """Return text without padding, and in Unicode normal form C."""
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
        values, unreadable = _parse_numbers(cells, decimal)
        if missing:
            listed = pa.array([text.lower() for text in missing])
            is_listed = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), listed)
            absent = is_listed.to_numpy(zero_copy_only=False)
            values[absent], unreadable[absent] = np.nan, False
    sentinels = (parse_number(text, ".") for text in missing)
    return without_sentinels(values, [s for s in sentinels if s is not None]), unreadable


def find_decimal_mark(content: TableFormat, places: Sequence[int], stated: str | None) -> str:
    """Return the decimal mark of some columns: that of their first rows, or the stated one.

    Failing both, the whole file is searched, and then its other columns.
    """
    places = [at for at in places if content.holds_text(at)]
    if not places:
        return "."
    vote = DecimalVote()
    vote.add(row[at] for row in content.sample[:40] for at in places[:100])
    if stated and vote.points + vote.commas < _ENOUGH_CELLS:
        return stated
    if mark := vote.mark or stated:
        return mark
    vote = DecimalVote()
    for chunk in content.chunks(ColumnSelection(places)):
        for cells in map(_as_strings, chunk.cells.values()):
            vote.add(cells.filter(pc.match_substring_regex(cells, "[.,]")).unique().to_pylist())
        if vote.mark:
            return vote.mark
    cell = vote.two_way_cell
    if cell is None or (content.separator == "," and "." in cell and not vote.commas):
        return "."
    others = [at for at in range(len(content.names)) if content.holds_text(at)]
    vote.add(row[at] for row in content.sample for at in others)
    if vote.mark:
        return vote.mark
    raise AmbiguousFile(
        f"'{cell}' can be a decimal or have a thousands separator, and the file's other "
        """numbers do not tell. Set `decimal: "."` or `decimal: ","`.""",
        "decimal",
    )


def _as_strings(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowException as error:
        raise UnreadableFile(f"a column of type {cells.type} holds no text or numbers") from error
