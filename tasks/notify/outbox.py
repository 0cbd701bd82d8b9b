"""The outbox: a notice is stored before it is sent, and marked as soon as a channel accepts it."""

import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

from windledger.schemas.tables.operations import OUTBOX
from windledger.warehouse.lake.store import PlantLake

_NAMESPACE = uuid.UUID("b0a1d7f4-5c0e-4f55-9a43-77696e646c65")

Topic = Literal["alert.raised", "file.quarantined", "feed.silent"]
"""What a notice is about. Its event is named `windledger.<topic>`."""


@dataclass(frozen=True)
class Notice:
    """Something that a person should hear of."""

    id: str
    plant_id: str
    topic: Topic
    subject: str
    message: str
    details: Mapping[str, Any]

    @property
    def event(self) -> str:
        """Its name as a Prefect event, and in a webhook's body."""
        return f"windledger.{self.topic}"


def notice_id(plant_id: str, topic: str, *identity: str) -> str:
    """Return the id that every run gives to the same piece of news."""
    return str(uuid.uuid5(_NAMESPACE, json.dumps([plant_id, topic, *identity])))


class Outbox:
    """One plant's notices. Hold the plant's notification lock while using it.

    The rows are read only if there is news or something is waiting, which the stamp tells.
    """

    def __init__(self, lake: PlantLake) -> None:
        self._lake = lake
        stamp = lake.metadata(OUTBOX)
        self._notes = stamp.notes if stamp else {"memory": {}, "waiting": {}}
        self._added = False
        # What the last run saw of the data, which tells the next one what is new.
        self.memory: dict[str, Any] = dict(self._notes["memory"])

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return list(self._lake.read(OUTBOX).to_pylist())

    @cached_property
    def _known(self) -> set[str]:
        return {row["notice_id"] for row in self._rows}

    def add(self, notice: Notice, channels: Iterable[str], now: datetime) -> None:
        """Queue a notice unless it is known. Without channels it is only remembered, as history."""
        if notice.id in self._known:
            return
        self._known.add(notice.id)
        row = {
            "notice_id": notice.id,
            "topic": notice.topic,
            "subject": notice.subject,
            "message": notice.message,
            "details": json.dumps(notice.details, default=str),
            "noticed_at": now,
            "sent_at": None,
        }
        queued = [row | {"channel": channel, "status": "pending"} for channel in channels]
        self._rows.extend(queued or [row | {"channel": "none", "status": "history"}])
        self._added = True

    def save(self) -> None:
        """Store what has changed, if anything has."""
        if self._added or self.memory != self._notes["memory"]:
            self._write()

    def waiting(self, channel: str, since: datetime) -> list[Notice]:
        """Return what a channel has yet to accept of the notices since a time, oldest first."""
        if self._notes["waiting"].get(channel, 0) < since.timestamp():
            return []
        return [
            Notice(
                row["notice_id"],
                self._lake.plant_id,
                row["topic"],
                row["subject"],
                row["message"],
                json.loads(row["details"]),
            )
            for row in self._rows
            if (row["channel"], row["status"]) == (channel, "pending")
            and row["noticed_at"] >= since
        ]

    def mark_sent(self, notice: Notice, channel: str, now: datetime) -> None:
        """Store at once that a channel has accepted a notice."""
        for row in self._rows:
            if (row["notice_id"], row["channel"]) == (notice.id, channel):
                row.update(status="sent", sent_at=now)
        self._write()

    def _write(self) -> None:
        pending = [row for row in self._rows if row["status"] == "pending"]
        newest = {row["channel"]: row["noticed_at"].timestamp() for row in pending}
        notes = {"memory": dict(self.memory), "waiting": newest}
        columns = {name: [row[name] for row in self._rows] for name in OUTBOX.schema.names}
        self._lake.write(OUTBOX, columns, "", notes=notes)
        self._notes, self._added = notes, False
