"""Notices: the messages on alerts, quarantines, silent feeds and failed runs, and when one is due.

A notice's id is a name-based UUID (version 5) of its plant, topic and identity, so every run
derives the same one. Ids are stored and sent out: what they are made from must never change.
"""

import json
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal

from windledger.schemas.config.operations import SilentAfter
from windledger.timegrid import HOUR_S

Topic = Literal["alert.raised", "file.quarantined", "feed.silent", "run.failed", "run.recovered"]
Feed = tuple[str, str, datetime]
"""The kind of source, the mast's or weather source's name, and the newest timestamp."""

_NAMESPACE = uuid.UUID("b0a1d7f4-5c0e-4f55-9a43-77696e646c65")
_FEED_NAMES = {
    "scada": "SCADA",
    "met": "mast {}",
    "meter": "meter {}",
    "weather": "weather source {}",
}
_MOST_PROBLEMS = 5
_ABREAST_HOURS = 1  # a judgement: a turbine less far behind the others is silent only with them


@dataclass(frozen=True)
class Notice:
    """One message to a plant's operators. `details` holds its facts for programs to read."""

    id: str
    plant_id: str | None
    """None for trouble that is not one plant's."""
    topic: Topic
    subject: str
    message: str
    details: Mapping[str, Any]

    @property
    def event(self) -> str:
        """Its name as a Prefect event, and in a webhook's body."""
        return f"windledger.{self.topic}"


def quarantine_notice(plant_id: str, path: str, sha256: str, reason: str) -> Notice:
    """Return the notice of one version of a quarantined file."""
    subject, details = f"{path} was quarantined", {"path": path, "sha256": sha256}
    return _notice(plant_id, "file.quarantined", (path, sha256), subject, reason, details)


def alert_notices(
    plant_id: str, alerts: list[dict[str, Any]], since: date, last_day: date, max_age: timedelta
) -> Iterator[tuple[Notice, bool]]:
    """Yield a notice for each row of `alerts`, oldest first, with whether to send it.

    It is sent if the alert was raised from `since` on, and is still open on the data's `last_day`.
    Both tests have `max_age` of slack, for late files. Data that are still withheld are never old.
    """
    for alert in sorted(alerts, key=lambda row: (row["raised_on"], row["alert_id"])):
        recent = alert["raised_on"] >= since - max_age
        recent |= alert["kind"] == "suspect_data" and not alert["cleared_on"]
        current = (alert["cleared_on"] or last_day) >= last_day - max_age
        subject = alert["kind"].replace("_", " ")
        if alert["turbine_id"]:
            subject += f" at {alert['turbine_id']}"
        details = dict(alert)
        message = details.pop("message") or ""
        notice = _notice(plant_id, "alert.raised", (alert["alert_id"],), subject, message, details)
        yield notice, recent and current


def silence_notices(
    plant_id: str, feeds: Iterable[Feed], limits: SilentAfter, before: dict[str, Any], now: datetime
) -> tuple[list[Notice], dict[str, Any]]:
    """Return a notice for each feed that has just gone silent, and the next call's `before`.

    That holds each feed's newest timestamp and when the wait for a newer one began, in seconds
    since 1970. There is no wait for an archive, or for a feed whose silence has been reported.
    """
    notices, after = [], {}
    for kind, name, newest in feeds:
        if (hours := getattr(limits, kind)) is None:
            continue
        key, limit = f"{kind}/{name}", timedelta(hours=hours)
        seen, quiet_since = before.get(key, (None, None))
        if seen != newest.timestamp():
            advanced = seen is not None and newest.timestamp() > seen
            quiet_since = _quiet_since(kind, newest, advanced, limit, now)
        if quiet_since and now.timestamp() - quiet_since > limit.total_seconds():
            notices.append(_silence_notice(plant_id, kind, name, newest, hours))
            quiet_since = None
        after[key] = [newest.timestamp(), quiet_since]
    return notices, after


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


def _silence_notice(plant_id: str, kind: str, name: str, newest: datetime, hours: float) -> Notice:
    feed = _FEED_NAMES[kind].format(name)
    message = (
        f"Nothing newer has come from {feed} for over {hours:g} hours. Its data end at "
        f"{newest.astimezone(UTC):%Y-%m-%d %H:%M} UTC. Check the export, and the latest runs."
    )
    identity = (kind, name, newest.isoformat())
    details = {"kind": kind, "name": name or None, "last_ts": newest.isoformat()}
    return _notice(plant_id, "feed.silent", identity, f"{feed} has gone silent", message, details)


def is_turbine_silent(feed: Mapping[str, Any], plant_due: float, now: datetime) -> bool:
    """Judge a turbine's row of `feeds`, given when the plant will be silent (seconds since 1970).

    A turbine is silent as much sooner than the plant as its records end earlier.
    """
    behind, limit = feed["behind_hours"], feed["silent_after_hours"]
    if not behind or not limit or behind < min(_ABREAST_HOURS, limit / 2):
        return False
    return bool(now.timestamp() > plant_due - behind * HOUR_S)


def turbine_silences(
    plant_id: str,
    feeds: Iterable[Mapping[str, Any]],
    plant_due: float,
    reported: Collection[str],
    group_from: int,
    now: datetime,
) -> tuple[list[Notice], list[str]]:
    """Return notices of the turbines that have just gone silent, and the names of all that are."""
    silent = [feed for feed in feeds if is_turbine_silent(feed, plant_due, now)]
    new = [feed for feed in silent if feed["name"] not in reported]
    groups = [new] if len(new) >= group_from else [[feed] for feed in new]
    return [_turbine_notice(plant_id, g) for g in groups], [feed["name"] for feed in silent]


def _turbine_notice(plant_id: str, feeds: list[Mapping[str, Any]]) -> Notice:
    names, last = [feed["name"] for feed in feeds], max(feed["last_ts"] for feed in feeds)
    one = names[0] if len(names) == 1 else None
    subject = f"{one} has gone silent" if one else f"{len(names)} turbines have gone silent"
    message = (
        f"No power or wind speed has come from {', '.join(names)} since "
        f"{last.astimezone(UTC):%Y-%m-%d %H:%M} UTC, though the plant's records go on. Check the "
        "link to the SCADA server, and the export."
    )
    details = {"kind": "turbine", "name": one, "turbines": names, "last_ts": last.isoformat()}
    identity = ("turbine", *names, last.isoformat())
    return _notice(
        plant_id, "feed.silent", identity, subject, message, details | {"turbine_id": one}
    )


def failure_notice(project: str, identity: Iterable[str], facts: Mapping[str, Any]) -> Notice:
    """Return the notice that trouble began, from its `summary`, `plants` and `problems`."""
    lines = facts["problems"][:_MOST_PROBLEMS]
    if more := len(facts["problems"]) - len(lines):
        lines.append(f"... and {more} more.")
    message = "\n".join([*lines, "This is said once. Another message follows when it is over."])
    return _run_notice(project, "run.failed", identity, facts["summary"], message, facts)


def recovery_notice(
    project: str, identity: Iterable[str], facts: Mapping[str, Any], still: Collection[str] = ()
) -> Notice:
    """Return the notice that trouble is over. `still` names its plants' other trouble."""
    since = datetime.fromisoformat(facts["since"])
    message = f"The trouble reported at {since:%Y-%m-%d %H:%M} UTC is over: {facts['summary']}."
    message += "".join(f"\nNot over: {each}." for each in still)
    subject = "runs have partly recovered" if still else "runs have recovered"
    return _run_notice(project, "run.recovered", identity, subject, message, facts)


def _run_notice(
    project: str, topic: Topic, identity: Iterable[str], subject: str, message: str, facts: Any
) -> Notice:
    if len(plants := facts["plants"]) == 1:
        return _notice(plants[0], topic, identity, subject, message, facts)
    return replace(_notice(project, topic, identity, subject, message, facts), plant_id=None)


def notice_id(plant_id: str, topic: Topic, identity: Iterable[str]) -> str:
    """Return the id that every run derives for a notice."""
    return str(uuid.uuid5(_NAMESPACE, json.dumps([plant_id, topic, *identity])))


def _notice(
    plant_id: str, topic: Topic, identity: Iterable[str], subject: str, message: str, details: Any
) -> Notice:
    one_line = " ".join(f"{plant_id}: {subject}".split())
    return Notice(notice_id(plant_id, topic, identity), plant_id, topic, one_line, message, details)
