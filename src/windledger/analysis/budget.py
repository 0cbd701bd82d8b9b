"""Variance analysis of one month: from the budget to the energy delivered, in steps that add up.

The budget is spread evenly over the month, so that a part of it has its share, and each day its
price. Arrays have shape (days,) and are in kWh, unless they say otherwise.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray
from windledger.quality.days import GridPeriod, slot_times
from windledger.schemas.budget import BudgetMonth
from windledger.schemas.config.monitoring import Tariff
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.budget import STEPS
from windledger.schemas.tables.losses import LOSS_OF_CAUSE
from windledger.stats import ratio
from windledger.timegrid import (
    INTERVAL,
    INTERVALS_PER_HOUR,
    month_bounds,
    month_of,
    to_microseconds,
)

Row = dict[str, Any]

_LOSSES = ("stopped", "curtailed", "icing")
# Judgements.
_WHOLE_MONTH = 0.96  # a month's windiness says little about a smaller part of it
_LEAST_ASSESSED = 0.5  # share of the energy, below which the expected energy says nothing
_MOST_MADE_IN_GAPS = 1.5  # times the estimate; the meter's further surplus is not the gaps'
_MOST_LOSS = 0.2  # beyond it, an electrical loss is a fault of the meter


@dataclass(frozen=True)
class MonthRecords:
    """What is known of one month. The tables hold that month's rows of the lake's tables."""

    period: GridPeriod
    """The month's days, from the plant's first to its last."""
    end: datetime
    """The end of the plant's last record."""
    turbines: Collection[Turbine]
    first_records: Mapping[str, datetime]
    account: pa.Table
    causes: pa.Table
    gaps: pa.Table
    meter: pa.Table
    """Rows of `meter_daily`: one for each day, or none without a meter."""
    electrical_loss_pct: float | None = None
    """The loss to assume where the meter and the turbines cannot be compared."""
    energy_index_pct: float | None = None
    """The energy that the month's wind implies, in % of the normal for the calendar month."""

    def by_day(self, rows: pa.Table, column: str) -> FloatArray:
        """Return each day's sum of a column, with 0 for none."""
        day = (rows["day"].to_numpy() - np.datetime64(self.period.first)).astype(np.int64)
        values = np.nan_to_num(rows[column].to_numpy())
        return np.bincount(day, values, len(self.period.dates)).astype(float)


def budget_steps(
    budget: BudgetMonth, month: MonthRecords, tariff: Tariff | None
) -> tuple[Row, list[Row]]:
    """Return a month's row of `budget_months`, and its rows of `budget_month_steps`."""
    elapsed, in_service, unseen = _shares(month)
    planned = budget.net_kwh * elapsed
    steps = {"fleet": planned * (0 if budget.is_dated else in_service - 1)}
    gross = planned + steps["fleet"]
    if budget.gross_kwh is not None:
        steps["budgeted_losses"] = gross * (budget.gross_kwh / (budget.net_kwh or np.inf) - 1)
        gross = gross + steps["budgeted_losses"]
    if month.energy_index_pct is not None and elapsed.sum() >= _WHOLE_MONTH:
        steps["windiness"] = gross * (month.energy_index_pct / 100 - 1)
    for loss in (*_LOSSES, "performance"):
        steps[loss] = -month.by_day(month.account, f"loss_{loss}_kwh")
    # Where nothing tells what a silent turbine could have made, it keeps its share of the budget.
    in_gaps = month.by_day(month.gaps, "gap_energy_kwh")
    in_gaps += unseen * (gross + steps.get("windiness", 0))
    measured = month.by_day(month.account, "energy_kwh")
    unassessed = month.by_day(month.account, "unassessed_energy_kwh").sum()
    if "windiness" not in steps and unassessed <= (1 - _LEAST_ASSESSED) * max(measured.sum(), 0):
        expected = measured - sum(steps[loss] for loss in (*_LOSSES, "performance"))
        steps["wind_and_budget"] = expected + in_gaps - gross
    actual, at_the_meter = _delivery(month, measured, in_gaps)
    steps |= at_the_meter
    steps["remainder"] = actual - planned - sum(steps.values())

    dates = month.period.dates
    price = np.array([tariff.price_on(day) / 1000 if tariff else np.nan for day in dates])
    common = {"month_start": dates[0].replace(day=1), "currency": tariff and tariff.currency}
    lines = {"budget": planned} | {name: steps[name] for name in STEPS if name in steps}
    row: Row = common | _description(month) | {"full_budget_kwh": budget.net_kwh}
    for name, kwh in (lines | {"actual": actual, "variance": actual - planned}).items():
        row[f"{name}_kwh"], row[f"{name}_money"] = _total(kwh), _total(kwh * price)
    row["variance_pct"] = 100 * row["variance_kwh"] / (row["budget_kwh"] or np.nan)
    row["elapsed_pct"] = round(100 * float(elapsed.sum()), 9)
    rows: list[Row] = []
    for name, total in lines.items():
        for cause, kwh in (_causes(month, name) or {name: total}).items():
            amounts = {"energy_kwh": _total(kwh), "money": _total(kwh * price)}
            rows.append(common | amounts | {"position": len(rows), "step": name, "cause": cause})
    return row, rows


def _total(values: FloatArray) -> float:
    return round(float(values.sum()), 6) + 0.0  # without rounding noise, or a negative zero


def _shares(month: MonthRecords) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each day's share of the month, of the plant in service, and of that unestimated."""
    period, zone = month.period, month.period.timezone
    times = slot_times(*period.bounds)
    is_past = times < to_microseconds(month.end)
    serving_kw, due, early = np.zeros((3, len(times)))
    for turbine in month.turbines:
        serves = turbine.serves_at(times, zone) & is_past
        first = month.first_records.get(turbine.id)
        serving_kw += serves * turbine.spec.rated_power_kw
        due += serves
        early += serves & (times < to_microseconds(first) if first else True)
    slots, kw, due, early = (
        np.add.reduceat(values, period.days.starts)
        for values in (is_past * 1.0, serving_kw, due, early)
    )
    unestimated = month.gaps.filter(month.gaps["gap_energy_kwh"].is_null())
    unseen = early + month.by_day(unestimated, "gap_hours") * INTERVALS_PER_HOUR
    start, end = month_bounds(month_of(period.first), zone)
    return (
        slots / ((end - start) / INTERVAL),
        kw / slots / _largest_kw(month.turbines),
        np.nan_to_num(ratio(unseen, due)),
    )


def _largest_kw(turbines: Collection[Turbine]) -> float:
    """Return the most capacity that is ever in service at once, by the turbines' first ratings."""
    days = {turbine.commissioned or date.min for turbine in turbines}
    return max(sum(t.spec.rated_power_kw for t in turbines if t.serves_on(day)) for day in days)


def _delivery(
    month: MonthRecords, measured: FloatArray, in_gaps: FloatArray
) -> tuple[FloatArray, dict[str, FloatArray]]:
    """Return the energy delivered, and the steps `data_gaps` and `electrical`."""
    if not len(month.meter):
        return measured, {"data_gaps": -in_gaps}
    metered, unmetered, compared, compared_metered = (
        month.by_day(month.meter, f"{name}_kwh")
        for name in ("metered", "unmetered_turbine", "compared_turbine", "compared_metered")
    )
    loss = (month.electrical_loss_pct or 0) / 100
    actual = metered + unmetered * (1 - loss)
    electrical = compared_metered - compared - loss * (measured - compared)
    # What the meter read beyond the turbines that reported was made by those that did not.
    gap_loss = loss if abs(loss) < _MOST_LOSS else 0.0
    surplus = float((actual - measured - electrical).sum()) / (1 - gap_loss)
    made = in_gaps * np.clip(surplus / (in_gaps.sum() or np.inf), 0, _MOST_MADE_IN_GAPS)
    steps = {"data_gaps": made - in_gaps}
    if month.electrical_loss_pct is not None:
        steps["electrical"] = electrical - gap_loss * made
    return actual, steps


def _description(month: MonthRecords) -> Row:
    metered, hours = (month.by_day(month.meter, name).sum() for name in ("metered_hours", "hours"))
    if metered:
        basis = "meter" if np.isclose(metered, hours, rtol=1e-9) else "partly_estimated"
    else:
        basis = "turbines" if month.electrical_loss_pct is None else "estimated"
    return {"actual_basis": basis, "metered_kwh": pc.sum(month.meter["metered_kwh"]).as_py()}


def _causes(month: MonthRecords, step: str) -> dict[str, FloatArray]:
    """Return the parts of a step that is a loss with causes, in the order of `LOSS_OF_CAUSE`."""
    rows = month.causes.filter(pc.equal(month.causes["loss"], step))
    held = set(rows["cause"].to_pylist()) if step in _LOSSES else set()
    return {
        cause: -month.by_day(rows.filter(pc.equal(rows["cause"], cause)), "loss_kwh")
        for cause in LOSS_OF_CAUSE
        if cause in held
    }
