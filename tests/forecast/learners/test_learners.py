"""Each learner against a peer, or against the truth of a simulation."""

import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from benchmarks.forecast_synthetic import make_farm
from windledger.errors import WindledgerError
from windledger.forecast.distribution import LEVELS, at_levels, histogram_quantiles, mean_of
from windledger.forecast.inputs import History, read_weather
from windledger.forecast.learners import stack
from windledger.forecast.learners.calibration import Calibration
from windledger.forecast.learners.folds import assign_folds
from windledger.forecast.learners.forest import Forest
from windledger.forecast.learners.gaussian_process import GaussianProcess
from windledger.forecast.learners.kernel_density import ConditionalDensity
from windledger.forecast.learners.nowcast import Nowcast
from windledger.forecast.learners.quantile_regression import regress_quantiles
from windledger.timegrid import DAY_S, HOUR_S

BOUNDS = np.array([0.1, 0.9])


def test_overlapping_runs_share_a_fold_and_a_fold_holds_whole_weeks():
    hours = np.arange(24 * 7 * 20)
    first, second = assign_folds(np.tile(hours, 2) * HOUR_S).reshape(2, -1)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first, hours // (24 * 7) % 5)


def test_the_forest_finds_quantiles_that_depend_on_the_input():
    rng = np.random.default_rng(0)
    x = rng.random((6000, 1), dtype=np.float32)
    forest = Forest.grow(x, x[:, 0] * rng.random(6000), n_trees=20, leaf_size=40, rng=rng)
    grid = histogram_quantiles(forest.histograms(np.array([[0.2], [0.8]], dtype=np.float32)))
    np.testing.assert_allclose(at_levels(grid, BOUNDS), np.outer([0.2, 0.8], BOUNDS), atol=0.03)
    np.testing.assert_allclose(mean_of(grid), [0.1, 0.4], atol=0.02)


def normal_grid(rows):
    return np.tile(norm.ppf(LEVELS, 0.5, 0.1), (rows, 1))


def test_calibration_widens_the_lead_whose_errors_were_large():
    rng = np.random.default_rng(0)
    lead_h, valid = np.tile([3.0, 100.0], 30_000), np.arange(60_000) * HOUR_S
    y = rng.normal(0.5, np.where(lead_h > 50, 0.15, 0.07))
    calibration = Calibration.learn(normal_grid(60_000), y, valid, lead_h, 1e6, rng)
    bounds = at_levels(calibration(normal_grid(2), lead_h[:2]), BOUNDS)
    np.testing.assert_allclose(bounds, norm.ppf(BOUNDS, 0.5, [[0.07], [0.15]]), atol=0.015)


def test_calibration_follows_recent_errors_and_forgets_old_ones():
    rng, valid, lead_h = np.random.default_rng(0), np.arange(24_000) * HOUR_S, np.zeros(24_000)
    y = rng.normal(np.where(valid > 500 * DAY_S, 0.55, 0.45), 0.1)
    calibration = Calibration.learn(normal_grid(24_000), y, valid, lead_h, 120, rng)
    assert 0.52 < mean_of(calibration(normal_grid(1), lead_h[:1]))[0] < 0.55


def test_the_nowcast_is_the_conditional_distribution_of_an_autoregression():
    runs = read_weather(make_farm(days=900, horizon_h=24).weather)[0]
    shocks = np.random.default_rng(0).normal(0, 0.1 * np.sqrt(1 - 0.8**2), len(runs))
    power = 0.5 + lfilter([1], [1, -0.8], shocks)
    nowcast = Nowcast.learn(runs, normal_grid(len(runs)), power, History(runs.valid, power))
    first = runs.rows(runs.run == 0)
    grid = nowcast(first, normal_grid(24), History(first.issued[:1] - HOUR_S, np.array([0.65])))
    kept = 0.8 ** np.arange(2, 26)[:, None]
    expected = norm.ppf(BOUNDS, 0.5 + 0.15 * kept, 0.1 * np.sqrt(1 - kept**2))
    np.testing.assert_allclose(at_levels(grid, BOUNDS), expected, atol=0.012)


def test_warm_started_quantiles_reach_the_exact_loss_despite_ties_and_a_repeated_column():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2500, 3))
    y = np.clip(0.3 + 0.2 * x[:, 0] + 0.1 * np.exp(x[:, 1] / 2) * rng.normal(size=2500), 0, 1)
    design, levels = np.column_stack([np.ones(2500), x, x[:, 0]]), np.array([0.52, 0.02, 0.5, 0.05])
    for level, fit in zip(levels, (design @ regress_quantiles(design, y, levels)).T, strict=True):
        exact = QuantileRegressor(quantile=level, alpha=0).fit(x, y).predict(x)
        best = mean_pinball_loss(y, exact, alpha=level)
        assert mean_pinball_loss(y, fit, alpha=level) == pytest.approx(best, rel=1e-7)


def test_gaussian_process_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x, new = rng.normal(0, 3, (200, 2)), rng.normal(0, 2, (20, 2))
    y = 3 * np.sin(x[:, 0] / 2) + 0.3 * x[:, 1] + rng.normal(0, 0.5, 200)
    ours = GaussianProcess.learn(x, y, independent=200)
    kernel = ConstantKernel() * RBF([3.0, 3.0]) + WhiteKernel()
    peer = GaussianProcessRegressor(kernel).fit(x, y - y.mean())
    assert ours.log_likelihoods[-1] == pytest.approx(peer.log_marginal_likelihood_value_, abs=0.01)
    (mean, variance), (peer_mean, peer_std) = ours(new), peer.predict(new, return_std=True)
    np.testing.assert_allclose(mean, peer_mean + y.mean(), atol=0.005)
    np.testing.assert_allclose(np.sqrt(variance + ours.noise), peer_std, atol=0.005)


def test_conditional_density_follows_equation_15_and_widens_for_noisy_data():
    rng = np.random.default_rng(0)
    wind, half = rng.normal(0, 4, (3000, 2)), np.arange(3000) < 1500
    curve, noise = 0.5 + 0.2 * np.tanh(wind[:, 0] / 2), rng.normal(size=3000)
    sharp, noisy = (np.clip(curve + size * noise, 0, 1) for size in (0.01, 0.1))
    first, density = (ConditionalDensity.learn(wind, power, half) for power in (sharp, noisy))
    assert density.wind_bandwidth_ms > first.wind_bandwidth_ms
    assert density.power_bandwidth > first.power_bandwidth
    weights = norm.pdf(wind, 0, density.wind_bandwidth_ms).prod(axis=1)
    edges = np.arange(100)[:, None] / 100 + 0.005
    direct = norm.cdf(edges, noisy, density.power_bandwidth) @ weights / weights.sum()
    binned = density.mixture(np.zeros((1, 1, 2)))[0].cumsum()
    np.testing.assert_allclose(binned[:-1], direct, atol=0.02)


def test_a_missing_openmp_library_is_told_with_its_remedy(tmp_path, monkeypatch):
    (tmp_path / "lightgbm.py").write_text("raise OSError('libgomp.so.1: cannot open\\nmore')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm", raising=False)
    said = r"\(libgomp.so.1: cannot open\).*apt install libgomp1.*brew install libomp"
    with pytest.raises(WindledgerError, match=said):
        stack._lightgbm()
