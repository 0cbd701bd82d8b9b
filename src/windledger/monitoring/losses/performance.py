"""Divide the shortfall of normal operation into the weather's part and the turbine's own change.

The weather's part is what the turbine's baseline predicts from direction, temperature, time of day,
turbulence and shear, plus the residual that its neighbours share. What is then left is the
turbine's own change, on the days when a z-test of trailing means or an open alert says that it has
changed. Everything else stays unexplained. Ratios are natural logarithms, as in `baselines`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray
from windledger.monitoring.alerts.diagnosis import ANEMOMETER_DRIFT, UNDERPERFORMANCE
from windledger.monitoring.alerts.threshold_episodes import ICING, UNEXPLAINED_LOSS
from windledger.monitoring.plant import WEATHER, MonitoredPlant
from windledger.monitoring.residuals.baselines import Residuals
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.monitoring.residuals.pooling import Estimate
from windledger.stats import nan_median, ratio
from windledger.timegrid import to_day_number

ACCOUNT_COLUMNS = ("normal_energy_kwh", "normal_expected_energy_kwh")

# Judgements, checked on La Haute Borne.
WINDOW_DAYS = (1, 7, 28)
"""The trailing windows in which a change may show. None reaches beyond the month before."""
_CHANGED_Z = 3.0
_SHARED_Z = 3.0  # the weather does no more than this, by its scatter in the reference period
_SEEN_IN_POWER = 0.5  # of a change; an anemometer's shows in the curve, but not in power


@dataclass(frozen=True)
class OpenAlerts:
    """Masks of turbines by days, from the day that an alert is raised until it is cleared."""

    underperformance: BoolArray
    anemometer_drift: BoolArray
    shared_loss: BoolArray
    """A loss that the neighbours may have too: the whole plant's, ice, or an unexplained one."""

    @classmethod
    def of(
        cls, alerts: Iterable[Mapping[str, Any]], turbine_ids: list[str], days: range
    ) -> "OpenAlerts":
        """Return the masks for rows of a table of alerts."""
        masks, calendar = np.zeros((3, len(turbine_ids), len(days)), bool), np.array(days)
        kinds = {UNDERPERFORMANCE: 0, ANEMOMETER_DRIFT: 1, ICING: 2, UNEXPLAINED_LOSS: 2}
        for alert in (alert for alert in alerts if alert["kind"] in kinds):
            during = calendar >= to_day_number(alert["raised_on"])
            if alert["cleared_on"]:
                during &= calendar < to_day_number(alert["cleared_on"])
            if (name := alert["turbine_id"]) is None:
                masks[2] |= during
            else:
                masks[kinds[alert["kind"]], turbine_ids.index(name)] |= during
        return cls(*masks)


def performance_table(
    plant: MonitoredPlant,
    days: range,
    account: pa.Table,
    residuals: pa.Table,
    adjusted: pa.Table,
    alerts: pa.Table,
) -> pa.Table:
    """Return the rows of `performance_daily` on some days.

    The tables are account_daily, residuals_daily and adjusted_daily from `WINDOW_DAYS` earlier,
    and the alerts that were open on any of the days.
    """
    window = range(days[0] + 1 - max(WINDOW_DAYS), days.stop)

    def grid(table: pa.Table, column: str) -> FloatArray:
        values = np.full((len(plant.rated_kw), len(window)), np.nan)
        inside, cells = plant.daily_cells(table, window)
        values.ravel()[cells] = table[column].to_numpy()[inside]
        return values

    parts = split_performance(
        grid(account, ACCOUNT_COLUMNS[0]),
        grid(account, ACCOUNT_COLUMNS[1]),
        ResidualHistory.from_table(plant, residuals, window).residuals,
        np.log1p(grid(adjusted, "adjusted_deviation_pct") / 100),
        OpenAlerts.of(alerts.to_pylist(), list(plant.rated_kw), window),
    )
    weather, own = (part[:, -len(days) :].ravel() for part in parts)
    rows = pa.table(plant.daily_keys(days) | {"weather_kwh": weather, "own_change_kwh": own})
    return rows.filter(np.isfinite(weather))


def split_performance(
    energy_kwh: FloatArray,
    expected_kwh: FloatArray,
    residuals: Residuals,
    adjusted: FloatArray,
    alerts: OpenAlerts,
) -> tuple[FloatArray, FloatArray]:
    """Return the kWh lost to the weather and to the turbine's own change, NaN for no evidence.

    Arrays are turbines by consecutive days. The energies are those of the normal records, and
    `adjusted` is the adjusted deviation as a log ratio. No day's result depends on a later day.
    """
    alone = {name: values[..., WEATHER] for name, values in residuals.items()}
    paired = {name: values[..., WEATHER + 1 :] for name, values in residuals.items()}
    neighbours = np.isfinite(paired["energy_residual"]).sum(axis=-1)

    # The adjusted deviation is the residual less the neighbours', so the difference is theirs.
    residual = alone["energy_residual"]
    shared = residual - adjusted
    # A lone neighbour may have a fault of its own, so only what both turbines show counts.
    both = nan_median(np.stack([shared, residual], axis=-1), toward_zero=True)
    shared = np.nan_to_num(np.where(neighbours == 1, both, shared))
    limit = _SHARED_Z * np.sqrt(alone["energy_variance"] + alone["energy_slow_variance"])
    by_weather = np.where(alerts.shared_loss, 0, shared.clip(-limit, limit))

    # A turbine that differed from its curve in the reference period has not changed by that.
    usual_kwh = np.where(energy_kwh > 0, expected_kwh, np.nan) * np.exp(alone["reference_level"])
    weather_kwh = -usual_kwh * np.expm1(alone["weather_effect"] + by_weather)
    predicted_kwh = usual_kwh * np.exp(alone["weather_effect"] + shared)

    changed = _has_changed(np.log(ratio(energy_kwh, predicted_kwh)), paired) & (neighbours > 0)
    changed = (changed | alerts.underperformance) & ~alerts.anemometer_drift
    return weather_kwh, np.where(changed, predicted_kwh - energy_kwh, np.nan)


def _has_changed(deviation: FloatArray, paired: Residuals) -> BoolArray:
    """Mark the days on which a trailing mean is significant, and power bears it out."""
    variance, slow_variance, power, power_variance = (
        nan_median(paired[name])
        for name in ("energy_variance", "energy_slow_variance", "power_residual", "power_variance")
    )
    changed = np.zeros(deviation.shape, bool)
    for length in WINDOW_DAYS:
        mean = _trailing_mean(Estimate(deviation, variance), length)
        in_power = _trailing_mean(Estimate(power, power_variance), length).value
        significant = mean.value**2 > _CHANGED_Z**2 * (mean.variance + slow_variance)
        changed |= significant & ~(in_power * mean.value < _SEEN_IN_POWER * mean.value**2)
    return changed


def _trailing_mean(daily: Estimate, length: int) -> Estimate:
    """Return the inverse-variance mean of each day and the `length` - 1 days before it."""
    known = np.isfinite(daily.value) & (daily.variance > 0)
    terms = np.where(known, [1 / daily.variance, daily.value / daily.variance], 0)
    padded = np.pad(terms, ((0, 0), (0, 0), (length - 1, 0)))
    weight, total = np.lib.stride_tricks.sliding_window_view(padded, length, axis=-1).sum(axis=-1)
    return Estimate(ratio(total, weight), ratio(np.ones_like(weight), weight))
