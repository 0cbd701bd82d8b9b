"""Forecast benchmarks: GEFCom2014, synthetic 120-hour runs, and La Haute Borne."""

import argparse
import os

from benchmarks import forecast_gefcom, forecast_plant, forecast_synthetic
from benchmarks.forecast_gefcom import TASKS, ZONES, ContestCase

PARTS = ("gefcom", "synthetic", "plant")
# gp_ckde is absent because the contest gave no measured wind.
MODELS = {
    "month": ("ensemble", "mlp", "spline_quantile", "power_curve", "persistence", "climatology"),
    "day": ("ensemble", "persistence"),
    "10m": ("ensemble", "power_curve"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--models", nargs="+", choices=MODELS["month"], default=MODELS["month"])
    parser.add_argument("--protocols", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument(
        "--tasks", nargs="+", type=int, default=TASKS, help="1 to 3, in 2012, are for tuning"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--resume", action="store_true", help="reuse the fits of an earlier run")
    options = parser.parse_args()
    if "gefcom" in options.parts:
        gefcom(options)
    for name, part in (("synthetic", forecast_synthetic), ("plant", forecast_plant)):
        if name in options.parts:
            print()
            part.main()


def gefcom(options: argparse.Namespace) -> None:
    if not forecast_gefcom.FOLDER.is_dir():
        print(f"GEFCom2014 skipped: no data at {forecast_gefcom.FOLDER}; set WINDLEDGER_DATA.")
        return
    cases = [
        ContestCase(model, protocol, task, zone)
        for protocol in options.protocols
        for model in MODELS[protocol]
        if model in options.models
        for task in (options.tasks[-1:] if protocol == "10m" else options.tasks)
        for zone in ZONES
    ]
    print(f"Fitting {len(cases)} models in {options.jobs} processes", flush=True)
    forecast_gefcom.report(forecast_gefcom.run_cases(cases, options.jobs, options.resume))


if __name__ == "__main__":
    main()
