"""Other turbines and masts as stand-ins for a turbine's own sensors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.states.flags import Codes
from windledger.schemas.fleet import Turbine

WIND_SOURCES = ("nacelle", "mast", "neighbours")
_NEIGHBOURS = 4
_LEAST_OVERLAP = 36
_ASSUMED_ERROR = 1.0

Anemometer = tuple[str, str]
"""One of `WIND_SOURCES`, and the id of the turbine or mast."""


@dataclass(frozen=True)
class Donor:
    """An anemometer, and how the turbine's own wind related to it in the reference period."""

    source: str
    id: str
    ratio: float
    error: float
    """Mean absolute error of the scaled wind, as a share of the mean wind."""


def nearest(turbines: Sequence[Turbine], wanted: Collection[str]) -> dict[str, list[str]]:
    """Return some turbines' neighbours: by distance, or without positions by order of id."""
    places = np.array([(t.latitude, t.longitude) for t in turbines], float)
    order = np.arange(len(turbines))
    found = {}
    for index, turbine in enumerate(turbines):
        if turbine.id not in wanted:
            continue
        north, east = (places - places[index]).T
        east = ((east + 180) % 360 - 180) * np.cos(np.radians(places[index, 0]))
        distance = np.nan_to_num(np.hypot(north, east), nan=np.inf)
        ranked = np.lexsort((np.abs(order - index), distance))
        found[turbine.id] = [turbines[other].id for other in ranked[ranked != index][:_NEIGHBOURS]]
    return found


def calibrate(own_ms: FloatArray, others: Mapping[Anemometer, FloatArray]) -> tuple[Donor, ...]:
    """Relate each other anemometer to the turbine's own, over the winds that make power."""
    donors = []
    for (source, name), other in others.items():
        both = np.flatnonzero(own_ms + other > 8.0)
        ratio, error = 1.0, _ASSUMED_ERROR
        if len(both) >= _LEAST_OVERLAP:
            mine, theirs = own_ms[both], other[both]
            ratio = float(np.clip(mine.sum() / max(theirs.sum(), 1.0), 0.5, 2.0))
            error = float(np.abs(mine - ratio * theirs).sum() / max(mine.sum(), 1.0))
        donors.append(Donor(source, name, round(ratio, 4), round(error, 4)))
    return tuple(donors)


def borrow_wind(
    donors: Sequence[Donor], winds: Mapping[Anemometer, FloatArray], slots: IntArray
) -> tuple[FloatArray, Codes]:
    """Return the wind at some slots, and its position in `WIND_SOURCES` or -1.

    The kind of source that matched best comes first. Within a kind the median is taken, which one
    bad anemometer among three cannot move.
    """
    wind, origin = np.full(len(slots), np.nan), np.full(len(slots), -1, np.int8)
    known = {(donor.source, donor.id): donor for donor in donors}
    offered = [known.get(key) or Donor(*key, 1.0, _ASSUMED_ERROR) for key in winds]
    offered.sort(key=lambda donor: (donor.error, WIND_SOURCES.index(donor.source)))
    for source in dict.fromkeys(donor.source for donor in offered):
        scaled = [winds[source, d.id][slots] * d.ratio for d in offered if d.source == source]
        estimate = _median(np.array(scaled))
        taken = np.isnan(wind) & ~np.isnan(estimate)
        wind[taken], origin[taken] = estimate[taken], WIND_SOURCES.index(source)
    return wind, origin


def consensus(series: Sequence[FloatArray], slots: IntArray) -> FloatArray:
    """Return the median of several series at some slots, NaN where none has a value."""
    if not series:
        return np.full(len(slots), np.nan)
    return _median(np.array([values[slots] for values in series]))


def odd_temperature(
    own_c: FloatArray, neighbours_c: Sequence[FloatArray], site_c: FloatArray | None
) -> BoolArray:
    """Mark readings far from most other thermometers, or very far from the site's with no backer.

    One neighbour alone cannot say which of the two is wrong.
    """
    against, backing = np.zeros((2, len(own_c)), np.int8)
    for other in (*neighbours_c, *([] if site_c is None else [site_c])):
        gap = np.abs(own_c - other)
        against += gap > 12
        backing += gap <= 12
    odd: BoolArray = (against >= 2) & (against > backing)
    if site_c is not None:  # an inversion can put a hub 15 °C above a weather model's ground
        odd |= (np.abs(own_c - site_c) > 25) & (backing == 0)
    return odd


def false_calm(own_ms: FloatArray, others_ms: Sequence[FloatArray]) -> BoolArray:
    """Mark calms that the other anemometers deny. A turbine that believes one does not start."""
    denied = own_ms < 1.0
    if len(slots := np.flatnonzero(denied)):
        denied[slots] = consensus(others_ms, slots) > 6.0
    return denied


def _median(values: FloatArray) -> FloatArray:
    """Return the median of each column's known values, at a tenth of `nanmedian`'s cost."""
    ordered = np.sort(values, axis=0)
    count = (~np.isnan(ordered)).sum(axis=0)
    columns = np.arange(ordered.shape[1])
    middle = (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
    return np.where(count > 0, middle, np.nan)
