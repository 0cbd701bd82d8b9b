"""Download forecasts at a few points from NOAA's GFS 0.25° or from Open-Meteo.

Of GFS only the wanted fields are fetched, by HTTP byte ranges taken from each file's `.idx` index.
"""

import os
import re
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa

from windledger.errors import UnreadableFile
from windledger.readers.weather.grib import read_grib
from windledger.readers.weather.grids import grid_library
from windledger.readers.weather.http import DownloadFailed, NotPublished, WeatherService
from windledger.readers.weather.open_meteo import hourly_rows, json_locations
from windledger.readers.weather.rows import WeatherRows, places
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.weather import Download, Position, WeatherSource

_GFS_URL = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
_GFS_HOURLY_UNTIL = 120
_GFS_AIR = ("TMP:2 m above ground", "RH:2 m above ground", "PRES:surface")
_CONNECTIONS = 4  # a judgement: enough to hide latency, and polite to a public service
_INDEX_LINE = re.compile(r"^[\d.]+:(\d+):d=\d+:([^:\n]+:[^:\n]+):", re.MULTILINE)

_OPEN_METEO_URL = "https://api.open-meteo.com"
_OPEN_METEO_PAID_URL = "https://customer-api.open-meteo.com"
_OPEN_METEO_AIR = ("temperature_2m", "relative_humidity_2m", "surface_pressure")

_Span = tuple[int, int | None]
_Points = Mapping[str, Position]
_RowsAndNotes = tuple[list[WeatherRows], list[str]]


def fetch_run(
    plant: Plant, source: WeatherSource, run: datetime, now: datetime
) -> tuple[pa.Table, list[str]]:
    """Return a run as a table that the source can read back, and notes for the user."""
    assert source.download
    fetch, at = (_fetch_gfs, run) if source.download.service == "gfs" else (_fetch_open_meteo, now)
    parts, notes = fetch(source.download, at, places(plant, source))
    return pa.concat_tables((rows.to_table() for rows in parts), promote_options="default"), notes


def _fetch_gfs(settings: Download, run: datetime, points: _Points) -> _RowsAndNotes:
    """Return each step of a run, and notes. Unless all are there, raise `NotPublished`."""
    with grid_library("cfgrib"):
        pass  # a missing library should fail before the download, not after it
    keys = [
        f"gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{hour:03d}"
        for hour in forecast_hours(settings)
    ]
    winds = [f"{name}GRD:{height} m above ground" for height in settings.heights_m for name in "UV"]
    with closing(WeatherService(settings.base_url or _GFS_URL, settings)) as service:

        def spans_of(key: str) -> list[_Span]:
            return byte_spans(service.get(f"{key}.idx").decode("latin-1"), [*winds, *_GFS_AIR], key)

        def step(key: str, spans: list[_Span]) -> WeatherRows:
            rows = _decode(b"".join(_get_span(service, key, span) for span in spans), key, points)
            if any(("u", height) not in rows.values for height in settings.heights_m):
                raise NotPublished(f"{key} does not match its index")
            return rows

        # The last step is published last, and indexes are small: ask for them before any field.
        last = spans_of(keys[-1])
        with ThreadPoolExecutor(_CONNECTIONS) as pool:
            steps = list(pool.map(step, keys, [*pool.map(spans_of, keys[:-1]), last]))
    # Values keep the times that their fields state, whatever the address promised.
    others = {issued for rows in steps for issued in rows.issued_at.to_pylist()} - {run, None}
    return steps, [
        f"asked for the run of {run:%F %H} UTC, got that of {at:%F %H}." for at in others
    ]


def forecast_hours(settings: Download) -> list[int]:
    """Return the steps that reach the horizon. GFS is hourly to 120 hours, then 3-hourly."""
    hours = [0]
    while hours[-1] < settings.horizon_hours:
        hours.append(
            hours[-1] + max(settings.step_hours, 1 if hours[-1] < _GFS_HOURLY_UNTIL else 3)
        )
    return hours


def byte_spans(index: str, fields: list[str], key: str) -> list[_Span]:
    """Return the first and last byte of the wanted fields, with neighbours joined.

    A field ends one byte before the next offset. The file's last has no known end.
    """
    entries = [(int(offset), field) for offset, field in _INDEX_LINE.findall(index)]
    if not entries:
        raise NotPublished(f"the index of {key} is empty")
    if absent := [field for field in fields if field not in {name for _, name in entries}]:
        raise NotPublished(f"{key} has no {absent[0]}")
    offsets = sorted({offset for offset, _ in entries})
    ends = dict(zip(offsets, [*(offset - 1 for offset in offsets[1:]), None], strict=True))
    spans: list[_Span] = []
    for first in sorted({offset for offset, field in entries if field in fields}):
        joins = spans and spans[-1][1] == first - 1
        spans.append((spans.pop()[0] if joins else first, ends[first]))
    return spans


def _get_span(service: WeatherService, key: str, span: _Span) -> bytes:
    first, last = span
    body = service.get(key, span=f"{first}-{'' if last is None else last}")
    if not body.startswith(b"GRIB") or (last is not None and len(body) != last - first + 1):
        raise NotPublished(f"{key} does not match its index")
    return body


def _decode(content: bytes, key: str, points: _Points) -> WeatherRows:
    with tempfile.TemporaryDirectory(prefix="windledger-") as folder:
        path = Path(folder, "fields.grib2")
        path.write_bytes(content)
        try:
            return read_grib(path, points)
        except UnreadableFile as error:
            raise NotPublished(f"{key}: {error}") from error


def _fetch_open_meteo(settings: Download, now: datetime, points: _Points) -> _RowsAndNotes:
    """Return the forecast of each place, and notes on what it lacks.

    The service does not say which model run it serves, so the hour of asking is the issue time.
    """
    issued = now.replace(minute=0, second=0, microsecond=0)
    key = os.environ.get(settings.api_key_env, "").strip() if settings.api_key_env else ""
    if settings.api_key_env and not key:
        raise DownloadFailed("the environment variable that api_key_env names is not set")
    query = _open_meteo_query(settings, points) | ({"apikey": key} if key else {})
    address = settings.base_url or (_OPEN_METEO_PAID_URL if key else _OPEN_METEO_URL)
    with closing(WeatherService(address, settings, key)) as service:
        try:
            reply = service.get("v1/forecast", query)
        except NotPublished as error:
            raise DownloadFailed(str(error)) from None
    if not reply.strip():
        raise NotPublished("the reply is empty")
    try:
        locations = json_locations(reply)
        if len(locations) != len(points):
            raise UnreadableFile(f"it has {len(locations)} places and not {len(points)}")
        found = [hourly_rows(at, name, issued) for at, name in zip(locations, points, strict=True)]
    except UnreadableFile as error:
        raise DownloadFailed(f"its reply cannot be read: {error}") from None
    forecasts = [_within_horizon(rows, issued, settings) for rows in found]
    held, wanted = min(len(rows.valid_at) for rows in forecasts), settings.horizon_hours + 1
    return forecasts, [f"only {held} of {wanted} hours have wind."] if held < wanted else []


def _open_meteo_query(settings: Download, points: _Points) -> dict[str, str]:
    winds = [f"wind_{part}_{h}m" for h in settings.heights_m for part in ("speed", "direction")]
    return {
        "latitude": ",".join(f"{place.latitude:.4f}" for place in points.values()),
        "longitude": ",".join(f"{(p.longitude + 180) % 360 - 180:.4f}" for p in points.values()),
        "hourly": ",".join([*winds, *_OPEN_METEO_AIR]),
        "wind_speed_unit": "ms",
        "timezone": "GMT",
        "forecast_hours": str(min(settings.horizon_hours + 1, 384)),  # the service's 16 days
    } | ({"models": settings.model} if settings.model else {})


def _within_horizon(rows: WeatherRows, issued: datetime, settings: Download) -> WeatherRows:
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
