"""What the evidence up to one day says about one turbine, or about the plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.monitoring.alerts import change_points as changes
from windledger.monitoring.alerts.change_points import Suspicion
from windledger.monitoring.alerts.shifts import ANEMOMETER_DRIFT, UNDERPERFORMANCE, Record, Shift
from windledger.monitoring.residuals.evidence import VIEWS, WEATHER
from windledger.monitoring.residuals.panel import Estimate, Panel, Verdict

SIZE_DAYS = 45
"""A shift's size is its mean over at most this many days."""

_KINDS = {"power": UNDERPERFORMANCE, "anemometer": ANEMOMETER_DRIFT}
_ONSET_DAYS = 150
_USEFUL_SD = 0.015
_STILL_THERE = 0.6  # of a shift's size
_NEGLIGIBLE = 0.15
_RECOVERY = 2.3  # standard deviations


@dataclass(frozen=True)
class Inquiry:
    """One unit on one day. Days count from 1970, and windows stop before their `end`."""

    record: Record
    panels: Mapping[str, Panel]
    unit: int
    day: int
    shifts: Sequence[Shift]
    """The unit's open shifts, oldest first."""

    def examine(
        self, suspicion: Suspicion, least: float, limit: float
    ) -> tuple[Shift, float] | None:
        """Return the shift that a suspicion amounts to, and the log odds of its kind."""
        sign, end, origin = suspicion.sign, self.day + 1, self.record.first_day
        since = self.shifts[-1].started if self.shifts else origin
        earlier = [origin + index for index in suspicion.earlier]
        first = max(since, origin, min(earlier[0], end - _ONSET_DAYS))
        daily = self._daily("curve", self._level("curve", *earlier), first)
        offset, gradual = changes.onset(daily, sign)
        start = first + offset
        shown = max(start, origin + suspicion.recent if gradual else end - SIZE_DAYS)
        if not changes.is_sustained(daily.at(slice(shown - first, None)), sign, least):
            return None
        window = (max(since, start - changes.BASELINE_DAYS), start)
        before = {view: self._level(view, *window) for view in VIEWS}
        verdict = self._change("curve", before["curve"], shown, end)
        kind, odds = self._kind(verdict, self._change("power", before["power"], shown, end))
        # The start was chosen to fit, but the level before it is new evidence.
        if kind is None or not sign * verdict.change.score >= limit - 0.5:
            return None
        shift = Shift(
            kind=kind,
            unit=self.unit,
            started=start,
            raised=self.day,
            size=float(verdict.change.value),
            gradual=gradual,
            alone=not verdict.trusted.any(),
            elasticity=float(np.nanmedian(self._today("elasticity"))),
            before={view: np.array(level).tolist() for view, level in before.items()},
        )
        return shift, odds

    def size(self, shift: Shift, first: int, end: int) -> float | None:
        """Return a shift's size on some days, or None if they say too little."""
        change = self._change("curve", self._before(shift, "curve"), first, end).change
        if not change.variance < max(abs(shift.size) / 2, _USEFUL_SD) ** 2:
            return None
        return float(change.value) - self._beside(shift)

    def second_opinion(self, shift: Shift) -> tuple[str | None, float]:
        """Return the kind that the latest weeks suggest for a shift, and its log odds."""
        window = (max(shift.started, self.day + 1 - SIZE_DAYS), self.day + 1)
        curve, power = (self._change(v, self._before(shift, v), *window) for v in VIEWS[:2])
        return self._kind(curve, power) if curve.trusted.any() else (None, 0.0)

    def recovery(self) -> tuple[Shift, float, int] | None:
        """Return the shift whose end explains a clear step back, its last size, and the day."""
        first = max(self.shifts[-1].started, self.day - 2 * SIZE_DAYS)
        daily = self._daily("curve", self._before(self.shifts[0], "curve"), first)
        if (step := changes.clearest_step(daily)) is None:
            return None
        earlier, later, days = step
        shift = min(self.shifts, key=lambda shift: abs(later.value - self._beside(shift)))
        size, left = earlier - self._beside(shift), later.value - self._beside(shift)
        wander = np.nanmin(self._today("curve_wander"), initial=np.inf)
        spread = np.sqrt(later.variance + wander)
        size_then, size_now = np.sign(shift.size) * size, np.sign(shift.size) * left
        fell = _STILL_THERE * size_then - size_now > _RECOVERY * changes.caution(days) * spread
        # A fault shrinks in strong wind, and a repair may be partial: little must be left of it.
        gone = size_now < max(_NEGLIGIBLE * size_then, _RECOVERY * spread)
        since = first + int(np.flatnonzero(np.isfinite(daily.value))[-days])
        return (shift, size, since) if size_then > 0 and fell and gone else None

    def lost_kwh(self, shift: Shift, first: int) -> float:
        """Return the energy that a shift has cost from a day on."""
        if shift.kind != UNDERPERFORMANCE:
            return 0.0
        size = self._daily("energy", self._before(shift, "energy"), first).value
        size = np.where(np.isnan(size) | (len(self.shifts) > 1), shift.size, size)
        energy = self.record.evidence["free_energy_kwh"][self.unit, self._from(first), WEATHER]
        return float(np.nansum(energy * np.expm1(-size)))

    def _today(self, name: str) -> FloatArray:
        return self.record.evidence[name][self.unit, self.day - self.record.first_day, :]

    def _from(self, first: int) -> slice:
        return slice(max(0, first - self.record.first_day), self.day + 1 - self.record.first_day)

    def _beside(self, shift: Shift) -> float:
        return sum(other.size for other in self.shifts if other is not shift)

    def _before(self, shift: Shift, view: str) -> Estimate:
        """Return the level before a shift, from the witnesses not restarted since."""
        level = Estimate(*np.array(shift.before[view]))
        return level.where(self._today("serves_from_days") <= shift.raised)

    def _mean(self, view: str, first: int, end: int, prior: FloatArray | float = 0.0) -> Estimate:
        origin = self.record.first_day
        return self.panels[view].mean(self.unit, first - origin, end - origin, prior)

    def _level(self, view: str, first: int, end: int) -> Estimate:
        prior = changes.reference_prior(self._today(f"{view}_wander"))
        return self._mean(view, first, end, prior * (not self.shifts))

    def _change(self, view: str, level: Estimate, first: int, end: int) -> Verdict:
        change = self._mean(view, first, end).minus(level, self._today(f"{view}_wander"))
        return self.panels[view].agree(change)

    def _daily(self, view: str, level: Estimate, first: int) -> Estimate:
        """Return each day's departure from a level."""
        panel = self.panels[view]
        value, variance = panel.daily.at(self.unit, self._from(first))
        return panel.agree(Estimate(value - level.value, variance).where(level.variance > 0)).change

    def _kind(self, curve: Verdict, power: Verdict) -> tuple[str | None, float]:
        if self.record.is_plant:
            return (UNDERPERFORMANCE if curve.change.value < 0 else None), np.inf
        cause, odds = changes.explain(curve, power.change)
        return _KINDS.get(cause), odds
