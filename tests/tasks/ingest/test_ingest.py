import tarfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import (
    COLUMNS,
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    write_config,
    write_project,
    write_scada,
)
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.ingest import merge, read
from windledger.tasks.ingest.withdraw import withdraw_file
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.store import DamagedRecords

DAY = 3 * 144


@pytest.fixture
def frame():
    """Four days of three turbines, across the end of a month."""
    return synthetic_scada(days=4, start="2021-01-30")


def ingest(folder, **options):
    result = run(folder, until="merge", **options)
    # The published counts must cover the rows that the lake uses, and reject none of them.
    lake = context_of(folder).lake
    used = lake.read(SCADA, columns=["file_id", "line", "is_current"]).to_pandas()
    used = used[used.is_current]
    accepted = query(folder, "FROM ingest_files").set_index("version_id").rows_accepted
    rejected = query(folder, "FROM rejected_rows")
    for version in read_ledger(lake):
        if version.status == "ingested":
            lines = set(used.line[used.file_id == version.file_id])
            assert len(lines) <= accepted[version.version_id]
            assert lines.isdisjoint(rejected.line[rejected.version_id == version.version_id])
    return result


def stored(folder, column="power_kw", **options):
    """The current values, in the order of `synthetic_scada`."""
    data = context_of(folder, **options).measurements.read(SCADA).to_pandas()
    return data.sort_values(["ts", "turbine_id"])[column].tolist()


def statuses(folder):
    return query(folder, "SELECT status FROM ingest_files ORDER BY version_id").status.tolist()


def source(**keys):
    return [{"kind": "scada", "path": "inbox/*", "timezone": "UTC", "columns": COLUMNS} | keys]


def withdraw(folder, name, latest=False, undo=False):
    assert withdraw_file(context_of(folder), name, latest=latest, undo=undo)
    ingest(folder)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
def test_each_format_is_stored_unchanged(tmp_path, frame, name):
    write_project(tmp_path)
    write_scada(tmp_path, frame, name)
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()
    assert query(tmp_path, "FROM ingest_files").rows_accepted.tolist() == [4 * DAY]


def test_every_row_is_counted_as_accepted_or_rejected(tmp_path, frame):
    frame = frame.astype({"time": str})
    frame.loc[[5, 50], "time"] = "never"
    write_project(tmp_path, pd.concat([frame, frame[:1].assign(power=777.0)]))
    ingest(tmp_path)
    (file,) = query(tmp_path, "FROM ingest_files").itertuples()
    assert (file.rows_read, file.rows_accepted, file.rows_rejected) == (4 * DAY + 1, 4 * DAY - 2, 3)
    assert len(stored(tmp_path)) == file.rows_accepted


def test_the_files_of_an_old_lake_are_neither_read_nor_merged_again(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "fixtures/lake-v1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    context = context_of(tmp_path)
    assert read_ledger(context.lake)
    assert read.plan(context) == []
    assert merge.plan(context) == []


def test_a_run_is_named_by_the_days_that_it_ingested(tmp_path, frame):
    write_project(tmp_path, frame)
    started = datetime.now(UTC)
    assert read.ingested_period(context_of(tmp_path), started) == "with no records yet"
    ingest(tmp_path)
    assert read.ingested_period(context_of(tmp_path), started) == "2021-01-30 to 2021-02-02"
    later = started.replace(year=started.year + 4)
    assert read.ingested_period(context_of(tmp_path), later) == "up to 2021-02-02"


def test_the_same_content_is_taken_once_whatever_its_name_or_time(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    write_scada(tmp_path, frame)
    assert not ingest(tmp_path).jobs
    write_scada(tmp_path, frame, "copy.csv")
    assert "merge" not in ingest(tmp_path).jobs
    assert statuses(tmp_path) == ["ingested", "duplicate"]
    assert not ingest(tmp_path).jobs


def test_the_later_row_wins_and_only_a_differing_one_is_rejected(tmp_path, frame):
    repeats = frame.iloc[[0, 1]].assign(power=[frame.power[0], 777.0])
    write_project(tmp_path, pd.concat([frame, repeats]))
    ingest(tmp_path)
    assert stored(tmp_path)[:2] == [frame.power[0], 777.0]
    (row,) = query(tmp_path, "FROM rejected_rows").itertuples()
    assert (row.line, row.reason) == (3, f"superseded by line {4 * DAY + 3} of inbox/scada.csv")
    assert f"power_kw={frame.power[1]:g}" in row.content


def test_a_correction_wins_until_it_is_withdrawn(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    fix = frame[:DAY].copy()
    fix.loc[:9, "power"] += 1
    write_scada(tmp_path, fix, "a_fix.csv")
    ingest(tmp_path)
    corrected = [*fix.power, *frame.power[DAY:]]
    assert stored(tmp_path) == corrected
    assert query(tmp_path, "FROM rejected_rows").line.tolist() == list(range(2, 12))

    # The rows that the correction merely repeated have to come back too, with no inbox to ask.
    (tmp_path / "inbox/scada.csv").unlink()
    withdraw(tmp_path, "inbox/a_fix.csv")
    assert stored(tmp_path) == frame.power.tolist()
    assert query(tmp_path, "FROM rejected_rows").empty
    assert not ingest(tmp_path).jobs

    withdraw(tmp_path, "inbox/a_fix.csv", undo=True)
    assert stored(tmp_path) == corrected


def test_withdrawing_the_only_file_empties_the_lake(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    withdraw(tmp_path, str(tmp_path / "inbox/scada.csv"))
    assert stored(tmp_path) == []
    assert statuses(tmp_path) == ["withdrawn"]


def test_an_overwritten_file_keeps_what_only_its_old_version_had(tmp_path, frame):
    write_project(tmp_path, frame[: 3 * DAY])
    ingest(tmp_path)
    write_scada(tmp_path, frame[DAY:])
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()
    assert len(context_of(tmp_path).lake.read(SCADA)) == len(frame)
    withdraw(tmp_path, "inbox/scada.csv", latest=True)
    assert stored(tmp_path) == frame.power[: 3 * DAY].tolist()


def test_content_that_returns_to_its_path_wins_again(tmp_path, frame):
    for version in (frame, frame.assign(power=frame.power + 1), frame):
        write_project(tmp_path, version)
        ingest(tmp_path)
        np.testing.assert_allclose(stored(tmp_path), version.power)


def test_a_growing_file_does_not_undo_a_correction_of_its_old_lines(tmp_path, frame):
    write_project(tmp_path, frame[: 3 * DAY])
    ingest(tmp_path)
    write_scada(tmp_path, frame[3 * DAY - 1 : 3 * DAY].assign(power=55.5), "fix.csv")
    ingest(tmp_path)
    write_scada(tmp_path, frame)
    ingest(tmp_path)
    frame.loc[3 * DAY - 1, "power"] = 55.5
    assert stored(tmp_path) == frame.power.tolist()
    assert statuses(tmp_path) == ["replaced", "ingested", "ingested"]
    assert len(list(context_of(tmp_path).lake.folder("_originals").iterdir())) == 2


def test_a_line_that_was_cut_short_is_mended_when_the_file_is_complete(tmp_path, frame):
    write_project(tmp_path, frame)
    path = tmp_path / "inbox/scada.csv"
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(b"\n", len(whole) // 2) - 3])
    ingest(tmp_path)
    path.write_bytes(whole)
    ingest(tmp_path)
    assert stored(tmp_path, "temperature_c") == frame.temperature.tolist()
    assert query(tmp_path, "FROM rejected_rows").empty


def test_a_file_that_is_being_written_waits(tmp_path, frame):
    write_project(tmp_path, frame, settle_seconds=1)
    path = tmp_path / "inbox/scada.csv"
    lines = path.read_text().splitlines(keepends=True)
    done = threading.Event()

    def upload():
        with path.open("w") as file:
            while not done.is_set():
                file.write(lines.pop(0))
                file.flush()
                time.sleep(0.1)
            file.writelines(lines)

    writer = threading.Thread(target=upload)
    writer.start()
    try:
        assert "still being written" in " ".join(ingest(tmp_path).notes)
    finally:
        done.set()
        writer.join()
    assert statuses(tmp_path) == []
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()


def test_a_changed_time_zone_moves_records_whose_file_is_gone(tmp_path, frame):
    write_project(tmp_path, frame.assign(time=frame.time.dt.tz_localize(None)))
    ingest(tmp_path)
    (tmp_path / "inbox/scada.csv").unlink()
    assert not ingest(tmp_path).jobs
    write_config(tmp_path, plant_config(sources=source(timezone="Asia/Tokyo")))
    ingest(tmp_path)
    assert stored(tmp_path, "ts") == (frame.time - pd.Timedelta(hours=9)).tolist()
    assert statuses(tmp_path) == ["replaced", "ingested"]


def test_files_moved_along_with_a_changed_time_zone_are_not_doubled(tmp_path, frame):
    write_project(tmp_path, frame.assign(time=frame.time.dt.tz_localize(None)))
    ingest(tmp_path)
    (tmp_path / "inbox").rename(tmp_path / "exports")
    write_config(tmp_path, plant_config(sources=source(path="exports", timezone="Asia/Tokyo")))
    ingest(tmp_path)
    assert stored(tmp_path, "ts") == (frame.time - pd.Timedelta(hours=9)).tolist()


def test_a_mapping_that_old_files_cannot_meet_keeps_their_records(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    write_config(tmp_path, plant_config(sources=source(columns=COLUMNS | {"power": "P_new"})))
    (problem,) = ingest(tmp_path).problems
    assert "P_new" in problem and "are kept" in problem
    assert stored(tmp_path) == frame.power.tolist()
    assert not ingest(tmp_path).jobs
    write_config(tmp_path, plant_config())
    ingest(tmp_path)
    assert statuses(tmp_path) == ["ingested"]


def test_files_of_different_signals_complete_each_other(tmp_path, frame):
    sources = []
    for signal in ("power", "wind_speed"):
        columns = {key: COLUMNS[key] for key in ("timestamp", "turbine", signal)}
        write_scada(tmp_path, frame[list(columns.values())], f"{signal}.csv")
        sources += source(path=f"inbox/{signal}.csv", columns=columns)
    write_project(tmp_path, sources=sources)
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()
    assert stored(tmp_path, "wind_speed_ms") == frame.wind.tolist()
    assert query(tmp_path, "FROM rejected_rows").empty


def test_a_turbine_added_to_the_config_gets_its_earlier_records(tmp_path, frame):
    write_project(tmp_path, frame, turbines={"T1": "A"})
    assert not ingest(tmp_path).problems
    assert len(query(tmp_path, "FROM rejected_rows")) == len(frame) * 2 // 3
    write_config(tmp_path, plant_config())
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()
    assert query(tmp_path, "FROM rejected_rows").empty


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f: f.drop(columns="power"), "power"),
        (lambda f: f.assign(time="yesterday"), "stamp"),
        (lambda f: f.assign(power=f.power * 1000), "power: W"),
        (lambda f: f.assign(power=f.power / 1000), "power: MW"),
        (lambda f: f.assign(wind=f.wind * 100), "wind speeds"),
        (lambda f: f.assign(turbine="other"), "other"),
    ],
)
def test_a_wrong_file_is_quarantined_once_and_the_others_go_on(tmp_path, frame, spoil, words):
    write_project(tmp_path, frame[:DAY])
    bad = write_scada(tmp_path, spoil(frame[DAY:]), "bad.csv")
    (problem,) = ingest(tmp_path).problems
    assert "bad.csv" in problem and words in problem
    assert bad.exists() and stored(tmp_path) == frame.power[:DAY].tolist()
    failed = query(tmp_path, "FROM validation_results WHERE NOT success AND severity = 'critical'")
    assert set(failed.path) == {"inbox/bad.csv"}
    assert not ingest(tmp_path).problems

    write_scada(tmp_path, frame[DAY:], "bad.csv")
    assert not ingest(tmp_path).problems
    assert stored(tmp_path) == frame.power.tolist()


def test_a_quarantined_file_is_tried_again_when_the_config_changes(tmp_path, frame):
    write_project(tmp_path, frame.assign(power=frame.power * 1000))
    assert ingest(tmp_path).problems
    write_config(tmp_path, plant_config(sources=source(units={"power": "W"})))
    assert not ingest(tmp_path).problems
    np.testing.assert_allclose(stored(tmp_path), frame.power)
    assert statuses(tmp_path) == ["ingested"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: f.assign(power=f.power.mask(f.index % 10 == 0, f.power * 1000)),
        lambda f: f.assign(power=f.power.mask(f.index % 3 > 0, -9999)),
        lambda f: f.assign(power=np.random.default_rng(0).uniform(0, 1, len(f))),
        lambda f: f.assign(power=np.nan),
        lambda f: f.assign(wind=0.0, temperature=-273.0),
    ],
    ids=["spikes", "sentinels", "stopped", "no power", "dead sensors"],
)
def test_bad_values_and_long_stops_never_cost_a_file(tmp_path, frame, spoil):
    write_project(tmp_path, spoil(frame))
    assert not ingest(tmp_path).problems
    assert len(stored(tmp_path)) == len(frame)


def test_as_of_hides_an_interval_until_it_has_ended(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    assert stored(tmp_path, as_of="2021-01-31 00:09") == frame.power[:DAY].tolist()
    assert stored(tmp_path, as_of="2021-01-31 00:10") == frame.power[: DAY + 3].tolist()


def test_damaged_measurements_are_named_and_can_be_rebuilt_from_the_copies(tmp_path, frame):
    write_project(tmp_path, frame)
    ingest(tmp_path)
    (tmp_path / "inbox/scada.csv").unlink()
    path = context_of(tmp_path).lake.path(SCADA, "2021-02")
    content = bytearray(path.read_bytes())
    content[2000] ^= 1
    path.write_bytes(content)
    with pytest.raises(DamagedRecords, match="month=2021-02"):
        ingest(tmp_path)
    path.unlink()
    ingest(tmp_path)
    assert stored(tmp_path) == frame.power.tolist()
