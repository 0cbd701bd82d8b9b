import numpy as np
import pytest

from support.alerts import SimulatedResiduals
from windledger.monitoring.residuals.adjusted import AdjustedDeviation


def test_a_period_is_a_ratio_of_summed_energy():
    # 900 of 1000 kWh and 10 of 5 kWh: the mean of the ratios would be +45 %.
    ones = np.ones(2)
    days = AdjustedDeviation(
        np.log([0.9, 2.0]), ones / 1e4, ones, 0 * ones, np.array([900.0, 10.0])
    )
    assert days.total()[0] == pytest.approx(100 * (910 / 1005 - 1))


def test_a_loss_shows_at_its_size():
    found = SimulatedResiduals().lose(2, 6, first=0).detect().turbines.total()
    assert found[0] == pytest.approx([0, 0, -6, 0], abs=0.8)


@pytest.mark.parametrize("turbines", [3, 4, 8])
@pytest.mark.parametrize(("fault", "size"), [("lose", (10,)), ("misread", (-5,)), ("stop", ())])
def test_a_troubled_neighbour_does_not_move_the_others(turbines, fault, size):
    # The neighbour has long run 3 % high, so merely leaving it out would move the others.
    healthy, troubled = (SimulatedResiduals(turbines).lose(0, -3, first=-200) for _ in range(2))
    getattr(troubled, fault)(0, *size, first=5)
    moved = troubled.detect().turbines.total()[0] - healthy.detect().turbines.total()[0]
    assert np.abs(moved[1:]).max() < 0.6


def test_the_second_of_two_turbines_falls_back_to_the_weather():
    found = SimulatedResiduals(turbines=2).lose(0, 10, first=0).detect().turbines.total()[0]
    assert found == pytest.approx([-10, 0], abs=1.5)


def test_a_shared_loss_shows_for_the_plant_only():
    found = SimulatedResiduals().lose(slice(None), 6, first=0).detect()
    assert found.plant.total()[0] == pytest.approx(-6, abs=1)
    assert found.turbines.total()[0] == pytest.approx([0] * 4, abs=0.8)


def test_intervals_cover_the_truth_of_autocorrelated_days():
    found = SimulatedResiduals(turbines=200, days=30).detect().turbines
    for _, low, high in (found.daily(), found.total()):
        assert 0.92 < np.mean((low < 0) & (high > 0)) < 0.998
