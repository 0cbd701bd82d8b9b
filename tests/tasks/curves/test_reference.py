"""Reference curves, through the pipeline."""

import numpy as np
import pandas as pd
import pytest

from support import RATED_KW, context_of, query, run, synthetic_scada, true_power, write_project
from windledger import curves
from windledger.errors import UsageError
from windledger.tasks.curves.config import check_curves
from windledger.tasks.curves.reference import reference_curves, reference_digest

TYPE = {"rated_power_kw": RATED_KW, "cut_in_ms": 3}
REFERENCES = "SELECT * FROM curve_fits WHERE role = 'reference' ORDER BY turbine_id, valid_from"


def write_curve(folder, gain=1.0, name="manufacturer.csv"):
    wind = np.arange(3, 25.1, 0.5)
    folder.mkdir(exist_ok=True)
    pd.DataFrame({"wind": wind, "power": gain * true_power(wind)}).to_csv(
        folder / name, index=False
    )
    return name


def expected(folder, turbine, wind, number=0):
    curve = reference_curves(context_of(folder))[turbine][number]
    return curve.expected_kw(np.array(wind, dtype=float), 1.225)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """T3 starts on the last day; S1 is the only one of its type, and has a day too."""
    folder = tmp_path_factory.mktemp("plant")
    frame = synthetic_scada(days=25, turbines=("T1", "T2", "T3", "S1"))
    frame = frame[frame.turbine.isin(["T1", "T2"]) | (frame.time >= "2021-01-25")]
    manufacturer = TYPE | {"power_curve": write_curve(folder, 0.95)}
    turbines = {"T1": "A", "T2": "A", "T3": "A", "S1": "B", "absent": "B"}
    write_project(
        folder, frame, turbine_types={"A": manufacturer, "B": manufacturer}, turbines=turbines
    )
    run(folder, until="fit-reference-curves")
    return folder


def test_a_turbine_short_of_data_falls_back_and_the_table_says_from_where(plant):
    fits = query(plant, REFERENCES).set_index("turbine_id")
    assert fits.source.to_dict() == {"S1": "manufacturer", "T1": "own", "T2": "own", "T3": "pooled"}
    assert "too little data" in fits.reason["T3"]
    assert "3 turbines" in fits.reason["T3"]
    np.testing.assert_allclose(expected(plant, "T3", [8, 20, 26]), [1000, 2000, 0], atol=15)
    np.testing.assert_allclose(expected(plant, "S1", [8, 20, 26]), [950, 1900, 0])
    assert reference_curves(context_of(plant))["absent"] == []


def test_the_stored_model_gives_the_published_points(plant):
    fit = query(plant, REFERENCES).iloc[1]
    points = query(plant, f"SELECT * FROM curve_points WHERE fit_id = '{fit.fit_id}'")
    points = points[points.bin_complete]
    stored = curves.load(fit.model_json).predict(points[["wind_speed_ms"]].to_numpy())
    np.testing.assert_allclose(points.power_kw, stored, atol=1e-6)
    assert ((points.p10_kw <= points.p50_kw) & (points.p50_kw <= points.p90_kw)).all()
    assert fit.rmse_kw < fit.cv_rmse_kw < 1.1 * fit.rmse_kw


def test_annual_energy_follows_from_the_points_and_compares_with_the_manufacturer(plant):
    own = "WHERE turbine_id = 'T1' AND role = 'reference'"
    points = query(plant, f"SELECT * FROM curve_points {own} ORDER BY wind_speed_ms")
    points = points[: points.bin_complete[::-1].idxmax() + 1]
    below = 1 - np.exp(-np.pi / 4 * (points.wind_speed_ms / 7) ** 2)
    energy = query(plant, f"SELECT * FROM curve_aep {own}")
    row = energy[energy.mean_wind_ms == 7].iloc[0]
    assert row.aep_measured_kwh == pytest.approx(8760 * np.trapezoid(points.power_kw, below))
    assert row.capacity_factor_pct == pytest.approx(row.aep_extrapolated_kwh / 87.6 / RATED_KW)
    assert row.vs_manufacturer_pct == pytest.approx(100 / 0.95 - 100, abs=1)
    assert energy.distribution.value_counts().to_dict() == {"rayleigh": 8, "weibull": 1}


def test_a_second_run_fits_nothing(plant):
    assert not run(plant, until="fit-reference-curves").jobs.get("fit-reference-curves")


def test_the_plant_curve_is_the_sum_of_its_turbines_even_when_one_is_down(tmp_path):
    frame = synthetic_scada(days=15, turbines=[f"T{n}" for n in range(5)])
    frame.loc[(frame.turbine == "T0") & (frame.time >= "2021-01-08"), "power"] = 0
    write_project(tmp_path, frame)
    run(tmp_path, until="fit-reference-curves")
    points = query(tmp_path, "SELECT * FROM plant_curve").set_index("wind_speed_ms")
    np.testing.assert_allclose(points.power_kw[[6, 8, 14]], 5 * true_power([6, 8, 14]), rtol=0.02)
    assert points.n_records.sum() > 0.9 * 15 * 144


def test_a_day_of_light_wind_gives_a_provisional_curve_that_reaches_rated(tmp_path):
    frame = synthetic_scada(days=3, turbines=["T1"])
    write_project(tmp_path, frame[frame.wind < 9])
    notes = run(tmp_path, until="fit-reference-curves").notes
    assert query(tmp_path, REFERENCES).source.tolist() == ["provisional"]
    assert any("provisional" in note for note in notes)
    np.testing.assert_allclose(expected(tmp_path, "T1", [7, 20]), true_power([7, 20]), rtol=0.04)


def test_a_restart_is_valid_from_its_date_and_history_keeps_the_old_curve(tmp_path):
    frame = synthetic_scada(days=62, turbines=["T1"])
    frame.loc[frame.time >= "2021-02-05", "wind"] *= 1.1
    reference = {"end": "2021-01-31"}
    write_project(tmp_path, frame, reference=reference)
    run(tmp_path, until="fit-reference-curves")
    before = [reference_digest(context_of(tmp_path), month) for month in ("2021-01", "2021-02")]
    restarts = [{"turbine": "T1", "start": "2021-02-05"}]
    write_project(tmp_path, frame, reference=reference | {"restarts": restarts})
    run(tmp_path, until="fit-reference-curves")
    assert reference_digest(context_of(tmp_path), "2021-01") == before[0]
    assert reference_digest(context_of(tmp_path), "2021-02") != before[1]
    fits = query(tmp_path, REFERENCES)
    assert str(fits.valid_to[0].date()) == "2021-02-04"
    assert fits.in_service.tolist() == [False, True]
    assert expected(tmp_path, "T1", [8], 0) == pytest.approx(1000, abs=15)
    assert expected(tmp_path, "T1", [8.8], 1) == pytest.approx(1000, abs=15)


def test_types_choose_their_own_models_and_every_candidate_is_scored(tmp_path):
    line = {"model": "polynomial", "options": {"degree": 1}}
    settings = {
        "chosen": {"candidates": [line, "bins", {"model": "tsk", "options": {"n_rules": 6}}]},
        "flawed": line,
        "several": {"model": "multivariate", "options": {"steps": 300, "n_networks": 1}},
        "pinned": {"pins": {"pinned": {"reference": write_curve(tmp_path, 0.9)}}},
    }
    frame = synthetic_scada(days=25, turbines=list(settings))
    waked = (frame.turbine == "several") & (frame.direction > 270)
    frame.loc[waked, "wind"] *= 1.05
    types = {name: TYPE | {"curve": curve} for name, curve in settings.items()}
    write_project(tmp_path, frame, turbine_types=types, turbines={name: name for name in types})
    run(tmp_path, until="fit-reference-curves")
    fits = query(tmp_path, "SELECT * FROM curve_fits").set_index(["turbine_id", "model"])
    tried = fits.loc["chosen"]
    assert tried.cv_rmse_kw.notna().sum() == 3
    assert tried.role[tried.cv_rmse_kw[tried.audit_passed].idxmin()] == "reference"
    assert tried.ks_statistic.notna().sum() == 2
    assert "failed the shape audit: output below zero" in tried.reason["polynomial"]
    assert fits.role["flawed"].to_dict() == {
        "polynomial": "candidate",
        "monotone_spline": "reference",
    }
    assert fits.source["pinned"].tolist() == ["pinned"]
    assert expected(tmp_path, "pinned", [8]) == pytest.approx(900)
    (several,) = reference_curves(context_of(tmp_path))["several"]
    directions = np.array([200.0, 310.0])
    free, wake = several.expected_kw(np.array([8.0, 8]), 1.225, wind_direction_deg=directions)
    assert (free, wake) == pytest.approx((1000, true_power(8 / 1.05)), abs=35)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": {"model": "tks"}}, "Did you mean 'tsk'"),
        ({"curve": {"options": {"smothing": 1}}}, "A.curve: .*Did you mean 'smoothing'"),
        ({"curve": {"model": "bins", "candidates": ["tsk"]}}, "either `model`"),
        ({"curve": {"pins": {"T9": {"current": "2021-01-01"}}}}, "no turbine 'T9'"),
        ({"curve": {"pins": {"T1": {"reference": "manufacturer"}}}}, "no `power_curve` to pin"),
        ({"curve": {"pins": {"T1": {"reference": "absent.csv"}}}}, "power curve absent.csv"),
    ],
)
def test_wrong_curve_settings_name_the_key_and_the_remedy(tmp_path, keys, message):
    write_project(tmp_path, turbine_types={"A": TYPE | keys})
    with pytest.raises(UsageError, match=message):
        check_curves(context_of(tmp_path))
