"""Random records, written in random dialects and zones, must be read back as they were."""

import csv
import gzip
import io
import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from unittest import mock
from zoneinfo import ZoneInfo

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from support.exports import STEP, at, read_text
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits

seeded = settings(
    max_examples=250,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)

# Each zone with an instant at which its clocks changed, or any instant if they never do.
MOMENTS = [
    ("UTC", "2024-02-29 00:00"),
    ("Europe/Lisbon", "2023-10-29 01:00"),
    ("Europe/Berlin", "2023-03-26 01:00"),
    ("America/Chicago", "2022-11-06 07:00"),
    ("America/Sao_Paulo", "2018-02-18 02:00"),
    ("America/Sao_Paulo", "2018-11-04 03:00"),
    ("America/St_Johns", "2021-11-07 04:30"),
    ("Asia/Kolkata", "2019-12-31 18:30"),
    ("Australia/Adelaide", "2022-04-02 16:30"),
]
TIMESTAMP_FORMS = {
    "%Y-%m-%dT%H:%M:%S%z": None,
    "%Y-%m-%d %H:%M:%S": None,
    "%Y%m%d%H%M%S": None,
    "%d-%b-%Y %H:%M:%S": None,
    "%d/%m/%Y %H:%M:%S": "dmy",
    "%d.%m.%y %H:%M": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "serial": None,
}
TURBINES = ["T1", "Éole 2", "007", 'A,"B";C']


@dataclass
class Dialect:
    separator: str
    decimal: str
    groups_thousands: bool
    encoding: str
    line_end: str
    quoting: int
    timestamp_form: str
    marks_end: bool
    order: str
    has_title: bool
    has_units: bool
    has_footer: bool
    is_packed: bool
    block_bytes: int


dialects = st.builds(
    Dialect,
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    timestamp_form=st.sampled_from(list(TIMESTAMP_FORMS)),
    order=st.sampled_from(["time", "turbine", "newest first"]),
    block_bytes=st.sampled_from([700, 10**6]),
)


def make_records(chance, moment, order):
    turbines = chance.sample(TURBINES, chance.randint(1, len(TURBINES)))
    instants = [at(moment) + n * STEP for n in range(-chance.randint(9, 20), chance.randint(9, 20))]
    records = [
        (turbine, instant, round(chance.uniform(-20, 2000), 3), round(chance.uniform(0, 25), 2))
        for instant in instants
        for turbine in turbines
    ]
    records = [(*r[:2], None, r[3]) if chance.random() < 0.1 else r for r in records]
    if order == "turbine":
        records.sort(key=lambda record: record[0])
    return records[::-1] if order == "newest first" else records


def spell_timestamp(instant, zone, dialect, chance):
    wall = (instant + STEP * dialect.marks_end).astimezone(ZoneInfo(zone))
    if "%S" in dialect.timestamp_form:
        wall += timedelta(seconds=chance.choice([0, 0, 0, 3]))
        wall = wall.replace(fold=(instant + STEP * dialect.marks_end).astimezone(wall.tzinfo).fold)
    if dialect.timestamp_form == "serial":
        days = (wall.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)
        return f"{days:.6f}".replace(".", dialect.decimal)
    return wall.strftime(dialect.timestamp_form)


def spell_number(value, dialect):
    if value is None:
        return "NaN" if dialect.groups_thousands else ""
    text = f"{value:,}" if dialect.groups_thousands else str(value)
    return text.translate(str.maketrans(",.", ".,")) if dialect.decimal == "," else text


def write(rows, dialect):
    top = [["Exportação do parque"], []] if dialect.has_title else []
    top.append(["Time", "Turbine", "Power", "Wind"])
    top += [["", "", "kW", "m/s"]] if dialect.has_units else []
    bottom = [[], ["Total", "", "1", ""]] if dialect.has_footer else []
    text = io.StringIO()
    csv.writer(
        text, delimiter=dialect.separator, quoting=dialect.quoting, lineterminator=dialect.line_end
    ).writerows([*top, *rows, *bottom])
    content = text.getvalue().encode(dialect.encoding)
    return gzip.compress(content) if dialect.is_packed else content, len(top)


def spoil(rows, chance):
    """Put faulty rows among the others, and return their positions."""
    faults = [
        lambda row: ["yesterday", *row[1:]],
        lambda row: [row[0], "T99", *row[2:]],
        lambda row: ["1970-01-01 00:00", *row[1:]],
        lambda row: row[:2],
        lambda row: [*row, "1"],
    ]
    places = sorted(chance.sample(range(len(rows)), chance.randint(0, 3)))
    for place in places:
        rows.insert(place, chance.choice(faults)(rows[place]))
    return places


@seeded
@given(dialect=dialects, moment=st.sampled_from(MOMENTS), seed=st.integers(0, 10**6))
def test_records_are_read_back_and_every_row_is_accounted_for(tmp_path, dialect, moment, seed):
    chance, (zone, instant) = random.Random(seed), moment
    records = make_records(chance, instant, dialect.order)
    rows = [
        [
            spell_timestamp(ts, zone, dialect, chance),
            turbine,
            *(spell_number(v, dialect) for v in cells),
        ]
        for turbine, ts, *cells in records
    ]
    worded = [row for row in rows if row[2] == "" and chance.random() < 0.5]
    for row in worded:
        row[2] = "ERR 5"
    spoiled = spoil(rows, chance)
    content, top = write(rows, dialect)
    source = {"timezone": zone, "stamp": "end" if dialect.marks_end else "start"}
    with mock.patch.object(size_limits, "BLOCK_BYTES", dialect.block_bytes):
        try:
            found = read_text(tmp_path, content, turbines=TURBINES, **source)
        except UnreadableFile as error:
            assert "Set `date_order`" in str(error)
            source["date_order"] = TIMESTAMP_FORMS[dialect.timestamp_form]
            found = read_text(tmp_path, content, turbines=TURBINES, **source)
    columns = ("turbine_id", "ts", "power_kw", "wind_speed_ms")
    assert list(zip(*(found[name] for name in columns), strict=True)) == records
    assert list(found.reasons) == [top + 1 + place for place in spoiled]
    assert [cell["value"] for cell in found.bad_cells] == ["ERR 5"] * len(worded)
    assert found.rows == len(rows) == len(found.records) + len(found.rejected)


@seeded
@given(dialect=dialects, seed=st.integers(0, 10**6))
def test_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, dialect, seed):
    chance = random.Random(seed)
    rows = [
        [
            spell_timestamp(ts, "UTC", dialect, chance),
            turbine,
            *(spell_number(v, dialect) for v in cells),
        ]
        for turbine, ts, *cells in make_records(chance, "2024-03-14", dialect.order)
    ]
    content = bytearray(write(rows, dialect)[0])
    for _ in range(chance.randint(1, 8)):
        place = chance.randrange(len(content))
        content[place : place + chance.randint(0, 9)] = chance.choices(b'\0\n\r",;.-9e\xff ', k=2)
    with mock.patch.object(size_limits, "BLOCK_BYTES", dialect.block_bytes):
        try:
            found = read_text(
                tmp_path, bytes(content[: chance.randint(1, 9999)]), turbines=TURBINES
            )
        except UnreadableFile:
            return
    assert found.rows == len(found.records) + len(found.rejected)
    assert found["line"] == sorted(set(found["line"]) - set(found.reasons))


@settings(seeded, max_examples=40)
@given(
    seconds=st.sampled_from([10, 30, 60, 120, 300]),
    moment=st.sampled_from(MOMENTS),
    marks_end=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_finer_data_gives_each_intervals_mean(tmp_path, seconds, moment, marks_end, seed):
    chance, (zone, instant) = random.Random(seed), moment
    lines, means = ["time,turbine,power,wind"], {}
    for start in (at(instant) + n * STEP for n in range(-8, 8)):
        for n in range(600 // seconds):
            wall = (start + timedelta(seconds=(n + marks_end) * seconds)).astimezone(ZoneInfo(zone))
            for turbine in ("T1", "T2"):
                power = chance.randint(0, 2000)
                means[turbine, start] = means.get((turbine, start), 0) + power * seconds / 600
                lines.append(f"{wall:%F %T},{turbine},{power},5.5")
    with mock.patch.object(size_limits, "BLOCK_BYTES", chance.choice([2000, 10**6])):
        found = read_text(tmp_path, lines, timezone=zone, stamp="end" if marks_end else "start")
    assert list(zip(found["turbine_id"], found["ts"], strict=True)) == list(means)
    assert found["power_kw"] == pytest.approx(list(means.values()))
    assert (found.rows, found.rejected) == (len(lines) - 1, [])
