"""`windledger withdraw`."""

from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, load_plants, say
from windledger.cli.run import run_and_summarize
from windledger.errors import UsageError


def withdraw(
    file: Annotated[str, typer.Argument(help="The file's path, or the start of its sha256.")],
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[str | None, typer.Option(metavar="ID", help="Only from this plant.")] = None,
    latest: Annotated[
        bool, typer.Option("--latest", help="Only the newest version of an overwritten file.")
    ] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Let a withdrawn file back in.")] = False,
) -> None:
    """Take a bad file's records out, bring back what they replaced, and update the tables."""
    from windledger.tasks.ingest.withdraw import withdraw_file
    from windledger.warehouse.lake.store import check_format

    contexts = load_plants(config, [plant] if plant else None)
    check_format(contexts[0].project.lake_root)
    touched = []
    for context in contexts:
        if versions := withdraw_file(context, file, latest=latest, undo=undo):
            touched.append(context)
        for version in versions:
            say(f"{'Restored' if undo else 'Withdrew'} {version.path} ({version.sha256[:8]}).")
    if not touched:
        raise UsageError(
            f"No {'withdrawn' if undo else 'ingested'} file is named {file}. List them with: "
            'windledger sql "SELECT path, sha256, status FROM ingest_files"'
        )
    run_and_summarize(touched, direct=True)
