"""Seed power caps into La Haute Borne, and see what the pipeline makes of them.

Both years are capped, the reference year included, and the pitch column is withheld.
"""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import OPENOA_PYTHON
from windledger import curves, demo
from windledger.arrays import FloatArray
from windledger.curves.aep import fit_weibull, rayleigh
from windledger.flows.order import PLANT_STEPS
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY, REFERENCE_RECORDS, SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.curves.reference import reference_curves
from windledger.tasks.project import Project

RATED_KW = 2050.0
WINDS = np.arange(0.05, 25, 0.1)
KEY = ["turbine_id", "ts"]
TARGETS = "targets: caught >= 90 %, false <= 3 %, loss within 15 %, AEP within 0.3 %"


@dataclass(frozen=True)
class CapScenario:
    """Blocks of hours, of which a share is capped. Levels and noise are shares of rated power."""

    share: float
    level: float | None = None
    """None draws a new level from 25 to 80 % for each block."""
    noise: float = 0.0
    hours: tuple[int, int] = (2, 12)

    def __str__(self) -> str:
        level = "25-80 %" if self.level is None else f"{100 * self.level:.0f} %"
        noise = f", noise {100 * self.noise:g} %" if self.noise else ""
        return f"{level} on {100 * self.share:.0f} % of the time{noise}"


CASES = (
    CapScenario(0.1, hours=(1, 4)),
    CapScenario(0.25),
    CapScenario(0.5),
    CapScenario(0.5, 0.25),
    CapScenario(0.5, 0.5),
    CapScenario(0.5, 0.8),
    CapScenario(0.25, noise=0.01),
    CapScenario(0.5, noise=0.005),
    CapScenario(0.5, 0.25, 0.005),
    CapScenario(0.5, 0.8, 0.005),
    CapScenario(0.5, 0.8, 0.01),
)


@dataclass(frozen=True)
class PipelineResult:
    """What the pipeline made of one set of records."""

    records: pd.DataFrame
    curves: dict[str, FloatArray]
    booked_kwh: float


def seed_caps(scada: pd.DataFrame, case: CapScenario, random: np.random.Generator) -> pd.DataFrame:
    """Return the records with each turbine's power cut off in blocks of its own."""
    count = len(scada)
    lengths = random.integers(6 * case.hours[0], 6 * case.hours[1] + 1, count // 6)
    levels = np.full(len(lengths), case.level or random.uniform(0.25, 0.8, len(lengths)))
    levels[random.random(len(lengths)) >= case.share] = np.inf
    cap_kw = RATED_KW * np.repeat(levels, lengths)[:count]
    limit = cap_kw + random.normal(0, RATED_KW * case.noise, count)
    return scada.assign(P_avg=np.minimum(scada["P_avg"], limit), cap_kw=cap_kw)


def write_plant(folder: Path) -> pd.DataFrame:
    """Write the demo without pitch or weather, and return its records in the lake's order."""
    path = demo.write_project(folder)
    config = yaml.safe_load(path.read_text())
    plant = config["plants"][0]
    del plant["sources"][1:], plant["forecast"], plant["sources"][0]["columns"]["pitch"]
    plant["settle_seconds"] = 0
    path.write_text(yaml.safe_dump(config))
    scada = pd.read_parquet(next((folder / "inbox" / "scada").iterdir()))
    scada["Date_time"] = pd.to_datetime(scada["Date_time"], utc=True)
    scada["Wind_turbine_name"] = scada["Wind_turbine_name"].astype(str)
    key = ["Wind_turbine_name", "Date_time"]
    return scada.drop_duplicates(key, keep="last").sort_values(key, ignore_index=True)


def run_pipeline(scada: pd.DataFrame) -> PipelineResult:
    """Run the real steps, from ingest to the account."""
    with tempfile.TemporaryDirectory() as name:
        write_plant(folder := Path(name))
        scada.to_parquet(next((folder / "inbox" / "scada").iterdir()), index=False)
        project = Project.load(folder)
        context = Context(project, project.config.plants[0].id)
        last = [step.name for step in PLANT_STEPS].index("account-energy")
        result = run_direct(project, [context], steps=PLANT_STEPS[: last + 1], report=False)
        if errors := result.plants[0].errors:
            raise errors[0]
        lake = context.lake
        records = lake.read(SCADA_10MIN).to_pandas().astype({"turbine_id": str})
        used = lake.read(REFERENCE_RECORDS, columns=KEY).to_pandas().astype({"turbine_id": str})
        records = records.merge(used.assign(reference=True), how="left").sort_values(KEY)
        fitted = {
            turbine: served[0].expected_kw(WINDS, 1.225)
            for turbine, served in reference_curves(context).items()
        }
        booked = lake.read(ACCOUNT_DAILY).to_pandas()["loss_curtailed_kwh"].sum()
    return PipelineResult(records.reset_index(drop=True), fitted, booked)


def run_openoa(scada: pd.DataFrame) -> tuple[np.ndarray, dict[str, FloatArray]]:
    """Return the records that OpenOA's example chain flags, and its binned curves of 2014."""
    turbines = dict(list(scada.groupby("Wind_turbine_name")))
    arrays = {"winds": WINDS}
    for name, own in turbines.items():
        arrays[f"{name}_wind"], arrays[f"{name}_power"] = own["Ws_avg"], own["P_avg"]
        arrays[f"{name}_reference"] = own["Date_time"].dt.year == 2014
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "records.npz"), Path(folder, "flags.npz")
        np.savez(source, **arrays)
        script = Path(__file__).with_name("curtailment_openoa.py")
        subprocess.run([OPENOA_PYTHON, "-I", "-W", "ignore", script, source, target], check=True)
        with np.load(target) as found:
            flagged = np.concatenate([found[f"{name}_flagged"] for name in turbines])
            return flagged, {name: found[f"{name}_curve"] for name in turbines}


def aep_shifts(
    moved: dict[str, FloatArray], base: dict[str, FloatArray], weights: FloatArray
) -> tuple[float, float]:
    """Return the change of the plant's AEP and of the turbine's that moved most, in %."""
    new, old = (np.array([curve @ weights for curve in held.values()]) for held in (moved, base))
    return 100 * (new.sum() / old.sum() - 1), 100 * max(new / old - 1, key=abs)


def refit(records: pd.DataFrame) -> dict[str, FloatArray]:
    """Fit the default curve to each turbine's given records."""
    fitted = {}
    for name, own in records.groupby("turbine_id"):
        model = curves.make("monotone_spline").fit(own[["wind_normalized_ms"]].values, own.power_kw)
        fitted[str(name)] = model.predict(WINDS[:, None])
    return fitted


def measure(
    cases: tuple[CapScenario, ...] = CASES, seed: int = 0, peer: bool = True
) -> pd.DataFrame:
    """Return one row of figures for each case."""
    with tempfile.TemporaryDirectory() as name:
        scada = write_plant(Path(name))
    clean = run_pipeline(scada)
    site = fit_weibull(clean.records["wind_normalized_ms"].dropna().to_numpy())
    weights, windier = (d.cdf(WINDS + 0.05) - d.cdf(WINDS - 0.05) for d in (site, rayleigh(7)))
    sample = clean.records["reference"].notna()
    whole = refit(clean.records[sample])
    peer_curves = run_openoa(scada)[1] if peer else {}
    rows = {}
    for index, case in enumerate(cases):
        capped = seed_caps(scada, case, np.random.default_rng([seed, index]))
        found = run_pipeline(capped)
        lost_kw = scada["P_avg"] - capped["P_avg"]
        hit, spared = lost_kw > 0.05 * RATED_KW, (lost_kw == 0) & (scada["P_avg"] > 0.01 * RATED_KW)
        state = found.records["state"]
        row = {
            "caught %": 100 * (state[hit] == "curtailed").mean(),
            "false %": 100 * (~state[spared].isin(["normal", "idle"])).mean(),
            "loss error %": 100 * (found.booked_kwh / (lost_kw.sum() / 6) - 1),
        }
        row["plant AEP %"], row["worst AEP %"] = aep_shifts(found.curves, clean.curves, weights)
        row["worst at 7 m/s %"] = aep_shifts(found.curves, clean.curves, windier)[1]
        # Knowing every cap still leaves fewer records, and so another sample of the weather.
        unreachable = clean.records["expected_power_kw"] < capped["cap_kw"] - 0.12 * RATED_KW
        ideal = refit(clean.records[sample & unreachable])
        row["same, caps known %"] = aep_shifts(ideal, whole, windier)[1]
        if peer:
            flagged, fitted = run_openoa(capped)
            row["OpenOA caught %"] = 100 * flagged[hit].mean()
            row["OpenOA false %"] = 100 * flagged[spared].mean()
            row["OpenOA worst AEP %"] = aep_shifts(fitted, peer_curves, weights)[1]
        rows[str(case)] = row
    return pd.DataFrame(rows).T


def main() -> None:
    """Print the figures, with OpenOA's beside them where it is installed."""
    if not (peer := OPENOA_PYTHON.exists()):
        print("OpenOA is not installed, so it is left out. `make bench-monitoring` installs it.")
    print(f"Curtailment on La Haute Borne; {TARGETS}")
    print(measure(peer=peer).round(2).to_string())


if __name__ == "__main__":
    main()
