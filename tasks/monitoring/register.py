"""Enter the detectors' episodes in the permanent register, and list what `alerts` is to show."""

import json
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import pyarrow as pa

from windledger import clock
from windledger.monitoring.alerts.register import RegisteredAlert, link_episodes
from windledger.schemas.fleet import ids_by_name
from windledger.schemas.tables import alerts as tables
from windledger.schemas.tables.base import Table
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.operations import OUTBOX
from windledger.tasks.context import Context
from windledger.tasks.monitoring.handling import update_handling
from windledger.tasks.step import Outcome, Step
from windledger.text import counted
from windledger.timegrid import local_day
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.store import PlantLake


def adopt_alerts(context: Context) -> None:
    """Start the register with the alerts of a lake that has none, before any step rebuilds them.

    The outbox adds those that were sent, but that `--as-of` or a correction has since hidden.
    """
    lake = context.lake
    if lake.path(tables.ALERT_REGISTER).exists():
        return
    adopted = {}
    for notice in lake.read(OUTBOX, columns=("topic", "details")).to_pylist():
        if notice["topic"] == "alert.raised":
            details = json.loads(notice["details"])
            row = {name: details.get(name) for name in tables.TURBINE_ALERTS.schema.names}
            row |= {k: date.fromisoformat(v) for k, v in row.items() if k.endswith("_on") and v}
            is_forecast = row["kind"].startswith("forecast")
            source = tables.FORECAST_ALERTS if is_forecast else tables.TURBINE_ALERTS
            adopted[row["alert_id"]] = RegisteredAlert.detected(row, source.name, row["raised_on"])
    readable = [table for table in tables.ALERT_SOURCES if lake.metadata(table)]
    adopted |= {alert.alert_id: alert for alert in _detected(lake, readable, _today(context))}
    if adopted:
        _write(lake, tables.ALERT_REGISTER, adopted.values())


def _today(context: Context) -> date:
    """Return the last local day of the data."""
    return days[1] if (days := context.days()) else local_day(clock.now(), context.plant.timezone)


def _detected(lake: PlantLake, sources: Iterable[Table], today: date) -> list[RegisteredAlert]:
    return [
        RegisteredAlert.detected(row, table.name, today)
        for table in sources
        for row in lake.read(table).to_pylist()
    ]


def _write(
    lake: PlantLake, table: Table, alerts: Iterable[RegisteredAlert], inputs: str = ""
) -> None:
    rows = [vars(alert) for alert in sorted(alerts, key=lambda alert: alert.alert_id)]
    lake.write(table, pa.Table.from_pylist(rows, table.schema), inputs)


def _finish(context: Context) -> Outcome | None:
    lake, today = context.lake, _today(context)
    update_handling(lake)
    # A table whose step did not pass in this run may be rewound or missing, which proves nothing.
    sources = [table for table in tables.ALERT_SOURCES if table.name not in context.outdated]
    digests = [(table.name, lake.digest(table)) for table in sources]

    def inputs() -> str:
        register = lake.digest(tables.ALERT_REGISTER)
        return fingerprint(digests, register, today, context.as_of, context.turbine_history)

    if not lake.metadata(tables.ALERT_REGISTER):  # or the next run would adopt this one's alerts
        _write(lake, tables.ALERT_REGISTER, [])
    if lake.is_fresh(tables.CURRENT_ALERTS, inputs()):
        return None
    stored = [RegisteredAlert(**row) for row in lake.read(tables.ALERT_REGISTER).to_pylist()]
    ids, judged = ids_by_name(context.turbines), {table.name for table in sources}
    known = [replace(a, turbine_id=ids.get(a.turbine_id or "", a.turbine_id)) for a in stored]
    alerts, left = link_episodes(known, _detected(lake, sources, today))
    if context.as_of:
        alerts += [a for a in left if a.withdrawn_on and a.withdrawn_on <= today]
        _write(lake, tables.CURRENT_ALERTS, alerts, inputs())
        return None
    unfounded = {a.alert_id for a in left if a.source in judged and not a.withdrawn_on}
    withdrawn = set() if context.backfill else unfounded
    as_known = {alert.alert_id: alert for alert in known}
    alerts += [
        replace(a, withdrawn_on=today) if a.alert_id in withdrawn else as_known[a.alert_id]
        for a in left
    ]
    if set(alerts) != set(stored):
        _write(lake, tables.ALERT_REGISTER, alerts)
    _write(lake, tables.CURRENT_ALERTS, alerts, inputs() if withdrawn == unfounded else "")
    note = f"Withdrew {counted(len(withdrawn), 'alert')} that the data no longer bear out."
    return Outcome((note,)) if withdrawn else None


STEP = Step(
    "register-alerts",
    lambda context: [],
    lambda context, job: None,
    _finish,
    reads=(SCADA,),
    consults=tables.ALERT_SOURCES,
    # The actions are this step's table, though `windledger alerts` is what adds to them.
    writes=(
        tables.ALERT_REGISTER,
        tables.CURRENT_ALERTS,
        tables.ALERT_ACTIONS,
        tables.ALERT_HANDLING,
    ),
)
