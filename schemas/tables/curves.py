"""Tables of power curves: each fit, its points and its annual energy."""

from dataclasses import replace
from typing import NamedTuple

from windledger.schemas.tables.base import TURBINE_ID, Column, Kind, Table


def _of_kind(kind: Kind, **comments: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind, comment) for name, comment in comments.items())


_FIT_ID = Column("fit_id", Kind.TEXT, "The fit's id. It stays the same from run to run.")
_LABELS = _of_kind(
    Kind.LABEL,
    role="reference (frozen; gives expected power), current (refitted), manufacturer, or "
    "candidate (tried and not put in service).",
    model="The model's name, or `table` for a curve that was given and not fitted.",
    source="Where the curve comes from: own records, pooled records of the type, manufacturer, "
    "pinned in the config, or provisional (too few records, and nothing to borrow).",
)
_VALID_FROM = Column("valid_from", Kind.DATE, "First local day served, or that would have been.")
_IDENTITY = (_FIT_ID, TURBINE_ID, *_LABELS, _VALID_FROM)
_MODEL_JSON = Column("model_json", Kind.TEXT, "The fitted model, which `curves.load` reads.")
_TABLE = Column("table_kw", Kind.BLOB, "Power every 0.1 m/s from zero, as little-endian doubles.")

_FIT = (
    Column("status", Kind.LABEL, "accepted, or rejected if the curve was not put in service."),
    Column("reason", Kind.TEXT, "Why it was rejected, borrowed or pinned. NULL if none of these."),
    Column("trigger", Kind.LABEL, "What called for the fit: reference, monthly or on_demand."),
    Column("options", Kind.TEXT, "The options that the config gives the model, as JSON."),
    *_of_kind(
        Kind.DATE,
        window_start="First local day of the period fitted.",
        window_end="Last local day of the period fitted.",
    ),
    Column("n_records", Kind.INT, "Records of normal operation fitted, calm ones included."),
    *_of_kind(
        Kind.FLOAT,
        production_h="Hours of normal production among them.",
        wind_min_ms="Centre of the lowest 0.5 m/s bin with 3 records or more.",
        wind_max_ms="Centre of the highest such bin.",
        completeness_pct="Share of the bins from cut-in to cut-out with 3 records or more.",
        reference_density_kgm3="The air density that the curve is normalized to.",
        site_density_kgm3="Mean air density of the records.",
        n_parameters="Number of parameters; the effective number for a penalized model.",
        rmse_kw="Root mean square error on the records fitted.",
        mae_kw="Mean absolute error on the records fitted.",
        r2="Share of the variance of the records' power that the curve explains.",
        bic="n ln(SSE) + (k + 1) ln(n), with power in percent of rated. Lower is better.",
        cv_rmse_kw="RMSE over contiguous blocks of time, each predicted from the others. NULL "
        "for a refit with one model, which has nothing to choose.",
        cv_mae_kw="Mean absolute error over the same blocks.",
        cv_r2="R² over the same blocks.",
        ks_statistic="Kolmogorov–Smirnov distance of its residuals from the chosen model's. NULL "
        "for that model itself.",
        ks_p_value="That test's p-value. It takes records as independent, so it errs low.",
        recent_rmse_kw="A refit's RMSE on recent days that were held out of its fitting.",
        previous_rmse_kw="The RMSE, on the same days, of the curve that it would replace.",
    ),
    Column(
        "turbulence_normalized",
        Kind.BOOL,
        "Whether the curve and its records are normalized to a reference turbulence.",
    ),
    Column(
        "turbulence_gain_pct",
        Kind.FLOAT,
        "By how much that lowers the reference period's RMSE out of sample, used or not. NULL "
        "where it was not tested.",
    ),
    Column("audit_passed", Kind.BOOL, "Whether the shape audit found nothing wrong."),
    Column("audit_findings", Kind.TEXT, "What the audit found, and at which wind speeds."),
    _MODEL_JSON,
)

_POINT = (
    *_of_kind(
        Kind.FLOAT,
        wind_speed_ms="Centre of a 0.5 m/s bin of wind at the reference density.",
        power_kw="The curve's power: the mean to be expected.",
        p10_kw="Power that 10 % of records fall below. NULL outside the bins with 3 records.",
        p50_kw="Median power.",
        p90_kw="Power that 90 % of records fall below.",
    ),
    Column("n_records", Kind.INT, "Records in the bin."),
    Column("bin_complete", Kind.BOOL, "Whether the bin has 3 records or more."),
    *_of_kind(
        Kind.FLOAT,
        bin_wind_speed_ms="Mean wind of the bin's records.",
        bin_power_kw="Mean power of the bin's records.",
        manufacturer_power_kw="The manufacturer's curve at this wind.",
        vs_manufacturer_pct="power_kw over manufacturer_power_kw, minus 100 %.",
    ),
)

_AEP = (
    Column("distribution", Kind.LABEL, "rayleigh, or weibull as fitted to the reference period."),
    *_of_kind(
        Kind.FLOAT,
        mean_wind_ms="The distribution's mean wind speed.",
        weibull_shape="Its shape parameter: 2 for Rayleigh.",
        weibull_scale_ms="Its scale parameter.",
        aep_measured_kwh="Annual energy, with no power beyond the last complete bin.",
        aep_extrapolated_kwh="Annual energy, with the last complete bin's power held to cut-out.",
        capacity_factor_pct="aep_extrapolated_kwh over a year at rated power.",
        manufacturer_aep_measured_kwh="The manufacturer's annual energy over the same bins.",
        manufacturer_aep_kwh="The manufacturer's annual energy up to cut-out.",
        manufacturer_capacity_factor_pct="That energy over a year at rated power.",
        measured_vs_manufacturer_pct="aep_measured_kwh over the manufacturer's, minus 100 %.",
        vs_manufacturer_pct="aep_extrapolated_kwh over manufacturer_aep_kwh, minus 100 %.",
    ),
    Column("complete", Kind.BOOL, "Whether measured is at least 95 % of extrapolated energy."),
)

_VALID_TO = Column("valid_to", Kind.DATE, "Last local day served. NULL while it is in service.")
_IN_SERVICE = Column(
    "in_service",
    Kind.BOOL,
    "True for the turbine's latest accepted curve of this role, until it retires or changes type.",
)

CURVE_FITS = Table(
    "curve_fits",
    "fit",
    "Every power curve fitted, borrowed or tried, with its scores and whether it was accepted.",
    ("fit_id",),
    (*_IDENTITY, _VALID_TO, _IN_SERVICE, *_FIT),
)
CURVE_POINTS = Table(
    "curve_points",
    "fit and wind speed",
    "Each curve every 0.5 m/s up to cut-out, with bands and bin counts.",
    ("fit_id", "wind_speed_ms"),
    (*_IDENTITY, _IN_SERVICE, *_POINT),
)
CURVE_AEP = Table(
    "curve_aep",
    "accepted fit and wind distribution",
    "IEC-style annual energy production at full availability.",
    ("fit_id", "distribution", "mean_wind_ms"),
    (*_IDENTITY, _IN_SERVICE, *_AEP),
)
PLANT_CURVE = Table(
    "plant_curve",
    "wind speed",
    "The whole plant's power against its turbines' mean wind, in the reference period.",
    ("wind_speed_ms",),
    _POINT,
)


class FitTables(NamedTuple):
    """The lake's tables for reference or for current curves. `served` has the accepted ones."""

    fits: Table
    points: Table
    aep: Table
    served: Table


def _fit_tables(prefix: str) -> FitTables:
    served = Table(
        f"{prefix}_curves",
        "turbine and first valid day",
        "The accepted curves as tables of power, ready for use.",
        ("turbine_id", "valid_from"),
        (
            *_IDENTITY,
            _TABLE,
            replace(_MODEL_JSON, comment="The fitted model, where the table is not all of it."),
            Column("turbulence_json", Kind.TEXT, "Its turbulence model, if it is normalized."),
            *_of_kind(
                Kind.FLOAT,
                site_density_kgm3="Mean air density of the reference period.",
                weibull_shape="Shape of the reference period's wind distribution.",
                weibull_scale_ms="Scale of that distribution.",
            ),
        ),
    )
    return FitTables(
        replace(CURVE_FITS, name=f"{prefix}_fits", columns=(*_IDENTITY, *_FIT)),
        replace(CURVE_POINTS, name=f"{prefix}_points", columns=(_FIT_ID, *_POINT)),
        replace(CURVE_AEP, name=f"{prefix}_aep", columns=(_FIT_ID, *_AEP)),
        served,
    )


REFERENCE = _fit_tables("reference")
"""Reference and manufacturer's curves, in one part for each group of turbines."""
CURRENT = _fit_tables("current")
"""Refits, in one part for each date and group. `served` holds each curve from that date on."""

CURVE_ENDINGS = Table(
    "curve_endings",
    "turbine and change of type or retirement so far",
    "When a turbine stopped being the machine that its earlier curves describe.",
    ("turbine_id", "day"),
    (TURBINE_ID, Column("day", Kind.DATE, "The first local day that those curves do not serve.")),
)

REFIT_REQUESTS = Table(
    "refit_requests",
    "refit asked for",
    "The refits that users asked for, kept so that later runs keep their results.",
    ("valid_from",),
    (_VALID_FROM,),
    permanent=True,
)

STORED: tuple[Table, ...] = (*REFERENCE[:3], *CURRENT[:3], CURVE_ENDINGS, PLANT_CURVE)
PUBLISHED: tuple[Table, ...] = (CURVE_FITS, CURVE_POINTS, CURVE_AEP, PLANT_CURVE)
