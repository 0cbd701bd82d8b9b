"""A plant's month of stops, time by category and availability, from its account and its logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from windledger.analysis.availability import availability
from windledger.analysis.intervals import turbine_intervals
from windledger.analysis.stops import IEC_OF_CATEGORY, WAIT, Event, Span, decide_events, find_stops
from windledger.analysis.timeline import Timeline
from windledger.columns import TurbineRows
from windledger.quality.days import GridPeriod
from windledger.quality.events import CATEGORY_OF_IEC, reason_for_stop
from windledger.quality.states.flags import has_label
from windledger.quality.states.overrides import Override
from windledger.schemas.config.plant import Plant
from windledger.schemas.fleet import Turbine
from windledger.schemas.tables.stops import STOP_MONTHS
from windledger.timegrid import HOUR_US, day_end, day_start, to_microseconds

_CAUSE = [field.name for field in fields(Span)][2:]


@dataclass(frozen=True)
class StopInputs:
    """What is known of a month. The tables hold its rows of the lake's tables."""

    month: GridPeriod
    records: pa.Table
    """`scada_10min`, with at least `intervals.RECORD_COLUMNS`."""
    intervals: pa.Table
    """`account_intervals`."""
    events: pa.Table
    """`event_months`."""
    earlier_stops: pa.Table
    """`stop_months`, of the month before."""
    overrides: Mapping[str, Sequence[Override]]
    first_records: Mapping[str, datetime]
    """The timestamp of each turbine's first record, in any month."""
    end: datetime
    """The end of the plant's latest record."""


def stop_tables(
    inputs: StopInputs, turbines: Mapping[str, Turbine], plant: Plant
) -> tuple[pa.Table, dict[str, Any], dict[str, Any]]:
    """Return the month's rows of `stop_months`, `time_months` and `availability_months`."""
    month, tariff = inputs.month, plant.tariff
    served = {name: _in_service(turbine, inputs) for name, turbine in turbines.items()}
    served = {name: (start, end) for name, (start, end) in served.items() if start < end}
    intervals = turbine_intervals(inputs.records, inputs.intervals, turbines, month)
    opened = {name: _opening(turbines[name], inputs) for name in served}
    events = decide_events(_events(inputs.events, served, opened, plant), intervals)
    under_way = inputs.earlier_stops.filter(inputs.earlier_stops["ongoing"]).to_pylist()
    before = {
        row["turbine_id"]: Span(to_microseconds(row["started_at"]), 0, *map(row.get, _CAUSE))
        for row in under_way
    }
    prices = [tariff.price_on(day) if tariff else np.nan for day in month.dates]
    price_per_mwh = np.repeat(prices, month.days.lengths)
    last = to_microseconds(min(inputs.end, month.bounds[1]))

    rows, times, available = [], TurbineRows(), TurbineRows()
    for name, due in served.items():
        seen = intervals[name]
        overrides = [each for each in inputs.overrides.get(name, ()) if each.effect != "exclude"]
        stops = find_stops(seen, events[name], overrides, due, before.get(name))
        if not turbines[name].commissioned:  # then it is due from the first that is heard of it
            heard = [stop.start for stop in stops[:1]]
            heard.append(to_microseconds(inputs.first_records.get(name, inputs.end)))
            if (due := (max(due[0], min(heard)), due[1]))[0] >= due[1]:
                continue
        timeline = Timeline(seen, stops, overrides, due)
        sums = timeline.stop_columns(price_per_mwh)
        rows += [
            {
                "turbine_id": name,
                "started_at": stop.cause.start,
                "ended_at": stop.end,
                "ongoing": stop.end == last,
                "duration_h": (stop.end - stop.start) / HOUR_US,
                **{key: getattr(stop.cause, key) for key in _CAUSE},
                **{key: values[index] for key, values in sums.items()},
                "currency": tariff and tariff.currency,
                "month_start": month.first,
            }
            for index, stop in enumerate(stops)
        ]
        by_category = timeline.category_columns()
        times.add(name, _dated(by_category, month.first))
        available.add(name, _dated(availability(by_category, plant.availability), month.first))
    return pa.Table.from_pylist(rows, STOP_MONTHS.schema), times.columns(), available.columns()


def _dated(columns: dict[str, Any], month_start: date) -> dict[str, Any]:
    return columns | {
        "month_start": np.full(len(columns["energy_kwh"]), np.datetime64(month_start))
    }


def _opening(turbine: Turbine, inputs: StopInputs) -> int:
    """Return when a turbine's account can begin: with the plant's first record, or its service."""
    start = min(inputs.first_records.values())
    if turbine.commissioned:
        start = max(start, day_start(turbine.commissioned, inputs.month.timezone))
    return to_microseconds(start)


def _in_service(turbine: Turbine, inputs: StopInputs) -> tuple[int, int]:
    """Return the part of the month in which a turbine is accounted for. It may be empty."""
    start, end = inputs.month.bounds
    if turbine.retired:
        end = min(end, day_end(turbine.retired, inputs.month.timezone))
    since = max(to_microseconds(start), _opening(turbine, inputs))
    return since, to_microseconds(min(end, inputs.end))


def _events(
    table: pa.Table, served: Mapping[str, tuple[int, int]], opened: Mapping[str, int], plant: Plant
) -> dict[str, list[Event]]:
    """Return the events that may be stops, cut to each turbine's time in service."""
    telling = table["stops"].fill_null(True).to_numpy()
    telling = telling | has_label(table["category"], "icing", "curtailed")
    waiting = has_label(table["iec_category"], "calm", "out_of_environmental_specification")
    table = table.filter(telling | (waiting & has_label(table["category"], "info")))
    table = table.sort_by([("started_at", "ascending"), ("sequence", "ascending")])
    for name in ("started_at", "ended_at"):
        table = table.set_column(table.column_names.index(name), name, table[name].cast(pa.int64()))
    of_starts = {s.name for s in plant.sources if s.kind == "events" and s.starts_only}
    found: dict[str, list[Event]] = {name: [] for name in served}
    for row in table.to_pylist():
        began, ended, iec = row["started_at"], row["ended_at"], row["iec_category"]
        category = row["category"]
        if row["stops"] is None:
            category = reason_for_stop(row["message"], iec)
        if category == "info":
            category = WAIT
        elif not iec or (not row["stops"] and iec not in CATEGORY_OF_IEC):
            iec = IEC_OF_CATEGORY[category]
        cause = category, iec, "logged", row["code"], row["message"], row["component"]
        kind = (row["log"], row["label"]) if row["label"] else (row["log"], "", row["code"])
        for name in [row["turbine_id"]] if row["turbine_id"] else served:
            first, last = served.get(name, (0, 0))
            start, end = max(began, first), last if ended is None else min(ended, last)
            if start < end or first <= began == ended < last:
                span, superseding = Span(start, end, *cause), row["log"] in of_starts
                earlier = since if (since := max(began, opened[name])) < first else None
                closed = ended is not None and not superseding
                found[name].append(Event(span, row["stops"], kind, superseding, earlier, closed))
    return found
