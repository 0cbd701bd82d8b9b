from datetime import UTC, date, datetime

from support.weather import clock
from windledger.readers.weather.schedule import due_pieces, past_pieces, signs_of_life
from windledger.schemas.config.weather import Download

NOW = datetime(2024, 3, 1, 11, 20, tzinfo=UTC)


def starts(pieces):
    return clock(piece.start for piece in pieces)


def test_a_run_is_due_once_its_delay_has_passed():
    settings = Download(service="gfs", every_hours=12, catch_up_hours=24)
    due = ["2024-03-01 00:00", "2024-02-29 12:00", "2024-02-29 00:00"]
    assert starts(due_pieces(settings, 300, NOW)) == due
    assert due_pieces(Download(service="gfs"), 321, NOW)[0].start.hour == 0


def test_gfs_should_have_a_run_of_the_last_twelve_hours_once_one_is_six_hours_late():
    # The run of 06:00 is due at 11:00, and that of 00:00 was due at 05:00.
    for hours, count in ((0, 0), (6, 2), (240, 3)):
        assert len(signs_of_life(Download(service="gfs", catch_up_hours=hours), 300, NOW)) == count
    assert not signs_of_life(Download(service="open_meteo", every_hours=24), 0, NOW)


def test_history_ends_with_what_has_been_published():
    days = date(2024, 1, 30), date(2025, 1, 1)
    assert starts(past_pieces(Download(service="gfs"), 330, days, NOW))[-1] == "2024-03-01 00:00"
    months = past_pieces(Download(service="open_meteo_archive"), 0, days, NOW)
    assert [piece.label for piece in months] == ["20240130_20240131", "20240201_20240224"]
