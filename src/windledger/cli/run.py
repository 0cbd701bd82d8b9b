"""`windledger run`."""

from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, DirectOption
from windledger.errors import UsageError

if TYPE_CHECKING:
    from windledger.tasks.context import Context
    from windledger.tasks.project import Project


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Run only this plant. May be repeated.")
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="See nothing later than this, such as 2015-06-01T12:00 (UTC by default).",
        ),
    ] = None,
    direct: DirectOption = False,
    refit: Annotated[
        bool, typer.Option("--refit", help="Refit curves and retrain forecasters now.")
    ] = False,
    backfill: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FIRST LAST", help="Also issue these days' forecasts, in hindsight."),
    ] = None,
) -> None:
    """Ingest new files, and bring every table and the report up to date."""
    from windledger.tasks.context import Context
    from windledger.tasks.project import Project

    instant, days = _instant(as_of) if as_of else None, _days(*backfill) if backfill else None
    project = Project.load(config)
    plant_ids = dict.fromkeys(plant or [each.id for each in project.config.plants])
    contexts = [Context(project, plant_id, instant, days, refit) for plant_id in plant_ids]
    run_and_summarize(project, contexts, direct=direct)


def run_and_summarize(project: "Project", contexts: "list[Context]", *, direct: bool) -> None:
    """Run plants with progress shown, say what happened, and exit 1 if anything failed."""
    from windledger.cli.summary import progress_bar, show_summary
    from windledger.flows.runners.direct import run_direct
    from windledger.warehouse.lake.store import check_format

    # Faults of the config end the command here, before a server is started for it.
    check_format(project.lake_root)
    for context in contexts:
        _ = context.turbines
    with progress_bar() as progress:
        if direct:
            result = run_direct(project, contexts, progress)
        else:
            from windledger.flows.launch import run_flows

            result = run_flows(project, contexts, progress)
    show_summary(project, result)
    if result.failed:
        raise typer.Exit(1)


def _instant(text: str) -> datetime:
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"--as-of: '{text}' is not a time such as 2015-06-01T12:00.") from None
    return instant.astimezone(UTC) if instant.tzinfo else instant.replace(tzinfo=UTC)


def _days(first: str, last: str) -> tuple[date, date]:
    try:
        days = date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        raise UsageError("--backfill takes two days, such as 2015-06-01 2015-06-30.") from None
    if days[1] < days[0]:
        raise UsageError(f"--backfill: {last} is before {first}.")
    return days
