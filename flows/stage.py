"""The body of every flow: a subflow for each plant, then the project's steps and artifacts."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from typing import Any

from prefect import flow, get_client
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from windledger import clock
from windledger.errors import UsageError, WindledgerError
from windledger.flows.artifacts import show_summaries
from windledger.flows.channels import prefect_channels
from windledger.flows.logs import log
from windledger.flows.order import steps_of
from windledger.flows.run import PlantResult, RunResult, conclude_run, in_rounds, run_plant
from windledger.flows.runners.direct import Progress, no_progress
from windledger.flows.runners.prefect import PrefectRunner
from windledger.flows.runners.supervisor import AHEAD, Supervisor
from windledger.flows.watch import Announce, active_run, undelivered, watch_run
from windledger.tasks.context import Context
from windledger.tasks.ingest.read import ingested_period
from windledger.text import counted, terminal_safe


@dataclass
class Caller:
    """What passes between a flow and its caller in this process, and so cannot be a parameter."""

    progress: Progress = no_progress
    has_begun: bool = False
    result: RunResult | None = None


@dataclass
class _StageRun:
    runner: PrefectRunner
    contexts: dict[str, Context]
    results: dict[str, PlantResult] = field(default_factory=dict)


CALLER: ContextVar[Caller] = ContextVar("caller")
_STAGE_RUN: ContextVar[_StageRun] = ContextVar("stage_run")


def run_stage(stage: str, contexts: Sequence[Context]) -> State[Any]:
    """Run a stage for some plants of one project, and return the state that its flow ends in."""
    caller, project = CALLER.get(Caller()), contexts[0].project
    names = [context.plant_id for context in contexts]
    plants = ", ".join(names) if len(names) <= 3 else counted(len(names), "plant")
    run = active_run(contexts, stage, steps_of(stage))
    run.run_id, caller.has_begun = str(flow_run.id), True

    def work(announce: Announce) -> RunResult:
        with AHEAD.pop() if AHEAD else Supervisor() as supervisor:
            _rename(f"{stage} {plants} {_asked_period(contexts[0])}")
            dask = project.config.execution.dask
            with _runner(dask, caller.progress, supervisor, announce) as runner:
                return in_rounds(contexts, partial(_run_round, stage, runner))

    caller.result = result = watch_run(project, run, work, prefect_channels)
    log([note for note in result.notes if note not in result.failures.values()])
    log((), list(result.failures.values()))
    return _final_state(result)


def _run_round(stage: str, runner: PrefectRunner, contexts: Sequence[Context]) -> RunResult:
    plants = _run_plants(stage, _StageRun(runner, {each.plant_id: each for each in contexts}))
    result = conclude_run(contexts[0].project, contexts, plants, runner)
    for context, plant in zip(contexts, plants, strict=True):
        name = plant.plant_id
        log(() if plant.problems else [_summary(plant)], plant.problems, f"{name}: ")
        try:
            if not plant.cut_short:
                runner.conclude(f"summarize {name}", partial(show_summaries, context, runner))
        except Exception as error:
            result.notes.append(f"The artifacts of {name} could not be shown: {error}")
    return result


def _summary(plant: PlantResult) -> str:
    return f"Ran {', '.join(plant.jobs)}." if plant.jobs else "Nothing new."


def _final_state(result: RunResult) -> State[Any]:
    if result.failed:
        problems = [
            f"{plant.plant_id}: {text}" for plant in result.plants for text in plant.problems
        ]
        return _failed(problems or list(result.failures.values()))
    if unsent := undelivered(result):
        return Completed(name="Undelivered", message=unsent[0])
    return Completed(message="Tables published." if result.written else "Nothing changed.")


@contextmanager
def _runner(
    dask_address: str | None, progress: Progress, supervisor: Supervisor | None, announce: Announce
) -> Iterator[PrefectRunner]:
    if dask_address is None:
        yield PrefectRunner(progress, supervisor, announce)
        return
    if not find_spec("prefect_dask"):
        raise UsageError("execution.dask needs prefect-dask. Install windledger's `dask` extra.")
    from windledger.flows.runners.dask import dask_runner

    with dask_runner(dask_address, progress, supervisor, announce) as runner:
        yield runner


def _run_plants(stage: str, stage_run: _StageRun) -> list[PlantResult]:
    def run(plant_id: str) -> PlantResult:
        _STAGE_RUN.set(stage_run)
        state = plant_flow(plant_id, stage, return_state=True)
        if subflow := state.state_details.flow_run_id:
            stage_run.runner.subflows.append(subflow)
        if plant_id not in stage_run.results:
            stage_run.results[plant_id] = PlantResult(plant_id, cut_short=True)
            stage_run.results[plant_id].fail("lock", WindledgerError(state.message))
        return stage_run.results[plant_id]

    # Each in a copy of this context, which is how a subflow in another thread finds its parent.
    calls = [(copy_context(), plant_id) for plant_id in stage_run.contexts]
    if stage_run.runner.plants_at_once == 1 or len(calls) == 1:
        return [scope.run(run, plant_id) for scope, plant_id in calls]
    with (
        ThreadPoolExecutor(stage_run.runner.plants_at_once) as pool,
        stage_run.runner.interruptible(),
    ):
        return list(pool.map(lambda call: call[0].run(run, call[1]), calls))


@flow(name="windledger-plant", persist_result=False)
def plant_flow(plant: str, stage: str) -> State[Any]:
    """Bring one plant's part of the lake up to date."""
    # This function travels to Dask workers with its globals, so it names nothing unpicklable.
    return _run_one_plant(plant, stage)


def _run_one_plant(plant_id: str, stage: str) -> State[Any]:
    stage_run, started = _STAGE_RUN.get(), clock.now()
    context = stage_run.contexts[plant_id]
    _rename(f"{plant_id} {_asked_period(context)}")
    stage_run.results[plant_id] = result = run_plant(context, stage_run.runner, steps_of(stage))
    if result.finished and not (context.backfill or context.as_of):
        _rename(f"{plant_id} {ingested_period(context, started)}")
    log(result.notes, result.problems)
    if result.problems:
        return _failed(result.problems)
    return Completed(message=_summary(result))


def _asked_period(context: Context) -> str:
    if context.backfill:
        return "{} to {}".format(*context.backfill)
    if context.as_of:
        return f"as of {context.as_of:%Y-%m-%d %H:%M} UTC"
    return f"at {clock.now():%Y-%m-%d %H:%M} UTC"


def _rename(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, terminal_safe(name))


def _failed(problems: Sequence[str]) -> State[Any]:
    more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
    return Failed(message=terminal_safe(problems[0]) + more)
