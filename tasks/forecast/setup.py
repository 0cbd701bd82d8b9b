"""Whether a plant is forecast, from which weather, and what time it is for that purpose."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from windledger.forecast.operation.schedule import issue_times, latest_issue
from windledger.schemas.config.forecast import Product
from windledger.schemas.config.weather import WeatherSource
from windledger.schemas.tables.forecast import ISSUED_FORECASTS, WEATHER_RUNS
from windledger.tasks.context import Context
from windledger.timegrid import INTERVAL, day_end, day_start, from_seconds, local_day

_DORMANT_AFTER = timedelta(days=14)
_NEXT_ISSUE = timedelta(hours=6, seconds=-1)
_TICK = timedelta(seconds=1)


@dataclass(frozen=True)
class Feed:
    """A weather source that can be forecast from. `first` and `last` are runs, or else values."""

    name: str
    delay: timedelta
    is_reanalysis: bool
    has_wind: bool
    first: datetime
    last: datetime


@dataclass(frozen=True)
class Setup:
    """What the forecasting steps of one run agree on."""

    feeds: tuple[Feed, ...]
    history_from: date
    now: datetime
    is_dormant: bool
    """True where `now` is the end of the plant's data."""

    @property
    def is_reanalysis(self) -> bool:
        """Whether any input is a reanalysis, which knows the weather that it stands in for."""
        return any(feed.is_reanalysis for feed in self.feeds)


def wall_clock() -> datetime:
    """Return the time. Forecasting reads the clock nowhere else."""
    return datetime.now(UTC)


def weather_sources(context: Context) -> list[WeatherSource]:
    """Return the plant's weather sources, in the config's order."""
    return [source for source in context.plant.sources if isinstance(source, WeatherSource)]


def products(context: Context) -> dict[str, Product]:
    """Return the products that are issued."""
    settings = context.plant.forecast
    return {name: p for name, p in settings.products.items() if p.enabled and settings.enabled}


def find_setup(context: Context) -> Setup | None:
    """Return how the plant is forecast, or None if it has no usable weather or no records."""
    feeds = _chosen_feeds(context)
    if not feeds or not (spans := context.scada_spans().values()):
        return None
    first, end = min(a for a, _ in spans), max(b for _, b in spans) + INTERVAL
    history_from = local_day(max(first, feeds[0].first), context.plant.timezone)
    now, main = wall_clock(), feeds[0]
    if context.as_of:
        # A forecast issued for a time that has not come could never be replaced.
        return Setup(feeds, history_from, min(context.as_of, now), False)
    if main.is_reanalysis:
        horizon_h = max((p.horizon_h for p in products(context).values()), default=1)
        served = main.last - timedelta(hours=horizon_h - 1)
    elif now - max(end, main.last) < _DORMANT_AFTER:
        return Setup(feeds, history_from, now, False)
    else:
        served = main.last + main.delay + _NEXT_ISSUE
    return Setup(feeds, history_from, min(end, served, now), True)


def _chosen_feeds(context: Context) -> tuple[Feed, ...]:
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


def _feed(context: Context, sources: list[WeatherSource]) -> Feed | None:
    lake, name = context.lake, sources[0].name
    stamps = [lake.metadata(WEATHER_RUNS, month) for month in lake.months(WEATHER_RUNS)]
    held = [stamp.notes.get(name, {}) for stamp in stamps if stamp]
    delay = timedelta(minutes=max(source.delay_minutes for source in sources))
    stands_in = any(source.reanalysis_as_forecast for source in sources)
    for kind in ("runs", "reanalysis") if stands_in else ("runs",):
        if edges := [edge for spans in held for edge in spans.get(kind, ())]:
            first, last = from_seconds(min(edges)), from_seconds(max(edges))
            if not context.as_of or first <= context.as_of:
                has_wind = any(spans.get("has_wind") for spans in held)
                return Feed(name, delay, kind == "reanalysis", has_wind, first, last)
    return None


def training_start(context: Context, setup: Setup, time: datetime) -> datetime:
    """Return the first instant that a training at `time` learns from."""
    zone = context.plant.timezone
    earliest = local_day(time, zone) - timedelta(days=context.plant.forecast.training_days)
    return day_start(max(earliest, setup.history_from), zone)


def issued_digests(context: Context) -> dict[str, dict[datetime, str]]:
    """Return each product's issue times, each with a digest of that forecast."""
    found: dict[str, dict[datetime, str]] = {}
    for month, product in context.lake.partitions(ISSUED_FORECASTS):
        if stamp := context.lake.metadata(ISSUED_FORECASTS, month, product):
            issues = stamp.notes["issues"].items()
            found.setdefault(product, {}).update({from_seconds(int(t)): mark for t, mark in issues})
    return found


def due_issues(context: Context, setup: Setup, name: str) -> list[datetime]:
    """Return the issue times of a product that this run should add, oldest first."""
    settings, zone, now = context.plant.forecast, context.plant.timezone, setup.now
    product, issued = settings.products[name], issued_digests(context).get(name, {})
    periods = []
    if past := [time for time in issued if time <= now]:
        periods.append((max(*past, now - timedelta(days=settings.catch_up_days)), now))
    if settings.start:
        periods.append((day_start(max(settings.start, setup.history_from), zone), now))
    if context.backfill:
        first, last = context.backfill
        end = day_end(min(last, local_day(now, zone)), zone) - _TICK
        periods.append((day_start(max(first, setup.history_from), zone), min(end, now)))
    wanted = {time for period in periods for time in issue_times(product, zone, *period)}
    return sorted((wanted | {latest_issue(product, zone, now)}) - issued.keys())
