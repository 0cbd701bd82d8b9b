"""The met step's work on event logs: each local month's events, categorized and ended.

A month takes over the events that outlasted the month before. So a new day reads no history,
however long ago an event began.
"""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import IntArray
from windledger.quality.events import OPEN, Categories, next_start
from windledger.schemas.config.events import EventsSource
from windledger.schemas.tables.measurements import EVENTS
from windledger.schemas.tables.met import EVENT_MONTHS
from windledger.tasks.context import Context
from windledger.timegrid import (
    MICROSECOND,
    add_months,
    first_day,
    local_day,
    months_between,
    to_microseconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.rows import last_of_group, sort_keys, stable_order


def event_months(context: Context) -> dict[str, str]:
    """Return the fingerprint of each month from the first event to the last event or record."""
    if not (logs := _logs(context)) or not (span := context.measurements.span(EVENTS)):
        return {}
    zone = context.plant.timezone
    first, last = (local_day(instant, zone) for instant in span)
    rules = [log.meaning() for log in logs.values()]
    chain, months = fingerprint(list(logs), rules, _ratings(context), zone), {}
    for month in months_between(first, max([last, *(context.days() or ())])):
        held = context.measurements.digest(EVENTS, *context.month_bounds(month))
        months[month] = chain = fingerprint(chain, held)
    return months


def build_event_months(context: Context) -> None:
    """Write the stale months, oldest first."""
    for index, (month, stamp) in enumerate(event_months(context).items()):
        if not context.lake.is_fresh(EVENT_MONTHS, stamp, month):
            before = context.lake.read(EVENT_MONTHS, [add_months(month, -1)] if index else [])
            events = _month(context, month, before.filter(before["runs_on"]))
            context.lake.write(EVENT_MONTHS, events, stamp, month)


def _month(context: Context, month: str, carried: pa.Table) -> pa.Table:
    start, end = context.month_bounds(month)
    new = context.measurements.read(EVENTS, start, end)
    known = pa.array(["", *context.turbines], pa.string())
    new = new.filter(pc.is_in(new["turbine_id"], value_set=known))
    owner = new["turbine_id"].cast(pa.string())
    columns = {name: new[name] for name in ("log", "code", "label", "message", "limit_kw")} | {
        "turbine_id": pc.if_else(pc.equal(owner, ""), None, owner),
        "started_at": new["ts"],
        "ended_at": new["end_ts"],
        "category": _categories(context, new),
    }
    events = pa.concat_tables([carried, conform(EVENT_MONTHS, columns)])
    sequence = np.append(np.zeros(len(carried)), new["sequence"].fill_null(0).to_numpy())
    ends = _ends(events, sequence.astype(int), _logs(context), to_microseconds(end))
    columns = dict(zip(events.column_names, events.columns, strict=True)) | {
        "ended_at": pa.array(ends, pa.timestamp("us", "UTC"), mask=ends == OPEN),
        "month_start": pa.repeat(first_day(month), len(ends)),
        "runs_on": pa.array(ends > to_microseconds(end)),
    }
    order = stable_order(sort_keys(events, ("turbine_id", "started_at", "log", "code")))
    return pa.table(columns).take(order)


def _categories(context: Context, events: pa.Table) -> pa.Array:
    """Look each distinct kind of row up once."""
    if not len(events):
        return pa.array([], pa.string())
    ratings = _ratings(context)
    owners = events["turbine_id"].combine_chunks()
    rated = np.array([ratings.get(name, np.nan) for name in owners.dictionary.to_pylist()])
    limit = events["limit_kw"].to_numpy()
    lifted = limit >= rated[owners.indices.to_numpy()] * (1 - 1e-9)
    limited = ~np.isnan(limit) & ~lifted
    names = ("log", "code", "message", "label")
    keys = [*sort_keys(events, names), limited + 2 * lifted]
    order = stable_order(keys)
    is_last = last_of_group([key[order] for key in keys])
    samples, kind = order[is_last], np.empty(len(order), int)
    kind[order] = np.cumsum(is_last) - is_last
    rules = {name: Categories(log) for name, log in _logs(context).items()}
    found = []
    for at, row in zip(samples, events.select(names).take(samples).to_pylist(), strict=True):
        rule = rules.get(row.pop("log"))
        category = rule.of(**row, limited=limited[at]) if rule else "info"
        found.append("info" if category == "curtailed" and lifted[at] else category)
    return pa.array(found, pa.string()).take(kind)


def _ends(
    events: pa.Table, sequence: IntArray, logs: Mapping[str, EventsSource], month_end: int
) -> IntArray:
    """End an open event at the turbine's next event, or in a log with ends, at its code's next."""
    turbine, code, start = sort_keys(events, ("turbine_id", "code", "started_at"))
    ends: IntArray = events["ended_at"].cast(pa.int64()).fill_null(OPEN).to_numpy().copy()
    ignored = pc.equal(events["category"].cast(pa.string()), "ignored").to_numpy()
    ends[ignored & (ends == OPEN)] = start[ignored & (ends == OPEN)]
    for name, log in logs.items():
        own = np.flatnonzero(pc.equal(events["log"].cast(pa.string()), name).to_numpy() & ~ignored)
        stream = [turbine[own]] if log.starts_only else [turbine[own], code[own]]
        implied = next_start(stream, start[own], sequence[own])
        if log.longest_days:
            latest = start[own] + timedelta(days=log.longest_days) // MICROSECOND
            implied = np.where(latest <= month_end, np.minimum(implied, latest), implied)
        ends[own] = np.where(ends[own] == OPEN, implied, ends[own])
    return ends


def _logs(context: Context) -> dict[str, EventsSource]:
    return {source.name: source for source in context.plant.sources if source.kind == "events"}


def _ratings(context: Context) -> dict[str, float]:
    """Return each turbine's rating, and under empty text the plant's."""
    ratings = {name: turbine.spec.rated_power_kw for name, turbine in context.turbines.items()}
    return ratings | {"": sum(ratings.values())}
