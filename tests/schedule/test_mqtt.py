"""WIS2 through a real broker. CRASH_TEST=full runs the long version of the last test."""

import base64
import json
import os
import random
import signal
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pytest

import capstore
from capstore.common.background import in_background
from capstore.common.retry import Backoff
from capstore.db.connection import Database
from capstore.db.pool import PooledDatabase
from capstore.errors import DatabaseError, UsageError
from capstore.ingest.intake import Intake
from capstore.ingest.origin import Origin
from capstore.net import mqtt as connection
from capstore.net.http import Fetcher, FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.polling import inbox, mqtt, notifications
from capstore.query import sources
from capstore.query.troubles import troubles
from capstore.schedule.config import load
from tests.support.alerts import FOREVER, SENDER, SENT, SQUARE, alert, area, info
from tests.support.broker import PASSWORD, TOPIC, TOPICS, mosquitto, notification
from tests.support.checks import column, eventually, found
from tests.support.running import live, running, start
from tests.support.served import served
from tests.support.server import Hook, atom, hang, reply, serving, tls_for_loopback

KILLS = 20 if os.environ.get("CRASH_TEST") == "full" else 3


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(inbox, "_BACKOFF", Backoff(0.05, 0.05))
    monkeypatch.setattr(notifications, "HEDGE_SECONDS", 0.1)
    monkeypatch.setattr(mqtt, "_RECONNECT", Backoff(0.05, 0.05))
    for name in ("_POLL_SECONDS", "_TICK_SECONDS", "_QUIET_SECONDS"):
        monkeypatch.setattr(mqtt, name, 0.05)


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as started:
        yield started


class Subscriber:
    def __init__(self, store, source, database):
        self.store, self.source, self.outcomes = store, source, []
        self.intake = Intake(database, Origin(name="wis2"), self.outcomes.append)

    def poll(self):
        self.failure = self.source.poll(self.intake).failure
        return self.failure

    def until(self, condition):
        eventually(lambda: (self.poll(), condition())[1])

    def settle(self, broker, *payloads, **options):
        """Publish, and poll until all is dealt with."""
        total = broker.acknowledged() + len(payloads)
        broker.publish(*payloads, **options)
        self.until(lambda: broker.acknowledged() >= total and not waiting(self.store))


@contextmanager
def subscribed(store, url, topics=TOPICS, **options):
    stop, options = threading.Event(), FetchOptions(**{"timeout": 600} | options)
    with (
        closing(PooledDatabase(Database(store.url), 1)) as database,
        closing(mqtt.MqttSource(url, topics, options, stop, HostRateLimiter())) as source,
    ):
        subscriber = Subscriber(store, source, database)
        subscriber.poll()
        yield subscriber
        stop.set()


def waiting(store):
    return column(store, "SELECT failures FROM cap.notification_document")


def shown_troubles(store):
    """Those that `capstore sources` reads, and those of the map's banner."""
    listed = [item.kind for item in Database(store.url).do(sources.troubles)["wis2"]]
    with served(store) as client:
        return listed, client.get("/map/alerts").json()["troubles"]


def table(url, extra=""):
    return f'[[source]]\nname = "wis2"\nstream = "{url}"\ntopics = {json.dumps(TOPICS)}\n{extra}\n'


def states(store):
    return dict(column(store, "SELECT ARRAY[identifier, state] FROM cap.alert_area"))


def test_each_form_of_message_is_stored_once_though_it_comes_six_times(store, broker):
    a, b, c, d, e = (alert(name) for name in "abcde")
    composer = json.dumps({"data": base64.b64encode(d).decode(), "filename": "d.xml"})
    chart = notification("chart", link="x").replace(b"application/xml", b"application/bufr")
    routes = {"/b*": b, "/c*": c, "/feed": atom("/c")}
    with serving(routes) as cache, subscribed(store, broker.url) as wis:
        store.ingest(f"{cache.url}/feed")
        copies = [
            [
                notification("a", inline=a, encoding="gzip", digest_of=a, link=f"{cache.url}/a"),
                notification("b", link=f"{cache.url}/b{n}", digest_of=b),
                notification("c", link=f"{cache.url}/c{n}"),
                *(composer, e, b"", chart),
            ]
            for n in range(6)
        ]
        wis.settle(broker, *copies[0])
        requests = len(cache.requests)
        wis.settle(broker, *(item for copy in copies[1:] for item in copy))
    assert found(store) == list("abcde") and store.rejected() == []
    assert len(cache.requests) == requests == 4


@pytest.mark.parametrize("is_polled_first", [True, False])
def test_an_alert_that_is_also_polled_as_json_is_one_and_its_list_ends_it(
    store, broker, is_polled_first
):
    block = {"category": ["Met"], "event": "Storm", "expires": FOREVER}
    block |= {"urgency": "Expected", "severity": "Severe", "certainty": "Likely"}
    block |= {"area": [{"areaDesc": "Somewhere", "polygon": [SQUARE]}]}
    record = {"identifier": "a", "sender": SENDER, "sent": SENT, "status": "Actual"}
    record |= {"msgType": "Alert", "scope": "Public", "info": [block]}
    routes = {"/list": json.dumps({"warnings": [{"alert": record}]}).encode()}
    with serving(routes) as server, subscribed(store, broker.url) as wis:
        steps = [
            lambda: store.ingest(f"{server.url}/list", complete=True),
            lambda: wis.settle(broker, notification("a", inline=alert("a", info(expires=FOREVER)))),
        ]
        for step in steps if is_polled_first else steps[::-1]:
            step()
        wis.settle(broker, notification("a", link="x", rel="deletion", minute=5))
        assert states(store) == {"a": "active"} and store.rejected() == []
        routes["/list"] = b'{"warnings": []}'
        for _ in range(2):
            steps[0]()
    assert column(store, "SELECT state FROM cap.alert_area") == ["withdrawn"]


def test_a_wrong_digest_is_refused_and_kept_and_another_cache_serves(store, broker):
    a, b, c = (alert(name) for name in "abc")
    forged = [item.replace(b"Severe", b"Minor") for item in (a, b, c)]
    routes = {"/bad": forged[1], "/b": b, "/c": c}
    with serving(routes) as cache, subscribed(store, broker.url) as wis:
        wis.settle(broker, notification("a", inline=forged[0], digest_of=a))
        broker.publish(notification("b", link=f"{cache.url}/bad", digest_of=b))
        wis.until(lambda: len(store.rejected()) == 2)
        assert found(store) == []
        wis.settle(
            broker,
            notification("b", link=f"{cache.url}/b", digest_of=b),
            notification("c", inline=forged[2], link=f"{cache.url}/c", digest_of=c),
        )
    store.retry_rejected()
    assert found(store) == list("bc") and found(store, severity="Minor") == []
    assert [item.code for item in store.rejected()] == ["integrity"] * 3
    assert sorted(column(store, "SELECT content FROM cap.unstored_document")) == forged


def test_a_digest_is_of_the_bytes_as_they_were_sent(store, broker):
    data = alert("a", note="Blåst").decode().partition("?>")[2].encode("latin-1")
    routes = {"/a": reply(data, Content_Type="text/xml; charset=iso-8859-1")}
    with serving(routes) as cache, subscribed(store, broker.url) as wis:
        wis.settle(broker, notification("a", link=f"{cache.url}/a", digest_of=data))
    assert column(store, "SELECT note FROM cap.cap_alert") == ["Blåst"]


def test_a_cache_that_hangs_delays_nothing_and_a_link_outlasts_a_restart(store, broker):
    routes = {"/a": alert("a"), "/b": b"<html>Busy</html>"}
    with serving({"/*": hang}) as stuck, serving(routes) as cache:
        with subscribed(store, broker.url) as wis:
            broker.publish(*(notification(n, link=f"{stuck.url}/{n}") for n in "avwxyz"))
            wis.until(lambda: len(stuck.requests) == 3)
            broker.publish(*(notification(n, link=f"{cache.url}/{n}") for n in "ab"))
            wis.until(lambda: found(store) == ["a"] and cache.hits("/b") > 1)
            assert len(stuck.requests) == 3
        routes["/b"] = alert("b")
        with subscribed(store, broker.url) as wis:
            wis.until(lambda: found(store) == ["a", "b"])
    assert store.rejected() == []


def test_a_link_that_stays_dead_is_trouble_and_then_kept(store, broker):
    age = "UPDATE cap.notification_document SET received_at = now() - interval '{}' RETURNING 1"
    with serving({}) as cache, subscribed(store, broker.url) as wis:
        broker.publish(message := notification("a", link=f"{cache.url}/a"))
        wis.until(lambda: any(waiting(store)))
        assert Database(store.url).do(troubles) == []
        column(store, age.format("11 minutes"))
        assert [item.subject for item in Database(store.url).do(troubles)] == ["unfetched wis2"]
        assert shown_troubles(store) == (["unfetched"], ["unfetched"])
        column(store, age.format("25 hours"))
        wis.until(lambda: not waiting(store))
    assert column(store, "SELECT content FROM cap.unstored_document") == [message]
    assert "HTTP 404" in store.rejected()[0].reason


def test_a_public_broker_cannot_link_to_a_private_address(store, broker, monkeypatch):
    monkeypatch.setattr(Fetcher, "source_is_public", lambda _: True)
    with serving({"/a": alert("a")}) as cache:
        with subscribed(store, broker.url) as wis:
            broker.publish(notification("a", link=f"{cache.url}/a"))
            wis.until(lambda: wis.outcomes)
            assert "private address" in wis.outcomes[0].reason and cache.requests == []
        with subscribed(store, broker.url, allow_private=True) as wis:
            wis.until(lambda: found(store) == ["a"])
    assert "Authorization" not in cache.requests[0][1]


def test_nothing_is_acknowledged_before_its_commit(store, broker, monkeypatch):
    def down(*_):
        raise DatabaseError("down")

    def fails(wis):
        try:
            wis.poll()
        except DatabaseError:
            return True

    for owner, name, message in [
        (inbox.Inbox, "add", notification("a", inline=alert("a"))),
        (Intake, "ingest", alert("b")),
    ]:
        before = broker.acknowledged(), found(store)
        with subscribed(store, broker.url) as wis, monkeypatch.context() as patch:
            patch.setattr(owner, name, down)
            broker.publish(message)
            eventually(lambda wis=wis: fails(wis))
        assert (broker.acknowledged(), found(store)) == before
        with subscribed(store, broker.url) as wis:
            wis.until(lambda before=before: found(store) != before[1])


def test_a_fault_in_one_notification_holds_up_no_other(store, broker, monkeypatch):
    def store_but_a(intake, about, *rest):
        assert not about.data_id.endswith("/a"), "made-up fault"
        return real(intake, about, *rest)

    def poll_until_b():
        with suppress(AssertionError):
            wis.poll()
        return found(store) == ["b"]

    real = notifications._store
    monkeypatch.setattr(notifications, "_store", store_but_a)
    with subscribed(store, broker.url) as wis:
        broker.publish(notification("a", inline=alert("a")))
        with pytest.raises(AssertionError, match="made-up"):
            wis.until(lambda: False)
        broker.publish(notification("b", inline=alert("b")))
        eventually(poll_until_b)
    assert len(waiting(store)) == 1


def test_a_topic_that_leaves_the_file_leaves_the_session(store, broker):
    with subscribed(store, broker.url, ["old", "kept"]):
        pass
    broker.publish(alert("queued"), topic="kept")
    with subscribed(store, broker.url, ["kept"]) as wis:
        broker.publish(alert("unwanted"), topic="old")
        broker.publish(alert("wanted"), topic="kept")
        wis.until(lambda: "wanted" in found(store))
    assert found(store) == ["queued", "wanted"]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_the_latest_update_stands_in_any_order(store, broker, order):
    versions = [alert("a", info(headline=f"version {n}")) for n in range(3)]
    with subscribed(store, broker.url) as wis:
        for n in order:
            rel = "update" if n else "canonical"
            wis.settle(broker, notification("a", inline=versions[n], link="x", rel=rel, minute=n))
    assert column(store, "SELECT headline FROM cap.alert_info") == ["version 2"]
    assert store.rejected() == []


def test_a_deletion_withdraws_an_alert_once_all_its_notifications_are_deleted(store, broker):
    def given(name, data_id, minute=0):
        return notification(data_id, inline=alert(name, info(expires=FOREVER)), minute=minute)

    def deleted(data_id):
        return notification(data_id, link="x", rel="deletion", minute=5)

    with subscribed(store, broker.url) as wis:
        wis.settle(broker, given("a", "a"), given("b", "b1"), given("b", "b2"), given("d", "d"))
        wis.settle(broker, deleted("a"), deleted("b1"), deleted("c"), deleted("unknown"))
        wis.settle(broker, deleted("d"), topic=TOPIC.replace("xx-made-up", "yy-other"))
        wis.settle(broker, given("c", "c"))
        assert states(store) == {"a": "withdrawn", "b": "active", "c": "withdrawn", "d": "active"}
        wis.settle(broker, deleted("b2"), given("a", "a", minute=9))
    store.rebuild(reread=True)
    assert states(store) == {"a": "active", "b": "withdrawn", "c": "withdrawn", "d": "active"}
    assert found(store, at="2022-02-19T13:04:59Z") == list("abcd")
    assert found(store, at="2022-02-19T13:05:00Z") == list("ad")


def test_silence_and_a_lost_broker_are_failures_until_they_end(store, broker, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE_SECONDS", 1)
    with subscribed(store, broker.url, timeout=0.3) as wis:
        wis.until(
            lambda: "silent for over 0.3 s" in str(wis.failure) and broker.subscriptions() > 1
        )
        wis.source._options = replace(wis.source._options, timeout=600)
        wis.settle(broker, alert("a"))
        assert wis.failure is None and Database(store.url).do(troubles) == []
        broker.process.send_signal(signal.SIGSTOP)
        wis.until(lambda: "answers no ping" in str(wis.failure))
        broker.stop()
        wis.until(lambda: "refused" in str(wis.failure))
        broker.start()
        wis.until(lambda: wis.failure is None)
    assert [item.code for item in wis.outcomes if item.reason] == ["session-lost"]
    assert [item.subject for item in Database(store.url).do(troubles)] == ["missed wis2"]
    assert shown_troubles(store) == (["missed"], ["missed"])


def test_tls_and_logins_fail_in_words_that_hold_no_password(store, config, tmp_path, caplog):
    _, certificate = tls_for_loopback(tmp_path)
    trusted = f'ca-file = "{certificate}"'
    with mosquitto(tmp_path, tls=True) as broker:
        for url, extra, words in [
            (broker.url, "", "name its authority with ca-file"),
            (broker.url.replace("secret", "secret2"), trusted, "check the user and password"),
            (broker.url.replace("mqtts", "mqtt"), "", "whether it takes mqtts or mqtt"),
        ]:
            assert not capstore.run(
                config(table(url, extra).replace('name = "wis2"', "")), url=store.url, once=True
            )
            assert words in caplog.text
            assert "secret" not in caplog.text + repr(store.status())
        assert capstore.run(path := config(table(broker.url, trusted)), url=store.url, once=True)
        broker.publish(alert("a"))
        eventually(lambda: capstore.run(path, url=store.url, once=True) and found(store) == ["a"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('stream = "mqtt://h"', "needs topics"),
        ('stream = "mqtt://h"\ntopics = ["a/#/b"]', "is no MQTT topic"),
        ('stream = "mqtt://h"\ntopics = ["a+"]', "is no MQTT topic"),
        (f'stream = "mqtt://u:{PASSWORD}@h"\ntopics = "a"', "write / as %2F"),
        ('stream = "mqtt://h"\ntopics = "a"\nrepository = "http://h"', "repository"),
        ('stream = "tls://h:1"\ntopics = "a"', "topics goes with"),
    ],
)
def test_a_mistake_in_the_table_is_named(config, text, words):
    with pytest.raises(UsageError, match=words) as caught:
        load(config(f"[[source]]\n{text}\n"))
    assert "secret" not in str(caught.value)


def test_the_doctor_reads_a_broker_and_takes_nothing_from_the_runner(store, config, broker):
    def examined(url, message):
        before = broker.subscriptions()
        report = in_background(lambda: capstore.doctor(config(table(url)), url=store.url))
        eventually(lambda: report.done() or broker.subscriptions() > before)
        broker.publish(message)
        return str(report.result(60))

    with serving({"/b": alert("b")}) as cache:
        with subscribed(store, broker.url):
            broker.publish(alert("a"))
        linked = notification("b", link=f"{cache.url}/b")
        assert "Read 1 alert" in examined(broker.url, linked)
        forged = notification("c", inline=alert("c"), digest_of=b"other")
        assert "1 would be rejected (integrity)" in examined(broker.url, forged)
        refused = examined(broker.url.replace("secret", "secret2"), b"")
        assert "check the user and password" in refused and "secret" not in refused
        with subscribed(store, broker.url) as wis:
            wis.until(lambda: found(store) == ["a", "b"])


def test_without_paho_the_error_names_the_package(config, monkeypatch):
    monkeypatch.setattr(connection, "find_spec", lambda _: None)
    with pytest.raises(UsageError, match="pip install paho-mqtt"):
        load(config(table("mqtts://broker.example")))


def test_linked_zones_place_their_area_in_each_language_and_reach_a_watch(store, config, broker):
    def zone(lon):
        ring = [[lon, 60], [lon + 1, 60], [lon + 1, 61], [lon, 61], [lon, 60]]
        shape = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
        return json.dumps(shape).encode()

    def about(*at):
        links = {"link": f"{server.url}/a", "zone": (f"{server.url}/zone{at[1]}{at[2]}", *at)}
        return notification(str(at), alertId="made-up", **links)

    def placed(lon):
        query = (
            f"SELECT 1 FROM cap.alert_area WHERE ST_Intersects(geom, 'SRID=4326;POINT({lon} 60.5)')"
        )
        return len(column(store, query))

    areas = [
        area(geocode=[("EMMA_ID", "XX1"), ("EMMA_ID", "XX2")]),
        area(geocode=("EMMA_ID", "X3")),
    ]
    data = live("a", *(info(language=tag, area=areas, expires=FOREVER) for tag in ("en", "fi")))
    hook = Hook()
    routes = {"/a": data, "/zone00": zone(10), "/zone01": zone(12), "/hook": hook}
    with serving(routes) as server:
        watch = f'[[watch]]\nname = "w"\npoint = "60.5,12.5"\nwebhook = "{server.url}/hook"'
        with running(store.url, config(table(broker.url, watch))) as log:
            eventually(broker.subscriptions)
            broker.publish(about(0, 0, 0), about(0, 1, 0))
            eventually(lambda: placed(10.5) and "shape of an alert can't be fetched" in log())
            assert (placed(12.5), hook) == (0, [])
            broker.publish(about(1, 0, 1))
            eventually(lambda: hook.told() == ["started a"])
    store.rebuild(reread=True)
    shapes = "SELECT coalesce(ST_Area(geom), 0) FROM cap.feature LEFT JOIN cap.footprint"
    assert column(store, f"{shapes} USING (footprint_id) ORDER BY info_id, area_id") == [2, 0, 2, 0]
    assert server.hits("/a") <= 2


@pytest.mark.slow
def test_crashes_lose_no_alert_that_comes_six_times(own_cluster, config, broker):
    store, dice, routes, names = capstore.connect(), random.Random(1), {}, []

    def copies(name, form):
        routes[f"/{name}"] = data = live(name)
        names.append(name)
        # Two of the six caches never have it.
        links = [f"{cache.url}/{'lost' if n < 2 else name}" for n in range(6)]
        inline = data if form == 0 else None
        return [notification(name, inline=inline, link=x, digest_of=data) for x in links]

    with serving(routes) as cache:
        routes["/lost"] = reply(status=404)
        path = config(table(broker.url))
        for turn in range(KILLS):
            before, process = broker.subscriptions(), start(store.url, path)
            try:
                eventually(lambda before=before: broker.subscriptions() > before)
                messages = [x for n in range(12) for x in copies(f"a{turn}-{n}", n % 2)]
                dice.shuffle(messages)
                broker.publish(*messages[:50])
                time.sleep(dice.uniform(0, 0.6))
                if turn % 10 == 1:
                    own_cluster.stop("immediate")
                    broker.publish(*copies(f"outage{turn}", 1))
                    own_cluster.start()
                    eventually(lambda name=f"outage{turn}": name in found(store))
            finally:
                process.kill()
                process.wait()
            assert process.returncode == -signal.SIGKILL, "the runner had stopped by itself"
            broker.publish(*messages[50:], *copies(f"away{turn}", 1))
        broker.publish(notification("forged", inline=live("forged"), digest_of=b"other"))
        with running(store.url, path):
            eventually(lambda: store.rejected() and not waiting(store), 120)
            eventually(lambda: len(found(store)) == len(names))
    assert sorted(column(store, "SELECT identifier FROM cap.cap_alert")) == sorted(names)
    assert [item.code for item in store.rejected()] == ["integrity"]
