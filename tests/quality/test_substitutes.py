import numpy as np

from windledger.quality.substitutes import (
    WIND_SOURCES,
    calibrate,
    implausible_temperature,
    nearest,
    substitute_wind,
)
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine

SPEC = TurbineType(rated_power_kw=2000)


def test_neighbours_are_the_four_nearest_or_else_those_that_agree_and_then_the_next_by_id():
    east = [0, 9, 1, 8, 2, 3, 4]
    placed = [Turbine(f"T{i}", "A", SPEC, 50.0, x / 100) for i, x in enumerate(east)]
    assert nearest(placed, ["T0"], {"T0": ["T1"]}) == {"T0": ["T2", "T4", "T5", "T6"]}
    unplaced = [Turbine(f"T{i}", "A", SPEC) for i in range(7)]
    assert nearest(unplaced, ["T3"], {"T3": ["T0", "T6"]}) == {"T3": ["T0", "T6", "T2", "T4"]}


def test_the_source_that_matched_best_comes_first_and_the_other_fills_its_gaps():
    own = np.linspace(5, 12, 100)
    winds = {("neighbours", "T2"): own + (-1) ** np.arange(100), ("mast", "M"): own / 1.25}
    substitutes = calibrate(own, winds)
    winds["mast", "M"][1] = np.nan
    wind, source = substitute_wind(substitutes, winds, np.arange(2))
    assert [WIND_SOURCES[code] for code in source] == ["mast", "neighbours"]
    np.testing.assert_allclose(wind, [own[0], own[1] - 1], rtol=1e-3)


def test_one_neighbour_cannot_overrule_a_thermometer_but_the_weather_can():
    own, other, unknown = np.array([[-40.0, 25.0], [10.0, 10.0], [np.nan, np.nan]])
    assert implausible_temperature(own, [other], unknown).tolist() == [False, False]
    assert implausible_temperature(own, [], other).tolist() == [True, False]
    assert implausible_temperature(own, [other, other], unknown).tolist() == [True, True]
