"""True against booked causes of lost energy, on simulated plants run with default settings.

Seeds below 2000 are for development. The published figures come from the default seeds, on which
nothing may be tuned. Every third seed is a faultless plant.
"""

import argparse
import json
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from benchmarks import OUTPUT, ROOT
from benchmarks.faults import context_of
from benchmarks.simulation.climate import wind_sources
from benchmarks.simulation.faults import STANDSTILLS
from benchmarks.simulation.plants import cached_plant
from benchmarks.simulation.scoring import BOOKED, NOT_BOOKED, match, shares
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.alerts import ALERT_SOURCES, FORECAST_ALERTS
from windledger.schemas.tables.losses import CAUSES_DAILY, PERFORMANCE_DAILY
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY, SCADA_10MIN
from windledger.warehouse.lake.store import PlantLake

_LOSSES = (ACCOUNT_DAILY, CAUSES_DAILY, PERFORMANCE_DAILY)
_ALERTS = [table for table in ALERT_SOURCES if table is not FORECAST_ALERTS]


@dataclass(frozen=True)
class PlantScore:
    """What became of one simulated plant."""

    about: dict[str, Any]
    matched: pd.DataFrame
    by_priority: pd.DataFrame
    """Like `matched`, with each standstill's whole loss under what stopped the turbine."""
    alerts: pd.DataFrame
    records: pd.DataFrame | None
    """Shortfall by true fault, state and flags, where it was asked for."""


def score_plant(seed: int, cache: Path, keep: Path | None, records: bool) -> PlantScore:
    """Simulate a plant, run the pipeline's steps over it, and compare with the truth."""
    began = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)) / str(seed)
        shutil.copytree(cached_plant(seed, cache), folder, dirs_exist_ok=True)
        about = json.loads((folder / "about.json").read_text())
        context = context_of(folder)
        steps = steps_for(*_LOSSES, *_ALERTS)
        about["problems"] = run_plant(context, Runner(), steps).problems
        lake, truth = context.lake, pd.read_parquet(folder / "truth.parquet")
        account = lake.read(ACCOUNT_DAILY).to_pandas()
        alerts = pd.concat([lake.read(table).to_pandas() for table in _ALERTS])
        sent, booked = truth[~truth["in_gap"]], _booked(lake)
        matched = match(sent, booked)
        by_priority = match(_by_priority(sent, pd.read_parquet(folder / "scada.parquet")), booked)
        by_record = _by_record(lake, truth) if records else None
    about |= _alerted(truth, alerts)
    about |= account[["observed_hours", "downtime_hours"]].sum().to_dict()
    about["years"] = about["turbines"] * about["days"] / 365
    about["cpu_s"] = time.process_time() - began
    return PlantScore(
        about, matched.assign(seed=seed), by_priority, alerts.assign(seed=seed), by_record
    )


def _by_priority(truth: pd.DataFrame, scada: pd.DataFrame) -> pd.DataFrame:
    """Give a standing turbine's whole loss to its stop, also what a cap or ice would have taken."""
    record, names = ["turbine_id", "ts"], {"turbine": "turbine_id", "timestamp": "ts"}
    standing = scada[scada["power"] <= 0].rename(columns=names)[record]
    stops = truth[truth["fault"].isin(STANDSTILLS)].drop_duplicates(record, keep="last")
    owner = truth[record].merge(stops.merge(standing), how="left").set_axis(truth.index)
    owner = owner[["fault", "tellable"]].fillna(truth)
    return truth.assign(fault=owner["fault"], tellable=owner["tellable"].astype(bool))


def _booked(lake: PlantLake) -> pd.DataFrame:
    """Return `losses_daily` by its own SQL, without the cost of publishing every table."""
    with duckdb.connect(config={"threads": 1}) as database:
        database.execute("CREATE SCHEMA lake")
        for table in _LOSSES:
            rows = database.from_arrow(lake.read(table)).project("'' AS plant_id, *")
            rows.create(f"lake.{table.name}")
        return database.sql((ROOT / "warehouse/sql/losses_daily.sql").read_text()).df()


def _alerted(truth: pd.DataFrame, alerts: pd.DataFrame) -> dict[str, float]:
    """Return the days until a degradation raised `underperformance`, infinite if it never did."""
    worn = truth[truth["fault"] == "degradation"]
    if worn.empty:
        return {"alert_days": np.nan}
    own = (alerts["kind"] == "underperformance") & alerts["turbine_id"].isin(worn["turbine_id"][:1])
    raised = pd.to_datetime(alerts.loc[own, "raised_on"])
    raised = raised[raised.between(worn["day"].min(), worn["day"].max())]
    return {"alert_days": (raised.min() - worn["day"].min()).days + 1 if len(raised) else np.inf}


def _by_record(lake: PlantLake, truth: pd.DataFrame) -> pd.DataFrame:
    """Return the largest groups of records by their main fault, state and flags."""
    records = lake.read(SCADA_10MIN).to_pandas()
    records = records.astype({"turbine_id": str, "state": str, "flags": str})
    main = truth.sort_values("lost_kwh").groupby(["turbine_id", "ts"], as_index=False)
    main = main.agg({"fault": "last", "tellable": "last", "lost_kwh": "sum"})
    records = records.merge(main, how="left").fillna({"fault": "none", "tellable": False})
    groups = records.groupby(["fault", "tellable", "state", "flags"])
    table = pd.DataFrame(
        {
            "records": groups.size(),
            "true MWh": groups["lost_kwh"].sum() / 1000,
            "booked MWh": -groups["deviation_kw"].sum() / 6000,
            "wind": groups["wind_speed_ms"].median(),
        }
    )
    return table.loc[table[["true MWh", "booked MWh"]].abs().max(axis=1).nlargest(16).index]


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.round(2).to_string()}", flush=True)


def report(scores: list[PlantScore], worst: int) -> None:
    """Print the tables."""
    plants = pd.DataFrame([score.about for score in scores]).set_index("seed")
    matched = pd.concat([score.matched for score in scores], ignore_index=True)
    alerts = pd.concat([score.alerts for score in scores], ignore_index=True)
    print(
        f"{len(plants)} plants, {plants['years'].sum():.0f} turbine-years, "
        f"{plants['cpu_s'].sum():.0f} CPU seconds. Wind from {', '.join(wind_sources())}."
    )
    for seed, problems in plants["problems"].items():
        for problem in problems:
            print(f"FAILED, seed {seed}: {problem}")
    if len(matched):
        table = matched.pivot_table("kwh", ["tellable", "fault"], "booked", "sum") / 1000
        table = table.reindex(columns=[*BOOKED, NOT_BOOKED]).fillna(0)
        table = table.rename(columns=lambda name: name.removeprefix("curtailed_"))
        show("MWh by true fault and booked cause", table.sort_index(ascending=False).round(1))
        by_priority = pd.concat([score.by_priority for score in scores], ignore_index=True)
        both = pd.DataFrame({"by fault": shares(matched), "stops first": shares(by_priority)})
        show("Lost energy; targets: 90 % right of tellable, 2 % wrong", both)

    if len(days := plants["alert_days"].dropna()):
        missed = days.index[np.isinf(days)].tolist()
        print(f"\n{len(days)} degradations: median day {days.median():g}; no alert on {missed}")

    sound = plants[plants["faultless"]]
    false = alerts[alerts["seed"].isin(sound.index)]
    plants["available %"] = 100 * (1 - plants["downtime_hours"] / plants["observed_hours"])
    if len(sound):
        years = sound["years"].sum()
        figures = {
            "turbine-years": years,
            "available %": 100
            * (1 - sound["downtime_hours"].sum() / sound["observed_hours"].sum()),
            "least available %": plants.loc[sound.index, "available %"].min(),
            "alerts a turbine-year": len(false) / years,
            **{f"  {kind}": n / years for kind, n in false["kind"].value_counts().items() if n},
        }
        show("Faultless plants; targets: 99.5 % available, 0.25 alerts", pd.Series(figures))
    if worst:
        _show_worst(plants, matched, false, worst)
    for score in scores:
        if score.records is not None:
            show(f"Records of {score.about}", score.records)
            show("Its alerts", score.alerts.drop(columns=["alert_id", "message", "seed"]))


def _show_worst(
    plants: pd.DataFrame, matched: pd.DataFrame, false: pd.DataFrame, count: int
) -> None:
    missed = matched["tellable"] & (matched["result"] == "unexplained")
    for title, rows in {"wrong": matched["result"] == "wrong", "tellable, missed": missed}.items():
        mwh = matched[rows].groupby(["seed", "fault", "booked"])["kwh"].sum().nlargest(count) / 1000
        table = (
            mwh.rename("MWh").reset_index().join(plants[["turbines", "days", "signals"]], "seed")
        )
        show(f"Largest losses: {title}", table.assign(signals=table["signals"].map(" ".join)))
    sound = plants.loc[plants["faultless"], ["available %", "wind"]]
    show("Least available faultless plants", sound.sort_values("available %").head(count))
    print("\nAlerts on faultless plants")
    for alert in false.groupby("seed").head(3).itertuples():
        print(f"{alert.seed} {alert.kind} {alert.raised_on}: {alert.message}")


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seeds", nargs="+", type=_seeds, default=[range(2000, 2200)], help="such as 7 20-39")
    add("--workers", type=int, default=1)
    add("--worst", type=int, default=0, metavar="N", help="list the N worst plants of each kind")
    add("--records", action="store_true", help="show each plant's records by fault and flags")
    add("--cache", type=Path, default=OUTPUT / "plants", help="where generated plants are kept")
    add("--keep", type=Path, help="a folder to leave the projects in, with their lakes")
    options = parser.parse_args()
    seeds = [seed for span in options.seeds for seed in span]
    work = partial(score_plant, cache=options.cache, keep=options.keep, records=options.records)
    if options.workers == 1:
        scores = list(map(work, seeds))
    else:
        with ProcessPoolExecutor(options.workers) as pool:
            scores = list(pool.map(work, seeds))
    report(scores, options.worst)


if __name__ == "__main__":
    main()
