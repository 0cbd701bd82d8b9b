"""`windledger serve`."""

import re
from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, say
from windledger.cli.run import load_for_runs
from windledger.errors import UsageError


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
    if name is not None and not re.fullmatch(r"[\w-]+", name):
        raise UsageError("--name takes letters, digits, dashes and underscores.")
    project = load_for_runs(config, "serve", direct=False)
    # Such a plant fails in each run, and is taken up as soon as its config is mended.
    for fault in project.faults:
        say(fault.message, "red")
    say("Starting Prefect...")

    from windledger.flows.deployments import SCHEDULED, default_name
    from windledger.flows.server import serve as serving

    def ready(address: str) -> None:
        schedules = project.config.schedules
        for stage in (*SCHEDULED, "backfill"):
            cron = getattr(schedules, stage, None)
            say(f"  {stage:<9} {f'{cron} ({schedules.timezone})' if cron else 'on demand'}")
        say(f"Serving at {address}. Stop with Ctrl-C.", "green")

    def show(line: str, is_good: bool) -> None:
        say(line, None if is_good else "red")

    serving.serve(project, name or default_name(project), port, ready, show)
    say("Stopped.")
