"""Rows of tags, and cumulative counters."""

import random
from datetime import timedelta

import numpy as np
import pytest

from support import context_of, weather
from support.exports import STEP, at, every_ten_minutes, read_text, values
from windledger.counters import energy_between
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.schemas.tables.measurements import SCADA

START = at("2024-03-31 23:00")  # an hour before the lake's next partition
TAGS = {
    "columns": {"timestamp": "time", "tag": "tag", "value": "value"},
    "tags": {"power": "N1/{turbine}/P", "wind_speed": "N1/{turbine}/WS"},
}
COUNTER = {
    "columns": {"timestamp": "time", "energy_counter": "total"},
    "turbine": "T1",
    "counter_read_at": "start",
}


def tag_lines(samples, tag="N1/T1/P"):
    return [f"{START + timedelta(minutes=m):%F %T},{tag},{value}" for m, value in samples]


def read_tags(folder, lines, **settings):
    return read_text(folder, ["time,tag,value", *lines], **TAGS | settings)


def counter_lines(readings):
    return ["time,total", *(f"{START + timedelta(minutes=m):%F %T},{kwh}" for m, kwh in readings)]


def stored(folder, source, **files):
    """Ingest files, and return the lake's records."""
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    source = {"kind": "scada", "path": "*.csv", "timezone": "UTC"} | source
    types = {"A": {"rated_power_kw": 2000}}
    weather.project(folder, source, turbine_types=types, turbines=["T1", "T2"])
    assert not weather.advance(folder, "merge").problems
    return context_of(folder).measurements.read(SCADA).to_pydict()


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_shuffled_tags_across_chunks_give_the_records(tmp_path, monkeypatch, stamp):
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", 500)
    times = every_ten_minutes("2024-03-14", 30)
    truth = [(t, ts, n * 7.1, n / 3) for t in ("T1", "T2") for n, ts in enumerate(times)]
    lines = [
        f"{ts + STEP * (stamp == 'end'):%F %R},n1/{turbine}/{tag},{value}"
        for turbine, ts, *numbers in truth
        for tag, value in zip(("P", "WS", "Oil"), [*numbers, 1], strict=True)
    ]
    random.Random(1).shuffle(lines)
    found = read_tags(tmp_path, lines, stamp=stamp)
    assert (values(found), found.rows, len(found.rejected)) == (truth, 180, 60)


@pytest.mark.parametrize(
    ("samples", "settings", "expected"),
    [
        ([(m, m) for m in range(23)], {}, [4.5, 14.5]),  # three minutes are too few
        ([(m, m) for m in range(1, 21)], {"stamp": "end"}, [5.5, 15.5]),
        ([(0, 100), (1, 200), (8, 300), (13, 0), (15, 50)], {}, [210, 115]),
        ([(0, 100), (25, 200)], {"hold_minutes": 60}, [100, 100, 150]),
        ([(0, 1), (9.9, 2), (20.1, 3), (60, 4)], {}, [1, 2, 3, 4]),  # a gap stays one
    ],
)
def test_a_value_is_weighted_by_the_time_that_it_stands(tmp_path, samples, settings, expected):
    assert read_tags(tmp_path, tag_lines(samples), **settings)["power_kw"] == pytest.approx(
        expected
    )


def test_status_shared_tags_quality_and_repeats(tmp_path):
    rows = [
        "T1.P,5,Good",
        "T1.P,6,Good",
        "T2.P,7,Bad",
        "T1.S,Run,Good",
        "Air,59,Good",
        "T2.S,Stop,Bad",
    ]
    found = read_text(
        tmp_path,
        ["time,tag,value,q", *(f"2024-03-14 00:00,{row}" for row in rows)],
        columns=TAGS["columns"] | {"quality": "q"},
        tags={"power": "{turbine}.P", "status": "{turbine}.S", "temperature": "Air"},
        units={"temperature": "degF"},
    )
    assert (found["power_kw"], found["status"]) == ([6, None], ["Run", None])
    assert found["temperature_c"] == pytest.approx([15, 15])
    assert list(found.reasons) == [2]
    assert [(cell["line"], cell["column_name"]) for cell in found.bad_cells] == [(4, "T2.P")]


def test_a_turbine_column_may_stand_beside_the_tags(tmp_path):
    lines = ["time,wtg,tag,value", "2024-03-14 00:00,T2,kw,5", "2024-03-14 00:00,T2,ws,3"]
    settings = {"columns": TAGS["columns"] | {"turbine": "wtg"}}
    found = read_text(tmp_path, lines, tags={"power": "kw", "wind_speed": "ws"}, **settings)
    assert values(found) == [("T2", at("2024-03-14"), 5, 3)]


def test_a_mistyped_tag_is_named_and_hourly_tags_are_refused(tmp_path):
    found = read_tags(tmp_path, tag_lines([(0, 1)]) + tag_lines([(0, 1)], "N1/T1/Wind"))
    assert "Check `tags.wind_speed`" in found.warnings.pop()
    with pytest.raises(UnreadableFile, match="1 hour apart"):
        read_tags(tmp_path, tag_lines((60 * hour, 1) for hour in range(5)))


def test_tags_that_are_scattered_over_files_complete_each_other(tmp_path):
    power, wind = tag_lines([(0, 100), (10, 200)]), tag_lines([(0, 5), (10, 6)], "N1/T1/WS")
    files = {"a": ["time,tag,value", power[0], wind[1]], "b": ["time,tag,value", power[1], wind[0]]}
    found = stored(tmp_path, TAGS, **files)
    assert (found["power_kw"], found["wind_speed_ms"]) == ([100, 200], [5, 6])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (5000, 5200, 200),
        (5000, 4998, -2),  # consumption at rest
        (999_950, 150, 200),
        (2**32 / 1000 - 50, 150, 200),  # 32 bits of Wh
        (41_000, 150, np.nan),  # reset at a time that nothing tells
        (20, 0, np.nan),
        (0, 41_000, np.nan),
    ],
)
def test_energy_between_two_readings(first, second, expected):
    found = energy_between(np.array([first]), np.array([second]), np.array([2000 / 6]))
    np.testing.assert_allclose(found, [expected])


def test_counter_loses_only_the_intervals_of_a_reset_or_a_gap(tmp_path):
    readings = [(0, 9000), (10, 9100), (20, 30), (30, 80), (60, 500), (70, 700)]
    found = read_text(tmp_path, counter_lines(readings[::-1]), **COUNTER)
    known = {r["ts"]: r["power_kw"] for r in found.records if r["power_kw"] is not None}
    assert known == {START: 600, START + 2 * STEP: 300, START + 6 * STEP: 1200}
    assert [cell["value"] for cell in found.bad_cells] == ["30"]


def test_counter_tag_is_interpolated_to_the_marks(tmp_path):
    lines = tag_lines(((m, 5 + m / 100) for m in (-3, 4, 6, 13, 19, 22)), "T1.E")
    settings = {"tags": {"energy_counter": "{turbine}.E"}, "units": {"energy_counter": "MWh"}}
    found = read_tags(tmp_path, lines, counter_read_at="start", **settings)
    assert found["power_kw"] == pytest.approx([None, 600, 600, None])


def test_counter_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="energy_counter: Wh"):
        read_text(tmp_path, counter_lines((10 * n, 90_000 * n) for n in range(9)), **COUNTER)


@pytest.mark.parametrize(("read_at", "order"), [("start", 1), ("end", -1)])
def test_no_interval_is_lost_or_invented_between_two_files(tmp_path, read_at, order):
    totals = np.cumsum(np.arange(12) * 10) + 999_820  # it rolls over between the files
    readings = [(10 * n, total % 10**6) for n, total in enumerate(totals)]
    source = COUNTER | {"counter_read_at": read_at}
    first, second = [counter_lines(readings[:6]), counter_lines(readings[6:])][::order]
    assert len(stored(tmp_path, source, a=first)["ts"]) == 5
    found = stored(tmp_path, source, b=second)
    assert found["power_kw"] == [60 * n for n in range(1, 12)]
    assert found["ts"] == [START + STEP * (n + (read_at == "end")) for n in range(11)]
