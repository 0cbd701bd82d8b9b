"""Tables about the service itself: its notices, its feeds and its runs."""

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

FEEDS = Table(
    "feeds",
    "source or turbine",
    "How far each feed has reported.",
    ("kind", "name"),
    (
        Column("kind", Kind.LABEL, "scada, turbine, met, meter, events or weather."),
        Column("name", Kind.TEXT, "The turbine, mast or weather source. Otherwise empty."),
        Column("last_ts", Kind.TIME, "Its last record; for a turbine, with a power or wind speed."),
        Column("behind_hours", Kind.FLOAT, "How far a turbine is behind the plant's last record."),
        Column(
            "in_service", Kind.BOOL, "False for a turbine not in service on the data's last day."
        ),
        Column("silent_after_hours", Kind.FLOAT, "Its limit in the config, if one applies."),
        Column("silent_from", Kind.TIME, "last_ts plus that limit. NULL for the weather."),
    ),
)

RUNS = Table(
    "runs",
    "run of a plant",
    "Every run that has ended. It reads `lake/_runs/`, so it is current without a publish.",
    ("run_id",),
    (
        Column("run_id", Kind.TEXT, "Shared by a run's plants. Under Prefect, the flow run's id."),
        Column("stage", Kind.LABEL, "run, monitor, forecast, refit, backfill or as_of."),
        Column("status", Kind.LABEL, "completed, failed, timed_out, crashed or cancelled."),
        Column("started_at", Kind.TIME, "When it began."),
        Column("ended_at", Kind.TIME, "When it ended, or when its crash was noticed."),
        Column("seconds", Kind.FLOAT, "The plant's own part, waits included."),
        Column("jobs", Kind.INT, "The jobs done; 0 where there was nothing new."),
        Column("published", Kind.BOOL, "Whether the plant's tables were up to date afterwards."),
        Column("problems", Kind.TEXT, "What went wrong, a line for each. NULL if nothing did."),
    ),
)

STORED: tuple[Table, ...] = (FEEDS,)
PUBLISHED: tuple[Table, ...] = (FEEDS,)
