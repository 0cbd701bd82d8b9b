"""Daily evidence on each turbine from each of its witnesses, and the models that it comes from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from windledger.arrays import FloatArray
from windledger.monitoring.residuals.comparison import Comparison, Daily, Pairing
from windledger.monitoring.residuals.conditions import design
from windledger.monitoring.residuals.hours import Hours

NEIGHBOURS = 4
WITNESSES = 1 + NEIGHBOURS
WEATHER = 0
"""A turbine's first witness is the weather alone. The others are its neighbours, nearest first."""

VIEWS = ("curve", "power", "energy")
FIELDS = (
    *(f"{view}_{part}" for view in VIEWS for part in ("log_ratio", "variance", "wander")),
    "energy_persistence",
    "free_energy_kwh",
    "elasticity",
    "serves_from_days",
)

Evidence = dict[str, FloatArray]
"""Each of `FIELDS` as turbines by days by witnesses, NaN where unknown."""

_WEEKS_OF_A_YEAR = 48  # some are always lost
_UNSEEN_SEASONS = 0.012**2


@dataclass(frozen=True)
class Baseline:
    """The frozen comparison of a turbine with one witness."""

    comparison: Comparison
    seasons_seen: float
    """The share of a year that it was learnt from."""


@dataclass(frozen=True)
class Service:
    """A baseline and the days, since 1970 and both included, on which it gives evidence."""

    baseline: Baseline
    witness: int
    serves_from: int
    days: tuple[int, int]


def learn(
    hours: Hours, row: int, neighbours: Sequence[int], witnesses: Iterable[int]
) -> dict[int, Baseline]:
    """Fit a turbine's baselines on reference hours, leaving out witnesses with too few."""
    if not len(hours.day):
        return {}
    columns = design(hours, row, neighbours)
    weeks = len(np.unique(hours.day[np.isfinite(hours.power[row])] // 7))
    baselines = {}
    for witness in witnesses:
        if fit := Pairing(hours, columns, row, [(None, *neighbours)[witness]]).fit():
            baselines[witness] = Baseline(fit, min(1.0, weeks / _WEEKS_OF_A_YEAR))
    return baselines


def no_evidence(turbines: int, days: int) -> Evidence:
    """Return evidence in which nothing is known."""
    return {name: np.full((turbines, days, WITNESSES), np.nan) for name in FIELDS}


def gather(
    hours: Hours, neighbours: Sequence[Sequence[int]], services: Sequence[Sequence[Service]]
) -> Evidence:
    """Return the evidence in some hours, given each turbine's neighbours and baselines."""
    days = np.arange(hours.day[0], hours.day[-1] + 1)
    evidence = no_evidence(len(neighbours), len(days))
    for row, (near, own) in enumerate(zip(neighbours, services, strict=True)):
        if not own:
            continue
        others = [(None, *near)[service.witness] for service in own]
        pairing = Pairing(hours, design(hours, row, near), row, others)
        judged = pairing.judge([service.baseline.comparison for service in own])
        energy = np.bincount(hours.day - days[0], hours.energy_kwh[row])
        for service, views in zip(own, judged, strict=True):
            served = (days >= service.days[0]) & (days <= service.days[1])
            for name, values in (_findings(views, service) | {"free_energy_kwh": energy}).items():
                np.copyto(evidence[name][row, :, service.witness], values, where=served)
    return evidence


def _findings(views: dict[str, Daily], service: Service) -> dict[str, FloatArray | float]:
    baseline = service.baseline
    # Neighbours share the seasons, but the weather model cannot know those that it never saw.
    unseen = _UNSEEN_SEASONS * (1 - baseline.seasons_seen) * (service.witness == WEATHER)
    found: dict[str, FloatArray | float] = {
        "energy_persistence": baseline.comparison.energy_noise.persistence,
        "elasticity": baseline.comparison.elasticity,
        "serves_from_days": service.serves_from,
    }
    for view, daily in views.items():
        found[f"{view}_log_ratio"] = daily.value
        found[f"{view}_variance"] = daily.variance * daily.noise.persistence
        found[f"{view}_wander"] = daily.noise.wander + unseen
    return found
