import numpy as np
import pytest
from sklearn import metrics
from sklearn.model_selection import KFold, cross_val_predict

from support import RATED_KW
from windledger import curves
from windledger.curves.records import CurveRecords
from windledger.curves.selection import Candidate, choose, compare_residuals, fit_and_score
from windledger.curves.shape import AuditLimits
from windledger.timegrid import INTERVAL_S

LIMITS = AuditLimits(RATED_KW)


def records(wind, power):
    return CurveRecords(wind, power, INTERVAL_S * np.arange(len(wind)), power <= 0)


def test_scores_equal_scikit_learns_on_contiguous_folds(scatter):
    X, y = scatter(1000)
    fit = fit_and_score(Candidate("polynomial", {"degree": 5}), records(X[:, 0], y), LIMITS, 5)
    model = curves.make("polynomial", degree=5)
    fitted, held = model.fit(X, y).predict(X), cross_val_predict(model, X, y, cv=KFold(5))
    for errors, predicted in ((fit.fitted, fitted), (fit.held_out, held)):
        assert errors.rmse == pytest.approx(metrics.root_mean_squared_error(y, predicted))
        assert errors.mae == pytest.approx(metrics.mean_absolute_error(y, predicted))
        assert errors.r2 == pytest.approx(metrics.r2_score(y, predicted))
    sse_pct = np.sum((100 * (y - fitted) / RATED_KW) ** 2)
    assert fit.bic == pytest.approx(1000 * np.log(sse_pct) + 7 * np.log(1000))


def test_a_lower_error_does_not_win_against_the_audit(scatter):
    X, y = scatter()
    dipped = records(X[:, 0], y - 300 * np.exp(-((X[:, 0] - 16) ** 2)))
    faithful, monotone = (
        fit_and_score(Candidate(name), dipped, LIMITS, 5) for name in ("bins", "monotone_spline")
    )
    assert faithful.error < monotone.error
    assert choose([faithful, monotone]) is monotone
    assert choose([faithful]) is None


def test_the_ks_test_tells_a_poor_fit_from_an_equal_one(scatter):
    X, y = scatter()
    held = records(X[:, 0], y + np.random.default_rng(1).normal(0, 30, len(y)))
    spline, bins, line = (
        fit_and_score(candidate, held, LIMITS, None)
        for candidate in (
            Candidate("monotone_spline"),
            Candidate("bins"),
            Candidate("polynomial", {"degree": 1}),
        )
    )
    assert compare_residuals(bins, spline)[1] > 0.05
    assert compare_residuals(line, spline)[1] < 1e-6


def test_a_model_that_diverges_fails_the_audit_and_stops_nothing(scatter):
    X, y = scatter(300)
    candidate = Candidate("noprop", {"rule": "lms", "learning_rate": 50, "epochs": 3})
    fit = fit_and_score(candidate, records(X[:, 0], y), LIMITS, 2)
    assert [finding.kind for finding in fit.findings] == ["not_finite"]
