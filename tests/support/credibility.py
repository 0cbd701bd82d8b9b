"""A plant with every kind of signal, reviewed in memory. Frames have the lake's column names."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from support import RATED_KW, plant_config, true_power
from windledger.quality.credibility.evidence import Past
from windledger.quality.credibility.findings import findings
from windledger.quality.credibility.review import past_from_json, past_to_json, review_days
from windledger.readers.assets import read_turbines
from windledger.readers.misreadings import misreadings
from windledger.schemas.config.plant import Plant
from windledger.schemas.tables.measurements import MET, SCADA, WEATHER
from windledger.tasks.ingest.review import calendar
from windledger.warehouse.lake.partition import conform

START = pd.Timestamp("2021-01-22", tz="UTC")  # so that a fortnight spans two months
SENSORS = {
    "cup": ("wind_speed_ms", 80.0),
    "vane": ("wind_direction_deg", 78.0),
    "air": ("temperature_c", 2.0),
    "barometer": ("pressure_hpa", 2.0),
    "hygrometer": ("humidity_pct", 2.0),
}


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


def review(frames, rated_kw=RATED_KW, until=None, units=None):
    """Return the findings on some frames, through the local day before `until` if it is given."""
    frames = {kind: f[f["ts"] < until] if until else f for kind, f in frames.items()}
    scada = frames["scada"]
    (source,) = plant_config()["sources"]
    sources, tables = [source | {"units": units or {}}], [conform(SCADA, scada)]
    if "met" in frames:
        rows = frames["met"].melt("ts", var_name="sensor").assign(mast_id="M1")
        for at, column in enumerate(("signal", "height_m")):
            rows[column] = rows["sensor"].map({name: own[at] for name, own in SENSORS.items()})
        tables.append(conform(MET, rows))
        sensors = {"cup": {"signal": "wind_speed", "height_m": 80}}
        columns = {"timestamp": "time"}
        sources += [
            {"kind": "met", "mast": "M1", "path": "m", "columns": columns, "sensors": sensors}
        ]
    if "weather" in frames:
        rows = frames["weather"].melt("ts").assign(source="weather", point="site")
        tables.append(conform(WEATHER, rows))
        sources += [{"kind": "weather", "path": "w"}]
    types, names = {"A": {"rated_power_kw": rated_kw}}, sorted(scada["turbine_id"].unique())
    plant = Plant(**plant_config(sources=sources, turbine_types=types, turbines=names))
    turbines = {turbine.id: turbine for turbine in read_turbines(plant, Path())}
    past, periods = Past(), {}
    for days in calendar((scada["ts"].min().date(), scada["ts"].max().date()), "UTC").values():
        past = past_from_json(past_to_json(past))
        review_days(tables, days, plant, turbines, misreadings(plant, days), past)
        periods |= {period.identity: period for period in past.periods}
    return findings(periods.values(), turbines, "UTC")


def instant(microseconds):
    return pd.Timestamp(microseconds, unit="us", tz="UTC")


def la_haute_borne(folder):
    """Return the frames of La Haute Borne and its reanalysis, from a folder of public data."""
    names = {
        "Wind_turbine_name": "turbine_id",
        "P_avg": "power_kw",
        "Ws_avg": "wind_speed_ms",
        "Wa_avg": "wind_direction_deg",
        "Ya_avg": "nacelle_direction_deg",
        "Ot_avg": "temperature_c",
        "Ba_avg": "pitch_deg",
    }
    rows = pd.read_csv(folder / "la_haute_borne/scada.csv.gz", engine="pyarrow")
    scada = rows.rename(columns=names)[list(names.values())]
    scada["ts"] = pd.to_datetime(rows["Date_time"], utc=True, format="ISO8601")
    era5 = pd.read_csv(folder / "la_haute_borne/era5.csv.gz")
    weather = {
        "ts": pd.to_datetime(era5["datetime"], utc=True),
        "u_100m_ms": era5["u_100"],
        "v_100m_ms": era5["v_100"],
        "temperature_2m_c": era5["t_2m"] - 273.15,
        "pressure_surface_hpa": era5["surf_pres"] / 100,
    }
    scada = scada.drop_duplicates(["turbine_id", "ts"], keep="last")
    return {"scada": scada, "weather": pd.DataFrame(weather)}
