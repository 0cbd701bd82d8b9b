"""Convert measurements to standard units, and notice a unit that cannot be right."""

import math
import re

import numpy as np

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.physics import ZERO_CELSIUS
from windledger.schemas.config.units import Quantity, unit_named, units_of

ENERGY_KWH = {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6}
SHARE_OF_RATED = {"fraction": 1.0, "percent": 0.01}

# To the standard unit, from the definitions of the units.
_FACTORS: dict[Quantity, dict[str, float]] = {
    "power": {"W": 1e-3, "MW": 1e3},
    "speed": {"km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704},
    "temperature": {"K": 1.0, "degF": 5 / 9},
    "pressure": {"Pa": 0.01, "kPa": 10.0, "bar": 1e3, "inHg": 33.86389, "mmHg": 1.333224},
    "humidity": {"fraction": 100.0},
    "angle": {"rad": 180 / math.pi},
    "rotation": {"rad/s": 30 / math.pi},
}
_ZEROS = {"K": ZERO_CELSIUS, "degF": 32.0}
# A judgement of what a file's median can be, and the units worth proposing. These are not the
# limits of one record in `schemas.limits`: with those, a median of 58 °F would pass for °C.
_PLAUSIBLE_MEDIANS: dict[Quantity, tuple[float, float, tuple[str, ...]]] = {
    "temperature": (-70.0, 55.0, ("degC", "K", "degF")),
    "pressure": (480.0, 1100.0, ("hPa", "Pa", "kPa", "inHg", "bar")),
}


def to_standard(values: FloatArray, quantity: Quantity, unit: str) -> FloatArray:
    """Return values in kW, m/s, °C, hPa, percent, degrees or rpm."""
    if unit == units_of(quantity)[0]:
        return values
    if unit not in _FACTORS[quantity]:
        raise UnreadableFile(f"{quantity} in {unit} cannot be used here. Give it in kW, W or MW.")
    return (values - _ZEROS.get(unit, 0.0)) * _FACTORS[quantity][unit]


def to_kilowatts(
    values: FloatArray, unit: str, rated_kw: FloatArray | float, hours: FloatArray | float
) -> FloatArray:
    """Return mean kW from a power, an energy over `hours`, or a share of the rating."""
    if unit in ENERGY_KWH:
        return values * ENERGY_KWH[unit] / hours
    if unit in SHARE_OF_RATED:
        return values * SHARE_OF_RATED[unit] * rated_kw
    return to_standard(values, "power", unit)


def energy_unit_of(column: str, stated: str | None) -> str | None:
    """Return the unit of energy or power that a header states, or has anywhere in its name."""
    within = re.search(r"(?i:[kMG]Wh)|(?<![A-Za-z])(?i:Wh|[kM]W|[MG]J)(?![A-Za-z])", column)
    return unit_named(stated or "", "energy") or (within and unit_named(within[0], "energy"))


def likely_unit(values: FloatArray, quantity: Quantity, unit: str) -> str:
    """Return another unit if the values are impossible in this one and possible in that.

    Values that fit no unit are a dead sensor's, which is no reason to refuse a file.
    """
    if quantity not in _PLAUSIBLE_MEDIANS or (median := _median(values)) is None:
        return unit
    low, high, others = _PLAUSIBLE_MEDIANS[quantity]
    fits = (u for u in (unit, *others) if low <= to_standard(median, quantity, u)[0] <= high)
    return next(fits, unit)


def check_unit(values: FloatArray, quantity: Quantity, unit: str, column: str) -> None:
    """Refuse a pressure or temperature that is impossible in its unit, and name the likely one."""
    likely = likely_unit(values, quantity, unit)
    if likely != unit and (median := _median(values)) is not None:
        raise UnreadableFile(
            f"column '{column}' is typically {median[0]:g}, an impossible {quantity} in {unit}. "
            f"It looks like {likely}: set `units: {{{quantity}: {likely}}}`. "
            "If earlier files were right, put that under `changes`, with its `start`. "
            "If that value marks a dead sensor, list it under `missing`."
        )


def _median(values: FloatArray) -> FloatArray | None:
    """Return a sample's upper median, of shape (1,). Zeros, as of dead sensors, are left out."""
    sample = values[:: len(values) // 5000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    return np.sort(sample)[[len(sample) // 2]] if len(sample) else None
