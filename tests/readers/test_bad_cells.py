import pytest

from support import weather
from support.exports import COLUMNS, HEADER, PLAIN, every_ten_minutes, read_text
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.schemas.tables.ingest import UNREAD_CELLS, UNREAD_ROWS

TIMES = [f"{ts:%F %R}" for ts in every_ten_minutes("2024-03-14", 60)]
WIDE = {"timestamp": "time", "power": "{turbine} kw", "wind_speed": "{turbine} ws"}


def listed(found):
    return [(cell["line"], cell["column_name"], cell["value"]) for cell in found.bad_cells]


def test_a_word_costs_its_cell_and_the_row_stays(tmp_path):
    found = read_text(tmp_path, PLAIN.replace("-3.5", "Bad") + "never,T1,Oops,1\n")
    assert (found["power_kw"], found["wind_speed_ms"][1]) == ([1234.5, None, 2001], 2.5)
    assert listed(found) == [(3, "power", "Bad")]
    assert (found.rows, list(found.reasons), found.warnings) == (4, [5], set())


def test_a_turbine_that_is_out_all_day_costs_the_others_nothing_and_is_named(tmp_path):
    lines = ["time,T1 kw,T2 kw,T1 ws,T2 ws", *(f"{time},XX,700,8,9" for time in TIMES)]
    found = read_text(tmp_path, lines, columns=WIDE)
    assert (found["power_kw"], found["wind_speed_ms"]) == ([None, 700] * 60, [8, 9] * 60)
    (warning,) = found.warnings
    assert "100 % of the values of 'T1 kw'" in warning


def test_a_column_of_many_different_texts_refuses_the_file(tmp_path):
    lines = [HEADER, *(f"{time},T1,{n}.5 kW,8" for n, time in enumerate(TIMES))]
    with pytest.raises(
        UnreadableFile, match=r"'power' cannot be used, such as '0\.5 kW' on line 2"
    ):
        read_text(tmp_path, lines)


def test_cells_past_the_limit_are_counted_and_not_listed(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "LISTED_CELLS", 25)
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", 400)
    lines = [HEADER, *(f"{time},T1,500,Calm" for time in TIMES)]
    cells = read_text(tmp_path, lines, timezone="Europe/Paris").bad_cells
    assert [(c["line"], c["cell_count"]) for c in cells[-2:]] == [(26, 1), (27, 35)]


@pytest.mark.parametrize(
    ("header", "quality"),
    [
        ("T1 kw,Quality,T2 kw,Quality", "Quality"),
        ("T1 kw (kW),T1 kw Q,T2 kw (kW),T2 kw Q", "{column} Q"),
        ("T1 kw,Q_T1,T2 kw,Q_T2", {"power": "Q_{turbine}"}),
    ],
)
def test_quality_beside_each_signal_costs_only_that_signal(tmp_path, header, quality):
    lines = [f"time,{header}", f"{TIMES[0]},1,GOOD,2,0", f"{TIMES[1]},3,,4,192.0"]
    columns = {"timestamp": "time", "power": "{turbine} kw", "quality": quality}
    found = read_text(tmp_path, lines, columns=columns)
    assert found["power_kw"] == [1, None, None, 4]
    assert [cell["value"] for cell in found.bad_cells] == ["2 (0)", "3 ()"]


def test_a_signal_does_not_take_the_quality_of_the_next(tmp_path):
    lines = ["time,T1 kw,T1 ws,Q,T2 kw,Q,T2 ws,Q", f"{TIMES[0]},1,2,Good,3,Good,4,Good"]
    with pytest.raises(UnreadableFile, match="no column 'Q' follows 'T1 kw'"):
        read_text(tmp_path, lines, columns=WIDE | {"quality": "Q"})


def test_qualities_that_the_config_does_not_know_refuse_the_file(tmp_path):
    lines, columns = [f"{HEADER},q", f"{TIMES[0]},T1,1,5,Valid (raw)"], COLUMNS | {"quality": "q"}
    with pytest.raises(UnreadableFile, match="`good_quality`"):
        read_text(tmp_path, lines, columns=columns)
    assert read_text(tmp_path, columns=columns, content=lines, good_quality="valid*")[
        "power_kw"
    ] == [1]


def test_a_masts_bad_sensor_leaves_the_others(tmp_path):
    sensors = {name: {"signal": "wind_speed", "height_m": 80} for name in "abc"}
    sensors["c"]["quality"] = "q"
    source = {"kind": "met", "mast": "M", "timezone": "UTC", "columns": {"timestamp": "time"}}
    found = weather.read(
        tmp_path, source | {"sensors": sensors}, f"time,a,b,c,q\n{TIMES[0]},ICE,7,8,Bad\n"
    )
    assert found.records["value"].fillna(-1).tolist() == [-1, 7, -1]


def test_an_event_outlives_a_bad_limit_but_not_a_bad_duration(tmp_path):
    columns = {"start": "time", "duration": "for", "limit": "cap"}
    source = {"kind": "events", "timezone": "UTC", "whole_plant": True, "columns": columns}
    source["units"] = {"duration": "min", "limit": "MWh"}
    text = f"time,for,cap\n{TIMES[0]},5,tbd\n{TIMES[1]},long,1\n{TIMES[2]},5,1\n"
    found = weather.read(tmp_path, source, text)
    assert (found.records["line"].tolist(), found.rejected["line"].tolist()) == ([2, 4], [3])
    assert "`limit_minutes`" in found.warnings[0]
    assert weather.read(tmp_path, source | {"limit_minutes": 30}).records["limit_kw"][1] == 2000


def test_an_impossible_humidity_leaves_the_wind_and_the_run_lists_it(tmp_path):
    (tmp_path / "w.csv").write_text(f"time,u_10m,v_10m,humidity\n{TIMES[0]},3,4,999\n")
    weather.project(tmp_path, {"kind": "weather", "path": "w.csv", "timezone": "UTC"})
    notes = " ".join(weather.advance(tmp_path, "merge").notes)
    assert "See rejected_cells for 1 file" in notes
    assert "w.csv: 100 % of the values of 'humidity'" in notes
    assert weather.values(weather.stored_weather(tmp_path), "u_10m_ms") == [3]
    assert weather.lake_table(tmp_path, UNREAD_CELLS)["value"].tolist() == ["999"]
    assert weather.lake_table(tmp_path, UNREAD_ROWS).empty
