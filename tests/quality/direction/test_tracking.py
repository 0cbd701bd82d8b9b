"""Steps in headings, on simulated directions whose steps are known."""

from datetime import date, timedelta

import numpy as np
import pytest

from windledger.monitoring.alerts.direction_shifts import direction_alerts
from windledger.quality.days import Days, GridPeriod
from windledger.quality.direction.headings import circular_median, heading
from windledger.quality.direction.tracking import LOOKBACK_DAYS, HeadingTracker
from windledger.timegrid import to_day_number

FIRST, DAYS, DAY = date(2021, 1, 1), 70, 144
PERIOD = GridPeriod(FIRST - timedelta(LOOKBACK_DAYS), FIRST + timedelta(DAYS - 1), "UTC")
ORIGIN = to_day_number(FIRST)


def track(turbines, steps, mast=False, weather=False, stopped=()):
    """`steps` are (row, day, degrees), where the mast's row follows the turbines'."""
    random, size = np.random.default_rng(0), PERIOD.days.size
    day = np.arange(size) / DAY - LOOKBACK_DAYS
    truth = np.cumsum(random.normal(0, 2, size))
    daily = random.normal(0, [[1.5]] * (turbines + 1) + [[8]], (turbines + 2, size // DAY))
    rows = truth + np.repeat(daily, DAY, axis=1) + random.normal(0, 3, (turbines + 2, size))
    rows += random.uniform(0, 360, (turbines + 2, 1))  # no two share a north
    for row, start, degrees in steps:
        rows[row, day >= start] += degrees
    for row, start, end in stopped:
        rows[row, (day >= start) & (day < end)] = np.nan
    rows[:, day < 0] = np.nan
    rows[-1] += 0 if weather else np.nan
    near = [[j for j in range(turbines) if j != i][:4] for i in range(turbines)]
    site = rows[turbines:] if mast else rows[-1:]
    tracker = HeadingTracker(PERIOD, list(rows[:turbines] % 360), near, list(site % 360))
    return tracker.advance(PERIOD.dates[LOOKBACK_DAYS:]).records


def found(records):
    return [
        (row, step.day - ORIGIN, pytest.approx(step.size_deg, abs=abs(step.size_deg) / 10 + 2))
        for row, record in enumerate(records)
        for step in record.steps
    ]


def alerts(records, day=DAYS - 1, group_from=5):
    named = {f"T{row}": record for row, record in enumerate(records)}
    return direction_alerts("p", named, ORIGIN + day, group_from)


@pytest.mark.parametrize(
    ("turbines", "others", "size", "basis", "within_days"),
    [
        (4, {}, 15, "neighbours", 7),
        (3, {}, -15, "neighbours", 7),
        (2, {"mast": True}, 15, "neighbours", 7),
        (2, {"weather": True}, 180, "neighbours", 3),
        (2, {}, 60, "pair", 2),
        (1, {"mast": True}, 60, "pair", 2),
        (1, {"weather": True}, -60, "weather", 7),
    ],
)
def test_a_step_is_dated_against_whatever_exists(turbines, others, size, basis, within_days):
    records = track(turbines, [(0, 30.3, size)], **others)
    (step,) = [step for record in records for step in record.steps]
    assert (records[0].steps, step.day - ORIGIN, step.basis) == ([step], 30, basis)
    assert step.size_deg % 360 == pytest.approx(size % 360, abs=6 if basis == "weather" else 2)
    assert step.found_on - step.day < within_days


@pytest.mark.parametrize("turbines", [1, 2, 4])
def test_a_masts_vane_that_turns_is_no_turbines_step(turbines):
    assert found(track(turbines, [(turbines, 30.3, 50)], mast=True)) == []


def test_wind_that_the_terrain_turns_in_one_sector_is_no_step():
    days = np.arange(PERIOD.days.size) // DAY - LOOKBACK_DAYS
    easterly = (days // 5 == 2) | (days // 5 == 9)  # two spells of five days
    truth = np.where(easterly, 90.0, 270.0) + np.random.default_rng(0).normal(0, 5, len(days))
    rows = [truth + 20 * easterly, truth, truth]
    tracker = HeadingTracker(PERIOD, rows, [[1, 2], [0, 2], [0, 1]], [truth * np.nan])
    assert found(tracker.advance(PERIOD.dates[LOOKBACK_DAYS:]).records) == []


def test_a_step_during_a_long_stop_is_dated_to_the_restart():
    assert found(track(3, [(1, 20, 40)], stopped=[(1, 15, 55.5)])) == [(1, 55, 40)]


def test_two_turbines_that_step_together_do_not_frame_the_others():
    steps = [(0, 30.3, 50), (1, 30.3, 50)]
    assert found(track(4, steps, weather=True)) == [(0, 30, 50), (1, 30, 50)]


@pytest.mark.parametrize("sizes", [(70, 70, 70), (60, -90, 150)])
def test_a_plant_that_is_northed_anew_gets_one_alert(sizes):
    records = track(3, [(row, 30.3, size) for row, size in enumerate(sizes)], weather=True)
    assert found(records) == [(row, 30, size) for row, size in enumerate(sizes)]
    assert [alert.turbine_id for alert in alerts(records, group_from=3)] == [None]


def test_a_return_clears_the_alert_and_leaves_the_lasting_change():
    records = track(4, [(2, 30.3, 131), (2, 36.3, -110)])
    assert found(records) == [(2, 30, 131), (2, 36, -110)]
    assert records[2].corrections[-1][1] == pytest.approx(21, abs=2)
    (alert,) = alerts(records)
    assert (alert.raised_on, alert.cleared_on) == (date(2021, 1, 31), date(2021, 2, 6))
    assert "came back on 2021-02-06 to 2" in alert.message


def test_a_heading_that_stays_is_accepted_after_30_days():
    records = track(3, [(0, 30.3, 90)])
    assert [alerts(records, day)[0].cleared_on for day in (59, 60)] == [None, date(2021, 3, 2)]


def test_the_circular_median_crosses_north():
    assert circular_median(np.array([350.0, 2, 8, np.nan])) == pytest.approx(2)


def test_the_nacelle_stands_in_only_for_whole_days_and_never_when_frozen():
    wind, nacelle = np.full(3 * DAY, np.nan), np.arange(3.0 * DAY)
    wind[0], nacelle[2 * DAY :] = 10, 7
    signals = {"wind_direction_deg": wind, "nacelle_direction_deg": nacelle}
    result = heading(signals, signals, Days([DAY] * 3))
    np.testing.assert_array_equal(result[[0, 1, DAY, 2 * DAY + 5]], [10, np.nan, DAY, np.nan])
