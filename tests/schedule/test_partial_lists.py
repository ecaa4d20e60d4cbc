"""A list that was not read whole withdraws nothing, and what was missed is fetched again.

Most tests end with the whole list, to show that it would have withdrawn the alert.
"""

import io
import json
import os
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

import capstore
from capstore.common import limits
from capstore.polling import url
from tests.support.alerts import FOREVER, SENT, alert, feed, hour, info
from tests.support.checks import eventually, found, sql
from tests.support.server import atom, reply, serving, with_etag

A, B = (alert(name, info(expires=FOREVER)) for name in "ab")
NEXT = '<link rel="next" href="/2"/>'


def index(*names):
    links = "".join(f'<a href="{name}">{name}</a> 2022-02-19 12:00\n' for name in names)
    return f"<html><title>Index of /</title><pre>{links}</pre></html>".encode()


def zipped(*contents):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.xml", content)
    return data.getvalue()


@pytest.fixture
def server():
    with serving({}) as running:
        yield running


@pytest.fixture
def poll(store, server):
    """What is in force after two polls, which is what a withdrawal takes."""

    def twice(*paths, times=2, **options):
        for _ in range(times):
            urls = [server.url + path for path in paths or ["/list"]]
            store.ingest(*urls, **{"name": "x", "complete": True} | options)
        return found(store, active=True)

    return twice


@pytest.mark.parametrize(
    "broken",
    [
        reply(status=404),
        reply(status=500),
        b"<html>Sorry</html>",
        reply(status=302, Location="/d/"),
    ],
    ids=["absent", "failing", "no listing", "redirected"],
)
def test_a_subfolder_that_fails(server, poll, broken):
    server.routes |= {"/d/": index("a.xml", "sub/"), "/d/sub/": index("b.xml")}
    server.routes |= {"/d/a.xml": A, "/d/sub/b.xml": B}
    assert poll("/d/", depth=1) == ["a", "b"]
    server.routes["/d/sub/"] = broken
    assert poll("/d/", depth=1) == ["a", "b"]
    server.routes["/d/sub/"] = index()
    assert poll("/d/", depth=1) == ["a"]


@pytest.mark.parametrize("paths", [("/a", "/b"), ("/b", "/a")])
def test_one_address_of_several_that_fails(server, poll, paths):
    server.routes |= {"/a": feed(None, A), "/b": feed(None, B)}
    assert poll(*paths) == ["a", "b"]
    server.routes["/b"] = reply(status=404)
    assert poll(*paths) == ["a", "b"]
    server.routes["/b"] = feed(None)
    assert poll(*paths) == ["a"]


def test_a_second_page_that_fails_behind_an_unchanged_first(server, poll):
    server.routes |= {"/list": atom("/a", extra=NEXT), "/2": atom("/b"), "/a": A, "/b": B}
    assert poll() == ["a", "b"]
    server.routes |= {"/list": with_etag(atom("/a", extra=NEXT)), "/2": reply(status=404)}
    assert poll(times=3) == ["a", "b"]
    server.routes["/2"] = atom()
    assert poll() == ["a"]


def test_an_unchanged_list_that_was_cut_short_stays_no_list(server, poll):
    server.routes |= {"/list": atom("/a", "/b"), "/a": A, "/b": B}
    assert poll() == ["a", "b"]
    server.routes["/list"] = with_etag(atom("/a", extra=NEXT))
    assert poll(times=3, max_pages=1) == ["a", "b"]


def test_an_unchanged_list_holds_what_it_held(server, poll):
    server.routes |= {"/list": with_etag(feed(None, A, B))}
    assert poll(times=4) == ["a", "b"]
    assert server.requests[-1][1]["If-None-Match"]


def test_a_list_that_is_past_the_limit_on_entries(server, poll, monkeypatch):
    server.routes |= {"/list": atom("/a", "/b"), "/a": A, "/b": B}
    assert poll() == ["a", "b"]
    monkeypatch.setattr(limits, "INDEX_ENTRIES", 1)
    assert poll() == ["a", "b"]
    server.routes["/list"] = atom("/a")
    assert poll() == ["a"]


@pytest.mark.parametrize("part", [B[:-40], atom("/b")], ids=["cut off", "unread links"])
def test_an_archive_with_a_part_that_hides_an_alert(server, poll, part):
    server.routes["/list"] = zipped(A, B)
    assert poll() == ["a", "b"]
    server.routes["/list"] = zipped(A, part)
    assert poll() == ["a", "b"]
    server.routes["/list"] = zipped(A)
    assert poll() == ["a"]


def test_an_archive_that_starts_with_a_directory_listing_is_no_listing(server, poll):
    server.routes["/list"] = zipped(index(), A)
    assert poll(complete=False) == ["a"]


def test_older_pages_of_a_feed_are_no_part_of_its_list(server, poll):
    server.routes |= {"/list": atom("/a", "/b"), "/old": atom("/a"), "/a": A, "/b": B}
    assert poll() == ["a", "b"]
    # The first poll reads the archive, and must neither lose /b nor keep /a for it.
    server.routes["/list"] = atom("/b", extra='<link rel="prev-archive" href="/old"/>')
    assert poll() == ["b"]
    assert server.hits("/old") == 1


def test_a_link_that_never_answered_holds_the_alert_that_its_file_names(store, server, poll):
    server.routes["/list"] = feed(None, A, B)
    assert poll() == ["a", "b"]
    server.routes["/list"] = atom("/a.cap").replace(b"urn:/a.cap", b"urn:7")
    assert "a" in poll()


def test_an_alert_that_is_cut_off_is_fetched_again(server, poll):
    server.routes |= {"/list": with_etag(atom("/a")), "/a": [A.replace(b"</event>", b""), A]}
    assert poll(times=1, complete=False) == []
    assert poll(times=1, complete=False) == ["a"]


def test_an_entry_is_gone_only_if_all_its_links_say_so(server, poll):
    both = atom("/gone").replace(b"</entry>", b'<link href="/a"/></entry>')
    server.routes |= {"/list": both, "/gone": reply(status=410), "/a": reply(status=404)}
    assert poll(times=1, complete=False) == []
    server.routes["/a"] = A
    assert poll(times=1, complete=False) == ["a"]


@pytest.mark.parametrize(
    "partial",
    [zipped(A, B[:-40]), feed(None, A).replace(b"</feed>", f"{NEXT}</feed>".encode())],
    ids=["damaged", "first page"],
)
def test_files_that_are_not_the_whole_list_of_their_time(store, partial):
    def after(data, *hours):
        for at in hours:
            store.ingest(data, name="x", complete=True, as_of=hour(at))
        return found(store, active=True)

    assert after(zipped(A, B), 13) == after(partial, 14, 15) == ["a", "b"]
    assert after(zipped(A), 16, 17) == ["a"]


@pytest.mark.parametrize("fault", ["unreadable", "being written"])
def test_a_drop_folder_that_is_not_all_there(store, config, tmp_path, fault):
    path = config('[[source]]\nfolder = "drop"\ninterval = "1m"\ncomplete = true')

    def twice():
        for _ in range(2):
            capstore.run(path, url=store.url, once=True)
        return found(store, active=True)

    (tmp_path / "drop" / "1.xml").write_bytes(A)
    (old := tmp_path / "drop" / "2.xml").write_bytes(B)
    assert twice() == ["a", "b"]
    old.unlink()
    new = old.with_name("3.xml")
    # Root can read anything but a link that leads to itself.
    os.symlink(new, new) if fault == "unreadable" else new.write_bytes(B[:-40])
    assert twice() == ["a", "b"]
    new.unlink()
    assert twice() == ["a"]


def test_a_dropped_file_that_is_rewritten_with_its_size_and_time_is_read(store, config, tmp_path):
    path, file = config('[[source]]\nfolder = "drop"\ninterval = "1m"'), tmp_path / "drop" / "x"
    for data in A, B:
        file.write_bytes(data)
        os.utime(file, (1e9, 1e9))
        capstore.run(path, url=store.url, once=True)
    assert found(store) == ["a", "b"]


def test_a_missed_day_that_fails_is_caught_up_later(store, server, poll):
    today, missed = (f"/{datetime.now(UTC) - timedelta(n):%Y%m%d}/" for n in (0, 2))
    server.routes |= {today: index(), missed: reply(status=500), f"{missed}a.xml": A}
    poll("/{date}/", complete=False)
    sql(store, "UPDATE cap.poll SET read_at = read_at - interval '3 days'")
    assert poll("/{date}/", times=1, complete=False) == []
    server.routes[missed] = index("a.xml")
    assert poll("/{date}/", times=1, complete=False) == ["a"]


def test_a_warning_whose_shapes_fail_is_stored_and_placed_later(store, server, poll):
    about = {"category": ["Met"], "event": "Sturm", "language": "de", "expires": FOREVER}
    about |= {"urgency": "Expected", "severity": "Severe", "certainty": "Likely"}
    warning = {"identifier": "w", "sender": "DE-made-up", "sent": SENT, "status": "Actual"}
    warning |= {"msgType": "Alert", "scope": "Public"}
    warning["info"] = [about | {"area": [{"areaDesc": "Irgendwo"}]}]
    shape = {"type": "Polygon", "coordinates": [[[9, 51], [10, 51], [10, 52], [9, 52], [9, 51]]]}
    feature = {"type": "Feature", "properties": {"warnId": "w"}, "geometry": shape}
    server.routes["/list"] = with_etag(atom("/warnings/w.json"))
    server.routes["/warnings/w.json"] = json.dumps(warning).encode()
    assert poll(times=1, complete=False) == ["w"] and found(store, point="51.5,9.5") == []
    shapes = {"type": "FeatureCollection", "features": [feature]}
    server.routes["/warnings/w.geojson"] = json.dumps(shapes).encode()
    poll(times=1, complete=False)
    assert found(store, point="51.5,9.5") == ["w"]
    # Asked for again, it must not lose the shapes that it has.
    del server.routes["/warnings/w.geojson"]
    poll(times=1, complete=False, revise=True)
    assert found(store, point="51.5,9.5") == ["w"]


def test_older_pages_that_fail_are_tried_again(server, poll):
    server.routes["/list"] = with_etag(atom(extra='<link rel="prev-archive" href="/old"/>'))
    assert poll(times=1, complete=False) == []
    server.routes |= {"/old": atom("/a"), "/a": A}
    assert poll(times=1, complete=False) == ["a"]


def test_a_listing_past_the_limit_on_folders(server, poll, monkeypatch):
    server.routes |= {"/d/": index("1/", "2/"), "/d/1/": index("a.xml"), "/d/2/": index("b.xml")}
    server.routes |= {"/d/1/a.xml": A, "/d/2/b.xml": B}
    assert poll("/d/", depth=1) == ["a", "b"]
    monkeypatch.setattr(url, "_MOST_FOLDERS", 1)
    assert poll("/d/", depth=1) == ["a", "b"]
    assert server.hits("/d/1/") + server.hits("/d/2/") == 6


@pytest.fixture
def runner(store, server, config, monkeypatch):
    """Starts a runner on /d/, to which a folder whose time stays the same is settled at once.

    Gives a function that waits for some whole polls.
    """
    monkeypatch.setattr(url, "_STABLE_SECONDS", -1)
    stop = threading.Event()

    def polls():
        before = server.hits("/d/")
        eventually(lambda: server.hits("/d/") > before + 4)
        return found(store, active=True)

    def start(keys):
        path = config(f'[[source]]\nurl = "{server.url}/d/"\ninterval = "0.05s"\n{keys}')
        threads.submit(capstore.run, path, url=store.url, stop=stop)
        return polls

    with ThreadPoolExecutor(1) as threads:
        yield start
        stop.set()


def test_a_complete_listing_skips_no_settled_folder(server, runner):
    server.routes |= {"/d/": index("1/"), "/d/1/": index("a.xml"), "/d/1/a.xml": A}
    assert runner("depth = 1\ncomplete = true")() == ["a"]


def test_a_settled_folder_is_read_again_when_its_own_time_moves(server, runner):
    server.routes |= {"/d/": index("1/"), "/d/1/": index("2/"), "/d/1/2/": index()}
    polls = runner("depth = 2")
    assert polls() == [] and server.hits("/d/1/2/") == 1
    server.routes |= {"/d/1/2/": index("a.xml"), "/d/1/2/a.xml": A}
    # The time of /d/1/ stays, as nothing has changed directly in it.
    server.routes["/d/1/"] = index("2/").replace(b"12:00", b"12:05")
    assert polls() == ["a"]
