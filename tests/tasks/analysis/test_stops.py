"""Stops, time by category, availability and reliability, on a plant whose losses are arithmetic."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from support import (
    assert_same_tables,
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    true_power,
    write_config,
    write_scada,
)
from windledger.schemas.config.availability import IEC_CATEGORIES
from windledger.tasks.analysis import stops

UNTIL = "detect-alerts"
KW = 1296  # at 9 m/s, each hour's mean from 29 January
LOG = """turbine,on,off,code,text,kind
T1,2021-01-29 08:03:20,2021-01-29 08:20:00,600,Pitch error,Stop
T1,2021-01-29 08:03:21,2021-01-29 10:03:20,100,Safety chain open,Stop
T1,2021-01-29 08:03:19,2021-01-29 12:00:00,900,Oil level low,Warning
T1,2021-01-29 09:00:00,2021-01-29 09:30:00,20,Manual stop,Service
T1,2021-01-31 12:00:00,2021-02-01 18:00:00,601,Pitch battery,Stop
T2,2021-01-30 06:00:00,,700,Yaw error,Stop
T2,2021-01-31 22:00:00,2021-02-01 02:00:00,20,Manual stop,Service
T2,2021-02-02 06:00:00,2021-02-02 09:00:00,300,Converter trip,Stop
T3,2021-02-02 12:00:00,2021-02-02 14:00:00,300,Converter trip,Stop
T3,2021-02-03 00:00:00,2021-02-03 05:00:00,50,Ice on the blades,Stop
""" + "".join(
    f"T{n},2021-02-04 10:00:00,2021-02-04 13:00:00,400,Mains failure,Grid\n" for n in (1, 2, 3)
)
STANDING = [
    ("T1", "01-29 08:03:20", "01-29 10:03:20"),
    ("T1", "01-31 12:00", "02-01 18:00"),
    ("T2", "01-30 06:00", "01-30 07:00"),
    ("T2", "01-31 22:00", "02-01 02:00"),
    ("T3", "01-31 23:00", "02-01 01:00"),
    ("T3", "02-03 00:00", "02-03 05:00"),
    ("T3", "02-05 22:00", "02-07 00:00"),
]
MISSING = [("T2", "02-02 06:00", "02-02 09:00"), ("T1", "02-03 06:00", "02-03 12:00")]
MISSING += [(f"T{n}", "02-04 10:00", "02-04 13:00") for n in (1, 2, 3)]
EMPTY = ("T3", "02-02 12:00", "02-02 14:00")
CONTRACT = {
    "unavailable": ["information_unavailable", "scheduled_maintenance"],
    "excluded": ["out_of_electrical_specification"],
    "target_pct": 97,
}


def records():
    frame = synthetic_scada(days=21, start="2021-01-16")
    late = frame.time >= "2021-01-29"
    gusts = np.array([0, 1, -1, 0.5, -0.5, 0])[frame.time[late].dt.minute // 10]
    frame.loc[late, "wind"] = gusts + np.random.default_rng(0).normal(9, 0.03, late.sum())
    frame.loc[late, "power"] = true_power(frame.wind[late])

    def share(turbine, start, end):
        start, end = (pd.Timestamp(f"2021-{time}", tz="UTC") for time in (start, end))
        before = [((at - frame.time) / pd.Timedelta("10min")).clip(0, 1) for at in (start, end)]
        return (before[1] - before[0]) * (frame.turbine == turbine)

    for period in STANDING:
        frame["power"] *= 1 - share(*period)
    frame.loc[share(*EMPTY) > 0, ["power", "wind", "direction", "temperature"]] = np.nan
    return frame[sum(share(*period) for period in MISSING) == 0]


def write(folder, frame, **keys):
    if frame is not None:
        write_scada(folder, frame)
    (folder / "log.csv").write_text(LOG)
    (folder / "codes.csv").write_text("Code;Subsystem\n600..699;pitch\n300;converter\n")
    log = {
        "kind": "events",
        "path": "log.csv",
        "timezone": "UTC",
        "columns": {"turbine": "turbine", "start": "on", "end": "off", "code": "code"}
        | {"message": "text", "label": "kind"},
        "categories": {"stopped": {"labels": ["Stop"]}, "maintenance": {"labels": ["Service"]}},
        "components": {"yaw": [700]},
        "code_table": "codes.csv",
    }
    plant = plant_config(frame, reference={"end": "2021-01-28"}, availability={"fsa": CONTRACT})
    plant |= {"tariff": {"price_per_mwh": 50, "currency": "EUR"}} | keys
    write_config(folder, plant | {"sources": [*plant["sources"], log]})


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("stops"), records())
    run(folder, UNTIL)
    return folder


def stop(folder, turbine, day):
    sql = f"FROM stops WHERE turbine_id = '{turbine}' AND strftime(started_at, '%m-%d') = '{day}'"
    (row,) = query(folder, sql).itertuples()
    return row


def hours(folder, turbine, month):
    sql = f"""SELECT iec_category, sum(hours) FROM time_categories_monthly
        WHERE turbine_id = '{turbine}' AND month = '2021-0{month}-01' GROUP BY ALL"""
    return dict(query(folder, sql).to_numpy())


def test_a_flood_of_alarms_is_one_stop_named_after_its_first_stopping_event(plant):
    found = stop(plant, "T1", "01-29")
    assert (found.code, found.message, found.component) == ("600", "Pitch error", "pitch")
    assert found.started_at == pd.Timestamp("2021-01-29 08:03:20Z")
    assert (found.duration_h, found.basis, found.iec_category) == (2, "logged", "forced_outage")
    assert found.lost_energy_kwh == pytest.approx(2 * KW, rel=0.03)
    assert (found.lost_money, found.currency) == (pytest.approx(found.lost_energy_kwh / 20), "EUR")


@pytest.mark.parametrize(
    ("turbine", "duration_h", "basis"), [("T1", 30, "logged"), ("T3", 2, "inferred")]
)
def test_a_stop_across_a_month_end_is_one_row(plant, turbine, duration_h, basis):
    found = stop(plant, turbine, "01-31")
    assert (found.duration_h, found.basis, found.ongoing) == (duration_h, basis, False)
    assert found.lost_energy_kwh == pytest.approx(duration_h * KW, rel=0.03)


def test_an_alarm_that_is_never_closed_ends_when_the_turbine_runs_and_stays_ended(plant):
    assert stop(plant, "T2", "01-30").duration_h == 1
    later = stop(plant, "T2", "01-31")
    assert (later.code, later.duration_h) == ("20", 4)
    assert hours(plant, "T2", 2)["scheduled_maintenance"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("turbine", "day", "duration_h", "interpolated_h"),
    [("T2", "02-02", 3, 0), ("T3", "02-02", 2, 0), ("T1", "02-04", 3, 3)],
    ids=["rows missing", "rows empty", "whole plant"],
)
def test_a_silent_stop_loses_what_it_could_have_made(
    plant, turbine, day, duration_h, interpolated_h
):
    found = stop(plant, turbine, day)
    assert found.lost_energy_kwh == pytest.approx(duration_h * KW, rel=0.03)
    assert found.gap_interpolated_hours == pytest.approx(interpolated_h)


def test_a_stop_for_ice_is_booked_as_icing(plant):
    found = stop(plant, "T3", "02-03")
    assert (found.category, found.iec_category) == ("icing", "out_of_environmental_specification")
    assert found.loss_icing_kwh == pytest.approx(5 * KW, rel=0.03)


def test_a_stop_under_way_says_so(plant):
    assert list(query(plant, "SELECT turbine_id, duration_h FROM stops WHERE ongoing").iloc[0]) == [
        "T3",
        pytest.approx(2),
    ]


def test_stops_add_up_to_the_account(plant):
    sql = "SELECT sum(loss_stopped_kwh) FROM {} GROUP BY turbine_id ORDER BY turbine_id"
    listed, booked = (query(plant, sql.format(name)) for name in ("stops", "deviation_daily"))
    pd.testing.assert_frame_equal(listed, booked, rtol=1e-6)
    rest = """SELECT max(abs(lost_energy_kwh - loss_stopped_kwh - loss_curtailed_kwh
        - loss_icing_kwh - loss_performance_kwh - gap_energy_kwh)) FROM stops"""
    assert query(plant, rest).iloc[0, 0] < 1e-6


def test_every_second_is_in_one_category(plant):
    assert hours(plant, "T1", 2) == pytest.approx(
        {
            "forced_outage": 18,
            "information_unavailable": 6,
            "out_of_electrical_specification": 3,
            "full_performance": 120 - 27,
        }
    )
    # The manual stop within T1's fault has the lower priority.
    assert "scheduled_maintenance" not in hours(plant, "T1", 1)
    assert sum(hours(plant, "T1", 1).values()) == pytest.approx(16 * 24)


def test_each_definition_counts_its_own_way_and_none_takes_silence_for_available(plant):
    sql = "FROM availability_monthly WHERE turbine_id = 'T1' AND month = '2021-02-01'"
    found = query(plant, sql).set_index("definition")
    shares = {"operational": 93 / 114, "technical": 96 / 114, "fsa": 93 / 117}
    assert dict(found.time_pct / 100) == pytest.approx(shares)
    by_production = shares | {"technical": 93 / 111}
    assert dict(found.production_pct / 100) == pytest.approx(by_production, abs=0.005)
    assert list(found.no_data_hours) == pytest.approx([6, 6, 6])
    assert dict(found.target_pct.dropna()) == {"fsa": 97}


def test_reliability_counts_whole_stops(plant):
    pitch = query(plant, "FROM reliability_by_component WHERE component = 'pitch'").iloc[0]
    assert (pitch.failure_count, pitch.stop_hours, pitch.mttr_h) == (2, 32, 16)
    code = query(plant, "FROM reliability_by_code WHERE code = '300'").iloc[0]
    assert (code.stop_count, code.mttr_h, code.message) == (2, 2.5, "Converter trip")
    turbine = query(plant, "FROM reliability_by_turbine WHERE turbine_id = 'T2'").iloc[0]
    assert (turbine.stop_count, turbine.failure_count, turbine.mttr_h) == (4, 2, 2)
    sql = """SELECT sum(hours) FROM time_categories_monthly
        WHERE turbine_id = 'T2' AND iec_category IN ('full_performance', 'partial_performance')"""
    assert turbine.mtbf_h == pytest.approx(query(plant, sql).iloc[0, 0] / 2)


def test_a_long_stop_alert_quotes_the_log(plant):
    (message,) = query(plant, "SELECT message FROM alerts WHERE kind = 'long_stop'").message
    assert message.startswith("T1 stood still")
    assert message.endswith('the log gives code 601, "Pitch battery".')


def test_day_by_day_equals_backfill(plant, tmp_path):
    frame = records()
    write(tmp_path, frame[frame.time < "2021-01-31 23:30"])
    run(tmp_path, UNTIL)
    assert stop(tmp_path, "T1", "01-31").ongoing
    write_scada(tmp_path, frame[frame.time >= "2021-01-31 23:30"], "later.csv")
    run(tmp_path, UNTIL)
    assert_same_tables(
        plant, tmp_path, ("ingest_files", "rejected_rows", "validation_results", "runs", "feeds")
    )
    assert not stops.STEP.plan(context_of(tmp_path))


def test_an_edit_to_the_code_table_takes_effect(plant, tmp_path):
    folder = shutil.copytree(plant, tmp_path / "copy")
    (folder / "codes.csv").write_text("code,iec_category\n601,Planned corrective action\n")
    run(folder, UNTIL)
    found = stop(folder, "T1", "01-31")
    assert (found.category, found.iec_category) == ("maintenance", "planned_corrective_action")


# Each takes an hour of T1's fault on 1 February.
TIME_OF_OVERRIDE = {name: name for name in IEC_CATEGORIES} | {
    "maintenance": "scheduled_maintenance",
    "icing": "out_of_environmental_specification",
    "normal": "full_performance",
}
OVERRIDES = """turbine,start,end,category,reason,author
T1,2021-01-29 08:03:20+00:00,2021-01-29 10:03:20+00:00,force_majeure,Lightning,site manager
T1,2021-02-03,2021-02-03,normal,,
T2,2021-01-31 22:00,2021-02-01 01:00,grid,Line works,site manager
T2,2021-02-01 01:00,2021-02-01 02:00,grid,Late switching,analyst
T2,2021-02-02,2021-02-02,exclude,Noise trial,analyst
T3,2021-01-31 23:35,2021-02-01 00:25,normal,Test run,analyst
T3,2021-02-03,2021-02-03,curtailed,Order 7,grid desk
""" + "".join(
    f"T1,2021-02-01 {hour:02}:00,2021-02-01 {hour + 1:02}:00,{name},{name},analyst\n"
    for hour, name in enumerate(TIME_OF_OVERRIDE)
)


@pytest.fixture(scope="module")
def corrected(plant, tmp_path_factory):
    folder = shutil.copytree(plant, tmp_path_factory.mktemp("corrected"), dirs_exist_ok=True)
    write(folder, None, overrides="overrides.csv")
    (folder / "overrides.csv").write_text(OVERRIDES)
    run(folder, UNTIL)
    return folder


def test_an_override_wins_over_the_log_and_the_stop_says_why_and_who(plant, corrected):
    before, found = stop(plant, "T1", "01-29"), stop(corrected, "T1", "01-29")
    assert (found.basis, found.iec_category, found.code) == ("override", "force_majeure", "600")
    assert (found.reason, found.author) == ("Lightning", "site manager")
    assert found.lost_energy_kwh == pytest.approx(before.lost_energy_kwh)
    sql = """SELECT unavailable_hours, excluded_hours FROM availability_monthly
        WHERE turbine_id = 'T1' AND month = '2021-01-01' AND definition = 'technical'"""
    change = query(corrected, sql) - query(plant, sql)
    assert list(change.iloc[0]) == pytest.approx([-2, 2])


def test_overrides_that_meet_are_one_stop_also_across_a_month_end(corrected):
    found = stop(corrected, "T2", "01-31")
    assert (found.category, found.duration_h) == ("grid", 4)
    assert (found.reason, found.author) == ("Late switching; Line works", "analyst; site manager")
    sql = "FROM stops_monthly WHERE category = 'grid' AND basis = 'override' AND turbine_id = 'T2'"
    parts = query(corrected, sql)
    assert (list(parts.duration_h), set(parts.reason)) == ([2, 2], {found.reason})


def test_every_category_of_time_can_be_set_and_normal_leaves_a_gap_unknown(corrected):
    sql = """SELECT iec_category, hours FROM time_categories_monthly
        WHERE turbine_id = 'T1' AND month = '2021-02-01' AND basis = 'override'"""
    wanted = Counter(TIME_OF_OVERRIDE.values())
    wanted.update(full_performance=18, information_unavailable=6)
    assert dict(query(corrected, sql).to_numpy()) == pytest.approx(wanted)


def test_an_override_takes_only_its_own_time_out_of_a_stop(corrected):
    sql = """SELECT basis, strftime(started_at, '%H:%M'), strftime(ended_at, '%H:%M') FROM stops
        WHERE turbine_id = 'T3' AND started_at < '2021-02-02' AND duration_h > 0.2"""
    found = query(corrected, sql).to_numpy().tolist()
    assert found == [["inferred", "23:00", "23:35"], ["inferred", "00:25", "01:00"]]
    test_stops_add_up_to_the_account(corrected)


def test_only_the_standstill_of_a_curtailed_day_is_a_stop_and_an_exclusion_changes_none(corrected):
    found = stop(corrected, "T3", "02-03")
    assert (found.category, found.duration_h, found.reason) == ("curtailed", 5, "Order 7")
    assert stop(corrected, "T2", "02-02").basis == "logged"
    sql = """SELECT sum(hours) FROM time_categories_monthly
        WHERE turbine_id = 'T2' AND basis = 'override'"""
    assert query(corrected, sql).iloc[0, 0] == pytest.approx(4)


def test_removing_the_overrides_restores_stops_and_availability(plant, corrected, tmp_path):
    folder = shutil.copytree(corrected, tmp_path / "copy")
    write(folder, None)
    run(folder, UNTIL)
    assert_same_tables(plant, folder, ("runs", "alerts"))
