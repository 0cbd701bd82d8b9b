"""`windledger ventos`: forecast from the input files of CEPEL's VENTOS program."""

from pathlib import Path
from typing import Annotated

import typer

from windledger.cli.common import errors, say
from windledger.errors import UsageError
from windledger.text import counted


def ventos(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="Hourly wind and generation: seven fields a line."),
    ],
    settings: Annotated[
        Path,
        typer.Argument(
            metavar="SETTINGS", help="Four lines: method, training hours, horizon, simulations."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write the two reports.")
    ] = Path(),
    capacity: Annotated[
        float | None,
        typer.Option(
            metavar="KW", help="What 1 per unit is. Default: the largest hour of training."
        ),
    ] = None,
) -> None:
    """Forecast from the two input files of VENTOS, and write its reports."""
    from windledger.forecast.ventos.program import run_ventos
    from windledger.readers.ventos import read_data, read_settings

    if capacity is not None and not 0 < capacity < float("inf"):
        raise UsageError("--capacity must be a positive number of kW.")
    if output.exists() and not output.is_dir():
        raise UsageError(f"--output must be a folder, but {output} is a file.")
    chosen = read_settings(settings)
    reports = run_ventos(read_data(data), chosen, capacity)
    for warning in reports.warnings:
        say(warning, "yellow", errors)
    say(
        f"{chosen.model} trained on {counted(chosen.training_hours, 'hour')} and forecast the next "
        f"{chosen.horizon_hours:,}, per unit of {reports.capacity_kw:,.2f} kW."
    )
    output.mkdir(parents=True, exist_ok=True)
    for name, text in (("quantiles", reports.quantiles), ("parameters", reports.parameters)):
        path = output / f"ventos_{name}.txt"
        path.write_text(text, encoding="utf-8")
        say(f"Wrote {path}")
