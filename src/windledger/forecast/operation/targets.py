"""What forecasters learn and are scored on: the plant's records, summed over its turbines.

The default target is the equivalent turbine of the Aura Mirim study: the power of the running
turbines as a share of their rating. Times are seconds since 1970 UTC, at an interval's start.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_microseconds, epoch_seconds, label_codes, seconds_column
from windledger.quality.states.flags import STATES, Codes, State, has_label
from windledger.schemas.fleet import Turbine, row_ratings
from windledger.schemas.limits import POSSIBLE_POWER, PRODUCING
from windledger.stats import ratio
from windledger.timegrid import (
    DAY_S,
    INTERVAL_S,
    INTERVALS_PER_HOUR,
    day_start,
    first_day,
    last_day,
    month_bounds,
    to_seconds,
)

SIGNALS = (
    "power_kw",
    "expected_power_kw",
    "wind_speed_ms",
    "wind_used_ms",
    "wind_direction_corrected_deg",
)

# All judgements. A standing turbine is stopped, not becalmed, above this wind or while the others
# give this share of their rating.
_CLEARLY_WINDY_MS, _CLEARLY_PRODUCING = 6.0, 0.1
_LEAST_RUNNING = 0.2  # of the capacity that reports; fewer turbines do not represent the plant
_MOST_SILENT = 0.05  # of capacity, for delivered power to be scaled up to the whole plant
_RECENT_S = 2 * DAY_S  # older power says nothing about the coming hours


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
        return self.is_possible & (self.power_kw > PRODUCING * self.rated_kw)

    @property
    def is_possible(self) -> BoolArray:
        low, high = POSSIBLE_POWER
        return (self.power_kw >= low * self.rated_kw) & (self.power_kw <= high * self.rated_kw)


def local_days(month: str, timezone: str, times: IntArray) -> tuple[list[date], IntArray]:
    """Return the days of a local month, and the index of the day that holds each of its times."""
    days = [first_day(month) + timedelta(days=number) for number in range(last_day(month).day)]
    midnights = [to_seconds(day_start(day, timezone)) for day in days]
    return days, np.searchsorted(midnights, times, "right") - 1


def aggregate_month(
    data: pa.Table, turbines: Mapping[str, Turbine], month: str, timezone: str
) -> tuple[dict[str, Any], dict[str, Any], list[int]]:
    """Turn a local month of `scada_10min` into `forecast_targets` and `forecast_stops` columns.

    The third result counts each day's records with a running turbine.
    """
    start, end = (to_seconds(edge) for edge in month_bounds(month, timezone))
    slots = np.arange(-(-start // INTERVAL_S) * INTERVAL_S, end, INTERVAL_S)
    days, day_of = local_days(month, timezone, slots)

    def numbered(column: str, order: list[str]) -> IntArray:
        codes, labels = label_codes(data[column])
        place = {label: number for number, label in enumerate(order)}
        return np.array([place.get(label, 0) for label in labels], np.int64)[codes]

    turbine, state = numbered("turbine_id", list(turbines)), numbered("state", list(STATES))
    power, expected, nacelle_wind, wind, direction = (data[name].to_numpy() for name in SIGNALS)
    power = np.where(has_label(data["flags"], "power_not_credible"), np.nan, power)
    nacelle_wind = np.where(
        has_label(data["flags"], "wind_speed_not_credible"), np.nan, nacelle_wind
    )
    times_us = epoch_microseconds(data["ts"])
    records = PlantRecords(
        slot=(epoch_seconds(data["ts"]) - slots[0]) // INTERVAL_S,
        rated_kw=row_ratings(turbines, turbine, list(turbines), times_us, timezone),
        power_kw=power,
        expected_kw=expected,
        nacelle_wind_ms=nacelle_wind,
        wind_ms=np.where(
            (state == State.ICING) | has_label(data["flags"], "excluded"), np.nan, wind
        ),
        direction_deg=direction,
        state=state.astype(np.int8),
        is_credible=~has_label(data["flags"], "power_out_of_range", "power_stuck", "excluded"),
    )
    sums, turbine_day = plant_sums(records, len(slots)), turbine * len(days) + day_of[records.slot]
    first, stopped_h = daily_stops(records, turbine_day, len(turbines) * len(days))
    stops = {
        "turbine_id": np.repeat(list(turbines), len(days)),
        "day": days * len(turbines),
        "produced_at": seconds_column(np.where(first < 0, -1, slots[first] + INTERVAL_S)),
        "stopped_h": stopped_h,
    }
    running = np.bincount(day_of[sums["running_kw"] > 0], minlength=len(days))
    return {"ts": seconds_column(slots), **sums}, stops, running.tolist()


def plant_sums(records: PlantRecords, slots: int) -> dict[str, FloatArray]:
    """Return the columns of `forecast_targets`, one value for each slot."""

    def total(values: FloatArray, where: BoolArray) -> FloatArray:
        sums = np.bincount(records.slot, np.where(where, values, 0.0), slots)
        return sums.astype(np.float64)

    power, rated, state = records.power_kw, records.rated_kw, records.state
    credible = records.is_credible & np.isfinite(power)
    # Curtailment falls on windy hours, so leaving it out would teach that those are rare.
    restored = credible & (state == State.CURTAILED) & np.isfinite(records.expected_kw)
    running = restored | (credible & np.isin(state, (State.NORMAL, State.IDLE, State.OUTLIER)))
    free = np.where(restored, np.fmax(power, records.expected_kw), power)

    # A state may rest on the rest of its day, which a forecast issued at noon must not see.
    producing = records.is_producing
    others = ratio(total(power, producing), total(rated, producing))[records.slot]
    windy = (records.nacelle_wind_ms > _CLEARLY_WINDY_MS) | (others > _CLEARLY_PRODUCING)
    turning = producing | (records.is_possible & ~windy)

    origin, ones = np.radians(records.direction_deg), np.ones(len(power))
    has_speed, has_direction = np.isfinite(records.wind_ms), np.isfinite(origin)
    speed = ratio(total(records.wind_ms, has_speed), total(ones, has_speed))
    east, north = total(-np.sin(origin), has_direction), total(-np.cos(origin), has_direction)
    scale = ratio(speed, np.hypot(east, north))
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
    stopped_h = np.bincount(group[since], minlength=groups) / INTERVALS_PER_HOUR
    return np.where(first == none, -1, first), stopped_h


@dataclass(frozen=True)
class PlantHistory:
    """The columns of `plant_sums` at sorted times.

    Methods average over the intervals of `step_s` seconds at `starts`, and give one value for each.
    """

    times: IntArray
    columns: Mapping[str, FloatArray]

    @classmethod
    def between(cls, targets: pa.Table, start: datetime, end: datetime) -> "PlantHistory":
        """Return the rows of `forecast_targets` from `start` that were complete by `end`."""
        times = epoch_seconds(targets["ts"])
        keep, names = times >= start.timestamp(), set(targets.column_names) - {"ts"}
        columns = {name: targets[name].to_numpy()[keep] for name in names}
        return cls(times[keep], columns).before(to_seconds(end))

    def before(self, end: int) -> "PlantHistory":
        """Return the records that were complete at an instant."""
        count = np.searchsorted(self.times, end - INTERVAL_S, side="right")
        return PlantHistory(self.times[:count], {k: v[:count] for k, v in self.columns.items()})

    def equivalent_turbine(self, starts: IntArray, step_s: int) -> FloatArray:
        """Return the power of the running turbines, as a fraction of their rating."""
        free, running = self._gather(starts, step_s, "free_kw", "running_kw")
        (reporting,) = self._gather(starts, step_s, "reporting_kw")
        share = ratio(np.where(running >= _LEAST_RUNNING * reporting, free, np.nan), running)
        return np.clip(_mean_if_half_known(share), 0.0, 1.0)

    def availability(
        self, starts: IntArray, step_s: int, capacity_kw: FloatArray | float
    ) -> FloatArray:
        """Return the share of the plant that was running."""
        (running,) = self._gather(starts, step_s, "running_kw")
        mean_kw: FloatArray = np.nan_to_num(running).mean(axis=1)
        return np.minimum(mean_kw / np.where(capacity_kw, capacity_kw, np.inf), 1.0)

    def not_stopped(self, starts: IntArray, step_s: int) -> FloatArray:
        """Return the share of the reporting capacity that was not stopped."""
        stopped, reporting = self._gather(starts, step_s, "stopped_kw", "reporting_kw")
        share: FloatArray = np.clip(np.nan_to_num(ratio(stopped, reporting)), 0, 1).mean(axis=1)
        return 1 - share

    def delivered_kw(
        self, starts: IntArray, step_s: int, capacity_kw: FloatArray | float
    ) -> FloatArray:
        """Return what the plant delivered, where nearly all of a given capacity reported."""
        delivered, reporting = self._gather(starts, step_s, "delivered_kw", "reporting_kw")
        share = reporting.mean(axis=1) / np.where(capacity_kw, capacity_kw, np.nan)
        whole = np.abs(share - 1) <= _MOST_SILENT
        return np.maximum(ratio(np.where(whole, delivered.mean(axis=1), np.nan), share), 0.0)

    def wind(self, starts: IntArray, step_s: int) -> tuple[FloatArray, FloatArray]:
        """Return the mean measured u and v, in m/s."""
        u, v = self._gather(starts, step_s, "u_ms", "v_ms")
        return _mean_if_half_known(u), _mean_if_half_known(v)

    def last_power(self, issued: int, step_s: int) -> tuple[int, float] | None:
        """Return the start and the capacity fraction of the last known interval before an issue."""
        starts = issued - step_s * np.arange(1, _RECENT_S // step_s + 1)
        power, rated = self.before(issued)._gather(starts, step_s, "recent_kw", "recent_rated_kw")
        shares = np.clip(_mean_if_half_known(ratio(power, rated)), 0.0, 1.0)
        known = np.flatnonzero(np.isfinite(shares))
        return (int(starts[known[0]]), float(shares[known[0]])) if len(known) else None

    def _gather(self, starts: IntArray, step_s: int, *names: str) -> list[FloatArray]:
        """Return columns at each five minutes of each interval, which suits any zone and step."""
        instants = starts[:, None] + np.arange(0, step_s, INTERVAL_S // 2)
        wanted = instants // INTERVAL_S * INTERVAL_S
        if not len(self.times):
            return [np.full(wanted.shape, np.nan) for _ in names]
        rows = np.minimum(np.searchsorted(self.times, wanted), len(self.times) - 1)
        found = self.times[rows] == wanted
        return [np.where(found, self.columns[name][rows], np.nan) for name in names]


def _mean_if_half_known(values: FloatArray) -> FloatArray:
    count = np.isfinite(values).sum(axis=1).astype(np.float64)
    return ratio(np.nansum(values, axis=1), np.where(2 * count >= values.shape[1], count, 0.0))
