"""Fetch one run of GFS 0.25°: only the wanted fields, by byte range, reduced to a few places."""

import re
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from pathlib import Path

from windledger.errors import UnreadableFile
from windledger.readers.weather.grib import read_grib
from windledger.readers.weather.http import NotPublished, WeatherService
from windledger.readers.weather.libraries import grid_library
from windledger.readers.weather.rows import WeatherRows
from windledger.schemas.config.weather import Download, Position

PUBLIC_URL = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
_HOURLY_UNTIL = 120
_CONNECTIONS = 4
_AIR = ("TMP:2 m above ground", "RH:2 m above ground", "PRES:surface")
_INDEX_LINE = re.compile(r"^[\d.]+:(\d+):d=\d+:([^:\n]+:[^:\n]+):", re.MULTILINE)

_Span = tuple[int, int | None]


def fetch_gfs(
    settings: Download, run: datetime, places: Mapping[str, Position]
) -> tuple[list[WeatherRows], list[str]]:
    """Return each step of a run, and notes. Unless all are there, raise `NotPublished`."""
    with grid_library("cfgrib"):
        pass  # better to miss the library before the download than after
    keys = [
        f"gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{hour:03d}"
        for hour in forecast_hours(settings)
    ]
    winds = [f"{name}GRD:{height} m above ground" for height in settings.heights_m for name in "UV"]
    with closing(WeatherService(settings.base_url or PUBLIC_URL, settings)) as service:

        def spans_of(key: str) -> list[_Span]:
            return byte_spans(service.get(f"{key}.idx").decode("latin-1"), [*winds, *_AIR], key)

        def step(key: str, spans: list[_Span]) -> WeatherRows:
            rows = _decode(b"".join(_fetch(service, key, span) for span in spans), key, places)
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
        hours.append(hours[-1] + max(settings.step_hours, 1 if hours[-1] < _HOURLY_UNTIL else 3))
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


def _fetch(service: WeatherService, key: str, span: _Span) -> bytes:
    first, last = span
    body = service.get(key, span=f"{first}-{'' if last is None else last}")
    if not body.startswith(b"GRIB") or (last is not None and len(body) != last - first + 1):
        raise NotPublished(f"{key} does not match its index")
    return body


def _decode(content: bytes, key: str, places: Mapping[str, Position]) -> WeatherRows:
    with tempfile.TemporaryDirectory(prefix="windledger-") as folder:
        path = Path(folder, "fields.grib2")
        path.write_bytes(content)
        try:
            return read_grib(path, places)
        except UnreadableFile as error:
            raise NotPublished(f"{key}: {error}") from error
