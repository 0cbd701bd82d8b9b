"""The user's weather frame and power series as arrays, with times in seconds since 1970 UTC."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.errors import ForecastError
from windledger.forecast.storage import storable
from windledger.physics import wind_components
from windledger.schemas.limits import POSSIBLE_POWER
from windledger.schemas.names import SITE
from windledger.stats import run_bounds
from windledger.timegrid import HOUR_S

_COMPONENT = re.compile(r"([uv])_(\d+(?:\.\d+)?)m_ms")
_SPEED = re.compile(r"speed_(\d+(?:\.\d+)?)m_ms")
_OBSERVED = ["observed_u_ms", "observed_v_ms"]
_NOT_WEATHER = {"issued_at", "valid_at", "point", "availability", *_OBSERVED}
_USUAL_HUB_HEIGHT_M = 100.0  # the wind nearest to it is the main input
_RUN_SPACING_S = 2**34  # over 500 years, so that runs laid end to end never meet


@dataclass(frozen=True)
class Wind:
    """The column numbers of u and v for one point and height."""

    point: str
    height_m: float
    u: int
    v: int


@storable
@dataclass(frozen=True)
class ColumnLayout:
    """The point and the variable of each column."""

    points: list[str]
    variables: list[str]

    @cached_property
    def positions(self) -> dict[tuple[str, str], int]:
        return {key: i for i, key in enumerate(zip(self.points, self.variables, strict=True))}

    @cached_property
    def winds(self) -> list[Wind]:
        """The site's winds, then the other points', each with the nearest to a hub first."""
        found = [
            Wind(point, float(match[2]), u, self.positions[point, f"v{name[1:]}"])
            for (point, name), u in self.positions.items()
            if (match := _COMPONENT.fullmatch(name))
            and match[1] == "u"
            and (point, f"v{name[1:]}") in self.positions
        ]
        return sorted(
            found, key=lambda w: (w.point != SITE, w.point, abs(w.height_m - _USUAL_HUB_HEIGHT_M))
        )

    @cached_property
    def is_wind(self) -> BoolArray:
        columns = [column for wind in self.winds for column in (wind.u, wind.v)]
        return np.isin(np.arange(len(self.points)), columns)

    def subset(self, keep: BoolArray) -> "ColumnLayout":
        columns = np.flatnonzero(keep)
        return ColumnLayout([self.points[i] for i in columns], [self.variables[i] for i in columns])


@dataclass(frozen=True)
class Runs:
    """Weather runs, one row per issue time and valid time, sorted by both."""

    issued: IntArray
    valid: IntArray
    layout: ColumnLayout
    values: FloatArray  # rows × the layout's columns
    availability: FloatArray  # 0 to 1
    observed: FloatArray  # rows × 2: measured u and v in m/s, or NaN

    def __len__(self) -> int:
        return len(self.valid)

    @cached_property
    def starts(self) -> IntArray:
        """The first row of each run."""
        return run_bounds(self.issued)[0]

    @cached_property
    def ends(self) -> IntArray:
        """The row after the last of each run."""
        return np.append(self.starts[1:], len(self))

    @cached_property
    def run(self) -> IntArray:
        """The number of each row's run."""
        return np.repeat(np.arange(len(self.starts)), self.ends - self.starts)

    @cached_property
    def clock(self) -> IntArray:
        """Valid time with the runs laid end to end, far apart, so that one search serves all."""
        return self.valid + self.run * _RUN_SPACING_S

    @property
    def lead_h(self) -> FloatArray:
        return (self.valid - self.issued) / HOUR_S

    @property
    def site_wind(self) -> FloatArray:
        """The site's (u, v) at the height nearest to a hub."""
        wind = self.layout.winds[0]
        return self.values[:, [wind.u, wind.v]]

    def speed(self, wind: Wind) -> FloatArray:
        return np.hypot(self.values[:, wind.u], self.values[:, wind.v])

    def shifted(self, series: FloatArray, hours: float) -> FloatArray:
        """Return a series `hours` later in the same run, held at the run's ends."""
        first, last = self.clock[self.starts][self.run], self.clock[self.ends - 1][self.run]
        wanted = np.clip(self.clock + hours * HOUR_S, first, last)
        values: FloatArray = np.interp(wanted, self.clock, series)
        return values

    def rows(self, keep: BoolArray | IntArray) -> Self:
        names = ("issued", "valid", "values", "availability", "observed")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def arranged(self, layout: ColumnLayout) -> Self:
        """Return these runs with the columns of `layout`; those they lack are NaN."""
        values = np.full((len(self), len(layout.points)), np.nan)
        for key, column in layout.positions.items():
            if key in self.layout.positions:
                values[:, column] = self.values[:, self.layout.positions[key]]
        return replace(self, layout=layout, values=values)


@storable
@dataclass(frozen=True)
class History:
    """A series of measurements in time order, without NaN."""

    times: IntArray
    values: FloatArray

    def at(self, times: IntArray) -> FloatArray:
        """Return the values dated exactly at `times`, else NaN."""
        found, values = self.before(times + 1)
        return np.where(found == times, values, np.nan)

    def before(self, times: IntArray) -> tuple[IntArray, FloatArray]:
        """Return the last time strictly before each of `times` and its value, or NaN."""
        count = np.searchsorted(self.times, times)
        return np.append(0, self.times)[count], np.append(np.nan, self.values)[count]

    def tail(self, seconds: int) -> "History":
        keep = self.times > self.times[-1] - seconds
        return History(self.times[keep], self.values[keep])


def read_timestamps(timestamps: Any, what: str) -> pd.DatetimeIndex:
    """Return timestamps in UTC. Naive ones are taken as UTC and stay naive."""
    index = pd.Index(timestamps)
    if not isinstance(index, pd.DatetimeIndex):
        if len(index) and pd.api.types.is_numeric_dtype(index):
            raise ForecastError(f"{what} holds numbers; give it timestamps.")
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, utc=True, format="ISO8601"))
        except (ValueError, TypeError) as error:
            raise ForecastError(f"{what} must hold timestamps: {error}") from error
    if index.hasnans:
        raise ForecastError(f"{what} has missing timestamps; drop those rows.")
    return index if index.tz is None else index.tz_convert("UTC")


def _seconds(timestamps: pd.DatetimeIndex) -> IntArray:
    return timestamps.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _numbers(column: "pd.Series[Any]") -> FloatArray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def read_history(series: "pd.Series[float]", what: str) -> History:
    """Return a series in time order. Of two values with one timestamp, the later wins."""
    if not isinstance(series, pd.Series):
        raise ForecastError(f"{what} must be a pandas Series indexed by UTC time.")
    times = _seconds(read_timestamps(series.index, f"The index of {what}"))
    known = np.isfinite(values := _numbers(series))
    distinct, last = np.unique(times[known][::-1], return_index=True)
    return History(distinct, values[known][::-1][last])


def read_power(power: "pd.Series[float]", what: str = "power") -> History:
    """Return capacity fractions, with standby consumption and slight overshoot clipped."""
    history, (low, high) = read_history(power, what), POSSIBLE_POWER
    if len(history.values) and np.mean(history.values > high) > 0.02:
        raise ForecastError(
            f"{what} reaches {history.values.max():g}, but must be a fraction of capacity "
            "(0 to 1). Divide it by the plant's rated power."
        )
    # What is left far outside the range is a sentinel, such as -99.99.
    plausible = (history.values >= low) & (history.values <= high)
    return History(history.times[plausible], np.clip(history.values[plausible], 0.0, 1.0))


def read_weather(weather: pd.DataFrame) -> tuple[Runs, pd.MultiIndex]:
    """Return the long frame as runs, and the index of their rows. Of repeats, the later wins."""
    if "issued_at" in weather.index.names:
        weather = weather.reset_index()
    for name in ("issued_at", "valid_at"):
        if name not in weather.columns:
            raise ForecastError(f"weather has no column {name!r}; it has {list(weather.columns)}.")
    issued = read_timestamps(weather["issued_at"], "weather's issued_at")
    valid = read_timestamps(weather["valid_at"], "weather's valid_at")
    issue_number = np.unique(_seconds(issued), return_inverse=True)[1]
    keys = issue_number * _RUN_SPACING_S + _seconds(valid)
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    codes, points = pd.factorize(weather.get("point", pd.Series(SITE, weather.index)))

    def spread(values: FloatArray, point: str) -> FloatArray:
        wide = np.full(len(first), np.nan)
        known = members.get(point, row[:0])
        known = known[np.isfinite(values[known])]
        wide[row[known]] = values[known]
        return wide

    def at_site(name: str) -> FloatArray:
        values = _numbers(weather[name]) if name in weather else np.full(len(row), np.nan)
        return spread(values, SITE)

    members = {str(point): np.flatnonzero(codes == i) for i, point in enumerate(points)}
    variables = _variables(weather)
    columns = [(point, name) for point in sorted(members) for name in sorted(variables)]
    values = np.empty((len(first), len(columns)))
    for position, (point, name) in enumerate(columns):
        values[:, position] = spread(variables[name], point)
    runs = Runs(
        issued=_seconds(issued)[first],
        valid=_seconds(valid)[first],
        layout=ColumnLayout([point for point, _ in columns], [name for _, name in columns]),
        values=values,
        availability=_availability(at_site("availability")),
        observed=np.column_stack([at_site(name) for name in _OBSERVED]),
    )
    index = pd.MultiIndex.from_arrays([issued[first], valid[first]])
    return runs, index.set_names(["issued_at", "valid_at"])


def _variables(weather: pd.DataFrame) -> dict[str, FloatArray]:
    """Return the numeric columns, with speed and direction turned into u and v."""
    found = {
        str(name): _numbers(column)
        for name, column in weather.items()
        if name not in _NOT_WEATHER
        and (pd.api.types.is_numeric_dtype(column) or str(name).endswith(("_ms", "_deg")))
    }
    for height in [match[1] for name in found if (match := _SPEED.fullmatch(name))]:
        if f"direction_{height}m_deg" in found:
            speed = found.pop(f"speed_{height}m_ms")
            parts = wind_components(speed, found.pop(f"direction_{height}m_deg"))
            for axis, part in zip("uv", parts, strict=True):
                given = found.get(f"{axis}_{height}m_ms", part)
                found[f"{axis}_{height}m_ms"] = np.where(np.isfinite(given), given, part)
    return found


def _availability(values: FloatArray) -> FloatArray:
    outside = values[(values < -1e-6) | (values > 1 + 1e-6)]
    if len(outside):
        raise ForecastError(f"availability must lie between 0 and 1, but holds {outside[0]:g}.")
    return np.clip(np.nan_to_num(values, nan=1.0), 0.0, 1.0)
