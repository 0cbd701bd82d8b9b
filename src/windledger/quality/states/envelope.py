"""A turbine's envelope of normal operation, and how its records compare with it.

The envelope is a binned power curve with robust scatter: see `reference.py` for its fit. Power is
a share of rated. A turbine that is low at every wind speed has a performance loss, so the rules
compare it with a curve lowered by its recent deficit, lest they call that loss curtailment or ice.
The constants are judgements, checked on La Haute Borne with seeded faults.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.curves.storm import StormRamp
from windledger.quality.days import step_sizes
from windledger.quality.records import PLACES, TurbineRecords
from windledger.quality.substitutes import SubstituteAnemometer

BIN_MS = 0.25
WINDS: FloatArray = np.arange(0, 30 + BIN_MS, BIN_MS)
"""Normalized wind speeds at which an envelope is tabulated. Beyond them it stays level."""
PITCH_BINS = 20  # bins of power up to rated
PITCHED_DEG = 3.0  # beyond the usual pitch, from where blades spill power
SURE_START = 0.025  # in a wind that gives less power, a healthy turbine may still be waiting
MEMORY_DAYS = 7
"""How many earlier days a record's state can depend on."""

# The faults that must stay `normal`, so that they show as performance and raise alerts. The power
# that the larger of them takes at a wind speed is one allowance.
TOLERATED_LOSS = 0.10
_TOLERATED_DRIFT = 1.05
TYPICAL_ALLOWANCE = 0.15  # of the power at partial load: 5 % of wind, cubed

_FINE_PER_MS = 40  # a look-up on a fine grid is faster than interpolating each record
_FINE = np.arange(WINDS[-1] * _FINE_PER_MS + 1) / _FINE_PER_MS
_RECENT_RECORDS = 216  # 36 hours of partial load give the recent deficit
_DRAWS = 36  # evenly spaced among them, and the fewest that will do
_LARGEST_DEFICIT = 3.5  # allowances
_TABLES = ("centre", "sigma", "under", "over", "pitch_limit_deg")
_STORM_MS = 18.0  # from which most designs with storm control may shed power
_RAMP_SCATTER_MS = 0.7  # a controller follows a quicker mean of the wind than ten minutes
_MOST_BOOST = 1.15  # of rated


@dataclass(frozen=True)
class OperatingRange:
    """The measured winds, in m/s, at which a turbine starts, sheds power and shuts down."""

    start_ms: float
    cut_out_ms: float
    ramp: StormRamp | None
    restart_ms: float = 0.0
    """The wind below which it starts again after a storm, or 0 if the records do not show it."""


@dataclass(frozen=True)
class Pattern:
    """A time of day or a sector in which a turbine is held back. See `patterns.py`."""

    axis: str
    """A key of `TurbineRecords.places`."""
    first: int
    last: int
    depth: float
    """The share of power that it takes."""
    stops: bool

    def has(self, places: IntArray, margin: int = 0) -> BoolArray:
        """Mark the known places that lie within it, or within a margin of it."""
        count = PLACES[self.axis]
        width = (self.last - self.first) % count + 2 * margin
        return (places >= 0) & ((places - self.first + margin) % count <= width)


@dataclass(frozen=True)
class PowerBand:
    """An envelope at each record's wind and density, as shares of rated. NaN without wind."""

    centre: FloatArray
    sigma: FloatArray
    allowance: FloatArray
    under: FloatArray
    over: FloatArray


@dataclass(frozen=True)
class Envelope:
    """Tables over `WINDS`, at the reference density and as shares of rated power."""

    centre: FloatArray
    """Median power."""
    sigma: FloatArray
    """Robust standard deviation of power."""
    under: FloatArray
    """Distance from the median down to the 10th percentile, in air too warm for ice."""
    over: FloatArray
    """Distance up to the 90th."""
    pitch_limit_deg: FloatArray
    """The highest usual pitch in each bin of power. Empty where pitch is unknown."""
    winds: OperatingRange
    patterns: Sequence[Pattern] = ()
    exact_limits: bool = False
    """Whether power under a limit repeats to the last digit."""
    resolution: float = 0.0
    """The step in which power is recorded."""
    substitutes: Sequence[SubstituteAnemometer] = ()

    @cached_property
    def top(self) -> float:
        """The full power, which is seldom exactly the nameplate's."""
        return float(self.centre.max())

    def at(self, records: TurbineRecords, wind_ms: FloatArray) -> PowerBand:
        """Return the band at the records' density and at measured wind speeds."""
        normalized_ms, power_factor = wind_ms * records.wind_factor, records.power_factor
        drifted = np.interp(WINDS / _TOLERATED_DRIFT, WINDS, self.centre)
        allowance = np.maximum(self.centre - drifted, TOLERATED_LOSS * self.centre.clip(0.01))
        position = np.minimum(normalized_ms * _FINE_PER_MS + 0.5, len(_FINE) - 1)
        index = np.fmin(position, len(_FINE)).astype(np.intp)  # NaN lands on the appended NaN
        tables = (self.centre, self.sigma, allowance, self.under, self.over)
        columns = [np.append(np.interp(_FINE, WINDS, t), np.nan).take(index) for t in tables]
        if isinstance(power_factor, np.ndarray):
            columns = [column * power_factor for column in columns]
        if (ramp := self.winds.ramp) is not None:  # a controller goes by the wind that it measures
            slots = np.flatnonzero(wind_ms > ramp.start_ms - _RAMP_SCATTER_MS)
            stormy_ms = wind_ms[slots]
            spread = ramp.at(stormy_ms - _RAMP_SCATTER_MS) - ramp.at(stormy_ms + _RAMP_SCATTER_MS)
            columns[0][slots] *= ramp.at(stormy_ms)
            for column in columns[1:]:
                column[slots] += spread / 2
        return PowerBand(*columns)

    def to_json(self) -> str:
        """Return the envelope as text."""
        stored = {name: getattr(self, name).round(5).tolist() for name in _TABLES}
        stored |= {"winds": asdict(self.winds), "resolution": self.resolution}
        stored["exact_limits"] = self.exact_limits
        stored["patterns"] = [astuple(pattern) for pattern in self.patterns]
        stored["substitutes"] = [astuple(substitute) for substitute in self.substitutes]
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return the envelope that `to_json` wrote."""
        stored = json.loads(text)
        ramp = stored["winds"].pop("ramp")
        return cls(
            **{name: np.array(stored[name]) for name in _TABLES},
            winds=OperatingRange(**stored["winds"], ramp=ramp and StormRamp(**ramp)),
            patterns=[Pattern(*values) for values in stored["patterns"]],
            exact_limits=stored["exact_limits"],
            resolution=stored["resolution"],
            substitutes=[SubstituteAnemometer(*values) for values in stored["substitutes"]],
        )

    def in_pattern(self, records: TurbineRecords) -> BoolArray:
        """Mark the records at a time or in a sector that the reference period had lowered."""
        inside = records.days.nowhere()
        for pattern in self.patterns:
            if not pattern.stops and pattern.axis in records.places:
                inside |= pattern.has(records.places[pattern.axis])
        return inside


@dataclass(frozen=True)
class EnvelopeComparison:
    """Records beside the envelope at `wind_ms`: what every rule of the classifier works from."""

    records: TurbineRecords
    envelope: Envelope
    wind_ms: FloatArray
    band: PowerBand
    deficit: FloatArray
    cold: BoolArray
    """Where the air is cold enough for the blades to carry ice."""

    @cached_property
    def available(self) -> FloatArray:
        """The power of the turbine if it ran freely. A surplus does not raise its full power."""
        band = self.band
        highest = np.maximum(band.centre, self.envelope.top)
        return np.minimum(band.centre - self.deficit * band.allowance, highest)

    @cached_property
    def shortfall(self) -> FloatArray:
        """Available minus measured power, in standard deviations."""
        return (self.available - self.records.power) / self.band.sigma

    @cached_property
    def stormy(self) -> BoolArray:
        """Marks the winds in which a turbine may shed power by design, seen before or not."""
        ramp, stated_ms = self.envelope.winds.ramp, self.records.spec.curve.storm_control_ms
        return self.wind_ms > min(_STORM_MS, stated_ms or np.inf, ramp.start_ms if ramp else np.inf)

    @cached_property
    def excess_pitch_deg(self) -> FloatArray | None:
        """How much further than usual at that power the blades are pitched. Zero in a storm."""
        records, limits = self.records, self.envelope.pitch_limit_deg
        if records.pitch_deg is None or not len(limits):
            return None
        index = np.fmin(np.fmax(records.power * PITCH_BINS, 0), PITCH_BINS - 1).astype(np.intp)
        return np.where(self.stormy, 0, records.pitch_deg - limits[index])

    @cached_property
    def below_full_power(self) -> BoolArray:
        """Marks the records under the turbine's own full power, where a plateau can be a cap.

        A turbine that is 8 % low at every wind also levels off 8 % low. That counts as its full
        power if a third of the loss shows at partial load, since the weather can hide the rest, and
        if the turbine has not risen clear of it that day.
        """
        envelope, power, days = self.envelope, self.records.power, self.records.days
        top: FloatArray | float = min(envelope.top, 1.0)  # a boost may come and go
        if envelope.winds.ramp is not None:
            top = np.where(self.stormy, np.minimum(self.band.centre - self.band.sigma, top), top)
        if self.records.spec.regulation == "stall":  # its full power moves with wind and density
            top = np.where(self.band.centre > 0.6 * envelope.top, self.band.centre, envelope.top)
        loss = np.clip(3 * TYPICAL_ALLOWANCE * self.deficit, 0, TOLERATED_LOSS + 0.01)
        peak = np.fmax.reduceat(power, days.starts) - 4 * envelope.sigma[envelope.centre.argmax()]
        full: FloatArray = np.maximum(top * (1 - loss), np.fmin(np.repeat(peak, days.lengths), top))
        return power < full - 0.02

    def outside(self, sigmas: float) -> tuple[BoolArray, BoolArray]:
        """Mark the records below, and those above, both the scatter and any tolerated fault."""
        residual, reach = self.records.power - self.band.centre, sigmas * self.band.sigma
        tolerated = self.band.allowance + reach * (2 / 3)
        far = (np.abs(residual) > np.maximum(reach, tolerated)) & (np.abs(self.shortfall) > sigmas)
        power = self.records.power
        far &= ~((self.band.centre > 0.9) & (power > 0.98) & (power < _MOST_BOOST))
        return far & (residual < 0), far & (residual > 0)


def recent_deficit(
    records: TurbineRecords, envelope: Envelope, band: PowerBand, cold: BoolArray
) -> FloatArray:
    """Return how far below the envelope the turbine has lately run at partial load, in allowances.

    It is a robust median that is constant within each day. A surplus is negative.
    """
    days = records.days
    usable = (band.centre > 0.1) & (band.centre < 0.85) & records.producing & records.no_logged_loss
    usable &= (step_sizes(records.power) > 0.002) & ~envelope.in_pattern(records)
    deficit = _daily_deficit(records, band, usable & ~cold, days.ends, _RECENT_RECORDS)
    if (unknown := np.isnan(deficit)).any() and cold.any():
        # Without warm records, ice and a fault differ only in how long they last.
        lasting = _daily_deficit(records, band, usable, days.starts, days.size)
        deficit[unknown] = lasting[unknown].clip(-1, 1)
    return np.repeat(np.nan_to_num(deficit), days.lengths)


def _daily_deficit(
    records: TurbineRecords, band: PowerBand, usable: BoolArray, ends: IntArray, most: int
) -> FloatArray:
    """Estimate from at `most` so many usable records before each day's slot in `ends`."""
    if len(slots := np.flatnonzero(usable)) < _DRAWS:
        return np.full(len(ends), np.nan)
    earliest = records.days.starts[np.maximum(np.arange(len(ends)) - MEMORY_DAYS, 0)]
    last = np.searchsorted(slots, ends)
    first = np.maximum(np.searchsorted(slots, earliest), last - most)
    count = last - first
    spaced = first[:, None] + count[:, None] * np.arange(_DRAWS) // _DRAWS
    drawn = slots[np.minimum(spaced, len(slots) - 1)]
    allowance = band.allowance[drawn]
    shortfall = np.sort((band.centre[drawn] - records.power[drawn]) / allowance, axis=1)
    scatter = (band.sigma[drawn] / allowance).mean(axis=1)
    best, middle, worst = shortfall[:, [_DRAWS // 4, _DRAWS // 2, 3 * _DRAWS // 4]].T
    # Curtailment lowers the worse half first, so the better quartile bounds the deficit.
    deficit = np.minimum(middle, best + 0.8 * scatter)
    # Over one allowance counts only for a turbine that has long kept to a curve of its own.
    consistent = (worst - best < 2 * scatter + 0.3 * np.abs(middle)) & (count >= _RECENT_RECORDS)
    reach = np.where(consistent, _LARGEST_DEFICIT, 1.0)
    return np.where(count >= _DRAWS, deficit.clip(-reach, reach), np.nan)
