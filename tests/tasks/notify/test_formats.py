import logging

import pytest

from support.operations import SECRET, receiving
from windledger.report.notices import Notice
from windledger.tasks.notify.channels import deliver_all, webhook
from windledger.tasks.notify.formats import format_of

NOTICE = Notice(
    "id", "north", "run.failed", "north: trouble", "@everyone <!here>\n" + "x" * 5000, {}
)


@pytest.mark.parametrize(
    ("url", "form"),
    [
        (
            "https://prod-1.westeurope.logic.azure.com:443/workflows/a/triggers/manual?sig=b",
            "teams",
        ),
        ("https://a.0b.environment.api.powerplatform.com/powerautomate/automations/x", "teams"),
        ("https://discord.com/api/webhooks/1/a", "discord"),
        ("https://discord.com/api/webhooks/1/a/slack", "slack"),
        ("https://hooks.slack.com/services/T/B/x", "slack"),
        ("https://chat.googleapis.com/v1/spaces/A/messages?key=k", "google_chat"),
        ("https://example.org/discord.com/api/webhooks/1/a", "json"),
    ],
)
def test_a_service_is_known_by_its_address(url, form):
    assert format_of(url) == form


@pytest.fixture
def receiver(monkeypatch):
    with receiving() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        yield receiver


def test_each_service_gets_the_form_that_it_accepts(receiver):
    for form in ("teams", "discord", "slack", "google_chat"):
        webhook("HOOK", form)(NOTICE)
    teams, discord, slack, google = receiver.accepted
    (attachment,) = teams["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["type"] == "AdaptiveCard"
    assert attachment["content"]["body"][0]["text"] == "north: trouble"
    assert (len(discord["content"]), discord["allowed_mentions"]) == (2000, {"parse": []})
    for body in (slack, google):
        assert list(body) == ["text"]
        assert body["text"].startswith("north: trouble\n") and "<!here>" not in body["text"]


@pytest.mark.parametrize(
    ("scheme", "status", "start"),
    [("json", 200, "Sent"), ("json", 403, "Could not"), ("nonsense", 200, "Could not")],
)
def test_an_apprise_url_is_delivered_to_and_stays_secret(
    receiver, monkeypatch, caplog, scheme, status, start
):
    monkeypatch.setenv("HOOK", receiver.url.replace("http", scheme, 1))
    receiver.statuses = [status]
    with caplog.at_level(logging.DEBUG):
        (note,) = deliver_all([NOTICE], "webhook", webhook("HOOK"), lambda *_: None)
    assert note.startswith(start)
    assert [body["title"] for body in receiver.accepted] == ["north: trouble"] * (start == "Sent")
    assert SECRET not in f"{note} {caplog.text}"
