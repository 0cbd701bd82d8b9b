"""Each published method against a peer or against arithmetic."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.preprocessing import SplineTransformer

from benchmarks.forecast_synthetic import make_farm, power_curve
from windledger import forecast
from windledger.forecast.mlp import select_inputs

HOURS = pd.date_range("2021-01-01", periods=6000, freq="h", tz="UTC")


def run(issued_at, hours):
    return pd.DataFrame({"issued_at": issued_at, "valid_at": HOURS[hours]})


def test_climatology_is_the_quantiles_of_past_power():
    power = pd.Series(np.linspace(0, 1, 101) ** 2, HOURS[:101])
    weather = run(HOURS[200], slice(200, 203))
    model = forecast.make("climatology", quantiles=[0.1, 0.5]).fit(weather, power)
    np.testing.assert_allclose(model.predict(weather), [[0.01, 0.25]] * 3)
    np.testing.assert_allclose(model.predict_mean(weather), 0.335)


def test_persistence_holds_the_last_value_and_widens_with_time():
    power = pd.Series(np.arange(100) / 200, HOURS[:100])
    weather = run(HOURS[100], slice(100, 103))
    model = forecast.make("persistence", quantiles=[0.1, 0.5, 0.9]).fit(weather, power)
    expected = 0.495 + np.outer([1, 2, 3], [-0.005, 0, 0.005])
    np.testing.assert_allclose(model.predict(weather), expected)
    recent = pd.Series([0.8, 0.1], HOURS[99:101])
    np.testing.assert_allclose(model.predict_mean(weather, recent), 0.8)
    stale = run(HOURS[200], slice(200, 203))
    np.testing.assert_allclose(model.predict(stale)[0.5], power.median())


def test_power_curve_recovers_the_curve():
    weather = make_farm(days=60, horizon_h=24).weather
    truth = power_curve(np.hypot(weather["u_100m_ms"], weather["v_100m_ms"])).to_numpy()
    model = forecast.make("power_curve").fit(weather, pd.Series(truth, weather["valid_at"]))
    assert np.abs(model.predict(weather)[0.5] - truth).mean() < 0.005


def test_spline_quantile_agrees_with_the_linear_programme():
    weather, power, _ = make_farm(days=30, horizon_h=24)
    power = power + np.random.default_rng(0).normal(0, 0.01, len(power))
    power = (0.2 + 0.6 * power)[weather["valid_at"]]
    wind = weather[["u_100m_ms", "v_100m_ms"]].to_numpy()
    splines = SplineTransformer(n_knots=9, knots="quantile", include_bias=False).fit_transform(wind)
    assert splines.shape[1] == 20
    for level in (0.1, 0.5, 0.975):
        exact = QuantileRegressor(quantile=level, alpha=0).fit(splines, power).predict(splines)
        model = forecast.make("spline_quantile", quantiles=[level]).fit(weather, power)
        np.testing.assert_allclose(model.predict(weather)[level], exact.clip(0, 1), atol=1e-4)


def test_gp_ckde_corrects_a_turned_wind_and_passes_its_error_through_the_curve():
    rng = np.random.default_rng(0)
    predicted = rng.normal(0, 5, (6000, 2))
    measured = 1.2 * predicted[:, ::-1] + rng.normal(0, 1, (6000, 2))
    weather = run(HOURS[0], slice(None)).assign(u_10m_ms=predicted[:, 0], v_10m_ms=predicted[:, 1])
    weather = weather.assign(observed_u_ms=measured[:, 0], observed_v_ms=measured[:, 1])
    model = forecast.make("gp_ckde", quantiles=[0.1, 0.5, 0.9])
    model.fit(weather, pd.Series(power_curve(np.hypot(*measured.T)), HOURS))
    speeds = np.hypot(*rng.normal([0, 1.2 * 7], 1, (100_000, 2)).T)
    np.testing.assert_allclose(
        model.predict(weather[:1].assign(u_10m_ms=7.0, v_10m_ms=0.0)).iloc[0],
        np.quantile(power_curve(speeds), [0.1, 0.5, 0.9]),
        atol=0.025,
    )


def test_gp_ckde_asks_for_measured_wind():
    weather, power, _ = make_farm(days=5)
    with pytest.raises(forecast.ForecastError, match="Pass observed_wind"):
        forecast.make("gp_ckde").fit(weather, power)


def test_pearson_selection_drops_weak_inputs_and_near_copies():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 5000))
    # Correlations with power: 0.14, -0.42, 0.69, 0.70 and none.
    power = a - 0.6 * b + 0.2 * c + 0.8 * d
    inputs = np.column_stack([c, b, a + 0.1 * c[::-1], a, np.ones(5000)])
    assert list(select_inputs(inputs, power)) == [3, 1]


@pytest.mark.parametrize("layers", [[25], [25, 25, 25]])
def test_mlp_learns_the_plants_sum_from_wind_and_availability(layers):
    weather = make_farm(days=40, horizon_h=24).weather
    weather["availability"] = np.random.default_rng(0).uniform(0.2, 1, len(weather))
    speed = np.hypot(weather["u_100m_ms"], weather["v_100m_ms"])
    truth = (weather["availability"] * power_curve(speed)).to_numpy()
    model = forecast.make("mlp", hidden_layers=layers)
    model.fit(weather, pd.Series(truth, weather["valid_at"]))
    assert "availability" in model.inputs_
    assert np.abs(model.predict_mean(weather) - truth).mean() < 0.015
