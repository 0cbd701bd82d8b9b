import pytest
from typer.testing import CliRunner

from support import command, synthetic_scada, write_project, write_scada
from windledger.cli import app
from windledger.errors import UsageError


@pytest.fixture(scope="module")
def frame():
    return synthetic_scada(days=2)


def check(config, *options):
    result = CliRunner().invoke(app, ["check", "-c", str(config), *options], catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


def test_sound_project_is_described_and_nothing_is_written(tmp_path, frame):
    config = write_project(tmp_path, frame)
    before = sorted(tmp_path.rglob("*"))
    code, output = check(config)
    assert code == 0
    assert "864 rows, 0 rejected, 2021-01-01 00:00 to 2021-01-02 23:50 UTC" in output
    assert f"energy {frame['power'].sum() / 6000:,.3f} MWh" in output
    for fact in (
        "separator ,",
        "wind_speed: wind",
        "power: kW",
        "turbines T1, T2, T3",
        "step 10 minutes",
    ):
        assert fact in output
    assert sorted(tmp_path.rglob("*")) == before


def test_a_plant_without_temperatures_is_told_what_one_would_add(tmp_path, frame):
    plants = [frame, frame.drop(columns="temperature"), frame.assign(temperature=None)]
    outputs = [check(write_project(tmp_path / str(at), rows)) for at, rows in enumerate(plants)]
    told = [(code, "add a reanalysis" in output) for code, output in outputs]
    assert told == [(0, False), (0, True), (0, True)]


def test_rejected_rows_are_shown_with_line_and_content(tmp_path, frame):
    config = write_project(tmp_path, frame)
    with (tmp_path / "inbox" / "scada.csv").open("a") as file:
        file.write("2021-01-03 00:00:00+00:00,[red]\x1b,1,2,3,4\n")
    code, output = check(config)
    assert code == 0
    assert r"1 row rejected: unknown turbine '[red]\x1b'" in output
    assert "line 866: 2021-01-03" in output


def test_each_file_that_would_be_quarantined_is_named(tmp_path, frame):
    config = write_project(tmp_path, frame)
    write_scada(tmp_path, frame.assign(power=frame["power"] * 1000), "watts.csv")
    write_scada(tmp_path, frame.drop(columns="wind"), "short.csv")
    code, output = check(config)
    assert code == 1
    assert "inbox/short.csv Would be quarantined: there is no column 'wind'" in output
    assert output.count("Would be quarantined") == 2
    assert "2 of 3 files would be quarantined" in output


def test_files_that_are_read_alike_are_described_once(tmp_path, frame):
    config = write_project(tmp_path, frame)
    write_scada(tmp_path, frame, "again.csv")
    assert check(config)[1].count("separator") == 1
    assert check(config, "--verbose")[1].count("separator") == 2


def test_path_that_finds_no_file_is_pointed_out(tmp_path):
    assert "No file fits this path" in check(write_project(tmp_path))[1]


def test_bad_power_curve_is_a_fault_of_the_config(tmp_path, frame):
    types = {"A": {"rated_power_kw": 2000, "power_curve": "gone.csv"}}
    with pytest.raises(UsageError, match=r"gone\.csv"):
        check(write_project(tmp_path, frame, turbine_types=types))


def test_bad_config_exits_with_2(tmp_path):
    result = command("check", "-c", write_project(tmp_path, timezone="Mars/Olympus"))
    assert result.returncode == 2
    assert "unknown time zone" in result.stderr
