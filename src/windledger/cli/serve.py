"""`windledger serve`."""

import re
from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, console
from windledger.errors import UsageError
from windledger.text import terminal_safe


def serve(
    config: ConfigOption = DEFAULT_CONFIG,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The loopback port of the server and its UI.")
    ] = 4200,
    name: Annotated[
        str | None,
        typer.Option(help="The deployments' name. By default, that of the project's folder."),
    ] = None,
) -> None:
    """Run the schedules, with a Prefect server and UI on loopback.

    If PREFECT_API_URL is set, that server is used and none is started.
    """
    from windledger.tasks.context import Context
    from windledger.tasks.project import Project
    from windledger.warehouse.lake.store import check_format

    if name is not None and not re.fullmatch(r"[\w-]+", name):
        raise UsageError("--name takes letters, digits, dashes and underscores.")
    # Faults of the config end the command here, and not in every scheduled run.
    project = Project.load(config)
    check_format(project.lake_root)
    for plant in project.config.plants:
        _ = Context(project, plant.id).turbines
    console.print("Starting Prefect...")

    from windledger.flows.deployments import SCHEDULED, default_name
    from windledger.flows.server import serve as serving

    def ready(address: str) -> None:
        schedules = project.config.schedules
        for stage in (*SCHEDULED, "backfill"):
            cron = getattr(schedules, stage, None)
            console.print(
                f"  {stage:<9} {f'{cron} ({schedules.timezone})' if cron else 'on demand'}"
            )
        console.print(f"Serving at {address}. Stop with Ctrl-C.", style="green", soft_wrap=True)

    def tell(line: str, well: bool) -> None:
        console.print(terminal_safe(line), style="" if well else "red", soft_wrap=True)

    serving.serve(project, name or default_name(project), port, ready, tell)
    console.print("Stopped.")
