"""What turbines lose, and whether the signals can tell why.

Each fault lowers the power that the ones before it have left, and owns the difference. Whether it
is *tellable* follows from the signals that the plant exports, never from what the product finds:

| Fault | Cause | Tellable |
|---|---|---|
| stop | stopped | Always |
| storm wait | high_wind | Always |
| bat stop | environment | With an event log |
| cap | curtailed | With a log, setpoint or pitch, or if it holds power flat for an hour |
| moving cap | curtailed | With a log, setpoint or pitch |
| order to stop | curtailed | With a log or setpoint |
| noise mode | curtailed_by_hour | With a log, or from its eighth night |
| sector derating, sector stop | curtailed_by_sector | With a log, or a vane from its eighth day |
| ice | icing | With a temperature, where it takes 15 % of the power at 1 °C or less |
| ice stop | icing | With a log, or a temperature of 1 °C or less |
| degradation | own_change | From its fourth week, if it began after the reference period |

A log is an event log or a status column. Nothing is tellable while the record is missing, or while
the turbine's anemometer is faulty.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from benchmarks.simulation.climate import DAY, YEAR, red_noise
from benchmarks.simulation.turbines import Operation

CAUSES = {
    "stop": "stopped",
    "storm wait": "high_wind",
    "bat stop": "environment",
    "cap": "curtailed",
    "moving cap": "curtailed",
    "order to stop": "curtailed",
    "noise mode": "curtailed_by_hour",
    "sector derating": "curtailed_by_sector",
    "sector stop": "curtailed_by_sector",
    "ice": "icing",
    "ice stop": "icing",
    "degradation": "own_change",
}
STANDSTILLS = ("stop", "storm wait", "bat stop", "order to stop", "sector stop", "ice stop")


@dataclass(frozen=True)
class Loss:
    """One fault over the whole plant. Arrays are (turbines, intervals)."""

    lost_kw: np.ndarray
    active: np.ndarray
    """The share of each interval during which it was in force."""
    tellable: np.ndarray


def episodes(random: Generator, size: int, per_year: float, hours: float) -> Iterator[slice]:
    """Yield a Poisson process of episodes, whose lengths are lognormal about this median."""
    for start in random.integers(size, size=random.poisson(per_year * size / YEAR)):
        length = 6 * hours * np.exp(np.clip(random.normal(0, 1.1), -3, 3))
        yield slice(start, min(start + 1 + int(length), size))


@dataclass
class FaultyPlant:
    """A plant's power, as faults are added to it."""

    random: Generator
    sound: Operation
    signals: Collection[str]
    timezone: str
    reference_days: int
    losses: dict[str, Loss] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.power_kw = self.sound.power_kw.copy()
        self.shape = self.turbines, self.size = self.power_kw.shape
        self.rated_kw = self.sound.design.rated_kw
        self.limit_kw = np.full(self.shape, np.inf)
        self.logged = "events" in self.signals or "status" in self.signals
        self.ordered = self.logged or "power_setpoint" in self.signals
        self.local = self.sound.weather.times.tz_convert(self.timezone)

    def add_faults(self, faultless: bool) -> None:
        """Add a random choice of faults. Even a faultless turbine waits out a storm."""
        chances = {
            self._degradation: 0.5,
            self._ice: 0.6,
            self._noise_mode: 0.25,
            self._sector_management: 0.25,
            self._caps: 0.5,
            self._moving_caps: 0.15,
            self._bat_stops: 0.12,
            self._stops: 0.95,
        }
        self._halt("storm wait", self.sound.storm_wait, True)
        for add, chance in chances.items():
            if not faultless and self.random.random() < chance:
                add()

    def _lower(
        self, fault: str, power_kw: np.ndarray, active: np.ndarray, tellable: np.ndarray | bool
    ) -> None:
        lost = (self.power_kw - power_kw).clip(0)
        self.power_kw = self.power_kw - lost
        self.losses[fault] = Loss(lost, active, np.broadcast_to(tellable, self.shape))

    def _halt(self, fault: str, stopped: np.ndarray, tellable: np.ndarray | bool) -> None:
        """Stop turbines. A stop begins and ends at any moment of its first and last interval."""
        stopped = np.broadcast_to(stopped, self.shape)
        edge = stopped & ~(np.roll(stopped, 1, axis=1) & np.roll(stopped, -1, axis=1))
        share = stopped.astype(float)
        share[edge] = self.random.uniform(0.1, 1, edge.sum())
        self._lower(fault, self.power_kw * (1 - share), share, tellable)

    def _some_turbines(self) -> np.ndarray:
        chosen = self.random.random((self.turbines, 1)) < self.random.uniform(0.2, 1)
        chosen[self.random.integers(self.turbines)] = True
        return chosen

    def _since_some_day(self) -> np.ndarray:
        """Return when a scheme applies: half of them have always been in force."""
        return np.arange(self.size) >= self.random.uniform(-0.7, 0.7) * self.size

    def _repeated(self, acting: np.ndarray) -> np.ndarray:
        """Return where a scheme has already cost power on seven earlier days."""
        days = (acting & (self.power_kw > 0.1 * self.rated_kw)).reshape(self.turbines, -1, DAY)
        return np.repeat(days.any(axis=2).cumsum(axis=1) > 7, DAY, axis=1)

    def _with_slower_rotor(self, factor: np.ndarray) -> np.ndarray:
        """Return the power of blades that use only this share of the wind speed."""
        sound, density = self.sound, self.sound.weather.density_kgm3
        whole = sound.design.power_kw(sound.rotor_ms, sound.turbulence, density)
        less = sound.design.power_kw(sound.rotor_ms * factor, sound.turbulence, density)
        return self.power_kw * less / whole.clip(1e-9)

    def _degradation(self) -> None:
        """Lose 4 to 20 % at partial load for one to four months, as by a pitch or yaw error."""
        reference = self.reference_days * DAY
        if self.size < reference + 30 * DAY:
            return
        start = self.random.integers(reference, self.size - 30 * DAY + 1)
        turbine, end = (
            self.random.integers(self.turbines),
            start + self.random.integers(30, 120) * DAY,
        )
        factor, tellable = np.ones(self.shape), np.zeros(self.shape, bool)
        factor[turbine, start:end] = np.cbrt(1 - self.random.uniform(0.04, 0.2))
        tellable[turbine, start + 21 * DAY : end] = True
        self._lower("degradation", self._with_slower_rotor(factor), factor < 1, tellable)

    def _ice(self) -> None:
        """Grow ice in freezing cloud. It sublimates slowly, and melts within hours of a thaw."""
        celsius, wind = self.sound.weather.temperature_c, self.sound.weather.wind_ms
        cloud = red_noise(self.random, self.size, DAY / 2) > self.random.uniform(0.7, 1.6)
        growth = (cloud & (celsius < 0) & (celsius > -15)) * wind * self.random.uniform(1, 3) / 1000
        change = growth - 0.003 - 0.02 * celsius.clip(0)
        load, level = np.zeros(self.size), 0.0
        for at, step in enumerate(change.tolist()):
            load[at] = level = min(max(level + step, 0), 1)
        if not load.any():
            return
        load = load * self.random.uniform(0.6, 1.1, (self.turbines, 1))
        load *= np.exp(0.15 * red_noise(self.random, self.shape, 12))
        cold = (celsius <= 1) & bool({"temperature", "reanalysis"} & set(self.signals))
        iced = self._with_slower_rotor(1 - 0.3 * load) * (1 - 0.15 * load)
        self._lower("ice", iced, load > 0, cold & (iced < 0.85 * self.power_kw))
        if self.random.random() < 0.6:
            self._halt("ice stop", load > self.random.uniform(0.5, 0.9), cold | self.logged)

    def _noise_mode(self) -> None:
        """Scale the curve down at night: all of it, or more and more towards rated power."""
        hour = self.local.hour.to_numpy()
        night = (hour >= self.random.integers(19, 24)) | (hour < self.random.integers(5, 8))
        active = night & self._since_some_day() & self._some_turbines()
        load = self.power_kw / self.rated_kw
        reach = 1 if self.random.random() < 0.5 else np.interp(load, [0.1, 0.7], [0, 1])
        scale = 1 - self.random.uniform(0.1, 0.35) * reach * active
        self._lower(
            "noise mode", self.power_kw * scale, active, self._repeated(active) | self.logged
        )

    def _sector_management(self) -> None:
        """Stop or derate turbines while a fresh wind comes from one sector."""
        centre = self.random.choice(self.sound.weather.direction_deg)
        off = np.abs((self.sound.direction_deg - centre + 180) % 360 - 180)
        active = (off < self.random.uniform(10, 25)) & self._some_turbines()
        active &= (self.sound.wind_ms > self.random.choice([0, 0, 6, 8])) & self._since_some_day()
        tellable = self._repeated(active) & ("wind_direction" in self.signals) | self.logged
        if self.random.random() < 0.4:
            self._halt("sector stop", active, tellable)
        else:
            scale = 1 - self.random.uniform(0.2, 0.5) * active
            self._lower("sector derating", self.power_kw * scale, active, tellable)

    def _held(self, limit_kw: np.ndarray) -> np.ndarray:
        """Return power under a limit. Lulls within the interval round the corner."""
        self.limit_kw = np.minimum(self.limit_kw, limit_kw)
        return self.power_kw / (1 + (self.power_kw / limit_kw) ** 14) ** (1 / 14)

    def _caps(self) -> None:
        """Hold the plant, or one turbine, to a fixed power for hours or days, or order a stop."""
        limit, zero = np.full(self.shape, np.inf), np.zeros(self.size, bool)
        tellable = np.full(self.shape, self.ordered or "pitch" in self.signals)
        for span in episodes(self.random, self.size, self.random.uniform(15, 80), 8):
            if self.random.random() < 0.1:
                zero[span] = True
                continue
            who = slice(None) if self.random.random() < 0.6 else self.random.integers(self.turbines)
            limit[who, span] = level = self.rated_kw * self.random.integers(3, 18) / 20
            flat = self.power_kw[who, span] > 1.15 * level
            tellable[who, span] |= flat.sum(axis=-1, keepdims=True) >= 6
        self._lower("cap", self._held(limit), np.isfinite(limit), tellable)
        self._halt("order to stop", zero, self.ordered)
        self.limit_kw[:, zero] = 0

    def _moving_caps(self) -> None:
        """Follow a grid operator's limit that changes with every interval."""
        share = (0.5 + 0.2 * red_noise(self.random, self.size, 8)).clip(0.1, 0.95)
        limit = np.full(self.shape, np.inf)
        for span in episodes(self.random, self.size, self.random.uniform(20, 60), 5):
            limit[:, span] = self.rated_kw * share[span]
        tellable = self.ordered or "pitch" in self.signals
        self._lower("moving cap", self._held(limit), np.isfinite(limit), tellable)

    def _bat_stops(self) -> None:
        """Stop on warm nights with little wind."""
        night = (self.local.hour >= 21) | (self.local.hour < 5)
        active = night & (self.sound.weather.temperature_c > 12) & (self.sound.wind_ms < 6)
        self._halt("bat stop", active, "events" in self.signals)

    def _stops(self) -> None:
        """Add each turbine's trips and repairs, and outages of the grid."""
        stopped, rate = np.zeros(self.shape, bool), self.random.uniform(0.4, 1.6)
        for turbine in stopped:
            for per_year, hours in ((50, 0.6), (8, 6), (0.7, 60)):
                for span in episodes(self.random, self.size, rate * per_year, hours):
                    turbine[span] = True
        for span in episodes(self.random, self.size, 3, 3):
            stopped[:, span] = True
        self._halt("stop", stopped, True)
