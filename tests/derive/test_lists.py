"""Complete lists, from files and from polls. The alerts are made up."""

import io
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

import capstore
from tests.support.alerts import FOREVER, alert, cancel, feed, hour, info, ref
from tests.support.checks import cli, column, exported, found, one, sql, state
from tests.support.server import atom, reply, serving, with_etag

A, B = (alert(name, info(expires=FOREVER)) for name in "ab")


def listed(store, at, *entries, name="x"):
    return store.ingest(feed(hour(at), *entries), name=name, complete=True)


def end(store, identifier="a"):
    query = """SELECT end_state, extract(epoch FROM ends_at - %s::timestamptz) / 3600
        FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id) WHERE identifier = %s"""
    ((end_state, hours),) = sql(store, query, hour(0), identifier)
    return end_state, hours


def test_it_takes_two_lists_and_a_return_undoes_it(store):
    listed(store, 12, A, B)
    listed(store, 13, B)
    listed(store, 13, B)
    assert state(store, "a", 20) == "active"
    listed(store, 14)
    assert end(store) == ("withdrawn", 13) and state(store, "b", 20) == "active"
    (shown,) = store.show("a")
    assert shown.reason == "Withdrawn from x at 2022-02-19 13:00 UTC."
    assert shown.infos[0].period.endswith(", withdrawn from x at 2022-02-19 13:00 UTC")
    listed(store, 15, A)
    assert state(store, "a", 13.5) == "active" and end(store, "b") == ("withdrawn", 14)
    sql(store, "DELETE FROM cap.complete_source")
    assert state(store, "b", 20) == "active"


def test_lists_of_one_time_count_as_one_and_every_source_must_agree(store):
    for at, entries in (13, [B]), (14, []), (12, [A]), (13, [A]), (15, []):
        listed(store, at, *entries)
    assert end(store) == ("withdrawn", 14)
    listed(store, 16, A, name="y")
    assert state(store, "a", 20) == "active"
    listed(store, 17, name="y")
    listed(store, 18, name="y")
    assert end(store) == ("withdrawn", 17)


def test_an_earlier_end_comes_first(store):
    listed(store, 12, A, alert("b", info(expires=hour(13))), alert("never listed"))
    for at in 15, 16:
        listed(store, at)
    store.ingest(cancel("c", ref("a"), hour(15)), alert("unlisted"))
    assert [end(store, name) for name in "ab"] == [("cancelled", 15), ("expired", 13)]
    assert state(store, "unlisted", 20) == "active"


@pytest.mark.parametrize("entry", ["a", "https://example.org/alerts/a", "https://example.org/a/"])
def test_an_entry_holds_the_alert_that_its_id_names(store, entry):
    for at, entries in (12, [entry]), (13, []), (14, []):
        listed(store, at, *entries)
    store.ingest(A, alert("a", info(expires=FOREVER), sent=hour(20)))
    assert column(store, "SELECT end_state FROM cap.feature ORDER BY starts_at") == [
        *("withdrawn", "expired")
    ]


def test_an_embedding_entrys_id_names_no_other_senders_alert(store):
    store.ingest(alert("1", sender="other"))
    first = feed(hour(12), A).replace(b"<entry>", b"<entry><id>1</id>")
    store.ingest(first, feed(hour(13)), feed(hour(14)), name="x", complete=True)
    assert (state(store, "a", 20), state(store, "1", 20)) == ("withdrawn", "active")


def test_with_no_expiry_it_lasts_while_it_is_listed(store):
    store.set_lifetime("2h")
    for at in 12, 30:
        listed(store, at, alert("a", info(expires=None)))
    assert end(store) == ("expired", 32)
    assert "from its last listing" in store.show("a")[0].infos[0].period


def test_a_damaged_or_partial_file_is_no_list(store, tmp_path):
    listed(store, 12, A)
    more = b'<link rel="next" href="2"/></feed>'
    files = {
        "cut.xml": feed(hour(13), B)[:-40],
        "unclosed.xml": feed(hour(14), "b")[:-7],
        "timeless.xml": feed(None),
        "first-page.xml": feed(hour(15), "b").replace(b"</feed>", more),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    said = cli("ingest", tmp_path, "--complete", "--name", "x", db=store, code=1).stderr
    assert said.count("not counted as a complete list") == 4
    cli("ingest", tmp_path, "--complete", "--name", "x", "--as-of", hour(16), db=store, code=1)
    assert one(store, "SELECT count(*) FROM cap.source_list") == 1
    assert "needs --name" in cli("ingest", tmp_path, "--complete", db=store, code=2).stderr
    assert "Add --complete" in cli("ingest", tmp_path, "--as-of", "now", db=store, code=2).stderr


def test_an_archive_as_of_a_time_and_rss_with_its_own(store):
    def zipped(*alerts):
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for number, content in enumerate(alerts):
                archive.writestr(f"{number}.xml", content)
        return data.getvalue()

    for at, alerts in (12, [A, B]), (14, [B]), (16, []):
        assert store.ingest(zipped(*alerts), name="x", complete=True, as_of=hour(at)).lists == 1
    rss = b"<rss><channel><pubDate>Sat, 19 Feb 2022 14:00:00 +0100</pubDate></channel></rss>"
    store.ingest(rss, name="x", complete=True)
    assert end(store) == ("withdrawn", 13) and state(store, "b", 20) == "active"


def test_atom_tells_of_a_withdrawal(store):
    for at, entries in (12, [A, B]), (13, [B]), (14, [B]):
        listed(store, at, *entries)
    (was,) = etree.fromstring(exported(store, "atom", {"at": hour(12), "identifier": "a"})).iter(
        "{*}entry"
    )
    root = etree.fromstring(exported(store, "atom", {"at": hour(20)}))
    (tombstone,) = root.iter("{http://purl.org/atompub/tombstones/1.0}deleted-entry")
    assert dict(tombstone.attrib) == {"ref": was.findtext("{*}id"), "when": hour(13)}
    assert root.findtext("{*}updated") == hour(13)
    assert b"deleted-entry" not in exported(store, "atom", {"at": hour(20), "identifier": "b"})
    assert b"deleted-entry" not in exported(store, "atom", {"at": hour(24 * 40)})


def test_a_feed_lists_a_cancel_for_as_long_as_the_set_lifetime(store):
    store.ingest(alert("a", info(expires=None)), cancel("c", ref("a")))
    assert b"Cancelled" not in exported(store, "atom", {"at": hour(24 * 10)})
    store.set_lifetime("20d")
    assert b"Cancelled" in exported(store, "atom", {"at": hour(24 * 10)})


def test_polled_lists(store):
    routes = {"/feed": with_etag(atom("/1", "/2")), "/1": A, "/2": B}
    with serving(routes) as server:

        def poll(times=1, **options):
            for _ in range(times):
                store.ingest(f"{server.url}/feed", **{"complete": True} | options)
            return found(store, active=True)

        # What the links gave before the source was complete must count too.
        assert poll(complete=False) == poll(2) == ["a", "b"]
        routes["/feed"], routes["/1"] = (
            atom("/1", "/2", updated="2023-01-01T00:00:00Z"),
            reply(status=404),
        )
        assert poll(3) == ["a", "b"]
        for broken in reply(status=404), atom("/2")[:-7], b"<html>Sorry</html>":
            routes["/feed"] = broken
            assert poll(2) == ["a", "b"]
        routes["/feed"] = with_etag(atom("/2"), '"2"')
        assert poll() == ["a", "b"]
        assert poll() == ["b"]
        rows = "SELECT (SELECT count(*) FROM cap.source_list) + (SELECT count(*) FROM cap.listing)"
        poll(2)
        before = one(store, rows)
        assert poll(10) == ["b"] and one(store, rows) == before


def test_the_runner_takes_complete_feeds_and_folders(store, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in "cd":
        (folder / f"{name}.xml").write_bytes(alert(name, info(expires=FOREVER)))
    routes = {
        "/feed": feed(None, A),
        "/paged": atom("/b", extra='<link rel="next" href="/2"/>'),
        "/b": B,
        "/2": atom(),
    }
    with serving(routes) as server:
        (config := tmp_path / "run.toml").write_text(
            "".join(
                f'[[source]]\n{source}\ninterval = "1m"\ncomplete = true\n'
                for source in (
                    f'url = "{server.url}/feed"',
                    f'url = "{server.url}/paged"\nmax-pages = 1',
                    'folder = "in"',
                )
            )
        )
        capstore.run(config, url=store.url, once=True)
        assert found(store, active=True) == list("abcd")
        routes |= {"/feed": feed(None), "/paged": atom("/x", extra='<link rel="next" href="/2"/>')}
        (folder / "c.xml").unlink()
        for _ in range(2):
            capstore.run(config, url=store.url, once=True)
    assert found(store, active=True) == ["b", "d"]
    assert datetime.now(UTC) - store.show("a")[0].summary.ends_at < timedelta(minutes=5)
