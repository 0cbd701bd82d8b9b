"""Recognize what a historian's export adds: rows of tags and values, and columns of qualities."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from windledger.readers.table.names import split_unit
from windledger.readers.table.reader import InputTable
from windledger.scaffold.survey import cells_of, is_numeric
from windledger.scaffold.vocabulary import find_column
from windledger.scaffold.yaml_draft import YamlKey, YamlValue
from windledger.schemas.config.sources import COLUMN_MARK, GOOD_QUALITY

_SUFFIX = re.compile(r"(?i)[\W_]*(q|qc|qual|quality|quality[\W_]?(code|flag))")
_GOOD = re.compile(r"(?i)good.*|ok|192|valid|true")


def tag_columns(table: InputTable) -> dict[str, str]:
    """Return the columns `tag` and `value`, or nothing unless each row is one tag's value."""
    texts = [name for name in table.columns if not is_numeric(table, name)]
    tag, value = find_column("tag", texts), find_column("value", table.columns)
    is_log = find_column("end", table.columns) or find_column("code", table.columns)
    return {"tag": tag, "value": value} if tag and value and not is_log else {}


def _status_of_tags(table: InputTable) -> str | None:
    """Return the column `Status` beside a tag's value, if it holds qualities such as `Good`."""
    name = find_column("label", table.columns) if tag_columns(table) else None
    return name if name and any(map(_GOOD.fullmatch, cells_of(table, name))) else None


def quality_keys(
    table: InputTable, signals: Mapping[str, Sequence[str]]
) -> tuple[list[YamlKey], list[YamlKey]]:
    """Return `columns.quality` and `good_quality`, where needed, given each signal's columns."""
    patterns, marks = dict[str, str](), list[str]()
    for signal, (column, *_) in signals.items():
        for stem in dict.fromkeys([column, split_unit(column)[0]]):
            for name in table.columns:
                if name.startswith(stem) and _SUFFIX.fullmatch(name[len(stem) :]):
                    patterns[signal] = COLUMN_MARK + name[len(stem) :]
                    marks.append(name)
    value: YamlValue = patterns
    if len(patterns) == len(signals) and len(set(patterns.values())) == 1:
        value = next(iter(patterns.values()))
    elif not patterns:
        if not (shared := find_column("quality", table.columns) or _status_of_tags(table)):
            return [], []
        value, marks = shared, [shared]
    seen = Counter(cell for name in marks for cell in cells_of(table, name))
    good = sorted(filter(_GOOD.fullmatch, seen))
    listed = ", ".join(text for text, _ in seen.most_common(8)) or "empty"
    check = f"the first qualities are {listed}. List all the good ones under `good_quality`."
    if not good:  # to name the column would reject every value
        return [YamlKey("quality", value, check=check, commented=True)], []
    is_usual = {text.casefold() for text in good} <= {text.casefold() for text in GOOD_QUALITY}
    keys = [] if is_usual else [YamlKey("good_quality", good, check=check)]
    return [YamlKey("quality", value)], keys
