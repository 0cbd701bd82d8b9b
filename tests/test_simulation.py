"""The test bed of `make bench-truth`, whose figures are only as good as its truth and its sums."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulation.climate import draw_weather
from benchmarks.simulation.faults import FaultyPlant
from benchmarks.simulation.scoring import match, shares
from benchmarks.simulation.turbines import draw_design, operate


def simulate(seed, faultless=False):
    random = np.random.default_rng(seed)
    weather = draw_weather(random, pd.Timestamp("2020-01-01", tz="UTC"), 60, 1500)
    sound = operate(random, draw_design(random), weather, 3)
    plant = FaultyPlant(random, sound, ["temperature"], "UTC", reference_days=20)
    plant.add_faults(faultless)
    return plant


def test_every_lost_kwh_has_exactly_one_fault():
    for plant in map(simulate, range(4)):
        lost = sum(loss.lost_kw for loss in plant.losses.values())
        assert lost.sum() > 0
        assert np.allclose(plant.sound.power_kw - lost, plant.power_kw)
        assert not any(
            loss.lost_kw[loss.active == 0].max() > 1e-6 for loss in plant.losses.values()
        )


def test_a_seed_gives_the_same_plant_and_a_faultless_one_only_waits_out_storms():
    assert np.array_equal(simulate(1).power_kw, simulate(1).power_kw)
    assert list(simulate(1, faultless=True).losses) == ["storm wait"]


def test_bookings_are_judged_by_the_truth_of_their_day():
    truth = pd.DataFrame(
        [(1, "stop", True, 100), (2, "ice", True, 60), (3, "ice stop", False, 40)],
        columns=["day", "fault", "tellable", "lost_kwh"],
    )
    booked = pd.DataFrame(
        [
            *[(1, "stopped", 104), (2, "icing", 20), (2, "curtailed", 30), (2, "unexplained", 5)],
            *[(3, "stopped", 40), (4, "curtailed", 10), (4, "weather", 50)],
        ],
        columns=["day", "cause", "loss_kwh"],
    )
    found = shares(match(truth.assign(turbine_id="T"), booked.assign(turbine_id="T")))
    assert found == pytest.approx(
        {
            "right % of tellable": 75,
            "right %": 60,
            "wrong %": 20,
            "plain stop %": 20,
            "unexplained %": 5,
            "overstated %": 2,
            "tellable %": 80,
        }
    )
