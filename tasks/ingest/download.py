"""The download step: fetch missing weather into its source's folder, for ingest to take."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from windledger import clock
from windledger.errors import UsageError, WindledgerError
from windledger.readers.weather.schedule import Piece, due_pieces, signs_of_life
from windledger.schemas.config.plant import Plant
from windledger.schemas.config.weather import Download, WeatherSource
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.tasks.step import DOWNLOADS, Job, Outcome, Step
from windledger.warehouse.files import locked, remove_unfinished, replacing
from windledger.warehouse.lake.runs import last_run_timed_out


@dataclass(frozen=True)
class Feed:
    """A source that is downloaded."""

    plant: Plant
    source: WeatherSource
    settings: Download
    pattern: Path

    def file(self, piece: Piece) -> Path:
        """Return where a piece is stored."""
        name = self.pattern.name.removesuffix(".csv")
        return self.pattern.with_name(
            f"{name}.csv".replace("*", f"{self.settings.service}_{piece.label}")
        )

    def due(self, now: datetime) -> list[Piece]:
        """Return the pieces that a run looks for, newest first."""
        return due_pieces(self.settings, self.source.delay_minutes, now)

    def shares_with(self, other: "Feed") -> bool:
        """Tell whether one download serves both, as each field of GFS covers the world."""
        is_gfs = self.settings.service == other.settings.service == "gfs"
        return self == other or (is_gfs and self.settings.base_url == other.settings.base_url)


@dataclass(frozen=True, kw_only=True)
class DownloadJob(Job):
    """The pieces of one feed that are due and not in its folder."""

    feed: Feed
    pieces: tuple[Piece, ...]
    now: datetime


def feeds_of(project: Project, plants: Sequence[Plant]) -> list[Feed]:
    """Return some plants' sources that have a `download`."""
    return [
        Feed(plant, weather, weather.download, project.resolve(weather.path))
        for plant in plants
        for source in plant.sources
        if source.kind in ("weather", "reanalysis")
        if (weather := source if source.kind == "weather" else source.as_weather()).download
    ]


def plan(context: Context) -> list[Job]:
    """List the sources that lack a piece. With `--as-of` nothing is downloaded."""
    now, jobs = clock.now(), list[Job]()
    for feed in [] if context.as_of else feeds_of(context.project, [context.plant]):
        if pieces := tuple(piece for piece in feed.due(now) if not feed.file(piece).exists()):
            jobs.append(DownloadJob(feed.source.name, feed=feed, pieces=pieces, now=now))
    return jobs


def build(context: Context, job: Job) -> Outcome:
    """Download one source's pieces. Whatever goes wrong, the rest of the plant's run goes on."""
    from windledger.readers.weather.http import NotPublished

    assert isinstance(job, DownloadJob)
    project, feed, notes, late = context.project, job.feed, [], []
    about = f"Weather source '{feed.source.name}'"
    try:
        check_feed(project, feed)
        others = _sharing(project, feed)
        for piece in job.pieces:
            # Another plant takes a run even if its own delay has not quite passed.
            takers = [each for each in others if piece.start.hour % each.settings.every_hours == 0]
            takers = [each for each in takers if piece.start >= each.due(job.now)[-1].start]
            try:
                notes += [f"{about}: {n}" for n in store(project, [feed, *takers], piece, job.now)]
            except NotPublished as error:
                late.append(f"{about}: {piece} is not ready: {error}.")
    except (WindledgerError, OSError) as error:
        return Outcome((*notes, *late), (f"{about} was not downloaded: {error}.",))
    # A wrong address for GFS looks just like a late run, except that no run ever comes.
    signs = signs_of_life(feed.settings, feed.source.delay_minutes, job.now)
    if late and signs and not any(feed.file(piece).exists() for piece in signs):
        return Outcome(tuple(late[1:]), (f"{late[0]} No other run of late is ready either.",))
    return Outcome((*dict.fromkeys(notes), *late))


def _sharing(project: Project, feed: Feed) -> list[Feed]:
    """Return the other feeds that can take this one's downloads without putting it at risk."""
    return [
        other
        for other in feeds_of(project, project.config.plants)
        if other != feed and feed.shares_with(other)
        if other.plant.latitude is not None and other.plant.longitude is not None
        if not last_run_timed_out(Context(project, other.plant.id).lake)
    ]


def due_files(context: Context) -> set[Path]:
    """Return the files that would be downloaded now if they were missing."""
    feeds = feeds_of(context.project, [context.plant])
    return {feed.file(piece) for feed in feeds for piece in feed.due(clock.now())}


def store(project: Project, feeds: Sequence[Feed], piece: Piece, now: datetime) -> list[str]:
    """Download a piece once for feeds that share it, unless the first has it. Return notes."""
    from pyarrow import csv

    from windledger.readers.weather.gfs import fetch_gfs
    from windledger.readers.weather.open_meteo_api import fetch_open_meteo
    from windledger.readers.weather.rows import places

    first = feeds[0]
    with locked(project.service_state / f"{first.settings.service}.lock"):
        if first.file(piece).exists():
            return []
        feeds = [feed for feed in feeds if not feed.file(piece).exists()]
        wanted = [(feed.settings, places(feed.plant, feed.source)) for feed in feeds]
        if first.settings.service == "gfs":
            tables, notes = fetch_gfs(wanted, piece.start)
        else:
            delay = timedelta(minutes=first.source.delay_minutes)
            *tables, notes = fetch_open_meteo(*wanted[0], piece, delay, now)
        for feed, table in zip(feeds, tables, strict=True):
            try:
                remove_unfinished(feed.pattern.parent, recursive=False)
                with replacing(feed.file(piece)) as scratch:
                    csv.write_csv(table, scratch)
                    # It is whole, so ingest need not wait to see whether it still grows.
                    settled = scratch.stat().st_mtime - feed.plant.settle_seconds
                    os.utime(scratch, (settled, settled))
            except OSError:
                if feed is first:  # another plant meets its own fault in its own run
                    raise
    return notes


def check_feed(project: Project, feed: Feed) -> None:
    """A download is for one site, but any source that shares its pattern would ingest it."""
    patterns = [each.pattern.resolve() for each in feeds_of(project, project.config.plants)]
    if patterns.count(feed.pattern.resolve()) > 1:
        raise UsageError(f"another download has the path {feed.source.path} too. Give each its own")


STEP = Step("download-weather", plan, build, writes=(DOWNLOADS,))
