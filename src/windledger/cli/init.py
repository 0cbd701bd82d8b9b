"""`windledger init`."""

import filecmp
import os
import shlex
import shutil
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, console
from windledger.errors import UsageError
from windledger.text import counted, terminal_safe

if TYPE_CHECKING:
    from windledger.scaffold.config import Group

_KINDS = {
    "scada": "SCADA",
    "met": "met mast",
    "events": "event log",
    "weather": "weather",
    "assets": "asset table",
    "curve": "power curve",
}
_HEADING = (
    "# Drafted by `windledger init`. Confirm each key marked CHECK, then run `windledger check`.\n"
)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")],
    samples: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="Exports, or folders of them: SCADA, masts, event logs, weather, an asset table, "
            "power curves. Those outside DIR are copied into it.",
        ),
    ],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of the plant, and of stamps with no offset."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing config.")] = False,
) -> None:
    """Draft a commented config from sample exports."""
    from windledger.scaffold.config import draft_config, sort_files
    from windledger.scaffold.outline import doubts, to_yaml

    config = folder / DEFAULT_CONFIG
    if folder.is_file():
        raise UsageError(f"{folder} is a file. Name the project's folder first: init DIR FILE...")
    if config.exists() and not force:
        raise UsageError(f"{config} exists. Name another folder, or replace it with --force.")
    zone = _known_zone(timezone) if timezone else None
    groups = sort_files(_files_in(samples))
    copies = _place(groups, folder)
    draft = draft_config(folder.resolve().name[:100].strip() or "plant", groups, zone)
    for target, sample in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sample, target)
        # Of two files that disagree the later wins, so their order must survive the copy.
        os.utime(target, ns=(sample.stat().st_atime_ns, sample.stat().st_mtime_ns))
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(_HEADING + to_yaml(draft), encoding="utf-8")

    lines = [f"Wrote {config}"]
    for group in groups:
        lines.append(f"  {_KINDS[group.kind]}: {group.path} ({counted(len(group.files), 'file')})")
    lines += ["", "The files could not tell these. Each is marked CHECK in the config:"]
    lines += [f"  {key}: {doubt}" for key, doubt in doubts(draft)]
    lines += ["", f"Then: windledger check -c {shlex.quote(str(config))}"]
    console.print(terminal_safe("\n".join(lines)), soft_wrap=True)


def _known_zone(name: str) -> str:
    from pydantic import TypeAdapter, ValidationError

    from windledger.schemas.config.base import TimeZone

    try:
        return TypeAdapter[str](TimeZone).validate_python(name)
    except ValidationError as error:
        message = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise UsageError(f"--timezone: {message}") from error


def _files_in(samples: Sequence[Path]) -> list[Path]:
    files = []
    for sample in samples:
        if not sample.exists():
            raise UsageError(f"There is no file {sample}.")
        inside = sorted(sample.iterdir()) if sample.is_dir() else []
        usable = [p for p in inside if p.is_file() and not p.name.startswith((".", "~$"))]
        files += [p for p in usable if p.suffix != ".yaml"] if sample.is_dir() else [sample]
    if not files:
        raise UsageError(f"{samples[0]} holds no files.")
    return list(dict.fromkeys(path.parent.resolve() / path.name for path in files))


def _place(groups: Sequence["Group"], folder: Path) -> dict[Path, Path]:
    """Give each group its path in the config, and return the copies to make, by their target."""
    home, copies = folder.resolve(), dict[Path, Path]()
    for at, group in enumerate(groups):
        others = {path for other in groups if other is not group for path in other.files}
        if pattern := _in_place(group, home, others - set(group.files)):
            group.path = pattern
            continue
        number = sum(other.kind == group.kind for other in groups[:at]) + 1
        inbox = Path("inbox", group.kind + f"_{number}" * (number > 1))
        is_source = group.kind not in ("assets", "curve")
        group.path = (inbox / "*").as_posix() if is_source else group.files[0].name
        for sample in group.files:
            target = home / (inbox if is_source else "") / sample.name
            _refuse_overwriting(copies.setdefault(target, sample), sample, target)
    return copies


def _refuse_overwriting(planned: Path, sample: Path, target: Path) -> None:
    if planned != sample:
        raise UsageError(f"{planned} and {sample} have the same name. Rename one.")
    if target.exists() and not filecmp.cmp(sample, target, shallow=False):
        raise UsageError(f"{target} exists and differs from {sample}. Move one away.")


def _in_place(group: "Group", home: Path, others: set[Path]) -> str | None:
    """Return a pattern for files that are in the project already, unless it takes in others."""
    parents = {path.parent for path in group.files}
    parent = parents.pop()
    if parents or not parent.is_relative_to(home):
        return None
    names, place = [path.name for path in group.files], parent.relative_to(home)
    if group.kind in ("assets", "curve") or (parent == home and len(names) == 1):
        return (place / names[0]).as_posix()
    suffix = group.files[0].suffix if len({path.suffix for path in group.files}) == 1 else ""
    letters = zip(*(name.removesuffix(suffix) for name in names), strict=False)
    prefix = "".join(same[0] for same in takewhile(lambda found: len(set(found)) == 1, letters))
    for start in ("", prefix.rstrip("0123456789-_"), prefix):
        rivals = [path.name.casefold() for path in others if path.parent == parent]
        is_own = not any(n.startswith(start.casefold()) and n.endswith(suffix) for n in rivals)
        if is_own and (start or parent != home) and not set(start) & set("*?["):
            return (place / f"{start}*{suffix}").as_posix()
    return None
