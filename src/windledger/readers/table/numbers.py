"""Read numbers as people write them, with either decimal mark and any grouping of thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray

NAN_SPELLINGS = (
    *(
        "",
        "NaN",
        "-NaN",
        "NA",
        "N/A",
        "N.A.",
        "n/d",
        "NULL",
        "(null)",
        "None",
        "nil",
        "<NA>",
        "\\N",
    ),
    *("NaT", "-", "--", "---", "–", "—", "?", "missing", "No Data", "Inf", "-Inf", "+Inf"),
    *("Infinity", "-Infinity", "1.#QNAN", "-1.#IND", "1.#INF", "-1.#INF", "#N/A", "#NA", "#N/D"),
    *("#NV", "#VALUE!", "#VALOR!", "#DIV/0!", "#NUM!", "#REF!", "#NULL!"),
)
_NAN_KEYS = frozenset(spelling.casefold() for spelling in NAN_SPELLINGS)
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-.,"}
_TIDY = str.maketrans("−–\xa0\u202f\u2009\0’", "--    '") | _FULL_WIDTH
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")  # as accountants and SAP write them
_TWO_WAYS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (group, " ", "'"))
    fraction = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?{fraction}(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(text: str) -> bool:
    """Tell whether a cell is one of the usual spellings of "no value"."""
    return text.strip().casefold() in _NAN_KEYS


def readings(text: str) -> dict[str, float]:
    """Return what a cell means with each decimal mark that it can be read with."""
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
    found = readings(text)
    return found.get(decimal, next(iter(found.values()), None))


@dataclass
class DecimalEvidence:
    """What the cells seen so far say about a file's decimal mark."""

    points: int = 0
    commas: int = 0
    two_way_cell: str | None = None

    def add(self, cells: Iterable[str]) -> None:
        """Weigh more cells."""
        for cell in cells:
            if "." in cell or "," in cell:
                found = readings(cell)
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


def parse_numbers(cells: pa.Array, decimal: str) -> tuple[FloatArray, BoolArray]:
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
    if (np.abs(values) >= 1000).any() or any(list(readings(text)) == [other] for text in marked):
        # The column has ungrouped thousands or the other decimal mark, so 1,234 may be a decimal.
        parsed = [
            None if re.fullmatch(_TWO_WAYS, text) and other in text else value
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
