"""One run of the VENTOS program: train, forecast the hours that follow, and write its reports."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windledger.forecast.base import VENTOS_QUANTILES
from windledger.forecast.errors import ForecastError
from windledger.forecast.gp_ckde import GpCkde
from windledger.forecast.inputs import read_weather
from windledger.forecast.spline_quantile import SplineQuantile
from windledger.schemas.limits import NEGATIVE_MISSING_CODES, POSSIBLE_POWER
from windledger.schemas.ventos import VentosSettings

# The first line of each report, as VENTOS words it.
_TITLES = {
    "gp_ckde": "Resultados gerados pelo processo gaussiano + KDE",
    "spline_quantile": "Resultados gerados pelo modelo de regressão quantílica",
}
_DESCENDING = VENTOS_QUANTILES[::-1]
_MOST_SIMULATIONS = 1_000_000  # bounds memory


@dataclass(frozen=True)
class VentosReports:
    """The text of the two output files, and what the user should know about the inputs."""

    quantiles: str
    parameters: str
    capacity_kw: float
    warnings: list[str]


def run_ventos(
    data: pd.DataFrame, settings: VentosSettings, capacity_kw: float | None
) -> VentosReports:
    """Forecast per unit of `capacity_kw`, by default the largest hourly energy of training."""
    split, end = settings.training_hours, settings.training_hours + settings.horizon_hours
    if len(data) < end:
        raise ForecastError(
            f"The data file has {len(data)} hours, but the settings need {end}: {split} to train "
            f"on and {settings.horizon_hours} to forecast. Add the hours, or lower a setting."
        )
    data = data.iloc[:end].mask(data.iloc[:end].isin(NEGATIVE_MISSING_CODES))
    data.index = pd.date_range("2000-01-01", periods=end, freq="h", unit="s")
    capacity = capacity_kw or float(data["energy_kwh"].iloc[:split].max())
    if not capacity > 0:
        raise ForecastError("The training hours have no generation in field 4 of the data file.")
    power = data["energy_kwh"] / capacity
    past, coming = _as_run(data[:split], "1990-01-01"), _as_run(data[split:], "1990-01-02")
    model: GpCkde | SplineQuantile = SplineQuantile(quantiles=_DESCENDING)
    if settings.model == GpCkde.name:
        samples = min(settings.simulations, _MOST_SIMULATIONS)
        model = GpCkde(quantiles=_DESCENDING, n_samples=samples)
    model.fit(past, power.iloc[:split], observed_wind=data.iloc[:split])
    measured = power.where(power >= POSSIBLE_POWER[0]).iloc[split:]
    rows = map(_row, np.column_stack([measured, model.predict(coming)]))
    details = _gp_ckde(model, coming) if isinstance(model, GpCkde) else _spline_quantile(model)
    head = [f"model {model.name}", f"capacity_kw {capacity:.6f}", f"training_hours {split}"]
    return VentosReports(
        quantiles="\n".join([_TITLES[model.name], *rows, ""]),
        parameters="\n".join([*head, *details, ""]),
        capacity_kw=capacity,
        warnings=[
            f"In the {hours} hours: {finding}".replace("_100m_ms at site", " of the forecast wind")
            for hours, weather in (("training", past), ("forecast", coming))
            for finding in model.screen(weather)
        ],
    )


def _as_run(data: pd.DataFrame, issued_at: str) -> pd.DataFrame:
    """The file has no times: hours are counted from an arbitrary day, and lead means nothing."""
    wind = {"u_100m_ms": data["nwp_u_ms"], "v_100m_ms": data["nwp_v_ms"]}
    return pd.DataFrame({"issued_at": pd.Timestamp(issued_at), "valid_at": data.index, **wind})


def _row(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0.0:12.6f}" for value in values)


def _spline_quantile(model: SplineQuantile) -> Iterator[str]:
    yield "\nKnots of the cubic B-splines, with both ends (m/s)"
    for axis, knots in zip("uv", model.knots_ms_, strict=True):
        yield f"{axis:8} {_row(knots)}"
    yield "\nCoefficients of equation 24 (per unit)"
    yield f"quantile {_row(_DESCENDING)}"
    terms = [f"{axis}{number + 1}" for axis in "uv" for number in range(model.n_splines)]
    for term, coefficients in zip(["constant", *terms], model.coefficients_, strict=True):
        yield f"{term:8} {_row(coefficients)}"


def _gp_ckde(model: GpCkde, coming: pd.DataFrame) -> Iterator[str]:
    yield f"simulations {model.n_samples}"
    yield f"wind_bandwidth_ms {model.density_.wind_bandwidth_ms:g}"
    yield f"power_bandwidth {model.density_.power_bandwidth:g}"
    for axis, process, trend in zip("uv", model.processes_, model.trend_.T, strict=True):
        yield f"\nGaussian process for {axis}: its mean, and the hyperparameters of equation 17"
        yield f"mean {process.offset:.6g} {trend[0]:+.6g}*u {trend[1]:+.6g}*v"
        values = (process.variance, *process.weights, process.noise)
        for name, value in zip(("variance", "omega_u", "omega_v", "noise"), values, strict=True):
            yield f"{name} {value:.6g}"
        yield "log_likelihood " + " ".join(f"{value:.3f}" for value in process.log_likelihoods)
    yield "\nWind in each hour of the horizon (m/s): mean of u and v, standard deviation of u and v"
    assert model.guard_ is not None
    runs = model.guard_.check(read_weather(coming)[0]).runs
    yield from map(_row, np.hstack(model.wind_distribution(runs)))
