"""What the forecasting steps share: the weather sources, the current time, and the readers."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial

from windledger import clock
from windledger.errors import UnreadableFile, UsageError
from windledger.forecast.operation.outages import Outage
from windledger.forecast.operation.point_in_time import PointInTimeData
from windledger.forecast.operation.weather_runs import WeatherFeed
from windledger.schemas.config.forecast import Product
from windledger.schemas.config.weather import WeatherSource
from windledger.schemas.fleet import ids_by_name
from windledger.schemas.tables.forecast import FORECAST_STOPS, FORECAST_TARGETS, WEATHER_RUNS
from windledger.tasks.context import Context
from windledger.tasks.exclusions import read_credible_weather
from windledger.timegrid import INTERVAL, from_seconds, local_day

_DORMANT_AFTER = timedelta(days=14)  # a judgement: data this old is an archive, not a late feed
_NEXT_ISSUE = timedelta(hours=6, seconds=-1)  # a last run serves until the next would have come


@dataclass(frozen=True)
class ForecastSetup:
    """The weather sources and the clock that the forecasting steps of one run use."""

    feeds: tuple[WeatherFeed, ...]  # the main source first
    history_from: date  # the first local day with both records and weather
    now: datetime
    is_dormant: bool  # `now` is the end of the plant's data, not the wall clock


def weather_sources(context: Context) -> list[WeatherSource]:
    """Return the plant's weather sources, in the config's order."""
    return [source for source in context.plant.sources if isinstance(source, WeatherSource)]


def products(context: Context) -> dict[str, Product]:
    """Return the products that are issued."""
    settings = context.plant.forecast
    return {name: p for name, p in settings.products.items() if p.enabled and settings.enabled}


def read_setup(context: Context) -> ForecastSetup | None:
    """Return how the plant is forecast, or None if it has no usable weather or no records."""
    feeds = _chosen_feeds(context)
    if not feeds or not (spans := context.scada_spans().values()):
        return None
    first, end = min(a for a, _ in spans), max(b for _, b in spans) + INTERVAL
    history_from = local_day(max(first, feeds[0].first), context.plant.timezone)
    now, main = clock.now(), feeds[0]
    if context.as_of:
        # A forecast issued for a time that has not come could never be replaced.
        return ForecastSetup(feeds, history_from, min(context.as_of, now), False)
    if main.is_reanalysis:
        horizon_h = max((p.horizon_h for p in products(context).values()), default=1)
        served = main.last - timedelta(hours=horizon_h - 1)
    elif now - max(end, main.last) < _DORMANT_AFTER:
        return ForecastSetup(feeds, history_from, now, False)
    else:
        served = main.last + main.delay + _NEXT_ISSUE
    return ForecastSetup(feeds, history_from, min(end, served, now), True)


def _chosen_feeds(context: Context) -> tuple[WeatherFeed, ...]:
    sources, wanted = weather_sources(context), context.plant.forecast.weather
    names = list(dict.fromkeys(source.name for source in sources))
    feeds = [
        _feed(context, [source for source in sources if source.name == name])
        for name in dict.fromkeys(wanted or names)
    ]
    usable = [feed for feed in feeds if feed]
    if wanted:
        return tuple(usable) if feeds[0] else ()
    windy = [feed for feed in usable if feed.has_wind]
    return tuple(sorted(windy, key=lambda feed: feed.is_reanalysis)[:1])


def _feed(context: Context, sources: list[WeatherSource]) -> WeatherFeed | None:
    lake, name = context.lake, sources[0].name
    metadata = [lake.metadata(WEATHER_RUNS, month) for month in lake.months(WEATHER_RUNS)]
    held = [each.notes.get(name, {}) for each in metadata if each]
    delay = timedelta(minutes=max(source.delay_minutes for source in sources))
    stands_in = any(source.reanalysis_as_forecast for source in sources)
    for kind in ("runs", "reanalysis") if stands_in else ("runs",):
        if edges := [edge for spans in held for edge in spans.get(kind, ())]:
            first, last = from_seconds(min(edges)), from_seconds(max(edges))
            if not context.as_of or first <= context.as_of:
                has_wind = any(spans.get("has_wind") for spans in held)
                return WeatherFeed(name, delay, kind == "reanalysis", has_wind, first, last)
    return None


def open_data(context: Context, setup: ForecastSetup, product: str) -> PointInTimeData:
    """Return a product's view of the lake."""
    return PointInTimeData(
        context.plant.forecast,
        context.plant.forecast.products[product],
        context.plant.timezone,
        context.turbines,
        {name: first for name, (first, _) in context.scada_spans().items()},
        setup.feeds,
        setup.history_from,
        read_weather=partial(read_credible_weather, context),
        read_targets=partial(context.lake.read, FORECAST_TARGETS),
        read_stops=partial(context.lake.read, FORECAST_STOPS),
    )


def read_outages(context: Context) -> list[Outage]:
    """Return the planned outages. Anything doubtful raises `UsageError` naming its line."""
    if not (name := context.plant.forecast.outages):
        return []
    from windledger.readers.outages import read_outage_table

    path, ids = context.project.resolve(name), ids_by_name(context.turbines)
    try:
        return [Outage(*row) for row in read_outage_table(path, ids, context.plant.timezone)]
    except OSError as error:
        raise UsageError(f"forecast.outages: cannot read {name}: {error.strerror}.") from error
    except UnreadableFile as error:
        raise UsageError(f"{name}, {error}") from error
