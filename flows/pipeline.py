"""The flows that can be deployed. Their docstrings and parameters are what the UI shows.

Each reads the config when it starts, so an edit takes effect in the next run.
"""

from datetime import UTC, date, datetime
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State

from windledger.errors import UsageError
from windledger.flows.channels import prefect_channels
from windledger.flows.secrets import with_secrets
from windledger.flows.stage import run_stage
from windledger.flows.watch import load_watched, stage_of
from windledger.tasks.context import Context


@flow(name="windledger-run", persist_result=False)
def run(
    config: str,
    plants: list[str] | None = None,
    as_of: datetime | None = None,
    backfill: tuple[date, date] | None = None,
    refit: bool = False,
) -> State[Any]:
    """Run every step, as `windledger run` does.

    Args:
        config: The path of windledger.yaml.
        plants: Only these plants. Leave it empty for all.
        as_of: See nothing later than this. UTC, unless it has an offset.
        backfill: The first and last local day whose forecasts to issue in hindsight.
        refit: Refit curves and retrain forecasters now.
    """
    if as_of:
        as_of = as_of.astimezone(UTC) if as_of.tzinfo else as_of.replace(tzinfo=UTC)
    return _run("run", config, plants, as_of, backfill, refit)


@flow(name="windledger-monitor", persist_result=False)
def monitor(config: str, plants: list[str] | None = None) -> State[Any]:
    """Ingest new files, bring the energy account and the alerts up to date, and notify.

    Args:
        config: The path of windledger.yaml.
        plants: Only these plants. Leave it empty for all.
    """
    return _run("monitor", config, plants)


@flow(name="windledger-forecast", persist_result=False)
def forecast(config: str, plants: list[str] | None = None) -> State[Any]:
    """Fetch and ingest the weather, and issue the forecasts that are due.

    Args:
        config: The path of windledger.yaml.
        plants: Only these plants. Leave it empty for all.
    """
    return _run("forecast", config, plants)


@flow(name="windledger-refit", persist_result=False)
def refit(config: str, plants: list[str] | None = None, now: bool = False) -> State[Any]:
    """Refit the power curves and retrain the forecasters whose calendar has come round.

    Args:
        config: The path of windledger.yaml.
        plants: Only these plants. Leave it empty for all.
        now: Do it now, whatever the calendar says.
    """
    return _run("refit", config, plants, refit=now)


@flow(name="windledger-backfill", persist_result=False)
def backfill(plant: str, start: date, end: date, config: str) -> State[Any]:
    """Take in a plant's old files, and issue past days' forecasts in hindsight. Nobody is notified.

    Args:
        plant: The plant's id.
        start: The first local day to forecast.
        end: The last local day to forecast.
        config: The path of windledger.yaml.
    """
    return _run("backfill", config, [plant], days=(start, end))


def _run(
    stage: str,
    config: str,
    plants: list[str] | None,
    as_of: datetime | None = None,
    days: tuple[date, date] | None = None,
    refit: bool = False,
) -> State[Any]:
    if days and days[1] < days[0]:
        raise UsageError(f"The backfill ends on {days[1]}, before it starts on {days[0]}.")
    project = load_watched(config, stage_of(stage, as_of, days), prefect_channels)
    project = with_secrets(project)
    contexts = [Context(project, name, as_of, days, refit) for name in project.choose(plants)]
    return run_stage(stage, contexts)
