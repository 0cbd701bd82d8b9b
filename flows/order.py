"""The graph of a plant's steps, derived from the tables that each one reads and writes."""

from collections.abc import Iterable, Sequence

from windledger.schemas.tables.curves import CURRENT
from windledger.schemas.tables.forecast import ISSUED_FORECASTS, TRAINED_MODELS
from windledger.tasks import describe
from windledger.tasks.analysis import (
    budget,
    long_term_yield,
    meter,
    reanalysis,
    stops,
    uplift,
    windiness,
)
from windledger.tasks.curves import reference, refit
from windledger.tasks.forecast import aggregate, issue, score, train
from windledger.tasks.ingest import clear, download, fetch, merge, read, review
from windledger.tasks.monitoring import alerts, baselines, performance, register, residuals
from windledger.tasks.states import (
    account,
    agreement,
    directions,
    masts_and_events,
    overrides,
    reference_records,
)
from windledger.tasks.step import DOWNLOADS, Dataset, Step

_MODULES = (
    *(download, fetch, read, merge, review),
    *(masts_and_events, overrides, agreement, directions, reference_records, account),
    *(reference, refit),
    *(stops, baselines, residuals, alerts, performance),
    *(reanalysis, windiness, meter, budget, long_term_yield),
    *(aggregate, train, issue, score),
    *(uplift, clear, register, describe),
)

# What each scheduled stage leaves to the others. The steps that need these are left out with them.
_DEFERRED: dict[str, tuple[Dataset, ...]] = {
    "monitor": (DOWNLOADS, CURRENT.fits, TRAINED_MODELS),
    "forecast": (CURRENT.fits,),
    "refit": (DOWNLOADS, ISSUED_FORECASTS),
}


def writers(datasets: Iterable[Dataset], steps: Iterable[Step]) -> list[Step]:
    """Return the steps that write any of these."""
    wanted = set(datasets)
    return [step for step in steps if not wanted.isdisjoint(step.writes)]


def dependents(step: Step, steps: Sequence[Step]) -> list[Step]:
    """Return the steps that cannot run without this one, directly or through others."""
    found = [step]
    for known in found:
        found += [s for s in steps if s not in found and writers(s.reads, [known])]
    return found[1:]


def predecessors(step: Step, steps: Sequence[Step]) -> list[Step]:
    """Return the steps that write this one's inputs before it runs.

    A consulted table whose writer needs this step is seen as the last run left it.
    """
    later = [step, *dependents(step, steps)]
    consulted = [each for each in writers(step.consults, steps) if each not in later]
    return list(dict.fromkeys([*writers(step.reads, steps), *consulted]))


def sort_steps(steps: Sequence[Step]) -> tuple[Step, ...]:
    """Return the steps in topological order, otherwise keeping the order that they came in."""
    waiting = {step: set(predecessors(step, steps)) for step in steps}
    done: list[Step] = []
    while waiting:
        ready = [step for step, needed in waiting.items() if needed.issubset(done)]
        if not ready:
            raise ValueError(f"steps in a cycle: {', '.join(step.name for step in waiting)}")
        done.append(ready[0])
        del waiting[ready[0]]
    return tuple(done)


PLANT_STEPS = sort_steps([module.STEP for module in _MODULES])


def steps_of(stage: str) -> tuple[Step, ...]:
    """Return the plant steps of a stage. `run` and `backfill` have them all."""
    deferred = writers(_DEFERRED.get(stage, ()), PLANT_STEPS)
    left_out = [each for step in deferred for each in (step, *dependents(step, PLANT_STEPS))]
    return tuple(step for step in PLANT_STEPS if step not in left_out)


def steps_for(*datasets: Dataset) -> tuple[Step, ...]:
    """Return the steps that bring these up to date, and no others."""
    goals = set(writers(datasets, PLANT_STEPS))
    return tuple(step for step in PLANT_STEPS if goals & {step, *dependents(step, PLANT_STEPS)})
