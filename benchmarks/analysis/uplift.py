"""Gains of 0 to 5 % seeded into La Haute Borne and into simulated plants, and found again."""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks import OUTPUT, ROOT
from benchmarks.simulation.climate import DAY, draw_weather
from benchmarks.simulation.exports import SIGNALS, break_sensors, read_sensors, turbine_names
from benchmarks.simulation.faults import FaultyPlant
from benchmarks.simulation.turbines import draw_design, operate
from windledger import demo
from windledger.analysis import side_by_side
from windledger.analysis.uplift import CannotTell, estimate_uplift
from windledger.flows.order import steps_for
from windledger.flows.runners.direct import run_direct
from windledger.quality.credibility.periods import COLUMNS
from windledger.quality.days import Days, GridPeriod, slot_times
from windledger.quality.direction.headings import offsets_at
from windledger.quality.records import ScadaSeries
from windledger.schemas.tables.directions import DIRECTION_CORRECTIONS
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.tasks.states import inputs

WIND_UP_PYTHON = ROOT / ".venv-wind-up" / "bin" / "python"
_START = pd.Timestamp("2014-01-01", tz="UTC")


@dataclass(frozen=True)
class Case:
    """A plant's signals by turbine and column, from its day `first`, with `turbine` changed."""

    signals: dict[str, dict[str, np.ndarray]]
    rated_kw: float
    first: int = 0
    turbine: str = ""
    change: int = 0
    true_pct: float = 0.0


def seeded(random: Generator, plant: Case, turbine: str, day: int, days_after: int) -> Case:
    """Add a gain of one of three shapes, and misscale and shift the turbine's anemometer."""
    first = max(day - 365, 0)
    window, change = slice(first * DAY, (day + days_after) * DAY), (day - first) * DAY
    signals = {n: {k: v[window].copy() for k, v in own.items()} for n, own in plant.signals.items()}
    power, wind = (signals[turbine][name][change:] for name in ("power_kw", "wind_speed_ms"))
    load, gain = (power / plant.rated_kw).clip(0), random.uniform(0, 0.05)
    shapes = (
        load,  # a share of any power
        load * np.interp(load, [0.6, 1], [1, 0]),  # better blades: nothing at rated power
        load * np.interp(load, [0.6, 1], [0.5, 1]),  # and a higher rating with them
    )
    shape = shapes[random.integers(len(shapes))]
    power += shape * gain * np.nansum(power) / np.nansum(shape)
    wind[:] = wind * random.uniform(0.92, 1.08) + random.uniform(0, 0.3)
    return Case(signals, plant.rated_kw, first, turbine, change, 100 * gain)


def la_haute_borne() -> Case:
    """Return the plant as the lake has it, with `offset_deg` for the steps in each heading."""
    project = Project.load(demo.write_project(OUTPUT / "uplift"))
    context = Context(project, project.config.plants[0].id)
    run_direct(project, [context], steps=steps_for(DIRECTION_CORRECTIONS), report=False)
    names = list(context.turbines)
    period = GridPeriod(_START.date(), (_START + pd.Timedelta(days=729)).date(), "UTC")
    scada = inputs.read_scada(context, period, names, side_by_side.SIGNALS)
    offsets, times = inputs.read_direction_offsets(context, names), slot_times(*period.bounds)
    signals = {n: {**scada[n].signals, "offset_deg": offsets_at(offsets[n], times)} for n in names}
    return Case(signals, context.rated_kw[names[0]])


def real_cases(plant: Case, seed: int, count: int, days: range, after: int) -> Iterator[Case]:
    """Yield cases whose turbines take turns, and whose dates are drawn one from each stretch."""
    random, names = np.random.default_rng(seed), list(plant.signals)
    order = np.concatenate([random.permutation(names) for _ in range(count)])
    for turbine, stretch in zip(order, np.array_split(days, count), strict=False):
        yield seeded(random, plant, str(turbine), int(random.choice(stretch)), after)


def simulated_case(seed: int) -> Case:
    """Return 2 to 9 turbines with every fault but degradation, and no logs.

    In a third each, all vanes turn at once, and a neighbour stands still for up to three months.
    """
    random = np.random.default_rng(seed)
    count, before, after = random.integers([2, 90, 60], [10, 366, 366]).tolist()
    signals = [name for name, share in SIGNALS.items() if random.random() < share]
    signals = [name for name in signals if name in COLUMNS and name != "status"]
    start = pd.Timestamp("2019-01-01", tz="UTC") + pd.Timedelta(days=int(random.integers(365)))
    weather = draw_weather(random, start, before + after, 300)
    sound = operate(random, draw_design(random), weather, count)
    plant = FaultyPlant(random, sound, signals, "UTC", before + after)
    plant.add_faults(faultless=False)
    readings = read_sensors(random, plant)
    missing, _ = break_sensors(random, readings)
    tested, other = random.permutation(count)[:2]
    turned, stopped = random.integers(plant.size, size=2)
    if random.random() < 1 / 3:
        step = random.uniform(-60, 60) * (np.arange(plant.size) >= turned)
        readings |= {k: (v + step) % 360 for k, v in readings.items() if "direction" in k}
    if random.random() < 1 / 3:
        readings["power"][other, stopped : stopped + random.integers(90 * DAY)] = 0
    names = turbine_names(count).tolist()
    grids = {COLUMNS[name]: np.where(missing, np.nan, grid) for name, grid in readings.items()}
    by_turbine = {name: {k: v[row] for k, v in grids.items()} for row, name in enumerate(names)}
    return seeded(random, Case(by_turbine, plant.rated_kw), names[tested], before, after)


def ours(case: Case) -> tuple[float, float, float]:
    size = len(case.signals[case.turbine]["power_kw"])
    days, rated = Days([DAY] * (size // DAY)), np.full(size, case.rated_kw)
    fleet = {
        name: side_by_side.turbine_series(
            ScadaSeries(~days.nowhere(), own, {}),
            rated,
            days,
            case.change,
            offsets_deg=own.get("offset_deg", 0.0),
        )
        for name, own in case.signals.items()
    }
    unchanged = {name: ~days.nowhere() for name in fleet if name != case.turbine}
    try:
        return estimate_uplift(case.turbine, fleet, case.change, unchanged).change
    except CannotTell:
        return np.nan, np.nan, np.nan


def energy_ratio(case: Case) -> tuple[float, float, float]:
    """The turbine's energy over the others', after against before, while all produce."""
    power = pd.DataFrame({name: own["power_kw"] for name, own in case.signals.items()})
    power = power[(power > 0).all(axis=1)]
    sums = power.groupby(power.index >= case.change).sum().reindex([False, True])
    before, after = sums.pop(case.turbine) / sums.sum(axis=1)
    return 100 * (after / before - 1), np.nan, np.nan


def wind_up(case: Case) -> tuple[float, float, float, float]:
    """Run the peer in its own environment, and return its interval and its CPU seconds."""
    start = _START + pd.Timedelta(days=case.first)
    records = pd.concat({name: pd.DataFrame(own) for name, own in case.signals.items()})
    records = records.reset_index(names=["turbine", "slot"])
    records["ts"] = start + records.pop("slot") * pd.Timedelta(minutes=10)
    changed = start + pd.Timedelta(days=case.change // DAY)
    with tempfile.TemporaryDirectory() as folder:
        records.to_parquet(Path(folder, "records.parquet"))
        script, data = Path(__file__).with_name("uplift_wind_up.py"), Path(demo.__path__[0], "data")
        arguments = [WIND_UP_PYTHON, "-P", script, folder, data, case.turbine, changed.isoformat()]
        if (done := subprocess.run(arguments, capture_output=True, text=True)).returncode:
            print(f"wind-up failed: {done.stderr.splitlines()[-1]}")
            return np.nan, np.nan, np.nan, np.nan
        return tuple(json.loads(Path(folder, "result.json").read_text()))


def score(title: str, cases: Iterable[Case], *methods) -> None:
    """Print a line for each method. One that runs elsewhere returns its own CPU time."""
    rows = []
    for case in cases:
        for method in methods:
            began = time.process_time()
            found = (*method(case), time.process_time() - began)
            rows.append((method.__name__, case.turbine, case.true_pct, *found[:4]))
    table = pd.DataFrame(rows, columns=["method", "turbine", "true", "found", "low", "high", "cpu"])
    table["error"], table["width"] = table["found"] - table["true"], table["high"] - table["low"]
    print(f"\n{title}")
    for name, every in table.groupby("method", sort=False):
        told = every.dropna(subset="found")
        line = f"  {name:13}{len(told)} of {len(every)} told, RMS {_rms(told['error']):.2f}, "
        line += f"bias {told['error'].mean():+.2f}"
        if told["width"].notna().any():
            covered, width = told["true"].between(told["low"], told["high"]).mean(), told["width"]
            line += f", covers {covered:.0%}, width {width.mean():.2f} (median {width.median():.2f}"
            line += f", {(width < 5).mean():.0%} under 5), {every['cpu'].mean():.1f} CPU s"
        print(line, flush=True)
        if told["turbine"].str.startswith("R").all():
            print(" " * 14, told.groupby("turbine")["error"].agg(_rms).round(2).to_dict())


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--cases", type=int, default=60, help="of each kind")
    parser.add_argument("--simulated", type=int, default=60, help="plants")
    parser.add_argument("--peer", type=int, default=6, help="cases for wind-up, of 11 minutes")
    given = parser.parse_args()
    plant, seed, year = la_haute_borne(), given.seed, range(365, 546)
    if given.cases:
        cases = real_cases(plant, seed, given.cases, range(181, 638), 365)
        score("July 2014 to September 2015, up to a year on each side", cases, ours, energy_ratio)
        cases = real_cases(plant, seed + 1, given.cases, year, 182)
        score("First half of 2015, a year before and half a year after", cases, ours, energy_ratio)
    if given.simulated:
        plants = map(simulated_case, range(seed, seed + given.simulated))
        score("Simulated plants", plants, ours, energy_ratio)
    if given.peer and WIND_UP_PYTHON.exists():
        cases = real_cases(plant, seed + 2, given.peer, year, 182)
        score("Beside wind-up, a year before and half a year after", cases, ours, wind_up)
