"""One run: each plant's steps, then publishing, notifying and the report.

Prefect flows and `--direct` share this code, and differ only in their `Runner`.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from windledger.errors import WindledgerError
from windledger.flows.order import PLANT_STEPS, dependents
from windledger.tasks.context import Context
from windledger.tasks.notify.channels import Channel
from windledger.tasks.notify.send import notify
from windledger.tasks.project import Project
from windledger.tasks.publish import publish_tables
from windledger.tasks.report import write_report
from windledger.tasks.step import SNAPSHOT, Job, Outcome, Step
from windledger.warehouse.files import locked
from windledger.warehouse.lake.store import DiscardedPartition, check_format

_MAX_REPAIRS = 5  # damaged partitions that one run rebuilds before it suspects the disk

T = TypeVar("T")


@dataclass
class PlantResult:
    """What one plant's run did."""

    plant_id: str
    jobs: dict[str, int] = field(default_factory=dict)
    """How many jobs each step that had any ran."""
    seconds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Quarantined files and failed steps. Any of them makes the run fail."""
    errors: list[Exception] = field(default_factory=list)
    finished: bool = False
    """False where the plant's published tables are still those of an earlier run."""

    def fail(self, step_name: str, error: Exception) -> None:
        """Record that a step raised."""
        self.problems.append(f"The {step_name} step failed: {_in_words(error)}")
        self.errors.append(error)


@dataclass
class RunResult:
    """What a whole run did."""

    plants: list[PlantResult]
    written: list[str] = field(default_factory=list)
    """The project steps that wrote something."""
    notes: list[str] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)
    """Failures that belong to no plant. `notes` has their sentences."""

    @property
    def failed(self) -> bool:
        """Whether a file was quarantined or a step failed in this run."""
        return bool(self.errors) or any(plant.problems for plant in self.plants)


class Runner:
    """Does a step's parts here, one after another. Subclasses do them elsewhere, or show them."""

    def plan(self, step: Step, context: Context) -> list[Job]:
        """List a step's stale jobs."""
        return step.plan(context)

    def build(self, step: Step, context: Context, jobs: Sequence[Job]) -> Iterable[Outcome | None]:
        """Do a step's jobs. None of them may still be running when this returns or raises."""
        return [step.build(context, job) for job in jobs]

    def finish(self, step: Step, context: Context) -> Outcome | None:
        """Close a step."""
        return step.finish(context) if step.finish else None

    def waiting(self, context: Context) -> None:
        """Report that another run holds the plant's lock."""

    def conclude(self, name: str, work: Callable[[], T]) -> T:
        """Do a step that follows the plants."""
        return work()

    def channels(self, context: Context) -> Mapping[str, Channel]:
        """Return the ways to notify that only this runner has."""
        return {}


def run_plant(context: Context, runner: Runner, steps: Sequence[Step] = PLANT_STEPS) -> PlantResult:
    """Bring one plant up to date. Failures are returned, so that other plants can go on."""
    result = PlantResult(context.plant_id)
    check_format(context.project.lake_root, create=True)
    with locked(context.lock, lambda: runner.waiting(context)), threadpool_limits(1, "blas"):
        context.lake.remove_unfinished()
        for repairs_left in reversed(range(_MAX_REPAIRS)):
            try:
                _run_steps(steps, context, runner, result)
                break
            except DiscardedPartition as damage:
                if repairs_left:
                    result.notes.append(f"{damage} It was rebuilt.")
                else:
                    result.problems.append(f"{damage} Check the disk, and run again.")
    result.notes = list(dict.fromkeys(result.notes))
    return result


def _run_steps(
    steps: Sequence[Step], context: Context, runner: Runner, result: PlantResult
) -> None:
    """Run the steps in order. One that fails holds back those that need what it writes."""
    held_back: set[Step] = set()
    for step in steps:
        if step in held_back:
            continue
        if _attempt(step, context, runner, result):
            result.finished |= SNAPSHOT in step.writes
        elif waiting := dependents(step, steps):
            held_back.update(waiting)
            names = ", ".join(each.name for each in steps if each in waiting)
            result.notes.append(f"These steps wait until {step.name} succeeds: {names}.")


def _attempt(step: Step, context: Context, runner: Runner, result: PlantResult) -> bool:
    """Run a step, and tell whether it succeeded."""
    started = time.perf_counter()
    try:
        jobs = runner.plan(step, context)
        outcomes = list(runner.build(step, context, jobs)) if jobs else []
        outcomes += [Outcome(tuple(context.notes)), runner.finish(step, context)]
    except DiscardedPartition:
        raise
    except Exception as error:
        result.fail(step.name, error)
        return False
    finally:
        context.notes.clear()
        result.seconds[step.name] = time.perf_counter() - started
    if jobs:
        result.jobs[step.name] = len(jobs)
    for outcome in filter(None, outcomes):
        result.notes += outcome.notes
        result.problems += outcome.problems
    return True


def conclude_run(
    project: Project,
    contexts: Sequence[Context],
    plants: list[PlantResult],
    runner: Runner,
    report: bool = True,
) -> RunResult:
    """Publish, notify and draw the report. Failures are returned beside the plants' own."""
    result = RunResult(plants)
    published = _publish(project, runner, result)
    # Also after a failure: a quarantine or a silent feed may be its cause.
    for context, plant in zip(contexts, plants, strict=True):
        work = partial(notify, context, runner.channels(context))
        try:
            plant.notes += runner.conclude(f"notify {plant.plant_id}", work).notes
        except Exception as error:
            plant.fail("notify", error)
    if report and published:
        try:
            if runner.conclude("report", partial(write_report, project)):
                result.written.append("report")
        except Exception as error:
            result.notes.append(
                f"The tables are published, but the report failed: {_in_words(error)}"
            )
            result.errors.append(error)
    return result


def _publish(project: Project, runner: Runner, result: RunResult) -> bool:
    try:
        if runner.conclude("publish", partial(publish_tables, project)):
            result.written.append("publish")
    except Exception as error:
        for plant in result.plants:
            plant.fail("publish", error)
            plant.finished = False
        return False
    return True


def _in_words(error: Exception) -> str:
    known = isinstance(error, WindledgerError | OSError)
    return str(error) if known else f"{type(error).__name__}: {error}"
