"""Run wind-up on one case of `uplift.py`. This runs in wind-up's own environment.

La Haute Borne has no generator speed, deviation of power or downtime counter. Stand-ins are made
from power, so that wind-up's filters on them pass every record in production.
"""

import json
import sys
import time
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from wind_up import main_analysis
from wind_up.combine_results import combine_results
from wind_up.interface import AssessmentInputs
from wind_up.models import PlotConfig, WindUpConfig
from wind_up.reanalysis_data import ReanalysisDataset

mpl.use("agg")
# It is drawn even where no plot is asked for, and fails on a wind above its last bin.
main_analysis.plot_yaw_direction_pre_post = lambda *_, **__: None
folder, data, tested, changed = *map(Path, sys.argv[1:3]), sys.argv[3], pd.Timestamp(sys.argv[4])
records = pd.read_parquet(folder / "records.parquet").set_index("ts")
power, times = records["power_kw"], records.index
scada = pd.DataFrame(
    {
        "TurbineName": records["turbine"],
        "ActivePowerMean": power,
        "ActivePowerSD": 0.1 * power.abs(),
        "WindSpeedMean": records["wind_speed_ms"],
        "WindSpeedSD": 0.1 * records["wind_speed_ms"],
        "YawAngleMean": records["nacelle_direction_deg"] % 360,
        "YawAngleMin": np.nan,
        "YawAngleMax": np.nan,
        "PitchAngleMean": records["pitch_deg"],
        "GenRpmMean": np.interp(power, [0, 1000], [1000, 1800]),
        "AmbientTemp": records["temperature_c"],
        "ShutdownDuration": 600.0 * ((power <= 0) & (records["pitch_deg"] > 60)),
    }
).rename_axis("TimeStamp_StartFormat")
turbines = pd.read_csv(data / "turbines.csv").rename(columns={"Wind_turbine_name": "Name"})
turbines = turbines.assign(TimeZone="UTC", TimeSpanMinutes=10, TimeFormat="Start")
era5 = pd.read_parquet(data / "era5.parquet")
era5.index = pd.to_datetime(era5["datetime"], utc=True)
winds = {
    "wind_speed_100m": np.hypot(era5["u_100"], era5["v_100"]),
    "wind_direction_100m": (np.degrees(np.arctan2(era5["u_100"], era5["v_100"])) + 180) % 360,
}
design = {
    "turbine_type": "MM82",
    "rotor_diameter_m": 82,
    "rated_power_kw": 2050,
    "normal_operation_pitch_range": (-5, 30),
    "normal_operation_genrpm_range": (900, 1900),
}
fleet = [{"name": name, "turbine_type": design} for name in turbines["Name"]]
first, last, year = times.min(), times.max(), pd.Timedelta(days=365)
before = changed - pd.Timedelta(minutes=10)
config = WindUpConfig(
    assessment_name="seeded",
    out_dir=folder,
    asset={"name": "La Haute Borne", "wtgs": fleet},
    test_wtgs=[each for each in fleet if each["name"] == tested],
    ref_wtgs=[each for each in fleet if each["name"] != tested],
    upgrade_first_dt_utc_start=changed,
    analysis_first_dt_utc_start=first,
    analysis_last_dt_utc_start=last,
    lt_first_dt_utc_start=first,
    lt_last_dt_utc_start=before,
    detrend_first_dt_utc_start=first,
    detrend_last_dt_utc_start=before,
    prepost={
        "pre_first_dt_utc_start": first,
        "pre_last_dt_utc_start": last - year,  # the same season, as wind-up itself chooses
        "post_first_dt_utc_start": changed,
        "post_last_dt_utc_start": last,
    },
    years_offset_for_pre_period=1,
    years_for_lt_distribution=1,
    years_for_detrend=1,
    ws_bin_width=1.0,
    bootstrap_runs_override=50,
    missing_scada_data_fields=["YawAngleMin", "YawAngleMax"],
    optimize_northing_corrections=True,
    clip_rated_power_pp=False,
)
began = time.process_time()
inputs = AssessmentInputs.from_cfg(
    config,
    PlotConfig(save_plots=False, skip_per_turbine_plots=True, plots_dir=folder),
    scada_df=scada,
    metadata_df=turbines,
    reanalysis_datasets=[ReanalysisDataset(id="ERA5", data=pd.DataFrame(winds))],
)
results = combine_results(main_analysis.run_wind_up_analysis(inputs)).set_index("test_wtg")
middle, sigma = 100 * results.loc[tested, ["p50_uplift", "sigma"]].astype(float)
found = [middle, middle - 1.96 * sigma, middle + 1.96 * sigma, time.process_time() - began]
(folder / "result.json").write_text(json.dumps(found))
