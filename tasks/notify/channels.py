"""Deliver a notice to a channel, with retries and without leaking the channel's secret.

A webhook's URL is its password. HTTP libraries put it in their logs and their exceptions, so a
delivery runs with logging off, and a failure is described by its kind alone.
"""

import html
import logging
import os
import threading
from collections.abc import Callable
from enum import Enum
from typing import Any

from windledger import __version__
from windledger.errors import WindledgerError
from windledger.report.notices import Notice

Channel = Callable[[Notice], None]

# A judgement: enough to ride out a blip, without holding up the run for long.
_TIMEOUT_SECONDS = 15
_ATTEMPTS = 3
_FIRST_WAIT_SECONDS = 1.0

_BAD_MESSAGE = (400, 413, 415, 422)  # bad request, too large, wrong media type, unprocessable
_BUSY = (408, 425, 429)  # request timeout, too early, too many requests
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


def deliver(channel: Channel, notice: Notice) -> None:
    """Send a notice, retrying transient failures with exponential backoff.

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
    )(_attempt, channel, notice)


def _attempt(channel: Channel, notice: Notice) -> None:
    with _logging_lock:
        before = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            return channel(notice)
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


def webhook_body(notice: Notice) -> dict[str, Any]:
    """Return the JSON that a webhook receives."""
    return {
        "id": notice.id,
        "event": notice.event,
        "plant_id": notice.plant_id,
        "subject": notice.subject,
        "message": notice.message,
        "details": notice.details,
        # Chat services show this key, and read angle brackets in it as links and mentions.
        "text": html.escape(f"{notice.subject}\n{notice.message}", quote=False),
    }


def webhook(variable: str) -> Channel:
    """Return a channel that posts to the URL in an environment variable."""

    def post(notice: Notice) -> None:
        import httpx

        if not (url := os.environ.get(variable, "").strip()):
            raise Undelivered(f"the environment variable {variable} is not set")
        headers = {"Idempotency-Key": notice.id, "User-Agent": f"windledger/{__version__}"}
        with httpx.stream(
            "POST", url, json=webhook_body(notice), headers=headers, timeout=_TIMEOUT_SECONDS
        ) as response:
            response.raise_for_status()

    return post
