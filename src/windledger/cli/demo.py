"""`windledger demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from windledger.cli.common import DirectOption, load_plants, say
from windledger.cli.run import run_and_summarize


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")] = Path("demo"),
    direct: DirectOption = False,
) -> None:
    """Write a project from the bundled La Haute Borne plant, and run it."""
    from windledger.demo import CREDIT, write_project

    config = write_project(folder)
    contexts = load_plants(config)
    say(CREDIT)
    run_and_summarize(contexts, direct=direct)
    query = "SELECT turbine_id, month, deviation_pct FROM deviation_monthly LIMIT 12"
    where = f"-c {shlex.quote(str(config))}"
    say(f'Try: windledger sql {where} "{query}"')
    say(f"Or: windledger uplift {where} --turbine R80711 --changed 2015-06-01")
