import numpy as np
import pytest

from support.weather import clock, read, values
from windledger.errors import UnreadableFile, UsageError

TABLE = {"kind": "weather", "timezone": "UTC"}
WIND = {"u_100m": "U", "v_100m": "V"}


def test_speed_and_direction_become_components_and_a_calm_needs_no_direction(tmp_path):
    columns = {"valid_at": "t", "wind_speed_80m": "ws", "wind_direction_80m": "wd"}
    text = "t,ws,wd\n2021-01-01 00:00,10,270\n2021-01-01 01:00,4,0\n2021-01-01 02:00,0,\n"
    records = read(tmp_path, TABLE | {"columns": columns}, text).records
    assert values(records, "u_80m_ms") == pytest.approx([10, 0, 0], abs=1e-9)
    assert values(records, "v_80m_ms") == pytest.approx([0, -4, 0], abs=1e-9)
    assert records["issued_at"].isna().all()


@pytest.mark.parametrize(
    "keys",
    [
        {"columns": {"issued_at": "run", "valid_at": "t"}},
        {"columns": {"issued_at": "run", "lead_hours": "h"}},
        {"columns": {"valid_at": "t", "lead_hours": "h"}},
        {"columns": {"valid_at": "t"}, "issued_from_name": "%Y%m%d_%Hz"},
        {"columns": {"lead_hours": "h"}, "issued_from_name": "%Y%m%d_%H"},
    ],
)
def test_any_two_of_run_lead_and_valid_time_give_the_third(tmp_path, keys):
    text = "run,h,t,U,V\n2021-01-01 06:00,25.5,2021-01-02 07:30,1,2\n"
    source = TABLE | keys | {"columns": keys["columns"] | WIND}
    records = read(tmp_path, source, text, "wf7_20210101_06z.csv").records
    assert clock(records["issued_at"]) == ["2021-01-01 06:00"] * 2
    assert clock(records["ts"]) == ["2021-01-02 07:30"] * 2


def test_a_name_without_the_run_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="issued_from_name"):
        read(tmp_path, TABLE | {"issued_from_name": "%Y%m%d"}, "time,u_10m,v_10m\n", "latest.csv")


def test_one_of_several_points_is_the_site(tmp_path):
    source = TABLE | {"site": "2", "columns": {"valid_at": "t", "point": "zone"} | WIND}
    text = "t,zone,U,V\n2021-01-01 00:00,1,5,0\n2021-01-01 00:00,2,7,0\n"
    records = read(tmp_path, source, text).records
    assert values(records, "u_100m_ms") == [7]
    assert values(records, "u_100m_ms", point="1") == [5]
    assert "none is 'site'" in read(tmp_path, source | {"site": "3"}).notes["points"]


def test_an_unlisted_sentinel_is_a_bad_cell_and_a_listed_one_is_a_gap(tmp_path):
    text = "valid_at,u_10m_ms,v_10m_ms\n2021-01-01 00:00,-999,1\n2021-01-01 01:00,2,1\n"
    found = read(tmp_path, TABLE, text)
    assert "impossible u" in found.bad_cells["reason"][0]
    assert values(found.records, "v_10m_ms") == [1, 1]
    records = read(tmp_path, TABLE | {"missing": [-999]}).records
    np.testing.assert_array_equal(values(records, "u_10m_ms"), [np.nan, 2])


def test_a_cyclone_and_supersaturated_air_are_kept_but_faster_wind_is_not(tmp_path):
    text = "time,u_10m,v_10m,humidity\n2021-01-01 00:00,70,0,110\n2021-01-01 01:00,80,0,50\n"
    found = read(tmp_path, TABLE, text)
    np.testing.assert_array_equal(values(found.records, "u_10m_ms"), [70, np.nan])
    assert found.bad_cells["line"].tolist() == [3]


def test_kelvin_taken_for_celsius_is_refused_with_the_likely_unit(tmp_path):
    with pytest.raises(UnreadableFile, match="looks like K"):
        read(tmp_path, TABLE, "time,temperature\n2021-01-01 00:00,280\n")


def test_a_table_of_unknown_columns_asks_for_a_mapping(tmp_path):
    with pytest.raises(UnreadableFile, match=r"under `columns`.*time, a, b"):
        read(tmp_path, TABLE, "time,a,b\n2021-01-01 00:00,1,2\n")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"u_100m": "U"}}, "needs v_100m"),
        ({"columns": {"u100": "U"}}, "Did you mean 'u_100m'"),
        ({"columns": WIND | {"wind_speed_100m": "s", "wind_direction_100m": "d"}}, "keep one"),
        ({"issued_from_name": "%H"}, "%Y, %m and %d"),
        ({"download": {"service": "gfs"}}, "needs a pattern"),
        ({"path": "w/*.csv", "download": {"service": "gfs", "heights_m": [120]}}, "GFS has"),
    ],
)
def test_a_config_that_cannot_work_is_refused(tmp_path, keys, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, TABLE | keys, "")
