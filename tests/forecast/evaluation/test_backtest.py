"""Walk-forward folds, and what they score."""

from datetime import date

import pytest

import support
from support import forecast_plants as plants
from windledger.errors import UsageError
from windledger.forecast.evaluation.backtest import BacktestSpec, spread_evenly, walk_forward
from windledger.tasks.forecast.backtest import run_backtest


def test_the_hundred_days_of_aura_mirim_give_its_fourteen_folds():
    folds = walk_forward(date(2017, 12, 21), date(2018, 3, 31), 30, 5)
    assert len(folds) == 14
    # Section 3.4: the fold trained on 65 days.
    assert (folds[7].start, folds[7].end) == (date(2018, 2, 24), date(2018, 3, 1))
    assert spread_evenly(folds, 2) == [folds[0], folds[-1]]


def test_a_fold_scores_what_the_pipeline_issues_on_the_same_days(tmp_path):
    products = plants.only("day_ahead", issue_times=["12:00"])
    folder = plants.copy_of_plant(tmp_path, products=products, start="2021-01-29")
    request = BacktestSpec("day_ahead", ["power_curve"], ["equivalent_turbine"], 28, 3)
    result = run_backtest(support.context_of(folder, "2021-02-03 12:00"), request).results[0]
    plants.run(folder, "2021-01-31 12:00")
    issued = plants.stored(folder)["power_kw"].to_numpy() / plants.CAPACITY_KW
    assert result.cases.quantiles.ravel() == pytest.approx(issued, abs=1e-6)


def test_known_availability_removes_the_error_of_an_unplanned_stop(tmp_path):
    records = plants.scada()
    stopped = (records["time"] >= support.utc("2021-02-25")) & (records["turbine"] != "T1")
    records.loc[stopped, "power"] = -2.0
    plants.run(folder := plants.make(tmp_path, records, enabled=False, lasting_stop_h=0))
    bias = []
    for known in (False, True):
        request = BacktestSpec(
            "day_ahead", ["power_curve"], ["plant_sum"], 55, known_availability=known
        )
        (result,) = run_backtest(support.context_of(folder), request).results
        bias.append(result.cases.mean.mean() / result.cases.measured.mean())
    assert bias == pytest.approx([3, 1], rel=0.1)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (BacktestSpec("dayahead", ["mlp"], ["plant_sum"]), "Did you mean 'day_ahead'"),
        (BacktestSpec("day_ahead", ["mpl"], ["plant_sum"]), "Did you mean 'mlp'"),
        (BacktestSpec("day_ahead", ["climatology"], ["plant_sum"], 58), "Lower --initial-days"),
    ],
)
def test_a_request_that_cannot_work_says_why(tmp_path, request_, message):
    with pytest.raises(UsageError, match=message):
        run_backtest(support.context_of(plants.copy_of_plant(tmp_path)), request_)
