import pandas as pd
import pytest
from typer.testing import CliRunner

from support import forecast_plants as plants
from windledger.cli import app


def test_the_command_ranks_models_and_writes_folds_and_a_plot(tmp_path):
    folder = plants.copy_of_plant(tmp_path)
    done = CliRunner().invoke(app, ["backtest", "-c", str(folder), "--folds", "2"])
    assert done.exit_code == 0, done.exception
    assert "2 of 6 folds of 5 days, after 30 days of training" in done.stdout
    output = folder / "backtest" / "test" / "day_ahead"
    summary, folds = (pd.read_csv(output / f"{name}.csv") for name in ("summary", "folds"))
    assert set(summary["model"][-2:]) == {"climatology", "persistence"}
    spline = "model == 'spline_quantile' and target == 'plant_sum'"
    errors = folds.query(spline)["nrmse_pct"]
    (row,) = summary.query(spline).itertuples()
    assert (row.nrmse_pct, row.nrmse_std_pct) == pytest.approx((errors.mean(), errors.std()), 1e-3)
    assert (output / "reliability.png").read_bytes().startswith(b"\x89PNG")
    assert plants.stored(folder).empty
