"""A run in which a step, publishing or the report fails."""

import pytest

from support import context_of, query, synthetic_scada, write_project, write_scada
from windledger.flows import order, run
from windledger.flows.runners.direct import run_direct
from windledger.tasks.step import DOWNLOADS, Job, Step
from windledger.warehouse.files import locked
from windledger.warehouse.lake.store import DiscardedPartition

STEPS = [step for step in order.PLANT_STEPS if step.name in ("ingest", "merge", "describe-plant")]


@pytest.fixture
def project(tmp_path):
    write_project(tmp_path, synthetic_scada(1))
    return context_of(tmp_path).project


def full_disk(project):
    raise OSError(28, "No space left on device")


def test_a_failed_report_fails_the_run_but_says_that_the_tables_are_published(project, monkeypatch):
    monkeypatch.setattr(run, "write_report", full_disk)
    result = run_direct(project, steps=STEPS)
    assert result.failed
    assert result.notes[0].startswith("The tables are published, but the report failed")
    assert len(query(project.folder, "FROM ingest_files")) == 1


def test_a_failed_publish_does_not_hide_a_quarantine(project, monkeypatch):
    monkeypatch.setattr(run, "publish_tables", full_disk)
    write_scada(project.folder, synthetic_scada(1).drop(columns="power"), "bad.csv")
    (plant,) = run_direct(project, steps=STEPS).plants
    assert not plant.finished
    assert "bad.csv" in plant.problems[0]
    assert "No space left" in plant.problems[1]


def test_a_problem_is_listed_once_although_the_steps_are_repeated_after_damage(project):
    damage = [DiscardedPartition("A partition was damaged.")]

    def plan(context):
        if damage:
            raise damage.pop()
        return []

    steps = [Step("broken", full_disk, full_disk), Step("mended", plan, full_disk)]
    result = run.run_plant(context_of(project.folder), run.Runner(), steps)
    assert result.problems == ["The broken step failed: [Errno 28] No space left on device"]


def test_downloading_and_waiting_for_files_to_settle_leave_the_lock_free(tmp_path, monkeypatch):
    write_project(tmp_path, synthetic_scada(1), settle_seconds=600)
    context, seen = context_of(tmp_path), []

    def take_lock(what):
        with locked(context.lock, seconds=0):
            seen.append(what)
        return []

    download = Step("download", lambda _: take_lock("download"), full_disk, writes=(DOWNLOADS,))
    monkeypatch.setattr(run.time, "sleep", lambda seconds: take_lock(round(seconds / 60)))
    result = run.run_plant(context, run.Runner(), [download, STEPS[0]])
    assert (seen, result.jobs, result.problems) == (["download", 10], {"ingest": 1}, [])


def test_a_failed_step_holds_back_only_the_steps_that_need_its_tables(project):
    ran = []

    def step(name, **tables):
        return Step(name, lambda _: [Job("only")], lambda *_: ran.append(name), **tables)

    steps = [
        Step("broken", full_disk, full_disk, writes=("a",)),
        step("direct", reads=("a",), writes=("b",)),
        step("indirect", reads=("b",)),
        step("tolerant", consults=("a",)),
        step("unrelated"),
    ]
    result = run.run_plant(context_of(project.folder), run.Runner(), steps)
    assert ran == ["tolerant", "unrelated"]
    assert result.notes == ["These steps wait until broken succeeds: direct, indirect."]
    assert result.problems == ["The broken step failed: [Errno 28] No space left on device"]
