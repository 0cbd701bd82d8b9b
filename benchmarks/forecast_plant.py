"""Forecasters and targets on La Haute Borne, through the pipeline and its backtest.

The weather is the ERA5 reanalysis, so no figure here is the skill of a real forecast.
"""

import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.signal import lfilter

from benchmarks import OUTPUT
from windledger import demo
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.forecast.evaluation.backtest import (
    BacktestSpec,
    Cases,
    FoldResult,
    fold_table,
    summary_table,
)
from windledger.forecast.evaluation.scores import is_within, pinball
from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.forecast import (
    BASELINES,
    FORECAST_TARGETS,
    ISSUED_FORECASTS,
    TRAINED_MODELS,
)
from windledger.tasks.context import Context
from windledger.tasks.forecast.backtest import run_backtest, write_backtest
from windledger.tasks.project import Project

_EQUIVALENT, _SUM = "equivalent_turbine", "plant_sum"
_ERROR_MS_PER_DAY = 0.6


def prepare(folder: Path, synthetic_runs: bool = False) -> Context:
    """Write the demo's project, and run it as far as a backtest needs."""
    config = demo.write_project(folder)
    if synthetic_runs:
        _replace_weather(config)
    return _run(config, FORECAST_TARGETS)


def _run(config: Path, *tables: Table) -> Context:
    project = Project.load(config)
    context = Context(project, project.config.plants[0].id)
    result = run_plant(context, Runner(), steps_for(*tables))
    if result.problems:
        raise SystemExit("\n".join(result.problems))
    return context


def _replace_weather(config: Path) -> None:
    """Turn ERA5 into daily runs of 150 hours, with an added error that grows with lead time."""
    path = config.parent / "inbox" / "weather" / "era5.parquet"
    era5, random, runs = pd.read_parquet(path), np.random.default_rng(0), []
    for start in range(0, len(era5) - 150, 24):
        run = era5[start : start + 151]
        noise = lfilter([0.436], [1, -0.9], random.normal(size=(200, 2)), axis=0)[-151:]
        wind = run[["u_100", "v_100"]] + noise * (_ERROR_MS_PER_DAY * np.arange(151) / 24)[:, None]
        runs.append(wind.assign(valid=run["datetime"], issued=run["datetime"].iloc[0]))
    pd.concat(runs, ignore_index=True).to_parquet(path)
    document = yaml.safe_load(config.read_text(encoding="utf-8"))
    document["plants"][0]["sources"][1] |= {
        "reanalysis_as_forecast": False,
        "delay_minutes": 300,
        "units": {},
        "columns": {
            "valid_at": "valid",
            "issued_at": "issued",
            "u_100m": "u_100",
            "v_100m": "v_100",
        },
    }
    config.write_text(yaml.safe_dump(document), encoding="utf-8")


def compare(context: Context, title: str, spec: BacktestSpec, name: str) -> list[FoldResult]:
    """Print a backtest's summary, and write its files."""
    started = time.process_time()
    result = run_backtest(context, spec)
    write_backtest(context, spec, result, OUTPUT / "forecast_plant" / name)
    print(f"\n{title} ({time.process_time() - started:.0f} CPU-seconds)", *result.notes, sep="\n")
    table = summary_table(result.results)
    spreads = [c for c in table if "_std_" in c and not c.startswith(("pinball", "nrmse"))]
    print(table.drop(columns=spreads).round(2).to_string(index=False), flush=True)
    return result.results


def by_lead_day(results: list[FoldResult]) -> pd.DataFrame:
    """Return the scores of all folds together, for each day of lead time."""

    def scores(cases: Cases, climatology: Cases) -> pd.DataFrame:
        given = cases.quantiles, cases.levels, cases.measured
        columns = {
            "pinball_pct": pinball(*given),
            "climatology_pct": pinball(climatology.quantiles, *given[1:]),
            "width_80_pct": cases.quantiles[:, 6] - cases.quantiles[:, 2],
            "coverage_80_pct": is_within(*given, 1.0, 80),
            "coverage_95_pct": is_within(*given, 1.0, 95),
        }
        return 100 * pd.DataFrame(columns, pd.Index(cases.lead_h // 24 + 1, int, name="day"))

    return pd.concat(scores(t.cases, t.climatology) for t in results).groupby("day").mean()


def compare_models(context: Context) -> None:
    models = ["ensemble", "gp_ckde", "mlp", "spline_quantile", *BASELINES]
    spec = BacktestSpec("day_ahead", models, [_EQUIVALENT], most_folds=14)
    compare(context, "La Haute Borne, reanalysis: models", spec, "models")


def compare_targets(context: Context) -> None:
    models, targets = ["mlp", "ensemble"], [_EQUIVALENT, _SUM]
    spec = BacktestSpec("five_day", models, targets, most_folds=8, known_availability=True)
    title = "La Haute Borne, reanalysis: targets, with availability known"
    folds = fold_table(compare(context, title, spec, "targets"))
    errors = folds.pivot(index=["model", "first_day"], columns="target", values="nrmse_pct")
    difference = (errors[_SUM] - errors[_EQUIVALENT]).groupby("model").agg(["mean", "sem"])
    print("NRMSE of plant_sum minus equivalent_turbine", difference.round(3), sep="\n")


def five_days_ahead(context: Context) -> None:
    spec = BacktestSpec("five_day", ["ensemble"], [_EQUIVALENT], step_days=60, most_folds=6)
    title = "La Haute Borne, synthetic 120-hour runs: no measure of real skill"
    print(by_lead_day(compare(context, title, spec, "synthetic")).round(2).to_string())


def unattended_year(context: Context) -> None:
    """Issue each day of 2015 as the pipeline would, and list its trainings and alerts."""
    config = context.project.config_path
    document = yaml.safe_load(config.read_text(encoding="utf-8"))
    document["plants"][0]["forecast"] = {
        "start": "2015-01-01",
        "model": "spline_quantile",
        "products": {"day_ahead": {"issue_times": ["00:00"]}, "five_day": {"enabled": False}},
    }
    config.write_text(yaml.safe_dump(document), encoding="utf-8")
    lake = _run(config, ISSUED_FORECASTS, FORECAST_ALERTS).lake
    statuses = lake.read(TRAINED_MODELS, columns=["status"])["status"].to_pylist()
    print("\nLa Haute Borne, reanalysis: 2015 unattended", dict(Counter(statuses)))
    for alert in lake.read(FORECAST_ALERTS).to_pylist():
        print(alert["raised_on"], "to", alert["cleared_on"], alert["message"])


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        context = prepare(Path(scratch, "reanalysis"))
        compare_models(context)
        compare_targets(context)
        unattended_year(context)
        five_days_ahead(prepare(Path(scratch, "synthetic"), synthetic_runs=True))


if __name__ == "__main__":
    main()
