import numpy as np
import pytest
from scipy.signal import lfilter

from windledger.monitoring.residuals.baselines import fit_daily_noise


@pytest.mark.parametrize(("correlation", "inflation"), [(0.0, 1.0), (0.5, 2.17)])
def test_variance_inflation_is_measured_from_the_days(correlation, inflation):
    # For an AR(1) of 0.5, half the variance of the difference of two weeks' means is 2.17 / 7.
    shocks = np.random.default_rng(0).normal(0, 0.02 * np.sqrt(1 - correlation**2), 5000)
    nominal = np.full(len(shocks), 1e-5)
    noise = fit_daily_noise(lfilter([1], [1, -correlation], shocks), nominal)
    assert noise.variance(nominal[0]) == pytest.approx(0.02**2, rel=0.1)
    assert noise.inflation == pytest.approx(inflation, rel=0.15)
