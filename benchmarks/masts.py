"""Mast flags against BrightWind's labels of icing and dead sensors."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import DATA
from windledger.flows.order import PLANT_STEPS
from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.met import MET_SENSORS
from windledger.tasks.context import Context
from windledger.tasks.project import Project

CUPS = [f"Spd{height}m{boom}" for height in (80, 60, 40) for boom in "NS"]
VANES = [f"Dir{height}mS" for height in (78, 58, 38)]
AIR = {"T2m": "temperature", "RH2m": "humidity", "P2m": "pressure"}


def flagged_records(data: Path) -> pd.DataFrame:
    """Run the mast through the pipeline with default settings, and return its cups and vanes."""
    sensors = {
        name: {"signal": signal, "height_m": name[3:5], "std": f"{name}Std"}
        for names, signal in ((CUPS, "wind_speed"), (VANES, "wind_direction"))
        for name in names
    } | {name: {"signal": signal, "height_m": 2} for name, signal in AIR.items()}
    source = {"kind": "met", "mast": "demo", "path": str(data / "exports" / "mast_toa5.csv.gz")}
    source |= {"timezone": "UTC", "columns": {"timestamp": "Timestamp"}, "sensors": sensors}
    plant = {"id": "mast", "timezone": "UTC", "sources": [source], "turbines": {"T1": "A"}}
    plant["turbine_types"] = {"A": {"rated_power_kw": 2000}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "windledger.yaml").write_text(json.dumps({"plants": [plant]}))
        context = Context(Project.load(folder), "mast")
        steps = [
            step for step in PLANT_STEPS if step.name in ("ingest", "merge", "masts-and-events")
        ]
        (result,) = run_direct(context.project, [context], steps=steps, report=False).plants
        if result.problems:
            raise SystemExit("\n".join(result.problems))
        records = context.lake.read(MET_SENSORS, columns=["sensor", "ts", "flag"]).to_pandas()
    records["ts"] = records["ts"].dt.tz_localize(None)
    return records[records["sensor"].isin(CUPS + VANES)].reset_index(drop=True)


def score(records: pd.DataFrame, data: Path) -> dict[str, dict[str, float]]:
    """Count by sensor and interval. The installation's label is no fault, so it is left out."""
    truth, episodes, dead = pd.Series("", records.index), [], {}
    for label in pd.read_csv(data / "exports" / "mast_labels.csv").itertuples():
        inside = records["ts"].between(label.Start, label.Stop, inclusive="left")
        inside &= records["sensor"].isin([s for s in CUPS + VANES if _names(label.Sensor, s)])
        truth[inside] = label.Reason  # a dead sensor's label comes last, and outranks icing
        flags = records["flag"][inside]
        if label.Reason == "Invalid":
            dead[label.Sensor] = {"records": len(flags), "recall": (flags != "").mean()}
        elif label.Sensor == "Spd":
            episodes.append((flags == "icing").any())
    flag, truth = records["flag"][truth != "Installation"], truth[truth != "Installation"]
    return {
        "any flag": _rates(flag != "", truth != ""),
        "dead sensors": _rates(~flag.isin(["", "icing"]), truth == "Invalid"),
        "icing": _rates(flag == "icing", truth == "Icing"),
        "icing episodes": {"records": len(episodes), "recall": sum(episodes) / len(episodes)},
        **dead,
    }


def _names(label: str, sensor: str) -> bool:
    return label == "All" or sensor.startswith(label)


def _rates(found: pd.Series, labelled: pd.Series) -> dict[str, float]:
    hits = (found & labelled).sum()
    rates = {"precision": hits / found.sum(), "recall": hits / labelled.sum()}
    return {"records": labelled.sum(), **rates}


def main() -> None:
    """Print the scores, and fail unless each dead sensor is found."""
    scores = pd.DataFrame(score(flagged_records(DATA), DATA)).T
    print(scores.rename(columns={"records": "labelled"}).to_string(float_format="{:.6g}".format))
    if missed := [name for name in CUPS + VANES if scores["recall"].get(name, 1) < 0.99]:
        raise SystemExit(f"Dead sensors missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
