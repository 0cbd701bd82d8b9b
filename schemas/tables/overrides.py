"""The corrections that a person makes by hand, and what each of their categories does."""

from windledger.schemas.tables.base import TURBINE_ID, Column, Kind, Table

IEC_EFFECTS = {
    "full_performance": "normal",
    "partial_performance": "curtailed",
    "ready_standby": "idle",
    "technical_standby": "stopped",
    "calm": "idle",
    "out_of_environmental_specification": "environment",
    "requested_shutdown": "stopped",
    "out_of_electrical_specification": "stopped",
    "scheduled_maintenance": "stopped",
    "planned_corrective_action": "stopped",
    "forced_outage": "stopped",
    "suspended": "stopped",
    "force_majeure": "stopped",
    "information_unavailable": "no_data",
}
EFFECT_OF_CATEGORY = {
    **dict.fromkeys(("stopped", "fault", "maintenance", "grid"), "stopped"),
    **dict.fromkeys(("environment", "high_wind"), "environment"),
    **{name: name for name in ("curtailed", "icing")},
    **dict.fromkeys(("normal", "info", "ignored"), "normal"),
    **{name: name for name in ("idle", "outlier", "sensor_fault", "no_data", "exclude")},
    **IEC_EFFECTS,
}
"""Every category that an override can name: those of events, the states, and those of
IEC 61400-26-1. Its effect is a state, `environment` (stopped, but not downtime) or `exclude`."""

OVERRIDES = Table(
    "overrides",
    "turbine and row of the overrides file",
    "The corrections by hand that are in force. Those of one turbine never overlap.",
    ("turbine_id", "started_at"),
    (
        TURBINE_ID,
        Column("started_at", Kind.TIME, "The first instant that is overridden."),
        Column("ended_at", Kind.TIME, "The first instant that is not. It may be in the future."),
        Column("category", Kind.LABEL, "The category that was set, in its standard spelling."),
        Column(
            "effect",
            Kind.LABEL,
            "The state that the records get; or environment, for a stop that is not downtime; or "
            "exclude, which changes no state.",
        ),
        Column("reason", Kind.TEXT, "Why, in the author's words."),
        Column("author", Kind.TEXT, "Who made the correction."),
        Column("line", Kind.INT, "Its line in the file. A row for the whole plant repeats it."),
    ),
)

STORED: tuple[Table, ...] = (OVERRIDES,)
PUBLISHED: tuple[Table, ...] = (OVERRIDES,)
