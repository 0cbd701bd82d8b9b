"""What sound turbines make of the weather.

Power is a zero-turbulence curve from rotor area and power coefficient, averaged over a Gaussian
wind within each interval, as in IEC 61400-12-1. Wakes widen linearly, after Jensen, and add as
squares. Arrays are (turbines, intervals).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.ndimage import map_coordinates

from benchmarks.simulation.climate import Weather, red_noise

_SPEEDS, _TURBULENCES = np.arange(0, 45, 0.1), np.arange(0, 0.42, 0.02)


@dataclass(frozen=True)
class Design:
    """A turbine type."""

    rated_kw: float
    diameter_m: float
    power_coefficient: float
    stall: bool
    stop_ms: float
    """A running turbine stops below this, and waits for `start_ms` during `start_intervals`."""
    start_ms: float
    start_intervals: int
    cut_out_ms: float
    restart_ms: float
    ramp_ms: float | None
    """With storm control, power falls from here to `ramp_end` of rated at cut-out."""
    ramp_end: float
    boost: float
    """The share of rated power that is added in cool air."""
    standstill_kw: float

    @cached_property
    def rated_ms(self) -> float:
        swept = np.pi * self.diameter_m**2 / 4
        return float(np.cbrt(1000 * self.rated_kw / (0.6125 * swept * self.power_coefficient)))

    @cached_property
    def _table(self) -> np.ndarray:
        gusts = np.linspace(-3, 3, 25)
        weights = np.exp(-0.5 * gusts**2)
        wind = (_SPEEDS[:, None, None] * (1 + _TURBULENCES[:, None] * gusts)).clip(0)
        share = (wind**3 - (0.85 * self.stop_ms) ** 3).clip(0) / self.rated_ms**3
        knee = 3 if self.stall else 9
        share /= (1 + share**knee) ** (1 / knee)
        if self.stall:
            share *= np.interp(wind, [self.rated_ms + 4, self.rated_ms + 11], [1.02, 0.9])
        return self.rated_kw * share @ weights / weights.sum()

    def power_kw(
        self, wind_ms: np.ndarray, turbulence: np.ndarray, density_kgm3: np.ndarray | float
    ) -> np.ndarray:
        """Return the power of a turbine that runs freely."""
        ratio = density_kgm3 / 1.225
        speed = wind_ms if self.stall else wind_ms * np.cbrt(ratio)
        power = map_coordinates(self._table, [speed * 10, turbulence * 50], order=1, mode="nearest")
        if self.ramp_ms:
            power *= np.interp(wind_ms, [self.ramp_ms, self.cut_out_ms], [1, self.ramp_end])
        return power * ratio if self.stall else power


def draw_design(random: Generator) -> Design:
    """Return a type, from a stall-regulated 600 kW to 6 MW with storm control."""
    stall = random.random() < 0.08
    rated = random.choice([600, 900, 1300] if stall else [850, 1500, 2000, 2300, 3450, 4200, 6000])
    specific_wm2 = random.uniform(380, 460) if stall else random.uniform(210, 430)
    ramps = not stall and random.random() < 0.35
    cut_out = random.choice([28, 30, 32, 34] if ramps else [20, 22, 25, 25, 25, 28])
    stop = random.uniform(1.8, 3.4)
    return Design(
        float(rated),
        round(np.sqrt(4000 * rated / specific_wm2 / np.pi)),
        random.uniform(0.41, 0.47),
        stall,
        stop,
        stop + random.uniform(0.3, 1.3),
        int(random.integers(1, 3)),
        float(cut_out),
        cut_out - random.uniform(2, 5),
        float(cut_out - random.integers(6, 11)) if ramps else None,
        random.uniform(0.2, 0.6),
        random.uniform(0.03, 0.06) * (not stall and random.random() < 0.15),
        rated * random.uniform(0.0005, 0.008),
    )


@dataclass(frozen=True)
class Operation:
    """A plant with nothing wrong."""

    design: Design
    weather: Weather
    positions_m: np.ndarray
    """East and north, (turbines, 2)."""
    wind_ms: np.ndarray
    rotor_ms: np.ndarray
    direction_deg: np.ndarray
    turbulence: np.ndarray
    power_kw: np.ndarray
    """Zero while waiting for wind and above cut-out, which are no losses."""
    storm_wait: np.ndarray
    """True from a cut-out until the wind has fallen to the restart speed."""


def _latched(on: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Return the state of a switch that keeps its position until `on` or `off` holds."""
    latest = np.maximum.accumulate(np.where(on | off, np.arange(on.shape[1]), 0), axis=1)
    return np.take_along_axis(on, latest, axis=1)


def _wake_deficits(positions_d: np.ndarray) -> np.ndarray:
    """Return the share of wind lost at full thrust, (turbines, 360), from places in diameters."""
    east, north = (positions_d[None] - positions_d[:, None]).transpose(2, 0, 1)[..., None]
    angle = np.radians(np.arange(360))
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    width = 1 + 0.15 * along.clip(0)
    deficit = (along > 1) * 0.55 / width**2 * np.exp(-2 * (across / width) ** 2)
    return np.sqrt((deficit**2).sum(axis=1))


def operate(random: Generator, design: Design, weather: Weather, turbines: int) -> Operation:
    """Place turbines in rows on uneven ground, and run them."""
    shape, free = (turbines, len(weather.times)), weather.wind_ms
    row, place = np.divmod(np.arange(turbines), max(3, round(np.sqrt(2 * turbines))))
    positions = np.c_[place, 1.7 * row] * random.uniform(3, 6) + random.normal(
        0, 0.4, (turbines, 2)
    )
    direction = (weather.direction_deg + 3 * red_noise(random, shape, 3)) % 360
    thrust = np.interp(free, [2, 4, design.rated_ms - 1, design.rated_ms + 6], [0, 1, 1, 0.15])
    wake = thrust * np.take_along_axis(_wake_deficits(positions), direction.astype(int) % 360, 1)
    hill = np.cos(2 * np.radians(direction) + random.uniform(0, 7, (turbines, 1)))
    terrain = random.normal(1, 0.025, (turbines, 1)) + random.uniform(0, 0.04) * hill
    wind = free * terrain * (1 - wake) * (1 + 0.045 * red_noise(random, shape, 2))
    turbulence = np.hypot(weather.turbulence, 0.5 * wake)
    rotor = wind * weather.rotor_factor * (1 + 0.002 * red_noise(random, shape, 700))

    power = design.power_kw(rotor, turbulence, weather.density_kgm3)
    cool = np.interp(weather.temperature_c, [12, 18], [1, 0])
    power *= 1 + design.boost * cool * np.interp(power / design.rated_kw, [0.9, 1], [0, 1])
    enough = wind > design.start_ms
    for _ in range(design.start_intervals - 1):
        enough[:, 1:] &= enough[:, :-1].copy()
    running = _latched(enough, wind < design.stop_ms).astype(float)
    starts = np.diff(running, axis=1, prepend=1) > 0
    running[starts] = random.uniform(0.3, 1, starts.sum())
    # A gust trips the turbine while the 10-minute mean is still a little under cut-out.
    tripped = wind * (1 + 0.25 * turbulence * random.random(shape)) > design.cut_out_ms
    waiting = _latched(tripped, wind < design.restart_ms)
    power *= running * (wind <= design.cut_out_ms)
    positions_m = positions * design.diameter_m
    return Operation(
        design, weather, positions_m, wind, rotor, direction, turbulence, power, waiting
    )
