"""A small plant with daily weather runs, and short ways to forecast it."""

import functools
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import support
from windledger.flows.order import PLANT_STEPS
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.forecast import ISSUED_FORECASTS, TRAINED_MODELS

CAPACITY_KW = 3 * support.RATED_KW
DAYS = 60  # from 2021-01-01. The trainings due are on 15 and 29 January, 8 and 26 February
COLUMNS = {"valid_at": "valid", "issued_at": "issued", "u_100m": "u", "v_100m": "v"}

_MONITORING_ONLY = {
    "refit-curves",
    "fit-baselines",
    "compute-residuals",
    "detect-alerts",
    "register-alerts",
    "describe-plant",
}
_STEPS = [step for step in PLANT_STEPS if step.name not in _MONITORING_ONLY]


def scada():
    return _scada().copy()


@functools.cache
def _scada():
    return support.synthetic_scada(days=DAYS)


def reanalysis():
    """The true wind at each hour."""
    frame = _scada()
    origin = np.radians(frame["direction"])
    wind = pd.DataFrame(
        {"u": -frame["wind"] * np.sin(origin), "v": -frame["wind"] * np.cos(origin)}
    )
    hours = (frame["time"] + pd.Timedelta("30min")).dt.floor("h").rename("valid")
    return wind.groupby(hours).mean().reset_index()


def runs(length_h=150, growth_ms_per_day=0.1):
    """A run at 00 UTC of each day. Its error wanders over hours, and grows with lead time."""
    from scipy.signal import lfilter

    truth, random, frames = reanalysis(), np.random.default_rng(1), []
    for start in range(0, len(truth) - 1, 24):
        run = truth[start : start + length_h + 1].copy()
        noise = lfilter([0.6], [1, -0.8], random.normal(size=(len(run) + 20, 2)), axis=0)[20:]
        run[["u", "v"]] += noise * (0.4 + growth_ms_per_day * np.arange(len(run)) / 24)[:, None]
        frames.append(run.assign(issued=run["valid"].iloc[0]))
    return pd.concat(frames, ignore_index=True)


def write_weather(folder, frame, name="runs.parquet"):
    path = Path(folder) / "weather" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_parquet(path)


def configure(folder, source=None, plant=None, **forecast):
    """Write the config. Keywords are forecast settings."""
    config = support.plant_config(**(plant or {}))
    weather = {"kind": "weather", "path": "weather/*", "timezone": "UTC", "columns": COLUMNS}
    config["sources"].append(weather | {"delay_minutes": 300} | (source or {}))
    config["reference"] = {"end": "2021-01-12"}
    config["forecast"] = {"model": "power_curve"} | forecast
    support.write_config(folder, config)


def make(folder, records=None, weather=None, **settings):
    support.write_scada(folder, scada() if records is None else records, "scada.parquet")
    write_weather(folder, runs() if weather is None else weather)
    configure(folder, **settings)
    return folder


@functools.cache
def _ingested():
    keeper = tempfile.TemporaryDirectory(prefix=f"windledger-{os.getpid()}-")
    run(make(Path(keeper.name), enabled=False))
    return keeper


def copy_of_plant(folder, **settings):
    """The default plant, already ingested, with no forecast yet."""
    shutil.copytree(_ingested().name, folder, dirs_exist_ok=True)
    configure(folder, **settings)
    return folder


def only(product, **keys):
    other = "five_day" if product == "day_ahead" else "day_ahead"
    return {product: keys, other: {"enabled": False}}


def run(folder, as_of=None, **options):
    """Run the steps that forecasts need, without publishing."""
    result = run_plant(support.context_of(folder, as_of, **options), Runner(), _STEPS)
    if result.errors:
        raise result.errors[0]
    return result


def stored(folder, table=ISSUED_FORECASTS):
    frame = support.context_of(folder).lake.read(table).to_pandas()
    frame = frame.drop(columns="written_at", errors="ignore")
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
    return frame.sort_values(list(table.key), ignore_index=True)


def trainings(folder):
    return stored(folder, TRAINED_MODELS)


def medians(folder):
    return stored(folder).query("quantile == 0.5").set_index("valid_at")
