"""The `windledger` command. Each command imports what it needs when it is called."""

import atexit
import gc
import importlib
import sys
from typing import Annotated

import typer

from windledger import __version__
from windledger.cli.common import errors, say
from windledger.errors import WindledgerError

# In the order of `--help`. Each is the function of that name, in the module of that name.
_COMMANDS = (
    "demo init check run serve status alerts sql report withdraw dismiss "
    "uplift curve backtest ventos"
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in _COMMANDS.split():
    app.command(_name)(getattr(importlib.import_module(f"{__name__}.{_name}"), _name))
app.add_typer(importlib.import_module(f"{__name__}.weather").app, name="weather")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"windledger {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Account for a wind plant's energy, from its raw 10-minute exports."""


def relax_collector() -> None:
    """Collect garbage less often, and not at exit: each pass scans every imported library."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main() -> None:
    """Run a command, and turn its failure into a message and an exit code."""
    relax_collector()
    try:
        # `--debug` is taken wherever it stands.
        app([word for word in sys.argv[1:] if word != "--debug"], prog_name="windledger")
    except Exception as error:
        if "--debug" in sys.argv:
            raise
        message = str(error)
        if not isinstance(error, WindledgerError | OSError):
            message = f"{type(error).__name__}: {error}\nRun it again with --debug to see where."
        say(message, "red", errors)
        sys.exit(error.exit_code if isinstance(error, WindledgerError) else 1)
