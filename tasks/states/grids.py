"""SCADA measurements of whole local days, laid out as (turbine, 10-minute slot) grids."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days
from windledger.quality.status import status_meaning
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.context import Context
from windledger.timegrid import (
    INTERVAL,
    INTERVAL_US,
    day_start,
    month_bounds,
    months_between,
    to_microseconds,
)

_SIGNALS = (
    "power_kw",
    "wind_speed_ms",
    "temperature_c",
    "wind_speed_std_ms",
    "wind_direction_deg",
    "pressure_hpa",
    "humidity_pct",
    "pitch_deg",
    "power_setpoint_kw",
    "status",
)
LENT_SIGNALS = _SIGNALS[:3]
"""All that is needed of a turbine that only lends its wind and temperature."""


@dataclass(frozen=True)
class Window:
    """Local days from `first` to `last`, both included."""

    first: date
    last: date
    timezone: str

    @cached_property
    def dates(self) -> list[date]:
        """Each of its days."""
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]

    @property
    def start(self) -> datetime:
        """Its first slot's stamp."""
        return self._midnight(self.first)

    @property
    def end(self) -> datetime:
        """The stamp after its last slot's."""
        return self._midnight(self.last + timedelta(1))

    @cached_property
    def days(self) -> Days:
        """Its days on the grid."""
        return Days(np.diff([*map(self.slot_of, self.dates), (self.end - self.start) // INTERVAL]))

    def slot_of(self, day: date) -> int:
        """Return the first slot of a day, or the nearer end for a day outside the window."""
        within = min(max(day, self.first), self.last + timedelta(1))
        return (self._midnight(within) - self.start) // INTERVAL

    def _midnight(self, day: date) -> datetime:
        # In a zone such as Nepal's, midnight falls inside an interval.
        instant = day_start(day, self.timezone)
        return instant + timedelta(minutes=-instant.minute % 10)


@dataclass(frozen=True)
class Measured:
    """One turbine's measurements on the grid. A signal with no value at all is left out."""

    received: BoolArray
    signals: dict[str, FloatArray]
    status: dict[str, BoolArray]
    """Where the status means stopped, curtailed, icing or, if the config says so, normal."""


def read_grids(
    context: Context, window: Window, turbines: Sequence[str], signals: Sequence[str] = _SIGNALS
) -> dict[str, Measured]:
    """Return the measurements of some turbines."""
    if not turbines:
        return {}
    some = turbines if len(turbines) < len(context.turbines) else None
    shape = len(turbines), window.days.size
    received = np.zeros(shape, bool)
    grids: dict[str, FloatArray] = defaultdict(lambda: np.full(shape, np.nan))
    status: dict[str, BoolArray] = defaultdict(lambda: np.zeros(shape, bool))
    # Reading one partition at a time spares a sort, and all but one month's memory.
    for month in months_between(window.start.date(), window.end.date()):
        first, after = month_bounds(month, "UTC")
        period = max(first, window.start), min(after, window.end)
        data = context.measurements.read(SCADA, *period, signals, some)
        data, cells = _placed(data, turbines, window)
        received.ravel()[cells] = True
        for name in signals:
            if data[name].null_count == len(data):
                continue
            if name == "status":
                for meaning, marks in _meanings(context, data[name]).items():
                    status[meaning].ravel()[cells] = marks
            else:
                grids[name].ravel()[cells] = data[name].to_numpy()
    return {
        turbine: Measured(
            received[row],
            {name: grid[row] for name, grid in grids.items() if not np.isnan(grid[row]).all()},
            {meaning: grid[row] for meaning, grid in status.items()},
        )
        for row, turbine in enumerate(turbines)
    }


def _placed(data: pa.Table, turbines: Sequence[str], window: Window) -> tuple[pa.Table, IntArray]:
    """Return the rows of the given turbines, and their places in the flattened grid."""
    owners = data["turbine_id"].combine_chunks()
    row_of = {name: row for row, name in enumerate(turbines)}
    rows = np.array([row_of.get(name, -1) for name in owners.dictionary.to_pylist()], np.int64)
    slots = (data["ts"].cast(pa.int64()).to_numpy() - to_microseconds(window.start)) // INTERVAL_US
    cells = (rows * window.days.size).take(owners.indices.to_numpy()) + slots
    wanted = cells >= 0
    return (data, cells) if wanted.all() else (data.filter(wanted), cells[wanted])


def _meanings(context: Context, status: pa.ChunkedArray) -> dict[str, BoolArray]:
    coded, settings = status.combine_chunks(), context.plant.monitoring.status
    meant = [status_meaning(value, settings) for value in coded.dictionary.to_pylist()]
    codes = coded.indices.fill_null(-1).to_numpy()
    by_code = np.array([*meant, ""])
    wanted = set(meant) if settings.normal or settings.stopped else set(meant) - {"normal"}
    return {meaning: (by_code == meaning)[codes] for meaning in sorted(wanted)}
