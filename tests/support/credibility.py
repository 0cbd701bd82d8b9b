"""A plant with every kind of signal. Frames have the lake's column names."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from support import RATED_KW, true_power

START = pd.Timestamp("2021-01-22", tz="UTC")  # so that a fortnight spans two months


def site(seed, days=14, turbines=("T1", "T2", "T3")):
    """Return healthy frames of `scada`, of a mast (`met`) and of an hourly model (`weather`)."""
    random, size = np.random.default_rng(seed), days * 144
    times = pd.date_range(START, periods=size, freq="10min")

    def drift(memory):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=size + 500))[500:]

    def noise(scale):
        return random.normal(0, scale, size)

    u, v = 4 + 4.5 * drift(0.98), 4.5 * drift(0.98)
    wind, direction = np.hypot(u, v), np.degrees(np.arctan2(-u, -v))
    air = 12 + 3 * np.sin(np.arange(size) * 2 * np.pi / 144) + 2 * drift(0.998)
    pressure = 990 + 6 * drift(0.999)
    frames = []
    for name in turbines:
        own = wind * (1 + noise(0.04))
        power = true_power(own) + noise(2) - 2
        columns = {
            "power_kw": power,
            "wind_speed_ms": own * (1 + noise(0.02)),
            "wind_speed_std_ms": own * 0.12 * (1 + noise(0.15)),
            "wind_direction_deg": (direction + noise(3)) % 360,
            "temperature_c": air + noise(0.2),
            "pitch_deg": np.where(own < 3, 88, 3 * (own - 12).clip(0)) + noise(0.2),
            "rotor_speed_rpm": (1.6 * own).clip(0, 16) + noise(0.1),
            "power_setpoint_kw": RATED_KW,
        }
        frames.append(pd.DataFrame(columns).round(2).assign(turbine_id=name, ts=times))
    mast = {
        "cup": 0.95 * wind * (1 + noise(0.06)),
        "vane": (direction + noise(3)) % 360,
        "air": air + 1 + noise(0.2),
        "barometer": pressure + noise(0.1),
        "hygrometer": 70 + 8 * drift(0.99),
    }
    model = {
        "u_100m_ms": u + noise(0.7),
        "v_100m_ms": v + noise(0.7),
        "temperature_2m_c": air + noise(0.7),
        "pressure_surface_hpa": pressure + noise(0.3),
    }
    return {
        "scada": pd.concat(frames, ignore_index=True),
        "met": pd.DataFrame(mast).round(2).assign(ts=times),
        "weather": pd.DataFrame(model).round(2).assign(ts=times)[::6],
    }
