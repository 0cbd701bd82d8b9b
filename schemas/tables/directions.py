"""Tables of direction offsets: steps in a turbine's heading, and the corrections for them."""

from windledger.schemas.tables.base import TURBINE_ID, Column, Kind, Table

DIRECTION_OFFSETS = Table(
    "direction_offsets",
    "turbine and period between steps in its heading",
    "How far each turbine's direction reads from where it read at first (northing).",
    ("turbine_id", "started_at"),
    (
        TURBINE_ID,
        Column("started_at", Kind.TIME, "The first record, or first production after a step, UTC."),
        Column("ended_at", Kind.TIME, "Start of the next period, UTC. NULL for the latest."),
        Column(
            "offset_deg",
            Kind.FLOAT,
            "Measured minus corrected direction, from −180 to 180: positive reads too far "
            "clockwise, so subtract it. 0 in the turbine's first period.",
        ),
        Column("step_deg", Kind.FLOAT, "The change from the period before. NULL for the first."),
        Column("found_on", Kind.DATE, "Local day on which the step was found and first corrected."),
        Column(
            "compared_with",
            Kind.LABEL,
            "What showed the step: neighbours, mast, weather, or pair where one comparator did "
            "and the step could be that one's instead.",
        ),
        Column(
            "north_offset_deg",
            Kind.FLOAT,
            "Measured direction minus a mast's, or else the weather's, which gives true north to "
            "about 5°. It is not applied. NULL without either.",
        ),
    ),
)
DIRECTION_CORRECTIONS = Table(
    "direction_corrections",
    "turbine and change of its correction",
    "What is subtracted from each turbine's direction, as it was known at the end of each day.",
    ("turbine_id", "ts"),
    (
        TURBINE_ID,
        Column("ts", Kind.TIME, "From when it applies, UTC."),
        Column("offset_deg", Kind.FLOAT, "Measured minus corrected direction."),
    ),
)
DIRECTION_STATE = Table(
    "direction_state",
    "local month",
    "The steps and recent daily differences that the next month starts from.",
    ("month_start",),
    (
        Column("month_start", Kind.DATE, "First day of the plant's local month."),
        Column("state", Kind.TEXT, "The state, as JSON. NULL until a turbine has a direction."),
    ),
)

STORED: tuple[Table, ...] = (DIRECTION_OFFSETS,)
PUBLISHED: tuple[Table, ...] = (DIRECTION_OFFSETS,)
