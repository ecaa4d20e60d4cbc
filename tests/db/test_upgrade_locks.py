"""An upgrade beside other sessions."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import capstore
from capstore.db import locks, migrate, version
from capstore.db.connection import Database
from tests.support.checks import CAPSTORE, eventually, one
from tests.support.places import SAMPLES

WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
OTHERS = """SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
AND backend_type = 'client backend' AND pid <> pg_backend_pid()"""
DEADLOCKS = "SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()"
# One as a GIS reads, and one that takes tables and views in the opposite order to an upgrade.
READERS = [
    ["SELECT * FROM cap.alert_area", "SELECT * FROM cap.alerts_at(10.75, 59.91)"],
    [
        "SELECT count(*), pg_sleep(0.01) FROM cap.feature",
        "SELECT count(*), pg_sleep(0.01) FROM cap.cap_alert",
        "SELECT * FROM cap.active_area",
    ],
]


def reading(url, table="cap.alert_area"):
    connection = psycopg.connect(url, application_name="QGIS")
    connection.execute(f"SELECT FROM {table}")
    return connection


def test_the_command_says_whom_it_waits_for_and_lets_others_read(store):
    command = [*CAPSTORE, "--db", store.url, "db", "upgrade"]
    with (
        reading(store.url) as reader,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        try:
            said = process.stderr.readline()
            with psycopg.connect(store.url, options="-c lock_timeout=20s") as other:
                other.execute("SELECT FROM cap.alert_area")
            assert process.poll() is None
        finally:
            reader.rollback()
        assert process.wait() == 0
        holder = f"process {reader.info.backend_pid} (QGIS, role capstore, idle in transaction"
    assert said.startswith(f"The upgrade is waiting: cap.alert_area is in use by {holder}")


def test_it_gives_up_in_the_end(store, monkeypatch):
    monkeypatch.setattr(locks, "_TRIES", 2)
    with reading(store.url, "cap.polygon") as reader:
        remedy = rf"(?s)cap.polygon is in use.*pg_terminate_backend\({reader.info.backend_pid}\)"
        with pytest.raises(capstore.DatabaseError, match=remedy):
            capstore.connect(store.url, upgrade=True)


def test_a_reader_that_holds_one_table_and_wants_another_is_no_victim(store):
    with ThreadPoolExecutor() as threads, reading(store.url, "cap.feature") as reader:
        upgrade = threads.submit(migrate.upgrade, Database(store.url))
        eventually(lambda: one(store, WAITING))
        reader.execute("SELECT FROM cap.alert_area, cap.cap_alert")
        reader.rollback()
        upgrade.result()


def test_a_second_upgrade_says_that_it_waits_for_the_first(store, caplog):
    with ThreadPoolExecutor() as threads, Database(store.url).connect() as first:
        locks.lock_out_upgrades(first, "prepare")
        second = threads.submit(capstore.connect, store.url, upgrade=True)
        eventually(lambda: one(store, WAITING))
        assert f"another upgrade, by process {first.info.backend_pid} " in caplog.text
    second.result()


def loop(url, queries, stop, rounds):
    with psycopg.connect(url, prepare_threshold=None) as connection:
        while not stop.is_set():
            for query in queries:
                connection.execute(query)
            connection.commit()
            rounds.append(queries)


@pytest.mark.slow
def test_five_upgrades_beside_two_looping_readers(cluster, release):
    template = cluster.database("template0")
    for command in ["db", "upgrade"], ["ingest", SAMPLES]:
        release.run("--db", cluster.local.url(template), *command)
    for _ in range(5):
        old = Database(cluster.local.url(cluster.database(template)))
        stop, rounds = threading.Event(), []

        def both_read(rounds=rounds):
            rounds.clear()
            eventually(lambda: all(queries in rounds for queries in READERS))

        with ThreadPoolExecutor() as threads:
            readers = [threads.submit(loop, old.url, each, stop, rounds) for each in READERS]
            try:
                both_read()
                assert capstore.connect(old.url, upgrade=True).status().alerts == 9
                both_read()
            finally:
                stop.set()
                for reader in readers:
                    reader.result()
        assert old.do(version.is_current)
        # The upgrade would hide its own deadlock by trying again, but the server counts it.
        eventually(lambda old=old: one(old, OTHERS) == 0)
        assert one(old, DEADLOCKS) == 0
