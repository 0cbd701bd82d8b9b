import numpy as np
import pytest
from scipy.stats import norm

from windledger.forecast.evaluation.scores import crps, is_within, pinball, share_below

NINE = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])


def test_pinball_weighs_each_side_by_its_level():
    loss = pinball(np.array([[2.0, 8.0]]), np.array([0.1, 0.9]), np.array([10.0]))
    assert loss == pytest.approx([(0.1 * 8 + 0.9 * 2) / 2])


def test_crps_of_a_point_forecast_is_its_absolute_error():
    assert crps(np.full((2, 9), 3.0), NINE, np.array([1.0, 7.0])) == pytest.approx([2, 4])


@pytest.mark.parametrize(("levels", "error"), [(np.arange(1, 1000) / 1000, 1e-3), (NINE, 0.04)])
def test_crps_agrees_with_the_closed_form_for_a_normal_distribution(levels, error):
    y = np.array([-3.0, -0.4, 0.0, 1.3])
    exact = y * (2 * norm.cdf(y) - 1) + 2 * norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert crps(np.tile(norm.ppf(levels), (4, 1)), levels, y) == pytest.approx(exact, rel=error)


def test_an_interval_is_judged_only_where_the_product_has_its_quantiles():
    quantiles, levels = np.tile([10.0, 100.0], (3, 1)), np.array([0.1, 0.9])
    measured = np.array([9.0, 50.0, 101.0])
    assert is_within(quantiles, levels, measured, 100.0, 80).tolist() == [0, 1, 1]
    assert np.isnan(is_within(quantiles, levels, measured, 100.0, 95)).all()


def test_a_perfect_forecast_is_reliable_although_calm_ties_its_low_quantiles():
    levels = np.arange(1, 100) / 100
    measured = np.maximum(np.arange(0.0005, 1, 0.001) - 0.3, 0)
    quantiles = np.tile(np.maximum(levels - 0.3, 0), (1000, 1))
    assert share_below(quantiles, levels, measured) == pytest.approx(levels, abs=0.006)
