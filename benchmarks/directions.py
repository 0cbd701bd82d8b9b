"""How soon and how well steps in a heading are found, and what is found without any."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from importlib.resources import files
from itertools import cycle

import numpy as np
import pandas as pd

from benchmarks import DATA
from windledger.quality.days import GridPeriod
from windledger.quality.direction.tracking import (
    LOOKBACK_DAYS,
    HeadingStep,
    HeadingTracker,
    producing_heading,
    site_directions,
)
from windledger.schemas.config.plant import TurbineType
from windledger.timegrid import from_day_number, from_microseconds, to_day_number

DAYS_BEFORE, DAYS_AFTER = 75, 21


@dataclass(frozen=True)
class Site:
    """The headings of some turbines, and the weather's wind, on one period's grid."""

    period: GridPeriod
    headings: dict[str, np.ndarray]
    weather: dict[str, np.ndarray]

    def steps(self, first: date, last: date) -> list[tuple[str, HeadingStep]]:
        """Track the headings from one day to another, and return each step with its turbine."""
        count = len(self.headings)
        neighbours = [
            sorted(set(range(count)) - {i}, key=lambda j: abs(i - j))[:4] for i in range(count)
        ]
        site = site_directions([], {}, self.weather, self.period.days.size)
        tracker = HeadingTracker(self.period, list(self.headings.values()), neighbours, site)
        state = tracker.advance(GridPeriod(first, last, self.period.timezone).dates)
        records = zip(self.headings, state.records, strict=True)
        return [(name, step) for name, record in records for step in record.steps]

    def only(self, names: list[str], weather: bool) -> "Site":
        headings = {name: self.headings[name] for name in names}
        return Site(self.period, headings, self.weather if weather else {})


def site_of(rows: pd.DataFrame, period: GridPeriod, rated_kw: float) -> Site:
    """Lay out rows that have a turbine, a UTC time, power_kw and one direction."""
    headings = {}
    for name, own in rows.drop_duplicates(["turbine", "time"], keep="last").groupby("turbine"):
        grid = own.set_index("time").drop(columns="turbine").reindex(_grid(period))
        signals = {signal: grid[signal].to_numpy(float) for signal in grid}
        headings[name] = producing_heading(signals, TurbineType(rated_power_kw=rated_kw), period)
    return Site(period, headings, {})


def _grid(period: GridPeriod) -> pd.DatetimeIndex:
    return pd.date_range(*period.bounds, freq="10min", inclusive="left")


def la_haute_borne(column: str, signal: str) -> Site:
    folder = files("windledger.demo") / "data"
    names = {"Wind_turbine_name": "turbine", "Date_time": "time", "P_avg": "power_kw"}
    names[column] = signal
    rows = pd.read_parquet(folder / "scada.parquet", columns=list(names)).rename(columns=names)
    rows["time"] = pd.to_datetime(rows["time"], utc=True, format="ISO8601")
    first = date(2014, 1, 1) - timedelta(LOOKBACK_DAYS)
    period = GridPeriod(first, date(2015, 12, 31), "Europe/Paris")
    era5 = pd.read_parquet(folder / "era5.parquet").set_index("datetime").tz_localize("UTC")
    era5 = era5.reindex(_grid(period)).interpolate()
    weather = {f"{part}_ms": era5[f"{part}_100"].to_numpy(float) for part in "uv"}
    return replace(site_of(rows, period, 2050), weather=weather)


def seeded(site: Site, turbines: int, weather: bool, size: float, cases: int, seed: int) -> dict:
    """Seed a step at random times before the first real fault, on each turbine in turn."""
    random, names, rows = np.random.default_rng([seed, turbines]), list(site.headings), []
    for case in range(cases):
        day = date(2014, 3, 20) + timedelta(int((case + random.random()) * 420 / cases))
        chosen = [str(name) for name in random.permutation(names)[:turbines]]
        plant, faulty = site.only(sorted(chosen), weather), chosen[0]
        slot = site.period.slot_of(day) + int(random.integers(138))
        step = size * random.choice([-1, 1])
        shifted = plant.headings[faulty] + step * (site.period.days.slots >= slot)
        plant.headings[faulty] = shifted
        found = plant.steps(day - timedelta(DAYS_BEFORE), day + timedelta(DAYS_AFTER))
        own = next((s for n, s in found if n == faulty and s.found_on >= to_day_number(day)), None)
        row = {"days": np.inf, "date": np.nan, "size": np.nan, "others": len(found) > bool(own)}
        if own:
            row["days"] = own.found_on - to_day_number(day) + 1
            row["date"], row["size"] = abs(own.day - to_day_number(day)), abs(own.size_deg - step)
        rows.append(row)
    table = pd.DataFrame(rows)
    return {
        "in 7 days %": 100 * (table["days"] <= 7).mean(),
        "in 21 days %": 100 * (table["days"] <= 21).mean(),
        "median days": table["days"].median(),
        "dated within a day %": 100 * (table["date"].dropna() <= 1).mean(),
        "size error": table["size"].median(),
        "other steps %": 100 * table["others"].mean(),
    }


def _show(title: str, steps: list[tuple[str, HeadingStep]]) -> None:
    print(f"\n{title}: {len(steps)} steps")
    for name, step in steps:
        when = f"{from_microseconds(step.at_us):%Y-%m-%d %H:%M} UTC"
        print(f"  {name} {when} {step.size_deg:+5.0f}°, found {from_day_number(step.found_on)}")


def _terrain(site: Site, seed: int) -> None:
    """Turn the wind by sector, at each turbine in its own way or at all alike, with no step."""
    random, sound = np.random.default_rng(seed), (date(2014, 1, 1), date(2015, 5, 31))
    for degrees, alike in ((8, False), (12, False), (20, True), (35, True)):
        phases = random.uniform(0, 2 * np.pi, 1 if alike else len(site.headings))
        turned = {
            name: heading + degrees * np.sin(2 * np.radians(heading) + phase)
            for (name, heading), phase in zip(site.headings.items(), cycle(phases))
        }
        title = f"Terrain that turns {'the plant' if alike else 'each turbine'} by ±{degrees}°"
        _show(title, replace(site, headings=turned).steps(*sound))


def _marge() -> None:
    if not (path := DATA / "exports" / "marge_interval_end.parquet").exists():
        print(f"\nMarge is skipped, for want of {path}")
        return
    names = {"TurbineName": "turbine", "dtTimeStamp": "time", "ActivePowerMean": "power_kw"}
    names["YawAngleMean"] = "nacelle_direction_deg"
    rows = pd.read_parquet(path).reset_index()[list(names)].rename(columns=names)
    rows["time"] = pd.to_datetime(rows["time"], utc=True)
    first, last = rows["time"].min().date(), rows["time"].max().date()
    site = site_of(rows, GridPeriod(first - timedelta(LOOKBACK_DAYS), last, "UTC"), 1900)
    _show(f"Marge, {first} to {last}", site.steps(first, last))


def main(cases: int, seed: int) -> None:
    whole = date(2014, 1, 1), date(2015, 12, 31)
    nacelles = la_haute_borne("Ya_avg", "nacelle_direction_deg")
    _show("La Haute Borne by nacelle direction", nacelles.steps(*whole))
    site = la_haute_borne("Wa_avg", "wind_direction_deg")
    _show("La Haute Borne by wind direction", site.steps(*whole))
    names = list(site.headings)
    for weather, size in ((True, 2), (False, 2), (True, 1)):
        plants = [site.only(names[i : i + size], weather) for i in range(0, len(names), size)]
        title = f"As plants of {size}, {'with' if weather else 'without'} ERA5"
        _show(title, [step for plant in plants for step in plant.steps(*whole)])
    _terrain(site, seed)
    _marge()
    plans = [(4, True, 15), (4, False, 15), (3, False, 15), (2, True, 15), (2, False, 15)]
    plans += [(2, True, 45), (1, True, 15), (1, True, 45)]
    table = pd.DataFrame([seeded(site, *plan, cases, seed) for plan in plans])
    table.index = pd.MultiIndex.from_tuples(plans, names=["turbines", "ERA5", "step"])
    print(f"\nSeeded steps, {cases} cases each\n{table.round(1).to_string()}")
