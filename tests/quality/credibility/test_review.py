"""Faults at seeded random times are named and dated, and what real plants do passes."""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.credibility import instant, review
from support import RATED_KW, true_power
from support.credibility import START, site
from windledger.quality.credibility import evidence
from windledger.quality.credibility.periods import OPEN

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
KNOTS, MPH, RADIANS = 3600 / 1852, 1 / 0.44704, np.pi / 180
UV = ["u_100m_ms", "v_100m_ms"]

# The source, its columns, what the fault does to them, and the cause to be named.
UNITS = [
    ("scada", "wind_speed_ms", (KNOTS, 0), "knots"),
    ("scada", "wind_speed_ms", (MPH, 0), "mph"),
    ("scada", "wind_speed_ms", (3.6, 0), "km/h"),
    ("scada", "wind_speed_ms", (10, 0), "10 times too large"),
    ("scada", "wind_speed_ms", (0.1, 0), "10 times too small"),
    ("scada", "wind_speed_ms", (1.5, 0), "1.5 times too large"),
    ("scada", "wind_speed_ms", (0.25, 0), "4 times too small"),
    ("scada", "power_kw", (1 / 6, 0), "kWh"),
    ("scada", "power_kw", (1 / 60, 0), "60 times too small"),
    ("scada", "power_kw", (1e-3, 0), "MW"),
    ("scada", "power_kw", (1e3, 0), "W"),
    ("scada", "power_kw", (100 / RATED_KW, 0), "percent"),
    ("scada", "power_kw", (0.1, 0), "10 times too small"),
    ("scada", "power_kw", (10, 0), "10 times too large"),
    ("scada", "temperature_c", (1.8, 32), "degF"),
    ("scada", "temperature_c", (1, 273.15), "K"),
    ("scada", "temperature_c", (10, 0), "10 times too large"),
    ("scada", "wind_direction_deg", (RADIANS, 0), "rad"),
    ("scada", "pitch_deg", (RADIANS, 0), "rad"),
    ("scada", "rotor_speed_rpm", (np.pi / 30, 0), "rad/s"),
    ("scada", "power_setpoint_kw", (1e-3, 0), "MW"),
    ("scada", "wind_speed_std_ms", (3.6, 0), "km/h"),
    ("met", "cup", (KNOTS, 0), "knots"),
    ("met", "cup", (3.6, 0), "km/h"),
    ("met", "vane", (RADIANS, 0), "rad"),
    ("met", "air", (1.8, 32), "degF"),
    ("met", "barometer", (100, 0), "Pa"),
    ("met", "barometer", (1 / 1.333224, 0), "mmHg"),
    ("met", "hygrometer", (0.01, 0), "fraction"),
    ("weather", UV, (3.6, 0), "km/h"),
    ("weather", UV, (KNOTS, 0), "knots"),
    ("weather", "temperature_2m_c", (1, 273.15), "K"),
    ("weather", "pressure_surface_hpa", (100, 0), "Pa"),
]


@pytest.fixture
def seed(request):
    return zlib.crc32(request.node.name.encode())


def some_time(seed, days=(5, 8)):
    return START + int(np.random.default_rng(seed).uniform(*days) * 144) * HOUR / 6


def scale(frame, rows, columns, gain, offset=0.0):
    frame.loc[rows, columns] = frame.loc[rows, columns] * gain + offset


def only(frames, *kinds):
    return {kind: frames[kind] for kind in ("scada", *kinds)}


def assert_spans(finding, owners, start, end=None, within=3 * HOUR):
    assert {period.channel.owner for period in finding.periods} == set(owners)
    for period in finding.periods:
        assert abs(instant(period.changed) - start) <= within
        assert (
            period.end == OPEN if end is None else abs(instant(period.changed_back) - end) <= within
        )


@pytest.mark.parametrize("extent", ["for good", "one turbine for four days"])
@pytest.mark.parametrize(("kind", "columns", "line", "cause"), UNITS)
def test_a_changed_unit_is_named_and_dated(seed, extent, kind, columns, line, cause):
    frames, start, end = only(site(seed), kind), some_time(seed), None
    frame = frames[kind]
    rows, owners = frame["ts"] >= start, {"met": ["M1"], "weather": ["weather"]}.get(kind)
    if extent != "for good":
        rows &= (frame["ts"] < (end := start + 4 * DAY)) & (frame.get("turbine_id", "T2") == "T2")
    scale(frame, rows, columns, *line)
    (finding,) = review(frames)
    assert cause in (finding.cause, *finding.periods[0].other_units)
    owners = owners or (["T2"] if end else ["T1", "T2", "T3"])
    # Pitch shows its unit only at rest and at rated power, and power shows none in a calm.
    # A model's wind is compared only while the turbines are at partial load.
    hours = {"pitch_deg": 24, "power_kw": 6, str(UV): 12}.get(str(columns), 3)
    assert_spans(finding, owners, start, end, hours * HOUR)


@pytest.mark.parametrize(
    ("column", "line", "unit"),
    [
        ("wind_speed_ms", (3.6, 0), "km/h"),
        ("wind_speed_ms", (KNOTS, 0), "knots"),
        ("power_kw", (1 / 6, 0), "kWh"),
        ("temperature_c", (1.8, 20), None),
        ("temperature_c", (1.8, 32), "degF"),
    ],
)
def test_a_wrong_first_period_does_not_condemn_the_right_data_after_it(seed, column, line, unit):
    frames, end = only(site(seed)), some_time(seed)
    scada = frames["scada"]
    scada["temperature_c"] -= 10  # so that degrees Fahrenheit are possible as Celsius
    scale(scada, scada["ts"] < end, column, *line)
    found = review(frames)
    if unit is None:  # a step that no unit explains condemns neither side
        assert not found
        return
    (finding,) = found
    assert unit in finding.message and "its first record" in finding.message
    assert_spans(finding, ["T1", "T2", "T3"], START, end)


@pytest.mark.parametrize("days", [0, 1.3])
def test_cool_weather_in_fahrenheit_is_dated_in_a_plants_first_days(seed, days):
    frames, start = only(site(seed, days=5)), (START + days * DAY).floor("h")
    scada = frames["scada"]
    scada["temperature_c"] = 9 + (scada["temperature_c"] - scada["temperature_c"].mean()) / 3
    scale(scada, scada["ts"] >= start, "temperature_c", 1.8, 32)
    (finding,) = review(frames)
    assert finding.cause == "degF"
    assert_spans(finding, ["T1", "T2", "T3"], start, within=0 * HOUR)


@pytest.mark.parametrize(("diameter_m", "days"), [(None, 6), (130, 6), (130, 0)])
def test_a_large_rotor_passes_and_its_wind_in_knots_does_not(seed, diameter_m, days):
    frames, start = only(site(seed)), START + days * DAY
    scada = frames["scada"]
    scada["wind_speed_ms"] *= 0.68
    assert review(frames, rotor_diameter_m=diameter_m) == []
    scale(scada, scada["ts"] >= start, "wind_speed_ms", KNOTS)
    (finding,) = review(frames, rotor_diameter_m=diameter_m)
    assert "knots" in finding.message
    assert_spans(finding, ["T1", "T2", "T3"], start)


def test_wind_and_power_that_change_together_are_both_named(seed):
    frames, start = only(site(seed)), some_time(seed)
    for column, gain in (("wind_speed_ms", KNOTS), ("power_kw", 1e-3)):
        scale(frames["scada"], frames["scada"]["ts"] >= start, column, gain)
    assert {finding.cause for finding in review(frames)} == {"knots", "MW"}


def test_a_return_to_the_standard_unit_is_found_where_the_config_gives_another(seed):
    frames, start = only(site(seed)), some_time(seed)
    scale(frames["scada"], frames["scada"]["ts"] >= start, "wind_speed_ms", 1 / KNOTS)
    (finding,) = review(frames, units={"wind_speed": "knots"})
    assert "seems to be in m/s, not knots" in finding.message


def test_a_fault_that_lasts_for_months_does_not_become_normal():
    frames = only(site(1, days=100, turbines=["T1"]))
    scale(frames["scada"], frames["scada"]["ts"] >= START + 5 * DAY, "wind_speed_ms", KNOTS)
    (finding,) = review(frames)
    assert_spans(finding, ["T1"], START + 5 * DAY)


def test_a_stopped_turbine_shares_the_change_of_the_others(seed):
    frames, start = only(site(seed)), some_time(seed)
    scada = frames["scada"]
    scada.loc[(scada["turbine_id"] == "T3") & (scada["ts"] > START + 4 * DAY), "power_kw"] = -3.0
    scale(scada, scada["ts"] >= start, "wind_speed_ms", KNOTS)
    (finding,) = review(frames)
    assert_spans(finding, ["T1", "T2", "T3"], start)


@pytest.mark.parametrize("resets", [False, True])
def test_a_counter_is_named(seed, resets):
    frames, start = only(site(seed)), some_time(seed)
    scada = frames["scada"]
    groups = [scada["turbine_id"], scada["ts"].dt.day * resets]
    count = (scada["power_kw"] / 6000).groupby(groups).cumsum().round(3)
    scada["power_kw"] = scada["power_kw"].where(scada["ts"] < start, count + 900 * (not resets))
    (finding,) = review(frames)
    assert finding.cause == "counter"
    assert_spans(finding, ["T1", "T2", "T3"], start)


@pytest.mark.parametrize("decimals", [9, 2, 1, 0])
@pytest.mark.parametrize("kind", ["scada", "met"])
def test_a_straight_line_is_found_however_it_is_rounded(seed, kind, decimals):
    frames, start = only(site(seed), kind), some_time(seed, (7, 9)).floor("D")
    frame, ends = frames[kind], {"power_kw": (400, 1100), "wind_speed_ms": (4, 19), "cup": (4, 19)}
    rows = frame["ts"].between(start, start + 2 * DAY, "left") & (
        frame.get("turbine_id", "T2") == "T2"
    )
    for column in set(ends) & set(frame):
        frame.loc[rows, column] = np.linspace(*ends[column], rows.sum()).round(decimals)
    (finding,) = review(frames)
    assert finding.cause == "straight line"
    assert_spans(finding, ["T2" if kind == "scada" else "M1"], start, start + 2 * DAY, HOUR)


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize(
    ("kind", "columns", "owners", "hours"),
    [
        ("scada", ["wind_speed_ms"], ["T1", "T2", "T3"], 2),
        ("scada", ["wind_speed_ms"], ["T1", "T2", "T3"], -1),
        ("scada", ["wind_speed_ms"], ["T1", "T2", "T3"], 0.5),
        ("scada", ["wind_speed_ms", "power_kw"], ["T3"], -8),
        ("met", ["cup"], ["M1"], 1),
        ("weather", UV, ["weather"], -5),
    ],
)
def test_a_clock_that_is_off_is_measured(seed, kind, columns, owners, hours, from_start):
    frames, start = only(site(seed), kind), START if from_start else some_time(seed)
    frame = frames[kind]
    owner = frame.get("turbine_id", pd.Series(owners[0], frame.index))
    moved = frame.groupby(owner)[columns].shift(int(hours * (1 if kind == "weather" else 6)))
    frame.loc[(frame["ts"] >= start) & owner.isin(owners), columns] = moved
    (finding,) = review(frames)
    assert finding.cause == f"clock {abs(hours)} h {'later' if hours > 0 else 'earlier'}"
    assert_spans(finding, owners, start, within=DAY / 2)


def capped(share):
    return lambda rows, random: {"power_kw": rows["power_kw"].clip(upper=share * RATED_KW)}


def held_at_a_sixth_in_a_gale(rows, random):
    noise = random.normal(0, 1, (2, len(rows)))
    return {"wind_speed_ms": 17 + 2 * noise[0], "power_kw": RATED_KW / 6 + noise[1]}


def storm(rows, random):
    wind = 24 + 7 * np.sin(np.arange(len(rows)) / 40) + random.normal(0, 1, len(rows))
    return {"wind_speed_ms": wind, "power_kw": np.where(wind > 25, -5, RATED_KW)}


def ice(rows, random):
    growth = np.sin(np.pi * (rows["ts"] - rows["ts"].min()) / (3 * DAY)).clip(0) ** 0.5
    wind = rows["wind_speed_ms"] * (1 - 0.45 * growth) * random.normal(1, 0.05, len(rows))
    return {"power_kw": true_power(wind), "temperature_c": rows["temperature_c"] - 15 * growth}


EVENTS = {
    "nothing": lambda rows, random: {},
    "a cap at a sixth": capped(1 / 6),
    "a cap at a twentieth": capped(0.05),
    "a sixth in a gale": held_at_a_sixth_in_a_gale,
    "a stop": lambda rows, random: {"power_kw": random.normal(0, 1, len(rows))},
    "half the power": lambda rows, random: {"power_kw": rows["power_kw"] / 2},
    "an uprating": lambda rows, random: {"power_kw": rows["power_kw"] * 1.1},
    "an anemometer's drift": lambda rows, random: {"wind_speed_ms": rows["wind_speed_ms"] * 1.15},
    "an iced anemometer": lambda rows, random: {"wind_speed_ms": rows["wind_speed_ms"] / 2},
    "dead sensors": lambda rows, random: {"temperature_c": 327.67, "wind_direction_deg": 0.0},
    "a twisted cable": lambda rows, _: {"nacelle_direction_deg": rows["wind_direction_deg"] + 360},
    "a storm": storm,
    "ice": ice,
}


@pytest.mark.parametrize("first_day", [0, 6])
@pytest.mark.parametrize("event", EVENTS)
def test_what_real_plants_do_passes(seed, event, first_day):
    frames, start = site(seed, days=10), START + first_day * DAY
    scada = frames["scada"]
    rows = scada["ts"].between(start, start + 3 * DAY)
    for column, values in EVENTS[event](scada[rows], np.random.default_rng(seed + 1)).items():
        scada.loc[rows, column] = values
    assert [finding.message for finding in review(frames)] == []


def test_the_suite_holds_the_bound_of_each_check(monkeypatch):
    frames = site(3)
    scada, late = frames["scada"], frames["scada"]["ts"] >= START + 6 * DAY
    scale(scada, late & (scada["turbine_id"] == "T1"), "wind_speed_ms", 3.6)
    scale(scada, late, "temperature_c", 1.8, 32)
    counter = late & (scada["turbine_id"] == "T2")
    scada.loc[counter, "power_kw"] = 900 + scada.loc[counter, "power_kw"].clip(0).cumsum() / 6000
    frames["met"]["cup"] = frames["met"]["cup"].shift(12)
    frames["met"].loc[200:400, "vane"] = np.linspace(100, 200, 201)
    suite = evidence.PERIOD_SUITE

    def failing():
        return {period.metric for finding in review(frames) for period in finding.periods}

    assert failing() == {check.metric for check in suite}
    for check in suite:
        wider = [replace(each, at_most=10_000) if each is check else each for each in suite]
        monkeypatch.setattr(evidence, "PERIOD_SUITE", wider)
        assert check.metric not in failing()


def test_later_days_leave_the_findings_so_far_as_they_were():
    frames = site(3)
    scada, at = frames["scada"], lambda days: START + days * DAY
    scale(scada, scada["ts"].between(at(3.97), at(7.98)), "wind_speed_ms", KNOTS)
    scale(scada, scada["ts"] >= at(9.9), "power_kw", 1 / 6)
    scale(frames["met"], frames["met"]["ts"] >= at(8.8), "cup", 3.6)
    filled = frames["met"]["ts"].between(at(1.95), at(3.5))
    frames["met"].loc[filled, "cup"] = np.linspace(5, 9, filled.sum()).round(2)

    def known(found, until):
        periods = [period for finding in found for period in finding.periods]
        end = until.value // 1000
        return {(p.channel, p.changed, min(p.end, end)) for p in periods if p.found < end}

    whole = review(frames)
    assert len(whole) == 4
    for day in range(2, 13):
        assert known(review(frames, until=at(day)), at(day)) == known(whole, at(day))
