"""The download step: fetch missing weather runs into their source's folder, for ingest to take."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from windledger import clock
from windledger.errors import UsageError, WindledgerError
from windledger.readers.weather.schedule import due_runs, is_overdue
from windledger.schemas.config.weather import WeatherSource
from windledger.tasks.context import Context
from windledger.tasks.step import DOWNLOADS, Job, Outcome, Step
from windledger.warehouse.files import remove_unfinished, replacing


@dataclass(frozen=True, kw_only=True)
class DownloadJob(Job):
    """The runs of one source that are due and not in its folder."""

    source: WeatherSource
    runs: tuple[datetime, ...]
    """Newest first."""
    now: datetime


def plan(context: Context) -> list[Job]:
    """List the sources that lack a run. With `--as-of` nothing is downloaded."""
    if context.as_of:
        return []
    now, jobs = clock.now(), list[Job]()
    for source in context.plant.sources:
        if source.kind == "weather" and source.download:
            due = due_runs(source.download, source.delay_minutes, now)
            if runs := tuple(run for run in due if not _file(context, source, run).exists()):
                jobs.append(DownloadJob(source.name, source=source, runs=runs, now=now))
    return jobs


def build(context: Context, job: Job) -> Outcome:
    """Download one source's runs. Whatever goes wrong, the rest of the plant's run goes on."""
    from windledger.readers.weather.http import NotPublished

    assert isinstance(job, DownloadJob)
    source, notes, late = job.source, [], []
    about = f"Weather source '{source.name}'"
    try:
        _refuse_shared_path(context, source)
        for run in job.runs:
            try:
                notes += [f"{about}: {note}" for note in _fetch(context, source, run, job.now)]
            except NotPublished as error:
                late.append(f"{about}: the run of {run:%Y-%m-%d %H} UTC is not ready: {error}.")
    except (WindledgerError, OSError) as error:
        return Outcome((*notes, *late), (f"{about} was not downloaded: {error}.",))
    if late and _has_stalled(context, source, job.now):
        return Outcome(tuple(late[1:]), (f"{late[0]} No other run that is due is ready either.",))
    return Outcome((*notes, *late))


def due_files(context: Context) -> set[Path]:
    """Return the files that would be downloaded now if they were missing."""
    return {
        _file(context, source, run)
        for source in context.plant.sources
        if source.kind == "weather" and source.download
        for run in due_runs(source.download, source.delay_minutes, clock.now())
    }


def _has_stalled(context: Context, source: WeatherSource, now: datetime) -> bool:
    """A wrong address for GFS looks just like a late run, except that no run ever comes."""
    assert source.download
    due = due_runs(source.download, source.delay_minutes, now)
    is_empty = not any(_file(context, source, run).exists() for run in due)
    return is_empty and is_overdue(source.download, source.delay_minutes, now)


def _fetch(context: Context, source: WeatherSource, run: datetime, now: datetime) -> list[str]:
    from pyarrow import csv

    from windledger.readers.weather.downloaders import fetch_run

    table, notes = fetch_run(context.plant, source, run, now)
    path = _file(context, source, run)
    remove_unfinished(path.parent, recursive=False)
    with replacing(path) as scratch:
        csv.write_csv(table, scratch)
        # It is whole, so ingest need not wait to see whether it still grows.
        settled = scratch.stat().st_mtime - context.plant.settle_seconds
        os.utime(scratch, (settled, settled))
    return notes


def _file(context: Context, source: WeatherSource, run: datetime) -> Path:
    assert source.download
    pattern = context.project.resolve(source.path)
    label = f"{source.download.service}_{run:%Y%m%d%H}"
    return pattern.with_name(pattern.name.removesuffix(".csv").replace("*", label) + ".csv")


def _refuse_shared_path(context: Context, source: WeatherSource) -> None:
    """A download is for one site, but any source that shares its pattern would ingest it."""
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
