"""Long-term yield from operating records: measure-correlate-predict with Monte Carlo errors.

The method is OpenOA's monthly one, with two additions: the long-term mean wind has its standard
error, and the losses that of a mean of so few months. All draws are made at once, as arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from windledger.analysis.gross_energy import FleetMonths
from windledger.analysis.reanalysis import MonthlyWind
from windledger.analysis.windiness import (
    MIN_R2,
    MIN_YEARS,
    LongTerm,
    NoEstimate,
    Regression,
    long_term,
    regress,
    seasonal_weights,
)
from windledger.arrays import FloatArray
from windledger.schemas.tables.windiness import HORIZON_YEARS, UNCERTAINTIES

DRAWS = 20_000

_LOSSES = ("stopped", "curtailed", "icing")  # in the order of `gross_energy.LOSSES`
_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_METER_ERROR, _LOSS_ERROR = 0.005, 0.05  # standard deviations, as in OpenOA
# Judgements.
_TURBINE_ERROR = 0.02  # of the turbines' own power readings, which nobody calibrates
_FEWEST_CALENDAR_MONTHS = 9


@dataclass(frozen=True)
class _Gross:
    """What one reanalysis says of a year's gross energy. The draws are factors near 1."""

    past: LongTerm
    line: Regression
    monthly_kwh: FloatArray
    """By calendar month, from January."""
    variability: float
    regression: FloatArray
    long_term_wind: FloatArray


def estimate_yield(
    fleet: FleetMonths,
    winds: Mapping[str, MonthlyWind],
    electrical_loss: float | None = None,
    lost_in_gaps_kwh: FloatArray | None = None,
    draws: int = DRAWS,
) -> list[dict[str, Any]]:
    """Return a row of `long_term_yield` for each horizon, or raise `NoEstimate`.

    `electrical_loss` is a share, and None without a meter. `lost_in_gaps_kwh` is what stops took in
    each of the fleet's months while the turbines sent nothing.
    """
    random = np.random.default_rng(0)
    found, notes = _by_reanalysis(fleet, winds, draws, random)
    totals = np.array([each.monthly_kwh.sum() for each in found])
    chosen, every = random.integers(len(found), size=draws), np.arange(draws)
    seasons = np.mean([each.monthly_kwh for each in found], axis=0)
    losses, kept = _losses(fleet, lost_in_gaps_kwh, seasons, draws, random)
    reading_error = _TURBINE_ERROR if electrical_loss is None else _METER_ERROR
    factors = {
        "regression": np.array([each.regression for each in found])[chosen, every],
        "reanalysis": totals[chosen] / totals.mean(),
        "long_term_wind": np.array([each.long_term_wind for each in found])[chosen, every],
        "measurement": random.normal(1, reading_error, draws),
        "losses": kept,
    }
    variability = float(np.mean([each.variability for each in found]))
    net = totals.mean() * (1 - losses.sum()) * (1 - (electrical_loss or 0))
    if fleet.by_rating:
        notes.append(f"With no whole month yet, {', '.join(fleet.by_rating)} count by rating.")
    common = {
        "energy_basis": "turbines" if electrical_loss is None else "meter",
        "gross_kwh": totals.mean(),
        **{f"{name}_loss_pct": 100 * losses[at] for at, name in enumerate(_LOSSES)},
        "electrical_loss_pct": None if electrical_loss is None else 100 * electrical_loss,
        "variability_pct": 100 * variability,
        "reanalysis": ", ".join(each.past.name for each in found),
        "reference_years": max(len(each.past.months) for each in found),
        "months_used": max(len(each.line.months) for each in found),
        "r2": max(each.line.r2 for each in found),
        "message": " ".join(notes) or None,
    }
    rows, weather = [], random.normal(0, variability, draws)
    for horizon, years in HORIZON_YEARS.items():
        factors["variability"] = 1 + weather / np.sqrt(years)
        total = np.prod(list(factors.values()), axis=0)
        # The factors are symmetric but for sampling noise, so one P50 serves every horizon.
        levels = np.quantile(total, [0.5, 0.25, 0.1, 0.01])
        levels = (net * levels / levels[0]).clip(0)
        variances = np.array([factors[name].var() for name in UNCERTAINTIES])
        shares = 100 * variances / variances.sum()
        rows.append(
            common
            | {"horizon": horizon, "uncertainty_pct": 100 * total.std()}
            | {f"p{p}_kwh": kwh for p, kwh in zip((50, 75, 90, 99), levels, strict=True)}
            | {f"{name}_share_pct": pct for name, pct in zip(UNCERTAINTIES, shares, strict=True)}
        )
    return rows


def _by_reanalysis(
    fleet: FleetMonths, winds: Mapping[str, MonthlyWind], draws: int, random: np.random.Generator
) -> tuple[list[_Gross], list[str]]:
    """Return the estimates of the reanalyses that can give one, and why the others cannot."""
    found, reasons = [], []
    for name, wind in sorted(winds.items()):
        try:
            past = long_term(name, wind, int(wind.months.max()))
            found.append(_gross(past, _line(name, fleet, wind), draws, random))
        except NoEstimate as reason:
            reasons.append(str(reason))
    if not found:
        needed = f"It needs {MIN_YEARS} years of a reanalysis, in a source of `kind: reanalysis`."
        raise NoEstimate(" ".join(reasons) or needed)
    return found, reasons


def _line(name: str, fleet: FleetMonths, wind: MonthlyWind) -> Regression:
    line = regress(fleet, wind)
    if not line or len(set(line.months % 12)) < _FEWEST_CALENDAR_MONTHS:
        raise NoEstimate(
            f"Fewer than {_FEWEST_CALENDAR_MONTHS} different calendar months have both '{name}' "
            "and records that are nearly whole, with under half of their energy lost."
        )
    if line.r2 < MIN_R2:
        raise NoEstimate(
            f"The wind of '{name}' explains only {100 * line.r2:.0f} % of the variance in monthly "
            "energy. Check that it is for this site."
        )
    return line


def _gross(past: LongTerm, line: Regression, draws: int, random: np.random.Generator) -> _Gross:
    calendar = past.months[0] % 12
    days, weights = _DAYS[calendar], past.period_weights()
    kwh = line.predict(past.wind_ms) * days
    normal, by_period = past.normal(kwh), np.nansum(weights * kwh, axis=(1, 2))
    years = np.where(np.isnan(kwh), normal, kwh).sum(axis=1)
    whole = np.isfinite(kwh).mean(axis=1)  # a year with gaps, filled by the normal, varies less
    variability = float(np.sqrt(years.var(ddof=1) / whole.mean()) / years.mean())
    period = random.integers(len(by_period), size=draws)
    standard_error = variability / np.sqrt(MIN_YEARS + period)
    wind = by_period[period] / normal.sum() + random.normal(0, standard_error)
    mean_wind_ms = float(np.average(past.normal(past.wind_ms), weights=days))
    regression = 1 + _bootstrap(line, mean_wind_ms, draws, random) * days.sum() / normal.sum()
    return _Gross(past, line, normal[np.argsort(calendar)], variability, regression, wind)


def _bootstrap(
    line: Regression, wind_ms: float, draws: int, random: np.random.Generator
) -> FloatArray:
    """Return errors of the line's daily energy at a wind speed, from resampled months.

    The weights are those of Rubin's Bayesian bootstrap, which never leaves a single month.
    """
    count, x, y = len(line.months), line.wind_ms - wind_ms, line.daily_kwh
    weights = random.standard_exponential((draws, count)) * line.weights
    mean_x, mean_y, square, product = np.array([x, y, x * x, x * y]) @ weights.T / weights.sum(1)
    at_wind = mean_y - mean_x * (product - mean_x * mean_y) / (square - mean_x**2)
    # It spreads too little for few months, and a month's error is partly that of the one before.
    residuals = y - line.predict(line.wind_ms)
    lagged = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-9)
    memory = float(np.clip(lagged, 0, 0.8))
    widening = np.sqrt((count + 1) / (count - 2) * (1 + memory) / (1 - memory))
    return np.asarray((at_wind - np.median(at_wind)) * widening)


def _losses(
    fleet: FleetMonths,
    lost_in_gaps_kwh: FloatArray | None,
    seasons_kwh: FloatArray,
    draws: int,
    random: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return the share of a normal year that each loss takes, and draws of what they leave."""
    in_gaps = np.zeros(len(fleet.months)) if lost_in_gaps_kwh is None else lost_in_gaps_kwh
    lost, gross = fleet.losses_kwh + np.outer(in_gaps, [1, 0, 0]), fleet.assessed_kwh + in_gaps
    known = gross > 0
    months, shares = fleet.months[known], (lost[known] / gross[known, None]).clip(0, 1)
    weights = seasonal_weights(months) * seasons_kwh[months % 12]
    mean = np.average(shares, axis=0, weights=weights)
    resampled = random.standard_exponential((draws, len(months))) * weights
    total = resampled @ shares.sum(axis=1) / resampled.sum(axis=1)
    return mean, (1 - total * random.normal(1, _LOSS_ERROR, draws)) / (1 - mean.sum())
