import numpy as np
import pytest

from windledger.forecast.operation.targets import (
    PlantHistory,
    PlantRecords,
    daily_stops,
    plant_sums,
)
from windledger.quality.states.flags import State

HOUR = np.array([0])


def records(*turbines):
    """Each turbine is (rated kW, power, state, further fields), the same for six records."""
    defaults = {
        "expected_kw": np.nan,
        "nacelle_wind_ms": 8.0,
        "wind_ms": 8.0,
        "direction_deg": 270.0,
        "is_credible": True,
    }
    rows = [
        defaults | {"rated_kw": rated, "power_kw": power, "state": state} | dict(*more)
        for rated, power, state, *more in turbines
    ]
    columns = {
        key: np.concatenate([np.broadcast_to(row[key], 6) for row in rows]) for key in rows[0]
    }
    return PlantRecords(slot=np.tile(np.arange(6), len(rows)), **columns)


def history(*turbines):
    return PlantHistory(np.arange(6) * 600, plant_sums(records(*turbines), 6))


def test_the_equivalent_turbine_weighs_turbines_by_their_rating():
    plant = history((1000.0, 500.0, State.NORMAL), (3000.0, 2500.0, State.NORMAL))
    assert plant.equivalent_turbine(HOUR, 3600) == pytest.approx([3000 / 4000])


@pytest.mark.parametrize("state", [State.STOPPED, State.ICING, State.SENSOR_FAULT, State.CURTAILED])
def test_a_turbine_that_is_not_running_freely_lowers_delivery_but_not_the_target(state):
    plant = history((2000.0, 1000.0, State.NORMAL), (2000.0, 0.0, state))
    assert plant.equivalent_turbine(HOUR, 3600) == pytest.approx([0.5])
    assert plant.availability(HOUR, 3600, 4000) == pytest.approx([0.5])
    assert plant.delivered_kw(HOUR, 3600, 4000) == pytest.approx([1000])


def test_curtailed_power_is_put_back_from_the_reference_curve():
    plant = history((2000.0, 600.0, State.CURTAILED, {"expected_kw": 1800.0}))
    assert plant.equivalent_turbine(HOUR, 3600) == pytest.approx([0.9])
    assert plant.delivered_kw(HOUR, 3600, 2000) == pytest.approx([600])


def test_calm_counts_as_zero_and_a_stopped_plant_as_unknown():
    calm, stopped = history((2000.0, -5.0, State.IDLE)), history((2000.0, -5.0, State.STOPPED))
    assert calm.equivalent_turbine(HOUR, 3600) == [0]
    assert np.isnan(stopped.equivalent_turbine(HOUR, 3600))
    assert stopped.delivered_kw(HOUR, 3600, 2000) == [0]


def test_delivery_is_unknown_when_a_turbine_of_two_is_silent():
    plant = history((2000.0, 900.0, State.NORMAL), (2000.0, np.nan, State.NO_DATA))
    assert np.isnan(plant.delivered_kw(HOUR, 3600, 4000))


def test_one_impossible_record_in_24_is_made_up_for():
    bad = {"is_credible": np.arange(6) > 0}
    plant = history(
        *[(2000.0, 900.0, State.NORMAL)] * 3, (2000.0, [1e6] + [900] * 5, State.NORMAL, bad)
    )
    assert plant.delivered_kw(HOUR, 3600, 8000) == pytest.approx([3600])


def test_a_quarter_hour_takes_half_of_the_record_that_it_shares():
    plant = history((1000.0, [300.0, 600, 900, 0, 0, 0], State.NORMAL))
    assert plant.delivered_kw(np.array([0, 900]), 900, 1000) == pytest.approx([400, 800])


def test_last_power_is_of_the_last_interval_that_was_over():
    plant = history((1000.0, [100.0, 200, 300, 900, 900, 900], State.NORMAL))
    assert plant.last_power(1800, 1800) == (0, pytest.approx(0.2))
    assert plant.last_power(4 * 1800, 1800) == (1800, pytest.approx(0.9))
    assert plant.last_power(0, 1800) is None


def test_last_power_leaves_out_a_standing_turbine_without_knowing_its_state():
    plant = history((2000.0, 1000.0, State.NORMAL), (2000.0, -3.0, State.NORMAL))
    assert plant.last_power(3600, 3600) == (0, 0.5)


def test_wind_directions_either_side_of_north_average_to_north():
    plant = history(*[(1.0, 0.5, State.NORMAL, {"direction_deg": d}) for d in (350.0, 10.0)])
    assert np.concatenate(plant.wind(HOUR, 3600)) == pytest.approx([0, -8], abs=1e-9)


def test_only_stops_after_the_last_production_count_towards_a_lasting_stop():
    state = [State.STOPPED, State.NORMAL, State.STOPPED, State.IDLE, State.STOPPED, State.STOPPED]
    day = records((1000.0, [0.0, 500, 0, 0, 0, 0], state), (1000.0, 0.0, State.STOPPED))
    first, hours = daily_stops(day, np.repeat([0, 1], 6), 2)
    assert first.tolist() == [1, -1]
    assert hours.tolist() == [0.5, 1.0]
