"""Tables of baselines, daily residuals, adjusted deviation and alerts."""

from dataclasses import replace

from windledger.schemas.tables.base import DAY, TURBINE_ID, Column, Kind, Table

ADJUSTED_COLUMNS = (
    Column(
        "adjusted_deviation_pct",
        Kind.FLOAT,
        "Deviation from the reference while running freely, after the weather and, for a turbine, "
        "its neighbours are accounted for. NULL where there is too little to judge.",
    ),
    Column("adjusted_low_pct", Kind.FLOAT, "Lower end of the adjusted deviation's 95 % interval."),
    Column("adjusted_high_pct", Kind.FLOAT, "Upper end of the adjusted deviation's 95 % interval."),
)
_MONTH_START = Column("month_start", Kind.DATE, "First day of the plant's local month.")


def _adjusted(name: str, grain: str, *key: Column) -> Table:
    comment = "Adjusted deviation with its interval."
    return Table(name, grain, comment, tuple(c.name for c in key), (*key, *ADJUSTED_COLUMNS))


ADJUSTED_DAILY = _adjusted("adjusted_daily", "turbine and local day", TURBINE_ID, DAY)
ADJUSTED_MONTHLY = _adjusted(
    "adjusted_monthly", "turbine and local month", TURBINE_ID, _MONTH_START
)
ADJUSTED_PLANT_DAILY = _adjusted("adjusted_plant_daily", "local day", DAY)
ADJUSTED_PLANT_MONTHLY = _adjusted("adjusted_plant_monthly", "local month", _MONTH_START)

_EPISODE = (
    Column("alert_id", Kind.TEXT, "Names the episode. It never changes, even if the dates do."),
    Column("turbine_id", Kind.LABEL, "The turbine, or NULL for an alert about the plant."),
    Column(
        "kind",
        Kind.LABEL,
        "underperformance, anemometer_drift, unexplained_loss, direction_shift, long_stop, icing, "
        "sensor_fault, suspect_data, data_gap or meter_mismatch, or a kind of forecast alert.",
    ),
    Column("started_on", Kind.DATE, "Estimated first local day of the fault."),
    Column("raised_on", Kind.DATE, "First local day on which the data so far justified the alert."),
    Column("cleared_on", Kind.DATE, "Local day on which it was seen to be over. NULL while open."),
    Column(
        "size_pct",
        Kind.FLOAT,
        "Signed change in power (underperformance), in the wind reading (anemometer_drift) or in "
        "the meter's (meter_mismatch). Else the share of those days' energy lost (long_stop, "
        "icing, unexplained_loss) or of their records hit.",
    ),
    Column(
        "lost_energy_kwh",
        Kind.FLOAT,
        "Energy lost from the start to the end, or so far. NULL where it cannot be known.",
    ),
    Column("message", Kind.TEXT, "One sentence: what happened, and what to check."),
)


def _episodes(name: str, comment: str) -> Table:
    return Table(name, "episode", comment, ("alert_id",), _EPISODE)


TURBINE_ALERTS = _episodes("turbine_alerts", "Alerts about the turbines and their data.")
FORECAST_ALERTS = _episodes("forecast_alerts", "Alerts about the forecasts.")
DIRECTION_ALERTS = _episodes("direction_alerts", "Alerts about steps in the turbines' headings.")
DATA_ALERTS = _episodes("data_alerts", "Alerts about measurements that are not credible.")
METER_ALERTS = _episodes("meter_alerts", "Alerts about the meter parting from the turbines.")

_SUBJECT = Column("subject", Kind.LABEL, "The signal or forecast product that it is about, if any.")
_LINKS = (
    Column("withdrawn_on", Kind.DATE, "Last local day of the data that proved it unfounded."),
    Column("replaced_by", Kind.TEXT, "For a withdrawn alert, the one that it merged into."),
    Column("continues", Kind.TEXT, "The alert that it split from, which had reported its days."),
)
ALERT_REGISTER = Table(
    "alert_register",
    "episode",
    "Every alert that a run has raised, under its first id.",
    ("alert_id",),
    (
        *_EPISODE,
        _SUBJECT,
        Column("source", Kind.LABEL, "The table of the detector that found it."),
        Column("seen_on", Kind.DATE, "Last local day of the data in which it was last detected."),
        *_LINKS,
    ),
    permanent=True,
)
CURRENT_ALERTS = replace(
    ALERT_REGISTER,
    name="current_alerts",
    comment="The register, or the episodes as of an earlier time under its ids.",
    permanent=False,
)

_SNOOZED_UNTIL = Column("snoozed_until", Kind.TIME, "When the snooze ends.")
ALERT_ACTIONS = Table(
    "alert_actions",
    "action on an alert",
    "What people did with `windledger alerts`.",
    ("action_id",),
    (
        Column("action_id", Kind.INT, "Numbers a plant's actions in order."),
        Column("alert_id", Kind.TEXT, "The alert."),
        Column("action", Kind.LABEL, "acknowledge, snooze, comment or reopen."),
        Column("author", Kind.TEXT, "Who did it: `--by`, or else the login name."),
        Column("acted_at", Kind.TIME, "When they did it."),
        _SNOOZED_UNTIL,
        Column("comment", Kind.TEXT, "What they wrote."),
    ),
    permanent=True,
)
_HANDLING = (
    Column("acknowledged_by", Kind.TEXT, "Who acknowledged it."),
    Column("acknowledged_at", Kind.TIME, "When it was acknowledged."),
    Column("snoozed_by", Kind.TEXT, "Who last snoozed it."),
    _SNOOZED_UNTIL,
    Column("comment", Kind.TEXT, "The latest comment. `alert_actions` has them all."),
    Column("commented_by", Kind.TEXT, "Who wrote it."),
    Column("commented_at", Kind.TIME, "When it was written."),
)
ALERT_HANDLING = Table(
    "alert_handling",
    "alert that has been acted on",
    "The state in which people's actions leave each alert.",
    ("alert_id",),
    (_EPISODE[0], *_HANDLING, Column("is_snoozed", Kind.BOOL, "Whether the snooze still lasts.")),
)
ALERTS = Table(
    "alerts",
    "episode",
    "Episodes that need attention, each raised once and later cleared or withdrawn.",
    ("alert_id",),
    (
        *_EPISODE,
        Column(
            "status",
            Kind.LABEL,
            "open or acknowledged, which need attention; snoozed; cleared; or withdrawn, where it "
            "proved unfounded. A withdrawn alert has a cleared_on and no lost energy.",
        ),
        _SUBJECT,
        *_LINKS,
        *_HANDLING,
    ),
)


_COMPARATOR = Column("comparator", Kind.INT, "0 for the weather alone, else the neighbour's rank.")

BASELINES = Table(
    "baselines",
    "turbine, comparator and reference period",
    "Normal-behaviour models of each turbine against the weather and against each neighbour.",
    ("turbine_id", "comparator", "serves_from"),
    (
        TURBINE_ID,
        _COMPARATOR,
        Column("serves_from", Kind.DATE, "First local day that the baseline serves."),
        Column("model", Kind.TEXT, "Its regression coefficients and variances, as JSON."),
    ),
)


def _metric(name: str, meaning: str) -> tuple[Column, ...]:
    return (
        Column(f"{name}_residual", Kind.FLOAT, f"{meaning}: its logarithm, less the baseline's."),
        Column(f"{name}_variance", Kind.FLOAT, "Its variance, raised for autocorrelation."),
        Column(f"{name}_slow_variance", Kind.FLOAT, "The variance of its low-frequency noise."),
    )


RESIDUALS_DAILY = Table(
    "residuals_daily",
    "turbine, local day and comparator",
    "Regression residuals, from which adjusted deviation and performance alerts are computed.",
    ("turbine_id", "day", "comparator"),
    (
        TURBINE_ID,
        DAY,
        _COMPARATOR,
        *_metric("curve", "Power over expected power at partial load, against the comparator's"),
        *_metric("power", "Power over the neighbour's at partial load"),
        *_metric("energy", "Energy over expected energy, against the comparator's"),
        Column("energy_inflation", Kind.FLOAT, "The factor that energy_variance is raised by."),
        Column("reference_level", Kind.FLOAT, "Log of usual over expected energy at these loads."),
        Column("weather_effect", Kind.FLOAT, "Log of the baseline's energy over that usual one."),
        Column("unconstrained_kwh", Kind.FLOAT, "Energy of the normal and outlier records used."),
        Column("elasticity", Kind.FLOAT, "The % of power that 1 % of wind makes."),
        Column("serves_from_days", Kind.FLOAT, "The baseline's serves_from, in days since 1970."),
    ),
)
STOPS_DAILY = Table(
    "stops_daily",
    "turbine and local day",
    "The lengths of stops. Calms and gaps neither end a stop nor lengthen it.",
    ("turbine_id", "day"),
    (
        TURBINE_ID,
        DAY,
        Column("first_stop_hours", Kind.FLOAT, "Stopped time before the day's first output."),
        Column("longest_stop_hours", Kind.FLOAT, "The longest stop within the day."),
        Column("last_stop_hours", Kind.FLOAT, "Stopped time after the day's last output."),
        Column("producing_hours", Kind.FLOAT, "Time in records with output and no stop."),
    ),
)
SHORTFALLS_DAILY = Table(
    "shortfalls_daily",
    "turbine and local day",
    "Sums over the records of a sustained shortfall that nothing explains.",
    ("turbine_id", "day"),
    (
        TURBINE_ID,
        DAY,
        Column("shortfall_hours", Kind.FLOAT, "Their time."),
        Column("shortfall_kwh", Kind.FLOAT, "Their expected less their measured energy."),
        Column("shortfall_expected_kwh", Kind.FLOAT, "Their expected energy."),
        Column("shortfall_cold_hours", Kind.FLOAT, "Their time near or below freezing."),
        Column("shortfall_no_temperature_hours", Kind.FLOAT, "Their time without a temperature."),
    ),
)
ALERT_STATE = Table(
    "alert_state",
    "local month",
    "The episodes that the next month starts from.",
    ("month_start",),
    (_MONTH_START, Column("state", Kind.TEXT, "The episodes, as JSON.")),
)
MONTH_ALERTS = _episodes("month_alerts", "Alerts cleared in a local month, or open at its end.")

ALERT_SOURCES: tuple[Table, ...] = (
    TURBINE_ALERTS,
    DIRECTION_ALERTS,
    DATA_ALERTS,
    METER_ALERTS,
    FORECAST_ALERTS,
)
"""The derived tables in which detectors list their episodes."""

STORED: tuple[Table, ...] = (
    ADJUSTED_DAILY,
    ADJUSTED_MONTHLY,
    ADJUSTED_PLANT_DAILY,
    ADJUSTED_PLANT_MONTHLY,
    *ALERT_SOURCES,
    CURRENT_ALERTS,
    ALERT_ACTIONS,
    ALERT_HANDLING,
)
PUBLISHED: tuple[Table, ...] = (ALERTS, ALERT_ACTIONS)
