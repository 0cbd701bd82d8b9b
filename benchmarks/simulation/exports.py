"""What a plant's owner gets to see: imperfect sensors, logs, a reanalysis and a config."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.simulation.climate import DAY, red_noise
from benchmarks.simulation.faults import CAUSES, STANDSTILLS, FaultyPlant, episodes

SIGNALS = {
    "temperature": 0.65,
    "wind_direction": 0.7,
    "nacelle_direction": 0.4,
    "pitch": 0.5,
    "rotor_speed": 0.3,
    "wind_speed_std": 0.3,
    "pressure": 0.1,
    "power_setpoint": 0.15,
    "status": 0.12,
    "events": 0.15,
    "reanalysis": 0.15,
    "manufacturer curve": 0.45,
    "positions": 0.6,
}
"""What a plant may have beside power and wind speed, and the share of plants that do."""

_LOGGED = {
    "noise mode": ("curtailed", "Curtailed: noise"),
    "sector derating": ("curtailed", "Curtailed: sector"),
    "cap": ("curtailed", "Curtailed: grid"),
    "moving cap": ("curtailed", "Curtailed: dispatch"),
    "sector stop": ("curtailed", "Curtailed: sector pause"),
    "order to stop": ("curtailed", "Curtailed: market"),
    "bat stop": ("environment", "Bat protection"),
    "ice stop": ("icing", "Ice detected"),
    "stop": ("fault", "Fault"),
}


def turbine_names(count: int) -> np.ndarray:
    return np.array([f"T{number + 1:02d}" for number in range(count)])


def read_sensors(random: Generator, plant: FaultyPlant) -> dict[str, np.ndarray]:
    """Return what sound sensors read, (turbines, intervals), under the config's signal names."""
    sound, shape, rated = plant.sound, plant.shape, plant.rated_kw
    weather, design, each = sound.weather, sound.design, (plant.turbines, 1)
    load, standing = plant.power_kw / rated, plant.power_kw <= 0
    scatter = 0.002 + 0.03 * np.sqrt(load) * (1 - load).clip(0)
    scatter[plant.power_kw > 0.97 * plant.limit_kw] = 0.002
    power = plant.power_kw + rated * scatter * np.minimum(20 * load, 1) * random.normal(
        0, 0.6, shape
    )
    power[standing] = -design.standstill_kw * random.uniform(0.6, 1.4, standing.sum())

    # The nacelle's transfer function is made for a turning rotor, and depends on the inflow.
    gain = random.normal(1, 0.015, each) * np.where(standing, random.normal(1, 0.015), 1)
    gain *= 1 + 0.008 * np.cos(np.radians(sound.direction_deg) + random.uniform(0, 7, each))
    error = random.uniform(0.08, 0.22) * (0.5 + sound.wind_ms / 14) * red_noise(random, shape, 1.5)
    wind = np.abs(sound.wind_ms * gain + error)

    held = [loss for fault, loss in plant.losses.items() if CAUSES[fault].startswith("curtailed")]
    shed = sum((loss.lost_kw for loss in held), np.zeros(shape)) / sound.power_kw.clip(1)
    above = (sound.rotor_ms * np.cbrt(weather.density_kgm3 / 1.225) - design.rated_ms + 0.7).clip(0)
    pitch = np.hypot(3.2 * above**0.75, 13 * shed**0.7) + random.uniform(-1, 1)
    halted = sum(plant.losses[f].active for f in STANDSTILLS if f in plant.losses).clip(0, 1)
    pitch = np.where(standing, random.choice([0, 20, 45, 85]), pitch)
    pitch += halted * (88 - pitch) + random.normal(0, 0.15, shape)
    top_rpm = 80 * 60 / (np.pi * design.diameter_m)
    rpm = top_rpm * np.where(standing, 0.05, np.cbrt(load / 0.6).clip(0.55, 1))

    celsius = weather.temperature_c + random.normal(0.3, 0.5, each)
    celsius += 0.15 * red_noise(random, shape, 6)
    if (kind := random.random()) < 0.3:
        # A whole-degree sensor. Where it is averaged, the mean has a decimal only as it steps.
        before = np.roll(celsius, 1, axis=1)
        samples = [
            np.round(celsius + part * (before - celsius)) for part in (0, 0.2, 0.4, 0.6, 0.8)
        ]
        celsius = np.mean(samples, axis=0) if kind < 0.15 else samples[0]
    heading = sound.direction_deg + random.normal(0, 4, each)
    digits = random.choice([1, 2, 2])
    readings = {
        "power": power.round(random.choice([0, 1, 2])),
        "wind_speed": wind.round(digits),
        "wind_speed_std": (wind * sound.turbulence * random.lognormal(0.1, 0.12, shape)).round(2),
        "temperature": celsius.round(digits),
        "pressure": (weather.pressure_hpa + random.normal(0, 0.1, shape)).round(1),
        "wind_direction": (heading + random.normal(0, 3, shape)).round(digits - 1) % 360,
        "nacelle_direction": (heading + 3 * red_noise(random, shape, 2)).round(digits - 1) % 360,
        "pitch": pitch.round(digits),
        "rotor_speed": (rpm * random.normal(1, 0.005, shape)).round(2),
        "power_setpoint": np.minimum(plant.limit_kw, rated * (1 + design.boost)).round(),
    }
    return {k: v for k, v in readings.items() if k in {"power", "wind_speed", *plant.signals}}


def break_sensors(
    random: Generator, readings: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Add sensor faults and gaps. Return where records are missing, and where wind is misread."""
    turbines, size = shape = readings["power"].shape
    missing, misread = np.zeros(shape, bool), np.zeros(shape, bool)
    for span in episodes(random, size, 4, 5):
        missing[:, span] = True
    for at in range(turbines):
        for span in episodes(random, size, 5, 4):
            missing[at, span] = True
        for span in episodes(random, size, 1, 8):  # the logger repeats its last record
            misread[at, span] = True
            for values in readings.values():
                values[at, span] = values[at, span.start]
        for span in episodes(random, size, 1.5, 12):
            misread[at, span] = True
            wind = readings["wind_speed"][at]
            wind[span] = random.choice([0, wind[span.start], np.nan])
        for name in ("temperature", "wind_direction"):
            for span in episodes(random, size, name in readings, 48):
                values = readings[name][at]
                values[span] = random.choice([values[span.start], -273.2])
    if random.random() < 0.1:
        at, since = random.integers(turbines), random.integers(size // 2, size)
        wind = readings["wind_speed"][at]
        wind[since:] = (wind[since:] * random.choice([0.94, 1.06])).round(2)
        misread[at, since:] = True
    return missing, misread


def write_project(
    random: Generator,
    plant: FaultyPlant,
    readings: dict[str, np.ndarray],
    missing: np.ndarray,
    folder: Path,
) -> dict[str, Any]:
    """Write the plant's files, and return the part of its config that describes them."""
    names, times = turbine_names(plant.turbines), plant.sound.weather.times
    if "status" in plant.signals:
        status = np.full(plant.shape, "Running", object)
        for fault, (_, text) in _LOGGED.items():
            if fault in plant.losses:
                status[plant.losses[fault].active >= 0.5] = text
        readings = readings | {"status": status}
    turbine, slot = np.nonzero(~missing)
    table = {"timestamp": times[slot], "turbine": names[turbine]}
    table |= {name: values[~missing] for name, values in readings.items()}
    pd.DataFrame(table).to_parquet(folder / "scada.parquet", index=False)
    sources = [{"kind": "scada", "path": "scada.parquet", "columns": {k: k for k in table}}]
    if "events" in plant.signals:
        sources += _write_events(plant, folder)
    if "reanalysis" in plant.signals:
        sources.append(_write_reanalysis(random, plant, folder))
    turbines = {str(name): {"type": "A"} for name in names}
    if "positions" in plant.signals:
        for entry, (east, north) in zip(
            turbines.values(), plant.sound.positions_m.tolist(), strict=True
        ):
            entry |= {"latitude": 48 + north / 111_200, "longitude": 5 + east / 74_400}
    return {
        "turbine_types": {"A": _describe_type(random, plant, folder)},
        "turbines": turbines,
        "sources": sources,
    }


def _describe_type(random: Generator, plant: FaultyPlant, folder: Path) -> dict[str, Any]:
    """Return what an owner would state of the type, which is seldom all of it."""
    design = plant.sound.design
    stated: dict[str, Any] = {"rated_power_kw": design.rated_kw}
    if design.stall:
        stated["regulation"] = "stall"
    if random.random() < 0.6:
        stated |= {"cut_in_ms": round(design.stop_ms + design.start_ms) / 2}
        stated |= {"cut_out_ms": design.cut_out_ms, "rotor_diameter_m": design.diameter_m}
        if design.ramp_ms and random.random() < 0.4:
            stated["curve"] = {"storm_control_ms": design.ramp_ms}
    if "manufacturer curve" in plant.signals:
        wind = np.arange(round(design.stop_ms + design.start_ms) / 2, design.cut_out_ms + 0.1, 0.5)
        power = design.power_kw(wind, np.full(len(wind), 0.1), 1.225).round()
        pd.DataFrame({"wind_speed": wind, "power": power}).to_csv(folder / "curve.csv", index=False)
        stated["power_curve"] = "curve.csv"
    return stated


def _write_events(plant: FaultyPlant, folder: Path) -> list[dict[str, Any]]:
    rows, categories = [], {}
    start, step = plant.sound.weather.times[0], pd.Timedelta("10min")
    for code, (fault, (category, text)) in enumerate(_LOGGED.items(), 100):
        categories.setdefault(category, []).append(str(code))
        if fault not in plant.losses:
            continue
        for name, share in zip(
            turbine_names(plant.turbines), plant.losses[fault].active, strict=True
        ):
            edges = np.flatnonzero(np.diff(share > 0, prepend=False, append=False))
            for first, end in edges.reshape(-1, 2):
                late = 1 - float(share[first])
                early = (1 - float(share[end - 1])) * (end - first > 1)
                began, ended = start + (first + late) * step, start + (end - early) * step
                rows.append((name, began.round("s"), ended.round("s"), code, text))
    if not rows:
        return []
    names = ["turbine", "start", "end", "code", "message"]
    pd.DataFrame(rows, columns=names).to_csv(folder / "events.csv", index=False)
    columns = {name: name for name in names}
    return [{"kind": "events", "path": "events.csv", "columns": columns, "categories": categories}]


def _write_reanalysis(random: Generator, plant: FaultyPlant, folder: Path) -> dict[str, Any]:
    weather = plant.sound.weather
    noise = red_noise(random, (3, plant.size // 6), DAY / 24)
    wind = weather.wind_ms.reshape(-1, 6).mean(axis=1)
    table = {
        "valid_at": weather.times[::6],
        "wind_speed_100m": np.abs(0.9 * wind + 1.2 * noise[0]),
        "wind_direction_100m": (weather.direction_deg[::6] + 12 * noise[1]) % 360,
        "temperature": weather.temperature_c[::6] + 0.5 + noise[2],
        "pressure": weather.pressure_hpa[::6] + 9,
    }
    pd.DataFrame(table).to_parquet(folder / "reanalysis.parquet", index=False)
    return {"kind": "weather", "path": "reanalysis.parquet", "columns": {k: k for k in table}}
