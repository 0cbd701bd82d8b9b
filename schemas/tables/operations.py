"""The outbox table: each notice, and its delivery to each channel."""

from windledger.schemas.tables.base import Column, Kind, Table

OUTBOX = Table(
    "outbox",
    "notice and channel",
    "Each alert, quarantine and silent feed that was noticed, and whether it has been delivered.",
    ("notice_id", "channel"),
    (
        Column("notice_id", Kind.TEXT, "A UUID that stays the same in every attempt and channel."),
        Column("channel", Kind.LABEL, "event, webhook or block. For history, none."),
        Column("topic", Kind.LABEL, "alert.raised, file.quarantined or feed.silent."),
        Column("subject", Kind.TEXT, "The message's title."),
        Column("message", Kind.TEXT, "The message."),
        Column("details", Kind.TEXT, "The facts of the message, as JSON."),
        Column("noticed_at", Kind.TIME, "When a run first saw it."),
        Column("status", Kind.LABEL, "pending, sent, or history for what was too old to send."),
        Column("sent_at", Kind.TIME, "When the channel accepted it."),
    ),
    permanent=True,
)
