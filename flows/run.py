"""One run: each plant's steps, then publishing, notifying and the report.

Prefect flows and `--direct` share this code, and differ only in their `Runner`.
"""

import os
import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from windledger import clock
from windledger.errors import UsageError, in_words
from windledger.flows.order import PLANT_STEPS, dependents
from windledger.flows.runners.supervisor import Deadline, Supervisor, TimedOut
from windledger.schemas.config.operations import Notifications
from windledger.schemas.tables.credibility import SUSPECT_PERIODS
from windledger.schemas.tables.ingest import LEDGER
from windledger.tasks.context import Context
from windledger.tasks.ingest.inbox import Unsettled
from windledger.tasks.monitoring.register import adopt_alerts
from windledger.tasks.notify.channels import Channel
from windledger.tasks.notify.send import notify
from windledger.tasks.project import Project
from windledger.tasks.publish import copy_to_postgres, publish_tables
from windledger.tasks.report import write_report
from windledger.tasks.step import DOWNLOADS, SNAPSHOT, Job, Outcome, Step
from windledger.warehouse.files import LockTimeout, locked
from windledger.warehouse.lake.runs import last_run_timed_out
from windledger.warehouse.lake.store import DiscardedPartition, check_format

CONFIG = "config"
"""The name under which reading a plant's config and its asset table passes or fails."""

_MAX_REPAIRS = 5  # damaged partitions that one run rebuilds before it suspects the disk

T = TypeVar("T")


@dataclass
class PlantResult:
    """What one plant's run did."""

    plant_id: str
    started_at: datetime = field(default_factory=clock.now)
    total_seconds: float = 0.0
    jobs: dict[str, int] = field(default_factory=dict)
    """How many jobs each step that had any ran."""
    seconds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Quarantined files and failed steps. Any of them makes the run fail."""
    errors: list[Exception] = field(default_factory=list)
    finished: bool = False
    """False where the plant's published tables are still those of an earlier run."""
    failures: dict[str, str] = field(default_factory=dict)
    """The first problem of each step that failed. A quarantine is no failure of its step."""
    passed: set[str] = field(default_factory=set)
    cut_short: bool = False
    """True where the run was given up: over its config, a lock or its deadline."""

    @property
    def timed_out(self) -> bool:
        """Whether the run, or its wait for a lock, took too long."""
        return any(isinstance(error, TimedOut | LockTimeout) for error in self.errors)

    def fail(self, step_name: str, error: Exception) -> None:
        """Record that a step raised."""
        problem = in_words(error)
        if step_name == CONFIG and isinstance(error, TimedOut):
            problem = f"The asset table could not be read: {problem}"
        elif step_name not in (CONFIG, "lock"):
            problem = f"The {step_name} step failed: {problem}"
        self.problems.append(problem)
        self.errors.append(error)
        self.failures[step_name] = problem


@dataclass
class RunResult:
    """What a whole run did."""

    plants: list[PlantResult]
    written: list[str] = field(default_factory=list)
    """The project steps that wrote something."""
    notes: list[str] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)
    """Failures that belong to no plant. `notes` has their sentences."""
    failures: dict[str, str] = field(default_factory=dict)
    passed: set[str] = field(default_factory=set)

    def fail(self, step_name: str, what: str, error: Exception) -> None:
        """Record that a step of the project raised."""
        self.failures[step_name] = f"{what}: {in_words(error)}"
        self.notes.append(self.failures[step_name])
        self.errors.append(error)

    @property
    def failed(self) -> bool:
        """Whether a file was quarantined or a step failed in this run."""
        return bool(self.errors) or any(plant.problems for plant in self.plants)


class Runner:
    """Does a step's parts one after another. Subclasses do them side by side, or show them.

    With a supervisor they are done in its worker, and stopped at the plant's deadline. Without one
    they are done in this process, and never stopped. `announce` is as for `Deadline`.
    """

    def __init__(
        self,
        supervisor: Supervisor | None = None,
        announce: Callable[[float], None] = lambda _: None,
    ) -> None:
        self._supervisor, self._announce = supervisor, announce
        self._deadlines: dict[str, Deadline] = {}

    def start_clock(self, context: Context) -> Deadline:
        """Give the calls for a plant that follow a new deadline."""
        deadline = Deadline(context.project.timeout_seconds, self._announce)
        self._deadlines[context.plant_id] = deadline
        return deadline

    def call(self, context: Context, function: Callable[..., T], *arguments: object) -> T:
        """Return `function(context, *arguments)`. All of the plant's own work goes through here."""
        if not self._supervisor:
            return function(context, *arguments)
        plant = context.plant_id
        work = partial(_in_worker, pickle.dumps(context), function, arguments)
        result, notes = self._supervisor.call(plant, self._deadlines[plant], work)
        context.notes.extend(notes)
        return result

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """On Ctrl-C or a cancellation, end the workers before anything waits for them."""
        try:
            yield
        except BaseException as error:
            if self._supervisor and not isinstance(error, Exception):
                self._supervisor.close()
            raise

    def plan(self, step: Step, context: Context) -> list[Job]:
        """List a step's stale jobs."""
        return self.call(context, step.plan)

    def build(self, step: Step, context: Context, jobs: Sequence[Job]) -> Iterable[Outcome | None]:
        """Do a step's jobs. None of them may still be running when this returns or raises."""
        return [self.call(context, step.build, job) for job in jobs]

    def finish(self, step: Step, context: Context) -> Outcome | None:
        """Close a step."""
        return self.call(context, step.finish) if step.finish else None

    def waiting(self, context: Context, holder: str) -> None:
        """Report that another run holds the plant's lock."""

    def conclude(self, name: str, work: Callable[[], T]) -> T:
        """Do a step that follows the plants."""
        return work()

    def channels(self, settings: Notifications) -> Mapping[str, Channel]:
        """Return the ways to notify that only this runner has."""
        return {}


def _in_worker(
    pickled: bytes, function: Callable[..., T], arguments: tuple[Any, ...]
) -> tuple[T, list[str]]:
    context, notes = _unpickled(pickled), []
    try:
        result = function(context, *arguments)
    finally:
        with suppress(IndexError):
            while True:
                notes.append(context.notes.pop(0))
    return result, notes


@lru_cache(maxsize=8)
def _unpickled(pickled: bytes) -> Context:
    """Keep one context from call to call, and with it all that it has cached."""
    context: Context = pickle.loads(pickled)
    context.notes.clear()
    os.environ.update(context.project.secrets)
    return context


def run_plant(context: Context, runner: Runner, steps: Sequence[Step] = PLANT_STEPS) -> PlantResult:
    """Bring one plant up to date. Failures are returned, so that other plants can go on."""
    result, started = PlantResult(context.plant_id), time.perf_counter()
    deadline, phase = runner.start_clock(context), CONFIG
    try:
        if fault := context.project.fault_of(context.plant_id):
            raise UsageError(fault)
        # Fills the cached property, so that only the worker ever opens the asset table.
        vars(context)["turbines"] = runner.call(context, attrgetter("turbines"))
        result.passed.add(CONFIG)
        phase = "lock"
        check_format(context.project.lake_root, create=True)
        _run_phases(steps, context, runner, deadline, result)
        result.passed.add(phase)
    except Exception as error:
        result.cut_short = True
        if error not in result.errors:
            result.fail(phase, error)
    result.notes = list(dict.fromkeys(result.notes))
    result.problems = list(dict.fromkeys(result.problems))
    result.total_seconds = time.perf_counter() - started
    return result


def _run_phases(
    steps: Sequence[Step], context: Context, runner: Runner, deadline: Deadline, result: PlantResult
) -> None:
    """Download, then do the other steps under the plant's lock, which is let go for any wait."""

    @contextmanager
    def holding(lock: Path) -> Iterator[None]:
        with ExitStack() as held:
            with deadline.paused(deadline.seconds):
                held.enter_context(locked(lock, partial(runner.waiting, context), deadline.seconds))
            with runner.interruptible(), threadpool_limits(1, "blas"):
                yield

    def under_lock(context: Context) -> None:
        with holding(context.lock):
            context.lake.remove_unfinished()
            await_remote_jobs(context, deadline.left())
            _run_repairing([s for s in steps if s not in downloads], context, runner, result)

    if downloads := [step for step in steps if DOWNLOADS in step.writes]:
        with holding(context.lock.with_name("download-lock")):
            _run_steps(downloads, context, runner, result)
    try:
        return under_lock(context)
    except Unsettled as young:
        with deadline.paused(young.seconds):
            time.sleep(young.seconds)
        context.waited_for.update(young.files)
    try:
        under_lock(context)
    finally:
        context.waited_for.clear()


def remote_jobs(context: Context) -> Path:
    """Return the folder where each job on another machine holds a lock while it works."""
    return context.lock.with_name("jobs")


def await_remote_jobs(context: Context, seconds: float) -> None:
    """Wait until the jobs that a run has abandoned on other machines have been stopped there."""
    for lock in remote_jobs(context).glob("*.lock"):
        with locked(lock, seconds=seconds):
            pass
        lock.unlink(missing_ok=True)


def _run_repairing(
    steps: Sequence[Step], context: Context, runner: Runner, result: PlantResult
) -> None:
    for repairs_left in reversed(range(_MAX_REPAIRS)):
        try:
            runner.call(context, adopt_alerts)
            _run_steps(steps, context, runner, result)
            result.passed.add("repair")
            return
        except DiscardedPartition as damage:
            if repairs_left:
                result.notes.append(f"{damage} It was rebuilt.")
            else:
                result.problems.append(f"{damage} Check the disk, and run again.")
                result.failures["repair"] = result.problems[-1]


def _run_steps(
    steps: Sequence[Step], context: Context, runner: Runner, result: PlantResult
) -> None:
    """Run the steps in order. One that fails holds back those that need what it writes."""
    held_back: set[Step] = set()
    context.outdated.clear()
    context.outdated.update(_tables_of(step for step in PLANT_STEPS if step not in steps))
    for step in steps:
        if step in held_back:
            continue
        if _attempt(step, context, runner, result):
            result.finished |= SNAPSHOT in step.writes
            continue
        waiting = dependents(step, steps)
        context.outdated.update(_tables_of([step, *waiting]))
        if waiting:
            held_back.update(waiting)
            names = ", ".join(each.name for each in steps if each in waiting)
            result.notes.append(f"These steps wait until {step.name} succeeds: {names}.")


def _tables_of(steps: Iterable[Step]) -> list[str]:
    return [each.name for step in steps for each in step.writes if not isinstance(each, str)]


def _attempt(step: Step, context: Context, runner: Runner, result: PlantResult) -> bool:
    """Run a step, and tell whether it succeeded. A time-out is recorded, and raised."""
    started = time.perf_counter()
    try:
        jobs = runner.plan(step, context)
        outcomes = list(runner.build(step, context, jobs)) if jobs else []
        outcomes += [Outcome(tuple(context.notes)), runner.finish(step, context)]
    except (DiscardedPartition, Unsettled):
        raise
    except Exception as error:
        result.fail(step.name, error)
        if isinstance(error, TimedOut):
            raise
        return False
    finally:
        context.notes.clear()
        result.seconds[step.name] = time.perf_counter() - started
    if jobs:
        result.jobs[step.name] = len(jobs)
    result.passed.add(step.name)
    for outcome in filter(None, outcomes):
        result.notes += outcome.notes
        result.problems += outcome.problems
        # A quarantine and a suspect period have notices of their own, and outlast the run.
        if outcome.problems and not {LEDGER, SUSPECT_PERIODS} & set(step.writes):
            result.failures.setdefault(step.name, outcome.problems[0])
    return True


def in_rounds(
    contexts: Sequence[Context], run_round: Callable[[Sequence[Context]], RunResult]
) -> RunResult:
    """Run and publish the other plants before those whose last run timed out, which may again."""
    slow = [each for each in contexts if len(contexts) > 1 and last_run_timed_out(each.lake)]
    if len(slow) in (0, len(contexts)):
        return run_round(contexts)
    first, last = run_round([each for each in contexts if each not in slow]), run_round(slow)
    return RunResult(
        first.plants + last.plants,
        list(dict.fromkeys(first.written + last.written)),
        list(dict.fromkeys(first.notes + last.notes)),
        first.errors + last.errors,
        first.failures | last.failures,
        first.passed | last.passed,
    )


def conclude_run(
    project: Project,
    contexts: Sequence[Context],
    plants: list[PlantResult],
    runner: Runner,
    report: bool = True,
) -> RunResult:
    """Publish, notify and draw the report. Failures are returned beside the plants' own."""
    result = RunResult(plants)

    def write(name: str, function: Callable[[Project], bool]) -> None:
        runner.start_clock(contexts[0])
        if runner.conclude(name, partial(runner.call, contexts[0], lambda c: function(c.project))):
            result.written.append(name)

    try:
        write("publish", publish_tables)
    except Exception as error:
        report = False
        for plant in plants:
            plant.fail("publish", error)
            plant.finished = False
    else:
        for plant in plants:
            plant.passed.add("publish")
    for context, plant in zip(contexts, plants, strict=True):
        # Also after a failed step: a quarantine or a silent feed may be its cause.
        if not plant.cut_short:
            _notify(context, runner, plant)
    if report:
        try:
            write("report", write_report)
            result.passed.add("report")
        except Exception as error:
            result.fail("report", "The tables are published, but the report failed", error)
    if project.config.publish.postgres and not project.into:  # last, since it may wait and retry
        try:
            write("postgres", copy_to_postgres)
            result.passed.add("postgres")
        except Exception as error:
            result.fail("postgres", "The tables were not copied to PostgreSQL", error)
    return result


def _notify(context: Context, runner: Runner, plant: PlantResult) -> None:
    runner.start_clock(context)
    # Prefect's channels work only in the flow's own process.
    channels = runner.channels(context.project.config.notifications)
    work = partial(notify, context, channels) if channels else partial(runner.call, context, notify)
    try:
        plant.notes += runner.conclude(f"notify {plant.plant_id}", work).notes
        plant.passed.add("notify")
    except Exception as error:
        plant.fail("notify", error)
