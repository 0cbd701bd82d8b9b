"""When forecast runs are due. Every run plans with this, so it imports no HTTP library."""

from datetime import datetime, timedelta

from windledger.schemas.config.weather import Download

_OVERDUE = timedelta(hours=6)  # the spacing of GFS runs, so the next should be out as well


def due_runs(settings: Download, delay_minutes: int, now: datetime) -> list[datetime]:
    """Return the runs to hold, newest first. Open-Meteo serves only its present forecast."""
    gfs, every = settings.service == "gfs", settings.every_hours
    ready = now - timedelta(minutes=delay_minutes if gfs else 0)
    newest = ready.replace(hour=ready.hour // every * every, minute=0, second=0, microsecond=0)
    back = range(0, settings.catch_up_hours + 1, every) if gfs else [0]
    return [newest - timedelta(hours=hours) for hours in back]


def is_overdue(settings: Download, delay_minutes: int, now: datetime) -> bool:
    """Tell whether the oldest due run of GFS is too old to be merely late."""
    oldest = due_runs(settings, delay_minutes, now)[-1]
    return settings.service == "gfs" and now - oldest > timedelta(minutes=delay_minutes) + _OVERDUE
