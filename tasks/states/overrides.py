"""The step that reads the plant's overrides file into the lake, and how other steps get them.

A step that honours overrides lists `OVERRIDES` in its `reads`. It calls `overrides_within` for its
period, and puts the result in its fingerprint, so that an edit rebuilds only the periods that it
touches, and a new reason or author none. In `scada_10min`, the flag `override` marks the records
whose state a person set, and `excluded` those that nothing may learn from.
"""

from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from windledger.errors import UnreadableFile, UsageError
from windledger.quality.states.overrides import Override
from windledger.schemas.fleet import ids_by_name
from windledger.schemas.tables.overrides import EFFECT_OF_CATEGORY, OVERRIDES
from windledger.tasks.context import Context
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import INTERVAL, from_seconds, to_microseconds
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint
from windledger.warehouse.lake.store import PlantLake

if TYPE_CHECKING:
    from windledger.readers.overrides import OverrideRow


def overrides_within(context: Context, start: datetime, end: datetime) -> dict[str, list[Override]]:
    """Return each turbine's overrides from `start` up to `end`, in order and cut to that period.

    They are also cut to the time from the turbine's first record to the plant's latest, and never
    overlap. A turbine without any is left out. Reasons and authors are in the table `OVERRIDES`.
    """
    lake = context.lake
    if not (metadata := lake.metadata(OVERRIDES)) or not metadata.rows:
        return {}
    spans, found = context.scada_spans(), dict[str, list[Override]]()
    latest = max((last + INTERVAL for _, last in spans.values()), default=start)
    after = to_microseconds(min(end, latest))
    firsts = {name: to_microseconds(max(start, first)) for name, (first, _) in spans.items()}
    for name, whole in _stored(lake.root, lake.plant_id, metadata.digest):
        since, until = max(whole.start, firsts.get(name, after)), min(whole.end, after)
        if since < until:
            found.setdefault(name, []).append(whole._replace(start=since, end=until))
    return found


@lru_cache(maxsize=4)
def _stored(root: Path, plant_id: str, _digest: str) -> list[tuple[str, Override]]:
    """Read the table once for each content, since a plan asks about every month."""
    found = []
    for row in PlantLake(root, plant_id).read(OVERRIDES).to_pylist():
        start, end = to_microseconds(row["started_at"]), to_microseconds(row["ended_at"])
        found.append((row["turbine_id"], Override(start, end, row["effect"], row["category"])))
    return found


def read_overrides_file(context: Context) -> list["OverrideRow"]:
    """Return the rows of the file that the config names. Any fault raises `UsageError`."""
    if not (name := context.plant.overrides):
        return []
    from windledger.readers.overrides import read_override_table

    path, ids = context.project.resolve(name), ids_by_name(context.turbines)
    try:
        return read_override_table(path, ids, context.plant.timezone)
    except OSError as error:
        raise UsageError(f"overrides: cannot read {name}: {error.strerror}.") from error
    except UnreadableFile as error:
        faults = str(error).replace("\n", "\n  ")
        raise UsageError(f"overrides: {name}, {faults}") from error


def _plan(context: Context) -> list[Job]:
    settings = None
    if name := context.plant.overrides:
        try:
            content = digest_of(context.project.resolve(name).read_bytes().hex())
        except OSError:
            return [Job(name)]
        settings = content, ids_by_name(context.turbines), context.plant.timezone
    wanted = fingerprint(settings)
    return [] if context.lake.is_fresh(OVERRIDES, wanted) else [Job(name or "none", wanted)]


def _build(context: Context, job: Job) -> Outcome | None:
    """Store the file's rows. A faulty file fails every run, and leaves its last rows in force."""
    try:
        rows = read_overrides_file(context)
    except UsageError as error:
        if not (kept := context.lake.metadata(OVERRIDES)):
            raise  # which holds a first account back, as it would lack the corrections
        left = "The overrides as last read stay in force" if kept.rows else "None is in force yet"
        return Outcome(problems=(f"{error} {left}.",))
    table = pa.Table.from_pylist(list(map(_as_stored, rows)), OVERRIDES.schema)
    context.lake.write(OVERRIDES, table, job.fingerprint)
    return None


def _as_stored(row: "OverrideRow") -> dict[str, Any]:
    return row._asdict() | {
        "turbine_id": row.turbine,
        "started_at": from_seconds(row.start),
        "ended_at": from_seconds(row.end),
        "effect": EFFECT_OF_CATEGORY[row.category],
    }


STEP = Step("read-overrides", _plan, _build, writes=(OVERRIDES,))
