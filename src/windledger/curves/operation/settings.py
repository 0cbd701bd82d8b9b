"""What the config means for a turbine's curves: periods, candidate models and pins."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from windledger.curves.selection import Candidate, candidate_for
from windledger.curves.shape import AuditLimits
from windledger.errors import UsageError
from windledger.schemas.config.base import suggest
from windledger.schemas.config.curves import MANUFACTURER, CurvePin
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine
from windledger.timegrid import add_months, first_day, month_of

_DEFAULT_LENGTH = timedelta(days=364)  # with both ends included, one year: every season once


@dataclass(frozen=True)
class ReferencePeriod:
    """The local days, both ends included, that one reference curve of a turbine is fitted on."""

    turbine_id: str
    start: date
    end: date
    serves_from: date
    """The day from which the curve is valid, until the next one is. `date.min` for the first."""


def turbine_periods(
    plant: Plant, turbine: Turbine, first: date, last: date
) -> list[ReferencePeriod]:
    """Return a turbine's reference periods, oldest first, given its first and last day of records.

    A change of type is a restart. Either counts once the turbine has a record from its first day
    or later. Each period is of one type, `turbine.on(start)`.
    """
    settings, turbine, name = plant.reference, turbine.on(first), turbine.id
    start, end = settings.start or first, settings.end
    born = max(turbine.commissioned or date.min, turbine.since)
    if born > min(start, end or start):
        # The plant's period began before this machine ran. If most of it was over, it gets its own.
        is_late = end is not None and (born > end or born - start > end - born)
        start, end = first, None if is_late else end
    restarts: dict[date, tuple[date, date | None]] = {
        change.start: (change.start, None) for change in turbine.changes
    }
    if earlier := [day for day in restarts if day <= min(start, last)]:
        # The plant's period is that of the type that it began under.
        restarts[earlier[-1]], start, end = (start, end), first, None
    restarts |= {r.start: (r.start, r.end) for r in settings.restarts if r.turbine in turbine.names}
    wanted = [(start, end, date.min)]
    wanted += [(*period, day) for day, period in sorted(restarts.items()) if day <= last]
    limits = [day - timedelta(days=1) for _, _, day in wanted[1:]] + [date.max]
    return [
        ReferencePeriod(name, start, min(end or start + _DEFAULT_LENGTH, limit), serves_from)
        for (start, end, serves_from), limit in zip(wanted, limits, strict=True)
    ]


def window_start(plant: Plant, turbine: Turbine, day: date) -> date:
    """Return the first day of the trailing window of a refit dated `day`.

    It goes back whole months, but not past a restart: earlier records describe another machine.
    """
    month = add_months(month_of(day), -turbine.spec.curve.window_months)
    start = min(first_day(month) + (day - day.replace(day=1)), first_day(add_months(month, 1)))
    restarts = [r.start for r in plant.reference.restarts if r.turbine in turbine.names]
    changed = turbine.on(day - timedelta(days=1)).since
    return max([start, changed, *(restart for restart in restarts if restart < day)])


def candidates_of(turbine: Turbine, limits: AuditLimits) -> list[Candidate]:
    """Return the models that the config asks for, or raise UsageError for a wrong option."""
    settings = turbine.spec.curve
    wanted = [(each.model, each.options) for each in settings.candidates]
    wanted = wanted or [(settings.model, settings.options)]
    found = [candidate_for(model, options, limits, screened=True) for model, options in wanted]
    try:
        for candidate in found:
            candidate.build()
    except ValueError as error:
        raise UsageError(f"turbine_types.{turbine.type_name}.curve: {error}") from error
    return found


def check_pins(plant: Plant, turbines: Collection[Turbine]) -> None:
    """Refuse a pin that names no turbine of its type, or a manufacturer curve that is absent."""
    for type_name, spec in plant.turbine_types.items():
        versions = [version for turbine in turbines for version in turbine.versions]
        names = [name for t in versions if t.type_name == type_name for name in t.names]
        for name, pin in spec.curve.pins.items():
            key = f"turbine_types.{type_name}.curve.pins"
            if name not in names:
                raise UsageError(f"{key}: no turbine '{name}' of this type. {suggest(name, names)}")
            if pin.reference == MANUFACTURER and spec.power_curve is None:
                raise UsageError(f"{key}.{name}: this type has no `power_curve` to pin.")


def pin_of(turbine: Turbine) -> CurvePin | None:
    """Return the pin that the turbine's type has under its id or an alias."""
    return next(filter(None, map(turbine.spec.curve.pins.get, turbine.names)), None)


def pinned_file(turbine: Turbine) -> str | None:
    """Return the path of the curve that the turbine's reference is pinned to."""
    if (pin := pin_of(turbine)) is None:
        return None
    return turbine.spec.power_curve if pin.reference == MANUFACTURER else pin.reference
