"""One seed, one plant: a project that windledger can run, with the truth beside it."""

import hashlib
import json
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from numpy.random import Generator

from benchmarks.simulation.climate import draw_weather, wind_sources
from benchmarks.simulation.exports import (
    SIGNALS,
    break_sensors,
    read_sensors,
    turbine_names,
    write_project,
)
from benchmarks.simulation.faults import FaultyPlant
from benchmarks.simulation.turbines import draw_design, operate

_ZONES = ("UTC", "Europe/Paris", "Europe/London", "Europe/Helsinki")


def _size(random: Generator, seed: int) -> tuple[int, int]:
    """Return turbines and days. Of 40 seeds in a row, two are large and three outlast a year."""
    large, long = ((20, 50), (25, 40)), ((1, 5), (450, 560))
    ranges = {0: large, 20: large, 10: long, 30: long, 5: ((1, 2), (900, 1200))}
    turbines, days = ranges.get(seed % 40, ((1, 7), (25, 90)))
    return int(random.integers(*turbines)), int(random.integers(*days))


def write_plant(seed: int, folder: Path) -> None:
    """Write a project, `about.json`, and in `truth.parquet` each record's loss to each fault."""
    site, air, machine, trouble, sensors = np.random.default_rng(seed).spawn(5)
    turbines, days = _size(site, seed)
    faultless = seed % 3 == 0
    signals = [name for name, share in SIGNALS.items() if site.random() < share]
    design = draw_design(site)
    if design.stall:
        signals = [name for name in signals if name != "pitch"]
    altitude = round(
        site.choice([30, 300, 800, 2000], p=[0.35, 0.35, 0.2, 0.1]) * site.uniform(0.7, 1.3)
    )
    start = pd.Timestamp("2019-01-01", tz="UTC") + pd.Timedelta(days=int(site.integers(365)))
    config = {"id": "plant", "timezone": str(site.choice(_ZONES)), "settle_seconds": 0}
    reference_days = 365
    if 60 < days < 365 and site.random() < 0.6:
        reference_days = days // 2
        config["reference"] = {"end": (start + pd.Timedelta(days=reference_days - 1)).date()}
    if site.random() < 0.6:
        config["elevation_m"] = altitude

    weather = draw_weather(air, start, days, altitude + 80)
    sound = operate(machine, design, weather, turbines)
    plant = FaultyPlant(trouble, sound, signals, config["timezone"], reference_days)
    plant.add_faults(faultless)
    readings = read_sensors(sensors, plant)
    missing = misread = np.zeros(plant.shape, bool)
    if not faultless:
        missing, misread = break_sensors(sensors, readings)
    config |= write_project(sensors, plant, readings, missing, folder)
    (folder / "windledger.yaml").write_text(yaml.safe_dump({"plants": [config]}))
    _truth(plant, missing, misread).to_parquet(folder / "truth.parquet", index=False)
    about = {
        "seed": seed,
        "turbines": turbines,
        "days": days,
        "faultless": faultless,
        "wind": f"{weather.wind_ms.mean():.1f} m/s from {weather.source}",
        "signals": signals,
        "design": repr(design),
        "potential_kwh": sound.power_kw.sum() / 6,
    }
    (folder / "about.json").write_text(json.dumps(about, indent=1))


def _truth(plant: FaultyPlant, missing: np.ndarray, misread: np.ndarray) -> pd.DataFrame:
    names, parts = turbine_names(plant.turbines), []
    for fault, loss in plant.losses.items():
        where = turbine, slot = np.nonzero(loss.lost_kw > 1e-6 * plant.rated_kw)
        columns = {
            "turbine_id": names[turbine],
            "ts": plant.sound.weather.times[slot],
            "day": plant.local[slot].tz_localize(None).normalize(),
            "fault": fault,
            "lost_kwh": loss.lost_kw[where] / 6,
            "tellable": (loss.tellable & ~missing & ~misread)[where],
            "in_gap": missing[where],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def cached_plant(seed: int, cache: Path) -> Path:
    """Return the folder of a seed's plant, which is made again when the simulator changes."""
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(code + repr(wind_sources()).encode()).hexdigest()[:10]
    folder = cache / version / str(seed)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (draft := Path(scratch, "plant")).mkdir()
            write_plant(seed, draft)
            with suppress(OSError):  # another process has made it meanwhile
                draft.rename(folder)
    return folder
