"""The reference periods of a plant's turbines, and the groups in which steps process them."""

from datetime import date

from windledger.curves.operation import settings
from windledger.schemas.fleet import Turbine
from windledger.tasks.context import Context
from windledger.timegrid import local_day


def reference_periods(context: Context) -> dict[str, list[settings.ReferencePeriod]]:
    """Return the reference periods of each turbine that has records, oldest first."""
    plant, zone = context.plant, context.plant.timezone
    return {
        name: settings.turbine_periods(
            plant, context.turbines[name], local_day(first, zone), local_day(last, zone)
        )
        for name, (first, last) in context.scada_spans().items()
    }


def turbines_as_first_seen(context: Context) -> dict[str, Turbine]:
    """Return each turbine as the type of its first record, which its first reference is of."""
    firsts = context.first_days()
    return {name: t.on(firsts.get(name, date.min)) for name, t in context.turbines.items()}


def turbine_groups(context: Context, size: int = 10) -> dict[str, tuple[str, ...]]:
    """Split the turbines into jobs of bounded memory, keyed by the name of their part."""
    names = list(context.turbines)
    return {
        f"group-{start // size:03d}": tuple(names[start : start + size])
        for start in range(0, len(names), size)
    }
