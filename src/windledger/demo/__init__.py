"""The bundled plant: La Haute Borne, 2014 and 2015."""

from importlib.resources import files
from pathlib import Path

from windledger.errors import UsageError

CREDIT = (
    "La Haute Borne: data by ENGIE (Etalab Open Licence 2.0), weather by ECMWF ERA5. ERA5 is a "
    "reanalysis standing in for a weather forecast, so the demo's forecasts look better than real "
    "ones would. Its meter, budget and availability target are made up."
)

_PLACES = {
    "scada.parquet": "inbox/scada/la_haute_borne.parquet",
    "era5.parquet": "inbox/weather/era5.parquet",
    "era5_monthly.csv": "inbox/reanalysis/era5_monthly.csv",
    "made_up_meter.csv": "inbox/meter/made_up_meter.csv",
    "made_up_budget.csv": "made_up_budget.csv",
    "turbines.csv": "turbines.csv",
    "mm82_power_curve.csv": "mm82_power_curve.csv",
    "CREDITS.md": "CREDITS.md",
    "windledger.yaml": "windledger.yaml",
}


def write_project(folder: Path) -> Path:
    """Write the demo's files where they are absent, and return the path of its config."""
    config = folder / "windledger.yaml"
    if config.exists() and not (folder / _PLACES["CREDITS.md"]).exists():
        raise UsageError(f"{folder} holds another project. Name an empty folder for the demo.")
    for name, place in _PLACES.items():
        if not (target := folder / place).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch = target.with_name(f".{target.name}")
            scratch.write_bytes((files(__name__) / "data" / name).read_bytes())
            scratch.replace(target)
    return config
