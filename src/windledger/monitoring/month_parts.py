"""Split a month where a turbine changes type or retires, and join the parts' accounts again.

Within a part every turbine has one type, so the classifier and the account need know of no other.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.columns import label_codes
from windledger.quality.days import GridPeriod
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.monitoring import ACCOUNT_BY_BIN
from windledger.stats import ratio, run_bounds

_ONE_DAY = timedelta(days=1)
_BIN_MEANS = ("wind_speed_ms", "power_kw", "expected_power_kw")  # of a bin's normal records


def split_month(month: GridPeriod, turbines: Iterable[Turbine]) -> list[GridPeriod]:
    """Return the month's days in parts. A new one begins with a change, or after a retirement."""
    starts = set()
    for turbine in turbines:
        starts |= {change.start for change in turbine.changes}
        starts |= {turbine.retired + _ONE_DAY} if turbine.retired else set()
    inner = sorted(day for day in starts if month.first < day <= month.last)
    edges = pairwise([month.first, *inner, month.last + _ONE_DAY])
    return [replace(month, first=first, last=after - _ONE_DAY) for first, after in edges]


def join_parts(table: Table, parts: Sequence[pa.Table]) -> pa.Table:
    """Return a table's rows from consecutive parts of a month, by turbine and then by time."""
    rows = pa.concat_tables(parts).unify_dictionaries().combine_chunks()
    if not len(rows):
        return rows
    rows = rows.take(pc.sort_indices(rows["turbine_id"].cast(pa.string())))
    return _sum_bins(rows) if table is ACCOUNT_BY_BIN else rows


def _sum_bins(rows: pa.Table) -> pa.Table:
    turbine, _ = label_codes(rows["turbine_id"])
    place = np.cumsum(np.diff(turbine, prepend=-1) != 0)
    bins = rows["wind_bin_ms"].to_numpy()
    rows = rows.take(order := np.lexsort((bins, place)))
    first, _ = run_bounds(place[order], np.unique(bins, return_inverse=True)[1][order])
    joined, weight = rows.take(first), rows["normal_records"].to_numpy()
    for index, field in enumerate(rows.schema):
        if field.name in _BIN_MEANS:
            sums = np.add.reduceat(np.nan_to_num(rows[field.name].to_numpy()) * weight, first)
            values = ratio(sums, np.add.reduceat(weight, first).astype(float))
        elif field.name.endswith(("records", "_kwh")):
            values = np.add.reduceat(rows[field.name].to_numpy(), first)
        elif field.name == "month_start":
            values = joined[field.name].to_numpy().astype("M8[M]").astype("M8[D]")
        else:
            continue
        joined = joined.set_column(index, field, pa.array(values, field.type, from_pandas=True))
    return joined
