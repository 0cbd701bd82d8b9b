"""`losses_daily` against seeded losses."""

import numpy as np
import pytest

from support import query, run, synthetic_scada, write_project

REFERENCE = {"start": "2021-01-01", "end": "2021-02-09"}
LAST_DAYS = "day > '2021-02-14'"


def losses(folder, turbine, days="true"):
    sql = f"""SELECT cause, sum(loss_kwh) AS kwh FROM losses_daily
        WHERE turbine_id = '{turbine}' AND {days} GROUP BY ALL"""
    return query(folder, sql).set_index("cause").kwh.to_dict()


def scale(frame, where, factor):
    """Scale the power of some records, and return the kWh that each one loses by it."""
    lost_kw = frame.power.clip(lower=0) * (1 - factor) * where
    frame["power"] -= lost_kw
    return lost_kw / 6


def with_warm_spells(frame):
    """Let every turbine lose 0.4 % of its power below rated for each kelvin, in 12-day waves."""
    wave = np.sin(2 * np.pi * (frame.time - frame.time[0]) / np.timedelta64(12, "D"))
    frame["temperature"] += 8 * wave
    # The curve allows for density, so the wind is made to carry the same power as before.
    frame["wind"] *= np.cbrt(1 + 8 * wave / 287)
    return scale(frame, frame.power < 1500, 1 - 0.032 * wave)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """T1 loses 5 % after the reference, T2's anemometer reads 4 % high, and T3 stops for a day."""
    folder = tmp_path_factory.mktemp("losses")
    frame = synthetic_scada(days=70, turbines=[f"T{n}" for n in range(1, 7)])
    frame["weather"] = with_warm_spells(frame)
    later = frame.time >= "2021-02-15"
    frame["own"] = scale(frame, later & (frame.turbine == "T1"), 0.95)
    frame.loc[later & (frame.turbine == "T2"), "wind"] *= 1.04
    stopped = (frame.turbine == "T3") & (frame.time.dt.day_of_year == 50)
    frame["stopped"] = scale(frame, stopped, 0)
    frame.loc[(frame.turbine == "T4") & (frame.wind < 3), "power"] = -12.0
    tariff = {"price_per_mwh": 80, "currency": "EUR"}
    write_project(folder, frame, reference=REFERENCE, tariff=tariff)
    run(folder, until="split-performance")
    return folder, frame


def test_every_days_rows_add_up_to_each_of_its_four_losses_and_their_money(plant):
    for loss in ("stopped", "curtailed", "icing", "performance"):
        sql = f"""SELECT loss_{loss}_kwh AS whole, loss_{loss}_money AS whole_money,
                coalesce(sum(loss_kwh), 0) AS parts, coalesce(sum(loss_money), 0) AS parts_money
            FROM deviation_daily LEFT JOIN (FROM losses_daily WHERE loss = '{loss}')
            USING (turbine_id, day) GROUP BY turbine_id, day, whole, whole_money"""
        days = query(plant[0], sql)
        np.testing.assert_allclose(days.parts, days.whole, atol=1e-8)
        np.testing.assert_allclose(days.parts_money, days.whole_money, atol=1e-8)


def test_a_five_percent_loss_is_the_turbines_own_change_and_no_other_turbines(plant):
    folder, frame = plant
    seeded = frame.own.sum()
    assert losses(folder, "T1", LAST_DAYS)["own_change"] == pytest.approx(seeded, rel=0.1)
    for name in ("T3", "T4", "T5", "T6"):
        assert abs(losses(folder, name).get("own_change", 0)) < 0.05 * seeded


def test_an_anemometer_that_reads_high_is_no_change_of_the_turbine(plant):
    found = losses(plant[0], "T2", LAST_DAYS)
    assert abs(found.get("own_change", 0)) < 0.1 * found["unexplained"]


@pytest.mark.parametrize("days", [slice(0, 40), slice(40, None)], ids=["reference", "later"])
def test_what_all_turbines_lose_in_warm_spells_is_the_weather(plant, days):
    folder, frame = plant
    seeded = frame[frame.turbine == "T5"].groupby(frame.time.dt.date).weather.sum().to_numpy()
    sql = """SELECT coalesce(sum(loss_kwh) FILTER (cause = 'weather'), 0) AS kwh FROM losses_daily
        WHERE turbine_id = 'T5' GROUP BY day ORDER BY day"""
    booked = query(folder, sql).kwh.to_numpy()
    # A day's figure holds the neighbours' noise too, which a regression averages out.
    assert np.polyfit(seeded[days], booked[days], 1)[0] == pytest.approx(1, abs=0.15)


def test_a_stop_and_consumption_at_standstill_have_their_causes_in_days_and_records(plant):
    folder, frame = plant
    assert losses(folder, "T3")["stopped"] == pytest.approx(frame.stopped.sum(), rel=0.05)
    drawn = -frame.power[frame.turbine == "T4"].clip(upper=0).sum() / 6
    assert losses(folder, "T4")["standstill_consumption"] == pytest.approx(drawn, rel=0.01)
    sql = (
        "SELECT DISTINCT state, cause, basis FROM scada_10min WHERE state IN ('stopped', 'normal')"
    )
    assert set(query(folder, sql).fillna("").itertuples(index=False)) == {
        ("stopped", "stopped", "inferred"),
        ("normal", "", ""),
    }


def test_a_lone_turbines_loss_is_never_the_weather_and_its_own_once_an_alert_says_so(tmp_path):
    frame = synthetic_scada(days=75, turbines=["T1"])
    frame["own"] = scale(frame, frame.time >= "2021-02-15", 0.92)
    write_project(tmp_path, frame, reference=REFERENCE)
    run(tmp_path, until="split-performance")
    (raised,) = query(tmp_path, "FROM alerts WHERE kind = 'underperformance'").raised_on
    assert abs(losses(tmp_path, "T1", LAST_DAYS)["weather"]) < 0.05 * frame.own.sum()
    assert "own_change" not in losses(tmp_path, "T1", f"day < '{raised}'")
    seeded = frame.own[frame.time.dt.date >= raised.date()].sum()
    assert losses(tmp_path, "T1")["own_change"] == pytest.approx(seeded, rel=0.1)


def test_a_plant_too_young_for_baselines_explains_only_its_consumption(tmp_path):
    write_project(tmp_path, synthetic_scada(days=5))
    run(tmp_path, until="split-performance")
    assert set(losses(tmp_path, "T1")) == {"standstill_consumption", "unexplained"}


def test_a_shortfall_of_the_whole_plant_that_is_raised_as_unexplained_is_not_the_weather(tmp_path):
    frame = synthetic_scada(days=30, turbines=[f"T{n}" for n in range(1, 6)])
    iced = (frame.time >= "2021-01-20") & (frame.time < "2021-01-24")
    scale(frame, iced, np.random.default_rng(0).uniform(0.55, 1, len(frame)))  # a diffuse cloud
    write_project(tmp_path, frame)
    run(tmp_path, until="split-performance")
    (raised,) = query(tmp_path, "FROM alerts WHERE kind = 'unexplained_loss'").raised_on
    found = losses(tmp_path, "T1", f"day BETWEEN '{raised}' AND '2021-01-23'")
    assert abs(found["weather"]) < 0.05 * found["unexplained"]
