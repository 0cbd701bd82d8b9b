from datetime import date

import numpy as np
import pytest

import support
from support import forecast_plants as plants
from support import query, utc
from support.forecast_plants import CAPACITY_KW, only, run, stored
from windledger.schemas.tables.alerts import FORECAST_ALERTS
from windledger.schemas.tables.forecast import FORECAST_OUTCOMES


def test_scores_are_the_arithmetic_of_the_forecasts_and_the_measured_power(tmp_path):
    records = plants.scada()
    stopped = records["time"].between(utc("2021-02-11"), utc("2021-02-11 08:00"))
    records.loc[stopped & (records["turbine"] == "T1"), "power"] = -2.0
    folder = plants.make(
        tmp_path, records, products=only("day_ahead"), start="2021-02-10", model="spline_quantile"
    )
    support.run(folder, until="score-forecasts", as_of="2021-02-12 00:30")

    hourly = records.groupby("time")["power"].sum().resample("h").mean().clip(lower=0)
    rows = stored(folder).query("12 <= lead_h < 24 and valid_at < '2021-02-12 00:00Z'")
    measured, level = hourly[rows["valid_at"]].to_numpy(), rows["quantile"].to_numpy()

    def pinball_pct(column):
        error = measured - rows[column].to_numpy()
        return 100 * np.mean(error * (level - (error < 0))) / CAPACITY_KW

    error = 100 * (rows["mean_power_kw"].to_numpy() - measured) / CAPACITY_KW
    low, high = (rows["power_kw"].to_numpy()[level == q] for q in (0.1, 0.9))
    (score,) = query(folder, "SELECT * FROM forecast_scores WHERE lead_from_h = 12").itertuples()
    assert (score.lead_to_h, score.interval_count) == (24, len(rows) / 9)
    assert score.pinball_pct == pytest.approx(pinball_pct("power_kw"), abs=1e-5)
    assert score.nrmse_pct == pytest.approx(np.sqrt(np.mean(error**2)), abs=1e-5)
    assert score.bias_pct == pytest.approx(error.mean(), abs=1e-5)
    shown = query(folder, "FROM forecast_outcomes WHERE lead_h >= 12 AND lead_h < 24")
    shown = shown.sort_values(["issued_at", "valid_at"])
    for column, q in (("p10_kw", 0.1), ("p50_kw", 0.5), ("p90_kw", 0.9)):
        assert shown[column].to_numpy() == pytest.approx(rows["power_kw"].to_numpy()[level == q])
    inside = (low <= measured[::9]) & (measured[::9] <= high)
    assert score.coverage_80_pct == pytest.approx(100 * inside.mean())
    for name in ("climatology", "persistence", "power_curve"):
        expected = 100 * (1 - pinball_pct("power_kw") / pinball_pct(f"{name}_kw"))
        assert getattr(score, f"skill_{name}_pct") == pytest.approx(expected, abs=1e-4)


def test_intervals_are_scored_as_measurements_arrive_even_after_forecasting_is_turned_off(tmp_path):
    folder = plants.copy_of_plant(tmp_path, products=only("five_day"))
    run(folder, "2021-01-30")
    assert stored(folder, FORECAST_OUTCOMES).empty
    plants.configure(folder, enabled=False)
    for as_of, count in (
        ("2021-02-01 10:20", 2 * 48 + 20),
        ("2021-02-09", 240),
        ("2021-01-31", 48),
    ):
        run(folder, as_of)
        assert len(stored(folder, FORECAST_OUTCOMES)) == count


def test_a_weather_feed_that_goes_wrong_raises_alerts_from_then_on(tmp_path):
    settings = {"products": only("day_ahead", issue_times=["12:00"]), "start": "2021-01-29"}
    weather = plants.runs(length_h=60)
    wrong = weather["issued"] >= utc("2021-02-12")
    weather.loc[wrong, ["u", "v"]] = weather[["u", "v"]].to_numpy()[: wrong.sum()]
    run(folder := plants.make(tmp_path, weather=weather, **settings), "2021-02-25")
    alerts = stored(folder, FORECAST_ALERTS)
    assert alerts["kind"].tolist() == ["forecast_calibration", "forecast_skill"]
    assert alerts["raised_on"].between(date(2021, 2, 13), date(2021, 2, 24)).all()
    assert alerts["cleared_on"].isna().all()


def test_over_120_hours_of_runs_that_worsen_with_lead_the_intervals_widen_with_the_error(tmp_path):
    settings = {"model": "ensemble", "start": "2021-01-29", "products": only("five_day")}
    folder = plants.make(
        tmp_path, weather=plants.runs(growth_ms_per_day=0.8), retrain_every_days=56, **settings
    )
    run(folder, "2021-02-21 23:50")
    outcomes = stored(folder, FORECAST_OUTCOMES)
    days = outcomes.groupby(outcomes["lead_h"] // 24).mean(numeric_only=True)
    wide = stored(folder).pivot(
        index=["issued_at", "lead_h"], columns="quantile", values="power_kw"
    )
    width = (wide[0.9] - wide[0.1]).groupby(lambda key: key[1] // 24).mean()
    assert len(days) == 5
    assert days["pinball_kw"].iloc[-1] > 1.5 * days["pinball_kw"].iloc[0]
    assert width.iloc[-1] > 1.3 * width.iloc[0]
    assert (days["pinball_kw"] < days["climatology_pinball_kw"]).all()
    assert days["is_within_80"].between(0.65, 0.95).all()
