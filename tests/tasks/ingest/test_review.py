"""What is not credible, from the file to the tables, the messages and the mended config."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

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
from support.operations import receiving
from windledger.cli import app
from windledger.schemas.tables.monitoring import REFERENCE_RECORDS
from windledger.tasks.exclusions import read_credible_weather

REFERENCE = {"start": "2021-01-01", "end": "2021-01-10"}
LOSSES = " + ".join(f"abs(loss_{name}_kwh)" for name in ("stopped", "curtailed", "performance"))


@pytest.fixture
def rows():
    return synthetic_scada(14, ("T1", "T2"))


def account(folder):
    return run(folder, until="account-energy")


def daily(folder):
    sql = f"SELECT day, turbine_id, coverage_pct, energy_kwh, {LOSSES} AS lost FROM deviation_daily"
    return query(folder, f"{sql} ORDER BY ALL")


def check(folder):
    done = CliRunner().invoke(app, ["check", "--config", str(folder / "windledger.yaml")])
    return done.exit_code, " ".join(done.output.split())


def test_wind_in_knots_fails_one_run_books_nothing_and_clears_with_the_advice(tmp_path, rows):
    late = rows["time"] >= "2021-01-11 14:30Z"
    write_project(tmp_path, rows[~late], reference=REFERENCE)
    assert not account(tmp_path).problems
    write_scada(tmp_path, rows[late].assign(wind=rows["wind"] * 3600 / 1852), "later.csv")
    advice = "changes: [{start: '2021-01-11 14:30', units: {wind_speed: knots}}]"
    status, said = check(tmp_path)
    assert status == 1 and advice in said

    (problem,) = account(tmp_path).problems
    assert advice in problem
    suspect = daily(tmp_path).query("day > '2021-01-11'")
    assert (suspect["coverage_pct"] == 0).all() and suspect["lost"].isna().all()
    withheld = late.sum()
    flagged = "SELECT count(wind_speed_ms) FROM scada_10min WHERE flags LIKE '%not_credible%'"
    assert query(tmp_path, flagged).iloc[0, 0] == withheld
    failed = query(tmp_path, "SELECT * FROM credibility_results WHERE NOT success")
    (result,) = failed.itertuples()
    assert result.expectation == "power_curve_unit_hours"
    assert result.max_value == 2 < result.observed_value < withheld / 12
    assert query(tmp_path, "SELECT cause FROM suspect_periods")["cause"].tolist() == ["knots"] * 2

    write_scada(tmp_path, rows[:2].assign(power=0.5), "correction.csv")
    again = run(tmp_path, until="review-credibility")
    assert not again.problems and any(advice in note for note in again.notes)

    plant = plant_config(rows, reference=REFERENCE)
    plant["sources"][0] |= yaml.safe_load(re.search("`(changes.*?)`", problem)[1])
    write_config(tmp_path, plant)
    assert not account(tmp_path).problems
    mended = daily(tmp_path).query("day >= '2021-01-11'")
    assert (mended["coverage_pct"] == 100).all()
    assert mended["lost"].sum() < 0.02 * mended["energy_kwh"].sum()
    assert query(tmp_path, "SELECT * FROM suspect_periods").empty


def test_a_proof_takes_back_the_days_since_the_change_as_a_backfill_would(tmp_path, rows):
    # The evening of the change is calm, and the proof comes in the next month.
    rows["time"] += pd.Timedelta(days=20)
    rows.loc[rows["time"] >= "2021-01-31 14:30Z", "wind"] *= 3600 / 1852
    late, reference = rows["time"] >= "2021-02-01 00:00Z", {"end": "2021-01-30"}
    write_project(tmp_path / "daily", rows[~late], reference=reference)
    assert not account(tmp_path / "daily").problems
    write_scada(tmp_path / "daily", rows[late], "later.csv")
    write_project(tmp_path / "whole", rows, reference=reference)
    assert account(tmp_path / "daily").problems == account(tmp_path / "whole").problems
    pd.testing.assert_frame_equal(days := daily(tmp_path / "daily"), daily(tmp_path / "whole"))
    coverage = days.loc[days["day"] == "2021-01-31", "coverage_pct"].tolist()
    assert coverage == pytest.approx([100 * 14.5 / 24] * 2, abs=0.1)


def test_a_historians_fill_is_no_energy_and_trains_no_reference(tmp_path, rows):
    filled = (rows["turbine"] == "T2") & rows["time"].dt.day.between(4, 6)
    for column, ends in {"power": (400, 1100), "wind": (6, 8)}.items():
        rows.loc[filled, column] = np.linspace(*ends, filled.sum()).round(2)
    write_project(tmp_path, rows, reference=REFERENCE)
    (problem,) = account(tmp_path).problems
    assert "From 2021-01-04 to 2021-01-07, the power and wind speed of T2 lie on a" in problem
    days = daily(tmp_path).query("turbine_id == 'T2' and '2021-01-04' <= day <= '2021-01-06'")
    assert (days["coverage_pct"] == 0).all() and days["energy_kwh"].isna().all()
    trained = context_of(tmp_path).lake.read(REFERENCE_RECORDS, turbines=["T2"]).to_pandas()
    assert set(trained["ts"].dt.day) == {1, 2, 3, 7, 8, 9, 10}


def test_a_counter_is_named_by_check_before_any_run_and_reaches_the_webhook(
    tmp_path, rows, monkeypatch
):
    rows["power"] = 900 + (rows["power"].clip(0) / 6000).groupby(rows["turbine"]).cumsum().round(2)
    write_project(tmp_path, rows)
    status, said = check(tmp_path)
    assert status == 1 and "`energy_counter`" in said and not (tmp_path / "lake").exists()
    write_config(tmp_path, plant_config(rows), notifications={"webhook_env": "HOOK"})
    with receiving() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        assert run(tmp_path).problems
        assert not run(tmp_path).problems
    assert any("energy counter" in body["message"] for body in receiver.accepted)
    assert not any("windledger.run." in str(body) for body in receiver.accepted)
    (alert,) = query(tmp_path, "SELECT * FROM alerts").itertuples()
    assert alert.kind == "suspect_data" and "energy counter" in alert.message


def test_a_second_source_that_is_two_hours_off_is_named(tmp_path, rows):
    def source(path, signal):
        columns = {key: COLUMNS[key] for key in ("timestamp", "turbine", signal)}
        return {"kind": "scada", "path": f"inbox/{path}", "columns": columns}

    sources = [source("scada.csv", "power"), source("wind.csv", "wind_speed")]
    write_project(tmp_path, rows, sources=sources)
    write_scada(tmp_path, rows.assign(time=rows["time"] + pd.Timedelta("2h")), "wind.csv")
    (problem,) = run(tmp_path, until="review-credibility").problems
    assert "wind speed of every turbine is stamped 2 h later than the power" in problem


def test_rows_of_several_tags_read_as_one_signal_are_quarantined(tmp_path, rows):
    long = rows.melt(["time", "turbine"], ["power", "wind", "temperature"], "tag", "reading")
    write_project(tmp_path, long.rename(columns={"reading": "power"}))
    (problem,) = run(tmp_path, until="merge").problems
    assert "quarantined: 67 % of its records repeat" in problem and "`tags`" in problem


def test_a_mast_is_flagged_and_forecast_runs_are_withheld_from_their_change_on(tmp_path, rows):
    site, change = (
        rows[rows["turbine"] == "T1"].set_index("time"),
        pd.Timestamp("2021-01-08", tz="UTC"),
    )

    def factor(times):
        return np.where(times >= change, 3.6, 1)

    mast = pd.DataFrame({"time": site.index, "cup": site["wind"] * factor(site.index)})
    issues = pd.date_range(site.index[0], periods=24, freq="12h")
    runs = pd.concat(
        pd.DataFrame({"issued_at": at, "valid_at": pd.date_range(at, periods=36, freq="h")})
        for at in issues
    )
    runs["wind_speed_100m"] = site["wind"][runs["valid_at"]].to_numpy() * factor(runs["issued_at"])
    runs["wind_direction_100m"] = site["direction"][runs["valid_at"]].to_numpy()
    sensors = {"cup": {"signal": "wind_speed", "height_m": 80}}
    sources = [
        plant_config(rows)["sources"][0] | {"path": "inbox/scada.csv"},
        {"kind": "met", "mast": "M1", "path": "inbox/mast.csv", "sensors": sensors}
        | {"columns": {"timestamp": "time"}},
        {"kind": "weather", "path": "inbox/runs.csv"},
    ]
    write_project(tmp_path, rows, sources=sources)
    write_scada(tmp_path, mast, "mast.csv")
    write_scada(tmp_path, runs, "runs.csv")
    problems = run(tmp_path, until="masts-and-events").problems
    assert ["seems to be in km/h" in problem for problem in problems] == [True, True]
    start = query(tmp_path, "SELECT max(started_at) FROM suspect_periods").iloc[0, 0]
    assert change <= start <= change + pd.Timedelta(days=1)
    flags = query(tmp_path, "SELECT DISTINCT flag FROM met_sensors_10min WHERE ts >= '2021-01-10'")
    assert flags["flag"].tolist() == ["not_credible"]
    weather = read_credible_weather(context_of(tmp_path), site.index[0], site.index[-1])
    assert weather["issued_at"].to_pandas().max() == issues[issues < start][-1]


def test_a_mast_that_is_a_turbines_only_anemometer_is_judged_by_its_power(tmp_path, rows):
    rows = rows[rows["turbine"] == "T1"]
    knots = np.where(rows["time"] >= "2021-01-08 00:00Z", 3600 / 1852, 1)
    sensors = {name: {"signal": "wind_speed", "height_m": name} for name in ("60", "80")}
    mast = {"kind": "met", "mast": "M1", "path": "inbox/mast.csv", "sensors": sensors}
    (scada,) = plant_config(power := rows[["time", "turbine", "power"]])["sources"]
    sources = [scada | {"path": "inbox/scada.csv"}, mast | {"columns": {"timestamp": "time"}}]
    write_project(tmp_path, power, sources=sources, turbines={"T1": {"type": "A", "mast": "M1"}})
    cups = {"60": 0.95 * rows["wind"] * knots, "80": rows["wind"] * knots}
    write_scada(tmp_path, rows[["time"]].assign(**cups), "mast.csv")
    (problem,) = run(tmp_path, until="review-credibility").problems
    assert "Since 2021-01-08, the wind speed of mast M1 (60 and 80) seems to be in knots" in problem
