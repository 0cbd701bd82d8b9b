"""The default forecaster."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import forecast_gefcom
from benchmarks.forecast_synthetic import by_lead_day, make_farm
from windledger import forecast
from windledger.forecast import ensemble

pytestmark = pytest.mark.xdist_group("ensemble")

FARM = make_farm(days=220, horizon_h=120, every_h=48, step_minutes=30)
PAST, COMING = FARM.before(100), FARM.runs_from(100)


@pytest.fixture(scope="module")
def model():
    return forecast.make("ensemble").fit(*PAST)


@pytest.fixture(scope="module")
def scores(model):
    return by_lead_day(FARM, model.predict(COMING))


def test_intervals_widen_over_five_days_and_keep_their_coverage(scores):
    # Runs are two days apart, so days 1, 3 and 5 cover the same weather.
    assert scores["width_80"][[1, 3, 5]].is_monotonic_increasing
    assert scores["width_80"][5] > 1.3 * scores["width_80"][1]
    assert scores["cover_80"].between(0.73, 0.9).all()
    assert scores["cover_95"].between(0.92, 0.99).all()


def test_it_beats_the_power_curve(scores):
    baseline = by_lead_day(FARM, forecast.make("power_curve").fit(*PAST).predict(COMING))
    assert scores["pinball"].mean() < baseline["pinball"].mean()


@pytest.mark.parametrize("name", ["u_100m_ms", "v_10m_ms", "temperature_2m_c"])
def test_an_input_stepped_by_ten_deviations_costs_under_a_tenth(model, name):
    healthy = COMING[: 240 * 15]
    stepped = healthy.assign(**{name: healthy[name] + 10 * PAST.weather[name].std()})
    before, after = (by_lead_day(FARM, model.predict(w))["pinball"] for w in (healthy, stepped))
    assert after.mean() < 1.1 * before.mean()


def test_recent_power_improves_the_first_hours_and_leaves_the_last_days(model):
    blind, told = model.predict(COMING), model.predict(COMING, FARM.power)
    first = np.arange(len(blind)) % 240 < 4
    before, after = (by_lead_day(FARM, p[first])["pinball"][1] for p in (blind, told))
    assert after < 0.95 * before
    np.testing.assert_allclose(told[120:240], blind[120:240])


def test_ten_metre_wind_with_gaps_and_more_rows_than_it_affords(monkeypatch):
    monkeypatch.setattr(ensemble, "_MOST_ROWS", 2500)
    farm, rng = make_farm(days=70, every_h=6, seed=2), np.random.default_rng(0)
    weather = farm.weather[["issued_at", "valid_at", "u_10m_ms", "v_10m_ms"]]
    weather = weather.assign(u_10m_ms=weather["u_10m_ms"].mask(rng.random(len(weather)) < 0.1))
    farm = farm._replace(weather=weather.sample(frac=0.9, random_state=0))
    past = farm.before(50)
    power = past.power[past.power.index.day % 7 > 1]
    losses = [
        by_lead_day(farm, forecast.make(name).fit(past.weather, power).predict(farm.runs_from(50)))
        for name in ("ensemble", "climatology")
    ]
    assert losses[0]["pinball"].mean() < 0.5 * losses[1]["pinball"].mean()


@pytest.mark.usefixtures("shared_data")
def test_the_contest_protocol_reproduces_the_official_climatology():
    losses = []
    for zone in forecast_gefcom.ZONES:
        case = forecast_gefcom.ContestCase("climatology", "month", 4, zone)
        weather, power, coming, measured = forecast_gefcom.split(case)
        assert weather["valid_at"].max() == power.index.max() == pd.Timestamp("2013-01-01T00:00Z")
        model = forecast.make("climatology", [*forecast_gefcom.CONTEST_QUANTILES, 0.025, 0.975])
        predicted = model.fit(weather, power).predict(coming)
        losses.append(forecast_gefcom.judge(predicted, measured)["pinball"])
    assert np.mean(losses) == pytest.approx(0.07536, abs=5e-5)
