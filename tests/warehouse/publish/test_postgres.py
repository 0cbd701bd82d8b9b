"""The copy of the published tables in a real PostgreSQL server."""

import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

from support import context_of, plant_config, synthetic_scada, write_config, write_scada
from support.operations import SECRET
from support.servers import execute
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.catalog import PUBLISHED
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.publish import copy_to_postgres
from windledger.warehouse.publish.database import open_published

RECORDS = synthetic_scada(days=22, turbines=("T1", "T'2\\\"é"), start="2021-01-15")
RECORDS.loc[RECORDS.time.between("2021-01-30", "2021-01-30 06:00"), "power"] = 0.0


def configure(folder, **keys):
    plant = plant_config(RECORDS, timezone="Asia/Tokyo", reference={"end": "2021-01-28"})
    keys = {"url_env": "WL_WAREHOUSE", "schema": "Wind farm", "ten_minute_tables": True} | keys
    write_config(folder, plant, publish={"postgres": keys})


def run(folder, report=False):
    return run_direct(context_of(folder).project, report=report)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    write_scada(folder, RECORDS[RECORDS.time < "2021-02-05"])
    write_config(
        folder, plant_config(RECORDS, timezone="Asia/Tokyo", reference={"end": "2021-01-28"})
    )
    run(folder)
    return folder


@pytest.fixture
def plant(published, postgres, tmp_path, monkeypatch):
    folder, url = shutil.copytree(published, tmp_path / "plant"), postgres.new_database()
    monkeypatch.setenv("WL_WAREHOUSE", url)
    monkeypatch.setattr("tenacity.nap.time", SimpleNamespace(sleep=lambda _: None))
    configure(folder)
    assert run(folder).failures == {}
    within = f"{url}?options=-csearch_path%3D%22Wind%5C%20farm%22"
    return SimpleNamespace(folder=folder, url=url, sql=lambda text: execute(within, text))


def assert_same(plant):
    with open_published(plant.folder / "windledger.duckdb") as ours:
        for table in PUBLISHED:
            query = f"SELECT * FROM {table.name}"
            sides = ours.execute(query).fetchall(), plant.sql(query)
            assert len(sides[0]) == len(sides[1]) and set(sides[0]) == set(sides[1]), table.name


def test_the_tables_keys_and_comments_are_the_same(plant):
    assert_same(plant)
    assert len(plant.sql("SELECT * FROM scada_10min")) == 2 * 21 * 144
    key = "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = '{}_pkey'"
    assert plant.sql(key.format("scada_10min")) == [("PRIMARY KEY (plant_id, turbine_id, ts)",)]
    assert plant.sql(key.format("reliability_by_component")) == []  # which can be NULL
    comment = plant.sql("SELECT col_description('scada_10min'::regclass, 3)")
    assert comment == [(SCADA_10MIN.all_columns[2].comment,)]


def test_a_new_day_writes_only_its_rows_and_keeps_views_and_grants(plant):
    plant.sql("CREATE VIEW mine AS SELECT max(day) FROM deviation_daily")
    plant.sql("GRANT SELECT ON deviation_daily TO PUBLIC")
    assert not copy_to_postgres(context_of(plant.folder).project)
    write_scada(plant.folder, RECORDS[RECORDS.time >= "2021-02-05"], "later.csv")
    assert "postgres" in run(plant.folder).written
    assert_same(plant)
    assert plant.sql("SELECT * FROM mine") == [(pd.Timestamp("2021-02-06").date(),)]
    assert plant.sql("SELECT has_table_privilege('public', 'deviation_daily', 'SELECT')")[0][0]
    writes = "SELECT count(*) FROM scada_10min GROUP BY xmin::text ORDER BY max(ts)"
    old, new = (count for (count,) in plant.sql(writes))
    assert old + new == len(RECORDS) and 288 <= new <= 2 * 288
    last = [f"(SELECT max(xmin::text::int) FROM {name})" for name in ("plants", "scada_10min")]
    assert plant.sql(f"SELECT {last[0]} = {last[1]}") == [(True,)]


def test_an_outage_fails_the_run_holds_nothing_back_and_is_made_good(plant, postgres):
    write_scada(plant.folder, RECORDS[RECORDS.time >= "2021-02-05"], "later.csv")
    postgres.stop()
    try:
        result = run(plant.folder, report=True)
    finally:
        postgres.start()
    assert result.written == ["publish", "report"] and list(result.failures) == ["postgres"]
    assert SECRET not in result.failures["postgres"]
    assert run(plant.folder).written == ["postgres"]
    assert_same(plant)


def test_a_failure_halfway_changes_nothing(plant):
    plant.sql("ALTER TABLE plant_daily ADD CHECK (day < '2021-02-06')")
    write_scada(plant.folder, RECORDS[RECORDS.time >= "2021-02-05"], "later.csv")
    assert "check constraint" in run(plant.folder).failures["postgres"]
    assert len(plant.sql("SELECT * FROM scada_10min")) == 2 * 21 * 144


def test_dropped_tables_and_columns_return_and_a_strangers_table_is_left_alone(plant):
    plant.sql("DROP TABLE stops; ALTER TABLE uplift DROP message; DELETE FROM plant_daily")
    plant.sql("UPDATE _windledger_state SET digests = NULL")
    run(plant.folder)
    assert_same(plant)
    configure(plant.folder, ten_minute_tables=False)
    run(plant.folder)
    assert plant.sql("SELECT * FROM scada_10min") == []
    execute(plant.url, "CREATE TABLE events (mine int)")
    configure(plant.folder, schema="public")
    assert "that windledger did not make" in run(plant.folder).failures["postgres"]
