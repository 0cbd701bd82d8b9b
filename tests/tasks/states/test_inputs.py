from datetime import date

import numpy as np
import pandas as pd
import pytest

from support import context_of, plant_config, query, run, synthetic_scada, utc, write_scada
from support.weather import advance, clock, project
from windledger.errors import UsageError
from windledger.quality.days import GridPeriod
from windledger.tasks.states import masts_and_events
from windledger.tasks.states.inputs import read_event_cover, read_weather_air, signals_digest

STATUS = {"kind": "events", "path": "inbox/log*", "timezone": "UTC"}
STATUS["columns"] = {"start": "on", "turbine": "unit", "code": "code"}
STATUS["categories"] = {"fault": [1], "icing": [2], "ignored": [9]}
ALARMS = STATUS | {"columns": STATUS["columns"] | {"end": "off"}}
WEATHER = {"kind": "weather", "path": "inbox/log*", "timezone": "UTC"}


def arrive(folder, header, *rows, name="log.csv"):
    frame = pd.DataFrame([row.split(",") for row in rows], columns=header.split(","))
    write_scada(folder, frame, name)
    advance(folder)


def published(folder, as_of=None):
    run(folder, until="masts-and-events", as_of=as_of)
    return query(folder, "FROM events")


def cover(folder, start, slots, as_of=None):
    period = utc(start), utc(start) + slots * pd.Timedelta("10min")
    found = read_event_cover(context_of(folder, as_of), *period, ["T1", "T2"])
    return {kind: share.tolist() for kind, share in found.items() if share.any()}


def temperatures(folder, start, slots, as_of=None):
    period = utc(start), utc(start) + slots * pd.Timedelta("10min")
    return read_weather_air(context_of(folder, as_of), *period)["temperature_c"]


def test_a_status_lasts_until_the_next_of_its_turbine_that_is_not_ignored(tmp_path):
    rows = ["10:05,T1,1", "10:10,T2,0", "10:12,T1,9", "10:22,T1,2", "10:30,T1,1", "10:30,T1,0"]
    arrive(project(tmp_path, STATUS), "on,unit,code", *(f"2021-01-05 {row}" for row in rows))
    assert cover(tmp_path, "2021-01-05 10:00", 4) == {
        "stopped": [[0.5, 1, 0.2, 0], [0, 0, 0, 0]],
        "icing": [[0, 0, 0.8, 0], [0, 0, 0, 0]],
    }


def test_an_event_of_last_year_still_covers_and_a_new_day_reads_no_history(tmp_path):
    arrive(project(tmp_path, STATUS), "on,unit,code", "2020-10-05 00:00,T1,1", "2021-02-01,T2,0")
    assert cover(tmp_path, "2021-01-31 23:50", 2) == {"stopped": [[1, 1], [0, 0]]}
    january = GridPeriod(date(2021, 1, 1), date(2021, 1, 31), "UTC")
    before = signals_digest(context_of(tmp_path), january)
    arrive(tmp_path, "on,unit,code", "2021-02-01 00:05,T1,0", name="log2.csv")
    assert signals_digest(context_of(tmp_path), january) == before
    assert cover(tmp_path, "2021-01-31 23:50", 2) == {"stopped": [[1, 0.5], [0, 0]]}
    faults = published(tmp_path).query("category == 'fault'")
    assert clock(faults["ended_at"]) == ["2021-02-01 00:05"]
    assert masts_and_events.STEP.plan(context_of(tmp_path)) == []


def test_longest_days_ends_an_event_that_nothing_else_does(tmp_path):
    project(tmp_path, STATUS | {"longest_days": 2})
    arrive(tmp_path, "on,unit,code", "2021-01-30 00:10,T1,1", "2021-03-01 00:00,T1,0")
    assert cover(tmp_path, "2021-02-01", 2) == {"stopped": [[1, 0], [0, 0]]}


def test_a_re_export_closes_an_open_event_and_as_of_does_not_know_its_end(tmp_path):
    arrive(project(tmp_path, ALARMS), "on,off,unit,code", "2021-01-05 10:00,,T1,1")
    assert cover(tmp_path, "2021-01-05 10:00", 3) == {"stopped": [[1, 1, 1], [0, 0, 0]]}
    arrive(tmp_path, "on,off,unit,code", "2021-01-05 10:00,2021-01-05 10:15,T1,1", name="log2.csv")
    assert cover(tmp_path, "2021-01-05 10:00", 3) == {"stopped": [[1, 0.5, 0], [0, 0, 0]]}
    assert clock(published(tmp_path)["ended_at"]) == ["2021-01-05 10:15"]
    assert clock(published(tmp_path, as_of := "2021-01-05 10:10")["ended_at"]) == [None]
    assert cover(tmp_path, "2021-01-05 10:00", 2, as_of) == {"stopped": [[1, 0], [0, 0]]}


def test_a_changed_mapping_takes_effect_without_reading_the_file_again(tmp_path):
    arrive(project(tmp_path, STATUS), "on,unit,code", "2021-01-05 10:00,T1,7")
    assert cover(tmp_path, "2021-01-05 10:00", 1) == {}
    run(project(tmp_path, STATUS | {"categories": {"maintenance": [7]}}), until="masts-and-events")
    assert cover(tmp_path, "2021-01-05 10:00", 1) == {"stopped": [[1], [0]]}
    assert len(query(tmp_path, "FROM ingest_files")) == 1


def test_an_order_to_the_plant_curtails_every_turbine_until_it_is_lifted(tmp_path):
    orders = {"kind": "events", "path": "inbox/log*", "timezone": "UTC", "whole_plant": True}
    project(
        tmp_path, orders | {"columns": {"start": "on", "limit": "MW"}, "units": {"limit": "MW"}}
    )
    arrive(tmp_path, "on,MW", "2021-01-05 10:00,4", "2021-01-05 10:10,6", "2021-01-05 10:20,0")
    assert cover(tmp_path, "2021-01-05 10:00", 3) == {"curtailed": [[1, 0, 1]] * 2}
    assert published(tmp_path)["turbine_id"].isna().all()


def test_a_logged_curtailment_reaches_the_state_of_the_records(tmp_path):
    scada = synthetic_scada(days=10)
    during = (scada["turbine"] == "T1") & scada["time"].between("2021-01-05", "2021-01-06", "left")
    scada.loc[during, "power"] *= 0.5
    write_scada(tmp_path, scada)
    source = plant_config(scada)["sources"][0] | {"path": "inbox/scada.csv"}
    project(tmp_path, source, ALARMS | {"categories": {"curtailed": [4]}})
    arrive(tmp_path, "on,off,unit,code", "2021-01-05 00:00,2021-01-06 00:00,T1,4")
    run(tmp_path, until="account-energy")
    marked = query(tmp_path, "FROM scada_10min WHERE flags LIKE '%event%'")
    assert {*marked["turbine_id"], *marked["ts"].dt.day} == {"T1", 5}
    assert set(marked["state"][marked["wind_speed_ms"] > 7]) == {"curtailed"}


def test_two_logs_of_one_name_must_mean_the_same(tmp_path):
    with pytest.raises(UsageError, match="its own `name`"):
        context_of(project(tmp_path, STATUS, ALARMS))


def test_a_reanalysis_is_interpolated_within_the_day_and_held_to_its_end(tmp_path):
    rows = ["2021-01-05 22:00,0", "2021-01-05 23:00,6", "2021-01-06 00:00,18", "2021-01-06 12:00,0"]
    arrive(project(tmp_path, WEATHER), "time,temperature", *rows)
    found = temperatures(tmp_path, "2021-01-05 21:50", 51)
    np.testing.assert_allclose(found[:7], [np.nan, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5])
    np.testing.assert_allclose(found[7:], [6] * 6 + [18] * 36 + [np.nan] * 2)
    assert temperatures(tmp_path, "2021-01-05 22:10", 1, as_of="2021-01-05 22:30") == [0]
    assert np.isnan(temperatures(tmp_path, "2021-03-01", 144)).all()


def test_air_comes_from_the_latest_run_that_was_available_by_the_end_of_the_day(tmp_path):
    rows = [f"2021-01-05 {run}:00,2021-01-05 21:00,{run}" for run in (12, 18, 20)]
    arrive(project(tmp_path, WEATHER | {"delay_minutes": 300}), "issued_at,time,temperature", *rows)
    assert temperatures(tmp_path, "2021-01-05 23:50", 2).tolist() == [18, 20]


def test_weather_reaches_a_day_whose_midnight_falls_inside_an_interval(tmp_path):
    project(tmp_path, WEATHER, timezone="Asia/Kathmandu")
    arrive(tmp_path, "time,temperature", "2021-01-05 18:00,7")
    assert temperatures(tmp_path, "2021-01-05 18:00", 2).tolist() == [7, 7]
