import numpy as np
import pytest

from windledger.forecast.operation.outages import AvailableCapacity, Outage, outages_at

H = 3600
RATED = {"small": 1000.0, "large": 3000.0}


def capacity(*outages):
    return AvailableCapacity(RATED, outages, np.arange(3) * H, H)


def test_an_outage_takes_its_turbines_rating_for_the_time_that_it_covers():
    plant = capacity(Outage("large", H, 2 * H + 900))
    assert plant.available_kw == pytest.approx([4000, 1000, 1000 + 3000 * 0.75])
    assert plant.power_kw(np.full((3, 1), 0.5))[:, 0] == pytest.approx([2000, 500, 1625])


def test_overlapping_outages_of_one_turbine_count_once():
    plant = capacity(Outage("small", 0, 2 * H), Outage("small", H, 3 * H))
    assert plant.available_kw == pytest.approx([3000] * 3)


def test_a_derating_cuts_only_the_power_above_its_limit():
    plant = capacity(Outage("large", 0, 3 * H, limit_kw=1500))
    assert plant.power_kw(np.tile([0.25, 1.0], (3, 1)))[0] == pytest.approx([1000, 2500])
    assert plant.running_share == pytest.approx([1] * 3)


def test_a_plant_limit_caps_the_sum_and_lowers_the_mean_by_what_it_cuts():
    plant = capacity(Outage(None, 0, H, limit_kw=2000), Outage(None, H, 2 * H))
    levels = np.arange(0.005, 1, 0.01)
    mean = plant.mean_kw(np.full(3, 0.5), np.tile(levels, (3, 1)), levels)
    # Uniform power capped at half of capacity has a mean of 3/8.
    assert mean == pytest.approx([1500, 0, 2000])


def test_an_outage_announced_after_the_issue_is_not_known():
    planned = [Outage("small", 5 * H, 6 * H, announced=2 * H)]
    assert outages_at(H, planned, []) == ([], [])
    assert outages_at(2 * H, planned, []) == (planned, [])


def test_a_lasting_stop_goes_on_unless_the_plan_gives_its_end():
    outages, lasting = outages_at(0, [Outage("small", -9 * H, H)], ["small", "large"])
    assert lasting == ["large"]
    assert capacity(*outages).available_kw == pytest.approx([0, 1000, 1000])
