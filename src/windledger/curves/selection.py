"""Model selection: blocked cross-validation among the candidates that pass the shape audit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from windledger import curves
from windledger.arrays import FloatArray
from windledger.curves.least_squares import bic
from windledger.curves.method import Method
from windledger.curves.records import CurveRecords
from windledger.curves.shape import AuditLimits, Finding, audit_table
from windledger.curves.spline import Spline
from windledger.curves.tabulated import WINDS, continue_table


@dataclass(frozen=True)
class Candidate:
    """A model to try. `implied` holds options that follow from the turbine and the data."""

    model: str
    options: Mapping[str, Any] = field(default_factory=dict)
    implied: Mapping[str, Any] = field(default_factory=dict)

    def build(self) -> Method:
        """Return the unfitted model, or raise ValueError if its options are wrong."""
        options = {**self.implied, **self.options}
        # The bare spline spares the pipeline the import of scikit-learn.
        light = self.model == Spline.name and options.keys() <= vars(Spline()).keys()
        method = Spline(**options) if light else curves.make(self.model, **options)
        method.check_options()
        return method

    def fit(self, records: CurveRecords) -> Method:
        """Return the model fitted to these records."""
        return self.build().learn_with(records.wind, records.power, records.extras)


@dataclass(frozen=True)
class FitErrors:
    """How far predictions are from the records, in the unit of power."""

    rmse: float
    mae: float
    r2: float | None


@dataclass(frozen=True)
class ScoredFit:
    """A candidate fitted on all records, with its table, audit findings and errors."""

    candidate: Candidate
    method: Method
    table: FloatArray
    findings: list[Finding]
    residuals: FloatArray
    fitted: FitErrors
    bic: float
    held_out: FitErrors | None

    @property
    def error(self) -> float:
        """The RMSE to choose by: cross-validated if it was, and infinite if the fit diverged."""
        return float(np.nan_to_num((self.held_out or self.fitted).rmse, nan=np.inf))


def candidate_for(
    model: str, options: Mapping[str, Any], limits: AuditLimits, *, screened: bool
) -> Candidate:
    """Return a candidate suited to the turbine. `screened` records need no search for outliers."""
    implied: dict[str, Any] = {}
    if model in ("monotone_spline", "multivariate"):
        falls = "peak" if limits.regulation == "stall" else limits.storm_control_ms
        implied = {"falls_above": falls, "robust": not screened}
    return Candidate(model, options, implied)


def errors_of(residuals: FloatArray, power: FloatArray) -> FitErrors:
    """Return RMSE, MAE and R², from residuals and power of shape (n,)."""
    squared, variance = float(residuals @ residuals) / len(residuals), float(power.var())
    r2 = 1 - squared / variance if variance > 0 else None
    return FitErrors(squared**0.5, float(np.abs(residuals).mean()), r2)


def held_out_residuals(candidate: Candidate, records: CurveRecords, folds: int) -> FloatArray:
    """Return the residuals of each contiguous block when it is predicted from all the others.

    Neighbouring records are alike, so shuffled folds would flatter a model that memorizes.
    """
    residuals = np.empty(len(records))
    edges = np.linspace(0, len(records), min(folds, len(records)) + 1).astype(int)
    for start, end in pairwise(edges):
        others = np.ones(len(records), dtype=bool)
        others[start:end] = False
        block, method = records[start:end], candidate.fit(records[others])
        residuals[start:end] = block.power - method.power_with(block.wind, block.extras)
    return residuals


def tabulate(method: Method, shape: FloatArray | None) -> FloatArray:
    """Return a model's table, continued along `shape` where its records end below rated power."""
    table = method.power_at(WINDS)
    return table if shape is None else continue_table(table, method.wind_range_[1], shape)


def fit_and_score(
    candidate: Candidate,
    records: CurveRecords,
    limits: AuditLimits,
    folds: int | None,
    shape: FloatArray | None = None,
) -> ScoredFit:
    """Fit, score and audit a candidate. With `folds` None it is not cross-validated."""
    method = candidate.fit(records)
    table = tabulate(method, shape)
    residuals = records.power - method.power_with(records.wind, records.extras)
    fitted = errors_of(residuals, records.power)
    sse_pct = len(records) * (100 * fitted.rmse / limits.rated) ** 2
    held_out = None
    if folds is not None and len(records) >= 2:
        held_out = errors_of(held_out_residuals(candidate, records, folds), records.power)
    criterion = bic(sse_pct, len(records), method.n_parameters_)
    findings = audit_table(table, limits)
    return ScoredFit(candidate, method, table, findings, residuals, fitted, criterion, held_out)


def choose(fits: Sequence[ScoredFit]) -> ScoredFit | None:
    """Return the fit of lowest cross-validated RMSE among those that pass the audit."""
    sound = [fit for fit in fits if not fit.findings]
    return min(sound, key=lambda fit: fit.error, default=None)


def compare_residuals(fit: ScoredFit, other: ScoredFit) -> tuple[float, float]:
    """Return the two-sample Kolmogorov–Smirnov statistic of two fits' residuals, and p-value."""
    from scipy.stats import ks_2samp

    result = ks_2samp(fit.residuals, other.residuals, method="asymp")
    return float(result.statistic), float(result.pvalue)
