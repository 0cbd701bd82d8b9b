"""The state of a project, from its published tables and its records. It waits for no lock."""

from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from windledger import clock
from windledger.errors import UsageError
from windledger.report.notices import is_turbine_silent
from windledger.schemas.tables.operations import OUTBOX
from windledger.tasks.project import ProjectFolder
from windledger.warehouse.lake.runs import read_runs
from windledger.warehouse.lake.store import PlantLake
from windledger.warehouse.publish.database import open_published

Row = dict[str, Any]

QUERIES = (
    "SELECT plant_id, as_of, (SELECT min(ingested_at) FROM ingest_files AS files "
    "WHERE files.plant_id = plants.plant_id) AS first_ingest FROM plants",
    "FROM feeds ORDER BY kind, name",
    "SELECT plant_id, path, reason FROM ingest_files WHERE is_problem ORDER BY version_id",
    "SELECT plant_id, alert_id, turbine_id, kind, status, started_on FROM alerts "
    "WHERE status IN ('open', 'acknowledged') ORDER BY raised_on DESC, alert_id",
)
"""What `plant_status` needs of the published tables."""

_RECENT_RUNS = 500  # a judgement: some days of the default schedules, so that each stage is seen
_ARCHIVE_AFTER = timedelta(days=14)  # a judgement: of silence before a plant's first ingest
_SCHEDULED = {"monitor", "forecast", "refit"}


@dataclass
class PlantStatus:
    """One plant's state. It is well if it has no `problems`."""

    plant_id: str
    as_of: Any = None
    runs: list[Row] = field(default_factory=list)
    """The last run of each stage, newest first."""
    feeds: list[Row] = field(default_factory=list)
    quarantined: list[Row] = field(default_factory=list)
    alerts: list[Row] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def published_rows(folder: ProjectFolder, *queries: str) -> list[list[Row]]:
    """Return the rows of some queries on the published tables."""
    import duckdb

    found = []
    with open_published(folder.database) as connection:
        for query in queries:
            try:
                names = [column[0] for column in connection.execute(query).description]
            except (duckdb.BinderException, duckdb.CatalogException):
                raise UsageError(
                    "The tables are an earlier release's. `windledger run` renews them."
                ) from None
            found.append([dict(zip(names, row, strict=True)) for row in connection.fetchall()])
    return found


def plant_status(
    folder: ProjectFolder, plant_id: str, answers: list[list[Row]], *, has_channel: bool
) -> PlantStatus:
    """Return a plant's state, given the rows of `QUERIES` and whether anyone is notified."""
    plants, feeds, files, alerts = ([r for r in a if r["plant_id"] == plant_id] for a in answers)
    lake, as_of = PlantLake(folder.lake_root, plant_id), plants[0]["as_of"] if plants else None
    last: dict[str, Row] = {}
    for run in islice(read_runs(lake), _RECENT_RUNS):
        last.setdefault(run.stage, asdict(run))
    status = PlantStatus(plant_id, as_of, list(last.values()), feeds, files, alerts)
    newest = next((run for run in status.runs if run["status"] != "cancelled"), None)
    if newest and not newest["published"]:
        how = newest["status"].replace("_", " ")
        status.problems.append(f"The last run {how}. {' '.join(newest['problems'][:1])}".strip())
    elif not plants and any(answers):  # without any, the project's problem says why
        status.problems.append("It has no published tables yet.")
    outbox = metadata.notes if (metadata := lake.metadata(OUTBOX)) else {}
    watermarks, is_service = outbox.get("memory", {}), has_channel or bool(_SCHEDULED & set(last))
    for feed in feeds:
        feed["state"] = _state(feed, feeds, plants[0], watermarks, is_service=is_service)
    if any((feed["kind"], feed["state"]) == ("scada", "no records") for feed in feeds):
        status.problems.append("No SCADA record has come. `windledger check` tries the sources.")
    silent = [feed for feed in feeds if feed["state"] == "silent"]
    if any(feed["kind"] == "scada" for feed in silent):  # which says it of every turbine
        silent = [feed for feed in silent if feed["kind"] != "turbine"]
    if silent:
        status.problems.append(f"Silent: {', '.join(each['name'] or 'SCADA' for each in silent)}.")
    status.problems += [f"{file['path']} is quarantined: {file['reason']}" for file in files]
    return status


def _state(feed: Row, feeds: list[Row], plant: Row, watermarks: Row, *, is_service: bool) -> str:
    """Return ok, silent, or why a feed is not judged. Time alone never ends a silence."""
    now, is_turbine = clock.now(), feed["kind"] == "turbine"
    source = next(each for each in feeds if each["kind"] == "scada") if is_turbine else feed
    key = f"{source['kind']}/{source['name']}"
    due = watermarks.get("due", {}).get(key)
    if not feed["in_service"]:
        return "not in service"
    if plant["as_of"]:
        # The table is of the past, but the notifier knows when the live feed last delivered.
        return "silent" if due and not is_turbine and now.timestamp() > due else "rewound"
    if not feed["silent_after_hours"]:
        return "not watched"
    if not feed["last_ts"]:
        return "no records"
    # The notifier has not timed these records: they came stale, or with a backfill.
    if due is None or watermarks["feeds"][key][0] < source["last_ts"].timestamp():
        began: datetime = plant["first_ingest"] or now
        if not source["silent_from"]:  # a reanalysis
            return "archive"
        if began - source["silent_from"] > _ARCHIVE_AFTER:
            if not is_service or source["kind"] != "scada":
                return "archive"
            if now <= began + timedelta(hours=source["silent_after_hours"]):
                return "awaited"
        due = source["silent_from"].timestamp()
    is_silent = now.timestamp() > due or (is_turbine and is_turbine_silent(feed, due, now))
    return "silent" if is_silent else "ok"
