"""The targets step: small monthly summaries, so that forecasting never rereads every record."""

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_seconds, label_codes, seconds_column
from windledger.forecast.operation.targets import PlantRecords, daily_stops, plant_sums
from windledger.quality.states.flags import STATES, State, has_label
from windledger.schemas.config.weather import SITE
from windledger.schemas.tables.forecast import (
    FORECAST_STOPS,
    FORECAST_TARGETS,
    ISSUED_FORECASTS,
    WEATHER_RUNS,
)
from windledger.schemas.tables.measurements import SCADA, WEATHER
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.forecast.setup import weather_sources
from windledger.tasks.step import Job, Step
from windledger.timegrid import (
    INTERVAL_S,
    add_months,
    day_start,
    first_day,
    from_seconds,
    month_bounds,
    to_seconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.measurements import Measurements

_SIGNALS = ("power_kw", "expected_power_kw", "wind_speed_ms", "wind_used_ms", "wind_direction_deg")


def _is_wanted(context: Context) -> bool:
    lake, sources = context.lake, weather_sources(context)
    stamps = (lake.metadata(WEATHER, month) for month in lake.months(WEATHER))
    return (
        bool(lake.months(ISSUED_FORECASTS))
        or any(source.reanalysis_as_forecast for source in sources)
        or bool(sources and any(stamp and stamp.notes["issued"] for stamp in stamps))
    )


def _plan(context: Context) -> list[Job]:
    if not _is_wanted(context):
        return []
    lake, jobs = context.lake, []
    for month in lake.months(WEATHER):
        mark = fingerprint(lake.digest(WEATHER, [month]))
        if not lake.is_fresh(WEATHER_RUNS, mark, month):
            jobs.append(Job(f"weather {month}", mark, month, WEATHER_RUNS.name))
    ratings = {name: turbine.spec.rated_power_kw for name, turbine in context.turbines.items()}
    for month in context.months():
        mark = fingerprint(lake.digest(SCADA_10MIN, [month]), ratings, context.plant.timezone)
        if not all(lake.is_fresh(t, mark, month) for t in (FORECAST_TARGETS, FORECAST_STOPS)):
            jobs.append(Job(month, mark, month))
    return jobs


def _build(context: Context, job: Job) -> None:
    assert job.month
    build = _index_weather if job.part == WEATHER_RUNS.name else _sum_records
    build(context, job.month, job.fingerprint)


def _finish(context: Context) -> None:
    lake, wanted = context.lake, _is_wanted(context)
    lake.prune_months(WEATHER_RUNS, lake.months(WEATHER) if wanted else [])
    for table in (FORECAST_TARGETS, FORECAST_STOPS):
        lake.prune_months(table, context.months() if wanted else [])


def _index_weather(context: Context, month: str, mark: str) -> None:
    # It covers every run, whatever `as_of` is, so that a replay does not rebuild it.
    data = Measurements(context.lake).read(WEATHER, *month_bounds(month, "UTC"), columns=())
    codes, names = label_codes(data["source"])
    issued, valid = epoch_seconds(data["issued_at"]), epoch_seconds(data["ts"])
    is_wind = has_label(data["point"], SITE) & _is_wind(data["variable"])
    rows, notes = [], {}
    for code in np.unique(codes):
        runs, loose = issued[(codes == code) & (issued >= 0)], valid[(codes == code) & (issued < 0)]
        spans = {
            kind: [int(stamps.min()), int(stamps.max())]
            for kind, stamps in (("runs", runs), ("reanalysis", loose))
            if len(stamps)
        }
        notes[names[code]] = {**spans, "has_wind": bool(is_wind[codes == code].any())}
        rows += [
            {
                "source": names[code],
                "kind": kind,
                "first_at": from_seconds(a),
                "last_at": from_seconds(b),
            }
            for kind, (a, b) in spans.items()
        ]
    table = pa.Table.from_pylist(rows, WEATHER_RUNS.schema)
    context.lake.write(WEATHER_RUNS, table, mark, month, notes=notes)


def _is_wind(variable: pa.ChunkedArray) -> BoolArray:
    codes, names = label_codes(variable)
    return np.array([name.startswith("u_") for name in names], bool)[codes]


def _sum_records(context: Context, month: str, mark: str) -> None:
    start, end = (to_seconds(edge) for edge in context.month_bounds(month))
    slots = np.arange(-(-start // INTERVAL_S) * INTERVAL_S, end, INTERVAL_S)
    records, turbine = _read_records(context, month, int(slots[0]))
    count = (first_day(add_months(month, 1)) - first_day(month)).days
    days = [first_day(month) + timedelta(days=number) for number in range(count)]
    midnights: list[datetime] = [day_start(day, context.plant.timezone) for day in days]
    day_of = np.searchsorted([to_seconds(midnight) for midnight in midnights], slots, "right") - 1

    sums = plant_sums(records, len(slots))
    running = np.bincount(day_of[sums["running_kw"] > 0], minlength=count)
    context.lake.write(
        FORECAST_TARGETS,
        {"ts": seconds_column(slots), **sums},
        mark,
        month,
        notes={"running_records": running.tolist()},
    )

    names = list(context.turbines)
    group = turbine * count + day_of[records.slot]
    first, stopped_h = daily_stops(records, group, len(names) * count)
    stops = {
        "turbine_id": np.repeat(names, count),
        "day": days * len(names),
        "produced_at": seconds_column(np.where(first < 0, -1, slots[first] + INTERVAL_S)),
        "stopped_h": stopped_h,
    }
    context.lake.write(FORECAST_STOPS, stops, mark, month)


def _read_records(context: Context, month: str, origin: int) -> tuple[PlantRecords, IntArray]:
    names = ["turbine_id", "ts", "state", "flags", *_SIGNALS]
    data = context.lake.read(SCADA_10MIN, [month], names)

    def numbered(column: str, order: list[str]) -> IntArray:
        codes, labels = label_codes(data[column])
        place = {label: number for number, label in enumerate(order)}
        return np.array([place.get(label, 0) for label in labels], np.int64)[codes]

    def signal(name: str, *unless: str) -> FloatArray:
        values: FloatArray = data[name].to_numpy()
        return np.where(has_label(data["flags"], *unless), np.nan, values) if unless else values

    turbine = numbered("turbine_id", list(context.turbines))
    ratings = np.array([each.spec.rated_power_kw for each in context.turbines.values()])
    state = numbered("state", list(STATES)).astype(np.int8)
    records = PlantRecords(
        slot=(epoch_seconds(data["ts"]) - origin) // INTERVAL_S,
        rated_kw=ratings[turbine],
        power_kw=signal("power_kw"),
        expected_kw=signal("expected_power_kw"),
        nacelle_wind_ms=signal("wind_speed_ms"),
        wind_ms=np.where(state == State.ICING, np.nan, signal("wind_used_ms")),
        direction_deg=signal(
            "wind_direction_deg", "wind_direction_out_of_range", "wind_direction_stuck"
        ),
        state=state,
        is_credible=~has_label(data["flags"], "power_out_of_range", "power_stuck"),
    )
    return records, turbine


STEP = Step(
    "aggregate-forecast-inputs",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        WEATHER,
        SCADA_10MIN,
    ),
    consults=(ISSUED_FORECASTS,),
    writes=(
        WEATHER_RUNS,
        FORECAST_TARGETS,
        FORECAST_STOPS,
    ),
)
