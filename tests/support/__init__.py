"""Small plants for tests, and short ways to run and query them."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from windledger.flows.order import PLANT_STEPS
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.catalog import PUBLISHED
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.warehouse.publish.database import open_published

RATED_KW = 2000.0
COLUMNS = {
    "timestamp": "time",
    "turbine": "turbine",
    "power": "power",
    "wind_speed": "wind",
    "wind_direction": "direction",
    "temperature": "temperature",
}

# What depends on when the runs were made, and not on the data.
_WITHOUT_HISTORY = {
    "alerts": "SELECT * EXCLUDE (continues) FROM alerts WHERE status <> 'withdrawn'",
    "forecasts": "SELECT * EXCLUDE (written_at) FROM forecasts",
}


def true_power(wind):
    """A 2 MW pitch-regulated turbine at 1.225 kg/m3: cut-in 3 m/s, rated at 13 m/s."""
    x = np.clip((np.asarray(wind) - 3) / 10, 0, 1)
    return RATED_KW * x**2 * (3 - 2 * x)


def synthetic_scada(days=20, turbines=("T1", "T2", "T3"), start="2021-01-01", seed=0):
    """Healthy records in time order, in shared weather whose density is about 1.225 kg/m3."""
    from scipy.signal import lfilter

    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=round(days * 144), freq="10min", tz="UTC")
    u, v = lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], random.normal(0, 6, (2, len(times) + 500)))
    u, v = u[500:] + 2, v[500:]
    frames = []
    for turbine in turbines:
        wind = np.minimum(np.hypot(u, v), 22) * random.normal(1, 0.03, len(times))
        power = true_power(wind + random.normal(0, 0.2, len(times)))
        columns = {
            "time": times,
            "turbine": turbine,
            "power": power + random.normal(-1, 1, len(times)),
            "wind": wind,
            "direction": (np.degrees(np.arctan2(u, v)) + random.normal(180, 3, len(times))) % 360,
            "temperature": 14 + random.normal(0, 1, len(times)),
        }
        frames.append(pd.DataFrame(columns).round(dict.fromkeys(list(columns)[2:], 2)))
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)


def write_scada(folder, frame, name="scada.csv"):
    """Put a file in the project's inbox, as a later arrival than any that is there."""
    path = Path(folder) / "inbox" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        frame.to_csv(path, index=False)
    os.utime(path, ns=(now := time.time_ns(), now))
    return path


def plant_config(frame=None, **keys):
    """A plant that reads `synthetic_scada` files from inbox/. Keywords replace its keys."""
    turbines = ["T1", "T2", "T3"] if frame is None else sorted(set(frame["turbine"]))
    columns = {key: name for key, name in COLUMNS.items() if frame is None or name in frame}
    return {
        "id": "test",
        "timezone": "UTC",
        "elevation_m": 0,
        "settle_seconds": 0,
        "turbine_types": {"A": {"rated_power_kw": RATED_KW, "cut_in_ms": 3}},
        "turbines": dict.fromkeys(turbines, "A"),
        "sources": [{"kind": "scada", "path": "inbox/*", "timezone": "UTC", "columns": columns}],
    } | keys


def write_config(folder, *plants, **project_keys):
    path = Path(folder) / "windledger.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump({"plants": list(plants)} | project_keys), encoding="utf-8")
    return path


def write_project(folder, frame=None, **plant_keys):
    """Write a config, and the frame as inbox/scada.csv. Returns the config's path."""
    if frame is not None:
        write_scada(folder, frame)
    return write_config(folder, plant_config(frame, **plant_keys))


def utc(text):
    instant = pd.Timestamp(text)
    return (instant.tz_convert if instant.tzinfo else instant.tz_localize)("UTC").to_pydatetime()


def context_of(folder, as_of=None, **options):
    """The context of the project's first plant."""
    project = Project.load(folder)
    return Context(project, project.config.plants[0].id, as_of and utc(as_of), **options)


def run(folder, until=None, as_of=None, check=True, **options):
    """Run the first plant's steps up to and including `until`, publish, and return its result.

    With `check`, a failed step is raised.
    """
    context = context_of(folder, as_of, **options)
    names = [step.name for step in PLANT_STEPS]
    first = PLANT_STEPS[: names.index(until) + 1] if until else PLANT_STEPS
    last = [PLANT_STEPS[names.index(name)] for name in ("register-alerts", "describe-plant")]
    steps = list(dict.fromkeys([*first, *last]))
    whole = run_direct(context.project, [context], steps=steps, report=until is None)
    (result,) = whole.plants
    if check and (errors := result.errors + whole.errors):
        raise errors[0]
    return result


def query(folder, sql):
    with open_published(Path(folder) / "windledger.duckdb") as connection:
        return connection.execute(sql).df()


def assert_same_tables(first, second, skip=("ingest_files", "rejected_rows", "validation_results")):
    """Compare two projects' published tables, by default all but the record of their files."""
    for table in PUBLISHED:
        if table.name not in skip:
            sql = f"{_WITHOUT_HISTORY.get(table.name, f'FROM {table.name}')} ORDER BY ALL"
            pd.testing.assert_frame_equal(
                query(first, sql), query(second, sql), rtol=1e-9, obj=table.name
            )


def command(*arguments, cwd=None, env=None, timeout=600):
    """Run `windledger` as a user would."""
    return subprocess.run(
        [sys.executable, "-m", "windledger", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
