"""The forms that weather and power may take."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast_synthetic import make_farm
from windledger import forecast
from windledger.forecast.inputs import read_power, read_weather

WEATHER, POWER, _ = make_farm(days=12)
TIMES = ["issued_at", "valid_at"]


def predict(weather, power=POWER):
    return forecast.make("power_curve").fit(weather, power).predict(weather)


def test_direction_is_where_the_wind_comes_from():
    weather = WEATHER[TIMES][:2].assign(speed_80m_ms=5.0, direction_80m_deg=[270, 0])
    np.testing.assert_allclose(read_weather(weather)[0].site_wind, [[5, 0], [0, -5]], atol=1e-12)


def test_naive_timestamps_are_utc_and_stay_naive():
    naive = WEATHER.assign(**{name: WEATHER[name].dt.tz_localize(None) for name in TIMES})
    predicted = predict(naive, POWER.tz_convert("America/Sao_Paulo"))
    assert predicted.index.equals(pd.MultiIndex.from_frame(naive[TIMES]))
    np.testing.assert_array_equal(predicted, predict(WEATHER))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda w: w.astype({"issued_at": str, "valid_at": str}),
        lambda w: w.assign(valid_at=w["valid_at"].dt.tz_convert("Asia/Kolkata").dt.as_unit("ns")),
        lambda w: w.astype({"point": "category", "u_100m_ms": "Float64", "v_100m_ms": object}),
        lambda w: w.set_index(TIMES),
        lambda w: w.drop(columns="point").assign(source="gfs"),
        lambda w: pd.concat([w.assign(u_100m_ms=1.0), w]),
    ],
    ids=["text", "zoned", "dtypes", "indexed", "no point", "later repeat wins"],
)
def test_equivalent_frames_give_the_same_forecast(reshape):
    np.testing.assert_array_equal(predict(reshape(WEATHER)), predict(WEATHER))


def test_the_site_wind_is_the_height_nearest_to_a_hub():
    runs = read_weather(WEATHER.assign(u_250m_ms=1.0, v_250m_ms=1.0))[0]
    np.testing.assert_array_equal(runs.site_wind, WEATHER[["u_100m_ms", "v_100m_ms"]])


def test_a_shift_stays_inside_its_own_run():
    runs = read_weather(WEATHER[:96])[0]
    later = runs.shifted(np.arange(96.0), 1.5)
    assert list(later[[0, 46, 47, 48]]) == [1.5, 47, 47, 49.5]


def test_power_is_clipped_and_sentinels_are_dropped():
    power = pd.concat([pd.Series([-0.01, 1.02, -99.99, np.nan], POWER.index[:4]), POWER[4:]])
    history = read_power(power)
    assert list(history.values[:3]) == [0.0, 1.0, POWER.iloc[4]]


@pytest.mark.parametrize(
    ("weather", "power", "message"),
    [
        (WEATHER, POWER * 2000, "fraction of capacity"),
        (WEATHER, POWER.shift(freq="10min"), "must equal the valid_at"),
        (WEATHER, POWER[:10], "at least 24 hours"),
        (WEATHER, POWER.reset_index(drop=True), "give it timestamps"),
        (WEATHER, POWER.to_frame(), "pandas Series"),
        (WEATHER.drop(columns="issued_at"), POWER, "no column 'issued_at'"),
        (WEATHER.assign(valid_at="soon"), POWER, "must hold timestamps"),
        (WEATHER.assign(issued_at=pd.NaT), POWER, "missing timestamps"),
        (WEATHER.assign(point="farm"), POWER, "no wind at the point 'site'"),
        (WEATHER[:0], POWER, "no wind at the point 'site'"),
        (WEATHER.drop(columns=["u_100m_ms", "v_10m_ms"]), POWER, "no wind"),
        (WEATHER.assign(availability=100), POWER, "between 0 and 1"),
    ],
)
def test_unusable_input_is_explained(weather, power, message):
    with pytest.raises(forecast.ForecastError, match=message):
        predict(weather, power)
