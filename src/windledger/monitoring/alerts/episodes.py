"""Spells of stops, ice, bad readings and missing data, followed through the daily account."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.schemas.config.alerts import AlertSettings
from windledger.stats import ratio
from windledger.timegrid import INTERVALS_PER_HOUR

LONG_STOP = "long_stop"
ICING = "icing"
SENSOR_FAULT = "sensor_fault"
DATA_GAP = "data_gap"

SIGNALS = ("power", "wind_speed", "temperature", "wind_direction", "pitch")
COLUMNS = (
    *(f"{name}_records" for name in ("received", "no_data", "stopped", "icing", "idle")),
    *(f"{signal}_fault_records" for signal in SIGNALS),
    *(f"{name}_kwh" for name in ("expected_energy", "loss_stopped", "loss_icing")),
)
"""The columns of the daily account that spells are made from."""

Account = Mapping[str, FloatArray]
"""`COLUMNS`, the stop lengths and `due_hours` of each turbine on one day, or zero."""

_DAILY_HOURS = 3.0  # fewer in a day are the usual blemishes, and make no spell
_CLEAN_DAYS = {ICING: 3, SENSOR_FAULT: 2, DATA_GAP: 1}
_RUNNING_HOURS = 1.0  # less is a failed restart
_RELAPSE_HOURS = 6.0
_ICE_DEPTH = 0.2
_JOINING_DAYS = 1


@dataclass(eq=False)
class Spell:
    """Consecutive days of one trouble on one turbine. Days count from 1970."""

    kind: str
    signal: str
    unit: int
    started: int
    latest: int = 0
    """The last day that showed it."""
    hours: float = 0.0
    due_hours: float = 0.0
    lost_kwh: float = 0.0
    expected_kwh: float = 0.0
    clean_days: int = 0
    raised: int | None = None
    ended: int | None = None
    group: int | None = None
    """The day on which the plant's alert that covers it was raised."""


class Finding(NamedTuple):
    """What one alert is about: a turbine's spell, or the spells of a group."""

    spells: list[Spell]
    raised: int
    cleared: int | None


class Spells:
    """The spells under way. It starts from those of earlier days."""

    def __init__(self, spells: list[Spell], settings: AlertSettings) -> None:
        self.spells = spells
        self.cleared: list[Finding] = []
        self._group_from = settings.group_from
        self._limits = {
            LONG_STOP: settings.long_stop_hours,
            ICING: settings.icing_hours,
            SENSOR_FAULT: settings.sensor_fault_hours,
            DATA_GAP: settings.data_gap_hours,
        }
        self._day = 0
        self._account: Account = {}

    def findings(self) -> list[Finding]:
        """Return what is open."""
        singles = [Finding([s], s.raised, None) for s in self.spells if s.raised and not s.group]
        return singles + [Finding(held, key[2], None) for key, held in self._groups().items()]

    def decide(self, day: int, account: Account) -> None:
        """Judge a day, which must be complete."""
        self._day, self._account = day, account
        hours = {name: account[name] / INTERVALS_PER_HOUR for name in COLUMNS if "records" in name}
        present = hours["received_records"] - hours["no_data_records"]
        seen = present >= account["due_hours"] / 2
        self._follow(DATA_GAP, "", account["due_hours"] - present, np.ones_like(seen))
        for signal in SIGNALS:
            # A frozen logger sticks every signal, and is one fault.
            frozen = 0 if signal == "power" else hours["power_fault_records"]
            self._follow(SENSOR_FAULT, signal, hours[f"{signal}_fault_records"] - frozen, seen)
        # Cold records a little under the curve are common, and are nothing to act on.
        iced = hours["icing_records"]
        at_stake = account["expected_energy_kwh"] * ratio(iced, present - hours["idle_records"])
        self._follow(ICING, "", iced * (account["loss_icing_kwh"] > _ICE_DEPTH * at_stake), seen)
        self._follow_stops(hours["stopped_records"])
        self._raise()
        self._clear()

    def _running(self, kind: str, signal: str = "") -> dict[int, Spell]:
        return {
            s.unit: s for s in self.spells if (s.kind, s.signal, s.ended) == (kind, signal, None)
        }

    def _begin(self, kind: str, signal: str, unit: int) -> Spell:
        self.spells.append(Spell(kind, signal, unit, self._day))
        return self.spells[-1]

    def _add(self, spell: Spell, hours: float, lost_kwh: float) -> None:
        if hours > 0:
            if spell.latest != self._day:
                spell.due_hours += float(self._account["due_hours"][spell.unit])
                spell.expected_kwh += float(self._account["expected_energy_kwh"][spell.unit])
            spell.hours += float(hours)
            spell.lost_kwh += float(lost_kwh)
            spell.latest, spell.clean_days = self._day, 0

    def _follow(self, kind: str, signal: str, hours: FloatArray, seen: BoolArray) -> None:
        running = self._running(kind, signal)
        hit = hours >= min(_DAILY_HOURS, self._limits[kind])
        lost = self._account["loss_icing_kwh"] * (kind == ICING)
        for unit in np.flatnonzero(hit).tolist():
            self._add(running.get(unit) or self._begin(kind, signal, unit), hours[unit], lost[unit])
        for unit, spell in running.items():
            if not hit[unit] and (seen[unit] or not spell.raised):
                spell.clean_days += 1
                spell.lost_kwh += float(lost[unit])
                if spell.clean_days >= _CLEAN_DAYS[kind]:
                    spell.ended = self._day

    def _follow_stops(self, stopped: FloatArray) -> None:
        running, account, limit = self._running(LONG_STOP), self._account, self._limits[LONG_STOP]
        first, longest, last = (account[f"{n}_stop_hours"] for n in ("first", "longest", "last"))
        idle = account["producing_hours"] < _RUNNING_HOURS
        rate = np.nan_to_num(ratio(account["loss_stopped_kwh"], stopped))
        hit = np.flatnonzero((last > 0) | (longest >= limit) | (idle & (stopped > 0)))
        for unit in sorted({*running, *hit.tolist()}):
            spell = running.get(unit) or self._begin(LONG_STOP, "", unit)
            if idle[unit]:
                self._add(spell, stopped[unit], stopped[unit] * rate[unit])
                continue
            self._add(spell, first[unit], first[unit] * rate[unit])
            if spell.hours < limit <= longest[unit] and longest[unit] > last[unit]:
                spell.ended = self._day
                spell = self._begin(LONG_STOP, "", unit)
                self._add(spell, longest[unit], longest[unit] * rate[unit])
            if spell.hours < limit or last[unit] < min(limit, _RELAPSE_HOURS):
                spell.ended = self._day
                spell = self._begin(LONG_STOP, "", unit) if last[unit] > 0 else spell
            self._add(spell, last[unit], last[unit] * rate[unit])

    def _groups(self) -> dict[tuple[str, str, int], list[Spell]]:
        groups = defaultdict(list)
        for spell in self.spells:
            if spell.group:
                groups[spell.kind, spell.signal, spell.group].append(spell)
        return groups

    def _raise(self) -> None:
        due = defaultdict(list)
        for spell in self.spells:
            if not spell.raised and spell.hours >= self._limits[spell.kind]:
                spell.raised = self._day
                due[spell.kind, spell.signal].append(spell)
        latest = {key[:2]: key[2] for key in sorted(self._groups())}
        for key, spells in due.items():
            # Ice spreads for days. Otherwise a newcomer is a new fault, which must not be hidden.
            for spell in spells:
                if key in latest and (
                    key[0] == ICING or spell.started <= latest[key] + _JOINING_DAYS
                ):
                    spell.group = latest[key]
            if len(rest := [spell for spell in spells if not spell.group]) >= self._group_from:
                for spell in rest:
                    spell.group = self._day

    def _clear(self) -> None:
        for (*_, raised), members in self._groups().items():
            if sum(not spell.ended for spell in members) > self._group_from // 2:
                continue
            # The few that did not recover with the others get alerts of their own.
            left = [s for s in members if not s.ended and s.latest == self._day]
            if left and raised == self._day:
                continue
            self.cleared.append(Finding([s for s in members if s not in left], raised, self._day))
            self.spells = [s for s in self.spells if s in left or s not in members]
            for spell in left:
                spell.group, spell.raised = None, self._day
        for spell in self.spells:
            if spell.ended and spell.raised and not spell.group:
                self.cleared.append(Finding([spell], spell.raised, spell.ended))
        self.spells = [spell for spell in self.spells if spell.group or not spell.ended]
