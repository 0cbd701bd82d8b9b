from datetime import date

import numpy as np

from support import RATED_KW, true_power
from windledger.curves.tabulated import (
    WINDS,
    TabulatedCurve,
    continue_table,
    look_up,
    table_from_points,
)
from windledger.schemas.config.plant import TurbineType

TABLE = true_power(WINDS)
SPEC = TurbineType(rated_power_kw=RATED_KW, cut_in_ms=3)


def test_expected_power_normalizes_stops_at_cut_out_and_is_nan_only_for_nan_wind():
    wind = np.array([8, 8, 8, 25, 25.01, 90, -1, np.nan])
    density = np.array([1.225, 1.225 * 1.1**3, np.nan, 1.4, 1.0, 1.2, 1.2, 1.2])
    found = TabulatedCurve("x", "own", date.min, SPEC, TABLE).expected_kw(wind, density)
    np.testing.assert_allclose(found, [1000, true_power(8.8), 1000, 2000, 0, 0, 0, np.nan])


def test_a_stall_turbines_power_scales_with_density():
    stall = SPEC.model_copy(update={"regulation": "stall"})
    found = TabulatedCurve("x", "own", date.min, stall, TABLE).expected_kw(
        np.array([8, 20]), 1.1025
    )
    np.testing.assert_allclose(found, [900, 1800])


def test_a_curve_that_ends_on_its_slope_goes_on_to_rated_but_a_derated_one_stays():
    shifted = true_power(np.minimum(WINDS, 9) - 1)
    np.testing.assert_allclose(continue_table(shifted, 9, TABLE), true_power(WINDS - 1), atol=1)
    derated = np.minimum(TABLE, 1500)
    np.testing.assert_array_equal(continue_table(derated, 15, TABLE), derated)


def test_manufacturer_curves_are_interpolated_to_the_sites_density_and_normalized():
    wind = np.arange(3, 25.1, 0.1)
    manufacturer = {
        rho: (wind, gain * true_power(wind * np.cbrt(rho / 1.225)))
        for rho, gain in ((1.0, 0.9), (1.2, 1))
    }
    for site, gain in ((1.0, 0.9), (1.15, 0.975), (1.3, 1.0)):
        found = look_up(table_from_points(manufacturer, SPEC, site), np.array([8.0, 20.0]))
        np.testing.assert_allclose(found, gain * np.array([1000, 2000]), atol=0.5)


def test_a_manufacturer_curve_starts_from_cut_in_and_keeps_its_plateau_past_cut_out():
    points = (np.array([4, 13, 25, 25.5]), np.array([100, 2000, 2000, 0.0]))
    found = look_up(table_from_points({1.225: points}, SPEC, 1.225), np.array([3, 3.5, 26]))
    np.testing.assert_allclose(found, [0, 50, 2000])
