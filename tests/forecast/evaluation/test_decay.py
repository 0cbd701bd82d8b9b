from datetime import date, timedelta

import numpy as np
import pytest

from windledger.forecast.evaluation.decay import decay_alerts, find_decay
from windledger.schemas.config.forecast import ForecastAlerts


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


def test_an_alert_leaves_out_the_unfinished_day_and_ends_with_a_product_that_is_turned_off():
    days = [date(2021, 1, 1) + timedelta(days=n) for n in range(12)]
    sums = {str(day): [24, 105, 100, 24, 20, 0] for day in days}
    # Ten days are the first to fill 70 % of the window of 14.
    assert not list(decay_alerts("day_ahead", sums, days[9], ForecastAlerts(), True))
    (live,) = decay_alerts("day_ahead", sums, days[10], ForecastAlerts(), True)
    assert (live["alert_id"], live["cleared_on"]) == ("forecast_skill:day_ahead:2021-01-10", None)
    (ended,) = decay_alerts("day_ahead", sums, date(2021, 2, 1), ForecastAlerts(), False)
    assert ended["cleared_on"] == days[-1]
