"""Names of the curve models and forecasters, kept here so that a config imports no model."""

CURVE_MODELS = (
    "bins",
    "polynomial",
    "robust_polynomial",
    "lasso",
    "prisma",
    "logistic4",
    "logistic5",
    "mlp",
    "tsk",
    "anfis",
    "elm",
    "rvfl",
    "noprop",
    "monotone_spline",
    "multivariate",
)

FORECASTERS = (
    "climatology",
    "persistence",
    "power_curve",
    "spline_quantile",
    "gp_ckde",
    "mlp",
    "ensemble",
)

SITE = "site"
"""The name of the weather point at the plant itself."""
