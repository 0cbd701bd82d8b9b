import gzip
import json

import numpy as np
import pytest

from support.weather import clock, read, values
from windledger.errors import UnreadableFile

TABLE = {"kind": "weather", "timezone": "UTC"}
PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
HOURS = "time,wind_speed_100m (km/h),wind_direction_100m (°),temperature_2m (°F)\n"


def test_open_meteo_csv_needs_no_settings_and_keeps_one_offset_through_summer(tmp_path):
    text = f"{PLACE}52.5,13.4,38,3600,Europe/Berlin,CET\n\n{HOURS}2021-07-01T12:00,36,270,50\n"
    records = read(tmp_path, {"kind": "weather", "timezone": "Europe/Berlin"}, text).records
    assert set(clock(records["ts"])) == {"2021-07-01 11:00"}
    assert values(records, "u_100m_ms") == pytest.approx([10])
    assert values(records, "temperature_2m_c") == pytest.approx([10])


def test_open_meteo_places_are_named_by_their_position(tmp_path):
    text = (
        f"location_id,{PLACE}0,10,10,0,0,GMT,GMT\n1,-5.02,-37.48,0,-10800,X,-03\n2,0,1,0,0,GMT,GMT\n"
        f"\nlocation_id,{HOURS}"
    ) + "".join(f"{place},2021-07-01T12:00,{36 * (place + 1)},270,50\n" for place in range(3))
    source = {"kind": "weather", "points": {"far": {"latitude": 10, "longitude": 10}}}
    records = read(tmp_path, source, text, latitude=-5, longitude=-37.5).records
    wind = records[records["variable"] == "u_100m_ms"]
    assert wind["point"].tolist() == ["far", "site", "0.00,1.00"]
    assert clock(wind["ts"]) == ["2021-07-01 12:00", "2021-07-01 15:00", "2021-07-01 12:00"]


def test_open_meteo_daily_values_do_not_pass_for_midnight(tmp_path):
    hours = "".join(f"2021-07-01T{hour:02d}:00,36,270,50\n" for hour in range(24))
    daily = "time,a_max (km/h),b_max (°),c_max (°F)\n2021-07-01,72,90,80\n"
    found = read(tmp_path, TABLE, f"{PLACE}52.5,13.4,38,0,GMT,GMT\n\n{HOURS}{hours}\n{daily}")
    assert values(found.records, "u_100m_ms") == pytest.approx([10] * 24)
    assert "further block" in found.rejected["reason"].iloc[-1]


@pytest.mark.parametrize(
    "times", [["2021-07-01T09:00", "2021-07-01T10:00"], [1625140800, 1625144400]]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_open_meteo_json_is_in_km_per_hour_unless_it_says_otherwise(tmp_path, times, pack):
    hourly = {"time": times, "windspeed_10m": [36, None], "winddirection_10m": [180, 180]}
    reply = {"latitude": 1, "longitude": 2, "utc_offset_seconds": -10800, "hourly": hourly}
    found = read(tmp_path, TABLE, pack(json.dumps(reply).encode()), latitude=11, longitude=2)
    assert clock(found.records["ts"])[:2] == ["2021-07-01 12:00", "2021-07-01 13:00"]
    np.testing.assert_allclose(values(found.records, "v_10m_ms"), [10, np.nan])
    assert "1,112 km" in found.notes["warning"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": true, "reason": "Latitude out of range"}', "Latitude out of range"),
        ('{"latitude": 1, "longitude": 2, "hourly": {"ti', "cut or damaged"),
        ('[{"a": 1}]', "not a reply of Open-Meteo"),
        (
            '{"latitude": 1, "longitude": 2, "utc_offset_seconds": 0,'
            '"hourly": {"time": ["2021-01-01T00:00"], "temperature_2m": [1, 2]}}',
            "damaged",
        ),
    ],
)
def test_json_that_is_no_forecast_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(UnreadableFile, match=message):
        read(tmp_path, TABLE, text)


def test_a_current_block_and_a_variable_that_the_model_lacks_are_passed_over(tmp_path):
    text = f"{PLACE}48,5,400,0,GMT,GMT\n\ntime,temperature_2m (°C)\n2024-03-01T11:15,7\n\n"
    text += f"{HOURS[:-1]},surface_pressure (undefined)\n"
    text += "2024-03-01T00:00,36,270,50,NaN\n2024-03-01T01:00,18,270,50,NaN\n"
    found = read(tmp_path, {"kind": "weather"}, text)
    assert values(found.records, "u_100m_ms") == pytest.approx([10, 5])
    assert set(found.records["line"]) == {8, 9} and found.rejected.empty


@pytest.mark.parametrize("form", ["csv", "json"])
def test_previous_runs_are_forecasts_of_the_runs_that_many_days_before(tmp_path, form):
    hourly = {"time": ["2024-03-05T05:00", "2024-03-05T06:00"]}
    for suffix, speed in (("", 36), ("_previous_day1", 18), ("_previous_day3", 72)):
        hourly |= {
            f"wind_speed_100m{suffix}": [speed] * 2,
            f"wind_direction_100m{suffix}": [270] * 2,
        }
    text = json.dumps({"latitude": 48, "longitude": 5, "utc_offset_seconds": 0, "hourly": hourly})
    if form == "csv":
        names = [f"{name} (km/h)" if "speed" in name else name for name in hourly]
        lines = (",".join(map(str, row)) for row in (names, *zip(*hourly.values(), strict=True)))
        text = f"{PLACE}48,5,400,0,GMT,GMT\n\n" + "\n".join(lines) + "\n"
    wind = read(tmp_path, {"kind": "weather"}, text).records.query("variable == 'u_100m_ms'")
    days = ("05", 10), ("04", 5), ("02", 20)
    runs = {f"2024-03-{day} {hour}:00": speed for day, speed in days for hour in ("00", "06")}
    assert dict(zip(clock(wind["issued_at"]), wind["value"], strict=True)) == pytest.approx(runs)
