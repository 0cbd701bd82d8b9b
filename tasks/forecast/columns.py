"""Between the lake's Arrow columns and the plain arrays that forecasting works on."""

from datetime import datetime, timedelta

import pyarrow.compute as pc

from windledger.columns import epoch_seconds
from windledger.forecast.operation.targets import PlantHistory
from windledger.schemas.tables.forecast import FORECAST_TARGETS
from windledger.tasks.context import Context
from windledger.timegrid import local_day, months_between, to_seconds


def read_history(context: Context, start: datetime, end: datetime) -> PlantHistory:
    """Return the plant's summed records from `start` that were complete by `end`."""
    zone = context.plant.timezone
    months = months_between(local_day(start, zone), local_day(end - timedelta(seconds=1), zone))
    data = context.lake.read(FORECAST_TARGETS, months)
    data = data.filter(pc.field("ts") >= start)
    columns = {name: data[name].to_numpy() for name in data.column_names if name != "ts"}
    return PlantHistory(epoch_seconds(data["ts"]), columns).before(to_seconds(end))
