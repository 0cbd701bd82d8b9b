import json
import logging
import re
import socket
import time
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest
from typer.testing import CliRunner

from support import context_of, plant_config, write_config
from support.weather import advance, clock, grib_field, project, serving, stored_weather, values
from windledger.cli import app
from windledger.errors import UsageError
from windledger.schemas.tables.measurements import REANALYSIS
from windledger.tasks.ingest import download

pytest.importorskip("cfgrib")

NOW = datetime(2024, 3, 1, 11, 20, tzinfo=UTC)
SITE = {"latitude": -5, "longitude": -37.5}
KEY = re.compile(r"/gfs\.(\d{8})/(\d\d)/atmos/gfs\.t\2z\.pgrb2\.0p25\.f(\d{3})(\.idx)?")
FIELDS = [("PRES", 0, 99000), ("TMP", 0, 1), ("TMP", 2, 300), ("RH", 2, 70), ("UGRD", 80, 1)]
FIELDS += [("VGRD", 80, 2)]
FIELDS += [("UGRD", 100, None), ("VGRD", 100, -2)]


@pytest.fixture(autouse=True)
def fixed_clock_and_no_proxy(monkeypatch):
    monkeypatch.setenv("WINDLEDGER_NOW", NOW.isoformat())
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def gfs(path):
    """Any run, whose u at 100 m is the step."""
    if not KEY.fullmatch(path):
        return 404, b""
    day, hour, step, is_index = KEY.fullmatch(path).groups()
    index, content = "", b""
    for number, (name, height, value) in enumerate(FIELDS, 1):
        level = f"{height} m above ground" if height else "surface"
        index += f"{number}:{len(content)}:d={day}{hour}:{name}:{level}:{int(step)} hour fcst:\n"
        content += grib_field(name, height, value or int(step), f"{day} {hour}:00", int(step))
    return 200, index.encode() if is_index else content


def forecast(hours=4, wind=5.0):
    times = pd.date_range("2024-03-01 10:00", periods=hours + 1, freq="h").strftime("%FT%R")
    hourly = {"time": list(times), "wind_speed_100m": [wind] * len(times)}
    hourly["wind_direction_100m"] = [90] * len(times)
    units = {"wind_speed_100m": "m/s"}
    return SITE | {"utc_offset_seconds": 0, "hourly": hourly, "hourly_units": units}


def source(url, service="gfs", **settings):
    quick = {"horizon_hours": 3, "heights_m": [100], "backoff_seconds": 0, "retries": 1}
    quick |= {"catch_up_hours": 0} if service == "gfs" else {}
    fetch = {"service": service, "base_url": url} | quick | settings
    return {"kind": "weather", "path": "inbox/w/*.csv", "download": fetch}


def fetch(folder, url, service="gfs", **settings):
    context = context_of(project(folder, source(url, service, **settings), **SITE))
    (job,) = download.plan(context)
    outcome = download.build(context, job)
    return " ".join(outcome.notes), " ".join(outcome.problems)


def files(folder):
    return sorted(path.name for path in folder.glob("inbox/w/*"))


def test_gfs_runs_are_fetched_by_range_ingested_and_not_fetched_again(tmp_path):
    with serving(gfs) as server:
        result = advance(
            project(tmp_path, source(server.url, catch_up_hours=6), **SITE), until="merge"
        )
        assert download.plan(context_of(tmp_path)) == []
    assert result.problems == []
    assert files(tmp_path) == ["gfs_2024030100.csv", "gfs_2024030106.csv"]
    stored = stored_weather(tmp_path)
    wind = stored[stored["variable"] == "u_100m_ms"]
    assert [time[11:] for time in clock(wind["issued_at"])] == ["00:00"] * 2 + ["06:00"] * 2
    assert [time[11:] for time in clock(wind["ts"])] == ["00:00", "03:00", "06:00", "09:00"]
    assert wind["value"].tolist() == [0, 3, 0, 3]
    assert values(stored, "temperature_2m_c") == [26.85] * 4
    assert all(request.span for request in server.requests if ".idx" not in request.path)
    assert "u_80m_ms" not in set(stored["variable"])


@pytest.mark.parametrize(
    ("part", "spoil", "said"),
    [
        ("f003.idx", lambda body: (404, b""), "HTTP 404"),
        ("f000.idx", lambda body: (200, b""), "is empty"),
        ("f000.idx", lambda body: (200, body[:-50]), "has no VGRD:100 m"),
        ("f003", lambda body: (200, body[:-30]), "cut or damaged"),
        ("f003", lambda body: (200, body[:300]), "HTTP 416"),
        ("f000", lambda body: (200, b"x" + body), "does not match its index"),
    ],
)
def test_an_unpublished_empty_or_partial_run_is_a_note_and_is_fetched_later(
    tmp_path, part, spoil, said
):
    with serving(lambda path: spoil(gfs(path)[1]) if path.endswith(part) else gfs(path)) as server:
        notes, problems = fetch(tmp_path, server.url)
    assert said in notes
    assert (problems, files(tmp_path)) == ("", [])
    with serving(gfs) as server:
        assert fetch(tmp_path, server.url) == ("", "")
    assert files(tmp_path) == ["gfs_2024030106.csv"]


def test_a_late_run_leaves_the_one_before_but_none_at_all_is_a_problem(tmp_path):
    with serving(lambda path: (404, b"")) as server:
        assert "No other run" in fetch(tmp_path, server.url, catch_up_hours=6)[1]
    assert len(server.requests) == 2 * 2  # each in both layouts
    with serving(lambda path: (404, b"") if "t06z" in path else gfs(path)) as server:
        assert fetch(tmp_path, server.url, catch_up_hours=6)[1] == ""
    assert files(tmp_path) == ["gfs_2024030100.csv"]


def test_server_errors_and_broken_replies_are_retried_with_growing_waits(tmp_path, monkeypatch):
    statuses, waits = [503, 429], []
    monkeypatch.setattr(time, "sleep", waits.append)
    with serving(lambda path: (statuses.pop(), b"") if statuses else gfs(path)) as server:
        server.cuts = [True, False, False]
        assert fetch(tmp_path, server.url, retries=3, backoff_seconds=2) == ("", "")
    assert waits == [2, 4, 8]


def test_a_silent_service_times_out_and_the_run_goes_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        (tmp_path / "inbox/w").mkdir(parents=True)
        (tmp_path / "inbox/w/old.csv").write_text("time,u_10m,v_10m\n2024-02-01T00:00Z,1,2\n")
        result = advance(
            project(tmp_path, source(url, timeout_seconds=0.05), **SITE), until="merge"
        )
    assert "timed out, in each of 2 tries" in result.problems[0]
    assert len(stored_weather(tmp_path)) == 2


def test_a_server_that_ignores_ranges_is_not_read(tmp_path):
    with serving(gfs) as server:
        server.ranges = False
        assert "does not serve byte ranges" in fetch(tmp_path, server.url)[1]


def test_nothing_is_downloaded_unless_configured_nor_for_the_past(tmp_path):
    with serving(gfs) as server:
        advance(project(tmp_path, source(server.url), **SITE), until="merge", as_of="2024-03-02")
        advance(project(tmp_path, source(server.url) | {"download": None}, **SITE), until="merge")
    assert server.requests == []


def test_two_plants_may_not_download_into_one_folder(tmp_path):
    with serving(gfs) as server:
        plants = [plant_config(id=name, sources=[source(server.url)], **SITE) for name in "ab"]
        write_config(tmp_path, *plants)
        assert "Give each its own" in advance(tmp_path, until="download-weather").problems[0]


def test_open_meteo_is_asked_in_utc_and_issued_at_the_hour_of_asking(tmp_path):
    with serving(lambda path: (200, json.dumps(forecast()).encode())) as server:
        advance(project(tmp_path, source(server.url, "open_meteo"), **SITE), until="merge")
        assert download.plan(context_of(tmp_path)) == []
    asked = parse_qs(urlsplit(server.requests[0].path).query)
    assert [asked[key][0] for key in ("wind_speed_unit", "timezone", "longitude")] == [
        "ms",
        "GMT",
        "-37.5000",
    ]
    stored = stored_weather(tmp_path)
    assert values(stored, "u_100m_ms") == [-5] * 4
    assert set(clock(stored["issued_at"])) == {min(clock(stored["ts"]))} == {"2024-03-01 11:00"}


@pytest.mark.parametrize(
    ("status", "reply", "note", "problem", "is_stored"),
    [
        (200, forecast(hours=2), "only 2 of 4 hours", "", True),
        (200, forecast(wind=None), "no wind for the hours ahead", "", False),
        (200, SITE | {"utc_offset_seconds": 0}, "no wind for the hours ahead", "", False),
        (200, "<html>", "", "cannot be read", False),
        (400, {"error": True, "reason": "No such model"}, "", "400 (No such model)", False),
        (429, {"error": True, "reason": "Daily limit"}, "", "(Daily limit), in each of 2", False),
    ],
)
def test_a_short_empty_or_refused_reply_says_so(tmp_path, status, reply, note, problem, is_stored):
    with serving(lambda path: (status, json.dumps(reply).encode())) as server:
        notes, problems = fetch(tmp_path, server.url, "open_meteo")
    assert note in notes
    assert problem in problems
    assert (bool(notes), bool(problems)) == (bool(note), bool(problem))
    assert bool(files(tmp_path)) == is_stored


def test_the_api_key_reaches_the_service_and_nothing_else(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    replies = [(200, forecast()), (400, {"reason": "Key s3cret is not valid"})]

    def answer(path):
        status, reply = replies.pop()
        return status, json.dumps(reply).encode()

    with serving(answer) as server:
        assert "is not set" in fetch(tmp_path, server.url, "open_meteo", api_key_env="WL_KEY")[1]
        monkeypatch.setenv("WL_KEY", "s3cret")
        assert "Key *** is not valid" in advance(tmp_path, until="merge").problems[0]
        assert advance(tmp_path, until="merge").problems == []
    assert "apikey=s3cret" in server.requests[0].path
    assert "apikey=***" in caplog.text
    assert "s3cret" not in caplog.text
    assert not any(b"s3cret" in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


def test_the_real_gfs_sample_is_fetched_by_range(tmp_path, shared_data):
    content = (shared_data / "weather" / "gfs.t00z.pgrb2.2p50.f000").read_bytes()
    wanted = {2743258: "PRES:surface", 2831656: "TMP:2 m above ground"}
    wanted |= {2866657: "RH:2 m above ground"}
    wanted |= {3307979: "UGRD:100 m above ground", 3322618: "VGRD:100 m above ground"}
    index, offset = "", 0
    while offset < len(content):
        index += f"1:{offset}:d=2017032200:{wanted.get(offset, 'HGT:other')}:anl:\n"
        offset += int.from_bytes(content[offset + 8 : offset + 16])
    with serving(lambda path: (200, index.encode() if ".idx" in path else content)) as server:
        notes, _ = fetch(tmp_path, server.url)
    assert "got that of 2017-03-22 00" in notes
    assert sum(request.size for request in server.requests) < len(content) / 20
    row = pd.read_csv(tmp_path / "inbox/w/gfs_2024030106.csv").iloc[0]
    # ecCodes' nearest-node lookup gives these for 5° S, 322.5° E, which is a node.
    assert [row["u_100m_ms"], row["v_100m_ms"]] == [-4.96, -4.67]


def test_the_announced_layout_of_gfs_serves_too(tmp_path):
    def moved(path):
        new = re.fullmatch(r"(.*)products/atmos/grib2/0p25/(.*)pres_a(.*)\.grib2(.*)", path)
        return gfs("{}atmos/{}pgrb2{}{}".format(*new.groups())) if new else (404, b"")

    with serving(moved) as server:
        assert fetch(tmp_path, server.url) == ("", "")
    assert files(tmp_path) == ["gfs_2024030106.csv"]


def test_old_runs_within_a_long_catch_up_do_not_hide_a_dead_feed(tmp_path):
    with serving(lambda path: gfs(path) if "20240229/00" in path else (404, b"")) as server:
        assert "No other run" in fetch(tmp_path, server.url, catch_up_hours=30)[1]
    assert files(tmp_path) == ["gfs_2024022900.csv"]


def two_plants(folder, url):
    far = source(url, heights_m=[80], horizon_hours=6) | {"path": "inbox/far/*.csv"}
    near = plant_config(id="a", sources=[source(url)], **SITE)
    write_config(folder, near, plant_config(id="b", sources=[far], latitude=50, longitude=9))


def test_plants_share_one_download_and_each_gets_its_own_heights_and_steps(tmp_path):
    with serving(gfs) as server:
        two_plants(tmp_path, server.url)
        assert advance(tmp_path, until="download-weather").problems == []
    asked = [(request.path, request.span) for request in server.requests]
    assert len(asked) == len(set(asked))
    near, far = (pd.read_csv(tmp_path / f"inbox/{n}/gfs_2024030106.csv") for n in ("w", "far"))
    assert (list(near.u_100m_ms), list(far.v_80m_ms)) == ([0, 3], [2, 2, 2])
    assert "u_80m_ms" not in near and "u_100m_ms" not in far and set(far.point) == {"site"}


def backfill(folder, *more, days=("2024-02-01", "2024-02-01")):
    words = ["weather", "backfill", "--start", days[0], "--end", days[1], "-c", str(folder), *more]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def test_a_backfill_says_its_size_first_keeps_its_pace_and_resumes(tmp_path, monkeypatch):
    waits, is_down = [], [True]
    monkeypatch.setattr(time, "sleep", waits.append)
    with serving(lambda path: (503, b"") if is_down and "t12z" in path else gfs(path)) as server:
        two_plants(tmp_path, server.url)
        # Two steps of seven fields and one of five, for each of four runs.
        assert "4 runs to fetch, and 0 already there. That is about 60.8 MB" in (
            backfill(tmp_path, "--dry-run").stdout
        )
        assert server.requests == []
        stopped = backfill(tmp_path)
        assert stopped.exit_code == 1 and "again to go on" in stopped.stdout
        assert 0 < max(waits) <= 60 / 80
        advance(tmp_path, until="merge", as_of="2024-03-01")
        (tmp_path / "inbox/w/gfs_2024020100.csv").unlink()  # as retention does
        is_down.clear(), server.requests.clear()
        assert "2 runs to fetch, and 2 already there" in backfill(tmp_path).stdout
    assert {request.path[14:16] for request in server.requests} == {"12", "18"}
    assert len(list(tmp_path.glob("inbox/far/*.csv"))) == 4


def open_meteo(path, has=(100,), started="2024-03-01 00:00Z"):
    """A model with wind at some heights, and no run on 1 February at 06:00."""
    address = urlsplit(path)
    asked = {key: value for key, (value,) in parse_qs(address.query).items()}
    if address.path.endswith("meta.json"):
        facts = {"last_run_initialisation_time": started and pd.Timestamp(started).timestamp()}
        return 200 if started else 404, json.dumps(facts).encode()
    if asked.get("run") == "2024-02-01T06:00":
        return 400, b'{"error": true, "reason": "The requested model run is not available"}'
    first = asked.get("run", asked.get("start_date", "2024-03-01 11:00"))
    last = f"{asked['end_date']} 23:00" if "end_date" in asked else None
    times = pd.date_range(first, last, None if last else 24, "h")
    hourly, units = {"time": list(times.strftime("%FT%R"))}, {}
    for name in asked["hourly"].split(","):
        known = {f"wind_speed_{h}m": (h / 10, "m/s") for h in has} | {"temperature_2m": (9, "°C")}
        known |= {f"wind_direction_{h}m": (270, "°") for h in has}
        value, units[name] = known.get(name, (None, "undefined"))
        hourly[name] = [value] * len(times)
    reply = SITE | {"utc_offset_seconds": 0, "hourly": hourly, "hourly_units": units}
    return 200, json.dumps(reply).encode()


@pytest.mark.parametrize(("started", "issued"), [("2024-03-01 00:00Z", "00:00"), (None, "04:00")])
def test_a_models_forecast_is_dated_by_its_run_or_is_known_when_asked(tmp_path, started, issued):
    with serving(lambda path: open_meteo(path, started=started)) as server:
        advance(project(tmp_path, source(server.url, "open_meteo", model="m"), **SITE), "merge")
    assert set(clock(stored_weather(tmp_path)["issued_at"])) == {f"2024-03-01 {issued}"}


def test_a_height_that_the_model_lacks_gives_way_to_those_that_it_has(tmp_path):
    with serving(lambda path: open_meteo(path, has=(10, 80))) as server:
        notes, problems = fetch(tmp_path, server.url, "open_meteo", heights_m=[10, 100])
    assert "no wind at 100 m, so that at 10 and 80 m is used" in notes and not problems
    assert set(pd.read_csv(next(tmp_path.glob("inbox/w/*"))).u_80m_ms) == {8}


def test_past_runs_of_open_meteo_have_their_own_start_and_a_missing_one_is_told(tmp_path):
    with serving(open_meteo) as server:
        project(tmp_path, source(server.url, "open_meteo"), **SITE)
        with pytest.raises(UsageError, match=r"needs `download\.model`"):
            backfill(tmp_path)
        settings = {"model": "ecmwf_ifs", "backfill_per_minute": 6000}
        done = backfill(project(tmp_path, source(server.url, "open_meteo", **settings), **SITE))
    assert done.exit_code == 0 and "lacks 1, of which the first is the run of" in done.stdout
    advance(tmp_path, "merge", as_of="2024-03-01")
    wind = stored_weather(tmp_path).query("variable == 'u_100m_ms'")
    assert sorted(set(wind.issued_at.dt.hour)) == [0, 12, 18]
    assert set((wind.ts - wind.issued_at) / pd.Timedelta("1h")) == {0, 1, 2, 3}


@pytest.mark.parametrize("kind", ["weather", "reanalysis"])
def test_a_reanalysis_is_fetched_by_month_and_then_kept_current(tmp_path, kind):
    with serving(open_meteo) as server:
        archive = source(server.url, "open_meteo_archive", backfill_per_minute=6000)
        project(tmp_path, archive | {"kind": kind}, **SITE)
        assert "fetched 2 months" in backfill(tmp_path, days=("2024-01-01", "2024-02-20")).stdout
        assert advance(tmp_path, "merge").problems == []
    assert "models=era5" in server.requests[0].path
    stored = stored_weather(tmp_path)
    if kind == "reanalysis":
        stored = context_of(tmp_path).measurements.read(REANALYSIS).to_pandas()
    assert "issued_at" not in stored or stored.issued_at.isna().all()
    assert (stored.variable == "u_100m_ms").sum() == 24 * (31 + 24)
