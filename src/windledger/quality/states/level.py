"""How far from its envelope a turbine has lately been running.

A turbine that is low at every wind speed has a performance loss. The rules for caps, ice and
outliers judge it against its lowered curve, so that they do not explain that loss away.
"""

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.quality.days import Days, steps
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import Band

MEMORY_DAYS = 7
"""How many earlier days a record's state can depend on."""
TYPICAL_ALLOWANCE = 0.15
"""What one allowance comes to at partial load, as a share of the power."""

_RECENT_RECORDS = 216
_LEAST_RECORDS = 36
_DRAWS = 36
_FARTHEST = 3.5


def daily_level(records: TurbineRecords, band: Band, ice_free_above_c: float) -> FloatArray:
    """Return each day's usual shortfall at partial load, in allowances. A surplus is negative."""
    power, days = records.power, records.days
    usable = (band.centre > 0.1) & (band.centre < 0.85) & records.producing & records.unexplained
    usable &= steps(power) > 0.002
    cold = records.temperature_c <= ice_free_above_c
    level = _estimate(records, band, usable & ~cold, days.ends, _RECENT_RECORDS)
    unknown = np.isnan(level)
    if unknown.any() and cold.any():
        # Without warm records, ice and a fault differ only in how long they last.
        lasting = _estimate(records, band, usable, days.starts, days.size)
        level[unknown] = lasting[unknown].clip(-1, 1)
    return np.nan_to_num(level)


def _estimate(
    records: TurbineRecords, band: Band, usable: BoolArray, ends: IntArray, most: int
) -> FloatArray:
    slots = np.flatnonzero(usable)
    if len(slots) < _LEAST_RECORDS:
        return np.full(len(ends), np.nan)
    last = np.searchsorted(slots, ends)
    first = np.maximum(np.searchsorted(slots, _memory_starts(records.days)), last - most)
    spaced = first[:, None] + (last - first)[:, None] * np.arange(_DRAWS) // _DRAWS
    drawn = slots[np.minimum(spaced, len(slots) - 1)]
    allowance = band.allowance[drawn]
    shortfall = np.sort((band.centre[drawn] - records.power[drawn]) / allowance, axis=1)
    scatter = (band.sigma[drawn] / allowance).mean(axis=1)
    best, middle, worst = shortfall[:, [_DRAWS // 4, _DRAWS // 2, 3 * _DRAWS // 4]].T
    # Curtailment spoils the worse half first, so the better quarter bounds the level.
    level = np.minimum(middle, best + 0.8 * scatter)
    # Beyond one allowance, only a turbine that has long kept to a curve of its own has a level.
    faithful = (worst - best < 2 * scatter + 0.3 * np.abs(middle)) & (
        last - first >= _RECENT_RECORDS
    )
    reach = np.where(faithful, _FARTHEST, 1.0)
    return np.where(last - first >= _LEAST_RECORDS, level.clip(-reach, reach), np.nan)


def _memory_starts(days: Days) -> IntArray:
    return days.starts[np.maximum(np.arange(len(days.starts)) - MEMORY_DAYS, 0)]
