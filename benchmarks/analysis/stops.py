"""Listed against true stops, on a simulated plant of 32 turbines whose config `init` drafts.

The wind is La Haute Borne's, made stronger. The same stops are logged in three ways.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.faults import context_of
from benchmarks.losses import read_records
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.schemas.tables.stops import STOP_MONTHS

TURBINES, STOPS, DAYS, RATED_KW = 32, 417, 120, 2000
GRID, SERVICE = 60, 8
MESSAGES = {
    SERVICE: "Maintenance",
    21: "Cable twisted",
    31: "Tower oscillation",
    42: "Pitch control error",
    62: "Feeding fault",
    67: "Overtemperature : Power choke",
    80: "Excitation error",
    112: "Smoke detector",
    220: "Processor reset",
    GRID: "Mains failure",
}
OUTAGES_H = (2, 5)  # of the whole plant, which sends nothing in them
SILENT_SHARE = 1 / 6
SLOT_S = 600


def free_plant(random: np.random.Generator) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """Return the times, and each turbine's wind and power if it had never stopped."""
    site = read_records().groupby("Date_time")["Ws_avg"].median().asfreq("10min").interpolate()
    site = site.iloc[(first := 144 * random.integers(1, 700 - DAYS)) : first + 144 * DAYS]
    shape = TURBINES, len(site)

    def drift(memory: float, size: float) -> np.ndarray:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(0, size, shape))

    terrain = random.normal(1, 0.05, (TURBINES, 1))
    wind = (
        site.to_numpy() * 7.5 / site.mean() * terrain * (1 + drift(0.99, 0.06) + drift(0.5, 0.04))
    )
    x = np.clip((wind * (1 + drift(0.9, 0.02)) - 3) / 9.5, 0, 1)
    return site.index, wind, RATED_KW * x**2 * (3 - 2 * x)


def draw_stops(random: np.random.Generator) -> pd.DataFrame:
    """Return stops in seconds from the start."""
    total, codes, rows = DAYS * 86400, list(MESSAGES)[:-1], []
    for at, hours in zip(
        (50 * 86400 - 1800, random.uniform(60, 110) * 86400), OUTAGES_H, strict=True
    ):
        ends = at + hours * 3600 + random.uniform(0, 900, TURBINES)
        rows += [(unit, int(at), int(end), GRID) for unit, end in enumerate(ends)]
    while len(rows) < STOPS:
        unit, start = random.integers(TURBINES), random.integers(86400, total - 5 * 86400)
        end = start + int(np.clip(random.lognormal(np.log(4000), 1.6), 40, 4 * 86400))
        if all(u != unit or end + 300 < s or start > e + 300 for u, s, e, _ in rows):
            rows.append((unit, start, end, codes[int(len(codes) * random.random() ** 2)]))
    return pd.DataFrame(rows, columns=["unit", "start", "end", "code"])


def simulate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the SCADA export, and the true stops with their lost energy."""
    random = np.random.default_rng(seed)
    (times, wind, free), stops = free_plant(random), draw_stops(random)
    edges = SLOT_S * np.arange(len(times) + 1)
    covers = [np.diff(edges.clip(s.start, s.end)) / SLOT_S for s in stops.itertuples()]
    stops["lost"] = [free[unit] @ cover / 6 for unit, cover in zip(stops.unit, covers, strict=True)]
    order = stops.assign(turn=random.random(STOPS) * (stops.code != GRID)).sort_values("turn")
    stops["silent"] = order.lost.cumsum() - order.lost / 2 < SILENT_SHARE * order.lost.sum()
    stops["silent"] |= stops.code == GRID
    power, sent = free.copy(), np.ones(free.shape, bool)
    for stop, cover in zip(stops.itertuples(), covers, strict=True):
        # It takes two minutes more to reach full power, which the operator does not count.
        ramp = np.diff(edges.clip(stop.end, stop.end + 120)) / SLOT_S / 2
        power[stop.unit] -= free[stop.unit] * (cover + ramp) + 4 * cover
        wind[stop.unit] *= 1 - 0.02 * cover  # behind a rotor at rest, the anemometer reads less
        if stop.silent:
            power[stop.unit, cover > 0.5] = wind[stop.unit, cover > 0.5] = np.nan
            sent[stop.unit, cover > 0.5] = stop.Index % 2  # else the rows come empty
    for unit, first in random.integers(0, (TURBINES, len(times)), (60, 2)):  # the link is down
        sent[unit, first : first + random.integers(3, 100)] = False
    names = np.array([f"WT{unit + 1:02d}" for unit in range(TURBINES)])
    unit, slot = np.nonzero(sent)
    origin = times[0].tz_localize(None)
    scada = {"Timestamp": times.tz_localize(None)[slot], "Turbine": names[unit]}
    scada |= {"Power (kW)": power[sent].round(1), "Wind speed (m/s)": wind[sent].round(2)}
    return pd.DataFrame(scada), stops.assign(
        turbine=names[stops.unit],
        **{key: origin + pd.to_timedelta(stops[key], "s") for key in ("start", "end")},
    )


def seconds(count: float) -> pd.Timedelta:
    return pd.Timedelta(seconds=int(count))


def stop_list(stops: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """An operator's list: one row for each stop, and no word that says so."""
    rows = stops.assign(message=stops.code.map(MESSAGES))
    return rows[["turbine", "start", "end", "code", "message"]]


def alarm_log(stops: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Alarms that go on and off: floods, warnings before and apart, and some closed days late."""
    rows = []
    for stop in stops.itertuples():
        label = {GRID: "grid", SERVICE: "maintenance"}.get(stop.code, "fault_misc")
        length, flood = (stop.end - stop.start).total_seconds(), random.random() < 0.6
        first_end = stop.start + seconds(random.uniform(20, length)) if flood else stop.end
        rows.append((stop.turbine, stop.code, stop.start, first_end, label))
        for index in range(random.integers(1, 12) if flood else 0):
            on = stop.start + seconds(random.uniform(0, 15))
            off = stop.end if index == 0 else on + seconds(random.uniform(1, length - 15))
            off += seconds(3 * 86400 * (random.random() < 0.01))
            rows.append((stop.turbine, random.integers(1, 8), on, off, "fault_pt"))
        for on in (stop.start - seconds(30), stop.start - seconds(random.uniform(0, 86400))):
            rows.append((stop.turbine, 165, on, on + seconds(random.lognormal(9, 1.5)), "ok"))
    log = pd.DataFrame(rows, columns=["turbine_num", "code", "time_on", "time_off", "stop_cat"])
    return log.assign(description="description anonymised").sort_values("time_on", kind="stable")


def status_log(stops: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Changes of status, with no ends: a stop passes through others until the turbine starts."""
    rows = [(name, stops.start.min().floor("D"), 0) for name in stops.turbine.unique()]
    for stop in stops.itertuples():
        later = np.sort(random.uniform(1, (stop.end - stop.start).total_seconds(), 3))
        rows.append((stop.turbine, stop.start, stop.code))
        for after in later[: random.integers(4)]:
            rows.append((stop.turbine, stop.start + seconds(after), random.choice([SERVICE, 220])))
        rows += [(stop.turbine, stop.end, 1), (stop.turbine, stop.end + seconds(120), 0)]
    log = pd.DataFrame(rows, columns=["Turbine", "Time", "Main Status"])
    texts = MESSAGES | {0: "Turbine in operation", 1: "Turbine starting"}
    log["Status Text"] = log["Main Status"].map(texts)
    return log.sort_values("Time", kind="stable")


LOGS = {"list": stop_list, "alarms": alarm_log, "status": status_log}


def score(folder: Path, scada: pd.DataFrame, truth: pd.DataFrame, log: pd.DataFrame) -> dict:
    """Draft a project, run it as far as the stops, and compare their energy with the truth."""
    folder.mkdir(parents=True, exist_ok=True)
    scada.to_parquet(folder / "scada.parquet", index=False)
    log.to_csv(folder / "log.csv", index=False)
    files = [folder / "plant", folder / "scada.parquet", folder / "log.csv"]
    init = [sys.executable, "-m", "windledger", "init", *files, "--timezone", "UTC", "--force"]
    subprocess.run(init, check=True, stdout=subprocess.DEVNULL)
    context = context_of(files[0])
    if errors := run_plant(context, Runner(), steps_for(STOP_MONTHS)).errors:
        raise errors[0]
    parts = context.lake.read(STOP_MONTHS)  # noqa: F841  (the query reads it)
    found = duckdb.sql(
        """SELECT turbine_id::TEXT AS turbine, code::INT AS code, epoch(started_at) AS start,
        sum(lost_energy_kwh) AS lost, sum(loss_stopped_kwh) AS booked FROM parts GROUP BY ALL"""
    ).df()
    logged, booked = found.dropna(), context.lake.read(ACCOUNT_DAILY).to_pandas().loss_stopped_kwh

    def error_pct(*keys: str) -> float:
        ours, true = (rows.groupby(list(keys)).lost.sum() for rows in (logged, truth))
        return 100 * ours.sub(true, fill_value=0).abs().sum() / true.sum()

    return {
        "logged stops": len(logged),
        "inferred": len(found) - len(logged),
        "silent %": 100 * truth.lost[truth.silent].sum() / truth.lost.sum(),
        "total %": 100 * (found.lost.sum() / truth.lost.sum() - 1),
        "by turbine %": error_pct("turbine"),
        "by code %": error_pct("code"),
        "by both %": error_pct("turbine", "code"),
        "off the account, kWh": found.booked.sum() - booked.sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--logs", choices=LOGS, nargs="+", default=list(LOGS))
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the projects")
    options, scores = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            scada, truth = simulate(seed)
            for name in options.logs:
                log = LOGS[name](truth, np.random.default_rng(seed))
                folder = (options.keep or Path(scratch)) / f"{name}-{seed}"
                scores[name, seed] = score(folder, scada, truth, log)
    print(pd.DataFrame(scores).T.sort_index().round(1).to_string())


if __name__ == "__main__":
    main()
