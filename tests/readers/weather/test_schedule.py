from datetime import UTC, datetime

from support.weather import clock
from windledger.readers.weather.schedule import due_runs, is_overdue
from windledger.schemas.config.weather import Download

NOW = datetime(2024, 3, 1, 11, 20, tzinfo=UTC)


def test_a_run_is_due_once_its_delay_has_passed():
    settings = Download(service="gfs", every_hours=12, catch_up_hours=24)
    assert clock(due_runs(settings, 300, NOW)) == [
        "2024-03-01 00:00",
        "2024-02-29 12:00",
        "2024-02-29 00:00",
    ]
    assert due_runs(Download(service="gfs"), 321, NOW)[0].hour == 0


def test_gfs_is_overdue_once_its_oldest_due_run_is_six_hours_late():
    # The run of 06:00 is due at 11:00, and that of 00:00 was due at 05:00.
    assert not is_overdue(Download(service="gfs", catch_up_hours=0), 300, NOW)
    assert is_overdue(Download(service="gfs", catch_up_hours=6), 300, NOW)
    assert not is_overdue(Download(service="open_meteo", every_hours=24), 0, NOW)
