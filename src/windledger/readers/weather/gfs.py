"""Download forecasts at a few points from NOAA's GFS 0.25°.

Only the wanted fields are fetched, by HTTP byte ranges taken from each file's `.idx` index.
"""

import re
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from windledger.errors import UnreadableFile
from windledger.readers.weather.grib import read_grib
from windledger.readers.weather.grids import grid_library, join_grids
from windledger.readers.weather.http import NotPublished, WeatherService
from windledger.readers.weather.rows import WeatherRows
from windledger.readers.weather.schedule import forecast_hours
from windledger.schemas.config.weather import Download, Position

_URL = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
_LAYOUTS = (
    "gfs.{0:%Y%m%d/%H}/atmos/gfs.t{0:%H}z.pgrb2.0p25.f{1:03d}",
    # As announced for version 17.
    "gfs.{0:%Y%m%d/%H}/products/atmos/grib2/0p25/gfs.t{0:%H}z.pres_a.0p25.f{1:03d}.grib2",
)
_LAYOUT_BEFORE_V16, _V16 = "gfs.{0:%Y%m%d/%H}/gfs.t{0:%H}z.pgrb2.0p25.f{1:03d}", "2021032212"
_AIR = ("TMP:2 m above ground", "RH:2 m above ground", "PRES:surface")
_FIELD_BYTES = 800_000  # about, for one global field
_CONNECTIONS = 4  # a judgement: enough to hide latency, and polite to a public service
_INDEX_LINE = re.compile(r"^[\d.]+:(\d+):d=\d+:([^:\n]+:[^:\n]+):", re.MULTILINE)

_Span = tuple[int, int | None]
_Points = Mapping[str, Position]


def fetch_gfs(
    wanted: Sequence[tuple[Download, _Points]], run: datetime
) -> tuple[list[pa.Table], list[str]]:
    """Return a run as a table for each source, from one download of each field, and notes.

    Unless all its steps are there, `NotPublished` is raised.
    """
    with grid_library("cfgrib"):
        pass  # a missing library should fail before the download, not after it
    settings, heights = wanted[0][0], _heights_by_hour([own for own, _ in wanted])
    points = {f"{at}/{name}": p for at, (_, own) in enumerate(wanted) for name, p in own.items()}
    with closing(WeatherService(settings.base_url or _URL, settings)) as service:
        # The last step is published last, and indexes are small: ask for them before any field.
        layout, last_index = _find_layout(service, run, max(heights))

        def spans_of(hour: int) -> list[_Span]:
            key = layout.format(run, hour)
            index = last_index if hour == max(heights) else service.get(f"{key}.idx")
            winds = [f"{name}GRD:{h} m above ground" for h in heights[hour] for name in "UV"]
            return byte_spans(index.decode("latin-1"), [*winds, *_AIR], key)

        def step(hour: int, spans: list[_Span]) -> WeatherRows:
            key = layout.format(run, hour)
            rows = _decode(b"".join(_get_span(service, key, span) for span in spans), key, points)
            if any((name, height) not in rows.values for height in heights[hour] for name in "uv"):
                raise NotPublished(f"{key} does not match its index")
            return rows

        with ThreadPoolExecutor(_CONNECTIONS) as pool:
            found = pool.map(step, heights, list(pool.map(spans_of, heights)))
            steps = dict(zip(heights, found, strict=True))
    tables = [
        pa.concat_tables(
            (_part(steps[hour], at, own).to_table() for hour in forecast_hours(own)),
            promote_options="default",
        )
        for at, (own, _) in enumerate(wanted)
    ]
    # Values keep the times that their fields state, whatever the address promised.
    others = {at for rows in steps.values() for at in rows.issued_at.to_pylist()} - {run, None}
    return tables, [f"asked for the run of {run:%F %H} UTC, got that of {t:%F %H}." for t in others]


def run_bytes(sources: Sequence[Download]) -> int:
    """Return about how much one run takes to download."""
    return _FIELD_BYTES * sum(
        2 * len(own) + len(_AIR) for own in _heights_by_hour(sources).values()
    )


def _heights_by_hour(sources: Sequence[Download]) -> dict[int, set[int]]:
    heights: dict[int, set[int]] = {}
    for settings in sources:
        for hour in forecast_hours(settings):
            heights.setdefault(hour, set()).update(settings.heights_m)
    return heights


def _find_layout(service: WeatherService, run: datetime, hour: int) -> tuple[str, bytes]:
    """Return the form of key under which a step is published, and its index."""
    errors = []
    for layout in [_LAYOUT_BEFORE_V16] * (f"{run:%Y%m%d%H}" < _V16) + list(_LAYOUTS):
        try:
            return layout, service.get(f"{layout.format(run, hour)}.idx")
        except NotPublished as error:
            errors.append(error)
    raise errors[0]


def _part(rows: WeatherRows, source: int, settings: Download) -> WeatherRows:
    """Return one source's points and heights."""
    owners, names = zip(*(name.split("/", 1) for name in rows.point.to_pylist()), strict=True)
    values = {
        (quantity, height): own
        for (quantity, height), own in rows.values.items()
        if quantity not in "uv" or height in settings.heights_m
    }
    is_own = [owner == str(source) for owner in owners]
    return replace(rows, point=pa.array(names), values=values).filter(np.array(is_own))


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
            return join_grids([read_grib(path, points)], keeps_all=False)
        except UnreadableFile as error:
            raise NotPublished(f"{key}: {error}") from error
