"""Real exports of masts, event logs and weather, each taken by config alone."""

import numpy as np
import pandas as pd
import pytest

from support import context_of
from support.weather import advance, clock, lake_table, project, stored_weather, values
from windledger.schemas.tables.met import EVENT_MONTHS, MET_10MIN, MET_SENSORS
from windledger.warehouse.ingest.ledger import read_ledger


def ingest(folder, path, source, rows, **plant_keys):
    assert advance(project(folder, source | {"path": str(path)}, **plant_keys)).problems == []
    (file,) = read_ledger(context_of(folder).lake)
    assert (file.status, file.rows_read) == ("ingested", rows)


def events_of(folder):
    events = lake_table(folder, EVENT_MONTHS).sort_values(["started_at", "ended_at"])
    return events[~events["runs_on"] | (events["month_start"] == events["month_start"].max())]


def mast(timestamp, sensors):
    return {"kind": "met", "mast": "M", "columns": {"timestamp": timestamp}, "sensors": sensors}


def test_the_three_dead_sensors_of_the_toa5_mast_are_found(tmp_path, shared_data):
    signals = {"S": "wind_speed", "D": "wind_direction"}
    sensors = {
        name: {"signal": signals[name[0]], "height_m": name[3:5], "std": f"{name}Std"}
        for name in ("Spd80mN", "Spd80mS", "Dir78mS", "Dir58mS", "Dir38mS")
    } | {"T2m": {"signal": "temperature", "height_m": 2}}
    source = mast("Timestamp", sensors) | {"timezone": "UTC"}
    ingest(tmp_path, shared_data / "exports/mast_toa5.csv.gz", source, 95629)
    stuck = lake_table(tmp_path, MET_SENSORS).query("flag == 'stuck'")["sensor"].astype(str)
    labels = pd.read_csv(shared_data / "exports/mast_labels.csv").query("Reason == 'Invalid'")
    dead = (pd.Timestamp("2017-11-23 11:00") - pd.to_datetime(labels["Start"])) / pd.Timedelta(
        "10min"
    )
    expected = dict(zip(labels["Sensor"], dead, strict=True))
    assert stuck.value_counts().to_dict() == pytest.approx(expected, rel=0.005)


def test_a_windographer_export_is_a_mast(tmp_path, shared_data):
    sensors = {"Spd80mN": {"signal": "wind_speed", "height_m": 80, "std": "Spd80mNStd"}}
    source = mast("Date/Time", sensors) | {"date_order": "dmy"}
    ingest(tmp_path, shared_data / "exports/mast_windographer.txt", source, 188)
    first = lake_table(tmp_path, MET_10MIN)[:1]
    assert clock(first["ts"]) == ["2016-01-09 15:30"]
    assert first["turbulence_intensity"][0] == pytest.approx(1.24 / 8.37)


@pytest.mark.parametrize("name", ["pcwg.dat", "pcwg_decimal_comma.dat"])
def test_the_pcwg_mast_gives_the_turbulence_that_its_file_states(tmp_path, shared_data, name):
    sensors = {
        f"Mast - {height}m Wind Speed Mean": {"signal": "wind_speed", "height_m": height}
        for height in (96.0, 89.1, 40.0)
    }
    sensors["Mast - 96.0m Wind Speed Mean"]["std"] = "Mast - 96.0m Wind Speed Std Dev"
    source = mast("TimeStamp", sensors) | {"timezone": "UTC", "missing": [-99.99]}
    ingest(tmp_path, shared_data / "exports" / name, source, 10652)
    ours = lake_table(tmp_path, MET_10MIN).query("height_m == 96")["turbulence_intensity"]
    theirs = pd.read_csv(shared_data / "exports/pcwg.dat", sep="\t").iloc[:, 16]
    assert ours.notna().mean() > 0.95
    np.testing.assert_allclose(ours.dropna(), theirs[ours.notna().to_numpy()], atol=1e-6)


def test_the_enercon_log_has_starts_only(tmp_path, shared_data):
    source = {"kind": "events", "timezone": "Europe/Dublin", "turbine": "T1"}
    source["columns"] = {"start": "Time", "code": "Full Status", "message": "Status Text"}
    source["categories"] = {"maintenance": ["8 : *"]}
    ingest(tmp_path, shared_data / "exports/enercon_status.csv", source, 1849)
    events = events_of(tmp_path)
    assert events["ended_at"][:-1].tolist() == events["started_at"][1:].tolist()
    assert events["category"][:4].tolist() == ["info", "info", "maintenance", "maintenance"]


def test_the_on_off_log_lasts_as_long_as_its_durations_say(tmp_path, shared_data):
    path = shared_data / "exports/events_on_off.csv"
    source = {"kind": "events", "timezone": "UTC"}
    source["columns"] = {"start": "time_on", "end": "time_off", "turbine": "turbine_num"}
    source["columns"] |= {"code": "code", "label": "stop_cat"}
    ingest(tmp_path, path, source, 5604, turbines={"21": "A", "22": "A"})
    events = events_of(tmp_path)
    theirs = pd.read_csv(path).drop_duplicates(["turbine_num", "code", "time_on"], keep="last")
    assert (events["ended_at"] - events["started_at"]).sum() == pd.to_timedelta(
        theirs["duration"]
    ).sum()


def test_the_greenbyte_log_has_its_own_categories(tmp_path, shared_data):
    source = {"kind": "events", "timezone": "UTC", "turbine": "T1"}
    source["columns"] = {"start": "Timestamp start", "end": "Timestamp end", "code": "Code"}
    source["columns"] |= {"label": "Status", "message": "Message"}
    source["categories"] = {"stopped": {"labels": ["Stop"]}}
    ingest(tmp_path, shared_data / "exports/greenbyte_status_excerpt.csv", source, 8)
    stop = events_of(tmp_path).query("category == 'stopped'")
    assert (stop["ended_at"] - stop["started_at"]).tolist() == [pd.Timedelta("211:08:29")]


@pytest.mark.parametrize(
    ("name", "latitude", "longitude", "rows", "valid", "variable", "value"),
    [  # Each position is a node of its grid, and each value is the file's first there.
        ("gfs.t00z.pgrb2.2p50.f000", -5, -37.5, 1, "2017-03-22 00:00", "u_80m_ms", -4.61),
        ("gfs.t12z.pgrbf120.2p5deg.grib2", -5, -37.5, 1, "2011-01-15 12:00", "v_10m_ms", 0.93),
        ("era5.nc", 52.6, 13.1, 8760, "2017-01-01 00:00", "u_100m_ms", 6.2419),
        ("open_meteo.csv", 44.04, -95.2, 8808, "2022-12-31 00:00", "v_100m_ms", 8.6077),
    ],
)
def test_weather_needs_only_a_path(
    tmp_path, shared_data, name, latitude, longitude, rows, valid, variable, value
):
    pytest.importorskip("cfgrib")
    path, position = shared_data / "weather" / name, {"latitude": latitude, "longitude": longitude}
    ingest(tmp_path, path, {"kind": "weather"}, rows, **position)
    stored = stored_weather(tmp_path)
    assert len(values(stored, variable)) == rows
    assert clock(stored["ts"][:1]) == [valid]
    assert values(stored, variable)[0] == pytest.approx(value, abs=1e-4)
