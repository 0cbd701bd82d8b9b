import pytest
from pydantic import ValidationError

from support.exports import COLUMNS, at, make_plant, read, read_text
from windledger.errors import UnreadableFile

OWN = {"timestamp": "time", "power": "power"}
ONE_ROW = ["time,power", "2024-03-14 00:00,500"]


def one_value(folder, signal, value, unit=None, header="x"):
    lines = [f"time,{header}", f"2024-03-14 00:00,{value}"]
    columns, units = {"timestamp": "time", signal: header}, {signal: unit} if unit else {}
    (record,) = read_text(folder, lines, columns=columns, units=units, turbine="T1").records
    (name,) = record.keys() - {"turbine_id", "ts", "line"}
    return record[name]


@pytest.mark.parametrize(
    ("signal", "value", "unit", "expected"),
    [
        ("power", 1_500_000, "W", 1500),
        ("power", 1.5, "MW", 1500),
        ("power", 250, "kWh", 1500),
        ("power", 0.25, "MWh", 1500),
        ("power", 0.75, "fraction", 1500),
        ("power", 75, "%", 1500),
        ("wind_speed", 36, "km/h", 10),
        ("wind_speed", 36, "knots", 18.52),
        ("wind_speed", 25, "mph", 11.176),
        ("temperature", 288.15, "K", 15),
        ("temperature", 59, "°F", 15),
        ("pressure", 101325, "Pa", 1013.25),
        ("pressure", 95.5, "kPa", 955),
        ("pressure", 955, "mbar", 955),
        ("humidity", 0.8, "fraction", 80),
        ("pitch", 0.5235988, "rad", 30),
    ],
)
def test_units_are_converted_from_the_config_or_the_header(tmp_path, signal, value, unit, expected):
    assert one_value(tmp_path, signal, value, unit) == pytest.approx(expected)
    assert one_value(tmp_path, signal, value, header=f"x ({unit})") == pytest.approx(expected)


def test_unit_in_the_config_wins_over_the_header(tmp_path):
    assert one_value(tmp_path, "power", 1500, "kW", header="Power (MW)") == 1500


def test_unit_row_gives_the_unit(tmp_path):
    found = read_text(
        tmp_path, ["time,power", ",MW", "2024-03-14 00:00,1.5"], columns=OWN, turbine="T1"
    )
    assert found["power_kw"] == [1500]


def test_setpoint_and_deviation_follow_the_unit_of_their_signal(tmp_path):
    lines = ["time,power,limit,wind,sd", "2024-03-14 00:00,1.5,1.8,36,3.6"]
    columns = OWN | {"power_setpoint": "limit", "wind_speed": "wind", "wind_speed_std": "sd"}
    units = {"power": "MW", "wind_speed": "km/h"}
    found = read_text(tmp_path, lines, columns=columns, units=units, turbine="T1")
    assert found["power_setpoint_kw"] + found["wind_speed_std_ms"] == pytest.approx([1800, 1])


def test_share_of_rated_uses_each_turbines_rating(tmp_path):
    lines = ["time,turbine,power,wind", "2024-03-14 00:00,T1,50,9", "2024-03-14 00:00,T2,50,9"]
    types = {"A": {"rated_power_kw": 2000}, "B": {"rated_power_kw": 3000}}
    settings = {"turbines": {"T1": "A", "T2": "B"}, "types": types, "units": {"power": "percent"}}
    assert read_text(tmp_path, lines, **settings)["power_kw"] == [1000, 1500]


@pytest.mark.parametrize(
    ("signal", "value", "stated", "likely"),
    [
        ("pressure", 101325, None, "Pa"),
        ("pressure", 96.5, None, "kPa"),
        ("pressure", 965, "Pa", "hPa"),
        ("temperature", 288, None, "K"),
        ("temperature", 77, None, "degF"),
        ("temperature", 58, None, "degF"),
        ("temperature", 15, "K", "degC"),
    ],
)
def test_impossible_air_names_the_likely_unit(tmp_path, signal, value, stated, likely):
    with pytest.raises(UnreadableFile, match=f"{signal}: {likely}}}"):
        one_value(tmp_path, signal, value, stated)


def test_dead_sensor_is_kept_as_measured(tmp_path):
    assert one_value(tmp_path, "temperature", -273.2) == -273.2
    assert one_value(tmp_path, "pressure", 0) == 0


def test_only_the_mapped_signals_are_given(tmp_path):
    found = read_text(tmp_path, ONE_ROW, columns=OWN, turbine="T2")
    assert found.records == [
        {"turbine_id": "T2", "ts": at("2024-03-14"), "power_kw": 500, "line": 2}
    ]


def test_turbine_comes_from_the_files_name(tmp_path):
    pattern = r"scada_(.+)_\d{4}"
    found = read_text(tmp_path, ONE_ROW, "scada_t2_2024.csv", columns=OWN, turbine_pattern=pattern)
    assert found["turbine_id"] == ["T2"]
    with pytest.raises(UnreadableFile, match="finds no turbine"):
        read_text(tmp_path, ONE_ROW, "other.csv", columns=OWN, turbine_pattern=pattern)
    with pytest.raises(UnreadableFile, match="'T9' is not in the plant"):
        read_text(tmp_path, ONE_ROW, "scada_T9_2024.csv", columns=OWN, turbine_pattern=pattern)


def test_equal_files_of_two_turbines_have_different_settings():
    (source,) = make_plant(columns=OWN, turbine_pattern=r"T\d").sources
    assert source.ingest_settings("T1_a.csv") == source.ingest_settings("T1_b.csv")
    assert source.ingest_settings("T1_a.csv") != source.ingest_settings("T2_a.csv")


def test_file_of_no_stated_turbine_is_read_only_for_a_plant_of_one(tmp_path):
    assert read_text(tmp_path, ONE_ROW, columns=OWN, turbines=["T7"])["turbine_id"] == ["T7"]
    with pytest.raises(UnreadableFile, match="which turbine"):
        read_text(tmp_path, ONE_ROW, columns=OWN)


def test_file_that_says_it_is_another_turbines_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="of turbine 'T2'"):
        read_text(tmp_path, ["# Turbine: T2", *ONE_ROW], columns=OWN, turbine="T1")


def test_unknown_turbine_is_rejected_as_a_row(tmp_path):
    rows = [f"2024-03-14 00:00,{turbine},1,5" for turbine in ("T1", "T10", "", "T1")]
    found = read_text(tmp_path, ["time,turbine,power,wind", *rows])
    assert found["line"] == [2, 5]
    assert "unknown turbine 'T10'" in found.reasons[3]
    assert "no turbine" in found.reasons[4]


def test_column_for_each_turbine(tmp_path):
    lines = [
        "time,T1 Power (MW),T11 Power (MW),T9 Power (MW),t1_wind,Air,T11 State",
        "2024-03-14 00:00,0.1,1.1,9,5.5,12,run",
        "2024-03-14 00:10,0.2,,9,6.5,13,stop",
        "never,0,0,0,0,0,",
    ]
    columns = {"timestamp": "time", "power": "{turbine} Power", "wind_speed": "{turbine} wind"}
    columns |= {"temperature": "Air", "status": "{turbine} State"}
    found = read_text(tmp_path, lines, columns=columns, turbines=["T1", "T11", "T12"])
    assert found["turbine_id"] == ["T1", "T11", "T1", "T11"]
    assert found["power_kw"] == pytest.approx([100, 1100, 200, None])
    assert found["wind_speed_ms"] == [5.5, None, 6.5, None]
    assert (found["temperature_c"], found["status"]) == (
        [12, 12, 13, 13],
        [None, "run", None, "stop"],
    )
    assert (found["line"], found.rows, list(found.reasons)) == ([2, 2, 3, 3], 3, [4])
    assert found.notes["not read as {turbine} Power"] == "T9 Power (MW)"


def test_columns_that_are_bare_turbine_numbers(tmp_path):
    columns = {"timestamp": "time", "power": "{turbine}"}
    found = read_text(
        tmp_path, ["time,1,2", "2024-03-14 00:00,10,20"], columns=columns, turbines=["1", "2"]
    )
    assert (found["turbine_id"], found["power_kw"]) == (["1", "2"], [10, 20])


@pytest.mark.parametrize(
    "header",
    [
        [",T1,,T2,", "time,power,wind,power,wind"],
        ["time,T1,,T2,", ",power,wind,power,wind"],
        ["turbine,T1,T1,T2,T2", "signal,power,wind,power,wind", "time,,,,"],
    ],
)
def test_turbines_and_signals_in_two_header_rows(tmp_path, header):
    lines = [*header, "2024-03-14 00:00,10,4,20,5"]
    columns = {"timestamp": "time", "power": "{turbine} power", "wind_speed": "{turbine} wind"}
    found = read_text(tmp_path, lines, columns=columns)
    assert (found["power_kw"], found["wind_speed_ms"]) == ([10, 20], [4, 5])


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ({"columns": {"timestamp": "time"}}, "at least one signal"),
        ({"columns": COLUMNS | {"wind": "w"}}, "unknown key 'wind'"),
        ({"turbine": "T1"}, "keep one"),
        ({"units": {"power": "hp"}}, "Choose from: kW, W, MW"),
        ({"columns": OWN, "turbine_pattern": "("}, "not a regular expression"),
        ({"encoding": "klingon"}, "unknown encoding"),
    ],
)
def test_faulty_source_is_explained(source, fault):
    with pytest.raises(ValidationError, match=fault):
        make_plant(**source)


PCWG = {"columns": {"timestamp": "TimeStamp", "power": "Turbine Power"}, "missing": ["-99.99"]}
US = {"columns": {"timestamp": "TimeStamp10Min", "turbine": "WTG", "power": "RealPower"}}


@pytest.mark.parametrize(
    ("name", "settings", "rows", "megawatt_hours"),
    [
        ("pcwg.dat", PCWG | {"turbine": "T1"}, 10_652, 1223.512),
        ("pcwg_decimal_comma.dat", PCWG | {"turbine": "T1"}, 10_652, 1223.512),
        (
            "us_73_turbines.csv",
            US | {"turbines": [f"WTG-{n:04}" for n in range(1, 74)]},
            21_096,
            2596.654,
        ),
    ],
)
def test_public_exports_give_their_published_totals(
    shared_data, name, settings, rows, megawatt_hours
):
    found = read(shared_data / "exports" / name, **settings)
    assert found.rows == len(found.records) == rows
    assert sum(filter(None, found["power_kw"])) / 6000 == pytest.approx(megawatt_hours, abs=5e-4)


def test_public_parquet_has_its_timestamps_in_the_index(shared_data):
    columns = {"timestamp": "dtTimeStamp", "turbine": "TurbineName", "power": "ActivePowerMean"}
    turbines = [f"MRG_T0{n}" for n in range(1, 10)]
    path = shared_data / "exports" / "marge_interval_end.parquet"
    found = read(path, columns=columns, turbines=turbines, stamp="end")
    assert (len(found.records), min(found["ts"])) == (9 * 3 * 144, at("2022-12-31 23:50"))
