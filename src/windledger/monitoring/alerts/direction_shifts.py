"""Steps in headings as `direction_shift` alerts, and as the periods of `direction_offsets`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from windledger.monitoring.alerts.messages import Alert, listed, make_alert
from windledger.quality.direction.tracking import HeadingRecord, HeadingStep
from windledger.timegrid import from_day_number, from_microseconds

DIRECTION_SHIFT = "direction_shift"

_ACCEPTED_AFTER_DAYS = 30  # a judgement: a heading that stays so long is the turbine's new one
_COMPARATORS = {
    "neighbours": "its neighbours",
    "mast": "the mast",
    "weather": "the weather",
    "pair": "one other direction, which may be the one that moved",
}
_ADVICE = "check the yaw encoder's north setting, the wind vane, and any sector management"


@dataclass
class _Shift:
    """A step, and the later one that took most of it back."""

    turbine_id: str
    step: HeadingStep
    back: HeadingStep | None = None
    retired: int | None = None

    @property
    def over_on(self) -> int:
        accepted = self.step.found_on + _ACCEPTED_AFTER_DAYS
        if self.retired is not None:
            accepted = min(accepted, max(self.retired + 1, self.step.found_on))
        return min(accepted, self.back.found_on) if self.back else accepted


def direction_alerts(
    plant_id: str,
    records: Mapping[str, HeadingRecord],
    last_day: int,
    group_from: int,
    retired: Mapping[str, int] | None = None,
) -> list[Alert]:
    """Return an alert for each step that is no return, as of a day counted from 1970.

    Steps that `group_from` or more turbines show on one day make one alert for the plant. An alert
    clears at the latest after the last day of a `retired` turbine.
    """
    by_day = defaultdict(list)
    for name, record in records.items():
        for shift in _shifts(name, record.steps):
            shift.retired = (retired or {}).get(name)
            by_day[shift.step.found_on].append(shift)
    alerts = []
    for raised, shifts in sorted(by_day.items()):
        for group in [shifts] if len(shifts) >= group_from else [[shift] for shift in shifts]:
            started, over = min(s.step.day for s in group), max(s.over_on for s in group)
            days = started, raised, over if over <= last_day else None
            subject: str | None
            if len(group) == 1:
                subject, message = group[0].turbine_id, _message(group[0], over)
            else:
                who, since = listed([s.turbine_id for s in group]), from_day_number(started)
                subject, message = None, f"The headings of {who} turned from {since}: {_ADVICE}."
            alerts.append(
                make_alert(plant_id, subject, DIRECTION_SHIFT, "", days, None, None, message)
            )
    return alerts


def _shifts(name: str, steps: list[HeadingStep]) -> list[_Shift]:
    shifts: list[_Shift] = []
    for step in steps:
        # First estimates decide, so that no alert comes or goes as a size is refined.
        if shifts and not shifts[-1].back and shifts[-1].step.is_undone_by(step.first_size_deg):
            shifts[-1].back = step
        else:
            shifts.append(_Shift(name, step))
    return shifts


def _message(shift: _Shift, over_on: int) -> str:
    step, back = shift.step, shift.back
    text = (
        f"The heading of {shift.turbine_id} turned {_turn(step.size_deg)} on "
        f"{from_day_number(step.day)} against {_COMPARATORS[step.basis]}"
    )
    if back and back.found_on <= over_on:
        left = _turn(step.size_deg + back.size_deg)
        text += f", and came back on {from_day_number(back.day)} to {left} of where it was"
    return f"{text}: {_ADVICE}."


def _turn(angle_deg: float) -> str:
    angle = _signed(angle_deg)
    return f"{abs(angle):.0f}° {'clockwise' if angle >= 0 else 'anticlockwise'}"


def _signed(angle_deg: float) -> float:
    return round((angle_deg + 180) % 360 - 180, 1)


def offset_periods(name: str, record: HeadingRecord, first: datetime) -> Iterator[dict[str, Any]]:
    """Yield a turbine's rows of `direction_offsets`, given the time of its first record."""
    starts = [first, *(from_microseconds(step.at_us) for step in record.steps)]
    offsets = [0.0, *(offset for _, offset in record.levels())]
    ends, north = [*starts[1:], None], record.north_deg
    for step, start, end, offset in zip([None, *record.steps], starts, ends, offsets, strict=True):
        yield {
            "turbine_id": name,
            "started_at": start,
            "ended_at": end,
            "offset_deg": _signed(offset),
            "step_deg": step and _signed(step.size_deg),
            "found_on": step and from_day_number(step.found_on),
            "compared_with": step and step.basis,
            "north_offset_deg": None if north is None else _signed(north + offset),
        }
