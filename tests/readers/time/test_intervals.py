from datetime import timedelta

import pytest

from support.exports import COLUMNS, HEADER, STEP, at, every_ten_minutes, read_text, read_timestamps
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits


@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_midnight_under_the_closing_days_date_ends_that_day(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", block_bytes)
    starts = every_ten_minutes("2024-03-14", 2 * 144)
    found = read_timestamps(
        tmp_path, [f"{start:%F} {start + STEP:%R}" for start in starts], stamp="end"
    )
    assert found["ts"] == starts


def test_midnight_that_opens_the_next_turbines_day_stays(tmp_path):
    ends = every_ten_minutes("2024-03-14", 144)
    lines = [HEADER, *(f"{end:%F %R},{turbine},1,5" for turbine in ("T1", "T2") for end in ends)]
    assert read_text(tmp_path, lines, stamp="end")["ts"] == [end - STEP for end in ends] * 2


def test_twelve_hour_clock_without_am_and_pm_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="12-hour clock"):
        read_timestamps(tmp_path, [f"{t:%F %I:%M}" for t in every_ten_minutes("2024-03-14", 144)])


def minutes(count, step=1, first=0):
    return [f"{at('2024-03-14') + timedelta(minutes=first + n * step):%F %T}" for n in range(count)]


@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_one_minute_rows_are_averaged(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", block_bytes)
    found = read_timestamps(tmp_path, minutes(40))
    assert found["ts"] == every_ten_minutes("2024-03-14", 4)
    assert found["power_kw"] == [4.5, 14.5, 24.5, 34.5]
    assert (found["line"], found.rows, found.rejected) == ([11, 21, 31, 41], 40, [])


def test_finer_rows_labelled_at_their_end_close_the_interval(tmp_path):
    found = read_timestamps(tmp_path, minutes(4, step=5, first=5), stamp="end")
    assert (found["ts"], found["power_kw"]) == (every_ten_minutes("2024-03-14", 2), [0.5, 2.5])


def test_directions_are_averaged_as_vectors_and_deviations_pooled(tmp_path):
    cells = ["350,5,3,run", "20,13,3,stop", "90,7,1,run", "270,,,run"]
    lines = ["time,dir,wind,sd,status", *map(",".join, zip(minutes(4, 5), cells, strict=True))]
    columns = {"timestamp": "time", "wind_direction": "dir", "wind_speed": "wind"}
    columns |= {"wind_speed_std": "sd", "status": "status"}
    found = read_text(tmp_path, lines, columns=columns, turbine="T1")
    assert found["wind_direction_deg"] == [pytest.approx(5), None]
    assert found["wind_speed_ms"] == [9, 7]
    assert found["wind_speed_std_ms"] == pytest.approx([5, 1])  # 3 within and 4 between
    assert found["status"] == ["stop", "run"]


def test_energy_of_finer_rows_is_conserved(tmp_path):
    found = read_timestamps(tmp_path, minutes(4, step=5), units={"power": "kWh"})
    assert found["power_kw"] == pytest.approx([(0 + 1) * 6, (2 + 3) * 6])


def test_thin_interval_and_repeated_sample_are_rejected(tmp_path):
    found = read_timestamps(tmp_path, [minutes(1)[0], *minutes(12)])
    assert found["power_kw"] == [5.5]
    assert list(found.reasons) == [2, 13, 14]


def test_file_that_turns_from_ten_minutes_to_one(tmp_path):
    found = read_timestamps(tmp_path, [*minutes(200, step=10), *minutes(40, first=2000)])
    assert found["ts"] == every_ten_minutes("2024-03-14", 204)
    assert found["power_kw"][199:202] == [199, 204.5, 214.5]


@pytest.mark.parametrize(
    ("step", "words"), [(15, "15 minutes"), (30, "30 minutes"), (60, "1 hour")]
)
def test_coarser_data_is_refused(tmp_path, step, words):
    with pytest.raises(UnreadableFile, match=f"{words} apart.*Export 10-minute"):
        read_timestamps(tmp_path, minutes(8, step))


def test_few_scattered_corrections_are_not_taken_for_coarse_data(tmp_path):
    timestamps = ["2024-03-14 00:00", "2024-03-14 03:20", "2024-03-15 11:10", "2024-03-17 08:00"]
    assert read_timestamps(tmp_path, timestamps, columns=COLUMNS)["ts"] == [
        at(timestamp) for timestamp in timestamps
    ]


def test_grid_shifted_by_five_minutes_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="5 minutes past"):
        read_timestamps(tmp_path, minutes(8, step=10, first=5))
