"""Choose among the places of a weather table that has columns of latitude and longitude."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from windledger.errors import UnreadableFile
from windledger.readers.table.names import match_id
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows
from windledger.readers.weather.open_meteo import SAME_PLACE_KM, OpenMeteoLocation
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.sources import TimeColumns
from windledger.schemas.config.weather import WeatherSource
from windledger.schemas.names import SITE

PLACE = "\0place"
"""The key under which `TablePlaces.points` leaves each row's place among its texts."""

_NAMES = (("latitude", "lat"), ("longitude", "lon", "long", "lng"))


@dataclass(frozen=True)
class TablePlaces:
    """The places that are used. Each is a complex number: latitude + longitude × i."""

    columns: list[str]
    names: dict[complex, str]
    site: str | None
    """The nearest place's text in the column of points, if there is one."""

    def points(self, rows: ParsedRows) -> pa.Array:
        """Return each row's point, and reject the rows of other places."""
        places, codes = np.unique(_places(rows, self.columns), return_inverse=True)
        rows.texts[PLACE] = pa.array(places.astype(str)).take(codes).dictionary_encode()
        points = pa.array([self.names.get(place) for place in places], pa.string()).take(codes)
        reason = "the row is for another place than the nearest to the plant or to its `points`"
        rows.reject(points.is_null().to_numpy(zero_copy_only=False), reason)
        return points


def position_columns(table: InputTable) -> list[str]:
    """Return the columns of latitude and longitude, or nothing unless the table has both."""
    found = [name for names in _NAMES for name in list(filter(table.has, names))[:1]]
    return found if len(found) == 2 else []


def choose_places(
    table: InputTable,
    plant: Plant,
    source: WeatherSource,
    numbers: Sequence[str],
    times: Sequence[TimeColumns],
    point: str | None,
) -> TablePlaces | None:
    """Return the nearest places, or None if there is no choice to make. Notes say which."""
    if not (columns := position_columns(table)):
        return None
    labels: dict[complex, str | None] = {}
    is_shared = False  # whether places share a time; otherwise they are one place that has moved
    for rows in table.rows([*numbers, *columns], [point] if point else [], times):
        places = _places(rows, columns)
        distinct, firsts = np.unique(places, return_index=True)
        texts = rows.text(point).take(firsts).to_pylist() if point else [None] * len(firsts)
        labels |= {p: text for p, text in zip(distinct, texts, strict=True) if np.isfinite(p)}
        when = np.column_stack([rows.timestamps[name].time for name in times])
        moments = np.unique(when, axis=0, return_inverse=True)[1].ravel()
        is_known = np.isfinite(places)
        pairs = np.column_stack([moments, places.real, places.imag])[is_known]
        is_shared |= len(np.unique(pairs, axis=0)) > len(np.unique(moments[is_known]))
    if not labels or any(text and match_id(text, [source.site]) for text in labels.values()):
        return None
    wanted = {name: (at.latitude, at.longitude) for name, at in source.points.items()}
    if plant.latitude is not None and plant.longitude is not None:
        wanted = {SITE: (plant.latitude, plant.longitude), **wanted}
    if point and (source.site != SITE or SITE not in wanted):
        return None
    if source.point not in wanted:
        if len(labels) > 1 and (is_shared or _spread_km(list(labels)) > SAME_PLACE_KM):
            raise UnreadableFile(
                "it has several places, so give the plant `latitude` and `longitude`, "
                "and any other `point` its position under `points`"
            )
        return None
    names: dict[complex, str] = {}
    for name in dict.fromkeys([source.point, *wanted]):
        distances = {place: _km(place, *wanted[name]) for place in labels}
        nearest = min(distances, key=lambda place: distances[place])
        km, position = distances[nearest], f"{nearest.real:g}, {nearest.imag:g}"
        if name == source.point:
            said = f"{position}, the nearest of {len(labels)}, is {km:,.0f} km from '{name}'"
            table.notes["place"] = said
            table.warnings += [f"the weather's place {said}"] if km > SAME_PLACE_KM else []
        if name == source.point or km <= SAME_PLACE_KM:
            names.setdefault(nearest, name)
    if not (point or is_shared) and _spread_km(list(labels)) <= SAME_PLACE_KM:
        return None
    return TablePlaces(columns, names, labels[next(iter(names))])


def _places(rows: ParsedRows, columns: Sequence[str]) -> np.typing.NDArray[np.complex128]:
    return np.asarray(rows.number(columns[0]) + 1j * rows.number(columns[1]), np.complex128)


def _km(place: complex, latitude: float, longitude: float) -> float:
    return OpenMeteoLocation(place.real, place.imag, 0).km_from(latitude, longitude)


def _spread_km(places: Sequence[complex]) -> float:
    return max(_km(place, places[0].real, places[0].imag) for place in places)
