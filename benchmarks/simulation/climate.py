"""A site's weather, resampled from measured 10-minute series by a seasonal block bootstrap."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks import DATA

DAY = 144
YEAR = 365 * DAY
_BLOCK, _OVERLAP = 12 * DAY, 36
_KELMARSH, _MAST = DATA / "kelmarsh/scada.csv.gz", DATA / "exports/mast_toa5.csv.gz"


@dataclass(frozen=True)
class Weather:
    """The free stream at hub height, one value an interval."""

    source: str
    times: pd.DatetimeIndex
    wind_ms: np.ndarray
    direction_deg: np.ndarray
    turbulence: np.ndarray
    temperature_c: np.ndarray
    pressure_hpa: np.ndarray
    rotor_factor: np.ndarray
    """Rotor-equivalent wind over hub wind. Shear and veer move it, and no sensor shows them."""

    @property
    def density_kgm3(self) -> np.ndarray:
        return 100 * self.pressure_hpa / (287.05 * (self.temperature_c + 273.15))


def red_noise(random: Generator, shape: int | tuple[int, ...], intervals: float) -> np.ndarray:
    """Return AR(1) noise of unit variance along the last axis, with this correlation time."""
    memory = np.exp(-1 / intervals)
    shocks = random.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def wind_sources() -> list[str]:
    """Return the measured series at hand. Only La Haute Borne's is bundled."""
    others = {"Kelmarsh": _KELMARSH, "BrightWind's mast": _MAST}
    return ["La Haute Borne", *(name for name, path in others.items() if path.exists())]


@cache
def _measured(source: str) -> np.ndarray:
    """Return whole years from 1 January: wind, east, north, °C and relative pressure, (5, n)."""
    if source == "Kelmarsh":
        # Half a year of wind alone. Played backwards, it also gives the autumn.
        half = pd.read_csv(_KELMARSH)["Wind speed (m/s)"].dropna().to_numpy()
        wind = np.resize(np.r_[half, half[::-1]], YEAR)
        return np.vstack([wind, _measured("La Haute Borne")[1:, :YEAR]])
    if source == "La Haute Borne":
        data = files("windledger.demo") / "data"
        scada = pd.read_parquet(data / "scada.parquet")
        scada.index = pd.to_datetime(scada["Date_time"], utc=True)
        table = scada[["Ws_avg", "Ot_avg"]].groupby(level=0).median()
        table["direction"] = scada["Wa_avg"].groupby(level=0).first()
        era5 = pd.read_parquet(data / "era5.parquet")
        table["pressure"] = era5["surf_pres"].set_axis(pd.to_datetime(era5["datetime"], utc=True))
        grid = pd.date_range("2014-01-01", periods=2 * YEAR, freq="10min", tz="UTC")
    else:
        names = ["Spd80mN", "T2m", "Dir38mS", "P2m"]
        table = pd.read_csv(_MAST, skiprows=[0, 2, 3], index_col=0, parse_dates=True)[names]
        table["P2m"] = table["P2m"].rolling(DAY, center=True, min_periods=1).median()
        grid = pd.date_range("2016-07-01", periods=YEAR, freq="10min")
        grid = grid[np.argsort(grid.month, kind="stable")]
    table = table[~table.index.duplicated()].reindex(grid).interpolate(limit_direction="both")
    wind, celsius, direction, pressure = table.to_numpy(float).T
    angle = np.radians(direction)
    return np.vstack([wind, np.sin(angle), np.cos(angle), celsius, pressure / pressure.mean()])


def _resampled(random: Generator, measured: np.ndarray, first: int, size: int) -> np.ndarray:
    """Join blocks from any year, within ten days of their own date, and fade each into the next."""
    joined = np.zeros((len(measured), size + _BLOCK + _OVERLAP))
    steps, fade = np.arange(_BLOCK + _OVERLAP), np.linspace(0, 1, _OVERLAP)
    for at in range(0, size, _BLOCK):
        shift = YEAR * random.integers(2) + DAY * random.integers(-10, 11)
        block = measured.take(first + at + shift + steps, axis=1, mode="wrap")
        if at:
            block[:, :_OVERLAP] = (
                fade * block[:, :_OVERLAP] + (1 - fade) * joined[:, at:][:, :_OVERLAP]
            )
        joined[:, at : at + len(steps)] = block
    return joined[:, :size]


def draw_weather(random: Generator, start: pd.Timestamp, days: int, altitude_m: float) -> Weather:
    """Return a site's weather: measured series, moved to a climate of its own."""
    size, sources = days * DAY, wind_sources()
    source = sources[int(random.random() * len(sources))]
    times = pd.date_range(start, periods=size, freq="10min")
    measured = _measured(source)
    southern = 182 * DAY * (random.random() < 0.1)
    first = (start.day_of_year - 1) * DAY + southern
    wind, east, north, celsius, pressure = _resampled(random, measured, first, size)

    # A power of the wind speed changes its Weibull shape, and a factor sets its annual mean.
    shape = random.uniform(0.85, 1.1)
    wind = wind.clip(0) ** shape * random.uniform(4.2, 9) / np.mean(measured[0].clip(0) ** shape)
    wind = np.hypot(wind, 0.5 + 0.2 * red_noise(random, size, 6))  # cups stall, the air does not
    if random.random() < 0.3:
        for at in random.integers(size, size=1 + days // 40):
            storm = np.exp(-0.5 * ((np.arange(size) - at) / random.uniform(25, 70)) ** 2)
            gale = random.uniform(23, 32) * (1 + 0.05 * red_noise(random, size, 4))
            wind += storm * (gale - wind)
    wind = np.minimum(wind, 30 + 0.3 * (wind - 30))

    mean_c = random.uniform(6, 20) - 0.005 * altitude_m
    celsius = mean_c + random.uniform(0.7, 1.5) * (celsius - measured[3].mean())
    celsius += red_noise(random, size, 45 * DAY)  # no two winters are alike
    summer = -np.cos(2 * np.pi * (first + np.arange(size) - 15 * DAY) / YEAR)
    noon = -np.cos(2 * np.pi * (np.arange(size) - 6) / DAY)
    unstable = 0.6 * noon + 0.4 * summer + 0.6 * red_noise(random, size, DAY)
    # The normal turbulence model of IEC 61400-1 falls with wind speed in this way.
    turbulence = random.uniform(0.07, 0.15) * (0.75 + 3.8 / wind.clip(3))
    turbulence *= np.exp(0.2 * unstable + 0.15 * red_noise(random, size, 3))
    slow = 0.003 * red_noise(random, size, 5 * DAY)
    return Weather(
        source,
        times,
        wind,
        (np.degrees(np.arctan2(east, north)) + random.uniform(0, 360)) % 360,
        turbulence,
        celsius,
        1013.25 * (1 - 2.2558e-5 * altitude_m) ** 5.256 * pressure,
        1 + random.uniform(0.003, 0.012) * unstable + slow,
    )
