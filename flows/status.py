"""What `windledger status` reports: each plant's state, the runs under way, and open trouble."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from windledger import clock
from windledger.errors import UsageError, WindledgerError, in_words
from windledger.flows.watch import GRACE_SECONDS, ActiveRun, running_file
from windledger.schemas.tables.operations import OUTBOX
from windledger.tasks.copy import is_copy
from windledger.tasks.notify.trouble import has_state, open_troubles
from windledger.tasks.project import Project, ProjectFolder
from windledger.tasks.status import QUERIES, PlantStatus, plant_status, published_rows
from windledger.warehouse.files import LockTimeout, locked
from windledger.warehouse.lake.store import PlantLake


@dataclass
class ProjectStatus:
    """A project's state. `problems` are those that are not listed under a plant."""

    plants: list[PlantStatus] = field(default_factory=list)
    running: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether nothing is failing or silent."""
        return not self.problems and not any(plant.problems for plant in self.plants)


def project_status(config: Path) -> ProjectStatus:
    """Return a project's state, also while its config is broken or a run is under way."""
    folder, status, project = ProjectFolder.at(config), ProjectStatus(), None
    try:
        project = Project.load(config, tolerant=True)
    except WindledgerError as error:
        if is_copy(folder.folder):
            raise UsageError(
                f"{folder.folder} is a copy made by --into, which nothing keeps up to date. "
                "`windledger sql` and `alerts` can read it."
            ) from None
        if not (folder.config_path.exists() or folder.database.exists() or has_state(folder)):
            raise
        status.problems.append(f"The config is broken: {in_words(error)}")
    answers: list[list[dict[str, Any]]] = [[] for _ in QUERIES]
    try:
        answers = published_rows(folder, *QUERIES)
    except WindledgerError as error:
        status.problems.append(in_words(error))
    names = project.plant_ids if project else [row["plant_id"] for row in answers[0]]
    told = project and project.config.notifications
    has_channel = bool(told and (told.webhook_env or told.block or told.heartbeat_env))
    status.plants = [plant_status(folder, name, answers, has_channel=has_channel) for name in names]
    for plant in status.plants:
        if project and _has_unsent(project, plant.plant_id):
            plant.problems.append("Some notices have not reached their channel yet.")
    for trouble in open_troubles(folder):
        line = f"{trouble.headline}, since {trouble.since:%Y-%m-%d %H:%M} UTC."
        status.problems.append(" ".join([line, *_unsaid(status, trouble.problems[:1])]))
    status.problems += _unsaid(status, [each.message for each in project.faults] if project else [])
    for path in sorted(running_file(folder, "*").parent.glob("*.json")):
        with suppress(OSError, ValueError):  # it has just ended, or is just beginning
            _add_running(status, path)
    return status


def _unsaid(status: ProjectStatus, texts: list[str]) -> list[str]:
    said = [line for plant in status.plants for line in plant.problems] + status.problems
    return [text for text in texts if not any(text in line for line in said)]


def _has_unsent(project: Project, plant_id: str) -> bool:
    settings, now = project.config.notifications, clock.now()
    metadata = PlantLake(project.lake_root, plant_id).metadata(OUTBOX)
    waiting = metadata.notes["waiting"] if metadata else {}
    oldest = (now - timedelta(days=settings.max_age_days)).timestamp()
    channels = {"webhook": settings.webhook_env, "block": settings.block}
    return any(is_set and waiting.get(name, 0) >= oldest for name, is_set in channels.items())


def _add_running(status: ProjectStatus, path: Path) -> None:
    run = ActiveRun.model_validate_json(path.read_bytes())
    what = f"Process {run.pid} on {run.host} ({run.stage})"
    try:
        with locked(path.with_suffix(".lock"), seconds=0):
            if path.exists():
                status.problems.append(f"{what} crashed or was killed.")
    except LockTimeout:
        status.running.append(run.model_dump(exclude={"steps"}))
        if run.stage != "serve" and time.time() > path.stat().st_mtime + GRACE_SECONDS:
            status.problems.append(f"{what} is stuck.")
