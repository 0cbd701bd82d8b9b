"""Tell people what is new about a plant, once. It runs after the tables are published."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from windledger.tasks.context import Context
from windledger.tasks.notify.channels import Channel, Fault, Undelivered, deliver, webhook
from windledger.tasks.notify.news import find_news
from windledger.tasks.notify.outbox import Notice, Outbox
from windledger.tasks.step import Outcome
from windledger.text import counted
from windledger.warehouse.files import locked

UNDELIVERED = "Could not send"
"""Starts the note on a failed delivery. It does not fail the run, since nothing is lost."""

_ATTEMPTS = 3
_FIRST_WAIT_SECONDS = 1.0


def notify(
    context: Context, channels: Mapping[str, Channel] | None = None, now: datetime | None = None
) -> Outcome:
    """Queue the plant's news for every channel, and deliver what is waiting.

    `channels` are those that need a Prefect server, `event` and `block`. Without them their
    notices wait for a run that has one. A run that looks into the past sends nothing.
    """
    if context.as_of or context.backfill:
        return Outcome()
    now = now or datetime.now(UTC)
    settings = context.project.config.notifications
    reachable = dict(channels or {})
    if settings.webhook_env:
        reachable["webhook"] = webhook(settings.webhook_env)
    wanted = ["event", *["webhook"] * bool(settings.webhook_env), *["block"] * bool(settings.block)]
    with locked(context.lock.with_name("notify-lock")):
        outbox = Outbox(context.lake)
        for notice, is_news in find_news(context, outbox.memory, now):
            outbox.add(notice, wanted if is_news else (), now)
        outbox.save()
        notes = []
        for name in wanted:
            waiting = outbox.waiting(name, now - timedelta(days=settings.max_age_days))
            if name in reachable:
                notes += _send(outbox, waiting, name, reachable[name])
            elif waiting and name == "block":
                messages = counted(len(waiting), "message")
                notes.append(f"{messages} for the block must wait for a run with Prefect.")
    return Outcome(notes=tuple(notes))


def _send(outbox: Outbox, waiting: list[Notice], name: str, channel: Channel) -> list[str]:
    sent, reason = 0, ""
    for notice in waiting:
        try:
            _deliver_patiently(channel, notice)
        except Undelivered as failure:
            reason = str(failure)
            if failure.fault is not Fault.MESSAGE:
                break
        else:
            outbox.mark_sent(notice, name, datetime.now(UTC))
            sent += 1
    notes = [f"Sent {counted(sent, 'message')} to the {name}."] if sent and name != "event" else []
    if left := len(waiting) - sent:
        target = "Prefect's events" if name == "event" else f"the {name}"
        messages = counted(left, "message")
        notes.append(f"{UNDELIVERED} {messages} to {target}: {reason}. The next run tries again.")
    return notes


def _deliver_patiently(channel: Channel, notice: Notice) -> None:
    import tenacity

    tenacity.Retrying(
        retry=tenacity.retry_if_exception(
            lambda error: isinstance(error, Undelivered) and error.fault is Fault.PASSING
        ),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=tenacity.wait_exponential(_FIRST_WAIT_SECONDS),
        reraise=True,
    )(deliver, channel, notice)
