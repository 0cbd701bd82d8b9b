"""Reduce each long reanalysis to monthly wind, and read that for the analyses."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.analysis.reanalysis import MonthlyWind, UnusableReanalysis, monthly_wind
from windledger.analysis.windiness import MIN_YEARS, month_number
from windledger.schemas.names import SITE
from windledger.schemas.tables.measurements import REANALYSIS, WEATHER
from windledger.schemas.tables.windiness import REANALYSIS_MONTHLY
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import INTERVAL, local_day, month_bounds, month_of
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.measurements import Measurements

_COLUMNS = ["source", "variable", "ts", "value"]
_USUAL_HUB_HEIGHT_M = 100.0
_LONG = timedelta(days=365 * MIN_YEARS - 31)
_UNDER_A_MONTH = timedelta(days=27)


def whole_months(context: Context) -> list[str]:
    """Return the plant's months that its records have reached the end of."""
    if not (months := context.months()):
        return []
    end = max(last for _, last in context.scada_spans().values()) + INTERVAL
    return months if end >= context.month_bounds(months[-1])[1] else months[:-1]


def monthly_winds(context: Context) -> dict[str, MonthlyWind]:
    """Return what this step stored, by reanalysis."""
    rows = context.lake.read(REANALYSIS_MONTHLY)
    names, wind = np.array(rows["reanalysis"].to_pylist()), rows["wind_speed_ms"].to_numpy()
    months = rows["month"].to_numpy().astype("M8[M]").astype(np.int64)
    return {str(n): MonthlyWind(months[names == n], wind[names == n]) for n in np.unique(names)}


def _sources(context: Context) -> tuple[list[str], list[str]]:
    """Return the names of the reanalysis sources, and of the weather sources that are as long."""
    sources = context.plant.sources
    own = {source.name for source in sources if source.kind == "reanalysis"}
    weather = {source.name for source in sources if source.kind == "weather"} - own
    spans = context.measurements.spans(WEATHER) if weather else {}
    long = [name for name, (first, last) in spans.items() if last - first >= _LONG]
    return sorted(own), sorted(weather.intersection(long))


def _hub_height_m(context: Context) -> float:
    heights = [spec.hub_height_m for spec in context.plant.turbine_types.values()]
    return max(filter(None, heights), default=_USUAL_HUB_HEIGHT_M)


def _weather_end(context: Context, names: list[str]) -> datetime:
    """Return the end of the weather's last whole month, so that it is reread but once a month."""
    stored, ends = Measurements(context.lake), []
    spans = stored.spans(WEATHER)
    for name in names:
        last = spans[name][1]
        before = stored.read(WEATHER, last - _UNDER_A_MONTH, last)
        is_monthly = not len(before.filter(pc.field("source") == name))
        # A month is over on its last day, or with its own mean.
        month = month_of(local_day(last + timedelta(days=1), context.plant.timezone))
        ends.append(context.month_bounds(month)[is_monthly])
    return max(ends)


def _given_as_speeds(context: Context) -> list[str]:
    """Return the weather sources whose stored vectors are made of speeds and directions."""
    sources = [source for source in context.plant.sources if source.kind == "weather"]
    vectors = {s.name for s in sources if not s.columns or any(k[:2] == "u_" for k in s.columns)}
    return sorted({source.name for source in sources} - vectors)


def _first_unknown(context: Context) -> float:
    """Return the number of the month of `as_of`, from which on no wind is known yet."""
    day = context.as_of and local_day(context.as_of, context.plant.timezone)
    return month_number(month_of(day)) if day else np.inf


def _plan(context: Context) -> list[Job]:
    own, weather = _sources(context)
    if not (own or weather):
        context.lake.prune(REANALYSIS_MONTHLY, [])
        return []
    wanted = fingerprint(
        (own, weather, str(_first_unknown(context)), context.plant.timezone),
        (_hub_height_m(context), context.lake.digest(REANALYSIS), _given_as_speeds(context)),
        weather and Measurements(context.lake).digest(WEATHER, end=_weather_end(context, weather)),
    )
    return [] if context.lake.is_fresh(REANALYSIS_MONTHLY, wanted) else [Job("months", wanted)]


def _rows(context: Context) -> Iterator[tuple[str, pa.Table]]:
    (own, weather), stored = _sources(context), Measurements(context.lake)
    pieces = [stored.read(REANALYSIS).select(_COLUMNS)]
    is_past_weather = pc.field("issued_at").is_null() & (pc.field("point") == SITE)
    if weather:
        end = _weather_end(context, weather)
        for start, after in (month_bounds(m, "UTC") for m in context.lake.months(WEATHER)):
            rows = stored.read(WEATHER, start, min(after, end))
            rows = rows.filter(is_past_weather & pc.field("source").isin(weather))
            pieces.append(rows.select(_COLUMNS))
    for name in (*own, *weather):
        rows = pa.concat_tables(pieces[:1] if name in own else pieces[1:])
        if len(rows := rows.filter(pc.field("source") == name)):
            yield name, rows.unify_dictionaries()


def _build(context: Context, job: Job) -> Outcome:
    found, notes = [REANALYSIS_MONTHLY.schema.empty_table()], []
    zone, speeds = context.plant.timezone, _given_as_speeds(context)
    for name, rows in _rows(context):
        try:
            wind = monthly_wind(rows, zone, _hub_height_m(context), name in speeds)
        except UnusableReanalysis as why:
            notes.append(f"'{name}' cannot serve as a long reanalysis: {why}.")
            continue
        past = wind.months < _first_unknown(context)
        months = wind.months[past].astype("M8[M]").astype("M8[D]")
        columns = [[name] * len(months), months, wind.wind_ms[past]]
        found.append(pa.table(columns, schema=REANALYSIS_MONTHLY.schema))
    rows, why_not = pa.concat_tables(found), {"unusable": notes}
    context.lake.write(REANALYSIS_MONTHLY, rows, job.fingerprint, notes=why_not)
    return Outcome(tuple(notes))


STEP = Step(
    "average-reanalysis",
    _plan,
    _build,
    reads=(WEATHER, REANALYSIS),
    writes=(REANALYSIS_MONTHLY,),
)
