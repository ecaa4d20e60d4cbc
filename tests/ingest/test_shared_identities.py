"""Different messages with one sender, identifier and sent. The alerts are made up."""

import itertools

import pytest
from lxml import etree

import capstore
from tests.support.alerts import FOREVER, SENT, alert, area, cancel, feed, hour, info, ref
from tests.support.checks import cap_files, column, derived, exported, sql
from tests.support.served import served
from tests.support.server import atom, serving
from tests.support.watching import Watching, message, warning


def shared(event, lat, expires=FOREVER, **values):
    ring = f"{lat},10 {lat},11 {lat + 1},11 {lat + 1},10 {lat},10"
    return alert("same", info(event=event, area=area(polygon=ring), expires=expires, **values))


SNOW, WIND = shared("Snow", 60), shared("Wind", 50)


def events(store, at=20):
    query = "SELECT event FROM cap.alert_area WHERE starts_at <= %s AND ends_at > %s ORDER BY 1"
    return column(store, query, hour(at), hour(at))


def test_both_are_alerts_if_one_read_has_both(store):
    with serving({"/list": atom("/1", "/2"), "/1": SNOW, "/2": WIND}) as server:

        def poll(**options):
            return store.ingest(f"{server.url}/list", name="x", complete=True, **options)

        assert poll().stored == 2 and poll(revise=True).duplicate == 2
        server.routes["/2"] = shared("Wind", 50, headline="Stronger")
        assert poll(revise=True).revised == 1 and events(store) == ["Snow", "Wind"]
        server.routes["/list"] = atom("/2")
        poll(), poll()
    assert column(store, "SELECT headline FROM cap.active_area") == ["Stronger"]


def test_one_that_joins_the_list_later_is_an_alert_too(store):
    with serving({"/list": atom("/1"), "/1": SNOW, "/2": WIND}) as server:
        store.ingest(f"{server.url}/list")
        server.routes["/list"] = atom("/1", "/2")
        assert store.ingest(f"{server.url}/list").stored == 1
    assert events(store) == ["Snow", "Wind"]


def test_in_two_reads_the_second_is_a_conflict(store):
    store.ingest(SNOW)
    assert store.ingest(WIND).conflict == 1
    assert store.ingest(WIND, SNOW).stored == 1 and store.rejected() == []


def test_loose_files_that_may_be_two_editions_are_a_conflict(store):
    assert store.ingest(SNOW, shared("Snow", 60, headline="Edited")).conflict == 1


def test_a_reference_names_both_in_any_order(store):
    steps = [[SNOW, WIND], [cancel("c", ref("same"))]]
    for order in itertools.permutations(steps):
        for step in order:
            store.ingest(*step)
        assert (events(store, 14), events(store, 16)) == (["Snow", "Wind"], [])
        assert column(store, "SELECT messages FROM cap.chain") == [3]
        before = derived(store)
        store.rebuild(reread=True)
        assert derived(store) == before
        store.delete(capstore.Filters(identifier="c"))
        assert column(store, "SELECT messages FROM cap.chain") == [1, 1]
        assert events(store, 16) == ["Snow", "Wind"]
        store.delete(capstore.Filters(identifier="same"))


@pytest.mark.parametrize("way", ["prune", "delete", "sql"])
def test_the_other_stays_cancelled_when_one_is_removed(store, way):
    store.ingest(shared("Snow", 60, expires=hour(13)), WIND, cancel("c", ref("same")))
    if way == "prune":
        assert store.prune(hour(14)).alerts == 1
    elif way == "delete":
        store.delete(capstore.Filters(event="Snow"))
    else:
        sql(store, "DELETE FROM cap.cap_alert WHERE identifier = 'same' AND variant = 0")
    assert events(store, 16) == []
    # A list has its periods worked out again, and no references.
    store.ingest(feed(SENT, "same"), name="x", complete=True)
    assert events(store, 16) == []
    store.rebuild()
    assert (events(store, 14), events(store, 16)) == (["Wind"], [])


def test_each_has_its_own_file_page_and_feed_item(store):
    store.ingest(feed(SENT, SNOW, WIND), name="x", complete=True)
    files = cap_files(store)
    assert len(files) == 2 and files.keys() == cap_files(store, original=True).keys()
    items = etree.fromstring(exported(store, "rss")).iter("item")
    assert len({item.findtext("guid") for item in items}) == 2
    with served(store) as client:
        for name, content in files.items():
            assert client.get(f"/cap/{name}").content.endswith(content[-300:])
    assert len(store.show("same")) == 2


def test_a_watch_tells_of_each_and_of_their_ends(store, tmp_path):
    watch = Watching(store, tmp_path)
    both = [
        message("same", -9, warning(place, event=event))
        for place, event in (("North", "Snow"), ("South", "Wind"))
    ]
    assert sorted(watch.told(*both)) == ["started same: North", "started same: South"]
    update = message("next", -5, warning("North", event="Snow"), replaces=[("same", -9)])
    told = [(item["change"], item["places"]) for item in watch.look(update)]
    assert sorted(told) == [("ended", ["South"]), ("updated", ["North"])]
