"""Each kind of trouble, from its cause to the verdict and to a receiver."""

import shutil
import socket
import threading
from datetime import UTC, datetime, timedelta

import pytest

import capstore
from capstore.common.retry import Backoff
from capstore.db.connection import Database
from capstore.monitor import outbox, service, spells
from capstore.monitor.service import Monitor
from capstore.schedule.config import load
from tests.support.alerts import area, info
from tests.support.browser import settled
from tests.support.checks import cli, eventually, load_boxes, sql
from tests.support.running import live, soon
from tests.support.served import served
from tests.support.server import Hook, hang, reply, serving

FEED = '[[source]]\nname = "feed"\nurl = "{url}/feed"\ninterval = "1h"\n'
MONITOR = '[monitor]\nwebhook = "{url}/hook"\nheartbeat = "{url}/ping"\n'
EMPTY, MISSING = reply(b"<feed/>"), reply(status=404)


class Site:
    """A file, its feed and its receivers, with a monitor whose clock the test moves."""

    def __init__(self, store, server, folder):
        self.store, self.server, self.path = store, server, folder / "run.toml"
        self.hook = server.routes["/hook"]
        self.now = datetime.now(UTC)

    def write(self, text):
        self.path.write_text(text.replace("{url}", self.server.url))

    def poll(self, answer=None):
        self.server.routes["/feed"] = answer or self.server.routes["/feed"]
        return capstore.run(self.path, url=self.store.url, once=True)

    def monitor(self, **options):
        settings = load(self.path).monitor
        options.setdefault("clock", lambda: self.now)
        return Monitor(Database(self.store.url), settings, self.path, **options)

    def wait(self, minutes=2, **options):
        """What is told meanwhile. The monitor is restarted at each check."""
        before = len(self.hook)
        for _ in range(minutes + 1):
            self.now += timedelta(minutes=1)
            (monitor := self.monitor(**options)).tick()
            monitor.close()
        return [f"{item['change']} {item['subject']}" for item in self.hook[before:]]

    def subjects(self):
        return [item.subject for item in self.store.status().troubles if not item.ignored]


@pytest.fixture
def site(store, tmp_path, monkeypatch):
    monkeypatch.setenv("CAPSTORE_HOME", str(tmp_path / "home"))
    # However full this machine's disk is.
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (100e9, 50e9, 50e9))
    with serving({"/hook": Hook(), "/ping": reply(), "/feed": EMPTY}) as server:
        (site := Site(store, server, tmp_path)).write(FEED + MONITOR)
        yield site


def coded(identifier, **values):
    where = area(polygon=None, geocode=("SAME", "012345"))
    return live(identifier, info(expires=soon(3600), area=where), **values)


def allow_connections(cluster, store, allowed):
    name = Database(store.url)._given["dbname"]
    cluster.admin(f"ALTER DATABASE {name} ALLOW_CONNECTIONS {allowed}")
    if not allowed:
        sessions = f"pg_stat_activity WHERE datname = '{name}'"
        cluster.admin(f"SELECT pg_terminate_backend(pid, 9000) FROM {sessions}")


def test_a_source_is_told_after_two_bad_turns_and_the_heartbeat_stops(site):
    assert site.poll() and not site.wait()
    beats = site.server.hits("/ping")
    site.poll(MISSING)
    assert site.subjects() == ["source feed"] and not site.wait()
    site.poll()
    site.wait()
    assert [item["change"] for item in site.hook] == ["trouble"]
    assert "404" in site.hook[0]["text"] and "capstore sources" in site.hook[0]["text"]
    assert site.server.hits("/ping") == beats > 0
    site.poll(EMPTY)
    site.wait()
    assert [item["change"] for item in site.hook] == ["trouble", "recovered"]
    assert site.server.hits("/ping") > beats


def test_the_heartbeat_goes_each_minute_once_every_job_has_had_a_turn(site):
    assert not site.wait(jobs=1) and not site.server.hits("/ping")
    monitor = site.monitor()
    for _ in range(24):
        site.now += timedelta(seconds=5)
        monitor.tick()
        monitor._heartbeat.sending.result()
    monitor.close()
    assert site.server.hits("/ping") == 3


def test_a_stopped_runners_jobs_are_overdue(site):
    site.poll()
    sql(site.store, "UPDATE cap.job SET overdue_at = now() - interval '1 minute'")
    assert site.wait() == ["trouble source feed"]
    assert "`capstore run` is running" in site.hook[0]["text"]


def test_a_stale_list_is_trouble_at_its_second_turn(site):
    site.write(FEED + "complete = true\n" + MONITOR)
    for minutes in -1, -30:
        site.poll(reply(f"<feed><updated>{soon(60 * minutes)}</updated></feed>".encode()))
    assert site.subjects() == ["source feed"] and not site.wait()
    sql(site.store, "UPDATE cap.source SET no_list_since = no_list_since - interval '1 hour'")
    assert site.wait() == ["trouble source feed"]


def test_unplaced_alerts_by_scheme_until_they_are_placed_or_ignored(site):
    bare = live("bare", info(expires=soon(3600), area=area(polygon=None)))
    site.store.ingest(coded("a"), coded("test", status="Test"), bare, live("placed"))
    assert site.wait() == ["trouble unplaced SAME", "trouble unplaced without geocodes"]
    assert "1 current alert." in site.hook[0]["text"]
    load_boxes(site.store, "SAME", {"012345": (0, 0, 1, 1)})
    site.write(MONITOR + 'ignore = "unplaced without*"')
    assert site.wait() == ["recovered unplaced SAME"]
    assert not site.subjects() and site.server.hits("/ping")


def test_a_blind_watch_and_a_stuck_one(site):
    site.server.routes["/dead"] = reply(status=500)
    watch = '[[watch]]\nname = "town"\nwebhook = "{url}/dead"\nbbox = [-180, -90, 180, 90]\n'
    site.write(watch + MONITOR + 'ignore = "unplaced *"')
    site.store.ingest(coded("a"), live("placed"))
    site.poll(), site.poll()
    site.wait()
    assert sorted(item["subject"] for item in site.hook) == ["blind town", "watch town"]


def test_a_layer_and_a_backup_that_cant_be_written_and_a_full_disk(site, monkeypatch):
    (site.path.parent / "file").touch()
    layer = '[[layer]]\nname = "now"\nformat = "gml"\npath = "file/now.gml"\ninterval = "1h"\n'
    site.write(layer + '[upkeep]\nbackup = "file/dumps"\n' + MONITOR)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (100e9, 99e9, 1e9))
    site.poll(), site.poll()
    site.wait(folders=[site.path])
    assert sorted(item["subject"].split()[0] for item in site.hook) == ["backup", "disk", "layer"]
    assert len(site.subjects()) == 3


def test_the_database_is_told_once_while_it_is_down_through_restarts(site, cluster):
    site.store.ingest(coded("a"))
    assert site.wait() == ["trouble unplaced SAME"]
    allow_connections(cluster, site.store, False)
    assert site.wait(5) == ["trouble database"]
    allow_connections(cluster, site.store, True)
    assert site.wait(5) == ["recovered database"]
    assert not list((site.path.parent / "home").iterdir())


def test_a_database_that_never_answers_is_trouble(site, monkeypatch):
    monkeypatch.setattr(service, "PATIENCE_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        database = Database(f"postgresql://u:SECRET@127.0.0.1:{silent.getsockname()[1]}/x")
        monitor = Monitor(database, load(site.path).monitor, site.path, clock=lambda: site.now)
        monitor.tick()
        site.now += timedelta(minutes=1)
        (told,) = monitor.tick()
        monitor.close()
    assert site.hook == [told] and "no answer" in told["text"] and "SECRET" not in told["text"]


def test_only_the_leader_tells_and_its_successor_repeats_nothing(site):
    site.store.ingest(coded("a"))
    assert not site.wait(claim=lambda _: False)
    assert site.wait() == ["trouble unplaced SAME"]
    assert not site.wait(claim=lambda _: False) and not site.wait()


def test_a_receiver_that_hangs_holds_up_no_other(site):
    site.server.routes["/slow"] = hang
    site.write('[monitor]\nwebhook = ["{url}/slow", "{url}/hook"]\ntimeout = 600\n')
    site.store.ingest(coded("a"))
    monitor = site.monitor()
    for _ in range(2):
        site.now += timedelta(minutes=1)
        monitor.tick()
    eventually(lambda: site.hook)
    monitor.close(0)


def test_a_message_waits_for_its_receiver_which_is_trouble_meanwhile(site):
    site.store.ingest(coded("a"))
    site.hook.status = 500
    assert not site.wait() and site.subjects() == ["unplaced SAME", "monitor webhook"]
    site.hook.status = 204
    assert site.wait()[0] == "trouble unplaced SAME" and site.subjects() == ["unplaced SAME"]


@pytest.mark.parametrize(("status", "expected"), [(500, ["summary"]), (400, ["1"])])
def test_a_backlog_becomes_a_summary_and_a_refused_message_goes(
    site, monkeypatch, status, expected
):
    monkeypatch.setattr(outbox, "BACKOFF", Backoff(0, 0))
    queue, site.hook.status = outbox.MonitorQueue(load(site.path).monitor.receivers[0]), status
    for number in range(11 if status == 500 else 2):
        queue.post([{"id": str(number)}], lambda: {"id": "summary"})
        for _ in range(3):
            queue.flush().result()
    site.hook.status = 204
    queue.flush().result()
    assert [item["id"] for item in site.hook] == expected


def test_a_runner_that_starts_without_its_database_tells_and_waits(site, cluster, monkeypatch):
    monkeypatch.setattr(service, "TICK_SECONDS", 0.05)
    monkeypatch.setattr(spells, "LASTING_SECONDS", 0)
    monkeypatch.setattr(spells, "SETTLING_SECONDS", [0])
    allow_connections(cluster, site.store, False)
    options = {"url": site.store.url, "stop": threading.Event()}
    (thread := threading.Thread(target=capstore.run, args=[site.path], kwargs=options)).start()
    try:
        eventually(lambda: site.hook)
        allow_connections(cluster, site.store, True)
        eventually(lambda: len(site.hook) > 1 and site.server.hits("/ping"))
    finally:
        options["stop"].set()
        thread.join()
    told = [(item["change"], item["subject"]) for item in site.hook]
    assert told == [("trouble", "database"), ("recovered", "database")]


def test_status_health_and_metrics_agree_and_name_nothing(site):
    site.write(FEED.replace('"feed"', '"SECRET"'))
    with served(site.store) as client:
        site.poll()
        assert client.get("/health?strict=true").json()["troubles"] == {}
        site.poll(MISSING)
        strict = client.get("/health?strict=true", headers={"If-None-Match": "*"})
        plain, metrics, alerts = map(client.get, ("/health", "/metrics", "/map/alerts"))
    assert (strict.status_code, strict.json()["troubles"]) == (503, {"source": 1})
    assert plain.json() == {"status": "ok", "jobs": 1, "overdue": {}}
    assert 'capstore_troubles{kind="source"} 1\n' in metrics.text
    assert alerts.json()["troubles"] == ["source"]
    assert not [x for x in (strict, metrics, alerts) if "SECRET" in x.text or "127.0" in x.text]
    assert "Trouble: source SECRET" in cli("status", db=site.store.url).stdout
    cli("status", "--strict", db=site.store.url, code=1)
    site.write(site.path.read_text() + '[monitor]\nignore = ["source *"]')
    site.poll()
    assert "Ignored: source SECRET" in cli("status", "--strict", db=site.store.url).stdout


@pytest.mark.parametrize("scope", ["Public", "Restricted"])
def test_only_a_public_alert_makes_public_trouble(site, scope):
    site.server.routes["/dead"] = reply(status=500)
    watch = '[[watch]]\nname = "w"\nwebhook = "{url}/dead"\nbbox = [-180, -90, 180, 90]\n'
    source = '[[source]]\nname = "drop"\nfolder = "drop"\ninterval = "1h"\n'
    site.write(f'{source}{watch}scope = "{scope}"\n')
    (drop := site.path.parent / "drop").mkdir()
    values = {"scope": scope, "sent": soon(-5)}
    (drop / "1.xml").write_bytes(coded("a", **values))
    (drop / "2.xml").write_bytes(live("b", **values))
    site.poll()
    (drop / "3.xml").write_bytes(live("b", info(expires=soon(99), event="Other"), **values))
    (drop / "4.xml").write_bytes(live("c", sender=None, **values))
    site.poll()
    kinds = {item.kind for item in site.store.status().troubles}
    assert kinds == {"unplaced", "blind", "watch", "conflict", "rejected"}
    with served(site.store) as client:
        public = client.get("/health?strict=true").json()["troubles"]
    assert public.keys() == (kinds if scope == "Public" else set())


@pytest.mark.slow
def test_the_map_shows_trouble_until_it_is_over(site, page):
    site.poll(MISSING)
    with served(site.store) as client:
        page.goto(f"{client.home}index.html")
        settled(page)
        page.get_by_role("alert").filter(has_text="A source of alerts is failing").wait_for()
        site.poll(EMPTY)
        page.locator("#trouble").wait_for(state="hidden")
        page.close()
