"""What people do about alerts: a permanent log of their actions, and each alert's state by it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import pyarrow as pa

from windledger import clock
from windledger.schemas.tables.alerts import ALERT_ACTIONS, ALERT_HANDLING
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.store import PlantLake

Action = Literal["acknowledge", "snooze", "comment", "reopen"]


def record_action(
    lake: PlantLake,
    alert_ids: Sequence[str],
    action: Action,
    author: str,
    comment: str | None = None,
    until: datetime | None = None,
) -> None:
    """Log an action on some alerts. The plant's lock must be held."""
    rows = lake.read(ALERT_ACTIONS).to_pylist()
    shared = {"action": action, "author": author, "acted_at": clock.now(), "comment": comment}
    rows += [
        shared | {"action_id": number, "alert_id": alert_id, "snoozed_until": until}
        for number, alert_id in enumerate(alert_ids, len(rows) + 1)
    ]
    lake.write(ALERT_ACTIONS, pa.Table.from_pylist(rows, ALERT_ACTIONS.schema), "")
    update_handling(lake)


def update_handling(lake: PlantLake) -> None:
    """Store each alert's state, if an action or the end of a snooze has changed it."""
    states: dict[str, dict[str, Any]] = {}
    for row in lake.read(ALERT_ACTIONS).to_pylist():
        state = states.setdefault(row["alert_id"], {"alert_id": row["alert_id"]})
        who, when, until = row["author"], row["acted_at"], row["snoozed_until"]
        if row["action"] == "acknowledge":
            state |= {"acknowledged_by": who, "acknowledged_at": when}
        elif row["action"] == "snooze":
            state |= {"snoozed_by": who, "snoozed_until": until, "is_snoozed": until > clock.now()}
        elif row["action"] == "reopen":
            state |= {key: None for key in state if "acknowledged" in key or "snoozed" in key}
        if row["comment"]:
            state |= {"comment": row["comment"], "commented_by": who, "commented_at": when}
    rows = list(states.values())
    if rows and not lake.is_fresh(ALERT_HANDLING, wanted := fingerprint(rows)):
        lake.write(ALERT_HANDLING, pa.Table.from_pylist(rows, ALERT_HANDLING.schema), wanted)
