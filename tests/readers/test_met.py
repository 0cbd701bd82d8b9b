import numpy as np
import pytest

from support.weather import clock, read
from windledger.errors import UnreadableFile, UsageError

CUP = {"signal": "wind_speed", "height_m": 80}
MAST = {"kind": "met", "mast": "M1", "timezone": "UTC", "columns": {"timestamp": "time"}}


def test_each_sensor_gives_a_record_in_standard_units(tmp_path):
    sensors = {
        "top": CUP | {"column": "WS80", "std": "SD80"},
        "T": {"signal": "temperature", "height_m": 2, "std": "SDT"},
    }
    source = MAST | {"sensors": sensors, "units": {"wind_speed": "km/h", "temperature": "degF"}}
    text = "time,WS80,SD80,T,SDT\n2021-01-01 00:10,36,3.6,50,1.8\n"
    records = read(tmp_path, source | {"stamp": "end"}, text).records
    assert records["sensor"].tolist() == ["T", "top"]
    assert records["signal"].tolist() == ["temperature_c", "wind_speed_ms"]
    assert records["value"].tolist() == pytest.approx([10, 10])
    assert records["std"].tolist() == pytest.approx([1, 1])
    assert clock(records["ts"]) == ["2021-01-01 00:00"] * 2


def test_a_logger_file_gives_its_units_in_a_row_below_the_header(tmp_path):
    text = (
        'TOA5,site,CR1000\ntime,WS\nTS,knots\n,Avg\n2021-01-01 00:00,10\n2021-01-01 00:10,"NAN"\n'
    )
    records = read(tmp_path, MAST | {"sensors": {"WS": CUP}}, text).records
    np.testing.assert_allclose(records["value"], [1852 / 360, np.nan])


def test_finer_records_are_averaged_with_directions_as_vectors(tmp_path):
    sensors = {
        "ws": CUP | {"std": "sd"},
        "wd": {"signal": "wind_direction", "height_m": 78, "std": "dsd"},
    }
    rows = [f"2021-01-01 00:{m:02d},{(4, 12)[m % 2]},3,{(350, 20)[m % 2]},0" for m in range(20)]
    records = read(tmp_path, MAST | {"sensors": sensors}, "time,ws,sd,wd,dsd\n" + "\n".join(rows))
    assert records.records["value"].tolist() == pytest.approx([5, 5, 8, 8])
    assert records.records["std"].tolist() == pytest.approx([15, 15, 5, 5], abs=0.1)


def test_a_misspelt_sensor_is_refused_with_the_near_miss(tmp_path):
    with pytest.raises(UnreadableFile, match="Did you mean 'Spd80mN'"):
        read(tmp_path, MAST | {"sensors": {"Spd80N": CUP}}, "time,Spd80mN\n2021-01-01 00:00,5\n")


def test_pressure_in_pascals_is_refused_with_the_likely_unit(tmp_path):
    source = MAST | {"sensors": {"p": {"signal": "pressure", "height_m": 2}}}
    with pytest.raises(UnreadableFile, match="looks like Pa"):
        read(tmp_path, source, "time,p\n2021-01-01 00:00,98000\n")


def test_an_anemometer_needs_a_height(tmp_path):
    with pytest.raises(UsageError, match="at least 1 m"):
        read(tmp_path, MAST | {"sensors": {"ws": CUP | {"height_m": 0}}}, "")
