"""Metered energy, electrical loss and its alert, on a plant whose true loss is known."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from windledger.analysis import meter
from windledger.analysis.meter_alerts import meter_alerts
from windledger.quality.days import GridPeriod
from windledger.schemas.tables.measurements import METER
from windledger.schemas.tables.meter import METER_DAILY
from windledger.timegrid import first_day, last_day
from windledger.warehouse.lake.partition import conform

ZONE, CAPACITY_KW, MONTHS = "Europe/Paris", 6000.0, ("2021-02", "2021-03", "2021-04")
SLOTS = pd.date_range(
    "2021-02-01", "2021-05-01", freq="10min", tz=ZONE, inclusive="left", unit="us"
)
MADE = pd.Series(400 + 380 * np.sin(np.arange(len(SLOTS)) / 333), SLOTS)
TRUE_MONTHS = (0.98 * MADE.resample("MS").sum()).tolist()


def energies(step, name="meter", share=1.0):
    kwh = share * 0.98 * (MADE.resample("5min").ffill(limit=1).reindex(FIVES, method="ffill") / 2)
    kwh = kwh.resample(step).sum()
    ends = [*kwh.index[1:], SLOTS[-1] + pd.Timedelta("10min")]
    columns = {"ts": kwh.index, "end_ts": ends, "energy_kwh": kwh.to_numpy()}
    return pd.DataFrame({"meter_id": name, "interval": step} | columns)


FIVES = SLOTS.union(SLOTS + pd.Timedelta("5min"))


def counter(step, start_kwh=5e6):
    rows = energies(step)
    times, kwh = [rows.ts[0], *rows.end_ts], start_kwh + np.append(0, rows.energy_kwh.cumsum())
    columns = {"ts": times, "counter_kwh": kwh, "scale": 1.0}
    return pd.DataFrame({"meter_id": "meter", "interval": "counter"} | columns)


def months(*rows, silent=None):
    """Return the monthly table. During `silent`, one of three turbines sends nothing."""
    lacking = pd.Series(0.0, SLOTS)
    if silent:
        lacking[silent] = 1
    gap = (MADE * lacking / 3).to_numpy()
    output = meter.PlantOutput(
        SLOTS.asi8[0], MADE.to_numpy() - gap, gap, lacking.to_numpy(), CAPACITY_KW
    )
    stored = conform(METER, pd.concat(rows)).combine_chunks()
    readings, names = meter.meter_readings(stored, CAPACITY_KW), {*stored["meter_id"].to_pylist()}
    daily = []
    for month in MONTHS:
        period = GridPeriod(first_day(month), last_day(month), ZONE)
        own = meter.overlapping(readings, period.bounds)
        daily.append(conform(METER_DAILY, meter.daily_comparison(own, names, output, period)))
    return pd.DataFrame(meter.monthly_comparison(pa.concat_tables(daily), CAPACITY_KW))


@pytest.mark.parametrize("step", ["5min", "15min", "h", "D", "7D", "MS"])
@pytest.mark.parametrize("form", [energies, counter])
def test_every_step_gives_the_same_months(form, step):
    found = months(form(step))
    assert found.metered_kwh.tolist() == pytest.approx(TRUE_MONTHS)
    assert found.electrical_loss_pct.tolist() == pytest.approx([2] * 3, abs=1e-4)
    assert found.apportioned_kwh.any() == (step == "7D")


@pytest.mark.parametrize("step", ["15min", "D"])
def test_a_silent_turbine_is_no_gain(step):
    found = months(energies(step), silent=slice("2021-03-03 12:00", "2021-03-10 11:50"))
    assert found.electrical_loss_pct.tolist() == pytest.approx([2] * 3)
    assert found.compared_pct[1] < 78


def test_a_monthly_reading_bears_only_a_negligible_gap():
    hour = months(energies("MS"), silent=slice("2021-03-03 12:00", "2021-03-03 12:50"))
    assert hour.electrical_loss_pct[1] == pytest.approx(2, abs=0.1)
    days = months(energies("MS"), silent=slice("2021-03-03", "2021-03-05"))
    assert np.isnan(days.electrical_loss_pct[1])
    assert (days.applied_loss_pct[1], days.metered_kwh[1]) == pytest.approx((2, TRUE_MONTHS[1]))


def test_a_gap_in_the_meter_is_no_loss_and_is_filled_apart():
    rows = energies("h")
    found = months(rows[~rows.ts.dt.strftime("%m-%d").between("02-01", "02-07")])
    assert found.meter_coverage_pct[0] == 75
    assert found.metered_kwh[0] == pytest.approx(0.98 * MADE["2021-02-08":"2021-02-28"].sum())
    assert found.net_energy_kwh.tolist() == pytest.approx(TRUE_MONTHS)


@pytest.mark.parametrize("step", ["h", "D", "MS"])
def test_a_rollover_loses_nothing(step):
    rows = counter(step, 8e6)
    rows["counter_kwh"] %= 1e7
    assert months(rows).metered_kwh.tolist() == pytest.approx(TRUE_MONTHS)


@pytest.mark.parametrize(("step", "at"), [("h", 1000), ("D", 40), ("MS", 2)])
def test_a_reset_costs_one_reading_even_near_a_round_number(step, at):
    rows = counter(step)
    lost = rows.counter_kwh[at] - rows.counter_kwh[at - 1]
    rows["counter_kwh"] += 1e7 - lost / 3 - rows.counter_kwh[at - 1]
    rows.loc[at:, "counter_kwh"] -= rows.counter_kwh[at]
    found = months(rows)
    assert found.metered_kwh.sum() == pytest.approx(sum(TRUE_MONTHS) - lost)
    assert found.net_energy_kwh.tolist() == pytest.approx(TRUE_MONTHS)


def test_a_counter_of_imports_is_subtracted():
    rows = counter("D")
    rows["import_counter_kwh"] = 10.0 * np.arange(len(rows))
    assert months(rows).metered_kwh[0] == pytest.approx(TRUE_MONTHS[0] - 280)


def test_two_meters_add_up_where_both_have_readings():
    found = months(energies("h", "east", 0.3), energies("D", "west", 0.7)[28:])
    assert found.meter_coverage_pct.tolist() == [0, 100, 100]
    assert found.metered_kwh[1:].tolist() == pytest.approx(TRUE_MONTHS[1:])


def test_statements_fill_the_gaps_of_finer_readings_and_count_no_energy_twice():
    assert months(energies("h")[1000:], energies("MS")).metered_kwh.tolist() == pytest.approx(
        TRUE_MONTHS
    )


def alerts(factor, days=730, seed=0, month_long=False):
    """Return the alerts of a plant with a standing loss, a loss that grows with load, and noise."""
    random, dates = np.random.default_rng(seed), pd.date_range("2021-01-01", periods=730)
    load = np.clip(random.weibull(1.3, 730) * (0.3 + 0.1 * np.cos(np.arange(730) / 58)), 0, 1)
    made = 24 * CAPACITY_KW * load
    metered = (made * (1 - 0.012 * load) - 24 * 10) * random.normal(1, 0.002, 730) * factor(dates)
    columns = {"day": dates.date, "compared_turbine_kwh": made, "compared_metered_kwh": metered}
    columns |= {"compared_hours": 24.0, "is_closed": dates.is_month_end | (not month_long)}
    return meter_alerts("p", conform(METER_DAILY, pd.DataFrame(columns)[:days]), CAPACITY_KW, 1.0)


def test_a_sound_meter_raises_nothing_in_twenty_years():
    assert not [alert for seed in range(10) for alert in alerts(lambda dates: 1, seed=seed)]


def low_in_summer(dates):
    return np.where((dates >= "2022-06-01") & (dates < "2022-09-01"), 0.97, 1)


def test_an_episode_is_raised_and_cleared_and_a_backfill_agrees():
    (alert,) = alerts(low_in_summer)
    assert date(2022, 6, 1) <= alert.raised_on <= date(2022, 6, 10)
    assert date(2022, 9, 1) <= alert.cleared_on <= date(2022, 9, 14)
    assert alert.size_pct == pytest.approx(-3, abs=0.4)
    (live,) = alerts(low_in_summer, days=(alert.raised_on - date(2021, 1, 1)).days + 1)
    assert (live.alert_id, live.cleared_on) == (alert.alert_id, None)


def test_monthly_readings_raise_when_the_month_is_read():
    (alert,) = alerts(low_in_summer, month_long=True)
    assert (alert.raised_on, alert.cleared_on) == (date(2022, 6, 30), date(2022, 9, 30))


def test_a_slow_drift_is_not_taken_for_the_new_normal():
    (alert,) = alerts(lambda dates: 1 - 0.03 * np.clip(np.arange(730) / 365 - 1, 0, 1))
    assert alert.cleared_on is None


def test_a_meter_with_more_behind_it_than_the_turbines_is_wrong_from_the_start():
    (alert,) = alerts(lambda dates: 1.3)
    assert alert.raised_on < date(2021, 1, 7)
    assert alert.lost_energy_kwh is None
