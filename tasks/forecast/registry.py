"""The record of trainings, and which model serves an issue time. It reads stamps only."""

from dataclasses import dataclass
from datetime import datetime

from windledger.forecast.operation.schedule import training_time
from windledger.forecast.storage import FORMAT_VERSION
from windledger.schemas.tables.forecast import TRAINED_MODELS
from windledger.tasks.context import Context
from windledger.tasks.forecast.setup import Setup
from windledger.timegrid import from_seconds
from windledger.warehouse.lake.fingerprints import digest_of


@dataclass(frozen=True)
class Trained:
    """One training, as its partition's stamp describes it."""

    model_id: str
    month: str | None
    inputs: str
    serves_from: datetime
    number: int
    status: str
    reason: str
    trained_until: datetime
    history_days: float


class Registry:
    """A product's trainings under the present settings. Changed settings start afresh."""

    def __init__(self, context: Context, setup: Setup, name: str) -> None:
        self._context, self._setup = context, setup
        settings, lake = context.plant.forecast, context.lake
        self.signature = digest_of(
            FORMAT_VERSION,
            settings.model_dump(include={"model", "options", "target", "training_days"}),
            settings.products[name].model_dump(exclude={"enabled"}),
            [(feed.name, feed.delay, feed.is_reanalysis) for feed in setup.feeds],
        )[:8]
        found = []
        for month, part in lake.partitions(TRAINED_MODELS):
            stamp = part.startswith(f"{name}-") and lake.metadata(TRAINED_MODELS, month, part)
            if stamp and stamp.notes["signature"] == self.signature:
                notes = stamp.notes
                found.append(
                    Trained(
                        model_id=part,
                        month=month,
                        inputs=stamp.fingerprint,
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

    def last_at(self, time: datetime | None) -> Trained | None:
        """Return the last training made for exactly this time."""
        return next((t for t in reversed(self._trainings) if t.serves_from == time), None)

    def in_service(self, time: datetime) -> Trained | None:
        """Return the model promoted last, of those that saw nothing after this time."""
        promoted = (each for each in reversed(self._trainings) if each.status == "promoted")
        return next((each for each in promoted if each.serves_from <= time), None)

    def serving(self, issued_at: datetime) -> Trained | None:
        """Return the model for an issue, once the training due before it has been tried."""
        return self.in_service(issued_at) if self.last_at(self.training_for(issued_at)) else None
