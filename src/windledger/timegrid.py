"""The 10-minute grid, conversions of time, and a plant's calendar.

Instants are UTC, and arrays hold them as whole seconds or microseconds since 1970. A day or a month
is the plant's local one.
"""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

HOUR_S = 3600
DAY_S = 24 * HOUR_S
SECOND_US = 1_000_000
HOUR_US = HOUR_S * SECOND_US
DAY_US = DAY_S * SECOND_US

INTERVAL_S = 600
"""The averaging period of SCADA records, as in IEC 61400-12-1."""
INTERVAL_US = INTERVAL_S * SECOND_US
INTERVAL = timedelta(seconds=INTERVAL_S)
INTERVALS_PER_HOUR = HOUR_S // INTERVAL_S
INTERVALS_PER_DAY = DAY_S // INTERVAL_S

MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_seconds(instant: datetime) -> int:
    """Return an instant as whole seconds since 1970."""
    return int(instant.timestamp())


def from_seconds(epoch_s: int) -> datetime:
    """Return the instant of seconds since 1970."""
    return datetime.fromtimestamp(epoch_s, UTC)


def to_microseconds(instant: datetime) -> int:
    """Return an instant as microseconds since 1970, which is how tables store it."""
    return (instant - _EPOCH) // MICROSECOND


def from_microseconds(epoch_us: int) -> datetime:
    """Return the instant of microseconds since 1970."""
    return _EPOCH + int(epoch_us) * MICROSECOND


def to_day_number(day: date) -> int:
    """Return a date as days since 1970."""
    return (day - _EPOCH.date()).days


def from_day_number(number: int) -> date:
    """Return the date of days since 1970."""
    return _EPOCH.date() + timedelta(days=number)


def day_start(day: date, timezone: str) -> datetime:
    """Return the first instant of a local day, also where a clock change skips midnight."""
    return datetime.combine(day, time(), ZoneInfo(timezone)).astimezone(UTC)


def day_end(day: date, timezone: str) -> datetime:
    """Return the first instant after a local day."""
    return day_start(day + timedelta(days=1), timezone)


def local_day(instant: datetime, timezone: str) -> date:
    """Return the local day that holds an instant."""
    return instant.astimezone(ZoneInfo(timezone)).date()


def month_of(day: date) -> str:
    """Return a day's month as `YYYY-MM`, the form that names a partition."""
    return f"{day.year:04d}-{day.month:02d}"


def first_day(month: str) -> date:
    """Return the first day of a `YYYY-MM` month."""
    return date.fromisoformat(f"{month}-01")


def last_day(month: str) -> date:
    """Return the last day of a `YYYY-MM` month."""
    return first_day(add_months(month, 1)) - timedelta(days=1)


def add_months(month: str, count: int) -> str:
    """Return the month `count` months later, or earlier if it is negative."""
    start = first_day(month)
    year, index = divmod(start.year * 12 + start.month - 1 + count, 12)
    return month_of(date(year, index + 1, 1))


def month_bounds(month: str, timezone: str) -> tuple[datetime, datetime]:
    """Return the first instant of a local month and the first instant after it."""
    start, end = first_day(month), first_day(add_months(month, 1))
    return day_start(start, timezone), day_start(end, timezone)


def months_between(first: date, last: date) -> list[str]:
    """Return every month from that of `first` to that of `last`, both included."""
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    return [add_months(month_of(first), index) for index in range(count)]
