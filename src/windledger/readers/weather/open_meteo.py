"""Parse Open-Meteo's files: its variable names, its JSON, and the locations above its CSV."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.errors import UnreadableFile
from windledger.readers.formats.archives import FilePart
from windledger.readers.formats.layout import split_line
from windledger.readers.table.names import split_unit
from windledger.readers.weather.rows import UTC_TIME, Variable, WeatherRows, convert_unit, paired
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.weather import AirUnits, WeatherSource, parse_variable
from windledger.schemas.names import SITE
from windledger.timegrid import HOUR_S

_RESPELLED = {
    "windspeed_": "wind_speed_",
    "winddirection_": "wind_direction_",
    "relative_?humidity_": "humidity_",
    "surface_pressure$|pressure_surface_hpa$": "pressure",
    r"(?<=\dm)_(ms|c|pct)$": "",
}
_AGE = re.compile(r"_previous_day(\d+)", re.IGNORECASE)
_CYCLE_HOURS = 6  # of global models
_HEAD_BYTES, _MAX_CSV_BYTES = 2**16, 2**28
SAME_PLACE_KM = 50.0  # a judgement: a reply is for the nearest cell, and cells are this wide
_KM_PER_DEGREE = 111.2  # along a great circle of the mean Earth


@dataclass(frozen=True)
class OpenMeteoLocation:
    """One place of a reply. Its times are all `utc_offset_seconds` ahead, even in summer."""

    latitude: float
    longitude: float
    utc_offset_seconds: int
    hourly: Mapping[str, Any] | None = None
    units: Mapping[str, Any] | None = None

    def km_from(self, latitude: float, longitude: float) -> float:
        """Return the equirectangular distance to a place, which is accurate where it is short."""
        east = ((self.longitude - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
        return float(np.hypot(self.latitude - latitude, east)) * _KM_PER_DEGREE


def variable_columns(names: Collection[str], columns: Mapping[str, Any]) -> dict[Variable, str]:
    """Return the column of each variable: those that the config maps, or else those named as one.

    Open-Meteo's names count, old and new, and so do the names that variables are stored under.
    """
    mapped = {variable: name for key, name in columns.items() if (variable := parse_variable(key))}
    if mapped:
        return {key: name for key, name in mapped.items() if f"{name} (undefined)" not in names}
    found = {}
    for name in (name for name in names if not name.endswith("(undefined)")):
        key = _AGE.sub("", re.sub(r"\W+", "_", split_unit(name)[0].strip().casefold()))
        for pattern, spelling in _RESPELLED.items():
            key = re.sub(pattern, spelling, key)
        if variable := parse_variable(key):
            found[variable] = name
    return paired(found)


def columns_by_age(
    names: Iterable[str], columns: Mapping[str, Any]
) -> dict[int | None, dict[Variable, str]]:
    """Return `variable_columns` under None, or for a Previous Runs file under each age in days."""

    def age(name: str) -> int:
        return int(found[1]) if (found := _AGE.search(name)) else 0

    names, mapped = list(names), variable_columns((), columns)
    if not any(map(age, [*names, *mapped.values()])):
        return {None: variable_columns(names, columns)}
    if mapped:  # what it maps is one series, known when its newest part is
        return {min(map(age, mapped.values())): mapped}
    ages = sorted(set(map(age, names)))
    found = {days: variable_columns([n for n in names if age(n) == days], {}) for days in ages}
    return {days: own for days, own in found.items() if own}


def of_earlier_run(rows: WeatherRows, days: int | None) -> WeatherRows:
    """Date values by the last run that began at least `days` before them, unless that is None."""
    if days is None:
        return rows
    before = pc.subtract(rows.valid_at, pa.scalar(timedelta(days)))
    return replace(rows, issued_at=pc.floor_temporal(before, _CYCLE_HOURS, "hour"))


def without_current_block(part: FilePart) -> bytes | None:
    """Return a CSV with blank lines in place of its `current` block, or None if it has none."""
    head = part.start(_HEAD_BYTES)
    if not re.match(rb"\W*(location_id\W+)?latitude\W+longitude.*utc_offset_seconds", head):
        return None
    places, first, *rest = [*re.split(rb"(?<=\n)(?=\r?\n)", head, maxsplit=2), b""]
    lines = [len(block.strip().splitlines()) for block in (places, first)]
    if lines[0] != lines[1] or not re.search(
        rb"^(location_id\W+)?time\W.*\n.*T\d\d:", b"".join(rest), re.MULTILINE
    ):
        return None
    if len(whole := part.start(_MAX_CSV_BYTES)) == _MAX_CSV_BYTES:
        raise UnreadableFile("it is too large to have a `current` block. Ask for it without one")
    return places + b"\n" * first.count(b"\n") + whole[len(places) + len(first) :]


def csv_locations(preamble: Sequence[str]) -> dict[str | None, OpenMeteoLocation]:
    """Return the places listed above a CSV's header, by their `location_id` if they have one."""
    for at, line in enumerate(preamble):
        if found := re.search(r"longitude\"? ?([,;|\t]).*utc.offset.seconds", line, re.IGNORECASE):
            names, *rows = (split_line(text, found[1]) for text in preamble[at:])
            names = [name.casefold().replace(" ", "_") for name in names]
            listed = [dict(zip(names, row, strict=False)) for row in rows if any(row)]
            block = takewhile(lambda row: re.match(r"[-+−]?\d", row.get("latitude", "")), listed)
            return {row.get("location_id"): _location(row) for row in block}
    return {}


def json_locations(content: bytes) -> list[OpenMeteoLocation]:
    """Return the places of a JSON reply."""
    try:
        reply = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise UnreadableFile(f"it is cut or damaged JSON ({error})") from error
    if isinstance(reply, dict) and reply.get("error"):
        raise UnreadableFile(f"it is an error of Open-Meteo: {str(reply.get('reason'))[:300]}")
    replies = reply if isinstance(reply, list) else [reply]
    if not replies or not all(isinstance(r, dict) and "latitude" in r for r in replies):
        raise UnreadableFile("it is JSON, but not a reply of Open-Meteo. Export a table instead")
    return [_location(one) for one in replies]


def _location(given: Mapping[str, Any]) -> OpenMeteoLocation:
    try:
        latitude, longitude, offset = (
            float(str(given[key]).replace(",", ".").replace("−", "-"))
            for key in ("latitude", "longitude", "utc_offset_seconds")
        )
        if abs(offset) > 14 * HOUR_S or offset % (HOUR_S // 4):  # no time zone has such an offset
            raise ValueError(offset)
    except (KeyError, ValueError) as error:
        raise UnreadableFile("its latitude, longitude or utc_offset_seconds is unusable") from error
    block = "hourly" if "hourly" in given else "minutely_15"
    return OpenMeteoLocation(
        latitude, longitude, int(offset), given.get(block), given.get(f"{block}_units")
    )


def point_names(
    locations: Sequence[OpenMeteoLocation], plant: Plant, source: WeatherSource
) -> tuple[list[str], dict[str, str]]:
    """Name each place after the configured point that it is nearest to, and return notes too."""
    wanted = {name: (at.latitude, at.longitude) for name, at in source.points.items()}
    if plant.latitude is not None and plant.longitude is not None:
        wanted = {SITE: (plant.latitude, plant.longitude), **wanted}
    if len(locations) == 1:
        km = locations[0].km_from(*wanted[source.point]) if source.point in wanted else 0
        warning = {"warning": f"the file is for a place {km:,.0f} km from '{source.point}'"}
        return [source.point], warning if km > SAME_PLACE_KM else {}
    if SITE not in wanted:
        raise UnreadableFile("it has several places, so give the plant `latitude` and `longitude`")
    names: dict[int, str] = {}
    pairs = [(at.km_from(*wanted[n]), i, n) for i, at in enumerate(locations) for n in wanted]
    for km, index, name in sorted(pairs, key=lambda pair: pair[0]):
        if km <= SAME_PLACE_KM and index not in names and name not in names.values():
            names[index] = name
    positions = [f"{at.latitude:.2f},{at.longitude:.2f}" for at in locations]
    return [names.get(index, position) for index, position in enumerate(positions)], {}


def hourly_rows(
    location: OpenMeteoLocation,
    point: str,
    columns: Mapping[Variable, str] | None = None,
    units: AirUnits | None = None,
) -> WeatherRows:
    """Return the hours of one place of a JSON reply, with no issue time."""
    try:
        hourly, stated = dict(location.hourly or {}), dict(location.units or {})
        times = hourly.get("time", [])
        if all(isinstance(time, str) for time in times):
            valid = np.array(times, "M8[s]") - np.timedelta64(location.utc_offset_seconds, "s")
        else:
            valid = np.array(times, np.int64).astype("M8[s]")
        if np.isnat(valid).any():
            raise ValueError("a time is missing")
        values = {}
        for variable, name in (columns or variable_columns(hourly, {})).items():
            column = np.array(hourly[name], float).reshape(len(valid))
            # The service's own default is km/h.
            unit = stated.get(name, "km/h" if variable[0] == "wind_speed" else None)
            values[variable] = convert_unit(column, variable[0], name, unit, units or AirUnits())
        valid_at = pa.array(valid).cast(UTC_TIME)
    except KeyError as error:
        raise UnreadableFile(f"it has no variable {error}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise UnreadableFile(f"its hourly values are damaged ({str(error)[:200]})") from error
    issued_at = pa.nulls(len(valid), UTC_TIME)
    return WeatherRows(issued_at, valid_at, pa.repeat(point, len(valid)), values)
