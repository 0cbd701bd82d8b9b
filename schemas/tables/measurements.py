"""Measurements as the readers give them: in standard units and UTC, and otherwise untouched.

Each key starts with what was measured (a turbine, a mast, a weather source) and ends with `ts`.
"""

from collections.abc import Collection

from windledger.schemas.tables.base import TS, TURBINE_ID, Column, Kind, Table

LINEAGE = (
    Column("file_id", Kind.INT, "The file in the ingest ledger that gave this row."),
    Column("line", Kind.INT, "The row's line in that file."),
    Column("arrival", Kind.INT, "Order of arrival. Of two rows with one key, the later wins."),
    Column("signals", Kind.INT, "Bit i is set where the file maps the table's i-th value column."),
    Column("is_current", Kind.BOOL, "False where a later row has the same key."),
)


def _measurements(name: str, grain: str, key: tuple[str, ...], *columns: Column) -> Table:
    comment = "Measurements, with the rows that later ones superseded."
    return Table(name, grain, comment, key, (*columns, *LINEAGE), permanent=True)


# `signals` refers to the position of a value column, so new ones go at the end.
SCADA = _measurements(
    "scada_measurements",
    "turbine and interval, for each file that gave it",
    ("turbine_id", "ts"),
    TURBINE_ID,
    TS,
    Column("power_kw", Kind.FLOAT, "Mean active power, as measured."),
    Column("wind_speed_ms", Kind.FLOAT, "Mean nacelle wind speed, as measured."),
    Column("wind_speed_std_ms", Kind.FLOAT, "Standard deviation of wind speed in the interval."),
    Column("wind_direction_deg", Kind.FLOAT, "Where the wind comes from, clockwise from north."),
    Column("temperature_c", Kind.FLOAT, "Outside air temperature, as measured."),
    Column("pressure_hpa", Kind.FLOAT, "Air pressure, as measured."),
    Column("humidity_pct", Kind.FLOAT, "Relative humidity, as measured."),
    Column("pitch_deg", Kind.FLOAT, "Blade pitch angle."),
    Column("nacelle_direction_deg", Kind.FLOAT, "Where the nacelle points, clockwise from north."),
    Column("rotor_speed_rpm", Kind.FLOAT, "Rotor speed."),
    Column("power_setpoint_kw", Kind.FLOAT, "The power limit in force."),
    Column("status", Kind.LABEL, "The turbine's status, as the file spells it."),
    Column("counter_start_kwh", Kind.FLOAT, "The energy counter at the start, if not at the end."),
    Column("counter_end_kwh", Kind.FLOAT, "The energy counter at the end, if not at the start."),
    Column("counter_rated_kwh", Kind.FLOAT, "With either, the interval's energy at rated power."),
)
COUNTER_COLUMNS = ("counter_start_kwh", "counter_end_kwh", "counter_rated_kwh")
"""These let two files give an interval its power between them. No step reads them."""

MET = _measurements(
    "met_measurements",
    "mast, sensor and interval, for each file that gave it",
    ("mast_id", "sensor", "ts"),
    Column("mast_id", Kind.LABEL, "The mast's id in the config."),
    Column("sensor", Kind.LABEL, "The sensor's name."),
    TS,
    Column("signal", Kind.LABEL, "What the sensor measures, with its unit."),
    Column("height_m", Kind.FLOAT, "The sensor's height above the ground."),
    Column("value", Kind.FLOAT, "Mean over the interval, in the signal's unit."),
    Column("std", Kind.FLOAT, "Standard deviation over the interval, in the signal's unit."),
)

EVENTS = _measurements(
    "event_measurements",
    "turbine, log, code and start, for each file that gave it",
    ("turbine_id", "log", "code", "ts"),
    Column("turbine_id", Kind.LABEL, "The turbine, or empty text for the whole plant."),
    Column("log", Kind.LABEL, "The name of the source, whose settings give the categories."),
    Column("code", Kind.LABEL, "The event's code, as the file spells it."),
    Column("ts", Kind.TIME, "Start of the event, UTC."),
    Column("end_ts", Kind.TIME, "End of the event, UTC, where the file gives one."),
    Column("label", Kind.LABEL, "The file's own category for the event."),
    Column("message", Kind.LABEL, "The event's text."),
    Column("limit_kw", Kind.FLOAT, "The power limit of a curtailment order."),
    Column("sequence", Kind.FLOAT, "Orders a turbine's events that start at the same instant."),
    Column("iec_category", Kind.LABEL, "The file's own IEC category, as it spells it."),
    Column("component", Kind.LABEL, "The file's own name for the part of the turbine."),
)

WEATHER = _measurements(
    "weather_measurements",
    "source, point, variable, run and valid time, for each file that gave it",
    ("source", "point", "variable", "issued_at", "ts"),
    Column("source", Kind.LABEL, "The name of the weather source."),
    Column("point", Kind.LABEL, "`site` for the plant's own point, or the name of another."),
    Column("variable", Kind.LABEL, "The variable, with its height and unit, such as u_100m_ms."),
    Column("issued_at", Kind.TIME, "Start of the model run, UTC. NULL for a reanalysis."),
    Column("ts", Kind.TIME, "The instant that the value is for, UTC."),
    Column("value", Kind.FLOAT, "The value, in the variable's unit."),
)

# A partition holds a UTC year, under the name of its January, so that decades stay few files.
REANALYSIS = _measurements(
    "reanalysis_measurements",
    "source, variable and time, for each file that gave it",
    ("source", "variable", "ts"),
    Column("source", Kind.LABEL, "The name of the reanalysis source."),
    Column("variable", Kind.LABEL, "The variable, with its height and unit, such as u_100m_ms."),
    Column("ts", Kind.TIME, "The instant that the value is for, or a time within its period, UTC."),
    Column("value", Kind.FLOAT, "The value, in the variable's unit."),
)

COUNTER_INTERVAL = "counter"
METER = _measurements(
    "meter_measurements",
    "meter, length of interval and start, for each file that gave it",
    ("meter_id", "interval", "ts"),
    Column("meter_id", Kind.LABEL, "The name of the source."),
    Column(
        "interval", Kind.LABEL, f"The interval, such as 15 min or month, or {COUNTER_INTERVAL}."
    ),
    Column("ts", Kind.TIME, "Start of the interval, or the time of a counter's reading, UTC."),
    Column("end_ts", Kind.TIME, "End of the interval, UTC."),
    Column("energy_kwh", Kind.FLOAT, "Energy delivered in the interval, less that imported."),
    Column("counter_kwh", Kind.FLOAT, "The count of energy delivered, times the scale."),
    Column("import_counter_kwh", Kind.FLOAT, "The count of energy imported, times the scale."),
    Column("scale", Kind.FLOAT, "The counter's constant."),
)

BY_KIND = {
    "scada": SCADA,
    "met": MET,
    "events": EVENTS,
    "weather": WEATHER,
    "reanalysis": REANALYSIS,
    "meter": METER,
}


def value_columns(table: Table) -> list[str]:
    """Return the columns of a measurement table that are neither key nor lineage."""
    return [c.name for c in table.columns if c.name not in table.key and c not in LINEAGE]


def signal_bits(table: Table, names: Collection[str]) -> int:
    """Return the value of `signals` for a row that maps these columns."""
    return sum(1 << bit for bit, name in enumerate(value_columns(table)) if name in names)
