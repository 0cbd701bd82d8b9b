import numpy as np
import pytest

from windledger.adam import Adam
from windledger.stats import last_marked, nan_median, robust_scale, run_bounds

NAN = np.nan


def test_the_median_skips_unknown_values_along_either_axis():
    values = np.array([[1, NAN, 5, 2], [NAN] * 4, [-1, 3, NAN, NAN]])
    np.testing.assert_array_equal(nan_median(values), [2, NAN, 1])
    np.testing.assert_array_equal(nan_median(values, 0), [0, 3, 5, 2])
    np.testing.assert_array_equal(nan_median(values, toward_zero=True), [2, NAN, 0])
    assert np.isnan(nan_median(np.empty((0, 3)), 0)).tolist() == [True] * 3


def test_the_robust_scale_of_normal_noise_is_its_sigma_whatever_a_few_outliers_do():
    noise = np.random.default_rng(0).normal(0, 3, 100_000)
    noise[:100] = 1e9
    assert robust_scale(noise) == pytest.approx(3, rel=0.01)


def test_a_run_ends_where_any_key_changes():
    first, length = run_bounds(np.array([7, 7, 7, 8, 8]), np.array([0, 1, 1, 1, 1]))
    assert (first.tolist(), length.tolist()) == ([0, 1, 3], [1, 2, 2])
    assert [len(each) for each in run_bounds(np.array([]))] == [0, 0]


def test_the_last_marked_place_is_carried_forward():
    assert last_marked(np.array([0, 1, 0, 0, 1], bool)).tolist() == [-1, 1, 1, 1, 4]


def test_adams_first_step_is_the_rate_whatever_the_size_of_the_gradient():
    parameters = np.zeros(2)
    Adam(parameters).step(np.array([1000.0, -0.5]), rate=0.1)
    assert parameters == pytest.approx([-0.1, 0.1], rel=1e-4)
