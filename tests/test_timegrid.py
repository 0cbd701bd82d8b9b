from datetime import date, timedelta

import pytest

from windledger.timegrid import add_months, day_end, day_start, local_day, months_between


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", date(2015, 3, 29), 23),
        ("Europe/Paris", date(2015, 10, 25), 25),
        ("America/Sao_Paulo", date(2017, 10, 15), 23),  # it has no midnight
        ("America/Sao_Paulo", date(2018, 2, 17), 25),
        ("America/Havana", date(2020, 11, 1), 25),  # it has two
    ],
)
def test_days_follow_the_clock_changes(zone, day, hours):
    assert day_end(day, zone) - day_start(day, zone) == timedelta(hours=hours)
    assert local_day(day_start(day, zone), zone) == day


def test_months_run_over_the_new_year():
    assert add_months("2015-01", -2) == "2014-11"
    assert months_between(date(2014, 12, 31), date(2015, 2, 1)) == ["2014-12", "2015-01", "2015-02"]
