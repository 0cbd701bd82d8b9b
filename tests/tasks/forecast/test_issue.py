import numpy as np
import pandas as pd
import pytest

import support
from support import forecast_plants as plants
from support import utc
from support.forecast_plants import CAPACITY_KW, medians, only, run, stored
from windledger.errors import UsageError
from windledger.flows.run import Runner, conclude_run, run_plant
from windledger.schemas.tables.forecast import ISSUED_FORECASTS
from windledger.tasks.forecast import aggregate, inputs, issue
from windledger.tasks.forecast.registry import due_issues

DAY_AHEAD = only("day_ahead")
NOON = "2021-02-10 12:00"


def issue_times(folder):
    return stored(folder).groupby("issued_at")["is_hindsight"].all().to_dict()


def test_first_run_issues_the_latest_of_both_products_and_a_second_changes_nothing(tmp_path):
    folder = plants.copy_of_plant(tmp_path, model="spline_quantile")
    assert run(folder, "2021-02-10 13:20").jobs["train-forecasters"] == 2
    rows = stored(folder)
    assert rows.groupby(["product", "issued_at"]).size().to_dict() == {
        ("day_ahead", utc(NOON)): 48 * 9,
        ("five_day", utc("2021-02-10")): 240 * 9,
    }
    # The run of 00 UTC is available at 05:00, after five_day is issued.
    assert rows.groupby("product")["weather_issued_at"].max().dt.day.tolist() == [10, 9]
    assert set(rows["basis"]) == {"latest_run"}
    assert not rows[["is_hindsight", "is_reanalysis"]].any(axis=None)
    assert rows["note"].isna().all()
    power = rows["power_kw"].to_numpy().reshape(-1, 9)
    assert (np.diff(power) >= 0).all()
    assert 0 <= power.min() < power.max() <= CAPACITY_KW
    assert run(folder, "2021-02-10 13:20").jobs == {}


def test_corrupting_everything_later_leaves_a_hindsight_forecast_as_it_was_live(tmp_path):
    settings = {"model": "ensemble", "products": only("day_ahead", issue_times=["00:00", "03:00"])}
    live = plants.copy_of_plant(tmp_path / "live", **settings)
    cut = utc("2021-01-29 03:00")
    run(live, cut)

    records, weather = plants.scada(), plants.runs()
    later, random = records["time"] >= cut, np.random.default_rng(0)
    records.loc[later, "power"] = random.uniform(0, 40, later.sum())
    records.loc[later, "wind"] = random.uniform(9, 20, later.sum())
    # The run of that midnight has started, but is not available until 05:00.
    weather.loc[weather["issued"] >= utc("2021-01-29"), ["u", "v"]] *= -1.7
    spoilt = plants.make(tmp_path / "spoilt", records, weather, **settings)
    run(spoilt, "2021-02-02", backfill=(cut.date(), cut.date()))

    hindsight = stored(spoilt).query("issued_at == @cut").reset_index(drop=True)
    assert hindsight.pop("is_hindsight").all()
    pd.testing.assert_frame_equal(hindsight, stored(live).drop(columns="is_hindsight"))


def test_day_by_day_runs_give_the_forecasts_and_models_of_one_late_run(tmp_path):
    settings = {"products": DAY_AHEAD, "start": "2021-01-24"}
    daily, once = (plants.copy_of_plant(tmp_path / name, **settings) for name in "ab")
    for moment in ("2021-01-24 07:00", "2021-01-25 00:00", "2021-01-26 12:00"):
        run(daily, moment)
    run(once, "2021-01-26 12:00")
    assert len(issue_times(once)) == 11
    pd.testing.assert_frame_equal(*(stored(f).drop(columns="is_hindsight") for f in (daily, once)))
    pd.testing.assert_frame_equal(plants.trainings(daily), plants.trainings(once))


def test_late_data_new_settings_and_an_earlier_as_of_rewrite_nothing(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAY_AHEAD)
    run(folder, NOON)
    before = stored(folder)
    plants.write_weather(
        folder, plants.runs().assign(u=lambda f: f["u"] * 0.5), "corrected.parquet"
    )
    plants.configure(folder, model="persistence", products=only("day_ahead", quantiles=[0.3, 0.7]))
    run(folder, NOON)
    support.run(folder, until="score-forecasts", as_of="2021-02-09 12:00")
    after = stored(folder)
    pd.testing.assert_frame_equal(after[after["issued_at"] == NOON].reset_index(drop=True), before)
    shown = support.query(folder, "SELECT DISTINCT issued_at, model, is_hindsight FROM forecasts")
    assert shown.to_numpy().tolist() == [[utc("2021-02-09 12:00"), "persistence", True]]


def test_after_a_pause_missed_forecasts_are_caught_up_as_hindsight(tmp_path):
    products = only("day_ahead", issue_times=["12:00"])
    folder = plants.copy_of_plant(tmp_path, products=products, catch_up_days=2)
    run(folder, NOON)
    run(folder, "2021-02-16 13:00")
    assert issue_times(folder) == {
        utc(NOON): False,
        utc("2021-02-15 12:00"): True,
        utc("2021-02-16 12:00"): False,
    }


def test_a_crash_before_the_csv_heals_and_the_csv_holds_the_forecast(tmp_path, monkeypatch):
    plant = {"id": "=1+1/..", "timezone": "Asia/Kolkata"}
    folder = plants.make(tmp_path, plant=plant, products=only("five_day"))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(issue, "_write_files", lambda *_: 1 / 0)
        run(folder, NOON)
    rows = stored(folder)
    assert run(folder, NOON).jobs["issue-forecasts"] == 1
    (path,) = (folder / "forecasts").glob("*/five_day/2021-02/20210209T1830Z.csv")
    table = pd.read_csv(path)
    assert table["q2.5_kw"].tolist() == rows.query("quantile == 0.025")["power_kw"].tolist()
    assert table["mean_power_kw"].tolist() == rows["mean_power_kw"][::9].tolist()
    assert table["valid_at_local"][0] == "2021-02-10T00:00:00+05:30"
    assert set(table["plant_id"]) == {"'=1+1/.."}
    pd.testing.assert_frame_equal(stored(folder), rows)


def test_failed_aggregation_issues_nothing_but_publishes_the_account_and_the_next_run_heals(
    tmp_path, monkeypatch
):
    settings = {"products": only("day_ahead", issue_times=["12:00"]), "catch_up_days": 0}
    hit, healthy = (plants.copy_of_plant(tmp_path / name, **settings) for name in "ab")
    for folder in (hit, healthy):
        run(folder, "2021-02-09 12:00")
    before = stored(hit)

    with monkeypatch.context() as patch:
        patch.setattr(aggregate, "aggregate_month", lambda *_: 1 / 0)
        context = support.context_of(hit, NOON)
        result = run_plant(context, Runner())
        assert conclude_run(context.project, [context], [result], Runner(), report=False).failed
    (problem,) = result.problems
    assert problem.startswith("The aggregate-forecast-inputs step failed: ZeroDivisionError")
    waiting = "train-forecasters, issue-forecasts, score-forecasts"
    assert f"These steps wait until aggregate-forecast-inputs succeeds: {waiting}." in result.notes
    pd.testing.assert_frame_equal(stored(hit), before)
    assert [path.name for path in (hit / "forecasts").rglob("*.csv")] == ["20210209T1200Z.csv"]
    last = support.query(hit, "SELECT max(ts) AS ts FROM scada_10min")["ts"][0]
    assert utc(NOON) - pd.Timedelta("10min") <= last <= utc(NOON)

    for folder in (hit, healthy):
        assert not run(folder, NOON).problems
    assert issue_times(hit) == {utc("2021-02-09 12:00"): False, utc(NOON): False}
    pd.testing.assert_frame_equal(stored(hit), stored(healthy))


def test_a_late_feed_falls_back_to_the_previous_run_and_then_to_climatology(tmp_path):
    weather = plants.runs(length_h=60).query("issued <= '2021-02-09 00:00Z'")
    result = run(folder := plants.make(tmp_path, weather=weather, products=DAY_AHEAD), NOON)
    rows = medians(folder)
    # The last run ends 60 hours after 9 February began, which is 24 hours after the issue.
    assert rows["basis"].tolist() == ["previous_run"] * 25 + ["climatology"] * 23
    assert "is late" in rows["note"].iloc[0]
    assert "23 of 48 intervals" in rows["note"].iloc[-1]
    assert (rows["power_kw"] == rows["climatology_kw"])[25:].all()
    assert rows["weather_issued_at"][25:].isna().all()
    assert any("climatology" in note for note in result.notes)


def test_a_run_with_frozen_wind_gives_way_to_the_previous_one(tmp_path):
    weather = plants.runs()
    weather.loc[weather["issued"] == utc("2021-02-10"), ["u", "v"]] = 9.0
    run(folder := plants.make(tmp_path, weather=weather, products=DAY_AHEAD), NOON)
    rows = medians(folder)
    assert rows["note"].str.contains("2021-02-10 00:00 UTC has faulty wind").all()
    assert set(rows["basis"]) == {"previous_run"}
    assert set(rows["weather_issued_at"]) == {utc("2021-02-09")}


@pytest.mark.parametrize("target", ["equivalent_turbine", "plant_sum"])
def test_planned_outages_lower_the_forecast_by_the_capacity_that_they_take(tmp_path, target):
    settings = {"products": DAY_AHEAD, "target": target}
    free = plants.copy_of_plant(tmp_path / "free", **settings)
    planned = plants.copy_of_plant(tmp_path / "planned", outages="outages.csv", **settings)
    (planned / "outages.csv").write_text(
        "turbine;start;end;announced_at\n"
        "T2;2021-02-11;2021-02-11;\n"
        ";2021-02-12 06:00;2021-02-12T10:30+01:00;2021-02-01\n"
        "T1;2021-02-10;2021-02-20;2021-02-10 12:01\n"
    )
    run(free, NOON), run(planned, NOON)
    share = np.array([1] * 12 + [2 / 3] * 24 + [1] * 6 + [0, 0, 0, 0.5, 1, 1])
    for column in ("power_kw", "mean_power_kw", "available_kw"):
        expected = share * medians(free)[column].to_numpy()
        assert medians(planned)[column].to_numpy() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("turbine,start,end\nT11,2021-02-11,2021-02-12", "line 2: unknown turbine 'T11'"),
        ("turbine,start,end\nT1,11/02/2021,2021-02-12", "Write it as 2025-06-01 08:00"),
        ("turbine,start,end\nT1,2021-02-13,2021-02-12", "is not after start"),
        ("turbine,start,end,limit\n", "Did you mean 'limit_kw'"),
        ("turbine,start,end,limit_kw\nT1,2021-02-11,2021-02-12,nan", "limit_kw is 'nan'"),
        ("", "line 1: the header needs"),
    ],
)
def test_a_wrong_outage_table_names_its_line(tmp_path, text, message):
    plants.configure(tmp_path, outages="outages.csv")
    (tmp_path / "outages.csv").write_text(text)
    with pytest.raises(UsageError, match=message):
        inputs.read_outages(support.context_of(tmp_path))


def test_nothing_is_issued_until_the_outage_table_can_be_read(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAY_AHEAD, outages="outages.csv")
    assert "cannot read outages.csv" in run(folder, NOON).problems[0]
    assert stored(folder).empty
    (folder / "outages.csv").write_text("turbine,start,end\n")
    assert not run(folder, NOON).problems
    assert issue_times(folder) == {utc(NOON): False}


def test_a_turbine_in_a_lasting_stop_is_left_out_until_it_produces(tmp_path):
    records = plants.scada()
    during = records["time"].between(utc("2021-02-06"), utc("2021-02-10 08:00"))
    records.loc[during & (records["turbine"] == "T3"), "power"] = -2.0
    run(folder := plants.make(tmp_path, records, products=DAY_AHEAD, start="2021-02-10"), NOON)
    issues = stored(folder).groupby("issued_at")[["available_kw", "note"]].first()
    assert issues["available_kw"].tolist() == [4000, 4000, 6000]
    assert "T3" in issues["note"].iloc[0]


def test_a_forecast_names_a_silent_turbine_and_says_when_it_was_written(tmp_path, monkeypatch):
    records = plants.scada().query("turbine != 'T2' or time < '2021-02-01 00:00Z'")
    monkeypatch.setenv("WINDLEDGER_NOW", "2021-02-10T12:07")
    run(folder := plants.make(tmp_path, records, products=DAY_AHEAD), NOON)
    lake = support.context_of(folder).lake
    (row,) = lake.read(ISSUED_FORECASTS).slice(0, 1).to_pylist()
    assert row["note"] == "Silent, and taken to run unless an outage is planned: T2."
    assert (row["available_kw"], row["written_at"]) == (CAPACITY_KW, utc("2021-02-10 12:07"))


def test_a_reanalysis_forecasts_only_by_its_setting_and_every_output_says_so(tmp_path):
    source = {"columns": {"valid_at": "valid", "u_100m": "u", "v_100m": "v"}}
    folder = plants.make(tmp_path, weather=plants.reanalysis(), source=source)
    silent = run(folder)
    assert not {
        "aggregate-forecast-inputs",
        "train-forecasters",
        "issue-forecasts",
        "score-forecasts",
    } & set(silent.jobs)
    assert not any("forecast" in note for note in silent.notes)

    plants.configure(folder, source | {"reanalysis_as_forecast": True})
    assert any("reanalysis" in note for note in support.run(folder, until="score-forecasts").notes)
    for table in ("forecasts", "forecast_models", "forecast_outcomes", "forecast_scores"):
        flags = support.query(folder, f"SELECT DISTINCT is_reanalysis FROM {table}")
        assert flags["is_reanalysis"].tolist() == [True]
    # The clock stops where the reanalysis still covers five days.
    assert set(stored(folder)["basis"]) == {"reanalysis"}
    assert stored(folder)["issued_at"].max() == utc("2021-02-25")
    for path in (folder / "forecasts").rglob("*.csv"):
        assert pd.read_csv(path)["note"].str.contains("reanalysis").all()


@pytest.mark.parametrize(
    ("wall", "as_of", "issued"),
    [
        ("2021-03-03 07:00", None, "2021-03-03 06:00"),
        ("2024-01-01", None, "2021-03-01 06:00"),
        ("2021-03-03 07:00", "2022-01-01", "2021-03-03 06:00"),
    ],
    ids=["live", "data ended long ago", "as_of in the future"],
)
def test_the_clock_is_the_wall_clock_unless_the_data_ended_long_ago(
    tmp_path, monkeypatch, wall, as_of, issued
):
    monkeypatch.setenv("WINDLEDGER_NOW", wall)
    context = support.context_of(plants.copy_of_plant(tmp_path), as_of)
    setup = inputs.read_setup(context)
    assert due_issues(context, setup, "day_ahead") == [utc(issued)]


def test_a_young_plant_says_when_its_first_forecast_comes(tmp_path):
    result = run(folder := plants.copy_of_plant(tmp_path), "2021-01-09")
    assert not result.problems
    assert any("forecast yet" in note and "2021-01-15" in note for note in result.notes)
    assert not support.context_of(folder).lake.partitions(ISSUED_FORECASTS)
