"""Planned outages and lasting stops, and how they turn capacity fractions into kW.

Times are seconds since 1970 UTC.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from windledger.arrays import FloatArray, IntArray
from windledger.columns import epoch_seconds, label_codes
from windledger.timegrid import DAY_S

STOPS_REMEMBERED = timedelta(days=30)  # a judgement, which bounds the months that an issue reads


@dataclass(frozen=True)
class Outage:
    """A limit on one turbine's power, or on the plant's where `turbine` is None."""

    turbine: str | None
    start: int
    end: int
    limit_kw: float = 0.0
    announced: int | None = None


def lasting_stops(stops: pa.Table, issued: int, today: date, least_h: float) -> list[str]:
    """Return the turbines of `forecast_stops` stopped for `least_h` hours since they last produced.

    A day's states are final only when it is over, so the issue's own day can only end a stop.
    """
    if not least_h or not len(stops):
        return []
    (turbine, names), day = label_codes(stops["turbine_id"]), stops["day"].to_numpy()
    produced, stopped_h = epoch_seconds(stops["produced_at"]), stops["stopped_h"].to_numpy()
    since = np.full(len(names), np.datetime64(today - STOPS_REMEMBERED))
    seen = (produced >= 0) & (produced <= issued)
    np.maximum.at(since, turbine[seen], day[seen])
    counted = (day >= since[turbine]) & (day < np.datetime64(today))
    hours = np.bincount(turbine[counted], stopped_h[counted], len(names))
    return [names[number] for number in np.flatnonzero(hours >= least_h - 1e-9)]


def outages_at(
    issued: int, planned: Sequence[Outage], stopped: Collection[str]
) -> tuple[list[Outage], list[str]]:
    """Return the outages known at an issue time, and the stopped turbines that have no end date."""
    known = [o for o in planned if o.announced is None or o.announced <= issued]
    # A stop that the plan explains ends when the plan says, and a day is allowed for the restart.
    explained = {o.turbine for o in known if not o.limit_kw and o.start <= issued < o.end + DAY_S}
    lasting = [] if None in explained else sorted(set(stopped) - explained)
    return [*known, *(Outage(turbine, issued, 2**62) for turbine in lasting)], lasting


class AvailableCapacity:
    """What each turbine, and the plant, may deliver in the intervals of one forecast.

    A rating is one number, or one for each interval. `total_kw` is their sum in each interval.
    """

    def __init__(
        self,
        rated_kw: Mapping[str, FloatArray | float],
        outages: Sequence[Outage],
        valid: IntArray,
        step_s: int,
    ) -> None:
        self.total_kw: FloatArray = np.zeros(len(valid)) + sum(rated_kw.values())
        begin, end = int(valid[0]), int(valid[-1]) + step_s
        outages = [outage for outage in outages if outage.start < end and outage.end > begin]
        inner = [t for outage in outages for t in (outage.start, outage.end) if begin < t < end]
        # Within each piece between these edges, no limit changes.
        edges = np.unique([*valid, end, *inner])
        self._interval = np.searchsorted(valid, edges[:-1], side="right") - 1
        self._firsts = np.searchsorted(edges, valid)
        self._weight = np.diff(edges) / step_s
        self._limits: dict[str | None, FloatArray] = {}
        for outage in outages:
            limit = self._limits.setdefault(outage.turbine, np.full(len(edges) - 1, np.inf))
            during = (edges[:-1] >= outage.start) & (edges[:-1] < outage.end)
            limit[during] = np.minimum(limit[during], outage.limit_kw)
        self._plant_limit = self._limits.pop(None, np.full(len(edges) - 1, np.inf))
        self._rated = {
            name: np.broadcast_to(kw, len(valid))[self._interval, None]
            for name, kw in rated_kw.items()
            if name in self._limits
        }

    @property
    def available_kw(self) -> FloatArray:
        """The most that each interval can deliver."""
        return self.power_kw(np.ones((len(self._firsts), 1)))[:, 0]

    @property
    def running_share(self) -> FloatArray:
        """The share of rated power whose turbines may run at all."""
        tiny = 2.0**-40  # of rated power, so that a stop cuts it and no derating does
        running = self.power_kw(np.full((len(self._firsts), 1), tiny))[:, 0] / tiny
        return running / np.where(self.total_kw, self.total_kw, np.inf)

    def power_kw(self, fraction: FloatArray) -> FloatArray:
        """Return the plant's power, given a free turbine's fractions of rating (intervals × n)."""
        fraction = fraction[self._interval]
        unlimited = self.total_kw[self._interval, None] - sum(self._rated.values())
        power = fraction * np.maximum(unlimited, 0.0)
        for name, rated in self._rated.items():
            power += np.minimum(fraction * rated, self._limits[name][:, None])
        power = np.minimum(power, self._plant_limit[:, None])
        return np.add.reduceat(power * self._weight[:, None], self._firsts)

    def mean_kw(self, mean: FloatArray, quantiles: FloatArray, levels: FloatArray) -> FloatArray:
        """Return the mean power. The quantiles tell what share of it a limit takes away."""
        weights = np.diff([0.0, *(levels[1:] + levels[:-1]) / 2, 1.0])
        unlimited = (quantiles * weights).sum(axis=1)
        limited = (self.power_kw(quantiles) * weights).sum(axis=1)
        per_fraction = self.running_share * self.total_kw
        np.divide(limited, unlimited, out=per_fraction, where=unlimited > 0)
        return np.minimum(mean * per_fraction, self.available_kw)
