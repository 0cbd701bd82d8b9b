"""What `serve` asks of Prefect's vacuum. `make bench-endurance` watches a real server prune."""

import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest
from prefect.settings import Settings

from windledger.flows.server import pruning
from windledger.schemas.config.operations import Retention


@pytest.fixture
def server_settings(tmp_path, monkeypatch):
    """Return the settings that a server would start with, and what the user is told."""
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setattr(pruning, "get_current_settings", Settings)

    def start(**retention):
        variables, why_not = pruning.pruning_settings(Retention(**retention))
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            return Settings().server, why_not

    return start


def prunes_runs(server):
    return "flow_runs" in server.services.db_vacuum.enabled_vacuum_types


def test_runs_and_events_are_kept_no_longer_than_the_config_says(server_settings):
    server, why_not = server_settings(prefect_days=3)
    assert prunes_runs(server) and not why_not
    assert server.services.db_vacuum.retention_period == timedelta(days=3)
    assert server.events.retention_period == timedelta(days=3)
    assert not prunes_runs(server_settings(prefect_days=None)[0])


def test_a_users_own_period_wins(server_settings, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD", "P200D")
    assert server_settings()[0].services.db_vacuum.retention_period == timedelta(days=200)


def test_a_database_with_other_peoples_flows_is_left_alone(server_settings, tmp_path):
    with closing(sqlite3.connect(tmp_path / "prefect.db", isolation_level=None)) as database:
        database.execute("CREATE TABLE flow AS SELECT 'windledger-monitor' AS name")
        assert prunes_runs(server_settings()[0])
        database.execute("INSERT INTO flow VALUES ('payroll')")
    server, why_not = server_settings()
    assert not prunes_runs(server) and "PREFECT_HOME" in why_not
