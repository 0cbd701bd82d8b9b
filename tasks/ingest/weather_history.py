"""Download past forecasts and reanalyses. A piece that is stored is never fetched again."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from windledger import clock
from windledger.errors import UsageError
from windledger.readers.weather.gfs import run_bytes
from windledger.readers.weather.http import NotPublished
from windledger.readers.weather.rows import places
from windledger.readers.weather.schedule import Piece, past_pieces
from windledger.tasks.context import Context
from windledger.tasks.ingest.download import Feed, check_feed, store
from windledger.tasks.project import Project
from windledger.warehouse.ingest.ledger import open_ledger

_JSON_BYTES = 7  # about, for one value


@dataclass(frozen=True)
class History:
    """What some feeds that share their downloads still lack."""

    feeds: list[Feed]
    lacking: dict[Piece, list[Feed]]
    held: int
    """The number of pieces that all of them have."""

    @property
    def download_bytes(self) -> int:
        """About how much is to be fetched."""
        feed = self.feeds[0]
        if feed.settings.service == "gfs":
            return sum(run_bytes([f.settings for f in own]) for own in self.lacking.values())
        days = [(p.until - p.start.date()).days + 1 for p in self.lacking if p.until]
        hours = 24 * sum(days) or len(self.lacking) * feed.settings.horizon_hours
        columns = 6 + 2 * len(feed.settings.heights_m)
        return _JSON_BYTES * hours * columns * (1 + len(feed.source.points))

    @property
    def pause_seconds(self) -> float:
        """The least time from one piece to the next."""
        return 60 / min(feed.settings.backfill_per_minute for feed in self.feeds)


def plan_history(project: Project, feeds: Sequence[Feed], days: tuple[date, date]) -> list[History]:
    """Group feeds by the downloads that they share, and list what each group lacks."""
    groups: list[list[Feed]] = []
    for feed in feeds:
        check_feed(project, feed)
        places(feed.plant, feed.source)
        if feed.settings.service == "open_meteo" and not feed.settings.model:
            raise UsageError(
                f"Weather source '{feed.source.name}' needs `download.model`, such as ecmwf_ifs. "
                "Past runs are those of one model, and the live forecasts should be of the same."
            )
        if group := next((each for each in groups if feed.shares_with(each[0])), None):
            group.append(feed)
        else:
            groups.append([feed])
    return [_history(project, group, days) for group in groups]


def _history(project: Project, feeds: list[Feed], days: tuple[date, date]) -> History:
    lacking: dict[Piece, list[Feed]] = {}
    for feed in feeds:
        # The inbox may have been cleared since.
        ledger = open_ledger(Context(project, feed.plant.id).lake)
        taken = {
            project.resolve(p)
            for p, status in ledger.rows("path", "status")
            if status == "ingested"
        }
        for piece in past_pieces(feed.settings, feed.source.delay_minutes, days, clock.now()):
            is_held = feed.file(piece) in taken or feed.file(piece).exists()
            lacking.setdefault(piece, []).extend([] if is_held else [feed])
    wanted = {piece: own for piece, own in sorted(lacking.items()) if own}
    return History(feeds, wanted, len(lacking) - len(wanted))


def fetch_history(project: Project, history: History) -> Iterator[tuple[list[str], str | None]]:
    """Fetch piece after piece. Yield each one's notes, and why it is missing if it is."""
    allowed = 0.0
    for piece, feeds in history.lacking.items():
        time.sleep(max(allowed - time.monotonic(), 0))
        allowed = time.monotonic() + history.pause_seconds
        try:
            yield store(project, feeds, piece, clock.now()), None
        except NotPublished as error:
            yield [], f"{piece}: {error}"
