import numpy as np
import pytest
from scipy.stats import norm

from windledger.forecast.evaluation.decay import find_decay
from windledger.forecast.evaluation.scores import crps, is_within, pinball, share_below
from windledger.schemas.config.forecast import ForecastAlerts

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


def daily(skill, coverage):
    skill, coverage = np.broadcast_arrays(np.array(skill, float), np.array(coverage, float))
    ones = np.ones(len(skill))
    return np.column_stack([ones, 100 - skill, 100 * ones, 100 * ones, coverage])


def test_steady_forecasts_raise_nothing():
    assert find_decay(daily([60] * 200, 80), ForecastAlerts()) == []


def test_lost_skill_is_raised_when_the_window_has_halved_and_cleared_when_it_is_back():
    (decay,) = find_decay(daily([60] * 100 + [0] * 200 + [60] * 30, 80), ForecastAlerts())
    # The eighth bad day leaves 6/14 of 60 %. The tenth good one gives over 30 + 10 %.
    assert (decay.kind, decay.raised, decay.cleared) == ("forecast_skill", 107, 309)
    assert (decay.found_pct, decay.usual_pct) == pytest.approx((60 * 6 / 14, 60))


def test_losing_to_climatology_alerts_without_any_earlier_scores():
    (decay,) = find_decay(daily([-5] * 12, 80), ForecastAlerts())
    assert (decay.raised, decay.cleared) == (9, None)


def test_narrow_intervals_raise_a_calibration_alert_that_later_days_do_not_move():
    sums = daily(60, [80] * 30 + [30] * 20 + [80] * 20)
    (whole,), (early,) = (find_decay(sums[:end], ForecastAlerts()) for end in (70, 36))
    assert (whole.kind, whole.raised, whole.cleared) == ("forecast_calibration", 35, 61)
    assert (early.raised, early.cleared) == (35, None)
