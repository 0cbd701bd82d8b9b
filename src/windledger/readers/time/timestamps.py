"""Read a column of stamps into wall times and offsets, in microseconds."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windledger.arrays import BoolArray, IntArray
from windledger.errors import UnreadableFile
from windledger.readers.table.numbers import is_missing, parse_number
from windledger.readers.time.dates import (
    ORDERS,
    Clock,
    date_readings,
    parse_clock,
    parse_serial,
    possible_orders,
    split_stamp,
)
from windledger.timegrid import DAY_US, SECOND_US

NO_TIME = int(np.iinfo(np.int64).min)
UNREADABLE = NO_TIME + 1

_BARE_NUMBER = re.compile(r"[0-9]{1,6}([.,][0-9]+)?")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Timestamps:
    """A column of stamps."""

    time: IntArray
    """UTC where the stamp has an offset, else wall time; or NO_TIME, or UNREADABLE."""
    is_utc: BoolArray

    @property
    def is_local(self) -> BoolArray:
        """Which are times that still need a zone."""
        return ~self.is_utc & (self.time > UNREADABLE)


class DateOrder:
    """The order of day, month and year in a file, settled by the first dates that can tell."""

    def __init__(self, stated: str | None, all_dates: Callable[[], Iterator[set[str]]]) -> None:
        self.order = stated
        self._is_stated = stated is not None
        self._all_dates = all_dates

    def settle(self, dates: Collection[str]) -> str:
        """Return the order in which to read these dates, looking through the file if need be."""
        telling = {text for text in dates if _can_differ(text)}
        if telling and self.order is None:
            orders = possible_orders(telling)
            if len(orders) > 1 or _agree(telling):
                orders = self._search(telling)
            if len(orders) > 1:
                raise UnreadableFile(_undecided(telling, orders))
            self.order = orders[0]
        order = self.order or ORDERS[0]
        _refuse_half_converted(dates, telling)
        contrary = sorted(text for text in telling if order not in date_readings(text))
        if contrary and self._is_stated:
            if len(contrary) * 10 > len(telling):
                raise UnreadableFile(
                    f"the date '{contrary[0]}' is not {_ORDER_NAMES[order]}, as "
                    f"`date_order: {order}` says. Correct `date_order`."
                )
        elif contrary and len(contrary) * 10 > sum(len(date_readings(t)) < 3 for t in telling):
            raise UnreadableFile(
                f"the file mixes date orders: '{contrary[0]}' is not {_ORDER_NAMES[order]}, as "
                "others are. Export it again with one format, or set `date_order`."
            )
        return order

    def _search(self, seen: set[str]) -> list[str]:
        for dates in self._all_dates():
            seen |= {text for text in dates if _can_differ(text)}
            if len(possible_orders(seen)) == 1 and not _agree(seen):
                break
        return possible_orders(seen)


def _refuse_half_converted(dates: Collection[str], telling: Collection[str]) -> None:
    """Refuse what a spreadsheet in another locale leaves: days up to 12 turned into months."""
    converted = [text for text in dates if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    left = [days for days in map(date_readings, telling) if not {"dmy", "mdy"} <= days.keys()]
    is_split = 0 < len(left) == len(telling) and all(int(text[8:]) <= 12 for text in converted)
    if is_split and len({text[5:7] for text in converted}) > 2:
        raise UnreadableFile(
            f"dates up to the 12th, such as '{converted[0]}', are in another format than later "
            f"ones, such as '{min(telling)}'. A spreadsheet has probably swapped their day and "
            "month. Use the original export."
        )


def _can_differ(text: str) -> bool:
    found = date_readings(text)
    return bool(found) and (len(found) < len(ORDERS) or len(set(found.values())) > 1)


def _agree(dates: Collection[str]) -> bool:
    """Tell whether day and month can change places with no effect, as in 01/01/2024."""
    return all(days.get("dmy") == days.get("mdy", 0) for days in map(date_readings, dates))


def _undecided(dates: Collection[str], orders: list[str]) -> str:
    def read(text: str, order: str) -> int:
        return date_readings(text).get(order, 0)

    example = max(sorted(dates), key=lambda text: len({read(text, order) for order in orders}))
    ways = " or ".join(
        f"{np.datetime64(read(example, order), 'D')} (`date_order: {order}`)" for order in orders
    )
    return f"the date '{example}' can be {ways}, and no date in the file tells. Set `date_order`."


def parse_stamps(cells: pa.Array, order: DateOrder, missing: Collection[str] = ()) -> Timestamps:
    """Return the stamps in a column of any type."""
    if (quick := _typed(cells)) is not None:
        return quick
    encoded = _texts(cells).dictionary_encode()
    dates, clocks = _halves(encoded.dictionary)
    date_texts = dates.dictionary.to_pylist()
    chosen = order.settle(date_texts)
    days = np.array([date_readings(text).get(chosen, NO_TIME) for text in date_texts], np.int64)
    days = days[dates.indices.to_numpy()]
    parsed = _from_clocks([parse_clock(text) for text in clocks.dictionary.to_pylist()])
    time, is_utc = (part[clocks.indices.to_numpy()] for part in (parsed.time, parsed.is_utc))
    is_sound = (days != NO_TIME) & (time != UNREADABLE)
    time = np.where(is_sound, days * DAY_US + time, UNREADABLE)
    if len(odd := np.flatnonzero(~is_sound)):
        texts = encoded.dictionary.take(odd).to_pylist()
        serials = _from_clocks([parse_serial(text) for text in texts])
        is_empty = [is_missing(text) or text in missing for text in texts]
        time[odd], is_utc[odd] = np.where(is_empty, NO_TIME, serials.time), serials.is_utc
    codes = encoded.indices.to_numpy()
    return Timestamps(time[codes], is_utc[codes])


def with_time_of_day(dates: Timestamps, cells: pa.Array) -> Timestamps:
    """Return the stamps that a column of dates and a column of times make together."""
    if pa.types.is_duration(cells.type):
        since = cells.cast(pa.duration("us"), safe=False).view(pa.int64()).fill_null(-1).to_numpy()
        is_sound = (dates.time > UNREADABLE) & (since >= 0) & (since <= DAY_US)
        return Timestamps(np.where(is_sound, dates.time + since, UNREADABLE), dates.is_utc)
    encoded = _texts(cells).dictionary_encode()
    parsed = _from_clocks(_times_of_day(encoded.dictionary.to_pylist()))
    time, is_utc = (part[encoded.indices.to_numpy()] for part in (parsed.time, parsed.is_utc))
    is_date = (dates.time > UNREADABLE) & (dates.time % DAY_US == 0)
    time = np.where(is_date & (time != UNREADABLE), dates.time + time, UNREADABLE)
    return Timestamps(np.where(dates.time == NO_TIME, NO_TIME, time), is_utc | dates.is_utc)


def dates_in(cells: pa.Array) -> set[str]:
    """Return the distinct dates in a column of stamps, as written."""
    if _typed(cells) is not None:
        return set()
    return set(_halves(_texts(cells).unique())[0].dictionary.to_pylist())


def _times_of_day(texts: list[str]) -> list[Clock | None]:
    """Read a column of times. All of it decides what a bare number is."""
    numbers = {text: parse_number(text, ".") for text in texts if _BARE_NUMBER.fullmatch(text)}
    largest = max(filter(None, numbers.values()), default=0)
    is_whole = all(text.isdecimal() for text in numbers)
    if is_whole and (largest > 24 or any(len(text) > 2 for text in numbers)):
        digits = 4 if largest <= 2400 and max(map(len, numbers)) <= 4 else 6
        return [parse_clock(text.zfill(digits) if text else "") for text in texts]  # 10 is 00:10
    seconds = 3600 if is_whole else 86_400 if largest <= 1 else None  # hours, or a share of a day
    if not is_whole and all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in numbers):
        seconds = None  # 0.10 is 00:10

    def read(text: str) -> Clock | None:
        if seconds and text in numbers:
            return Clock(round((numbers[text] or 0) * seconds) * SECOND_US)
        day, clock = split_stamp(text)
        return parse_clock(text) or (parse_clock(clock) if day != text else None)

    return list(map(read, texts))


def _typed(cells: pa.Array) -> Timestamps | None:
    """Return the stamps in a column that has a time type, or that is all ISO 8601."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        zones = [getattr(cells.type, "tz", None) and "UTC"]
    elif pa.types.is_string(cells.type) and len(cells) and (first := cells[0].as_py()):
        # A failed cast is slow, so the first cell says which one is worth trying.
        clock = parse_clock(first[11:]) if first[4:5] == "-" else None
        zones = [None if clock.offset is None else "UTC"] if clock else []
    else:
        zones = []
    for zone in zones:
        try:
            cells.slice(0, 20).cast(pa.timestamp("us", zone), safe=False)
            time = cells.cast(pa.timestamp("us", zone), safe=False).view(pa.int64())
        except pa.ArrowInvalid:
            return None
        time = time.fill_null(NO_TIME) if time.null_count else time
        return Timestamps(time.to_numpy(), np.full(len(time), zone is not None))
    return None


def _texts(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):  # Arrow would write large numbers with an exponent
        values = cells.to_pylist()
        return pa.array(
            [
                f"{value:.9f}".removesuffix(".000000000") if value is not None else ""
                for value in values
            ],
            pa.string(),
        )
    return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))


def _halves(texts: pa.Array) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """Return the date and the time of each stamp. Few of either are distinct."""
    spaced = pc.replace_substring(texts, "T", " ", max_replacements=1)
    pairs = pc.split_pattern(pc.binary_join_element_wise(spaced, "", " "), " ", max_splits=1)
    dates, clocks = (pc.list_element(pairs, at).dictionary_encode() for at in (0, 1))
    is_date = np.array([bool(date_readings(text)) for text in dates.dictionary.to_pylist()], bool)
    odd = ~is_date[dates.indices.to_numpy()]
    if not odd.all():
        is_clock = [parse_clock(text) is not None for text in clocks.dictionary.to_pylist()]
        odd |= ~np.array(is_clock, bool)[clocks.indices.to_numpy()]
    if not odd.any():
        return dates, clocks
    mask = pa.array(odd)
    split = zip(*map(split_stamp, texts.filter(mask).to_pylist()), strict=True)
    dates, clocks = (
        pc.replace_with_mask(half.dictionary_decode(), mask, pa.array(new)).dictionary_encode()
        for half, new in zip((dates, clocks), split, strict=True)
    )
    return dates, clocks


def _from_clocks(clocks: list[Clock | None]) -> Timestamps:
    time = [clock.time - (clock.offset or 0) if clock else UNREADABLE for clock in clocks]
    is_utc = [clock is not None and clock.offset is not None for clock in clocks]
    return Timestamps(np.array(time, np.int64), np.array(is_utc, bool))
