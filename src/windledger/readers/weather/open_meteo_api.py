"""Download from Open-Meteo: its present forecast, a past run, or the days of a reanalysis."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa

from windledger.credentials import secret
from windledger.errors import UnreadableFile
from windledger.readers.weather.http import DownloadFailed, NotPublished, WeatherService
from windledger.readers.weather.open_meteo import hourly_rows, json_locations
from windledger.readers.weather.rows import WeatherRows
from windledger.readers.weather.schedule import Piece
from windledger.schemas.config.weather import Download, Position

_AIR = ("temperature_2m", "relative_humidity_2m", "surface_pressure")
_OTHER_HEIGHTS = (80, 100, 120)  # each model has some of these
_LOWEST_ALOFT_M = 50
_OLDEST_RUN = timedelta(days=2)  # a judgement: an older one is not what the forecast is from


def fetch_open_meteo(
    settings: Download,
    points: Mapping[str, Position],
    piece: Piece,
    delay: timedelta,
    now: datetime,
) -> tuple[pa.Table, list[str]]:
    """Return a piece as a table that its source can read back, and notes on what it lacks."""
    key = secret(settings.api_key_env) if settings.api_key_env else ""
    host = "archive-api" if piece.until else "single-runs-api" if piece.is_past_run else "api"
    address = settings.base_url or f"https://{'customer-' * bool(key)}{host}.open-meteo.com"
    is_present = not (piece.until or piece.is_past_run)
    first = now.replace(minute=0, second=0, microsecond=0) if is_present else piece.start
    hours = settings.horizon_hours + 1
    if piece.until:
        hours = 24 * ((piece.until - first.date()).days + 1)
    query = _query(settings, points, piece) | ({"apikey": key} if key else {})
    with closing(WeatherService(address, settings, key)) as service:

        def ask(heights: Sequence[int]) -> list[WeatherRows]:
            found = _ask(service, query, heights, list(points), piece)
            return [_between(rows, first, first + timedelta(hours=hours - 1)) for rows in found]

        found, notes = ask(settings.heights_m), []
        if lacking := set(settings.heights_m) - _heights(found):
            others = set(_OTHER_HEIGHTS) - set(settings.heights_m)
            if others and max(lacking) >= _LOWEST_ALOFT_M > max(_heights(found), default=0):
                found = ask(sorted(_heights(found) | others))
            if not _heights(found):
                raise NotPublished("the reply has no wind for the hours ahead")
            lacks, has = (" and ".join(map(str, sorted(h))) for h in (lacking, _heights(found)))
            notes.append(f"the model has no wind at {lacks} m, so that at {has} m is used.")
        # Asked afterwards, so that a forecast is never dated earlier than its run.
        issued = _run_start(service, settings, first, delay) if is_present else first
    if (held := min(len(rows.valid_at) for rows in found)) < hours:
        if piece.until:
            raise NotPublished(f"only {held} of {hours} hours have wind")
        notes.append(f"only {held} of {hours} hours have wind.")
    tables = (rows.issued(issued).without_empty().to_table() for rows in found)
    table = pa.concat_tables(tables, promote_options="default")
    return table.drop_columns(["issued_at"] if piece.until else []), notes


def _query(settings: Download, points: Mapping[str, Position], piece: Piece) -> dict[str, str]:
    query = {
        "latitude": ",".join(f"{place.latitude:.4f}" for place in points.values()),
        "longitude": ",".join(f"{(p.longitude + 180) % 360 - 180:.4f}" for p in points.values()),
        "wind_speed_unit": "ms",
        "timezone": "GMT",
    } | ({"models": settings.model} if settings.model else {})
    hours = min(settings.horizon_hours + 1, 384)  # the service's 16 days
    if piece.until:  # its default blends models that change over the years
        days = {"start_date": f"{piece.start:%F}", "end_date": str(piece.until)}
        return {"models": "era5"} | query | days
    if piece.is_past_run:
        days_ahead = min(-(-(piece.start.hour + hours) // 24), 16)
        return query | {"run": f"{piece.start:%FT%R}", "forecast_days": str(days_ahead)}
    return query | {"forecast_hours": str(hours)}


def _ask(
    service: WeatherService,
    query: Mapping[str, str],
    heights: Sequence[int],
    points: Sequence[str],
    piece: Piece,
) -> list[WeatherRows]:
    winds = [f"wind_{part}_{height}m" for height in heights for part in ("speed", "direction")]
    path = "v1/archive" if piece.until else "v1/forecast"
    try:
        reply = service.get(path, {**query, "hourly": ",".join([*winds, *_AIR])})
    except NotPublished as error:
        raise (NotPublished if piece.is_past_run else DownloadFailed)(str(error)) from None
    except DownloadFailed as error:
        reason = str(error).partition("HTTP 400")[2].casefold()
        if piece.is_past_run and any(sign in reason for sign in ("run", "available", "no data")):
            raise NotPublished(str(error)) from None
        raise
    if not reply.strip():
        raise NotPublished("the reply is empty")
    try:
        if len(locations := json_locations(reply)) != len(points):
            raise UnreadableFile(f"it has {len(locations)} places and not {len(points)}")
        return [hourly_rows(at, name) for at, name in zip(locations, points, strict=True)]
    except UnreadableFile as error:
        raise DownloadFailed(f"its reply cannot be read: {error}") from None


def _between(rows: WeatherRows, first: datetime, last: datetime) -> WeatherRows:
    """Keep the hours from one time to another that have wind."""
    within = np.array([first <= valid <= last for valid in rows.valid_at.to_pylist()], bool)
    winds = [~np.isnan(own) for (name, _), own in rows.values.items() if name == "wind_speed"]
    return rows.filter(within & np.any(winds, axis=0))


def _heights(places: Sequence[WeatherRows]) -> set[int]:
    """Return the heights at which every place has wind."""
    held = (rows.without_empty().values for rows in places)
    return set.intersection(*({h for name, h in own if name == "wind_speed"} for own in held))


def _run_start(
    service: WeatherService, settings: Download, asked: datetime, delay: timedelta
) -> datetime:
    """Return the start of the model's last run, or else the time that makes it known when asked.

    Without a model the forecast is a blend of runs, which is dated by the hour of asking.
    """
    if not settings.model:
        return asked
    with suppress(DownloadFailed, NotPublished, ValueError, KeyError, TypeError, OverflowError):
        facts = json.loads(service.get(f"data/{settings.model}/static/meta.json"))
        start = datetime.fromtimestamp(facts["last_run_initialisation_time"], UTC)
        if asked - _OLDEST_RUN <= start <= asked:
            return start
    return asked - delay
