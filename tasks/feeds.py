"""How far each source and each turbine has reported."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.columns import epoch_seconds, label_codes
from windledger.report.notices import Feed
from windledger.schemas.config.operations import SilentAfter
from windledger.schemas.tables.measurements import EVENTS, MET, METER, SCADA, WEATHER
from windledger.schemas.tables.operations import FEEDS
from windledger.stats import run_bounds
from windledger.tasks.context import Context
from windledger.timegrid import (
    HOUR_S,
    INTERVAL,
    local_day,
    month_bounds,
    months_between,
    to_seconds,
)
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.measurements import Measurements
from windledger.warehouse.lake.rows import last_of_group, sort_keys

_VITAL = ("power_kw", "wind_speed_ms")  # a record with neither says nothing about its turbine
_LOOK_BACK = timedelta(days=30)  # a judgement, which bounds the months that a forecast reads


def watched_feeds(measurements: Measurements) -> list[Feed]:
    """Return the sources that can go silent, each with its newest timestamp."""
    feeds = [("scada", "", span[1])] if (span := measurements.span(SCADA)) else []
    for kind, table in (("met", MET), ("meter", METER), ("weather", WEATHER)):
        feeds += [(kind, name, end) for name, (_, end) in measurements.spans(table).items()]
    return feeds


def update_feeds(context: Context) -> None:
    """Write `feeds`, if the measurements or the limits have changed."""
    measurements, limits = context.measurements, context.project.config.notifications
    zone, span, events = context.plant.timezone, measurements.span(SCADA), measurements.span(EVENTS)
    feeds: list[tuple[str, str, datetime | None, bool]]
    feeds = [(*feed, True) for feed in watched_feeds(measurements)]
    feeds += [] if span else [("scada", "", None, True)]
    feeds += [("events", "", events[1], True)] if events else []
    serves = {
        name: not span or turbine.serves_on(local_day(span[1], zone))
        for name, turbine in context.turbines.items()
    }
    hours = limits.silent_after_hours.model_dump() | {"turbine": limits.silent_after_hours.scada}
    wanted = fingerprint(feeds, serves, hours, measurements.digest(SCADA))
    if context.lake.is_fresh(FEEDS, wanted):
        return
    lasts = _last_values(context)
    feeds += [("turbine", name, lasts.get(name), serving) for name, serving in serves.items()]
    rows = []
    for kind, name, last, serving in sorted(feeds, key=lambda feed: feed[:2]):
        limit = hours.get(kind) if serving else None
        row: dict[str, object] = {"kind": kind, "name": name, "last_ts": last}
        row |= {"in_service": serving, "silent_after_hours": limit}
        if kind == "turbine" and span and last:
            row["behind_hours"] = (span[1] - last) / timedelta(hours=1)
        if limit and last and kind != "weather":
            row["silent_from"] = last + timedelta(hours=limit)
        rows.append(row)
    context.lake.write(FEEDS, pa.Table.from_pylist(rows, FEEDS.schema), wanted)


def _last_values(context: Context) -> dict[str, datetime]:
    """Return each turbine's last timestamp with a value, reading back no further than needed."""
    spans, found = context.measurements.spans(SCADA), dict[str, datetime]()
    if not spans:
        return found
    first, last = min(a for a, _ in spans.values()), max(b for _, b in spans.values())
    for month in reversed(months_between(first, last)):
        start, end = month_bounds(month, "UTC")
        if sought := [
            n for n, (a, b) in spans.items() if n not in found and a < end and b >= start
        ]:
            rows = _with_values(context, start, min(end, last + INTERVAL), sought)
            ends = rows.filter(last_of_group(sort_keys(rows, ["turbine_id"])))
            found |= {row["turbine_id"]: row["ts"] for row in ends.to_pylist()}
    return found


def silent_turbines(context: Context, times: Sequence[datetime]) -> dict[datetime, list[str]]:
    """Return the turbines in service that were too far behind the others at each time."""
    hours = context.project.config.notifications.silent_after_hours.scada or SilentAfter().scada
    assert hours
    start = min(times) - _LOOK_BACK - timedelta(hours=hours)
    rows, spans = _with_values(context, start, max(times), None), context.scada_spans()
    (owner, names), stamps = label_codes(rows["turbine_id"]), epoch_seconds(rows["ts"])
    complete = np.array([to_seconds(time - INTERVAL) for time in times])
    lasts = {name: np.zeros(len(times), np.int64) for name in spans}
    for first, length in zip(*run_bounds(owner), strict=True):
        own = np.append(0, stamps[first : first + length])
        lasts[names[owner[first]]] = own[np.searchsorted(own, complete, side="right") - 1]
    newest = np.max([np.zeros_like(complete), *lasts.values()], axis=0)
    # Each time looks equally far back, so that a backfill says what a live run did.
    newest[newest < complete - _LOOK_BACK.total_seconds()] = 0
    return {
        time: [
            name
            for name, (first, _) in spans.items()
            if first < time
            and newest[at] - lasts[name][at] > hours * HOUR_S
            and context.turbines[name].serves_on(local_day(time, context.plant.timezone))
        ]
        for at, time in enumerate(times)
    }


def _with_values(
    context: Context, start: datetime, end: datetime, turbines: Collection[str] | None
) -> pa.Table:
    rows = context.measurements.read(SCADA, start, end, _VITAL, turbines)
    return rows.filter(pc.or_(*(rows[name].is_valid() for name in _VITAL)))
