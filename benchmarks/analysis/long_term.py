"""La Haute Borne's electrical loss and long-term yield, beside OpenOA's, from the same files."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks import DATA, OPENOA_PYTHON
from benchmarks.faults import context_of
from windledger import demo
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.meter import METER_MONTHS
from windledger.schemas.tables.windiness import LONG_TERM_YIELD
from windledger.tasks.analysis import long_term_yield, reanalysis
from windledger.tasks.step import Job

FOLDER = DATA / "la_haute_borne"
DRAWS = 20_000  # the product's own number


def ours(folder: Path) -> dict[str, float]:
    """Run the demo with the 10-minute meter and the hourly reanalysis in place of its own."""
    path = demo.write_project(folder)
    config = yaml.safe_load(path.read_text())
    plant = config["plants"][0] | {"settle_seconds": 0}
    scada, weather, *_ = plant["sources"]
    meter = {"kind": "meter", "path": str(FOLDER / "meter.csv.gz")}
    meter["columns"] = {"timestamp": "time_utc", "energy": "net_energy_kwh"}
    long = {"kind": "reanalysis", "path": str(FOLDER / "era5_1999_2020.parquet")}
    long |= {key: weather[key] for key in ("columns", "units")}
    path.write_text(
        yaml.safe_dump({"plants": [plant | {"sources": [scada, weather, meter, long]}]})
    )
    context = context_of(folder)
    if problems := run_plant(context, Runner(), steps_for(LONG_TERM_YIELD)).problems:
        raise RuntimeError(" ".join(problems))
    months = context.lake.read(METER_MONTHS).to_pandas()
    found = context.lake.read(LONG_TERM_YIELD).to_pandas().set_index("horizon")
    began = time.process_time()
    for step in (reanalysis.STEP, long_term_yield.STEP):  # from hourly values, as OpenOA starts
        step.build(context, Job("again", "again"))
    return {
        "loss_pct": 100
        - 100 * months.compared_metered_kwh.sum() / months.compared_turbine_kwh.sum(),
        "p50_gwh": found.p50_kwh["one_year"] / 1e6,
        "p90_gwh": found.p90_kwh["one_year"] / 1e6,
        "long_term_p90_gwh": found.p90_kwh["long_term"] / 1e6,
        "cpu_s": time.process_time() - began,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        found = {"windledger": ours(Path(scratch))}
    script = Path(__file__).with_name("long_term_openoa.py")
    peer = [OPENOA_PYTHON, "-P", script, FOLDER, str(DRAWS)]
    found["OpenOA"] = json.loads(subprocess.check_output(peer).splitlines()[-1])
    for name, figures in found.items():
        print(f"{name:12}", ", ".join(f"{key} {value:.3f}" for key, value in figures.items()))
    ratio = found["OpenOA"]["cpu_s"] / found["windledger"]["cpu_s"]
    print(f"{ratio:.0f} times as fast, for {DRAWS:,} draws")
