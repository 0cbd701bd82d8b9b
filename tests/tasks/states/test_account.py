from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from support import (
    COLUMNS,
    assert_same_tables,
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    true_power,
    write_config,
    write_project,
    write_scada,
)
from windledger.physics import air_density
from windledger.schemas.tables.monitoring import REFERENCE_RECORDS, SCADA_10MIN

REFERENCE = {"start": "2021-02-01", "end": "2021-03-10"}
LOSSES = "loss_stopped_kwh + loss_curtailed_kwh + loss_icing_kwh + loss_performance_kwh"


def on(frame, turbine, first, last=None):
    day = frame["time"].dt.tz_convert("Europe/Paris").dt.strftime("%m-%d")
    return frame["turbine"].isin(turbine.split()) & day.between(first, last or first)


def troubled():
    """Two months of three turbines, with another trouble on each of several days."""
    frame = synthetic_scada(65, start="2021-02-01").assign(status="1")
    windy = on(frame, "T1 T2 T3", "03-12", "03-22")
    random = np.random.default_rng(0)
    frame.loc[windy, "wind"] = np.repeat(random.normal(9, 1, windy.sum() // 3), 3).round(2)
    felt = frame.loc[windy, "wind"] + random.normal(0, 0.2, windy.sum())
    frame.loc[windy, "power"] = true_power(felt)
    frame.loc[frame["turbine"] == "T2", "wind"] *= 1.04
    frame["free"] = frame["power"]
    frame.loc[on(frame, "T1", "03-12"), "power"] = 0.0
    frame.loc[on(frame, "T1", "03-13"), "power"] = frame["power"].clip(upper=600)
    frame.loc[on(frame, "T2", "03-14"), ["wind", "power"]] = [np.nan, 0.0]
    frame.loc[on(frame, "T1 T2 T3", "03-15"), "wind"] = np.nan
    frame.loc[on(frame, "T1", "03-16"), "temperature"] = -273.0
    frame.loc[frame.index[on(frame, "T1", "03-17")][:3], "power"] = 99999.0
    frame.loc[on(frame, "T3", "03-18"), ["status", "power"]] = ["7", 0.0]
    frame.loc[on(frame, "T3", "03-19"), "temperature"] = 45 + frame["temperature"] / 10
    frame.loc[on(frame, "T2", "03-21"), ["wind", "power"]] = [0.0, 0.0]
    frame.loc[on(frame, "T1", "03-22"), ["status", "wind", "power"]] = ["9", np.nan, np.nan]
    return frame[~on(frame, "T3", "03-20")]


def configure(folder, frame, **keys):
    plant = plant_config(
        frame,
        timezone="Europe/Paris",
        reference=REFERENCE,
        tariff={"price_per_mwh": 50, "changes": {"2021-03-13": 80}},
        monitoring={"status": {"normal": [1], "curtailed": [7]}},
    )
    plant["sources"][0]["columns"]["status"] = "status"
    write_config(folder, plant | keys)


@pytest.fixture(scope="module")
def frame():
    return troubled()


@pytest.fixture(scope="module")
def plant(tmp_path_factory, frame):
    folder = tmp_path_factory.mktemp("troubled")
    write_scada(folder, frame, "scada.parquet")
    configure(folder, frame)
    run(folder, until="account-energy")
    return folder


def day_of(plant, turbine, day, table="deviation_daily"):
    sql = f"FROM {table} WHERE turbine_id = '{turbine}' AND day = '2021-{day}'"
    return query(plant, sql).iloc[0]


def records_of(plant, turbine, day):
    local = "(ts + INTERVAL 1 HOUR)::DATE"
    return query(
        plant, f"FROM scada_10min WHERE turbine_id = '{turbine}' AND {local} = '2021-{day}'"
    )


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ("deviation_daily", "turbine_id, day"),
        ("deviation_monthly", "turbine_id, month"),
        ("deviation_by_bin", "turbine_id, month, wind_bin_ms"),
        ("plant_daily", "day"),
        ("plant_monthly", "month"),
    ],
)
def test_energy_plus_losses_is_the_sum_of_the_records_expected_power(plant, table, key):
    # An unassessed record counts as measured, and belongs to no wind bin.
    sql = f"""
        WITH records AS (
            SELECT *,
                (ts + to_hours(if(ts < '2021-03-28 01:00Z', 1, 2)))::DATE AS day,
                date_trunc('month', day)::DATE AS month,
                if(power_kw IS NULL AND state = 'stopped', 0, power_kw) AS made_kw,
                if(made_kw < 9999, expected_power_kw, NULL) AS due_kw,
                if(due_kw IS NULL, NULL, floor(2 * wind_normalized_ms + 0.5) / 2) AS wind_bin_ms
            FROM scada_10min
        ), sums AS (
            SELECT {key}, sum(coalesce(due_kw, made_kw)) / 6 AS records_kwh
            FROM records WHERE made_kw < 9999 GROUP BY ALL HAVING count(due_kw) > 0
        )
        SELECT records_kwh, expected_energy_kwh, energy_kwh + {LOSSES} AS booked_kwh
        FROM {table} LEFT JOIN sums USING ({key})"""
    rows = query(plant, sql)
    assert rows["records_kwh"].notna().mean() > 0.9
    np.testing.assert_allclose(rows["booked_kwh"], rows["records_kwh"], atol=1e-6)
    np.testing.assert_allclose(rows["expected_energy_kwh"], rows["records_kwh"], atol=1e-6)


@pytest.mark.parametrize("table", ["deviation_daily", "deviation_monthly", "plant_monthly"])
def test_energy_is_all_that_was_measured_but_the_impossible(plant, frame, table):
    credible = frame.loc[frame["power"] < 9999, "power"].sum() / 6
    assert query(plant, f"SELECT sum(energy_kwh) FROM {table}").iloc[0, 0] == pytest.approx(
        credible
    )


def test_every_record_is_kept_as_measured(plant, frame):
    kept = query(
        plant,
        "SELECT power_kw, wind_speed_ms, temperature_c FROM scada_10min ORDER BY ts, turbine_id",
    )
    np.testing.assert_array_equal(kept, frame[["power", "wind", "temperature"]])


@pytest.mark.parametrize(
    ("turbine", "day", "cause", "price"),
    [
        ("T1", "03-12", "stopped", 50),
        ("T1", "03-13", "curtailed", 80),
        ("T2", "03-14", "stopped", 80),
        ("T3", "03-18", "curtailed", 80),
        ("T2", "03-21", "stopped", 80),
        ("T1", "03-22", "stopped", 80),
    ],
)
def test_each_loss_is_booked_to_its_cause_and_priced(plant, frame, turbine, day, cause, price):
    row, truth = day_of(plant, turbine, day), frame[on(frame, turbine, day)]
    lost_kwh = (truth["free"] - truth["power"].fillna(0)).sum() / 6
    assert row[f"loss_{cause}_kwh"] == pytest.approx(lost_kwh, rel=0.03)
    assert row[f"loss_{cause}_money"] == pytest.approx(row[f"loss_{cause}_kwh"] * price / 1000)
    available = 0 if cause == "stopped" else 100
    assert row["availability_time_pct"] == available


def test_substitute_wind_is_scaled_to_the_turbines_own_anemometer_and_says_so(plant):
    own, other = records_of(plant, "T2", "03-14"), records_of(plant, "T1", "03-14")
    assert set(own["wind_source"]) == {"neighbours"}
    np.testing.assert_allclose(own["wind_used_ms"], 1.04 * other["wind_speed_ms"], rtol=0.005)


def test_records_without_any_wind_have_energy_but_bias_no_loss_or_ratio(plant):
    row = day_of(plant, "T1", "03-15")
    assert row["energy_kwh"] == row["unassessed_energy_kwh"] > 0
    assert row[["expected_energy_kwh", "loss_performance_kwh", "deviation_pct"]].isna().all()
    month = query(plant, "FROM plant_monthly WHERE month = '2021-03-01'").iloc[0]
    ratio = "100 * (sum(coalesce(power_kw, 0)) / sum(expected_power_kw) - 1)"
    march = "ts >= '2021-02-28 23:00Z' AND ts < '2021-03-31 22:00Z'"
    assessed = "(deviation_kw IS NOT NULL OR state = 'stopped' AND expected_power_kw IS NOT NULL)"
    assert month["deviation_pct"] == pytest.approx(
        query(plant, f"SELECT {ratio} FROM scada_10min WHERE {march} AND {assessed}").iloc[0, 0]
    )
    assert abs(month["performance_deviation_pct"]) < 0.5


def test_the_plants_availability_is_a_ratio_of_sums(plant):
    row = query(plant, "FROM plant_daily WHERE day = '2021-03-12'").iloc[0]
    assert row["availability_time_pct"] == pytest.approx(200 / 3)
    possible = row["energy_kwh"] + row["loss_stopped_kwh"]
    assert row["availability_energy_pct"] == pytest.approx(100 * row["energy_kwh"] / possible)


@pytest.mark.parametrize(("turbine", "day"), [("T1", "03-16"), ("T3", "03-19")])
def test_a_wrong_thermometer_is_replaced_and_costs_no_record(plant, turbine, day):
    records = records_of(plant, turbine, day)
    assert set(records["density_source"]) == {"elevation/neighbours"}
    assert records["air_density_kgm3"].between(1.19, 1.24).all()
    assert (records["state"] == "normal").mean() > 0.98


def test_data_quality_counts_missing_days_and_the_short_day(plant):
    columns = ["expected_records", "received_records", "flagged_records", "coverage_pct"]
    found = [
        day_of(plant, turbine, day, "data_quality_daily")[columns].tolist()
        for turbine, day in (("T3", "03-20"), ("T1", "03-28"), ("T1", "03-17"))
    ]
    assert found == [[144, 0, 0, 0], [138, 138, 0, 100], [144, 144, 3, 100 * 141 / 144]]
    assert np.isnan(day_of(plant, "T3", "03-20")["energy_kwh"])


def test_day_by_day_equals_the_backfill_and_a_new_day_rebuilds_only_its_month(
    plant, frame, tmp_path
):
    configure(tmp_path, frame)
    cuts = ["2021-01-01", "2021-03-13 23:00", "2021-04-02 22:00", "2022-01-01"]
    for number, (start, end) in enumerate(pairwise(cuts)):
        part = frame[frame["time"].between(start, end, inclusive="left")]
        write_scada(tmp_path, part, f"{number}.parquet")
        jobs = run(tmp_path, until="account-energy").jobs
        sql = f"FROM scada_10min WHERE ts < '{end}' ORDER BY ALL"
        pd.testing.assert_frame_equal(query(tmp_path, sql), query(plant, sql))
    assert (jobs.get("select-reference-records"), jobs["account-energy"]) == (None, 1)
    assert_same_tables(plant, tmp_path)
    assert not run(tmp_path, until="account-energy").jobs


def test_a_restart_serves_from_its_day_and_leaves_earlier_months_alone(tmp_path):
    frame = synthetic_scada(75, ("T1",))
    frame.loc[frame["time"] >= "2021-02-10", "wind"] *= 1.05
    reference = {"end": "2021-01-31"}
    write_project(tmp_path, frame, reference=reference)
    run(tmp_path, until="account-energy")
    write_project(
        tmp_path,
        turbines={"T1": "A"},
        reference=reference | {"restarts": [{"turbine": "T1", "start": "2021-02-15"}]},
    )
    assert run(tmp_path, until="account-energy").jobs["account-energy"] == 2
    sql = """SELECT 100 * (sum(normal_energy_kwh) / sum(normal_expected_energy_kwh) - 1)
        FROM deviation_daily WHERE day >= '2021-02-10' GROUP BY fit_id ORDER BY min(day)"""
    before, after = query(tmp_path, sql).iloc[:, 0]
    assert before < -4
    assert abs(after) < 0.5
    served = context_of(tmp_path).lake.read(REFERENCE_RECORDS)["serves_from"].unique()
    assert served.to_pylist() == [date.min, date(2021, 2, 15)]


def test_density_comes_from_measured_pressure_then_weather_then_elevation(tmp_path):
    frame = synthetic_scada(3, ("T1",))
    frame["pressure"] = np.repeat([810.0, np.nan, 1013.0], 144)
    hours = pd.date_range("2021-01-01", periods=48, freq="h")
    weather = pd.DataFrame({"time": hours, "u": 3, "v": 4, "t": 15, "p": 800})
    weather.to_csv(tmp_path / "weather.csv", index=False)
    names = {"valid_at": "time", "u_100m": "u", "v_100m": "v", "temperature": "t", "pressure": "p"}
    sources = [
        {"kind": "scada", "path": "inbox/*", "columns": COLUMNS | {"pressure": "pressure"}},
        {"kind": "weather", "path": "weather.csv", "timezone": "UTC", "columns": names},
    ]
    write_project(tmp_path, frame, sources=sources, elevation_m=1920)
    run(tmp_path, until="account-energy")
    rows = query(tmp_path, "FROM scada_10min WHERE hour(ts) = 12 AND minute(ts) = 0 ORDER BY ts")
    assert rows["density_source"].tolist() == [
        f"{p}/turbine" for p in ("turbine", "weather", "elevation")
    ]
    # Air loses 0.95 % of its pressure in 80 m; the standard atmosphere has 795 hPa at 2000 m.
    expected = air_density(rows["temperature_c"].to_numpy(), np.array([810, 792.45, 795]))
    np.testing.assert_allclose(rows["air_density_kgm3"], expected, rtol=2e-4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame.head(2),
        lambda frame: frame.assign(power=0.0),
        lambda frame: frame.assign(wind=frame["wind"].where(frame["turbine"] == "T1")),
        lambda frame: frame[frame["turbine"] == "T1"].drop(columns=["temperature", "direction"]),
    ],
    ids=["two records", "never ran", "no anemometer", "wind and power of one turbine"],
)
def test_a_plant_with_next_to_nothing_still_gets_states_and_energy(tmp_path, spoil):
    frame = spoil(synthetic_scada(2))
    write_project(tmp_path, frame, timezone="Asia/Kathmandu", turbines=["T1", "T2", "T3", "T4"])
    run(tmp_path, until="account-energy")
    states = context_of(tmp_path).lake.read(SCADA_10MIN)["state"]
    assert (len(states), states.null_count) == (len(frame), 0)
    total = query(tmp_path, "SELECT sum(energy_kwh) FROM plant_daily").iloc[0, 0]
    assert total == pytest.approx(frame["power"].sum() / 6)


def test_a_reference_period_without_records_leaves_the_losses_unknown(tmp_path):
    write_project(tmp_path, synthetic_scada(2), reference={"start": "2019-01-01"})
    run(tmp_path, until="account-energy")
    days = query(tmp_path, "FROM deviation_daily")
    assert days["energy_kwh"].notna().all()
    assert days["loss_performance_kwh"].isna().all()


def test_a_fleet_that_is_mostly_held_back_still_gets_its_free_curve(tmp_path, shared_data):
    path = shared_data / "exports" / "us_73_turbines.csv"
    columns = {
        "timestamp": "TimeStamp10Min",
        "turbine": "WTG",
        "power": "RealPower",
        "wind_speed": "WindSpeed",
    }
    write_project(
        tmp_path,
        turbine_types={"A": {"rated_power_kw": 2820}},
        turbines=sorted(set(pd.read_csv(path)["WTG"])),
        sources=[{"kind": "scada", "path": str(path), "timezone": "UTC", "columns": columns}],
    )
    run(tmp_path, until="account-energy")
    # The free turbines reach rated power at 9 m/s.
    windy = query(tmp_path, "FROM scada_10min WHERE wind_speed_ms > 10")
    assert (windy["expected_power_kw"] > 0.9 * 2820).mean() > 0.99
    held = windy[windy["power_kw"].between(100, 0.85 * 2820)]
    assert (held["state"] == "curtailed").mean() > 0.9
    assert (held["state"] == "normal").mean() < 0.02


def test_a_turbine_on_a_masts_wind_falls_back_to_its_nacelle_and_events_give_causes(tmp_path):
    frame = synthetic_scada(12, ("T1",))
    mast = frame[["time"]].assign(speed=(frame["wind"] / 0.9).round(3))
    mast.drop(mast.index[-144:]).to_csv(tmp_path / "mast.csv", index=False)
    frame.loc[frame["time"].between("2021-01-05 06:00", "2021-01-05 08:50"), "power"] = 0.0
    (tmp_path / "log.csv").write_text(
        "from,to\n2021-01-05 06:00,2021-01-05 09:00\n", encoding="utf-8"
    )
    sources = [
        {"kind": "scada", "path": "inbox/*", "columns": COLUMNS},
        {"kind": "met", "mast": "M", "path": "mast.csv", "columns": {"timestamp": "time"}}
        | {"sensors": {"speed": {"signal": "wind_speed", "height_m": 80}}},
        {"kind": "events", "path": "log.csv", "timezone": "UTC", "whole_plant": True}
        | {"columns": {"start": "from", "end": "to"}, "default_category": "curtailed"},
    ]
    write_project(tmp_path, frame, sources=sources, turbines={"T1": {"type": "A", "mast": "M"}})
    run(tmp_path, until="account-energy")
    records = query(tmp_path, "FROM scada_10min ORDER BY ts")
    assert records["wind_source"].tolist() == ["mast"] * 11 * 144 + ["nacelle"] * 144
    np.testing.assert_allclose(records["wind_used_ms"], mast["speed"], rtol=2e-3, atol=1e-3)
    ordered = records[records["flags"].str.contains("event")]
    assert len(ordered) == 18
    assert set(ordered.loc[ordered["wind_used_ms"] > 5, "state"]) == {"curtailed"}
