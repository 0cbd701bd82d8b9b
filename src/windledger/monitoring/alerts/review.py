"""Go through a month day by day, carrying the open episodes over from the month before."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from windledger.monitoring.alerts.change_points import LOOKBACK_DAYS
from windledger.monitoring.alerts.episodes import Account, Spell, Spells
from windledger.monitoring.alerts.messages import Alert, shift_alert, spell_alert
from windledger.monitoring.alerts.shifts import Record, Shift, plant_record
from windledger.monitoring.alerts.watch import Watch
from windledger.monitoring.residuals import adjusted
from windledger.monitoring.residuals.adjusted import Deviation
from windledger.schemas.config.alerts import AlertSettings


@dataclass
class Memory:
    """All that later days need to know about earlier episodes."""

    turbines: list[Shift] = field(default_factory=list)
    plant: list[Shift] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)

    def to_json(self) -> str:
        """Return it as text."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Memory":
        """Return a stored memory."""
        held = json.loads(text)
        turbines, plant = ([Shift(**s) for s in held[name]] for name in ("turbines", "plant"))
        return cls(turbines, plant, [Spell(**spell) for spell in held["spells"]])


@dataclass(frozen=True)
class Review:
    """What came of some days."""

    turbines: Deviation
    plant: Deviation
    alerts: list[Alert]
    """Those cleared on these days, and those still open."""
    memory: Memory


def review(
    plant_id: str,
    turbine_ids: Sequence[str],
    record: Record,
    days: range,
    accounts: Sequence[Account],
    memory: Memory,
    settings: AlertSettings,
) -> Review:
    """Review `days`, the last of the record. Only those that have an account can change alerts."""
    record = record.recalibrated(days[0])
    turbines = Watch(record, memory.turbines, settings)
    plant = Watch(plant_record(record), memory.plant, settings)
    spells = Spells(memory.spells, settings)
    daily = []
    for index, day in enumerate(days):
        turbines.begin(day)
        plant.begin(day)
        if index < len(accounts):
            plant.decide()
            turbines.decide(alone=not plant.open())
            spells.decide(day, accounts[index])
        sound_until = np.full(len(turbine_ids), day)
        for shift in reversed(turbines.open()):
            sound_until[shift.unit] = shift.started
        panel, first = turbines.panels["energy"], record.first_day
        daily.append(
            adjusted.against_neighbours(panel, record.evidence, day - first, sound_until - first)
        )
    alerts = [
        *(shift_alert(plant_id, turbine_ids[s.unit], s) for s in _since(turbines.shifts, days[0])),
        *(shift_alert(plant_id, None, shift) for shift in _since(plant.shifts, days[0])),
        *(spell_alert(plant_id, turbine_ids, f) for f in (*spells.cleared, *spells.findings())),
    ]
    horizon = days[-1] - LOOKBACK_DAYS
    return Review(
        Deviation(*np.stack(daily, axis=-1)),
        adjusted.against_weather(record.evidence, slice(days[0] - record.first_day, None)),
        alerts,
        Memory(_since(turbines.shifts, horizon), _since(plant.shifts, horizon), spells.spells),
    )


def _since(shifts: Sequence[Shift], day: int) -> list[Shift]:
    return [shift for shift in shifts if shift.cleared is None or shift.cleared >= day]
