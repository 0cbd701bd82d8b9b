"""Fetch Open-Meteo's present forecast for a few places."""

import os
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np

from windledger.errors import UnreadableFile
from windledger.readers.weather.http import DownloadFailed, NotPublished, WeatherService
from windledger.readers.weather.open_meteo import locations_of, rows_of
from windledger.readers.weather.rows import WeatherRows
from windledger.schemas.config.weather import Download, Position

FREE_URL = "https://api.open-meteo.com"
PAID_URL = "https://customer-api.open-meteo.com"
_AIR = ("temperature_2m", "relative_humidity_2m", "surface_pressure")


def fetch_open_meteo(
    settings: Download, now: datetime, places: Mapping[str, Position]
) -> tuple[list[WeatherRows], list[str]]:
    """Return the forecast of each place, and notes on what it lacks.

    The service does not say which model run it serves, so the hour of asking is the issue time.
    """
    issued = now.replace(minute=0, second=0, microsecond=0)
    key = os.environ.get(settings.api_key_env, "").strip() if settings.api_key_env else ""
    if settings.api_key_env and not key:
        raise DownloadFailed("the environment variable that api_key_env names is not set")
    query = _query(settings, places) | ({"apikey": key} if key else {})
    address = settings.base_url or (PAID_URL if key else FREE_URL)
    with closing(WeatherService(address, settings, key)) as service:
        try:
            reply = service.get("v1/forecast", query)
        except NotPublished as error:
            raise DownloadFailed(str(error)) from None
    if not reply.strip():
        raise NotPublished("the reply is empty")
    try:
        locations = locations_of(reply)
        if len(locations) != len(places):
            raise UnreadableFile(f"it has {len(locations)} places and not {len(places)}")
        found = [rows_of(at, name, issued) for at, name in zip(locations, places, strict=True)]
    except UnreadableFile as error:
        raise DownloadFailed(f"its reply cannot be read: {error}") from None
    forecasts = [_ahead(rows, issued, settings) for rows in found]
    held, wanted = min(len(rows.valid_at) for rows in forecasts), settings.horizon_hours + 1
    return forecasts, [f"only {held} of {wanted} hours have wind."] if held < wanted else []


def _query(settings: Download, places: Mapping[str, Position]) -> dict[str, str]:
    winds = [f"wind_{part}_{h}m" for h in settings.heights_m for part in ("speed", "direction")]
    return {
        "latitude": ",".join(f"{place.latitude:.4f}" for place in places.values()),
        "longitude": ",".join(f"{(p.longitude + 180) % 360 - 180:.4f}" for p in places.values()),
        "hourly": ",".join([*winds, *_AIR]),
        "wind_speed_unit": "ms",
        "timezone": "GMT",
        "forecast_hours": str(min(settings.horizon_hours + 1, 384)),
    } | ({"models": settings.model} if settings.model else {})


def _ahead(rows: WeatherRows, issued: datetime, settings: Download) -> WeatherRows:
    """Keep the hours from the issue time to the horizon that have wind."""
    last = issued + timedelta(hours=settings.horizon_hours)
    ahead = np.array([issued <= valid <= last for valid in rows.valid_at.to_pylist()], bool)
    absent = np.full(len(ahead), np.nan)
    known = [
        ahead & ~np.isnan(rows.values.get(("wind_speed", h), absent)) for h in settings.heights_m
    ]
    if not np.any(known):
        raise NotPublished("the reply has no wind for the hours ahead")
    for height, hours in zip(settings.heights_m, known, strict=True):
        if not hours.any():
            raise DownloadFailed(f"the model has no wind at {height} m. Change heights_m")
    return rows.filter(np.any(known, axis=0))
