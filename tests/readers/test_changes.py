import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from support import weather
from support.exports import COLUMNS, HEADER, STEP, at, make_plant, read_text, values, zipped
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits

ZONES = ["UTC", "Europe/Paris", "America/Fortaleza", "Asia/Kolkata"]
SPEEDS = {"m/s": 1, "knots": 3600 / 1852, "km/h": 3.6}
POWERS = {"kW": 1, "MW": 1e-3, "kWh": 1 / 6}


def random_settings(chance):
    units = {"wind_speed": chance.choice(list(SPEEDS)), "power": chance.choice(list(POWERS))}
    columns = COLUMNS | {"power": chance.choice(["power", "P2"])}
    clock = {"timezone": chance.choice(ZONES), "stamp": chance.choice(["start", "end"])}
    return {"units": units, "columns": columns, **clock}


def written(record, settings):
    turbine, ts, power, wind = record
    wall = (ts + STEP * (settings["stamp"] == "end")).astimezone(ZoneInfo(settings["timezone"]))
    power *= POWERS[settings["units"]["power"]]
    powers = f"{power}," if settings["columns"]["power"] == "power" else f",{power}"
    return f"{wall:%F %R},{turbine},{powers},{wind * SPEEDS[settings['units']['wind_speed']]}"


@pytest.mark.parametrize("seed", range(40))
def test_changes_at_random_times_give_back_the_true_records(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", chance.choice([9000, 10**6]))
    first = at("2023-04-01") + timedelta(days=chance.randrange(200))
    steps = [chance.randrange(80, 120), chance.randrange(250, 290)]
    periods = [random_settings(chance) for _ in range(3)]
    changes = [
        {"start": first + n * STEP, **own} for n, own in zip(steps, periods[1:], strict=True)
    ]
    truth = {
        (turbine, first + n * STEP, chance.uniform(0, 2000), chance.uniform(0, 25)): sum(
            n >= step for step in steps
        )
        for n in range(370)
        for turbine in ("T1", "T2")
    }
    cut = chance.choice([0, *(2 * step for step in steps)])
    found = []
    for records in filter(None, (list(truth)[:cut], list(truth)[cut:])):
        records = sorted(records) if chance.random() < 0.5 else records
        lines = [written(record, periods[truth[record]]) for record in records]
        lines = ["time,turbine,power,P2,wind", *lines[:: chance.choice([1, -1])]]
        export = read_text(tmp_path, lines, changes=changes, **periods[0])
        assert (export.rows, export.rejected) == (len(records), [])
        found += values(export)
    assert [record[:2] for record in sorted(found)] == [record[:2] for record in sorted(truth)]
    numbers = [[x for record in sorted(own) for x in record[2:]] for own in (found, truth)]
    assert numbers[0] == pytest.approx(numbers[1])


OLD, NEW = (
    [HEADER, "2024-03-13 23:50,T1,1500,5"],
    ["when,turbine,MW,wind", "2024-03-14 00:00,T1,1.5,5"],
)
RENAMED = [
    {
        "start": "2024-03-14",
        "columns": {"timestamp": "when", "power": "MW"},
        "units": {"power": "MW"},
    }
]


def test_columns_may_be_renamed_from_one_file_or_member_to_the_next(tmp_path):
    for lines in (OLD, NEW):
        assert read_text(tmp_path, lines, changes=RENAMED)["power_kw"] == [1500]
    both = zipped({"a.csv": "\n".join(OLD), "b.csv": "\n".join(NEW)})
    assert read_text(tmp_path, both, changes=RENAMED)["power_kw"] == [1500, 1500]


def test_new_export_that_reaches_back_before_the_change_loses_no_row(tmp_path):
    found = read_text(tmp_path, [*NEW, "2024-03-13 23:50,T1,1.5,5"], changes=RENAMED)
    assert found["power_kw"] == [1500, 1500]
    assert "read as those from 2024-03-14" in found.warnings.pop()


def test_later_file_without_the_new_column_is_not_read_in_the_old_units(tmp_path):
    with pytest.raises(UnreadableFile, match="rows from 2024-03-14 have no column 'when'"):
        read_text(tmp_path, [HEADER, "2024-03-20 00:00,T1,1.5,5"], changes=RENAMED)


def test_rows_without_a_time_are_rejected_once(tmp_path):
    lines = [
        HEADER,
        "never,T1,1,1",
        "2024-03-13 23:50,T1,1,36",
        "short",
        "2024-03-13 23:59:58,T1,1,36",
    ]
    found = read_text(
        tmp_path, lines, changes=[{"start": "2024-03-14", "units": {"wind_speed": "km/h"}}]
    )
    assert (found["wind_speed_ms"], found.rows) == ([36, 10], 4)
    assert [row["line"] for row in found.rejected] == [2, 4]


@pytest.mark.parametrize(
    ("source", "header", "column", "expected"),
    [
        (
            {"kind": "met", "mast": "M", "columns": {"timestamp": "time"}}
            | {"sensors": {"a": {"signal": "wind_speed", "height_m": 80}}},
            "time,a,b",
            "value",
            [36, 10],
        ),
        ({"kind": "weather"}, "time,u_10m,v_10m", "value", [36, 0, 10, 0]),
        (
            {"kind": "events", "whole_plant": True, "columns": {"start": "time", "limit": "a"}},
            "time,a,b",
            "limit_kw",
            [36, 36_000],
        ),
    ],
)
def test_every_kind_changes_at_the_plants_midnight(tmp_path, source, header, column, expected):
    units = {"limit": "MW"} if source["kind"] == "events" else {"wind_speed": "km/h"}
    source = source | {"timezone": "UTC", "changes": [{"start": "2024-03-14", "units": units}]}
    text = f"{header}\n2024-03-13 22:50,36,0\n2024-03-13 23:00,36,0\n"
    found = weather.read(tmp_path, source, text, timezone="Europe/Paris")
    assert found.records[column].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ([{"start": "2024-03-14", "units": {"wind": "kn"}}], "changes: units: unknown key 'wind'"),
        ([{"start": "2024-03-14"}, {"start": "2023-01-01"}], "oldest first"),
        ([{"start": "14/03/2024"}], "as 2025-05-22"),
    ],
)
def test_faulty_change_is_explained(changes, fault):
    with pytest.raises(ValidationError, match=fault):
        make_plant(changes=changes)


def test_unused_keys_are_not_among_the_settings_that_ledgers_hold():
    (source,) = make_plant().sources
    assert source.ingest_settings("a") == {"kind": "scada", "timezone": "UTC", "columns": COLUMNS}
