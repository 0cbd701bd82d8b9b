import numpy as np
import pytest

from windledger.monitoring.residuals.pooling import Estimate, ResidualSeries


def series_of(values, variances):
    daily = Estimate(*(np.array(part, float).reshape(1, -1, 1) for part in (values, variances)))
    return ResidualSeries(daily, 0 * daily.value, correlation=0.5)


def test_a_windows_mean_is_weighted_by_inverse_variance_and_skips_unknown_days():
    mean = series_of([9, 1, np.nan, 4, 9], [1, 1, np.nan, 2, 1]).mean(0, 1, 4)
    assert np.ravel(mean) == pytest.approx([(1 + 4 / 2) / 1.5, 1 / 1.5])


def test_an_outlying_neighbour_is_dropped_and_shared_error_does_not_average_out():
    changes = Estimate(np.array([0, 0.9, 1.0, 1.1, -5]), np.array([1, 0.01, 0.01, 0.01, 0.01]))
    pooled = series_of([0], [1]).pool(changes)
    assert list(pooled.used) == [True, True, True, False]
    assert np.ravel(pooled.change) == pytest.approx([1.0, 0.01 * (0.5 + 0.5 / 3)])
