"""Read a column that dates its rows by month, as monthly statements and means do."""

import numpy as np

from windledger.arrays import IntArray
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows
from windledger.readers.time.months import parse_month
from windledger.readers.time.timestamps import UNREADABLE
from windledger.timegrid import DAY_US, first_day, to_day_number


def names_months(table: InputTable, column: str) -> bool:
    """Tell whether a column's first cells are mostly months, such as `2025-03`."""
    at = table.columns.index(column if column in table.columns else table.find(column))
    cells = [row[at] for row in table.sample if len(row) > at and row[at]]
    return sum(bool(parse_month(cell)) for cell in cells) * 2 > len(cells)


def month_starts(rows: ParsedRows, column: str) -> IntArray:
    """Return the first midnight of each row's month, from a column that was read as text."""
    months = map(parse_month, rows.text(column).dictionary.to_pylist())
    starts = [to_day_number(first_day(m)) * DAY_US if m else UNREADABLE for m in months]
    return np.asarray(np.array([*starts, UNREADABLE])[rows.codes(column)])
