from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from support.exports import HEADER, STEP, at, every_ten_minutes, read_text, read_timestamps
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits

PARIS_AUTUMN = every_ten_minutes("2023-10-28 23:00", 24)


def local(instant, zone="Europe/Paris"):
    return f"{instant.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"


def test_timestamps_with_no_offset_need_a_zone(tmp_path):
    with pytest.raises(UnreadableFile, match="`timezone`"):
        read_timestamps(tmp_path, ["2024-03-14 13:20"], timezone=None)


def test_offset_wins_over_the_sources_zone(tmp_path):
    timestamps = ["2024-03-14 13:20Z", "2024-03-14 22:30"]
    found = read_timestamps(tmp_path, timestamps, timezone="Asia/Tokyo")
    assert found["ts"] == every_ten_minutes("2024-03-14 13:20", 2)


@pytest.mark.parametrize(
    ("timestamp", "reason"),
    [
        ("1970-01-01 00:00", "before 1981"),
        ("2099-12-31 00:00", "future"),
        ("9999-12-31 23:50", "future"),
        ("0001-01-01 00:00", "before 1981"),
        ("2000-01-01 00:00", "three years from"),
        ("2024-02-30 00:00", "unreadable stamp"),
        ("2024-03-14 25:00", "unreadable stamp"),
        ("2024-03-14 10:00 IST", "unreadable stamp"),
        ("", "no stamp"),
        ("2024-03-14 00:44", "off the 10-minute grid"),
    ],
)
def test_one_bad_timestamp_is_rejected_as_a_row(tmp_path, timestamp, reason):
    instants = every_ten_minutes("2024-03-14", 12)
    timestamps = [local(instant) for instant in instants]
    found = read_timestamps(tmp_path, [timestamp, *timestamps], timezone="Europe/Paris")
    assert found["ts"] == instants
    assert reason in found.reasons[2]


@pytest.mark.parametrize("order", ["time", "turbine", "wall time", "newest first"])
@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_repeated_autumn_hour_keeps_both_records(tmp_path, monkeypatch, order, block_bytes):
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", block_bytes)
    records = [(instant, turbine) for instant in PARIS_AUTUMN for turbine in ("T1", "T2")]
    keys = {"turbine": lambda r: r[1], "wall time": lambda r: local(r[0])}
    records.sort(key=keys.get(order), reverse=order == "newest first")
    lines = [HEADER, *(f"{local(instant)},{turbine},1,5" for instant, turbine in records)]
    found = read_text(tmp_path, lines, timezone="Europe/Paris")
    assert list(zip(found["ts"], found["turbine_id"], strict=True)) == records


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Sao_Paulo", "2018-02-18 00:00"),
        ("America/Sao_Paulo", "2018-11-04 01:00"),
        ("America/Santiago", "2023-04-02 01:00"),
        ("America/Havana", "2023-11-05 03:00"),
        ("Australia/Lord_Howe", "2023-04-01 13:00"),
        ("Europe/Dublin", "2023-10-28 23:00"),
    ],
)
@pytest.mark.parametrize("edge", ["start", "end"])
def test_clock_changes_at_midnight_and_by_half_an_hour(tmp_path, zone, start, edge):
    instants = every_ten_minutes(start, 30)
    timestamps = [local(instant + STEP * (edge == "end"), zone) for instant in instants]
    assert read_timestamps(tmp_path, timestamps, timezone=zone, stamp=edge)["ts"] == instants


@pytest.mark.parametrize("start", ["2023-03-25 23:00", "2023-10-28 23:00"])
def test_interval_that_ends_as_clocks_change_may_be_labelled_by_the_old_clock(tmp_path, start):
    instants = every_ten_minutes(start, 24)
    timestamps = [f"{at(local(instant)) + STEP:%F %R}" for instant in instants]
    assert (
        read_timestamps(tmp_path, timestamps, timezone="Europe/Paris", stamp="end")["ts"]
        == instants
    )


def test_repeated_hour_that_comes_once_is_rejected_not_guessed(tmp_path):
    timestamps = list(dict.fromkeys(map(local, PARIS_AUTUMN)))
    found = read_timestamps(tmp_path, timestamps, timezone="Europe/Paris")
    assert found["ts"] == PARIS_AUTUMN[:6] + PARIS_AUTUMN[18:]
    assert list(found.reasons) == list(range(8, 14))
    assert "occurs twice" in found.reasons[8]


def test_other_turbines_tell_the_pass_of_one_that_has_only_the_second(tmp_path):
    records = [
        (t, n) for t in PARIS_AUTUMN for n in ("T1", "T2") if n == "T1" or t >= PARIS_AUTUMN[12]
    ]
    lines = [HEADER, *(f"{local(instant)},{turbine},1,5" for instant, turbine in records)]
    assert read_text(tmp_path, lines, timezone="Europe/Paris")["ts"] == [t for t, _ in records]


def test_skipped_spring_hour_is_rejected(tmp_path):
    timestamps = ["2023-03-26 01:50", "2023-03-26 02:00", "2023-03-26 03:00"]
    found = read_timestamps(tmp_path, timestamps, timezone="Europe/Paris")
    assert found["ts"] == every_ten_minutes("2023-03-26 00:50", 2)
    assert "does not exist in Europe/Paris" in found.reasons[3]


def test_timestamps_seconds_early_stay_with_their_hour(tmp_path):
    timestamps = [f"{at(local(instant)) - timedelta(seconds=2):%F %T}" for instant in PARIS_AUTUMN]
    assert read_timestamps(tmp_path, timestamps, timezone="Europe/Paris")["ts"] == PARIS_AUTUMN


def test_rejected_row_a_few_seconds_late_does_not_cost_the_repeated_hour(tmp_path):
    lines = [HEADER, *(f"{local(instant)},T1,1,5" for instant in PARIS_AUTUMN)]
    lines.insert(9, "2023-10-29 02:20:03,T99,1,5")
    assert read_text(tmp_path, lines, timezone="Europe/Paris")["ts"] == PARIS_AUTUMN
