"""Tables of metered energy and electrical loss."""

from windledger.schemas.tables.base import DAY, MONTH, Column, Kind, Table

_METERED = Column(
    "metered_kwh",
    Kind.FLOAT,
    "Net energy by the meter, in the time that it covers. NULL where it covers none.",
)
_TURBINES = Column("turbine_energy_kwh", Kind.FLOAT, "The turbines' measured energy.")
_APPORTIONED = Column(
    "apportioned_kwh",
    Kind.FLOAT,
    "The part of metered_kwh from readings that reach into another month, which are divided in "
    "proportion to the turbines' energy.",
)
_COMPARED = (
    Column(
        "compared_turbine_kwh",
        Kind.FLOAT,
        "The turbines' energy in the periods for which the meter and every turbine are complete.",
    ),
    Column("compared_metered_kwh", Kind.FLOAT, "The meter's energy in those periods."),
)

METER_DAILY = Table(
    "meter_daily",
    "local day, from the plant's first record to its last",
    "The meter beside the turbines. A longer reading is spread over its days.",
    ("day",),
    (
        DAY,
        _METERED,
        _TURBINES,
        _APPORTIONED,
        *_COMPARED,
        Column("unmetered_turbine_kwh", Kind.FLOAT, "The turbines' energy without a reading."),
        Column("hours", Kind.FLOAT, "The day's hours, up to the plant's last record."),
        Column("metered_hours", Kind.FLOAT, "The part of them that the meter covers."),
        Column("compared_hours", Kind.FLOAT, "The part of them that is complete on both sides."),
        Column("is_closed", Kind.BOOL, "False where a reading runs on for over half a day."),
    ),
)

_MONTHLY = (
    _METERED,
    Column("meter_coverage_pct", Kind.FLOAT, "Time that the meter covers, in % of the month's."),
    Column(
        "net_energy_kwh",
        Kind.FLOAT,
        "metered_kwh, plus the turbines' measured energy less the electrical loss for the time "
        "that the meter does not cover. NULL where that is needed and no loss is known yet.",
    ),
    _TURBINES,
    Column(
        "electrical_loss_pct",
        Kind.FLOAT,
        "What the meter lacks of compared_turbine_kwh, in % of it. NULL where that is under an "
        "hour at the plant's capacity.",
    ),
    Column(
        "applied_loss_pct",
        Kind.FLOAT,
        "The loss that is assumed outside the compared periods: the month's own, or that of the "
        "last twelve months where under a quarter of its time is compared.",
    ),
    *_COMPARED,
    Column("compared_pct", Kind.FLOAT, "Those periods, in % of the month's time."),
    _APPORTIONED,
    Column("meters", Kind.LABEL, "The names of the meters that are added up."),
)
METER_MONTHS = Table(
    "meter_months",
    "local month, from the plant's first record to its last",
    "The rows of meter_monthly. Empty without a meter.",
    ("month_start",),
    (Column("month_start", Kind.DATE, MONTH.comment), *_MONTHLY),
)
METER_MONTHLY = Table(
    "meter_monthly",
    "local month, for a plant with a meter",
    "Metered energy, and the electrical loss between the turbines and the meter. A month ends, at "
    "the latest, with the plant's last record.",
    ("month",),
    (MONTH, *_MONTHLY),
)

STORED: tuple[Table, ...] = (METER_MONTHS,)
PUBLISHED: tuple[Table, ...] = (METER_MONTHLY,)
