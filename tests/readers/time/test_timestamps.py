import pytest

from support.exports import at, every_ten_minutes, read_text, read_timestamps
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits


@pytest.mark.parametrize(
    "timestamp",
    [
        *("2024-03-14T13:20:00Z", "2024-03-14T14:20:00+01:00", "2024-03-14 18:50:00.000+0530"),
        *(
            "2024-03-14 10:20 -03",
            "14/03/2024 10:20-03:00",
            "2024-03-14_13-20-00",
            "2024-03-14 13:20:00 UTC",
            "2024-03-14 14:20 CET",
        ),
        *("2024-03-14 15:20 UTC+2", "2024-03-14T13:20:00.0000000", "2024/3/14 13:20"),
        *("14/03/2024 13:20", "14.03.2024 13:20:00", "14.3.2024 13.20", "14-03-2024 13h20"),
        *("3/14/2024 1:20 PM", "3/14/2024 1:20:00 p.m.", "3/14/24 13:20", "14/03/2024, 13:20"),
        *("14-Mar-2024 13:20", "14-MAR-24 13:20", "14/mar/2024 13:20", "14Mar2024:13:20:00"),
        *("14 de março de 2024 13:20", "March 14th, 2024 1:20 PM", "Thu Mar 14 13:20:00 2024"),
        *("Thu, 14 Mar 2024 13:20:00 GMT", "13:20 14/03/2024", "14/03/2024  13:20"),
        *("202403141320", "20240314132000", "20240314 1320", "20240314T132000Z"),
        *("45365.5555555556", "45365,55556", "1710422400", "1710422400000"),
        *("2024-03-14 13:20:04", "2024-03-14 13:19:57.5"),
    ],
)
def test_spelling_of_a_timestamp(tmp_path, timestamp):
    assert read_timestamps(tmp_path, [timestamp])["ts"] == [at("2024-03-14 13:20")]


@pytest.mark.parametrize(
    ("timestamp", "expected"),
    [
        ("2024-12-31 24:00", "2025-01-01 00:00"),
        ("31/12/2024", "2024-12-31 00:00"),
        ("12/31/2024 12:00 AM", "2024-12-31 00:00"),
        ("12/31/2024 12:00 PM", "2024-12-31 12:00"),
    ],
)
def test_midnight_and_noon(tmp_path, timestamp, expected):
    assert read_timestamps(tmp_path, [timestamp])["ts"] == [at(expected)]


@pytest.mark.parametrize(
    "clocks",
    [
        ("00:10", "00:20", "24:00"),
        ("12:10 AM", "12:20:00 AM", "24:00:00"),
        ("10", "20", "2400"),
        ("0.10", "0.20", "24.00"),
        ("0.0069444", "0.0138889", "1"),
    ],
)
def test_date_and_time_in_two_columns(tmp_path, clocks):
    lines = ["day,clock,power", *(f"14/03/2024,{clock},1" for clock in clocks)]
    columns = {"timestamp": ["day", "clock"], "power": "power"}
    found = read_text(tmp_path, lines, columns=columns, turbine="T1", stamp="end")
    assert found["ts"] == [at(f"2024-03-14 {clock}") for clock in ("00:00", "00:10", "23:50")]


def test_bare_hours_are_not_taken_for_minutes(tmp_path):
    lines = ["day,hour,power", *(f"2024-03-14,{hour},1" for hour in range(24))]
    with pytest.raises(UnreadableFile, match="1 hour apart"):
        read_text(
            tmp_path, lines, columns={"timestamp": ["day", "hour"], "power": "power"}, turbine="T1"
        )


def test_day_and_month_that_cannot_be_told_are_asked_about(tmp_path):
    timestamps = ["01/02/2024 23:50", "02/02/2024 00:00"]
    with pytest.raises(UnreadableFile, match=r"'01/02/2024' can be 2024-02-01 .* or 2024-01-02"):
        read_timestamps(tmp_path, timestamps)
    assert read_timestamps(tmp_path, timestamps, date_order="dmy")["ts"][0] == at(
        "2024-02-01 23:50"
    )
    assert read_timestamps(tmp_path, timestamps, date_order="mdy")["ts"][0] == at(
        "2024-01-02 23:50"
    )


def test_date_that_reads_alike_both_ways_needs_no_order(tmp_path):
    assert read_timestamps(tmp_path, ["03/03/2024 10:00"])["ts"] == [at("2024-03-03 10:00")]


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M", "%m/%d/%y %H:%M"]
)
def test_date_order_is_decided_by_the_last_rows_of_a_long_file(tmp_path, monkeypatch, form):
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", 4000)
    instants = every_ten_minutes("2024-01-01", 12 * 144 + 1)
    assert (
        read_timestamps(tmp_path, [f"{instant:{form}}" for instant in instants])["ts"] == instants
    )


def test_stated_date_order_that_the_file_contradicts_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="'13/02/2024' is not month first"):
        read_timestamps(tmp_path, ["12/02/2024 23:50", "13/02/2024 00:00"], date_order="mdy")


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    swapped = [f"2024-{day}-03 00:00" for day in (10, 11, 12)]
    with pytest.raises(UnreadableFile, match="swapped their day and month"):
        read_timestamps(tmp_path, [*swapped, "13/03/2024 00:00", "13/03/2024 00:10"])


def test_file_that_mixes_date_orders_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="date_order"):
        read_timestamps(tmp_path, ["13/02/2024 00:00", "14/02/2024 00:00", "02/15/2024 00:00"])
