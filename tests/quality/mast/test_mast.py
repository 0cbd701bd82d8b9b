from dataclasses import replace

import numpy as np
import pytest

from windledger.quality.mast.flags import flag_sensors
from windledger.quality.mast.profile import hub_conditions
from windledger.quality.mast.series import FLAGS, MastSeries
from windledger.quality.mast.tables import height_rows

DAY, DAYS = 144, 8


def series(name, signal, height_m, value, std=np.nan, flag=0):
    value = np.atleast_1d(np.array(value, float))
    return MastSeries(
        name, signal, height_m, value, value * 0 + std, np.zeros(len(value), "i1") + flag
    )


def cup(height_m, value, std=np.nan, flag=0):
    return series(f"cup{height_m}", "wind_speed_ms", height_m, value, std, flag)


def mast(temperature=10.0):
    random = np.random.default_rng(1)

    def noisy(mean, spread):
        return mean + random.normal(0, spread, DAY * DAYS)

    wind = 8 + 2 * np.sin(np.arange(DAY * DAYS) / 30)
    sensors = [
        series(name, "wind_speed_ms", h, noisy(wind * (h / 80) ** 0.2, 0.1), noisy(1, 0.1))
        for name, h in (("north", 80), ("south", 80), ("low", 40))
    ]
    sensors += [
        series("vane", "wind_direction_deg", 78, noisy(200, 10), noisy(7, 1)),
        series("t", "temperature_c", 2, noisy(temperature, 0.2)),
        series("p", "pressure_hpa", 2, noisy(980, 0.5)),
        series("rh", "humidity_pct", 2, np.full(DAY * DAYS, 100)),
    ]
    return {sensor.name: sensor for sensor in sensors}


def hold(sensor, slots, value, std=0):
    sensor.value[slots], sensor.std[slots] = value, std


def flags(sensors, heated=()):
    edges = range(0, len(sensors["t"].value) + 1, DAY)
    return {
        s.name: np.array(FLAGS)[s.flag] for s in flag_sensors([*sensors.values()], edges, heated)
    }


def found(sensors, heated=()):
    return {name: set(flag) - {""} for name, flag in flags(sensors, heated).items() if any(flag)}


@pytest.mark.parametrize("temperature", [10, -10])
def test_a_healthy_mast_has_no_flag_even_in_freezing_fog(temperature):
    assert found(mast(temperature)) == {}


def test_a_warm_calm_stops_every_sensor_and_is_no_fault():
    sensors = mast()
    for name in ("north", "south", "low", "vane"):
        hold(sensors[name], slice(200, 240), 0.2)
    assert found(sensors) == {}


def test_a_cup_in_the_wake_of_the_tower_is_no_fault():
    sensors = mast()
    sensors["south"].value[200:300] *= 0.65
    assert found(sensors) == {}


@pytest.mark.parametrize(
    ("name", "value"),
    [("north", -9999), ("north", 65.535), ("vane", 999), ("t", -273), ("p", 700), ("rh", 140)],
)
def test_an_impossible_value_or_jump_is_out_of_range(name, value):
    sensors = mast()
    sensors[name].value[300] = value
    assert np.flatnonzero(flags(sensors)[name]).tolist() == [300]
    assert found(sensors) == {name: {"out_of_range"}}


@pytest.mark.parametrize(("name", "value"), [("south", 7.7), ("vane", 200), ("t", 9), ("p", 980)])
def test_a_sensor_that_repeats_itself_is_stuck(name, value):
    sensors = mast()
    hold(sensors[name], slice(200, None), value)
    assert set(flags(sensors)[name][4 * DAY :]) == {"stuck"}
    assert found(sensors) == {name: {"stuck"}}


def test_a_lone_cup_that_reads_nothing_for_a_day_is_stuck():
    sensors = {name: sensor for name, sensor in mast().items() if name in ("north", "t")}
    hold(sensors["north"], slice(200, None), 0)
    assert set(flags(sensors)["north"][2 * DAY :]) == {"stuck"}


@pytest.mark.parametrize("factor", [0.3, 2.5])
def test_a_cup_at_odds_with_the_others_is_a_mismatch(factor):
    sensors = mast()
    sensors["south"].value[200:260] *= factor
    assert np.flatnonzero(flags(sensors)["south"]).tolist() == list(range(200, 260))
    assert found(sensors) == {"south": {"mismatch"}}


def test_a_frozen_vane_marks_the_unheated_sensors_from_an_hour_before_to_an_hour_after():
    sensors = mast(temperature=-2)
    sensors["vane"].std[200:230] = 0.1
    assert found(sensors, heated=["north"]) == {
        name: {"icing"} for name in ("south", "low", "vane")
    }
    assert np.flatnonzero(flags(sensors)["low"]).tolist() == list(range(194, 236))


def test_ice_that_stops_every_cup_is_not_taken_for_a_calm():
    sensors = mast(temperature=-2)
    for name in ("north", "south", "low"):
        hold(sensors[name], slice(200, 500), 0.2)
    assert set(flags(sensors)["north"][200:500]) == {"icing"}


def test_a_dead_cup_does_not_mark_its_mast_as_iced_all_winter():
    sensors = mast(temperature=-5)
    hold(sensors["south"], slice(100, None), 0)
    result = flags(sensors)
    assert set(result["south"][4 * DAY :]) == {"stuck"}
    assert not any(result["north"][2 * DAY :])


def test_flags_of_a_day_do_not_depend_on_later_days():
    sensors = mast(temperature=-2)
    hold(sensors["vane"], slice(2 * DAY - 3, 2 * DAY + 40), 100)
    hold(sensors["rh"], slice(100, None), 60)
    early = {
        name: replace(s, value=s.value[: 2 * DAY], std=s.std[: 2 * DAY], flag=s.flag[: 2 * DAY])
        for name, s in sensors.items()
    }
    whole = flags(sensors)
    assert whole["vane"][2 * DAY] == "icing"
    for name, flag in flags(early).items():
        assert flag.tolist() == whole[name][: 2 * DAY].tolist()


def test_two_booms_give_their_mean_the_free_one_or_the_valid_one():
    booms = [cup(80, [10, 10, 0, 0], 1, [0, 0, 2, 2]), cup(80, [10.2, 7, 8, 1], 2, [0, 0, 0, 3])]
    ((_, _, row),) = height_rows(booms)
    assert row["wind_speed_ms"].tolist() == pytest.approx([10.1, 10, 8, 0])
    np.testing.assert_allclose(row["turbulence_intensity"], [1.5 / 10.1, 0.1, 0.25, np.nan])
    assert row["flags"].tolist() == [
        "",
        "",
        "other_wind_speed_stuck",
        "wind_speed_stuck,other_wind_speed_icing",
    ]


def test_two_vanes_are_averaged_as_vectors():
    ((_, _, row),) = height_rows([series("v", "wind_direction_deg", 78, d) for d in (350, 20)])
    assert row["wind_direction_deg"] == pytest.approx([5])


@pytest.mark.parametrize("hub_m", [30, 50, 80, 120])
def test_a_power_law_profile_is_recovered_at_any_height(hub_m):
    hub = hub_conditions([cup(h, 8 * (h / 80) ** 0.25) for h in (40, 60, 80)], hub_m)
    assert hub["shear_exponent"] == pytest.approx([0.25])
    assert hub["wind_speed_ms"] == pytest.approx([8 * (hub_m / 80) ** 0.25])


def test_a_flagged_cup_takes_no_part_in_the_profile():
    hub = hub_conditions([cup(20, 4), cup(40, 8), cup(80, 1, flag=3)], 80)
    assert hub["wind_speed_ms"] == pytest.approx([16])


def test_one_height_reaches_a_hub_near_it_but_not_a_far_one():
    assert hub_conditions([cup(80, 8)], 90)["wind_speed_ms"] == pytest.approx(
        [8 * (9 / 8) ** (1 / 7)]
    )
    assert np.isnan(hub_conditions([cup(10, 8)], 90)["wind_speed_ms"]).all()
    assert np.isnan(hub_conditions([cup(78, 8), cup(80, 8.2)], 80)["shear_exponent"]).all()


def test_standard_air_at_the_ground_is_standard_air_at_the_hub():
    ground = [series("t", "temperature_c", 0, 15), series("p", "pressure_hpa", 0, 1013.25)]
    hub = hub_conditions(ground, 100)
    assert hub["temperature_c"] == pytest.approx([14.35])
    assert hub["pressure_hpa"] == pytest.approx([1001.29], abs=0.03)  # the ISA table at 100 m
