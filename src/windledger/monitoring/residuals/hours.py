"""Hourly means of the records in which each turbine ran freely.

Turbines are compared by the hour, since a gust reaches them minutes apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.monitoring.alerts.stop_lengths import stop_lengths
from windledger.quality.states.flags import (
    POWER_FAULT,
    TEMPERATURE_FAULT,
    WIND_DIRECTION_FAULT,
    WIND_SPEED_FAULT,
    Flag,
    has_label,
)
from windledger.timegrid import HOUR_US, INTERVALS_PER_HOUR

COLUMNS = (
    "turbine_id",
    "ts",
    "power_kw",
    "expected_power_kw",
    "wind_used_ms",
    "wind_source",
    "wind_direction_deg",
    "temperature_c",
    "turbulence_intensity",
    "shear_exponent",
    "flags",
    "state",
)
"""The columns of scada_10min that `Grid` reads."""

_MIN_RECORDS = 4
_LEAST_OUTPUT = 0.01


@dataclass(frozen=True)
class Hours:
    """Turbines by hours, NaN where unknown. Powers are fractions of rated."""

    day: IntArray
    """The local day of each hour, in days since 1970."""
    clock: FloatArray
    """The UTC time of day of each hour, from 0 to 1."""
    power: FloatArray
    expected: FloatArray
    wind_ms: FloatArray
    energy_kwh: FloatArray
    """Energy made while running freely, 0 if none."""
    east: FloatArray
    north: FloatArray
    temperature_c: FloatArray
    turbulence: FloatArray
    shear: FloatArray

    def between(self, first_day: int, last_day: int) -> "Hours":
        """Return a view of the hours of some days, both ends included."""
        span = slice(*np.searchsorted(self.day, [first_day, last_day + 1]))
        return Hours(*(getattr(self, field.name)[..., span] for field in fields(self)))


def join(pieces: Sequence[Hours]) -> Hours:
    """Return consecutive stretches of hours as one."""
    names = [field.name for field in fields(Hours)]
    return Hours(*(np.concatenate([getattr(p, name) for p in pieces], axis=-1) for name in names))


def turbine_rows(labels: pa.ChunkedArray, turbine_ids: Sequence[str]) -> IntArray:
    """Return the position of each row's turbine among `turbine_ids`, or -1."""
    positions = {name: row for row, name in enumerate(turbine_ids)}
    rows = [np.zeros(0, np.int64)]
    for chunk in labels.chunks:
        lookup = np.array([*(positions.get(name, -1) for name in chunk.dictionary.to_pylist()), -1])
        rows.append(lookup[chunk.indices.fill_null(-1).to_numpy()])
    return np.concatenate(rows)


class Grid:
    """Records of scada_10min placed on turbines by hours."""

    def __init__(
        self,
        records: pa.Table,
        rated_kw: Mapping[str, float],
        first_day: int,
        midnights: Sequence[datetime],
    ) -> None:
        """`midnights` are the starts of the days that hold the records, and the end of the last."""
        rows = turbine_rows(records["turbine_id"], list(rated_kw))
        self._records = records if (rows >= 0).all() else records.filter(rows >= 0)
        self._rows = rows[rows >= 0]
        self._rated = np.array(list(rated_kw.values()))
        self._first_day = first_day
        self._edges = np.array([round(instant.timestamp()) * 10**6 for instant in midnights])
        self._starts = np.arange(self._edges[0], self._edges[-1], HOUR_US)
        self._day = np.searchsorted(self._edges, self._starts, side="right") - 1
        stamps = self._records["ts"].cast(pa.int64()).to_numpy()
        self._hour = (stamps - self._edges[0]) // HOUR_US
        self._cells = self._rows * len(self._starts) + self._hour
        self._power = self._values("power_kw")

    def hours(self) -> Hours:
        """Return the hourly means."""
        # A large loss makes outliers of its records, so they count too.
        free = has_label(self._records["state"], "normal", "outlier")
        free &= has_label(self._records["wind_source"], "nacelle", "mast")
        free &= self._without(Flag.NEAR_CAP)
        signals = self._values("expected_power_kw"), self._power, self._values("wind_used_ms")
        expected, power, wind = self._means(free, _MIN_RECORDS, *signals)
        angle = np.radians(self._values("wind_direction_deg")).astype(np.float32)
        east, north = self._means(
            self._without(WIND_DIRECTION_FAULT), 1, np.sin(angle), np.cos(angle)
        )
        return Hours(
            day=self._first_day + self._day,
            clock=self._starts / HOUR_US % 24 / 24,
            power=power / self._rated[:, None],
            expected=expected / self._rated[:, None],
            wind_ms=wind,
            energy_kwh=self._sums(free, self._power)[0] / INTERVALS_PER_HOUR,
            east=east,
            north=north,
            temperature_c=self._mean_of("temperature_c", TEMPERATURE_FAULT),
            turbulence=self._mean_of("turbulence_intensity", WIND_SPEED_FAULT),
            shear=self._mean_of("shear_exponent", Flag(0)),
        )

    def stops(self) -> dict[str, FloatArray]:
        """Return the stop lengths of each turbine's days, one turbine after another."""
        days = len(self._edges) - 1
        stopped = has_label(self._records["state"], "stopped")
        producing = (self._power > _LEAST_OUTPUT * self._rated[self._rows]) & ~stopped
        producing &= self._without(POWER_FAULT)
        day = self._rows * days + self._day[self._hour]
        return stop_lengths(day, stopped, producing, len(self._rated) * days)

    def _values(self, name: str) -> FloatArray:
        return np.asarray(self._records[name].to_numpy(), float)

    def _without(self, flags: Flag) -> BoolArray:
        return ~has_label(self._records["flags"], *(str(flag.name).lower() for flag in flags))

    def _sums(self, usable: BoolArray, *signals: FloatArray | None) -> list[FloatArray]:
        # Records that do not count go to a cell past the end, which is cheaper than a selection.
        size = len(self._rated) * len(self._starts)
        cells = np.where(usable, self._cells, size)
        sums = [np.bincount(cells, signal, size + 1)[:size].astype(float) for signal in signals]
        return [total.reshape(len(self._rated), -1) for total in sums]

    def _means(self, usable: BoolArray, least: int, *signals: FloatArray) -> list[FloatArray]:
        counts, *sums = self._sums(usable & np.isfinite(signals[0]), None, *signals)
        return [total / np.where(counts >= least, counts, np.nan) for total in sums]

    def _mean_of(self, name: str, faults: Flag) -> FloatArray:
        if self._records[name].null_count == len(self._records):
            return np.full((len(self._rated), len(self._starts)), np.nan)
        return self._means(self._without(faults), 1, self._values(name))[0]
