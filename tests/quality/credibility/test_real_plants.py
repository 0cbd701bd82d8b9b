"""Public exports draw no finding. Verdicts are causal, so a backfill stands for a file a day."""

import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.credibility import la_haute_borne, review
from windledger.quality.validation import FileProfiler, quarantine_reason, validate
from windledger.readers.batch import Batch
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.fleet import Turbine


def export(path, names, **options):
    rows = pd.read_csv(path, usecols=list(names)).rename(columns=names)
    rows["ts"] = pd.to_datetime(rows["ts"], utc=True, **options)
    return {"scada": rows.assign(turbine_id=rows.get("turbine_id", "T1"))}


def kelmarsh(folder):
    names = {
        "Date and time": "ts",
        "Wind speed (m/s)": "wind_speed_ms",
        "Power (kW)": "power_kw",
        "Blade angle (pitch position) A (°)": "pitch_deg",
        "Rotor speed (RPM)": "rotor_speed_rpm",
    }
    return export(folder / "kelmarsh/scada.csv.gz", names, dayfirst=True)


def curtailed_plant(folder):
    names = {"TimeStamp10Min": "ts", "WTG": "turbine_id", "RealPower": "power_kw"}
    return export(folder / "exports/us_73_turbines.csv", names | {"WindSpeed": "wind_speed_ms"})


@pytest.mark.parametrize(
    ("read", "rated_kw"), [(la_haute_borne, 2050), (kelmarsh, 2050), (curtailed_plant, 2820)]
)
def test_a_real_plant_loses_no_record(shared_data, read, rated_kw):
    frames, profiles = read(shared_data), []
    assert [finding.message for finding in review(frames, rated_kw)] == []

    scada, spec = frames["scada"], TurbineType(rated_power_kw=rated_kw)
    turbines = {name: Turbine(name, "A", spec) for name in scada["turbine_id"].unique()}
    for _, day in scada.groupby(scada["ts"].dt.floor("D")):
        profiler = FileProfiler(turbines)
        records = pa.Table.from_pandas(day.astype({"ts": "datetime64[us, UTC]"}), nthreads=1)
        profiler.add(Batch(records, len(day)))
        profiles.append(profiler.profile())
    assert set(map(quarantine_reason, validate(profiles))) == {None}
