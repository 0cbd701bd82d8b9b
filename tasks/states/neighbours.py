"""Read what the step `relate-turbines` found: each turbine's neighbours and wind transfers."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Any

from windledger.quality.agreement import WindTransfer, transfers_from_json
from windledger.quality.substitutes import Successor, nearest, successors
from windledger.schemas.tables.losses import WIND_TRANSFERS
from windledger.tasks.context import Context
from windledger.warehouse.lake.fingerprints import digest_of


def neighbours(
    context: Context, names: Collection[str], day: date = date.min
) -> dict[str, list[str]]:
    """Return some turbines' neighbours on a day, from the config and partition metadata alone."""
    return nearest(list(context.turbines.values()), names, _agreeing(context), day)


def later_neighbours(context: Context) -> dict[str, list[Successor]]:
    """Return the turbines that take the places of retired neighbours."""
    return successors(list(context.turbines.values()), _agreeing(context))


def _agreeing(context: Context) -> dict[str, list[str]]:
    return {k: v for notes in _notes(context) for k, v in notes["neighbours"].items()}


def transfers_digest(context: Context, last_day: date) -> str:
    """Return a digest of the transfers that have come into service by a day."""
    listed = [entry for notes in _notes(context) for entry in notes["serving"]]
    return digest_of([digest for first, digest in listed if first <= last_day.isoformat()])


def read_transfers(context: Context) -> Callable[[str], dict[date, list[WindTransfer]]]:
    """Return a function that parses one turbine's transfers, as most months need only a few."""
    texts: dict[str, dict[date, str]] = defaultdict(dict)
    for row in context.lake.read(WIND_TRANSFERS).to_pylist():
        texts[row["turbine_id"]][row["serves_from"]] = row["transfers"]
    return lambda name: {day: transfers_from_json(texts[name][day]) for day in sorted(texts[name])}


def _notes(context: Context) -> list[Mapping[str, Any]]:
    lake = context.lake
    parts = [lake.metadata(WIND_TRANSFERS, None, part) for part in lake.parts(WIND_TRANSFERS)]
    return [metadata.notes for metadata in parts if metadata]
