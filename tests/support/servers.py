"""Real servers on loopback: PostgreSQL, S3 (moto) and SFTP (paramiko)."""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from support.operations import SECRET, free_port


class PostgresServer:
    def __init__(self, programs, folder):
        self.programs, self.folder, self.port = programs, folder, free_port()
        # PostgreSQL refuses to run as root.
        self.user = "nobody" if os.name == "posix" and not os.geteuid() else None

    @classmethod
    @contextmanager
    def started(cls):
        pytest.importorskip("psycopg")
        found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
        if not any(found):
            pytest.skip("PostgreSQL's server programs are not installed")
        with tempfile.TemporaryDirectory() as folder:
            server = cls(Path(next(filter(None, found))).resolve().parent, Path(folder))
            (server.folder / "password").write_text(SECRET)
            if server.user:
                shutil.chown(folder, server.user)
            login = "--auth=scram-sha-256", "--pwfile=password", "--username=wind"
            server.call("initdb", "--no-sync", "--encoding=UTF8", "--locale=C", *login)
            server.start()
            try:
                yield server
            finally:
                server.stop()

    def call(self, program, *arguments):
        words = [self.programs / program, "-D", "data", *arguments]
        subprocess.run(words, cwd=self.folder, user=self.user, check=True, capture_output=True)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F -c TimeZone=Asia/Kolkata"
        self.call("pg_ctl", "-w", "-l", "log", "-o", options, "start")

    def stop(self):
        self.call("pg_ctl", "-w", "-m", "fast", "stop")

    def new_database(self):
        """Return the URL of an empty database."""
        url, name = f"postgresql://wind:{SECRET}@127.0.0.1:{self.port}", f"d{uuid.uuid4().hex}"
        execute(f"{url}/postgres", f"CREATE DATABASE {name}")
        return f"{url}/{name}"


def execute(url, statement):
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def s3_server():
    """Yield moto's server, with a bucket `plant`, its requests, and a count of replies to drop."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    storage = DomainDispatcherApplication(create_backend_app)
    state = SimpleNamespace(gets=[], listings=0, drops=0, is_locked=False)

    def application(request, start):
        if state.is_locked:
            start("403 Forbidden", [])
            return [b"<Error><Code>InvalidAccessKeyId</Code><Message>No such key</Message></Error>"]
        is_listing = "list-type" in request["QUERY_STRING"]
        if is_listing and "max-keys" not in request["QUERY_STRING"]:
            request["QUERY_STRING"] += "&max-keys=2"
            state.listings += 1
        body = b"".join(storage(request, start))
        if request["REQUEST_METHOD"] == "GET" and not is_listing:
            state.gets.append(request["PATH_INFO"])
            if state.drops:
                state.drops -= 1
                return [body[: len(body) // 2]]
        return [body]

    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    state.url = f"http://127.0.0.1:{server.server_port}"
    client = boto3.client("s3", "us-east-1", None, True, None, state.url, "id", SECRET)
    bucket = f"b{uuid.uuid4().hex}"
    client.create_bucket(Bucket=bucket)
    state.root = f"s3://{bucket}"
    state.put = lambda name, text: client.put_object(Bucket=bucket, Key=name, Body=text.encode())
    state.delete = lambda name: client.delete_object(Bucket=bucket, Key=name)
    try:
        yield state
    finally:
        server.shutdown()


@contextmanager
def sftp_server(folder):
    """Yield a server of a folder, for the user `wind`, with the same controls."""
    import paramiko

    state = SimpleNamespace(gets=[], drops=0, is_locked=False, key=paramiko.ECDSAKey.generate())
    state.user_key, transports = paramiko.ECDSAKey.generate(), []

    def local(path):
        return folder / path.lstrip("/")

    class Login(paramiko.ServerInterface):
        def get_allowed_auths(self, _):
            return "password,publickey"

        def check_auth_password(self, *login):
            is_right = login == ("wind", SECRET) and not state.is_locked
            return paramiko.AUTH_SUCCESSFUL if is_right else paramiko.AUTH_FAILED

        def check_auth_publickey(self, _, key):
            return paramiko.AUTH_SUCCESSFUL if key == state.user_key else paramiko.AUTH_FAILED

        def check_channel_request(self, *_):
            return paramiko.OPEN_SUCCEEDED

    class Handle(paramiko.SFTPHandle):
        def read(self, offset, length):
            if offset and state.drops:
                state.drops -= 1
                transports[-1].close()
            return super().read(offset, length)

    class Files(paramiko.SFTPServerInterface):
        def list_folder(self, path):
            if not local(path).is_dir():
                return paramiko.SFTP_NO_SUCH_FILE
            described = paramiko.SFTPAttributes.from_stat
            return [described(file.lstat(), file.name) for file in local(path).iterdir()]

        def stat(self, path):
            return paramiko.SFTPAttributes.from_stat(local(path).stat())

        def open(self, path, flags, _):
            state.gets.append(path)
            handle = Handle(flags)
            handle.readfile = local(path).open("rb")
            return handle

    def accept():
        with suppress(OSError):
            while True:
                transports.append(transport := paramiko.Transport(listener.accept()[0]))
                transport.add_server_key(state.key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Files)
                transport.start_server(threading.Event(), Login())

    def put(name, text):
        (file := local(name)).parent.mkdir(parents=True, exist_ok=True)
        # SFTP's times are whole seconds.
        newest = max((each.stat().st_mtime for each in folder.rglob("*.csv")), default=1e9)
        file.write_text(text)
        os.utime(file, (newest + 1, newest + 1))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        port = listener.getsockname()[1]
        state.root, state.put = f"sftp://wind@127.0.0.1:{port}", put
        state.delete = lambda name: local(name).unlink()
        state.known_hosts = f"[127.0.0.1]:{port} {state.key.get_name()} {state.key.get_base64()}\n"
        try:
            yield state
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            for transport in transports:
                transport.close()
