"""Walk-forward comparison of forecasters and targets (Aura Mirim, section 2.6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from windledger.arrays import FloatArray
from windledger.forecast.evaluation.scores import crps, is_within, pinball, share_below
from windledger.forecast.operation.products import Forecast

SCORES = (
    "pinball_pct",
    "crps_pct",
    "nrmse_pct",
    "bias_pct",
    "coverage_80_pct",
    "coverage_95_pct",
    "skill_climatology_pct",
)


@dataclass(frozen=True)
class Fold:
    """Training ends as `start` begins. Forecasts are issued from then until `end` begins."""

    start: date
    end: date


def walk_forward(first: date, end: date, initial_days: int, step_days: int) -> list[Fold]:
    """Return the whole folds in the days from `first` up to, but not including, `end`."""
    offsets = range(initial_days, (end - first).days - step_days + 1, step_days)
    return [Fold(first + timedelta(n), first + timedelta(n + step_days)) for n in offsets]


def spread_evenly(folds: Sequence[Fold], count: int) -> list[Fold]:
    """Return at most `count` folds, from the first to the last."""
    chosen = np.linspace(len(folds) - 1, 0, min(count, len(folds))).round().astype(int)
    return [folds[number] for number in chosen[::-1]]


@dataclass(frozen=True)
class Cases:
    """Forecast intervals with a measurement, all as fractions of capacity."""

    levels: FloatArray
    quantiles: FloatArray
    mean: FloatArray
    measured: FloatArray
    lead_h: FloatArray

    @classmethod
    def of(
        cls,
        forecasts: Sequence[Forecast],
        levels: Sequence[float],
        measured_kw: FloatArray,
        lead_h: FloatArray,
        capacity_kw: float,
    ) -> "Cases":
        known = np.isfinite(measured_kw)
        return cls(
            np.asarray(levels),
            np.concatenate([each.quantiles_kw for each in forecasts])[known] / capacity_kw,
            np.concatenate([each.mean_kw for each in forecasts])[known] / capacity_kw,
            measured_kw[known] / capacity_kw,
            lead_h[known],
        )

    def scores(self, climatology: "Cases") -> dict[str, float]:
        """Return each of `SCORES`."""
        cases, error = (self.quantiles, self.levels, self.measured), self.mean - self.measured
        loss = pinball(*cases).mean()
        baseline = pinball(climatology.quantiles, self.levels, self.measured).mean()
        values = (
            loss,
            crps(*cases).mean(),
            np.sqrt(np.mean(error**2)),
            error.mean(),
            is_within(*cases, 1.0, 80).mean(),
            is_within(*cases, 1.0, 95).mean(),
            1 - loss / baseline if baseline else np.nan,
        )
        return {name: 100 * float(value) for name, value in zip(SCORES, values, strict=True)}


@dataclass(frozen=True)
class Trial:
    """One forecaster with one target in one fold."""

    model: str
    target: str
    fold: Fold
    cases: Cases
    climatology: Cases


def fold_table(trials: Sequence[Trial]) -> pd.DataFrame:
    """Return a row for each trial."""
    return pd.DataFrame(
        {
            "model": trial.model,
            "target": trial.target,
            "first_day": trial.fold.start,
            "interval_count": len(trial.cases.measured),
            **trial.cases.scores(trial.climatology),
        }
        for trial in trials
    )


def summary_table(trials: Sequence[Trial]) -> pd.DataFrame:
    """Return each score's mean and standard deviation over folds, best pinball loss first."""
    groups = fold_table(trials).groupby(["model", "target"], sort=False)
    columns = {"fold_count": groups.size()}
    for name in SCORES:
        columns |= {name: groups[name].mean(), name.replace("_pct", "_std_pct"): groups[name].std()}
    return pd.DataFrame(columns).sort_values("pinball_pct", kind="stable").reset_index()


def reliability_table(trials: Sequence[Trial]) -> pd.DataFrame:
    """Return the share of all folds' measurements at or below each quantile."""
    groups: dict[tuple[str, str], list[Cases]] = {}
    for trial in trials:
        groups.setdefault((trial.model, trial.target), []).append(trial.cases)
    rows = []
    for (model, target), cases in groups.items():
        levels, quantiles = cases[0].levels, np.concatenate([each.quantiles for each in cases])
        measured = np.minimum(np.concatenate([each.measured for each in cases]), 1.0)
        shares = share_below(quantiles, levels, measured)
        rows += [(model, target, q, 100 * share) for q, share in zip(levels, shares, strict=True)]
    return pd.DataFrame(rows, columns=["model", "target", "quantile", "observed_pct"])
