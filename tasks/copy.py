"""A copy of a project's lake in another folder, for a run that must change nothing live."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from windledger.errors import UsageError
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.warehouse.files import link_or_copy, locked, safe_name, write_text
from windledger.warehouse.lake.store import check_format

_MARKER = ".windledger-copy"
_NOT_COPIED = ("_state", "_staging")  # locks, caches and unfinished work


def copy_project(
    config: Path, into: Path, plant_ids: Sequence[str] | None, on_wait: Callable[[str], None]
) -> Project:
    """Return the project with its outputs in a folder, which is given the live lake's state.

    Files are hard-linked where possible. That is safe, since a run replaces them and never edits.
    """
    live = Project.load(config, tolerant=True)
    check_format(live.lake_root)
    folder, chosen = into.expanduser().resolve(), live.choose(plant_ids)
    copy = replace(live, into=folder)
    own = (live.lake_root, live.published, live.report.parent, live.outputs / "forecasts")
    if folder == live.folder or any(folder.is_relative_to(each.resolve()) for each in own):
        raise UsageError(f"--into: {into} is the live project's. Name another folder.")
    if folder.is_file():
        raise UsageError(f"--into: {into} is a file. Name a new or empty folder.")
    if not is_copy(folder) and folder.exists() and any(folder.iterdir()):
        raise UsageError(f"--into: {into} holds other files. Name a new or empty folder.")
    write_text(folder / _MARKER, f"`windledger run --into` made this from {live.config_path}.\n")
    for plant_id in chosen:
        source, target = Context(live, plant_id), Context(copy, plant_id)
        with locked(target.lock, on_wait):
            shutil.rmtree(folder / "forecasts" / safe_name(plant_id), ignore_errors=True)
            for name in _areas(copy):
                shutil.rmtree(target.lake.folder(name), ignore_errors=True)
            if not live.lake_root.exists():
                continue
            with locked(source.lock, on_wait):
                for name in _areas(live):
                    if (held := source.lake.folder(name)).is_dir():
                        shutil.copytree(held, target.lake.folder(name), copy_function=_copy)
    return copy


def is_copy(folder: Path) -> bool:
    """Tell whether `--into` made a folder."""
    return (folder / _MARKER).exists()


def _areas(project: Project) -> list[str]:
    return [each.name for each in project.lake_root.glob("*/") if each.name not in _NOT_COPIED]


def _copy(source: str, target: str) -> None:
    if source.endswith(".jsonl"):  # the record of runs grows in place
        shutil.copy2(source, target)
    else:
        link_or_copy(Path(source), Path(target))
