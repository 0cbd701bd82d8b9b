"""Read what states depend on: SCADA, masts, event logs and weather. Digest it for the plans.

Periods run from `start` up to `end`, both on the 10-minute grid.
"""

from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.quality.air import (
    LONGEST_WEATHER_STEP,
    Signals,
    SiteWeather,
)
from windledger.quality.credibility.periods import excluded_slots
from windledger.quality.days import GridPeriod, slot_times
from windledger.quality.events import clip_events, event_cover
from windledger.quality.mast.profile import hub_conditions, top_height
from windledger.quality.mast.series import mast_series
from windledger.quality.records import (
    NEIGHBOUR_SIGNALS,
    SIGNALS,
    PlantSignals,
    ScadaSeries,
    scada_series,
)
from windledger.quality.states.overrides import override_cover
from windledger.quality.substitutes import Anemometer
from windledger.schemas.config.met import MetSource
from windledger.schemas.tables.credibility import SUSPECT_PERIODS
from windledger.schemas.tables.directions import DIRECTION_CORRECTIONS
from windledger.schemas.tables.losses import WIND_TRANSFERS
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.schemas.tables.met import EVENT_MONTHS, MET_SENSORS
from windledger.schemas.tables.overrides import OVERRIDES
from windledger.tasks.context import Context
from windledger.tasks.exclusions import exclusions, read_credible_weather
from windledger.tasks.states.neighbours import later_neighbours, neighbours
from windledger.tasks.states.overrides import overrides_within
from windledger.timegrid import (
    INTERVAL,
    MICROSECOND,
    day_end,
    local_day,
    month_bounds,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import digest_of

SIGNAL_TABLES = (SCADA, WEATHER, MET_SENSORS, EVENT_MONTHS, SUSPECT_PERIODS)
INPUT_TABLES = (*SIGNAL_TABLES, WIND_TRANSFERS, DIRECTION_CORRECTIONS, OVERRIDES)


def settings_digest(context: Context) -> str:
    """Return a digest of the settings that states depend on, the choice of neighbours included."""
    near = neighbours(context, context.turbines), later_neighbours(context)
    return digest_of(config_digest(context), *near)


def config_digest(context: Context) -> str:
    """Return a digest of those settings that the config gives."""
    turbines, plant = context.turbines.values(), context.plant
    specs = {id(turbine.spec): turbine.spec for turbine in turbines}
    dumps = {key: spec.model_dump(exclude={"curve", "power_curve"}) for key, spec in specs.items()}
    fleet = [{**vars(turbine), "spec": dumps[id(turbine.spec)]} for turbine in turbines]
    return digest_of(fleet, plant.monitoring, plant.timezone, plant.elevation_m)


def signals_digest(context: Context, period: GridPeriod) -> str:
    """Return a digest of the data that `read_signals` reads."""
    stored = context.lake.metadata(DIRECTION_CORRECTIONS)
    changes = stored.notes["changes"] if stored else []
    known = [digest for day, digest in changes if day <= period.last.isoformat()]
    overrides = overrides_within(context, *period.bounds)
    return digest_of(measured_digest(context, period), known, overrides)


def measured_digest(context: Context, period: GridPeriod) -> str:
    """Return a digest of the `SIGNAL_TABLES` in a period."""
    (start, end), kinds = period.bounds, {source.kind for source in context.plant.sources}
    parts: list[object] = [period, context.measurements.digest(SCADA, start, end)]
    parts.append(exclusions(context, start, end, "scada"))
    if "met" in kinds:
        parts.append(context.lake.digest(MET_SENSORS, _months(context, start, end)))
    if "events" in kinds:
        events = context.lake.digest(EVENT_MONTHS, _months(context, start, end))
        parts += [events, min(context.as_of or end, end)]
    if delays := _weather_delays(context):
        horizon = day_end(period.last, period.timezone)
        weather = context.measurements.digest(WEATHER, start - LONGEST_WEATHER_STEP, horizon)
        parts.append(exclusions(context, start - LONGEST_WEATHER_STEP, horizon, "weather"))
        parts += [list(delays.items()), weather, min(context.as_of or horizon, horizon)]
    return digest_of(parts)


def read_signals(
    context: Context, period: GridPeriod, names: Sequence[str], day: date | None = None
) -> PlantSignals:
    """Return the signals of some turbines, with those of their neighbours, masts and weather.

    Each turbine is taken as the type that it is on `day`, by default the period's last.
    """
    turbines = context.turbines_on(day or period.last)
    near = neighbours(context, names, day or period.last)
    others = sorted({other for name in names for other in near[name]} - set(names))
    if len(others) <= len(names) // 2:  # they mostly share the files' row groups
        scada = read_scada(context, period, [*names, *others], SIGNALS)
    else:
        scada = read_scada(context, period, names, SIGNALS)
        scada |= read_scada(context, period, others, NEIGHBOUR_SIGNALS)
    heights = {turbines[name].spec.hub_height_m for name in names}
    cover = read_event_cover(context, *period.bounds, names)
    overrides = overrides_within(context, *period.bounds)
    return PlantSignals(
        period,
        turbines,
        {name: near[name] for name in names},
        scada,
        {name: {kind: cover[kind][row] for kind in cover} for row, name in enumerate(names)},
        {height: read_masts(context, *period.bounds, height) for height in heights},
        read_weather_air(context, *period.bounds),
        context.plant.elevation_m,
        read_direction_offsets(context, names),
        {name: override_cover(overrides[name], period) for name in names if name in overrides},
    )


def read_direction_offsets(
    context: Context, names: Sequence[str]
) -> dict[str, list[tuple[int, float]]]:
    """Return each turbine's offsets in degrees, with the microsecond from which each applies."""
    found: dict[str, list[tuple[int, float]]] = {name: [] for name in names}
    for row in context.lake.read(DIRECTION_CORRECTIONS, turbines=names).to_pylist():
        found[row["turbine_id"]].append((to_microseconds(row["ts"]), row["offset_deg"]))
    return found


def read_scada(
    context: Context, period: GridPeriod, names: Sequence[str], signals: Sequence[str]
) -> dict[str, ScadaSeries]:
    """Return some signals of some turbines on the grid, with suspect values withheld."""
    (start, end), some = period.bounds, names if len(names) < len(context.turbines) else None
    # Reading one partition at a time spares a sort, and all but one month's memory.
    months = [month_bounds(month, "UTC") for month in months_between(start.date(), end.date())]
    batches = (
        context.measurements.read(SCADA, max(first, start), min(after, end), signals, some)
        for first, after in months
    )
    used = (_in_use(context, batch) for batch in batches)
    series = scada_series(used, names, period, context.plant.monitoring.status)
    suspect = excluded_slots(exclusions(context, start, end, "scada"), slot_times(start, end))
    return {name: each.without(suspect.get(name, {})) for name, each in series.items()}


def _in_use(context: Context, rows: pa.Table) -> pa.Table:
    """Return SCADA rows without the stray ones, and those of turbines that are out of service."""
    spans, (codes, names) = context.scada_spans(), label_codes(rows["turbine_id"])
    times, zone = epoch_microseconds(rows["ts"]), context.plant.timezone
    firsts = [to_microseconds(spans[name][0]) if name in spans else 2**62 for name in names]
    used = times >= np.array(firsts, np.int64)[codes]
    for code, name in enumerate(names):
        if name in spans and context.turbines[name].retired:
            used &= (codes != code) | context.turbines[name].serves_at(times, zone)
    return rows if used.all() else rows.filter(used)


def read_masts(
    context: Context, start: datetime, end: datetime, hub_height_m: float | None
) -> dict[str, Signals]:
    """Return each mast's conditions at a height, or else at its top anemometer."""
    if not (sources := mast_sources(context)):
        return {}
    rows = context.lake.read(MET_SENSORS, _months(context, start, end))
    return {
        mast: hub_conditions(sensors, hub_height_m or top_height(sources, mast, sensors))
        for mast, sensors in mast_series(rows, start, end).items()
    }


def read_event_cover(
    context: Context, start: datetime, end: datetime, names: Sequence[str]
) -> Signals:
    """Return the share of each (turbine, slot) under events, by their effect."""
    if not any(source.kind == "events" for source in context.plant.sources):
        return {}
    columns, pieces = ["turbine_id", "category", "started_at", "ended_at"], []
    for month in _months(context, start, end):
        # Each month speaks only for itself, since an event that is open may end in the next.
        first, after = context.month_bounds(month)
        events = context.lake.read(EVENT_MONTHS, [month], columns)
        pieces.append(clip_events(events, first, min(context.as_of or after, after)))
    return event_cover(pa.concat_tables(pieces), names, start, end)


def read_weather_air(context: Context, start: datetime, end: datetime) -> Signals:
    """Return the air near the ground by the weather sources, or nothing if the plant has none."""
    return _read_weather(context, start, end, SiteWeather.air)


def read_weather_vector(context: Context, period: GridPeriod) -> Signals:
    """Return the weather's `u_ms` and `v_ms` near hub height, or nothing if the plant has none."""
    return _read_weather(context, *period.bounds, SiteWeather.wind_vector)


def read_site_winds(context: Context, period: GridPeriod) -> dict[Anemometer, FloatArray]:
    """Return the wind speed at the top of each mast, and at each level of each weather source."""
    masts = read_masts(context, *period.bounds, None)
    weather = _read_weather(context, *period.bounds, SiteWeather.wind_speeds)
    winds = {("mast", name): signals["wind_speed_ms"] for name, signals in masts.items()}
    return winds | {("weather", name): wind for name, wind in weather.items()}


def _read_weather(
    context: Context, start: datetime, end: datetime, on_grid: Callable[[SiteWeather], Signals]
) -> Signals:
    if not (delays := _weather_delays(context)):
        return {}
    zone = context.plant.timezone
    days = GridPeriod(local_day(start, zone), local_day(end - INTERVAL, zone), zone)
    day_ends = [day_end(day, zone) for day in days.dates]
    rows = read_credible_weather(context, start - LONGEST_WEATHER_STEP, day_ends[-1])
    return on_grid(SiteWeather(rows, delays, slot_times(start, end), day_ends, context.as_of))


def mast_sources(context: Context) -> list[MetSource]:
    """Return the plant's sources of mast data."""
    return [source for source in context.plant.sources if source.kind == "met"]


def _weather_delays(context: Context) -> dict[str, timedelta]:
    sources = [source for source in context.plant.sources if source.kind == "weather"]
    return {source.name: timedelta(minutes=source.delay_minutes) for source in sources}


def _months(context: Context, start: datetime, end: datetime) -> list[str]:
    zone = context.plant.timezone
    return months_between(local_day(start, zone), local_day(end - MICROSECOND, zone))
