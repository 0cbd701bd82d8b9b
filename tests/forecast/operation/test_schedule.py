from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from windledger.forecast.operation.point_in_time import intervals
from windledger.forecast.operation.schedule import (
    first_interval,
    issue_times,
    latest_issue,
    training_time,
)
from windledger.forecast.operation.training import training_issues
from windledger.schemas.config.forecast import ForecastSettings, Product
from windledger.timegrid import to_seconds

DAY_AHEAD, FIVE_DAY = ForecastSettings().products.values()


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def test_issue_times_follow_the_local_clock_through_a_change():
    times = issue_times(FIVE_DAY, "Europe/Paris", at("2021-03-27"), at("2021-03-29"))
    assert times == [at("2021-03-27 23:00"), at("2021-03-28 22:00")]


@pytest.mark.parametrize(
    ("day", "expected"), [("2021-03-28", "01:30"), ("2021-10-31", "00:30")], ids=["skip", "repeat"]
)
def test_a_skipped_or_repeated_local_time_is_issued_once(day, expected):
    product = Product(issue_times=["02:30"])
    times = issue_times(product, "Europe/Paris", at(f"{day} 00:00"), at(f"{day} 23:00"))
    assert times == [at(f"{day} {expected}")]


def test_an_issue_is_due_from_its_very_instant():
    assert latest_issue(DAY_AHEAD, "UTC", at("2021-05-01 06:00")) == at("2021-05-01 06:00")
    assert latest_issue(DAY_AHEAD, "UTC", at("2021-05-01 05:59")) == at("2021-05-01 00:00")


def test_five_day_has_240_half_hours_from_local_midnight_across_a_clock_change():
    starts = intervals(FIVE_DAY, "Europe/Paris", at("2021-10-29 22:00"))
    assert starts[0] == to_seconds(at("2021-10-29 22:00"))
    assert np.diff(starts).tolist() == [1800] * 239


def test_a_midnight_product_issued_in_the_morning_starts_with_the_next_day():
    assert first_interval(FIVE_DAY, "America/Sao_Paulo", at("2021-05-01 12:00")) == at(
        "2021-05-02 03:00"
    )


def test_a_day_that_skips_midnight_starts_at_its_first_instant():
    (issued,) = issue_times(FIVE_DAY, "America/Sao_Paulo", at("2017-10-15"), at("2017-10-16"))
    assert first_interval(FIVE_DAY, "America/Sao_Paulo", issued) == issued == at("2017-10-15 03:00")


def test_intervals_start_on_the_next_whole_local_step():
    # 09:20 in India, whose hours start at half past in UTC.
    assert first_interval(DAY_AHEAD, "Asia/Kolkata", at("2021-05-01 03:50")) == at(
        "2021-05-01 04:30"
    )


def test_trainings_fall_on_every_fourth_monday_and_early_for_a_young_plant():
    first, settings = date(2021, 1, 1), ForecastSettings()
    times = [
        training_time(settings, "UTC", first, at("2021-01-01 12:00") + timedelta(days=n))
        for n in range(130)
    ]
    assert times[:14] == [None] * 14
    days = sorted({time.date() for time in times[14:]})
    mondays = [day for day in days if day.weekday() == 0]
    assert [(day - first).days for day in days if day not in mondays] == [14, 28, 56]
    assert set(np.diff(mondays)) == {timedelta(days=28)}


def test_training_replays_every_time_of_day_within_a_bounded_number_of_rows():
    times = training_issues(DAY_AHEAD, "UTC", at("2019-01-01"), at("2021-01-01"))
    assert 12_000 < 48 * len(times) <= 18_000
    assert {time.hour for time in times} == {0, 6, 12, 18}
    assert times[-1] == at("2021-01-01")
