"""Run the trackers over a month day by day, from the state that the month before left."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from windledger.monitoring.alerts import threshold_episodes
from windledger.monitoring.alerts.change_points import LOOKBACK_DAYS
from windledger.monitoring.alerts.diagnosis import PerformanceEpisode
from windledger.monitoring.alerts.messages import Alert, performance_alert, threshold_alert
from windledger.monitoring.alerts.performance_episodes import PerformanceTracker
from windledger.monitoring.residuals import adjusted
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.schemas.config.monitoring import AlertSettings


@dataclass
class AlertState:
    """The episodes that later days depend on: those under way, and those recently cleared."""

    turbines: list[PerformanceEpisode] = field(default_factory=list)
    plant: list[PerformanceEpisode] = field(default_factory=list)
    thresholds: list[threshold_episodes.ThresholdEpisode] = field(default_factory=list)

    def to_json(self) -> str:
        """Return the state as text."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "AlertState":
        """Return a stored state."""
        stored = json.loads(text)
        return cls(
            [PerformanceEpisode(**episode) for episode in stored["turbines"]],
            [PerformanceEpisode(**episode) for episode in stored["plant"]],
            [threshold_episodes.ThresholdEpisode(**episode) for episode in stored["thresholds"]],
        )


@dataclass(frozen=True)
class DetectionResult:
    """Adjusted deviation on some days, the alerts cleared on them or still open, and the state."""

    turbines: adjusted.AdjustedDeviation
    plant: adjusted.AdjustedDeviation
    alerts: list[Alert]
    state: AlertState


def detect_alerts(
    plant_id: str,
    turbine_ids: Sequence[str],
    history: ResidualHistory,
    days: range,
    accounts: Sequence[threshold_episodes.DayAccount],
    state: AlertState,
    settings: AlertSettings,
    latitude: float | None = None,
    logged: Sequence[Mapping[int, threshold_episodes.LoggedStop]] = (),
) -> DetectionResult:
    """Process `days`, the last of a `history` that begins `LOOKBACK_DAYS` before them.

    `accounts` covers the days that are complete. Only those can raise an alert or show a recovery.
    """
    history, origin = history.recalibrated(days[0]), history.first_day
    turbines = PerformanceTracker(history, state.turbines, settings)
    plant = PerformanceTracker(history.of_plant(), state.plant, settings)
    thresholds = threshold_episodes.ThresholdTracker(state.thresholds, settings)
    daily = []
    for index, day in enumerate(days):
        turbines.move_to(day)
        plant.move_to(day)
        if index < len(accounts):
            plant.update()
            # During a loss of the whole plant, every turbine falls short against the weather alone.
            turbines.update(needs_neighbour=bool(plant.open()))
            monitored = np.flatnonzero(history.monitored[:, day - origin]).tolist()
            diagnosed = {unit: turbines.open(unit) + plant.open() for unit in monitored}
            thresholds.update(day, accounts[index], diagnosed, logged[index] if logged else None)
        today = day - origin
        healthy_until = np.full(len(turbine_ids), today)
        for episode in reversed(turbines.open()):
            healthy_until[episode.unit] = episode.started - origin
        energy = turbines.series["energy"]
        daily.append(adjusted.turbine_deviation(energy, history.residuals, today, healthy_until))
    grouped = (*thresholds.cleared, *thresholds.open())
    alerts = [
        *(performance_alert(plant_id, turbine_ids[e.unit], e) for e in _since(turbines, days[0])),
        *(performance_alert(plant_id, None, episode) for episode in _since(plant, days[0])),
        *(threshold_alert(plant_id, turbine_ids, alert, latitude) for alert in grouped),
    ]
    horizon = days[-1] - LOOKBACK_DAYS
    return DetectionResult(
        adjusted.AdjustedDeviation(*np.stack(daily, axis=-1)),
        adjusted.plant_deviation(history.residuals, slice(days[0] - origin, None)),
        alerts,
        AlertState(_since(turbines, horizon), _since(plant, horizon), thresholds.episodes),
    )


def _since(tracker: PerformanceTracker, day: int) -> list[PerformanceEpisode]:
    return [e for e in tracker.episodes if e.cleared is None or e.cleared >= day]
