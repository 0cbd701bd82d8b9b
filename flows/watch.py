"""What surrounds a run so that it cannot fail in silence: its record, notices and heartbeat.

A run keeps a file in `.windledger/running/` and holds that file's lock. One whose lock is free was
left by a run that crashed or was killed. The file's modification time is when the run promises its
next sign of life, which is how `serve` tells that it is stuck.
"""

import errno
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel, Field

from windledger import clock
from windledger.errors import in_words
from windledger.flows.run import PlantResult, RunResult
from windledger.schemas.config.loader import load_notifications
from windledger.tasks.context import Context
from windledger.tasks.notify.channels import UNDELIVERED, send_heartbeat
from windledger.tasks.notify.trouble import (
    Channels,
    Check,
    Trouble,
    has_state,
    open_troubles,
    report_trouble,
)
from windledger.tasks.project import Project, ProjectFolder
from windledger.tasks.step import Step
from windledger.warehouse.files import LockTimeout, locked
from windledger.warehouse.lake.runs import RunRecord, RunStatus, append_run
from windledger.warehouse.lake.store import PlantLake, check_format
from windledger.warehouse.publish.publisher import published_snapshots

Announce = Callable[[float], None]
"""Called with the most seconds that may pass before it is called again."""

GRACE_SECONDS = 120
"""A judgement of how late a sign of life may be, from a run that starts on a busy machine."""

_DISK_FULL = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)]
_ATTENDED = ("backfill", "as_of")  # stages that a person starts and waits for: they send nothing
_CONFIG: Check = ("", "config")
_SERVING: Check = ("", "serving")


class ActiveRun(BaseModel, defer_build=True):
    """A run that is under way, or `serve` itself."""

    stage: str
    run_id: str = Field(default_factory=lambda: str(uuid.uuid4()))
    plants: list[str] = []
    steps: list[str] = []
    pid: int = Field(default_factory=os.getpid)
    host: str = Field(default_factory=socket.gethostname)
    started_at: datetime = Field(default_factory=clock.now)

    @property
    def checks(self) -> set[Check]:
        """What must be run to its end before a crash of this run counts as over."""
        return {(plant, f"end of {step}") for plant in self.plants for step in self.steps}


def running_file(folder: ProjectFolder, run_id: str) -> Path:
    """Return the file that a run keeps while it is under way."""
    return folder.service_state / "running" / f"{run_id}.json"


@contextmanager
def under_way(folder: ProjectFolder, run: ActiveRun) -> Iterator[Announce]:
    """Keep a run's file, if the disk allows."""
    path = running_file(folder, run.run_id)

    def announce(seconds: float) -> None:
        with suppress(OSError):
            os.utime(path, (due := time.time() + seconds, due))

    with ExitStack() as held:
        with suppress(OSError):
            held.enter_context(_owning(path))
            path.write_text(run.model_dump_json())
        yield announce


@contextmanager
def _owning(path: Path) -> Iterator[None]:
    """Hold a run's lock, which must be free, and remove its files afterwards."""
    with locked(lock := path.with_suffix(".lock"), seconds=0):
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink(missing_ok=True)
                lock.unlink()


def report_crashes(folder: ProjectFolder, channels: Channels | None = None) -> list[str]:
    """Record and report the runs that ended without a word, and return notes on them."""
    notes = []
    for lock in running_file(folder, "*").parent.glob("*.lock"):
        with suppress(LockTimeout, OSError, ValueError):
            # A run makes its lock an instant before it takes it.
            path = lock.with_suffix(".json")
            if path.exists() or time.time() - lock.stat().st_mtime > 60:
                notes += _report_crash(folder, path, channels)
    return notes


def _report_crash(folder: ProjectFolder, path: Path, channels: Channels | None) -> list[str]:
    with _owning(path):
        run = ActiveRun.model_validate_json(path.read_bytes())
        what = "windledger serve" if run.stage == "serve" else f"A run ({run.stage})"
        problem = (
            f"{what}, started at {run.started_at:%Y-%m-%d %H:%M} UTC as process {run.pid} on "
            f"{run.host}, crashed or was killed."
        )
        return [problem, *report_lost_run(folder, run, "crashed", problem, channels)]


def report_lost_run(
    folder: ProjectFolder,
    run: ActiveRun,
    status: RunStatus,
    problem: str,
    channels: Channels | None,
) -> list[str]:
    """Record and report a run that could not do so itself, and return notes on the notice."""
    _record_unfinished(folder, run, status, problem)
    if run.stage in _ATTENDED:
        return []
    what = "the service" if run.stage == "serve" else "a run"
    how = "crashed or was killed" if status == "crashed" else "was stuck and timed out"
    key, checks = ("serve", {_SERVING}) if run.stage == "serve" else ("lost", run.checks)
    checks = checks or {("", "any run")}
    trouble = _trouble(key, run, f"{what} {how}", [problem], checks)
    return report_trouble(folder, [trouble], channels=channels)


def _record_unfinished(
    folder: ProjectFolder, run: ActiveRun, status: RunStatus, problem: str
) -> None:
    for plant_id in run.plants:
        when = run.started_at, clock.now()
        record = RunRecord(run.run_id, plant_id, run.stage, status, *when, problems=[problem])
        with suppress(OSError):
            append_run(PlantLake(folder.lake_root, plant_id), record)


def load_watched(config: Path | str, stage: str, channels: Channels | None = None) -> Project:
    """Load a project for a run. A config or a lake that no plant can use is reported and raised."""
    folder, project = ProjectFolder.at(config), None
    try:
        project = Project.load(config, tolerant=True)
        check_format(project.lake_root)
    except Exception as error:
        settings = load_notifications(folder.config_path)
        # A mistyped path is no project, and must not become one.
        is_known = settings or has_state(folder)
        run = ActiveRun(stage=stage, plants=list(published_snapshots(folder.published)))
        if is_known and stage not in _ATTENDED:
            what = "the lake cannot be opened" if project else "the config is broken"
            trouble = _trouble("config", run, what, [in_words(error)], {_CONFIG})
            for note in report_trouble(folder, [trouble], settings=settings, channels=channels):
                error.add_note(note)
        if not project and folder.config_path.exists() and stage != "serve":
            _record_unfinished(folder, run, "failed", in_words(error))
        raise
    return project


def stage_of(stage: str, as_of: object, backfill: object) -> str:
    """Return the stage under which a run with these options is recorded."""
    return "as_of" if as_of else "backfill" if backfill else stage


def report_no_start(
    project: Project, run: ActiveRun, error: Exception, engine: str, channels: Channels | None
) -> None:
    """Record and report an error that ended a whole run, such as a server that is down."""
    _record_unfinished(project, run, "failed", in_words(error))
    if run.stage not in _ATTENDED:
        trouble = _trouble(engine, run, "runs cannot be made", [in_words(error)], {("", engine)})
        settings = project.config.notifications
        report_trouble(project, [trouble], settings=settings, channels=channels)


def watch_run(
    project: Project,
    run: ActiveRun,
    work: Callable[[Announce], RunResult],
    channels: Channels | None = None,
) -> RunResult:
    """Do a run, record it, and tell the channels if trouble began or ended."""
    settings, engine = project.config.notifications, "prefect" if channels else "direct"
    # Stores the channel now, for the next run to use if this one crashes.
    notes = report_trouble(project, (), settings=settings, deliver=False)
    with under_way(project, run) as announce:
        announce(project.timeout_seconds)
        notes += report_crashes(project, channels)
        try:
            result = work(announce)
        except Exception as error:
            report_no_start(project, run, error, engine, channels)
            raise
        except BaseException:
            _record_unfinished(project, run, "cancelled", "It was interrupted.")
            raise
        announce(project.timeout_seconds)
        _record(project, run, result)
        if run.stage not in _ATTENDED:
            troubles = list(_troubles(run, result))
            # A plant whose id cannot be read may be any of those in trouble.
            all_named = all(fault.plant_id for fault in project.faults)
            passed = {_CONFIG, ("", "any run"), ("", engine), *run.checks, *_passed(result)}
            passed |= {_SERVING} if _shows_service(project, run) else set()
            notes += report_trouble(
                project,
                troubles,
                passed,
                settings=settings,
                plant_ids=project.plant_ids if all_named else None,
                channels=channels,
            )
        result.notes += dict.fromkeys(notes)
        # Withheld also while notices do not arrive, since nothing else would tell anyone.
        is_well = run.stage not in _ATTENDED and not troubles and not undelivered(result)
        if settings.heartbeat_env and is_well:
            result.notes += send_heartbeat(settings.heartbeat_env)
    return result


def active_run(contexts: Sequence[Context], stage: str, steps: Sequence[Step]) -> ActiveRun:
    """Describe a run of this process."""
    return ActiveRun(
        stage=stage_of(stage, contexts[0].as_of, contexts[0].backfill),
        plants=[context.plant_id for context in contexts],
        steps=[step.name for step in steps],
    )


def undelivered(result: RunResult) -> list[str]:
    """Return a run's notes on what could not be sent."""
    notes = [*(note for plant in result.plants for note in plant.notes), *result.notes]
    return [note for note in notes if note.startswith(UNDELIVERED)]


def _shows_service(project: Project, run: ActiveRun) -> bool:
    """A run by hand does not show that a dead `serve` is back. A day later, cron replaced it."""
    since = (each.since for each in open_troubles(project) if _SERVING in each.checks)
    return run.stage != "run" or any(clock.now() - each > timedelta(days=1) for each in since)


def _record(project: Project, run: ActiveRun, result: RunResult) -> None:
    try:
        for plant in result.plants:
            record = RunRecord(
                run.run_id,
                plant.plant_id,
                run.stage,
                _status(plant),
                plant.started_at,
                clock.now(),
                round(plant.total_seconds, 2),
                sum(plant.jobs.values()),
                plant.finished,
                plant.problems,
            )
            append_run(PlantLake(project.lake_root, plant.plant_id), record)
    except OSError as error:
        result.fail("record", "The run could not be recorded", error)
    else:
        result.passed.add("record")


def _status(plant: PlantResult) -> RunStatus:
    return "timed_out" if plant.timed_out else "failed" if plant.problems else "completed"


def _passed(result: RunResult) -> set[Check]:
    of_plants = {(plant.plant_id, name) for plant in result.plants for name in plant.passed}
    return of_plants | {("", name) for name in result.passed}


def _troubles(run: ActiveRun, result: RunResult) -> Iterator[Trouble]:
    """Group a run's failures by cause, so that one which several plants share is one notice."""
    failures = [(p, name, text) for p in result.plants for name, text in p.failures.items()]
    groups: dict[tuple[str, str], dict[Check, str]] = {}
    for plant, name, text in [*failures, *((None, *each) for each in result.failures.items())]:
        if any(words in text for words in _DISK_FULL):
            cause = "disk", "the disk is full or cannot be written"
        elif not plant or name == "publish":
            cause = name, f"the {name} step failed"
        elif plant.finished:
            cause = f"part of {plant.plant_id}", "part of its run failed"
        else:
            how = "timed out" if plant.timed_out else "failed"
            cause = f"all of {plant.plant_id}", f"its run {how}, and its tables are not updated"
        groups.setdefault(cause, {})[plant.plant_id if plant else "", name] = text
    for (key, summary), texts in groups.items():
        plants = [name for name in run.plants if name in {plant for plant, _ in texts}]
        about = run.model_copy(update={"plants": plants or run.plants})
        yield _trouble(key, about, summary, list(dict.fromkeys(texts.values())), set(texts))


def _trouble(
    key: str, run: ActiveRun, summary: str, problems: list[str], checks: set[Check]
) -> Trouble:
    return Trouble(
        key=key,
        plants=run.plants,
        summary=summary,
        problems=problems,
        stage=run.stage,
        checks=checks,
    )
