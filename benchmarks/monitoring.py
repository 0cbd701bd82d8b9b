"""How soon and how rightly seeded faults are raised, and what is raised without any."""

import argparse
import tempfile
import time
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import OUTPUT, curtailment, directions
from benchmarks.faults import KINDS, TURBINES, Plant, SeededFault, context_of
from benchmarks.fleets import write_fleet
from benchmarks.monitoring_plot import plot_alerts
from windledger.flows.order import PLANT_STEPS
from windledger.flows.run import Runner, run_plant

LOSS, DRIFT = KINDS
NEW_YEAR = date(2015, 1, 1)


@dataclass(frozen=True)
class Scenario:
    """A kind of fault, the alert that it should raise, and within how many days."""

    name: str
    fault: SeededFault
    kind: str
    days: int
    target: str = ""
    whole_plant: bool = False


SCENARIOS = (
    Scenario("5 % loss", SeededFault(power=0.95), LOSS, 21, "90 %, median 10"),
    Scenario("3 % loss", SeededFault(power=0.97), LOSS, 30, "60 %"),
    Scenario("anemometer 5 % high", SeededFault(wind=1.05), DRIFT, 21, "90 %"),
    Scenario("anemometer 5 % low", SeededFault(wind=0.95), DRIFT, 21),
    Scenario("anemometer 3 % high", SeededFault(wind=1.03), DRIFT, 21),
    Scenario("10 % loss", SeededFault(power=0.9), LOSS, 21),
    Scenario("decline of 1 % a month", SeededFault(power=0.94, ramp_days=180), LOSS, 180),
    Scenario("8 % loss on all turbines", SeededFault(power=0.92), LOSS, 30, whole_plant=True),
    Scenario("2 % loss", SeededFault(power=0.98), LOSS, 45, "long-term"),
)


def seeded_cases(plant: Plant, scenario: Scenario, cases: int, seed: int) -> pd.DataFrame:
    """Seed a fault on random days spread over the year, on each turbine in turn."""
    random = np.random.default_rng([seed, SCENARIOS.index(scenario)])
    offsets = (np.arange(cases) + random.random(cases)) * (365 - scenario.days) / cases
    known = set(plant.untouched.alerts["alert_id"])
    rows = []
    for case, offset in enumerate(offsets):
        first, turbine = NEW_YEAR + timedelta(int(offset)), TURBINES[(case + seed) % len(TURBINES)]
        faulty, subject = (TURBINES, "plant") if scenario.whole_plant else ((turbine,), turbine)
        alerts = plant.run_with(scenario.fault, faulty, first, scenario.days).alerts
        alerts = alerts[(alerts["raised_on"] >= first) & ~alerts["alert_id"].isin(known)]
        own = alerts[alerts["turbine_id"] == subject]
        row = {"scenario": scenario.name, "turbine": subject, "first": first, "days": np.inf}
        row |= {"start_error": np.nan, "size_pct": np.nan}
        row |= {
            "wrong": (own["kind"] != scenario.kind).any(),
            "others": _blames_others(plant, alerts, subject),
        }
        if len(own) and not row["wrong"]:
            row["days"] = (own["raised_on"].iloc[0] - first).days + 1
            row["start_error"] = abs((own["started_on"].iloc[0] - first).days)
            row["size_pct"] = own["size_pct"].iloc[0]
        rows.append(row)
    return pd.DataFrame(rows)


def _blames_others(plant: Plant, alerts: pd.DataFrame, subject: str) -> bool:
    """Tell whether another turbine has an alert that untouched data has no counterpart of."""
    return any(
        not any(
            known.turbine_id == alert.turbine_id
            and abs(known.raised_on - alert.raised_on).days < 21
            for known in plant.untouched.alerts.itertuples()
        )
        for alert in alerts[alerts["turbine_id"] != subject].itertuples()
    )


def summary(found: pd.DataFrame, scenario: Scenario) -> dict[str, object]:
    """Return a scenario's figures. A case that is missed counts as never raised."""
    return {
        "cases": len(found),
        "within days": scenario.days,
        "raised %": 100 * np.isfinite(found["days"]).mean(),
        "median days": found["days"].median(),
        "wrong kind %": 100 * found["wrong"].mean(),
        "on others %": 100 * found["others"].mean(),
        "start error": found["start_error"].median(),
        "size %": found["size_pct"].median(),
        "target": scenario.target,
    }


def spill_over(plant: Plant) -> pd.DataFrame:
    """Return how far one turbine's trouble from April on moves monthly adjusted deviations."""
    faults = {
        "10 % loss": SeededFault(0.9),
        "anemometer 5 % high": SeededFault(wind=1.05),
        "stop": SeededFault(0),
    }
    rows = {}
    for name, fault in faults.items():
        own, others = [], []
        for turbine in TURBINES:
            adjusted = plant.run_with(fault, (turbine,), date(2015, 4, 1), 122).adjusted
            moved = (adjusted - plant.untouched.adjusted).dropna().unstack(0)[date(2015, 4, 1) :]
            own += list(moved.pop(turbine).dropna())
            others += list(moved.abs().to_numpy().ravel())
        rows[name] = {
            "own mean": pd.Series(own, dtype=float).mean(),
            "others' mean": np.mean(others),
            "others' largest": np.max(others),
        }
    return pd.DataFrame(rows).T


def lone_turbines(folder: Path) -> pd.DataFrame:
    """Run each turbine with only power and wind, untouched and with 15 % less for each quarter."""
    drop, rows = SeededFault(power=0.85), {}
    for turbine in TURBINES:
        plant = Plant(folder / turbine, lone=turbine)
        found = {"untouched alerts": len(plant.untouched.alerts)}
        found["monthly adjusted, RMS"] = np.sqrt(np.mean(plant.untouched.adjusted[-12:] ** 2))
        for first in (date(2015, month, 1) for month in (1, 4, 7, 10)):
            alerts = plant.run_with(drop, (turbine,), first, 45).alerts
            raised = alerts.loc[
                (alerts["raised_on"] >= first) & (alerts["kind"] == LOSS), "raised_on"
            ]
            found[f"day, {first:%B}"] = (raised.min() - first).days + 1 if len(raised) else np.inf
        rows[turbine] = found
    return pd.DataFrame(rows).T


def cost(turbines: int) -> dict[str, float]:
    """Return the CPU seconds that the three steps take for two years of a plant."""
    names = [step.name for step in PLANT_STEPS]
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        write_fleet(Path(folder), turbines, years=2)
        context = context_of(Path(folder))
        run_plant(context, Runner(), PLANT_STEPS[: names.index("account-energy") + 1])
        for name in ("fit-baselines", "compute-residuals", "detect-alerts"):
            began = time.process_time()
            if problems := run_plant(context, Runner(), [PLANT_STEPS[names.index(name)]]).problems:
                raise RuntimeError(" ".join(problems))
            seconds[name] = time.process_time() - began
    return seconds | {"a turbine": sum(seconds.values()) / turbines}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(2).to_string()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("curtailment", "faults", "neighbours", "lone", "directions", "cost")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cases", type=int, default=36, help="a third where there is no target")
    parser.add_argument("--seed", type=int, default=0)
    names = [scenario.name for scenario in SCENARIOS]
    parser.add_argument("--faults", nargs="+", choices=names, default=names, metavar="NAME")
    options = parser.parse_args()
    OUTPUT.mkdir(exist_ok=True)
    if "curtailment" in options.only:
        curtailment.main()
    if {"faults", "neighbours"} & set(options.only):
        with tempfile.TemporaryDirectory() as folder:
            plant = Plant(Path(folder))
            if "faults" in options.only:
                _faults(plant, options.faults, options.cases, options.seed)
            if "neighbours" in options.only:
                show("Points by which a fault moves monthly adjusted deviation", spill_over(plant))
    if "lone" in options.only:
        with tempfile.TemporaryDirectory() as folder:
            show("Lone turbines with no thermometer, and a 15 % loss", lone_turbines(Path(folder)))
    if "directions" in options.only:
        directions.main(options.cases, options.seed)
    if "cost" in options.only:
        costs = {f"{turbines} turbines": cost(turbines) for turbines in (8, 16, 48)}
        show("CPU seconds for two years; target: linear", pd.DataFrame(costs).T)


def _faults(plant: Plant, names: list[str], cases: int, seed: int) -> None:
    untouched = plant.untouched.alerts
    rate = len(untouched) / len(TURBINES)
    columns = ["turbine_id", "kind", "started_on", "raised_on", "cleared_on", "size_pct"]
    show(f"Untouched 2015: {rate:.2f} alerts a turbine-year; target: 1", untouched[columns])
    print(f"They are drawn in {plot_alerts(plant, OUTPUT / 'untouched_alerts.png')}")
    found = {
        s: seeded_cases(plant, s, cases if s.target else -(-cases // 3), seed)
        for s in SCENARIOS
        if s.name in names
    }
    pd.concat(found.values()).to_csv(OUTPUT / "seeded_faults.csv", index=False)
    rows = {scenario.name: summary(cases_run, scenario) for scenario, cases_run in found.items()}
    show("Seeded faults", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
