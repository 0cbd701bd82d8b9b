"""The default forecaster and its stages."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from benchmarks import forecast_gefcom
from benchmarks.forecast_synthetic import by_lead_day, make_farm
from windledger import forecast
from windledger.forecast import ensemble
from windledger.forecast.distribution import LEVELS, at_levels, histogram_quantiles, mean_of
from windledger.forecast.inputs import DAY, History, read_weather
from windledger.forecast.learners.calibration import Calibration
from windledger.forecast.learners.folds import assign_folds
from windledger.forecast.learners.forest import Forest
from windledger.forecast.learners.nowcast import Nowcast
from windledger.timegrid import HOUR_S

pytestmark = pytest.mark.xdist_group("ensemble")

FARM = make_farm(days=220, horizon_h=120, every_h=48, step_minutes=30)
PAST, COMING = FARM.before(100), FARM.runs_from(100)
BOUNDS = np.array([0.1, 0.9])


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


def test_overlapping_runs_share_a_fold_and_a_fold_holds_whole_weeks():
    hours = np.arange(24 * 7 * 20)
    first, second = assign_folds(np.tile(hours, 2) * HOUR_S).reshape(2, -1)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first, hours // (24 * 7) % 5)


def test_the_forest_finds_quantiles_that_depend_on_the_input():
    rng = np.random.default_rng(0)
    x = rng.random((6000, 1), dtype=np.float32)
    forest = Forest.grow(x, x[:, 0] * rng.random(6000), n_trees=20, leaf_size=40, rng=rng)
    grid = histogram_quantiles(forest.histograms(np.array([[0.2], [0.8]], dtype=np.float32)))
    np.testing.assert_allclose(at_levels(grid, BOUNDS), np.outer([0.2, 0.8], BOUNDS), atol=0.03)
    np.testing.assert_allclose(mean_of(grid), [0.1, 0.4], atol=0.02)


def normal_grid(rows):
    return np.tile(norm.ppf(LEVELS, 0.5, 0.1), (rows, 1))


def test_calibration_widens_the_lead_whose_errors_were_large():
    rng = np.random.default_rng(0)
    lead_h, valid = np.tile([3.0, 100.0], 30_000), np.arange(60_000) * HOUR_S
    y = rng.normal(0.5, np.where(lead_h > 50, 0.15, 0.07))
    calibration = Calibration.learn(normal_grid(60_000), y, valid, lead_h, 1e6, rng)
    bounds = at_levels(calibration(normal_grid(2), lead_h[:2]), BOUNDS)
    np.testing.assert_allclose(bounds, norm.ppf(BOUNDS, 0.5, [[0.07], [0.15]]), atol=0.015)


def test_calibration_follows_recent_errors_and_forgets_old_ones():
    rng, valid, lead_h = np.random.default_rng(0), np.arange(24_000) * HOUR_S, np.zeros(24_000)
    y = rng.normal(np.where(valid > 500 * DAY, 0.55, 0.45), 0.1)
    calibration = Calibration.learn(normal_grid(24_000), y, valid, lead_h, 120, rng)
    assert 0.52 < mean_of(calibration(normal_grid(1), lead_h[:1]))[0] < 0.55


def test_the_nowcast_is_the_conditional_distribution_of_an_autoregression():
    runs = read_weather(make_farm(days=900, horizon_h=24).weather)[0]
    shocks = np.random.default_rng(0).normal(0, 0.1 * np.sqrt(1 - 0.8**2), len(runs))
    power = 0.5 + lfilter([1], [1, -0.8], shocks)
    nowcast = Nowcast.learn(runs, normal_grid(len(runs)), power, History(runs.valid, power))
    first = runs.rows(runs.run == 0)
    grid = nowcast(first, normal_grid(24), History(first.issued[:1] - HOUR_S, np.array([0.65])))
    kept = 0.8 ** np.arange(2, 26)[:, None]
    expected = norm.ppf(BOUNDS, 0.5 + 0.15 * kept, 0.1 * np.sqrt(1 - kept**2))
    np.testing.assert_allclose(at_levels(grid, BOUNDS), expected, atol=0.012)


@pytest.mark.usefixtures("shared_data")
def test_the_contest_protocol_reproduces_the_official_climatology():
    losses = []
    for zone in forecast_gefcom.ZONES:
        trial = forecast_gefcom.Trial("climatology", "month", 4, zone)
        weather, power, coming, measured = forecast_gefcom.split(trial)
        assert weather["valid_at"].max() == power.index.max() == pd.Timestamp("2013-01-01T00:00Z")
        model = forecast.make("climatology", [*forecast_gefcom.CONTEST_QUANTILES, 0.025, 0.975])
        predicted = model.fit(weather, power).predict(coming)
        losses.append(forecast_gefcom.judge(predicted, measured)["pinball"])
    assert np.mean(losses) == pytest.approx(0.07536, abs=5e-5)
