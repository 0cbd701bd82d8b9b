from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from support.exports import COLUMNS, STEP, at, every_ten_minutes, read_stamps, read_text
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits as limits

HEADER = "time,turbine,power,wind"
PARIS_AUTUMN = every_ten_minutes("2023-10-28 23:00", 24)


def local(instant, zone="Europe/Paris"):
    return f"{instant.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    "stamp",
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
def test_spelling_of_a_stamp(tmp_path, stamp):
    assert read_stamps(tmp_path, [stamp])["ts"] == [at("2024-03-14 13:20")]


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        ("2024-12-31 24:00", "2025-01-01 00:00"),
        ("31/12/2024", "2024-12-31 00:00"),
        ("12/31/2024 12:00 AM", "2024-12-31 00:00"),
        ("12/31/2024 12:00 PM", "2024-12-31 12:00"),
    ],
)
def test_midnight_and_noon(tmp_path, stamp, expected):
    assert read_stamps(tmp_path, [stamp])["ts"] == [at(expected)]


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


@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_midnight_under_the_closing_days_date_ends_that_day(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(limits, "BLOCK_BYTES", block_bytes)
    starts = every_ten_minutes("2024-03-14", 2 * 144)
    found = read_stamps(
        tmp_path, [f"{start:%F} {start + STEP:%R}" for start in starts], stamp="end"
    )
    assert found["ts"] == starts


def test_midnight_that_opens_the_next_turbines_day_stays(tmp_path):
    ends = every_ten_minutes("2024-03-14", 144)
    lines = [HEADER, *(f"{end:%F %R},{turbine},1,5" for turbine in ("T1", "T2") for end in ends)]
    assert read_text(tmp_path, lines, stamp="end")["ts"] == [end - STEP for end in ends] * 2


def test_twelve_hour_clock_without_am_and_pm_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="12-hour clock"):
        read_stamps(tmp_path, [f"{t:%F %I:%M}" for t in every_ten_minutes("2024-03-14", 144)])


def test_bare_hours_are_not_taken_for_minutes(tmp_path):
    lines = ["day,hour,power", *(f"2024-03-14,{hour},1" for hour in range(24))]
    with pytest.raises(UnreadableFile, match="1 hour apart"):
        read_text(
            tmp_path, lines, columns={"timestamp": ["day", "hour"], "power": "power"}, turbine="T1"
        )


def test_stamps_with_no_offset_need_a_zone(tmp_path):
    with pytest.raises(UnreadableFile, match="`timezone`"):
        read_stamps(tmp_path, ["2024-03-14 13:20"], timezone=None)


def test_offset_wins_over_the_sources_zone(tmp_path):
    stamps = ["2024-03-14 13:20Z", "2024-03-14 22:30"]
    found = read_stamps(tmp_path, stamps, timezone="Asia/Tokyo")
    assert found["ts"] == every_ten_minutes("2024-03-14 13:20", 2)


def test_day_and_month_that_cannot_be_told_are_asked_about(tmp_path):
    stamps = ["01/02/2024 23:50", "02/02/2024 00:00"]
    with pytest.raises(UnreadableFile, match=r"'01/02/2024' can be 2024-02-01 .* or 2024-01-02"):
        read_stamps(tmp_path, stamps)
    assert read_stamps(tmp_path, stamps, date_order="dmy")["ts"][0] == at("2024-02-01 23:50")
    assert read_stamps(tmp_path, stamps, date_order="mdy")["ts"][0] == at("2024-01-02 23:50")


def test_date_that_reads_alike_both_ways_needs_no_order(tmp_path):
    assert read_stamps(tmp_path, ["03/03/2024 10:00"])["ts"] == [at("2024-03-03 10:00")]


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M", "%m/%d/%y %H:%M"]
)
def test_date_order_is_decided_by_the_last_rows_of_a_long_file(tmp_path, monkeypatch, form):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 4000)
    instants = every_ten_minutes("2024-01-01", 12 * 144 + 1)
    assert read_stamps(tmp_path, [f"{instant:{form}}" for instant in instants])["ts"] == instants


def test_stated_date_order_that_the_file_contradicts_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="'13/02/2024' is not month first"):
        read_stamps(tmp_path, ["12/02/2024 23:50", "13/02/2024 00:00"], date_order="mdy")


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    swapped = [f"2024-{day}-03 00:00" for day in (10, 11, 12)]
    with pytest.raises(UnreadableFile, match="swapped their day and month"):
        read_stamps(tmp_path, [*swapped, "13/03/2024 00:00", "13/03/2024 00:10"])


def test_file_that_mixes_date_orders_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="date_order"):
        read_stamps(tmp_path, ["13/02/2024 00:00", "14/02/2024 00:00", "02/15/2024 00:00"])


@pytest.mark.parametrize(
    ("stamp", "reason"),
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
def test_one_bad_stamp_is_rejected_as_a_row(tmp_path, stamp, reason):
    instants = every_ten_minutes("2024-03-14", 12)
    stamps = [local(instant) for instant in instants]
    found = read_stamps(tmp_path, [stamp, *stamps], timezone="Europe/Paris")
    assert found["ts"] == instants
    assert reason in found.reasons[2]


@pytest.mark.parametrize("order", ["time", "turbine", "wall time", "newest first"])
@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_repeated_autumn_hour_keeps_both_records(tmp_path, monkeypatch, order, block_bytes):
    monkeypatch.setattr(limits, "BLOCK_BYTES", block_bytes)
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
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_clock_changes_at_midnight_and_by_half_an_hour(tmp_path, zone, start, stamp):
    instants = every_ten_minutes(start, 30)
    stamps = [local(instant + STEP * (stamp == "end"), zone) for instant in instants]
    assert read_stamps(tmp_path, stamps, timezone=zone, stamp=stamp)["ts"] == instants


@pytest.mark.parametrize("start", ["2023-03-25 23:00", "2023-10-28 23:00"])
def test_interval_that_ends_as_clocks_change_may_be_stamped_by_the_old_clock(tmp_path, start):
    instants = every_ten_minutes(start, 24)
    stamps = [f"{at(local(instant)) + STEP:%F %R}" for instant in instants]
    assert read_stamps(tmp_path, stamps, timezone="Europe/Paris", stamp="end")["ts"] == instants


def test_repeated_hour_that_comes_once_is_rejected_not_guessed(tmp_path):
    stamps = list(dict.fromkeys(map(local, PARIS_AUTUMN)))
    found = read_stamps(tmp_path, stamps, timezone="Europe/Paris")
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
    stamps = ["2023-03-26 01:50", "2023-03-26 02:00", "2023-03-26 03:00"]
    found = read_stamps(tmp_path, stamps, timezone="Europe/Paris")
    assert found["ts"] == every_ten_minutes("2023-03-26 00:50", 2)
    assert "does not exist in Europe/Paris" in found.reasons[3]


def test_stamps_seconds_early_stay_with_their_hour(tmp_path):
    stamps = [f"{at(local(instant)) - timedelta(seconds=2):%F %T}" for instant in PARIS_AUTUMN]
    assert read_stamps(tmp_path, stamps, timezone="Europe/Paris")["ts"] == PARIS_AUTUMN


def test_rejected_row_a_few_seconds_late_does_not_cost_the_repeated_hour(tmp_path):
    lines = [HEADER, *(f"{local(instant)},T1,1,5" for instant in PARIS_AUTUMN)]
    lines.insert(9, "2023-10-29 02:20:03,T1,ERR 5,5")
    assert read_text(tmp_path, lines, timezone="Europe/Paris")["ts"] == PARIS_AUTUMN


def minutes(count, step=1, first=0):
    return [f"{at('2024-03-14') + timedelta(minutes=first + n * step):%F %T}" for n in range(count)]


@pytest.mark.parametrize("block_bytes", [256, 10**6])
def test_one_minute_rows_are_averaged(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(limits, "BLOCK_BYTES", block_bytes)
    found = read_stamps(tmp_path, minutes(40))
    assert found["ts"] == every_ten_minutes("2024-03-14", 4)
    assert found["power_kw"] == [4.5, 14.5, 24.5, 34.5]
    assert (found["line"], found.rows, found.rejected) == ([11, 21, 31, 41], 40, [])


def test_finer_rows_stamped_at_their_end_close_the_interval(tmp_path):
    found = read_stamps(tmp_path, minutes(4, step=5, first=5), stamp="end")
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
    found = read_stamps(tmp_path, minutes(4, step=5), units={"power": "kWh"})
    assert found["power_kw"] == pytest.approx([(0 + 1) * 6, (2 + 3) * 6])


def test_thin_interval_and_repeated_sample_are_rejected(tmp_path):
    found = read_stamps(tmp_path, [minutes(1)[0], *minutes(12)])
    assert found["power_kw"] == [5.5]
    assert list(found.reasons) == [2, 13, 14]


def test_file_that_turns_from_ten_minutes_to_one(tmp_path):
    found = read_stamps(tmp_path, [*minutes(200, step=10), *minutes(40, first=2000)])
    assert found["ts"] == every_ten_minutes("2024-03-14", 204)
    assert found["power_kw"][199:202] == [199, 204.5, 214.5]


@pytest.mark.parametrize(
    ("step", "words"), [(15, "15 minutes"), (30, "30 minutes"), (60, "1 hour")]
)
def test_coarser_data_is_refused(tmp_path, step, words):
    with pytest.raises(UnreadableFile, match=f"{words} apart.*Export 10-minute"):
        read_stamps(tmp_path, minutes(8, step))


def test_few_scattered_corrections_are_not_taken_for_coarse_data(tmp_path):
    stamps = ["2024-03-14 00:00", "2024-03-14 03:20", "2024-03-15 11:10", "2024-03-17 08:00"]
    assert read_stamps(tmp_path, stamps, columns=COLUMNS)["ts"] == [at(stamp) for stamp in stamps]


def test_grid_shifted_by_five_minutes_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="5 minutes past"):
        read_stamps(tmp_path, minutes(8, step=10, first=5))
