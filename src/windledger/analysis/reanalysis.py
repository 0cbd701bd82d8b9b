"""Reduce a reanalysis to each month's density-corrected wind speed.

Months are counted from January 1970, as NumPy does. Times are microseconds since 1970.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.physics import (
    SEA_LEVEL_PRESSURE_HPA,
    SEA_LEVEL_TEMPERATURE_C,
    air_density,
    normalize_wind_speed,
)
from windledger.timegrid import DAY_US, HOUR_US

_MIN_COVERAGE = 0.9  # of a month; a judgement
_MEANS_FROM_US = 23 * HOUR_US  # values this far apart are taken as means, and not as instants
_VECTORS_UP_TO_US = 26 * HOUR_US  # the wind turns little in a day, and much in a month
_MONTHLY_FROM_US = 27 * DAY_US
_WIND = re.compile(r"(wind_speed|u)_(\d+)m_ms")

Series = tuple[IntArray, FloatArray]


class UnusableReanalysis(ValueError):
    """A reanalysis cannot give monthly wind speeds. The message says why."""


@dataclass(frozen=True)
class MonthlyWind:
    """A reanalysis's whole months, in rising order, and their mean wind speeds."""

    months: IntArray
    wind_ms: FloatArray

    def at(self, months: IntArray) -> FloatArray:
        """Return the wind of some months, with NaN for those that it lacks."""
        return _lookup((self.months, self.wind_ms), months)


def days_in(months: IntArray) -> IntArray:
    """Return the length of each month."""
    starts, ends = ((months + n).astype("M8[M]").astype("M8[D]") for n in (0, 1))
    return np.asarray(ends - starts).astype(np.int64)


def monthly_wind(
    rows: pa.Table, timezone: str, hub_height_m: float, from_speeds: bool = False
) -> MonthlyWind:
    """Return the local months of one source's rows of `variable`, `ts` and `value`.

    `from_speeds` says that its vectors were made of speeds and directions, and so keep the speed.
    """
    series = dict(_by_variable(rows))
    times, speed, is_vector = _best_wind(series, hub_height_m)
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if is_vector and not from_speeds and step >= _VECTORS_UP_TO_US:
        raise UnusableReanalysis(
            "its values are over a day apart, and so long a mean of wind vectors hides the speed. "
            "Give it a source of `kind: reanalysis` that names the mean speed, as `wind_speed_100m`"
        )
    temperature = _air(series, "temperature_", times, SEA_LEVEL_TEMPERATURE_C)
    pressure = _air(series, "pressure_", times, SEA_LEVEL_PRESSURE_HPA)
    wind = normalize_wind_speed(speed, air_density(temperature, pressure))
    local = pc.local_timestamp(pa.array(times, pa.timestamp("us", timezone))).cast(pa.int64())
    clock = local.to_numpy()
    # A mean belongs to the date that it bears. That is UTC's, unless all are at local midnight.
    if step >= _MEANS_FROM_US and (clock % DAY_US).any():
        clock = times
    labels = clock.astype("M8[us]").astype("M8[M]").astype(np.int64)
    months, place, counts = np.unique(labels, return_inverse=True, return_counts=True)
    whole = (step >= _MONTHLY_FROM_US) | (counts * step >= _MIN_COVERAGE * days_in(months) * DAY_US)
    return MonthlyWind(months[whole], (np.bincount(place, wind) / counts)[whole])


def _by_variable(rows: pa.Table) -> Iterator[tuple[str, Series]]:
    rows = rows.filter(rows["value"].is_valid())
    (codes, names), times = label_codes(rows["variable"]), epoch_microseconds(rows["ts"])
    values = rows["value"].to_numpy()
    for code in np.unique(codes):
        own = codes == code
        distinct, first = np.unique(times[own], return_index=True)
        yield names[code], (distinct, values[own][first])


def _best_wind(series: dict[str, Series], hub_height_m: float) -> tuple[IntArray, FloatArray, bool]:
    """Return, of the winds that are about as long as any, the one nearest to the hub."""
    winds = {}
    for name, (times, values) in series.items():
        if found := _WIND.fullmatch(name):
            is_vector = found[1] == "u"
            if is_vector:
                northward = series.get(f"v{name[1:]}", (times[:0], values[:0]))
                values = np.hypot(values, _lookup(northward, times))
            if (known := np.isfinite(values)).any():
                rank = abs(int(found[2]) - hub_height_m), is_vector, name
                winds[rank] = times[known], values[known], is_vector
    if not winds:
        raise UnusableReanalysis("it has no wind at the plant's point")
    longest = max(len(times) for times, _, _ in winds.values())
    return winds[min(key for key in winds if len(winds[key][0]) >= _MIN_COVERAGE * longest)]


def _air(series: dict[str, Series], prefix: str, times: IntArray, standard: float) -> FloatArray:
    """Return temperature or pressure. Gaps take the mean, so that they make no step in the wind."""
    found = [_lookup(own, times) for name, own in series.items() if name.startswith(prefix)]
    values = max(found, key=lambda own: int(np.isfinite(own).sum()), default=times * np.nan)
    known = np.isfinite(values)
    return np.where(known, values, values[known].mean() if known.any() else standard)


def _lookup(series: Series, keys: IntArray) -> FloatArray:
    at = np.searchsorted(series[0], keys)
    held, values = np.append(series[0], 0), np.append(series[1], np.nan)
    return np.where(held[at] == keys, values[at], np.nan)
