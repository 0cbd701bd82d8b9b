"""`windledger backtest`."""

import math
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer
from rich import box
from rich.table import Table

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, console, errors, load_plants, say
from windledger.errors import UsageError
from windledger.text import counted

if TYPE_CHECKING:
    from windledger.forecast.evaluation.backtest import BacktestRun, BacktestSpec
    from windledger.tasks.context import Context

_DEFAULT_MODELS = ("spline_quantile", "power_curve", "persistence", "climatology")
_SCORES = {"pinball": "Pinball", "nrmse": "NRMSE", "coverage_80": "In 80 %"}
_DAY = ["%Y-%m-%d"]


def backtest(
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[str | None, typer.Option(help="Only this plant.")] = None,
    product: Annotated[str, typer.Option(help="The product to replay.")] = "day_ahead",
    model: Annotated[
        list[str] | None,
        typer.Option(
            help="A forecaster; repeat for more. By default the config's, spline_quantile and "
            "the baselines."
        ),
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(help="equivalent_turbine or plant_sum. By default both.")
    ] = None,
    initial_days: Annotated[int, typer.Option(min=2, help="Days that train the first fold.")] = 30,
    step_days: Annotated[int, typer.Option(min=1, help="Days that each fold forecasts.")] = 5,
    folds: Annotated[
        int, typer.Option(min=0, help="At most this many folds, spread evenly. 0 for all.")
    ] = 14,
    start: Annotated[
        datetime | None, typer.Option(formats=_DAY, help="First local day of history to use.")
    ] = None,
    end: Annotated[
        datetime | None, typer.Option(formats=_DAY, help="Last local day to issue on.")
    ] = None,
    known_availability: Annotated[
        bool,
        typer.Option(
            "--known-availability", help="Tell the forecasts of every stop that really happened."
        ),
    ] = False,
    output: Annotated[
        Path | None, typer.Option(help="Folder for the files. By default backtest/ in the project.")
    ] = None,
) -> None:
    """Compare forecasters and targets by walking forward through a plant's own history."""
    from windledger.forecast.evaluation.backtest import BacktestSpec
    from windledger.schemas.config.base import suggest
    from windledger.schemas.config.forecast import Target
    from windledger.tasks.forecast.inputs import read_setup

    known = get_args(Target)
    for name in target or ():
        if name not in known:
            raise UsageError(f"--target: unknown target '{name}'. {suggest(name, known)}")
    contexts = load_plants(config, [plant] if plant else None)
    for context in [each for each in contexts if read_setup(each)] or contexts:
        spec = BacktestSpec(
            product,
            models=list(dict.fromkeys(model or (context.plant.forecast.model, *_DEFAULT_MODELS))),
            targets=[name for name in known if name in (target or known)],
            initial_days=initial_days,
            step_days=step_days,
            most_folds=folds,
            first=start.date() if start else None,
            last=end.date() if end else None,
            known_availability=known_availability,
        )
        _backtest_plant(context, spec, output or context.project.folder / "backtest")


def _backtest_plant(context: "Context", spec: "BacktestSpec", root: Path) -> None:
    from windledger.tasks.forecast.backtest import run_backtest, write_backtest

    with errors.status("Reading the lake") as status:
        result = run_backtest(
            context, spec, lambda done, total: status.update(f"Fold {done + 1} of {total}")
        )
        folder = write_backtest(context, spec, result, root)
    _show(context.plant_id, spec, result)
    say(f"All scores and the reliability plot: {folder}")


def _show(plant_id: str, spec: "BacktestSpec", result: "BacktestRun") -> None:
    from windledger.forecast.evaluation.backtest import summary_table

    rows = summary_table(result.results).to_dict("records")
    count = rows[0]["fold_count"]
    say(
        f"{plant_id}, {spec.product}: {count} of {counted(result.possible_folds, 'fold')} of "
        f"{counted(spec.step_days, 'day')}, after {spec.initial_days} days of training",
        style="bold",
    )
    table = Table("Model", "Target", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in _SCORES.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(
            row["model"], row["target"], *(_mean_and_std(row, score) for score in _SCORES)
        )
    console.print(table)
    say("Mean ± standard deviation over folds. Errors are in % of capacity.")
    if result.is_reanalysis:
        say("A reanalysis stands in for the weather forecast: real errors will be larger.")
    if spec.known_availability:
        say("The forecasts were told of every stop, which live ones are not.")
    for note in result.notes:
        say(note)


def _mean_and_std(row: dict[Any, Any], score: str) -> str:
    mean, std = row[f"{score}_pct"], row[f"{score}_std_pct"]
    digits = 2 if score == "pinball" else 0 if score.startswith("coverage") else 1
    return " ± ".join(f"{value:.{digits}f}" for value in (mean, std) if not math.isnan(value))
