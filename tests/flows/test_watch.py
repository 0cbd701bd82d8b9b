"""The record of runs, the notices of the pipeline's own trouble, and the heartbeat."""

import errno
import os
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import pytest

from support import command, plant_config, query, synthetic_scada, write_config, write_scada
from support.operations import SECRET, receiving
from windledger.errors import UsageError, WindledgerError
from windledger.flows import order, watch
from windledger.flows.runners.direct import run_direct
from windledger.flows.runners.supervisor import TimedOut
from windledger.tasks.notify import channels, trouble
from windledger.tasks.project import ProjectFolder
from windledger.tasks.step import SNAPSHOT, Step
from windledger.warehouse.lake.runs import read_runs, run_files
from windledger.warehouse.lake.store import PlantLake

INGEST = [step for step in order.PLANT_STEPS if step.name in ("ingest", "merge", "describe-plant")]
FAILED, RECOVERED = "run.failed", "run.recovered"


@pytest.fixture(autouse=True)
def receiver(tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "_FIRST_WAIT_SECONDS", 0)
    with receiving() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        configure(tmp_path)
        yield receiver


def configure(folder, **north):
    plants = plant_config(id="north") | north, plant_config(id="south")
    notifications = {"webhook_env": "HOOK", "heartbeat_env": "HOOK"}
    return write_config(folder, *plants, notifications=notifications)


def step(name, error=None, plants=("north",)):
    def plan(context):
        if error and context.plant_id in plants:
            raise error
        return []

    return Step(name, plan, print, writes=(SNAPSHOT,) if name == "account" else ())


def run(folder, *steps):
    project = watch.load_watched(folder, "run")
    return run_direct(project, steps=steps or [step("account")], report=False)


def runs_of(folder, plant="north"):
    return list(read_runs(PlantLake(folder / "lake", plant)))[::-1]


def test_a_failure_and_its_end_are_each_sent_once_and_withhold_the_heartbeat(tmp_path, receiver):
    for error in (None, WindledgerError("wrong"), WindledgerError("worse"), None, None):
        run(tmp_path, step("account", error))
    assert receiver.events == [(FAILED, "north"), (RECOVERED, "north")]
    assert receiver.accepted[0]["message"].startswith("The account step failed: wrong\n")
    assert len(receiver.pings) == 3
    assert [(each.status, each.published) for each in runs_of(tmp_path)[:2]] == [
        ("completed", True),
        ("failed", False),
    ]
    assert runs_of(tmp_path)[2].problems == ["The account step failed: worse"]

    run(tmp_path, step("account", WindledgerError("wrong")))
    assert len(set(receiver.keys)) == 3


def test_a_recovery_names_the_trouble_that_is_not_over(tmp_path, receiver):
    wrong = WindledgerError("wrong")
    run(tmp_path, step("account", wrong))
    run(tmp_path, step("refit", wrong), step("account"))
    assert receiver.subjects[1] == "north: runs have partly recovered"
    assert receiver.accepted[1]["message"].endswith("Not over: north: part of its run failed.")
    run(tmp_path, step("refit"), step("account"))
    assert receiver.subjects[-1] == "north: runs have recovered"


def test_a_stage_that_leaves_the_failing_step_out_is_no_recovery(tmp_path, receiver):
    for _ in range(2):
        run(tmp_path, step("refit", WindledgerError("wrong")), step("account"))
        run(tmp_path, step("account"))
    assert receiver.events == [(FAILED, "north")]
    run(tmp_path, step("refit"), step("account"))
    assert receiver.events[1:] == [(RECOVERED, "north")]


def test_a_lasting_small_failure_does_not_hide_one_that_stops_the_tables(tmp_path, receiver):
    run(tmp_path, step("refit", WindledgerError("wrong")), step("account"))
    run(tmp_path, step("account", WindledgerError("wrong")))
    assert receiver.subjects == [
        "north: part of its run failed",
        "north: its run failed, and its tables are not updated",
    ]


def test_the_others_are_published_before_a_plant_that_timed_out_is_tried_again(
    tmp_path, monkeypatch
):
    run(tmp_path, step("account", TimedOut("It timed out.")))
    done = []
    monkeypatch.setattr("windledger.flows.run.publish_tables", lambda _: done.append("publish"))
    run(tmp_path, Step("account", lambda context: done.append(context.plant_id), print))
    assert done == ["south", "publish", "north", "publish"]


def test_notices_wait_in_order_for_a_webhook_that_is_down(tmp_path, receiver):
    receiver.statuses = [403, 403]
    run(tmp_path, step("account", WindledgerError("wrong")))
    assert watch.undelivered(run(tmp_path))
    assert receiver.pings == []
    run(tmp_path)
    assert receiver.events == [(FAILED, "north"), (RECOVERED, "north")]
    assert SECRET not in (tmp_path / ".windledger" / "windledger.yaml.json").read_text()


def test_a_crash_is_one_notice_from_the_next_run(tmp_path, receiver):
    def die(context):
        shutil.copytree(tmp_path / ".windledger" / "running", tmp_path / "left")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, Step("account", die, print))
    run(tmp_path)
    assert receiver.events == []
    # The files as a kill at that moment would have left them.
    shutil.copytree(tmp_path / "left", tmp_path / ".windledger" / "running", dirs_exist_ok=True)
    for _ in range(2):
        run(tmp_path)
    assert receiver.events == [(FAILED, None), (RECOVERED, None)]
    assert f"process {os.getpid()}" in receiver.accepted[0]["message"]
    statuses = [each.status for each in runs_of(tmp_path)]
    assert statuses == ["cancelled", "completed", "crashed", "completed", "completed"]


def test_a_run_by_hand_is_no_recovery_of_a_dead_service(tmp_path, receiver, monkeypatch):
    run(tmp_path)
    serve = watch.ActiveRun(stage="serve")
    watch.report_lost_run(ProjectFolder.at(tmp_path), serve, "crashed", "It died.", None)
    run(tmp_path)
    assert receiver.events == [(FAILED, None)]
    monkeypatch.setenv("WINDLEDGER_NOW", str(serve.started_at + timedelta(days=2)))
    run(tmp_path)
    assert receiver.events[1:] == [(RECOVERED, None)]


def test_a_full_disk_is_one_notice_although_the_project_can_store_nothing(
    tmp_path, tmp_path_factory, receiver, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("spare")))
    full, path_open = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), Path.open

    def refusing(path, mode="r", *arguments, **options):
        if path.is_relative_to(tmp_path) and mode[0] != "r":
            raise full
        return path_open(path, mode, *arguments, **options)

    run(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refusing)
        for _ in range(3):
            assert run(tmp_path, step("account", full, ("north", "south"))).failed
    assert receiver.subjects == [f"{tmp_path.name}: the disk is full or cannot be written"]
    for _ in range(2):
        run(tmp_path)
    assert receiver.events == [(FAILED, None), (RECOVERED, None)]
    assert not any(path.exists() for path in trouble._places(ProjectFolder.at(tmp_path))[1:])


@pytest.mark.parametrize("text", ["plants: [", "", "notifications: {webhook: X}", None])
def test_a_broken_config_is_told_to_the_last_good_channel(tmp_path, receiver, text):
    run(tmp_path)
    config = tmp_path / "windledger.yaml"
    config.unlink() if text is None else config.write_text(text)
    for _ in range(2):
        with pytest.raises(UsageError):
            run(tmp_path)
    configure(tmp_path)
    run(tmp_path)
    assert receiver.events == [(FAILED, None), (RECOVERED, None)]
    assert "windledger.yaml" in receiver.accepted[0]["message"]


def test_a_mistyped_path_tells_nobody_and_writes_nothing(tmp_path, receiver):
    run(tmp_path)
    before = set(tmp_path.rglob("*"))
    with pytest.raises(UsageError):
        run(tmp_path / "windlegder.yaml")
    assert (receiver.events, set(tmp_path.rglob("*"))) == ([], before)


def test_a_plant_with_a_bad_config_keeps_its_tables_while_the_other_goes_on(tmp_path, receiver):
    def rows():
        counted = "SELECT plant_id, count(*) AS n FROM ingest_files GROUP BY 1"
        return dict(query(tmp_path, counted).to_numpy().tolist())

    write_scada(tmp_path, synthetic_scada(0.5))
    run(tmp_path, *INGEST)
    faults = {"timezone": "Mars"}, {"turbines": "gone.csv"}, {"id": None}
    for day, fault in enumerate(faults, 2):
        configure(tmp_path, **fault)
        write_scada(tmp_path, synthetic_scada(0.5, start=f"2021-01-0{day}"), f"{day}.csv")
        assert [bool(plant.problems) for plant in run(tmp_path, *INGEST).plants] == [True, False]
        assert rows() == {"north": 1, "south": day}
    assert receiver.events[0] == (FAILED, "north")
    assert "unknown time zone 'Mars'" in receiver.accepted[0]["message"]
    assert (RECOVERED, "north") not in receiver.events

    (tmp_path / "windledger.yaml").write_text("plants: [")
    assert command("sql", "SELECT count(*) FROM plants", cwd=tmp_path).stdout.split()[-1] == "2"


def test_half_a_line_in_the_record_of_runs_spoils_no_other(tmp_path):
    run(tmp_path)
    (path,) = run_files(PlantLake(tmp_path / "lake", "north"))
    path.write_bytes(path.read_bytes() + path.read_bytes()[:40])
    run(tmp_path)
    assert len({each.run_id for each in runs_of(tmp_path)}) == 2
