import numpy as np
import pytest

from windledger.monitoring.account import (
    AccountEntries,
    binned_account,
    daily_account,
    daily_quality,
)
from windledger.quality.days import Days
from windledger.quality.states.flags import Flag, State

NAN = np.nan
DAYS = Days([6, 2, 2])
SLOTS = [
    # received, power, expected, wind, state, flags, downtime
    (True, 660, 600, 7.75, State.NORMAL, 0, 0),
    (True, -6, 600, 8.2, State.STOPPED, Flag.STOPPED, 1),
    (True, 300, 600, 7.74, State.CURTAILED, Flag.CAPPED, 0),
    (True, 480, 600, 8.0, State.ICING, Flag.ICED_BLADES, 0),
    (True, 900, NAN, NAN, State.SENSOR_FAULT, Flag.WIND_SPEED_STUCK, 0),
    (True, NAN, 600, 8.0, State.SENSOR_FAULT, Flag.POWER_OUT_OF_RANGE, 0),
    (True, 120, NAN, NAN, State.SENSOR_FAULT, Flag.WIND_SPEED_MISSING, 0),
    (True, NAN, NAN, NAN, State.NO_DATA, Flag.POWER_MISSING | Flag.WIND_SPEED_MISSING, 0),
    (False, NAN, 600, 8.0, State.NO_DATA, Flag.POWER_MISSING, 0),
    (False, NAN, NAN, NAN, State.NO_DATA, Flag.POWER_MISSING, 0),
]


@pytest.fixture
def entries():
    received, power, expected, wind, state, flags, down = map(np.array, zip(*SLOTS, strict=True))
    return AccountEntries(
        received, power, expected, wind, ~received, state, flags.astype("u4"), down
    )


def assert_columns(found, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, err_msg=name)


def test_each_shortfall_goes_to_its_state_and_the_unknown_stays_unknown(entries):
    assert_columns(
        daily_account(entries, DAYS),
        energy_kwh=[389, 20, NAN],
        unassessed_energy_kwh=[150, 20, NAN],
        expected_energy_kwh=[400 + 150, NAN, NAN],
        loss_stopped_kwh=[101, NAN, NAN],
        loss_curtailed_kwh=[50, NAN, NAN],
        loss_icing_kwh=[20, NAN, NAN],
        loss_performance_kwh=[-10, NAN, NAN],
        observed_hours=[5 / 6, 1 / 6, 0],
        downtime_hours=[1 / 6, 0, 0],
    )


def test_a_surplus_under_ice_is_performance(entries):
    entries.power_kw[3] = 720
    assert_columns(
        daily_account(entries, DAYS),
        loss_icing_kwh=[0, NAN, NAN],
        loss_performance_kwh=[-10 - 20, NAN, NAN],
    )


def test_only_received_records_are_counted(entries):
    assert_columns(
        daily_quality(entries, DAYS),
        expected_records=[6, 2, 2],
        received_records=[6, 2, 0],
        usable_records=[5, 1, 0],
        flagged_records=[2, 2, 0],
        no_data_records=[0, 1, 0],
        wind_speed_fault_records=[1, 1, 0],
        power_fault_records=[1, 0, 0],
    )


def test_a_wind_on_a_bin_edge_belongs_to_the_upper_bin(entries):
    assert_columns(
        binned_account(entries),
        wind_bin_ms=[7.5, 8.0],
        records=[1, 3],
        power_kw=[NAN, 660],
        energy_kwh=[50, 189],
        expected_energy_kwh=[100, 300],
    )
