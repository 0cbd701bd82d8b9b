"""Event logs: each entry's category, its end, and the intervals that it covers.

Events are kept by local month. A month takes over those that outlasted the month before, so a new
day reads no history, however long ago an event began. Times are microseconds since 1970.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.quality.states.flags import has_label
from windledger.quality.status import all_clear, denies, wildcard
from windledger.schemas.config.events import CATEGORIES, EventsSource
from windledger.schemas.fleet import Turbine, row_ratings
from windledger.schemas.tables.base import Kind
from windledger.stats import run_bounds
from windledger.timegrid import INTERVAL, INTERVAL_US, MICROSECOND, to_microseconds

EFFECTS = {
    "stopped": ("stopped", "fault", "maintenance", "grid"),
    "environment": ("environment",),
    "curtailed": ("curtailed",),
    "icing": ("icing",),
}
"""What an event can mean for a record, and the categories that mean it. Others mean nothing."""

_LOSSES = {category for categories in EFFECTS.values() for category in categories}
_OPEN = np.iinfo(np.int64).max  # the end of an event that nothing has ended yet
_NUMBER = r"-?\d+(?:\.\d+)?"


class EventCategories:
    """One log's rules, from the config, for giving its rows a category.

    Codes decide before messages and messages before labels. Within each, an exact entry decides
    before a pattern, and otherwise the first in the config. Neither a pattern nor the default
    gives a loss to a text that denies it, such as "Ice detection OK".
    """

    def __init__(self, source: EventsSource) -> None:
        self._default = source.default_category
        rules = source.categories.items()
        self._rules = [
            [(_matcher(entry), entry, name) for entry, name in sorted(entries, key=_is_pattern)]
            for entries in (
                [(entry, name) for name, rule in rules for entry in getattr(rule, field)]
                for field in ("codes", "messages", "labels")
            )
        ]

    def of(self, code: str, message: str | None, label: str | None, limited: bool = False) -> str:
        """Return the category of a row. `limited` tells whether it orders a power limit."""
        denied = False
        for text, rules in zip((code, message, label), self._rules, strict=True):
            for matches, entry, category in rules if text else ():
                if matches(_plain(text or "")):
                    if category not in _LOSSES or not denies(text or "", entry):
                        return category
                    denied = True
        if label and _plain(label) in CATEGORIES:
            return _plain(label)
        if self._default in _LOSSES and not limited and (denied or all_clear(message or code)):
            return "info"
        return self._default or ("curtailed" if limited else "info")


def month_events(
    carried: pa.Table,
    new: pa.Table,
    logs: Mapping[str, EventsSource],
    turbines: Mapping[str, Turbine],
    timezone: str,
    month_end: datetime,
) -> pa.Table:
    """Return a month's rows of `event_months`, but for `month_start`, with categories and ends.

    `carried` are such rows that outlasted the month before, and `new` the log rows that start in
    this one.
    """
    new = new.filter(pc.is_in(new["turbine_id"], value_set=pa.array([*turbines, ""])))
    codes, ids = label_codes(new["turbine_id"])
    rated_kw = row_ratings(turbines, codes, ids, epoch_microseconds(new["ts"]), timezone)
    owner = new["turbine_id"].cast(pa.string())
    columns = {name: new[name] for name in ("log", "code", "label", "message", "limit_kw")} | {
        "turbine_id": pc.if_else(pc.equal(owner, ""), None, owner).dictionary_encode(),
        "category": _categories(new, logs, rated_kw).dictionary_encode(),
        "started_at": new["ts"],
        "ended_at": new["end_ts"],
    }
    carried = carried.select(list(columns))
    events = pa.concat_tables([carried, pa.table(columns, schema=carried.schema)])
    sequence = np.append(np.zeros(len(carried), int), new["sequence"].fill_null(0).to_numpy())
    ends = _ends(events, sequence, logs, to_microseconds(month_end))
    events = events.append_column("runs_on", pa.array(ends > to_microseconds(month_end)))
    ended_at = pa.array(ends, Kind.TIME.arrow, mask=ends == _OPEN)
    return events.drop_columns("ended_at").append_column("ended_at", ended_at)


def _categories(
    events: pa.Table, logs: Mapping[str, EventsSource], rated_kw: FloatArray
) -> pa.Array:
    """Look each distinct kind of row up once. A limit at rated power lifts a curtailment."""
    limit = events["limit_kw"].to_numpy()
    lifted = limit >= rated_kw * (1 - 1e-9)
    limited = ~np.isnan(limit) & ~lifted
    names = ("log", "code", "message", "label")
    keys = [*(_codes(events[name]) for name in names), limited + 2 * lifted]
    order, kind = np.lexsort(keys), np.empty(len(events), int)
    first, sizes = run_bounds(*(key[order] for key in keys))
    kind[order], samples = np.repeat(np.arange(len(first)), sizes), order[first]
    rules = {name: EventCategories(log) for name, log in logs.items()}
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
    turbine, code = _codes(events["turbine_id"]), _codes(events["code"])
    start = epoch_microseconds(events["started_at"])
    ends = epoch_microseconds(events["ended_at"].cast(pa.int64()).fill_null(_OPEN))
    ignored = has_label(events["category"], "ignored")
    ends = np.where(ignored & (ends == _OPEN), start, ends)
    for name, log in logs.items():
        own = np.flatnonzero(pc.equal(events["log"].cast(pa.string()), name).to_numpy() & ~ignored)
        keys = [turbine] if log.starts_only else [turbine, code]
        own = own[np.lexsort([key[own] for key in (sequence, start, *keys)])]
        first, sizes = run_bounds(*(key[own] for key in keys))
        implied = np.roll(start[own], -1)
        implied[first + sizes - 1] = _OPEN
        if log.longest_days:
            latest = start[own] + timedelta(days=log.longest_days) // MICROSECOND
            implied = np.where(latest <= month_end, np.minimum(implied, latest), implied)
        ends[own] = np.where(ends[own] == _OPEN, implied, ends[own])
    return ends


def clip_events(events: pa.Table, start: datetime, end: datetime) -> pa.Table:
    """Return events with their times `from` and `to` cut to a period. Open ones last to its end."""
    first, last = to_microseconds(start), to_microseconds(end)
    ended = epoch_microseconds(events["ended_at"].cast(pa.int64()).fill_null(last))
    started = epoch_microseconds(events["started_at"])
    times = {"from": np.maximum(started, first), "to": np.minimum(ended, last)}
    return pa.table({name: events[name] for name in ("turbine_id", "category")} | times)


def event_cover(
    events: pa.Table, turbine_ids: Sequence[str], start: datetime, end: datetime
) -> dict[str, FloatArray]:
    """Return the share of each (turbine, slot) under clipped events, for the `EFFECTS` found."""
    names = pa.array(list(turbine_ids), pa.string())
    row = pc.index_in(events["turbine_id"], value_set=names).fill_null(-1).to_numpy().astype(int)
    plant_wide = events["turbine_id"].is_null().to_numpy()
    first, last = (events[name].to_numpy() - to_microseconds(start) for name in ("from", "to"))
    shape = len(names), (end - start) // INTERVAL
    cover = {}
    for effect, categories in EFFECTS.items():
        chosen = has_label(events["category"], *categories)
        own, common = np.flatnonzero(chosen & (row >= 0)), np.flatnonzero(chosen & plant_wide)
        if len(own) or len(common):
            taken = np.concatenate([own, np.repeat(common, len(names))])
            rows = np.concatenate([row[own], np.tile(np.arange(len(names)), len(common))])
            cover[effect] = covered_share(rows, first[taken], last[taken], shape, INTERVAL_US)
    return cover


def covered_share(
    row: IntArray, start: IntArray, end: IntArray, shape: tuple[int, int], slot_length: int
) -> FloatArray:
    """Return the share of each (row, slot) that at least one event covers.

    Times count from the start of the first slot, in the unit of `slot_length`.
    """
    rows, slots = shape
    length = slots * slot_length
    # With the rows laid end to end, one pass merges the overlaps of them all.
    start, end = (np.clip(times, 0, length) + row * length for times in (start, end))
    order = np.argsort(start)
    start, end = start[order], end[order]
    start = np.maximum(start, np.concatenate([[0], np.maximum.accumulate(end)[:-1]]))
    start, end = start[end > start], end[end > start]

    size = rows * slots + 1
    (first, lead), (last, tail) = np.divmod(start, slot_length), np.divmod(end, slot_length)
    whole = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size))
    parts = np.bincount(last, tail, size) - np.bincount(first, lead, size)
    share: FloatArray = (whole * slot_length + parts) / slot_length
    return share[:-1].reshape(shape)


def _codes(labels: pa.ChunkedArray) -> IntArray:
    return np.asarray(labels.combine_chunks().indices.fill_null(-1))


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _is_pattern(rule: tuple[str, str]) -> bool:
    return "*" in rule[0] or ".." in rule[0]


def _matcher(entry: str) -> Callable[[str], object]:
    """Numbers compare as numbers, since a spreadsheet turns 062 into 62 and Parquet into 62.0."""
    if match := re.fullmatch(rf"(-?\d+)(?:\s*\.\.\s*({_NUMBER}))?", entry):
        low, high = float(match[1]), float(match[2] or match[1])
        return lambda text: re.fullmatch(_NUMBER, text) and low <= float(text) <= high
    return wildcard(_plain(entry))
