"""Run the steps in this process, with no Prefect server."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

from windledger.flows.order import PLANT_STEPS
from windledger.flows.run import Runner, RunResult, T, conclude_run, run_plant
from windledger.flows.runners.processes import builder
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.tasks.step import Job, Outcome, Step

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how many of its jobs are finished, and how many there are."""


def no_progress(what: str, done: int, total: int) -> None:
    """Show nothing."""


class ThreadRunner(Runner):
    """Does a step's jobs in threads, which hand a large plant's on to processes."""

    def __init__(self, progress: Progress = no_progress) -> None:
        self._progress = progress

    def build(self, step: Step, context: Context, jobs: Sequence[Job]) -> Iterable[Outcome | None]:
        what = f"{context.plant_id}: {step.name}"
        self._progress(what, 0, len(jobs))
        workers = 1 if step.in_order else context.project.config.execution.workers
        outcomes = []
        with ThreadPoolExecutor(workers) as pool:
            each = map if workers == 1 or len(jobs) == 1 else pool.map
            for outcome in each(builder(step, context, jobs), jobs):
                outcomes.append(outcome)
                self._progress(what, len(outcomes), len(jobs))
        return outcomes

    def waiting(self, context: Context) -> None:
        self._progress(f"{context.plant_id}: waiting for another run", 0, 1)

    def conclude(self, name: str, work: Callable[[], T]) -> T:
        self._progress(name, 0, 1)
        try:
            return work()
        finally:
            self._progress(name, 1, 1)


def run_direct(
    project: Project,
    contexts: Sequence[Context] | None = None,
    progress: Progress = no_progress,
    steps: Sequence[Step] = PLANT_STEPS,
    report: bool = True,
) -> RunResult:
    """Run some plants, or all, then publish and notify."""
    if contexts is None:
        contexts = [Context(project, plant.id) for plant in project.config.plants]
    runner = ThreadRunner(progress)
    plants = [run_plant(context, runner, steps) for context in contexts]
    return conclude_run(project, contexts, plants, runner, report)
