import numpy as np
import pytest

from support import RATED_KW, true_power
from support.states import DAY, SETTINGS, blow, classified, healthy, learn, records_of, states
from windledger.quality.days import Days
from windledger.quality.states.classify import classify
from windledger.quality.states.envelope import WINDS, Envelope
from windledger.quality.states.reference import healthy_records


def plain(days=60):
    """A turbine in a wind that swings about, with no pitch or thermometer to give it away."""
    frame = healthy(days).drop(columns=["pitch", "temperature"])
    swing = 70 * np.sin(frame.index / 37) + np.random.default_rng(0).normal(0, 5, len(frame))
    return frame.assign(direction=200 + swing)


def scheme(frame, axis):
    if axis == "hour":
        return (frame.index % DAY >= 22 * 6) | (frame.index % DAY < 6 * 6)
    return frame["direction"].between(210, 245).to_numpy()


def held_back(frame, where, left):
    return frame.assign(
        power=frame["power"].mask(where & (frame["power"] > 0), left * frame["power"])
    )


def share_of_loss(free, result, flag):
    lost = free["power"] - result["power"]
    found = (result["state"] == "curtailed") & result["flags"].str.contains(flag)
    return lost[found].sum() / lost.sum()


@pytest.mark.parametrize("left", [0.8, 0])
@pytest.mark.parametrize("axis", ["hour", "sector"])
def test_a_scheme_that_was_always_in_force_is_curtailment_and_trains_no_curve(axis, left):
    free = plain()
    frame = held_back(free, inside := scheme(free, axis), left)
    envelope = Envelope.from_json(learn(frame).to_json())
    result = classified(frame, envelope)
    assert share_of_loss(free, result, f"{axis}_pattern") > 0.95
    assert (result["state"][~inside] == "curtailed").mean() < 0.01
    assert result["downtime"].sum() < 10
    assert np.abs(envelope.centre - true_power(WINDS) / RATED_KW).max() < 0.02
    records = records_of(frame)
    trains = healthy_records(records, classify(records, envelope, SETTINGS), SETTINGS)
    assert trains[inside & (free["power"] > 200)].mean() < 0.02


@pytest.mark.parametrize("axis", ["hour", "sector"])
def test_a_new_scheme_is_found_within_a_week_and_from_no_later_day(axis):
    free = plain(30)
    frame = held_back(free, scheme(free, axis) & (free.index >= 10 * DAY), 0.7)
    result = classified(frame)
    assert share_of_loss(free[17 * DAY :], result[17 * DAY :], f"{axis}_pattern") > 0.95
    for day in (11, 13, 15, 20):
        assert classified(frame[: day * DAY]).equals(result[: day * DAY])


@pytest.mark.parametrize("left", [0.8, 0])
def test_a_scheme_that_has_been_lifted_explains_nothing(left):
    free = plain()
    envelope = learn(held_back(free, scheme(free, "hour"), left))
    blow(free, 9 * DAY, 30, 9)
    free.loc[(stop := range(9 * DAY + 6, 9 * DAY + 18)), "power"] = 0.0
    result = classified(free, envelope)
    assert (result["state"] == "curtailed").mean() < 0.002
    assert states(result, stop) == {"stopped"}


def test_a_fault_that_lasts_through_the_night_is_not_a_nightly_stop():
    frame = plain()
    fault = blow(frame, 20 * DAY + 100, 120, 9)
    frame = held_back(frame, scheme(frame, "hour") | frame.index.isin(fault), 0)
    assert states(classified(frame, learn(frame)), fault) == {"stopped"}


def test_a_loss_that_comes_and_goes_with_the_sun_is_no_pattern():
    frame = plain()
    frame["power"] = true_power(
        frame["wind"] * (0.95 - 0.05 * np.cos(2 * np.pi * frame.index / DAY))
    )
    assert not classified(frame, learn(frame))["flags"].str.contains("pattern").any()


def test_the_clock_follows_summer_time():
    clock = Days([138, 150]).clock
    assert clock[[0, 11, 12, 137]].tolist() == [0, 11, 18, 143]
    assert clock[138:][[0, 24, 149]].tolist() == [0, 18, 143]


def veering(days=12):
    """A fresh wind that keeps crossing one edge of the managed sector, and never the other."""
    frame = plain(days)
    blow(frame, 0, len(frame), 10)
    noise = np.random.default_rng(1).normal(0, 3, len(frame))
    return frame.assign(direction=195 + 35 * np.sin(frame.index / 11) + noise)


def test_sector_stops_are_found_from_one_edge_and_from_no_later_day():
    free = veering()
    frame = held_back(free, scheme(free, "sector"), 0)
    result = classified(frame)
    assert share_of_loss(free[4 * DAY :], result[4 * DAY :], "sector_pattern") > 0.95
    assert classified(frame[: 5 * DAY]).equals(result[: 5 * DAY])


def test_sector_stops_that_spare_most_winds_are_found():
    free = veering(20)
    for start in range(0, len(free), 2 * DAY):
        blow(free, start, DAY + 90, 8.2)
    frame = held_back(free, scheme(free, "sector") & (free["wind"] > 9.5), 0)
    assert share_of_loss(free[10 * DAY :], classified(frame)[10 * DAY :], "sector_pattern") > 0.9


def test_a_faulty_week_in_a_steady_wind_is_no_sector_management():
    frame = veering(20)
    week = (frame.index >= 8 * DAY) & (frame.index < 15 * DAY)
    frame.loc[week, "direction"] = np.random.default_rng(2).normal(300, 8, week.sum())
    tripped = week & (frame.index % 31 < 22)
    assert states(classified(held_back(frame, tripped, 0)), tripped) == {"stopped"}
