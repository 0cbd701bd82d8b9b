"""Compare named curve models on one set of records, by blocked cross-validation."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import TypeAdapter

from windledger.curves.records import CurveRecords
from windledger.curves.selection import (
    Candidate,
    ScoredFit,
    candidate_for,
    compare_residuals,
    fit_and_score,
)
from windledger.curves.shape import AuditLimits
from windledger.errors import UsageError
from windledger.schemas.config.base import Options
from windledger.schemas.names import CURVE_MODELS

FOLDS = 5  # the customary number


def parse_models(texts: list[str]) -> dict[str, Candidate]:
    """Return the candidates by label, from texts such as `bins,mlp` or `tsk:n_rules=3`."""
    found = {}
    for text in texts:
        names, _, settings = text.partition(":")
        pairs = [setting.partition("=") for setting in settings.split(",") if setting]
        options: dict[str, Any] = TypeAdapter(Options).validate_python(
            {key.strip(): value.strip() for key, _, value in pairs}
        )
        for name in CURVE_MODELS if names == "all" else names.replace(",", " ").split():
            found[f"{name}:{settings}" if settings else name] = candidate = Candidate(name, options)
            try:
                candidate.build()
            except ValueError as error:
                raise UsageError(f"--model: {error}") from error
    if not found:
        raise UsageError(f"--model needs a name. Choose from: {', '.join(CURVE_MODELS)}.")
    return found


def fit_and_rank(
    models: Mapping[str, Candidate],
    records: CurveRecords,
    limits: AuditLimits,
    on_start: Callable[[str], object],
) -> dict[str, ScoredFit]:
    """Return the fits by label: those that pass the audit first, each by cross-validated RMSE."""
    fits = {}
    for label, asked in models.items():
        on_start(asked.model)
        candidate = candidate_for(asked.model, asked.options, limits, screened=False)
        fits[label] = fit_and_score(candidate, records, limits, FOLDS)
    return dict(sorted(fits.items(), key=lambda item: (bool(item[1].findings), item[1].error)))


def score_rows(fits: Mapping[str, ScoredFit]) -> list[dict[str, Any]]:
    """Return a row for each model, in order, with errors in the unit of power and None for NaN.

    The Kolmogorov–Smirnov test compares each model's residuals with those of the first.
    """
    first, rows = next(iter(fits.values())), []
    for label, fit in fits.items():
        held = fit.held_out or fit.fitted
        distance, p_value = (None, None) if fit is first else compare_residuals(fit, first)
        row = {
            "model": label,
            "n_parameters": fit.method.n_parameters_,
            "rmse": fit.fitted.rmse,
            "mae": fit.fitted.mae,
            "r2": fit.fitted.r2,
            "bic": fit.bic,
            "cv_rmse": held.rmse,
            "cv_mae": held.mae,
            "cv_r2": held.r2,
            "ks_statistic": distance,
            "ks_p_value": p_value,
            "audit_passed": not fit.findings,
            "audit_findings": "; ".join(map(str, fit.findings)) or None,
        }
        rows.append({name: None if value != value else value for name, value in row.items()})
    return rows
