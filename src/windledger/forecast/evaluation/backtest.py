"""Walk-forward comparison of forecasters and targets (Aura Mirim, section 2.6).

Each fold replays a plant's own history through the code that trains and issues live forecasts.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from windledger.arrays import FloatArray
from windledger.errors import UsageError
from windledger.forecast import ForecastError
from windledger.forecast.base import Forecaster
from windledger.forecast.evaluation.scores import crps, is_within, pinball, share_below
from windledger.forecast.operation.outages import AvailableCapacity, Outage
from windledger.forecast.operation.point_in_time import IssueInputs, PointInTimeData
from windledger.forecast.operation.prediction import predict
from windledger.forecast.operation.schedule import issue_times, training_start
from windledger.forecast.operation.targets import PlantHistory
from windledger.forecast.operation.training import TrainingSet
from windledger.forecast.operation.weather_runs import CLIMATOLOGY
from windledger.schemas.config.forecast import Target
from windledger.schemas.tables.forecast import BASELINES
from windledger.timegrid import HOUR_S, day_start, from_seconds, local_day


@dataclass(frozen=True)
class BacktestSpec:
    """What to compare, and over which folds. `most_folds` of 0 means all."""

    product: str
    models: Sequence[str]
    targets: Sequence[Target]
    initial_days: int = 30  # this and the step are the study's
    step_days: int = 5
    most_folds: int = 0
    first: date | None = None
    last: date | None = None
    known_availability: bool = False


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


@dataclass(frozen=True)
class FoldResult:
    """One forecaster with one target in one fold."""

    model: str
    target: str
    fold: Fold
    cases: Cases
    climatology: Cases

    def scores(self) -> dict[str, float]:
        """Return errors in % of capacity, and coverage and skill in %."""
        levels, measured = self.cases.levels, self.cases.measured
        cases, error = (self.cases.quantiles, levels, measured), self.cases.mean - measured
        loss = pinball(*cases).mean()
        baseline = pinball(self.climatology.quantiles, levels, measured).mean()
        shares = {
            "pinball": loss,
            "crps": crps(*cases).mean(),
            "nrmse": np.sqrt(np.mean(error**2)),
            "bias": error.mean(),
            **{f"coverage_{pct}": is_within(*cases, 1.0, pct).mean() for pct in (80, 95)},
            "skill_climatology": 1 - loss / baseline if baseline else np.nan,
        }
        return {f"{name}_pct": 100 * float(share) for name, share in shares.items()}


@dataclass(frozen=True)
class BacktestRun:
    """The results of the folds that every remaining model could forecast."""

    is_reanalysis: bool
    possible_folds: int
    results: list[FoldResult]
    notes: list[str]


def run_folds(
    data: PointInTimeData,
    spec: BacktestSpec,
    records_end: datetime,
    planned: Sequence[Outage],
    progress: Callable[[int, int], None] | None = None,
) -> BacktestRun:
    """Train and forecast fold by fold. `progress` is told the folds done, and their number."""
    first = max(data.history_from, spec.first or date.min)
    last = min(local_day(data.feeds[0].last, data.timezone), spec.last or date.max)
    end = min(local_day(records_end, data.timezone), last + timedelta(days=1))
    if not (possible := walk_forward(first, end, spec.initial_days, spec.step_days)):
        raise UsageError(
            f"A fold needs {spec.initial_days} + {spec.step_days} days of power and weather, "
            f"and there are {max((end - first).days, 0)}. Lower --initial-days or --step-days."
        )
    folds = spread_evenly(possible, spec.most_folds or len(possible))
    data, failures, by_fold = replace(data, history_from=first), dict[str, str](), []
    for done, fold in enumerate(folds):
        if progress:
            progress(done, len(folds))
        by_fold.append(list(_run_fold(data, spec, fold, planned, failures)))
    notes = [f"{name} could not always be fitted: {why}" for name, why in failures.items()]
    # Means over different folds could not be compared.
    fitted = {(each.model, each.target) for results in by_fold for each in results}
    if not (whole := [results for results in by_fold if len(results) == len(fitted) > 0]):
        raise UsageError(" ".join(["No fold has weather and power to score.", *notes]))
    if lost := len(folds) - len(whole):
        notes.append(f"{lost} of {len(folds)} folds are left out for want of data.")
    kept = [each for results in whole for each in results]
    return BacktestRun(data.is_reanalysis, len(possible), kept, notes)


def _run_fold(
    data: PointInTimeData,
    spec: BacktestSpec,
    fold: Fold,
    planned: Sequence[Outage],
    failures: dict[str, str],
) -> Iterator[FoldResult]:
    settings, zone = data.settings, data.timezone
    start, end = day_start(fold.start, zone), day_start(fold.end, zone) - timedelta(seconds=1)
    issues = data.issues(issue_times(data.product, zone, start, end), planned)
    valid = np.concatenate([each.weather.valid for each in issues])
    lead_h = np.concatenate([each.weather.valid - each.weather.issued for each in issues]) / HOUR_S
    history = data.history(start, from_seconds(int(valid.max()) + data.step_s))
    capacity_kw = np.concatenate([each.capacity.total_kw for each in issues])
    measured = history.delivered_kw(valid, data.step_s, capacity_kw) / capacity_kw
    # Without weather every model gives climatology, which tells none of them apart.
    measured[np.concatenate([each.weather.basis for each in issues]) == CLIMATOLOGY] = np.nan
    if not (known := np.isfinite(measured)).any():
        return
    if spec.known_availability:
        issues = [_with_real_stops(each, history, data.step_s) for each in issues]
    training = TrainingSet(data, training_start(settings, zone, data.history_from, start), start)
    try:
        climatology = training.fit("climatology", "equivalent_turbine")
    except ForecastError:
        return

    def cases(model: Forecaster, target: Target) -> Cases:
        forecasts = predict(model, climatology, issues, target)
        rated = capacity_kw[known]
        quantiles = (
            np.concatenate([each.quantiles_kw for each in forecasts])[known] / rated[:, None]
        )
        mean = np.concatenate([each.mean_kw for each in forecasts])[known] / rated
        return Cases(np.asarray(model.quantiles), quantiles, mean, measured[known], lead_h[known])

    baseline = cases(climatology, "equivalent_turbine")
    for name in spec.models:
        options = settings.options if name == settings.model else {}
        # A baseline has no use for availability as an input, so both targets give it the same.
        for target in spec.targets[:1] if name in BASELINES else spec.targets:
            try:
                model = training.fit(name, target, options)
            except ForecastError as error:
                failures[name] = str(error)
            else:
                yield FoldResult(name, target, fold, cases(model, target), baseline)


def _with_real_stops(issue: IssueInputs, history: PlantHistory, step_s: int) -> IssueInputs:
    valid, total_kw = issue.weather.valid, issue.capacity.total_kw
    share = history.not_stopped(valid, step_s)
    stops = [
        Outage("plant", int(start), int(start) + round((1 - part) * step_s))
        for start, part in zip(valid, share, strict=True)
        if part < 1
    ]
    return replace(issue, capacity=AvailableCapacity({"plant": total_kw}, stops, valid, step_s))


def fold_table(results: Sequence[FoldResult]) -> pd.DataFrame:
    """Return a row of scores for each model, target and fold."""
    return pd.DataFrame(
        {
            "model": result.model,
            "target": result.target,
            "first_day": result.fold.start,
            "interval_count": len(result.cases.measured),
            **result.scores(),
        }
        for result in results
    )


def summary_table(results: Sequence[FoldResult]) -> pd.DataFrame:
    """Return each score's mean and standard deviation over folds, best pinball loss first."""
    groups = (folds := fold_table(results)).groupby(["model", "target"], sort=False)
    columns = {"fold_count": groups.size()}
    for name in folds.filter(like="_pct").columns:
        columns |= {name: groups[name].mean(), name.replace("_pct", "_std_pct"): groups[name].std()}
    return pd.DataFrame(columns).sort_values("pinball_pct", kind="stable").reset_index()


def reliability_table(results: Sequence[FoldResult]) -> pd.DataFrame:
    """Return the share of all folds' measurements at or below each quantile."""
    groups: dict[tuple[str, str], list[Cases]] = {}
    for result in results:
        groups.setdefault((result.model, result.target), []).append(result.cases)
    rows = []
    for (model, target), cases in groups.items():
        levels, quantiles = cases[0].levels, np.concatenate([each.quantiles for each in cases])
        measured = np.minimum(np.concatenate([each.measured for each in cases]), 1.0)
        shares = share_below(quantiles, levels, measured)
        rows += [(model, target, q, 100 * share) for q, share in zip(levels, shares, strict=True)]
    return pd.DataFrame(rows, columns=["model", "target", "quantile", "observed_pct"])


def reliability_png(reliability: pd.DataFrame, title: str) -> bytes:
    """Draw observed against nominal shares, and beside it the difference between them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.4), layout="constrained")
    shares, errors = figure.subplots(1, 2)
    shares.plot([0, 100], [0, 100], color="0.5", linewidth=1, label="perfect")
    errors.axhline(0, color="0.5", linewidth=1)
    models = list(dict.fromkeys(reliability["model"]))
    for (model, target), rows in reliability.groupby(["model", "target"], sort=False):
        nominal, observed = 100 * rows["quantile"], rows["observed_pct"]
        form = "s--" if target == "plant_sum" else "o-"
        colour, label = f"C{models.index(model)}", f"{model}, {target}"
        shares.plot(nominal, observed, form, color=colour, markersize=4, label=label)
        errors.plot(nominal, observed - nominal, form, color=colour, markersize=4)
    shares.set(ylabel="Measurements at or below the quantile (%)", ylim=(0, 100))
    errors.set(ylabel="Observed minus nominal (points)\nabove zero: the quantile is too high")
    for axes in (shares, errors):
        axes.set(xlabel="Nominal quantile (%)", xlim=(0, 100))
        axes.grid(alpha=0.3)
    shares.legend(loc="upper left", fontsize="small", frameon=False)
    figure.suptitle(title, parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()
