"""What masts, event logs and weather models say about each slot of the 10-minute grid.

Periods run from `start` up to `end`, both on the grid. Nothing about a local day depends on what
became known after it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.events_cover import EFFECTS, covered_share
from windledger.quality.mast.levels import Series
from windledger.quality.mast.profile import Conditions, hub_conditions
from windledger.schemas.config.weather import SITE
from windledger.schemas.tables.measurements import WEATHER
from windledger.schemas.tables.met import EVENT_MONTHS, MET_SENSORS
from windledger.tasks.context import Context
from windledger.tasks.states.mast_series import mast_series
from windledger.timegrid import (
    INTERVAL,
    INTERVAL_US,
    MICROSECOND,
    day_end,
    local_day,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import digest_of

__all__ = [
    "Air",
    "Conditions",
    "event_cover",
    "mast_conditions",
    "surroundings_digest",
    "weather_air",
]

_REACH = timedelta(hours=6)  # the longest step of a weather model that is bridged
_AIR_VARIABLES = (r"temperature_(\d+)m_c", r"pressure_surface_hpa()", r"humidity_(\d+)m_pct")


@dataclass(frozen=True)
class Air:
    """The air near the ground at the plant, by a weather model. NaN is unknown."""

    temperature_c: FloatArray
    pressure_hpa: FloatArray
    humidity_pct: FloatArray


def surroundings_digest(context: Context, start: datetime, end: datetime) -> str:
    """Return a digest of all that this module's other functions read for a period."""
    kinds = {source.kind for source in context.plant.sources}
    parts: list[object] = [
        context.lake.digest(table, _months(context, start, end))
        for kind, table in (("met", MET_SENSORS), ("events", EVENT_MONTHS))
        if kind in kinds
    ]
    if "events" in kinds:
        parts.append(min(context.as_of or end, end))
    if delays := _delays(context):
        horizon = _day_ends(context, start, end)[-1]
        held = context.measurements.digest(WEATHER, start - _REACH, horizon)
        parts += [list(delays.items()), held, min(context.as_of or horizon, horizon)]
    return digest_of(parts, context.plant.timezone)


def weather_air(context: Context, start: datetime, end: datetime) -> Air | None:
    """Return the air at the site, or None if no weather source has any for the period.

    Earlier sources of the config come first, and within one the latest run that was available.
    """
    if not (delays := _delays(context)):
        return None
    day_ends = _day_ends(context, start, end)
    rows = context.measurements.read(WEATHER, start - _REACH, day_ends[-1])
    rows = rows.filter(_holds(rows["point"], [SITE]) & rows["value"].is_valid().to_numpy())
    middles = (
        np.arange(to_microseconds(start), to_microseconds(end), INTERVAL_US) + INTERVAL_US // 2
    )
    limits = [to_microseconds(instant) for instant in day_ends]
    seen = to_microseconds(context.as_of or day_ends[-1])
    names = rows["variable"].combine_chunks().dictionary.to_pylist()
    found = np.full((len(_AIR_VARIABLES), len(middles)), np.nan)
    for values, pattern in zip(found, _AIR_VARIABLES, strict=True):
        matches = [match for name in names if (match := re.fullmatch(pattern, name))]
        for source, delay in delays.items():
            for match in sorted(matches, key=lambda match: int(match[1] or 0)):
                chosen = _holds(rows["source"], [source]) & _holds(rows["variable"], [match[0]])
                if chosen.any() and np.isnan(values).any():
                    known = _as_known(
                        rows.filter(chosen), delay // MICROSECOND, middles, limits, seen
                    )
                    np.copyto(values, known, where=np.isnan(values))
    return None if np.isnan(found).all() else Air(*found)


def mast_conditions(
    context: Context, start: datetime, end: datetime, hub_height_m: float | None
) -> dict[str, Conditions]:
    """Return what each mast's sound sensors give at a height, or else at its top anemometer."""
    if not any(source.kind == "met" for source in context.plant.sources):
        return {}
    rows = context.lake.read(MET_SENSORS, _months(context, start, end))
    return {
        mast: hub_conditions(sensors, hub_height_m or top_height(context, mast, sensors))
        for mast, sensors in mast_series(rows, start, end).items()
    }


def top_height(context: Context, mast: str, sensors: Sequence[Series]) -> float:
    """Return the height of a mast's top anemometer, whether or not it works just now."""
    configured = [
        sensor.height_m
        for source in context.plant.sources
        if source.kind == "met" and source.mast == mast
        for sensor in source.sensors.values()
        if sensor.signal == "wind_speed"
    ]
    return max(configured or [max(sensor.height_m, 1.0) for sensor in sensors])


def event_cover(
    context: Context, start: datetime, end: datetime, turbine_ids: Sequence[str]
) -> dict[str, FloatArray]:
    """Return the share of each (turbine, slot) under events, by their effect in `EFFECTS`.

    A kind that no event of the period has is left out.
    """
    if not any(source.kind == "events" for source in context.plant.sources):
        return {}
    months = _months(context, start, end)
    events = pa.concat_tables(_events_within(context, month) for month in months)
    names = pa.array(list(turbine_ids), pa.string())
    row = pc.index_in(events["turbine_id"], value_set=names).fill_null(-1).to_numpy().astype(int)
    plant_wide = events["turbine_id"].is_null().to_numpy()
    first, last = (events[name].to_numpy() - to_microseconds(start) for name in ("from", "to"))
    shape = len(names), (end - start) // INTERVAL
    cover = {}
    for effect in dict.fromkeys(EFFECTS.values()):
        chosen = _holds(events["category"], [name for name in EFFECTS if EFFECTS[name] == effect])
        own, common = np.flatnonzero(chosen & (row >= 0)), np.flatnonzero(chosen & plant_wide)
        if len(own) or len(common):
            taken = np.concatenate([own, np.repeat(common, len(names))])
            rows = np.concatenate([row[own], np.tile(np.arange(len(names)), len(common))])
            cover[effect] = covered_share(rows, first[taken], last[taken], shape, INTERVAL_US)
    return cover


def _events_within(context: Context, month: str) -> pa.Table:
    """Return a month's events cut to the month, since one that is open may end in the next."""
    columns = ["turbine_id", "category", "started_at", "ended_at"]
    events = context.lake.read(EVENT_MONTHS, [month], columns)
    first, last = map(to_microseconds, context.month_bounds(month))
    last = min(last, to_microseconds(context.as_of)) if context.as_of else last
    start, end = (events[name].cast(pa.int64()).fill_null(last).to_numpy() for name in columns[2:])
    times = {"from": np.maximum(start, first), "to": np.minimum(end, last)}
    return pa.table({name: events[name] for name in columns[:2]} | times)


def _as_known(
    rows: pa.Table, delay: int, middles: IntArray, day_ends: Sequence[int], seen: int
) -> FloatArray:
    """Interpolate one variable day by day, from what was known when each day ended."""
    valid, value = rows["ts"].cast(pa.int64()).to_numpy(), rows["value"].to_numpy()
    issued = rows["issued_at"].cast(pa.int64()).fill_null(-1).to_numpy()
    known_at = np.where(issued < 0, valid, issued + delay)
    order = np.lexsort((known_at, issued < 0, valid))
    valid, value, known_at = valid[order], value[order], known_at[order]
    reach, result = _REACH // MICROSECOND, np.full(len(middles), np.nan)
    edges = np.append(0, np.searchsorted(middles - INTERVAL_US // 2, day_ends))
    for first, last, day_end_at in zip(edges, edges[1:], day_ends, strict=False):
        near = np.arange(*np.searchsorted(valid, [middles[first] - reach, day_end_at]))
        near = near[known_at[near] <= min(day_end_at - 1, seen)]
        if len(near):
            best = near[np.append(np.diff(valid[near]) > 0, True)]
            result[first:last] = _bridge(valid[best], value[best], middles[first:last], reach)
    return result


def _bridge(times: IntArray, values: FloatArray, wanted: IntArray, reach: int) -> FloatArray:
    """Interpolate over steps up to `reach`, and hold a value that long where none follows."""
    before = np.searchsorted(times, wanted, side="right") - 1
    bridged = np.append(np.diff(times), reach + 1)[before] <= reach
    result = np.where(bridged, np.interp(wanted, times, values), values[before])
    return np.where((before >= 0) & (wanted - times[before] <= reach), result, np.nan)


def _holds(labels: pa.ChunkedArray, wanted: Sequence[str]) -> BoolArray:
    found: BoolArray = pc.is_in(labels, value_set=pa.array(wanted, pa.string())).to_numpy()
    return found


def _delays(context: Context) -> dict[str, timedelta]:
    sources = [source for source in context.plant.sources if source.kind == "weather"]
    return {source.name: timedelta(minutes=source.delay_minutes) for source in sources}


def _day_ends(context: Context, start: datetime, end: datetime) -> list[datetime]:
    zone = context.plant.timezone
    first, last = local_day(start, zone), local_day(end - MICROSECOND, zone)
    return [day_end(first + timedelta(days), zone) for days in range((last - first).days + 1)]


def _months(context: Context, start: datetime, end: datetime) -> list[str]:
    zone = context.plant.timezone
    return months_between(local_day(start, zone), local_day(end - MICROSECOND, zone))
