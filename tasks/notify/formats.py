"""A notice as the JSON that each kind of receiver needs, and telling the kind from a URL."""

import html
import re
from typing import Any
from urllib.parse import urlsplit

from windledger.report.notices import Notice
from windledger.schemas.config.operations import WebhookFormat

# Patterns of host and path, as the services issue them.
_ADDRESSES: dict[WebhookFormat, str] = {
    "teams": r"[^/]+\.(logic\.azure\.(com|us|cn)|api\.powerplatform\.com|webhook\.office\.com)/.*",
    # Discord's addresses that end in /slack take Slack's form.
    "slack": r"hooks\.slack(-gov)?\.com/.*|(\w+\.)?discord(app)?\.com/api/.*/slack/?",
    "discord": r"(\w+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/.*",
    "google_chat": r"chat\.googleapis\.com/.*",
}
_DISCORD_CHARACTERS = 2000  # its limit for `content`
_CHAT_CHARACTERS = 3500  # a judgement, under the limits of Slack, Google Chat and Teams


def format_of(url: str) -> WebhookFormat:
    """Return the format that the service at an http or https URL needs."""
    parts = urlsplit(url)
    address = f"{parts.hostname}{parts.path or '/'}"
    matching = (name for name, pattern in _ADDRESSES.items() if re.fullmatch(pattern, address))
    return next(matching, "json")


def webhook_body(notice: Notice, form: WebhookFormat = "json") -> dict[str, Any]:
    """Return the JSON that a webhook receives. No text in it can mention anyone."""
    text = f"{notice.subject}\n{notice.message}"
    match form:
        case "teams":
            return _adaptive_card(notice)
        case "discord":
            return {"content": _cut(text, _DISCORD_CHARACTERS), "allowed_mentions": {"parse": []}}
        case "slack":
            return {"text": html.escape(_cut(text, _CHAT_CHARACTERS), quote=False)}
        case "google_chat":
            # It refuses keys that it does not know, and shows HTML entities as they are written.
            return {"text": _cut(text, _CHAT_CHARACTERS).replace("<", "<\N{ZERO WIDTH SPACE}")}
    return {
        "id": notice.id,
        "event": notice.event,
        "plant_id": notice.plant_id,
        "subject": notice.subject,
        "message": notice.message,
        "details": notice.details,
        # Many chat services show this key, and read angle brackets in it as links and mentions.
        "text": html.escape(text, quote=False),
    }


def _adaptive_card(notice: Notice) -> dict[str, Any]:
    # A block for each line, since Teams joins lines that a single line break separates.
    lines = filter(None, _cut(notice.message, _CHAT_CHARACTERS).splitlines())
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.4",
        "body": [
            {"type": "TextBlock", "text": notice.subject, "wrap": True, "weight": "Bolder"},
            *({"type": "TextBlock", "text": line, "wrap": True} for line in lines),
        ],
    }
    kind = "application/vnd.microsoft.card.adaptive"
    return {
        "type": "message",
        "attachments": [{"contentType": kind, "contentUrl": None, "content": card}],
    }


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."
