"""Tables of the long-term wind, and of the yield that follows from it."""

from windledger.schemas.tables.base import MONTH, Column, Kind, Table

_REANALYSIS = Column("reanalysis", Kind.LABEL, "The name of the reanalysis's source.")
_WIND = Column("wind_speed_ms", Kind.FLOAT, "The reanalysis's mean wind speed, at 1.225 kg/m³.")
_YEARS = Column("reference_years", Kind.INT, "Years of reanalysis that the long term is from.")
_R2 = Column("r2", Kind.FLOAT, "The share of monthly gross energy's variance that wind explains.")

REANALYSIS_MONTHLY = Table(
    "reanalysis_monthly",
    "reanalysis and whole local month",
    "Density-corrected wind, up to the plant's last whole month.",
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

STORED: tuple[Table, ...] = (WINDINESS_MONTHLY,)
PUBLISHED: tuple[Table, ...] = (WINDINESS_MONTHLY,)
