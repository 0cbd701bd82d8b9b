"""Energy in gaps, against the records that were hidden, and neighbours without positions."""

import numpy as np
import pandas as pd
import pytest

from support import (
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    true_power,
    write_config,
    write_project,
    write_scada,
)
from windledger.tasks.monitoring.baselines import monitored_plant
from windledger.tasks.states.neighbours import neighbours

REFERENCE = {"start": "2021-01-01", "end": "2021-01-20"}
SHELTER = 0.85  # of the others' wind, at T1


def on(frame, day):
    return frame.time.dt.day == day


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A plant with a mast and a reanalysis that loses one more source on each day from the 21st."""
    folder = tmp_path_factory.mktemp("gaps")
    whole = synthetic_scada(days=29.5, turbines=[f"T{n}" for n in range(1, 8)], seed=1)
    first = whole.turbine == "T1"
    whole.loc[first, "wind"] *= SHELTER
    whole.loc[first, "power"] = true_power(whole.wind[first]) + whole.power[first] % 1
    site = whole[~first].groupby("time").wind.mean().reset_index()
    random = np.random.default_rng(0)
    mast = site.assign(
        wind=0.9 * site.wind + random.normal(0, 0.5, len(site)).clip(-0.1 * site.wind)
    )
    weather = site.assign(v=0.0, wind=0.6 * site.wind * random.normal(1, 0.15, len(site)))[::6]
    write_scada(folder, mast[~mast.time.dt.day.between(25, 27)], "mast/mast.csv")
    write_scada(folder, weather[~weather.time.dt.day.between(26, 27)], "era/era.csv")

    sent = whole.copy()
    sent.loc[first & on(sent, 21), "power"] = np.nan
    sent.loc[first & on(sent, 28), "power"] = 9e4
    hidden = first & on(sent, 22) | on(sent, 23) & (sent.turbine != "T7")
    hidden |= sent.time.dt.day.between(24, 27) | first & on(sent, 29)
    hidden |= (sent.turbine == "T2") & (sent.time < "2021-01-03 12:00Z")
    write_scada(folder, sent[~hidden], "scada/scada.csv")
    stop = {"unit": "T1", "from": "2021-01-29 00:00", "to": "2021-01-30 00:00", "code": "Fault"}
    write_scada(folder, pd.DataFrame([stop]), "log/log.csv")

    config = plant_config(whole, reference=REFERENCE)
    config["sources"][0]["path"] = "inbox/scada/*"
    config["sources"] += [
        {
            "kind": "met",
            "mast": "M",
            "path": "inbox/mast/*",
            "timezone": "UTC",
            "columns": {"timestamp": "time"},
            "sensors": {"cup": {"column": "wind", "signal": "wind_speed", "height_m": 60}},
        },
        {
            "kind": "weather",
            "path": "inbox/era/*",
            "timezone": "UTC",
            "columns": {"valid_at": "time", "u_10m": "wind", "v_10m": "v"},
        },
        {
            "kind": "events",
            "path": "inbox/log/*",
            "default_category": "fault",
            "timezone": "UTC",
            "columns": {"turbine": "unit", "start": "from", "end": "to", "message": "code"},
        },
    ]
    write_config(folder, config)
    run(folder, until="account-energy")
    return folder, whole[first].groupby(whole.time.dt.day).power.sum() / 6


@pytest.mark.parametrize(
    ("day", "source", "error"),
    [
        (21, "nacelle", 0.02),
        (22, "turbines", 0.04),
        (23, "turbines", 0.04),
        (24, "mast", 0.06),
        (25, "weather", 0.25),
        (28, "nacelle", 0.02),
    ],
)
def test_a_gap_is_estimated_from_the_best_source_left(plant, day, source, error):
    folder, true_kwh = plant
    (row,) = query(folder, f"FROM gaps_daily WHERE turbine_id = 'T1' AND day(day) = {day}").iloc
    assert (row.source, row.gap_hours) == (source, 24)
    assert row.gap_energy_kwh == pytest.approx(true_kwh[day], rel=error)


def test_hours_that_nothing_covers_are_counted_and_have_no_energy(plant):
    day = query(plant[0], "FROM plant_daily WHERE day = '2021-01-27'").iloc[0]
    assert day.gap_hours == day.gap_unestimated_hours == pytest.approx(7 * 24)
    assert np.isnan(day.gap_energy_kwh)


def test_gaps_stand_beside_the_account_and_add_up_by_month(plant):
    days = query(plant[0], "FROM deviation_daily WHERE turbine_id = 'T1' ORDER BY day")
    assert days.expected_energy_kwh[20:28].isna().all()
    assert days.gap_energy_kwh[:20].eq(0).all()
    month = query(plant[0], "FROM plant_monthly").iloc[0]
    assert month.gap_hours == pytest.approx(24 * (3 + 6 + 4 * 7))
    total = query(plant[0], "SELECT sum(gap_energy_kwh) AS kwh FROM gaps_daily").kwh[0]
    assert month.gap_energy_kwh == pytest.approx(total)


def test_time_outside_the_records_and_a_booked_stop_are_no_gaps(plant):
    assert query(plant[0], "FROM gaps_daily WHERE day(day) NOT BETWEEN 21 AND 28").empty
    sql = "FROM losses_daily WHERE turbine_id = 'T1' AND day(day) = 29 AND cause = 'stopped'"
    (stop,) = query(plant[0], sql).iloc
    assert (stop.basis, stop.loss_kwh) == ("logged", pytest.approx(plant[1][29], rel=0.05))


def test_without_positions_neighbours_are_those_that_agreed_in_the_reference_period(tmp_path):
    hill, valley = [f"T{n}" for n in range(0, 10, 2)], [f"T{n}" for n in range(1, 10, 2)]
    early = [synthetic_scada(4, names, seed=seed) for seed, names in enumerate((hill, valley))]
    # Afterwards, and for longer, the turbines with adjacent names share their wind.
    names = sorted(hill + valley)
    late = [synthetic_scada(8, names[at : at + 5], "2021-01-05", seed=2 + at) for at in (0, 5)]
    write_project(tmp_path, pd.concat(early + late), reference=REFERENCE | {"end": "2021-01-04"})
    run(tmp_path, until="relate-turbines")
    context = context_of(tmp_path)
    for found in (neighbours(context, names), monitored_plant(context).neighbours):
        assert set(found["T4"]) == set(hill) - {"T4"}
        assert set(found["T5"]) == set(valley) - {"T5"}
