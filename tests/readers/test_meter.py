"""Meter files of every step and unit, and those that must be refused."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError

from support.exports import at, make_plant
from windledger.errors import UnreadableFile
from windledger.readers.assets import read_turbines
from windledger.readers.batch import InputFile
from windledger.readers.sources import read_source
from windledger.readers.time.months import parse_month

ENERGY = {"timestamp": "time", "energy": "export"}
COUNTER = {"timestamp": "time", "energy_counter": "export"}


@pytest.fixture
def read(tmp_path):
    """Read rows for a plant of two 2 MW turbines. Gives the records and the bad cells."""

    def read(rows, header="time,export", **source):
        plant = make_plant(**{"kind": "meter", "columns": ENERGY} | source)
        (path := tmp_path / "meter.csv").write_text("\n".join([header, *rows]) + "\n")
        turbines = {turbine.id: turbine for turbine in read_turbines(plant, tmp_path)}
        batches = list(read_source(InputFile(path, plant, turbines), plant.sources[0]))
        read.bad_cells = pa.concat_tables(batch.bad_cells for batch in batches).to_pylist()
        return [record for batch in batches for record in batch.records.to_pylist()]

    return read


def rows_of(start, step, values):
    times = pd.date_range(start, periods=len(values), freq=step)
    return [f"{time:%Y-%m-%d %H:%M},{value}" for time, value in zip(times, values, strict=True)]


def periods(records):
    return [(record["ts"], record["end_ts"]) for record in records]


@pytest.mark.parametrize("minutes", [1, 5, 15, 30, 60, 1440, 10080])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_gap_does_not_lengthen_the_rows_beside_it(read, minutes, stamp):
    rows = rows_of("2024-03-04", f"{minutes}min", [10 * minutes] * 8)
    found = read(rows[:3] + rows[4:], stamp=stamp)
    assert {end - start for start, end in periods(found)} == {timedelta(minutes=minutes)}
    assert found[0]["ts" if stamp == "start" else "end_ts"] == at("2024-03-04")


def test_a_file_may_change_from_hours_to_quarters(read):
    found = read(
        rows_of("2024-03-04", "h", [400] * 8) + rows_of("2024-03-04 08:00", "15min", [9] * 8)
    )
    assert [record["interval"] for record in found] == ["60 min"] * 8 + ["15 min"] * 8


def test_local_days_follow_the_clock_change(read):
    found = read([f"2024-03-{day},9000" for day in (29, 30, 31)], timezone="Europe/Paris")
    assert periods(found)[-1] == (at("2024-03-30 23:00"), at("2024-03-31 22:00"))


@pytest.mark.parametrize(
    ("times", "stamp"),
    [
        (["2024-01", "2024-02", "2024-03"], "end"),
        (["Jan-24", "Feb-24", "Mar-24"], "start"),
        (["2024-01-01", "2024-02-01", "2024-03-01"], "start"),
        (["2024-02-01", "2024-03-01", "2024-04-01"], "end"),
        (["31/01/2024", "29/02/2024", "31/03/2024"], "start"),
        (["2024-01-31 23:59", "2024-02-29 23:59", "2024-03-31 23:59"], "end"),
        (["2024-01-31 23:59:59", "2024-02-29 23:59:59", "2024-03-31 23:59:59"], "end"),
    ],
)
def test_months_are_calendar_months_however_they_are_dated(read, times, stamp):
    found = read([f"{time},800000" for time in times], stamp=stamp, timezone="Europe/Paris")
    edges = map(
        at, ["2023-12-31 23:00", "2024-01-31 23:00", "2024-02-29 23:00", "2024-03-31 22:00"]
    )
    assert [found[0]["ts"], *(record["end_ts"] for record in found)] == list(edges)


@pytest.mark.parametrize(
    "text",
    ["2024-03", "2024/3", "202403", "03/2024", "Mar-24", "März 2024", "2024 March", "2024M03"],
)
def test_spellings_of_a_month(text):
    assert parse_month(text) == "2024-03"


@pytest.mark.parametrize(
    "text", ["2024", "3", "03/24", "2024-13", "2024-03-01", "Total 2024", "45352"]
)
def test_what_is_no_month(text):
    assert parse_month(text) is None


@pytest.mark.parametrize(
    ("header", "value", "source"),
    [
        ("export (MWh)", 0.5, {}),
        ("export [GWh]", 0.0005, {}),
        ("export (kW)", 2000, {}),
        ("export", 500_000, {"units": {"energy": "Wh"}}),
        ("export", 1.8, {"units": {"energy": "GJ"}}),
        ("export", -2.5, {"scale": -200}),
    ],
)
def test_every_unit_gives_kilowatt_hours(read, header, value, source):
    found = read(rows_of("2024-03-04", "15min", [value] * 3), f"time,{header}", **source)
    assert [record["energy_kwh"] for record in found] == pytest.approx([500] * 3)


def test_imports_are_subtracted_in_the_unit_of_the_exports(read):
    rows = rows_of("2024-03-04", "h", ["1.5,0", "0,0.02"])
    found = read(rows, "time,export (MWh),in", columns=ENERGY | {"imported": "in"})
    assert [record["energy_kwh"] for record in found] == [1500, -20]


def test_an_impossible_value_costs_its_cell(read):
    found = read(rows_of("2024-03-04", "D", [9000, 1e9, -9999, 8000, 7000]))
    assert [record["energy_kwh"] for record in found] == [9000, None, None, 8000, 7000]
    assert [cell["line"] for cell in read.bad_cells] == [3, 4]


def test_a_counter_that_includes_its_row_is_read_at_the_end_of_it(read):
    found = read(rows_of("2024-03-04", "D", [9000, 19000]), columns=COUNTER, counter_read_at="end")
    assert [(r["ts"].day, r["counter_kwh"]) for r in found] == [(5, 9000), (6, 19000)]


def test_the_interval_and_the_constant_may_change_on_a_date(read):
    rows = rows_of("2024-03-04 22:00", "h", [400] * 2) + rows_of("2024-03-05", "15min", [1] * 2)
    changes = [{"start": "2024-03-05", "interval": "15min", "scale": 100}]
    found = read(rows, interval="1h", changes=changes)
    assert [(r["interval"], r["energy_kwh"]) for r in found[1:3]] == [
        ("60 min", 400),
        ("15 min", 100),
    ]


HOURS = np.linspace(500, 3000, 100)


@pytest.mark.parametrize(
    ("rows", "source", "message"),
    [
        (["2024-03-04,9000"], {}, "Give the source an `interval`"),
        (rows_of("2024-03-04", "h", HOURS), {"interval": "15 min"}, "60 min apart"),
        (rows_of("2024-03-04", "h", HOURS / 1000), {}, "energy: MWh"),
        (rows_of("2024-03-04", "h", HOURS * 1000), {}, "energy: Wh"),
        (rows_of("2024-03-04", "h", HOURS.cumsum()), {}, "name it as `energy_counter`"),
        (rows_of("2024-03-04", "h", -HOURS), {}, "scale: -1"),
        (rows_of("2024-03-04", "h", HOURS.cumsum() / 1000), {"columns": COUNTER}, "counter: MWh"),
        (["2024-01,5", "2024-02,900000"], {"columns": COUNTER}, "counter_read_at"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(read, rows, source, message):
    with pytest.raises(UnreadableFile, match=message):
        read(rows, **source)


@pytest.mark.parametrize(
    "source", [{"columns": ENERGY | COUNTER}, {"interval": "7 min"}, {"scale": 0}]
)
def test_unsound_settings_are_refused(source):
    with pytest.raises(ValidationError):
        make_plant(**{"kind": "meter", "columns": ENERGY} | source)
