"""A mast's sensors on the 10-minute grid, and what the sensors of one height say together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windledger.arrays import BoolArray, FloatArray
from windledger.physics import wind_components, wind_direction
from windledger.schemas.config.met import SIGNAL_NAMES

SPEED, DIRECTION, TEMPERATURE, PRESSURE, HUMIDITY = SIGNAL_NAMES.values()

FLAGS = ("", "out_of_range", "stuck", "icing", "mismatch")
SOUND, OUT_OF_RANGE, STUCK, ICING, MISMATCH = range(len(FLAGS))
Codes = NDArray[np.int8]

_BOOMS_AGREE = 0.05
_MIN_TURBULENCE_WIND_MS = 2.0


@dataclass(frozen=True)
class Series:
    """One sensor, or one height, on a regular grid. Values are NaN where there are none."""

    name: str
    signal: str
    height_m: float
    value: FloatArray
    std: FloatArray
    flag: Codes
    """An index into `FLAGS` for each slot."""

    @property
    def sound(self) -> FloatArray:
        """The values that carry no flag."""
        return np.where(self.flag == SOUND, self.value, np.nan)

    @property
    def turbulence(self) -> FloatArray:
        """The turbulence intensity of a sound anemometer, where there is wind to speak of."""
        return self.std / np.where(self.sound >= _MIN_TURBULENCE_WIND_MS, self.value, np.nan)


def mean_of(rows: FloatArray, chosen: BoolArray) -> FloatArray:
    """Return the mean of the chosen values in each column, or NaN where there are none."""
    chosen = chosen & ~np.isnan(rows)
    count = chosen.sum(axis=0)
    mean: FloatArray = np.where(chosen, rows, 0).sum(axis=0) / np.where(count, count, np.nan)
    return mean


def levels(sensors: Sequence[Series]) -> list[Series]:
    """Return one series for each signal and height, lowest first."""
    places = sorted({(sensor.height_m, sensor.signal) for sensor in sensors})
    return [_combine([s for s in sensors if (s.height_m, s.signal) == place]) for place in places]


def height_rows(sensors: Sequence[Series]) -> Iterator[tuple[float, BoolArray, dict[str, Any]]]:
    """Yield each height, the slots at which it has a value, and its columns of `met_10min`."""
    for height_m, group in groupby(levels(sensors), key=lambda level: level.height_m):
        columns: dict[str, Any] = {}
        marks: dict[str, BoolArray] = {}
        for level in group:
            columns[level.signal] = level.value
            if level.signal == SPEED:
                columns |= {
                    "wind_speed_std_ms": level.std,
                    "turbulence_intensity": level.turbulence,
                }
            booms = [s.flag for s in sensors if (s.height_m, s.signal) == (height_m, level.signal)]
            for code in range(SOUND + 1, len(FLAGS)):
                name = f"{level.signal.rpartition('_')[0]}_{FLAGS[code]}"
                marks[name] = level.flag == code
                marks[f"other_{name}"] = (np.array(booms) == code).any(axis=0) & ~marks[name]
        held = ~np.isnan(np.array(list(columns.values()))).all(axis=0)
        yield height_m, held, columns | {"flags": _joined(marks)}


def _joined(marks: Mapping[str, BoolArray]) -> NDArray[np.str_]:
    bits = np.array(list(marks.values())).T @ (1 << np.arange(len(marks)))
    kinds, index = np.unique(bits, return_inverse=True)
    texts = [",".join(name for bit, name in enumerate(marks) if kind >> bit & 1) for kind in kinds]
    return np.array(texts)[index]


def _combine(booms: Sequence[Series]) -> Series:
    """Average the sound sensors. Where none is, show the first that has a value, with its flag."""
    first = booms[0]
    if len(booms) == 1:
        return first
    values, stds = np.array([b.value for b in booms]), np.array([b.std for b in booms])
    sound = np.array([boom.sound for boom in booms])
    chosen = ~np.isnan(sound)
    if first.signal == SPEED:
        # A cup in the tower's wake reads low and never high, so the faster one is the free one.
        chosen &= sound >= (1 - _BOOMS_AGREE) * np.fmax.reduce(sound)
    if first.signal == DIRECTION:
        east, north = wind_components(1.0, values)
        value = wind_direction(mean_of(east, chosen), mean_of(north, chosen))
    else:
        value = mean_of(values, chosen)
    shown = np.argmax(~np.isnan(values), axis=0), np.arange(values.shape[1])
    usable = chosen.any(axis=0)
    return Series(
        "+".join(boom.name for boom in booms),
        first.signal,
        first.height_m,
        np.where(usable, value, values[shown]),
        np.where(usable, mean_of(stds, chosen), stds[shown]),
        np.where(usable, np.int8(SOUND), np.array([boom.flag for boom in booms])[shown]),
    )
