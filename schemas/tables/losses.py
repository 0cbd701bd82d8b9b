"""Tables of losses by cause, and of the energy in gaps."""

from windledger.schemas.tables.base import DAY, TURBINE_ID, Column, Kind, Table

LOSS_OF_CAUSE = {
    **dict.fromkeys(("stopped", "high_wind", "environment"), "stopped"),
    **dict.fromkeys(("curtailed", "curtailed_by_hour", "curtailed_by_sector"), "curtailed"),
    "icing": "icing",
    **dict.fromkeys(
        ("weather", "own_change", "standstill_consumption", "unexplained"), "performance"
    ),
}
"""Every cause, with the one of the account's four losses that it is a part of."""
BASES = ("logged", "inferred", "override")
GAP_SOURCES = ("nacelle", "turbines", "mast", "weather", "none")

CAUSE = Column("cause", Kind.LABEL, f"Why energy was lost: {', '.join(LOSS_OF_CAUSE)}.")
BASIS = Column(
    "basis",
    Kind.LABEL,
    "How the cause is known: logged (by a status, an event or a setpoint), inferred (from the "
    "measurements) or override (set by a person).",
)
_LOSS = (
    Column(
        "loss",
        Kind.LABEL,
        "The loss of deviation_daily that it is a part of: stopped, curtailed, icing or "
        "performance.",
    ),
    Column("loss_kwh", Kind.FLOAT, "Expected minus measured energy. Negative is a gain."),
)
_KEY = ("turbine_id", "day", "cause", "basis")

CAUSES_DAILY = Table(
    "causes_daily",
    "turbine, local day, cause and basis",
    "The records' shortfalls by cause. That of normal operation is still unexplained.",
    _KEY,
    (TURBINE_ID, DAY, CAUSE, BASIS, *_LOSS),
)
PERFORMANCE_DAILY = Table(
    "performance_daily",
    "turbine and local day with a baseline",
    "The parts of normal operation's shortfall that have an explanation.",
    ("turbine_id", "day"),
    (
        TURBINE_ID,
        DAY,
        Column("weather_kwh", Kind.FLOAT, "Energy lost to the weather."),
        Column("own_change_kwh", Kind.FLOAT, "Energy lost to a change. NULL if none is evident."),
    ),
)
LOSSES_DAILY = Table(
    "losses_daily",
    "turbine, local day, cause and basis",
    "Lost energy by cause. A turbine's rows of a day add up to its four losses.",
    _KEY,
    (
        *CAUSES_DAILY.columns,
        Column("loss_money", Kind.FLOAT, "loss_kwh at the tariff."),
        Column("currency", Kind.LABEL, "The tariff's currency. NULL without a tariff."),
    ),
)

WIND_TRANSFERS = Table(
    "wind_transfers",
    "turbine and reference period",
    "Regressions of a turbine's wind on that of every turbine, mast and weather model.",
    ("turbine_id", "serves_from"),
    (
        TURBINE_ID,
        Column("serves_from", Kind.DATE, "First local day that the reference serves."),
        Column("transfers", Kind.TEXT, "Each source's line and its error, as JSON."),
    ),
)
GAP_COLUMNS = (
    Column("gap_hours", Kind.FLOAT, "Turbine-hours without credible power, and in no loss."),
    Column(
        "gap_energy_kwh",
        Kind.FLOAT,
        "Estimate of what could have been made in gap_hours. It is in no other energy or loss. "
        "NULL where none of them could be estimated.",
    ),
)
GAPS_DAILY = Table(
    "gaps_daily",
    "turbine, local day and source, where power is missing or not credible",
    "What a turbine could have made in its gaps, and what that is estimated from.",
    ("turbine_id", "day", "source"),
    (
        TURBINE_ID,
        DAY,
        Column(
            "source",
            Kind.LABEL,
            "What the estimate rests on most: nacelle (the turbine's own anemometer), turbines "
            "(others of the plant), mast or weather. none for hours that have no estimate.",
        ),
        *GAP_COLUMNS,
    ),
)

STORED: tuple[Table, ...] = (CAUSES_DAILY, PERFORMANCE_DAILY, GAPS_DAILY)
PUBLISHED: tuple[Table, ...] = (LOSSES_DAILY, GAPS_DAILY)
