"""Windiness and yield through the steps: on the demo, and on a plant that is too young."""

import numpy as np
import pandas as pd
import pytest

from support import plant_config, query, run, synthetic_scada, write_config, write_scada
from windledger.schemas.tables.budget import STEPS


@pytest.mark.xdist_group("demo")
def test_the_demo_agrees_with_openoa(demo):
    (row,) = query(demo, "FROM long_term_yield WHERE horizon = 'one_year'").itertuples()
    assert row.electrical_loss_pct == pytest.approx(2.00, abs=0.02)
    assert row.p50_kwh == pytest.approx(12.41e6, rel=0.015)
    assert row.p90_kwh == pytest.approx(10.84e6, rel=0.03)
    months = query(demo, "FROM budget_monthly WHERE elapsed_pct = 100")
    steps = months[[f"{step}_kwh" for step in STEPS]].sum(axis=1)
    assert list(months.budget_kwh + steps) == pytest.approx(list(months.actual_kwh))
    metered = months[months.month > "2014-01-01"]  # the meter begins on the second day
    assert list(metered.actual_kwh) == pytest.approx(list(metered.metered_kwh))
    assert months.windiness_kwh.notna().all() and months.wind_and_budget_kwh.isna().all()


VECTOR = {"u_100m": "speed", "v_100m": "zero"}
SPEED = {"wind_speed_100m": "speed"}
POLAR = SPEED | {"wind_direction_100m": "zero"}


def young_plant(folder, kind, step, columns, date_format=None):
    """January 2021 and a day, with eleven years of wind that is 10 % stronger in that January."""
    frame = synthetic_scada(days=32, turbines=("T1",))
    write_scada(folder, frame)
    times = pd.date_range("2010-02-01", "2021-02-01", freq=step, inclusive="left")
    speed = np.where((times.year == 2021) & (times.month == 1), 7.7, 7.0)
    wind = pd.DataFrame({"time": times, "speed": speed, "zero": 0.0})
    wind.to_csv(folder / "long.csv", index=False, date_format=date_format)
    source = {"kind": kind, "path": "long.csv", "timezone": "UTC"}
    source["columns"] = {"valid_at": "time"} | columns
    plant = plant_config(frame)
    write_config(folder, plant | {"sources": [*plant["sources"], source]})
    run(folder, "estimate-yield")
    return folder


@pytest.mark.parametrize(
    "given",
    [
        ("reanalysis", "D", VECTOR),
        ("reanalysis", "MS", SPEED, "%Y-%m"),
        ("weather", "6h", VECTOR),
        ("weather", "MS", POLAR),
    ],
    ids=lambda given: f"{given[0]}-{given[1]}",
)
def test_under_a_year_of_records_gives_a_wind_index_but_no_yield(tmp_path, given):
    young = young_plant(tmp_path, *given)
    (month,) = query(young, "FROM windiness_monthly").itertuples()
    assert month.wind_index_pct == pytest.approx(110 / (1 + 0.1 / 10.5), abs=0.05)
    assert np.isnan(month.energy_index_pct)
    rows = query(young, "FROM long_term_yield")
    assert rows.p50_kwh.isna().all() and rows.message.str.contains("under a year").all()


def test_monthly_means_of_vectors_give_no_index(tmp_path):
    young = young_plant(tmp_path, "reanalysis", "MS", VECTOR)
    assert query(young, "FROM windiness_monthly").empty
