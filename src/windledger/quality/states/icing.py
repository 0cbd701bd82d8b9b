"""Ice on the blades or the anemometer, after the percentile rules of IEA Wind Task 19.

Its temperatures and durations are in `IcingSettings`. The constants here are judgements that keep
other faults out of the icing loss.
"""

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import streak
from windledger.quality.states.envelope import (
    SURE_START,
    TYPICAL_ALLOWANCE,
    WINDS,
    EnvelopeComparison,
)
from windledger.schemas.config.monitoring import IcingSettings
from windledger.timegrid import INTERVAL_S, INTERVALS_PER_DAY, INTERVALS_PER_HOUR

_THAW_SLOTS = 6 * INTERVALS_PER_HOUR
_LEAST_POWER = 0.03  # of rated; under this the percentiles say nothing
_LEAST_GAP = 0.02  # at full power they close in on the median
_FLANK = 0.8  # of rated; up to here power tells the wind that the blades use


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
    """Mark the records of events under the 10th percentile, less any recent deficit.

    Unexplained running records start and end an event, so it lasts through a stop or a calm. A stop
    can start one only if the status rules out a fault. A running record that is curtailed as well
    counts if the ice takes more than the curtailment does.
    """
    records, band = seen.records, seen.band
    if not _possible(seen, settings):
        return records.days.nowhere()
    usable = running | (records.at_rest & records.logged_as("normal"))
    usable &= unexplained & own_wind & (band.centre > _LEAST_POWER)
    tenth = band.centre - np.maximum(band.under, _LEAST_GAP * band.centre)
    low = records.power < tenth - _shift(seen, 1)
    # Strong wind hides most of the ice, so there nothing less than full power ends an event.
    recovered = ~low & ((band.centre < _FLANK) | (records.power >= tenth))
    event = _events(usable & low, usable & recovered, seen, settings)
    mostly_ice = event & running & _mostly_ice(seen, event & usable & running)
    return (event & unexplained & ~np.isnan(records.power)) | mostly_ice


def logged_icing(seen: EnvelopeComparison) -> BoolArray:
    """Mark the records that status or events call iced, except in a calm."""
    calm = seen.records.at_rest & (seen.band.centre < SURE_START)
    return seen.records.logged_as("icing") & ~calm


def _mostly_ice(seen: EnvelopeComparison, iced: BoolArray) -> BoolArray:
    """Mark the records of which the ice of the last hour of `iced` ones explains half the loss.

    Iced blades act as if in less wind, so they lose a smaller share as the wind nears rated.
    """
    records, curve = seen.records, seen.envelope.centre
    power, wind_ms = records.power / records.power_factor, seen.wind_ms * records.wind_factor
    if not len(slots := np.flatnonzero(iced & (power > _LEAST_POWER) & (power < _FLANK))):
        return records.days.nowhere()
    rising = np.maximum.accumulate(curve) + WINDS * 1e-9
    used = np.interp(power[slots], rising, WINDS) / wind_ms[slots]
    hour = np.ones(INTERVALS_PER_HOUR)
    used = (np.convolve(used, hour) / np.convolve(np.ones(len(used)), hour))[: len(used)]
    latest = np.searchsorted(slots, records.days.slots) - 1
    recent = (latest >= 0) & (records.days.slots - slots[latest] <= INTERVALS_PER_DAY)
    free, with_ice = (np.interp(wind_ms * share, WINDS, curve) for share in (1, used[latest]))
    mostly: BoolArray = recent & (free - with_ice > (with_ice - power).clip(0))
    return mostly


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
