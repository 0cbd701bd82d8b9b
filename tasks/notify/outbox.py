"""The outbox pattern: a notice is stored before it is sent, and marked once a channel accepts it.

Delivery is therefore at least once, and a receiver can tell a repeat by the notice's id.
"""

import json
from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import Any

from windledger import clock
from windledger.report import notices
from windledger.schemas.tables.measurements import MET, SCADA
from windledger.schemas.tables.operations import OUTBOX
from windledger.warehouse.lake.measurements import Measurements
from windledger.warehouse.lake.store import PlantLake


class Outbox:
    """One plant's notices. Hold the plant's notification lock while using it.

    The partition's metadata holds `watermarks`, which say how far the last run looked, and the time
    of each channel's newest pending notice. A run with nothing to do thus reads no rows.
    """

    def __init__(self, lake: PlantLake) -> None:
        self._lake = lake
        metadata = lake.metadata(OUTBOX)
        self._notes = metadata.notes if metadata else {"memory": {}, "waiting": {}}
        self._added = False
        self.watermarks: dict[str, Any] = dict(self._notes["memory"])
        self._rewind()

    def _rewind(self) -> None:
        """Take back watermarks that a row dated in the future had moved, as 0.1.0 let it."""
        now, measurements = clock.now().timestamp(), Measurements(self._lake)
        for key, (seen, _) in self.watermarks.get("feeds", {}).items():
            kind, _, name = key.partition("/")
            if kind not in ("scada", "met") or seen <= now:
                continue
            span = measurements.spans(MET).get(name) if kind == "met" else measurements.span(SCADA)
            if span and (newest := span[1].timestamp()) < seen:
                # The feed has been awaited since its real end, and open alerts may be unsent.
                self.watermarks["feeds"] = self.watermarks["feeds"] | {key: [newest, newest]}
                self.watermarks |= {"judged_until": "1970-01-01"} if kind == "scada" else {}

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return list(self._lake.read(OUTBOX).to_pylist())

    @cached_property
    def _known(self) -> set[str]:
        return {row["notice_id"] for row in self._rows}

    def add(self, notice: notices.Notice, channels: Iterable[str], now: datetime) -> None:
        """Queue a notice unless it is known. Without channels it is only stored, as history."""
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

    def was_queued(self, notice_id: str) -> bool:
        """Tell whether a notice was meant for any channel."""
        return any(r["notice_id"] == notice_id and r["status"] != "history" for r in self._rows)

    def save(self) -> None:
        """Store what has changed, if anything has."""
        if self._added or self.watermarks != self._notes["memory"]:
            self._write()

    def waiting(self, channel: str, since: datetime) -> list[notices.Notice]:
        """Return a channel's pending notices that were queued since a time, oldest first."""
        if self._notes["waiting"].get(channel, 0) < since.timestamp():
            return []
        return [
            notices.Notice(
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

    def mark_sent(self, notice: notices.Notice, channel: str, now: datetime) -> None:
        """Store at once that a channel has accepted a notice."""
        for row in self._rows:
            if (row["notice_id"], row["channel"]) == (notice.id, channel):
                row.update(status="sent", sent_at=now)
        self._write()

    def _write(self) -> None:
        pending = [row for row in self._rows if row["status"] == "pending"]
        newest = {row["channel"]: row["noticed_at"].timestamp() for row in pending}
        notes = {"memory": dict(self.watermarks), "waiting": newest}
        columns = {name: [row[name] for row in self._rows] for name in OUTBOX.schema.names}
        self._lake.write(OUTBOX, columns, "", notes=notes)
        self._notes, self._added = notes, False
