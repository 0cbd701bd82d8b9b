"""Power curves as scikit-learn regressors: `curves.make("tsk", n_rules=5).fit(X, y)`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windledger.schemas.names import CURVE_MODELS as MODELS

if TYPE_CHECKING:
    from windledger.curves.base import Curve
    from windledger.curves.shape import Finding

__all__ = ["MODELS", "audit", "dump", "load", "make"]

_CLASSES = {
    "bins": "bins.Bins",
    "polynomial": "polynomial.Polynomial",
    "robust_polynomial": "polynomial.RobustPolynomial",
    "lasso": "sparse.Lasso",
    "prisma": "sparse.Prisma",
    "logistic4": "logistic.Logistic4",
    "logistic5": "logistic.Logistic5",
    "mlp": "mlp.MLP",
    "tsk": "fuzzy.TSK",
    "anfis": "fuzzy.ANFIS",
    "elm": "randomized.ELM",
    "rvfl": "randomized.RVFL",
    "noprop": "randomized.NoProp",
    "monotone_spline": "base.MonotoneSpline",
    "multivariate": "multivariate.Multivariate",
}


def make(name: str, **options: Any) -> "Curve":
    """Return the unfitted model of this name, one of `MODELS`."""
    from windledger.schemas.config.base import suggest

    if name not in _CLASSES:
        raise ValueError(f"unknown curve model '{name}'. {suggest(name, MODELS)}")
    module, _, attribute = _CLASSES[name].partition(".")
    model: Curve = getattr(import_module(f"{__name__}.{module}"), attribute)()
    known = model.get_params()
    for option in options:
        if option not in known:
            raise ValueError(f"{name} has no option '{option}'. {suggest(option, known)}")
    model.set_params(**options)
    return model


def audit(model: "Curve", rated: float, **limits: Any) -> "list[Finding]":
    """Return the flaws in a fitted curve's shape, from calm to cut-out. A sound curve has none.

    `rated` is in the curve's unit of power. `limits` are cut_in_ms, cut_out_ms, regulation,
    storm_control_ms and tolerance_pct.
    """
    from windledger.curves.shape import AuditLimits, audit_table
    from windledger.curves.tabulated import WINDS

    return audit_table(model.power_at(WINDS), AuditLimits(rated, **limits))


def dump(model: "Curve") -> str:
    """Return a fitted model as JSON, which `load` reads back."""
    from windledger.curves.method import to_json

    return to_json(model)


def load(text: str) -> "Curve":
    """Return the model that `dump`, or the `model_json` column of `curve_fits`, describes."""
    from windledger.curves.method import from_json

    name, options, state = from_json(text)
    model = make(name, **options)
    return model.restore(state)
