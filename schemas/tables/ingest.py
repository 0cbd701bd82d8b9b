"""The plant as configured, and the record of what was ingested."""

from windledger.schemas.tables.base import TURBINE_ID, Column, Kind, Table

_VERSION = Column("version_id", Kind.INT, "Numbers a plant's file versions in order of arrival.")
_FILE = Column("file_id", Kind.INT, "Marks the rows of a file, also after it grows or is re-read.")
_PATH = Column("path", Kind.TEXT, "The file's path, as the config's pattern found it.")
_SOURCE_KIND = Column("kind", Kind.LABEL, "The kind of its source, such as scada or weather.")
_LINE = Column("line", Kind.INT, "The line in the file, or the row of a workbook or Parquet file.")
_REASON = Column("reason", Kind.TEXT, "Why the row was rejected, or which row superseded it.")
_CONTENT = Column("content", Kind.TEXT, "The row as read, or the values that were superseded.")

PLANTS = Table(
    "plants",
    "plant",
    "Each plant, and how far its data reach.",
    (),
    (
        Column("timezone", Kind.TEXT, "The zone of the plant's days and months."),
        Column("latitude_deg", Kind.FLOAT, "Degrees north."),
        Column("longitude_deg", Kind.FLOAT, "Degrees east."),
        Column("turbine_count", Kind.INT, "Turbines in service on the last day of the data."),
        Column("capacity_kw", Kind.FLOAT, "Sum of their rated power on that day."),
        Column("first_ts", Kind.TIME, "Start of the first SCADA interval received."),
        Column("last_ts", Kind.TIME, "Start of the last SCADA interval received."),
        Column("as_of", Kind.TIME, "The `--as-of` time of the run that made the tables, if any."),
    ),
)

# PLANTS changes with every record. Tables that need only `as_of` read this, and are not rebuilt.
RUN_STATE = Table("run_state", "plant", "Its last `--as-of` time.", (), PLANTS.columns[-1:])

TURBINES = Table(
    "turbines",
    "turbine",
    "Each configured turbine, as the type that it is on the last day of the plant's data.",
    ("turbine_id",),
    (
        TURBINE_ID,
        Column("turbine_type", Kind.LABEL, "The name of its type in the config."),
        Column("rated_power_kw", Kind.FLOAT, "Nameplate power."),
        Column("hub_height_m", Kind.FLOAT, "Hub height above the ground."),
        Column("rotor_diameter_m", Kind.FLOAT, "Rotor diameter."),
        Column("regulation", Kind.LABEL, "pitch or stall."),
        Column("latitude_deg", Kind.FLOAT, "Degrees north."),
        Column("longitude_deg", Kind.FLOAT, "Degrees east."),
        Column("elevation_m", Kind.FLOAT, "Height of the tower's foot above sea level."),
        Column("first_ts", Kind.TIME, "Start of its first interval received."),
        Column("last_ts", Kind.TIME, "Start of its last interval received."),
        Column("reference_start", Kind.DATE, "First day of its latest reference period."),
        Column("reference_end", Kind.DATE, "Last day of that period; its curve is frozen after."),
        Column("commissioned", Kind.DATE, "Its first day in service, if the config gives one."),
        Column("retired", Kind.DATE, "Its last day in service, if the config gives one."),
    ),
)

_VERSION_COLUMNS = (
    _VERSION,
    _SOURCE_KIND,
    _PATH,
    Column("sha256", Kind.TEXT, "Hash of the file's bytes."),
    Column("size_bytes", Kind.INT, "The file's size."),
    Column("ingested_at", Kind.TIME, "When a run ingested or set aside this version."),
    Column(
        "status",
        Kind.LABEL,
        "ingested; quarantined; duplicate (the content of another file); replaced (the file grew, "
        "or was read again with other settings); or withdrawn.",
    ),
    Column("reason", Kind.TEXT, "Why the status is not `ingested`."),
    Column("first_ts", Kind.TIME, "The earliest timestamp among its records."),
    Column("last_ts", Kind.TIME, "The latest timestamp among its records."),
    Column("rows_read", Kind.INT, "Data rows taken from the file; 0 unless it is `ingested`."),
)

LEDGER = Table(
    "ingest_ledger",
    "file version",
    "Which files the measurements come from. Writing it is what commits an ingest.",
    ("version_id",),
    (
        *_VERSION_COLUMNS,
        _FILE,
        Column("slot", Kind.INT, "Numbers the sources of one kind that match this file, from 0."),
        Column("last_line", Kind.INT, "The last line that gave a record."),
        Column("settings", Kind.TEXT, "Digest of the settings that it was last tried with."),
        Column("source", Kind.TEXT, "The source's settings at the time, as JSON."),
        Column("arrivals", Kind.TEXT, "JSON pairs of a first line and its order of arrival."),
        Column("months", Kind.TEXT, "JSON digests of its records in each UTC month."),
        Column(
            "retry_at", Kind.TIME, "The first of its times that were rejected as in the future."
        ),
    ),
    permanent=True,
)

UNREAD_ROWS = Table(
    "unread_rows",
    "rejection of a row",
    "Rows that gave no record.",
    ("version_id", "line"),
    (_VERSION, _LINE, _REASON, _CONTENT),
    permanent=True,
)

_CELL_COLUMNS = (
    _LINE,
    Column("column_name", Kind.TEXT, "The cell's column, or its tag."),
    Column("value", Kind.TEXT, "The cell as read, with its quality in brackets if that is bad."),
    Column("reason", Kind.TEXT, "Why it is not in use."),
    Column(
        "cell_count",
        Kind.INT,
        "1. Past a file's first 10,000, one row counts a column's further cells of one reason.",
    ),
)

UNREAD_CELLS = Table(
    "unread_cells",
    "bad cell",
    "Cells that were read as NULL, in rows that gave a record.",
    ("version_id", "line", "column_name"),
    (_VERSION, *_CELL_COLUMNS),
    permanent=True,
)

SUPERSEDED_ROWS = Table(
    "superseded_rows",
    "superseded record",
    "Records that a later, differing one replaced.",
    ("file_id", "line"),
    (
        _FILE,
        _LINE,
        _CONTENT,
        Column("by_file_id", Kind.INT, "The file of the superseding record."),
        Column("by_line", Kind.INT, "The line of the superseding record."),
    ),
)

_CHECK_COLUMNS = (
    Column("expectation", Kind.LABEL, "The metric of the file's profile that was checked."),
    Column("severity", Kind.LABEL, "critical, where a failure quarantines the file, or warning."),
    Column("success", Kind.BOOL, "Whether the metric was within its bounds."),
    Column("observed_value", Kind.FLOAT, "The metric, in the unit that ends its name."),
    Column("min_value", Kind.FLOAT, "Its lower bound, in that unit."),
    Column("max_value", Kind.FLOAT, "Its upper bound, in that unit."),
    Column("message", Kind.TEXT, "What a failure means, and how to mend it."),
)

FILE_CHECKS = Table(
    "file_checks",
    "file version and expectation",
    "What Great Expectations found.",
    ("version_id", "expectation"),
    (_VERSION, *_CHECK_COLUMNS),
    permanent=True,
)

_DISMISSED = (
    Column("dismissed_by", Kind.TEXT, "Who dismissed its quarantine with `windledger dismiss`."),
    Column("dismissed_at", Kind.TIME, "When that was."),
)

DISMISSALS = Table(
    "dismissals",
    "path and content",
    "Quarantined files that someone has seen and accepts.",
    ("path", "sha256"),
    (_PATH, Column("sha256", Kind.TEXT, "Hash of the file's bytes."), *_DISMISSED),
    permanent=True,
)

GONE_FILES = Table(
    "gone_files", "file version", "Quarantined files that are gone.", ("version_id",), (_VERSION,)
)

INGEST_FILES = Table(
    "ingest_files",
    "file version",
    "Every file that a source has matched, and what became of it.",
    ("version_id",),
    (
        *_VERSION_COLUMNS,
        Column("rows_accepted", Kind.INT, "Rows whose values are in use."),
        Column("rows_rejected", Kind.INT, "Rows listed in `rejected_rows`."),
        Column("is_latest", Kind.BOOL, "Whether no later version has come at this path."),
        Column(
            "is_problem",
            Kind.BOOL,
            "Whether it is quarantined, still in the inbox as it was, and not dismissed.",
        ),
        *_DISMISSED,
    ),
)

REJECTED_ROWS = Table(
    "rejected_rows",
    "rejected or superseded row",
    "Rows of ingested files whose values are not in use, each with its reason.",
    ("version_id", "line"),
    (_VERSION, _PATH, _LINE, _REASON, _CONTENT),
)

REJECTED_CELLS = Table(
    "rejected_cells",
    "bad cell",
    "Cells of ingested files that were read as NULL. The rest of their row is in use.",
    ("version_id", "line", "column_name"),
    (_VERSION, _PATH, *_CELL_COLUMNS),
)

VALIDATION_RESULTS = Table(
    "validation_results",
    "file version and expectation",
    "How each file fared against the expectation suite.",
    ("version_id", "expectation"),
    (_VERSION, _PATH, *_CHECK_COLUMNS),
)

STORED = (
    PLANTS,
    RUN_STATE,
    TURBINES,
    LEDGER,
    UNREAD_ROWS,
    UNREAD_CELLS,
    SUPERSEDED_ROWS,
    FILE_CHECKS,
    DISMISSALS,
    GONE_FILES,
)
PUBLISHED = (PLANTS, TURBINES, REJECTED_ROWS, REJECTED_CELLS, INGEST_FILES, VALIDATION_RESULTS)
