"""The download step: fetch missing weather runs into their source's folder, for ingest to take."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from windledger.errors import UsageError, WindledgerError
from windledger.schemas.config.weather import Download, WeatherSource
from windledger.tasks.context import Context
from windledger.tasks.step import DOWNLOADS, Job, Outcome, Step
from windledger.warehouse.files import remove_unfinished, replacing

if TYPE_CHECKING:
    from windledger.readers.weather.rows import WeatherRows

_OVERDUE = timedelta(hours=6)


@dataclass(frozen=True, kw_only=True)
class Fetch(Job):
    """The runs of one source that are due and not in its folder."""

    source: WeatherSource
    runs: tuple[datetime, ...]
    """Newest first."""
    now: datetime


def plan(context: Context) -> list[Job]:
    """List the sources that lack a run. A look into the past downloads nothing."""
    if context.as_of:
        return []
    now, jobs = datetime.now(UTC), list[Job]()
    for source in context.plant.sources:
        if source.kind == "weather" and source.download:
            due = due_runs(source.download, source.delay_minutes, now)
            if runs := tuple(run for run in due if not _file(context, source, run).exists()):
                jobs.append(Fetch(source.name, source=source, runs=runs, now=now))
    return jobs


def due_runs(settings: Download, delay_minutes: int, now: datetime) -> list[datetime]:
    """Return the runs to hold, newest first. Open-Meteo serves only its present forecast."""
    gfs, every = settings.service == "gfs", settings.every_hours
    ready = now - timedelta(minutes=delay_minutes if gfs else 0)
    newest = ready.replace(hour=ready.hour // every * every, minute=0, second=0, microsecond=0)
    back = range(0, settings.catch_up_hours + 1, every) if gfs else [0]
    return [newest - timedelta(hours=hours) for hours in back]


def build(context: Context, job: Job) -> Outcome:
    """Fetch one source's runs. Whatever goes wrong, the rest of the plant's run goes on."""
    from windledger.readers.weather.http import NotPublished

    assert isinstance(job, Fetch)
    source, notes, late = job.source, [], []
    about = f"Weather source '{source.name}'"
    try:
        _check_folder_is_its_own(context, source)
        for run in job.runs:
            try:
                notes += [f"{about}: {note}" for note in _fetch(context, source, run, job.now)]
            except NotPublished as error:
                late.append(f"{about}: the run of {run:%Y-%m-%d %H} UTC is not ready: {error}.")
    except (WindledgerError, OSError) as error:
        return Outcome((*notes, *late), (f"{about} was not downloaded: {error}.",))
    if late and _has_dried_up(context, source, job.now):
        return Outcome(tuple(late[1:]), (f"{late[0]} No other run that is due is ready either.",))
    return Outcome((*notes, *late))


def _has_dried_up(context: Context, source: WeatherSource, now: datetime) -> bool:
    """A wrong address for GFS looks just like a late run, except that no run ever comes."""
    assert source.download
    due = due_runs(source.download, source.delay_minutes, now)
    is_overdue = now - due[-1] > timedelta(minutes=source.delay_minutes) + _OVERDUE
    is_empty = not any(_file(context, source, run).exists() for run in due)
    return source.download.service == "gfs" and is_overdue and is_empty


def _fetch(context: Context, source: WeatherSource, run: datetime, now: datetime) -> list[str]:
    from windledger.readers.weather.gfs import fetch_gfs
    from windledger.readers.weather.open_meteo_download import fetch_open_meteo
    from windledger.readers.weather.rows import places

    assert source.download
    points = places(context.plant, source)
    if source.download.service == "gfs":
        steps, notes = fetch_gfs(source.download, run, points)
    else:
        steps, notes = fetch_open_meteo(source.download, now, points)
    _write(_file(context, source, run), steps, context.plant.settle_seconds)
    return notes


def _write(path: Path, steps: "list[WeatherRows]", settle_seconds: float) -> None:
    from pyarrow import csv

    extract = pa.concat_tables((rows.extract() for rows in steps), promote_options="default")
    remove_unfinished(path.parent, recursive=False)
    with replacing(path) as scratch:
        csv.write_csv(extract, scratch)
        # It is whole, so ingest need not wait to see whether it still grows.
        settled = scratch.stat().st_mtime - settle_seconds
        os.utime(scratch, (settled, settled))


def _file(context: Context, source: WeatherSource, run: datetime) -> Path:
    assert source.download
    pattern = context.project.resolve(source.path)
    name = pattern.name.removesuffix(".csv").replace(
        "*", f"{source.download.service}_{run:%Y%m%d%H}"
    )
    return pattern.with_name(f"{name}.csv")


def _check_folder_is_its_own(context: Context, source: WeatherSource) -> None:
    """An extract is for one site, and would be taken by any source that shares its pattern."""
    pattern = context.project.resolve(source.path).resolve()
    sharing = [
        plant.id
        for plant in context.project.config.plants
        for other in plant.sources
        if other.kind == "weather"
        and other.download
        and context.project.resolve(other.path).resolve() == pattern
    ]
    if len(sharing) > 1:
        raise UsageError(f"another download has the path {source.path} too. Give each its own")


STEP = Step("download-weather", plan, build, writes=(DOWNLOADS,))
