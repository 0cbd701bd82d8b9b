"""Point-in-time data: what a forecast could know at its issue time, and nothing later.

Live forecasts, training and backtests all take their inputs from here, so none can look ahead.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.forecast.operation.outages import (
    STOPS_REMEMBERED,
    AvailableCapacity,
    Outage,
    lasting_stops,
    outages_at,
)
from windledger.forecast.operation.schedule import first_interval
from windledger.forecast.operation.targets import PlantHistory
from windledger.forecast.operation.weather_runs import (
    LONGEST_GAP_S,
    LOOK_BACK_S,
    KnownWeather,
    WeatherArchive,
    WeatherFeed,
)
from windledger.schemas.config.forecast import ForecastSettings, Product
from windledger.schemas.fleet import Turbine
from windledger.timegrid import (
    HOUR_S,
    SECOND_US,
    from_seconds,
    local_day,
    month_of,
    months_between,
    to_seconds,
)

_RECENT = timedelta(days=3)  # covers the two days that `PlantHistory.last_power` searches


def intervals(product: Product, timezone: str, issued_at: datetime) -> IntArray:
    """Return the start of each interval of a forecast, in seconds since 1970."""
    first = to_seconds(first_interval(product, timezone, issued_at))
    return np.arange(first, first + product.horizon_h * HOUR_S, product.step_minutes * 60)


@dataclass(frozen=True)
class IssueInputs:
    """All that was known at one issue time."""

    weather: KnownWeather
    capacity: AvailableCapacity
    last_power: tuple[int, float] | None  # the last measured interval's start and capacity fraction
    stopped: Sequence[str]  # turbines in a lasting stop
    unreported: Sequence[str] = ()  # turbines in service that have given no record yet


@dataclass(frozen=True)
class PointInTimeData:
    """One product's view of a plant. Tables are read on demand, since years of runs are large."""

    settings: ForecastSettings
    product: Product
    timezone: str
    turbines: Mapping[str, Turbine]
    first_records: Mapping[str, datetime]  # of each turbine that has any
    feeds: Sequence[WeatherFeed]  # the main source first
    history_from: date
    read_weather: Callable[[datetime, datetime], pa.Table]  # by valid time
    read_targets: Callable[[list[str]], pa.Table]  # `forecast_targets` of some local months
    read_stops: Callable[[list[str]], pa.Table]  # and `forecast_stops`

    @property
    def step_s(self) -> int:
        return self.product.step_minutes * 60

    def capacity_kw(self, valid: IntArray) -> FloatArray:
        """Return the rated power of the turbines in service that had reported, at past times."""
        total = np.zeros(len(valid))
        for name, first in self.first_records.items():
            total += self._rated_kw(name, valid) * (valid >= to_seconds(first))
        return total

    def _rated_kw(self, name: str, valid: IntArray) -> FloatArray:
        turbine, when = self.turbines[name], (valid * SECOND_US, self.timezone)
        return turbine.rated_kw_at(*when) * turbine.serves_at(*when)

    @property
    def is_reanalysis(self) -> bool:
        return any(feed.is_reanalysis for feed in self.feeds)

    def history(self, start: datetime, end: datetime) -> PlantHistory:
        """Return the plant's summed records from `start` that were complete by `end`."""
        targets = self.read_targets(self._months(start, end - timedelta(seconds=1)))
        return PlantHistory.between(targets, start, end)

    def weather(
        self, times: Sequence[datetime], faulty: Collection[int] = ()
    ) -> list[KnownWeather]:
        """Return the weather known at each issue time, without the main source's `faulty` runs."""
        (main, *extras), step_s, found = self.feeds, self.step_s, []
        for _, month in groupby(times, key=month_of):
            wanted = {to_seconds(t): intervals(self.product, self.timezone, t) for t in month}
            end = int(wanted[max(wanted)][-1]) + step_s + LONGEST_GAP_S
            rows = self.read_weather(from_seconds(min(wanted) - LOOK_BACK_S), from_seconds(end + 1))
            archives = {
                feed: WeatherArchive(rows.filter(pc.field("source") == feed.name), feed.delay)
                for feed in self.feeds
            }
            for issued, valid in wanted.items():
                known = archives[main].known_at(issued, valid, step_s, main.is_reanalysis, faulty)
                for feed in extras:
                    extra = archives[feed].known_at(issued, valid, step_s, feed.is_reanalysis)
                    known = known.joined(feed.name, extra)
                found.append(known)
        return found

    def issues(
        self, times: Sequence[datetime], planned: Sequence[Outage] | None
    ) -> list[IssueInputs]:
        """Return the inputs of each issue time. With `planned` None, no outage or stop counts."""
        history, found = self.history(times[0] - _RECENT, times[-1]), []
        stops = self.read_stops(self._months(times[0] - STOPS_REMEMBERED, times[-1]))
        for time, weather in zip(times, self.weather(times), strict=True):
            issued, today = weather.issued, local_day(time, self.timezone)
            down = lasting_stops(stops, issued, today, self.settings.lasting_stop_h)
            down = [name for name in down if self.turbines[name].serves_on(today)]
            # A turbine counts on its day of commissioning, but no longer if that gave no record.
            unreported = [
                name
                for name, turbine in self.turbines.items()
                if self.first_records.get(name, time) >= time
                and turbine.serves_on(today)
                and turbine.commissioned != today
            ]
            rated = {
                n: self._rated_kw(n, weather.valid) for n in self.turbines if n not in unreported
            }
            outages, lasting = ([], []) if planned is None else outages_at(issued, planned, down)
            capacity = AvailableCapacity(rated, outages, weather.valid, self.step_s)
            last_power = history.last_power(issued, self.step_s)
            found.append(IssueInputs(weather, capacity, last_power, lasting, unreported))
        return found

    def _months(self, first: datetime, last: datetime) -> list[str]:
        return months_between(local_day(first, self.timezone), local_day(last, self.timezone))
