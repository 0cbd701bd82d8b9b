"""Scores of quantile forecasts: pinball loss, CRPS, interval coverage and reliability.

`quantiles` has a row for each case and a column for each of the rising `levels`. Losses are in
the unit of `measured`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray
from windledger.columns import epoch_seconds
from windledger.forecast.operation.targets import PlantHistory, local_days
from windledger.schemas.tables.forecast import (
    BASELINES,
    FORECAST_OUTCOMES,
    INTERVALS_PCT,
    PERCENTILES,
)
from windledger.stats import run_bounds


def pinball(quantiles: FloatArray, levels: FloatArray, measured: FloatArray) -> FloatArray:
    """Return each case's pinball loss, as the mean over the levels."""
    error = measured[:, None] - quantiles
    loss: FloatArray = np.maximum(levels * error, (levels - 1) * error).mean(axis=1)
    return loss


def crps(quantiles: FloatArray, levels: FloatArray, measured: FloatArray) -> FloatArray:
    """Return the continuous ranked probability score: the integral of (F(x) − [x ≥ measured])².

    F is linear between the quantiles, and the tails sit on the outer ones. The integral is exact.
    """
    y, low, high = measured[:, None], quantiles[:, :-1], quantiles[:, 1:]
    cut = np.clip(y, low, high)
    share = np.divide(cut - low, high - low, out=np.zeros(cut.shape), where=high > low)
    first, last = levels[:-1], levels[1:]
    middle = first + share * (last - first)
    inside = (cut - low) * _mean_square(first, middle)
    inside += (high - cut) * _mean_square(1 - middle, 1 - last)
    outside = np.abs(measured - np.clip(measured, quantiles[:, 0], quantiles[:, -1]))
    score: FloatArray = inside.sum(axis=1) + outside
    return score


def _mean_square(start: FloatArray, end: FloatArray) -> FloatArray:
    return (start**2 + start * end + end**2) / 3


def is_within(
    quantiles: FloatArray,
    levels: FloatArray,
    measured: FloatArray,
    capacity: FloatArray | float,
    width_pct: int,
) -> FloatArray:
    """Return 1 where a central interval holds the case and else 0, or NaN without its levels.

    Power a little over the rating counts as at it, since no quantile can be higher.
    """
    tail = (100 - width_pct) / 200
    low, high = (np.flatnonzero(np.isclose(levels, level)) for level in (tail, 1 - tail))
    if not len(low) or not len(high):
        return np.full(len(measured), np.nan)
    power, slack = np.minimum(measured, capacity), 1e-6 * capacity
    inside = (power >= quantiles[:, low[0]] - slack) & (power <= quantiles[:, high[0]] + slack)
    return np.asarray(inside, np.float64)


def share_below(quantiles: FloatArray, levels: FloatArray, measured: FloatArray) -> FloatArray:
    """Return the share of cases at or below each level's quantile, for a reliability plot.

    A case that ties with several quantiles, as calm does at zero, is spread evenly over them.
    """
    y, edges = measured[:, None], np.concatenate([[0.0], levels, [1.0]])
    middles = (edges[1:] + edges[:-1]) / 2
    middles[[0, -1]] = 0.0, 1.0
    low, high = middles[(quantiles < y).sum(axis=1)], middles[(quantiles <= y).sum(axis=1)]
    spread = (levels - low[:, None]) / np.maximum(high - low, 1e-12)[:, None]
    share: FloatArray = np.clip(spread, 0.0, 1.0).mean(axis=0)
    return share


def score_issues(
    issued: pa.Table, history: PlantHistory, month: str, timezone: str
) -> Iterator[dict[str, Any]]:
    """Yield `forecast_outcomes` columns for one product's `issued_forecasts` in a local month.

    Each issue is scored by itself, since the step and the quantiles may change between issues.
    """
    copied = [name for name in FORECAST_OUTCOMES.schema.names if name in issued.column_names]
    for first, length in zip(*run_bounds(epoch_seconds(issued["issued_at"])), strict=True):
        rows = issued.slice(first, length)
        levels = pc.unique(rows["quantile"]).to_numpy()
        each = rows.select([*copied, "step_minutes"])[:: len(levels)]
        valid, capacity = epoch_seconds(each["valid_at"]), each["capacity_kw"].to_numpy()
        measured = history.delivered_kw(valid, each["step_minutes"][0].as_py() * 60, capacity)
        cases = {
            name: (rows[f"{name}_kw"].to_numpy().reshape(-1, len(levels)), levels, measured)
            for name in ("power", *BASELINES)
        }
        days, day = local_days(month, timezone, valid)
        yield {name: each[name] for name in copied} | {
            "day": pa.array(days).take(day),
            "measured_kw": measured,
            **{
                f"p{percent}_kw": cases["power"][0][:, at]
                for percent in PERCENTILES
                for at in np.flatnonzero(np.isclose(levels, percent / 100))
            },
            "pinball_kw": pinball(*cases["power"]),
            "crps_kw": crps(*cases["power"]),
            **{f"is_within_{n}": is_within(*cases["power"], capacity, n) for n in INTERVALS_PCT},
            **{f"{name}_pinball_kw": pinball(*cases[name]) for name in BASELINES},
        }
