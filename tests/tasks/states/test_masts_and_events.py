import numpy as np
import pandas as pd
import pytest

from support import context_of, query, run, synthetic_scada, utc, write_scada
from support import plant_config as default_plant
from support.weather import advance, lake_table, project
from windledger.schemas.tables.met import MET_10MIN, MET_HUB, MET_SENSORS
from windledger.tasks.states import masts_and_events
from windledger.tasks.states.inputs import read_masts

SENSORS = {
    "north": {"signal": "wind_speed", "height_m": 80, "std": "sd"},
    "south": {"signal": "wind_speed", "height_m": 80},
    "low": {"signal": "wind_speed", "height_m": 40},
    "vane": {"signal": "wind_direction", "height_m": 78},
    "t": {"signal": "temperature", "height_m": 100},
    "p": {"signal": "pressure", "height_m": 100},
}
MAST = {"kind": "met", "mast": "M'1", "path": "inbox/mast*", "sensors": SENSORS}
MAST["columns"] = {"timestamp": "time"}
TYPES = {"A": {"rated_power_kw": 2000, "cut_in_ms": 3, "hub_height_m": 100}}


def records(days=6):
    """The south cup and the vane die at noon on 30 January."""
    time = pd.date_range("2021-01-29", periods=144 * days, freq="10min", tz="UTC")
    wave = np.sin(np.arange(len(time)) / 7)
    wind, dead = 8 + wave, time >= "2021-01-30 12:00Z"
    return pd.DataFrame(
        {
            "time": time,
            "north": wind,
            "sd": wind / 10,
            "south": np.where(dead, 0, wind),
            "low": wind / 2**0.2,
            "vane": np.where(dead, 200, 180 + 20 * wave),
            "t": 15 + wave / 1000,
            "p": 1013.25 + wave / 1000,
        }
    )


def mast_project(folder, frame, **keys):
    write_scada(folder, frame, "mast.csv")
    return project(folder, MAST, turbine_types=TYPES, **keys)


def test_a_mast_without_scada_is_published_by_height_by_sensor_and_at_the_hub(tmp_path):
    run(mast_project(tmp_path, frame := records()), until="masts-and-events")
    at = "WHERE ts = '2021-02-01 00:00:00Z'"
    wind = frame.set_index("time")["north"]["2021-02-01 00:00Z"]
    heights = query(tmp_path, f"SELECT * FROM met_10min {at} ORDER BY height_m")
    assert heights["height_m"].tolist() == [40, 78, 80, 100]
    assert heights["flags"].tolist() == ["", "wind_direction_stuck", "other_wind_speed_stuck", ""]
    assert heights["wind_speed_ms"][2] == pytest.approx(wind)
    dead = query(tmp_path, f"SELECT sensor, value FROM met_sensors_10min {at} AND flag = 'stuck'")
    assert dict(dead.values) == {"south": 0, "vane": 200}
    hub = query(tmp_path, f"SELECT * FROM met_hub_10min {at}").iloc[0]
    assert hub["wind_speed_ms"] == pytest.approx(wind * (100 / 80) ** 0.2)
    assert [hub["shear_exponent"], hub["turbulence_intensity"]] == pytest.approx([0.2, 0.1])
    assert hub["air_density_kgm3"] == pytest.approx(1.2212, abs=1e-4)
    assert pd.isna(hub["wind_direction_deg"])
    assert query(tmp_path, "SELECT count(*) FROM met_10min").iloc[0, 0] == 4 * len(frame)

    period = utc("2021-01-31 23:50"), utc("2021-02-01 00:10")
    (given,) = read_masts(context_of(tmp_path), *period, None).values()
    assert given["wind_speed_ms"][1] == pytest.approx(wind)


@pytest.mark.parametrize("zone", ["America/Sao_Paulo", "Asia/Kathmandu"])
def test_day_by_day_equals_backfill_and_a_new_day_builds_only_its_month(tmp_path, zone):
    frame = records()
    advance(mast_project(tmp_path / "whole", frame, timezone=zone))
    daily = mast_project(tmp_path / "daily", frame[:200], timezone=zone)
    advance(daily)
    write_scada(daily, frame[200:720], "mast2.csv")
    advance(daily)
    assert masts_and_events.STEP.plan(context_of(daily)) == []
    write_scada(daily, frame[720:], "mast3.csv")
    advance(daily, "merge")
    assert [job.month for job in masts_and_events.STEP.plan(context_of(daily))] == ["2021-02"]
    advance(daily)
    for table in (MET_10MIN, MET_SENSORS, MET_HUB):
        pd.testing.assert_frame_equal(
            lake_table(daily, table), lake_table(tmp_path / "whole", table)
        )
    assert len(lake_table(daily, MET_SENSORS)) == len(SENSORS) * len(frame)


def test_an_earlier_as_of_drops_the_later_months(tmp_path):
    advance(mast_project(tmp_path, records()))
    advance(tmp_path, as_of="2021-01-30")
    assert lake_table(tmp_path, MET_10MIN)["ts"].nunique() == 144


def test_a_turbine_takes_its_wind_from_the_mast(tmp_path):
    scada = synthetic_scada(days=6, start="2021-01-29")
    frame = records().assign(north=scada["wind"][scada["turbine"] == "T2"].to_numpy())
    write_scada(tmp_path, scada)
    write_scada(tmp_path, frame, "mast.csv")
    sources = [default_plant(scada)["sources"][0] | {"path": "inbox/scada.csv"}]
    sources += [MAST | {"sensors": {"north": {"signal": "wind_speed", "height_m": 100}}}]
    turbines = {"T1": {"type": "A", "mast": "M'1"}, "T2": "A", "T3": "A"}
    run(project(tmp_path, *sources, turbine_types=TYPES, turbines=turbines), until="account-energy")
    used = query(tmp_path, "FROM scada_10min WHERE turbine_id = 'T1' ORDER BY ts")
    assert set(used["wind_source"]) == {"mast"}
    np.testing.assert_allclose(used["wind_used_ms"], frame["north"], rtol=1e-6)
