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
_HABIT = 5  # such hours in the reference period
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


def holds_limits_exactly(own: EnvelopeComparison) -> bool:
    """Tell whether the turbine's long runs of equal power are several, and mostly plain limits."""
    same = repeats(own.records.power) & own.records.producing
    runs = streak(same, _REPEATS) & ~streak(same, _REPEATS + 1) & own.below_full_power
    count = np.count_nonzero(runs)
    return bool(count >= _HABIT and np.count_nonzero(runs & _limits(own, same)) > count / 2)


def _held_by_chance(own: EnvelopeComparison, same: BoolArray) -> BoolArray:
    """Mark the runs with no sign of a limit, unless the turbine is known to hold limits exactly."""
    days, held = own.records.days, same & own.below_full_power
    if own.envelope.exact_limits:
        return days.nowhere()
    limit = _limits(own, same)
    latest = last_marked(held & limit & days.lasting(same, 2))[days.end_of - 1]
    lately = (latest >= 0) & (days.slots - latest < (MEMORY_DAYS - 1) * INTERVALS_PER_DAY)
    return held & ~limit & ~lately


def _limits(own: EnvelopeComparison, same: BoolArray) -> BoolArray:
    """Mark the runs of equal power that show a sign of a limit.

    A limit is a round number, is set or logged, cuts in below the curve, is reached again after
    a lull, or is held just while the wind allows.
    """
    records, power, days = own.records, own.records.power, own.records.days
    held = same & own.below_full_power
    origin = last_marked(~same)
    limit: BoolArray = (own.shortfall > _ON_CURVE)[origin] | records.logged_as("curtailed")
    for steps in (power * records.spec.rated_power_kw / _ROUND_KW, power / _ROUND_SHARE):
        limit |= np.abs(steps - steps.round()) < 1e-4
    if records.setpoint is not None:
        limit |= np.abs(power - records.setpoint) < 0.01
    for first in np.unique(origin[held & ~limit]):
        level, end = power[first], np.searchsorted(origin, first, "right")
        around = np.r_[max(first - INTERVALS_PER_DAY, 0) : first, end : days.end_of[first]]
        crossed = end < days.end_of[first] and max(power[first - 1], power[end]) < level
        if (power[around] == level).any() or (crossed and own.shortfall[first:end].min() > -2):
            limit[first:end] = True
    return limit
