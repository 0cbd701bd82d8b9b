"""All that a step knows about the plant and the run that it serves."""

from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from pathlib import Path

from windledger.errors import UsageError
from windledger.readers.assets import read_turbines
from windledger.schemas.config.base import suggest
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine, ids_by_name
from windledger.schemas.tables.measurements import SCADA
from windledger.tasks.project import Project
from windledger.timegrid import (
    INTERVAL,
    day_end,
    day_start,
    local_day,
    month_bounds,
    months_between,
)
from windledger.warehouse.lake.measurements import Measurements, Span
from windledger.warehouse.lake.store import PlantLake


@dataclass(frozen=True)
class Context:
    """One plant in one run. It holds settings and paths, never data, so it can be pickled."""

    project: Project
    plant_id: str
    as_of: datetime | None = None
    """Nothing later than this instant is seen."""
    backfill: tuple[date, date] | None = None
    """Local days, both included, whose forecasts are to be issued in hindsight."""
    refit: bool = False
    """Refit curves and retrain forecasters now, instead of waiting for their calendar."""
    notes: list[str] = field(default_factory=list, compare=False)
    """Where a step's `plan`, which has no outcome, leaves sentences for the user."""
    waited_for: dict[str, tuple[int, ...]] = field(default_factory=dict, compare=False)
    """The size and times that young inbox files had before the run waited for them to settle."""
    outdated: set[str] = field(default_factory=set, compare=False)
    """The names of the tables whose step failed, was held back or is left out in this run."""

    @cached_property
    def plant(self) -> Plant:
        """The plant's part of the config."""
        return self.project.config.plant(self.plant_id)

    @cached_property
    def turbines(self) -> dict[str, Turbine]:
        """The plant's turbines, in the text order of their ids."""
        found = {turbine.id: turbine for turbine in read_turbines(self.plant, self.project.folder)}
        for restart in self.plant.reference.restarts:
            if restart.turbine not in ids_by_name(found):
                hint = suggest(restart.turbine, found)
                raise UsageError(f"reference.restarts: unknown turbine '{restart.turbine}'. {hint}")
        masts = [source.mast for source in self.plant.sources if source.kind == "met"]
        for turbine in found.values():
            if turbine.mast and turbine.mast not in masts:
                raise UsageError(
                    f"turbines.{turbine.id}.mast: no met source has the mast '{turbine.mast}'. "
                    + suggest(turbine.mast, masts)
                )
        return dict(sorted(found.items()))

    @property
    def rated_kw(self) -> dict[str, float]:
        """Each turbine's rated power, as its first type."""
        return {name: turbine.spec.rated_power_kw for name, turbine in self.turbines.items()}

    @cached_property
    def turbine_history(self) -> dict[str, object]:
        """For digests: the turbines' `aliases`, later `ratings` and days in `service`, if any."""
        fleet = self.turbines.values()
        found = {
            "aliases": [(t.id, sorted(t.aliases)) for t in fleet if t.aliases],
            "ratings": [(t.id, c.start, c.spec.rated_power_kw) for t in fleet for c in t.changes],
            "service": [
                (t.id, t.commissioned, t.retired) for t in fleet if t.commissioned or t.retired
            ],
        }
        return {key: entries for key, entries in found.items() if entries}

    def turbines_on(self, day: date) -> dict[str, Turbine]:
        """Return every turbine, in service or not, as the type that it is on a local day."""
        return {name: turbine.on(day) for name, turbine in self.turbines.items()}

    @property
    def lake(self) -> PlantLake:
        """The plant's partitions."""
        return PlantLake(self.project.lake_root, self.plant_id)

    @property
    def lock(self) -> Path:
        """The lock that is held while the plant's partitions change."""
        return self.lake.folder("_state") / "lock"

    @property
    def measurements(self) -> Measurements:
        """The plant's measurements up to `as_of`."""
        return Measurements(self.lake, self.as_of)

    def scada_spans(self) -> dict[str, Span]:
        """Return the first and last timestamp of each turbine that has records in service."""
        spans, zone = self.measurements.spans(SCADA), self.plant.timezone
        found: dict[str, Span] = {}
        for name, turbine in self.turbines.items():
            if name in spans:
                first, last = spans[name]
                if turbine.commissioned:
                    first = max(first, day_start(turbine.commissioned, zone))
                if turbine.retired:
                    last = min(last, day_end(turbine.retired, zone) - INTERVAL)
                found |= {name: (first, last)} if first <= last else {}
        return found

    def first_days(self) -> dict[str, date]:
        """Return the local day of the first record of each turbine that has any."""
        zone = self.plant.timezone
        return {name: local_day(first, zone) for name, (first, _) in self.scada_spans().items()}

    def days(self) -> tuple[date, date] | None:
        """Return the local days of the first and the last SCADA record, if there are any."""
        if not (spans := self.scada_spans().values()):
            return None
        first, last = min(a for a, _ in spans), max(b for _, b in spans)
        return local_day(first, self.plant.timezone), local_day(last, self.plant.timezone)

    def months(self) -> list[str]:
        """Return every local month from the first SCADA record to the last, gaps included."""
        days = self.days()
        return months_between(*days) if days else []

    def month_bounds(self, month: str) -> Span:
        """Return the first instant of a local month and the first after it."""
        return month_bounds(month, self.plant.timezone)
