"""Tables of stops, of time by category, of availability and of reliability."""

from dataclasses import replace

from windledger.schemas.config.availability import IEC_CATEGORIES
from windledger.schemas.tables.base import MONTH, TS, TURBINE_ID, Column, Kind, Table
from windledger.schemas.tables.losses import BASIS


def _floats(**comments: str) -> tuple[Column, ...]:
    return tuple(Column(name, Kind.FLOAT, comment) for name, comment in comments.items())


_MONTH_START = Column("month_start", Kind.DATE, MONTH.comment)
_CURRENCY = Column("currency", Kind.LABEL, "The tariff's currency. NULL without a tariff.")
_CODE = Column("code", Kind.LABEL, "The code of the first stopping event. NULL without one.")
_MESSAGE = Column("message", Kind.LABEL, "That event's text.")
_COMPONENT = Column("component", Kind.LABEL, "The part of the turbine that the code belongs to.")
_IEC = Column(
    "iec_category",
    Kind.LABEL,
    f"The category of time, after IEC 61400-26-1: {', '.join(IEC_CATEGORIES)}.",
)
_OVERRIDDEN = (
    Column("reason", Kind.TEXT, "Where the basis is override, the reason that was given."),
    Column("author", Kind.TEXT, "Who made that correction."),
)

ACCOUNT_INTERVALS = Table(
    "account_intervals",
    "turbine and interval that has no record, is unassessed or has downtime",
    "What the account knows of an interval beyond scada_10min, also where no record came.",
    ("turbine_id", "ts"),
    (
        TURBINE_ID,
        TS,
        Column("state", Kind.LABEL, "As in scada_10min."),
        BASIS,
        *_floats(
            expected_power_kw="As in scada_10min.",
            downtime="The share of the interval that counts in downtime_hours.",
            estimated_power_kw="What an unassessed turbine could have made, by other sources.",
        ),
    ),
)

STOPS = Table(
    "stops",
    "stop",
    "Every stop, logged or not, with its cause and cost. Overlapping events are one stop.",
    ("turbine_id", "started_at"),
    (
        TURBINE_ID,
        Column("started_at", Kind.TIME, "Its start, UTC, or that of the account if it is later."),
        Column("ended_at", Kind.TIME, "Its end, UTC. For an ongoing stop, the end of the data."),
        Column("ongoing", Kind.BOOL, "True where it had not ended by the plant's latest record."),
        Column("duration_h", Kind.FLOAT, "Hours from started_at to ended_at."),
        _CODE,
        _MESSAGE,
        _COMPONENT,
        Column(
            "category",
            Kind.LABEL,
            "fault, maintenance, grid, environment, high_wind, icing, curtailed, or stopped where "
            "nothing says more.",
        ),
        _IEC,
        BASIS,
        *_floats(
            lost_energy_kwh="Energy lost: the four losses that follow, plus gap_energy_kwh.",
            loss_stopped_kwh="The part that the account books as stopped. All of that is in stops.",
            loss_curtailed_kwh="The part that the account books as curtailed.",
            loss_icing_kwh="The part that the account books as icing.",
            loss_performance_kwh="The part that the account books as performance.",
            gap_energy_kwh="The part that is estimated, as the turbine sent no credible power or "
            "no wind was known. It is in none of the account's losses.",
            gap_hours="The hours that gap_energy_kwh is for.",
            gap_interpolated_hours="The part of gap_hours in which no source reported. Its energy "
            "is interpolated, or left out if the month has no record at all.",
            lost_money="lost_energy_kwh at each day's tariff.",
        ),
        _CURRENCY,
        *_OVERRIDDEN,
    ),
)
STOP_MONTHS = Table(
    "stop_months",
    "stop and local month that it reaches into",
    "Each month's part of a stop. started_at and the cause are those of the whole stop.",
    (*STOPS.key, "month_start"),
    (*(column for column in STOPS.columns if column not in _OVERRIDDEN), _MONTH_START),
)
STOPS_MONTHLY = Table(
    "stops_monthly",
    "stop and local month that it reaches into",
    "The stops, cut at month ends. started_at and the cause are those of the whole stop; the end, "
    "hours, energy and money are the month's.",
    (*STOPS.key, "month"),
    (
        TURBINE_ID,
        MONTH,
        *(
            replace(column, comment="Its hours in the month.")
            if column.name == "duration_h"
            else column
            for column in STOPS.columns[1:]
            if column.name != "ongoing"
        ),
    ),
)

_TIME = (
    _IEC,
    BASIS,
    *_floats(
        hours="Hours in the category.",
        energy_kwh="Measured energy in them.",
        lost_energy_kwh="Energy lost in them to stops, curtailment and ice, or estimated for gaps.",
    ),
)
TIME_MONTHS = Table(
    "time_months",
    "turbine, local month, category and basis",
    "The rows of time_categories_monthly.",
    ("turbine_id", "month_start", "iec_category", "basis"),
    (TURBINE_ID, _MONTH_START, *_TIME),
)
TIME_CATEGORIES_MONTHLY = Table(
    "time_categories_monthly",
    "turbine, local month, category and basis",
    "Where each turbine's time in service went. Every second is in one category.",
    ("turbine_id", "month", "iec_category", "basis"),
    (TURBINE_ID, MONTH, *_TIME),
)

_AVAILABILITY = (
    Column("definition", Kind.LABEL, "operational, technical, or a name from the config."),
    *_floats(
        time_pct="available_hours in % of available_hours plus unavailable_hours.",
        production_pct="energy_kwh in % of energy_kwh plus lost_energy_kwh.",
        target_pct="The contract's target. NULL without one.",
    ),
    Column("target_by", Kind.LABEL, "What the target is for: time or production."),
    *_floats(
        available_hours="Hours that the definition counts as available.",
        unavailable_hours="Hours that it counts against availability.",
        excluded_hours="Hours that it leaves out.",
        no_data_hours="Hours of which nothing is known. They are excluded, unless the definition "
        "lists information_unavailable.",
        energy_kwh="Measured energy of the available and unavailable hours.",
        lost_energy_kwh="Energy lost in the unavailable hours.",
    ),
)
AVAILABILITY_MONTHS = Table(
    "availability_months",
    "turbine, local month and definition",
    "The rows of availability_monthly.",
    ("turbine_id", "month_start", "definition"),
    (TURBINE_ID, _MONTH_START, *_AVAILABILITY),
)
AVAILABILITY_MONTHLY = Table(
    "availability_monthly",
    "turbine, local month and definition",
    "Availability by time and by production. For a plant or a year, divide the sums.",
    ("turbine_id", "month", "definition"),
    (TURBINE_ID, MONTH, *_AVAILABILITY),
)

_RELIABILITY = (
    Column("stop_count", Kind.INT, "Stops of any category."),
    Column("failure_count", Kind.INT, "Those that are forced outages."),
    *_floats(
        stop_hours="Hours of the stops.",
        lost_energy_kwh="Energy lost in the stops.",
        lost_money="lost_energy_kwh at the tariff.",
        operating_hours="Hours of full or partial performance: the turbine's, or all turbines'.",
        mtbf_h="Mean time between failures: operating_hours over failure_count.",
        mttr_h="Mean time to repair: the mean duration of the failures that have ended.",
    ),
    _CURRENCY,
)
RELIABILITY_BY_TURBINE = Table(
    "reliability_by_turbine",
    "turbine",
    "How often and how long each turbine has stopped, over all its history.",
    ("turbine_id",),
    (TURBINE_ID, *_RELIABILITY),
)
RELIABILITY_BY_CODE = Table(
    "reliability_by_code",
    "code that began a stop",
    "How often and how long each code has stopped the plant's turbines.",
    ("code",),
    (_CODE, replace(_MESSAGE, comment="The text of its latest stop."), *_RELIABILITY),
)
RELIABILITY_BY_COMPONENT = Table(
    "reliability_by_component",
    "component, with NULL for stops that have none",
    "How often and how long each component has stopped the plant's turbines.",
    ("component",),
    (_COMPONENT, *_RELIABILITY),
)

STORED: tuple[Table, ...] = (STOP_MONTHS, TIME_MONTHS, AVAILABILITY_MONTHS)
PUBLISHED: tuple[Table, ...] = (
    STOPS,
    STOPS_MONTHLY,
    TIME_CATEGORIES_MONTHLY,
    AVAILABILITY_MONTHLY,
    RELIABILITY_BY_TURBINE,
    RELIABILITY_BY_CODE,
    RELIABILITY_BY_COMPONENT,
)
