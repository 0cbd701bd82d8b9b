"""One April of two turbines, each of which is expected to make 10 MWh a day, worked by hand."""

from dataclasses import replace
from datetime import date, timedelta

import pyarrow as pa
import pytest

from support import utc
from windledger.analysis.budget import MonthRecords, budget_steps
from windledger.quality.days import GridPeriod
from windledger.schemas.budget import BudgetMonth
from windledger.schemas.config.monitoring import Tariff
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.budget import STEPS
from windledger.schemas.tables.losses import CAUSES_DAILY, GAPS_DAILY
from windledger.schemas.tables.meter import METER_DAILY
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY

T1, T2 = (Turbine(name, "A", TurbineType(rated_power_kw=2000)) for name in ("T1", "T2"))
BUDGET = BudgetMonth(660_000)
DAYS = [date(2021, 4, day) for day in range(1, 31)]


def april(days=30, turbines=(T1, T2), stopped=0, silent=0, estimated=True, read=0, first=None):
    """T1 stands for its first `stopped` days. T2 runs but sends nothing for its first `silent`.

    The meter, behind a loss of 2 %, is read on the first `read` days.
    """
    account, causes, gaps, meter = [], [], [], []
    firsts = {"T1": utc("2021-01-01"), "T2": utc(first or "2021-01-01")}
    for at, day in enumerate(DAYS[:days]):
        made = measured = 0
        for turbine in (t for t in turbines if t.serves_on(day) and firsts[t.id].date() <= day):
            lost = 10_000 * (turbine.id == "T1" and at < stopped)
            made += 10_000 - lost
            if turbine.id == "T2" and at < silent:
                gaps.append(
                    {"day": day, "gap_hours": 24, "gap_energy_kwh": 1e4 if estimated else None}
                )
                continue
            measured += 10_000 - lost
            account.append({"day": day, "energy_kwh": 10_000 - lost, "loss_stopped_kwh": lost})
            cause = "stopped" if at else "high_wind"
            causes += [{"day": day, "loss": "stopped", "cause": cause, "loss_kwh": lost}] * bool(
                lost
            )
        row = {"day": day, "hours": 24, "unmetered_turbine_kwh": measured * (at >= read)}
        row |= {"metered_kwh": 0.98 * made, "metered_hours": 24} if at < read else {}
        if silent <= at < read:
            row |= {"compared_turbine_kwh": made, "compared_metered_kwh": 0.98 * made}
        meter += [row] * bool(read)
    tables = (ACCOUNT_DAILY, CAUSES_DAILY, GAPS_DAILY, METER_DAILY)
    rows = zip((account, causes, gaps, meter), tables, strict=True)
    return MonthRecords(
        GridPeriod(DAYS[0], DAYS[days - 1], "UTC"),
        utc(DAYS[days - 1] + timedelta(1)),
        turbines,
        firsts,
        *(pa.Table.from_pylist(own, table.schema) for own, table in rows),
        2.0 if read else None,
    )


def megawatt_hours(month, budget=BUDGET):
    """Return the ends and the steps that are not zero, having checked that they add up."""
    row, rows = budget_steps(budget, month, None)
    found = {name: row.get(f"{name}_kwh", 0) / 1000 for name in ("budget", *STEPS)}
    assert sum(found.values()) == pytest.approx(row["actual_kwh"] / 1000)
    assert sum(step["energy_kwh"] for step in rows) == pytest.approx(row["actual_kwh"])
    found[row["actual_basis"]] = row["actual_kwh"] / 1000
    return {name: round(mwh, 3) for name, mwh in found.items() if round(mwh, 3)}


def test_without_a_reanalysis_or_a_meter_no_step_claims_to_be_wind_or_electrical():
    assert megawatt_hours(april(stopped=3)) == {
        "budget": 660,
        "wind_and_budget": -60,
        "stopped": -30,
        "turbines": 570,
    }


def test_windiness_scales_the_budget_and_the_rest_is_left():
    month = replace(april(stopped=3, read=30), energy_index_pct=85)
    assert megawatt_hours(month) == {
        "budget": 660,
        "windiness": -99,
        "stopped": -30,
        "electrical": -11.4,
        "remainder": 39,
        "meter": 558.6,
    }


def test_a_gross_budget_shows_the_losses_that_it_allowed_for():
    month = replace(april(stopped=3), energy_index_pct=80)
    assert megawatt_hours(month, BudgetMonth(660_000, 750_000)) == {
        "budget": 660,
        "budgeted_losses": 90,
        "windiness": -150,
        "stopped": -30,
        "turbines": 570,
    }


def test_a_part_of_a_month_has_its_share_of_the_budget_and_not_the_whole_months_wind():
    month = replace(april(days=10), energy_index_pct=85)
    assert megawatt_hours(month) == {"budget": 220, "wind_and_budget": -20, "turbines": 200}
    month = replace(month, end=utc("2021-04-10 12:00"))
    assert megawatt_hours(month)["budget"] == 209


def test_the_meter_shows_that_a_silent_turbine_was_running():
    assert megawatt_hours(april(silent=6, read=30)) == {
        "budget": 660,
        "wind_and_budget": -60,
        "electrical": -12,
        "meter": 588,
    }


@pytest.mark.parametrize(("estimated", "wind", "gap"), [(True, -60, -60), (False, -54, -66)])
def test_a_gap_is_not_put_down_to_the_wind(estimated, wind, gap):
    assert megawatt_hours(april(silent=6, estimated=estimated)) == {
        "budget": 660,
        "wind_and_budget": wind,
        "data_gaps": gap,
        "turbines": 540,
    }


def test_the_turbines_stand_in_for_missing_readings():
    assert megawatt_hours(april(read=10)) == {
        "budget": 660,
        "wind_and_budget": -60,
        "electrical": -12,
        "partly_estimated": 588,
    }


@pytest.mark.parametrize("dates", [{"retired": DAYS[14]}, {"commissioned": DAYS[15]}])
def test_a_turbine_out_of_service_is_a_step_of_its_own(dates):
    month = april(turbines=(T1, replace(T2, **dates)))
    assert megawatt_hours(month) == {
        "budget": 660,
        "fleet": -165,
        "wind_and_budget": -45,
        "turbines": 450,
    }
    dated = BudgetMonth(495_000, is_dated=True)
    assert megawatt_hours(month, dated) == {"budget": 495, "wind_and_budget": -45, "turbines": 450}


def test_a_turbine_in_service_before_its_first_record_is_a_gap():
    assert megawatt_hours(april(first="2021-04-16")) == {
        "budget": 660,
        "wind_and_budget": -45,
        "data_gaps": -165,
        "turbines": 450,
    }


def test_each_day_and_cause_has_its_price():
    tariff = Tariff(price_per_mwh=50, changes={DAYS[2]: 80})
    row, rows = budget_steps(BUDGET, april(stopped=3), tariff)
    assert row["budget_money"] == pytest.approx(22 * (2 * 50 + 28 * 80))
    stops = {step["cause"]: step["money"] for step in rows if step["step"] == "stopped"}
    assert stops == {"stopped": -1300, "high_wind": -500}
    assert sum(step["money"] for step in rows) == pytest.approx(row["actual_money"])
