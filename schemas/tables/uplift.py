"""The table of what changed at turbines that were repaired, upgraded or uprated."""

from windledger.schemas.tables.base import TURBINE_ID, Column, Kind, Table

UPLIFT = Table(
    "uplift",
    "turbine and change in the config",
    "The change in energy from each entry of `reference.restarts` or of a turbine's `changes` on, "
    "against unchanged turbines. It is renewed when a month ends, for a year.",
    ("turbine_id", "changed_on"),
    (
        TURBINE_ID,
        Column("changed_on", Kind.DATE, "The first local day as changed."),
        Column(
            "uplift_pct",
            Kind.FLOAT,
            "Energy in free running since the change, over what it would have been, less 100 %. "
            "NULL where the records cannot tell.",
        ),
        Column("low_pct", Kind.FLOAT, "Lower end of its 95 % interval."),
        Column("high_pct", Kind.FLOAT, "Upper end of its 95 % interval."),
        Column(
            "annual_uplift_pct",
            Kind.FLOAT,
            "The uplift in the winds of a whole year. NULL until the records span one.",
        ),
        Column("gain_kwh", Kind.FLOAT, "The uplift as energy, up to `last_day`."),
        Column("first_day", Kind.DATE, "First local day of the period before."),
        Column("last_day", Kind.DATE, "Last local day of the period after."),
        Column("compared_before_h", Kind.FLOAT, "Hours that were compared before the change."),
        Column("compared_after_h", Kind.FLOAT, "Hours that were compared after it."),
        Column("comparators", Kind.TEXT, "The unchanged turbines that were used, with commas."),
        Column(
            "placebo_pct",
            Kind.FLOAT,
            "The largest change that the same method finds at one of the comparators.",
        ),
        Column(
            "placebo_passed",
            Kind.BOOL,
            "Whether every comparator's own interval holds zero. NULL with only one comparator.",
        ),
        Column("message", Kind.TEXT, "Why there is no estimate, or what to bear in mind."),
    ),
)

STORED = PUBLISHED = (UPLIFT,)
