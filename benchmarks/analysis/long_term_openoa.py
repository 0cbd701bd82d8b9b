"""OpenOA's electrical loss and AEP of La Haute Borne. This runs in OpenOA's own environment.

Usage: python long_term_openoa.py FOLDER DRAWS. It prints the figures as JSON.
"""

import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from openoa import PlantData
from openoa.analysis import ElectricalLosses, MonteCarloAEP

logging.disable(logging.WARNING)
folder, draws = Path(sys.argv[1]), int(sys.argv[2])


def timed(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.assign(time=pd.to_datetime(frame[column], utc=True).dt.tz_localize(None))


meter = timed(pd.read_csv(folder / "meter.csv.gz"), "time_utc")
scada = timed(pd.read_csv(folder / "scada.csv.gz"), "Date_time")
scada = scada.drop_duplicates(["time", "Wind_turbine_name"], keep="last")
era5 = timed(pd.read_parquet(folder / "era5_1999_2020.parquet"), "datetime")
era5 = era5.assign(WMETR_HorWdSpd=np.hypot(era5.u_100, era5.v_100))
era5 = era5.assign(WMETR_AirDen=era5.surf_pres / (287.05 * era5.t_2m))
every = {"frequency": "10min"}
plant = PlantData(
    analysis_type=["MonteCarloAEP", "ElectricalLosses"],
    metadata={
        "capacity": 8.2,
        "scada": every | {"asset_id": "Wind_turbine_name", "WTUR_W": "P_avg"},
        "meter": every | {"MMTR_SupWh": "net_energy_kwh"},
        "curtail": every | {"IAVL_DnWh": "availability_kwh", "IAVL_ExtPwrDnWh": "curtailment_kwh"},
        "reanalysis": {"era5": {"frequency": "h"}},
    },
    scada=scada,
    meter=meter[["time", "net_energy_kwh"]],
    curtail=meter[["time", "availability_kwh", "curtailment_kwh"]],
    reanalysis={"era5": era5},
)
np.random.seed(0)
losses = ElectricalLosses(plant)
losses.run()
began = time.process_time()
analysis = MonteCarloAEP(plant, reanalysis_products=["era5"], apply_iav=False)
analysis.run(draws, progress_bar=False)
seconds, long_term = time.process_time() - began, analysis.results.aep_GWh
one_year = long_term * np.random.normal(1, analysis.results.iav.mean(), draws)  # as apply_iav does
figures = {
    "loss_pct": 100 * np.mean(losses.electrical_losses),
    "p50_gwh": one_year.median(),
    "p90_gwh": one_year.quantile(0.1),
    "long_term_p90_gwh": long_term.quantile(0.1),
    "cpu_s": seconds,
}
print(json.dumps(figures))
