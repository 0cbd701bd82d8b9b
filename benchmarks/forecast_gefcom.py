"""The wind track of GEFCom2014: ten farms, each month forecast from everything before it."""

import json
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import DATA, OUTPUT
from windledger import forecast

FOLDER = DATA / "gefcom2014"
ZONES = range(1, 11)
TASKS = range(4, 13)
CONTEST_QUANTILES = [number / 100 for number in range(1, 100)]
WIND = {"U10": "u_10m_ms", "V10": "v_10m_ms", "U100": "u_100m_ms", "V100": "v_100m_ms"}

# How the weather is presented. Only "month" follows the contest's rules.
PROTOCOLS = {
    "month": "a month is one run, no power from inside it",
    "day": "each day is a run, with power up to its issue",
    "10m": "each day is a run, only the farm's own 10 m wind",
}


class ContestCase(NamedTuple):
    model: str
    protocol: str
    task: int
    zone: int


@cache
def records() -> pd.DataFrame:
    frame = pd.read_csv(FOLDER / "wind.csv.gz").rename(columns=WIND)
    frame["valid_at"] = pd.to_datetime(frame.pop("TIMESTAMP"), format="%Y%m%d %H:%M", utc=True)
    return frame


def split(case: ContestCase) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame, pd.Series]:
    """Return the weather and the power before the task's month, and those of the month."""
    frame = records()
    own = frame["ZONEID"] == case.zone
    weather = frame[["valid_at", *WIND.values()]].assign(
        point=("zone" + frame["ZONEID"].astype(str)).mask(own, "site")
    )
    # A day runs from 01:00 to the next 00:00, and so does a month.
    day = (weather["valid_at"] - pd.Timedelta(hours=1)).dt.floor("D")
    month = day - pd.to_timedelta(day.dt.day - 1, unit="D")
    weather["issued_at"] = month if case.protocol == "month" else day
    start = pd.Timestamp("2012-10-01", tz="UTC") + pd.DateOffset(months=case.task - 1)
    past, now = month < start, month == start
    seen = np.ones(len(frame), dtype=bool)
    if case.protocol == "10m":
        weather, seen = weather.drop(columns=["u_100m_ms", "v_100m_ms"]), own
    power = [frame[own & rows].set_index("valid_at")["TARGETVAR"] for rows in (past, now)]
    return weather[past & seen], power[0], weather[now & seen], power[1]


def judge(predicted: pd.DataFrame, measured: pd.Series) -> dict[str, float]:
    """Return the contest's pinball loss and two coverages, over the hours with a measurement."""
    quantiles = predicted.droplevel("issued_at").loc[measured.dropna().index]
    power, levels = measured.dropna(), np.array(CONTEST_QUANTILES)
    error = power.to_numpy()[:, None] - quantiles[CONTEST_QUANTILES].to_numpy()
    return {
        "pinball": np.maximum(levels * error, (levels - 1) * error).mean(),
        "cover_80": power.between(quantiles[0.1], quantiles[0.9]).mean(),
        "cover_95": power.between(quantiles[0.025], quantiles[0.975]).mean(),
    }


def run_case(case: ContestCase, resume: bool) -> dict[str, float]:
    path = OUTPUT / "gefcom" / f"{'-'.join(map(str, case))}.json"
    if resume and path.exists():
        return json.loads(path.read_text())
    weather, power, coming, measured = split(case)
    model = forecast.make(case.model, quantiles=[*CONTEST_QUANTILES, 0.025, 0.975])
    started = time.process_time()
    stored = model.fit(weather, power).to_bytes()
    result = {"fit_s": time.process_time() - started, "stored_mb": len(stored) / 1e6}
    recent = None if case.protocol == "month" else pd.concat([power, measured])
    started = time.process_time()
    model = forecast.load(stored)
    predicted = model.predict(coming, recent)
    result |= {"predict_s": time.process_time() - started} | judge(predicted, measured)
    result["findings"] = len(model.screen(coming))
    if case.model == "ensemble" and case.task == TASKS[-1]:
        for name, stepped in step_each_input(weather, coming):
            result[f"step {name}"] = judge(model.predict(stepped, recent), measured)["pinball"]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(result))
    return result


def step_each_input(weather: pd.DataFrame, coming: pd.DataFrame):
    """Yield the coming weather with one input raised by ten standard deviations."""
    inputs = [("site", name) for name in WIND.values() if name in coming]
    inputs += [(point, "u_100m_ms") for point in sorted(set(coming["point"]) - {"site"})[:1]]
    for point, name in inputs:
        stepped = coming.copy()
        step = 10 * weather.loc[weather["point"] == point, name].std()
        stepped.loc[stepped["point"] == point, name] += step
        yield f"{name} at {'site' if point == 'site' else 'another farm'}", stepped


def run_cases(cases: list[ContestCase], jobs: int, resume: bool) -> pd.DataFrame:
    with ProcessPoolExecutor(jobs) as pool:
        results = list(pool.map(partial(run_case, resume=resume), cases))
    return pd.concat([pd.DataFrame(cases), pd.DataFrame(results)], axis=1)


def report(results: pd.DataFrame) -> None:
    published = pd.read_csv(FOLDER / "scores.csv", index_col="task")

    print("GEFCom2014 wind: mean pinball loss over 99 quantiles and the zones")
    for protocol in results["protocol"].unique():
        print(f"  {protocol}: {PROTOCOLS[protocol]}")
    columns = ["pinball", "cover_80", "cover_95", "findings"]
    summary = results.groupby(["protocol", "model"], sort=False)[columns].mean()
    summary["tasks"] = results.groupby(["protocol", "model"])["task"].nunique()
    print(summary.round(5).to_string())
    contest = results[results["protocol"] == "month"]
    by_task = contest.pivot_table("pinball", "task", "model")
    by_task = by_task.join(published[["winner_kpower", "official_climatology"]])
    by_task.loc["mean"] = by_task.mean()
    print(f"\nBy task, under the contest's rules\n{by_task.round(5).to_string()}")
    last = results[(results["model"] == "ensemble") & (results["task"] == TASKS[-1])]
    if len(last):
        by_protocol = last.groupby("protocol", sort=False).mean(numeric_only=True)
        print("\nensemble on 20 months: CPU seconds on one core; a month is loaded and forecast")
        print(by_protocol[["fit_s", "predict_s", "stored_mb", "pinball"]].round(4).to_string())
        rise = 100 * (by_protocol.filter(like="step ").T / by_protocol["pinball"] - 1)
        print("\nRise in pinball loss (%) with one input stepped by ten standard deviations")
        print(rise.round(1).to_string(na_rep="-"))
