"""windledger's curves beside OpenOA's, fitted on La Haute Borne's 2014 and scored on its 2015."""

import os
import subprocess
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import OPENOA_PYTHON
from windledger import curves
from windledger.arrays import FloatArray

TurbineYears = dict[str, tuple[pd.DataFrame, pd.DataFrame]]
TimedPrediction = tuple[float, FloatArray]


def cases(*, stops_in_fit: bool, stops_in_score: bool) -> TurbineYears:
    """Return each turbine's two years. A stop is no power in a wind of 4.5 m/s or more."""
    frame = pd.read_parquet(str(files("windledger.demo") / "data" / "scada.parquet"))
    frame = frame.dropna(subset=["Ws_avg", "P_avg"]).astype({"Ws_avg": float, "P_avg": float})
    first = pd.to_datetime(frame["Date_time"], utc=True) < "2015-01-01"
    running = (frame["P_avg"] > 0) | (frame["Ws_avg"] < 4.5)
    fitted, scored = (
        frame[first & (running | stops_in_fit)],
        frame[~first & (running | stops_in_score)],
    )
    return {
        str(name): (own, scored[scored["Wind_turbine_name"] == name])
        for name, own in fitted.groupby("Wind_turbine_name")
    }


def ours(model: str, held: TurbineYears) -> list[TimedPrediction]:
    """Return the CPU time of each turbine's fit, and its predictions."""
    results = []
    curves.make(model)  # imports are not timed, on either side
    for fitted, scored in held.values():
        X, y = fitted[["Ws_avg"]].to_numpy(), fitted["P_avg"].to_numpy()
        started = time.process_time()
        curve = curves.make(model).fit(X, y)
        results.append(
            (time.process_time() - started, curve.predict(scored[["Ws_avg"]].to_numpy()))
        )
    return results


def theirs(function: str, held: TurbineYears) -> list[TimedPrediction]:
    """Return the same from OpenOA."""
    arrays = {}
    for name, (fitted, scored) in held.items():
        arrays[f"{name}_wind"], arrays[f"{name}_power"] = fitted["Ws_avg"], fitted["P_avg"]
        arrays[f"{name}_test"] = scored["Ws_avg"]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "records.npz"), Path(folder, "result.npz")
        np.savez(paths[0], **arrays)
        script = Path(__file__).with_name("curves_openoa.py")
        command = [OPENOA_PYTHON, "-I", "-W", "ignore", script, function, *paths]
        subprocess.run(command, check=True, env=one_thread)
        with np.load(paths[1]) as found:
            return [(float(found[f"{n}_seconds"]), found[f"{n}_predicted"]) for n in held]


def compare() -> pd.DataFrame:
    """Return time and out-of-sample error of both sides, for each choice of records."""
    rows = []
    for model, function, label, in_fit, in_score in (
        ("monotone_spline", "gam", "no stops", False, False),
        ("monotone_spline", "gam", "stops fitted, not scored", True, False),
        ("monotone_spline", "gam", "stops fitted and scored", True, True),
        ("logistic5", "logistic_5_parametric", "no stops", False, False),
    ):
        held = cases(stops_in_fit=in_fit, stops_in_score=in_score)
        power = np.concatenate([scored["P_avg"] for _, scored in held.values()])
        row: dict[str, object] = {"model": model, "peer": function, "records": label}
        seconds = {}
        for side, results in (("ours", ours(model, held)), ("peer", theirs(function, held))):
            error = power - np.concatenate([predicted for _, predicted in results])
            seconds[side] = row[f"{side}_s"] = np.mean([spent for spent, _ in results])
            row[f"{side}_rmse_kw"] = np.sqrt(np.mean(error**2))
            row[f"{side}_mae_kw"] = np.abs(error).mean()
        rows.append(row | {"times_faster": seconds["peer"] / seconds["ours"]})
    return pd.DataFrame(rows)
