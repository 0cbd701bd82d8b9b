"""Storm control: the ramp by which some turbines shed power in high wind instead of stopping.

A ramp is read from a manufacturer curve, or found in records by robust segmented regression of
power on wind. The constants are judgements.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from windledger.arrays import FloatArray

EARLIEST_RAMP_MS = 15.0
"""No design sheds power in less wind."""

_SHED = 0.04  # the least share of full power that a ramp takes; a plateau may sag by less
_CLIFF = 0.45  # share of full power for each m/s, beyond which a fall is the cut-out itself
_SLOPES = np.geomspace(0.012, 0.4, 24)  # likewise: the ramps that are tried
_LOWEST_SHARE = 0.1  # down to which a ramp is continued past its records
_FEWEST_RECORDS = 9
_MOST_RECORDS = 300  # for speed
_OFF_RAMP = 0.15  # a residual that counts no more for being larger: a stop or a cap


@dataclass(frozen=True)
class StormRamp:
    """Points of wind speed in m/s and of the share of full power, which falls from 1."""

    wind_ms: list[float]
    share: list[float]

    @property
    def start_ms(self) -> float:
        """The wind above which power falls."""
        return self.wind_ms[0]

    def at(self, wind_ms: FloatArray) -> FloatArray:
        """Return the share of full power at each wind. Past its last point it stays level."""
        return np.interp(wind_ms, self.wind_ms, self.share)

    @classmethod
    def of_curve(cls, wind_ms: FloatArray, power: FloatArray) -> Self | None:
        """Return the ramp in a curve's points, without its drop at cut-out, if it has one."""
        share = power / np.maximum.accumulate(power).clip(1e-9)
        cliff = np.append(False, -np.diff(share) > _CLIFF * np.diff(wind_ms)) | (share <= 0)
        running = ~np.maximum.accumulate(cliff & (wind_ms > EARLIEST_RAMP_MS))
        wind_ms, share = wind_ms[running], share[running]
        if share[-1] > 1 - _SHED or wind_ms[-1] <= EARLIEST_RAMP_MS:
            return None
        start = np.flatnonzero(share >= 0.995)[-1]
        return cls(wind_ms[start:].tolist(), [1.0, *share[start + 1 :].tolist()])

    @classmethod
    def of_records(cls, wind_ms: FloatArray, power: FloatArray) -> Self | None:
        """Return the ramp that a running turbine's records show, if any. Power is in any unit.

        A cap during a storm lowers power too, but to one level, so a ramp must fit the records
        on it much better than any level does.
        """
        high = np.flatnonzero(wind_ms > EARLIEST_RAMP_MS - 2)
        if np.count_nonzero(wind_ms[high] > EARLIEST_RAMP_MS + 1) < _FEWEST_RECORDS:
            return None
        high = high[np.argsort(wind_ms[high])]
        full = np.quantile(power[high[: max(len(high) // 2, _FEWEST_RECORDS)]], 0.6)
        high = high[wind_ms[high] > EARLIEST_RAMP_MS]
        # Thin evenly over wind speed, since the rare strongest winds say most.
        wanted = np.linspace(wind_ms[high[0]], wind_ms[high[-1]], _MOST_RECORDS)
        high = high[np.unique(np.searchsorted(wind_ms[high], wanted).clip(max=len(high) - 1))]
        wind, share = wind_ms[high], power[high] / max(full, 1e-9)
        if np.count_nonzero(share < 1 - _SHED) < _FEWEST_RECORDS:
            return None

        starts = np.arange(EARLIEST_RAMP_MS, wind[-1], 0.25)
        beyond = np.maximum(wind - starts[:, None], 0)
        lines = np.maximum(1 - _SLOPES[:, None, None] * beyond, _LOWEST_SHARE)
        misfit = np.minimum(np.abs(share - lines), _OFF_RAMP).sum(axis=2)
        steepness, place = np.unravel_index(misfit.argmin(), misfit.shape)
        line, slope, start = lines[steepness, place], _SLOPES[steepness], float(starts[place])
        if np.count_nonzero(on := line < 1 - _SHED / 2) < _FEWEST_RECORDS:
            return None
        level_misfit = np.minimum(np.abs(share[on] - np.median(share[on])), _OFF_RAMP).mean()
        if np.minimum(np.abs(share - line)[on], _OFF_RAMP).mean() > 0.7 * level_misfit:
            return None

        # Real ramps bend, so each 1 m/s moves the line to the median of its records.
        points = np.arange(start + 1, wind[-1] + 0.5)
        near = [(share - line)[np.abs(wind - point) <= 0.5] for point in points]
        moves = [np.median(residuals) if len(residuals) >= 3 else 0.0 for residuals in near]
        shares = np.maximum(1 - slope * (points - start), _LOWEST_SHARE) + moves
        shares = np.minimum.accumulate(np.append(1, shares)).clip(_LOWEST_SHARE)
        points = np.append(start, points)
        end = points[-1] + (shares[-1] - _LOWEST_SHARE) / slope + 0.01
        return cls(np.append(points, end).tolist(), [*shares.round(4).tolist(), _LOWEST_SHARE])


def storm_ramp(
    stated: StormRamp | None, wind_ms: FloatArray, power: FloatArray
) -> StormRamp | None:
    """Return the ramp of a turbine's running records, or else a stated one that they allow."""
    if (found := StormRamp.of_records(wind_ms, power)) is not None or stated is None:
        return found
    shed = power[stated.at(wind_ms) < 1 - 3 * _SHED]
    if len(shed) < _FEWEST_RECORDS:
        return stated
    full = np.quantile(power[wind_ms > EARLIEST_RAMP_MS - 2], 0.8)
    return None if np.median(shed) > (1 - _SHED) * full else stated
