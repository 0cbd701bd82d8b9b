"""`windledger curve`: compare power curves on one file."""

import csv
import json
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from windledger.cli.common import OutputFormat, aligned, check_picture_name, console, errors, say
from windledger.errors import UsageError
from windledger.schemas.names import CURVE_MODELS

_USUAL_MODELS = ["monotone_spline", "bins", "polynomial", "logistic5", "tsk", "mlp"]
_COLUMNS = {
    "n_parameters": ("k", ".0f"),
    "rmse": ("RMSE", "#.6g"),
    "cv_rmse": ("CV RMSE", "#.6g"),
    "mae": ("MAE", "#.4g"),
    "r2": ("R²", ".4f"),
    "bic": ("BIC", ".1f"),
    "ks_statistic": ("KS", ".3f"),
}


def _input(what: str) -> Any:
    return typer.Option(metavar="COL", help=f"Column of {what}, for the multivariate model.")


def curve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Parquet or xlsx records.")],
    wind: Annotated[str, typer.Option(metavar="COL", help="Column of wind speed.")],
    power: Annotated[str, typer.Option(metavar="COL", help="Column of power, in any unit.")],
    more_models: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME...",
            help="Models to compare, or 'all'. Options follow a colon, as in "
            f"tsk:n_rules=3,loss=bisquare. The names are {', '.join(CURVE_MODELS)}.",
        ),
    ] = None,
    rated: Annotated[
        float | None,
        typer.Option(metavar="KW", help="Rated power, in the column's unit. Estimated if absent."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write a picture: .png, .svg or .pdf.")
    ] = None,
    where: Annotated[
        str | None, typer.Option(metavar="COL=TEXT", help="Use only these rows, as one turbine's.")
    ] = None,
    cut_in: Annotated[float, typer.Option(min=0, max=10, help="For the audit, in m/s.")] = 3.0,
    cut_out: Annotated[float, typer.Option(min=10, max=40, help="For the audit, in m/s.")] = 25.0,
    regulation: Annotated[
        Literal["pitch", "stall"], typer.Option(help="A stall curve may fall after its peak.")
    ] = "pitch",
    direction: Annotated[str | None, _input("wind direction")] = None,
    density: Annotated[str | None, _input("air density")] = None,
    turbulence: Annotated[str | None, _input("turbulence intensity")] = None,
    shear: Annotated[str | None, _input("the shear exponent")] = None,
    output: Annotated[
        OutputFormat, typer.Option("--format", help="How to print the scores.")
    ] = "table",
) -> None:
    """Fit and compare power curves on one file, with no project."""
    from windledger.curves.compare import FOLDS, fit_and_rank, parse_models, score_rows
    from windledger.curves.records import EXTRAS
    from windledger.curves.shape import AuditLimits
    from windledger.readers.curve_records import read_curve_records

    if more_models and not model:
        raise UsageError(f"Unexpected '{more_models[0]}'. Give one file, and models after --model.")
    if more_models and not file.exists() and Path(more_models[-1]).is_file():
        file, more_models = Path(more_models[-1]), [str(file), *more_models[:-1]]
    if rated is not None and not 0 < rated < float("inf"):
        raise UsageError("--rated must be a positive number.")
    check_picture_name(plot)
    given = zip(EXTRAS, (direction, density, turbulence, shear), strict=True)
    extras = {name: column for name, column in given if column}
    usual = _USUAL_MODELS + ["multivariate"] * bool(extras)
    wanted = parse_models([*model, *(more_models or [])] if model else usual)
    records, rated, notes = read_curve_records(file, wind, power, extras, where, rated, cut_out)
    limits = AuditLimits(rated, cut_in, cut_out, regulation).with_headroom(records.power)
    with errors.status("Fitting") as status:
        fits = fit_and_rank(wanted, records, limits, lambda name: status.update(f"Fitting {name}"))
    rows = score_rows(fits)
    say("\n".join(notes), to=console if output == "table" else errors)
    if output == "json":
        print(json.dumps(rows, indent=2))
    elif output == "csv":
        writer = csv.DictWriter(sys.stdout, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        _show_table(rows, FOLDS)
    if plot is not None:
        from windledger.curves.plot import draw

        try:
            plot.parent.mkdir(parents=True, exist_ok=True)
            draw(plot, records, fits, file.name, power)
        except OSError as error:
            raise UsageError(f"--plot: cannot write {plot}: {error.strerror}.") from error
        say(f"Wrote {plot}", to=errors)


def _show_table(rows: list[dict[str, Any]], folds: int) -> None:
    lines = [["Model", *(heading for heading, _ in _COLUMNS.values()), "Audit"]]
    for row in rows:
        cells = [
            "-" if row[name] is None else format(row[name], form)
            for name, (_, form) in _COLUMNS.items()
        ]
        lines.append([row["model"], *cells, "pass" if row["audit_passed"] else "FAIL"])
    console.print()
    for number, line in enumerate(aligned(lines, numbers_from=1)):
        say(line, None if number else "bold")
    console.print(
        f"\nErrors are in the unit of power. CV RMSE predicts each of {folds} blocks of rows from "
        "the others. KS is the distance of the residuals from the first model's.\n"
    )
    for row in rows:
        if found := row["audit_findings"]:
            text = f"{row['model']} has {found}."
            console.print(textwrap.fill(text, console.width, subsequent_indent="  "))
    best = rows[0]["audit_passed"] and rows[0]["model"]
    say(f"Best that passes the audit: {best}" if best else "None passes the audit.")
