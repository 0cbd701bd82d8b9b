"""`windledger dismiss`."""

from typing import Annotated

import typer

from windledger.cli.common import (
    DEFAULT_CONFIG,
    AuthorOption,
    ConfigOption,
    author_name,
    say,
    say_waiting,
)
from windledger.errors import UsageError


def dismiss(
    file: Annotated[str, typer.Argument(help="The file's path, or the start of its sha256.")],
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[str | None, typer.Option(metavar="ID", help="Only in this plant.")] = None,
    by: AuthorOption = None,
    undo: Annotated[bool, typer.Option("--undo", help="Show it as a problem again.")] = False,
) -> None:
    """Stop showing a quarantined file as a problem, until its content changes."""
    from windledger.schemas.tables.ingest import DISMISSALS
    from windledger.tasks.amend import amending
    from windledger.tasks.context import Context
    from windledger.tasks.ingest.quarantine import dismiss_file, quarantined_as
    from windledger.tasks.project import Project

    project, paths = Project.load(config, tolerant=True), []
    for plant_id in project.choose([plant] if plant else None):
        # Another plant's lock or bad config must not stand in the way.
        if quarantined_as(context := Context(project, plant_id), file):
            with amending(context, [DISMISSALS], say_waiting):
                paths += dismiss_file(context, file, author_name(by), undo=undo)
    if not paths:
        raise UsageError(f"No quarantined file is named {file}. `windledger status` lists them.")
    for path in paths:
        say(f"{path} is a problem again." if undo else f"Dismissed {path}.")
