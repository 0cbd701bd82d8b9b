"""A small plant whose logger sends a file every 10 minutes."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.signal import lfilter

TURBINES = ("T1", "T2", "T3")
STEP = pd.Timedelta(minutes=10)


def records(start: pd.Timestamp, intervals: int) -> pd.DataFrame:
    """Return healthy records of 2 MW turbines in shared wind, in time order."""
    random, count = np.random.default_rng(0), len(TURBINES)
    gusts = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], random.normal(0, 5, (2, intervals)))
    wind = np.repeat(np.minimum(np.hypot(gusts[0] + 5, gusts[1]), 22), count)
    wind *= random.normal(1, 0.03, len(wind))
    share = np.clip((wind + random.normal(-3, 0.2, len(wind))) / 10, 0, 1)
    power = 2000 * share**2 * (3 - 2 * share) + random.normal(-1, 1, len(wind))
    times = pd.date_range(start, periods=intervals, freq=STEP).repeat(count)
    values = {"power": power.round(2), "wind": wind.round(2)}
    return pd.DataFrame({"time": times, "turbine": TURBINES * intervals, **values})


def write_config(folder: Path, reference_end: str, **sections: object) -> None:
    """Write the plant's config, with further sections."""
    columns = {"timestamp": "time", "turbine": "turbine", "power": "power", "wind_speed": "wind"}
    plant = {
        "id": "north",
        "timezone": "UTC",
        "elevation_m": 0,
        "settle_seconds": 0,
        "turbine_types": {"A": {"rated_power_kw": 2000, "cut_in_ms": 3}},
        "turbines": dict.fromkeys(TURBINES, "A"),
        "reference": {"end": reference_end},
        "sources": [{"kind": "scada", "path": "inbox/*", "timezone": "UTC", "columns": columns}],
    }
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    config = {"plants": [plant], "execution": {"workers": 1}} | sections
    (folder / "windledger.yaml").write_text(yaml.safe_dump(config))
