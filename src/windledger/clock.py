"""The wall clock. Everything that depends on today's date reads it here."""

import os
from datetime import UTC, datetime, timedelta

_WRONG_ZONE = timedelta(hours=15)  # the farthest zone from UTC is 14 hours, and an hour is slack


def now() -> datetime:
    """Return the present instant, or the one that `WINDLEDGER_NOW` sets for a simulation.

    That variable holds an ISO 8601 time, which is UTC unless it has an offset.
    """
    if not (given := os.environ.get("WINDLEDGER_NOW")):
        return datetime.now(UTC)
    instant = datetime.fromisoformat(given)
    return instant.astimezone(UTC) if instant.tzinfo else instant.replace(tzinfo=UTC)


def horizon() -> datetime:
    """Return the first whole hour that is later than a wrong time zone can date a measurement."""
    return (now() + _WRONG_ZONE + timedelta(hours=1)).replace(minute=0, second=0, microsecond=0)
