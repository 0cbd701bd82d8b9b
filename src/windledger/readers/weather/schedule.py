"""What is to be downloaded. Every run plans with this, so it imports no HTTP library."""

from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from windledger.schemas.config.weather import Download
from windledger.timegrid import first_day, last_day, months_between

_OVERDUE = timedelta(hours=6)  # the spacing of GFS runs, so the next should be out as well
_RECENT = timedelta(hours=12)  # a judgement: a feed with no run so near its newest has stopped
_ARCHIVE_LAG, _ARCHIVE_DAYS = timedelta(6), 7  # ERA5 is published about five days late
_GFS_HOURLY_UNTIL = 120


class Piece(NamedTuple):
    """What one file holds: a run, or the days of a reanalysis from `start` to `until`."""

    start: datetime
    until: date | None = None
    is_past_run: bool = False
    """True where Open-Meteo is asked for this very run, and not for its present forecast."""

    @property
    def label(self) -> str:
        """Its part of the file's name."""
        if self.until:
            return f"{self.start:%Y%m%d}_{self.until:%Y%m%d}"
        return f"{'run_' * self.is_past_run}{self.start:%Y%m%d%H}"

    def __str__(self) -> str:
        if self.until:
            return f"the weather of {self.start:%F} to {self.until}"
        return f"the run of {self.start:%F %H} UTC"


def due_pieces(settings: Download, delay_minutes: int, now: datetime) -> list[Piece]:
    """Return what a live feed should hold, newest first. Open-Meteo has only its present one."""
    if settings.is_reanalysis:
        days = (now.date() - _ARCHIVE_LAG - timedelta(back) for back in range(_ARCHIVE_DAYS))
        return [Piece(_midnight(day), day) for day in days]
    gfs, every = settings.service == "gfs", settings.every_hours
    ready = now - timedelta(minutes=delay_minutes if gfs else 0)
    newest = ready.replace(hour=ready.hour // every * every, minute=0, second=0, microsecond=0)
    back = range(0, settings.catch_up_hours + 1, every) if gfs else [0]
    return [Piece(newest - timedelta(hours=hours)) for hours in back]


def signs_of_life(settings: Download, delay_minutes: int, now: datetime) -> list[Piece]:
    """Return the pieces of which a working feed has at least one. None means it is too early."""
    due = due_pieces(settings, delay_minutes, now)
    if settings.service != "gfs":
        return due if settings.is_reanalysis else []
    reach = max(_RECENT, timedelta(hours=settings.every_hours))
    recent = [piece for piece in due if due[0].start - piece.start <= reach]
    return recent if now - recent[-1].start > timedelta(minutes=delay_minutes) + _OVERDUE else []


def past_pieces(
    settings: Download, delay_minutes: int, days: tuple[date, date], now: datetime
) -> list[Piece]:
    """Return the pieces of some UTC days that have been published, oldest first."""
    first, last = days
    if settings.is_reanalysis:
        last = min(last, now.date() - _ARCHIVE_LAG)
        months = months_between(first, last) if first <= last else []
        return [Piece(_midnight(max(first, first_day(m))), min(last, last_day(m))) for m in months]
    # Open-Meteo's `every_hours` is how often it is asked. Global models run every six.
    every, is_gfs = max(settings.every_hours, 6), settings.service == "gfs"
    hours = range(0, 24 * ((last - first).days + 1), every)
    runs = (_midnight(first) + timedelta(hours=hour) for hour in hours)
    newest = now - timedelta(minutes=delay_minutes)
    return [Piece(run, is_past_run=not is_gfs) for run in runs if run <= newest]


def forecast_hours(settings: Download) -> list[int]:
    """Return the steps that reach the horizon. GFS is hourly to 120 hours, then 3-hourly."""
    hours = [0]
    while hours[-1] < settings.horizon_hours:
        least = 1 if hours[-1] < _GFS_HOURLY_UNTIL else 3
        hours.append(hours[-1] + max(settings.step_hours, least))
    return hours


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)
