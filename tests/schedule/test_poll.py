import gzip
import json
import os
from datetime import UTC, datetime, timedelta

import pytest

import capstore
from capstore.net import http, rate_limit, ssrf, url_templates
from capstore.polling import links
from tests.support.alerts import alert, element
from tests.support.checks import cli, found, sql
from tests.support.places import met_alerts
from tests.support.server import atom, hang, reply, serving, tls_for_loopback, with_etag


def test_an_alert_or_an_archive_whatever_its_media_type(store):
    routes = {
        "/a": reply(alert(), Content_Type="text/html"),
        "/z": gzip.compress(alert("b") + alert("c")),
    }
    with serving(routes) as server:
        assert (
            store.ingest(f"{server.url}/a", f"{server.url}/z", contact="me@example.org").stored == 3
        )
    headers = server.requests[0][1]
    assert "me@example.org" in headers["User-Agent"]
    assert (
        "application/cap+xml" in headers["Accept"] and "application/atom+xml" in headers["Accept"]
    )


def test_only_new_or_changed_entries_are_fetched(store):
    embedded = f'<entry><link href="c"/><content>{element("c")}</content></entry>'
    routes = {"/feed": atom("a", extra=embedded), "/a": alert("a"), "/b": alert("b")}
    with serving(routes) as server:
        for feed in (
            routes["/feed"],
            atom("a", "b"),
            atom("a", "b"),
            atom("a", updated="later"),
        ):
            routes["/feed"] = feed
            assert store.ingest(f"{server.url}/feed").problems == []
    assert [server.hits(path) for path in ("/a", "/b", "/c")] == [2, 1, 0]
    assert found(store) == ["a", "b", "c"]


@pytest.mark.slow
def test_a_misbehaving_server_loses_nothing(store, shared, tmp_path):
    alerts = met_alerts()[:12]
    faults = {
        "busy": [reply(status=429, Retry_After=0)] * 3,
        "broken": [reply(status=500)] * 3,
        "hang": [hang],
        "cut": [reply(alerts[3][:900], Content_Length=len(alerts[3]))],
        "short": [alerts[4][:900]],
        "html": [b"<html><title>Sorry</title></html>"],
        "loop": [reply(status=302, Location="loop")] * 9,
        "missing": [reply(status=404)],
        "unasked": [reply(status=304)],
        "blip": [reply(status=503)],
        "moved": [reply(status=301, Location="../cap/./moved")],
        "fine": [],
    }
    routes = {
        f"/cap/{name}": [*bad, data]
        for (name, bad), data in zip(faults.items(), alerts, strict=True)
    }
    routes["/feeds/index"] = with_etag(atom(*(f"../cap/{name}" for name in faults)))
    config = tmp_path / "run.toml"
    with serving(routes) as server:
        config.write_text(
            f'[[source]]\nurl = "{server.url}/feeds/index"\ninterval = "1h"\ntimeout = 2\n'
        )
        cli("run", config, "--once", db=store, code=1)
        assert len(found(store)) == 3
        (job,) = json.loads(cli("status", "--json", db=store).stdout)["jobs"]
        assert all(f"/cap/{name}: " in job["last_error"] for name in list(faults)[:9])
        for _ in range(2):
            cli("run", config, "--once", db=store)
    assert len(set(found(store))) == store.status().alerts == 12
    assert server.hits("/cap/fine") == 1
    assert server.requests[-1][1]["If-None-Match"] == '"1"'


def test_retry_after_is_honoured_across_polls(store):
    with serving({"/feed": [reply(status=429, Retry_After=600), alert()]}) as server:
        for _ in range(2):
            assert "pause" in store.ingest(f"{server.url}/feed").problems[0].reason
        assert server.hits("/feed") == 1
        sql(store, "UPDATE cap.poll SET not_before = not_before - interval '600 s'")
        assert store.ingest(f"{server.url}/feed").stored == 1


def test_a_bad_reply_is_not_remembered_as_current(store):
    page = reply(b"<html>Sorry</html>", ETag='"1"')
    with serving({"/feed": [page, with_etag(alert())]}) as server:
        assert [store.ingest(f"{server.url}/feed").stored for _ in range(2)] == [0, 1]


def test_last_modified_is_sent_back(store):
    stamp = "Sat, 19 Feb 2022 12:00:00 GMT"
    with serving({"/a": [reply(alert(), Last_Modified=stamp), reply(status=304)]}) as server:
        assert (
            str(store.ingest(*[f"{server.url}/a"] * 2))
            == "1 stored, 0 duplicate, 0 conflict, 0 rejected"
        )
    assert server.requests[1][1]["If-Modified-Since"] == stamp


def test_next_pages_are_followed_to_a_bound(store):
    routes = {f"/a{n}": alert(f"a{n}") for n in range(30)}
    routes |= {
        f"/p{n}": atom(f"a{n}", extra=f'<link rel="next" href="p{n + 1}"/>') for n in range(30)
    }
    with serving(routes) as server:
        report = store.ingest(f"{server.url}/p0")
    assert report.stored == 20 and "more than 20 pages" in report.problems[0].reason


def test_a_page_for_people_falls_back_to_the_next_link(store):
    feed = b'<rss><item><link>page</link><enclosure type="text/html" url="cap"/></item></rss>'
    with serving({"/feed": feed, "/page": b"<html/>", "/cap": alert()}) as server:
        assert store.ingest(f"{server.url}/feed").stored == 1


def test_a_reply_past_the_size_limit(store, monkeypatch):
    monkeypatch.setattr(links, "_ENTRY_BYTES", 10_000)
    huge = reply(gzip.compress(alert(note="x" * 20_000)), Content_Encoding="gzip")
    with serving({"/feed": atom("a"), "/a": huge}) as server:
        assert "larger than the limit" in store.ingest(f"{server.url}/feed").problems[0].reason


def test_credentials_stay_with_their_host_and_out_of_messages(store):
    with serving({"/b": alert("b"), "/c": alert("c")}) as other:
        away = reply(status=302, Location=f"{other.url}/c")
        with serving(
            {
                "/feed?key=sesame": atom("a", f"{other.url}/b", "away", "gone"),
                "/a": alert(),
                "/away": away,
            }
        ) as own:
            url = f"{own.url}/feed?key=sesame".replace("//", "//user:sesame@")
            result = cli(
                "ingest",
                url,
                "--header",
                "X-Key=KEY",
                "--json",
                db=store,
                code=1,
                env={"KEY": "sesame"},
            )
    assert found(store) == ["a", "b", "c"]
    assert all(
        headers["X-Key"] == "sesame" and headers["Authorization"] for _, headers in own.requests
    )
    assert not any(headers["X-Key"] or headers["Authorization"] for _, headers in other.requests)
    assert "sesame" not in result.stdout + result.stderr + str(
        sql(store, "SELECT * FROM cap.poll_entry")
    )


@pytest.mark.parametrize("resolves", [True, False])
def test_the_address_rule_guards_links_and_redirects(store, monkeypatch, resolves):
    """Both servers are the test's own; the first is made to count as public."""
    monkeypatch.setattr(http.Fetcher, "source_is_public", lambda _: True)
    if not resolves:
        monkeypatch.setattr(ssrf, "resolve", lambda _: [])
    with serving({"/a": alert()}) as inner:
        routes = {
            "/feed": atom(f"{inner.url}/a"),
            "/moved": reply(status=302, Location=f"{inner.url}/a"),
        }
        with serving(routes) as outer:
            report = store.ingest(f"{outer.url}/feed", f"{outer.url}/moved")
            assert ["private address" in item.reason for item in report.problems] == [True, True]
            assert inner.requests == []
            assert store.ingest(f"{outer.url}/feed", allow_private=True).stored == 1


def test_a_link_to_a_file_is_not_followed(store, tmp_path):
    (tmp_path / "a.xml").write_bytes(alert())
    with serving({"/feed": atom((tmp_path / "a.xml").as_uri())}) as server:
        assert "only http and https" in store.ingest(f"{server.url}/feed").problems[0].reason
    assert found(store) == []


def test_a_link_in_cdata_keeps_its_ampersand(store):
    feed = b"<rss><item><link><![CDATA[a?x=1&y=2]]></link></item></rss>"
    with serving({"/feed": feed, "/a?x=1&y=2": alert()}) as server:
        assert store.ingest(f"{server.url}/feed").stored == 1


def test_validators_that_are_not_ascii_go_back_as_they_came(store):
    with serving({"/a": with_etag(alert(), '"m\xe4rz"')}) as server:
        reports = [store.ingest(f"{server.url}/a") for _ in range(2)]
    assert [(x.stored, x.duplicate, x.problems) for x in reports] == [(1, 0, []), (0, 0, [])]


def test_a_link_that_many_entries_share_is_fetched_once(store):
    entries = "".join(f'<entry><id>{n}</id><link href="a"/></entry>' for n in range(20))
    with serving({"/feed": atom(extra=entries), "/a": alert()}) as server:
        assert store.ingest(f"{server.url}/feed").stored == server.hits("/a") == 1


def test_revise_rechecks_listed_alerts_conditionally(store):
    routes = {"/feed": with_etag(atom("a")), "/a": with_etag(alert())}
    with serving(routes) as server:
        counts = []
        for change in None, None, with_etag(alert(note="Edited"), '"2"'):
            routes["/a"] = change or routes["/a"]
            report = store.ingest(f"{server.url}/feed", revise=True)
            counts.append((report.stored, report.duplicate, report.revised))
    assert counts == [(1, 0, 0), (0, 0, 0), (0, 0, 1)]


def test_dead_links_are_tried_less_often_and_gone_ones_never(store):
    with serving({"/feed": atom("dead", "gone"), "/gone": reply(status=410)}) as server:
        for _ in range(5):
            store.ingest(f"{server.url}/feed")
        assert (server.hits("/dead"), server.hits("/gone")) == (2, 1)
        sql(store, "UPDATE cap.poll_entry SET not_before = not_before - interval '1 hour'")
        server.routes["/dead"] = alert()
        assert store.ingest(f"{server.url}/feed").stored == 1


@pytest.mark.parametrize(
    "form", ["%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"]
)
def test_retry_after_as_a_date(form):
    assert 590 < http.retry_after((datetime.now(UTC) + timedelta(minutes=10)).strftime(form)) <= 600


def test_a_pause_holds_for_the_whole_host(store):
    with serving({"/a": reply(status=403, Retry_After=600), "/b": alert()}) as server:
        report = store.ingest(f"{server.url}/a", f"{server.url}/b")
    assert ["pause" in item.reason for item in report.problems] == [True, True]
    assert server.hits("/b") == 0


def test_each_host_has_its_own_pace(monkeypatch):
    monkeypatch.setattr(rate_limit, "GAP_SECONDS", 100)
    hosts = rate_limit.HostRateLimiter()
    assert [round(hosts.reserve(host), -1) for host in "aaba"] == [0, 100, 0, 200]


def test_archives_are_read_once(store):
    def page(link, earlier):
        return atom(link, extra=f'<link rel="prev-archive" href="{earlier}"/>')

    routes = {"/feed": page("a", "2"), "/2": page("b", "1"), "/1": atom("c")}
    with serving(routes | {f"/{name}": alert(name) for name in "abc"}) as server:
        assert [store.ingest(f"{server.url}/feed").stored for _ in range(2)] == [3, 0]
    assert server.hits("/1") == server.hits("/2") == 1


def test_openfema_is_paged(store):
    def page(*names):
        records = [{"originalMessage": alert(name).decode()} for name in names]
        return json.dumps({"metadata": {}, "IpawsArchivedAlerts": records}).encode()

    routes = {"/x?$top=2": page(*"ab"), "/x?$top=2&$skip=2": page(*"cd")}
    with serving(routes | {"/x?$top=2&$skip=4": page("e")}) as server:
        report = store.ingest(f"{server.url}/x?$top=2")
    assert (report.stored, report.problems) == (5, [])


def test_error_pages_do_not_pile_up(store):
    with serving({"/feed": [f"<html>Sorry, at {n}</html>".encode() for n in range(30)]}) as server:
        for _ in range(30):
            store.ingest(f"{server.url}/feed")
    assert 0 < len(store.rejected()) <= 10


def listing(*names):
    links = "\n".join(f'<a href="{name}">{name[:3]}..</a> 19-Feb-2022 12:00  9' for name in names)
    return f"<html><title>Index of /</title><pre>{links}</pre></html>".encode()


def test_a_listing_is_read_to_its_depth_and_never_left(store):
    away = "../", "/out.cap", "%2e%2e/out.cap", "..%2fout.cap", "?C=N", "http://127.0.0.1:1/a.cap"
    routes = {
        "/in/": listing(*away, "a.cap", "notes.txt", "one/"),
        "/in/one/": listing("b.cap", "two/"),
        "/in/a.cap": alert("a"),
        "/in/one/b.cap": alert("b"),
    }
    with serving(routes) as server:
        for stored in 2, 0:
            report = store.ingest(f"{server.url}/in/", match="*.cap", depth=1)
            assert (report.stored, report.problems) == (stored, [])
    assert {path for path, _ in server.requests} == set(routes) and server.hits("/in/a.cap") == 1


def test_dated_folders_are_caught_up_after_a_stop(store):
    days = [f"{datetime.now(UTC) - timedelta(n):%Y%m%d}" for n in range(3)]
    routes = {f"/{day}/": listing("a.cap") for day in days}
    with serving(routes | {f"/{day}/a.cap": alert(day) for day in days}) as server:
        store.ingest(f"{server.url}/{{date}}/")
        assert days[0] in found(store) and days[2] not in found(store)
        sql(store, "UPDATE cap.poll SET read_at = read_at - interval '2 days'")
        assert store.ingest(f"{server.url}/{{date}}/").problems == []
    assert found(store) == sorted(days)


def test_times_in_an_address():
    now = datetime(2022, 2, 19, 0, 10, tzinfo=UTC)
    assert (
        url_templates.filled("/{now-30m}/{date}/{date-1d:%Y-%m}/{other}", now)
        == "/2022-02-18T23:40:00Z/20220219/2022-02/{other}"
    )


def test_a_tls_failure_is_explained_and_ca_file_mends_it(store, tmp_path):
    context, certificate = tls_for_loopback(tmp_path)
    with serving({"/a": alert()}, context) as server:
        assert "authority with ca-file" in store.ingest(f"{server.url}/a").problems[0].reason
        assert store.ingest(f"{server.url}/a", ca_file=certificate).stored == 1


@pytest.fixture
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def test_proxy_settings(store, monkeypatch, no_proxies):
    with serving({"/a": alert("direct")}) as server, serving({"http*": alert("proxied")}) as proxy:
        for variables, says in [
            ({"http_proxy": proxy.url}, None),
            ({"no_proxy": "::1,[fe80::1],fd00::/8,127.0.0.0/8"}, None),
            ({"no_proxy": "", "http_proxy": "http://::1:x"}, "IPv6 address in brackets"),
        ]:
            for name, value in variables.items():
                monkeypatch.setenv(name, value)
            problems = store.ingest(f"{server.url}/a").problems
            assert says in problems[0].reason if says else problems == []
    assert found(store) == ["direct", "proxied"]


def test_a_missing_file_of_certificates_is_named(store, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
    with serving({}) as server, pytest.raises(capstore.UsageError, match="SSL_CERT_FILE names"):
        store.ingest(f"{server.url}/a")
