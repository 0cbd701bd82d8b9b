"""Flag a mast's sensors: out of range, stuck, iced, or at odds with the others."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.mast.levels import (
    DIRECTION,
    HUMIDITY,
    ICING,
    MISMATCH,
    OUT_OF_RANGE,
    PRESSURE,
    SOUND,
    SPEED,
    STUCK,
    TEMPERATURE,
    Codes,
    Series,
)
from windledger.timegrid import INTERVALS_PER_HOUR as HOUR

LOOKBACK_DAYS = 4
_DAY = 24 * HOUR

_RANGE = {
    SPEED: (0, 75),
    DIRECTION: (0, 360),
    TEMPERATURE: (-60, 60),
    PRESSURE: (500, 1100),
    HUMIDITY: (0, 105),
}
_JUMP = {TEMPERATURE: 20.0, PRESSURE: 20.0}  # from the last three hours, beyond any front
# How long a sound sensor can repeat itself, even one that logs whole degrees or hectopascals.
_STEADY = {SPEED: _DAY, DIRECTION: _DAY, TEMPERATURE: _DAY, PRESSURE: 3 * _DAY, HUMIDITY: 2 * _DAY}
_SATURATED_PCT = 95.0
_TURNING_MS = 2.0  # a free cup turns and a free vane moves in this much wind
_STANDING_MS = 0.5  # a standing cup logs its calibration offset, which is below this
_STILL_VANE_DEG = 0.5
_FREEZING_C = 2.0  # leaves room for a thermometer far below the cups
_STEEP_SHEAR = 0.6
_HALF_HOUR = HOUR // 2


def flag_sensors(
    sensors: Sequence[Series], day_edges: Sequence[int], heated: Collection[str] = ()
) -> list[Series]:
    """Flag the slots between the first and the last edge, each day from that day and earlier ones.

    `day_edges` are the slots at which local days begin, and the last day's end.
    """
    checked = [replace(sensor, flag=_range_flags(sensor)) for sensor in sensors]
    flags = [sensor.flag.copy() for sensor in checked]
    for first, last in pairwise(day_edges):
        window = slice(max(first - LOOKBACK_DAYS * _DAY, 0), last)
        seen = [
            replace(s, value=s.sound[window], std=s.std[window], flag=s.flag[window].copy())
            for s in checked
        ]
        _flag_window(seen, heated)
        for flag, sensor in zip(flags, seen, strict=True):
            flag[first:last] = sensor.flag[first - window.start :]
    return [replace(sensor, flag=flag) for sensor, flag in zip(sensors, flags, strict=True)]


def _range_flags(sensor: Series) -> Codes:
    low, high = _RANGE[sensor.signal]
    wrong = (sensor.value < low) | (sensor.value > high) | (sensor.std < 0)
    if sensor.signal in _JUMP:
        padded = np.concatenate([np.full(3 * HOUR, np.nan), np.where(wrong, np.nan, sensor.value)])
        recent = _median(sliding_window_view(padded, 3 * HOUR)[:-1].T)
        wrong |= np.abs(sensor.value - recent) > _JUMP[sensor.signal]
    return np.where(wrong, np.int8(OUT_OF_RANGE), np.int8(SOUND))


def _flag_window(sensors: Sequence[Series], heated: Collection[str]) -> None:
    """Flag in place. Values that are out of range have been blanked."""
    for sensor in sensors:
        steady = _lasting(_repeats(sensor), sensor, _STEADY[sensor.signal])
        foggy = (sensor.value >= _SATURATED_PCT) & (sensor.signal == HUMIDITY)
        _raise(sensor, STUCK, steady & ~foggy)
    moving = [sensor for sensor in sensors if sensor.signal in (SPEED, DIRECTION)]
    cups = [sensor for sensor in moving if sensor.signal == SPEED]
    slots = len(sensors[0].value)
    wind = _highest([cup.sound for cup in cups], slots)
    warmth = -_highest([-s.sound for s in sensors if s.signal == TEMPERATURE], slots)
    cold = _held(warmth, 3 * HOUR) <= _FREEZING_C

    iced_mast = np.zeros(slots, bool)
    faults = [_faults(sensor, cups, wind, cold) for sensor in moving]
    for sensor, (stuck, slow, fast) in zip(moving, faults, strict=True):
        ailing = stuck | slow | (sensor.flag == STUCK)
        run, age = _runs(ailing, sensor)
        # Ice forms only in the cold. What failed in the warmth, or days ago, is broken.
        thawed = np.bincount(run, ailing & ~cold & (age <= HOUR))[run] > 0
        iced = ailing & cold & ~thawed & (age <= (LOOKBACK_DAYS - 1) * _DAY)
        sensor.flag[iced & (sensor.flag == STUCK)] = SOUND
        for code, where in ((ICING, iced), (STUCK, stuck), (MISMATCH, slow | fast)):
            _raise(sensor, code, where)
        iced_mast |= iced & (age <= _DAY)
    # Ice on one sensor is on its neighbours too, slowing them before and after anything stops.
    suspect = _widened(iced_mast, HOUR) & cold
    for sensor in moving:
        if sensor.name not in heated:
            _raise(sensor, ICING, suspect)


def _faults(
    sensor: Series, cups: Sequence[Series], wind: FloatArray, cold: BoolArray
) -> tuple[BoolArray, BoolArray, BoolArray]:
    """Mark where a cup or vane is stuck, and where a cup is too slow or too fast."""
    never = np.zeros(len(wind), bool)
    repeats, windy = _repeats(sensor), wind >= _TURNING_MS
    # Without a standard deviation, coarse rounding alone can repeat a mean for an hour or two.
    patience = 3 * HOUR if np.isnan(sensor.std).all() else HOUR
    stuck = _lasting(repeats, sensor, patience, windy)
    if sensor.signal == DIRECTION:
        still = (sensor.std < _STILL_VANE_DEG) & cold
        return stuck | _lasting(still, sensor, HOUR, windy), never, never

    # Ice can stop every cup at once, which leaves no wind to compare with.
    standing = (sensor.value < _STANDING_MS) & (repeats | (sensor.std == 0)) & cold
    stuck |= _lasting(standing, sensor, 2 * HOUR)
    others = [(cup.sound, sensor.height_m / cup.height_m) for cup in cups if cup is not sensor]
    if not others:
        return stuck, never, never
    least = _median(np.array([speed * min(ratio, 1) ** _STEEP_SHEAR for speed, ratio in others]))
    slow = (sensor.value < least / 2) & (least >= _TURNING_MS)
    most = np.array([speed * max(ratio, 1) ** _STEEP_SHEAR for speed, ratio in others])
    outvoted = (most >= _TURNING_MS).sum(axis=0) >= 2
    fast = outvoted & (sensor.value > 1.5 * np.fmax.reduce(most))
    return stuck, _lasting(slow, sensor, _HALF_HOUR), _lasting(fast, sensor, _HALF_HOUR)


def _repeats(sensor: Series) -> BoolArray:
    """Mark the records whose mean and deviation equal those of the record before."""
    held = np.flatnonzero(~np.isnan(sensor.value))
    same = (np.diff(sensor.value[held]) == 0) & ~(np.abs(np.diff(sensor.std[held])) > 0)
    repeats = np.zeros(len(sensor.value), bool)
    repeats[held[1:][same]] = True
    return repeats


def _runs(marked: BoolArray, sensor: Series) -> tuple[IntArray, IntArray]:
    """Number the runs of marked records, and count each one's records so far. Gaps end no run."""
    breaks = ~marked & ~np.isnan(sensor.value)
    count = np.cumsum(marked)
    return np.cumsum(breaks), count - np.maximum.accumulate(np.where(breaks, count, 0))


def _lasting(
    marked: BoolArray, sensor: Series, records: int, proof: BoolArray | None = None
) -> BoolArray:
    """Keep the runs of at least so many marked records, half of that many with `proof`."""
    if not marked.any():
        return marked
    run, _ = _runs(marked, sensor)
    kept = np.bincount(run, marked) >= records
    if proof is not None:
        kept &= np.bincount(run, marked & proof) >= records / 2
    lasting: BoolArray = marked & kept[run]
    return lasting


def _raise(sensor: Series, code: int, where: BoolArray) -> None:
    sensor.flag[where & (sensor.flag == SOUND) & ~np.isnan(sensor.value)] = code


def _widened(marked: BoolArray, slots: int) -> BoolArray:
    return np.convolve(marked, np.ones(2 * slots + 1))[slots:-slots] > 0


def _held(values: FloatArray, slots: int) -> FloatArray:
    """Fill each gap's first slots with the value before it."""
    position = np.arange(len(values))
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, position))
    return np.where(position - last <= slots, values[last], np.nan)


def _highest(rows: Sequence[FloatArray], slots: int) -> FloatArray:
    highest: FloatArray = np.fmax.reduce([np.full(slots, np.nan), *rows])
    return highest


def _median(rows: FloatArray) -> FloatArray:
    """Return each column's median, ignoring NaN. NumPy's own is slow and warns of empty ones."""
    ordered, count = np.sort(rows, axis=0), (~np.isnan(rows)).sum(axis=0)
    columns = np.arange(rows.shape[1])
    median: FloatArray = (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
    return median
