"""A mast's sensors as series on the 10-minute grid, and redundant sensors combined by height."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.physics import wind_components, wind_direction
from windledger.quality.states.flags import Codes
from windledger.schemas.config.met import SIGNAL_NAMES
from windledger.schemas.limits import LEAST_TURBULENCE_WIND_MS
from windledger.stats import ratio, run_bounds
from windledger.timegrid import INTERVAL, INTERVAL_US, to_microseconds

SPEED, DIRECTION, TEMPERATURE, PRESSURE, HUMIDITY = SIGNAL_NAMES.values()

FLAGS = ("", "out_of_range", "stuck", "icing", "mismatch", "not_credible")
VALID, OUT_OF_RANGE, STUCK, ICING, MISMATCH, SUSPECT = range(len(FLAGS))

_BOOMS_AGREE = 0.05  # a judgement: a cup that is slower by a larger share is in the tower's shadow


@dataclass(frozen=True)
class MastSeries:
    """The mean and standard deviation of one sensor or height, in the unit that `signal` names."""

    name: str
    signal: str
    height_m: float
    value: FloatArray
    std: FloatArray
    flag: Codes
    """An index into `FLAGS` for each slot."""

    @property
    def valid(self) -> FloatArray:
        """The values that carry no flag, and NaN elsewhere."""
        return np.where(self.flag == VALID, self.value, np.nan)

    @property
    def turbulence(self) -> FloatArray:
        """The turbulence intensity of an anemometer's valid records."""
        return self.std / np.where(self.valid >= LEAST_TURBULENCE_WIND_MS, self.value, np.nan)


def mast_series(rows: pa.Table, start: datetime, end: datetime) -> dict[str, list[MastSeries]]:
    """Return the sensors of each mast that have a value in a period. Rows may carry a `flag`."""
    size = (end - start) // INTERVAL
    slot = (epoch_microseconds(rows["ts"]) - to_microseconds(start)) // INTERVAL_US
    wanted = (slot >= 0) & (slot < size) & rows["value"].is_valid().to_numpy()
    if not wanted.any():
        return {}
    rows, slot = rows.filter(wanted), slot[wanted]
    value, std, height = (rows[name].to_numpy() for name in ("value", "std", "height_m"))
    flag = np.zeros(len(rows), np.int8)
    if "flag" in rows.column_names:
        codes, texts = label_codes(rows["flag"])
        flag = np.array([FLAGS.index(text) for text in texts], np.int8)[codes]

    # Rows come in runs of one sensor. One that was moved to another height is another series.
    labels = [label_codes(rows[name]) for name in ("mast_id", "sensor", "signal")]
    found: dict[tuple[str, str, str, float], MastSeries] = {}
    for first, count in zip(*run_bounds(height, *(codes for codes, _ in labels)), strict=True):
        mast, name, signal = (texts[codes[first]] for codes, texts in labels)
        height_m, run = float(height[first]), slice(first, first + count)
        if (key := (mast, name, signal, round(height_m, 2))) not in found:
            means, stds = np.full((2, size), np.nan)
            found[key] = MastSeries(name, signal, height_m, means, stds, np.zeros(size, np.int8))
        series, at = found[key], slot[run]
        series.value[at], series.std[at], series.flag[at] = value[run], std[run], flag[run]
    masts: dict[str, list[MastSeries]] = {}
    for key in sorted(found):
        masts.setdefault(key[0], []).append(found[key])
    return masts


def mean_of(rows: FloatArray, chosen: BoolArray) -> FloatArray:
    """Return the mean of the chosen values in each column, or NaN where there are none."""
    chosen = chosen & ~np.isnan(rows)
    return ratio(np.where(chosen, rows, 0).sum(axis=0), chosen.sum(axis=0))


def by_height(sensors: Sequence[MastSeries]) -> list[MastSeries]:
    """Return one series for each signal and height, lowest first."""
    places = sorted({(sensor.height_m, sensor.signal) for sensor in sensors})
    return [_combine([s for s in sensors if (s.height_m, s.signal) == place]) for place in places]


def _combine(booms: Sequence[MastSeries]) -> MastSeries:
    """Average the valid sensors. Where none is, show the first that has a value, with its flag."""
    first = booms[0]
    if len(booms) == 1:
        return first
    values, stds = np.array([b.value for b in booms]), np.array([b.std for b in booms])
    valid = np.array([boom.valid for boom in booms])
    chosen = ~np.isnan(valid)
    if first.signal == SPEED:
        # A cup in the tower's shadow reads low and never high, so the faster one is the free one.
        chosen &= valid >= (1 - _BOOMS_AGREE) * np.fmax.reduce(valid)
    if first.signal == DIRECTION:
        east, north = wind_components(1.0, values)
        value = wind_direction(mean_of(east, chosen), mean_of(north, chosen))
    else:
        value = mean_of(values, chosen)
    shown = np.argmax(~np.isnan(values), axis=0), np.arange(values.shape[1])
    usable = chosen.any(axis=0)
    return MastSeries(
        "+".join(boom.name for boom in booms),
        first.signal,
        first.height_m,
        np.where(usable, value, values[shown]),
        np.where(usable, mean_of(stds, chosen), stds[shown]),
        np.where(usable, np.int8(VALID), np.array([boom.flag for boom in booms])[shown]),
    )
