"""The meter beside the turbines: metered energy by day and month, and the electrical loss.

As in OpenOA's electrical losses, only periods that are complete on both sides are compared. Here
such a period is one reading of the meter, however long. Times are microseconds since 1970.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.counters import energy_between
from windledger.quality.days import GridPeriod, slot_times
from windledger.quality.states.flags import POWER_FAULT, has_label
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.measurements import COUNTER_INTERVAL
from windledger.stats import ratio, run_bounds
from windledger.timegrid import DAY_US, HOUR_US, INTERVAL_US, INTERVALS_PER_HOUR, to_microseconds

RECORD_COLUMNS = ("turbine_id", "ts", "power_kw", "state", "flags")
"""What `plant_output` needs of `scada_10min`."""
LONGEST_READING_MONTHS = 3
"""A counter's readings that are further apart give no energy."""

# Judgements.
_LONGEST_US = (31 * LONGEST_READING_MONTHS - 1) * DAY_US + HOUR_US
_NEGLIGIBLE = 0.001  # of a long reading's energy may lie in gaps, which bounds the error so caused
_USUAL_LOAD = 0.3  # share of rated power, where nothing tells what a silent turbine made
_MOSTLY_WITHIN = 0.9  # of a reading's time must lie within the turbines' records
_OWN_LOSS_FROM = 0.25  # share of a month's time, compared


@dataclass(frozen=True)
class PlantOutput:
    """The turbines together. Arrays have shape (slots,), for consecutive 10-minute slots."""

    start: int
    measured_kwh: FloatArray
    gap_kwh: FloatArray
    """What the turbines in service that have no credible power could have made."""
    silent: FloatArray
    """The number of those turbines."""
    capacity_kw: float

    @property
    def end(self) -> int:
        """The end of the last slot."""
        return self.start + INTERVAL_US * len(self.silent)

    def between(self, values: FloatArray, start: IntArray, end: IntArray) -> FloatArray:
        """Return the sums of the slots' values over periods, with slots divided by time."""
        edges, total = np.arange(len(values) + 1), np.append(0, np.cumsum(values))
        low, high = (np.interp((t - self.start) / INTERVAL_US, edges, total) for t in (start, end))
        return np.asarray(high - low)


@dataclass(frozen=True)
class Readings:
    """One meter's energy over periods of one kind, in order of their starts."""

    meter: str
    start: IntArray
    end: IntArray
    energy_kwh: FloatArray
    has_restarted: BoolArray
    """Where a counter fell back, so that the energy rests on a guess at its size."""

    def __getitem__(self, rows: BoolArray) -> "Readings":
        _, *columns = vars(self).values()
        return Readings(self.meter, *(column[rows] for column in columns))


def meter_readings(rows: pa.Table, capacity_kw: float) -> list[Readings]:
    """Return the known energies in rows of `meter_measurements`, which come in key order."""
    rows = rows.filter(pc.or_(rows["energy_kwh"].is_valid(), rows["counter_kwh"].is_valid()))
    (meter, meters), (interval, intervals) = map(label_codes, (rows["meter_id"], rows["interval"]))
    found = []
    for first, count in zip(*run_bounds(meter, interval), strict=True):
        own = rows.slice(first, count)
        start = epoch_microseconds(own["ts"])
        if intervals[interval[first]] == COUNTER_INTERVAL:
            start, end = start[:-1], start[1:]
            energy, restarted = _counted(own, capacity_kw * (end - start) / HOUR_US)
        else:
            end, energy = epoch_microseconds(own["end_ts"]), own["energy_kwh"].to_numpy()
            restarted = np.zeros(count, bool)
        readings = Readings(meters[meter[first]], start, end, energy, restarted)
        found.append(readings[~np.isnan(energy) & (end - start <= _LONGEST_US)])
    return found


def _counted(rows: pa.Table, rated_kwh: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the net energy between a counter's readings, and where it fell back."""
    scale = rows["scale"].to_numpy()
    rises = []
    for kwh in (rows["counter_kwh"].to_numpy(), np.abs(rows["import_counter_kwh"].to_numpy())):
        shown = kwh / np.abs(scale)  # a register rolls over at a round number of its own units
        rise = energy_between(shown[:-1], shown[1:], rated_kwh / np.abs(scale[1:]), as_read=True)
        rises.append((rise * np.abs(scale[1:]), np.diff(shown)))
    (delivered, step), (imported, import_step) = rises
    has_import = rows["import_counter_kwh"].is_valid().to_numpy()
    energy = delivered - np.where(has_import.any(), imported, 0)
    return np.where(np.diff(scale) == 0, energy, np.nan), (step < 0) | (import_step < 0)


def overlapping(
    readings: Iterable[Readings], period: tuple[datetime, datetime], as_of: datetime | None = None
) -> list[Readings]:
    """Return the readings that share time with a period, and that had ended by `as_of`."""
    start, end = map(to_microseconds, period)
    latest = to_microseconds(as_of) if as_of else np.inf
    found = (own[(own.end > start) & (own.start < end) & (own.end <= latest)] for own in readings)
    return [own for own in found if len(own.start)]


def plant_output(
    records: pa.Table, gaps: pa.Table, turbines: Iterable[Turbine], period: GridPeriod, end: int
) -> PlantOutput:
    """Sum rows of `scada_10min` and `gaps_daily` over the turbines, for a period up to `end`."""
    times = slot_times(*period.bounds)
    due, rated_kw = np.zeros((2, len(times)))
    for turbine in turbines:
        due += (serves := turbine.serves_at(times, period.timezone))
        rated_kw += serves * turbine.rated_kw_at(times, period.timezone)
    power = records["power_kw"].to_numpy().copy()
    power[has_label(records["flags"], *(str(flag.name).lower() for flag in POWER_FAULT))] = np.nan
    power[np.isnan(power) & has_label(records["state"], "stopped")] = 0  # as in the account
    slot = (epoch_microseconds(records["ts"]) - times[0]) // INTERVAL_US
    known = ~np.isnan(power) & (slot >= 0) & (slot < len(times))
    silent = np.maximum(due - np.bincount(slot[known], minlength=len(times)), 0)
    measured = np.bincount(slot[known], power[known], len(times)) / INTERVALS_PER_HOUR

    days, gaps = len(period.dates), gaps.filter(gaps["gap_energy_kwh"].is_valid())
    day = (gaps["day"].to_numpy() - np.datetime64(period.first)).astype(np.int64)
    inside = (day >= 0) & (day < days)
    kwh, hours = (
        np.bincount(day[inside], gaps[name].to_numpy()[inside], days).astype(float)
        for name in ("gap_energy_kwh", "gap_hours")
    )
    gap_kw = np.repeat(ratio(kwh, hours), period.days.lengths)
    gap_kw = np.where(np.isnan(gap_kw), _USUAL_LOAD * rated_kw / np.maximum(due, 1), gap_kw)
    gap_kwh, count = silent * gap_kw / INTERVALS_PER_HOUR, np.searchsorted(times, end)
    return PlantOutput(
        int(times[0]), measured[:count], gap_kwh[:count], silent[:count], float(rated_kw.max())
    )


def daily_comparison(
    readings: Iterable[Readings], meters: Iterable[str], output: PlantOutput, month: GridPeriod
) -> dict[str, Any]:
    """Return the rows of `meter_daily` for a month's days. All `meters` are added up.

    `output` spans the readings, as far as the turbines have records. Where a meter has readings of
    several lengths, the shortest count, and longer ones fill their gaps.
    """
    low, high = map(to_microseconds, month.bounds)
    bounds = np.minimum(np.append(low + INTERVAL_US * month.days.starts, high), output.end)
    layers = [own for own in (_usable(own, output) for own in readings) if len(own.start)]
    layers.sort(key=lambda own: float(np.median(own.end - own.start)))
    times = np.concatenate([bounds, *(t for own in layers for t in (own.start, own.end))])
    # Segments lie within one day, and within at most one reading of each layer.
    edges = np.unique(times.clip(bounds[0], bounds[-1]))
    start, end = edges[:-1], edges[1:]
    energy, apportioned = np.zeros((2, len(start)))
    is_complete, runs_on = np.ones(len(start), bool), np.zeros(len(start), bool)
    for meter in meters:
        own_kwh = np.full(len(start), np.nan)
        for own in (own for own in layers if own.meter == meter):
            at = np.searchsorted(own.start, start, "right") - 1
            rows = np.flatnonzero((at >= 0) & (own.end[at] >= end) & np.isnan(own_kwh))
            at = at[rows]
            share = (
                _weight(output, start[rows], end[rows]) / _weight(output, own.start, own.end)[at]
            )
            own_kwh[rows] = own.energy_kwh[at] * share
            apportioned[rows] += own_kwh[rows] * ((own.start < low) | (own.end > high))[at]
            is_complete[rows] &= _is_complete(own, output)[at]
            runs_on[rows] |= own.end[at] - end[rows] > DAY_US / 2
        energy += own_kwh
    is_metered, day = ~np.isnan(energy), np.searchsorted(bounds, start, "right") - 1
    is_complete &= is_metered

    def by_day(values: FloatArray, where: BoolArray | bool = True) -> FloatArray:
        return np.bincount(day, np.where(where, values, 0), len(month.dates)).astype(float)

    hours, measured = (end - start) / HOUR_US, output.between(output.measured_kwh, start, end)
    metered_hours = by_day(hours, is_metered)
    return {
        "day": np.array(month.dates, "datetime64[D]"),
        "metered_kwh": np.where(metered_hours > 0, by_day(energy, is_metered), np.nan),
        "turbine_energy_kwh": by_day(measured),
        "apportioned_kwh": by_day(apportioned, is_metered),
        "compared_turbine_kwh": by_day(measured, is_complete),
        "compared_metered_kwh": by_day(energy, is_complete),
        "unmetered_turbine_kwh": by_day(measured, ~is_metered),
        "hours": by_day(hours),
        "metered_hours": metered_hours,
        "compared_hours": by_day(hours, is_complete),
        "is_closed": by_day(hours, runs_on & np.isin(end, bounds)) == 0,
    }


def _within(own: Readings, output: PlantOutput) -> FloatArray:
    """Return the share of each reading's time that lies within the turbines' slots."""
    inside = np.minimum(own.end, output.end) - np.maximum(own.start, output.start)
    return np.asarray(inside / (own.end - own.start))


def _usable(own: Readings, output: PlantOutput) -> Readings:
    """Drop the readings that the turbines cannot divide, and the rollovers that they contradict.

    Over days, a reset to zero can pass for a rollover or for consumption by the counter alone.
    """
    hours = (own.end - own.start) / HOUR_US
    made = output.between(output.measured_kwh + output.gap_kwh, own.start, own.end)
    slack = 0.15 * np.abs(made) + output.capacity_kw * (0.02 + 0.002 * hours)
    is_reset = own.has_restarted & (np.abs(own.energy_kwh - made) > slack)
    return own[~is_reset & (_within(own, output) >= _MOSTLY_WITHIN)]


def _weight(output: PlantOutput, start: IntArray, end: IntArray) -> FloatArray:
    """Return what a reading is divided by: the turbines' energy, and in a calm the time."""
    made = output.between(np.maximum(output.measured_kwh + output.gap_kwh, 0), start, end)
    outside = np.maximum(output.start - start, 0) + np.maximum(end - output.end, 0)
    kw = max(output.capacity_kw, 1.0)
    return np.asarray(made + kw * (_USUAL_LOAD * outside + 1e-6 * (end - start)) / HOUR_US)


def _is_complete(own: Readings, output: PlantOutput) -> BoolArray:
    """Mark the readings without a gap. One of a day or more may have a negligible one."""
    silent, gap, made = (
        output.between(values, own.start, own.end)
        for values in (output.silent, output.gap_kwh, output.measured_kwh)
    )
    is_negligible = (own.end - own.start >= DAY_US - HOUR_US) & (gap < _NEGLIGIBLE * made)
    return np.asarray((_within(own, output) == 1) & ((silent < 1e-6) | is_negligible))


def monthly_comparison(daily: pa.Table, capacity_kw: float) -> Mapping[str, Any]:
    """Return the rows of `meter_months` from those of `meter_daily`, which skip no month."""
    months, index = np.unique(daily["day"].to_numpy().astype("M8[M]"), return_inverse=True)
    sums = {
        name: np.bincount(index, np.nan_to_num(daily[name].to_numpy())).astype(float)
        for name in daily.column_names
        if name.endswith(("_kwh", "hours"))
    }

    def loss(turbine_kwh: FloatArray, metered_kwh: FloatArray) -> FloatArray:
        return 1 - metered_kwh / np.where(turbine_kwh >= capacity_kw, turbine_kwh, np.nan)

    compared = [sums[f"compared_{side}_kwh"] for side in ("turbine", "metered")]
    own, share = loss(*compared), sums["compared_hours"] / sums["hours"]
    trailing = loss(*(np.convolve(kwh, np.ones(12))[: len(kwh)] for kwh in compared))
    applied = np.where((share >= _OWN_LOSS_FROM) & ~np.isnan(own), own, trailing)
    unmetered = sums["unmetered_turbine_kwh"]
    return {
        "month_start": months.astype(date),
        "metered_kwh": np.where(sums["metered_hours"] > 0, sums["metered_kwh"], np.nan),
        "meter_coverage_pct": np.round(100 * sums["metered_hours"] / sums["hours"], 9),
        "net_energy_kwh": sums["metered_kwh"] + np.where(unmetered, unmetered * (1 - applied), 0),
        "electrical_loss_pct": 100 * own,
        "applied_loss_pct": 100 * applied,
        "compared_pct": np.round(100 * share, 9),
        "compared_turbine_kwh": compared[0],
        "compared_metered_kwh": compared[1],
        **{name: sums[name] for name in ("turbine_energy_kwh", "apportioned_kwh")},
    }
