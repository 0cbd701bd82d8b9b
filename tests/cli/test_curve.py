import io
import json

import numpy as np
import pandas as pd
import pytest

from support import command, synthetic_scada
from windledger.cli.curve import curve
from windledger.errors import UsageError


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    frame = synthetic_scada(days=15, turbines=["T1", "T2"]).rename(columns={"power": "P [$kW$]"})
    frame.loc[frame.turbine == "T2", "P [$kW$]"] /= 2
    frame.loc[[0, 2], "wind"], frame.loc[4, "P [$kW$]"], frame.loc[6, "P [$kW$]"] = (
        -99.99,
        1e6,
        None,
    )
    path = tmp_path_factory.mktemp("curve") / "export.csv"
    frame.to_csv(path, sep=";", decimal=",", index=False)
    return path


def test_the_command_compares_models_accounts_for_rows_and_draws(file, tmp_path):
    picture = tmp_path / "new" / "curves.png"
    done = command(
        *("curve", file, "--wind", "wind", "--power", "P [$kW$]", "--where", "turbine=T1"),
        *("--model", "polynomial:degree=2", "monotone_spline", "--rated", 2000, "--plot", picture),
    )
    assert done.returncode == 0, done.stderr
    assert "2,156 records" in done.stdout
    assert "Left out 3 rows without a readable" in done.stdout
    assert "polynomial:degree=2 has output below zero" in done.stdout
    assert "Best that passes the audit: monotone_spline" in done.stdout
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_scores_come_as_json_or_csv_and_equal_numpys(file, capsys):
    options = {"where": "turbine=T2", "model": ["polynomial:degree=3", "bins,tsk"]}
    curve(file, "wind", "P [$kW$]", output="json", **options)
    printed = capsys.readouterr()
    scores = {row["model"]: row for row in json.loads(printed.out)}
    assert "Rated power is taken as 100" in printed.err
    rows = pd.read_csv(file, sep=";", decimal=",").query("turbine == 'T2'")
    sse = np.polyfit(rows.wind, rows["P [$kW$]"], 3, full=True)[1][0]
    assert scores["polynomial:degree=3"]["rmse"] == pytest.approx(np.sqrt(sse / len(rows)))
    curve(file, "wind", "P [$kW$]", output="csv", **options)
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).model.tolist() == list(scores)


def test_power_beyond_the_possible_share_of_rated_is_left_out(tmp_path, capsys):
    frame = synthetic_scada(days=5, turbines=["T1"])
    frame.loc[:3, "power"] = [-300, -100, 2500, 2700]  # the range is -200 to 2,600 kW
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    curve(path, "wind", "power", model=["bins"], rated=2000)
    assert "Left out 2 rows with impossible power" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wind": "wnd"}, "'wind'"),
        ({"wind": "direction"}, "Check --wind and --power"),
        ({"model": ["spline"]}, "unknown curve model 'spline'"),
        ({"model": ["tsk:n_rules=0"]}, "n_rules must be"),
        ({"rated": 2.0}, "Give it in that unit"),
        ({"rated": float("nan")}, "positive number"),
        ({"where": "turbine=T9"}, "no row has 'T9'"),
        ({"where": "T9"}, "--where takes a column"),
    ],
)
def test_mistakes_are_explained(file, options, message):
    with pytest.raises(UsageError, match=message):
        curve(file, **{"wind": "wind", "power": "P [$kW$]"} | options)


def test_a_missing_file_or_an_unknown_picture_format_is_refused(file, tmp_path):
    with pytest.raises(UsageError, match="no file"):
        curve(tmp_path / "absent.csv", "wind", "power")
    with pytest.raises(UsageError, match=r"\.png"):
        curve(file, "wind", "power", plot=tmp_path / "curves.txt")
