"""What particular services ask of a client. All input is made up."""

import json
import logging
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from capstore.ingest.intake import Intake
from capstore.ingest.origin import Origin
from capstore.net import url_templates
from capstore.net.http import FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.polling.url import UrlSource
from tests.support.alerts import alert, text
from tests.support.server import atom, reply, serving

MET = "/weatherapi/metalerts/2.0/current.rss"


@pytest.fixture
def server():
    with serving({}) as running:
        yield running


@pytest.fixture
def polled(store, server):
    """Gives a source for a path, and a function that polls it."""

    def make(path, **options):
        url, stop = server.url + path, threading.Event()
        source = UrlSource(url, FetchOptions(), stop, HostRateLimiter(), **options)
        return source, lambda: source.poll(Intake(store._database, Origin(name="made-up")))

    return make


def expiring(minutes, status=200):
    expires = format_datetime(datetime.now(UTC) + timedelta(minutes=minutes), usegmt=True)
    return reply(atom(updated=""), status, Expires=expires)


@pytest.mark.parametrize(("minutes", "waited"), [(5, 5), (60 * 24, 15)])
def test_met_norway_is_not_asked_again_before_its_expires(server, polled, minutes, waited):
    server.routes[MET] = expiring(minutes)
    source, poll = polled(MET, complete=True)
    assert poll().found
    early = poll()
    # A poll that asked nothing is neither a failure nor a second list that lacks an alert.
    assert (server.hits(MET), early.failure, early.found, early.no_list) == (1, None, None, None)
    assert round((early.again_at - datetime.now(UTC)) / timedelta(minutes=1)) == waited
    source.fresh_until = 0
    assert poll().found and server.hits(MET) == 2


def test_another_services_expires_delays_no_poll(server, polled):
    server.routes["/feed"] = expiring(5)
    _, poll = polled("/feed")
    poll(), poll()
    assert server.hits("/feed") == 2


@pytest.mark.parametrize(("path", "warnings"), [(MET, 1), ("/feed", 0)])
def test_met_norways_203_is_logged_once(server, polled, caplog, path, warnings):
    server.routes[path] = reply(alert(), 203)
    _, poll = polled(path)
    with caplog.at_level(logging.WARNING, "capstore"):
        assert [poll().failure, poll().failure] == [None, None]
    assert caplog.text.count("deprecated") == warnings


@pytest.mark.parametrize(("path", "requests"), [(MET, 1), ("/feed", 6)])
def test_met_norways_429_stops_requests_at_once(server, polled, path, requests):
    server.routes[path] = reply(status=429)
    _, poll = polled(path)
    assert poll().back_off and poll().failure
    assert server.hits(path) == requests


def forty_links(server, refused):
    links = [f"/alerts/{number}" for number in range(40)]
    for number, link in enumerate(links):
        server.routes[link] = reply(status=403) if number in refused else alert(f"a{number}")
    server.routes["/feed"] = atom(*links)


def test_a_server_that_refuses_links_is_not_asked_for_the_rest(store, server, polled):
    forty_links(server, range(40))
    _, poll = polled("/feed")
    poll()
    # Four are asked for at once, and the third refusal stops any more.
    assert len(server.requests) <= 1 + 6
    forty_links(server, ())
    poll()
    assert len(list(store.query())) == 40


def test_links_that_wait_are_not_tried_when_the_feed_is_refused(server, polled):
    server.routes |= {"/feed": [atom("/a", "/b"), reply(status=403)]}
    _, poll = polled("/feed")
    poll()
    server.requests.clear()
    assert "403" in poll().failure
    assert [path for path, _ in server.requests] == ["/feed"]


def test_a_missing_file_that_gives_403_holds_up_no_other(store, server):
    forty_links(server, (0, 17))
    report = store.ingest(f"{server.url}/feed")
    assert (report.stored, report.failed) == (38, 2)


def test_refused_links_do_not_starve_those_behind_them(store, server, polled):
    forty_links(server, range(12))
    _, poll = polled("/feed")
    for _ in range(5):
        poll()
    assert len(list(store.query())) == 28


@pytest.mark.parametrize("form", ["json", "jsona", "jsonl"])
def test_each_of_openfemas_formats_is_paged(store, server, form):
    def page(*numbers):
        records = [{"originalMessage": text(f"a{number}")} for number in numbers]
        if form == "jsonl":
            return "\n".join(map(json.dumps, records)).encode()
        return json.dumps(records if form == "jsona" else {"IpawsArchivedAlerts": records}).encode()

    path = f"/v1/IpawsArchivedAlerts?$format={form}&$top=2"
    server.routes |= {path: page(0, 1), f"{path}&$skip=2": page(2, 3), f"{path}&$skip=4": page()}
    report = store.ingest(server.url + path)
    assert (report.stored, report.problems, len(server.requests)) == (4, [], 3)
    assert [x.code for x in store.ingest(server.url + path, max_pages=1).problems] == ["max-pages"]


@pytest.mark.parametrize("folder", ["today", "{date}/WXO-DD"])
def test_the_datamarts_earlier_days_are_in_dated_folders(folder):
    now = datetime(2026, 3, 2, 12, tzinfo=UTC)
    url = f"https://example.org/{folder}/alerts/cap/{{date}}/"
    assert url_templates.missed(url, now, now - timedelta(days=2)) == [
        f"https://example.org/{day}/WXO-DD/alerts/cap/{day}/" for day in ("20260301", "20260228")
    ]


@pytest.mark.parametrize(("hour", "is_sound"), [(0, True), (7, False)])
def test_the_datamart_has_no_folder_until_the_days_first_alert(
    store, server, polled, monkeypatch, hour, is_sound
):
    times = [datetime(2026, 3, 1, 23, tzinfo=UTC), datetime(2026, 3, 2, hour, tzinfo=UTC)]
    monkeypatch.setattr("capstore.polling.url.database_time", lambda _: times.pop(0))
    yesterday = "/20260301/WXO-DD/alerts/cap/20260301/"
    empty = b"<title>Index of</title>"
    server.routes[yesterday] = [empty, empty + b'<a href="late.cap">late.cap</a>']
    server.routes[f"{yesterday}late.cap"] = alert("late")
    _, poll = polled("/{date}/WXO-DD/alerts/cap/{date}/")
    poll()
    assert (poll().failure is None) == is_sound
    assert len(list(store.query())) == is_sound
