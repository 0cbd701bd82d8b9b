"""Sentences on what a plant's tables leave out: silent turbines, and records that are not used."""

from collections.abc import Collection, Iterator

from windledger import clock
from windledger.schemas.tables.measurements import EVENTS, MET, SCADA
from windledger.tasks.context import Context
from windledger.text import counted
from windledger.timegrid import local_day

_NAMED = 8  # turbines that a sentence lists
_ROWS = {"SCADA records": SCADA, "Mast records": MET, "Events": EVENTS}


def unreported_note(context: Context, reporting: Collection[str]) -> str | None:
    """Name the turbines that should have given records by now, and are not among `reporting`."""
    today = local_day(context.as_of or clock.now(), context.plant.timezone)
    first, last = context.days() or (None, today)
    silent = [
        name
        for name, turbine in context.turbines.items()
        if name not in reporting
        and not (turbine.commissioned and turbine.commissioned > last)
        and not (turbine.retired and turbine.retired < (first or today))
    ]
    if not silent or not reporting:
        return None
    return (
        f"No records of {_listed(silent)}: the account and the forecasts leave out "
        f"{counted(len(silent), 'turbine')} of {len(context.turbines)}. If the files use another "
        "name, add it to `aliases`. If a turbine does not run, set `commissioned` or `retired`."
    )


def unused_notes(context: Context) -> Iterator[str]:
    """Say which stored measurements lie outside the plant's calendar, and why."""
    zone = context.plant.timezone
    for noun, table in _ROWS.items():
        for side, found in zip(
            ("before", "after"), context.measurements.strays(table), strict=True
        ):
            if found:
                day = local_day((min if side == "before" else max)(found.values()), zone)
                why = "the clock of the export"
                if side == "after":
                    why += ". They count once their time has come and more records join them"
                yield (
                    f"{noun} of {_listed([name or 'the plant' for name in found])} have stray "
                    f"timestamps, as far as {day}, well {side} the others. They are stored, but "
                    f"not used. Check {why}."
                )
    for name, (first, last) in context.measurements.spans(SCADA).items():
        if turbine := context.turbines.get(name):
            if turbine.commissioned and local_day(first, zone) < turbine.commissioned:
                yield f"{name} has unused records before `commissioned`, {turbine.commissioned}."
            if turbine.retired and local_day(last, zone) > turbine.retired:
                yield f"{name} has unused records after `retired`, {turbine.retired}."


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(sorted(names)[:_NAMED]) + more
