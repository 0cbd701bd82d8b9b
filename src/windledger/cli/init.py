"""`windledger init`."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, say
from windledger.errors import UsageError
from windledger.text import counted

_HEADING = (
    "# Drafted by `windledger init`. Confirm each key marked CHECK, then run `windledger check`.\n"
)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")],
    samples: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="Exports, or folders of them: SCADA, masts, event logs, weather, meters, an "
            "asset table, power curves, a budget. Those outside DIR are copied into it.",
        ),
    ],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of the plant, and of times with no offset."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing config.")] = False,
) -> None:
    """Draft a commented config from sample exports."""
    from windledger.scaffold.config import draft_config
    from windledger.scaffold.files import KINDS, group_files, place_files
    from windledger.scaffold.yaml_draft import keys_to_check, to_yaml

    config = folder / DEFAULT_CONFIG
    if folder.is_file():
        raise UsageError(f"{folder} is a file. Name the project's folder first: init DIR FILE...")
    if config.exists() and not force:
        raise UsageError(f"{config} exists. Name another folder, or replace it with --force.")
    zone = _known_zone(timezone) if timezone else None
    groups = group_files(samples, zone)
    copies = place_files(groups, folder)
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
        lines.append(f"  {KINDS[group.kind]}: {group.path} ({counted(len(group.files), 'file')})")
    lines += ["", "The files could not tell these. Each is marked CHECK in the config:"]
    lines += [f"  {key}: {reason}" for key, reason in keys_to_check(draft)]
    lines += ["", f"Then: windledger check -c {shlex.quote(str(config))}"]
    say("\n".join(lines))


def _known_zone(name: str) -> str:
    from pydantic import TypeAdapter, ValidationError

    from windledger.schemas.config.base import TimeZone

    try:
        return TypeAdapter[str](TimeZone).validate_python(name)
    except ValidationError as error:
        message = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise UsageError(f"--timezone: {message}") from error
