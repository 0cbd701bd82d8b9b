"""A project's deployments, for `windledger serve` and for deploy/prefect.yaml."""

import re
from typing import Any

from prefect import Flow
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from windledger.errors import UsageError
from windledger.flows import pipeline
from windledger.schemas.config.operations import Schedules
from windledger.tasks.project import Project

SCHEDULED: dict[str, Flow[..., Any]] = {
    "monitor": pipeline.monitor,
    "forecast": pipeline.forecast,
    "refit": pipeline.refit,
}


def default_name(project: Project) -> str:
    """Return the name of a project's deployments: its folder's."""
    return re.sub(r"[^\w-]+", "-", project.folder.name).strip("-") or "windledger"


def deployments_of(project: Project, name: str) -> list[RunnerDeployment]:
    """Return the scheduled deployments, and the backfill."""
    schedules = project.config.schedules
    # A run that finds its predecessor still going is dropped: the next one does its work.
    scheduled = [
        _deployment(
            flow, project, name, getattr(schedules, stage), ConcurrencyLimitStrategy.CANCEL_NEW
        )
        for stage, flow in SCHEDULED.items()
    ]
    backfill = _deployment(pipeline.backfill, project, name, None, ConcurrencyLimitStrategy.ENQUEUE)
    # Makes the form offer the plants as a list to choose from.
    plant = backfill._parameter_openapi_schema.properties["plant"]
    plant["enum"] = project.plant_ids
    return [*scheduled, backfill]


def _deployment(
    flow: Flow[..., Any],
    project: Project,
    name: str,
    cron: str | None,
    on_collision: ConcurrencyLimitStrategy,
) -> RunnerDeployment:
    zone = project.config.schedules.timezone
    deployment = RunnerDeployment.from_flow(
        flow,
        name,
        schedules=[Cron(cron, timezone=zone, slug="config")] if cron else [],
        concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=on_collision),
        parameters={"config": str(project.config_path)},
        description=(flow.description or "").partition("\n")[0],
        tags=["windledger"],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    # Set, so that they are cleared on a deployment that was in a work pool before.
    deployment.work_pool_name = deployment.work_queue_name = None
    return deployment


def read_project(config: str = "") -> dict[str, Any]:
    """Return what deploy/prefect.yaml needs of a config. It is that file's build step."""
    if not config:
        raise UsageError("Set WINDLEDGER_CONFIG to the path of windledger.yaml.")
    project = Project.load(config)
    schedules = project.config.schedules
    crons = {stage: getattr(schedules, stage) for stage in SCHEDULED}
    return {
        "name": default_name(project),
        "config": str(project.config_path),
        "timezone": schedules.timezone,
        # A template cannot leave a schedule out, so one that is off is deployed inactive.
        **{
            stage: {"cron": cron or getattr(Schedules(), stage), "active": bool(cron)}
            for stage, cron in crons.items()
        },
    }
