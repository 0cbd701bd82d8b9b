"""The refit policy, through the pipeline."""

import numpy as np
import pandas as pd
import pytest

from support import RATED_KW, query, run, synthetic_scada, true_power, write_project, write_scada

TYPE = {"rated_power_kw": RATED_KW, "cut_in_ms": 3}
REFITS = "SELECT * FROM curve_fits WHERE trigger != 'reference' ORDER BY turbine_id, valid_from"
JANUARY = {"end": "2021-01-31"}


def refits(folder):
    fits = query(folder, REFITS)
    return fits.set_index(["turbine_id", fits.valid_from.dt.strftime("%m-%d")])


def power_at(folder, fit_id, wind):
    where = f"fit_id = '{fit_id}' AND wind_speed_ms = {wind}"
    return query(folder, f"SELECT power_kw FROM curve_points WHERE {where}").power_kw[0]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Four months, in which each turbine is named after what happens to it."""
    folder = tmp_path_factory.mktemp("plant")
    names = ("worn", "pinned", "becalmed", "gone", "dipped")
    frame = synthetic_scada(days=121, turbines=names)
    month, turbine, wind = frame.time.dt.month, frame.turbine, frame.wind.copy()
    frame.loc[turbine.isin(["worn", "pinned"]) & (month >= 2), "wind"] *= 1.04
    frame.loc[(turbine == "dipped") & (month >= 3) & wind.between(15, 16), "power"] -= 45
    gaps = (turbine == "becalmed") & (month >= 2) & (wind > 9)
    gaps |= (turbine == "gone") & (frame.time >= "2021-02-03")
    window = {"window_months": 2, "pins": {"pinned": {"current": "2021-02-10"}}}
    strict = {"window_months": 2, "model": "bins", "audit_tolerance_pct": 1}
    write_project(
        folder,
        frame[~gaps],
        reference=JANUARY,
        turbine_types={"A": TYPE | {"curve": window}, "B": TYPE | {"curve": strict}},
        turbines=dict.fromkeys(names, "A") | {"dipped": "B"},
    )
    run(folder, until="refit-curves")
    return folder


def test_the_current_curve_follows_wear_while_the_reference_stays(plant):
    worn = refits(plant).loc["worn"]
    assert worn.index.tolist() == ["02-01", "03-01", "04-01", "05-01"]
    assert worn.in_service.tolist() == [False, False, False, True]
    assert (worn.valid_to[:-1] + pd.Timedelta(days=1)).tolist() == worn.valid_from[1:].tolist()
    assert str(worn.window_start["05-01"].date()) == "2021-03-01"
    assert power_at(plant, worn.fit_id["05-01"], 8) == pytest.approx(true_power(8 / 1.04), abs=12)
    assert power_at(plant, "test/worn/reference", 8) == pytest.approx(1000, abs=12)


@pytest.mark.parametrize(
    ("turbine", "day", "reason"),
    [
        ("pinned", "03-01", "pinned as of 2021-02-10"),
        ("becalmed", "04-01", "too narrow a wind range"),
        ("gone", "04-01", "too little data"),
        ("dipped", "05-01", "failed the shape audit: a dip at 15."),
    ],
)
def test_a_rejected_refit_leaves_the_old_curve_and_stores_why(plant, turbine, day, reason):
    fits = refits(plant).loc[turbine]
    assert (fits.role[day], fits.status[day]) == ("candidate", "rejected")
    assert reason in fits.reason[day]
    (current,) = fits.index[fits.in_service]
    assert current < day


def test_a_window_that_lost_its_good_month_is_worse_on_recent_data(tmp_path):
    frame = synthetic_scada(days=91, turbines=["T1"])
    # March's curve is half from healthy January; April's would be mostly from faulty February.
    frame.loc[frame.time.dt.month == 2, "wind"] *= 1.06
    frame = frame[~frame.time.between("2021-03-02", "2021-03-22")]
    types = {"A": TYPE | {"curve": {"window_months": 2}}}
    write_project(tmp_path, frame, reference=JANUARY, turbine_types=types)
    run(tmp_path, until="refit-curves")
    fits = refits(tmp_path).loc["T1"]
    assert fits.reason["04-01"].startswith("worse on recent data")
    assert fits.recent_rmse_kw["04-01"] > 1.02 * fits.previous_rmse_kw["04-01"]
    assert fits.in_service.tolist() == [False, True, False]


def test_a_refit_on_demand_is_kept_and_batches_do_not_matter(tmp_path):
    frame = synthetic_scada(days=62, turbines=["T1"])
    batches, whole = tmp_path / "batches", tmp_path / "whole"
    write_project(batches, frame[frame.time < "2021-02-16"], reference=JANUARY)
    assert "Refit of 2021-02-16: 1 of 1" in " ".join(run(batches, "refit-curves", refit=True).notes)
    asked = refits(batches).loc["T1", "02-16"]
    assert (asked.trigger, asked.in_service) == ("on_demand", True)
    assert not run(batches, until="refit-curves").jobs.get("refit-curves")

    write_scada(batches, frame[frame.time.between("2021-02-16", "2021-03-02")], "later.csv")
    run(batches, until="refit-curves")
    assert refits(batches).model_json["T1", "02-16"] == asked.model_json
    write_scada(batches, frame[frame.time > "2021-03-02"], "last.csv")
    assert not run(batches, until="refit-curves").jobs.get("refit-curves")

    write_project(whole, frame, reference=JANUARY)
    run(whole, until="refit-curves", as_of="2021-02-15 23:55", refit=True)
    run(whole, until="refit-curves")
    pd.testing.assert_frame_equal(refits(whole), refits(batches))
    run(whole, until="refit-curves", as_of="2021-02-10")
    assert refits(whole).index.tolist() == [("T1", "02-01")]


def test_a_window_does_not_reach_back_past_a_restart(tmp_path):
    frame = synthetic_scada(days=60, turbines=["T1"])
    frame.loc[frame.time >= "2021-02-05", "wind"] *= 1.1
    restarts = [{"turbine": "T1", "start": "2021-02-05"}]
    write_project(tmp_path, frame, reference=JANUARY | {"restarts": restarts})
    run(tmp_path, until="refit-curves")
    march = refits(tmp_path).loc["T1", "03-01"]
    assert str(march.window_start.date()) == "2021-02-05"
    assert np.isclose(power_at(tmp_path, march.fit_id, 9), true_power(9 / 1.1), atol=15)
