"""Find an energy counter that is read as power: it rises for hours on end, whatever the wind does.

The thresholds are judgements.
"""

import numpy as np

from windledger.arrays import FloatArray
from windledger.quality.credibility.evidence import Review, previous, strongest_runs
from windledger.quality.credibility.relation import PowerRelation
from windledger.timegrid import INTERVALS_PER_HOUR as HOUR

_FALL = 12.0  # what a fall counts against so many rises; a daily reset must not hide a counter
_ON_THE_CURVE = 0.2  # what a rise counts if the wind explains it


def check_counters(review: Review, relation: PowerRelation) -> None:
    """Open and close the periods in which power only rises, whatever the wind does."""
    if not (grid := review.grids.get("power")):
        return
    steps = np.diff(grid.values[:, max(review.today.start - 1, 0) : review.today.stop])
    # Power itself falls about as often as it rises, unless the day holds only a part of both.
    rising = (steps > 0).cumsum(axis=1) - _FALL / 3 * (steps < 0).cumsum(axis=1)
    peak = (rising - np.minimum.accumulate(rising.clip(None, 0), axis=1)).max(axis=1)
    for channel in [grid.channels[row] for row in np.flatnonzero(peak >= 3 * HOUR)]:
        if not review.is_open(channel):
            slots = review.window(channel)
            scores = _counter_scores(review.usable(channel, slots))
            scores[(scores > 0) & ~relation.off_curve(channel, slots)] = _ON_THE_CURVE
            (start,), (stop,), (total,) = strongest_runs(
                scores[None], review.today.start - slots.start
            )
            if review.fails("counter_hours", hours := float(total / HOUR)):
                changed = slots.start + _start_of_count(review.values(channel)[slots], start)
                review.open(channel, "counter", changed, slots.start + stop, evidence=hours)
    for period in review.ongoing("counter"):
        slots = review.since(period)
        count = review.values(period.channel)[slots]
        back = -_counter_scores(count)
        back[np.abs(count - previous(count)) < 0.01 * np.abs(count)] = 0  # standstill consumption
        (start,), _, (total,) = strongest_runs(back[None], review.today.start - slots.start)
        if total >= 4 * _FALL:
            review.close(period, slots.start + start)


def _counter_scores(power: FloatArray) -> FloatArray:
    steps = np.nan_to_num(power - previous(power))
    # A net counter runs back a little while the turbine stands.
    slack = 0.03 * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    return np.select([steps > slack, steps < -slack], [1.0, -_FALL], 0.0)


def _start_of_count(power: FloatArray, first_rise: int) -> int:
    """Return where a counter's run begins: at a leap up to it, or at the value it rises from."""
    steps = np.nan_to_num(power - previous(power))
    early = steps[first_rise : first_rise + HOUR]
    if early.max() > 10 * np.median(steps[first_rise:][steps[first_rise:] > 0]):
        return first_rise + int(np.argmax(early))
    known = np.flatnonzero(~np.isnan(power[:first_rise]))
    level = power[known] == power[known[-1]]
    return int(known[len(known) - np.argmin(np.append(level[::-1], False))])
