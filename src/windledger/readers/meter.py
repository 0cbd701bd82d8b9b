"""Read a meter: the energy of intervals from a minute to a month, or the readings of a counter.

A counter's readings are stored as they are, so that readings of two files give the energy between
them. Times are microseconds since 1970. The thresholds are judgements.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa

from windledger.arrays import BoolArray, FloatArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.batch import Batch, InputFile, floats, repeat_label, timestamps
from windledger.readers.changes import SourceReader, read_by_period
from windledger.readers.table.months import month_starts, names_months
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import ParsedRows, column_names
from windledger.readers.table.units import ENERGY_KWH, energy_unit_of, to_standard
from windledger.readers.time import zones
from windledger.readers.time.intervals import reject_isolated
from windledger.readers.time.timestamps import UNREADABLE, Timestamps
from windledger.schemas.config.meter import (
    DAY,
    MONTH,
    WEEK,
    MeterSource,
    interval_minutes,
    interval_name,
)
from windledger.schemas.config.sources import TimeColumns
from windledger.schemas.fleet import most_capacity_kw
from windledger.schemas.limits import NEGATIVE_MISSING_CODES, POSSIBLE_POWER
from windledger.schemas.tables.measurements import COUNTER_INTERVAL
from windledger.stats import last_marked, run_bounds
from windledger.timegrid import DAY_US, HOUR_US, SECOND_US

_MINUTE_US = 60 * SECOND_US
_STEADY_ROWS = 6  # so many equal steps in a row are an interval, and not a gap
_TELLING_HOURS = 72  # of delivery, in which a plant reaches more than a thousandth of its capacity


def read_meter(file: InputFile, source: MeterSource) -> Iterator[Batch]:
    """Yield a record for each interval or reading, in kWh and UTC."""
    reader = SourceReader[MeterSource](
        lambda period: [*column_names(period.columns.timestamp), *_value_columns(period)],
        lambda _, period: (period.columns.timestamp, []),
        lambda table, period: _read_table(table, file, period),
    )
    return read_by_period(file, source, reader)


def _value_columns(source: MeterSource) -> list[str]:
    columns = source.columns
    return [name for name in (columns.energy, columns.energy_counter, columns.imported) if name]


def _read_table(table: InputTable, file: InputFile, source: MeterSource) -> Iterator[Batch]:
    rows, source = _dated_rows(table, source, file.plant.timezone)
    time = rows.measured_time(source.columns.timestamp)
    reject_isolated(rows, time)
    kept, is_counter = np.flatnonzero(rows.kept), bool(source.columns.energy_counter)
    columns = {"meter_id": repeat_label(source.name, len(kept))}
    if is_counter and source.counter_read_at in (None, source.stamp):
        start = end = time[kept]
    else:
        start, end, minutes = _intervals(time[kept], source, source.timezone or file.plant.timezone)
        steps, codes = np.unique(minutes, return_inverse=True)
        names = pa.array(map(interval_name, steps.tolist()), pa.string())
        columns["interval"] = pa.DictionaryArray.from_arrays(codes.astype(np.int32), names)
        table.notes["step"] = ", ".join(names.to_pylist())
        table.notes["timestamps mark"] = f"the interval's {source.stamp}"
    if is_counter:
        start = end if source.counter_read_at == "end" else start
        columns["interval"] = repeat_label(COUNTER_INTERVAL, len(kept))
    hours = (end - start) / HOUR_US
    delivered, *imported = _kilowatt_hours(rows, source, hours)
    capacity_kw = most_capacity_kw(file.turbines.values())
    if is_counter:
        order = np.argsort(start)
        rises, between = np.diff(delivered[order]), np.diff(start[order]) / HOUR_US
        _refuse_wrong_unit(rises[between > 0], between[between > 0], capacity_kw, source)
        values = {"counter_kwh": delivered, "scale": np.full(len(kept), source.scale)}
        values |= {"import_counter_kwh": imported[0]} if imported else {}
    else:
        energy = delivered - np.abs(imported[0]) if imported else delivered
        _refuse_wrong_unit(energy, hours, capacity_kw, source)
        share, name = energy / (capacity_kw * hours), _value_columns(source)[0]
        is_wrong, written = np.zeros(len(rows), bool), rows.number(name)
        is_wrong[kept] = (share < POSSIBLE_POWER[0]) | (share > POSSIBLE_POWER[1])
        is_wrong |= np.isin(written, NEGATIVE_MISSING_CODES) & (source.scale > 0)
        reason = "it is beyond what the plant can make or draw, or a code for no value"
        rows.reject_cells(name, is_wrong, pa.array(written), reason)
        columns["end_ts"] = timestamps(end)
        values = {"energy_kwh": np.where(is_wrong[kept], np.nan, energy)}
    columns |= {"ts": timestamps(start), "line": rows.lines[kept]}
    yield rows.batch_of(pa.table(columns | {name: floats(own) for name, own in values.items()}))


def row_minutes(table: InputTable, clock: TimeColumns) -> int | None:
    """Return the nominal minutes between a table's first rows, if they are evenly spaced."""
    if isinstance(clock, str) and names_months(table, clock):
        return MONTH
    time = next(table.rows(times=[clock])).timestamps[clock].time
    gaps, is_usual = _nominal_gaps(np.unique(_to_minute(time[time > UNREADABLE])))
    return _commonest(gaps[is_usual]) if is_usual.sum() * 2 > len(gaps) else None


def _dated_rows(
    table: InputTable, source: MeterSource, plant_zone: str
) -> tuple[ParsedRows, MeterSource]:
    """Return the table's rows, and the settings that dates or months in place of times imply."""
    clock, names = source.columns.timestamp, _value_columns(source)
    quality = source.columns.quality
    qualities = dict.fromkeys(names, quality) if quality else {}
    first = column_names(clock)[0]
    implied: dict[str, str] = {}
    if first == clock and names_months(table, first):
        if source.columns.energy_counter and not source.counter_read_at:
            raise UnreadableFile(
                f"column '{first}' names months. Set `counter_read_at: start` or `end`, to say "
                "when in its month the counter was read."
            )
        rows = reduce(ParsedRows.followed_by, table.rows(names, [first], qualities=qualities))
        rows.timestamps[clock] = Timestamps(month_starts(rows, first), np.zeros(len(rows), bool))
        implied = {"interval": interval_name(MONTH), "stamp": "start"}
    else:
        rows = reduce(ParsedRows.followed_by, table.rows(names, (), [clock], qualities=qualities))
    parsed = rows.timestamps[clock]
    if not source.timezone and not (parsed.time[parsed.is_local] % DAY_US).any():
        implied["timezone"] = plant_zone  # a bare date is one of the plant's days
    table.settings = source = source.model_copy(update=implied)
    return rows, source


def _intervals(time: IntArray, source: MeterSource, zone: str) -> tuple[IntArray, ...]:
    """Return each row's start, its end, and the nominal minutes of its interval."""
    if not len(time):
        return time, time, time
    marks, row = np.unique(_to_minute(time), return_inverse=True)
    if len(np.unique(time)) > 1.5 * len(marks):
        raise UnreadableFile("the rows are under a minute apart. Export sums of a minute or more.")
    minutes, sign = _steps(marks, source), -1 if source.stamp == "end" else 1
    other = marks + sign * minutes * _MINUTE_US
    if (long := minutes >= DAY).any():
        marks[long], other[long] = _on_the_calendar(marks[long], minutes[long], sign, zone)
    return np.minimum(marks, other)[row], np.maximum(marks, other)[row], minutes[row]


def _to_minute(time: IntArray) -> IntArray:
    return (time + _MINUTE_US // 2) // _MINUTE_US * _MINUTE_US


def _nominal_gaps(marks: IntArray) -> tuple[IntArray, BoolArray]:
    """Return the nominal minutes between rising times, and which of them can be an interval."""
    gaps = np.diff(marks) // _MINUTE_US
    for nominal, low, high in ((DAY, 1, 1), (WEEK, 7, 7), (MONTH, 28, 31)):
        gaps[(gaps >= low * DAY - 60) & (gaps <= high * DAY + 60)] = nominal
    return gaps, (DAY % gaps == 0) | np.isin(gaps, (WEEK, MONTH))


def _commonest(gaps: IntArray) -> int:
    return int(np.bincount(gaps, minlength=1).argmax())


def _steps(marks: IntArray, source: MeterSource) -> IntArray:
    """Return the nominal minutes that each of some rising times stands for. They may change."""
    gaps, is_usual = _nominal_gaps(marks)
    commonest = _commonest(gaps[is_usual])
    if source.interval:
        stated = interval_minutes(source.interval)
        is_plain = (gaps == commonest).sum() >= _STEADY_ROWS and stated not in gaps
        if is_plain or 0 < commonest < stated:
            raise UnreadableFile(
                f"the rows are {_in_words(commonest)} apart, but `interval` is "
                f"{source.interval}. Correct it, under `changes` if earlier files were right."
            )
        return np.full(len(marks), stated)
    if is_usual.sum() * 2 <= len(gaps):
        raise UnreadableFile(
            "the rows are too few or too uneven to tell the time that each covers. Give the source "
            "an `interval`, such as `15 min`, `day` or `month`."
        )
    _, lengths = run_bounds(gaps)
    is_steady = is_usual & (np.repeat(lengths, lengths) >= _STEADY_ROWS)
    if not is_steady.any():
        is_steady = gaps == commonest
    steps = gaps[np.maximum(last_marked(is_steady), is_steady.argmax())]
    steps = np.where(is_usual, np.minimum(steps, gaps), steps)
    return np.append(steps[0], steps) if source.stamp == "end" else np.append(steps, steps[-1])


def _in_words(minutes: int) -> str:
    return "a " * (minutes >= DAY) + interval_name(minutes)


def _on_the_calendar(
    marks: IntArray, minutes: IntArray, sign: int, zone: str
) -> tuple[IntArray, IntArray]:
    """Return rising times, and the times a day, a week or a month later, or with sign -1 earlier.

    A month that is dated by its last day is that calendar month, whatever `stamp` says.
    """
    local = pd.to_datetime(marks, unit="us", utc=True).tz_convert(zone).tz_localize(None)
    wall = local.as_unit("us").to_numpy().astype(np.int64)
    # Times that keep a fixed offset from UTC do not follow the zone's clock.
    if len(np.unique(marks % DAY_US)) < len(np.unique(wall % DAY_US)) or (
        (wall % DAY_US).all() and not (marks % DAY_US).any()
    ):
        wall, zone = marks, "UTC"
    day = (wall + DAY_US // 2) // DAY_US
    clock, is_month = wall - day * DAY_US, minutes == MONTH
    clock[np.abs(clock) <= _MINUTE_US] = 0  # 23:59 closes its day
    is_last_day = pd.to_datetime(day, unit="D").is_month_end[is_month]
    if len(is_last_day) and is_last_day.all():
        day = day + is_month
        signs = np.where(is_month, -1, sign)
    else:
        signs = np.full(len(day), sign)
    dates = pd.to_datetime(day, unit="D")
    after, before = ((dates + pd.DateOffset(months=n) - dates).days.to_numpy() for n in (1, -1))
    other = day + np.where(is_month, np.where(signs > 0, after, before), signs * minutes // DAY)
    own, far = (zones.localize(days * DAY_US + clock, zone).early for days in (day, other))
    return own, far


def _kilowatt_hours(rows: ParsedRows, source: MeterSource, hours: FloatArray) -> list[FloatArray]:
    """Return the kept rows' energy or count: delivered, and imported if there is such a column."""
    units, found, unit = source.units, [], "kWh"
    stated = units.energy_counter if source.columns.energy_counter else units.energy
    for name, given in zip(_value_columns(source), (stated, units.imported), strict=False):
        own = energy_unit_of(rows.table.find(name), rows.table.stated_unit(name))
        unit = given or own or unit
        conflict = f" by the config, though the file says {own}" if own not in (None, unit) else ""
        rows.table.notes[f"unit of {name}"] = unit + conflict
        values = rows.number(name)[rows.kept] * source.scale
        if unit in ENERGY_KWH:
            found.append(values * ENERGY_KWH[unit])
        elif source.columns.energy_counter:
            raise UnreadableFile(f"the counter '{name}' is in {unit}, which is not an energy.")
        else:
            found.append(to_standard(values, "power", unit) * hours)
    return found


def _refuse_wrong_unit(
    energy_kwh: FloatArray, hours: FloatArray, capacity_kw: float, source: MeterSource
) -> None:
    """Refuse energies that are too large, too small or of the wrong sign for the plant."""
    share, name = energy_kwh / (capacity_kw * hours), _value_columns(source)[0]
    key = "energy_counter" if source.columns.energy_counter else "energy"
    delivering, large = share > 0, share > POSSIBLE_POWER[1]
    if large.sum() * 2 > delivering.sum() and (large.sum() >= _STEADY_ROWS or hours.max() >= 23):
        counter = "If it is a running total, name it as `energy_counter`. " * (key == "energy")
        raise UnreadableFile(
            f"column '{name}' is mostly more than the plant's {capacity_kw:,.0f} kW can make. "
            f"{counter}If it is in Wh, set `units: {{{key}: Wh}}`."
        )
    drawing = share < POSSIBLE_POWER[0]
    if len(np.unique(share[drawing])) > max(2, (share > -POSSIBLE_POWER[0]).sum()):
        raise UnreadableFile(
            f"column '{name}' is mostly negative. If delivery is written so, set `scale: -1`."
        )
    is_telling = hours[delivering].sum() >= _TELLING_HOURS
    if is_telling and share[delivering].max() < POSSIBLE_POWER[1] / 1000:
        raise UnreadableFile(
            f"column '{name}' never reaches a thousandth of what the plant can make. If it is in "
            f"MWh, set `units: {{{key}: MWh}}`; if the meter has a constant, set `scale`."
        )
