"""How long each day's stops were, and which of them reach into the days before and after."""

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.timegrid import INTERVALS_PER_HOUR

COLUMNS = ("first_stop_hours", "longest_stop_hours", "last_stop_hours", "producing_hours")


def stop_lengths(
    day: IntArray, stopped: BoolArray, producing: BoolArray, days: int
) -> dict[str, FloatArray]:
    """Return `COLUMNS` for each day, from records in time order within each day.

    Only output ends a stop. Calms and gaps neither end it nor lengthen it.
    """
    begins = producing | (np.diff(day, prepend=-1) != 0)
    run = np.cumsum(begins) - 1
    run_day, after_output = day[begins], producing[begins]
    hours = np.bincount(run[stopped], minlength=len(run_day)) / INTERVALS_PER_HOUR
    longest = np.zeros(days)
    np.maximum.at(longest, run_day[hours > 0], hours[hours > 0])
    lengths = (
        np.bincount(run_day, hours * ~after_output, days),
        longest,
        np.bincount(run_day, hours * (np.diff(run_day, append=-1) != 0), days),
        np.bincount(day, producing, days) / INTERVALS_PER_HOUR,
    )
    return {name: values.astype(float) for name, values in zip(COLUMNS, lengths, strict=True)}
