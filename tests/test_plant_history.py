"""Renames, upratings, retirements and stray rows, at seeded dates, against the true numbers."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from support import (
    COLUMNS,
    RATED_KW,
    context_of,
    forecast_plants,
    plant_config,
    query,
    run,
    synthetic_scada,
    true_power,
    utc,
    write_config,
    write_project,
    write_scada,
)
from windledger.errors import UsageError
from windledger.schemas.tables.alerts import RESIDUALS_DAILY
from windledger.schemas.tables.measurements import EVENTS, SCADA, WEATHER
from windledger.schemas.tables.met import EVENT_MONTHS, MET_SENSORS
from windledger.schemas.tables.operations import OUTBOX
from windledger.tasks.notify.send import notify
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.measurements import describe_month
from windledger.warehouse.lake.partition import conform

START = date(2021, 1, 1)
TYPES = {
    "A": {"rated_power_kw": RATED_KW, "cut_in_ms": 3},
    "B": {"rated_power_kw": 1.6 * RATED_KW, "cut_in_ms": 3},
}
TWO_WEEKS = {"end": date(2021, 1, 14)}
ALERTS = "detect-alerts"


def day_of(frame):
    return frame["time"].dt.date


def random_days(seed, low, high, count):
    numbers = np.random.default_rng(seed).integers(low, high, count)
    return [START + timedelta(int(number)) for number in numbers]


def scada_source(**keys):
    return plant_config()["sources"][0] | keys


@pytest.mark.parametrize("seed", [0, 1])
def test_a_rename_an_uprating_and_a_retirement_give_the_true_account(tmp_path, seed):
    renamed, uprated, retired, built = random_days(seed, 16, 29, 4)
    truth = synthetic_scada(45, ("T1", "T2", "T3", "T4"), seed=seed)
    truth.loc[(truth.turbine == "T2") & (day_of(truth) >= uprated), "power"] *= 1.6
    # The logger of T3 goes on for two days, and T4 is tested before it is handed over.
    truth = truth[(truth.turbine != "T3") | (day_of(truth) <= retired + timedelta(2))]
    truth = truth[(truth.turbine != "T4") | (day_of(truth) >= built - timedelta(2))]
    given = truth.copy()
    given.loc[(given.turbine == "T1") & (day_of(given) >= renamed), "turbine"] = "wtg-01"
    turbines = {
        "T1": {"type": "A", "aliases": ["WTG-01"]},
        "T2": {"type": "A", "changes": [{"start": uprated, "type": "B"}]},
        "T3": {"type": "A", "retired": retired},
        "T4": {"type": "A", "commissioned": built},
    }
    write_project(tmp_path, given, turbines=turbines, turbine_types=TYPES, reference=TWO_WEEKS)
    run(tmp_path, until=ALERTS)

    truth = truth[(truth.turbine != "T3") | (day_of(truth) <= retired)]
    truth = truth[(truth.turbine != "T4") | (day_of(truth) >= built)]
    energy = truth.groupby(["turbine", day_of(truth)])["power"].sum() / 6
    found = query(tmp_path, "FROM deviation_daily ORDER BY turbine_id, day")
    assert list(zip(found.turbine_id, found.day.dt.date, strict=True)) == list(energy.index)
    np.testing.assert_allclose(found.energy_kwh, energy, rtol=1e-6)
    assert (query(tmp_path, "FROM plant_daily").coverage_pct == 100).all()
    totals = found.groupby("turbine_id")[["energy_kwh", "expected_energy_kwh"]].sum()
    np.testing.assert_allclose(totals.expected_energy_kwh, totals.energy_kwh, rtol=0.01)
    bins = query(tmp_path, "FROM deviation_by_bin")
    assert not bins.duplicated(["turbine_id", "month", "wind_bin_ms"]).any()
    assert bins.energy_kwh.sum() == pytest.approx(energy.sum(), rel=1e-6)
    assert query(tmp_path, "FROM alerts").empty
    assert query(tmp_path, "FROM plants").capacity_kw[0] == 3.6 * RATED_KW
    periods, year = query(tmp_path, "FROM turbines ORDER BY turbine_id"), timedelta(364)
    assert list(periods.reference_start.dt.date) == [START, uprated, START, built]
    assert list(periods.reference_end.dt.date[1::2]) == [uprated + year, built + year]


def test_an_uprating_in_mid_month_leaves_the_past_exactly_as_it_was(tmp_path):
    (uprated,) = random_days(2, 35, 45, 1)
    frame = synthetic_scada(62)
    frame.loc[(frame.turbine == "T2") & (day_of(frame) >= uprated), "power"] *= 1.6
    types = {name: spec | {"power_curve": f"{name}.csv"} for name, spec in TYPES.items()}
    for name, gain in {"A": 1, "B": 1.6}.items():
        curve = pd.DataFrame({"wind": range(26), "power": gain * true_power(range(26))})
        curve.to_csv(tmp_path / f"{name}.csv", index=False)
    keys = {"turbine_types": types, "reference": TWO_WEEKS}
    write_project(tmp_path, frame[day_of(frame) < uprated], **keys)
    run(tmp_path)
    past = [
        f"FROM scada_10min WHERE ts < '{uprated} 00:00+00' ORDER BY ALL",
        f"FROM deviation_daily WHERE day < '{uprated}' ORDER BY ALL",
        "FROM deviation_by_bin WHERE month < '2021-02-01' ORDER BY ALL",
        f"SELECT fit_id, rmse_kw FROM curve_fits WHERE valid_from < '{uprated}' ORDER BY ALL",
    ]
    before = [query(tmp_path, sql) for sql in past]

    changed = {"type": "A", "changes": [{"start": uprated, "type": "B"}]}
    write_project(tmp_path, frame, turbines={"T1": "A", "T2": changed, "T3": "A"}, **keys)
    run(tmp_path)
    for sql, rows in zip(past, before, strict=True):
        pd.testing.assert_frame_equal(query(tmp_path, sql), rows, obj=sql)
    refit = query(tmp_path, "FROM curve_fits WHERE turbine_id = 'T2' AND valid_from = '2021-03-01'")
    assert refit.window_start.dt.date.tolist() == [uprated]
    assert refit.previous_rmse_kw.isna().all()
    served = "FROM curve_points WHERE turbine_id = 'T2' AND in_service"
    peaks = query(tmp_path, served).groupby("role").power_kw.max()
    np.testing.assert_allclose(peaks, [1.6 * RATED_KW] * 3, rtol=0.01)


def test_retirement_clears_a_turbines_open_alerts(tmp_path):
    frame = synthetic_scada(26)
    frame.loc[(frame.turbine == "T2") & (day_of(frame) >= date(2021, 1, 17)), "power"] = 0
    frame = frame[(frame.turbine != "T2") | (day_of(frame) <= date(2021, 1, 21))]
    turbines = {"T1": "A", "T2": {"type": "A", "retired": date(2021, 1, 21)}, "T3": "A"}
    write_project(tmp_path, frame, turbines=turbines, reference=TWO_WEEKS)
    run(tmp_path, until=ALERTS)
    alerts = query(tmp_path, "SELECT kind, turbine_id, cleared_on::text FROM alerts")
    assert alerts.to_numpy().tolist() == [["long_stop", "T2", "2021-01-22"]]


def test_the_next_turbines_take_the_places_of_retired_neighbours(tmp_path):
    names, last = tuple(f"T{n}" for n in range(1, 8)), date(2021, 2, 3)
    frame, gone = synthetic_scada(40, names), names[1:5]
    frame = frame[~frame.turbine.isin(gone) | (day_of(frame) <= last)]
    frame.loc[(frame.turbine == "T1") & (day_of(frame) == date(2021, 2, 8)), "wind"] = np.nan
    turbines = {
        name: {"type": "A", "latitude": 45 + at / 100, "longitude": 3}
        | ({"retired": last} if name in gone else {})
        for at, name in enumerate(names)
    }
    turbines["T7"]["changes"] = [{"start": date(2021, 2, 7), "type": "B"}]
    frame.loc[(frame.turbine == "T7") & (day_of(frame) >= date(2021, 2, 7)), "power"] *= 1.6
    write_project(tmp_path, frame, turbines=turbines, turbine_types=TYPES, reference=TWO_WEEKS)
    run(tmp_path)
    rows = context_of(tmp_path).lake.read(RESIDUALS_DAILY, turbines=["T1"]).to_pandas()
    compared = rows[rows.comparator > 0].groupby("day").energy_residual.count()
    assert compared[last] == 4 and compared[last + timedelta(1)] == 2
    filled = "FROM scada_10min WHERE turbine_id = 'T1' AND wind_speed_ms IS NULL"
    assert query(tmp_path, filled).wind_used_ms.count() == 144
    ended = "SELECT turbine_id, valid_to::text FROM curve_fits WHERE role = 'current'"
    assert query(tmp_path, f"{ended} AND NOT in_service ORDER BY ALL").to_numpy().tolist() == [
        *([name, "2021-02-03"] for name in gone),
        ["T7", "2021-02-06"],
    ]
    served = query(tmp_path, "FROM curve_fits WHERE in_service AND role = 'reference'")
    assert sorted(served.turbine_id) == ["T1", "T6", "T7"]
    (message,) = query(tmp_path, "FROM alerts").message
    assert message.startswith("T1 gave no credible wind speed")


def test_power_as_a_share_takes_the_rating_of_its_local_day(tmp_path):
    frame = synthetic_scada(2, ("T1",))
    frame["power"] /= RATED_KW
    turbines = {"T1": {"type": "A", "changes": [{"start": date(2021, 1, 2), "type": "B"}]}}
    keys = {"turbines": turbines, "turbine_types": TYPES, "timezone": "Europe/Paris"}
    write_project(tmp_path, frame, sources=[scada_source(units={"power": "fraction"})], **keys)
    run(tmp_path, until="merge")
    rated = np.where(frame.time < "2021-01-01 23:00Z", RATED_KW, 1.6 * RATED_KW)
    found = context_of(tmp_path).measurements.read(SCADA)["power_kw"]
    np.testing.assert_allclose(found, frame.power * rated)


@pytest.mark.parametrize("layout", ["long", "wide", "a file each"])
def test_adding_an_alias_brings_in_the_rows_of_the_new_name(tmp_path, layout):
    truth = synthetic_scada(2, ("T1", "T2"))[["time", "turbine", "power", "wind"]]
    frame = truth.copy()
    frame.loc[(frame.turbine == "T1") & (day_of(frame) > START), "turbine"] = "N7"
    columns = {"timestamp": "time", "power": "power", "wind_speed": "wind"}
    if layout == "long":
        write_scada(tmp_path, frame)
        source = scada_source(columns=columns | {"turbine": "turbine"})
    elif layout == "wide":
        wide = frame.pivot(index="time", columns="turbine")
        wide.columns = [f"{turbine} {signal}" for signal, turbine in wide.columns]
        write_scada(tmp_path, wide.reset_index())
        marked = {"power": "{turbine} power", "wind_speed": "{turbine} wind"}
        source = scada_source(columns=columns | marked)
    else:
        for name, rows in frame.groupby("turbine"):
            write_scada(tmp_path, rows.drop(columns="turbine"), f"{name}.csv")
        source = scada_source(columns=columns, turbine_pattern=r"(\w+)\.csv")

    def power_of_t1(entry):
        write_config(tmp_path, plant_config(turbines={"T1": entry, "T2": "A"}, sources=[source]))
        run(tmp_path, until="merge")
        return (
            context_of(tmp_path).measurements.read(SCADA, turbines=["T1"])["power_kw"].drop_null()
        )

    assert len(power_of_t1("A")) == 144
    found = power_of_t1({"type": "A", "aliases": "N7"})
    np.testing.assert_allclose(found, truth.power[truth.turbine == "T1"])


def test_a_turbine_that_never_reports_is_pointed_out_unless_it_is_not_due(tmp_path):
    turbines = dict.fromkeys(("T1", "T2", "T3", "T4"), "A")
    turbines["T5"] = {"type": "A", "commissioned": date(2021, 6, 1)}
    write_project(tmp_path, synthetic_scada(1), turbines=turbines)
    assert any(note.startswith("No records of T4:") for note in run(tmp_path, until="merge").notes)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_stray_rows_move_no_calendar(tmp_path, seed):
    random, frame = np.random.default_rng(seed), synthetic_scada(16, start="2021-01-20", seed=seed)
    strays = frame.sample(8, random_state=seed)
    days = [-7000, -730, *random.integers(-900, -25, 3), *random.integers(25, 900, 2)]
    strays["time"] += pd.to_timedelta([*days, 0], "D")
    strays.iloc[-1, 0] = pd.Timestamp("2021-01-05", tz="UTC")  # in the first month itself
    write_scada(tmp_path, strays[:1], "reset.csv")  # beside the others, its file would reject it
    write_project(tmp_path, pd.concat([strays[1:], frame]))
    notes = " ".join(run(tmp_path, until=ALERTS).notes)

    found = query(tmp_path, "FROM deviation_daily")
    assert len(found) == found.expected_energy_kwh.count() == 3 * 16
    assert found.energy_kwh.sum() == pytest.approx(frame.power.sum() / 6)
    assert len(query(tmp_path, "FROM scada_10min")) == len(frame)
    assert query(tmp_path, "FROM alerts").empty
    assert set(query(tmp_path, "FROM turbines").reference_start.dt.date) == {date(2021, 1, 20)}
    assert len(context_of(tmp_path).measurements.read(SCADA)) == len(frame) + 8
    assert "well before the others" in notes
    assert "well after the others" in notes


def test_a_long_outage_after_one_real_day_is_a_gap(tmp_path):
    frame = synthetic_scada(45)
    write_project(tmp_path, frame[(day_of(frame) == START) | (day_of(frame) > date(2021, 2, 12))])
    run(tmp_path, until=ALERTS)
    assert len(query(tmp_path, "FROM plant_daily")) == 45
    assert set(query(tmp_path, "FROM alerts").kind) == {"data_gap"}


def test_stray_events_and_mast_records_make_no_months(tmp_path):
    frame = synthetic_scada(3)
    mast = frame[frame.turbine == "T1"][["time", "wind"]]
    reset = mast.head(3).assign(time=mast.time.head(3) - pd.Timedelta(days=730))
    pd.concat([reset, mast]).to_csv(tmp_path / "mast.csv", index=False)
    (tmp_path / "events.csv").write_text(
        "turbine,start,end,code\nT1,2000-01-01 00:00,,7\nold,2020-11-20 00:00,2020-11-21 00:00,8\n"
    )
    sources = [
        scada_source(columns=COLUMNS),
        {
            "kind": "met",
            "path": "mast.csv",
            "mast": "M",
            "columns": {"timestamp": "time"},
            "sensors": {"wind": {"signal": "wind_speed", "height_m": 80}},
        },
        {
            "kind": "events",
            "path": "events.csv",
            "timezone": "UTC",
            "columns": {name: name for name in ("turbine", "start", "end", "code")},
        },
    ]
    turbines = {"T1": "A", "T2": {"type": "A", "aliases": "old"}, "T3": "A"}
    write_project(tmp_path, frame, sources=sources, turbines=turbines)
    notes = " ".join(run(tmp_path, until="masts-and-events").notes)
    lake = context_of(tmp_path).lake
    assert lake.months(MET_SENSORS) == ["2021-01"]
    assert lake.months(EVENT_MONTHS) == ["2020-11", "2020-12", "2021-01"]
    assert lake.read(EVENT_MONTHS)["turbine_id"].to_pylist() == ["T2"]
    assert "Mast records of M have stray" in notes
    assert "Events of T1 have stray" in notes


@pytest.mark.parametrize("computer_says", ["2021-01-02T00:00", "2010-01-01"])
def test_rows_ahead_of_the_clock_are_rejected_until_their_time_comes(
    tmp_path, monkeypatch, computer_says
):
    frame = synthetic_scada(4)
    write_project(tmp_path, frame)

    def stored(now):
        monkeypatch.setenv("WINDLEDGER_NOW", now)
        run(tmp_path, until="merge")
        return len(context_of(tmp_path).lake.read(SCADA))

    # Fifteen hours ahead are allowed, up to the next whole hour.
    assert stored(computer_says) == (frame.time < "2021-01-02 16:00Z").sum() * (
        "2021" in computer_says
    )
    ledger = read_ledger(context_of(tmp_path).lake)
    stored(computer_says)
    assert read_ledger(context_of(tmp_path).lake) == ledger
    assert stored("2021-01-05") == len(frame)
    assert query(tmp_path, "FROM rejected_rows").empty


def test_a_future_row_that_a_lake_already_holds_moves_nothing(tmp_path, monkeypatch):
    frame = synthetic_scada(3)
    future = frame.tail(1).assign(time=pd.Timestamp("2021-06-01", tz="UTC"))
    write_project(tmp_path, pd.concat([frame, future]))
    monkeypatch.setenv("WINDLEDGER_NOW", "2021-06-02")
    run(tmp_path, until="merge")
    # These are the watermarks that 0.1.0 leaves, having taken that row for the newest.
    context, feeds = context_of(tmp_path), {"scada/": [utc("2021-06-01").timestamp(), None]}
    notes = {"memory": {"feeds": feeds, "judged_until": "2021-01-06"}, "waiting": {}}
    context.lake.write(OUTBOX, OUTBOX.schema.empty_table(), "", notes=notes)
    monkeypatch.setenv("WINDLEDGER_NOW", "2021-01-06")
    run(tmp_path, until=ALERTS)
    assert len(query(tmp_path, "FROM plant_daily")) == 3
    assert query(tmp_path, "FROM alerts").empty
    notify(context)
    assert "feed.silent" in context.lake.read(OUTBOX)["topic"].to_pylist()


def test_weather_from_before_1970_is_seen(tmp_path):
    write_project(tmp_path)
    context, old = context_of(tmp_path), utc("1955-03-01")
    row = {"source": "era5", "point": "site", "variable": "u_100m_ms", "ts": old, "value": 5.0}
    rows = conform(WEATHER, {name: [value] for name, value in (row | {"is_current": True}).items()})
    context.lake.write(WEATHER, rows, "", "1955-03", notes=describe_month(WEATHER, rows, "1955-03"))
    assert context.measurements.span(WEATHER) == (old, old)
    assert len(context.measurements.read(WEATHER)) == 1


def test_a_forecast_has_the_capacity_of_each_interval(tmp_path):
    turbines = {
        "T1": {"type": "A", "aliases": "old"},
        "T2": {"type": "A", "changes": [{"start": "2021-01-21", "type": "B"}]},
        "T3": {"type": "A", "retired": "2021-01-21"},
        "T4": "A",
        "T5": {"type": "A", "commissioned": "2021-01-23"},
    }
    (tmp_path / "outages.csv").write_text("turbine,start,end\nold,2021-01-24,2021-01-24\n")
    forecast_plants.make(
        tmp_path,
        forecast_plants.scada()[: 3 * 20 * 144],
        plant={"turbines": turbines, "turbine_types": TYPES},
        products=forecast_plants.only("five_day"),
        outages="outages.csv",
    )
    forecast_plants.run(tmp_path, "2021-01-20 01:00")
    rows = forecast_plants.medians(tmp_path)
    daily = rows.groupby(rows.index.day)[["capacity_kw", "available_kw"]].mean() / RATED_KW
    np.testing.assert_allclose(daily.capacity_kw, [3, 3.6, 2.6, 3.6, 3.6])
    np.testing.assert_allclose(daily.available_kw, [3, 3.6, 2.6, 3.6, 2.6])
    assert (rows.power_kw <= rows.available_kw).all()
    assert rows.note.str.contains("left out: T4.").all()


def test_an_asset_table_gives_the_same_history_as_the_config(tmp_path):
    (tmp_path / "assets.csv").write_text(
        "turbine,type,aliases,commissioned,retired,start\n"
        "T1,B,,,2031-06-30,2024-05-22\nT1,A,WTG-01; N1,21/03/2021,,\nT2,A,,,,\n"
    )
    write_project(tmp_path, turbines="assets.csv", turbine_types=TYPES)
    from_table = context_of(tmp_path).turbines
    entry = {"type": "A", "aliases": ["WTG-01", "N1"], "commissioned": "2021-03-21"}
    entry |= {"retired": "2031-06-30", "changes": [{"start": "2024-05-22", "type": "B"}]}
    write_project(tmp_path, turbines={"T1": entry, "T2": "A"}, turbine_types=TYPES)
    assert from_table == context_of(tmp_path).turbines


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"aliases": "t2"}, "'t2' also names T2"),
        ({"commissioned": "2021-02-01", "retired": "2021-01-01"}, "before commissioned"),
        ({"changes": [{"start": "2021-01-01", "type": "C"}]}, "unknown type 'C'"),
        ({"changes": [{"start": "2021-01-01", "type": "A"}] * 2}, "two changes start"),
    ],
)
def test_a_history_that_cannot_be_is_refused(tmp_path, keys, message):
    write_project(tmp_path, turbines={"T1": {"type": "A"} | keys, "T2": "A"})
    with pytest.raises(UsageError, match=message):
        list(context_of(tmp_path).turbines)


def test_an_order_for_next_week_waits_and_a_planned_end_is_kept(tmp_path, monkeypatch):
    (tmp_path / "now.csv").write_text("start,end\n2021-01-01 08:00,2021-03-01 00:00\n")
    (tmp_path / "next.csv").write_text("start,end\n2021-01-09 08:00,2021-01-09 12:00\n")
    source = {"kind": "events", "path": "*.csv", "timezone": "UTC", "turbine": "T1"}
    write_project(tmp_path, sources=[source | {"columns": {"start": "start", "end": "end"}}])
    for now, count in (("2021-01-02", 1), ("2021-01-09 08:00", 2)):
        monkeypatch.setenv("WINDLEDGER_NOW", now)
        run(tmp_path, until="merge")
        assert set(query(tmp_path, "FROM ingest_files").status) <= {"ingested", "replaced"}
        assert context_of(tmp_path).lake.read(EVENTS)["end_ts"].drop_null().length() == count
