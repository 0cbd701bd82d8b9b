import zipfile

import pytest

from support.weather import clock, read
from windledger.errors import UsageError

LOG = {"kind": "events", "timezone": "UTC", "turbine": "T1"}
ENDS = {"start": "on", "end": "off", "code": "code"}


def test_an_empty_end_leaves_the_event_open_and_a_backward_one_is_rejected(tmp_path):
    text = (
        "on,off,code\n2021-01-01 10:03,2021-01-01 11:00,7\n2021-01-01 12:00,-,8\n"
        "2021-01-01 13:00,2021-01-01 12:59,9\n"
    )
    found = read(tmp_path, LOG | {"columns": ENDS}, text)
    assert clock(found.records["ts"]) == ["2021-01-01 10:03", "2021-01-01 12:00"]
    assert clock(found.records["end_ts"]) == ["2021-01-01 11:00", None]
    assert found.rejected[["line", "reason"]].values.tolist() == [
        [4, "the event ends before it starts"]
    ]


@pytest.mark.parametrize(
    ("written", "unit"),
    [("26:05:00", None), ("1 days 02:05:00.000", None), ("1.02:05:00", None), ("1565", "min")],
)
def test_a_duration_gives_the_end(tmp_path, written, unit):
    source = LOG | {"columns": {"start": "on", "duration": "for"}, "units": {"duration": unit}}
    found = read(tmp_path, source, f"on,for\n2021-01-01 00:00,{written}\n")
    assert clock(found.records["end_ts"]) == ["2021-01-02 02:05"]


def test_a_bare_number_is_no_duration_until_it_has_a_unit(tmp_path):
    source = LOG | {"columns": {"start": "on", "duration": "for"}}
    found = read(tmp_path, source, "on,for\n2021-01-01 00:00,90\n")
    assert "units.duration" in found.rejected["reason"][0]


def test_an_event_across_the_autumn_change_ends_after_it_starts(tmp_path):
    text = "on,off,code\n2021-10-31 01:50,2021-10-31 02:45,1\n2021-10-31 02:50,2021-10-31 02:10,2\n"
    found = read(tmp_path, LOG | {"columns": ENDS, "timezone": "Europe/Paris"}, text)
    assert clock(found.records["ts"]) == ["2021-10-30 23:50", "2021-10-31 00:50"]
    assert clock(found.records["end_ts"]) == ["2021-10-31 00:45", "2021-10-31 01:10"]


def test_limits_in_percent_are_of_the_turbine_or_of_the_plant(tmp_path):
    source = LOG | {
        "turbine": None,
        "plant_names": ["Park"],
        "columns": {"start": ["day", "at"], "turbine": "unit", "limit": "cap (%)"},
    }
    text = "day;at;unit;cap (%)\n" + "".join(
        f"13.01.2021;10:00;{unit};50\n" for unit in ("t2", "PARK", "T9", "")
    )
    found = read(tmp_path, source, text)
    assert found.records[["turbine_id", "limit_kw"]].values.tolist() == [["T2", 1000], ["", 3000]]
    assert found.rejected["line"].tolist() == [4, 5]


@pytest.mark.parametrize("direction", [1, -1])
def test_events_of_one_second_keep_their_order_in_a_log_sorted_either_way(tmp_path, direction):
    rows = ["2021-01-01 09:00,5", "2021-01-01 10:00,9", "2021-01-01 10:00,0", "2021-01-01 11:00,3"]
    source = LOG | {"columns": {"start": "on", "code": "code"}}
    records = read(tmp_path, source, "on,code\n" + "\n".join(rows[::direction])).records
    assert records.sort_values(["ts", "sequence"])["code"].tolist() == ["5", "9", "0", "3"]


def test_an_archive_holds_a_log_for_each_turbine(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        for turbine in ("T1", "T3"):
            archive.writestr(f"Status_{turbine}.csv", "on,text\n2021-01-01 10:00,Gearbox hot\n")
    source = LOG | {"turbine": None, "turbine_pattern": r"_(T\d)"}
    records = read(
        tmp_path, source | {"columns": {"start": "on", "message": "text"}}, name="logs.zip"
    ).records
    assert records["turbine_id"].tolist() == ["T1", "T3"]
    assert records["code"].tolist() == ["Gearbox hot"] * 2


def test_a_log_with_no_events_is_read_as_such(tmp_path):
    assert read(tmp_path, LOG | {"columns": ENDS}, "on,off,code\n").rows == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"turbine": None}, "whose events"),
        ({"whole_plant": True}, "whose events"),
        ({"categories": {"falt": [1]}}, "Did you mean 'fault'"),
        ({"categories": {"fault": {"labels": ["Stop"]}}}, "name columns.label"),
    ],
)
def test_a_config_that_would_misread_a_log_is_refused(tmp_path, keys, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, LOG | {"columns": ENDS} | keys, "")
