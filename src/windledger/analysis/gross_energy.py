"""A plant's monthly gross energy: what it would have made without stops, curtailment and ice.

Turbines come, go, are uprated and fall silent, so sums over the plant cannot be compared between
months. A *unit* is a turbine at one rating. Each unit's month is taken as the unit's share times
the month's level, and that fills in the units that a month lacks.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from windledger.analysis.reanalysis import days_in
from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.stats import ratio
from windledger.timegrid import INTERVALS_PER_HOUR

Unit = tuple[str, float]
"""A turbine's id and its rated power."""

LOSSES = ("loss_stopped_kwh", "loss_curtailed_kwh", "loss_icing_kwh")
ACCOUNT_COLUMNS = (
    *("turbine_id", "day", "rated_power_kw", "usable_records"),
    *("energy_kwh", "unassessed_energy_kwh", *LOSSES),
)

# Judgements. A loss and a gap are both estimates, and a month must not rest on too much of them.
_MIN_KNOWN = 0.9  # of a unit's month, in hours that are measured or estimated
_MAX_ESTIMATED = 0.5  # of its gross energy
_MIN_CAPACITY = 0.5  # of the units that a month has, by rating
_ROUNDS = 30  # of alternating ratios, which converge in a few


@dataclass(frozen=True)
class UnitMonths:
    """Sums of the account, with a row for each month and a column for each unit."""

    months: IntArray
    units: list[Unit]
    present: BoolArray
    hours: FloatArray  # that are measured or estimated
    energy_kwh: FloatArray
    unassessed_kwh: FloatArray
    gap_kwh: FloatArray
    losses_kwh: FloatArray  # with a last axis for `LOSSES`


@dataclass(frozen=True)
class FleetMonths:
    """What one set of units would have made in each month, and what the plant then lost."""

    months: IntArray
    daily_kwh: FloatArray
    """Mean gross energy of a day. NaN where too little of the month is known."""
    assessed_kwh: FloatArray
    """The gross energy of the records that could show a loss."""
    losses_kwh: FloatArray
    by_rating: tuple[str, ...] = ()
    """Turbines that have no whole month yet, and are counted by their rating."""


def unit_months(parts: Iterable[tuple[int, pa.Table, pa.Table]]) -> UnitMonths:
    """Sum each month's rows of `account_daily` and of `gaps_daily`."""
    months: list[int] = []
    cells = {}
    for month, account, gaps in parts:
        estimated = gaps.filter(gaps["gap_energy_kwh"].is_valid())
        by_day = _sums(estimated, ["turbine_id", "day"], ["gap_hours", "gap_energy_kwh"])
        days = _with_plain_ids(account).join(by_day, ["turbine_id", "day"], use_threads=False)
        names = [*ACCOUNT_COLUMNS[3:], "gap_hours", "gap_energy_kwh"]
        for row in _sums(days, ["turbine_id", "rated_power_kw"], names).to_pylist():
            unit = row["turbine_id"], row["rated_power_kw"]
            cells[len(months), unit] = [row[name] or 0.0 for name in names]
        months.append(month)
    units = sorted({unit for _, unit in cells})
    column = {unit: at for at, unit in enumerate(units)}
    sums = np.zeros((len(months), len(units), len(ACCOUNT_COLUMNS) - 1))
    present = np.zeros(sums.shape[:2], bool)
    for (at, unit), values in cells.items():
        sums[at, column[unit]], present[at, column[unit]] = values, True
    records, energy, unassessed, *losses, gap_hours, gap = np.moveaxis(sums, -1, 0)
    hours, lost = records / INTERVALS_PER_HOUR + gap_hours, np.stack(losses, axis=-1)
    return UnitMonths(np.array(months, int), units, present, hours, energy, unassessed, gap, lost)


def fleet_months(sums: UnitMonths, fleet: Collection[Unit], last: int) -> FleetMonths:
    """Return a fleet's gross energy in the months up to `last`, by those months alone."""
    rows, rated = sums.months <= last, np.array([rating for _, rating in sums.units])
    months, hours, losses = sums.months[rows], sums.hours[rows], sums.losses_kwh[rows]
    measured, lost, unassessed = sums.energy_kwh[rows], losses.sum(-1), sums.unassessed_kwh[rows]
    gross = measured + lost + sums.gap_kwh[rows]
    known = hours >= _MIN_KNOWN * 24 * days_in(months)[:, None]
    known &= (gross > 0) & (lost + sums.gap_kwh[rows] <= _MAX_ESTIMATED * gross)
    known &= (known @ rated >= _MIN_CAPACITY * (sums.present[rows] @ rated))[:, None]
    known &= _linked_to_last(known)[:, None]
    daily = np.where(known, 24 * gross / np.maximum(hours, 1), 0)
    share, has_months = rated, np.asarray(known.any(axis=0))
    for _ in range(_ROUNDS):
        level = ratio(daily.sum(axis=1), known @ share)
        share = np.where(has_months, ratio(daily.sum(axis=0), np.nan_to_num(level) @ known), rated)
    shares = {unit: share[at] for at, unit in enumerate(sums.units) if has_months[at]}
    per_kw = share[has_months].sum() / rated[has_months].sum() if shares else 1.0
    total = sum(shares.get(unit, per_kw * unit[1]) for unit in fleet)
    new = tuple(sorted(unit[0] for unit in fleet if unit not in shares))
    assessed = (measured - unassessed + lost).sum(axis=1)
    return FleetMonths(months, level * total, assessed, losses.sum(axis=1), new)


def _linked_to_last(known: BoolArray) -> BoolArray:
    """Mark the months that a chain of shared units joins to the last one that has any.

    When all turbines are uprated at once, nothing tells how the earlier months compare.
    """
    linked = np.zeros(len(known), bool)
    linked[np.flatnonzero(known.any(axis=1))[-1:]] = True
    while (wider := known[:, known[linked].any(axis=0)].any(axis=1)).sum() > linked.sum():
        linked[:] = wider
    return linked


def _with_plain_ids(rows: pa.Table) -> pa.Table:
    at = rows.column_names.index("turbine_id")
    return rows.set_column(at, "turbine_id", rows["turbine_id"].cast(pa.string()))


def _sums(rows: pa.Table, keys: list[str], names: list[str]) -> pa.Table:
    groups = _with_plain_ids(rows).group_by(keys, use_threads=False)
    sums = groups.aggregate([(name, "sum") for name in names])
    return sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names])
