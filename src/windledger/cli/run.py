"""`windledger run`, with the progress bar and the summary that `demo` and `withdraw` show too."""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, DirectOption, errors, say
from windledger.errors import UsageError
from windledger.text import counted, terminal_safe

if TYPE_CHECKING:
    from windledger.flows.run import PlantResult, RunResult
    from windledger.tasks.context import Context
    from windledger.tasks.project import Project

_MOST_LINES = 12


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
    run_and_summarize(contexts, direct=direct)


def check_project(contexts: "list[Context]") -> "Project":
    """Return the plants' project. A faulty config or lake raises here, before a server starts."""
    from windledger.warehouse.lake.store import check_format

    check_format(contexts[0].project.lake_root)
    for context in contexts:
        _ = context.turbines
    return contexts[0].project


def run_and_summarize(contexts: "list[Context]", *, direct: bool) -> None:
    """Run plants with progress shown, say what happened, and exit 1 if anything failed."""
    from windledger.flows.runners.direct import run_direct

    project = check_project(contexts)
    with _progress_bar() as progress:
        if direct:
            result = run_direct(project, contexts, progress)
        else:
            from windledger.flows.launch import run_flows

            result = run_flows(project, contexts, progress)
    _show_summary(project, result)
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


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a listener that draws a bar on a terminal, and elsewhere prints a line a step."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    live = errors.is_terminal
    with Progress(
        *columns, TimeElapsedColumn(), console=errors, transient=True, disable=not live
    ) as bar:
        task = bar.add_task("looking for new data", total=None)

        def show(what: str, done: int, total: int) -> None:
            if done:
                bar.update(task, completed=done)
                return
            bar.reset(task, description=terminal_safe(what), total=total)
            if not live and total > 1:
                say(f"{what} ({counted(total, 'job')})", to=errors)

        yield show


def _show_summary(project: "Project", result: "RunResult") -> None:
    """Say what each plant's run did, and where the results are."""
    for plant in result.plants:
        say(f"{plant.plant_id}: {_headline(plant)}", "bold")
        _list(plant.notes, "")
        _list(plant.problems, "red")
        _trace(plant.errors)
    for note in result.notes:
        say(note)
    _trace(result.errors)
    if not result.written and not result.failed and not any(p.jobs for p in result.plants):
        say("Nothing changed.", "green")
    here = Path.cwd()
    for name, path in (("Tables", project.database), ("Report", project.report)):
        if path.exists():
            say(f"{name}: {path.relative_to(here) if path.is_relative_to(here) else path}")


def _trace(failures: Sequence[Exception]) -> None:
    if "--debug" in sys.argv:
        for failure in failures:
            traceback.print_exception(failure)


def _headline(plant: "PlantResult") -> str:
    if not plant.finished:
        return "failed; its published tables are unchanged"
    if not plant.jobs:
        return "up to date, nothing new"
    steps = ", ".join(name for name in plant.jobs if name != "describe-plant") or "describe-plant"
    return f"ran {steps} in {sum(plant.seconds.values()):.1f} s"


def _list(lines: Sequence[str], style: str) -> None:
    for line in lines[:_MOST_LINES]:
        say(f"  {line}", style)
    if len(lines) > _MOST_LINES:
        say(f"  ... and {len(lines) - _MOST_LINES} more", style)
