"""Ice on the blades or the anemometer, by the rules of IEA Wind Task 19."""

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import streak
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import Band
from windledger.quality.states.level import TYPICAL_ALLOWANCE
from windledger.schemas.config.monitoring import IcingSettings

_THAW_SLOTS = 36
_LEAST_POWER = 0.03  # under this the percentiles say nothing
_LEAST_GAP = 0.02  # on the plateau they close in on the median


def iced_blades(
    records: TurbineRecords,
    band: Band,
    level: FloatArray,
    judged: BoolArray,
    settings: IcingSettings,
) -> BoolArray:
    """Mark the events in which power is under the 10th percentile, lowered to the turbine's level.

    Only `judged` records start or end an event, so it lasts through a stop or a calm.
    """
    if not _possible(records, settings):
        return records.days.nowhere()
    limit = band.centre - np.maximum(band.under, _LEAST_GAP * band.centre) - _shift(band, level)
    judged = judged & (band.centre > _LEAST_POWER)
    low = records.power < limit
    return _events(judged & low, judged & ~low, records, settings)


def iced_anemometer(
    records: TurbineRecords, band: Band, level: FloatArray, settings: IcingSettings
) -> BoolArray:
    """Mark the events in which power is over the 90th percentile, raised to the turbine's level."""
    if not _possible(records, settings):
        return records.days.nowhere()
    limit = band.centre + np.maximum(band.over, band.allowance + _LEAST_GAP) + _shift(band, -level)
    high = (records.power > limit) & (records.power > _LEAST_POWER) & (band.centre < 0.9)
    return _events(high, ~high, records, settings)


def _possible(records: TurbineRecords, settings: IcingSettings) -> bool:
    return settings.enabled and bool((records.temperature_c <= settings.max_temperature_c).any())


def _shift(band: Band, level: FloatArray) -> FloatArray:
    """Return the most that a positive level can mean, whether it is of wind or of power."""
    return np.maximum(level, 0) * np.maximum(band.allowance, TYPICAL_ALLOWANCE * band.centre)


def _events(
    signs: BoolArray, recovery: BoolArray, records: TurbineRecords, settings: IcingSettings
) -> BoolArray:
    days = records.days
    length = settings.minutes // 10
    starts = days.lasting(signs & (records.temperature_c <= settings.max_temperature_c), length)
    if not starts.any():
        return starts
    # Without this end, a fault that began in a frost would be ice all summer.
    thawed = streak(~(records.temperature_c <= settings.reference_temperature_c), _THAW_SLOTS)
    return days.since(starts, days.lasting(recovery, length) | thawed)
