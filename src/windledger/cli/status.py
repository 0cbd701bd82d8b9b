"""`windledger status`."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from windledger import clock
from windledger.cli.common import DEFAULT_CONFIG, ConfigOption, aligned, say
from windledger.text import counted, duration

if TYPE_CHECKING:
    from windledger.tasks.status import PlantStatus

_MOST_LINES = 12  # of turbines, alerts or problems; --format json has them all


def status(
    config: ConfigOption = DEFAULT_CONFIG,
    output: Annotated[
        Literal["table", "json"], typer.Option("--format", help="How to print it.")
    ] = "table",
) -> None:
    """Show the last runs, feeds, quarantine and alerts. Exit 1 if anything fails or is silent."""
    from windledger.flows.status import project_status

    found = project_status(config)
    if output == "json":
        content = {"ok": found.ok} | asdict(found)
        typer.echo(json.dumps(content, indent=1, default=lambda time: time.isoformat()))
    else:
        for plant in found.plants:
            _show(plant)
        for run in found.running:
            who = f"process {run['pid']} on {run['host']}"
            say(f"Under way: {run['stage']}, {who}, since {_when(run['started_at'])}.")
        for problem in found.problems:
            say(problem, "red")
        if found.ok:
            say("Nothing is failing or silent.", "green")
    if not found.ok:
        raise typer.Exit(1)


def _show(plant: "PlantStatus") -> None:
    say(plant.plant_id, "bold")
    if plant.as_of:
        say(f"  Its tables are rewound to {_when(plant.as_of)} by --as-of.", "yellow")
    rows = [(f"last {run['stage']}", run["status"], _when(run["ended_at"])) for run in plant.runs]
    turbines = [feed for feed in plant.feeds if feed["kind"] == "turbine"]
    shown = sorted(turbines, key=lambda feed: feed["state"] in ("ok", "archive"))[:_MOST_LINES]
    rows += [
        (f"{feed['kind']} {feed['name']}", feed["state"], _when(feed["last_ts"]))
        for feed in [*(feed for feed in plant.feeds if feed["kind"] != "turbine"), *shown]
    ]
    for line in aligned(rows, 3):
        say(f"  {line}")
    if more := len(turbines) - len(shown):
        say(f"  ... and {counted(more, 'more turbine')}")
    files, alerts = len(plant.quarantined), len(plant.alerts)
    if plant.feeds:  # or there are no tables to count in
        say(f"  {counted(files, 'file')} in quarantine, {counted(alerts, 'open alert')}")
    for alert in plant.alerts[:_MOST_LINES]:
        say(f"    {alert['alert_id']} ({alert['status']})")
    if any((feed["kind"], feed["state"]) == ("scada", "archive") for feed in plant.feeds):
        say("  Its records ended long before its first run, so no more are awaited.", "yellow")
    for problem in plant.problems[:_MOST_LINES]:
        say(f"  {problem}", "red")
    if (more := len(plant.problems) - _MOST_LINES) > 0:
        say(f"  ... and {counted(more, 'more problem')}", "red")


def _when(instant: datetime | None) -> str:
    if not instant:
        return ""
    age = (clock.now() - instant).total_seconds()
    return f"{instant:%Y-%m-%d %H:%M} UTC ({duration(abs(age))} {'ago' if age >= 0 else 'ahead'})"
