"""Made-up alerts whose only place is a file that a parameter links to, as India's are."""

import json

import pytest

import capstore
from capstore.cap.publishers.wis2 import Zone
from capstore.common.retry import Backoff
from capstore.db.connection import Database
from capstore.derive import linked_shapes
from capstore.net.http import Fetcher
from capstore.polling import link_reader, shapes
from tests.support.alerts import FOREVER, SQUARE, alert, area, info
from tests.support.checks import column, eventually, found, load_boxes, sql
from tests.support.running import live, running
from tests.support.server import Hook, atom, hang, reply, serving

SHAPE = f"<alert><identifier>x</identifier><polygon>{SQUARE}</polygon></alert>".encode()
INSIDE = "60.5,10.5"


def linking(url, **values):
    usual = {"area": area(), "expires": FOREVER}
    return info(parameter=("Polygon URL", url), **usual | values)


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(shapes, "_BACKOFF", Backoff(0.001, 0.001))


def test_a_file_fetches_nothing_and_a_finding_names_the_link(store, shared):
    report = store.ingest(shared / "cases/polygon-by-link/alert.xml")
    assert report.findings == {"shape-by-link": 1} and not report.failed
    assert "http://127.0.0.1/shape.xml" in column(store, "SELECT message FROM cap.finding")[0]


def test_a_poll_places_the_alert_and_keeps_the_shape(store, tmp_path):
    with serving(routes := {"/feed": atom("/a", "/own"), "/shape": SHAPE}) as server:
        url = f"{server.url}/shape"
        routes["/a"] = alert("a", linking(url), linking(url, language="hi"))
        routes["/own"] = alert("own", linking(url, area=area(circle="0,0 1")))
        store.ingest(f"{server.url}/feed")
        store.ingest(f"{server.url}/feed")
        assert server.hits("/shape") == 1 and found(store, point=INSIDE) == ["a"]
    store.rebuild(reread=True)
    placed = "SELECT placed_by FROM cap.alert_area ORDER BY identifier"
    assert column(store, placed) == ["link", "link", "shapes"]
    assert found(store, point=INSIDE) == ["a"]
    store.export("cap", tmp_path / "cap", only_a := capstore.Filters(identifier="a"))
    assert b"<polygon" not in next((tmp_path / "cap").iterdir()).read_bytes()
    store.export("geojson", tmp_path / "a.json", only_a)
    assert json.loads((tmp_path / "a.json").read_text())["features"][0]["geometry"]


def test_boundaries_win_only_until_all_zones_have_come(store, tmp_path):
    codes = [("EMMA_ID", "XX1"), ("EMMA_ID", "XX2")]
    (tmp_path / "a.xml").write_bytes(alert("a", info(area=area(geocode=codes))))
    store.ingest(tmp_path / "a.xml", name="wis2")
    placed = "SELECT placed_by, partly_placed, ST_Area(geom) FROM cap.feature "
    placed += "JOIN cap.footprint USING (footprint_id)"

    def link(part):
        zone = Zone(f"{server.url}/{part}", 1, 1, part)
        with Database(store.url).connect() as connection:
            (alert_id,) = column(store, "SELECT cap_alert_id FROM cap.cap_alert")
            linked_shapes.note_zone(connection, alert_id, zone, again=False)
        store.ingest(f"{server.url}/feed", name="wis2")

    routes = {"/feed": atom(), "/0": SHAPE, "/1": SHAPE.replace(b",1", b",2")}
    with serving(routes) as server:
        link(0)
        assert sql(store, placed) == [("link", True, 1)]
        load_boxes(store, "EMMA_ID", {"XX1": (10, 60, 12, 62), "XX2": (20, 60, 22, 62)})
        assert sql(store, placed) == [("geocodes", False, 8)]
        link(1)
        assert sql(store, placed) == [("link", False, 2)]


def test_a_shape_that_fails_is_tried_at_the_next_poll(store):
    replies = [reply(status=404), b"<html>Busy</html>", SHAPE]
    with serving(routes := {"/feed": atom("/a"), "/shape": replies}) as server:
        routes["/a"] = alert("a", linking(f"{server.url}/shape"))
        for failed in (1, 1, 0):
            assert found(store, point=INSIDE) == []
            assert store.ingest(f"{server.url}/feed").failed == failed
            assert found(store) == ["a"]
    assert found(store, point=INSIDE) == ["a"]


def test_a_revision_keeps_its_shape_only_while_it_names_the_link(store, tmp_path):
    with serving(routes := {"/shape": SHAPE}) as server:
        routes["/a"] = alert("a", linking(url := f"{server.url}/shape"))
        store.ingest(f"{server.url}/a")
    for revised, expected in (linking(url, headline="New"), ["a"]), (linking(f"{url}2"), []):
        (tmp_path / "a.xml").write_bytes(alert("a", revised))
        assert store.ingest(tmp_path / "a.xml", revise=True).revised == 1
        assert found(store, point=INSIDE) == expected


@pytest.mark.parametrize(
    ("owner", "name"), [(Fetcher, "source_is_public"), (link_reader, "_is_public")]
)
def test_an_alert_from_a_public_server_cannot_link_to_a_private_one(
    store, monkeypatch, owner, name
):
    monkeypatch.setattr(owner, name, lambda _: True)
    with serving(routes := {"/shape": SHAPE}) as server:
        routes["/a"] = alert("a", linking(f"{server.url}/shape"))
        report = store.ingest(f"{server.url}/a")
        assert "private address" in report.problems[0].reason and not server.hits("/shape")
        store.ingest(f"{server.url}/a", allow_private=True)
    assert found(store, point=INSIDE) == ["a"]


def test_a_single_run_draws_its_layers_after_the_shapes_have_come(store, config, tmp_path):
    with serving(routes := {"/shape": SHAPE}) as server:
        routes["/a"] = alert("a", linking(f"{server.url}/shape"))
        (tmp_path / "drop/b.xml").write_bytes(alert("b", linking(f"{server.url}/dropped")))
        tables = [
            f'[[source]]\nurl = "{server.url}/a"',
            '[[source]]\nfolder = "drop"',
            f'[[layer]]\nformat = "geojson"\npath = "a.json"\npoint = "{INSIDE}"',
        ]
        assert capstore.run(
            config("".join(f"{x}\ninterval = 60\n" for x in tables)), url=store.url, once=True
        )
    assert len(json.loads((tmp_path / "a.json").read_text())["features"]) == 1
    assert found(store) == ["a", "b"] and not server.hits("/dropped")


@pytest.mark.slow
def test_a_slow_shape_delays_no_alert_and_a_late_one_reaches_the_watch(store, config):
    hook, late = Hook(), [reply(status=404), SHAPE]
    routes = {"/feed": atom("/a"), "/stuck": hang, "/late": late, "/hook": hook}
    with serving(routes) as server:
        routes["/a"] = live("a", linking(f"{server.url}/stuck"))
        routes["/b"] = live("b", linking(f"{server.url}/late"))
        path = config(
            f'[[source]]\nurl = "{server.url}/feed"\ninterval = 0.1\ntimeout = 600\n'
            f'[[watch]]\nname = "w"\npoint = "{INSIDE}"\nwebhook = "{server.url}/hook"\n'
        )
        with running(store.url, path):
            eventually(lambda: server.hits("/stuck"))
            routes["/feed"] = atom("/a", "/b")
            eventually(lambda: hook.told() == ["started b"], 45)
    assert (server.hits("/stuck"), server.hits("/late")) == (1, 2)
