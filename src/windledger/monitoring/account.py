"""Sum one turbine's records into an energy account that closes.

A record is assessed where both its power and its expected power are known. Its shortfall goes to
the loss that its state names, so expected minus actual energy equals the four losses by
construction. An unassessed record adds its measured energy to both sides and nothing to a loss.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days
from windledger.quality.states.flags import (
    ANY_FAULT,
    POWER_FAULT,
    STATES,
    TEMPERATURE_FAULT,
    WIND_DIRECTION_FAULT,
    WIND_SPEED_FAULT,
    Bits,
    Codes,
    Flag,
    State,
    flagged,
)
from windledger.timegrid import INTERVALS_PER_HOUR

BIN_WIDTH_MS = 0.5
Columns = dict[str, FloatArray | IntArray]

_LOSSES = {
    "loss_stopped_kwh": [State.STOPPED],
    "loss_curtailed_kwh": [State.CURTAILED],
    "loss_icing_kwh": [State.ICING],
    "loss_performance_kwh": [State.NORMAL, State.IDLE, State.OUTLIER, State.SENSOR_FAULT],
}
_FAULT_COUNTS = {
    "flagged_records": ANY_FAULT,
    "power_fault_records": POWER_FAULT,
    "temperature_fault_records": TEMPERATURE_FAULT,
    "wind_direction_fault_records": WIND_DIRECTION_FAULT,
    "pitch_fault_records": Flag.PITCH_OUT_OF_RANGE,
}


@dataclass(frozen=True)
class Entries:
    """One turbine's slots, ready to be summed."""

    received: BoolArray
    power_kw: FloatArray
    """NaN where it is missing or not credible."""
    expected_kw: FloatArray
    normalized_ms: FloatArray
    borrowed: BoolArray
    state: Codes
    flags: Bits
    downtime: FloatArray

    @cached_property
    def booked_kw(self) -> FloatArray:
        """The power, which is zero where only a logged stop tells of it."""
        return np.where(np.isnan(self.power_kw) & (self.state == State.STOPPED), 0, self.power_kw)

    @cached_property
    def shortfall_kw(self) -> FloatArray:
        """Expected minus actual power. NaN marks the unassessed slots."""
        return self.expected_kw - self.booked_kw


class _ByState:
    """The assessed records' sums, in a table of groups by states."""

    def __init__(self, entries: Entries, slots: IntArray, group: IntArray, groups: int) -> None:
        self._cell = group * len(State) + entries.state[slots]
        self._slots, self._shape = slots, (groups, len(State))
        self.records = np.bincount(self._cell, None, groups * len(State)).reshape(self._shape)
        self.energy_kwh = self.total(entries.booked_kw) / INTERVALS_PER_HOUR
        self.loss_kwh = self.total(entries.shortfall_kw) / INTERVALS_PER_HOUR

    def total(self, values: FloatArray) -> FloatArray:
        sums = np.bincount(self._cell, values[self._slots], self.records.size)
        return sums.reshape(self._shape).astype(float)

    def account(self, energy_kwh: FloatArray) -> dict[str, FloatArray]:
        losses = {name: self.loss_kwh[:, states].sum(axis=1) for name, states in _LOSSES.items()}
        # Stops, orders and ice gain nothing: a surplus under them is the turbine's performance.
        for name in ("loss_stopped_kwh", "loss_curtailed_kwh", "loss_icing_kwh"):
            losses["loss_performance_kwh"] += np.minimum(losses[name], 0)
            losses[name] = np.maximum(losses[name], 0)
        normal = self.energy_kwh[:, State.NORMAL]
        return losses | {
            "expected_energy_kwh": energy_kwh + sum(losses.values()),
            "normal_energy_kwh": normal,
            "normal_expected_energy_kwh": normal + self.loss_kwh[:, State.NORMAL],
        }


def daily_account(entries: Entries, days: Days) -> Columns:
    """Return each day's energies, losses and hours. What no record tells is NaN."""

    def total(values: FloatArray, where: BoolArray) -> FloatArray:
        return np.add.reduceat(np.where(where, values, 0), days.starts) / INTERVALS_PER_HOUR

    usable, assessed = ~np.isnan(entries.booked_kw), ~np.isnan(entries.shortfall_kw)
    slots = np.flatnonzero(assessed)
    day = np.repeat(np.arange(len(days.lengths)), days.lengths)
    sums = _ByState(entries, slots, day[slots], len(days.lengths))
    energy_kwh = total(entries.booked_kw, usable)
    excused = assessed & (entries.state == State.STOPPED) & (entries.downtime == 0)
    judged = sums.account(energy_kwh)
    judged["loss_environment_kwh"] = total(entries.shortfall_kw, excused)
    # Without output, wind or a log, nothing tells a calm from a stop.
    observed = usable & ~flagged(entries.flags, Flag.NO_OUTPUT) | (entries.downtime > 0)
    measured = {
        "energy_kwh": energy_kwh,
        "unassessed_energy_kwh": total(entries.booked_kw, usable & ~assessed),
    }
    return {
        **_known(measured, _count(usable, days) > 0),
        **_known(judged, sums.records.sum(axis=1) > 0),
        "observed_hours": _count(observed, days) / INTERVALS_PER_HOUR,
        "downtime_hours": total(entries.downtime, observed),
    }


def daily_quality(entries: Entries, days: Days) -> Columns:
    """Return each day's numbers of records: due, received, in each state and with each fault."""
    day = np.repeat(np.arange(len(days.lengths)) * len(State), days.lengths)
    cells = (day + entries.state)[entries.received]
    by_state = np.bincount(cells, None, len(days.lengths) * len(State)).reshape(-1, len(State))
    flags = entries.flags * entries.received
    with_power = entries.received & ~flagged(flags, Flag.POWER_MISSING)
    marks = {name: flagged(flags, flag) for name, flag in _FAULT_COUNTS.items()} | {
        "usable_records": ~np.isnan(entries.power_kw),
        "wind_speed_fault_records": with_power & flagged(flags, WIND_SPEED_FAULT),
        "substituted_wind_records": with_power & entries.borrowed,
    }
    return {
        "expected_records": days.lengths,
        "received_records": by_state.sum(axis=1),
        **{f"{name}_records": by_state[:, code] for code, name in enumerate(STATES)},
        **{name: _count(mark, days) for name, mark in marks.items()},
    }


def binned_account(entries: Entries) -> Columns:
    """Return the account of the assessed records in each bin of normalized wind that has any."""
    slots = np.flatnonzero(~np.isnan(entries.shortfall_kw))
    bins = (entries.normalized_ms[slots] / BIN_WIDTH_MS + 0.5).astype(np.int64)
    sums = _ByState(entries, slots, bins, int(bins.max(initial=0)) + 1)
    records, normal = sums.records.sum(axis=1), sums.records[:, State.NORMAL]
    energy_kwh = sums.energy_kwh.sum(axis=1)
    account = sums.account(energy_kwh)
    divisor = np.where(normal > 0, normal, np.nan)
    columns: Columns = {
        "wind_bin_ms": np.arange(len(records), dtype=np.float64) * BIN_WIDTH_MS,
        "records": records,
        "normal_records": normal,
        "wind_speed_ms": sums.total(entries.normalized_ms)[:, State.NORMAL] / divisor,
        "power_kw": account["normal_energy_kwh"] * INTERVALS_PER_HOUR / divisor,
        "expected_power_kw": account["normal_expected_energy_kwh"] * INTERVALS_PER_HOUR / divisor,
        "energy_kwh": energy_kwh,
        **account,
    }
    occupied = np.flatnonzero(records)
    return {name: values[occupied] for name, values in columns.items()}


def _count(marks: BoolArray, days: Days) -> IntArray:
    counts: IntArray = np.add.reduceat(marks, days.starts, dtype=np.int64)
    return counts


def _known(columns: dict[str, FloatArray], known: BoolArray) -> Columns:
    return {name: np.where(known, values, np.nan) for name, values in columns.items()}
