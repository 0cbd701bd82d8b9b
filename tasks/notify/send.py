"""Find what is new about a plant and send it, once. This runs after the tables are published."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from itertools import chain
from typing import Any

from windledger import clock
from windledger.report.notices import (
    Notice,
    alert_notices,
    notice_id,
    quarantine_notice,
    silence_notices,
    turbine_silences,
)
from windledger.schemas.tables.alerts import ALERT_REGISTER
from windledger.schemas.tables.ingest import LEDGER, PLANTS
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.operations import FEEDS
from windledger.tasks.context import Context
from windledger.tasks.feeds import watched_feeds
from windledger.tasks.notify.channels import Channel, configured_channels, deliver_all
from windledger.tasks.notify.outbox import Outbox
from windledger.tasks.step import Outcome
from windledger.timegrid import HOUR_S, local_day
from windledger.warehouse.files import locked
from windledger.warehouse.ingest.ledger import open_ledger
from windledger.warehouse.lake.fingerprints import digest_of


def notify(
    context: Context, channels: Mapping[str, Channel] | None = None, now: datetime | None = None
) -> Outcome:
    """Queue the plant's new notices for every channel, and deliver what is waiting.

    `channels` are those that need a Prefect server, `event` and `block`. Without them their
    notices wait for a run that has one. A backfill or an `--as-of` run sends nothing.
    """
    if context.as_of or context.backfill or context.project.into:
        return Outcome()
    now = now or clock.now()
    settings = context.project.config.notifications
    max_age = timedelta(days=settings.max_age_days)
    wanted = configured_channels(settings, channels or {})
    with locked(context.lock.with_name("notify-lock")):
        outbox = Outbox(context.lake)
        for notice, is_due in chain(
            _quarantines(context, outbox.watermarks, now, max_age),
            _alerts(context, outbox, now, max_age),
        ):
            outbox.add(notice, wanted if is_due else (), now)
        for notice in _silences(context, outbox.watermarks, now):
            outbox.add(notice, wanted, now)
        outbox.save()

        def mark_sent(notice: Notice, name: str) -> None:
            outbox.mark_sent(notice, name, clock.now())

        notes = []
        for name, channel in wanted.items():
            notes += deliver_all(outbox.waiting(name, now - max_age), name, channel, mark_sent)
    return Outcome(notes=tuple(notes))


def _quarantines(
    context: Context, watermarks: dict[str, Any], now: datetime, max_age: timedelta
) -> Iterator[tuple[Notice, bool]]:
    if not _advance(watermarks, "files", context.lake.digest(LEDGER)):
        return
    for file in open_ledger(context.lake).having(status={"quarantined"}):
        notice = quarantine_notice(context.plant_id, file.path, file.sha256, file.reason or "")
        yield notice, now - (file.ingested_at or now) <= max_age


def _alerts(
    context: Context, outbox: Outbox, now: datetime, max_age: timedelta
) -> Iterator[tuple[Notice, bool]]:
    lake, zone, watermarks = context.lake, context.plant.timezone, outbox.watermarks
    if not _advance(watermarks, "alerts", digest_of(*map(lake.digest, (PLANTS, ALERT_REGISTER)))):
        return
    # `plants` is a run's last table, so alerts have been detected at least up to its `last_ts`.
    plants = lake.read(PLANTS, columns=("last_ts", "as_of")).to_pylist()
    if not plants or plants[0]["as_of"] or not plants[0]["last_ts"]:
        return
    today = local_day(now, zone)
    last_day = min(local_day(plants[0]["last_ts"], zone), today)
    # An alert is new if raised since the last run's data ended. A first run goes by the clock.
    since = date.fromisoformat(watermarks.get("judged_until", str(today)))
    watermarks["judged_until"] = str(last_day)
    rows = lake.read(ALERT_REGISTER).drop_columns(["source", "seen_on", "replaced_by"]).to_pylist()
    alerts = [row for row in rows if not row.pop("withdrawn_on")]
    for notice, is_due in alert_notices(context.plant_id, alerts, since, last_day, max_age):
        origin = notice.details["continues"]
        is_told = origin and outbox.was_queued(
            notice_id(context.plant_id, "alert.raised", [origin])
        )
        yield notice, is_due and not is_told


def _silences(context: Context, watermarks: dict[str, Any], now: datetime) -> list[Notice]:
    feeds, span = watched_feeds(context.measurements), context.measurements.span(SCADA)
    limits = context.project.config.notifications.silent_after_hours
    before = watermarks.get("feeds", {})
    notices, watermarks["feeds"] = silence_notices(context.plant_id, feeds, limits, before, now)
    # When each feed that is awaited, or has been reported, counts as silent. `status` reads it.
    due = {
        key: when for key, when in watermarks.get("due", {}).items() if key in watermarks["feeds"]
    }
    for key, (newest, quiet_since) in watermarks["feeds"].items():
        if quiet_since:
            due[key] = quiet_since + HOUR_S * getattr(limits, key.partition("/")[0])
        elif any(f"{n.details['kind']}/{n.details['name'] or ''}" == key for n in notices):
            due[key] = min(due.get(key, now.timestamp()), now.timestamp())
        elif before.get(key, [None])[0] != newest:
            due.pop(key, None)
    reported = watermarks.get("turbines", []) if limits.scada else []
    rows = context.lake.read(FEEDS).to_pylist() if "scada/" in due else []
    # Not while the plant is silent, or where a failed run has left `feeds` behind the records.
    if span and any(row["kind"] == "scada" and row["last_ts"] == span[1] for row in rows):
        today = local_day(now, context.plant.timezone)
        serving = {name for name, turbine in context.turbines.items() if turbine.serves_on(today)}
        turbines = [row for row in rows if row["kind"] == "turbine" and row["name"] in serving]
        if limits.scada and due["scada/"] > now.timestamp():
            group_from = context.plant.alerts.group_from
            more, reported = turbine_silences(
                context.plant_id, turbines, due["scada/"], reported, group_from, now
            )
            notices += more
    watermarks.update(due=due, turbines=reported)
    return notices


def _advance(watermarks: dict[str, Any], key: str, digest: str) -> bool:
    """Store the digest of some tables, and return whether it differs from the last run's."""
    changed, watermarks[key] = watermarks.get(key) != digest, digest
    return bool(changed)
