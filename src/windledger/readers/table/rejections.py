"""Keep the rows of a chunk that cannot be used, each with its first reason."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import IntArray
from windledger.readers.batch import REJECTED
from windledger.readers.formats.layout import DATE

_CONTENT_CHARACTERS = 2000
_NOTHING = re.compile(r"""[\s,;|"'\ufffd\ufeff=*_`-]*""")
_SUMMARY = re.compile(
    r"""[\s,;|"'*=(-]*(grand |sub-?)?(totals?|totais|sum|soma|summe|average|avg|mean|m[eé]dia"""
    r"|min(imum)?|max(imum)?|count|end|eof|fim|notes?|source|generated|exported|created|printed"
    r"|report|page|rows|records)\b",
    re.IGNORECASE,
)
_PROSE = re.compile(r"""["']?[^,;|\t]*[^\W\d]{2} [^,;|\t]+[\s,;|"']*""")


def is_decoration(content: str, is_below_data: bool) -> bool:
    """Tell whether a line is blank, a rule, a comment or a footer, and so not a row of data."""
    if _NOTHING.fullmatch(content):
        return True
    if len(content) > _CONTENT_CHARACTERS:
        return False
    if content.lstrip('"').startswith(("#", "//")):
        return bool(re.match(r'"?(#+|//) ?[^\W\d]+[ :]', content)) or not DATE.search(content)
    if not is_below_data:
        return False
    if DATE.search(content):
        is_one_remark = len([cell for cell in re.split(r"[,;|\t]", content) if cell.strip()]) <= 2
        return is_one_remark and bool(_SUMMARY.match(content))
    return bool(_SUMMARY.match(content) or _PROSE.fullmatch(content))


def rejected_table(
    reasons: Mapping[int, str],
    content: Callable[[IntArray], pa.Array],
    data_lines: IntArray,
    is_heading: Callable[[str], bool],
) -> pa.Table:
    """Return the rejected rows, without the lines that only decorate the table.

    `data_lines` are those known to be rows, by a readable stamp or by having been kept.
    """
    lines = np.fromiter(reasons, np.int64, len(reasons))
    order = np.argsort(lines)
    lines = lines[order]
    texts = content(lines)
    if pc.any(pc.match_substring(texts, "\0")).as_py():
        texts = pc.replace_substring_regex(texts, r"\x00+", "\N{REPLACEMENT CHARACTER}")
    is_row = np.isin(lines, data_lines)
    last = int(data_lines[-1]) if len(data_lines) else np.inf
    # A spreadsheet may end in a million rows of bare separators.
    is_blank = pc.match_substring_regex(texts, r"^[\s,;|]*$").to_numpy(zero_copy_only=False)
    doubtful = np.flatnonzero(~is_row & ~is_blank)
    is_row[doubtful] = [
        not is_heading(text) and not is_decoration(text, line > last)
        for line, text in zip(
            lines[doubtful].tolist(), texts.take(doubtful).to_pylist(), strict=True
        )
    ]
    causes = pa.array(list(reasons.values()), pa.string()).take(order)
    texts = pc.utf8_slice_codeunits(texts, 0, _CONTENT_CHARACTERS)
    return pa.table([lines, causes, texts], schema=REJECTED).filter(is_row)
