"""Ice on the blades or the anemometer, after the percentile rules of IEA Wind Task 19.

Its temperatures and durations are in `IcingSettings`. The constants here are judgements that keep
other faults out of the icing loss.
"""

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import streak
from windledger.quality.states.envelope import SURE_START, TYPICAL_ALLOWANCE, EnvelopeComparison
from windledger.schemas.config.monitoring import IcingSettings
from windledger.timegrid import INTERVAL_S, INTERVALS_PER_HOUR

_THAW_SLOTS = 6 * INTERVALS_PER_HOUR
_LEAST_POWER = 0.03  # of rated; under this the percentiles say nothing
_LEAST_GAP = 0.02  # at full power they close in on the median


def iced_anemometer(seen: EnvelopeComparison, settings: IcingSettings) -> BoolArray:
    """Mark the events in which power is over the 90th percentile, raised by any recent surplus."""
    band, power = seen.band, seen.records.power
    if not _possible(seen, settings):
        return seen.records.days.nowhere()
    limit = band.centre + np.maximum(band.over, band.allowance + _LEAST_GAP) + _shift(seen, -1)
    high = (power > limit) & (power > _LEAST_POWER) & (band.centre < 0.9)
    return _events(high, ~high, seen, settings)


def iced_blades(
    seen: EnvelopeComparison,
    running: BoolArray,
    unexplained: BoolArray,
    own_wind: BoolArray,
    settings: IcingSettings,
) -> BoolArray:
    """Mark the unexplained records of events under the 10th percentile, less any recent deficit.

    Running records start and end an event, so it lasts through a stop or a calm. A stop can start
    one only if the status rules out a fault.
    """
    records, band = seen.records, seen.band
    if not _possible(seen, settings):
        return records.days.nowhere()
    usable = running | (records.at_rest & records.logged_as("normal"))
    usable &= unexplained & own_wind & (band.centre > _LEAST_POWER)
    limit = band.centre - np.maximum(band.under, _LEAST_GAP * band.centre) - _shift(seen, 1)
    low = records.power < limit
    event = _events(usable & low, usable & ~low, seen, settings)
    return event & unexplained & ~np.isnan(records.power)


def logged_icing(seen: EnvelopeComparison) -> BoolArray:
    """Mark the records that status or events call iced, except in a calm."""
    calm = seen.records.at_rest & (seen.band.centre < SURE_START)
    return seen.records.logged_as("icing") & ~calm


def _possible(seen: EnvelopeComparison, settings: IcingSettings) -> bool:
    freezing = seen.records.temperature_c <= settings.max_temperature_c
    return settings.enabled and bool(freezing.any())


def _shift(seen: EnvelopeComparison, sign: int) -> FloatArray:
    """Return the most power that a deficit (+1) or surplus (-1) of wind or power can stand for."""
    allowance = np.maximum(seen.band.allowance, TYPICAL_ALLOWANCE * seen.band.centre)
    return np.maximum(sign * seen.deficit, 0) * allowance


def _events(
    signs: BoolArray, recovery: BoolArray, seen: EnvelopeComparison, settings: IcingSettings
) -> BoolArray:
    days, length = seen.records.days, 60 * settings.minutes // INTERVAL_S
    freezing = seen.records.temperature_c <= settings.max_temperature_c
    if not (starts := days.lasting(signs & freezing, length)).any():
        return starts
    # Without a thaw, a fault that began in a frost would be ice all summer.
    return days.since(starts, days.lasting(recovery, length) | streak(~seen.cold, _THAW_SLOTS))
