"""`windledger alerts`."""

import math
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from windledger import clock
from windledger.cli.common import (
    DEFAULT_CONFIG,
    AuthorOption,
    ConfigOption,
    OutputFormat,
    author_name,
    parse_time,
    say,
    say_waiting,
)
from windledger.cli.sql import WRITERS
from windledger.errors import UsageError

Row = dict[str, Any]

_DONE = {
    "acknowledge": "Acknowledged",
    "snooze": "Snoozed",
    "comment": "Commented on",
    "reopen": "Reopened",
}
_LONGEST_SNOOZE_DAYS = 3660


def alerts(
    action: Annotated[
        Literal["list", "ack", "acknowledge", "snooze", "comment", "reopen"],
        typer.Argument(help="`reopen` takes back an acknowledgement and a snooze."),
    ] = "list",
    ids: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID]...", help="Alerts' ids, or a part that only one id has."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    plant: Annotated[str | None, typer.Option(metavar="ID", help="Only this plant's.")] = None,
    every: Annotated[bool, typer.Option("--all", help="List closed alerts too.")] = False,
    message: Annotated[str | None, typer.Option("--message", "-m", help="A comment.")] = None,
    days: Annotated[float | None, typer.Option(help="Snooze for this many days.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Snooze until this time (UTC by default).")
    ] = None,
    by: AuthorOption = None,
    output: Annotated[OutputFormat, typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """List, acknowledge, snooze and comment on alerts."""
    from windledger.schemas.tables.alerts import ALERT_ACTIONS, ALERT_HANDLING, ALERTS

    if action != "snooze" and (days is not None or until):
        raise UsageError("--days and --until belong to `windledger alerts snooze`.")
    rows = _published(config, plant)
    chosen = list({_key(row): row for row in (_named(rows, n) for n in ids or ())}.values())
    if action == "list":
        chosen = chosen or [row for row in rows if every or not row["cleared_on"]]
    else:
        from windledger.tasks.amend import amending
        from windledger.tasks.context import Context
        from windledger.tasks.monitoring.handling import record_action
        from windledger.tasks.project import Project

        action, text = "acknowledge" if action == "ack" else action, (message or "").strip()
        if not chosen:
            raise UsageError(f"Name the alerts to {action}. `windledger alerts` lists their ids.")
        if action == "comment" and not text:
            raise UsageError('Give the comment with --message "...".')
        end = _snooze_end(days, until) if action == "snooze" else None
        project, author = Project.load(config, tolerant=True), author_name(by)
        for plant_id in project.choose(row["plant_id"] for row in chosen):
            context = Context(project, plant_id)
            own = [row["alert_id"] for row in chosen if row["plant_id"] == plant_id]
            with amending(context, [ALERT_ACTIONS, ALERT_HANDLING], say_waiting):
                record_action(context.lake, own, action, author, text or None, end)
        chosen = [row for row in _published(config, plant) if _key(row) in map(_key, chosen)]
    if output != "table":
        names = [column.name for column in ALERTS.all_columns]
        return WRITERS[output](names, ([row[name] for name in names] for row in chosen))
    for row in chosen:
        _show(row, f"{_DONE[action]} " if action in _DONE else "")
    if not chosen:
        say("No alerts." if every else "No open alerts. --all lists the closed ones.")
    return None


def _key(row: Row) -> tuple[str, str]:
    return row["plant_id"], row["alert_id"]


def _published(config: Path, plant: str | None) -> list[Row]:
    from windledger.tasks.project import ProjectFolder
    from windledger.tasks.status import published_rows

    plants, rows = published_rows(
        ProjectFolder.at(config),
        "SELECT plant_id FROM plants",
        "FROM alerts ORDER BY plant_id, status = 'snoozed', raised_on DESC, alert_id",
    )
    if plant and {"plant_id": plant} not in plants:
        raise UsageError(f"--plant: no published plant is named '{plant}'.")
    return [row for row in rows if plant in (None, row["plant_id"])]


def _named(rows: list[Row], name: str) -> Row:
    found = [row for row in rows if row["alert_id"] == name]
    found = found or [row for row in rows if name and name in row["alert_id"]]
    if not found:
        raise UsageError(f"No alert is named {name}. `windledger alerts --all` lists them.")
    if len(found) > 1:
        some = ", ".join(f"{row['alert_id']} ({row['plant_id']})" for row in found[:5])
        raise UsageError(f"{name} fits {len(found)} alerts: {some}. Give more of it, or --plant.")
    return found[0]


def _snooze_end(days: float | None, until: str | None) -> datetime:
    if (days is None) == (until is None):
        raise UsageError("Say for how long: --days 7, or --until 2030-06-01.")
    if until is None:
        if not 0 < (days := days or math.nan) <= _LONGEST_SNOOZE_DAYS:
            raise UsageError(f"--days must be above 0, and at most {_LONGEST_SNOOZE_DAYS}.")
        return clock.now() + timedelta(days=days)
    if (end := parse_time("--until", until)) <= clock.now():
        raise UsageError(f"--until: {until} has passed.")
    return end


def _show(row: Row, done: str) -> None:
    def at(name: str) -> str:
        return f"{row[name]:%Y-%m-%d %H:%M} UTC"

    days = f"{row['started_on']} to {row['cleared_on'] or 'now'}"
    say(f"{done}{row['alert_id']}  {row['status']}, {days}", "bold")
    say(f"  {row['message']}")
    if row["acknowledged_at"]:
        say(f"  Acknowledged by {row['acknowledged_by']} at {at('acknowledged_at')}.")
    if row["status"] == "snoozed":
        say(f"  Snoozed by {row['snoozed_by']} until {at('snoozed_until')}.")
    if row["comment"]:
        say(f"  {row['commented_by']}, {at('commented_at')}: {row['comment']}")
