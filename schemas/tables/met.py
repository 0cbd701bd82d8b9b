"""Tables of met masts and event logs."""

from dataclasses import replace

from windledger.schemas.tables.base import TS, Column, Kind, Table

_MAST_ID = Column("mast_id", Kind.LABEL, "The mast's id in the config.")
_HEIGHT = Column("height_m", Kind.FLOAT, "Height above the ground.")

MET_SENSORS = Table(
    "met_sensors_10min",
    "mast, sensor and interval with a value",
    "What each sensor of a mast measured, with its flag.",
    ("mast_id", "sensor", "ts"),
    (
        _MAST_ID,
        Column("sensor", Kind.LABEL, "The sensor's name in the config."),
        TS,
        Column("signal", Kind.LABEL, "What it measures, with the unit, such as wind_speed_ms."),
        _HEIGHT,
        Column("value", Kind.FLOAT, "Mean over the interval, in the signal's unit, as measured."),
        Column("std", Kind.FLOAT, "Standard deviation over the interval, in the signal's unit."),
        Column("flag", Kind.LABEL, "out_of_range, stuck, icing, mismatch, not_credible or empty."),
    ),
    view=True,
)

MET_10MIN = Table(
    "met_10min",
    "mast, height and interval with a value",
    "Each height of a mast. A value comes from its valid sensors, or is flagged if none is.",
    ("mast_id", "height_m", "ts"),
    (
        _MAST_ID,
        _HEIGHT,
        TS,
        Column("wind_speed_ms", Kind.FLOAT, "Mean wind speed."),
        Column("wind_speed_std_ms", Kind.FLOAT, "Standard deviation of wind speed."),
        Column("turbulence_intensity", Kind.FLOAT, "Deviation over mean; valid wind from 2 m/s."),
        Column("wind_direction_deg", Kind.FLOAT, "Where the wind comes from."),
        Column("temperature_c", Kind.FLOAT, "Air temperature."),
        Column("pressure_hpa", Kind.FLOAT, "Air pressure."),
        Column("humidity_pct", Kind.FLOAT, "Relative humidity."),
        Column(
            "flags",
            Kind.LABEL,
            "Comma-separated, such as wind_speed_icing; empty if none. A flag that starts with "
            "other_ is about a sensor that was left out, and the value shown is valid.",
        ),
    ),
    view=True,
)

MET_HUB = Table(
    "met_hub_10min",
    "mast, hub height and interval with a valid value",
    "Conditions at the plant's hub heights, from unflagged mast data alone.",
    ("mast_id", "height_m", "ts"),
    (
        _MAST_ID,
        replace(_HEIGHT, comment="A hub height, or the top anemometer's where none is known."),
        TS,
        Column("wind_speed_ms", Kind.FLOAT, "Wind speed, by the power law from the nearest cups."),
        Column("wind_direction_deg", Kind.FLOAT, "Direction at the nearest valid vane."),
        Column("turbulence_intensity", Kind.FLOAT, "At the nearest valid anemometer."),
        Column("shear_exponent", Kind.FLOAT, "Power-law exponent over all heights, from 3 m/s."),
        Column("temperature_c", Kind.FLOAT, "Air temperature, by the standard lapse rate."),
        Column("pressure_hpa", Kind.FLOAT, "Air pressure, by the barometric formula."),
        Column("humidity_pct", Kind.FLOAT, "Relative humidity at the nearest valid sensor."),
        Column("air_density_kgm3", Kind.FLOAT, "Air density, where the temperature is known."),
    ),
    view=True,
)

EVENT_LOG = Table(
    "events",
    "turbine, log, code and start",
    "Status, alarm and curtailment events, with the category that the config gives them.",
    ("turbine_id", "log", "code", "started_at"),
    (
        Column("turbine_id", Kind.LABEL, "The turbine, or NULL for the whole plant."),
        Column("log", Kind.LABEL, "The name of the source."),
        Column("code", Kind.LABEL, "The event's code, as the file spells it."),
        Column("started_at", Kind.TIME, "Start of the event, UTC."),
        Column("ended_at", Kind.TIME, "End of the event, UTC. NULL while it is open."),
        Column("category", Kind.LABEL, "The category from the config, such as fault."),
        Column("label", Kind.LABEL, "The file's own category for the event."),
        Column("message", Kind.LABEL, "The event's text."),
        Column("limit_kw", Kind.FLOAT, "The power limit of a curtailment order."),
        Column("iec_category", Kind.LABEL, "Its IEC category, if the log or the config gives one."),
        Column("component", Kind.LABEL, "Its component, if the log or the config gives one."),
    ),
)

EVENT_MONTHS = Table(
    "event_months",
    "event and local month that it reaches into",
    "Each month's events. One that runs on is in the next month too, which may give it its end.",
    (*EVENT_LOG.key, "month_start"),
    (
        *EVENT_LOG.columns,
        Column("month_start", Kind.DATE, "First day of the plant's local month."),
        Column("runs_on", Kind.BOOL, "True where the event outlasts this month."),
        Column("stops", Kind.BOOL, "Whether it stops the turbine. NULL where no rule decides."),
        Column("sequence", Kind.FLOAT, "Orders a turbine's events that start at the same instant."),
    ),
)

STORED: tuple[Table, ...] = (MET_SENSORS, MET_10MIN, MET_HUB, EVENT_MONTHS)
PUBLISHED: tuple[Table, ...] = (MET_10MIN, MET_SENSORS, MET_HUB, EVENT_LOG)
