"""The calendars of issuing and training. Both are fixed, whenever the pipeline happens to run."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from windledger.schemas.config.forecast import ForecastSettings, Product
from windledger.timegrid import day_end, day_start, local_day

_DAY = timedelta(days=1)


def issue_times(product: Product, timezone: str, first: datetime, last: datetime) -> list[datetime]:
    """Return the issue times from `first` to `last`, both included.

    A time that a clock change skips moves forward with the clock. A repeated one counts once.
    """
    zone, begin = ZoneInfo(timezone), local_day(first, timezone)
    times = {
        datetime.combine(begin + number * _DAY, clock, zone).astimezone(UTC)
        for number in range((local_day(last, timezone) - begin).days + 1)
        for clock in product.issue_times
    }
    return sorted(time for time in times if first <= time <= last)


def latest_issue(product: Product, timezone: str, now: datetime) -> datetime:
    """Return the last issue time that is not after `now`."""
    return issue_times(product, timezone, now - 3 * _DAY, now)[-1]


def first_interval(product: Product, timezone: str, issued_at: datetime) -> datetime:
    """Return the start of the first interval of a forecast."""
    day = local_day(issued_at, timezone)
    midnight, next_midnight = day_start(day, timezone), day_end(day, timezone)
    if product.starts == "midnight":
        return midnight if issued_at == midnight else next_midnight
    step = timedelta(minutes=product.step_minutes)
    return midnight - ((midnight - issued_at) // step) * step


def training_start(
    settings: ForecastSettings, timezone: str, history_from: date, time: datetime
) -> datetime:
    """Return the first instant that a training at `time` learns from."""
    earliest = local_day(time, timezone) - timedelta(days=settings.training_days)
    return day_start(max(earliest, history_from), timezone)


def training_time(
    settings: ForecastSettings, timezone: str, history_from: date, issued_at: datetime
) -> datetime | None:
    """Return the last scheduled training up to an issue time, or None if the plant is too young.

    A young plant is also trained after 1, 2 and 4 times `min_training_days`.
    """
    today = local_day(issued_at, timezone)
    early = [history_from + timedelta(days=settings.min_training_days * 2**n) for n in range(3)]
    if today < early[0]:
        return None
    # Day 1 of the calendar was a Monday.
    regular = today - timedelta(days=(today.toordinal() - 1) % settings.retrain_every_days)
    return day_start(max(day for day in (regular, *early) if day <= today), timezone)
