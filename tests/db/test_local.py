import os
import shutil
import subprocess
from contextlib import ExitStack, suppress

import psycopg
import pytest

import capstore
from capstore.db import binaries
from capstore.db.connection import Database
from capstore.db.local import LocalStore
from tests.support.checks import CAPSTORE, cli, one
from tests.support.places import SAMPLES


def test_two_first_commands_at_once_then_stop_and_start(own_cluster):
    assert "not created yet" in cli("db", "status").stdout
    processes = [
        subprocess.Popen([*CAPSTORE, "ingest", SAMPLES], stdout=subprocess.DEVNULL)
        for _ in range(2)
    ]
    assert [process.wait() for process in processes] == [0, 0]
    url = cli("db", "url").stdout.strip()
    cli("db", "stop")
    assert "(stopped)" in cli("db", "status").stdout
    store = capstore.connect()
    assert store.url == url and store.status().alerts == 9
    assert [one(store, f"SHOW {name}") for name in ("listen_addresses", "fsync")] == ["", "on"]
    sockets = one(store, "SHOW unix_socket_directories")
    assert os.stat(sockets).st_mode & 0o077 == 0
    # As a cleaner of temporary files would.
    shutil.rmtree(sockets)
    assert capstore.connect().status().alerts == 9


def test_a_long_home_with_awkward_characters(tmp_path):
    local = LocalStore(tmp_path / ("Blå 'x', " * 15))
    local.start()
    try:
        assert capstore.connect(local.url(), upgrade=True).ingest(SAMPLES).stored == 9
    finally:
        local.stop()


def test_missing_software_gets_its_install_command(tmp_path, monkeypatch):
    monkeypatch.delenv("CONDA_PREFIX", raising=False)
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("CAPSTORE_PG_BIN", str(folder))
    with pytest.raises(
        capstore.DatabaseError, match="PostgreSQL 14 or later is not installed. Run:"
    ):
        binaries.find()
    for name in "initdb", "pg_ctl":
        (folder / name).write_text("#!/bin/sh\necho 'pg_ctl (PostgreSQL) 17.2'\n")
        (folder / name).chmod(0o755)
    result = cli("query", code=3, env={"CAPSTORE_HOME": str(tmp_path / "home")})
    assert (
        "PostGIS is not installed for PostgreSQL 17" in result.stderr and "postgis" in result.stderr
    )


@pytest.mark.parametrize(
    "url", ["postgresql://u:hunter2@/x?host={}", "postgresql://u:hunter2@[", "hunter2"]
)
def test_a_connection_error_shows_no_password(tmp_path, url):
    message = cli("query", db=url.format(tmp_path), code=3).stderr
    assert "hunter2" not in message and len(message.splitlines()) <= 2


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://u:hunter2@h:5/d", "postgresql://u@h:5/d"),
        ("postgresql://h:5/d?password=hunter2&user=a@b", "postgresql://h:5/d?user=a@b"),
        ("postgresql://me@site:hunter2@h/d", "postgresql://me%40site@h/d"),
        ("postgresql://u:hun@ter2@h/d?sslmode=require", "postgresql://u@h/d?sslmode=require"),
        ("postgresql://u@h/d?pass%77ord=hunter2", "postgresql://u@h/d"),
        ("dbname=d password='hunter 2'", "dbname=d"),
    ],
)
def test_db_url_leaves_the_password_out(url, shown):
    assert Database(url).public_url() == shown


def test_db_url_refuses_a_password_that_it_cannot_tell_from_the_rest():
    result = cli("db", "url", db="postgresql://u:hun/ter2@h/d", code=3)
    assert "percent-encoded" in result.stderr and "hun" not in result.stdout + result.stderr


def test_fedoras_layout(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for name in "initdb", "pg_ctl":
        (tmp_path / "bin" / name).write_text("#!/bin/sh\necho 'pg_ctl (PostgreSQL) 16.4'\n")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "share/pgsql/extension").mkdir(parents=True)
    (tmp_path / "share/pgsql/extension/postgis.control").touch()
    monkeypatch.setenv("CAPSTORE_PG_BIN", str(tmp_path / "bin"))
    assert binaries.find() == (16, True, tmp_path / "bin")


def test_only_a_stores_own_server_is_signalled(own_cluster, tmp_path):
    own_cluster.start()
    lock = own_cluster.data / "postmaster.pid"
    held = lock.read_text()
    subprocess.run(["cp", "-a", own_cluster.home, tmp_path / "copy"], check=True)
    copy = LocalStore(tmp_path / "copy")
    try:
        assert not copy.stop()
        copy.start()
        assert copy.is_running() and copy.stop()
    finally:
        copy.stop("immediate")
    assert own_cluster.is_running() and lock.read_text() == held

    own_cluster.stop()
    account = {"user": own_cluster.data.stat().st_uid} if os.geteuid() == 0 else {}
    with subprocess.Popen(["sleep", "600"], **account) as bystander:
        try:
            lock.write_text(f"{bystander.pid}\n{held.partition(chr(10))[2]}")
            assert not own_cluster.stop()
            own_cluster.start()
            assert own_cluster.is_running() and bystander.poll() is None
        finally:
            bystander.kill()


def test_a_full_server_is_not_called_stopped(own_cluster):
    own_cluster.start()
    with ExitStack() as connections:
        with suppress(psycopg.OperationalError):
            while True:
                connections.callback(psycopg.connect(own_cluster.url()).close)
        result = cli("db", "status", code=3)
        assert "(running)" in result.stdout and "no free connection" in result.stderr
        assert own_cluster.stop()
