import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from support import RATED_KW, true_power
from windledger import curves

GRID = np.arange(0, 30, 0.25)[:, None]
QUICK = {
    "prisma": {"population": 10, "generations": 2},
    "logistic4": {"generations": 2},
    "logistic5": {"generations": 2},
    "mlp": {"restarts": 1, "iterations": 5},
    "anfis": {"epochs": 3},
    "noprop": {"epochs": 2},
    "robust_polynomial": {"degree": 2},
}
every_model = pytest.mark.parametrize("name", curves.MODELS)


@every_model
def test_defaults_recover_a_known_curve_in_any_unit_of_power(name, scatter):
    X, kilowatts = scatter()
    fitted = curves.make(name).fit(X, kilowatts).predict(X)
    assert np.sqrt(np.mean((fitted - true_power(X[:, 0])) ** 2)) < 0.02 * RATED_KW
    for factor in (1e3, 1 / RATED_KW):
        other = curves.make(name).fit(X, kilowatts * factor).predict(X) / factor
        np.testing.assert_allclose(other, fitted, atol=1e-3 * RATED_KW)


@every_model
def test_a_refit_and_a_stored_copy_give_the_same_curve(name, scatter):
    X, y = scatter(500)
    text = curves.dump(model := curves.make(name).fit(X, y))
    assert json.loads(text)["model"] == name
    assert curves.dump(curves.make(name).fit(X, y)) == text
    np.testing.assert_array_equal(curves.load(text).predict(GRID), model.predict(GRID))


def test_pickles_and_json_written_by_the_first_release_predict_the_same():
    path = Path(__file__).parents[1] / "fixtures" / "curves-0.1.0.pickle"
    stored = pickle.loads(path.read_bytes())
    assert len(stored) == 15
    for name, case in stored.items():
        for model in (pickle.loads(case["pickle"]), curves.load(case["json"])):
            power = model.predict(pd.DataFrame(case["X"]))
            np.testing.assert_allclose(power, case["power"], atol=1e-4, err_msg=name)
            assert model.get_params() == json.loads(case["json"])["options"]


@every_model
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks_pass_on_the_first_column(name, monkeypatch):
    # The checks feed several columns, which a curve refuses, and score on a signal in another one.
    kind = type(model := curves.make(name, **QUICK.get(name, {})))
    tags = model.__sklearn_tags__()
    tags.regressor_tags.poor_score = True
    monkeypatch.setattr(kind, "_wind", lambda self, X: X[:, 0].copy())
    monkeypatch.setattr(kind, "_wind_alone", lambda self, X: X, raising=False)
    monkeypatch.setattr(kind, "__sklearn_tags__", lambda self: tags)
    results = check_estimator(model, on_fail=None)
    assert len(results) > 40
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]


@every_model
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("wind", "power"),
    [
        ([7.0], [500.0]),
        ([7.0] * 40, range(40)),
        (range(40), [0.0] * 40),
        ([4, 12] * 20, [9, 90] * 20),
    ],
    ids=["one record", "one wind", "no power", "two winds"],
)
def test_degenerate_records_give_a_finite_curve(name, wind, power):
    model = curves.make(name, **QUICK.get(name, {})).fit(np.array(wind)[:, None], list(power))
    assert np.isfinite(model.predict(GRID)).all()


def test_a_curve_holds_above_its_records_and_falls_to_zero_below():
    wind = np.linspace(6, 12, 50)
    model = curves.make("polynomial", degree=3).fit(wind[:, None], wind**3)
    np.testing.assert_allclose(
        model.predict([[0], [2.5], [6], [12], [25]]), [0, 0, 216, 1728, 1728]
    )
    assert 0 < model.predict([[4]])[0] < 216


def test_a_search_over_options_finds_the_true_degree():
    wind = np.random.default_rng(0).uniform(3, 12, (200, 1))
    search = GridSearchCV(curves.make("polynomial"), {"degree": [1, 2, 3]}).fit(
        wind, wind[:, 0] ** 3
    )
    assert search.best_params_ == {"degree": 3}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("monotone_splin", {}, "Did you mean 'monotone_spline'"),
        ("tsk", {"rules": 3}, "no option 'rules'. Did you mean 'n_rules'"),
        ("tsk", {"n_rules": 0}, "n_rules must be a whole number"),
        ("tsk", {"width": "H6"}, "width must be a positive number or H1"),
        ("mlp", {"output": "relu"}, "output must be one of linear, logistic"),
        ("elm", {"random_state": "x"}, "random_state must be a whole number"),
        ("noprop", {"rule": "lms", "learning_rate": 50}, "diverged"),
    ],
)
def test_a_wrong_name_or_option_is_explained(name, options, message, scatter):
    with pytest.raises(ValueError, match=message):
        curves.make(name, **options).fit(*scatter(200))


def test_further_columns_gaps_and_unfitted_use_are_refused():
    with pytest.raises(ValueError, match="takes wind speed alone"):
        curves.make("bins").fit(np.ones((9, 2)), np.ones(9))
    with pytest.raises(ValueError, match="NaN"):
        curves.make("bins").fit([[1.0], [np.nan]], [1, 2])
    with pytest.raises(NotFittedError):
        curves.make("bins").predict([[5]])
    with pytest.raises(ValueError, match="not fitted"):
        curves.dump(curves.make("bins"))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "Upgrade"), ({"state": {"predict": 1}}, "more than learned values")],
)
def test_load_refuses_what_it_did_not_write(change, message, scatter):
    stored = json.loads(curves.dump(curves.make("bins").fit(*scatter(100))))
    with pytest.raises(ValueError, match=message):
        curves.load(json.dumps(stored | change))


def test_the_default_pipeline_fits_without_scipy_or_scikit_learn():
    script = """
import sys, numpy as np
import windledger.tasks.curves.reference, windledger.tasks.curves.refit
from windledger.curves.selection import Candidate
Candidate("monotone_spline").build().learn(np.arange(50.0) / 2, np.arange(50.0))
print(sorted({"sklearn", "scipy", "numba"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
