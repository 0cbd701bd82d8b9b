"""A small plant with a meter and a budget, through the steps and into the published tables."""

import shutil

import pandas as pd
import pytest

from support import (
    context_of,
    plant_config,
    query,
    synthetic_scada,
    write_config,
    write_scada,
)
from windledger.flows.order import steps_for
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.budget import BUDGET_MONTHS, STEPS
from windledger.tasks import describe
from windledger.tasks.analysis import budget, meter
from windledger.tasks.monitoring import register

SCADA = synthetic_scada(days=45, turbines=("T1", "T2"))
STOP = (SCADA.turbine == "T1") & SCADA.time.between("2021-01-20", "2021-01-22", inclusive="left")
COULD_HAVE_MADE_KWH = SCADA.power[STOP].sum() / 6
SCADA.loc[STOP, "power"] = -2.0
GAP = (SCADA.turbine == "T2") & SCADA.time.between("2021-01-10", "2021-01-13", inclusive="left")
METERED = SCADA.groupby("time").power.sum() / 6 * 0.97
METERED["2021-02-05":] *= 0.95


def run(folder, as_of=None):
    context = context_of(folder, as_of)
    steps = [*steps_for(BUDGET_MONTHS), register.STEP, describe.STEP]
    (result,) = run_direct(context.project, [context], steps=steps, report=False).plants
    assert not result.errors
    return result


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metered")
    write_scada(folder, SCADA[~GAP])
    hourly = METERED.resample("h").sum() / 1000
    hourly.rename("Export (MWh)").to_csv(folder / "meter.csv")
    (folder / "budget.csv").write_text("month,energy\n1,1000\n2,840\n")
    config = plant_config(SCADA, budget="budget.csv", tariff={"price_per_mwh": 50})
    columns = {"timestamp": "time", "energy": "Export"}
    config["sources"].append({"kind": "meter", "path": "meter.csv", "columns": columns})
    write_config(folder, config)
    run(folder)
    return folder


def test_the_loss_leaves_out_the_days_on_which_a_turbine_was_silent(plant):
    january = query(plant, "FROM meter_monthly ORDER BY month").iloc[0]
    assert january.electrical_loss_pct == pytest.approx(3, abs=1e-6)
    assert january.compared_pct == pytest.approx(100 * 28 / 31)
    assert january.metered_kwh == pytest.approx(METERED["2021-01"].sum())


def test_a_meter_that_reads_low_raises_an_alert(plant):
    (alert,) = query(plant, "FROM alerts WHERE kind = 'meter_mismatch'").itertuples()
    assert abs(alert.started_on - pd.Timestamp("2021-02-05")) <= pd.Timedelta(days=2)
    assert alert.size_pct == pytest.approx(-0.97 * 5, abs=0.6)
    assert "3.0 % is usual" in alert.message


def test_the_steps_lead_from_the_budget_to_the_meter(plant):
    months = query(plant, "FROM budget_monthly ORDER BY month")
    steps = months[[f"{step}_kwh" for step in STEPS]].sum(axis=1)
    metered = METERED.resample("MS").sum().tolist()
    assert (months.budget_kwh + steps).tolist() == pytest.approx(metered)
    assert months.budget_kwh.tolist() == pytest.approx([1_000_000, 840_000 * 14 / 28])
    assert months.actual_money.tolist() == pytest.approx([kwh * 0.05 for kwh in metered])
    assert months.stopped_kwh[0] == pytest.approx(-COULD_HAVE_MADE_KWH, rel=0.03)
    assert abs(months.data_gaps_kwh[0]) < 0.05 * SCADA.power[GAP].sum() / 6
    assert months.remainder_kwh.tolist() == pytest.approx([0, 0], abs=1e-3)
    rows = query(
        plant, "SELECT sum(energy_kwh) AS kwh FROM budget_steps GROUP BY month ORDER BY month"
    )
    assert rows.kwh.tolist() == pytest.approx(metered)


def test_nothing_is_planned_when_nothing_has_changed(plant):
    assert meter.STEP.plan(context_of(plant)) == budget.STEP.plan(context_of(plant)) == []


def test_a_faulty_budget_is_reported_and_holds_nothing_back(plant, tmp_path):
    folder = shutil.copytree(plant, tmp_path / "copy")
    (folder / "budget.csv").write_text("month,energy\n1,1000\n13,840\n")
    assert "line 3: '13' is no month" in " ".join(run(folder).problems)
    assert query(folder, "FROM budget_monthly").empty
    assert len(query(folder, "FROM meter_monthly")) == 2
