"""Episodes in which a turbine's power or its anemometer has shifted, followed day by day."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.residuals.evidence import VIEWS, WEATHER, Evidence
from windledger.monitoring.residuals.panel import Estimate, Panel
from windledger.stats import nan_median

UNDERPERFORMANCE = "underperformance"
ANEMOMETER_DRIFT = "anemometer_drift"

# The correlation between two witnesses' errors. Pairs share one turbine; turbines, the weather.
_BETWEEN_PAIRS = 0.5
_BETWEEN_TURBINES = 0.75

_WEEK_ENDS = np.arange(0, 180, 3)
_LEAST_WEEKS = 20
_NORMAL_MEDIAN = 0.455  # of a squared standard normal


@dataclass
class Shift:
    """An episode. Days count from 1970, and sizes are log ratios of power."""

    kind: str
    unit: int
    started: int
    raised: int
    size: float
    gradual: bool
    alone: bool
    """True where no neighbour could tell the turbine's power from its anemometer."""
    elasticity: float
    before: dict[str, list[list[float]]] = field(repr=False)
    """For each view, every witness's level before the fault and its variance. It never moves."""
    lost_kwh: float = 0.0
    cleared: int | None = None
    mistaken: bool = False
    """True where it was cleared because it proved to be of the other kind."""


@dataclass(frozen=True)
class Record:
    """The evidence on some units over consecutive days."""

    evidence: Evidence
    first_day: int
    neighbours: IntArray
    """Units by witnesses: the unit that each witness is, or -1."""
    watched: BoolArray
    """Units by days: true once the reference period in service is over."""
    restarted: IntArray
    """Units by days: the first day that the reference in service serves."""
    is_plant: bool = False

    def panels(self, day: int, shifts: Sequence[Shift]) -> dict[str, Panel]:
        """Return each view as known on a day, without what faults and restarts have spoilt."""
        days = self.first_day + np.arange(self.watched.shape[1])
        serving = self.evidence["serves_from_days"][:, day - self.first_day, None]
        sound = self.evidence["serves_from_days"] == serving
        kept = {view: sound.copy() for view in VIEWS}
        for shift in (shift for shift in shifts if not shift.mistaken):
            during = (days >= shift.started) & (days < (shift.cleared or days[-1] + 1))
            units, witnesses = np.nonzero(self.neighbours == shift.unit)
            for view in VIEWS:
                if view != "power" or shift.kind == UNDERPERFORMANCE:
                    kept[view][units, :, witnesses] &= ~during
                if shift.cleared:
                    kept[view][shift.unit, during] = False
        return {
            view: Panel(
                self._daily(view).where(keep), self.evidence[f"{view}_wander"], self._shared
            )
            for view, keep in kept.items()
        }

    def recalibrated(self, day: int) -> "Record":
        """Widen the scatter of each witness that was noisier before a day than in its reference.

        The median step from week to week is used, so that a fault does not count as noise.
        """
        evidence = dict(self.evidence)
        units, ends = np.arange(len(self.watched))[:, None], day - self.first_day - _WEEK_ENDS
        for view in VIEWS:
            panel = Panel(self._daily(view), evidence[f"{view}_wander"], self._shared)
            steps = panel.mean(units, ends - 7, ends).minus(panel.mean(units, ends - 14, ends - 7))
            squares = np.swapaxes(steps.score**2, 1, 2)
            known = np.isfinite(squares).sum(axis=-1) >= _LEAST_WEEKS
            factor = np.where(known, np.maximum(nan_median(squares) / _NORMAL_MEDIAN, 1), 1)[
                :, None
            ]
            for name in (f"{view}_variance", f"{view}_wander"):
                evidence[name] = evidence[name] * factor
        return replace(self, evidence=evidence)

    @property
    def _shared(self) -> float:
        return _BETWEEN_TURBINES if self.is_plant else _BETWEEN_PAIRS

    def _daily(self, view: str) -> Estimate:
        return Estimate(self.evidence[f"{view}_log_ratio"], self.evidence[f"{view}_variance"])


def plant_record(turbines: Record) -> Record:
    """Return the plant as one unit, whose witnesses are its turbines against the weather alone."""

    def as_witnesses(values: FloatArray) -> FloatArray:
        return np.pad(values[..., WEATHER].T, ((0, 0), (1, 0)), constant_values=np.nan)[None]

    evidence = {name: as_witnesses(values) for name, values in turbines.evidence.items()}
    # A turbine whose reference is still being learnt has seen later days.
    evidence["curve_wander"][0, :, 1:][~turbines.watched.T] = np.nan
    evidence["free_energy_kwh"][..., WEATHER] = np.nansum(evidence["free_energy_kwh"], axis=-1)
    serving = np.isfinite(turbines.evidence["curve_wander"][..., WEATHER])
    watched = (turbines.watched & serving).sum(axis=0)
    return Record(
        evidence,
        turbines.first_day,
        np.full((1, len(serving) + 1), -1),
        ((watched >= 2) & (2 * watched >= serving.sum(axis=0)))[None],
        np.sort(turbines.restarted, axis=0)[None, (len(serving) - 1) // 2],
        is_plant=True,
    )
