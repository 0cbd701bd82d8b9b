"""Bands, annual energy, and curves in service."""

from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

from support import RATED_KW, true_power
from windledger.curves import aep
from windledger.curves.bands import bands, bin_records
from windledger.curves.grid import group_quantiles
from windledger.curves.records import CurveRecords
from windledger.curves.served import ServedCurve
from windledger.curves.tabulated import WINDS, continue_table, look_up, table_from_points
from windledger.schemas.config.plant import TurbineType

TABLE = true_power(WINDS)
SPEC = TurbineType(rated_power_kw=RATED_KW, cut_in_ms=3)


def records(wind, power):
    return CurveRecords(wind, power, np.arange(len(wind)), power <= 0)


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
    held = records(wind, true_power(wind) + random.normal(0, 20, len(wind)))
    found = bands(TABLE, held, binned := bin_records(held, 25))
    np.testing.assert_allclose(
        found[:, 16], 1000 + stats.norm.ppf([0.1, 0.5, 0.9], 0, 20), atol=1.5
    )
    assert np.isnan(found[:, binned.centre > 15]).all()
    assert binned.reach == (4, 15)


@pytest.mark.parametrize("seed", range(10))
def test_bands_never_cross_on_thin_data(scatter, seed):
    X, y = scatter(80, seed, error_ms=2)
    found = bands(TABLE, held := records(X[:, 0], y), bin_records(held, 25))
    known = found[:, np.isfinite(found[0])]
    assert known.size
    assert (np.diff(known, axis=0) >= 0).all()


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


def test_a_served_curve_normalizes_stops_at_cut_out_and_is_nan_only_for_nan_wind():
    wind = np.array([8, 8, 8, 25, 25.01, 90, -1, np.nan])
    density = np.array([1.225, 1.225 * 1.1**3, np.nan, 1.4, 1.0, 1.2, 1.2, 1.2])
    found = ServedCurve("x", "own", date.min, SPEC, TABLE).expected_kw(wind, density)
    np.testing.assert_allclose(found, [1000, true_power(8.8), 1000, 2000, 0, 0, 0, np.nan])


def test_a_stall_turbines_power_scales_with_density():
    stall = SPEC.model_copy(update={"regulation": "stall"})
    found = ServedCurve("x", "own", date.min, stall, TABLE).expected_kw(np.array([8, 20]), 1.1025)
    np.testing.assert_allclose(found, [900, 1800])


def test_a_curve_that_ends_on_its_slope_goes_on_to_rated_but_a_derated_one_stays():
    shifted = true_power(np.minimum(WINDS, 9) - 1)
    np.testing.assert_allclose(continue_table(shifted, 9, TABLE), true_power(WINDS - 1), atol=1)
    derated = np.minimum(TABLE, 1500)
    np.testing.assert_array_equal(continue_table(derated, 15, TABLE), derated)


def test_stated_curves_are_interpolated_to_the_sites_density_and_normalized():
    wind = np.arange(3, 25.1, 0.1)
    stated = {
        rho: (wind, gain * true_power(wind * np.cbrt(rho / 1.225)))
        for rho, gain in ((1.0, 0.9), (1.2, 1))
    }
    for site, gain in ((1.0, 0.9), (1.15, 0.975), (1.3, 1.0)):
        found = look_up(table_from_points(stated, SPEC, site), np.array([8.0, 20.0]))
        np.testing.assert_allclose(found, gain * np.array([1000, 2000]), atol=0.5)


def test_a_stated_curve_starts_from_cut_in_and_keeps_its_plateau_past_cut_out():
    points = (np.array([4, 13, 25, 25.5]), np.array([100, 2000, 2000, 0.0]))
    found = look_up(table_from_points({1.225: points}, SPEC, 1.225), np.array([3, 3.5, 26]))
    np.testing.assert_allclose(found, [0, 50, 2000])
