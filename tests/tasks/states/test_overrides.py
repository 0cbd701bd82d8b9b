"""Corrections by hand, from the file to the published tables."""

import shutil

import pytest

from support import assert_same_tables, context_of, query, run, synthetic_scada, write_project
from windledger.errors import UsageError
from windledger.tasks.states import account, overrides, reference_records

HEADER = "turbine,start,end,category,reason,author\n"
ROWS = """T1,2021-02-03 08:00,2021-02-03 12:00,Out of environmental specification,Bats,ops
T2,2021-02-03 08:05,2021-02-03 10:00,normal,False alarm,ops
T3,2021-02-04,2021-02-04,curtailed,"Order 7, by phone",grid desk
T1,2021-02-05 00:00,2021-02-05 06:00,forced_outage,No link,ops
T2,2021-02-05,2021-02-05,sensor_fault,Loose vane,ops
T3,2021-02-06 12:00,2031-01-01,maintenance,Gearbox,ops
"""
UNTIL = "split-performance"


def write(folder, rows):
    (folder / "overrides.csv").write_text(HEADER + rows)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """T1 and T2 stop for some hours of 3 February, and T1 sends nothing early on the 5th."""
    folder = tmp_path_factory.mktemp("plain")
    frame = synthetic_scada(days=21.75, start="2021-01-16")
    late = frame.time >= "2021-02-03"
    frame.loc[late, "wind"] = 9 + frame.wind[late] / 20
    frame.loc[late, "power"] = 1296 + 144 * (frame.wind[late] - 9) * 2

    def during(turbine, start, end):
        return (frame.turbine == turbine) & (frame.time >= start) & (frame.time < end)

    frame.loc[during("T1", "2021-02-03 08:00", "2021-02-03 12:00"), "power"] = 0.0
    frame.loc[during("T2", "2021-02-03 08:00", "2021-02-03 10:00"), "power"] = 0.0
    frame = frame[~during("T1", "2021-02-05 00:00", "2021-02-05 06:00")]
    write_project(folder, frame, overrides="overrides.csv", reference={"end": "2021-01-30"})
    write(folder, "")
    run(folder, UNTIL)
    return folder


@pytest.fixture(scope="module")
def corrected(plain, tmp_path_factory):
    folder = shutil.copytree(plain, tmp_path_factory.mktemp("corrected"), dirs_exist_ok=True)
    write(folder, ROWS)
    run(folder, UNTIL)
    return folder


@pytest.fixture
def copy(corrected, tmp_path):
    return shutil.copytree(corrected, tmp_path / "copy")


def day(folder, turbine, number):
    sql = f"FROM deviation_daily WHERE turbine_id = '{turbine}' AND day = '2021-02-0{number}'"
    return query(folder, sql).iloc[0]


def test_records_take_the_state_and_show_that_it_was_set(corrected):
    sql = """SELECT turbine_id, state, count(*) FROM scada_10min
        WHERE basis = 'override' AND flags LIKE '%override%' GROUP BY ALL"""
    assert set(query(corrected, sql).itertuples(index=False)) == {
        ("T1", "stopped", 24),
        ("T2", "stopped", 1),  # its first five minutes are still downtime
        ("T2", "normal", 11),
        ("T2", "sensor_fault", 144),
        ("T3", "curtailed", 144),
        ("T3", "stopped", 36),
    }
    published = query(corrected, "FROM overrides WHERE line = 4").iloc[0]
    assert (published.reason, published.author) == ("Order 7, by phone", "grid desk")


def test_a_stop_put_down_to_the_environment_keeps_its_loss_and_is_no_downtime(plain, corrected):
    before, after = day(plain, "T1", 3), day(corrected, "T1", 3)
    assert (before.downtime_hours, after.downtime_hours) == (4, 0)
    sql = "FROM losses_daily WHERE turbine_id = 'T1' AND day = '2021-02-03' AND basis = 'override'"
    (loss,) = query(corrected, sql).itertuples()
    assert (loss.cause, loss.loss_kwh) == ("environment", pytest.approx(before.loss_stopped_kwh))


def test_a_stop_called_normal_moves_to_the_performance_loss(plain, corrected):
    before, after = day(plain, "T2", 3), day(corrected, "T2", 3)
    assert after.downtime_hours == pytest.approx(5 / 60)
    assert after.expected_energy_kwh == pytest.approx(before.expected_energy_kwh)
    assert after.loss_stopped_kwh == pytest.approx(before.loss_stopped_kwh / 12, rel=0.1)


def test_a_silent_turbine_can_be_called_stopped_but_not_beyond_the_latest_record(plain, corrected):
    before, after = day(plain, "T1", 5), day(corrected, "T1", 5)
    assert (before.gap_hours, before.downtime_hours, after.downtime_hours) == (6, 0, 6)
    assert after.loss_stopped_kwh == pytest.approx(before.gap_energy_kwh, rel=0.05)
    assert day(corrected, "T3", 6).downtime_hours == 6


def test_a_faulty_sensors_records_count_their_energy_and_no_loss(plain, corrected):
    after = day(corrected, "T2", 5)
    assert after.unassessed_energy_kwh == after.energy_kwh == day(plain, "T2", 5).energy_kwh


def test_excluded_records_reach_no_curve_and_removing_the_rows_undoes_all(plain, copy):
    def reference_count(folder):
        table = context_of(folder).lake.read(reference_records.REFERENCE_RECORDS).to_pandas()
        return ((table.turbine_id == "T1") & table.ts.dt.day.between(18, 20)).sum()

    write(copy, ROWS + ",2021-01-18,2021-01-20,exclude,Noise trial,ops\n")
    run(copy, UNTIL)
    assert reference_count(plain) > 400
    assert reference_count(copy) == 0
    marked = query(copy, "FROM scada_10min WHERE flags LIKE '%excluded%' AND month(ts) = 1")
    assert (len(marked), set(marked.basis)) == (3 * 3 * 144, {"override"})
    write(copy, "")
    run(copy, UNTIL)
    assert_same_tables(plain, copy)


@pytest.mark.parametrize(
    ("rows", "stale"),
    [(ROWS.replace("Bats", "Birds"), []), (ROWS.replace("normal", "icing"), ["2021-02"])],
    ids=["reason", "category"],
)
def test_an_edit_rebuilds_only_what_it_touches(copy, rows, stale):
    write(copy, rows)
    context = context_of(copy)
    (job,) = overrides.STEP.plan(context)
    overrides.STEP.build(context, job)
    assert reference_records.STEP.plan(context) == []
    assert [job.month for job in account.STEP.plan(context)] == stale


def test_a_broken_or_missing_file_fails_the_run_and_keeps_the_corrections(corrected, copy):
    write(copy, ROWS.replace("T2,2021-02-05", "T9,2021-02-05"))
    (problem,) = run(copy, UNTIL).problems
    assert "line 6: unknown turbine 'T9'" in problem
    (copy / "overrides.csv").unlink()
    (problem,) = run(copy, UNTIL).problems
    assert "cannot read overrides.csv" in problem
    assert_same_tables(corrected, copy)


def test_a_faulty_first_row_does_not_hold_a_running_plant_back(plain, tmp_path):
    shutil.copytree(plain, folder := tmp_path / "copy")
    write(folder, "T1,2021-02-01,2021-02-02,grid\n,2021-02-02,2021-02-03,exclude\n")
    (problem,) = run(folder, UNTIL).problems
    assert "lines 2 and 3 overlap for T1" in problem and "None is in force" in problem
    assert_same_tables(plain, folder)


def test_a_file_that_has_never_been_read_holds_the_account_back(tmp_path):
    write_project(tmp_path, synthetic_scada(days=1), overrides="overrides.csv")
    write(tmp_path, "T1,2021-01-01,2021-01-02,broken\n")
    with pytest.raises(UsageError, match="line 2: unknown category"):
        run(tmp_path, UNTIL)
    assert not context_of(tmp_path).lake.months(account.SCADA_10MIN)
