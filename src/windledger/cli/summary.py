"""What a run shows while it works, and when it ends."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from windledger.cli.common import console, errors
from windledger.flows.run import PlantResult, RunResult
from windledger.flows.runners import direct
from windledger.tasks.project import Project
from windledger.text import counted, terminal_safe

_MOST_LINES = 12


@contextmanager
def progress_bar() -> Iterator[direct.Progress]:
    """Yield a listener that draws a bar on a terminal, and elsewhere prints a line a step."""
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
                errors.print(terminal_safe(f"{what} ({counted(total, 'job')})"), soft_wrap=True)

        yield show


def show_summary(project: Project, result: RunResult) -> None:
    """Say what each plant's run did, and where the results are."""
    for plant in result.plants:
        _say(f"{plant.plant_id}: {_headline(plant)}", "bold")
        _list(plant.notes, "")
        _list(plant.problems, "red")
        _trace(plant.errors)
    for note in result.notes:
        _say(note, "")
    _trace(result.errors)
    if not result.written and not result.failed and not any(p.jobs for p in result.plants):
        _say("Nothing changed.", "green")
    for name, path in (("Tables", project.database), ("Report", project.report)):
        if path.exists():
            _say(f"{name}: {_short(path)}", "")


def _trace(failures: Sequence[Exception]) -> None:
    if "--debug" in sys.argv:
        for failure in failures:
            traceback.print_exception(failure)


def _headline(plant: PlantResult) -> str:
    if not plant.finished:
        return "failed; its published tables are unchanged"
    if not plant.jobs:
        return "up to date, nothing new"
    steps = ", ".join(name for name in plant.jobs if name != "describe-plant") or "describe-plant"
    return f"ran {steps} in {sum(plant.seconds.values()):.1f} s"


def _list(lines: Sequence[str], style: str) -> None:
    for line in lines[:_MOST_LINES]:
        _say(f"  {line}", style)
    if len(lines) > _MOST_LINES:
        _say(f"  ... and {len(lines) - _MOST_LINES} more", style)


def _say(line: str, style: str) -> None:
    console.print(terminal_safe(line), style=style, soft_wrap=True)


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
