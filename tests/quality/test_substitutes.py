import numpy as np

from windledger.quality.substitutes import (
    WIND_SOURCES,
    borrow_wind,
    calibrate,
    nearest,
    odd_temperature,
)
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine

SPEC = TurbineType(rated_power_kw=2000)


def test_neighbours_are_the_four_nearest_or_else_the_next_by_id():
    east = [0, 9, 1, 8, 2, 3, 4]
    placed = [Turbine(f"T{i}", "A", SPEC, 50.0, x / 100) for i, x in enumerate(east)]
    assert nearest(placed, ["T0"]) == {"T0": ["T2", "T4", "T5", "T6"]}
    unplaced = [Turbine(f"T{i}", "A", SPEC) for i in range(7)]
    assert nearest(unplaced, ["T3"]) == {"T3": ["T2", "T4", "T1", "T5"]}


def test_the_source_that_matched_best_lends_first_and_the_other_fills_its_gaps():
    own = np.linspace(5, 12, 100)
    winds = {("neighbours", "T2"): own + (-1) ** np.arange(100), ("mast", "M"): own / 1.25}
    donors = calibrate(own, winds)
    winds["mast", "M"][1] = np.nan
    wind, source = borrow_wind(donors, winds, np.arange(2))
    assert [WIND_SOURCES[code] for code in source] == ["mast", "neighbours"]
    np.testing.assert_allclose(wind, [own[0], own[1] - 1], rtol=1e-3)


def test_one_neighbour_cannot_overrule_a_thermometer_but_the_weather_can():
    own, other = np.array([-40.0, 25.0]), np.array([10.0, 10.0])
    assert odd_temperature(own, [other], None).tolist() == [False, False]
    assert odd_temperature(own, [], other).tolist() == [True, False]
    assert odd_temperature(own, [other, other], None).tolist() == [True, True]
