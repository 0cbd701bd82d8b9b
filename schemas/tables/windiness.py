"""Tables of the long-term wind, and of the yield that follows from it."""

from windledger.schemas.tables.base import MONTH, Column, Kind, Table

_REANALYSIS = Column("reanalysis", Kind.LABEL, "The name of the reanalysis's source.")
_WIND = Column("wind_speed_ms", Kind.FLOAT, "The reanalysis's mean wind speed, at 1.225 kg/m³.")
_YEARS = Column("reference_years", Kind.INT, "Years of reanalysis that the long term is from.")
_R2 = Column("r2", Kind.FLOAT, "The share of monthly gross energy's variance that wind explains.")

REANALYSIS_MONTHLY = Table(
    "reanalysis_monthly",
    "reanalysis and whole local month",
    "Density-corrected wind.",
    ("reanalysis", "month"),
    (_REANALYSIS, MONTH, _WIND),
)
WINDINESS_MONTHLY = Table(
    "windiness_monthly",
    "whole local month that a long reanalysis covers",
    "How windy each month was, against the long-term normal for that calendar month.",
    ("month",),
    (
        MONTH,
        _REANALYSIS,
        _YEARS,
        _WIND,
        Column("normal_wind_speed_ms", Kind.FLOAT, "Its long-term mean in that calendar month."),
        Column("wind_index_pct", Kind.FLOAT, "wind_speed_ms in % of the normal."),
        Column(
            "energy_index_pct",
            Kind.FLOAT,
            "The gross energy that this wind gives the plant, in % of the normal. NULL until six "
            "months of records show how energy follows the wind, and where r2 is under 0.6.",
        ),
        _R2,
    ),
)

HORIZON_YEARS = {"one_year": 1, "ten_years": 10, "long_term": float("inf")}
UNCERTAINTIES = {
    "variability": "the wind of the years ahead",
    "long_term_wind": "the length and the standard error of the long-term mean wind",
    "regression": "the line of energy on wind",
    "reanalysis": "the choice among reanalyses",
    "measurement": "the meter, or else the turbines' power readings",
    "losses": "the losses",
}
LONG_TERM_YIELD = Table(
    "long_term_yield",
    "horizon",
    "The net energy of a mean year for today's turbines, renewed when a month ends. Where there is "
    "no estimate, the figures are NULL and `message` says why.",
    ("horizon",),
    (
        Column("horizon", Kind.LABEL, "What the mean is over: one_year, ten_years or long_term."),
        Column("last_month", Kind.DATE, "First day of the last month of records that is used."),
        *(
            Column(f"p{p}_kwh", Kind.FLOAT, f"Energy a year that is exceeded with {p} % chance.")
            for p in (50, 75, 90, 99)
        ),
        Column("uncertainty_pct", Kind.FLOAT, "One standard deviation, in % of p50_kwh."),
        *(
            Column(f"{name}_share_pct", Kind.FLOAT, f"The share of the variance from {source}.")
            for name, source in UNCERTAINTIES.items()
        ),
        Column("energy_basis", Kind.LABEL, "Where the energy is: at the meter, or the turbines."),
        Column("gross_kwh", Kind.FLOAT, "A mean year's energy at the turbines, before losses."),
        *(
            Column(f"{name}_loss_pct", Kind.FLOAT, f"The part of it that is lost as {name}.")
            for name in ("stopped", "curtailed", "icing")
        ),
        Column("electrical_loss_pct", Kind.FLOAT, "What is lost of the rest. NULL with no meter."),
        Column("variability_pct", Kind.FLOAT, "The standard deviation of a year's gross energy."),
        Column("reanalysis", Kind.TEXT, "The names of the reanalyses that are used."),
        _YEARS,
        Column("months_used", Kind.INT, "Months of records that the line rests on."),
        _R2,
        Column("message", Kind.TEXT, "Why there is no estimate, or what to bear in mind."),
    ),
)

STORED = PUBLISHED = (WINDINESS_MONTHLY, LONG_TERM_YIELD)
