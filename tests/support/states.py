"""One synthetic turbine whose records a test can spoil, classified without the pipeline."""

from functools import cache

import numpy as np
import pandas as pd

from support import RATED_KW, synthetic_scada, true_power
from windledger.quality.days import Days
from windledger.quality.records import TurbineRecords
from windledger.quality.sensors import check_sensors
from windledger.quality.states.classify import classify
from windledger.quality.states.flags import STATES, flag_labels
from windledger.quality.states.reference import first_guess, learn_envelopes
from windledger.schemas.config.monitoring import MonitoringSettings
from windledger.schemas.config.plant import TurbineType

DAY = 144
SPEC = TurbineType(rated_power_kw=RATED_KW, cut_in_ms=3)
SETTINGS = MonitoringSettings()
_SIGNALS = {
    "power": "power_kw",
    "wind": "wind_speed_ms",
    "direction": "wind_direction_deg",
    "temperature": "temperature_c",
    "pitch": "pitch_deg",
}


@cache
def _healthy(days, seed):
    frame = synthetic_scada(days, ("T1",), seed=seed)
    return frame.assign(pitch=np.clip(3 * (frame["wind"] - 12.5), 0, None))


def healthy(days=20, seed=1):
    return _healthy(days, seed).copy()


def blow(frame, start, count, wind_ms, spread=0.6):
    """Give some records a gusty wind and the healthy power for it. Returns their index."""
    random = np.random.default_rng(start)
    rows = frame.index[start : start + count]
    wind = np.abs(random.normal(wind_ms, spread, count)).round(2)
    frame.loc[rows, "wind"] = wind
    frame.loc[rows, "power"] = true_power(wind + random.normal(0, 0.2, count))
    frame.loc[rows, "power"] += random.normal(-1, 1, count)
    frame.loc[rows, "pitch"] = np.clip(3 * (wind - 12.5), 0, None)
    return rows


def records_of(frame, spec=SPEC, density=1.225, **more):
    days = Days([DAY] * (len(frame) // DAY))
    signals = {name: frame[key].to_numpy() for key, name in _SIGNALS.items() if key in frame}
    valid, flags = check_sensors(signals, spec.rated_power_kw, days)
    return TurbineRecords(
        spec,
        days,
        flags,
        valid["power"],
        valid["wind_speed_ms"],
        np.broadcast_to(density, days.size),
        valid.get("temperature_c", np.full(days.size, np.nan)),
        valid.get("pitch_deg"),
        direction_deg=valid.get("wind_direction_deg"),
        **more,
    )


def learn(frame, spec=SPEC, **more):
    fleet = {"T1": records_of(frame, spec, **more)}
    return learn_envelopes(fleet, first_guess(spec, {}), SETTINGS)["T1"]


@cache
def healthy_envelope():
    return learn(healthy(120, seed=0))


def classified(frame, envelope=None, settings=SETTINGS, **more):
    """Return the frame with each record's state, flags, wind used and downtime."""
    found = classify(records_of(frame, **more), envelope or healthy_envelope(), settings)
    return frame.assign(
        state=np.array(STATES)[found.state],
        flags=pd.Series(flag_labels(found.flags).to_pylist(), frame.index),
        wind_used=found.wind_ms,
        downtime=found.downtime,
    )


def states(result, rows):
    return set(result.loc[rows, "state"])


def all_flagged(result, rows, flag):
    return all(flag in text.split(",") for text in result.loc[rows, "flags"])
