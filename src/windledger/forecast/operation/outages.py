"""How outages turn a forecast of capacity fractions into kW. Times are seconds since 1970 UTC."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Outage:
    """A limit on one turbine's power, or on the plant's where `turbine` is None."""

    turbine: str | None
    start: int
    end: int
    limit_kw: float = 0.0
    announced: int | None = None


def outages_at(
    issued: int, planned: Sequence[Outage], stopped: Collection[str]
) -> tuple[list[Outage], list[str]]:
    """Return the outages known at an issue time, and the stopped turbines that have no end date."""
    known = [o for o in planned if o.announced is None or o.announced <= issued]
    # A stop that the plan explains ends when the plan says, and a day is allowed for the restart.
    explained = {o.turbine for o in known if not o.limit_kw and o.start <= issued < o.end + 86400}
    lasting = [] if None in explained else sorted(set(stopped) - explained)
    return [*known, *(Outage(turbine, issued, 2**62) for turbine in lasting)], lasting


class Capacity:
    """What each turbine, and the plant, may deliver in the intervals of one forecast."""

    def __init__(
        self, rated_kw: Mapping[str, float], outages: Sequence[Outage], valid: IntArray, step_s: int
    ) -> None:
        self.total_kw = float(sum(rated_kw.values()))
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
        self._rated = {name: kw for name, kw in rated_kw.items() if name in self._limits}

    @property
    def available_kw(self) -> FloatArray:
        """The most that each interval can deliver."""
        return self.power_kw(np.ones((len(self._firsts), 1)))[:, 0]

    @property
    def running_share(self) -> FloatArray:
        """The share of rated power whose turbines may run at all."""
        return (
            self.power_kw(np.full((len(self._firsts), 1), 2.0**-40))[:, 0] * 2**40 / self.total_kw
        )

    def power_kw(self, fraction: FloatArray) -> FloatArray:
        """Return the plant's power where a free turbine gives these fractions of its rating."""
        fraction = fraction[self._interval]
        power = fraction * max(self.total_kw - sum(self._rated.values()), 0.0)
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
