"""Ingested files leave the inbox, and only those that the lake can do without."""

import shutil
from datetime import timedelta

import pytest

from support import (
    COLUMNS,
    context_of,
    plant_config,
    synthetic_scada,
    utc,
    write_config,
    write_scada,
)
from windledger import clock
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.context import Context
from windledger.tasks.copy import copy_project
from windledger.tasks.ingest import clear, merge, read
from windledger.tasks.ingest.withdraw import withdraw_file
from windledger.tasks.project import Project
from windledger.warehouse.ingest import originals
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.runs import RunRecord, append_run

FRAME = synthetic_scada(days=1)
STEPS = (read.STEP, merge.STEP, clear.STEP)


def configure(folder, *plants, **retention):
    retention = {"ingested_files": "remove", "after_hours": 0} | retention
    write_config(folder, *(plants or [plant_config()]), retention=retention)


def reading(path, **keys):
    return [{"kind": "scada", "path": path, "timezone": "UTC", "columns": COLUMNS} | keys]


def run(folder, plant="test", **options):
    context = Context(Project.load(folder, tolerant=True), plant, **options)
    return run_plant(context, Runner(), STEPS)


def inbox(folder):
    return sorted(path.name for path in (folder / "inbox").iterdir())


def power(folder):
    rows = context_of(folder).measurements.read(SCADA).to_pandas()
    return rows.sort_values(["ts", "turbine_id"]).power_kw.tolist()


def test_a_removed_file_is_read_again_from_the_lake_under_new_settings(tmp_path):
    configure(tmp_path)
    write_scada(tmp_path, FRAME)
    assert "Removed 1 ingested file." in run(tmp_path).notes
    assert inbox(tmp_path) == [] and run(tmp_path).notes == []
    configure(tmp_path, plant_config(sources=reading("inbox/*", units={"wind_speed": "knots"})))
    assert not run(tmp_path).problems
    wind = context_of(tmp_path).measurements.read(SCADA)["wind_speed_ms"].to_numpy()
    assert wind.sum() == pytest.approx(FRAME.wind.sum() * 1852 / 3600, rel=1e-5)


def test_files_stay_until_their_time_and_by_default_for_good(tmp_path, monkeypatch):
    configure(tmp_path, after_hours=72)
    write_scada(tmp_path, FRAME)
    start = clock.now()
    for hours, option, left in ((0, "remove", 1), (71, "remove", 1), (73, "keep", 1)):
        monkeypatch.setenv("WINDLEDGER_NOW", (start + timedelta(hours=hours)).isoformat())
        configure(tmp_path, ingested_files=option, after_hours=72)
        run(tmp_path)
        assert len(inbox(tmp_path)) == left
    configure(tmp_path, after_hours=72)
    run(tmp_path, as_of=utc("2021-01-02"))
    assert inbox(tmp_path)
    run(tmp_path)
    assert not inbox(tmp_path)


def test_only_files_whose_records_are_in_the_lake_leave(tmp_path):
    configure(tmp_path, ingested_files="keep")
    write_scada(tmp_path, FRAME[:90], "withdrawn.csv")
    run(tmp_path)
    withdraw_file(context_of(tmp_path), "inbox/withdrawn.csv", latest=False, undo=False)
    configure(tmp_path)
    shutil.copy(write_scada(tmp_path, FRAME[90:180], "good.csv"), tmp_path / "inbox/good2.csv")
    for name in ("broken.csv", "broken2.csv"):
        (tmp_path / "inbox" / name).write_text("<html>\n")
    FRAME[180:270].to_csv(tmp_path / "elsewhere.csv", index=False)
    (tmp_path / "inbox/link.csv").symlink_to(tmp_path / "elsewhere.csv")
    run(tmp_path)
    assert inbox(tmp_path) == ["broken.csv", "broken2.csv", "link.csv", "withdrawn.csv"]
    assert power(tmp_path) == FRAME.power[90:270].tolist()


def test_a_file_that_changes_or_is_opened_after_planning_stays(tmp_path):
    configure(tmp_path, ingested_files="keep")
    grown, held, _ = (write_scada(tmp_path, FRAME[n::3], f"{n}.csv") for n in range(3))
    run(tmp_path)
    configure(tmp_path)
    (job,) = clear.plan(context := context_of(tmp_path))
    grown.write_text(grown.read_text() + "more\n")
    with held.open("a"):
        clear.build(context, job)
    assert inbox(tmp_path) == ["0.csv", "1.csv"]


def test_a_damaged_copy_is_made_again_before_its_file_goes(tmp_path):
    configure(tmp_path, ingested_files="keep")
    write_scada(tmp_path, FRAME)
    run(tmp_path)
    (version,) = read_ledger(lake := context_of(tmp_path).lake)
    originals.copy_path(lake, version.sha256).write_bytes(b"rot")
    configure(tmp_path)
    run(tmp_path)
    assert inbox(tmp_path) == [] and originals.is_intact(lake, version.sha256)


def test_a_shared_file_waits_for_every_plant_and_for_a_broken_config(tmp_path):
    write_scada(tmp_path, FRAME)
    configure(tmp_path, plant_config(), plant_config(id="other", timezone="Nowhere"))
    run(tmp_path)
    assert inbox(tmp_path)
    configure(tmp_path, plant_config(), plant_config(id="other"))
    run(tmp_path)
    assert inbox(tmp_path)
    run(tmp_path, "other")
    assert not inbox(tmp_path)


def test_no_plant_looks_into_the_folders_of_one_that_hangs(tmp_path):
    configure(tmp_path, plant_config(), plant_config(id="other", sources=reading("mount/*")))
    write_scada(tmp_path, FRAME)
    other = Context(Project.load(tmp_path), "other").lake
    for status, left in (("timed_out", ["scada.csv"]), ("completed", [])):
        append_run(other, RunRecord(status, "other", "run", status, clock.now(), clock.now()))
        assert not run(tmp_path).problems and inbox(tmp_path) == left


def test_a_run_into_another_folder_leaves_the_inbox_alone(tmp_path):
    configure(tmp_path)
    write_scada(tmp_path, FRAME)
    copy = Context(copy_project(tmp_path, tmp_path / "trial", None, print), "test")
    assert run_plant(copy, Runner(), STEPS).jobs["ingest"] == 1
    assert inbox(tmp_path) == ["scada.csv"]


def test_a_source_that_names_one_file_keeps_it(tmp_path):
    configure(tmp_path, plant_config(sources=reading("inbox/scada.csv")))
    write_scada(tmp_path, FRAME)
    run(tmp_path)
    assert power(tmp_path) and inbox(tmp_path) == ["scada.csv"]


def test_the_archive_keeps_both_files_of_one_name(tmp_path):
    configure(tmp_path, ingested_files="archive")
    sent = []
    for rows in (FRAME[:90], FRAME[90:]):
        sent.append(write_scada(tmp_path, rows).read_bytes())
        run(tmp_path)
    assert inbox(tmp_path) == [] and power(tmp_path) == FRAME.power.tolist()
    assert sorted(p.read_bytes() for p in tmp_path.glob("archive/test/*/*.csv")) == sorted(sent)


@pytest.mark.parametrize(
    ("archive", "problem"), [("inbox/old", "would read"), ("windledger.yaml", "Not a directory")]
)
def test_an_archive_that_cannot_be_used_fails_the_step_and_the_file_stays(
    tmp_path, archive, problem
):
    plant = plant_config(sources=reading("inbox/**/*.csv"))
    configure(tmp_path, plant, ingested_files="archive", archive=archive)
    write_scada(tmp_path, FRAME)
    assert problem in run(tmp_path).failures["clear-inbox"]
    assert inbox(tmp_path) == ["scada.csv"]


def test_a_long_ledger_follows_a_change_of_settings_and_its_copies_are_packed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("windledger.tasks.ingest.changed_files._MOST_UNCACHED", 2)
    monkeypatch.setattr(originals, "MOST_LOOSE", 4)
    configure(tmp_path)
    for number in range(4):
        write_scada(tmp_path, FRAME[108 * number :][:108], f"{number}.csv")
    run(tmp_path)
    lake = context_of(tmp_path).lake
    assert [path.suffix for path in lake.folder("_originals").rglob("*.*")] == [".parquet"]
    assert run(tmp_path).jobs == {} and (lake.folder("_state") / "settings.json").exists()
    configure(tmp_path, plant_config(sources=reading("inbox/*", timezone="Etc/GMT-1")))
    assert len(read.plan(context_of(tmp_path))) == 4  # and the run is lost
    assert run(tmp_path).jobs["ingest"] == 4 and run(tmp_path).jobs == {}
    assert power(tmp_path) == FRAME.power.tolist()
