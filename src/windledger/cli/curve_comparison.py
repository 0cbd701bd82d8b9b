"""What `windledger curve` gives: the models' scores side by side, and the picture."""

import csv
import json
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windledger.cli.common import console, errors
from windledger.curves.records import CurveRecords
from windledger.curves.selection import (
    Candidate,
    Trial,
    candidate_for,
    choose,
    compare_residuals,
    run_trial,
)
from windledger.curves.shape import Limits
from windledger.errors import UsageError

_FOLDS = 5
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_COLUMNS = {
    "n_parameters": ("k", ".0f"),
    "rmse": ("RMSE", "#.6g"),
    "cv_rmse": ("CV RMSE", "#.6g"),
    "mae": ("MAE", "#.4g"),
    "r2": ("R²", ".4f"),
    "bic": ("BIC", ".1f"),
    "ks_statistic": ("KS", ".3f"),
}


def run_trials(
    wanted: Mapping[str, Candidate], records: CurveRecords, limits: Limits
) -> dict[str, Trial]:
    """Return the trials by label: those that pass the audit first, each by cross-validated RMSE."""
    trials = {}
    for label, asked in wanted.items():
        candidate = candidate_for(asked.model, asked.options, limits, screened=False)
        with errors.status(f"Fitting {asked.model}"):
            trials[label] = run_trial(candidate, records, limits, _FOLDS)
    return dict(sorted(trials.items(), key=lambda item: (bool(item[1].findings), item[1].error)))


def _scores(trials: Mapping[str, Trial]) -> list[dict[str, Any]]:
    first, rows = next(iter(trials.values())), []
    for label, trial in trials.items():
        held = trial.held_out or trial.fitted
        distance, p_value = (None, None) if trial is first else compare_residuals(trial, first)
        rows.append(
            {
                "model": label,
                "n_parameters": trial.method.n_parameters_,
                "rmse": trial.fitted.rmse,
                "mae": trial.fitted.mae,
                "r2": trial.fitted.r2,
                "bic": trial.bic,
                "cv_rmse": held.rmse,
                "cv_mae": held.mae,
                "cv_r2": held.r2,
                "ks_statistic": distance,
                "ks_p_value": p_value,
                "audit_passed": not trial.findings,
                "audit_findings": "; ".join(map(str, trial.findings)) or None,
            }
        )
    return [
        {name: None if value != value else value for name, value in row.items()} for row in rows
    ]


def show(trials: Mapping[str, Trial], notes: list[str], output: str) -> None:
    """Print the scores. With CSV and JSON, the notes go to standard error."""
    rows = _scores(trials)
    for note in notes:
        (console if output == "table" else errors).print(note, soft_wrap=True)
    if output == "json":
        print(json.dumps(rows, indent=2))
    elif output == "csv":
        writer = csv.DictWriter(sys.stdout, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        _show_table(rows)
        best = choose(list(trials.values())) and rows[0]["model"]
        console.print(f"Best that passes the audit: {best}" if best else "None passes the audit.")


def _show_table(rows: list[dict[str, Any]]) -> None:
    """Print plain columns, which a narrow terminal wraps but never cuts a digit from."""
    lines = [["Model", *(heading for heading, _ in _COLUMNS.values()), "Audit"]]
    for row in rows:
        cells = [
            "-" if row[name] is None else format(row[name], form)
            for name, (_, form) in _COLUMNS.items()
        ]
        lines.append([row["model"], *cells, "pass" if row["audit_passed"] else "FAIL"])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    console.print()
    for number, (name, *cells) in enumerate(lines):
        text = "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        console.print(text, style="" if number else "bold", soft_wrap=True)
    console.print(
        f"\nErrors are in the unit of power. CV RMSE predicts each of {_FOLDS} blocks of rows from "
        "the others. KS is the distance of the residuals from the first model's.\n"
    )
    for row in rows:
        if found := row["audit_findings"]:
            text = f"{row['model']} has {found}."
            console.print(textwrap.fill(text, console.width, subsequent_indent="  "))


def check_plot_path(path: Path) -> None:
    """Refuse a picture that could not be written, before the fitting starts."""
    if path.suffix.lower() not in _PICTURES:
        raise UsageError(f"--plot: end the name with one of {', '.join(_PICTURES)}.")


def save_plot(
    path: Path, records: CurveRecords, trials: Mapping[str, Trial], title: str, power_label: str
) -> None:
    """Write the picture."""
    from windledger.curves.plot import draw

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draw(path, records, trials, title, power_label)
    except OSError as error:
        raise UsageError(f"--plot: cannot write {path}: {error.strerror}.") from error
    errors.print(f"Wrote {path}", soft_wrap=True)
