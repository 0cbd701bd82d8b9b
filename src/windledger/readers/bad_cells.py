"""Account for a file's bad cells: bound their list, and name a column that is mostly bad.

A few words throughout a column are a sensor that is out, which costs those cells and draws a
warning. Many different values mean a wrong column, unit or number format, and refuse the file. The
thresholds are judgements.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from windledger.errors import UnreadableFile
from windledger.readers.batch import BAD_CELLS, BAD_QUALITY, Batch
from windledger.readers.formats import size_limits

_FEW_WORDS = 20  # more kinds of bad value than this are not a historian's vocabulary
_COLUMNS_NAMED = 5
_PLAINLY_BAD = re.compile(r"\((bad|uncertain)", re.IGNORECASE)


def with_bad_cells_checked(batches: Iterable[Batch], needs_numbers: bool) -> Iterator[Batch]:
    """Yield a file's batches, the last with a count of the cells that were too many to list.

    With `needs_numbers`, a file that has bad cells and no good number is refused.
    """
    tally, last = _Tally(), None
    for last in batches:
        yield tally.add(last)
    if last and tally.bad:
        warnings = (*last.warnings, *tally.warnings(needs_numbers))
        records, unlisted = last.records.slice(0, 0), tally.unlisted()
        yield Batch(records, 0, notes=last.notes, bad_cells=unlisted, warnings=warnings)


class _Tally:
    def __init__(self) -> None:
        self.bad: Counter[str] = Counter()
        self._good: Counter[str] = Counter()
        self._first: dict[str, dict[str, str]] = {}
        self._words: dict[str, set[str]] = {}
        self._unlisted: list[pa.Table] = []

    def add(self, batch: Batch) -> Batch:
        """Count a batch's cells, and return it without those beyond the file's limit."""
        self._good.update(batch.numbers_read)
        if not len(cells := batch.bad_cells):
            return batch
        room = max(size_limits.LISTED_CELLS - self.bad.total(), 0)
        for cell in _by_column(cells, ["column_name"]).to_pylist():
            self.bad[cell["column_name"]] += cell["cell_count"]
            self._first.setdefault(cell["column_name"], cell)
        odd = cells.filter(pc.not_equal(cells["reason"], BAD_QUALITY))
        words = odd.group_by("column_name").aggregate([("value", "distinct")])
        for name, found in zip(words["column_name"], words["value_distinct"], strict=True):
            some = found.values.slice(0, _FEW_WORDS + 1).to_pylist()
            self._words.setdefault(name.as_py(), set()).update(some)
        self._unlisted.append(_by_column(cells.slice(room), ["column_name", "reason"]))
        return replace(batch, bad_cells=cells.slice(0, room))

    def unlisted(self) -> pa.Table:
        """Return one row for each column and reason, with its first cell that was not listed."""
        return _by_column(pa.concat_tables(self._unlisted), ["column_name", "reason"])

    def warnings(self, needs_numbers: bool) -> list[str]:
        """Return a sentence on each mostly bad column, or refuse the file."""
        mostly = [name for name, count in self.bad.most_common() if count > self._good[name]]
        is_empty = needs_numbers and not self._good.total()
        for name in mostly:
            is_known_out = _PLAINLY_BAD.search(self._first[name]["value"])
            if len(self._words.get(name, ())) > _FEW_WORDS or (is_empty and not is_known_out):
                raise UnreadableFile(self._describe(name))
        more = len(mostly) - _COLUMNS_NAMED
        rest = [f"{more:,} more of its columns are mostly bad cells."] if more > 0 else []
        return [*map(self._describe, mostly[:_COLUMNS_NAMED]), *rest]

    def _describe(self, name: str) -> str:
        first, share = self._first[name], self.bad[name] / (self.bad[name] + self._good[name])
        remedy = (
            "Check the column's name, its unit and `decimal`, or list the value under `missing`."
        )
        return (
            f"{share * 100:.0f} % of the values of '{name}' cannot be used, such as "
            f"'{first['value']}' on line {first['line']}: {first['reason']}."
            + ("" if first["reason"] == BAD_QUALITY else f" {remedy}")
        )


def _by_column(cells: pa.Table, keys: list[str]) -> pa.Table:
    """Return the first cell of each group, with the group's count of cells."""
    firsts = [name for name in BAD_CELLS.names if name not in (*keys, "cell_count")]
    sums = [*((name, "first") for name in firsts), ("cell_count", "sum")]
    groups = cells.group_by(keys, use_threads=False).aggregate(sums)
    names = [re.sub("_(first|sum)$", "", name) for name in groups.column_names]
    return groups.rename_columns(names).select(BAD_CELLS.names)
