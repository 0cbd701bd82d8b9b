"""Have the server of `windledger serve` forget old runs, with Prefect's own vacuum service."""

import sqlite3
from contextlib import closing
from pathlib import Path

from prefect.settings import get_current_settings

from windledger.schemas.config.operations import Retention

_VACUUM = "PREFECT_SERVER_SERVICES_DB_VACUUM"


def pruning_settings(retention: Retention) -> tuple[dict[str, str], str]:
    """Return the server's environment variables, or else why its database is left alone.

    The vacuum cannot tell whose runs it deletes, so the database must hold only ours. What the user
    has set for Prefect wins.
    """
    current, days = get_current_settings(), retention.prefect_days
    if days is None:
        return {}, ""
    file, url = current.home / "prefect.db", current.server.database.connection_url
    if url is None or url.get_secret_value() != f"sqlite+aiosqlite:///{file}":
        return {}, "Old runs are not pruned, since Prefect is set to use a database of yours."
    if _has_other_flows(file):
        return {}, (
            f"Old runs are not pruned, since {file} may hold other flows than windledger's. "
            "Set PREFECT_HOME to a folder of its own."
        )
    vacuum, events = current.server.services.db_vacuum, current.server.events
    settings = {}
    if "enabled" not in vacuum.model_fields_set:
        settings[f"{_VACUUM}_ENABLED"] = "events,flow_runs"
    if "retention_period" not in vacuum.model_fields_set:
        settings[f"{_VACUUM}_RETENTION_PERIOD"] = f"P{days}D"
    if "retention_period" not in events.model_fields_set and days < events.retention_period.days:
        settings["PREFECT_SERVER_EVENTS_RETENTION_PERIOD"] = f"P{days}D"
    return settings, ""


def _has_other_flows(file: Path) -> bool:
    if not file.exists():
        return False
    try:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as database:
            others = database.execute("SELECT 1 FROM flow WHERE name NOT LIKE 'windledger-%'")
            return others.fetchone() is not None
    except sqlite3.Error as error:
        return "no such table" not in str(error)
