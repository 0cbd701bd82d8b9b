"""Event logs: each entry's category, its end, and the intervals that it covers.

Events are kept by local month. A month takes over those that outlasted the month before, so a new
day reads no history, however long ago an event began. Times are microseconds since 1970.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.columns import epoch_microseconds, label_codes
from windledger.quality.states.flags import has_label
from windledger.quality.status import all_clear, denies, status_meaning, wildcard
from windledger.schemas.config.availability import iec_category_named
from windledger.schemas.config.events import CATEGORIES, CodeEntry, EventMatch, EventsSource
from windledger.schemas.config.monitoring import StatusMeanings
from windledger.schemas.fleet import Turbine, row_ratings
from windledger.schemas.tables.base import Kind
from windledger.schemas.tables.met import EVENT_MONTHS
from windledger.stats import run_bounds
from windledger.timegrid import INTERVAL, INTERVAL_US, MICROSECOND, to_microseconds

EFFECTS = {
    "stopped": ("stopped", "fault", "maintenance", "grid"),
    "environment": ("environment",),
    "curtailed": ("curtailed",),
    "icing": ("icing",),
}
"""What an event can mean for a record, and the categories that mean it. Others mean nothing."""

CATEGORY_OF_IEC = {
    **dict.fromkeys(("technical_standby", "requested_shutdown"), "stopped"),
    **dict.fromkeys(("calm", "out_of_environmental_specification"), "environment"),
    "out_of_electrical_specification": "grid",
    **dict.fromkeys(("scheduled_maintenance", "planned_corrective_action"), "maintenance"),
    "forced_outage": "fault",
    **dict.fromkeys(("suspended", "force_majeure"), "stopped"),
}
"""The categories of IEC 61400-26-1 in which a turbine stands still, each with its events' one."""

_STOPPING = (*EFFECTS["stopped"], "environment")
_LOSSES = {category for categories in EFFECTS.values() for category in categories}
_OPEN = np.iinfo(np.int64).max  # the end of an event that nothing has ended yet
_REASONS = {
    "maintenance": r"((scheduled|planned|preventive|annual) )?(maintenance|service)$|wartung$"
    r"|(manuten[cç][aã]o|mantenimiento)( (preventiv|programad)[ao])?$",
    "grid": r"(grid|mains) (loss|failure|outage)\b|netzausfall\b",
}
_LINK = r"[ck]omm?uni[ck]|\b(comms?|link|data|scada|network|ethernet|remote|offline)\b|connection"
_NUMBER = r"-?\d+(?:\.\d+)?"


class EventMeaning(NamedTuple):
    """What a kind of row means. The fields are columns of `event_months`."""

    category: str
    stops: bool | None
    message: str | None
    iec_category: str | None
    component: str | None


class _Rules:
    """Entries of the config for codes, messages and labels, each with the name that it gives."""

    def __init__(self, rules: Mapping[Any, EventMatch]) -> None:
        self._rules = [
            [(_matcher(entry), entry, name) for entry, name in sorted(entries, key=_is_pattern)]
            for entries in (
                [(entry, name) for name, rule in rules.items() for entry in getattr(rule, field)]
                for field in ("codes", "messages", "labels")
            )
        ]

    def matches(self, *texts: str | None) -> Iterator[tuple[str, str, str]]:
        """Yield the name, text and entry of each rule that fits a code, message and label."""
        for text, rules in zip(texts, self._rules, strict=True):
            plain = _plain(text or "")
            yield from ((name, text, entry) for fits, entry, name in rules if text and fits(plain))

    def first(self, *texts: str | None) -> str | None:
        return next((name for name, _, _ in self.matches(*texts)), None)


class EventCategories:
    """One log's rules, from the config and its table of codes, for giving its rows a meaning.

    Codes decide before messages, then the table, then labels. Within each, an exact entry decides
    before a pattern, and otherwise the first in the config. Neither a pattern nor the default
    gives a loss to a text that denies it, such as "Ice detection OK". Where a label or the default
    says no more than `stopped`, the row's IEC category or a plain message says why.
    """

    def __init__(self, source: EventsSource, codes: Sequence[CodeEntry] = ()) -> None:
        self._default = source.default_category
        self._categories = _Rules(source.categories)
        self._iec, self._components = _Rules(source.iec_categories), _Rules(source.components)
        self._exact = {_code_key(row.code): row for row in codes if not _is_pattern(row)}
        self._patterns = [(_matcher(row.code), row) for row in codes if _is_pattern(row)]

    def of(self, code: str, message: str | None, label: str | None, limited: bool = False) -> str:
        """Return the category of a row. `limited` tells whether it orders a power limit."""
        return self.meaning(code, message, label, limited=limited).category

    def of_label(self, label: str) -> str | None:
        """Return the category that the config gives a label, or that the label is."""
        return self._first(None, None, label)[0] or (
            _plain(label) if _plain(label) in CATEGORIES else None
        )

    def meaning(
        self,
        code: str,
        message: str | None,
        label: str | None,
        iec_category: str | None = None,
        component: str | None = None,
        limited: bool = False,
    ) -> EventMeaning:
        """Return the meaning of a row, given its cells."""
        fitting = (row for fits, row in self._patterns if fits(_plain(code)))
        listed = self._exact.get(_code_key(code)) or next(fitting, CodeEntry(code))
        texts = code, (message := message or listed.message), label or listed.category
        iec = iec_category_named(iec_category) or self._iec.first(*texts) or listed.iec_category
        component = self._components.first(*texts) or listed.component or component
        category, denied = self._first(code, message, None)
        if category is None:
            category, denied = self._general(message or code, listed.category, label, iec, denied)
            if category is None and self._default in _LOSSES and not limited and denied:
                category = "info"
            category = category or self._default or ("curtailed" if limited else None)
            if category == "stopped":
                return EventMeaning(reason_for_stop(message, iec), True, message, iec, component)
        stops = None if category is None and not denied else category in _STOPPING
        return EventMeaning(category or "info", stops, message, iec, component)

    def _first(self, *texts: str | None) -> tuple[str | None, bool]:
        """Return the first category that fits, and whether a text denied one before it."""
        denied = False
        for category, text, entry in self._categories.matches(*texts):
            if category not in _LOSSES or not denies(text, entry):
                return category, denied
            denied = True
        return None, denied

    def _general(
        self, text: str, listed: str | None, label: str | None, iec: str | None, denied: bool
    ) -> tuple[str | None, bool]:
        """Return the category by the table, the label, or else the IEC category."""
        for word in filter(None, (listed, label)):
            if category := self.of_label(word):
                return category, denied
            denied |= self._first(None, None, word)[1]
        if iec and not label and not self._default:
            return ("stopped" if iec in CATEGORY_OF_IEC else "info"), denied
        return None, denied or all_clear(text)


def reason_for_stop(message: str | None, iec: str | None) -> str:
    """Return a stop's category by its IEC category, or else by a message that leaves no doubt."""
    category, text = CATEGORY_OF_IEC.get(iec or "", "stopped"), _plain(message or "")
    if (category == "environment" or not iec) and _meaning(text) == "icing":
        return "icing"
    named = (name for name, words in _REASONS.items() if not iec and re.match(words, text))
    return next(named, category)


def names_stop(message: str) -> bool:
    """Tell whether a text speaks of a stop, and not of a link whose failure silences a turbine."""
    return _meaning(message) in ("stopped", "icing") and not names_link(message)


def names_link(text: str) -> bool:
    """Tell whether a text speaks of the link over which a turbine sends its records."""
    return bool(re.search(_LINK, text, re.I))


@lru_cache(maxsize=4096)
def _meaning(message: str) -> str:
    return status_meaning(message, StatusMeanings())


def month_events(
    carried: pa.Table,
    new: pa.Table,
    logs: Mapping[str, EventsSource],
    rules: Mapping[str, EventCategories],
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
    columns = {name: new[name] for name in ("log", "code", "label", "limit_kw", "sequence")} | {
        "turbine_id": pc.if_else(pc.equal(owner, ""), None, owner).dictionary_encode(),
        **_meanings(new, rules, rated_kw),
        "started_at": new["ts"],
        "ended_at": new["end_ts"],
    }
    carried = carried.select(list(columns))
    events = pa.concat_tables([carried, pa.table(columns, schema=carried.schema)])
    sequence = events["sequence"].fill_null(0).to_numpy()
    ends = _ends(events, sequence, logs, to_microseconds(month_end))
    events = events.append_column("runs_on", pa.array(ends > to_microseconds(month_end)))
    ended_at = pa.array(ends, Kind.TIME.arrow, mask=ends == _OPEN)
    return events.drop_columns("ended_at").append_column("ended_at", ended_at)


def _meanings(
    events: pa.Table, rules: Mapping[str, EventCategories], rated_kw: FloatArray
) -> dict[str, pa.Array]:
    """Look each distinct kind of row up once. A limit at rated power lifts a curtailment."""
    limit = events["limit_kw"].to_numpy()
    lifted = limit >= rated_kw * (1 - 1e-9)
    limited = ~np.isnan(limit) & ~lifted
    names = ("log", "code", "message", "label", "iec_category", "component")
    keys = [*(_codes(events[name]) for name in names), limited + 2 * lifted]
    order, kind = np.lexsort(keys), np.empty(len(events), int)
    first, sizes = run_bounds(*(key[order] for key in keys))
    kind[order], samples = np.repeat(np.arange(len(first)), sizes), order[first]
    found = []
    for at, row in zip(samples, events.select(names).take(samples).to_pylist(), strict=True):
        meaning = EventMeaning("info", False, row["message"], None, None)
        if rule := rules.get(row.pop("log")):
            meaning = rule.meaning(**row, limited=limited[at])
        if lifted[at] and (meaning.category == "curtailed" or meaning.stops is None):
            meaning = meaning._replace(category="info", stops=False)
        found.append(meaning._asdict())
    schema = pa.schema([EVENT_MONTHS.schema.field(name) for name in EventMeaning._fields])
    table = pa.Table.from_pylist(found, schema).take(kind)
    return {name: table[name] for name in schema.names}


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


def _code_key(code: str) -> str | float:
    return float(code) if re.fullmatch(r"-?\d+(\.0+)?", code) else _plain(code)


def _is_pattern(rule: tuple[str, str] | CodeEntry) -> bool:
    return "*" in rule[0] or ".." in rule[0]


def _matcher(entry: str) -> Callable[[str], object]:
    """Numbers compare as numbers, since a spreadsheet turns 062 into 62 and Parquet into 62.0."""
    if match := re.fullmatch(rf"(-?\d+)(?:\s*\.\.\s*({_NUMBER}))?", entry):
        low, high = float(match[1]), float(match[2] or match[1])
        return lambda text: re.fullmatch(_NUMBER, text) and low <= float(text) <= high
    return wildcard(_plain(entry))
