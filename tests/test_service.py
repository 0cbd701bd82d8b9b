"""The register of alerts, silent turbines, the status and `--into`, as an operator meets them."""

import json
import shutil
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from support import (
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    true_power,
    utc,
    write_config,
    write_scada,
)
from support.operations import receiving
from windledger.cli import app
from windledger.errors import UsageError
from windledger.flows.order import PLANT_STEPS
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.alerts import ALERT_REGISTER, CURRENT_ALERTS
from windledger.tasks.copy import copy_project
from windledger.tasks.feeds import silent_turbines
from windledger.tasks.step import DOWNLOADS, Step
from windledger.warehouse.files import locked

pytestmark = pytest.mark.xdist_group("service")

DETECT = "detect-alerts"
STOPS = "FROM alerts WHERE kind = 'long_stop'"


@pytest.fixture
def receiver(monkeypatch):
    with receiving() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        yield receiver


@pytest.fixture
def set_time(monkeypatch):
    return lambda time: monkeypatch.setenv("WINDLEDGER_NOW", f"2021-01-{time}")


def configure(folder, hours=36, **keys):
    notifications = {"webhook_env": "HOOK", "silent_after_hours": hours}
    write_config(folder, plant_config(**keys), notifications=notifications)


def call(folder, *words):
    return CliRunner().invoke(app, [*words, "-c", str(folder)], catch_exceptions=False)


def answer(folder, *words):
    return json.loads(call(folder, *words, "--format", "json").stdout)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """T1 stands from the 17th to the 20th, but the file of the 17th has not come."""
    rows = synthetic_scada(20)
    late, day = rows.time >= "2021-01-17", rows.time.dt.day
    rows.loc[late, "wind"] = 7 + 0.3 * rows.wind
    rows.loc[late, "power"] = np.where(rows.turbine == "T1", -2, true_power(rows.wind))[late]
    configure(folder := tmp_path_factory.mktemp("service"))
    write_scada(folder, rows[day != 17])
    with receiving() as receiver, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOOK", receiver.url)
        patch.setenv("WINDLEDGER_NOW", "2021-01-21T01:00")
        run(folder, until=DETECT)
    assert receiver.subjects.count("test: long stop at T1") == 1
    return folder, rows[day == 17]


@pytest.fixture
def stopped(built, tmp_path, receiver, set_time):
    """Copy that project, and return the late rows."""
    shutil.copytree(built[0], tmp_path, dirs_exist_ok=True)
    set_time("21T01:00")
    return built[1]


@pytest.mark.parametrize("lake", ["with a register", "without one, as release 0.1.0 left it"])
def test_a_late_file_keeps_the_alert_and_withdraws_the_gap(tmp_path, stopped, receiver, lake):
    before = query(tmp_path, STOPS)
    if lake != "with a register":
        for table in (ALERT_REGISTER, CURRENT_ALERTS):
            shutil.rmtree(tmp_path / "lake" / table.name)
    write_scada(tmp_path, stopped, "late.csv")
    gaps = "SELECT status FROM alerts WHERE kind = 'data_gap'"

    run(tmp_path, until=DETECT, backfill=(date(2021, 1, 1), date(2021, 1, 2)))
    assert list(query(tmp_path, gaps).status) == ["cleared"] * 3
    assert len(query(tmp_path, "FROM runs")) == 2, "a copied project must read its own runs"
    run(tmp_path, until=DETECT)

    after = query(tmp_path, STOPS)
    assert list(after.alert_id) == list(before.alert_id) == ["test/long_stop/2021-01-18/T1"]
    assert (before.started_on[0].day, after.started_on[0].day) == (18, 17)
    assert list(query(tmp_path, gaps).status) == ["withdrawn"] * 3
    assert not receiver.subjects


def test_a_rewind_a_failure_and_a_left_out_step_withdraw_nothing(tmp_path, stopped):
    context = context_of(tmp_path)
    before = context.lake.read(ALERT_REGISTER).to_pylist()
    run(tmp_path, until=DETECT, as_of="2021-01-10")
    assert query(tmp_path, "FROM alerts").empty

    run(tmp_path, until="merge")
    steps = [replace(s, plan=lambda _: 1 / 0) if s.name == DETECT else s for s in PLANT_STEPS]
    some = [step for step in steps if step.name in (DETECT, "register-alerts")]
    assert run_direct(context.project, [context], steps=some, report=False).failed
    assert context.lake.read(ALERT_REGISTER).to_pylist() == before


def test_actions_show_at_once_and_a_snooze_ends(tmp_path, stopped, set_time):
    page = tmp_path / "report/index.html"
    call(tmp_path, "alerts", "ack", "long_stop", "--by", "ops", "-m", "<b>crane</b> is due")
    assert "Acknowledged by ops on 21 Jan 2021, 01:00 UTC" in page.read_text()
    assert "&lt;b&gt;crane" in page.read_text() and "1 open alert" in page.read_text()

    (row,) = answer(tmp_path, "alerts", "snooze", "long_stop", "--days", "0.5", "--by", "ops")
    assert (row["status"], row["snoozed_until"]) == ("snoozed", "2021-01-21T13:00:00+00:00")
    assert "No open alert" in page.read_text()
    assert list(query(tmp_path, "FROM alert_actions").action) == ["acknowledge", "snooze"]

    set_time("21T13:01")
    run(tmp_path, until=DETECT)
    assert [row["status"] for row in answer(tmp_path, "alerts")] == ["acknowledged"]
    with pytest.raises(UsageError, match="fits 3 alerts"):
        call(tmp_path, "alerts", "ack", "data_gap")


def test_a_run_into_another_folder_changes_nothing_live(tmp_path, stopped, receiver, monkeypatch):
    def live():
        files = [path for path in tmp_path.rglob("*") if path.is_file()]
        return {path: path.read_bytes() for path in files if "then" not in path.parts}

    write_scada(tmp_path, stopped, "late.csv")
    before, sent = live(), len(receiver.accepted)
    # In this process, which has its libraries loaded already.
    monkeypatch.setattr("windledger.flows.runners.supervisor.Supervisor", nullcontext)
    done = call(tmp_path, "run", "--as-of", "2021-01-19", "--into", str(tmp_path / "then"))
    assert done.exit_code == 0, done.output
    assert live() == before and len(receiver.accepted) == sent
    assert list(query(tmp_path / "then", STOPS).alert_id) == ["test/long_stop/2021-01-18/T1"]
    assert (tmp_path / "then/report/index.html").exists()
    with pytest.raises(UsageError, match="is a copy"):
        call(tmp_path / "then", "status")
    for folder in (tmp_path, tmp_path / "inbox", tmp_path / "lake/x", tmp_path / "inbox/late.csv"):
        with pytest.raises(UsageError, match="--into"):
            call(tmp_path, "run", "--into", str(folder))


def test_a_run_into_another_folder_leaves_out_the_steps_that_touch_the_inbox(tmp_path):
    configure(tmp_path)
    project = copy_project(tmp_path, tmp_path / "then", None, print)
    steps = [Step("download", list, print, writes=(DOWNLOADS,)), Step("clear", list, print)]
    (plant,) = run_direct(project, steps=steps, report=False).plants
    assert not plant.problems and not plant.seconds


def test_a_silent_turbine_is_noticed_once_within_the_limit(tmp_path, receiver, set_time):
    """T2 sends rows without values, T4 no rows, and T3 is retired."""
    rows = synthetic_scada(2, ("T1", "T2", "T3", "T4"))
    fleet = {"T3": {"type": "A", "retired": date(2021, 1, 1)}, "T4": "A"}
    rows = rows[(rows.turbine != "T3") | (rows.time < "2021-01-02")]
    quiet = rows.turbine.isin(["T2", "T4"]) & (rows.time > "2021-01-02 10:00")
    rows.loc[quiet, ["power", "wind", "direction", "temperature"]] = np.nan
    rows = rows[~quiet | (rows.turbine == "T2")]
    configure(tmp_path, 2, turbines={"T1": "A", "T2": "A"} | fleet)
    for time, count in (("02T11:55", 0), ("02T12:05", 1), ("02T15:00", 1)):
        set_time(time)
        write_scada(tmp_path, rows[rows.time < f"2021-01-{time}"])
        run(tmp_path, until="merge")
        assert receiver.subjects == ["test: T2 has gone silent", "test: T4 has gone silent"] * count
        assert call(tmp_path, "status").exit_code == count
    feeds = query(tmp_path, "FROM feeds WHERE kind = 'turbine'")
    assert feeds.last_ts[1] == feeds.last_ts[3] == datetime(2021, 1, 2, 10, tzinfo=UTC)
    times = [utc("2021-01-02 11:00"), utc("2021-01-02 14:00")]
    assert list(silent_turbines(context_of(tmp_path), times).values()) == [[], ["T2", "T4"]]


def scada_state(folder):
    found = answer(folder, "status")
    (feed,) = (feed for feed in found["plants"][0]["feeds"] if feed["kind"] == "scada")
    return feed["state"], found["ok"]


def test_a_feed_that_was_dead_at_the_first_run_stays_silent(tmp_path, set_time):
    write_config(tmp_path, plant_config())
    set_time("04T00:00")
    run(tmp_path, until="merge")
    assert scada_state(tmp_path) == ("no records", False)
    write_scada(tmp_path, synthetic_scada(1))
    run(tmp_path, until="merge")
    assert scada_state(tmp_path) == ("silent", False)
    set_time("31T00:00")
    assert scada_state(tmp_path) == ("silent", False)


def test_old_records_are_an_archive_only_where_nobody_awaits_more(tmp_path, set_time):
    write_config(tmp_path, plant_config())
    write_scada(tmp_path, synthetic_scada(1))
    set_time("25T00:00")
    run(tmp_path, until="merge")
    configure(tmp_path)
    assert scada_state(tmp_path) == ("awaited", True)
    set_time("27T00:00")
    assert scada_state(tmp_path) == ("silent", False)
    write_config(tmp_path, plant_config())
    assert scada_state(tmp_path) == ("archive", True)


def test_rewound_tables_hide_no_silence(tmp_path, stopped, set_time):
    run(tmp_path, until="merge", as_of="2021-01-19")
    assert scada_state(tmp_path) == ("rewound", True)
    set_time("23T00:00")
    assert scada_state(tmp_path) == ("silent", False)


def test_a_quarantined_file_is_a_problem_until_it_is_dismissed_or_deleted(tmp_path, set_time):
    write_config(tmp_path, plant_config())
    set_time("02T00:00")
    write_scada(tmp_path, synthetic_scada(1))
    for name in "ab":
        (tmp_path / f"inbox/{name}.csv").write_text(f"<html>502 Bad Gateway {name}</html>\n")
    run(tmp_path, until="merge")
    assert call(tmp_path, "status").exit_code == 1

    write_config(tmp_path, plant_config(id="other", timezone="x"), plant_config())
    with locked(tmp_path / "lake/_state/plant=other/lock"):
        call(tmp_path, "dismiss", "inbox/a.csv", "--by", "ops")
    write_config(tmp_path, plant_config(turbines=dict.fromkeys(("T1", "T2", "T3", "T4"), "A")))
    assert "1 file quarantined" in (tmp_path / "report/index.html").read_text()
    (tmp_path / "inbox/b.csv").unlink()
    result = run(tmp_path, until="merge")
    assert not result.problems and any("a.csv is quarantined" in note for note in result.notes)
    assert query(tmp_path, "FROM ingest_files WHERE is_problem").empty
    assert call(tmp_path, "status").exit_code == 0


def test_runs_are_listed_without_a_publish_and_status_needs_no_config_or_lock(tmp_path, receiver):
    configure(tmp_path)
    write_scada(tmp_path, synthetic_scada(1))
    run(tmp_path, until="merge")
    published = (tmp_path / "windledger.duckdb").stat().st_ino
    run(tmp_path, until="merge")
    assert (tmp_path / "windledger.duckdb").stat().st_ino == published
    runs = query(tmp_path, "FROM runs ORDER BY ended_at")
    assert list(runs.status) == ["completed"] * 2 and list(runs.jobs > 0) == [True, False]

    with locked(context_of(tmp_path).lock):
        (tmp_path / "windledger.yaml").write_text("plants: [")
        found = answer(tmp_path, "status")
    assert not found["ok"] and "The config is broken" in found["problems"][0]
    assert found["plants"][0]["runs"][0]["status"] == "completed"
