"""Each model against arithmetic or another library."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso

from support import RATED_KW, true_power
from windledger import curves
from windledger.curves import randomized

WIND = np.random.default_rng(0).uniform(3, 20, 1000)
X = WIND[:, None]


def test_bins_are_centred_on_half_metres_and_a_half_goes_up():
    wind = [7.25, 7.5, 7.74, 7.75, 8.0, 8.1, 8.25, 8.5, 8.6]
    model = curves.make("bins").fit(np.c_[wind], [10, 20, 30, 40, 50, 90, 70, 80, 120])
    np.testing.assert_allclose(model.bin_wind_ms_, [22.49 / 3, 23.85 / 3, 25.35 / 3])
    np.testing.assert_allclose(model.predict(np.c_[model.bin_wind_ms_]), [20, 60, 90])


def test_a_bin_with_two_records_is_interpolated_over():
    wind = [5, 5, 5, 5.5, 5.5, 6.5, 6.5, 6.5]
    model = curves.make("bins").fit(np.c_[wind], [90, 100, 110, 999, 999, 400, 400, 400])
    np.testing.assert_allclose(model.predict([[5.5], [6], [9]]), [200, 300, 400])


def test_bic_finds_the_order_of_a_noisy_cubic():
    power = WIND**3 + np.random.default_rng(1).normal(0, 20, len(WIND))
    assert curves.make("polynomial").fit(X, power).degree_ == 3


@pytest.mark.parametrize(
    ("loss", "norm"),
    [("huber", sm.robust.norms.HuberT()), ("bisquare", sm.robust.norms.TukeyBiweight())],
)
def test_robust_polynomial_agrees_with_statsmodels(scatter, loss, norm):
    X, y = scatter()
    y[::15] = 0
    peer = sm.RLM(y, np.vander(X[:, 0] / 25, 6), M=norm).fit(conv="coefs", maxiter=300, tol=1e-7)
    ours = curves.make("robust_polynomial", degree=5, loss=loss).fit(X, y)
    np.testing.assert_allclose(ours.predict(X), peer.fittedvalues, atol=0.02)


def test_lasso_agrees_with_coordinate_descent():
    power = true_power(WIND)
    terms = np.vander(WIND, 5)[:, :-1]
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    peer = Lasso(alpha=0.01 * power.std(), tol=1e-12, max_iter=10**6).fit(terms, power)
    ours = curves.make("lasso", max_degree=4, alpha=0.01).fit(X, power)
    np.testing.assert_allclose(ours.predict(X), peer.predict(terms), atol=0.01)
    assert len(ours.terms_) == 1 + np.count_nonzero(peer.coef_) < 5


def test_prisma_finds_planted_terms():
    power = 5 * (WIND / 20) ** 2 - 4 * (WIND / 20) ** 7
    noisy = power + np.random.default_rng(1).normal(0, 1e-3, len(WIND))
    assert curves.make("prisma").fit(X, noisy).terms_ == [2, 7]


@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("logistic4", 100 * (1 - 5 * np.exp(-WIND / 1.5)) / (1 + 400 * np.exp(-WIND / 1.5))),
        ("logistic5", 100 + (2 - 100) / (1 + (WIND / 12) ** 4) ** 3),
        ("logistic5", 2 + (100 - 2) / (1 + (WIND / 11) ** -12) ** 0.3),
    ],
)
def test_logistic_curves_recover_the_papers_formulas(name, power):
    np.testing.assert_allclose(curves.make(name).fit(X, power).predict(X), power, atol=0.01)


def test_a_logistic_output_stays_within_the_records_power(scatter):
    X, y = scatter(300)
    for model in (curves.make("mlp", output="logistic"), curves.make("noprop")):
        power = model.fit(X, y).predict(np.arange(0, 30, 0.1)[:, None])
        assert 0 <= power.min() < power.max() <= RATED_KW


@pytest.mark.parametrize(
    ("heuristic", "multiple"),
    [("H1", 2), ("H2", 1 / 2), ("H3", 1 / 3), ("H4", 1 / 4), ("H5", 1 / 5)],
)
def test_tsk_widths_follow_the_farther_neighbour(heuristic, multiple):
    wind = np.repeat([4.0, 7.0, 13.0], 30)
    model = curves.make("tsk", n_rules=3, width=heuristic).fit(wind[:, None], wind)
    np.testing.assert_allclose(model.centres_, [4, 7, 13])
    np.testing.assert_allclose(model.widths_, multiple * np.array([3, 6, 6]))


@pytest.mark.parametrize("membership", ["gaussian", "triangular"])
@pytest.mark.parametrize("width", [None, 4.5, "H5"])
@pytest.mark.parametrize("loss", ["huber", "bisquare"])
def test_robust_tsk_variants_ignore_stops(membership, width, loss):
    power = true_power(WIND) + np.random.default_rng(1).normal(0, 15, len(WIND))
    power[::10] = 0
    options = {"membership": membership, "width": width}
    robust, plain = (
        np.abs(curves.make("tsk", loss=each, **options).fit(X, power).predict(X) - true_power(WIND))
        for each in (loss, "squared")
    )
    assert robust.mean() < 20 < 80 < plain.mean()


def test_anfis_improves_on_its_starting_sets():
    power = np.minimum(WIND**3, 1000)
    start, trained = (
        np.mean((curves.make("anfis", n_rules=3, epochs=n).fit(X, power).predict(X) - power) ** 2)
        for n in (0, 100)
    )
    assert trained < start / 3


@pytest.mark.parametrize("bip", [False, True])
@pytest.mark.parametrize("rule", ["least_squares", "lms", "nlms", "logistic"])
@pytest.mark.parametrize("name", ["elm", "rvfl"])
def test_every_randomized_variant_learns_the_curve(name, rule, bip):
    model = curves.make(name, rule=rule, bip=bip).fit(X, true_power(WIND))
    assert model.score(X, true_power(WIND)) > 0.97


def test_intrinsic_plasticity_makes_neurons_fire_sparsely():
    from scipy.special import expit

    model = curves.make("elm", n_hidden=40, bip=True).fit(X, true_power(WIND))
    firing = expit(np.outer(np.linspace(-1, 1, 99), model.slopes_) + model.offsets_)
    assert (np.median(firing, axis=0) < firing.mean(axis=0)).all()
    assert firing.mean(axis=0).max() < 0.5


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("lms", [0.1 - 0.1 * 0.4 * 2, 0.2 - 0.1 * 0.4]),
        ("nlms", [0.02 - 0.02 * 0.08 * 2, 0.04 - 0.02 * 0.08]),
        # The first step is 0.1 × 0.5 × 0.25; the second output is the logistic of 0.05.
        ("logistic", [0.0125 - 0.0128044 * 2, 0.025 - 0.0128044]),
    ],
)
def test_the_compiled_rules_update_after_each_sample(rule, expected):
    weights, features = np.zeros(2), np.array([[1.0, 2.0], [2.0, 1.0]])
    randomized.compiled_epoch()(
        weights, features, np.array([1.0, 0.0]), 0.1, randomized.RULES.index(rule)
    )
    np.testing.assert_allclose(weights, expected, atol=1e-6)
