"""A turbine as the library sees it: its entry in the config, merged with any asset table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.schemas.config.plant import TurbineType
from windledger.timegrid import day_end, day_start, to_microseconds


@dataclass(frozen=True)
class DatedType:
    """The type that a turbine is from a local day on."""

    start: date
    type_name: str
    spec: TurbineType


@dataclass(frozen=True)
class Turbine:
    """One turbine. `spec` is its type, with any rating or height that an asset table gives it.

    That type holds from `since` up to the first of `changes`. Use `on` for the type of a given day.
    """

    id: str
    type_name: str
    spec: TurbineType
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    mast: str | None = None
    aliases: tuple[str, ...] = ()
    commissioned: date | None = None
    retired: date | None = None
    """Its last local day in service."""
    changes: tuple[DatedType, ...] = ()
    """Its later types, oldest first."""
    since: date = date.min

    @property
    def names(self) -> tuple[str, ...]:
        """Its id, and then its aliases."""
        return self.id, *self.aliases

    @property
    def versions(self) -> list["Turbine"]:
        """The turbine as each of its types, oldest first."""
        return [self, *(self.on(change.start) for change in self.changes)]

    def on(self, day: date) -> "Turbine":
        """Return the turbine as the type that it is on a local day, with the changes to come."""
        if not (done := [change for change in self.changes if change.start <= day]):
            return self
        last, later = done[-1], self.changes[len(done) :]
        return replace(
            self, type_name=last.type_name, spec=last.spec, changes=later, since=last.start
        )

    def serves_on(self, day: date) -> bool:
        """Tell whether a local day lies from its commissioning to its retirement."""
        return (self.commissioned or day) <= day <= (self.retired or day)

    def serves_at(self, times_us: IntArray, timezone: str) -> BoolArray:
        """Mark the instants, in microseconds since 1970, at which it is in service."""
        serves = np.ones(len(times_us), bool)
        if self.commissioned:
            serves &= times_us >= to_microseconds(day_start(self.commissioned, timezone))
        if self.retired:
            serves &= times_us < to_microseconds(day_end(self.retired, timezone))
        return serves

    def rated_kw_at(self, times_us: IntArray, timezone: str) -> FloatArray:
        """Return its rated power at instants in microseconds since 1970, in service or not."""
        rated = np.full(len(times_us), self.spec.rated_power_kw)
        for change in self.changes:
            since = to_microseconds(day_start(change.start, timezone))
            rated[times_us >= since] = change.spec.rated_power_kw
        return rated


def ids_by_name(turbines: Mapping[str, Turbine]) -> dict[str, str]:
    """Return the turbine's id for each name that a file may call it by."""
    return {name: turbine.id for turbine in turbines.values() for name in turbine.names}


def most_capacity_kw(turbines: Iterable[Turbine]) -> float:
    """Return a bound on the plant's capacity at any time: each turbine's highest rating, summed."""
    return sum(max(version.spec.rated_power_kw for version in t.versions) for t in turbines)


def row_ratings(
    turbines: Mapping[str, Turbine],
    codes: IntArray,
    ids: Sequence[str],
    times_us: IntArray,
    timezone: str,
) -> FloatArray:
    """Return each row's rated power in kW at its time, where `codes` are positions in `ids`.

    Empty text stands for the turbines in service together. An unknown id, or code -1, gives NaN.
    """
    first = [turbines[name].spec.rated_power_kw if name in turbines else np.nan for name in ids]
    rated: FloatArray = np.array([*first, np.nan])[codes]
    for code, name in enumerate(ids):
        if name in turbines and turbines[name].changes:
            rows = codes == code
            rated[rows] = turbines[name].rated_kw_at(times_us[rows], timezone)
        elif not name:
            times = times_us[rows := codes == code]
            rated[rows] = sum(
                t.rated_kw_at(times, timezone) * t.serves_at(times, timezone)
                for t in turbines.values()
            )
    return rated
