"""Runs a fitted forecaster on what was known at issue times, and gives the plant's power in kW."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.forecast.base import Forecaster
from windledger.forecast.inputs import read_weather
from windledger.forecast.operation.point_in_time import IssueInputs
from windledger.forecast.operation.weather_runs import CLIMATOLOGY, KnownWeather
from windledger.schemas.config.forecast import Target
from windledger.schemas.names import SITE


@dataclass(frozen=True)
class Forecast:
    """One issue's forecast."""

    quantiles_kw: FloatArray  # intervals × quantiles
    mean_kw: FloatArray


def predict(
    model: Forecaster, climatology: Forecaster, issues: Sequence[IssueInputs], target: Target
) -> list[Forecast]:
    """Forecast issues in time order. Intervals without weather get climatology."""
    if len(issues) > 1 and not _are_independent(model, issues, target):
        return [predict(model, climatology, [each], target)[0] for each in issues]
    whole = [replace(each.weather, values={}) for each in issues]
    basis = np.concatenate([weather.basis for weather in whole])
    fractions = _fractions(climatology, weather_frame(whole), _recent(issues, 1.0))
    covered = basis != CLIMATOLOGY if model.guard_ else np.ones(len(basis), bool)
    if covered.any():
        fractions[covered] = _by_model(model, issues, covered, target)
    levels = np.asarray(model.quantiles, np.float64)
    return [
        Forecast(
            each.capacity.power_kw(part[:, :-1]),
            each.capacity.mean_kw(part[:, -1], part[:, :-1], levels),
        )
        for each, part in zip(issues, _by_issue(fractions, issues), strict=True)
    ]


def _are_independent(model: Forecaster, issues: Sequence[IssueInputs], target: Target) -> bool:
    """Tell whether issues give the same in one call, which is several times faster, as alone.

    They would share one series of recent power, which `plant_sum` scales for each issue, and the
    guard carries a fault over from one run to the next.
    """
    if target == "plant_sum" or not all(each.last_power for each in issues):
        return False
    covered = [each.weather.rows(each.weather.basis != CLIMATOLOGY) for each in issues]
    return not (model.guard_ and model.screen(weather_frame(covered)))


def screen(model: Forecaster, weather: KnownWeather) -> tuple[KnownWeather, list[str]]:
    """Return an issue's weather with climatology where the guard trusts none of it, and why."""
    covered = weather.basis != CLIMATOLOGY
    if not model.guard_ or not covered.any():
        return weather, []
    checked = model.guard_.check(read_weather(weather_frame([weather.rows(covered)]))[0])
    basis = weather.basis.copy()
    basis[covered] = np.where(checked.trust > 0, basis[covered], CLIMATOLOGY)
    return replace(weather, basis=basis), checked.findings


def _by_model(
    model: Forecaster, issues: Sequence[IssueInputs], covered: BoolArray, target: Target
) -> FloatArray:
    parts = zip(issues, _by_issue(covered, issues), strict=True)
    weather = [each.weather.rows(rows) for each, rows in parts]
    if target == "equivalent_turbine":
        return _fractions(model, weather_frame(weather), _recent(issues, 1.0))
    share = np.minimum(issues[0].capacity.running_share[covered], 1.0)
    plant = _fractions(model, weather_frame(weather, share), _recent(issues, share[0]))
    # The outages are applied again later, with the limits that availability cannot express.
    return np.minimum(plant / np.where(share > 0, share, 1.0)[:, None], 1.0)


def _by_issue(rows: NDArray[Any], issues: Sequence[IssueInputs]) -> list[NDArray[Any]]:
    return np.split(rows, np.cumsum([len(each.weather.valid) for each in issues])[:-1])


def _fractions(model: Forecaster, frame: pd.DataFrame, recent: "pd.Series[float]") -> FloatArray:
    """Return the quantiles, and the mean as a last column."""
    return np.column_stack([model.predict(frame, recent), model.predict_mean(frame, recent)])


def _recent(issues: Sequence[IssueInputs], share: float) -> "pd.Series[float]":
    last = dict(each.last_power for each in issues if each.last_power)
    times = utc_index(np.array(list(last), np.int64))
    return pd.Series(np.array(list(last.values()), np.float64) * share, times)


def utc_index(epoch_s: IntArray) -> pd.DatetimeIndex:
    """Return seconds since 1970 as UTC timestamps."""
    return pd.DatetimeIndex(epoch_s.astype("datetime64[s]"), tz="UTC")


def weather_frame(
    issues: Sequence[KnownWeather], availability: FloatArray | None = None
) -> pd.DataFrame:
    """Return issues as the long frame that forecasters read, each issue as one run."""
    valid = np.concatenate([issue.valid for issue in issues])
    issued = np.concatenate([np.full(len(issue.valid), issue.issued) for issue in issues])
    inputs = {key for issue in issues for key in issue.values}
    points = sorted({SITE} | {point for point, _ in inputs})
    columns: dict[str, object] = {
        "issued_at": utc_index(np.tile(issued, len(points))),
        "valid_at": utc_index(np.tile(valid, len(points))),
        "point": pd.Categorical.from_codes(
            np.repeat(np.arange(len(points)), len(valid)), pd.Index(points)
        ),
    }
    blanks = [np.full(len(issue.valid), np.nan) for issue in issues]
    for name in sorted({name for _, name in inputs}):
        cells = product(points, zip(issues, blanks, strict=True))
        columns[name] = np.concatenate([w.values.get((p, name), blank) for p, (w, blank) in cells])
    if availability is not None:
        columns["availability"] = np.tile(availability, len(points))
    return pd.DataFrame(columns)
