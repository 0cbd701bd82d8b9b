"""What forecasters learn and are scored on: the plant's records, summed over its turbines.

Times are seconds since 1970 UTC, and mark the start of an interval.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.states.flags import Codes, State
from windledger.timegrid import INTERVAL_S

_PRODUCING = 0.01  # of rated power
_CLEARLY_WINDY_MS = 6.0
_CLEARLY_PRODUCING = 0.1
_LEAST_RUNNING = 0.2  # of the capacity that reports; fewer turbines do not speak for the plant
_MOST_SILENT = 0.05  # of capacity
_RECENT_S = 48 * 3600


@dataclass(frozen=True)
class PlantRecords:
    """Turbine records in any order. `slot` numbers the 10-minute interval; NaN is unknown."""

    slot: IntArray
    rated_kw: FloatArray
    power_kw: FloatArray
    expected_kw: FloatArray
    nacelle_wind_ms: FloatArray
    wind_ms: FloatArray
    direction_deg: FloatArray
    state: Codes
    is_credible: BoolArray

    @property
    def is_producing(self) -> BoolArray:
        return self.is_plausible & (self.power_kw > _PRODUCING * self.rated_kw)

    @property
    def is_plausible(self) -> BoolArray:
        return (self.power_kw > -0.1 * self.rated_kw) & (self.power_kw < 1.2 * self.rated_kw)


def plant_sums(records: PlantRecords, slots: int) -> dict[str, FloatArray]:
    """Return the columns of the plant's history, one value for each slot."""

    def total(values: FloatArray, where: BoolArray) -> FloatArray:
        sums = np.bincount(records.slot, np.where(where, values, 0.0), slots)
        return sums.astype(np.float64)

    power, rated, state = records.power_kw, records.rated_kw, records.state
    credible = records.is_credible & np.isfinite(power)
    # Orders cut the windy hours, so leaving them out would teach that such hours are rare.
    restored = credible & (state == State.CURTAILED) & np.isfinite(records.expected_kw)
    running = restored | (credible & np.isin(state, (State.NORMAL, State.IDLE, State.OUTLIER)))
    free = np.where(restored, np.fmax(power, records.expected_kw), power)

    # A state may rest on the rest of its day, which a forecast issued at noon must not see.
    producing = records.is_producing
    others = _ratio(total(power, producing), total(rated, producing))[records.slot]
    windy = (records.nacelle_wind_ms > _CLEARLY_WINDY_MS) | (others > _CLEARLY_PRODUCING)
    turning = producing | (records.is_plausible & ~windy)

    origin, ones = np.radians(records.direction_deg), np.ones(len(power))
    has_speed, has_direction = np.isfinite(records.wind_ms), np.isfinite(origin)
    speed = _ratio(total(records.wind_ms, has_speed), total(ones, has_speed))
    east, north = total(-np.sin(origin), has_direction), total(-np.cos(origin), has_direction)
    scale = _ratio(speed, np.hypot(east, north))
    return {
        "delivered_kw": total(power, credible),
        "reporting_kw": total(rated, credible),
        "free_kw": total(free, running),
        "running_kw": total(rated, running),
        "stopped_kw": total(rated, state == State.STOPPED),
        "recent_kw": total(power, turning),
        "recent_rated_kw": total(rated, turning),
        "u_ms": scale * east,
        "v_ms": scale * north,
    }


def daily_stops(records: PlantRecords, group: IntArray, groups: int) -> tuple[IntArray, FloatArray]:
    """Return each group's first producing slot, or -1, and its hours stopped after the last."""
    producing, none = records.is_producing, np.iinfo(np.int64).max
    first, last = np.full(groups, none), np.full(groups, -1)
    np.minimum.at(first, group[producing], records.slot[producing])
    np.maximum.at(last, group[producing], records.slot[producing])
    since = (records.state == State.STOPPED) & (records.slot > last[group])
    stopped_h = np.bincount(group[since], minlength=groups) * INTERVAL_S / 3600
    return np.where(first == none, -1, first), stopped_h


@dataclass(frozen=True)
class PlantHistory:
    """The columns of `plant_sums` at sorted times."""

    times: IntArray
    columns: Mapping[str, FloatArray]

    def before(self, end: int) -> "PlantHistory":
        """Return the records that were complete at an instant."""
        count = np.searchsorted(self.times, end - INTERVAL_S, side="right")
        return PlantHistory(self.times[:count], {k: v[:count] for k, v in self.columns.items()})

    def equivalent_turbine(self, starts: IntArray, step_s: int) -> FloatArray:
        """Return the power of the running turbines, as a fraction of their rating."""
        free, running, reporting = self._gather(
            starts, step_s, "free_kw", "running_kw", "reporting_kw"
        )
        share = _ratio(np.where(running >= _LEAST_RUNNING * reporting, free, np.nan), running)
        return np.clip(_mean_if_half_known(share), 0.0, 1.0)

    def availability(self, starts: IntArray, step_s: int, capacity_kw: float) -> FloatArray:
        """Return the share of the plant that was running."""
        (running,) = self._gather(starts, step_s, "running_kw")
        mean_kw: FloatArray = np.nan_to_num(running).mean(axis=1)
        return np.minimum(mean_kw / capacity_kw, 1.0)

    def not_stopped(self, starts: IntArray, step_s: int) -> FloatArray:
        """Return the share of the reporting capacity that was not stopped."""
        stopped, reporting = self._gather(starts, step_s, "stopped_kw", "reporting_kw")
        share: FloatArray = np.clip(np.nan_to_num(_ratio(stopped, reporting)), 0, 1).mean(axis=1)
        return 1 - share

    def delivered_kw(
        self, starts: IntArray, step_s: int, capacity_kw: FloatArray | float
    ) -> FloatArray:
        """Return what the plant delivered, where nearly all of a given capacity reported."""
        delivered, reporting = self._gather(starts, step_s, "delivered_kw", "reporting_kw")
        share = reporting.mean(axis=1) / capacity_kw
        whole = np.abs(share - 1) <= _MOST_SILENT
        return np.maximum(_ratio(np.where(whole, delivered.mean(axis=1), np.nan), share), 0.0)

    def wind(self, starts: IntArray, step_s: int) -> tuple[FloatArray, FloatArray]:
        """Return the mean measured u and v."""
        u, v = self._gather(starts, step_s, "u_ms", "v_ms")
        return _mean_if_half_known(u), _mean_if_half_known(v)

    def last_power(self, issued: int, step_s: int) -> tuple[int, float] | None:
        """Return the start and the capacity fraction of the last known interval before an issue."""
        starts = issued - step_s * np.arange(1, _RECENT_S // step_s + 1)
        power, rated = self.before(issued)._gather(starts, step_s, "recent_kw", "recent_rated_kw")
        shares = np.clip(_mean_if_half_known(_ratio(power, rated)), 0.0, 1.0)
        known = np.flatnonzero(np.isfinite(shares))
        return (int(starts[known[0]]), float(shares[known[0]])) if len(known) else None

    def _gather(self, starts: IntArray, step_s: int, *names: str) -> list[FloatArray]:
        """Return columns at each five minutes of each interval, which suits any zone and step."""
        wanted = (
            (starts[:, None] + np.arange(0, step_s, INTERVAL_S // 2)) // INTERVAL_S * INTERVAL_S
        )
        if not len(self.times):
            return [np.full(wanted.shape, np.nan) for _ in names]
        rows = np.minimum(np.searchsorted(self.times, wanted), len(self.times) - 1)
        found = self.times[rows] == wanted
        return [np.where(found, self.columns[name][rows], np.nan) for name in names]


def _ratio(part: FloatArray, whole: FloatArray) -> FloatArray:
    ratio: FloatArray = np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
    return ratio


def _mean_if_half_known(values: FloatArray) -> FloatArray:
    count = np.isfinite(values).sum(axis=1).astype(np.float64)
    return _ratio(np.nansum(values, axis=1), np.where(2 * count >= values.shape[1], count, 0.0))
