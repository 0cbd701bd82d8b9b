"""Episodes as rows of the alerts table, each with a sentence that says what to check."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import expm1

from windledger.monitoring.alerts.episodes import DATA_GAP, ICING, LONG_STOP, Finding
from windledger.monitoring.alerts.shifts import ANEMOMETER_DRIFT, Shift
from windledger.timegrid import from_day_number

_NAMED = 3
_SENSORS = {
    "power": ("power", "the power meter and the data logger"),
    "wind_speed": ("wind speed", "the anemometer, its heating and its cable"),
    "temperature": ("temperature", "the outside thermometer and its cable"),
    "wind_direction": ("wind direction", "the wind vane and the yaw encoder"),
    "pitch": ("pitch", "the pitch encoder"),
}


@dataclass(frozen=True)
class Alert:
    """A row of the alerts table."""

    alert_id: str
    turbine_id: str | None
    kind: str
    started_on: date
    raised_on: date
    cleared_on: date | None
    size_pct: float | None
    lost_energy_kwh: float | None
    message: str


def shift_alert(plant_id: str, turbine_id: str | None, shift: Shift) -> Alert:
    """Return the alert of a turbine's shift, or of the plant's."""
    drift = shift.kind == ANEMOMETER_DRIFT
    size = 100 * expm1(-shift.size / shift.elasticity if drift else shift.size)
    lost = max(0.0, shift.lost_kwh)
    since = f"since about {from_day_number(shift.started)}"
    if shift.cleared:
        since = f"from about {from_day_number(shift.started)}"
    if shift.gradual:
        since = f"after a gradual change {since}"
    if shift.mistaken:
        other = "a loss of power" if drift else "an error of its anemometer"
        message = (
            f"{turbine_id}'s change {since} has proved to be {other}: see the alert raised on "
            f"{from_day_number(shift.cleared or 0)}."
        )
    elif drift:
        message = _drift(turbine_id, shift, size, since)
    else:
        message = _loss(turbine_id, shift, f"{-size:.1f} % less power", f"{since}{_cost(lost)}")
    days = (shift.started, shift.raised, shift.cleared)
    return _alert(plant_id, turbine_id, shift.kind, "", days, size, lost, message)


def _drift(turbine_id: str | None, shift: Shift, size: float, since: str) -> str:
    reads = f"{'read' if shift.cleared else 'has read'} about {abs(size):.1f} %"
    proof = "unless it was upgraded" if shift.alone else "while its power keeps up with others'"
    return (
        f"The anemometer of {turbine_id} {reads} {'high' if size > 0 else 'low'} {since}, {proof}: "
        "check its mounting and calibration, and restart the reference if it was replaced."
    )


def _loss(turbine_id: str | None, shift: Shift, less: str, since: str) -> str:
    makes = "made" if shift.cleared else "has made"
    if turbine_id is None:
        return (
            f"The whole plant {makes} {less} than the weather explains {since}: check for a change "
            "of controller settings or anemometers on all turbines, and for dirty blades."
        )
    if shift.alone:
        return (
            f"{turbine_id} {makes} {less} than its wind explains {since}: with no neighbour to "
            "compare, check the anemometer first, then yaw alignment, pitch offsets and blades."
        )
    return (
        f"{turbine_id} {makes} {less} than its wind and its neighbours explain {since}: check yaw "
        "alignment, pitch offsets, controller settings and the blades."
    )


def spell_alert(plant_id: str, turbine_ids: Sequence[str], finding: Finding) -> Alert:
    """Return the alert of a turbine's spell, or of a group's."""
    spells, first = finding.spells, finding.spells[0]
    started = min(spell.started for spell in spells)
    ordered = sorted(spells, key=lambda spell: (bool(spell.ended), spell.unit))
    names = list(dict.fromkeys(turbine_ids[spell.unit] for spell in ordered))
    hours = sum(spell.hours for spell in spells)
    during = f"{_duration(hours / len(names))}{' on average' if len(names) > 1 else ''}"
    during += f"{'' if finding.cleared else ' so far,'} from {from_day_number(started)}"
    lost, size = None, _share(hours, sum(spell.due_hours for spell in spells))
    if first.kind in (LONG_STOP, ICING) and (due := sum(s.expected_kwh for s in spells)) > 0:
        lost = max(0.0, sum(spell.lost_kwh for spell in spells))
        size = _share(lost, due)
    who = _listed(names)
    if first.kind == LONG_STOP:
        check = "the grid connection and substation" if first.group else "its alarm log"
        message = f"{who} stood still in working wind for {during}{_cost(lost)}: check {check}."
    elif first.kind == ICING:
        message = (
            f"{who} showed ice for {during}{_cost(lost)}: beware of falling ice, and check the ice "
            "detection and any blade heating."
        )
    elif first.kind == DATA_GAP:
        check = "the SCADA server" if first.group else "its link to the SCADA server"
        message = f"{who} sent no power data for {during}: check {check}, and export them again."
    else:
        signal, check = _SENSORS[first.signal]
        message = f"{who} gave no credible {signal} for {during}: check {check}."
    turbine_id = None if first.group else names[0]
    days = (started, finding.raised, finding.cleared)
    return _alert(plant_id, turbine_id, first.kind, first.signal, days, size, lost, message)


def _alert(
    plant_id: str,
    turbine_id: str | None,
    kind: str,
    signal: str,
    days: tuple[int, int, int | None],
    size_pct: float | None,
    lost_kwh: float | None,
    message: str,
) -> Alert:
    started, raised = from_day_number(days[0]), from_day_number(days[1])
    cleared = from_day_number(days[2]) if days[2] else None
    # Only what is fixed on the day of raising names it, so that it is announced once.
    name = "/".join(filter(None, (plant_id, kind, signal, str(raised), turbine_id)))
    return Alert(name, turbine_id, kind, started, raised, cleared, size_pct, lost_kwh, message)


def _share(part: float, whole: float) -> float | None:
    return min(100.0, 100 * part / whole) if whole > 0 else None


def _listed(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    more = ", …" if len(names) > _NAMED else ""
    return f"{len(names)} turbines ({', '.join(names[:_NAMED])}{more})"


def _duration(hours: float) -> str:
    if hours >= 72:
        return f"{hours / 24:.0f} days"
    return f"{hours:.0f} hours" if hours >= 1.5 else f"{60 * hours:.0f} minutes"


def _cost(lost_kwh: float | None) -> str:
    if not lost_kwh:
        return ""
    amount = f"{lost_kwh / 1000:,.1f} MWh" if lost_kwh >= 1000 else f"{lost_kwh:.0f} kWh"
    return f", at a cost of {amount}"
