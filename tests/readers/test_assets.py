import subprocess
import sys

import pytest

from support.exports import make_plant
from windledger.errors import UsageError
from windledger.readers.assets import read_turbines

TWO_TYPES = {"V90": {"rated_power_kw": 2000}, "V112": {"rated_power_kw": 3000, "hub_height_m": 94}}


def turbines(folder, content, types=None):
    (folder / "assets.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_turbines(make_plant("assets.csv", types), folder)


def test_table_gives_type_position_and_own_figures(tmp_path):
    first, second = turbines(
        tmp_path,
        "Wind_turbine_name,Model,Latitude,Longitude,Elevation (m),Rated power (MW),Hub_height_m\n"
        "007,v90,48.5,-5.25,411,1.8,80\n008,V112,,,,,\n",
        TWO_TYPES,
    )
    assert (first.id, first.type_name, first.latitude, first.longitude) == (
        "007",
        "V90",
        48.5,
        -5.25,
    )
    assert (first.elevation_m, first.spec.rated_power_kw, first.spec.hub_height_m) == (
        411,
        1800,
        80,
    )
    assert (second.latitude, second.spec.rated_power_kw, second.spec.hub_height_m) == (
        None,
        3000,
        94,
    )


def test_portuguese_table_as_excel_saves_it(tmp_path, caplog):
    text = "Parque eólico;;\n;;\n"
    text += "Aerogerador;Latitude;Potência nominal\nSão 1;-5,25;2.000\nTotal;;2.000\n"
    (turbine,) = turbines(tmp_path, text.encode("cp1252"))
    assert (turbine.id, turbine.latitude, turbine.spec.rated_power_kw) == ("São 1", -5.25, 2000)
    assert "not Unicode" in caplog.text


@pytest.mark.parametrize("text", ["turbine_id\nWTG A\nWTG B\n", "id,type\nWTG A,X\nWTG B,X\n"])
def test_table_of_names_alone_is_enough_with_one_type(tmp_path, text):
    found = turbines(tmp_path, text)
    assert [(turbine.id, turbine.type_name) for turbine in found] == [
        ("WTG A", "A"),
        ("WTG B", "A"),
    ]


def test_masts_in_the_table_are_not_turbines(tmp_path):
    found = turbines(tmp_path, "asset_id,type,latitude\nT1,turbine,48.1\nM1,tower,48.2\n")
    assert [turbine.id for turbine in found] == ["T1"]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("colour,latitude\nred,48.5\n", "no column names the turbines"),
        ("id,type\n", "lists no turbine"),
        ("id,type\nT1,V91\n", "line 2: type 'V91'.*Did you mean 'V90'"),
        ("id,latitude\nT1,48.5\n", "line 2: no 'type'"),
        ("id,type\nT1,V90\nT1,V112\n", "line 3 lists turbine 'T1' a second time"),
        ("id,type,latitude\nT1,V90,5400123\n", "line 2: latitude is 5400123"),
        ("id,type,latitude\nT1,V90,north\n", "'north' in 'latitude' is not a number"),
        ("id,type,rated_power\nT1,V90,2\n", r"rated_power \(MW\)"),
        ("id;type;elevation\nT1;V90;1.200\n", "thousands separator"),
        ("id,type\nЭЮЯ1,V90\n".encode("cp1251"), "UTF-8"),
    ],
    ids=range(10),
)
def test_faulty_table_names_the_file_and_the_cause(tmp_path, content, fault):
    with pytest.raises(UsageError, match=f"assets.csv.*{fault}"):
        turbines(tmp_path, content, TWO_TYPES)


def test_several_models_are_not_taken_for_the_one_type(tmp_path):
    with pytest.raises(UsageError, match="line 3: type 'B'"):
        turbines(tmp_path, "id,model\nT1,A\nT2,B\n")


def test_absent_table_is_a_fault_of_the_config(tmp_path):
    with pytest.raises(UsageError, match=r"gone\.csv: cannot read"):
        read_turbines(make_plant("gone.csv"), tmp_path)


def test_reading_the_table_does_not_import_pandas(tmp_path):
    (tmp_path / "a.csv").write_text("id,latitude\nT1,48.5\n")
    code = (
        "import pathlib, sys; from windledger.readers.assets import read_assets; "
        "assert read_assets(pathlib.Path('a.csv')) and 'pandas' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
