"""The met step: flag the masts' sensors, carry them to hub height, and sort out events."""

from dataclasses import asdict
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray
from windledger.physics import DEFAULT_HUMIDITY_PCT, air_density, standard_pressure
from windledger.quality.mast.flags import LOOKBACK_DAYS, flag_sensors
from windledger.quality.mast.levels import FLAGS, Series, height_rows
from windledger.quality.mast.profile import hub_conditions
from windledger.schemas.config.met import MetSource
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.measurements import EVENTS, MET, SCADA
from windledger.schemas.tables.met import EVENT_MONTHS, MET_10MIN, MET_HUB, MET_SENSORS
from windledger.tasks.context import Context
from windledger.tasks.states.mast_series import mast_series
from windledger.tasks.states.met_events import build_event_months, event_months
from windledger.tasks.states.surroundings import top_height
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import (
    INTERVAL,
    INTERVAL_US,
    add_months,
    day_start,
    first_day,
    local_day,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import conform

_MAST_TABLES = (MET_SENSORS, MET_10MIN, MET_HUB)
_LOOKBACK = timedelta(days=LOOKBACK_DAYS, hours=3)  # the range check looks three hours further


def plan(context: Context) -> list[Job]:
    """List the masts' stale months, and one job for the event logs if any of their months is."""
    lake, jobs = context.lake, []
    sensors = [(source.mast, source.sensors) for source in _masts(context)]
    for month in _mast_months(context):
        start, end = _day_starts(context, month)[0], context.month_bounds(month)[1]
        held = context.measurements.digest(MET, start - _LOOKBACK, end)
        stamp = fingerprint(
            held, start, end, sensors, _hub_heights(context), context.plant.elevation_m
        )
        if not all(lake.is_fresh(table, stamp, month) for table in _MAST_TABLES):
            jobs.append(Job(f"masts {month}", stamp, month))
    months = event_months(context)
    if not all(lake.is_fresh(EVENT_MONTHS, stamp, month) for month, stamp in months.items()):
        jobs.append(Job("events"))
    return jobs


def build(context: Context, job: Job) -> Outcome | None:
    """Write one month of the masts, or the stale months of the event logs."""
    if job.month is None:
        build_event_months(context)
        return None
    days = _day_starts(context, job.month)
    origin, end = days[0] - _LOOKBACK, days[-1]
    edges = [(day - origin) // INTERVAL for day in days]
    stamps = np.arange(to_microseconds(origin), to_microseconds(end), INTERVAL_US)
    pieces: dict[Table, list[pa.Table]] = {table: [] for table in _MAST_TABLES}

    def add(table: Table, same: dict[str, object], held: BoolArray, **columns: object) -> None:
        slots = np.flatnonzero(held[edges[0] :]) + edges[0]
        data = pa.table({"ts": stamps} | columns).take(slots)
        for name, value in same.items():
            data = data.append_column(name, pa.repeat(value, len(slots)))
        pieces[table].append(conform(table, data))

    rows = context.measurements.read(MET, origin, end)
    for mast, measured in mast_series(rows, origin, end).items():
        if not (sources := [source for source in _masts(context) if source.mast == mast]):
            continue
        heated = {name for s in sources for name, sensor in s.sensors.items() if sensor.heated}
        sensors = flag_sensors(measured, edges, heated)
        for s in sensors:
            same = {"mast_id": mast, "sensor": s.name, "signal": s.signal, "height_m": s.height_m}
            flag = pa.array(FLAGS).take(s.flag)
            add(MET_SENSORS, same, ~np.isnan(s.value), value=s.value, std=s.std, flag=flag)
        for height_m, held, columns in height_rows(sensors):
            add(MET_10MIN, {"mast_id": mast, "height_m": height_m}, held, **columns)
        for height_m in _hub_heights(context) or [top_height(context, mast, sensors)]:
            hub = _at_hub(context, sensors, height_m)
            held = ~np.isnan(np.array(list(hub.values()))).all(axis=0)
            add(MET_HUB, {"mast_id": mast, "height_m": height_m}, held, **hub)
    for table, parts in pieces.items():
        data = pa.concat_tables(parts or [table.schema.empty_table()])
        context.lake.write(table, data, job.fingerprint, job.month)
    return None


def finish(context: Context) -> Outcome | None:
    """Drop the months that no longer have measurements behind them."""
    months = _mast_months(context)
    for table in _MAST_TABLES:
        context.lake.prune_months(table, months)
    context.lake.prune_months(EVENT_MONTHS, event_months(context))
    return None


def _at_hub(context: Context, sensors: list[Series], height_m: float) -> dict[str, FloatArray]:
    hub, elevation_m = hub_conditions(sensors, height_m), context.plant.elevation_m
    pressure = hub.pressure_hpa
    if elevation_m is not None:
        pressure = np.where(np.isnan(pressure), standard_pressure(elevation_m + height_m), pressure)
    humidity = np.nan_to_num(np.minimum(hub.humidity_pct, 100), nan=DEFAULT_HUMIDITY_PCT)
    return asdict(hub) | {"air_density_kgm3": air_density(hub.temperature_c, pressure, humidity)}


def _masts(context: Context) -> list[MetSource]:
    return [source for source in context.plant.sources if source.kind == "met"]


def _hub_heights(context: Context) -> list[float]:
    heights = {turbine.spec.hub_height_m for turbine in context.turbines.values()}
    return sorted(height for height in heights if height)


def _mast_months(context: Context) -> list[str]:
    if not _masts(context) or not (span := context.measurements.span(MET)):
        return []
    return months_between(*(local_day(instant, context.plant.timezone) for instant in span))


def _day_starts(context: Context, month: str) -> list[datetime]:
    """Return the first stamp of each day of a month, and of the day after."""
    first, after = first_day(month), first_day(add_months(month, 1))
    days = (first + timedelta(days=count) for count in range((after - first).days + 1))
    starts = (day_start(day, context.plant.timezone) for day in days)
    return [
        start + timedelta(microseconds=-to_microseconds(start) % INTERVAL_US) for start in starts
    ]


STEP = Step(
    "masts-and-events",
    plan,
    build,
    finish,
    reads=(
        SCADA,
        MET,
        EVENTS,
    ),
    writes=(
        *_MAST_TABLES,
        EVENT_MONTHS,
    ),
)
