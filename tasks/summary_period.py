"""Say which days a run was about."""

from datetime import datetime

from windledger.tasks.context import Context
from windledger.timegrid import local_day
from windledger.warehouse.ingest.ledger import read_ledger


def period_of(context: Context, started: datetime) -> str:
    """Return the local days of the SCADA that came in since a time, or else how far data reach."""
    arrived = [
        local_day(stamp, context.plant.timezone)
        for file in read_ledger(context.lake)
        if (file.kind, file.status) == ("scada", "ingested")
        and file.ingested_at
        and file.ingested_at >= started.replace(microsecond=0)
        for stamp in (file.first_ts, file.last_ts)
        if stamp
    ]
    if arrived:
        first, last = min(arrived), max(arrived)
        return str(first) if first == last else f"{first} to {last}"
    days = context.days()
    return f"up to {days[1]}" if days else "with no records yet"
