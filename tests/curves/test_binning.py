import numpy as np
import pytest
from scipy import stats

from support import true_power
from windledger.curves.binning import WindBins, group_quantiles
from windledger.curves.tabulated import WINDS

TABLE = true_power(WINDS)


def test_group_quantiles_equal_numpys():
    random = np.random.default_rng(0)
    group, values = random.choice([0, 1, 4], 500), random.normal(0, 50, 500)
    found = group_quantiles(group, values, [0.1, 0.5, 1])
    for number in (0, 1, 4):
        np.testing.assert_allclose(
            found[:, number], np.quantile(values[group == number], [0.1, 0.5, 1])
        )
    assert np.isnan(found[:, 2:4]).all()


def test_bands_are_the_scatters_quantiles_without_the_slope_of_the_bin():
    random = np.random.default_rng(0)
    wind = random.uniform(4, 15, 100_000)
    bins = WindBins(wind, true_power(wind) + random.normal(0, 20, len(wind)), 25)
    found = bins.quantile_bands(TABLE)
    np.testing.assert_allclose(
        found[:, 16], 1000 + stats.norm.ppf([0.1, 0.5, 0.9], 0, 20), atol=1.5
    )
    assert np.isnan(found[:, bins.centre > 15]).all()
    assert bins.complete_range == (4, 15)


@pytest.mark.parametrize("seed", range(10))
def test_bands_never_cross_nor_leave_the_records_range_on_thin_data(scatter, seed):
    X, y = scatter(80, seed, error_ms=2)
    found = WindBins(X[:, 0], y, 25).quantile_bands(TABLE)
    known = found[:, np.isfinite(found[0])]
    assert known.size
    assert (np.diff(known, axis=0) >= 0).all()
    assert y.min() <= known.min() <= known.max() <= y.max()
