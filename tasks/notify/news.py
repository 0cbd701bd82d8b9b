"""Decide what is news about a plant, and what is history.

`memory` is kept from run to run. It holds digests of what has been looked at, so that a run with
nothing new reads only stamps, and how far the data reached, which is what "new" is measured from.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any

from windledger.schemas.tables.alerts import FORECAST_ALERTS, TURBINE_ALERTS
from windledger.schemas.tables.ingest import LEDGER, PLANTS
from windledger.schemas.tables.measurements import MET, SCADA, WEATHER
from windledger.tasks.context import Context
from windledger.tasks.notify.outbox import Notice, Topic, notice_id
from windledger.timegrid import local_day
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.fingerprints import digest_of

Memory = dict[str, Any]
Findings = Iterator[tuple[Notice, bool]]

_ALERT_TABLES = (TURBINE_ALERTS, FORECAST_ALERTS)
_FEED_NAMES = {"scada": "SCADA", "met": "mast {}", "weather": "weather source {}"}


def find_news(context: Context, memory: Memory, now: datetime) -> Findings:
    """Yield each notice that may be unknown, with whether it is worth sending."""
    yield from _quarantines(context, memory, now)
    yield from _alerts(context, memory, now)
    yield from _silences(context, memory, now)


def _changed(memory: Memory, key: str, digest: str) -> bool:
    changed, memory[key] = memory.get(key) != digest, digest
    return bool(changed)


def _max_age(context: Context) -> timedelta:
    return timedelta(days=context.project.config.notifications.max_age_days)


def _notice(
    context: Context,
    topic: Topic,
    identity: tuple[str, ...],
    subject: str,
    message: str,
    **facts: Any,
) -> Notice:
    plant_id = context.plant_id
    subject = " ".join(f"{plant_id}: {subject}".split())
    return Notice(notice_id(plant_id, topic, *identity), plant_id, topic, subject, message, facts)


def _quarantines(context: Context, memory: Memory, now: datetime) -> Findings:
    if not _changed(memory, "files", context.lake.digest(LEDGER)):
        return
    for file in read_ledger(context.lake):
        if file.status == "quarantined":
            notice = _notice(
                context,
                "file.quarantined",
                (file.path, file.sha256),
                f"{file.path} was quarantined",
                file.reason or "",
                path=file.path,
                sha256=file.sha256,
            )
            yield notice, now - (file.ingested_at or now) <= _max_age(context)


def _alerts(context: Context, memory: Memory, now: datetime) -> Findings:
    """An alert is news if it was raised since the last run's data ended, and is not long over.

    Both are judged on the data's calendar, with `max_age_days` of slack for late files. The first
    run has no last run, and judges by the clock.
    """
    lake, zone = context.lake, context.plant.timezone
    if not _changed(memory, "alerts", digest_of(*map(lake.digest, (PLANTS, *_ALERT_TABLES)))):
        return
    # `plants` is a run's last table, so the alerts have been judged at least this far.
    plants = lake.read(PLANTS, columns=("last_ts", "as_of")).to_pylist()
    if not plants or plants[0]["as_of"] or not plants[0]["last_ts"]:
        return
    today = local_day(now, zone)
    last_day = min(local_day(plants[0]["last_ts"], zone), today)
    judged_until = date.fromisoformat(memory.get("judged_until", str(today)))
    memory["judged_until"] = str(last_day)
    episodes = [row for table in _ALERT_TABLES for row in lake.read(table).to_pylist()]
    for alert in sorted(episodes, key=lambda row: (row["raised_on"], row["alert_id"])):
        recent = alert["raised_on"] >= judged_until - _max_age(context)
        current = (alert["cleared_on"] or last_day) >= last_day - _max_age(context)
        subject = alert["kind"].replace("_", " ")
        if alert["turbine_id"]:
            subject += f" at {alert['turbine_id']}"
        message = alert.pop("message") or ""
        notice = _notice(context, "alert.raised", (alert["alert_id"],), subject, message, **alert)
        yield notice, recent and current


def _silences(context: Context, memory: Memory, now: datetime) -> Findings:
    """A feed is silent once its newest record has stood for too long. An archive never is."""
    before, feeds = memory.get("feeds", {}), {}
    for kind, name, newest in _feeds(context):
        hours = getattr(context.project.config.notifications.silent_after_hours, kind)
        if hours is None:
            continue
        key, limit = f"{kind}/{name}", timedelta(hours=hours)
        seen, quiet_since = before.get(key, (None, None))
        if seen != newest.timestamp():
            advanced = seen is not None and newest.timestamp() > seen
            quiet_since = _quiet_since(kind, newest, advanced, limit, now)
        if quiet_since and now.timestamp() - quiet_since > limit.total_seconds():
            yield _silence(context, kind, name, newest, hours), True
            quiet_since = None
        feeds[key] = [newest.timestamp(), quiet_since]
    memory["feeds"] = feeds


def _quiet_since(
    kind: str, newest: datetime, advanced: bool, limit: timedelta, now: datetime
) -> float | None:
    """Return when the wait for a feed's next record began, or None if none is awaited."""
    if kind == "weather":
        # Only a forecast reaches into the future. A reanalysis is fetched when someone needs it.
        return now.timestamp() if newest > now else None
    if now - newest <= limit:
        return min(newest, now).timestamp()
    # A feed that always runs late is timed from its last delivery.
    return now.timestamp() if advanced else None


def _feeds(context: Context) -> Iterator[tuple[str, str, datetime]]:
    if span := context.measurements.span(SCADA):
        yield "scada", "", span[1]
    for kind, table in (("met", MET), ("weather", WEATHER)):
        for name, (_, newest) in context.measurements.spans(table).items():
            yield kind, name, newest


def _silence(context: Context, kind: str, name: str, newest: datetime, hours: float) -> Notice:
    feed = _FEED_NAMES[kind].format(name)
    return _notice(
        context,
        "feed.silent",
        (kind, name, newest.isoformat()),
        f"{feed} has gone silent",
        f"Nothing newer has come from {feed} for over {hours:g} hours. Its data end at "
        f"{newest.astimezone(UTC):%Y-%m-%d %H:%M} UTC. Check the export, and the latest runs.",
        kind=kind,
        name=name or None,
        last_ts=newest.isoformat(),
    )
