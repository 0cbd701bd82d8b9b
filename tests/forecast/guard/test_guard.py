"""Faulty weather inputs are found and survived; storms and seasons are left alone."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast_synthetic import by_lead_day, make_farm
from windledger import forecast

FARM = make_farm(days=150, seed=1)
PAST, COMING = FARM.before(120), FARM.runs_from(120)
HUB, LOW = ["u_100m_ms", "v_100m_ms"], ["u_10m_ms", "v_10m_ms"]
RUN = COMING[:48]


@pytest.fixture(scope="module")
def model():
    return forecast.make("power_curve").fit(*PAST)


@pytest.fixture(scope="module")
def one_height():
    return forecast.make("power_curve").fit(PAST.weather.drop(columns=LOW), PAST.power)


def loss(model, weather):
    return by_lead_day(FARM, model.predict(weather))["pinball"].mean()


def changed(weather, columns, change):
    return weather.assign(**{name: change(weather[name]) for name in columns})


def step(column):
    return column + 10 * PAST.weather[column.name].std()


def test_healthy_weather_has_no_findings(model, one_height):
    assert model.screen(COMING) == one_height.screen(COMING) == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (step, "jumped"),
        (lambda column: column.where(column.index % 48 < 20, step(column)), "jumped"),
        (lambda column: column * 3.6, "changed unit"),
        (lambda column: column.iloc[0], "froze"),
        (lambda column: 9999.0, "froze"),
        (lambda column: np.nan, "vanished"),
    ],
    ids=["step", "step inside a run", "km/h", "frozen", "sentinel", "empty"],
)
def test_a_faulty_hub_wind_is_named_and_rebuilt_from_another_height(model, change, words):
    faulty = changed(COMING, ["u_100m_ms"], change)
    assert any(s.startswith("u_100m_ms at site") and words in s for s in model.screen(faulty))
    assert loss(model, faulty) < 1.1 * loss(model, COMING)


def test_a_dropped_column_is_reported(model):
    assert model.screen(RUN.drop(columns="u_10m_ms")) == ["u_10m_ms at site vanished."]


def test_kelvin_is_reported(model):
    kelvin = changed(RUN, ["temperature_2m_c"], lambda celsius: celsius + 273.15)
    assert model.screen(kelvin) == ["temperature_2m_c at site jumped or changed unit."]


def test_a_step_in_the_only_wind_is_measured_and_undone(one_height):
    faulty = changed(COMING, ["u_100m_ms"], lambda u: u.where(u.index < u.index[20], step(u)))
    # The step of 43 m/s is known to within an hour's natural change, about 1 m/s.
    assert loss(one_height, faulty) < 1.3 * loss(one_height, COMING)
    assert loss(one_height, faulty) < 0.5 * loss(one_height, COMING.assign(u_100m_ms=np.nan))


def test_a_faulty_run_is_repaired_without_later_runs(one_height):
    faulty = changed(COMING, ["u_100m_ms"], step)
    assert one_height.predict(faulty[:96]).equals(one_height.predict(faulty)[:96])


def test_a_lone_wild_value_is_bridged(one_height):
    spiked = changed(RUN, ["v_100m_ms"], lambda v: v.mask(v.index == v.index[9], 9999.0))
    assert one_height.screen(spiked) == [
        "v_100m_ms at site jumped or changed unit in 1 of 48 steps."
    ]
    assert (one_height.predict(spiked) - one_height.predict(RUN)).abs().max().max() < 0.15


def test_three_hourly_values_are_interpolated_without_a_finding(one_height):
    sparse = changed(RUN, HUB, lambda column: column.where(column.index % 3 == 0))
    filled = changed(sparse, HUB, pd.Series.interpolate)
    assert one_height.screen(sparse) == []
    pd.testing.assert_frame_equal(one_height.predict(sparse), one_height.predict(filled))


@pytest.mark.parametrize("change", [lambda x: np.nan, lambda x: 0.0, lambda x: 5 * x])
def test_with_no_usable_wind_the_forecast_is_climatology(model, change):
    faulty = changed(RUN, HUB + LOW, change)
    assert model.screen(faulty)[-1] == "No usable wind remains, so the forecast is climatology."
    expected = PAST.power.quantile(list(model.quantiles))
    np.testing.assert_allclose(model.predict(faulty), np.tile(expected, (48, 1)))


def test_a_frozen_speed_is_found_although_its_direction_turns(one_height):
    polar = RUN.drop(columns=HUB).assign(speed_100m_ms=8.0, direction_100m_deg=np.arange(48) * 3)
    assert "u_100m_ms at site froze." in one_height.screen(polar)


def test_another_point_stands_in_for_the_site():
    def with_neighbour(weather):
        return pd.concat([weather, changed(weather, HUB, lambda x: 1.1 * x).assign(point="east")])

    model = forecast.make("power_curve").fit(with_neighbour(PAST.weather), PAST.power)
    both = with_neighbour(COMING)
    assert loss(model, both[both["point"] == "east"]) < 1.02 * loss(model, both)


def test_a_storm_is_not_a_fault(model, one_height):
    surge = 28 * np.exp(-(((np.arange(48) - 24) / 10) ** 2))
    storm = RUN.assign(u_100m_ms=RUN["u_100m_ms"] + surge, u_10m_ms=RUN["u_10m_ms"] + 0.7 * surge)
    assert model.screen(storm) == one_height.screen(storm) == []
    assert model.predict(storm)[0.5].iloc[24] > 0.9


def test_a_cold_windy_season_is_not_a_fault(model):
    winter = changed(COMING, HUB + LOW, lambda x: 1.5 * x)
    assert model.screen(changed(winter, ["temperature_2m_c"], lambda t: t - 25)) == []


def test_a_dry_period_is_not_a_frozen_input():
    rain = np.random.default_rng(0).exponential(size=len(PAST.weather)).round(1)
    model = forecast.make("power_curve").fit(PAST.weather.assign(rain_mm=rain), PAST.power)
    assert model.screen(COMING.assign(rain_mm=0.0)) == []


def test_calms_that_the_source_gives_as_zero_are_not_frozen_inputs():
    def with_calms(weather):
        calm = np.hypot(weather["u_100m_ms"], weather["v_100m_ms"]) < 1.5
        return changed(weather, HUB + LOW, lambda x: x.mask(calm, 0.0))

    model = forecast.make("power_curve").fit(with_calms(PAST.weather), PAST.power)
    long_calm = changed(RUN, HUB + LOW, lambda x: x.mask(np.arange(48) < 10, 0.0))
    assert model.screen(long_calm) == []
    assert model.screen(changed(RUN, HUB + LOW, lambda x: 0.0))


def test_a_fault_in_training_neither_teaches_the_model_nor_blinds_the_guard(model):
    spoiled = changed(PAST.weather, ["u_100m_ms"], lambda u: u.where(u.index < 4600, step(u)))
    retrained = forecast.make("power_curve").fit(spoiled, PAST.power)
    assert loss(retrained, COMING) < 1.03 * loss(model, COMING)
    assert retrained.screen(changed(RUN, ["u_100m_ms"], step))


@pytest.mark.parametrize("first_day", [0, 150, 200])
def test_a_month_of_real_weather_finds_no_fault_in_two_years(shared_data, first_day):
    era5 = pd.read_csv(shared_data / "la_haute_borne" / "era5.csv.gz", parse_dates=["datetime"])
    weather = pd.DataFrame(
        {
            "issued_at": era5["datetime"].dt.floor("2D"),
            "valid_at": era5["datetime"],
            "u_100m_ms": era5["u_100"],
            "v_100m_ms": era5["v_100"],
            "temperature_2m_c": era5["t_2m"] - 273.15,
            "pressure_surface_hpa": era5["surf_pres"] / 100,
        }
    )
    month = weather[24 * first_day : 24 * (first_day + 30)]
    model = forecast.make("power_curve").fit(month, pd.Series(0.5, month["valid_at"]))
    assert model.screen(weather) == []
