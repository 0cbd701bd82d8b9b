import numpy as np
import pytest
from scipy import integrate, stats

from support import true_power
from windledger.curves import aep


def test_annual_energy_of_two_points_by_hand():
    below = 1 - np.exp(-np.pi / 4 * (np.array([4.5, 5, 5.5, 25]) / 6) ** 2)
    measured = 8760 * ((below[1] - below[0]) * 50 + (below[2] - below[1]) * 150)
    found = aep.annual_energy(np.array([5, 5.5]), np.array([100, 200]), [aep.rayleigh(6)], 25)
    np.testing.assert_allclose(
        np.ravel(found), [measured, measured + 8760 * 200 * (below[3] - below[2])]
    )


def test_annual_energy_approaches_the_integral():
    wind, density = np.arange(0, 25.1, 0.5), stats.weibull_min(2.3, scale=8).pdf
    exact = 8760 * integrate.quad(lambda v: true_power(v) * density(v), 0, 25, points=[3, 13])[0]
    _, (found,) = aep.annual_energy(wind, true_power(wind), [aep.Weibull(2.3, 8)], 25)
    assert found == pytest.approx(exact, rel=2e-3)


def test_the_weibull_fit_recovers_its_parameters():
    wind = 7.5 * np.random.default_rng(0).weibull(2.4, 200_000)
    assert aep.fit_weibull(wind) == pytest.approx((2.4, 7.5), rel=0.01)
    assert aep.fit_weibull(np.zeros(5)) is None
