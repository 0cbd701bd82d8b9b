"""Between the rows of a mast table and each sensor's series on the 10-minute grid."""

from datetime import datetime

import numpy as np
import pyarrow as pa

from windledger.quality.mast.levels import FLAGS, Series
from windledger.timegrid import INTERVAL, INTERVAL_US, to_microseconds
from windledger.warehouse.lake.rows import last_of_group, sort_keys, stable_order


def mast_series(rows: pa.Table, start: datetime, end: datetime) -> dict[str, list[Series]]:
    """Return the sensors of each mast that have a value in a period. Rows may carry a `flag`."""
    slots = (end - start) // INTERVAL
    slot = (rows["ts"].cast(pa.int64()).to_numpy() - to_microseconds(start)) // INTERVAL_US
    wanted = (slot >= 0) & (slot < slots) & rows["value"].is_valid().to_numpy()
    if not wanted.any():
        return {}
    rows, slot = rows.filter(wanted), slot[wanted]
    value, std, height = (rows[name].to_numpy() for name in ("value", "std", "height_m"))
    flag = np.zeros(len(rows), np.int8)
    if "flag" in rows.column_names:
        labels = rows["flag"].combine_chunks()
        codes = np.array([FLAGS.index(name) for name in labels.dictionary.to_pylist()], np.int8)
        flag = codes[labels.indices.to_numpy()]

    # A sensor that was moved to another height is another series.
    keys = [*sort_keys(rows, ("mast_id", "sensor", "signal")), np.rint(height * 100).astype(int)]
    order = stable_order(keys)
    ends = np.flatnonzero(last_of_group([key[order] for key in keys])) + 1
    masts: dict[str, list[Series]] = {}
    for chosen in np.split(order, ends[:-1]):
        mast, name, signal, height_m = (
            rows[column][chosen[0]].as_py()
            for column in ("mast_id", "sensor", "signal", "height_m")
        )
        empty = np.full(slots, np.nan)
        series = Series(name, signal, height_m, empty, empty.copy(), np.zeros(slots, np.int8))
        for grid, values in ((series.value, value), (series.std, std), (series.flag, flag)):
            grid[slot[chosen]] = values[chosen]
        masts.setdefault(mast, []).append(series)
    return masts
