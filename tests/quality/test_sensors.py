import numpy as np
import pytest

from support.states import DAY, all_flagged, blow, classified, healthy, states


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
