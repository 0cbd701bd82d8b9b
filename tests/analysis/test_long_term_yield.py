"""Long-term yield, on plants whose energy is a known line of a known wind."""

from dataclasses import replace

import numpy as np
import pytest

from windledger.analysis.gross_energy import FleetMonths
from windledger.analysis.long_term_yield import estimate_yield
from windledger.analysis.reanalysis import MonthlyWind, days_in
from windledger.analysis.windiness import NoEstimate
from windledger.schemas.tables.windiness import UNCERTAINTIES

MONTHS = np.arange(360, 600)  # 2000 to 2019
GROSS_KWH = 365.25 * (8000 * 7 - 20_000)


def site(seed=0, noise=0.04, recorded=24):
    """Return a fleet that loses 3 % to stops and 1 % to limits, and its reanalysis."""
    random = np.random.default_rng(seed)
    wind = 7 + np.cos(MONTHS * np.pi / 6) + random.normal(0, 0.7, len(MONTHS))
    daily = (8000 * wind - 20_000)[-recorded:] * random.normal(1, noise, recorded)
    gross = daily * days_in(months := MONTHS[-recorded:])
    fleet = FleetMonths(months, daily, gross, np.outer(gross, [0.03, 0.01, 0]))
    return fleet, {"era5": MonthlyWind(MONTHS, wind)}


def by_horizon(*inputs, **more):
    return {row["horizon"]: row for row in estimate_yield(*inputs, draws=4000, **more)}


def test_the_losses_come_off_in_turn_and_the_shares_add_up():
    rows = by_horizon(*site(), electrical_loss=0.02)
    for row in rows.values():
        assert row["p50_kwh"] == pytest.approx(row["gross_kwh"] * 0.96 * 0.98)
        assert row["p50_kwh"] > row["p75_kwh"] > row["p90_kwh"] > row["p99_kwh"]
        assert sum(row[f"{name}_share_pct"] for name in UNCERTAINTIES) == pytest.approx(100)
    year, long = rows["one_year"], rows["long_term"]
    assert year["variability_pct"] == pytest.approx(100 * 8000 * 0.7 / 12**0.5 / 36_000, rel=0.35)
    joint = np.hypot(year["variability_pct"], long["uncertainty_pct"])
    assert year["uncertainty_pct"] == pytest.approx(joint, rel=0.05)
    assert year["p90_kwh"] / year["p50_kwh"] == pytest.approx(1 - 0.0128 * joint, abs=0.004)


@pytest.mark.parametrize("recorded", [12, 36])
def test_the_long_term_p90_is_exceeded_nine_times_in_ten(recorded):
    rows = [by_horizon(*site(seed, 0.05, recorded), 0.0)["long_term"] for seed in range(200)]
    truth = GROSS_KWH * 0.96
    assert np.mean([row["p50_kwh"] for row in rows]) == pytest.approx(truth, rel=0.006)
    assert 0.86 <= np.mean([truth > row["p90_kwh"] for row in rows]) <= 0.96


def test_a_windy_record_does_not_raise_the_yield():
    fleet, winds = site(noise=0)
    usual = by_horizon(fleet, winds)["long_term"]["p50_kwh"]
    later = MonthlyWind(np.arange(360, 840), np.tile(winds["era5"].wind_ms, 2))
    later.wind_ms[216:240] += 1
    windy = replace(fleet, daily_kwh=fleet.daily_kwh + 8000)
    assert by_horizon(windy, {"era5": later})["long_term"]["p50_kwh"] == pytest.approx(usual, 1e-3)


def test_stops_of_silent_turbines_are_lost_too():
    fleet, winds = site()
    row = by_horizon(fleet, winds, lost_in_gaps_kwh=fleet.assessed_kwh / 9)["one_year"]
    assert row["stopped_loss_pct"] == pytest.approx(10 + 0.9 * 3)


def test_a_reanalysis_of_another_place_is_left_out_and_named():
    fleet, winds = site()
    other = MonthlyWind(MONTHS, np.random.default_rng(9).normal(7, 0.7, len(MONTHS)))
    row = by_horizon(fleet, winds | {"other": other})["one_year"]
    assert row["reanalysis"] == "era5" and "'other' explains only" in row["message"]


def test_too_little_of_either_gives_a_reason_and_no_figure():
    fleet, winds = site()
    short = MonthlyWind(MONTHS[-96:], winds["era5"].wind_ms[-96:])
    for inputs, reason in (
        ((fleet, {}), "kind: reanalysis"),
        ((fleet, {"era5": short}), "96 whole months"),
        (site(recorded=8), "Fewer than 9"),
    ):
        with pytest.raises(NoEstimate, match=reason):
            estimate_yield(*inputs)
