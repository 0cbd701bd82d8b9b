import numpy as np
import pytest
from scipy.signal import lfilter

from support.alerts import Fleet
from windledger.monitoring.residuals.adjusted import Deviation
from windledger.monitoring.residuals.noise import measure_noise


def test_a_period_is_a_ratio_of_summed_energy():
    # 900 of 1000 kWh and 10 of 5 kWh: the mean of the ratios would be +45 %.
    ones = np.ones(2)
    days = Deviation(np.log([0.9, 2.0]), ones / 1e4, ones, 0 * ones, np.array([900.0, 10.0]))
    assert days.total()[0] == pytest.approx(100 * (910 / 1005 - 1))


def test_a_loss_shows_at_its_size():
    found = Fleet().lose(2, 6, first=0).review().turbines.total()
    assert found[0] == pytest.approx([0, 0, -6, 0], abs=0.8)


@pytest.mark.parametrize("turbines", [3, 4, 8])
@pytest.mark.parametrize(("fault", "size"), [("lose", (10,)), ("misread", (-5,)), ("stop", ())])
def test_a_troubled_neighbour_does_not_move_the_others(turbines, fault, size):
    # The neighbour has long run 3 % high, so merely leaving it out would move the others.
    healthy, troubled = (Fleet(turbines).lose(0, -3, first=-200) for _ in range(2))
    getattr(troubled, fault)(0, *size, first=5)
    moved = troubled.review().turbines.total()[0] - healthy.review().turbines.total()[0]
    assert np.abs(moved[1:]).max() < 0.6


def test_the_second_of_two_turbines_falls_back_to_the_weather():
    found = Fleet(turbines=2).lose(0, 10, first=0).review().turbines.total()[0]
    assert found == pytest.approx([-10, 0], abs=1.5)


def test_a_shared_loss_shows_for_the_plant_only():
    found = Fleet().lose(slice(None), 6, first=0).review()
    assert found.plant.total()[0] == pytest.approx(-6, abs=1)
    assert found.turbines.total()[0] == pytest.approx([0] * 4, abs=0.8)


def test_intervals_cover_the_truth_of_autocorrelated_days():
    found = Fleet(turbines=200, days=30).review().turbines
    for _, low, high in (found.daily(), found.total()):
        assert 0.92 < np.mean((low < 0) & (high > 0)) < 0.998


@pytest.mark.parametrize(("memory", "persistence"), [(0.0, 1.0), (0.5, 2.17)])
def test_persistence_is_measured_from_the_days(memory, persistence):
    # For an AR(1) of 0.5, half the variance of the difference of two weeks' means is 2.17 / 7.
    shocks = np.random.default_rng(0).normal(0, 0.02 * np.sqrt(1 - memory**2), 5000)
    nominal = np.full(len(shocks), 1e-5)
    noise = measure_noise(lfilter([1], [1, -memory], shocks), nominal)
    assert noise.variance(nominal[0]) == pytest.approx(0.02**2, rel=0.1)
    assert noise.persistence == pytest.approx(persistence, rel=0.15)
