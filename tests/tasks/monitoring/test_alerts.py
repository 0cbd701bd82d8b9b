import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from support import (
    assert_same_tables,
    query,
    run,
    synthetic_scada,
    true_power,
    write_config,
    write_project,
)
from support import plant_config as config_of

pytestmark = pytest.mark.xdist_group("alerts")

TURBINES = ("T1", "T2", "T3", "T4")
PLANT = {"reference": {"start": "2021-01-01", "end": "2021-02-28"}, "timezone": "Europe/Paris"}
ALERTS = "SELECT * FROM alerts WHERE status <> 'withdrawn' ORDER BY raised_on, alert_id"


def faulty_scada():
    """From 1 January to 30 April, with wakes, and weather that moves every curve in April."""
    frame = synthetic_scada(120, TURBINES)

    def during(turbine, first, end="2022"):
        return (frame.turbine == turbine) & (frame.time >= first) & (frame.time < end)

    waked = (frame.turbine == "T2") & frame.direction.between(240, 300)
    frame.loc[waked, "power"] *= 0.97
    frame.loc[during("T1", "2021-03-10") & (frame.power < 1950), "power"] *= 0.95
    frame.loc[during("T2", "2021-03-20"), "wind"] *= 1.05
    frame.loc[during("T3", "2021-03-30", "2021-04-03"), "power"] = -3.0
    frame.loc[during("T4", "2021-02-10", "2021-02-12"), "temperature"] = -273.0
    iced = during("T4", "2021-04-10", "2021-04-12")
    frame.loc[iced, "power"] *= 0.5
    frame.loc[(frame.time >= "2021-04-10") & (frame.time < "2021-04-12"), "temperature"] -= 17
    return frame[~during("T3", "2021-04-20", "2021-04-23")]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alerts")
    write_project(folder, faulty_scada(), **PLANT)
    run(folder, until="detect-alerts")
    return folder


@pytest.fixture
def copy(built, tmp_path):
    return shutil.copytree(built, tmp_path / "copy")


def reconfigure(folder, **keys):
    write_config(folder, config_of(synthetic_scada(1, TURBINES), **PLANT | keys))


def test_each_seeded_fault_raises_its_kind_and_nothing_else(built):
    found = query(built, ALERTS)
    assert list(zip(found.turbine_id, found.kind, found.cleared_on.isna(), strict=True)) == [
        ("T4", "sensor_fault", False),
        ("T1", "underperformance", True),
        ("T2", "anemometer_drift", True),
        ("T3", "long_stop", False),
        ("T4", "icing", False),
        ("T3", "data_gap", False),
    ]
    seeded = pd.to_datetime(
        [f"2021-{day}" for day in ("02-10", "03-10", "03-20", "03-30", "04-10", "04-20")]
    )
    assert (found.started_on - seeded).dt.days.abs().max() <= 1
    assert list(found.size_pct[1:3]) == pytest.approx([-5, 5], abs=0.7)


def test_the_energy_lost_is_what_was_taken_away(built):
    healthy, faulty = (
        f[f.turbine == "T1"] for f in (synthetic_scada(120, TURBINES), faulty_scada())
    )
    (lost,) = query(built, "SELECT lost_energy_kwh FROM alerts WHERE turbine_id = 'T1'").values[0]
    assert lost == pytest.approx((healthy.power.sum() - faulty.power.sum()) / 6, rel=0.15)


def test_adjusted_deviation_singles_out_the_faulty_turbines(built):
    april = query(built, "SELECT * FROM deviation_monthly WHERE month = '2021-04-01' ORDER BY ALL")
    assert april.adjusted_deviation_pct[0] == pytest.approx(april.deviation_pct[0], abs=0.7)
    assert (april.adjusted_high_pct[:2] < -2).all()
    assert april.adjusted_deviation_pct[2:].abs().max() < 0.6
    assert (april.adjusted_low_pct < april.adjusted_deviation_pct).all()


def test_runs_in_pieces_raise_what_a_backfill_does_on_the_same_days(built, copy):
    whole = query(built, ALERTS)
    raised = whole.raised_on[1].tz_localize("Europe/Paris")
    steps = [raised + pd.Timedelta(hours=hours) for hours in (23, 24, 30)]
    fixed = ["alert_id", "started_on", "raised_on"]
    for as_of in [*steps, pd.Timestamp("2021-04-01 06:00", tz="Europe/Paris")]:
        run(copy, until="detect-alerts", as_of=as_of)
        expected = whole[whole.raised_on.dt.date < as_of.date()]
        assert query(copy, ALERTS)[fixed].values.tolist() == expected[fixed].values.tolist()
    jobs = run(copy, until="detect-alerts").jobs
    assert (jobs["compute-residuals"], "fit-baselines" in jobs) == (2, False)
    assert_same_tables(built, copy)
    assert run(copy, until="detect-alerts").jobs == {}


def test_a_setting_reruns_only_the_detection(copy):
    reconfigure(copy, alerts={"min_loss_pct": 8})
    assert {"fit-baselines", "compute-residuals", "detect-alerts"} & set(
        run(copy, until="detect-alerts").jobs
    ) == {"detect-alerts"}
    assert "underperformance" not in set(query(copy, ALERTS).kind)


def test_a_restart_ends_the_turbines_alert_and_leaves_the_others(built, copy):
    restart = {"turbine": "T2", "start": "2021-04-01", "end": "2021-04-18"}
    reconfigure(copy, reference=PLANT["reference"] | {"restarts": [restart]})
    run(copy, until="detect-alerts")
    before, after = query(built, ALERTS), query(copy, ALERTS)
    assert list(after.alert_id) == list(before.alert_id)
    assert after.cleared_on[2].date() == date(2021, 4, 1)
    assert pd.isna(after.cleared_on[1])
    sql = "SELECT * FROM deviation_monthly WHERE month = '2021-04-01' AND turbine_id = 'T2'"
    assert abs(query(copy, sql).adjusted_deviation_pct[0]) < 1


def test_no_loss_is_raised_in_the_reference_period(copy):
    reconfigure(copy, reference={})
    run(copy, until="detect-alerts")
    assert set(query(copy, ALERTS).kind) == {"sensor_fault", "long_stop", "icing", "data_gap"}


def test_as_of_shows_a_gap_that_no_turbine_has_ended(copy):
    run(copy, until="detect-alerts", as_of="2021-06-02")
    gaps = query(copy, "SELECT * FROM alerts WHERE kind = 'data_gap' AND cleared_on IS NULL")
    assert sorted(gaps.turbine_id) == list(TURBINES)
    assert set(gaps.raised_on.dt.date) == {date(2021, 5, 1)}


def test_a_lone_turbine_is_adjusted_for_what_temperature_does_to_it(tmp_path):
    frame = synthetic_scada(100, ["T1"]).drop(columns="direction")
    days = np.arange(len(frame)) / 144
    warmth = np.where(days < 90, np.sin(days), 1.0)
    frame["temperature"] += 8 * warmth
    frame["power"] *= np.where(frame.power < 1900, 1 - 0.08 * warmth, 1)
    write_project(tmp_path, frame, reference={"end": "2021-03-31"})
    run(tmp_path, until="detect-alerts")
    april = query(tmp_path, "SELECT * FROM deviation_monthly WHERE month = '2021-04-01'").iloc[0]
    assert april.deviation_pct < -2.5
    assert abs(april.adjusted_deviation_pct) < 1
    assert query(tmp_path, ALERTS).empty


def test_without_a_thermometer_the_seasons_are_no_alert_and_hide_no_loss(tmp_path):
    """Density swings by 6 % about its mean, so the spring alone takes 12 % of the power."""
    frame = synthetic_scada(600, ["T1"]).drop(columns=["direction", "temperature"])
    density = 1 + 0.06 * np.cos(2 * np.pi * (frame.time.dt.day_of_year - 15) / 365)
    density *= np.where(frame.time >= "2022-08-01", 0.87, 1)
    frame["power"] += true_power(frame.wind * np.cbrt(density)) - true_power(frame.wind)
    write_project(tmp_path, frame)
    run(tmp_path, until="detect-alerts")
    july = query(tmp_path, "SELECT * FROM deviation_monthly WHERE month = '2022-07-01'").iloc[0]
    assert july.deviation_pct < -2.5
    assert abs(july.adjusted_deviation_pct) < 1
    (alert,) = query(tmp_path, ALERTS).itertuples()
    assert alert.kind == "underperformance"
    assert abs((alert.started_on - pd.Timestamp("2022-08-01")).days) <= 2


def test_a_thermometer_that_fails_in_a_warm_spell_is_no_loss(tmp_path):
    frame = synthetic_scada(90, ["T1"]).drop(columns="direction")
    warm = frame.time >= "2021-03-01"
    lighter = true_power(frame.wind * np.cbrt(288 / 303)) - true_power(frame.wind)
    frame["power"] += lighter * warm
    frame["temperature"] = frame.temperature.mask(warm)
    write_project(tmp_path, frame, reference={"end": "2021-02-15"})
    run(tmp_path, until="detect-alerts")
    assert "underperformance" not in set(query(tmp_path, ALERTS).kind)


def test_ice_without_a_thermometer_is_one_unexplained_loss(tmp_path):
    frame = synthetic_scada(58, ["T1"]).drop(columns=["direction", "temperature"])
    iced = frame.time.between("2021-02-10", "2021-02-16")
    lost = (true_power(frame.wind) - true_power(0.75 * frame.wind)) * iced
    frame["power"] = (frame.power - lost).clip(lower=0)
    write_project(tmp_path, frame, reference={"end": "2021-01-31"}, latitude=50, longitude=5)
    run(tmp_path, until="detect-alerts")
    (alert,) = query(tmp_path, ALERTS).itertuples()
    assert (alert.kind, alert.started_on.date()) == ("unexplained_loss", date(2021, 2, 10))
    assert alert.lost_energy_kwh == pytest.approx(lost.sum() / 6, rel=0.25)
    assert "ice, given the season" in alert.message


def test_two_days_are_too_few_to_adjust(tmp_path):
    write_project(tmp_path, synthetic_scada(2), turbines=dict.fromkeys(TURBINES, "A"))
    run(tmp_path, until="detect-alerts")
    assert query(tmp_path, "SELECT adjusted_deviation_pct FROM plant_daily").isna().all(axis=None)
    assert query(tmp_path, ALERTS).empty


def test_noiseless_turbines_that_come_late_or_never_raise_no_false_alert(tmp_path):
    frame = synthetic_scada(75, ["T1"]).drop(columns=["direction", "temperature"])
    frame["power"] = true_power(frame.wind) + frame.index % 2 / 10
    faulty = frame.assign(power=frame.power * np.where(frame.time >= "2021-03-01", 0.95, 1))
    late = frame[frame.time >= "2021-03-05 20:00"]
    frame = pd.concat([faulty, frame.assign(turbine="T2"), late.assign(turbine="T3")])
    turbines = dict.fromkeys(TURBINES, "A")
    write_project(tmp_path, frame, turbines=turbines, reference={"end": "2021-02-15"})
    run(tmp_path, until="detect-alerts")
    found = query(tmp_path, "SELECT turbine_id, kind, started_on::TEXT FROM alerts")
    assert found.values.tolist() == [["T1", "underperformance", "2021-03-01"]]
