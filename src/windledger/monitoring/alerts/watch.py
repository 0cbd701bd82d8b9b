"""Raise, follow and clear shifts, one day at a time and from no later data."""

from dataclasses import replace

import numpy as np

from windledger.monitoring.alerts import change_points as changes
from windledger.monitoring.alerts.change_points import Suspicion
from windledger.monitoring.alerts.diagnosis import SIZE_DAYS, Inquiry
from windledger.monitoring.alerts.shifts import UNDERPERFORMANCE, Record, Shift
from windledger.monitoring.residuals.panel import Panel
from windledger.schemas.config.alerts import AlertSettings

_LIMITS = {"low": 4.0, "medium": 3.2, "high": 2.5}  # in standard deviations

# The log odds that a kind needs, by days since the start. A doubt is worth a wait, but not a long
# one where energy may be going to waste.
_PATIENCE = ((7, 21), (2.0, 0.3))
_SECOND_THOUGHTS = 3.5
_FADING_DAYS = 21
_LEAST_DAYS = 7


class Watch:
    """The shifts of some units. It starts from those of earlier days and adds to them."""

    def __init__(self, record: Record, shifts: list[Shift], settings: AlertSettings) -> None:
        self.shifts = shifts
        self._record = record
        self._settings = settings
        self._limit = _LIMITS[settings.sensitivity]
        self._panels: dict[str, Panel] = {}
        self._day = record.first_day

    @property
    def panels(self) -> dict[str, Panel]:
        """Each view as it stands today."""
        if not self._panels:
            self._panels = self._record.panels(self._day, self.shifts)
        return self._panels

    def open(self, unit: int | None = None) -> list[Shift]:
        """Return the open shifts of a unit or of all, oldest first."""
        return [s for s in self.shifts if s.cleared is None and unit in (None, s.unit)]

    def begin(self, day: int) -> None:
        """Move to a day, and end the shifts of units whose reference has been restarted."""
        serving = self._record.evidence["serves_from_days"]
        before, today = self._day - self._record.first_day, day - self._record.first_day
        self._day = day
        if not np.array_equal(serving[:, before], serving[:, today], equal_nan=True):
            self._panels = {}
        for shift in self.open():
            if self._record.restarted[shift.unit, today] > shift.raised:
                self._clear(shift)

    def decide(self, *, alone: bool = True) -> None:
        """Judge the day, which must be complete. Without `alone`, a shift needs a neighbour."""
        today = self._day - self._record.first_day
        watched = self._record.watched[:, today]
        if not watched.any():
            return
        for unit in sorted({shift.unit for shift in self.open()}):
            self._follow(self._inquiry(unit))
        since, healthy = np.zeros(len(watched), np.int64), np.ones(len(watched), bool)
        for shift in self.open():
            since[shift.unit], healthy[shift.unit] = shift.started - self._record.first_day, False
        least = min(self._settings.min_loss_pct, 2 * self._settings.min_drift_pct) / 100
        curve = self.panels["curve"]
        for suspicion in changes.screen(curve, today, since, healthy, self._limit, least):
            if watched[suspicion.unit]:
                self._consider(suspicion, least, alone)

    def _inquiry(self, unit: int) -> Inquiry:
        return Inquiry(self._record, self.panels, unit, self._day, self.open(unit))

    def _matters(self, shift: Shift, size: float) -> bool:
        if shift.kind == UNDERPERFORMANCE:
            return -100 * size >= self._settings.min_loss_pct
        error_pct = 100 * size * np.sign(shift.size) / shift.elasticity
        return bool(error_pct >= self._settings.min_drift_pct)

    def _raise(self, shift: Shift) -> None:
        self.shifts.append(shift)
        shift.lost_kwh = self._inquiry(shift.unit).lost_kwh(shift, shift.started)
        self._panels = {}

    def _clear(self, shift: Shift, size: float | None = None) -> None:
        shift.cleared = self._day
        if size and size * shift.size > 0:
            shift.size = size
        self._panels = {}

    def _consider(self, suspicion: Suspicion, least: float, alone: bool) -> None:
        inquiry = self._inquiry(suspicion.unit)
        if len(inquiry.shifts) > 1 or not (found := inquiry.examine(suspicion, least, self._limit)):
            return
        shift, odds = found
        age = self._day + 1 - shift.started if shift.size < 0 else 0
        if odds < np.interp(age, *_PATIENCE) or (shift.alone and not alone):
            return
        if self._matters(shift, shift.size) and self._is_new(shift, odds, inquiry):
            self._raise(shift)

    def _is_new(self, shift: Shift, odds: float, inquiry: Inquiry) -> bool:
        """Tell whether a shift is a fault of its own beside an open one, and make room for it."""
        if not inquiry.shifts:
            return True
        (older,) = inquiry.shifts
        first = max(older.raised, shift.started - _FADING_DAYS)
        left = older.size
        if shift.started - first >= _LEAST_DAYS:
            left = inquiry.size(older, first, shift.started) or left
        if shift.gradual or self._day - shift.started > _FADING_DAYS:
            return False
        # A drift shows less in strong wind, so it has to be well under what matters.
        if not self._matters(older, left if older.kind == UNDERPERFORMANCE else 2 * left):
            self._clear(older)  # it was all but over, and must not hide the new one
            return True
        undoes = older.size * shift.size < 0 and (shift.size > 0 or -shift.size > 0.6 * left)
        if undoes or shift.kind == older.kind or odds < _SECOND_THOUGHTS:
            return False
        # Shifts on top of each other are both measured from the healthy level.
        older.size, shift.before = left, older.before
        return True

    def _follow(self, inquiry: Inquiry) -> None:
        """Update a unit's open shifts, and clear at most one."""
        latest, end = inquiry.shifts[-1], self._day + 1
        for shift in inquiry.shifts:
            shift.lost_kwh += inquiry.lost_kwh(shift, self._day)
        if recovery := inquiry.recovery():
            shift, former, since = recovery
            shift.lost_kwh -= inquiry.lost_kwh(shift, since)  # those days were already healthy
            self._clear(shift, former)
            return
        size = inquiry.size(latest, max(latest.started, end - SIZE_DAYS), end)
        if size is None:
            return
        if not self._matters(latest, 2 * size):
            if self._day - latest.raised >= _LEAST_DAYS:
                self._clear(latest, inquiry.size(latest, latest.started, end))
            return
        latest.size = size
        kind, odds = inquiry.second_opinion(latest) if len(inquiry.shifts) == 1 else (None, 0.0)
        if kind and kind != latest.kind and odds >= _SECOND_THOUGHTS:
            revised = replace(latest, kind=kind, raised=self._day, alone=False)
            if self._matters(revised, size):
                latest.lost_kwh, latest.mistaken = 0.0, True
                self._clear(latest)
                self._raise(revised)
