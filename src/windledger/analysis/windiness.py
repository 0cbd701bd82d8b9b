"""A month's wind, and the energy that it implies, against the normal for that calendar month.

Gross energy is regressed on each reanalysis's monthly wind. This is measure-correlate-predict on
monthly means, as in OpenOA. Nothing later than the month that is asked about is used.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from windledger.analysis.gross_energy import FleetMonths
from windledger.analysis.reanalysis import MonthlyWind
from windledger.arrays import FloatArray, IntArray

MIN_YEARS, MAX_YEARS = 10, 20  # of the long-term period, as in OpenOA
# The rest are judgements.
MIN_R2 = 0.6
_MIN_MONTHS = 6  # for a line
_MAX_MISSING_MONTHS = 24  # of the long-term period, since a reanalysis also arrives late
_MAX_YEAR_FACTOR = 1.3  # between a year's mean wind and the median year's; 1.12 is rare already


class NoEstimate(ValueError):
    """The data cannot give a figure. The message says why, in a sentence."""


@dataclass(frozen=True)
class LongTerm:
    """A reanalysis's last years: a row for each, oldest first, and NaN for a missing month."""

    name: str
    months: IntArray
    wind_ms: FloatArray

    def period_weights(self) -> FloatArray:
        """Return each month's weight in its normal, for every period from ten years to all."""
        years = len(self.months)
        lengths = np.arange(MIN_YEARS, years + 1)
        within = np.arange(years)[::-1] < lengths[:, None]
        known = within[:, :, None] & np.isfinite(self.wind_ms)
        return np.asarray(known / known.sum(axis=1, keepdims=True))

    def normal(self, values: FloatArray) -> FloatArray:
        """Return the normal of each column, as the mean over all those periods."""
        return np.asarray(np.nansum(self.period_weights().mean(axis=0) * values, axis=0))


@dataclass(frozen=True)
class Regression:
    """The line of daily gross energy on monthly wind, with the months that it rests on."""

    months: IntArray
    wind_ms: FloatArray
    daily_kwh: FloatArray
    weights: FloatArray
    """They add up to 1, and are equal for each calendar month, so that no season counts twice."""
    slope: float
    intercept: float
    r2: float

    def predict(self, wind_ms: FloatArray) -> FloatArray:
        """Return the gross energy of a day."""
        return np.maximum(self.intercept + self.slope * wind_ms, 0)


@dataclass(frozen=True)
class Windiness:
    """One month against its normal. The fields are columns of `windiness_monthly`."""

    reanalysis: str
    reference_years: int
    wind_speed_ms: float
    normal_wind_speed_ms: float
    wind_index_pct: float
    energy_index_pct: float | None
    r2: float | None


def long_term(name: str, wind: MonthlyWind, last: int) -> LongTerm:
    """Return the whole years that end with the reanalysis's last month up to `last`."""
    held = wind.months[wind.months <= last]
    end = held[-1] if len(held) else last
    months = np.arange(end + 1 - 12 * MAX_YEARS, end + 1).reshape(MAX_YEARS, 12)
    values = wind.at(months)
    missing = np.cumsum(np.isnan(values[::-1]).sum(axis=1))
    begun = months[::-1, 0] >= (held[0] if len(held) else end)
    years = int(np.sum(begun & (missing <= _MAX_MISSING_MONTHS)))
    if years < MIN_YEARS or np.isnan(values[-MIN_YEARS:]).all(axis=0).any():
        raise NoEstimate(
            f"'{name}' has {np.isfinite(values).sum()} whole months up to this one, and "
            f"{MIN_YEARS} years with few gaps are needed."
        )
    months, values = months[-years:], values[-years:]
    known = np.isfinite(values)
    relative = np.nansum(values / np.nanmedian(values, axis=0), axis=1) + (~known).sum(axis=1)
    odd = np.abs(np.log(np.maximum(relative / 12, 1e-9)))
    if not odd.max() <= np.log(_MAX_YEAR_FACTOR):
        raise NoEstimate(
            f"The wind of '{name}' in the year from {month_text(months[odd.argmax(), 0])} is "
            f"{relative[odd.argmax()] / 12:.2f} times the usual. Check its unit and its height."
        )
    return LongTerm(name, months, values)


def regress(fleet: FleetMonths, wind: MonthlyWind) -> Regression | None:
    """Return the weighted least-squares line, or None where too few months have both."""
    speeds = wind.at(fleet.months)
    both = np.isfinite(speeds + fleet.daily_kwh)
    months, x, y = fleet.months[both], speeds[both], fleet.daily_kwh[both]
    if len(months) < _MIN_MONTHS or not np.ptp(x) or not np.ptp(y):
        return None
    weights = seasonal_weights(months)
    (var_x, covariance), (_, var_y) = np.cov(x, y, aweights=weights, ddof=0)
    slope = covariance / var_x
    r2 = max(covariance, 0) ** 2 / (var_x * var_y)
    return Regression(months, x, y, weights, slope, weights @ (y - slope * x), r2)


def seasonal_weights(months: IntArray) -> FloatArray:
    """Return weights that add up to 1, and count each calendar month that occurs equally."""
    counts = np.bincount(months % 12)
    return np.asarray(1 / counts[months % 12] / np.count_nonzero(counts))


def windiness(month: int, winds: Mapping[str, MonthlyWind], fleet: FleetMonths) -> Windiness | None:
    """Return a month's windiness by the long reanalysis that best explains the fleet's energy."""
    found = list(_by_each(month, winds, fleet))
    return max(found, key=lambda each: each.r2 or 0, default=None)


def _by_each(
    month: int, winds: Mapping[str, MonthlyWind], fleet: FleetMonths
) -> Iterator[Windiness]:
    for name, wind in sorted(winds.items()):
        try:
            past = long_term(name, wind, month)
        except NoEstimate:
            continue
        if past.months[-1, -1] != month:
            continue
        line, energy = regress(fleet, wind), None
        if line and line.r2 >= MIN_R2:
            daily = line.predict(past.wind_ms)
            usual = past.normal(daily)[-1]
            energy = float(100 * daily[-1, -1] / usual) if daily[-1, -1] else None
        speed, normal = float(past.wind_ms[-1, -1]), float(past.normal(past.wind_ms)[-1])
        years, index = len(past.months), 100 * speed / normal
        yield Windiness(name, years, speed, normal, index, energy, line.r2 if line else None)


def month_number(month: str) -> int:
    """Return the count from January 1970 of a month such as `2015-03`."""
    return int(np.datetime64(month, "M").astype(np.int64))


def month_text(number: int) -> str:
    """Return a month's count from January 1970 as `YYYY-MM`."""
    return str(np.datetime64(int(number), "M"))
