import numpy as np
import pytest

from support import true_power
from support.states import (
    DAY,
    SETTINGS,
    all_flagged,
    blow,
    classified,
    healthy,
    healthy_envelope,
    records_of,
    states,
)
from windledger.quality.states.classify import classify
from windledger.quality.states.reference import healthy_records
from windledger.schemas.config.monitoring import MonitoringSettings

START = 5 * DAY + 20


def frost(share_of_power, temperature=-3):
    """Twelve cold hours of steady wind, whose first records make these shares of their power."""
    frame = healthy()
    rows = blow(frame, START - 6, 78, 8)
    frame.loc[rows, "power"] = true_power(frame.loc[rows, "wind"])
    frame.loc[rows, "temperature"] = temperature - rows % 3 / 10
    frame.loc[START : START + len(share_of_power) - 1, "power"] *= share_of_power
    return frame


def iced(result):
    return (np.flatnonzero(result["state"] == "icing") - START).tolist()


def test_an_event_starts_after_thirty_minutes_under_the_tenth_percentile():
    assert iced(classified(frost([0.8, 0.8]))) == []
    assert iced(classified(frost([0.8, 0.8, 0.8]))) == [0, 1, 2]


def test_an_event_ends_only_after_thirty_minutes_above_it():
    assert iced(classified(frost([0.8, 0.8, 0.8, 1, 1, 0.8, 1, 1, 1, 0.8]))) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(("temperature", "records"), [(1.0, 6), (1.5, 0)])
def test_an_event_starts_only_at_or_below_one_degree(temperature, records):
    assert len(iced(classified(frost([0.8] * 6, temperature)))) == records


def test_a_stop_is_icing_after_iced_running_or_where_the_status_rules_out_a_fault():
    assert iced(classified(frost([0.7] * 4 + [0] * 8))) == list(range(12))
    sudden = frost([0] * 8)
    assert states(classified(sudden), range(START, START + 8)) == {"stopped"}
    assert iced(classified(sudden, logged={"normal": np.ones(len(sudden))})) == list(range(8))


def test_a_cap_in_a_frost_is_curtailment():
    frame = frost([1])
    frame.loc[START : START + 30, "power"] = 500.0
    assert states(classified(frame), range(START, START + 31)) == {"curtailed"}


def test_power_far_over_the_curve_in_a_frost_is_an_iced_anemometer():
    frame = frost([1])
    true, rows = frame["wind"].to_numpy().copy(), range(START, START + 6)
    frame.loc[rows, "wind"] *= 0.8
    result = classified(frame, other_winds={("mast", "M"): true})
    assert iced(result) == list(range(6))
    assert all_flagged(result, rows, "iced_anemometer")
    np.testing.assert_allclose(result.loc[rows, "wind_used"], true[rows])


def test_inferring_ice_can_be_turned_off():
    settings = MonitoringSettings(icing={"enabled": False})
    assert iced(classified(frost([0.8] * 6), settings=settings)) == []


def test_the_cold_hours_of_an_iced_day_stay_out_of_the_reference():
    records = records_of(frost([0.8] * 12))
    chosen = healthy_records(records, classify(records, healthy_envelope(), SETTINGS), SETTINGS)
    assert np.flatnonzero(~chosen).tolist() == list(range(START - 6, START + 72))


@pytest.mark.parametrize(("left", "state"), [(0.5, "icing"), (0.1, "curtailed")])
def test_an_iced_turbine_under_an_order_is_booked_to_the_larger_loss(left, state):
    frame = frost([0.6] * 12 + [left] * 12)
    ordered = frame.index.isin(rows := range(START + 12, START + 24))
    assert states(classified(frame, logged={"curtailed": ordered * 1.0}), rows) == {state}


def test_a_wait_after_a_storm_is_neither_ice_nor_a_standing_order():
    frame = frost([0.6] * 12 + [0] * 12)
    blow(frame, START + 12, 3, 27)
    rows = blow(frame, START + 15, 9, 21)
    frame.loc[START + 12 : START + 23, "power"] = 0.0
    for logged in ({}, {"curtailed": (frame.index >= START + 12) * 1.0}):
        result = classified(frame, logged=logged)
        assert states(result, rows) == {"stopped"}
        assert all_flagged(result, rows, "cut_out_hysteresis")


def test_nearly_full_power_in_strong_wind_does_not_end_an_event():
    frame = frost([0.6] * 12 + [1] * 6 + [0] * 6)
    before = frame.index < START - 6
    frame.loc[before & (frame["power"] > 0), "power"] *= 0.9  # a deficit, which widens the limit
    rows = blow(frame, START + 12, 6, 16)
    frame.loc[rows, "power"] *= [0.93, 0.96, 0.92, 0.95, 0.92, 0.96]
    assert states(classified(frame), range(START + 18, START + 24)) == {"icing"}
