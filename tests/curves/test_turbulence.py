"""Turbulence normalization, against the Power Curve Working Group's figures."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from windledger.curves.operation.normalization import choose_normalization
from windledger.curves.records import NO_RECORDS, CurveRecords
from windledger.curves.tabulated import WINDS, TabulatedCurve
from windledger.curves.turbulence import NODES_MS, zero_turbulence_curve
from windledger.schemas.config.plant import TurbineType

# PCWG's benchmark curve from 3 to 14 m/s, at 10 % turbulence.
PCWG_KW = [0, 91, 200, 362, 588, 889, 1256, 1637, 1904, 1988, 1999, 2000]
PCWG = np.interp(WINDS, np.arange(3, 15), PCWG_KW)


def spec(**curve):
    return TurbineType(rated_power_kw=2000, curve=curve)


def pcwg_kw(wind, intensity):
    own = spec(turbulence="on", reference_turbulence=0.1)
    stored = choose_normalization(NO_RECORDS, own, PCWG).columns()
    row = {"fit_id": "", "source": "", "valid_from": date.min, "model_json": None}
    curve = TabulatedCurve.from_row(row | stored | {"table_kw": PCWG.tobytes()}, own)
    return curve.expected_kw(np.array(wind, float), 1.225, turbulence_intensity=intensity)


@pytest.mark.parametrize(
    ("intensity", "expected"),
    [(0.05, [353.5, 870.7, 1680.9, 2000]), (0.2, [390.2, 939.0, 1525.4, 1834.6])],
)
def test_expected_power_is_pcwgs_without_a_rotor_diameter(intensity, expected):
    np.testing.assert_allclose(pcwg_kw([6, 8, 10, 12], np.full(4, intensity)), expected, atol=0.15)


@pytest.mark.parametrize(("dataset", "change_pct"), [(1, 0.0072), (2, 0.5831), (3, -1.2374)])
def test_the_change_in_energy_is_pcwgs(shared_data, dataset, change_pct):
    rows = pd.read_csv(shared_data / "pcwg_turbulence/records.csv.gz").query("dataset == @dataset")
    plain = pcwg_kw(rows.wind_speed_ms, None)
    normalized = pcwg_kw(rows.wind_speed_ms, rows.turbulence_intensity.to_numpy())
    assert 100 * (normalized.sum() / plain.sum() - 1) == pytest.approx(change_pct, abs=0.01)


def test_unknown_turbulence_changes_nothing_up_to_cut_out_and_above():
    found = pcwg_kw([8, 8, 24.9, 26, 26, np.nan], np.array([np.nan, 0, np.nan, np.nan, 0.2, 0.1]))
    np.testing.assert_allclose(found, [889, 889, 2000, 0, 0, np.nan])


@pytest.mark.parametrize(
    "points",
    [
        {3: 0, 13: 2000},
        {3: 0, 8: 900},
        {0: 500, 1: 500},
        {3: 0, 6: 400, 7: 100, 12: 2000, 20: 2000, 25: 0},
        {0: 0, 1: 0},
    ],
)
def test_a_sparse_or_odd_curve_gives_a_bounded_zero_turbulence_curve(points):
    power = np.interp(NODES_MS, list(points), list(points.values()))
    zero = zero_turbulence_curve(power, np.full(len(power), 0.15))
    assert np.abs(zero - np.maximum.accumulate(power)).max() <= 0.5 * power.max()
    assert zero[-1] == pytest.approx(power.max(), rel=0.01)


def gusty_records(true_reading, size=3000):
    """Each record is the mean of a steady-wind curve over its own gusts."""
    random = np.random.default_rng(0)
    wind, intensity = 9 * random.weibull(2.2, size), random.uniform(0.04, 0.24, size)
    gusts = wind[:, None] * (1 + intensity[:, None] * random.normal(size=(size, 200)))
    power = np.minimum(1.7 * gusts.clip(0) ** 3, 2000).mean(axis=1)
    extras = {"turbulence_intensity": intensity if true_reading else random.permutation(intensity)}
    return CurveRecords(wind, power, 600 * np.arange(size), np.zeros(size, bool), extras)


@pytest.mark.parametrize(
    ("setting", "true_reading", "used"),
    [("auto", True, True), ("auto", False, False), (True, False, True), (False, True, False)],
)
def test_turbulence_is_used_by_default_only_where_it_lowers_the_error(setting, true_reading, used):
    found = choose_normalization(gusty_records(true_reading), spec(turbulence=setting))
    assert (found.model is not None) == used
    if setting:
        assert found.gain_pct > 25 if true_reading else found.gain_pct < 0


def test_records_are_brought_to_the_stated_reference_turbulence():
    records = gusty_records(True)
    normalized = choose_normalization(records, spec(reference_turbulence=0.05)).apply(records)
    knee = (records.wind > 11.5) & (records.wind < 12.5)  # steady wind gives 2,000 kW from 10.6 m/s
    assert records.power[knee].mean() < 1920
    assert normalized.power[knee].mean() == pytest.approx(2000, abs=30)
