"""Raise, update and clear episodes of underperformance and anemometer drift.

This is online change-point detection with hysteresis: a day is decided from no later data, and an
episode clears on a step back or at half the size that raises one. A unit has at most two open
episodes. Thresholds were chosen on faults seeded into La Haute Borne's records.
"""

from dataclasses import replace

import numpy as np

from windledger.monitoring.alerts.change_points import DetectedChange, scan
from windledger.monitoring.alerts.diagnosis import (
    SIZE_DAYS,
    UNDERPERFORMANCE,
    Diagnosis,
    PerformanceEpisode,
)
from windledger.monitoring.residuals.baselines import METRICS
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.monitoring.residuals.pooling import ResidualSeries
from windledger.schemas.config.monitoring import AlertSettings

_Z_BY_SENSITIVITY = {"low": 4.0, "medium": 3.2, "high": 2.5}  # standard deviations

# The log odds that a kind needs, by days since a drop began: 2.0 for a week, and 0.3 after three.
# An uncertain diagnosis is worth a wait, but not a long one while energy may be being lost.
_LOG_ODDS_TO_RAISE = ((7, 21), (2.0, 0.3))
_LOG_ODDS_TO_REVISE = 3.5  # 33 to 1, to change an open episode's kind or to add a second episode
_DOUBTFUL_LOSS = 2  # times `min_loss_pct`: a drop that is raised even if it may be a small drift
_SECOND_EPISODE_DAYS = 21  # a second episode must be this recent; the first is sized on as many
_MIN_DAYS = 7  # before an episode can be found to have faded
_AT_REFERENCE_Z = 1.0  # standard deviations, within which an episode with no neighbour has faded
_FURTHER_LOSS = 0.07  # a step down that gets its own alert, if it also doubles an open loss
_REVERSAL = 0.6  # an opposite change of this share of an open episode is its recovery


class PerformanceTracker:
    """The performance episodes of some units. It starts from those of earlier days."""

    def __init__(
        self, history: ResidualHistory, episodes: list[PerformanceEpisode], settings: AlertSettings
    ) -> None:
        self.episodes = episodes
        self._history = history
        self._settings = settings
        self._z = _Z_BY_SENSITIVITY[settings.sensitivity]
        # 1 % of wind makes at least 2 % of power at partial load.
        self._min_size = min(settings.min_loss_pct, 2 * settings.min_drift_pct) / 100
        self._series: dict[str, ResidualSeries] = {}
        self._day = history.first_day

    @property
    def series(self) -> dict[str, ResidualSeries]:
        """Each metric without superseded baselines, faulty neighbours, and a unit's past faults."""
        if self._series:
            return self._series
        history = self._history
        days = history.first_day + np.arange(history.monitored.shape[1])
        baseline = history.residuals["serves_from_days"]
        current = baseline == baseline[:, self._day - history.first_day, None]
        kept = {metric: current.copy() for metric in METRICS}
        for episode in (episode for episode in self.episodes if not episode.reclassified):
            during = (days >= episode.started) & (days < (episode.cleared or days[-1] + 1))
            units, comparators = np.nonzero(history.comparators == episode.unit)
            for metric in METRICS:
                if metric != "power" or episode.kind == UNDERPERFORMANCE:
                    kept[metric][units, :, comparators] &= ~during
                    for unit, comparator, other, since in history.successors:
                        if other == episode.unit:
                            kept[metric][unit, during & (days >= since), comparator] = False
                if episode.cleared:
                    kept[metric][episode.unit, during] = False
        self._series = {metric: history.series(metric, kept[metric]) for metric in METRICS}
        return self._series

    def open(self, unit: int | None = None) -> list[PerformanceEpisode]:
        """Return the open episodes of a unit or of all, oldest first."""
        return [e for e in self.episodes if e.cleared is None and unit in (None, e.unit)]

    def move_to(self, day: int) -> None:
        """Move to a day, and clear the episodes of units whose reference has been restarted."""
        baseline = self._history.residuals["serves_from_days"]
        before, today = self._day - self._history.first_day, day - self._history.first_day
        self._day = day
        if not np.array_equal(baseline[:, before], baseline[:, today], equal_nan=True):
            self._series = {}
        for episode in self.open():
            if self._history.serves_from[episode.unit, today] > episode.raised:
                self._clear(episode)

    def update(self, *, needs_neighbour: bool = False) -> None:
        """Update the open episodes with the day, which must be complete, and raise new ones."""
        origin = self._history.first_day
        today = self._day - origin
        monitored = self._history.monitored[:, today]
        if not monitored.any():
            return
        for unit in sorted({episode.unit for episode in self.open()}):
            self._update_open(self._diagnosis(unit))
        since, healthy = np.zeros(len(monitored), np.int64), np.ones(len(monitored), bool)
        for episode in self.open():
            since[episode.unit], healthy[episode.unit] = episode.started - origin, False
        for detected in scan(self.series["curve"], today, since, healthy, self._z, self._min_size):
            if monitored[detected.unit] and len(self.open(detected.unit)) < 2:
                self._raise_if_confirmed(detected, needs_neighbour)

    def _diagnosis(self, unit: int) -> Diagnosis:
        return Diagnosis(self._history, self.series, unit, self._day, self.open(unit))

    def _is_large_enough(self, episode: PerformanceEpisode, size: float) -> bool:
        if episode.kind == UNDERPERFORMANCE:
            return -100 * size >= self._settings.min_loss_pct
        error_pct = 100 * size * np.sign(episode.size) / episode.elasticity
        return bool(error_pct >= self._settings.min_drift_pct)

    def _raise(self, episode: PerformanceEpisode) -> None:
        self.episodes.append(episode)
        episode.lost_kwh = self._diagnosis(episode.unit).lost_kwh(episode, episode.started)
        self._series = {}

    def _clear(self, episode: PerformanceEpisode, size: float | None = None) -> None:
        episode.cleared = self._day
        if size and size * episode.size > 0:
            episode.size = size
        self._series = {}

    def _raise_if_confirmed(self, detected: DetectedChange, needs_neighbour: bool) -> None:
        diagnosis = self._diagnosis(detected.unit)
        if not (confirmed := diagnosis.confirm(detected, self._min_size, self._z)):
            return
        new, log_odds = confirmed
        age = self._day + 1 - new.started if new.size < 0 else 0
        (_, longest_wait), (sure, _) = _LOG_ODDS_TO_RAISE
        if new.weather_only and needs_neighbour:
            return
        if age >= longest_wait and log_odds < sure and not self._is_large_enough(new, new.size):
            # As a drift it would raise nothing, so a doubt would hide a loss for good.
            new = replace(new, kind=UNDERPERFORMANCE)
            if not self._is_large_enough(new, new.size / _DOUBTFUL_LOSS):
                return
        elif log_odds < np.interp(age, *_LOG_ODDS_TO_RAISE):
            return
        if self._is_large_enough(new, new.size) and self._admit(new, log_odds, diagnosis):
            self._raise(new)

    def _admit(self, new: PerformanceEpisode, log_odds: float, diagnosis: Diagnosis) -> bool:
        """Tell whether an episode is distinct from an open one. If so, clear or resize that one."""
        if not diagnosis.episodes:
            return True
        if new.gradual or self._day - new.started > _SECOND_EPISODE_DAYS:
            return False
        (older,) = diagnosis.episodes
        first, size = max(older.raised, new.started - _SECOND_EPISODE_DAYS), older.size
        if new.started - first >= _MIN_DAYS:
            size = diagnosis.size(older, first, new.started) or size
        # A drift shows less in strong wind, so it has to be under half of the smallest size.
        if not self._is_large_enough(older, size if older.kind == UNDERPERFORMANCE else 2 * size):
            self._clear(older)  # it was all but over, and must not hide the new one
            return True
        reverses = older.size * new.size < 0 and (new.size > 0 or -new.size > _REVERSAL * size)
        # A small loss that has long been open must not swallow a large new one without a word.
        further = new.kind == UNDERPERFORMANCE and -new.size > max(-size, _FURTHER_LOSS)
        further &= new.started - older.raised >= _MIN_DAYS
        if reverses or (new.kind == older.kind and not further) or log_odds < _LOG_ODDS_TO_REVISE:
            return False
        # Overlapping episodes are both measured from the healthy level.
        older.size, new.before = size, older.before
        return True

    def _update_open(self, diagnosis: Diagnosis) -> None:
        """Update the loss, size and kind of a unit's open episodes, and clear at most one."""
        latest, end = diagnosis.episodes[-1], self._day + 1
        for episode in diagnosis.episodes:
            episode.lost_kwh += diagnosis.lost_kwh(episode, self._day)
        if recovery := diagnosis.recovery():
            episode, last_size, since = recovery
            episode.lost_kwh -= diagnosis.lost_kwh(episode, since)  # those days were healthy
            self._clear(episode, last_size)
            return
        first = max(latest.started, end - SIZE_DAYS)
        if (size := diagnosis.size(latest, first, end)) is None:
            return
        faded = not self._is_large_enough(latest, 2 * size)
        if latest.weather_only and len(diagnosis.episodes) == 1:
            faded |= bool(np.sign(latest.size) * diagnosis.from_reference(first) < _AT_REFERENCE_Z)
        if faded:
            if self._day - latest.raised >= _MIN_DAYS:
                self._clear(latest, diagnosis.size(latest, latest.started, end))
            return
        latest.size = size
        kind, log_odds = diagnosis.reclassify(latest) if len(diagnosis.episodes) == 1 else (None, 0)
        if kind and kind != latest.kind and log_odds >= _LOG_ODDS_TO_REVISE:
            revised = replace(latest, kind=kind, raised=self._day, weather_only=False)
            if self._is_large_enough(revised, size):
                latest.lost_kwh, latest.reclassified = 0.0, True
                self._clear(latest)
                self._raise(revised)
