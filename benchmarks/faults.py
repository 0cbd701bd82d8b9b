"""Seed a fault into La Haute Borne's 2015, and run the real pipeline steps over it."""

import shutil
import tempfile
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from windledger import demo
from windledger.flows.order import steps_for
from windledger.flows.run import Runner, run_plant
from windledger.schemas.tables.alerts import ADJUSTED_MONTHLY, TURBINE_ALERTS
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.timegrid import day_start

ZONE = "Europe/Paris"
TURBINES = ("R80711", "R80721", "R80736", "R80790")
KINDS = ("underperformance", "anemometer_drift")

_AT_RATED_KW = 0.95 * 2050
_STEPS = steps_for(TURBINE_ALERTS)


@dataclass(frozen=True)
class SeededFault:
    """Factors on power below rated and on the wind reading, reached at once or over some days."""

    power: float = 1.0
    wind: float = 1.0
    ramp_days: int = 0

    def seed(self, records: pd.DataFrame, start: datetime) -> pd.DataFrame:
        """Return records from `start` on, with the fault in them."""
        days = (records["Date_time"] - start) / timedelta(days=1)
        share = np.minimum(days / self.ramp_days, 1) if self.ramp_days else 1.0
        below_rated = records["P_avg"].between(0, _AT_RATED_KW)
        below_rated |= self.power == 0
        return records.assign(
            P_avg=records["P_avg"] * (1 + (self.power - 1) * share * below_rated),
            Ws_avg=records["Ws_avg"] * (1 + (self.wind - 1) * share),
        )


@dataclass(frozen=True)
class SeededRun:
    """The alerts of `KINDS` that a run raised, and its monthly adjusted deviation."""

    alerts: pd.DataFrame
    adjusted: pd.Series


class Plant:
    """The demo's project with 2014 as the reference and default settings, already run once.

    With `lone`, it has only that turbine's power and wind speed, and no weather.
    """

    def __init__(self, folder: Path, lone: str | None = None) -> None:
        self.folder = folder
        path = demo.write_project(folder)
        config = yaml.safe_load(path.read_text())
        config["plants"][0].pop("forecast", None)
        config["plants"][0]["settle_seconds"] = 0
        records = pd.read_parquet(export := folder / "inbox/scada/la_haute_borne.parquet")
        if lone:
            records = records[records["Wind_turbine_name"] == lone]
            records.to_parquet(export, index=False)
            scada = config["plants"][0]["sources"][0]
            kept = ("timestamp", "turbine", "power", "wind_speed")
            scada["columns"] = {name: scada["columns"][name] for name in kept}
            config["plants"][0] |= {"sources": [scada], "turbines": {lone: "MM82"}}
        path.write_text(yaml.safe_dump(config))
        self._records = records.assign(Date_time=pd.to_datetime(records["Date_time"], utc=True))
        self.untouched = run(folder)

    def run_with(
        self, fault: SeededFault, turbines: tuple[str, ...], first: date, days: int
    ) -> SeededRun:
        """Deliver faulty records as a correction, and run until `days` after the first."""
        start = day_start(first, ZONE)
        end = day_start(min(first + timedelta(days), date(2016, 1, 1)), ZONE)
        times, names = self._records["Date_time"], self._records["Wind_turbine_name"]
        records = self._records[(times >= start) & (times < end) & names.isin(turbines)]
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(self.folder, Path(scratch) / "project")
            fault.seed(records, start).to_parquet(folder / "inbox/scada/fault.parquet", index=False)
            return run(folder, end)


def context_of(folder: Path, as_of: datetime | None = None) -> Context:
    """Return the context of a project's only plant."""
    project = Project.load(folder)
    return Context(project, project.config.plants[0].id, as_of)


def run(folder: Path, as_of: datetime | None = None) -> SeededRun:
    """Run the steps from ingest to alerts."""
    context = context_of(folder, as_of)
    if problems := run_plant(context, Runner(), _STEPS).problems:
        raise RuntimeError(" ".join(problems))
    alerts = context.lake.read(TURBINE_ALERTS).to_pandas()
    alerts["turbine_id"] = alerts["turbine_id"].astype(object).fillna("plant")
    adjusted = context.lake.read(ADJUSTED_MONTHLY).to_pandas().astype({"turbine_id": str})
    return SeededRun(
        alerts[alerts["kind"].isin(KINDS)].sort_values("raised_on"),
        adjusted.set_index(["turbine_id", "month_start"])["adjusted_deviation_pct"],
    )
