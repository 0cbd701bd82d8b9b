"""Runs a backtest on a plant's lake, and writes its files."""

from collections.abc import Callable
from pathlib import Path

from windledger.errors import UsageError
from windledger.forecast import make
from windledger.forecast.evaluation import backtest
from windledger.schemas.config.base import suggest
from windledger.schemas.tables.forecast import FORECAST_TARGETS
from windledger.tasks.context import Context
from windledger.tasks.forecast.inputs import open_data, read_outages, read_setup
from windledger.timegrid import INTERVAL
from windledger.warehouse.files import replacing, safe_name, write_text


def run_backtest(
    context: Context,
    spec: backtest.BacktestSpec,
    progress: Callable[[int, int], None] | None = None,
) -> backtest.BacktestRun:
    """Train and forecast fold by fold. It reads the lake and changes nothing in it."""
    settings = context.plant.forecast
    if spec.product not in settings.products:
        hint = suggest(spec.product, settings.products)
        raise UsageError(f"The plant has no product '{spec.product}'. {hint}")
    for name in spec.models:
        make(name, **(settings.options if name == settings.model else {}))
    if (setup := read_setup(context)) is None or not context.lake.months(FORECAST_TARGETS):
        raise UsageError(
            f"Plant '{context.plant_id}' has nothing to backtest on. It needs a weather source "
            "with forecast runs, or with reanalysis_as_forecast: true, and then `windledger run`."
        )
    end = max(last for _, last in context.scada_spans().values()) + INTERVAL
    data = open_data(context, setup, spec.product)
    return backtest.run_folds(data, spec, end, read_outages(context), progress)


def write_backtest(
    context: Context, spec: backtest.BacktestSpec, result: backtest.BacktestRun, root: Path
) -> Path:
    """Write the tables and the reliability plot, and return their folder."""
    folder = root / safe_name(context.plant_id) / spec.product
    reliability = backtest.reliability_table(result.results)
    tables = {
        "summary": backtest.summary_table(result.results),
        "folds": backtest.fold_table(result.results),
        "reliability": reliability,
    }
    for name, table in tables.items():
        labelled = table.round(4).assign(
            is_reanalysis=str(result.is_reanalysis).lower(),
            known_availability=str(spec.known_availability).lower(),
        )
        write_text(folder / f"{name}.csv", labelled.to_csv(index=False, lineterminator="\n"))
    title = f"{context.plant_id}, {spec.product}: reliability"
    if result.is_reanalysis:
        title += "\nA reanalysis stands in for the weather forecast"
    with replacing(folder / "reliability.png") as scratch:
        scratch.write_bytes(backtest.reliability_png(reliability, title))
    return folder
