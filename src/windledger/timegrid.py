"""A plant's calendar. Instants are UTC; a day or a month is the plant's local one."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

INTERVAL = timedelta(minutes=10)
INTERVALS_PER_HOUR = 6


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
