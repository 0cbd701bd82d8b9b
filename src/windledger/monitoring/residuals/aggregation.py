"""Aggregate 10-minute records into hourly means of unconstrained running, and into daily sums.

Turbines are compared by the hour, since a gust reaches them minutes apart. Unconstrained means
neither stopped, curtailed nor iced, and with a measured wind speed rather than a substitute.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.columns import epoch_microseconds
from windledger.monitoring.plant import MonitoredPlant, turbine_rows
from windledger.quality.air import DENSITY_SOURCES
from windledger.quality.states.flags import (
    POWER_FAULT,
    TEMPERATURE_FAULT,
    WIND_SPEED_FAULT,
    Flag,
    has_label,
)
from windledger.schemas.limits import PRODUCING
from windledger.stats import run_bounds
from windledger.timegrid import DAY_US, HOUR_US, INTERVALS_PER_HOUR, to_microseconds

SCADA_COLUMNS = (
    *("turbine_id", "ts", "flags", "state", "power_kw", "expected_power_kw"),
    *("wind_used_ms", "wind_source", "wind_direction_corrected_deg"),
    *("temperature_c", "turbulence_intensity", "shear_exponent", "density_source"),
)
STOP_COLUMNS = ("first_stop_hours", "longest_stop_hours", "last_stop_hours", "producing_hours")
SHORTFALL_COLUMNS = (
    *("shortfall_hours", "shortfall_kwh", "shortfall_expected_kwh"),
    *("shortfall_cold_hours", "shortfall_no_temperature_hours"),
)

DEEP_SHORTFALL = 0.3
"""A judgement: wear, a misaligned rotor or a drifting anemometer take less of the power."""

_MIN_RECORDS = 4  # a judgement: most of an hour's six
_DEEP_HOURS = 3  # a judgement: with this many, the day's other hours are suspect too
_DEEP_LOADS = (0.2, 0.95)  # a judgement: below, ratios are noisy; above, strong wind hides a loss
_COLD_C = 3.0  # IEA Wind Task 19 takes warmer records to be free of ice
_NO_TEMPERATURE = [source for source in DENSITY_SOURCES if source.endswith("/standard")]


@dataclass(frozen=True)
class HourlyMeans:
    """Arrays of turbines by hours, NaN where unknown. Powers are shares of rated power."""

    day: IntArray
    """The day of each hour. This and `time_of_day` have no turbine axis."""
    time_of_day: FloatArray
    """In UTC, from 0 to 1."""
    power: FloatArray
    expected: FloatArray
    wind_ms: FloatArray
    energy_kwh: FloatArray
    """The sum over unconstrained records, 0 if there are none."""
    direction_sin: FloatArray
    direction_cos: FloatArray
    temperature_c: FloatArray
    turbulence: FloatArray
    shear: FloatArray
    standard_air: BoolArray
    """Where no source had a temperature, so that expected power ignores the air's density."""
    deep_shortfall: BoolArray
    """Where the classifier found a deep sustained shortfall, as by ice or a derating."""
    deep_day: BoolArray
    """The hours of days that fell as far short on the whole. The classifier stops flagging a
    shortfall after two days, since it follows a turbine's recent level."""

    def between(self, first_day: int, last_day: int) -> "HourlyMeans":
        """Return a view of the hours of some days, both ends included."""
        span = slice(*np.searchsorted(self.day, [first_day, last_day + 1]))
        return HourlyMeans(*(getattr(self, field.name)[..., span] for field in fields(self)))

    @classmethod
    def concatenate(cls, pieces: Sequence["HourlyMeans"]) -> "HourlyMeans":
        """Return consecutive stretches of hours as one."""
        columns = ([getattr(piece, field.name) for piece in pieces] for field in fields(cls))
        return cls(*(np.concatenate(column, axis=-1) for column in columns))


class RecordAggregator:
    """Bins the `SCADA_COLUMNS` of scada_10min's records of some days by turbine and hour."""

    def __init__(
        self, records: pa.Table, plant: MonitoredPlant, turbine_ids: list[str], days: range
    ) -> None:
        rows = turbine_rows(records["turbine_id"], turbine_ids)
        self._records = records if (rows >= 0).all() else records.filter(rows >= 0)
        self._rows = rows[rows >= 0]
        self._days = days
        midnights = np.array([to_microseconds(instant) for instant in plant.midnights(days)])
        self._starts = np.arange(midnights[0], midnights[-1], HOUR_US)
        self._rated = plant.ratings(turbine_ids, self._starts)
        self._day = np.searchsorted(midnights, self._starts, side="right") - 1
        self._hour = (epoch_microseconds(self._records["ts"]) - midnights[0]) // HOUR_US
        self._cells = self._rows * len(self._starts) + self._hour
        self._power = self._values("power_kw")
        self._shortfall = ~self._without(Flag.SUSTAINED_SHORTFALL) & self._without(Flag.EXCLUDED)
        self._shortfall &= has_label(self._records["state"], "outlier")
        self._standard_air = has_label(self._records["density_source"], *_NO_TEMPERATURE)

    def hourly_means(self) -> HourlyMeans:
        """Return the means of every hour of the days, with the turbines in the order given."""
        expected, power, wind = self._running_means
        angle = np.radians(self._values("wind_direction_corrected_deg")).astype(np.float32)
        sin, cos = self._means(np.isfinite(angle), 1, np.sin(angle), np.cos(angle))
        return HourlyMeans(
            day=self._days[0] + self._day,
            time_of_day=self._starts % DAY_US / DAY_US,
            power=power / self._rated,
            expected=expected / self._rated,
            wind_ms=wind,
            energy_kwh=self._sums(self._unconstrained, self._power)[0] / INTERVALS_PER_HOUR,
            direction_sin=sin,
            direction_cos=cos,
            temperature_c=self._mean_of("temperature_c", TEMPERATURE_FAULT),
            turbulence=self._mean_of("turbulence_intensity", WIND_SPEED_FAULT),
            shear=self._mean_of("shear_exponent", Flag(0)),
            standard_air=self._sums(self._standard_air, None)[0] >= _MIN_RECORDS,
            deep_shortfall=self._deep_shortfall(power < (1 - DEEP_SHORTFALL) * expected),
            deep_day=self._deep_days,
        )

    def daily_stops(self) -> dict[str, FloatArray]:
        """Return `STOP_COLUMNS` as flattened arrays of turbines by days."""
        stopped = has_label(self._records["state"], "stopped")
        producing = (self._power > PRODUCING * self._rated.ravel()[self._cells]) & ~stopped
        producing &= self._without(POWER_FAULT)
        day = self._rows * len(self._days) + self._day[self._hour]
        return stop_lengths(day, stopped, producing, len(self._rated) * len(self._days))

    def daily_shortfalls(self) -> dict[str, FloatArray]:
        """Return `SHORTFALL_COLUMNS` as flattened arrays of turbines by days."""
        expected = self._values("expected_power_kw")
        low = self._unconstrained & (self._power < (1 - DEEP_SHORTFALL / 2) * expected)
        counted = self._shortfall & (self._power < expected)
        counted |= low & self._deep_days.ravel()[self._cells]
        cold = (self._values("temperature_c") <= _COLD_C) & self._without(TEMPERATURE_FAULT)
        sums = self._sums(counted, None, expected - self._power, expected, cold, self._standard_air)
        daily = (self._by_day(hourly).ravel() / INTERVALS_PER_HOUR for hourly in sums)
        return dict(zip(SHORTFALL_COLUMNS, daily, strict=True))

    @cached_property
    def _unconstrained(self) -> BoolArray:
        # A large loss makes outliers of its records, so they count too.
        running = has_label(self._records["state"], "normal", "outlier")
        running &= has_label(self._records["wind_source"], "nacelle", "mast")
        return running & self._without(Flag.NEAR_CAP | Flag.EXCLUDED)

    @cached_property
    def _running_means(self) -> list[FloatArray]:
        signals = self._values("expected_power_kw"), self._power, self._values("wind_used_ms")
        return self._means(self._unconstrained, _MIN_RECORDS, *signals)

    @cached_property
    def _deep_days(self) -> BoolArray:
        expected, power, _ = self._running_means
        load = expected / self._rated
        telling = (load > _DEEP_LOADS[0]) & (load < _DEEP_LOADS[1])
        margin = self._by_day(np.where(telling, power - (1 - DEEP_SHORTFALL) * expected, 0))
        return np.asarray((margin < 0) & (self._by_day(telling) >= _DEEP_HOURS))[:, self._day]

    def _deep_shortfall(self, far_below: BoolArray) -> BoolArray:
        deep = far_below & (self._sums(self._shortfall, None)[0] > 0)
        return np.asarray(deep | (self._by_day(deep) >= _DEEP_HOURS)[:, self._day])

    def _by_day(self, hourly: FloatArray | BoolArray) -> FloatArray:
        return np.asarray(hourly @ np.eye(len(self._days))[self._day])

    def _values(self, name: str) -> FloatArray:
        return np.asarray(self._records[name].to_numpy(), float)

    def _without(self, flags: Flag) -> BoolArray:
        return ~has_label(self._records["flags"], *(str(flag.name).lower() for flag in flags))

    def _sums(self, usable: BoolArray, *signals: FloatArray | BoolArray | None) -> list[FloatArray]:
        # Records that do not count go to a cell past the end, which is cheaper than a selection.
        size = len(self._rated) * len(self._starts)
        cells = np.where(usable, self._cells, size)
        sums = [np.bincount(cells, signal, size + 1)[:size].astype(float) for signal in signals]
        return [total.reshape(len(self._rated), -1) for total in sums]

    def _means(self, usable: BoolArray, min_count: int, *signals: FloatArray) -> list[FloatArray]:
        counts, *sums = self._sums(usable & np.isfinite(signals[0]), None, *signals)
        return [total / np.where(counts >= min_count, counts, np.nan) for total in sums]

    def _mean_of(self, name: str, faults: Flag) -> FloatArray:
        if self._records[name].null_count == len(self._records):
            return np.full((len(self._rated), len(self._starts)), np.nan)
        return self._means(self._without(faults), 1, self._values(name))[0]


def stop_lengths(
    day: IntArray, stopped: BoolArray, producing: BoolArray, days: int
) -> dict[str, FloatArray]:
    """Return `STOP_COLUMNS` for days 0 to `days` - 1, from records in time order within each day.

    Only output ends a stop. Calms and gaps neither end it nor lengthen it.
    """
    first, _ = run_bounds(day, np.cumsum(producing))
    run_day, hours = day[first], np.add.reduceat(stopped, first, dtype=float) / INTERVALS_PER_HOUR
    longest = np.zeros(days)
    np.maximum.at(longest, run_day[hours > 0], hours[hours > 0])
    lengths = (
        np.bincount(run_day, hours * ~producing[first], days),
        longest,
        np.bincount(run_day, hours * (np.diff(run_day, append=-1) != 0), days),
        np.bincount(day, producing, days) / INTERVALS_PER_HOUR,
    )
    return {name: values.astype(float) for name, values in zip(STOP_COLUMNS, lengths, strict=True)}
