"""Work out which turbine a sample file belongs to, where no column says."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, takewhile
from pathlib import PurePosixPath

from windledger.scaffold.outline import Key

Span = tuple[int, int] | None

_TAG = r"(?i)(?<![a-z])((?:wtg|wec|wt|aeg|t|turbine)[-_ ]?\d{1,3})(?!\d)"
_DATE = re.compile(r"(?<![A-Za-z\d])(?:19|20)\d\d(?:[-_]?\d\d){0,2}(?!\d)")
_ANY_DATE = r"[\d_-]+"


def file_owners(
    file_names: Sequence[str], spans: Sequence[Span], stated: str | None
) -> tuple[list[str], Key]:
    """Return each table's turbine, and the key that says so.

    `spans` are the tables' periods, and `stated` is the turbine named above the first's header.
    """
    names = [PurePosixPath(name).name for name in file_names]
    for pattern in _patterns(names, spans, stated):
        ids = [found[1] for name in names if (found := re.search(pattern, name))]
        if len(ids) == len(names):
            shown = ", ".join(list(dict.fromkeys(ids))[:4])
            doubt = f"each file is taken for the one turbine in its name, such as {shown}."
            return ids, Key("turbine_pattern", pattern, doubt=doubt)
    doubt = (
        "no column names the turbine, so every file of this source is taken for this one. "
        "With one file a turbine, use `turbine_pattern` instead."
    )
    return [stated or "T01"] * len(names), Key("turbine", stated or "T01", doubt=doubt)


def _patterns(names: list[str], spans: Sequence[Span], stated: str | None) -> Iterator[str]:
    if stated and (numbered := re.fullmatch(r"(\D+?)[\W_]*\d+", stated)):
        stem = r"[\W_]".join(map(re.escape, numbered[1].split()))
        yield rf"({stem}[\W_]?\d+)"
    if not any(re.search(r"\dT\d\d", name) for name in names):  # the T of an ISO stamp
        yield _TAG
    # Files that follow one another are parts of one turbine's history, whatever their names.
    known = [span for span in spans if span]
    if any(a[0] < b[1] and b[0] < a[1] for a, b in combinations(known[:200], 2)):
        yield from _first_difference(names)


def _first_difference(names: list[str]) -> Iterator[str]:
    """Yield a pattern for the first word, other than a date, in which the names differ."""
    pieces = [re.split(r"([^\w\0]+|_+)", _DATE.sub("\0", name)) for name in names]
    alike = takewhile(lambda words: len(set(words)) == 1, zip(*pieces, strict=False))
    before = [words[0] for words in alike]
    if len(before) % 2 or len(before) >= min(map(len, pieces)):
        return
    stem = ""
    is_numbered = all(own[len(before)].isdigit() for own in pieces)
    if is_numbered and before and not re.match(r"(?i)scada|data|export|\0", before[-2]):
        stem, before = "".join(before[-2:]), before[:-2]
    lead = _ANY_DATE.join(map(re.escape, "".join(before).split("\0")))
    yield rf"^{lead}({re.escape(stem)}[^\W_]+)"
