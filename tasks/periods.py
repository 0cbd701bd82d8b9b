"""Which days define each turbine's reference, and which days each reference serves."""

from dataclasses import dataclass
from datetime import date, timedelta

from windledger.tasks.context import Context
from windledger.timegrid import local_day

_DEFAULT_LENGTH = timedelta(days=364)


@dataclass(frozen=True)
class ReferencePeriod:
    """One reference of one turbine. All dates are local days, and ends are included."""

    turbine_id: str
    start: date
    end: date
    serves_from: date
    """`date.min` for the turbine's first reference. It serves until the next one does."""


def reference_periods(context: Context) -> dict[str, list[ReferencePeriod]]:
    """Return the references of each turbine that has records, oldest first.

    A restart counts once the turbine has a record from its first day or later.
    """
    settings, zone = context.plant.reference, context.plant.timezone
    periods = {}
    for turbine, (first, last) in context.scada_spans().items():
        restarts = sorted(
            {r.start: r.end for r in settings.restarts if r.turbine == turbine}.items()
        )
        start = settings.start or local_day(first, zone)
        wanted = [(start, settings.end, date.min)]
        wanted += [(day, end, day) for day, end in restarts if day <= local_day(last, zone)]
        limits = [day - timedelta(days=1) for day, _, _ in wanted[1:]] + [date.max]
        periods[turbine] = [
            ReferencePeriod(turbine, begin, min(end or begin + _DEFAULT_LENGTH, limit), serves)
            for (begin, end, serves), limit in zip(wanted, limits, strict=True)
        ]
    return periods


def turbine_groups(context: Context, size: int = 10) -> dict[str, tuple[str, ...]]:
    """Split the turbines into jobs of bounded memory, keyed by the name of their part."""
    names = list(context.turbines)
    return {
        f"group-{start // size:03d}": tuple(names[start : start + size])
        for start in range(0, len(names), size)
    }
