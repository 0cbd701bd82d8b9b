import pandas as pd
import pytest
import yaml

import support
from support import forecast_plants as plants
from support import utc
from support.forecast_plants import medians, only, run, trainings
from windledger import forecast
from windledger.forecast.operation.training import TrainingSet

DAILY = only("day_ahead", issue_times=["12:00"])


def test_a_model_is_kept_until_the_next_training_day_and_then_judged_on_unseen_days(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAILY, catch_up_days=0)
    run(folder, "2021-01-30")
    assert "train-forecasters" not in run(folder, "2021-02-07 13:00").jobs
    run(folder, "2021-02-08 13:00")
    first, second = trainings(folder).itertuples()
    assert (first.status, first.trained_until) == ("promoted", utc("2021-01-29"))
    # 10 days are new, so the last 5 are held out.
    assert (second.serves_from, second.trained_until) == (utc("2021-02-08"), utc("2021-02-03"))
    assert second.rival_id == first.model_id
    assert (second.status == "promoted") == (second.pinball_pct <= second.rival_pinball_pct)
    assert forecast.load(first.forecaster).name == "power_curve"


@pytest.mark.parametrize(
    ("spoilt_from", "spoilt_until", "status"),
    [("2021-01-29", "2021-02-14", "rejected"), ("2021-01-01", "2021-01-29", "promoted")],
)
def test_only_the_better_model_serves(tmp_path, spoilt_from, spoilt_until, status):
    weather = plants.runs(length_h=60)
    spoilt = weather["valid"].between(utc(spoilt_from), utc(spoilt_until))
    weather.loc[spoilt, ["u", "v"]] = weather.loc[spoilt, ["u", "v"]].to_numpy()[::-1]
    settings = {
        "products": DAILY,
        "catch_up_days": 0,
        "training_days": 30,
        "retrain_every_days": 56,
    }
    folder = plants.make(tmp_path, weather=weather, **settings)
    run(folder, "2021-01-30")
    result = run(folder, "2021-02-26 13:00")
    old, new = trainings(folder).itertuples()
    assert new.status == status
    assert f"{new.pinball_pct:.2f} %" in new.reason
    assert medians(folder)["model_id"].iloc[-1] == (new if status == "promoted" else old).model_id
    assert any("Kept the model" in note for note in result.notes) == (status == "rejected")


def test_refit_trains_now_once_and_leaves_the_issued_forecast_alone(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAILY)
    run(folder, "2021-02-10 13:00")
    issued = plants.stored(folder)
    assert run(folder, "2021-02-10 13:00", refit=True).jobs == {"train-forecasters": 1}
    assert run(folder, "2021-02-10 13:00", refit=True).jobs == {}
    assert trainings(folder)["serves_from"].tolist() == [utc("2021-02-08"), utc("2021-02-10 13:00")]
    pd.testing.assert_frame_equal(plants.stored(folder), issued)


def test_history_that_arrives_late_is_learned_without_waiting_for_the_calendar(tmp_path):
    early = plants.scada()["time"] < utc("2021-02-01")
    folder = plants.make(tmp_path, plants.scada()[~early], products=DAILY)
    run(folder, "2021-02-23 13:00")
    support.write_scada(folder, plants.scada()[early], "january.parquet")
    run(folder, "2021-02-23 13:00")
    assert trainings(folder)["trained_from"].tolist() == [utc("2021-02-01"), utc("2021-01-01")]
    assert set(trainings(folder)["status"]) == {"promoted"}


def test_a_failed_training_is_explained_and_retried_when_weather_arrives(tmp_path):
    weather = plants.runs(length_h=60)
    few = weather["issued"].isin([utc("2021-01-01"), utc("2021-02-10")])
    folder = plants.make(tmp_path, weather=weather[few], products=DAILY)
    result = run(folder, "2021-02-10 13:00")
    assert not result.problems
    assert any("only 2.0 days have both" in note for note in result.notes)
    assert run(folder, "2021-02-10 13:00").jobs == {}
    plants.write_weather(folder, weather[~few], "rest.parquet")
    run(folder, "2021-02-10 13:00")
    assert trainings(folder)["status"].tolist() == ["promoted"]
    assert len(medians(folder)) == 48


def test_a_misspelt_option_is_a_problem_that_names_the_right_one(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAILY, options={"n_bin": 6})
    assert "Did you mean 'n_bins'" in run(folder, "2021-02-10 13:00").problems[0]
    assert trainings(folder).empty


@pytest.mark.parametrize("target", ["equivalent_turbine", "plant_sum"])
def test_stops_and_curtailment_in_training_are_not_learned_as_weather(tmp_path, target):
    records = plants.scada()
    stopped = records["time"].between(utc("2021-01-13"), utc("2021-01-21"))
    records.loc[stopped & (records["turbine"] != "T1"), "power"] = -2.0
    capped = records["time"].between(utc("2021-01-21"), utc("2021-01-29"))
    records.loc[capped, "power"] = records["power"].clip(upper=600 + records["power"] % 1)
    settings = {"products": only("five_day"), "target": target}
    hit = plants.make(tmp_path / "hit", records, **settings)
    clean = plants.copy_of_plant(tmp_path / "clean", **settings)
    run(hit, "2021-02-10"), run(clean, "2021-02-10")
    assert medians(hit)["mean_power_kw"].mean() == pytest.approx(
        medians(clean)["mean_power_kw"].mean(), rel=0.03
    )


def test_a_fit_that_breaks_is_a_problem_while_the_model_in_service_goes_on(tmp_path, monkeypatch):
    folder = plants.copy_of_plant(tmp_path, products=DAILY, catch_up_days=0)
    run(folder, "2021-02-07 13:00")
    monkeypatch.setattr(TrainingSet, "fit", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in run(folder, "2021-02-08 13:00").problems[0]
    assert trainings(folder)["status"].tolist() == ["promoted", "failed"]
    assert medians(folder).groupby("model_id")["issued_at"].nunique().tolist() == [2]


def test_a_second_source_is_an_extra_input_only_when_named(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=DAILY)
    config = yaml.safe_load((folder / "windledger.yaml").read_text())
    plant = config["plants"][0]
    plant["sources"].append(plant["sources"][1] | {"name": "icon", "path": "icon.parquet"})
    plants.runs(length_h=48).to_parquet(folder / "icon.parquet")
    for names in ([], ["weather", "icon"]):
        plant["forecast"]["weather"] = names
        support.write_config(folder, plant)
        run(folder, "2021-01-15 13:00")
    points = {
        row.weather_source: set(forecast.load(row.forecaster).guard_.layout.points)
        for row in trainings(folder).itertuples()
    }
    assert points == {"weather": {"site"}, "weather, icon": {"site", "icon/site"}}


def test_new_settings_that_cannot_be_fitted_fail_the_run_since_forecasts_stop(
    tmp_path, monkeypatch
):
    def refuse(*_):
        raise forecast.ForecastError("it needs observed wind.")

    run(folder := plants.copy_of_plant(tmp_path, products=DAILY), "2021-01-15 13:00")
    plants.configure(folder, products=DAILY, model="gp_ckde")
    monkeypatch.setattr(TrainingSet, "fit", refuse)
    (problem,) = run(folder, "2021-01-16 13:00").problems
    assert "no longer issued" in problem and "observed wind" in problem
