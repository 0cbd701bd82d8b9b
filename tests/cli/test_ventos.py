"""`windledger ventos` on files laid out as in the VENTOS manual."""

import numpy as np
import pytest

from benchmarks.forecast_synthetic import make_farm
from support import command
from windledger.cli.ventos import ventos
from windledger.errors import UsageError

CAPACITY_KW = 16_000


@pytest.fixture(scope="module")
def table():
    weather, power, wind = make_farm(days=42, horizon_h=24)
    measured = wind.loc[weather["valid_at"]].to_numpy()
    predicted = weather[["u_100m_ms", "v_100m_ms"]].to_numpy()
    energy = CAPACITY_KW * power[weather["valid_at"]]
    return np.c_[measured, np.hypot(*measured.T), energy, predicted, np.hypot(*predicted.T)]


def write(folder, table, settings):
    np.savetxt(folder / "data.txt", table, fmt="%13.5f", delimiter="")
    (folder / "settings.txt").write_text("".join(f"{value:4}\n" for value in settings))
    return folder / "data.txt", folder / "settings.txt"


def report(folder):
    return np.loadtxt(folder / "ventos_quantiles.txt", skiprows=1, encoding="utf-8")


@pytest.mark.parametrize(
    ("method", "title", "parameter"),
    [
        (0, "Resultados gerados pelo processo gaussiano + KDE", "log_likelihood -"),
        (1, "Resultados gerados pelo modelo de regressão quantílica", "\nv10 "),
    ],
)
def test_the_report_has_the_measurement_then_nine_falling_quantiles(
    tmp_path, table, method, title, parameter
):
    done = command("ventos", *write(tmp_path, table, [method, 900, 96, 500]), cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "ventos_quantiles.txt").read_text("utf-8").splitlines()[0] == title
    assert parameter in (tmp_path / "ventos_parameters.txt").read_text("utf-8")
    measured, quantiles = report(tmp_path)[:, 0], report(tmp_path)[:, 1:]
    np.testing.assert_allclose(measured, table[900:996, 3] / CAPACITY_KW, atol=1e-6)
    assert quantiles.shape == (96, 9)
    assert (np.diff(quantiles) <= 0).all()
    assert np.mean((quantiles[:, 8] <= measured) & (measured <= quantiles[:, 0])) > 0.8
    assert np.corrcoef(measured, quantiles[:, 4])[0, 1] > 0.5


def test_the_horizon_needs_no_measurements_and_is_not_affected_by_them(tmp_path, table):
    ventos(*write(tmp_path, table, [1, 900, 48, 0]), output=tmp_path / "known")
    data, settings = write(tmp_path, table[:900], [1, 900, 48, 0])
    with data.open("a") as file:
        file.writelines(" " * 52 + "{:13.5f}{:13.5f}{:13.5f}\n".format(*r[4:]) for r in table[900:])
    ventos(data, settings, output=tmp_path / "future")
    known, future = report(tmp_path / "known"), report(tmp_path / "future")
    assert np.isnan(future[:, 0]).all()
    np.testing.assert_array_equal(future[:, 1:], known[:, 1:])


def test_capacity_sets_the_unit(tmp_path, table):
    ventos(*write(tmp_path, table, [1, 900, 48, 0]), output=tmp_path, capacity=32_000)
    np.testing.assert_allclose(report(tmp_path)[:, 0], table[900:948, 3] / 32_000, atol=1e-6)
    assert report(tmp_path).max() < 0.75


def test_a_frozen_forecast_wind_is_reported(tmp_path, table, capsys):
    frozen = table.copy()
    frozen[900:, 4] = 3.0
    ventos(*write(tmp_path, frozen, [1, 900, 48, 0]), output=tmp_path)
    assert "In the forecast hours: u of the forecast wind froze." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([2, 900, 48, 100], "line 1: the method must be 0"),
        ([0, 900.5, 48, 100], "line 2: the training hours must be a whole number"),
        ([0, 900, 0, 100], "line 3: the horizon must be at least 1"),
        ([0, 900, 48, 0], "line 4: the number of simulations"),
        ([0, 900, 48], "has 3 lines"),
        ([1, 1000, 48, 100], "has 1008 hours, but the settings need 1048"),
        ([1, 5, 48, 100], "at least 24 hours"),
    ],
)
def test_bad_settings_are_explained_and_nothing_is_written(tmp_path, table, settings, message):
    with pytest.raises(UsageError, match=message):
        ventos(*write(tmp_path, table, settings), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UsageError, match=r"Cannot read .*absent"):
        ventos(tmp_path / "data", tmp_path / "absent")
