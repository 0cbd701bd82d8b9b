"""`windledger weather backfill`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, day_option, load_plants, say
from windledger.cli.run import progress_bar
from windledger.errors import UsageError, WindledgerError
from windledger.text import counted, duration

if TYPE_CHECKING:
    from windledger.tasks.ingest.weather_history import History
    from windledger.tasks.project import Project

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Download weather.")


@app.command()
def backfill(
    start: Annotated[datetime, day_option("The first day, in UTC.")],
    end: Annotated[datetime, day_option("The last day.")],
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this plant. May be repeated.")
    ] = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this source. May be repeated.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it takes.")] = False,
) -> None:
    """Fetch past runs or reanalysis for the sources that have `download`. It can be resumed."""
    from windledger.schemas.config.base import suggest
    from windledger.tasks.ingest.download import feeds_of
    from windledger.tasks.ingest.weather_history import plan_history

    if end < start:
        raise UsageError("--end lies before --start.")
    contexts = load_plants(config, plant)
    project = contexts[0].project
    if not (feeds := feeds_of(project, [context.plant for context in contexts])):
        raise UsageError("No source has a `download` key, so there is nothing to fetch.")
    names = {feed.source.name for feed in feeds}
    for name in set(source or ()) - names:
        raise UsageError(f"--source: no download is named '{name}'. {suggest(name, names)}")
    chosen = [feed for feed in feeds if feed.source.name in (source or names)]
    histories = plan_history(project, chosen, (start.date(), end.date()))
    for history in histories:
        say(f"{_title(history)}: {_estimate(history)}")
    if dry_run:
        return
    results = [_fetch(project, history) for history in histories if history.lacking]
    if not all(results):
        raise typer.Exit(1)
    say("`windledger run` takes the files in.")


def _title(history: "History") -> str:
    return ", ".join(f"{feed.plant.id}/{feed.source.name}" for feed in history.feeds)


def _unit(history: "History") -> str:
    return "month" if history.feeds[0].settings.is_reanalysis else "run"


def _estimate(history: "History") -> str:
    count, size = len(history.lacking), history.download_bytes
    text = f"{counted(count, _unit(history))} to fetch, and {history.held:,} already there."
    amount = f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):,.1f} MB"
    least = duration(max(count * history.pause_seconds, 1))
    return f"{text} That is about {amount}, and takes at least {least}." if count else text


def _fetch(project: "Project", history: "History") -> bool:
    """Fetch with progress shown, and tell whether the service gave what it could."""
    from windledger.tasks.ingest.weather_history import fetch_history

    title, total, done = _title(history), len(history.lacking), 0
    notes, missing, failure = dict[str, None](), [], None
    with progress_bar() as progress:
        progress(title, 0, total)
        try:
            for own, why in fetch_history(project, history):
                notes |= dict.fromkeys(own)
                missing += [why] if why else []
                progress(title, done := done + 1, total)
        except WindledgerError as error:
            failure = f"It stopped: {error}. Run the same command again to go on."
    say(f"{title}: fetched {counted(done - len(missing), _unit(history))}.")
    for note in list(notes)[:5]:
        say(f"  Note: {note}")
    if missing:
        say(f"  The service lacks {len(missing):,}, of which the first is {missing[0]}.", "yellow")
    if failure:
        say(f"  {failure}", "red")
    return not failure and (len(missing) < total or history.held > 0)
