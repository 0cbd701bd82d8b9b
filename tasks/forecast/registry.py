"""The model registry and the log of issued forecasts, both read from partition metadata."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from windledger.forecast import load
from windledger.forecast.operation.schedule import issue_times, latest_issue, training_time
from windledger.forecast.storage import FORMAT_VERSION
from windledger.schemas.tables.forecast import BASELINES, ISSUED_FORECASTS, TRAINED_MODELS
from windledger.tasks.context import Context
from windledger.tasks.forecast.inputs import ForecastSetup
from windledger.timegrid import day_end, day_start, from_seconds, local_day
from windledger.warehouse.lake.fingerprints import digest_of

if TYPE_CHECKING:
    from windledger.forecast.base import Forecaster


@dataclass(frozen=True)
class TrainingRun:
    """One training, as its partition's metadata describes it."""

    model_id: str
    month: str | None
    inputs: str  # the fingerprint of the data that it was given
    serves_from: datetime
    number: int  # counts the trainings for one time
    status: str
    reason: str
    trained_until: datetime
    history_days: float


class ModelRegistry:
    """A product's trainings under the present settings. Changed settings start afresh."""

    def __init__(self, context: Context, setup: ForecastSetup, name: str) -> None:
        self._context, self._setup = context, setup
        settings, lake = context.plant.forecast, context.lake
        # Stored with each model: any change to this digest orphans the models in users' lakes.
        self.signature = digest_of(
            FORMAT_VERSION,
            settings.model_dump(include={"model", "options", "target", "training_days"}),
            settings.products[name].model_dump(exclude={"enabled"}),
            [(feed.name, feed.delay, feed.is_reanalysis) for feed in setup.feeds],
        )[:8]
        found = []
        for month, part in lake.partitions(TRAINED_MODELS):
            meta = part.startswith(f"{name}-") and lake.metadata(TRAINED_MODELS, month, part)
            if meta and meta.notes["signature"] == self.signature:
                notes = meta.notes
                found.append(
                    TrainingRun(
                        model_id=part,
                        month=month,
                        inputs=meta.fingerprint,
                        serves_from=from_seconds(notes["serves_from"]),
                        number=notes["number"],
                        status=notes["status"],
                        reason=notes["reason"],
                        trained_until=from_seconds(notes["trained_until"]),
                        history_days=notes["history_days"],
                    )
                )
        self._trainings = sorted(found, key=lambda each: (each.serves_from, each.number))

    def training_for(self, issued_at: datetime) -> datetime | None:
        """Return the last training time up to an issue time, scheduled or asked for."""
        plant = self._context.plant
        due = training_time(plant.forecast, plant.timezone, self._setup.history_from, issued_at)
        done = [each.serves_from for each in self._trainings if each.serves_from <= issued_at]
        return max([*done, *([due] if due else [])], default=None)

    def last_at(self, time: datetime | None) -> TrainingRun | None:
        """Return the last training made for exactly this time."""
        return next((t for t in reversed(self._trainings) if t.serves_from == time), None)

    def in_service(self, time: datetime) -> TrainingRun | None:
        """Return the model promoted last, of those that saw nothing after this time."""
        promoted = (each for each in reversed(self._trainings) if each.status == "promoted")
        return next((each for each in promoted if each.serves_from <= time), None)

    def serving(self, issued_at: datetime) -> TrainingRun | None:
        """Return the model for an issue, once the training due before it has been tried."""
        return self.in_service(issued_at) if self.last_at(self.training_for(issued_at)) else None


def read_models(context: Context, trained: TrainingRun) -> "dict[str, Forecaster]":
    """Return a promoted model, as `forecaster`, and its baselines by name."""
    names = ["forecaster", *BASELINES]
    row = context.lake.read(TRAINED_MODELS, [str(trained.month)], names, part=trained.model_id)
    return {name: load(row[name][0].as_py()) for name in names}


def issued_digests(context: Context) -> dict[str, dict[datetime, str]]:
    """Return each product's issue times, each with a digest of that forecast."""
    found: dict[str, dict[datetime, str]] = {}
    for month, product in context.lake.partitions(ISSUED_FORECASTS):
        if meta := context.lake.metadata(ISSUED_FORECASTS, month, product):
            issues = meta.notes["issues"].items()
            found.setdefault(product, {}).update({from_seconds(int(t)): d for t, d in issues})
    return found


def due_issues(context: Context, setup: ForecastSetup, name: str) -> list[datetime]:
    """Return the issue times of a product that this run should add, oldest first."""
    settings, zone, now = context.plant.forecast, context.plant.timezone, setup.now
    product, issued = settings.products[name], issued_digests(context).get(name, {})
    periods = []
    if past := [time for time in issued if time <= now]:
        periods.append((max(*past, now - timedelta(days=settings.catch_up_days)), now))
    if settings.start:
        periods.append((day_start(max(settings.start, setup.history_from), zone), now))
    if context.backfill:
        first, last = context.backfill
        end = day_end(min(last, local_day(now, zone)), zone) - timedelta(seconds=1)
        periods.append((day_start(max(first, setup.history_from), zone), min(end, now)))
    wanted = {time for period in periods for time in issue_times(product, zone, *period)}
    return sorted((wanted | {latest_issue(product, zone, now)}) - issued.keys())
