"""What the config means for a turbine's curves: periods, candidate models and pins."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from windledger.curves.selection import Candidate, candidate_for
from windledger.curves.shape import AuditLimits
from windledger.errors import UsageError
from windledger.schemas.config.base import suggest
from windledger.schemas.config.curves import MANUFACTURER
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


def turbine_periods(plant: Plant, name: str, first: date, last: date) -> list[ReferencePeriod]:
    """Return a turbine's reference periods, oldest first, given its first and last day of records.

    A restart counts once the turbine has a record from its first day or later.
    """
    settings = plant.reference
    restarts = {each.start: each.end for each in settings.restarts if each.turbine == name}
    wanted = [(settings.start or first, settings.end, date.min)]
    wanted += [(day, end, day) for day, end in sorted(restarts.items()) if day <= last]
    limits = [day - timedelta(days=1) for day, _, _ in wanted[1:]] + [date.max]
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
    restarts = plant.reference.restarts
    return max([start, *(r.start for r in restarts if r.turbine == turbine.id and r.start < day)])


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
        names = [turbine.id for turbine in turbines if turbine.type_name == type_name]
        for name, pin in spec.curve.pins.items():
            key = f"turbine_types.{type_name}.curve.pins"
            if name not in names:
                raise UsageError(f"{key}: no turbine '{name}' of this type. {suggest(name, names)}")
            if pin.reference == MANUFACTURER and spec.power_curve is None:
                raise UsageError(f"{key}.{name}: this type has no `power_curve` to pin.")


def pinned_file(turbine: Turbine) -> str | None:
    """Return the path of the curve that the turbine's reference is pinned to."""
    if (pin := turbine.spec.curve.pins.get(turbine.id)) is None:
        return None
    return turbine.spec.power_curve if pin.reference == MANUFACTURER else pin.reference
