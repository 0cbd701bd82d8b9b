import numpy as np
import pytest

from support import true_power
from support.states import DAY, all_flagged, blow, classified, healthy, states
from windledger.quality.days import Days
from windledger.quality.sensors import check_sensors
from windledger.quality.states.flags import Flag


@pytest.mark.parametrize(
    ("signal", "value", "flag", "state"),
    [
        ("power", np.nan, "power_missing", "no_data"),
        ("power", 9999.0, "power_out_of_range", "sensor_fault"),
        ("power", -900.0, "power_out_of_range", "sensor_fault"),
        ("wind", np.nan, "wind_speed_missing", "sensor_fault"),
        ("wind", 99.0, "wind_speed_out_of_range", "sensor_fault"),
        ("wind", 0.0, "wind_speed_implausible", "sensor_fault"),
        ("temperature", -273.2, "temperature_out_of_range", "normal"),
        ("pitch", 263.0, "pitch_out_of_range", "normal"),
        ("direction", 999.0, "wind_direction_out_of_range", "normal"),
    ],
)
def test_only_bad_power_or_wind_costs_a_record_its_state(signal, value, flag, state):
    frame = healthy()
    row = blow(frame, 500, 20, 8)[10]
    frame.loc[row, signal] = value
    assert classified(frame).loc[row, ["flags", "state"]].tolist() == [flag, state]


@pytest.mark.parametrize(
    ("signal", "flag", "state"),
    [
        ("wind", "wind_speed_stuck", "sensor_fault"),
        ("temperature", "temperature_stuck", "normal"),
        ("direction", "wind_direction_stuck", "normal"),
    ],
)
def test_a_reading_that_repeats_for_hours_is_stuck(signal, flag, state):
    frame = healthy()
    rows = blow(frame, 3 * DAY + 10, 48, 8)
    frame.loc[rows, signal] = 7.0
    result = classified(frame)
    assert all_flagged(result, rows, flag)
    assert states(result, rows) == {state}


def test_a_calm_is_not_stuck():
    frame = healthy()
    frame.loc[DAY : 2 * DAY, ["wind", "power", "direction"]] = [0.0, -3.0, 120.3]
    assert set(classified(frame).loc[DAY : 2 * DAY, "flags"]) == {"low_wind"}


def test_a_turbine_steady_at_rated_power_is_not_stuck():
    frame = healthy()
    rows = blow(frame, DAY, DAY, 16)
    frame.loc[rows, "power"] = 2000.0
    assert states(classified(frame), rows) == {"normal"}


def test_sensors_read_in_whole_units_may_repeat():
    frame = healthy()
    frame["temperature"] = np.round(10 + 2 * np.sin(frame.index / 80))
    frame["wind"] = frame["wind"].round()
    frame.loc[300:311, "wind"] = 8.0
    assert "stuck" not in "".join(classified(frame).loc[290:320, "flags"])


def test_a_logger_that_repeats_one_record_has_stuck_power_and_wind():
    frame = healthy()
    rows = blow(frame, 300, 12, 8)
    frame.loc[rows, ["power", "wind"]] = frame.loc[300, ["power", "wind"]].tolist()
    assert set(classified(frame).loc[rows[1:], "flags"]) == {"power_stuck,wind_speed_stuck"}


def test_constant_power_that_the_wind_cannot_give_is_stuck_not_capped():
    frame = healthy()
    rows = blow(frame, 300, 20, 10).append(blow(frame, 320, 20, 4))
    frame.loc[rows, "power"] = 1200.0
    assert states(classified(frame), rows[1:]) == {"sensor_fault"}


def test_power_that_freezes_as_the_wind_rises_is_stuck_but_a_round_limit_is_a_cap():
    frame = healthy()
    rows = blow(frame, 300, 1, 8, spread=0).append(blow(frame, 301, 20, 10))
    frame.loc[rows, "power"] = true_power(8.0) + 0.37
    assert all_flagged(classified(frame), rows[1:], "power_stuck")
    frame.loc[rows, "power"] = round(true_power(8.0), -1)
    assert states(classified(frame), rows[1:]) == {"curtailed"}


@pytest.mark.parametrize("step_c", [1, 5 / 9])
def test_means_of_a_coarse_thermometer_are_not_stuck_until_it_stands_for_two_days(step_c):
    frame, minutes = healthy(), np.arange(20 * 1440)
    air = 5 + 3 * np.sin(minutes / 1146) + 0.8 * np.sin(minutes / 229)
    means = ((air / step_c).round() * step_c).reshape(-1, 10).mean(axis=1)
    frame["temperature"] = means.round(2)
    assert "stuck" not in "".join(classified(frame)["flags"])
    frame.loc[10 * DAY : 13 * DAY, "temperature"] = 5.0
    assert all_flagged(classified(frame), range(12 * DAY, 13 * DAY), "temperature_stuck")


def test_impossible_humidity_and_wind_deviation_are_dropped_with_a_flag():
    signals = {"humidity_pct": np.array([50.0, 999]), "wind_speed_std_ms": np.array([-1.0, 1])}
    signals |= {"power_kw": np.array([500.0, 600]), "wind_speed_ms": np.array([7.0, 7.4])}
    valid, flags = check_sensors(signals, 2000, Days([2]))
    assert flags.tolist() == [Flag.WIND_SPEED_STD_OUT_OF_RANGE, Flag.HUMIDITY_OUT_OF_RANGE]
    assert np.isnan([valid["humidity_pct"][1], valid["wind_speed_std_ms"][0]]).all()
