"""The suspect periods, for the steps that must leave their values out."""

from datetime import datetime
from functools import lru_cache
from pathlib import Path

import pyarrow as pa

from windledger.quality.credibility.periods import (
    OPEN,
    Channel,
    Exclusion,
    clipped,
    credible_weather,
)
from windledger.schemas.tables.credibility import SUSPECT_PERIODS
from windledger.schemas.tables.measurements import WEATHER
from windledger.tasks.context import Context
from windledger.timegrid import DAY_US, to_microseconds
from windledger.warehouse.lake.store import PlantLake

_LONGEST_RUN_US = 16 * DAY_US  # the horizon of GFS, by which a run precedes its values


def exclusions(context: Context, start: datetime, end: datetime, *kinds: str) -> list[Exclusion]:
    """Return what is not credible from `start` up to `end`, in some kinds of source."""
    lake = context.lake
    if not (metadata := lake.metadata(SUSPECT_PERIODS)) or not metadata.rows:
        return []
    own = [e for e in _read(lake.root, lake.plant_id, metadata.digest) if e.channel.kind in kinds]
    earlier = _LONGEST_RUN_US if "weather" in kinds else 0
    return clipped(own, to_microseconds(start) - earlier, to_microseconds(end))


def read_credible_weather(context: Context, start: datetime, end: datetime) -> pa.Table:
    """Return the weather that is valid from `start` up to `end`, without what is not credible."""
    rows = context.measurements.read(WEATHER, start, end)
    return credible_weather(exclusions(context, start, end, "weather"), rows)


@lru_cache(maxsize=4)
def _read(root: Path, plant_id: str, _digest: str) -> list[Exclusion]:
    """Read the table once for each content, since a plan asks about every month."""
    return [
        Exclusion(
            Channel(row["source_kind"], row["source_id"], row["signal"], row["sensor"]),
            to_microseconds(row["started_at"]),
            to_microseconds(row["ended_at"]) if row["ended_at"] else OPEN,
            row["expectation"] == "clock_z_score",
        )
        for row in PlantLake(root, plant_id).read(SUSPECT_PERIODS).to_pylist()
    ]
