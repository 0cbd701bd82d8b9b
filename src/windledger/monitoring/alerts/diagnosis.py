"""Diagnosis of a change in the curve metric: its start, size, cause, lost energy and end.

The cause is chosen by Bayesian comparison of three hypotheses, with Student's t likelihoods: the
turbine's power changed, its anemometer did, or a neighbour did. Only a change of power shows in
the power metric, and only the turbine's own change shows against the weather alone. Sizes are log
ratios of power. Thresholds and priors were chosen on faults seeded into La Haute Borne's records.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from windledger.arrays import FloatArray
from windledger.monitoring.alerts import change_points
from windledger.monitoring.alerts.change_points import DetectedChange
from windledger.monitoring.plant import WEATHER
from windledger.monitoring.residuals.baselines import METRICS
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.monitoring.residuals.pooling import Estimate, PooledChange, ResidualSeries

UNDERPERFORMANCE = "underperformance"
ANEMOMETER_DRIFT = "anemometer_drift"

SIZE_DAYS = 45
"""An episode's size is its mean over at most this many days."""

_ONSET_DAYS = 150  # the start is sought at least this far back
_CONFIRMATION_SLACK = 0.5  # standard deviations under the scan's threshold, once a change is dated
_USEFUL_SD = 0.015  # a size is reported if known to this, or to half of itself
_RECOVERY_Z = 2.3  # standard deviations
_RECOVERY_BELOW = 0.6  # the share of its size that a fault must fall significantly below
_RECOVERY_REMAINDER = 0.15  # the share of its size that may be left, or else no significant part

# Prior log odds of a change of power over an anemometer error. Missing a loss costs more, so they
# are 2.5 (12 to 1) for a drop of up to 5 %, and fall to even at 9 %. Power seldom rises.
_PRIOR_LOG_ODDS_OF_DROP = ((0.05, 0.09), (2.5, 0.0))
_PRIOR_LOG_ODDS_OF_RISE = -1.0
_LOG_ODDS_AGAINST_SEVERAL = 3.0  # 20 to 1 that several neighbours did not all change alike
_DEGREES_OF_FREEDOM = 6.0


@dataclass
class PerformanceEpisode:
    """An `underperformance` or `anemometer_drift` of one unit."""

    kind: str
    unit: int
    started: int
    raised: int
    size: float
    gradual: bool
    weather_only: bool
    """True where no neighbour could tell the turbine's power from its anemometer."""
    elasticity: float
    before: dict[str, list[list[float]]] = field(repr=False)
    """For each metric, the comparators' levels before the fault and their variances, frozen."""
    lost_kwh: float = 0.0
    cleared: int | None = None
    reclassified: bool = False
    """True where it was cleared because it proved to be of the other kind."""


@dataclass(frozen=True)
class Diagnosis:
    """Estimates for one unit, from its residuals up to `day`. Windows stop before their `end`."""

    history: ResidualHistory
    series: Mapping[str, ResidualSeries]
    unit: int
    day: int
    episodes: Sequence[PerformanceEpisode]
    """The unit's open episodes, oldest first."""

    def confirm(
        self, detected: DetectedChange, min_size: float, z: float
    ) -> tuple[PerformanceEpisode, float] | None:
        """Date and retest a change. If it holds, return its episode and its kind's log odds."""
        sign, end, origin = detected.sign, self.day + 1, self.history.first_day
        since = self.episodes[-1].started if self.episodes else origin
        earlier = [origin + index for index in detected.earlier]
        first = max(since, origin, min(earlier[0], end - _ONSET_DAYS))
        daily = self._daily("curve", self._level("curve", *earlier), first)
        offset, gradual = change_points.fit_onset(daily, sign)
        start = first + offset
        shown = max(start, origin + detected.recent if gradual else end - SIZE_DAYS)
        if not change_points.is_sustained(daily.at(slice(shown - first, None)), sign, min_size):
            return None
        window = (max(since, start - change_points.BEFORE_DAYS), start)
        before = {metric: self._level(metric, *window) for metric in METRICS}
        curve, power = (self._change(m, before[m], shown, end) for m in ("curve", "power"))
        kind, log_odds = self._classify(curve, power.change)
        # The start was chosen to fit, but the level before it is new evidence.
        least_z = z - _CONFIRMATION_SLACK
        if kind is None or not sign * curve.change.z_score >= least_z:
            return None
        weather_only = not curve.used.any()
        if weather_only and not self.episodes and sign * self.from_reference(shown) < least_z:
            return None
        episode = PerformanceEpisode(
            kind=kind,
            unit=self.unit,
            started=start,
            raised=self.day,
            size=float(curve.change.value),
            gradual=gradual,
            weather_only=weather_only,
            elasticity=float(np.nanmedian(self._today("elasticity"))),
            before={metric: np.array(level).tolist() for metric, level in before.items()},
        )
        return episode, log_odds

    def from_reference(self, first: int) -> float:
        """Return the z-score of the days from `first` against the reference, by the weather alone.

        The weather model errs for months on end, and the end of a good season is no loss.
        """
        mean = self._mean("curve", first, self.day + 1)
        variance = mean.variance + self._today("curve_slow_variance")
        return float(Estimate(mean.value, variance).z_score[WEATHER])

    def size(self, episode: PerformanceEpisode, first: int, end: int) -> float | None:
        """Return an episode's size on some days, or None if it is too uncertain."""
        change = self._change("curve", self._before(episode, "curve"), first, end).change
        if not change.variance < max(abs(episode.size) / 2, _USEFUL_SD) ** 2:
            return None
        return float(change.value) - self._size_of_others(episode)

    def reclassify(self, episode: PerformanceEpisode) -> tuple[str | None, float]:
        """Return the kind that an episode's latest `SIZE_DAYS` suggest, and its log odds."""
        window = (max(episode.started, self.day + 1 - SIZE_DAYS), self.day + 1)
        curve, power = (self._change(m, self._before(episode, m), *window) for m in METRICS[:2])
        return self._classify(curve, power.change) if curve.used.any() else (None, 0.0)

    def recovery(self) -> tuple[PerformanceEpisode, float, int] | None:
        """Return the episode that a step back has ended, its last size, and the day of the step."""
        first = max(self.episodes[-1].started, self.day - 2 * SIZE_DAYS)
        daily = self._daily("curve", self._before(self.episodes[0], "curve"), first)
        if (step := change_points.fit_step(daily)) is None:
            return None
        earlier, later, days = step
        episode = min(self.episodes, key=lambda e: abs(later.value - self._size_of_others(e)))
        others, sign = self._size_of_others(episode), np.sign(episode.size)
        then, now = sign * (earlier - others), sign * (later.value - others)
        slow_variance = np.nanmin(self._today("curve_slow_variance"), initial=np.inf)
        margin = _RECOVERY_Z * np.sqrt(later.variance + slow_variance)
        fell = _RECOVERY_BELOW * then - now > change_points.threshold_factor(days) * margin
        # A fault shrinks in strong wind, and a repair may be partial: little must be left of it.
        gone = now < max(_RECOVERY_REMAINDER * then, margin)
        since = first + int(np.flatnonzero(np.isfinite(daily.value))[-days])
        return (episode, earlier - others, since) if then > 0 and fell and gone else None

    def lost_kwh(self, episode: PerformanceEpisode, first: int) -> float:
        """Return the energy that an episode has cost from day `first` on."""
        if episode.kind != UNDERPERFORMANCE:
            return 0.0
        size = self._daily("energy", self._before(episode, "energy"), first).value
        size = np.where(np.isnan(size) | (len(self.episodes) > 1), episode.size, size)
        energy = self.history.residuals["unconstrained_kwh"][self.unit, self._from(first), WEATHER]
        return float(np.nansum(energy * np.expm1(-size)))

    def _today(self, name: str) -> FloatArray:
        return self.history.residuals[name][self.unit, self.day - self.history.first_day, :]

    def _from(self, first: int) -> slice:
        return slice(max(0, first - self.history.first_day), self.day + 1 - self.history.first_day)

    def _size_of_others(self, episode: PerformanceEpisode) -> float:
        return sum(other.size for other in self.episodes if other is not episode)

    def _before(self, episode: PerformanceEpisode, metric: str) -> Estimate:
        """Return the level before an episode, for the comparators not restarted since."""
        level = Estimate(*np.array(episode.before[metric]))
        return level.where(self._today("serves_from_days") <= episode.raised)

    def _mean(self, metric: str, first: int, end: int, prior: FloatArray | float = 0.0) -> Estimate:
        origin = self.history.first_day
        return self.series[metric].mean(self.unit, first - origin, end - origin, prior)

    def _level(self, metric: str, first: int, end: int) -> Estimate:
        """Return a window's mean, shrunk toward the reference period's if no episode is open."""
        prior = change_points.reference_prior(self._today(f"{metric}_slow_variance"))
        return self._mean(metric, first, end, prior * (not self.episodes))

    def _change(self, metric: str, level: Estimate, first: int, end: int) -> PooledChange:
        change = self._mean(metric, first, end).minus(level, self._today(f"{metric}_slow_variance"))
        return self.series[metric].pool(change)

    def _daily(self, metric: str, level: Estimate, first: int) -> Estimate:
        """Return each day's pooled difference from a level."""
        series = self.series[metric]
        value, variance = series.daily.at(self.unit, self._from(first))
        return series.pool(Estimate(value - level.value, variance).where(level.variance > 0)).change

    def _classify(self, curve: PooledChange, power: Estimate) -> tuple[str | None, float]:
        """Return the likeliest kind, or None for no fault, and its log odds against the next."""
        size, neighbours = float(curve.change.value), int(curve.used.sum())
        if self.history.is_plant:
            return (UNDERPERFORMANCE if size < 0 else None), np.inf
        if not neighbours:
            return (UNDERPERFORMANCE if size < 0 else ANEMOMETER_DRIFT), np.inf
        in_power, in_weather = (
            _log_likelihood_ratio(seen, size) for seen in (power, curve.weather)
        )
        of_a_neighbour = max(0.0, _prior_log_odds(-size) + in_power)
        log_odds = {
            UNDERPERFORMANCE: _prior_log_odds(size) + in_power + in_weather,
            ANEMOMETER_DRIFT: in_weather,
            None: of_a_neighbour - _LOG_ODDS_AGAINST_SEVERAL * (neighbours > 1),
        }
        best, second = sorted(log_odds, key=log_odds.__getitem__, reverse=True)[:2]
        return best, log_odds[best] - log_odds[second]


def _prior_log_odds(size: float) -> float:
    """Return the prior log odds that a change of this size is one of power, not of anemometer."""
    if size < 0:
        return float(np.interp(-size, *_PRIOR_LOG_ODDS_OF_DROP))
    return _PRIOR_LOG_ODDS_OF_RISE


def _log_likelihood_ratio(seen: Estimate, size: float) -> float:
    """Return that of a change by `size` over no change, or 0 if nothing was seen."""
    squares = np.array([seen.value, seen.value - size]) ** 2 / seen.variance
    unchanged, changed = (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)
    return float(np.nan_to_num(unchanged - changed))
