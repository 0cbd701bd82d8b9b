"""Read status, alarm and curtailment logs. Categories are given later, from the config."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.readers.batch import Batch, Origin
from windledger.readers.table.names import match_id
from windledger.readers.table.numbers import is_missing
from windledger.readers.table.reader import InputTable, open_tables
from windledger.readers.table.rows import Rows, relabel, repeat_label, timestamps
from windledger.readers.table.several import own_turbine, read_tables
from windledger.readers.table.units import to_kilowatts
from windledger.readers.time import zones
from windledger.readers.time.timestamps import NO_TIME
from windledger.schemas.config.events import EventsSource
from windledger.timegrid import DAY_US, SECOND_US

_PLANT = ""
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_CLOCK_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? ?|[ .]))?(\d{1,6}):(\d\d):(\d\d[.,]?\d*)"
)
_LONGEST = 50 * 366 * DAY_US


def read_events(origin: Origin, source: EventsSource) -> Iterator[Batch]:
    """Yield a record for each event, with its start and any end in UTC."""
    given = source.columns.model_dump(exclude_none=True).values()
    expect = [name for names in given for name in ([names] if isinstance(names, str) else names)]
    tables = open_tables(origin.path, source, expect, list(origin.turbines))
    return read_tables(tables, partial(_read_table, origin, source))


def _read_table(origin: Origin, source: EventsSource, table: InputTable) -> Iterator[Batch]:
    columns, ties = source.columns, _Ties()
    words = {"code": columns.code, "message": columns.message, "label": columns.label}
    texts = [*words.values(), columns.turbine, None if source.units.duration else columns.duration]
    numbers = [columns.limit, columns.duration if source.units.duration else None]
    times = [columns.start, *([columns.end] if columns.end else [])]
    table.notes["events last"] = "until the next" if source.starts_only else "as the log says"
    for rows in table.rows([*filter(None, numbers)], [*filter(None, texts)], times):
        owner = _owners(table, rows, origin, source)
        start = rows.time(columns.start, columns.turbine, repeated="first")
        said = {part: rows.text(name) for part, name in words.items() if name}
        # The key needs a code. Where there is none, the words tell events apart.
        spelled = [text.cast(pa.string()) for text in said.values()]
        said["code"] = pc.coalesce(*spelled, pa.repeat("", len(rows))).dictionary_encode()
        record = {"turbine_id": owner, "log": repeat_label(source.name, len(rows)), **said}
        record["ts"] = timestamps(start)
        if not source.starts_only:
            end = _ends(rows, source, start)
            rows.reject((end != NO_TIME) & (end < start), "the event ends before it starts")
            record["end_ts"] = timestamps(end)
        if columns.limit:
            unit = table.unit_of(columns.limit, "power", source.units.limit)
            limit = to_kilowatts(rows.number(columns.limit), unit, _ratings(origin, owner), 1 / 6)
            record["limit_kw"] = limit
        record["sequence"] = ties.order(owner.indices.fill_null(-1).to_numpy(), start)
        yield rows.batch(record)


def _owners(
    table: InputTable, rows: Rows, origin: Origin, source: EventsSource
) -> pa.DictionaryArray:
    if not (name := source.columns.turbine):
        owner = _PLANT if source.whole_plant else own_turbine(table, origin, source)
        return repeat_label(owner, len(rows))
    plant_names = [text for text in source.plant_names if text]
    allow_empty = _PLANT in source.plant_names
    found = rows.turbines(name, [*origin.turbines, *plant_names], allow_empty)
    ids = [_PLANT if match_id(text, plant_names) else text for text in found.dictionary.to_pylist()]
    return relabel(found, ids).cast(pa.string()).fill_null(_PLANT).dictionary_encode()


def _ends(rows: Rows, source: EventsSource, start: IntArray) -> IntArray:
    if source.columns.end:
        end = rows.time(source.columns.end, required=False, repeated="last").copy()
        stamps = rows.stamps[source.columns.end]
        local = (end != NO_TIME) & ~stamps.is_utc
        if source.timezone and local.any():
            # Ends come in no order. In the repeated hour, take the first that follows the start.
            found = zones.readings(stamps.time[local], source.timezone)
            end[local] = np.where(found.early >= start[local], found.early, found.late)
        return end
    assert source.columns.duration
    if unit := source.units.duration:
        length = rows.number(source.columns.duration) * _SECONDS[unit] * SECOND_US
    else:
        texts = rows.text(source.columns.duration).dictionary.to_pylist()
        length = np.array([*map(_duration, texts), np.nan])[rows.codes(source.columns.duration)]
        reason = "the duration is not like 26:05:00. For plain numbers, set `units.duration`"
        rows.reject(length < 0, reason)
    rows.reject(np.abs(length) > _LONGEST, "the event lasts more than 50 years")
    known = rows.kept & ~np.isnan(length)
    return np.where(known, start + np.where(known, length, 0).round().astype(np.int64), NO_TIME)


def _duration(text: str) -> float:
    """Return microseconds; NaN for no value, and -1 for what is not a duration."""
    if not (found := _CLOCK_DURATION.fullmatch(text)):
        return np.nan if is_missing(text) else -1
    days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in found.groups("0"))
    return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * SECOND_US


def _ratings(origin: Origin, owner: pa.DictionaryArray) -> FloatArray:
    rated = {name: turbine.spec.rated_power_kw for name, turbine in origin.turbines.items()}
    rated[_PLANT] = sum(rated.values())
    by_code = np.array([rated[name] for name in owner.dictionary.to_pylist()], float)
    ratings: FloatArray = by_code[owner.indices.to_numpy()]
    return ratings


class _Ties:
    """Numbers a turbine's events of one instant in the order in which they happened.

    That is the file's order, or its reverse where the file lists the newest first.
    """

    def __init__(self) -> None:
        self._forward = 0
        self._last_start, self._next_rank = NO_TIME, 0

    def order(self, owner: IntArray, start: IntArray) -> FloatArray:
        if not len(start):
            return np.zeros(0)
        known = start[start != NO_TIME]
        self._forward += int(np.sign(np.diff(known)).sum())
        rows = np.lexsort((start, owner))
        is_tie = np.append(False, (np.diff(owner[rows]) == 0) & (np.diff(start[rows]) == 0))
        position = np.arange(len(rows))
        rank = np.empty(len(rows))
        rank[rows] = position - np.maximum.accumulate(np.where(is_tie, 0, position))
        rank[start == self._last_start] += self._next_rank  # a tie that began in the last chunk
        self._last_start, self._next_rank = start[-1], rank[start == start[-1]].max() + 1
        return rank if self._forward >= 0 else -rank
