"""Fit an envelope to records of which many may be curtailed.

Each fit starts from a prior: physics or the manufacturer's curve for a type, and the type's
envelope for a turbine. The prior is slid along the wind axis to meet the records, and then stands
wherever they are too few or too spoiled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.physics import SEA_LEVEL_DENSITY
from windledger.quality.days import steps
from windledger.quality.records import TurbineRecords
from windledger.quality.states.envelope import BIN_MS, PITCH_BINS, TOLERATED_LOSS, WINDS, Envelope
from windledger.schemas.config.plant import TurbineType

# A modern rotor's curve against wind as a multiple of the wind at half power.
_SHAPE_WIND = (0.35, 0.46, 0.57, 0.69, 0.8, 0.92, 1.0, 1.15, 1.26, 1.38, 1.5, 1.65)
_SHAPE_POWER = (0.0, 0.03, 0.08, 0.16, 0.26, 0.39, 0.5, 0.72, 0.86, 0.95, 0.99, 1.0)
_POWER_COEFFICIENT = 0.45
_USUAL_HALF_POWER_MS = 8.2
# The usual scatter against a nacelle anemometer, by power.
_SCATTER_POWER = (0.0, 0.1, 0.5, 0.85, 1.0)
_SCATTER = (0.008, 0.02, 0.045, 0.05, 0.015)

_LEAST_SIGMA = 0.005
_LEAST_RECORDS = 5
_PRIOR_RECORDS = 10
_SHORT_HISTORY = 2000
_ENOUGH_RECORDS = 20_000
_LOWEST_PLATEAU = 0.98 - TOLERATED_LOSS
_P90_SIGMAS = 1.2816


@dataclass(frozen=True)
class Sample:
    """Records at the reference density, with power as a share of rated."""

    wind_ms: FloatArray
    power: FloatArray
    pitch_deg: FloatArray
    warm: BoolArray

    @classmethod
    def of(cls, records: TurbineRecords, chosen: BoolArray, ice_free_above_c: float) -> Self:
        """Return the chosen records that have both wind and power."""
        slots = np.flatnonzero(chosen & ~np.isnan(records.wind_ms + records.power))
        pitch = records.pitch_deg
        return cls(
            (records.wind_ms * records.wind_factor)[slots],
            (records.power / records.power_factor)[slots],
            np.full(len(slots), np.nan) if pitch is None else pitch[slots],
            ~(records.temperature_c[slots] <= ice_free_above_c),
        )

    @classmethod
    def pooled(cls, samples: Sequence[Self]) -> Self:
        """Return several samples as one, thinned to a bounded size."""
        stride = 1 + sum(len(sample.power) for sample in samples) // _ENOUGH_RECORDS
        columns = zip(*(vars(sample).values() for sample in samples), strict=True)
        return cls(*(np.concatenate([part[::stride] for part in parts]) for parts in columns))


class _Bins:
    """Values sorted within bins, so that a quantile of every bin is one look-up."""

    _STEPS = 2**20  # to a bin; 32-bit keys sort much faster than doubles

    def __init__(
        self, bins: IntArray, values: FloatArray, count: int = len(WINDS), bound: float = 4.0
    ) -> None:
        self._scale = self._STEPS / (2 * bound)
        self._zero = (np.arange(count) + 0.5) * self._STEPS
        keys = self._zero.take(bins, mode="clip") + values * self._scale
        self._keys = np.append(np.sort(keys.astype(np.int32)), np.int32(2**31 - 1))
        self.first, self.end = self.position(-bound), self.position(bound)
        self.count = self.end - self.first

    @classmethod
    def by_wind(cls, wind_ms: FloatArray, values: FloatArray) -> Self:
        return cls((wind_ms / BIN_MS + 0.5).astype(np.int64), values)

    def position(self, values: FloatArray | float) -> IntArray:
        return np.searchsorted(self._keys, (self._zero + values * self._scale).astype(np.int32))

    def between(self, first: IntArray, end: IntArray, share: float = 0.5) -> FloatArray:
        found = self._keys[first + ((end - first) * share).astype(np.int64)] - self._zero
        return np.where(end > first, found / self._scale, 0.0)

    def quantile(self, share: float) -> FloatArray:
        return self.between(self.first, self.end, share)


def first_guess(spec: TurbineType, curve: tuple[FloatArray, FloatArray] | None) -> Envelope:
    """Return an envelope from the manufacturer's curve (m/s, kW), or else from the rotor's size."""
    if curve is not None:
        running = curve[1] > 0
        running[: running.argmax()] = True  # the envelope does not drop at cut-out
        centre = np.interp(WINDS, curve[0][running], curve[1][running], 0) / spec.rated_power_kw
    else:
        half_power_ms = _USUAL_HALF_POWER_MS
        if spec.rotor_diameter_m:
            area = np.pi * spec.rotor_diameter_m**2 / 4
            per_cubed_ms = 0.5 * SEA_LEVEL_DENSITY * area * _POWER_COEFFICIENT
            half_power_ms = float(np.cbrt(500 * spec.rated_power_kw / per_cubed_ms))
        centre = np.interp(WINDS / half_power_ms, _SHAPE_WIND, _SHAPE_POWER)
    sigma = 1.5 * _usual_scatter(centre)
    return Envelope(centre, sigma, _P90_SIGMAS * sigma, _P90_SIGMAS * sigma, np.zeros(0))


def power_resolution(records: TurbineRecords) -> float:
    """Return the step in which power is recorded, or zero if the records are too few to tell."""
    values = records.power[records.producing][:2000]
    levels = np.unique(values)
    if len(values) < 200 or len(levels) < 5 or len(levels) > len(values) / 2:
        return 0.0
    return float(np.quantile(np.diff(levels), 0.25))


def probably_free(records: TurbineRecords) -> BoolArray:
    """Mark the records that show no sign of a stop or a cap, before any curve is known."""
    power = records.power
    level = steps(power) < np.minimum(0.012, 0.04 * power)
    level |= np.append(level[1:], False)
    plateau = 0.6
    if records.spec.regulation == "pitch":
        high = power[power > _LOWEST_PLATEAU]
        plateau = min(np.quantile(high, 0.98), 1.0) - 0.025 if len(high) else 1.0
    free = records.producing & ~(level & (power < plateau)) | (records.wind_ms < 3.0)
    if records.setpoint is not None:
        free &= ~(level & (np.abs(power - records.setpoint) < 0.02) & (records.setpoint < 0.95))
    return free & records.unexplained


def rough_fit(sample: Sample, prior: Envelope, spec: TurbineType, *, pooled: bool) -> Envelope:
    """Follow the upper ridge of the records, since whatever spoils them lowers their power."""
    sample = Sample.pooled([sample])
    bins = _Bins.by_wind(sample.wind_ms, sample.power)
    ridge = bins.quantile(0.85)
    for _ in range(6):
        reach = _usual_scatter(ridge)
        first, end = bins.position(ridge - 2 * reach), bins.position(ridge + 3 * reach)
        ridge = bins.between(first, end)
    count = end - first
    prior = _aligned(prior, sample, ridge, count, pooled=pooled)
    centre, count = _corrected(prior, ridge - prior.centre, count, spec, pooled=pooled)
    upper_half = (bins.between(bins.position(ridge), bins.end) - ridge) / 0.6745
    sigma = np.maximum(_blended(upper_half, count, prior.sigma), 0.7 * _usual_scatter(centre))
    return Envelope(centre, sigma, _P90_SIGMAS * sigma, _P90_SIGMAS * sigma, np.zeros(0))


def fine_fit(sample: Sample, prior: Envelope, spec: TurbineType, *, pooled: bool) -> Envelope:
    """Take the quantiles of records from which stops, caps and ice have been removed."""
    wind, power = sample.wind_ms, sample.power
    bins = _Bins.by_wind(wind, power)
    prior = _aligned(prior, sample, bins.quantile(0.5), bins.count, pooled=pooled)
    bins = _Bins.by_wind(wind, power - _on_curve(prior.centre, wind))
    centre, count = _corrected(prior, bins.quantile(0.5), bins.count, spec, pooled=pooled)

    residual = power - _on_curve(centre, wind)
    bins = _Bins.by_wind(wind, residual)
    wider_side = np.maximum(-bins.quantile(0.16), bins.quantile(0.84))
    sigma = np.maximum(_blended(wider_side, count, prior.sigma), _LEAST_SIGMA)
    warm = bins if sample.warm.all() else _Bins.by_wind(wind[sample.warm], residual[sample.warm])
    under = _blended(-warm.quantile(0.1), warm.count, _P90_SIGMAS * sigma)
    over = _blended(warm.quantile(0.9), warm.count, _P90_SIGMAS * sigma)
    return Envelope(centre, sigma, under, over, _pitch_limit(sample, prior))


def _usual_scatter(power: FloatArray) -> FloatArray:
    return np.interp(power, _SCATTER_POWER, _SCATTER)


def _on_curve(table: FloatArray, wind_ms: FloatArray) -> FloatArray:
    """Interpolate on the even grid, which needs no search."""
    position = np.minimum(wind_ms / BIN_MS, len(table) - 1)
    index = position.astype(np.intp)
    return table[index] + (position - index) * np.diff(table, append=table[-1])[index]


def _aligned(
    prior: Envelope, sample: Sample, ridge: FloatArray, count: IntArray, *, pooled: bool
) -> Envelope:
    """Scale the prior's wind to the records' rising flank, and its power to their plateau."""
    flank = (count >= _LEAST_RECORDS) & (ridge > 0.08) & (ridge < 0.7)
    stretch = 1.0
    if flank.any():
        rising = np.maximum.accumulate(prior.centre) + WINDS * 1e-9
        ratios = WINDS[flank] / np.interp(ridge[flank], rising, WINDS).clip(1.0)
        # A spoiled bin lies to the right of the true curve, so lean to the left.
        ratio = np.quantile(ratios, 0.35, weights=count[flank], method="inverted_cdf")
        trust = count[flank].sum() / (count[flank].sum() + (20 if pooled else 600))
        stretch = 1 + trust * (float(np.clip(ratio, 0.6, 1.6)) - 1)
    centre, sigma = (np.interp(WINDS / stretch, WINDS, t) for t in (prior.centre, prior.sigma))
    full = sample.power[sample.wind_ms >= WINDS[np.argmax(centre >= 0.99 * prior.top)]]
    full = full[full > _LOWEST_PLATEAU]
    if len(full) >= (10 if pooled else 60):
        centre = centre * (np.median(full) / prior.top)
    return replace(prior, centre=centre, sigma=sigma)


def _corrected(
    prior: Envelope, offset: FloatArray, count: IntArray, spec: TurbineType, *, pooled: bool
) -> tuple[FloatArray, IntArray]:
    """Add each bin's offset to the prior, and return the counts of the bins that were believed."""
    centre, stall = prior.centre, spec.regulation == "stall"
    if not (stall and pooled):  # no general shape holds for stall regulation
        # A few hours of one turbine are easily all curtailed.
        short = not pooled and count.sum() < _SHORT_HISTORY
        reach = 2 * prior.sigma if short else 0.04 + 0.12 * centre + prior.sigma
        count = np.where(offset < -reach, 0, count)
    known = count >= _LEAST_RECORDS
    if not known.any():
        return centre, count
    if stall and pooled and centre[known][-1] > 0.9 * prior.top:
        return np.interp(WINDS, WINDS[known], (centre + offset)[known]), count
    shift = np.interp(WINDS, WINDS[known], (offset * count / (count + _PRIOR_RECORDS))[known])
    fade = np.clip(1 - (WINDS - WINDS[known][-1]) / 2, 0, 1) * (WINDS[known][0] - 1 <= WINDS)
    moved = centre + shift * fade
    if stall:
        return moved, count
    ceiling = max(prior.top, (centre + offset)[known].max())
    return np.minimum(np.maximum.accumulate(moved), ceiling), count


def _blended(values: FloatArray, count: IntArray, prior: FloatArray) -> FloatArray:
    """Average each bin with the two beside it and with the prior, by their numbers of records."""
    weight = np.where(count >= _LEAST_RECORDS, count, 0)
    total, mass = (np.convolve(x, [0.5, 1, 0.5], "same") for x in (values * weight, weight))
    return (total + _PRIOR_RECORDS * prior) / (mass + _PRIOR_RECORDS)


def _pitch_limit(sample: Sample, prior: Envelope) -> FloatArray:
    known = ~np.isnan(sample.pitch_deg) & (sample.power > 0.01)
    index = (sample.power[known] * PITCH_BINS).astype(np.int64)
    bins = _Bins(index, sample.pitch_deg[known], PITCH_BINS, bound=128.0)
    enough = bins.count >= 4 * _LEAST_RECORDS
    if enough.sum() < PITCH_BINS // 2:
        return prior.pitch_limit_deg
    every = np.arange(PITCH_BINS)
    # Blades do pitch near rated power, so there an unseen bin must not inherit a low limit.
    return np.interp(every, every[enough], bins.quantile(0.95)[enough], right=90.0)
