"""Read status, alarm and curtailment logs. Categories are given later, from the config."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import FloatArray, IntArray
from windledger.readers.batch import (
    NO_TIME,
    Batch,
    InputFile,
    floats,
    relabel,
    repeat_label,
    timestamps,
)
from windledger.readers.changes import SourceReader, read_by_period
from windledger.readers.table.cells import is_missing
from windledger.readers.table.names import match_id
from windledger.readers.table.reader import InputTable, turbine_of_table
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import ENERGY_KWH, to_kilowatts
from windledger.readers.time import zones
from windledger.schemas.config.events import EventsSource
from windledger.schemas.config.sources import TimeColumns
from windledger.stats import run_bounds
from windledger.timegrid import DAY_US, HOUR_S, INTERVAL_S, SECOND_US

_PLANT = ""  # the `turbine_id` of an event of the whole plant
_SECONDS = {"s": 1, "min": 60, "h": HOUR_S}
_CLOCK_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? ?|[ .]))?(\d{1,6}):(\d\d):(\d\d[.,]?\d*)"
)
_LONGEST = 50 * 366 * DAY_US  # beyond any turbine's life


def read_events(file: InputFile, source: EventsSource) -> Iterator[Batch]:
    """Yield a record for each event, with its start and any end in UTC."""

    def columns(period: EventsSource) -> list[str]:
        given = period.columns.model_dump(exclude_none=True).values()
        return [name for names in given for name in column_names(names)]

    def dating(_: InputTable, period: EventsSource) -> tuple[TimeColumns, list[str | None]]:
        own = period.columns
        return own.start, [own.turbine, own.code or own.message or own.label]

    return read_by_period(file, source, SourceReader(columns, dating, partial(_read_table, file)))


def _read_table(file: InputFile, table: InputTable, source: EventsSource) -> Iterator[Batch]:
    columns, ties = source.columns, _TieBreaker()
    words = {"code": columns.code, "message": columns.message, "label": columns.label}
    details = {"iec_category": columns.iec_category, "component": columns.component}
    texts = [*words.values(), *details.values(), columns.turbine]
    texts.append(None if source.units.duration else columns.duration)
    numbers = [columns.limit, columns.duration if source.units.duration else None]
    times = [columns.start, *([columns.end] if columns.end else [])]
    table.notes["events last"] = "until the next" if source.starts_only else "as the log says"
    for rows in table.rows([*filter(None, numbers)], [*dict.fromkeys(filter(None, texts))], times):
        ids = _turbine_ids(rows, file, source)
        start = rows.measured_time(columns.start, columns.turbine, repeated="first")
        labels = {part: rows.text(name) for part, name in words.items() if name}
        # The key needs a code. Where there is none, the message or the label stands in.
        spelled = [text.cast(pa.string()) for text in labels.values()]
        labels["code"] = pc.coalesce(*spelled, pa.repeat("", len(rows))).dictionary_encode()
        record = {"turbine_id": ids, "log": repeat_label(source.name, len(rows)), **labels}
        record |= {part: rows.text(name) for part, name in details.items() if name}
        record["ts"] = timestamps(start)
        if not source.starts_only:
            end = _ends(rows, source, start)
            rows.reject((end != NO_TIME) & (end < start), "the event ends before it starts")
            record["end_ts"] = timestamps(end)
        if columns.limit:
            unit = table.unit_of(columns.limit, "power", source.units.limit)
            limit, hours = rows.number(columns.limit), _limit_hours(table, source, unit)
            record["limit_kw"] = floats(to_kilowatts(limit, unit, file.rated_kw(ids, start), hours))
        record["sequence"] = ties.order(ids.indices.fill_null(-1).to_numpy(), start)
        yield rows.batch_of(pa.table({**record, "line": rows.lines}).filter(rows.kept))


def _limit_hours(table: InputTable, source: EventsSource, unit: str) -> float:
    """Return the period that a limit in a unit of energy is for."""
    if source.limit_minutes:
        return source.limit_minutes * 60 / HOUR_S
    if unit in ENERGY_KWH:
        table.warnings.append(
            f"Its limits are in {unit}, and are taken as the energy of 10 minutes. Set "
            "`limit_minutes` to the period that they are for."
        )
    return INTERVAL_S / HOUR_S


def _turbine_ids(rows: ParsedRows, file: InputFile, source: EventsSource) -> pa.DictionaryArray:
    if not (name := source.columns.turbine):
        turbine = _PLANT if source.whole_plant else turbine_of_table(rows.table, file, source)
        return repeat_label(turbine, len(rows))
    plant_names = [text for text in source.plant_names if text]
    allow_empty = _PLANT in source.plant_names
    found = rows.turbines(name, file.turbine_names | {n: n for n in plant_names}, allow_empty)
    ids = [_PLANT if match_id(text, plant_names) else text for text in found.dictionary.to_pylist()]
    return relabel(found, ids).cast(pa.string()).fill_null(_PLANT).dictionary_encode()


def _ends(rows: ParsedRows, source: EventsSource, start: IntArray) -> IntArray:
    """Return each event's end in microseconds since 1970, or `NO_TIME` while it is open."""
    if source.columns.end:
        end = rows.time(source.columns.end, required=False, repeated="last").copy()
        parsed = rows.timestamps[source.columns.end]
        local = (end != NO_TIME) & ~parsed.is_utc
        if source.timezone and local.any():
            # Ends come in no order. In the repeated hour, take the first that follows the start.
            found = zones.localize(parsed.time[local], source.timezone)
            end[local] = np.where(found.early >= start[local], found.early, found.late)
        return end
    assert source.columns.duration
    if unit := source.units.duration:
        rows.require_readable(source.columns.duration)  # or else the event would never end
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


class _TieBreaker:
    """Numbers a turbine's events of one instant in the order in which they happened.

    That is the file's order, or its reverse where the file lists the newest first.
    """

    def __init__(self) -> None:
        self._forward, self._last_start, self._next_rank = 0, NO_TIME, 0

    def order(self, ids: IntArray, start: IntArray) -> FloatArray:
        if not len(start):
            return np.zeros(0)
        self._forward += int(np.sign(np.diff(start[start != NO_TIME])).sum())
        rows = np.lexsort((start, ids))
        first, lengths = run_bounds(ids[rows], start[rows])
        rank = np.empty(len(rows))
        rank[rows] = np.arange(len(rows)) - np.repeat(first, lengths)
        rank[start == self._last_start] += self._next_rank  # a tie that began in the last chunk
        self._last_start, self._next_rank = start[-1], rank[start == start[-1]].max() + 1
        return rank if self._forward >= 0 else -rank
