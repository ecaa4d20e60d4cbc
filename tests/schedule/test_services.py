"""[serve], [upkeep], the reading of them and of [monitor], and a layer's second try."""

import logging
import os
import re
import socket
import subprocess
import threading
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import httpx
import pytest

import capstore
from capstore.db.connection import Database
from capstore.maintenance.backup import DumpFolder
from capstore.schedule.config import load
from tests.support.alerts import alert
from tests.support.checks import cli, derived, eventually, found, sql
from tests.support.running import live

DROP = '[[source]]\nfolder = "drop"\ninterval = "0.1s"\n'


@contextmanager
def in_thread(url, path):
    options = {"url": url, "stop": threading.Event()}
    (thread := threading.Thread(target=capstore.run, args=[path], kwargs=options)).start()
    try:
        yield
    finally:
        options["stop"].set()
        thread.join()


def test_the_tables_are_read(config):
    text = 'timezone = "Europe/Oslo"\n[serve]\nbase-url = "https://example.org/"\ntimeout = "5s"\n'
    read = load(config(text + '[monitor]\n[upkeep]\nprune-after = "4y"\nbackup = "dumps"\n'))
    assert (read.serve.port, read.serve.timeout, str(read.serve.zone)) == (8000, 5, "Europe/Oslo")
    assert read.monitor.receivers == ()
    assert (read.upkeep[0].keep, read.upkeep[1].age) == (7, timedelta(days=1461))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[[serve]]", "write serve as [serve]"),
        ("[monitr]", "Did you mean [monitor]?"),
        ("[serve]\nport = 70000", "[serve]: port takes a number from 0"),
        ('[serve]\nport = "80"', "port takes a whole number"),
        ('[monitor]\nheartbeat = "ftp://x"', "[monitor]: heartbeat takes an http"),
        ("[monitor]\nignore = [1]", "ignore takes patterns"),
        ('[monitor]\nnotify = "CAPSTORE_UNSET"', "notify must name an environment variable"),
        ('[upkeep]\nprune-after = "6m"', "m is minutes"),
        ('[upkeep]\nprune-after = "90"', "needs a unit"),
        ("[upkeep]\nkeep = 3", "Add backup"),
        ('[upkeep]\nbackup = "d"\nkeep = 0', "1 or more"),
        ('[upkeep]\nbackup = "run.toml"', "must name a folder"),
    ],
)
def test_a_mistake_is_named(config, text, says):
    with pytest.raises(capstore.UsageError, match=re.escape(says)):
        load(config(f"{DROP}{text}\n"))


def test_the_runner_serves_what_it_stores_until_it_stops(store, config, caplog):
    caplog.set_level(logging.INFO, "capstore")
    path = config(DROP + "[serve]\nport = 0\n")
    (path.parent / "drop" / "a.xml").write_bytes(live("served"))
    with in_thread(store.url, path), httpx.Client(trust_env=False, timeout=60) as client:
        eventually(lambda: "serving Public alerts" in caplog.text)
        home = re.search(r"http://127\S+", caplog.text)[0]
        eventually(lambda: "served" in client.get(f"{home}collections/areas/items").text)
    with pytest.raises(httpx.ConnectError):
        httpx.get(home, trust_env=False)


def test_a_port_that_is_taken_stops_a_lasting_run_only(store, config):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path = config(f"{DROP}[serve]\nport = {taken.getsockname()[1]}\n")
        with pytest.raises(capstore.OutputError, match="port"):
            capstore.run(path, url=store.url)
        assert capstore.run(path, url=store.url, once=True)


def test_a_failed_layer_is_tried_again_before_its_turn(store, config):
    path = config('[[layer]]\nformat = "gml"\npath = "out/all.gml"\ninterval = "1d"\n')
    (obstacle := path.parent / "out").touch()
    with in_thread(store.url, path):
        eventually(lambda: store.status().troubles)
        obstacle.unlink()
        eventually((obstacle / "all.gml").exists)
        eventually(lambda: not store.status().troubles)


def test_the_last_dumps_are_kept_and_one_restores_what_was_pruned(store, cluster, config):
    store.ingest(alert("old"), live("new"))
    before = derived(store)
    path = config('[upkeep]\nbackup = "dumps"\nkeep = 2\nprune-after = "1y"\n')
    (folder := path.parent / "dumps").mkdir()
    (folder / "mine.dump").touch()
    assert capstore.run(path, url=store.url, once=True)
    assert found(store) == ["new"]
    dumps = DumpFolder(Database(store.url), folder)
    (first,) = dumps.dumps()
    assert first.stat().st_mode & 0o777 == 0o600
    url = cluster.local.url(cluster.database("template0"))
    restore = Path(dumps.program()).with_name("pg_restore")
    options = "--no-owner", "--no-acl", "--single-transaction", f"--dbname={url}"
    subprocess.run([restore, *options, first], check=True)
    assert derived(capstore.connect(url)) == before
    for _ in range(2):
        assert capstore.run(path, url=store.url, once=True)
    assert len(os.listdir(folder)) == 3 and (folder / "mine.dump").exists() and not first.exists()


def test_a_lasting_runner_dumps_before_it_prunes_and_not_at_each_start(store, config, caplog):
    caplog.set_level(logging.INFO, "capstore")
    store.ingest(alert("old"))
    path = config('[upkeep]\nbackup = "dumps"\ninterval = "1d"\nprune-after = "1y"\n')
    for _ in range(2):
        sql(store, "DELETE FROM cap.job")
        with in_thread(store.url, path):
            eventually(lambda: sum(bool(job.last_success) for job in store.status().jobs) == 2)
    assert len(os.listdir(path.parent / "dumps")) == 1
    assert re.findall("(?m)^backup: wrote|^prune: deleted", "\n".join(caplog.messages)) == [
        *("backup: wrote", "prune: deleted")
    ]


def test_a_dump_that_fails_costs_no_earlier_one(store, config, monkeypatch):
    path = config('[upkeep]\nbackup = "dumps"\nkeep = 1\n')
    assert capstore.run(path, url=store.url, once=True)
    kept = os.listdir(path.parent / "dumps")
    monkeypatch.setattr(DumpFolder, "program", lambda _: "false")
    assert not capstore.run(path, url=store.url, once=True)
    assert os.listdir(path.parent / "dumps") == kept
    assert "The earlier ones are kept" in store.status().troubles[0].text


@pytest.mark.slow
def test_db_stop_names_the_runner_that_will_start_it_again(own_cluster, config):
    store = capstore.connect()
    with in_thread(None, config(DROP)):
        eventually(lambda: any(job.last_success for job in store.status().jobs))
        assert f"(process {os.getpid()}) will start it again" in cli("db", "stop").stderr
        eventually(own_cluster.is_running)
    eventually(lambda: "again" not in cli("db", "stop").stderr)
