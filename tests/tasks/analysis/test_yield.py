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
    assert list(months.budget_kwh + steps) == pytest.approx(list(months.metered_kwh))
    assert months.windiness_kwh.notna().all() and months.wind_and_budget_kwh.isna().all()


@pytest.fixture(scope="module", params=["reanalysis", "weather"])
def young(request, tmp_path_factory):
    """January 2021 and a day, with eleven years of wind that is 10 % stronger in that January."""
    folder, frame = tmp_path_factory.mktemp("young"), synthetic_scada(days=32, turbines=("T1",))
    write_scada(folder, frame)
    times = pd.date_range("2010-02-01", "2021-02-10", freq="6h")
    speed = np.where((times.year == 2021) & (times.month == 1), 7.7, 7.0)
    pd.DataFrame({"time": times, "u": speed, "v": 0.0}).to_parquet(folder / "long.parquet")
    source = {"kind": request.param, "path": "long.parquet", "timezone": "UTC"}
    source["columns"] = {"valid_at": "time", "u_100m": "u", "v_100m": "v"}
    plant = plant_config(frame)
    write_config(folder, plant | {"sources": [*plant["sources"], source]})
    run(folder, "estimate-yield")
    return folder


def test_under_a_year_of_records_gives_a_wind_index_but_no_yield(young):
    (month,) = query(young, "FROM windiness_monthly").itertuples()
    assert month.wind_index_pct == pytest.approx(110 / (1 + 0.1 / 10.5), abs=0.05)
    assert np.isnan(month.energy_index_pct)
    rows = query(young, "FROM long_term_yield")
    assert rows.p50_kwh.isna().all() and rows.message.str.contains("under a year").all()
