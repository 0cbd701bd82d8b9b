"""Power curves: the papers' figures, the shape audit, and speed beside NumPy and OpenOA."""

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_val_predict
from threadpoolctl import threadpool_limits

from benchmarks import DATA, OPENOA_PYTHON, curves_peer
from windledger import curves
from windledger.arrays import FloatArray
from windledger.curves import randomized
from windledger.curves.least_squares import bic

Data = tuple[FloatArray, FloatArray]
WT_LIMITS = {"rated": 100, "cut_in_ms": 3.5}
INPUTS = {
    "V": "wind_speed_ms",
    "D": "wind_direction_deg",
    "air density": "air_density_kgm3",
    "I": "turbulence_intensity",
    "S_b": "shear_exponent",
}
FIGURES: list[tuple[str, dict[str, Any], str, str, str]] = [
    ("polynomial", {"degree": 7}, "WT1", "RMSE", "13.0295"),
    ("polynomial", {"degree": 8}, "WT1", "SSE", "8.0629e6"),
    ("polynomial", {}, "WT5", "BIC", "234602.7"),
    ("robust_polynomial", {"loss": "bisquare"}, "WT5", "BIC", "paper: 234837.2"),
    ("lasso", {}, "WT5", "BIC", "≤ 234769.4"),
    ("prisma", {}, "WT5", "BIC", "234576.9, terms 3, 8, 9, 10"),
    ("logistic4", {}, "WT5", "BIC", "234670.1 ± 0.5"),
    ("logistic5", {}, "WT5", "BIC", "234599.2 ± 0.5"),
    ("mlp", {}, "WT1", "SSE", "≤ 8.065e6"),
    ("mlp", {"output": "logistic"}, "WT1", "RMSE", "≤ 13.13"),
    ("tsk", {"width": 1.44}, "WT1", "SSE", "8.060e6 ± 0.1 %"),
    ("tsk", {"width": 1.44, "loss": "bisquare"}, "WT1", "SSE", "8.2976e6 ± 0.1 %"),
    ("anfis", {}, "WT1", "SSE", "≤ 8.062e6"),
    ("monotone_spline", {}, "WT1", "RMSE", "≤ 13.025"),
]
VARIANTS = {
    "ELM": ("elm", "least_squares"),
    "NoProp": ("noprop", "lms"),
    "NoProp-logsig": ("noprop", "logistic"),
    "RVFL": ("rvfl", "least_squares"),
    "RVFL-linear": ("rvfl", "lms"),
    "RVFL-logsig": ("rvfl", "logistic"),
}


def squared_error(model: Any, data: Data) -> float:
    """Return a fitted model's sum of squared errors."""
    return float(np.sum((data[1] - model.predict(data[0])) ** 2))


def papers(turbines: dict[str, Data]) -> Iterator[dict[str, object]]:
    """Yield each published figure beside ours."""
    for name, options, turbine, measure, target in FIGURES:
        X, y = turbines[turbine]
        model, started = curves.make(name, **options), time.process_time()
        model.fit(X, y)
        seconds, sse = time.process_time() - started, squared_error(model, (X, y))
        found = {
            "RMSE": f"{np.sqrt(sse / len(y)):.4f}",
            "SSE": f"{sse / 1e6:.4f}e6",
            "BIC": f"{bic(sse, len(y), model.n_parameters_):.1f}",
        }[measure]
        if terms := getattr(model, "terms_", None):
            found += f", terms {', '.join(map(str, terms))}"
        yield {
            "model": f"{name} {options or ''}",
            "figure": f"{turbine} {measure}",
            "measured": found,
            "target": target,
            "fit_ms": round(1000 * seconds),
            "audit": "fails" if curves.audit(model, **WT_LIMITS) else "passes",
        }


def statsmodels_gap(data: Data) -> float:
    """Return the largest difference from statsmodels' RLM over both losses, in % of rated."""
    import statsmodels.api as sm

    X, y = data
    gaps = []
    for loss, norm in (
        ("huber", sm.robust.norms.HuberT),
        ("bisquare", sm.robust.norms.TukeyBiweight),
    ):
        peer = sm.RLM(y, np.vander(X[:, 0] / 20, 6), M=norm()).fit(conv="coefs", maxiter=300)
        model = curves.make("robust_polynomial", degree=5, loss=loss).fit(X, y)
        gaps.append(np.abs(model.predict(X) - peer.fittedvalues).max())
    return float(max(gaps))


def silvas_variants(data: Data) -> Iterator[dict[str, object]]:
    """Yield the mean error of Silva's twelve variants over 20 seeds, and their failed audits."""
    for label, (name, rule) in VARIANTS.items():
        for bip in (False, True):
            models = [
                curves.make(name, rule=rule, bip=bip, random_state=seed).fit(*data)
                for seed in range(20)
            ]
            errors = [np.sqrt(squared_error(model, data) / len(data[1])) for model in models]
            yield {
                "variant": label + "-BIP" * bip,
                "mean_rmse": round(np.mean(errors), 4),
                "pathological_of_20": sum(bool(curves.audit(m, **WT_LIMITS)) for m in models),
            }


def subsamples_passed(data: Data) -> int:
    """Return on how many of 200 subsamples of 500 records the spline passes the audit."""
    X, y = data
    random = np.random.default_rng(1)
    samples = (random.choice(len(y), 500, replace=False) for _ in range(200))
    models = (curves.make("monotone_spline").fit(X[rows], y[rows]) for rows in samples)
    return sum(not curves.audit(model, **WT_LIMITS) for model in models)


def numpy_epoch(
    weights: FloatArray,
    features: FloatArray,
    target: FloatArray,
    rate: float,
    _rule: int,
) -> None:
    """The logistic-output rule as one would write it in NumPy."""
    for inputs, wanted in zip(features, target, strict=True):
        output = 1 / (1 + np.exp(-(weights @ inputs)))
        weights += (rate * (wanted - output) * output * (1 - output)) * inputs


def lms_speed(name: str, data: Data) -> str:
    """Time a whole fit of 20 epochs with the compiled loop, and with the same loop in NumPy."""
    seconds, weights = [], []
    for epoch in (randomized.compiled_epoch(), numpy_epoch):
        with mock.patch.object(randomized, "compiled_epoch", return_value=epoch):
            started = time.process_time()
            weights.append(curves.make(name, rule="logistic", epochs=20).fit(*data).weights_)
            seconds.append(time.process_time() - started)
    np.testing.assert_allclose(*weights, atol=1e-8)
    fast, slow = seconds
    return f"{name}: {fast:.3f} s against {slow:.2f} s, {slow / fast:.0f} times faster (target 30)"


def on_the_papers_turbines() -> None:
    """Print everything that needs WT1 and WT5."""
    frames = {name: pd.read_csv(DATA / "tamu" / f"{name}.csv") for name in ("WT1", "WT5")}
    turbines = {name: (f[["V"]].to_numpy(), f.iloc[:, -1].to_numpy()) for name, f in frames.items()}
    wt1 = turbines["WT1"]
    print(pd.DataFrame(papers(turbines)).to_string(index=False))
    print(f"\nrobust_polynomial is within {statsmodels_gap(turbines['WT5']):.1e} of statsmodels")
    X = frames["WT1"][list(INPUTS)].rename(columns=INPUTS)
    for name, inputs in (("multivariate", X), ("monotone_spline", wt1[0])):
        error = wt1[1] - cross_val_predict(curves.make(name), inputs, wt1[1], cv=KFold(5))
        print(f"{name}, WT1, five contiguous folds: RMSE {np.sqrt(np.mean(error**2)):.3f}")
    print("The target for multivariate is 8.30.\n")
    for degree in (6, 7):
        findings = curves.audit(curves.make("polynomial", degree=degree).fit(*wt1), **WT_LIMITS)
        print(f"Degree {degree} on WT1: {'; '.join(map(str, findings)) or 'passes'}")
    for name, data in turbines.items():
        print(f"monotone_spline passes on {subsamples_passed(data)} of 200 subsamples of {name}")
    print("\nTargets: ELM and RVFL 13.03, RVFL-logsig 13.16, NoProp-logsig 13.20")
    print(pd.DataFrame(silvas_variants(wt1)).to_string(index=False), end="\n\n")
    for name in ("rvfl", "noprop"):
        print(lms_speed(name, wt1))


def main() -> None:
    """Print the figures. Times are CPU time on one thread."""
    with threadpool_limits(1):
        if (DATA / "tamu").is_dir():
            on_the_papers_turbines()
        else:
            print(f"No tamu/WT1.csv and WT5.csv in {DATA}. Set WINDLEDGER_DATA to their folder.")
        if OPENOA_PYTHON.exists():
            print(
                "\nBeside OpenOA; the target is 20 times faster, for the spline at no higher error"
            )
            print(curves_peer.compare().round(3).to_string(index=False))
        else:
            print("OpenOA is not installed, so it is left out. `make bench-curves` installs it.")


if __name__ == "__main__":
    main()
