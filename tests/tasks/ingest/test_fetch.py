"""Sources in a bucket, on an SFTP server and in a database, against real servers."""

import logging
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pandas as pd
import pytest
from typer.testing import CliRunner

from support import COLUMNS, context_of, plant_config, synthetic_scada, write_config
from support.operations import SECRET
from support.servers import execute, s3_server, sftp_server
from support.weather import advance, lake_table
from windledger.cli import app
from windledger.errors import UsageError
from windledger.flows.run import Runner, run_plant
from windledger.schemas.config.loader import parse_config
from windledger.schemas.tables.ingest import GONE_FILES, LEDGER
from windledger.schemas.tables.measurements import EVENTS, METER, SCADA
from windledger.tasks.ingest import fetch
from windledger.tasks.ingest.quarantine import update_gone_files
from windledger.tasks.ingest.withdraw import withdraw_file

RECORDS = synthetic_scada(days=8).round({"power": 2})
DAYS = [day for _, day in RECORDS.groupby(RECORDS.time.dt.date)]


def configure(folder, **source):
    plant = plant_config(RECORDS)
    plant["sources"] = [{"kind": "scada", "columns": COLUMNS} | source]
    write_config(folder, plant)
    return folder


def stored(folder):
    rows = context_of(folder).measurements.read(SCADA)
    return len(rows), pytest.approx(rows["power_kw"].to_pandas().sum())


def totals(*frames):
    return sum(map(len, frames)), sum(frame.power.sum() for frame in frames)


def holds_no_secret(folder, *texts):
    files = (file.read_bytes() for file in folder.rglob("*") if file.is_file())
    return SECRET not in " ".join(texts) and not any(SECRET.encode() in each for each in files)


@pytest.fixture(autouse=True)
def secret_and_no_waits(monkeypatch):
    for name, value in {"WL_ID": "id", "WL_SECRET": SECRET, "no_proxy": "127.0.0.1"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("tenacity.nap.time", SimpleNamespace(sleep=lambda _: None))


@pytest.fixture(params=["s3", "sftp"])
def server(request, tmp_path, tmp_path_factory):
    """A server with three days in `in/2021/`, and a project in `tmp_path` that reads them."""
    pytest.importorskip({"s3": "s3fs", "sftp": "paramiko"}[request.param])
    is_s3 = request.param == "s3"
    with s3_server() if is_s3 else sftp_server(tmp_path_factory.mktemp("served")) as server:
        if is_s3:
            keys = {"access_key_env": "WL_ID", "secret_key_env": "WL_SECRET"}
            keys |= {"endpoint_url": server.url}
        else:
            keys = {"password_env": "WL_SECRET", "known_hosts": "hosts"}
            (tmp_path / "hosts").write_text(server.known_hosts)
        for number in range(3):
            server.put(f"in/2021/day {number}.csv", DAYS[number].to_csv(index=False))
        for name in ("in/2021/notes.txt", "in/2021/.day.csv", "in/top.csv", "in/old/deep/x.csv"):
            server.put(name, "not data")
        server.source = {"path": f"{server.root}/in/*/*.csv", "connection": keys}
        configure(tmp_path, **server.source)
        yield server


def test_only_new_and_changed_files_are_fetched_and_each_is_taken_once(tmp_path, server):
    assert advance(tmp_path, "merge").problems == []
    assert totals(*DAYS[:3]) == stored(tmp_path) and getattr(server, "listings", 4) > 3
    server.gets.clear()
    fetch.drop_ingested(context_of(tmp_path))
    assert "ingest" not in advance(tmp_path, "merge").jobs and server.gets == []
    assert not list(tmp_path.glob("lake/_fetched/**/*.csv"))

    corrected = DAYS[1].assign(power=DAYS[1].power + 1)
    server.put("in/2021/day 1.csv", corrected.to_csv(index=False))
    server.put("in/2021/copy.csv", DAYS[0].to_csv(index=False))
    server.delete("in/2021/day 2.csv")
    advance(tmp_path, "merge")
    assert len(set(server.gets)) == 2 and totals(DAYS[0], corrected, DAYS[2]) == stored(tmp_path)
    statuses = lake_table(tmp_path, LEDGER).set_index("path").status
    assert statuses[f"{server.root}/in/2021/copy.csv"] == "duplicate"

    url = f"{server.root}/in/2021/day 1.csv"
    assert withdraw_file(context_of(tmp_path), url, latest=True, undo=False)
    for _ in range(2):
        advance(tmp_path, "merge")
        assert totals(*DAYS[:3]) == stored(tmp_path)


def test_new_settings_reread_the_lakes_copies_and_a_deletion_ends_a_quarantine(tmp_path, server):
    server.put("in/2021/bad.csv", "time,other\n2021-01-01T00:00Z,1\n")
    assert "bad.csv is quarantined" in advance(tmp_path, "merge").problems[0]
    server.gets.clear()
    fetch.drop_ingested(context_of(tmp_path))
    configure(tmp_path, **server.source, stamp="end")
    advance(tmp_path, "merge")
    first = context_of(tmp_path).measurements.span(SCADA)[0]
    assert (first, server.gets) == (RECORDS.time.min() - pd.Timedelta("10min"), [])
    update_gone_files(context_of(tmp_path))
    assert lake_table(tmp_path, GONE_FILES).empty
    server.delete("in/2021/bad.csv")
    advance(tmp_path, "merge")
    update_gone_files(context_of(tmp_path))
    assert len(lake_table(tmp_path, GONE_FILES)) == 1


def test_a_dropped_connection_is_retried_and_never_leaves_half_a_file(tmp_path, server):
    server.put("in/2021/day 0.csv", pd.concat([DAYS[0], *DAYS[3:]]).to_csv(index=False))
    server.source["connection"]["timeout_seconds"] = 2
    configure(tmp_path, **server.source)
    server.drops = 100
    assert "the connection failed" in advance(tmp_path, "merge").problems[0]
    assert set(lake_table(tmp_path, LEDGER).rows_read) <= {len(DAYS[0])}
    server.drops = 1
    assert advance(tmp_path, "merge").problems == []
    assert totals(RECORDS) == stored(tmp_path) and server.drops == 0


def test_a_refused_login_is_a_problem_that_holds_nothing_back(tmp_path, server, caplog):
    advance(tmp_path, "ingest")
    server.is_locked = True
    caplog.set_level(logging.INFO)
    result = advance(tmp_path, "merge")
    assert "refused" in result.failures["fetch"] and "merge" in result.passed
    done = CliRunner().invoke(app, ["check", "-c", str(tmp_path)])
    assert done.exit_code == 1 and "1 source cannot be reached" in done.stdout
    assert holds_no_secret(tmp_path, *result.problems, done.stdout, caplog.text)


def test_check_reads_a_sample_and_writes_nothing(tmp_path, server):
    done = CliRunner().invoke(app, ["check", "-c", str(tmp_path)], catch_exceptions=False)
    assert "the newest 3 of 3 files" in done.stdout and "day 2.csv: 432 rows" in done.stdout
    assert not (tmp_path / "lake").exists()


@pytest.mark.parametrize("server", ["sftp"], indirect=True)
def test_an_unknown_or_changed_host_key_is_refused_and_a_users_key_serves(tmp_path, server):
    other = server.known_hosts.replace(server.key.get_base64(), server.user_key.get_base64())
    for hosts, said in (("", "is not in"), (other, "is not the one in")):
        (tmp_path / "hosts").write_text(hosts)
        (problem,) = advance(tmp_path, "fetch").problems
        assert f"{server.key.fingerprint}, {said}" in problem and server.gets == []
    (tmp_path / "hosts").write_text(server.known_hosts)
    server.user_key.write_private_key_file(tmp_path / "key")
    keys = {"key_file": "key", "known_hosts": "hosts"}
    configure(tmp_path, path=f"{server.root}/in/2021/day 0.csv", connection=keys)
    assert advance(tmp_path, "merge").problems == [] and totals(DAYS[0]) == stored(tmp_path)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (f"path: 'sftp://wind:{SECRET}@host/x.csv'", "take the password out"),
        (f"database: {{url_env: 'postgresql://a:{SECRET}@b', table: t}}", "name of an environment"),
        (f"database: 'postgresql://a:{SECRET}@b'", "database: Input should be"),
        (f"path: 'postgresql+psycopg://a:{SECRET}@b'", "is not known"),
        (f"path: 's3://b/x', connection: {{endpoint_url: 'http://a:{SECRET}@b'}}", "endpoint_url"),
        ("path: 'ftp://host/x.csv'", "'ftp://' is not known"),
        ("path: 's3://b/x.csv', connection: {key_file: k}", "connection.key_file"),
        ("path: x.csv, database: {url_env: A, table: t}", "and not both"),
    ],
)
def test_a_faulty_origin_is_refused_without_repeating_a_secret(source, said):
    columns = "columns: {timestamp: t, turbine: u, power: p}"
    plant = "id: a, turbine_types: {A: {rated_power_kw: 2000}}, turbines: {T1: A}, timezone: UTC"
    with pytest.raises(UsageError, match=said) as raised:
        parse_config(f"plants: [{{{plant}, sources: [{{kind: scada, {source}, {columns}}}]}}]")
    assert SECRET not in str(raised.value)


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path, monkeypatch):
    """Runs statements on a database with the empty table `ten`, which `tmp_path` reads."""
    pytest.importorskip("sqlalchemy")
    url = "sqlite:///historian.db"
    if request.param == "postgres":
        url = request.getfixturevalue("postgres").new_database()
    monkeypatch.setenv("WL_URL", url)

    def do(statement):
        if request.param == "postgres":
            return execute(url, statement)
        with closing(sqlite3.connect(tmp_path / "historian.db")) as connection:
            return connection.executescript(statement)

    def insert(frame):
        rows = frame.assign(time=frame.time.astype(str))[list(RECORDS)].to_numpy().tolist()
        do(f"INSERT INTO ten VALUES {', '.join(str(tuple(row)) for row in rows)}")

    kinds = {"time": "timestamptz", "turbine": "text", "power": "numeric"}
    columns = ", ".join(f'"{name}" {kinds.get(name, "float")}' for name in RECORDS)
    do(f"CREATE TABLE ten ({columns})")
    configure(tmp_path, database={"url_env": "WL_URL", "table": "ten", "batch_rows": 1000})
    return SimpleNamespace(do=do, insert=insert, url=url)


def rows_fetched(folder):
    result = advance(folder, "merge")
    assert result.problems == []
    counts = (note.split()[1] for note in result.notes if note.startswith("Fetched"))
    return sum(int(count.replace(",", "")) for count in counts)


def test_rows_come_in_batches_and_then_only_the_hours_that_changed(tmp_path, database):
    assert rows_fetched(tmp_path) == 0
    late = (RECORDS.turbine == "T2") & (RECORDS.time.dt.floor("h") == "2021-01-05 10:00Z")
    database.insert(RECORDS[~late & (RECORDS.time < "2021-01-08")])
    assert rows_fetched(tmp_path) == 7 * 432 - 6
    assert lake_table(tmp_path, LEDGER).rows_read.max() <= 1000 + 18
    assert rows_fetched(tmp_path) == 0
    database.insert(pd.concat([RECORDS[late], DAYS[7]]))
    assert rows_fetched(tmp_path) == 18 + 432 and totals(RECORDS) == stored(tmp_path)
    # A correction, its undoing, and the same again.
    for step in (5, -5, 5):
        database.do(f"UPDATE ten SET power = power + {step} WHERE time >= '2021-01-08 23:50:00+00'")
        assert rows_fetched(tmp_path) == 18
        assert stored(tmp_path) == (len(RECORDS), RECORDS.power.sum() + max(3 * step, 0))
    assert holds_no_secret(tmp_path)


def test_a_row_in_the_future_moves_nothing_and_a_backfill_reaches_older_rows(tmp_path, database):
    stray = DAYS[0][:1].assign(time=pd.Timestamp("2099-01-01", tz="UTC"))
    database.insert(pd.concat([*DAYS[1:7], stray]))
    rows_fetched(tmp_path)
    database.insert(pd.concat([DAYS[0], DAYS[7]]))
    assert rows_fetched(tmp_path) == 432
    backfill(tmp_path, "2021-01-01")
    assert totals(RECORDS) == stored(tmp_path)


def raise_power(database, step, *hours):
    for hour in hours:
        database.do(f"UPDATE ten SET power = power + {step} WHERE time = '{hour}:00:00+00:00'")


def backfill(folder, day):
    days = (pd.Timestamp(day).date(),) * 2
    run_plant(context_of(folder, backfill=days), Runner(), [fetch.STEP])
    advance(folder, "merge")


def test_corrections_survive_a_run_that_died_and_a_return_to_an_earlier_value(tmp_path, database):
    database.insert(DAYS[0])
    rows_fetched(tmp_path)
    first, middle, last = (f"2021-01-01 {hour}" for hour in (10, 12, 14))
    raise_power(database, 1, first, middle, last)
    advance(tmp_path, "fetch")
    more = 3
    for step, hours in ((1, (first, last)), (1, (first,)), (1, (first, last)), (-1, (first,))):
        raise_power(database, step, *hours)
        rows_fetched(tmp_path)
        more += step * len(hours)
        assert stored(tmp_path)[1].expected == pytest.approx(DAYS[0].power.sum() + 3 * more, 1e-7)


def test_a_withdrawn_hour_stays_out_also_in_a_backfill(tmp_path, database):
    is_bad = RECORDS.time.dt.floor("h") == "2021-01-01 23:00Z"
    for rows in (DAYS[0][:-18], RECORDS[is_bad], pd.concat(DAYS[1:])):
        database.insert(rows)
        rows_fetched(tmp_path)
    url = "database://WL_URL/ten/2021-01-01T23.parquet"
    assert withdraw_file(context_of(tmp_path), url, latest=False, undo=False)
    backfill(tmp_path, "2021-01-01")
    assert totals(RECORDS[~is_bad]) == stored(tmp_path)


def test_an_interrupted_first_read_goes_on_where_it_was(tmp_path, database, monkeypatch):
    database.insert(RECORDS)
    write, written = fetch._write_rows, []

    def write_twice(*arguments):
        written.append(write(*arguments))
        if len(written) == 2:
            raise OSError("the disk is full")

    monkeypatch.setattr(fetch, "_write_rows", write_twice)
    assert "disk is full" in advance(tmp_path, "merge").problems[0]
    assert rows_fetched(tmp_path) == len(RECORDS) - 56 * 18
    assert totals(RECORDS) == stored(tmp_path)


@pytest.mark.parametrize("layout", ["columns", "tags"])
def test_minutes_that_are_stamped_at_their_end_are_averaged_whole(tmp_path, database, layout):
    times = pd.date_range("2021-01-01 00:01", "2021-01-05", freq="min", tz="UTC")
    rows = RECORDS.iloc[[0] * len(times)].assign(time=times, power=(times.minute - 1) % 10 * 100)
    columns = {"timestamp": "time", "turbine": "turbine", "power": "power"}
    keys = {"columns": columns, "stamp": "end"}
    if layout == "tags":
        keys["columns"] = {"timestamp": "time", "tag": "turbine", "value": "power"}
        keys["tags"] = {"power": "{turbine}"}
    configure(tmp_path, **keys, database={"url_env": "WL_URL", "table": "ten", "look_back_days": 1})
    database.insert(rows[:-3])
    rows_fetched(tmp_path)
    database.insert(rows[-3:])
    assert [rows_fetched(tmp_path), rows_fetched(tmp_path)] == [60, 0]
    backfill(tmp_path, "2021-01-01")
    assert stored(tmp_path) == (4 * 144, 4 * 144 * 450)


def test_a_meters_lone_rows_keep_their_interval(tmp_path, database):
    hourly = RECORDS[(RECORDS.turbine == "T1") & (RECORDS.time.dt.minute == 0)][:30]
    meter = {"kind": "meter", "columns": {"timestamp": "time", "energy": "power"}}
    configure(tmp_path, **meter, database={"url_env": "WL_URL", "table": "ten"})
    for rows in (hourly[:-1], hourly[-1:]):
        database.insert(rows)
        rows_fetched(tmp_path)
    raise_power(database, 1, "2021-01-01 10", "2021-01-01 12")
    assert [rows_fetched(tmp_path), rows_fetched(tmp_path)] == [30, 0]
    found = context_of(tmp_path).measurements.read(METER).to_pandas()
    assert list(found.end_ts - found.ts) == [pd.Timedelta("1h")] * 30
    assert found.energy_kwh.sum() == pytest.approx(hourly.power.sum() + 2)


def test_times_in_two_forms_of_text_are_fetched_once(tmp_path, database):
    database.insert(DAYS[0])
    mixed = "CASE turbine WHEN 'T1' THEN replace(t, ' ', 'T') ELSE t END"
    rows = "SELECT *, CAST(time AS text) AS t FROM ten"
    query = f"SELECT {mixed} AS time, turbine, power FROM ({rows}) AS own"
    columns = {key: COLUMNS[key] for key in ("timestamp", "turbine", "power")}
    configure(tmp_path, columns=columns, database={"url_env": "WL_URL", "query": query})
    assert [rows_fetched(tmp_path), rows_fetched(tmp_path)] == [432, 0]


def test_a_query_serves_and_a_faulty_one_says_why(tmp_path, database):
    database.insert(DAYS[0])
    query = "SELECT *, ':x 5%' AS remark FROM ten WHERE turbine LIKE '%1' -- one turbine"
    configure(tmp_path, database={"url_env": "WL_URL", "query": query})
    assert rows_fetched(tmp_path) == 144
    done = CliRunner().invoke(app, ["check", "-c", str(tmp_path)], catch_exceptions=False)
    assert "its newest day" in done.stdout and "144 rows, 0 rejected" in done.stdout
    for keys, said in (
        ({"table": "eleven"}, "eleven"),
        ({"query": "SELECT power FROM ten"}, "no column 'time'"),
        ({"query": "SELECT '31/01/2021' AS time FROM ten"}, "cannot be put in order"),
    ):
        configure(tmp_path, database={"url_env": "WL_URL"} | keys)
        assert said in advance(tmp_path, "fetch").problems[0]


def test_an_old_event_that_is_closed_now_gets_its_end(tmp_path, database):
    database.do("CREATE TABLE log (began text, ended text, code int)")
    database.do("INSERT INTO log VALUES ('2021-01-01 08:00', NULL, 7), ('2021-01-20', NULL, 8)")
    log = {"kind": "events", "timezone": "UTC", "turbine": "T1"}
    log["columns"] = {"start": "began", "end": "ended", "code": "code"}
    configure(tmp_path, **log, database={"url_env": "WL_URL", "table": "log"})
    rows_fetched(tmp_path)
    database.do("UPDATE log SET ended = '2021-01-21 09:00' WHERE code = 7")
    assert [rows_fetched(tmp_path), rows_fetched(tmp_path)] == [1, 0]
    ends = context_of(tmp_path).measurements.read(EVENTS).to_pandas().select_dtypes("datetimetz")
    assert ends.max().max() == pd.Timestamp("2021-01-21 09:00Z")


def test_a_url_that_its_driver_refuses_is_a_problem_of_that_source(tmp_path, monkeypatch):
    pytest.importorskip("sqlalchemy")
    monkeypatch.setenv("WL_URL", "sqlite:///windledger.yaml?timeout=x")
    configure(tmp_path, database={"url_env": "WL_URL", "table": "ten"})
    assert "its URL is refused" in advance(tmp_path, "fetch").problems[0]


def test_a_wrong_password_is_told_without_it(tmp_path, postgres, monkeypatch):
    monkeypatch.setenv("WL_URL", postgres.new_database().replace(SECRET, f"{SECRET}x"))
    configure(tmp_path, database={"url_env": "WL_URL", "table": "ten"})
    (problem,) = advance(tmp_path, "fetch").problems
    assert "authentication failed" in problem and SECRET not in problem
