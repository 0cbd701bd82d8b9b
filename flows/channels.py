"""The ways to notify that need a Prefect server: its events, and its blocks."""

import asyncio
import inspect
from collections.abc import Awaitable
from functools import partial
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.blocks.abstract import NotificationBlock, NotificationError
from prefect.blocks.core import Block
from prefect.blocks.webhook import Webhook
from prefect.events import Event
from prefect.runtime import flow_run

from windledger.report.notices import Notice
from windledger.schemas.config.operations import Notifications, WebhookFormat
from windledger.tasks.notify.channels import Channel, Undelivered
from windledger.tasks.notify.formats import format_of, webhook_body


def prefect_channels(settings: Notifications) -> dict[str, Channel]:
    """Return the event channel, and the block's if one is configured."""
    channels: dict[str, Channel] = {"event": _emit}
    if settings.block:
        channels["block"] = partial(_through_block, settings.block, settings.webhook_format)
    return channels


def _emit(notice: Notice) -> None:
    labels = {
        f"windledger.{name}": value
        for name in ("turbine_id", "kind")
        if (value := notice.details.get(name))
    }
    run = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.resource.role": "flow-run",
    }
    resource = f"plant.{notice.plant_id}" if notice.plant_id else "project"
    event = Event.model_validate(
        {
            "id": UUID(notice.id),
            "event": notice.event,
            "resource": {
                "prefect.resource.id": f"windledger.{resource}",
                "prefect.resource.name": notice.plant_id or "project",
                **labels,
            },
            "related": [run] if flow_run.id else [],
            "payload": {"subject": notice.subject, "message": notice.message, **notice.details},
        }
    )
    # Not `emit_event`, which sends in the background and never says whether the event arrived.
    with get_client(sync_client=True) as client:
        client.request("POST", "/events", json=[event.model_dump(mode="json")]).raise_for_status()


def _through_block(slug: str, form: WebhookFormat | None, notice: Notice) -> None:
    try:
        block: object = Block.load(slug)
    except ValueError:
        raise Undelivered(f"the Prefect server has no block {slug}") from None
    if isinstance(block, Webhook):
        block.headers.get_secret_value().setdefault("Idempotency-Key", notice.id)
        body = webhook_body(notice, form or format_of(block.url.get_secret_value()))
        asyncio.run(block.call(body)).raise_for_status()
    elif isinstance(block, NotificationBlock):
        try:
            with block.raise_on_failure():
                sending: Any = block.notify(notice.message, subject=notice.subject)
                if inspect.isawaitable(sending):
                    asyncio.run(_awaited(sending))
        except NotificationError:
            raise Undelivered(f"{slug} reports a failure") from None
    else:
        raise Undelivered(f"{slug} is neither a notification block nor a webhook block")


async def _awaited(sending: Awaitable[object]) -> None:
    await sending
