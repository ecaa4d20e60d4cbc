"""The feeds, pages and monitoring, and how the server refuses and recovers."""

import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed

import feedparser
import httpx
import psycopg
import pytest
from lxml import html

import capstore
from capstore.server import serve
from tests.support.alerts import FOREVER, NASTY, alert, info, nasty_alert
from tests.support.checks import CAPSTORE, NOON, cli, found, sql
from tests.support.places import SAMPLES
from tests.support.served import ITEMS, features, link, served

BAD = {
    "limit": ["0", "-1", "x", "1.5"],
    "bbox": ["1,2,3", "0,95,1,96", "a,b,c,d", "nan,0,1,1"],
    "datetime": ["", "soon", "2022-02-30T00:00:00Z", "2023-01-01/2022-01-01", "a/b/c"],
    "point": ["100,0", ""],
    "min_severity": ["awful"],
    "timezone": ["Mars/Base", "../../etc/passwd"],
    "active": ["perhaps"],
    "text": ["\0", "x" * 2000],
    "after": ["7"],
    "f": ["shp"],
    "sevrity": ["Minor"],
}


def test_a_bad_parameter_is_named(sampled):
    for name, value in [(key, each) for key, values in BAD.items() for each in values]:
        reply = sampled.get(ITEMS, params={name: value})
        assert reply.status_code == 400, (name, value)
        assert name in reply.json()["description"] and "--" not in reply.text
    assert "only once" in sampled.get(f"{ITEMS}?limit=1&limit=2").text
    assert sampled.get(f"{ITEMS}?limit=1&limit=1&min-severity=severe").is_success


def test_only_reading_and_only_its_own_files(sampled):
    for method in "POST", "PUT", "DELETE":
        assert sampled.request(method, ITEMS).status_code == 405
    for path in (
        "/assets/..%2Fbuild.py",
        "/assets/x.js",
        "/cap/x.xml",
        "/collections/x/items",
        f"{ITEMS}/1",
    ):
        assert sampled.get(path).json()["code"] == "not-found"


def test_etags_compression_cors_and_policy(sampled):
    reply = sampled.get(ITEMS, headers={"Origin": "https://example.org"})
    assert reply.headers["content-encoding"] == "gzip"
    assert reply.headers["access-control-allow-origin"] == "*"
    assert reply.headers["cache-control"] == "no-cache"
    policy = reply.headers["content-security-policy"]
    assert (
        policy.startswith("default-src 'none'") and "unsafe" not in policy and "http" not in policy
    )
    held = {"If-None-Match": reply.headers["etag"]}
    assert sampled.get(ITEMS, headers=held).status_code == 304
    assert sampled.get(ITEMS, params={"limit": 1}, headers=held).status_code == 200
    assert sampled.head(ITEMS).headers["etag"] == reply.headers["etag"]


@pytest.mark.parametrize("feed", ["atom.xml", "rss.xml"])
def test_a_store_that_polls_a_feed_agrees(samples, sampled, store, feed):
    assert store.ingest(sampled.home + feed).problems == []
    assert found(store, active=True) == found(samples, active=True)
    narrow = feedparser.parse(sampled.get(feed, params={"severity": "Extreme", "limit": 5}).content)
    assert not narrow.bozo and len(narrow.entries) == 1


def test_every_identifier_has_its_page_and_text_stays_text(store):
    names = ["plain", "urn:oid:1.2", "a_b:c", "警报", "x" * 200, "-a..b/"]
    store.ingest(nasty_alert(), *map(alert, names))
    with served(store) as client:
        entries = feedparser.parse(client.get("/atom.xml", params={"at": NOON}).content).entries
        assert len(entries) == 7
        texts = [client.get(item.href).raise_for_status().text for e in entries for item in e.links]
    pages = [html.fromstring(text) for text in texts if text.startswith("<!DOCTYPE")]
    for name in *names, NASTY:
        assert any(name in page.xpath("//dd/bdi/text()") for page in pages)
    for page in pages:
        assert not page.xpath("//img | //script[not(@src or @type='application/json')]")


def test_behind_a_prefix_whether_or_not_it_is_stripped(samples):
    base = "https://example.org/alerts/"
    with served(samples, base_url=base, tiles="https://{s}.example.org/{z}/{x}/{y}.png") as client:
        for start in "", "/alerts":
            page = client.get(start + ITEMS, params={"limit": 1})
            assert link(page.json(), "next").startswith(f"{base}collections/areas/items?")
            address = re.search(rf"{base}(alerts/[^\"]+)", client.get(f"{start}/atom.xml").text)[1]
            text = client.get(f"{start}/{address}").raise_for_status().text
            assert not re.search('(href|src)="/', text + client.get(f"{start}/?f=html").text)
        assert client.get("/alerts").headers["location"] == base
        assert (
            "img-src 'self' data: https://*.example.org;" in page.headers["content-security-policy"]
        )


def test_monitoring_names_no_job(store):
    store.ingest(alert("a", info(expires=FOREVER)))
    for kind, hours in ("source", -1), ("layer", 1), ("watch", 1):
        sql(
            store,
            "INSERT INTO cap.job (config, kind, name, last_success, last_result, last_error_at,"
            " last_error, overdue_at) VALUES ('/SECRET', %s, 'https://SECRET', to_timestamp(1000),"
            " 'SECRET', to_timestamp(2000), 'SECRET', now() + %s * interval '1 hour')",
            *(kind, hours),
        )
    with served(store) as client:
        health, metrics = client.get("/health").json(), client.get("/metrics").text
        assert client.get("/map/alerts").json()["late"]
    assert health == {"status": "overdue", "jobs": 3, "overdue": {"source": 1}}
    assert "SECRET" not in metrics
    assert {
        'capstore_alerts_in_force{severity="Severe"} 1',
        'capstore_alerts_in_force_by_level{level="orange"} 1',
        'capstore_job_overdue{kind="source",number="1"} 1',
        'capstore_job_overdue{kind="watch",number="1"} 0',
        'capstore_job_last_success_timestamp_seconds{kind="layer",number="1"} 1000',
        'capstore_http_replies_total{status="200"} 1',
    } <= set(metrics.splitlines())


def test_a_slow_query_and_a_full_queue_are_refused(store):
    with psycopg.connect(store.url) as blocker:
        with (
            served(store, timeout=0.2) as hasty,
            served(store, connections=1, timeout=600) as patient,
        ):
            blocker.execute("LOCK cap.feature")
            assert hasty.get(ITEMS).json()["code"] == "too-slow"
            with ThreadPoolExecutor(18) as threads:
                replies = as_completed([threads.submit(patient.get, ITEMS) for _ in range(18)])
                refusal = next(replies).result()
                blocker.rollback()
                assert [reply.result().status_code for reply in replies] == [200] * 17
        assert (refusal.status_code, refusal.json()["code"]) == (503, "busy")
        assert refusal.headers["retry-after"] == "2"


def test_it_outlives_a_restart_and_works_on_a_standby(own_cluster):
    store = capstore.connect()
    store.ingest(SAMPLES)
    with served(store, connections=1) as client:
        before = features(client)
        own_cluster.stop("fast")
        for path in ITEMS, "/health":
            reply = client.get(path)
            assert (reply.status_code, reply.json()["code"]) == (503, "database")
            assert str(own_cluster.home) not in reply.text
        own_cluster.start()
        assert features(client) == before
        own_cluster.stop("fast")
        signal_file = own_cluster.data / "standby.signal"
        signal_file.touch()
        signal_file.chmod(0o666)
        own_cluster.start()
        assert sql(store, "SELECT pg_is_in_recovery()") == [(True,)]
        assert features(client) == before
        for path in "/atom.xml", "/map/alerts", "/map/overview", "/metrics":
            assert client.get(path).is_success


def test_the_command(samples):
    command = [*CAPSTORE, "--db", samples.url, "serve", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            home, port = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stderr.readline()).group(
                0, 1
            )
            assert httpx.get(f"{home}health", timeout=60).json()["status"] == "ok"
            assert (
                "another --host or --port"
                in cli("serve", "--port", port, db=samples, code=1).stderr
            )
        finally:
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0


def test_a_missing_extra_and_bad_options_are_named(samples, monkeypatch):
    for options in {"port": 70000}, {"connections": 0}, {"timeout": 0}, {"base_url": "/x"}:
        with pytest.raises(capstore.UsageError, match=next(iter(options)).replace("_", "-")):
            serve(samples.url, **{"port": 0} | options)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(capstore.CapstoreError, match="pip install starlette uvicorn"):
        serve(samples.url, port=0)
