"""Deliver a notice to a channel, with retries and without leaking the channel's secret.

A webhook's URL is its password. HTTP libraries put it in their logs and their exceptions, so a
delivery runs with logging off, and a failure is described by its kind alone.
"""

import logging
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from functools import partial
from typing import Any

from windledger import __version__
from windledger.errors import WindledgerError
from windledger.report.notices import Notice
from windledger.schemas.config.operations import Notifications, WebhookFormat
from windledger.tasks.notify.formats import format_of, webhook_body
from windledger.text import counted

Channel = Callable[[Notice], None]

UNDELIVERED = "Could not send"
"""Starts the note on a failed delivery. It does not fail the run, since nothing is lost."""
WAITS_FOR_PREFECT = "for the block must wait for a run with Prefect."

# A judgement: enough to ride out a blip, without holding up the run for long.
_TIMEOUT_SECONDS = 15
_ATTEMPTS = 3
_FIRST_WAIT_SECONDS = 1.0

_BAD_MESSAGE = (400, 413, 415, 422)  # bad request, too large, wrong media type, unprocessable
_BUSY = (408, 425, 429)  # request timeout, too early, too many requests
_USER_AGENT = {"User-Agent": f"windledger/{__version__}"}
_logging_lock = threading.Lock()


class DeliveryFailure(Enum):
    """The kind of a failed delivery, which decides what is tried next."""

    TRANSIENT = "it may work in a moment"
    CHANNEL = "nothing will get through until someone mends the channel"
    MESSAGE = "this message was refused, and others may not be"


class Undelivered(WindledgerError):
    """A channel did not accept a notice. The message holds no secret."""

    def __init__(self, reason: str, kind: DeliveryFailure = DeliveryFailure.CHANNEL) -> None:
        super().__init__(reason)
        self.kind = kind


def configured_channels(
    settings: Notifications, of_prefect: Mapping[str, Channel]
) -> dict[str, Channel | None]:
    """Return the channels that notices go to. Those that this run cannot reach are None."""
    channels = {"event": of_prefect.get("event")}
    if settings.webhook_env:
        channels["webhook"] = webhook(settings.webhook_env, settings.webhook_format)
    if settings.block:
        channels["block"] = of_prefect.get("block")
    return channels


def deliver_all(
    waiting: Sequence[Notice],
    name: str,
    channel: Channel | None,
    mark_sent: Callable[[Notice, str], None],
) -> list[str]:
    """Send notices to a channel in order, and return notes on how that went."""
    if not channel:
        note = f"{counted(len(waiting), 'message')} {WAITS_FOR_PREFECT}"
        return [note] if waiting and name == "block" else []
    sent, reason = 0, ""
    for notice in waiting:
        try:
            _persist(partial(channel, notice))
        except Undelivered as failure:
            reason = str(failure)
            if failure.kind is not DeliveryFailure.MESSAGE:
                break
        else:
            mark_sent(notice, name)
            sent += 1
    notes = [f"Sent {counted(sent, 'message')} to the {name}."] if sent and name != "event" else []
    if left := len(waiting) - sent:
        target = "Prefect's events" if name == "event" else f"the {name}"
        messages = counted(left, "message")
        notes.append(f"{UNDELIVERED} {messages} to {target}: {reason}. The next run tries again.")
    return notes


def send_heartbeat(variable: str) -> list[str]:
    """Fetch the URL in an environment variable, and return a note if that failed."""
    try:
        _persist(lambda: _request("GET", _url_in(variable), headers=_USER_AGENT))
    except Undelivered as failure:
        return [f"{UNDELIVERED} the heartbeat: {failure}."]
    return []


def _persist(send: Callable[[], None]) -> None:
    """Send something, retrying transient failures with exponential backoff.

    Whatever goes wrong is raised as `Undelivered`, with no other exception chained to it.
    """
    import tenacity

    tenacity.Retrying(
        retry=tenacity.retry_if_exception(
            lambda error: isinstance(error, Undelivered) and error.kind is DeliveryFailure.TRANSIENT
        ),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=tenacity.wait_exponential(_FIRST_WAIT_SECONDS),
        reraise=True,
    )(_attempt, send)


def _attempt(send: Callable[[], None]) -> None:
    with _logging_lock:
        before = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            return send()
        except Exception as error:
            failure = _without_secrets(error)
        finally:
            logging.disable(before)
    raise failure


def _without_secrets(error: Exception) -> Undelivered:
    import httpx

    if isinstance(error, Undelivered):
        return Undelivered(str(error), error.kind)
    if isinstance(error, httpx.HTTPStatusError):
        status = error.response.status_code
        if status >= 500 or status in _BUSY:
            return Undelivered(f"HTTP {status}", DeliveryFailure.TRANSIENT)
        kind = DeliveryFailure.MESSAGE if status in _BAD_MESSAGE else DeliveryFailure.CHANNEL
        return Undelivered(f"HTTP {status}", kind)
    if isinstance(error, httpx.InvalidURL | httpx.UnsupportedProtocol):
        return Undelivered("its URL is not a valid http or https address")
    # After a time-out the message may have arrived, and waiting again would hold up the run.
    unreached = isinstance(error, httpx.ConnectError)
    kind = DeliveryFailure.TRANSIENT if unreached else DeliveryFailure.CHANNEL
    return Undelivered(type(error).__name__, kind)


def webhook(variable: str, form: WebhookFormat | None = None) -> Channel:
    """Return a channel to the URL in an environment variable, in a format or in its service's."""

    def post(notice: Notice) -> None:
        url = _url_in(variable)
        scheme, has_scheme, _ = url.partition("://")
        if has_scheme and scheme.lower() not in ("http", "https"):
            return _through_apprise(url, notice)
        body = webhook_body(notice, form or format_of(url))
        _request("POST", url, json=body, headers={"Idempotency-Key": notice.id} | _USER_AGENT)

    return post


def _url_in(variable: str) -> str:
    if not (url := os.environ.get(variable, "").strip()):
        raise Undelivered(f"the environment variable {variable} is not set")
    return url


def _request(method: str, url: str, **options: Any) -> None:
    import httpx

    with httpx.stream(method, url, timeout=_TIMEOUT_SECONDS, **options) as response:
        response.raise_for_status()


def _through_apprise(url: str, notice: Notice) -> None:
    import apprise

    services = apprise.Apprise()
    if not services.add(url):
        raise Undelivered("its URL is neither an http or https address nor one that Apprise knows")
    kind = {"run.failed": "failure", "run.recovered": "success"}.get(notice.topic, "warning")
    sent = services.notify(
        notice.message or notice.subject,
        notice.subject,
        notify_type=apprise.NotifyType(kind),
        body_format=apprise.NotifyFormat.TEXT,
    )
    if not sent:
        raise Undelivered("Apprise reports a failure")
