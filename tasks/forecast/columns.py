"""Between the lake's Arrow columns and the plain arrays that forecasting works on."""

from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import IntArray
from windledger.forecast.operation.schedule import seconds
from windledger.forecast.operation.targets import PlantHistory
from windledger.schemas.tables.base import Kind
from windledger.schemas.tables.forecast import FORECAST_TARGETS
from windledger.tasks.context import Context
from windledger.timegrid import local_day, months_between


def epoch_seconds(column: pa.ChunkedArray) -> IntArray:
    """Return stamps as seconds since 1970, with -1 for NULL."""
    values: IntArray = column.cast(pa.int64()).fill_null(-1).to_numpy() // 10**6
    return values


def times(epoch_s: IntArray) -> pa.Array:
    """Return seconds since 1970 as stamps, with NULL for -1."""
    return pa.array(epoch_s * 10**6, Kind.TIME.arrow, mask=epoch_s < 0)


def label_codes(column: pa.ChunkedArray) -> tuple[IntArray, list[str]]:
    """Return a label column without NULLs as codes and the text of each."""
    joined = column.combine_chunks()
    return joined.indices.to_numpy().astype("int64"), joined.dictionary.to_pylist()


def read_history(context: Context, start: datetime, end: datetime) -> PlantHistory:
    """Return the plant's summed records from `start` that were complete by `end`."""
    zone = context.plant.timezone
    months = months_between(local_day(start, zone), local_day(end - timedelta(seconds=1), zone))
    data = context.lake.read(FORECAST_TARGETS, months)
    data = data.filter(pc.field("ts") >= start)
    columns = {name: data[name].to_numpy() for name in data.column_names if name != "ts"}
    return PlantHistory(epoch_seconds(data["ts"]), columns).before(seconds(end))
