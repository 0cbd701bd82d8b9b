"""A project folder: the config, and where everything beside it is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from windledger.schemas.config.loader import PlantFault, load_config, load_sound_plants
from windledger.schemas.config.project import Config
from windledger.warehouse.files import limit_lock_waits


@dataclass(frozen=True)
class ProjectFolder:
    """Where a project's files are. That is known even while its config is broken."""

    config_path: Path
    into: Path | None = field(default=None, kw_only=True)
    """The folder of `run --into`, which takes all that the run writes."""

    @staticmethod
    def at(config_path: Path | str) -> "ProjectFolder":
        """Return the place of the config at a path, or of the `windledger.yaml` of a folder."""
        path = _config_file(config_path)
        return ProjectFolder(path.parent.resolve() / path.name)

    @property
    def folder(self) -> Path:
        """The folder that the config's relative paths start from."""
        return self.config_path.parent

    @property
    def outputs(self) -> Path:
        """The folder of the lake, and of what is made from it."""
        return self.into or self.folder

    @property
    def lake_root(self) -> Path:
        """The lake."""
        return self.outputs / "lake"

    @property
    def database(self) -> Path:
        """The published DuckDB file."""
        return self.outputs / "windledger.duckdb"

    @property
    def published(self) -> Path:
        """The folder of the published tables as Parquet."""
        return self.outputs / "published"

    @property
    def report(self) -> Path:
        """The report's first page."""
        return self.outputs / "report" / "index.html"

    @property
    def service_state(self) -> Path:
        """The folder that says which runs are under way, and what trouble has been reported."""
        return self.folder / ".windledger"

    def resolve(self, path: str) -> Path:
        """Return the place that a path in the config names."""
        return self.folder / Path(path).expanduser()


@dataclass(frozen=True)
class Project(ProjectFolder):
    """A checked config and its place."""

    config: Config
    faults: tuple[PlantFault, ...] = ()
    """The plants that were left out of `config`."""
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """Environment variables from Prefect's blocks, which a worker process sets for itself."""

    @classmethod
    def load(cls, config_path: Path | str, *, tolerant: bool = False) -> "Project":
        """Read the config at a path, or the `windledger.yaml` of a folder.

        With `tolerant`, a fault within a plant does not raise, but puts that plant in `faults`.
        From now on this process waits for locks as long as the config says.
        """
        path = _config_file(config_path)
        config, faults = load_sound_plants(path) if tolerant else (load_config(path), [])
        project = cls(cls.at(path).config_path, config, tuple(faults))
        limit_lock_waits(project.timeout_seconds)
        return project

    @property
    def timeout_seconds(self) -> float:
        """The longest that a plant's run, or a wait for a lock, may take."""
        return self.config.execution.timeout_minutes * 60

    @property
    def plant_ids(self) -> list[str]:
        """Every plant's id in the config's order, also of those that have faults."""
        ids = [plant.id for plant in self.config.plants]
        for fault in self.faults:
            ids.insert(fault.position, _name_of(fault))
        return list(dict.fromkeys(ids))

    def fault_of(self, plant_id: str) -> str | None:
        """Return what is wrong with a plant's part of the config, if anything is."""
        return next((each.message for each in self.faults if _name_of(each) == plant_id), None)

    def choose(self, plant_ids: Iterable[str] | None) -> list[str]:
        """Return these ids once each, or all for none. An unknown one raises."""
        chosen = list(dict.fromkeys(plant_ids or self.plant_ids))
        for plant_id in chosen:
            if not self.fault_of(plant_id):
                self.config.plant(plant_id)
        return chosen


def _name_of(fault: PlantFault) -> str:
    return fault.plant_id or f"plants[{fault.position}]"


def _config_file(path: Path | str) -> Path:
    path = Path(path).expanduser()
    return path / "windledger.yaml" if path.is_dir() else path
