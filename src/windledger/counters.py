"""The energy between two readings of a cumulative counter, through rollovers and resets.

The rule looks at the two readings alone. It therefore gives the same result inside a file as in
the lake, where the readings may come from two files.
"""

import numpy as np

from windledger.arrays import FloatArray
from windledger.schemas.limits import POSSIBLE_POWER

# Where registers start again, in kWh: binary and decimal ones that count Wh, kWh or MWh. Smaller
# ones are left out, as a daily total passes those values just before it is reset.
_SIZES = [2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(5, 13))]
_ROLLOVERS_KWH = np.unique([size * unit for size in _SIZES for unit in (1e-3, 1.0, 1e3)])
_ROLLOVERS_KWH = np.append(_ROLLOVERS_KWH[_ROLLOVERS_KWH >= 2**16], np.inf)


def energy_between(
    first_kwh: FloatArray, second_kwh: FloatArray, rated_kwh: FloatArray, as_read: bool = False
) -> FloatArray:
    """Return the kWh between pairs of readings, or NaN after a reset or an impossible jump.

    `rated_kwh` is what rated power gives in the time between them. A slight fall is consumption.
    Unless they are `as_read`, a first reading may be interpolated to beyond its register's size.
    """
    lowest, highest = (share * rated_kwh for share in POSSIBLE_POWER)
    has_restarted = (first_kwh > 0) & (second_kwh < first_kwh / 2)
    above = np.searchsorted(_ROLLOVERS_KWH, first_kwh - (0 if as_read else highest))
    rollover = _ROLLOVERS_KWH[np.minimum(above, len(_ROLLOVERS_KWH) - 1)]
    energy = second_kwh - first_kwh + np.where(has_restarted, rollover, 0.0)
    return np.where((energy >= lowest) & (energy <= highest), energy, np.nan)
