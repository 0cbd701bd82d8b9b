"""Power readings that have frozen while the wind reading moves on.

A frozen reading looks like a perfect cap. But it holds a value that the turbine made freely, and
holds it also when the wind drops. The thresholds are judgements.
"""

import numpy as np

from windledger.arrays import BoolArray, FloatArray
from windledger.quality.days import repeats, streak
from windledger.quality.states.envelope import MEMORY_DAYS, EnvelopeComparison
from windledger.quality.substitutes import substitute_wind
from windledger.stats import last_marked
from windledger.timegrid import INTERVALS_PER_DAY

_REPEATS = 5  # an hour of equal power
_ON_CURVE = 1.5  # standard deviations
_ROUND_KW, _ROUND_SHARE = 10.0, 0.005  # the steps in which people set limits


def frozen_power(own: EnvelopeComparison) -> BoolArray:
    """Mark constant power that the wind could not give, or that nothing shows to be a limit."""
    same = repeats(own.records.power) & own.records.producing
    if not streak(same, _REPEATS).any():
        return own.records.days.nowhere()
    long = own.records.days.lasting(same, _REPEATS)
    return long & (_impossible(own, same) | _held_by_chance(own, same))


def _impossible(own: EnvelopeComparison, same: BoolArray) -> BoolArray:
    """Mark the runs of equal power with several records that are too high for their wind."""
    records, envelope, power, days = own.records, own.envelope, own.records.power, own.records.days

    def too_high(wind_ms: FloatArray) -> BoolArray:
        band = own.band if wind_ms is own.wind_ms else envelope.at(records, wind_ms)
        at_rated = (power > 0.95 * min(envelope.top, 1.0)) & (band.centre > 0.6)
        iced = own.cold & (band.centre > 0.02)  # in a frost all anemometers may read low
        most = band.centre + band.allowance * (0.5 - own.deficit) + 3 * band.sigma
        return same & ~at_rated & ~iced & (power > most)

    if not len(slots := np.flatnonzero(too_high(own.wind_ms))):
        return days.nowhere()
    # An anemometer that reads low looks the same, so take the substitute wind if that is higher.
    other, _ = substitute_wind(envelope.substitutes, records.other_winds, slots)
    wind = np.full(days.size, np.nan)
    wind[slots] = np.fmax(own.wind_ms[slots], other)
    return days.run_length(same, too_high(wind)) >= 3 + days.run_length(same) // 20


def _held_by_chance(own: EnvelopeComparison, same: BoolArray) -> BoolArray:
    """Mark the runs of equal power that have no sign of a limit.

    A limit is a round number, is set or logged, cuts in below the curve, or is reached again after
    a lull. A turbine that has lately held a limit exactly is believed without these.
    """
    records, power, days = own.records, own.records.power, own.records.days
    held = same & own.below_full_power
    origin = last_marked(~same)
    limit = (own.shortfall > _ON_CURVE)[origin] | records.logged_as("curtailed")
    for steps in (power * records.spec.rated_power_kw / _ROUND_KW, power / _ROUND_SHARE):
        limit |= np.abs(steps - steps.round()) < 1e-4
    if records.setpoint is not None:
        limit |= np.abs(power - records.setpoint) < 0.01
    for first in np.unique(origin[held & ~limit]):
        around = slice(max(first - INTERVALS_PER_DAY, 0), days.end_of[first])
        if ((power[around] == power[first]) & (origin[around] != first)).any():
            limit[first : first + np.count_nonzero(origin[first:] == first)] = True
    latest = last_marked(held & limit & days.lasting(same, 2))[days.end_of - 1]
    lately = (latest >= 0) & (days.slots - latest < (MEMORY_DAYS - 1) * INTERVALS_PER_DAY)
    return held & ~limit & ~lately
